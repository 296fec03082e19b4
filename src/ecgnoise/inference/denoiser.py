"""The denoiser: a small network takes the noise out below 40 Hz, and a gate takes it out above.

The network is one ONNX file, so denoising loads no torch. `tools/denoise/training.py` makes that file.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from ecgnoise.dsp.narrowband import (
    RATE,
    SHORTEST_S,
    check_extent,
    from_narrowband,
    level_of,
    second_starts,
    seconds_in,
    to_narrowband,
    without_baseline,
)
from ecgnoise.dsp.resampling import band_limit
from ecgnoise.dsp.signals import as_record, bridge_gaps
from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.inference.chunks import Chunk, Chunker, Read, block_s, from_memory
from ecgnoise.inference.provenance import WHITE, TrainingData, TrainingNoise
from ecgnoise.inference.runtime import Session
from ecgnoise.inference.store import WEIGHTS, Card, Kind
from ecgnoise.io.record import Signal
from ecgnoise.noise.varied import MEMBERS
from ecgnoise.specs import Spec, bind, build, parameters_of, target_of
from ecgnoise.versions import FIRST_WEIGHTS, NEWEST_WEIGHTS

FORMAT = 2
"""A denoiser of format 1 does not say where it doubts its answer."""
SHIPPED = WEIGHTS / f"{NEWEST_WEIGHTS['denoiser']}.onnx"
WINDOW = 10 * RATE
TRAINING_KINDS = (*MEMBERS, "ecgnoise.noise.generated.WhiteNoise")
"""The kinds of noise that it learns on, as a study's settings name them."""

HOP_S = 5
_WINDOWS_AT_ONCE = 16
# The reach of a window and of the baseline's filter, in whole hops.
_MARGIN_S = 15
GATE_S = 0.02
# What lies above the band is left alone up to this share of the ECG's power, as a clean record has as much.
HARMLESS_POWER = 10 ** (-22 / 10)
TRUSTED_BELOW = 0.15
"""A second is trusted if the chance that a wave is hidden or invented stays below this."""
LEFT_FROM = (0.4, 0.6)
"""As that chance rises from the first to the second, the signal is left as it is more and more."""
DOUBT_SAMPLES = RATE // 4 + 1


Trust: TypeAlias = NDArray[np.bool_]
ModelName: TypeAlias = str | os.PathLike[str] | None


@overload
def denoise(
    signal: ArrayLike, fs: float, *, model: ModelName = None, return_trust: Literal[False] = False
) -> Signal: ...


@overload
def denoise(
    signal: ArrayLike, fs: float, *, model: ModelName = None, return_trust: Literal[True]
) -> tuple[Signal, Trust]: ...


def denoise(
    signal: ArrayLike, fs: float, *, model: ModelName = None, return_trust: bool = False
) -> Signal | tuple[Signal, Trust]:
    """Return an ECG without its noise and its baseline's drift.

    Each lead is denoised alone. Where it cannot tell the heart from the noise, it takes out only the drift.
    A second that is not trusted may look clean and yet lack a beat.

    Parameters
    ----------
    signal : array, shape (samples,) or (leads, samples)
        At least 2 s, as recorded, in any unit and polarity. Missing samples (NaN) stay missing.
    fs : float
        Its sampling rate in Hz.
    model : path or str, optional
        A file that `ecgnoise train-denoiser` wrote, or 'denoiser-1' for the earlier shipped one.
    return_trust : bool
        Also return which seconds to trust.

    Returns
    -------
    ecg : array
        At the same rate, length and unit.
    trust : array of bool, shape (seconds,) or (leads, seconds)
        Only with `return_trust`.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> ecg = ecgnoise.simulate("Normal").signal
    >>> noisy = ecgnoise.add_noise(ecg, 250, "awgn", snr_db=0)
    >>> bool(np.std(ecgnoise.denoise(noisy, 250) - ecg) < np.std(noisy - ecg) / 2)
    True
    """
    array = as_record(signal, fs)
    leads = np.atleast_2d(array)
    denoiser = open_denoiser(model)
    if return_trust and not denoiser.gives_trust:
        raise EcgNoiseError(f"{model} does not say which seconds to trust; use the shipped denoiser.")
    blocks = denoise_blocks(denoiser, from_memory(leads), leads.shape, fs)
    ecg, trust = (np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True))
    return (
        (ecg.reshape(array.shape), trust.reshape(*array.shape[:-1], -1))
        if return_trust
        else ecg.reshape(array.shape)
    )


Denoise: TypeAlias = Callable[[Signal, float], Signal]
DENOISERS: dict[str, Denoise] = {"bandpass": band_limit, "learned": denoise}


def denoiser_of(spec: Spec) -> Denoise:
    """Return the function, or the callable object, that a config names. Its answers are checked."""
    is_class = isinstance(target := target_of(spec, "denoise"), type)
    given = list(parameters_of(target))[:2]
    if target is denoise:
        spec = {**spec, "model": model_in(spec)}
    return partial(checked_denoise, build(spec, "denoise") if is_class else bind(spec, "denoise", given))


def model_in(spec: Spec) -> str:
    """Return the weights that a spec of `denoise` means. Only those that the releases stored name none."""
    return str(spec.get("model") or FIRST_WEIGHTS["denoiser"])


def checked_denoise(function: Callable[[Signal, float], Any], signal: Signal, fs: float) -> Signal:
    """Call anybody's denoiser on a copy, and make sure that a signal of the same shape comes back."""
    try:
        answer = function(signal.copy(), fs)
        found = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    except EcgNoiseError:
        raise
    except (Exception, SystemExit) as error:
        raise EcgNoiseError(f"The denoiser crashed ({explain(error)}); mend it, or leave it out.") from error
    if found.dtype.kind not in "iuf":
        fault = "None" if answer is None else f"a {type(answer).__name__} that is no array of numbers"
    elif np.squeeze(found).shape != np.squeeze(signal).shape:
        fault = f"shape {found.shape}"
    elif not np.isfinite(found).all():
        fault = "NaN or infinity"
    else:
        return found.reshape(signal.shape).astype(np.float64)
    raise EcgNoiseError(
        f"The denoiser returned {fault}; return {signal.shape[-1]:,} samples a lead, as given."
    )


def denoise_blocks(
    denoiser: "Denoiser", read: Read, shape: tuple[int, ...], fs: float
) -> Iterator[tuple[Signal, Trust]]:
    """Denoise leads × samples of which `read(start, stop)` gives a part, and yield it block by block."""
    leads, samples = shape
    check_extent(samples, fs, "denoise")
    return map(denoiser.run, denoiser.chunker(leads, fs).cut(read, samples))


class Denoiser:
    def __init__(self, header: dict[str, Any], session: Session) -> None:
        self.session, self.gives_trust = session, header["format"] > 1
        noise = TrainingNoise(frozenset({*MEMBERS, WHITE}))
        self.trained_on = TrainingData(header["trained_on"], frozenset(header["fingerprints"]), noise=noise)
        self.about = Card(
            DENOISER.name, RATE, None, SHORTEST_S, ("ecg", "trust")[: 1 + self.gives_trust], self.trained_on
        )
        # A graph that takes something else must fail now, and not halfway through a recording.
        self(np.zeros((1, WINDOW)), RATE)

    def chunker(self, leads: int, fs: float) -> Chunker:
        return Chunker(fs, block_s(leads, fs, _MARGIN_S, HOP_S), _MARGIN_S, _MARGIN_S)

    def run(self, chunk: Chunk) -> tuple[Signal, Trust]:
        """Return a chunk's own samples, denoised, and whether to trust each of its own seconds."""
        begin = int(chunk.begin_s)
        ecg, trust = self(chunk.signal, chunk.fs, begin)
        return ecg[:, chunk.own], trust[
            :, int(chunk.start_s) - begin : seconds_in(chunk.stop, chunk.fs) - begin
        ]

    def __call__(
        self, signal: Signal, fs: float, first_s: int = 0, *, bold: bool = False
    ) -> tuple[Signal, Trust]:
        """Denoise leads × samples that fit in memory, and that begin at a second of their record.

        If `bold`, it gives its best guess everywhere.
        """
        known: Signal = np.asarray(signal, np.float64)
        missing = ~np.isfinite(known)
        known = bridge_gaps(known) if missing.any() else known
        slow = to_narrowband(known, fs, first_s)
        ecg, doubt = self._separate(level := without_baseline(slow))
        doubt = uniform_filter1d(doubt, DOUBT_SAMPLES, axis=1)
        left = np.interp(doubt, LEFT_FROM, (0, not bold))
        rows = np.vstack([ecg + left * (level - ecg), slow])
        kept, whole = np.split(from_narrowband(rows, fs, known.shape[1], first_s), 2)
        fast = known - level_of(known) - whole
        gain = _gate(fast, kept, fs, first_s)
        if left.any():
            gain += (1 - gain) * from_narrowband(left, fs, known.shape[1], first_s)
        gaps = np.logical_or.reduceat(missing, second_starts(slow.shape[1] // RATE, fs, first_s), axis=1)
        sure = doubt.reshape(len(slow), -1, RATE).max(axis=2) < TRUSTED_BELOW
        return np.where(missing, np.nan, kept + fast * gain), sure & ~gaps & self.gives_trust

    def _separate(self, slow: Signal) -> tuple[Signal, Signal]:
        """Return the ECG, and the chance that it is wrong.

        Windows overlap by half, and each counts most at its middle, where it has seen most.
        """
        length = slow.shape[1]
        padded = slow if length >= WINDOW else np.pad(slow, ((0, 0), (0, WINDOW - length)), mode="reflect")
        last = padded.shape[1] - WINDOW
        starts = [*range(0, last, HOP_S * RATE), last]
        windows = np.concatenate([padded[:, start : start + WINDOW] for start in starts])
        scale = scale_of(windows)
        inputs = (windows / np.where(scale == 0, 1, scale)).astype(np.float32)
        batches = np.split(inputs, range(_WINDOWS_AT_ONCE, len(inputs), _WINDOWS_AT_ONCE))
        answers = np.concatenate([self.session(batch)[0] for batch in batches])
        ecg, doubt = (answers[:, 0], expit(answers[:, 1])) if self.gives_trust else (answers, 0 * answers)
        found, taper = np.stack([scale * ecg, doubt]), np.hanning(WINDOW + 2)[1:-1]
        total, weights = np.zeros((2, *padded.shape)), np.zeros(padded.shape[1])
        for start, leads in zip(starts, np.split(found, len(starts), axis=1), strict=True):
            total[..., start : start + WINDOW] += taper * leads
            weights[start : start + WINDOW] += taper
        ecg, doubt = (total / weights)[..., :length]
        return ecg, doubt


def scale_of(windows: np.ndarray) -> np.ndarray:
    """Return what each window is divided by: a third of a typical beat's height, with its sign."""
    peaks = np.abs(windows).reshape(len(windows), 5, -1).max(axis=2)
    height = np.maximum(np.median(peaks, axis=1), 0.05 * peaks.max(axis=1))[:, None]
    skew = np.sum(np.clip(windows / (height + 1e-300), -1.5, 1.5) ** 3, axis=1, keepdims=True)
    return np.where(skew < 0, -height, height) / 3


def _gate(fast: Signal, ecg: Signal, fs: float, first_s: int) -> NDArray[np.float64]:
    """Return a Wiener gain for what lies above the band.

    There the ECG has power only in QRS complexes and pacing spikes, so the median of each second is noise.
    """
    width, samples = int(fs), fast.shape[1]

    def smoothed(values: Signal) -> Signal:
        return uniform_filter1d(values, 2 * round(GATE_S * fs / 2) + 1, axis=1)

    power, sharpness = (np.maximum(smoothed(part**2), 0) + 1e-300 for part in (fast, ecg - smoothed(ecg)))
    starts = np.minimum(second_starts(seconds_in(samples, fs, first_s), fs, first_s), samples - width)

    def seconds(values: Signal) -> Signal:
        return np.lib.stride_tricks.sliding_window_view(values, width, axis=1)[:, starts]

    ecg_power = uniform_filter1d(np.mean(seconds(ecg) ** 2, axis=2), 5, axis=1, mode="reflect")
    excess = np.maximum(np.median(seconds(power), axis=2) - HARMLESS_POWER * ecg_power, 0)
    middles, time = (first_s + np.arange(len(starts)) + 0.5) * fs, round(first_s * fs) + np.arange(samples)
    noise = np.array([np.interp(time, middles, lead) for lead in excess])
    # Hiss has peaks of its own, so the gate opens only where the ECG below the band is sharp too.
    return (1 - np.minimum(2 * noise, power) / power) * sharpness / (sharpness + noise / 10)


def open_denoiser(path: str | os.PathLike[str] | None = None) -> Denoiser:
    """Return the denoiser in a file, or the shipped one."""
    return DENOISER.open(path)


DENOISER = Kind("denoiser", "ecgnoise.denoiser", FORMAT, SHIPPED, "train-denoiser", Denoiser)
