"""Adding noise and faults to arrays."""

import warnings
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ecgnoise.dsp.signals import as_signal, bridge_gaps
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.hashing import array_digest
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Noise, mix
from ecgnoise.noise.corruption import USUAL_SEVERITY, Chain, Corruption, Step, check_needs, check_severity
from ecgnoise.noise.draws import WHOLE, SnrLevel, check_span, draw_for
from ecgnoise.noise.faults import Clip, HighPass
from ecgnoise.noise.registry import (
    NoiseLike,
    links_in,
    named_corruption,
    named_noise,
    noise_name,
    noise_source,
)


def lead_names(leads: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Return a name for each of `count` leads; unnamed ones get the empty name."""
    names = ("",) * count if leads is None else (leads,) if isinstance(leads, str) else tuple(leads)
    if len(names) != count:
        raise EcgNoiseError(f"The signal has {count} leads but {len(names)} are named; name each one.")
    return names


def check_has_power(signal: Signal, name: str) -> None:
    if not np.nan_to_num(signal).any():
        raise EcgNoiseError(f"{name} is all zero or missing, so it has no SNR; leave it out.")


def warn_of_offset(signal: Signal, name: str, cure: str) -> bool:
    """Return whether an offset holds most of the power that an SNR is measured against, and say so."""
    offset = np.mean(np.square(np.nanmean(signal, axis=-1)))
    if offset <= np.mean(np.nanvar(signal, axis=-1)):
        return False
    message = (
        f"Most of the power in {name} is a constant offset, so the noise is stronger than its SNR suggests"
    )
    warnings.warn(f"{message}; {cure}.", EcgNoiseWarning, stacklevel=3)
    return True


def warn_of_rails(corruption: Corruption, signal: Signal, name: str, cure: str) -> None:
    """The rails lie about zero, so a record with an offset may lie wholly beyond one."""
    links = takewhile(lambda one: not isinstance(one, HighPass), links_in(corruption))
    rails = [min(one.levels) for one in links if isinstance(one, Clip)]
    offset = np.abs(np.median(bridge_gaps(signal), axis=-1)).max() if rails else 0
    if rails and offset >= min(rails):
        message = f"{name} has an offset of {offset:.2g} mV, and clipping acts about zero, so may flatten it"
        warnings.warn(f"{message}; {cure}.", EcgNoiseWarning, stacklevel=3)


def add_noise(
    signal: ArrayLike,
    fs: float,
    noise: NoiseLike = "all",
    snr_db: SnrLevel = (5.0, 10.0),
    *,
    seed: int = 0,
    record_id: str = "",
    leads: Sequence[str] | None = None,
    scaling: str = "own",
    span: Sequence[float] = WHOLE,
    data: str | Path | None = None,
    simulated: bool = False,
) -> Signal:
    """Add noise to one record at a given signal-to-noise ratio.

    Parameters
    ----------
    signal : array, shape (samples,) or (leads, samples)
        The ECG in mV, with any offset removed, since an offset counts as signal.
    fs : float
        Its sampling rate in Hz.
    noise : str, path or Noise
        Recorded, after `ecgnoise download nstdb`: `bw` (baseline wander), `em` (electrode motion), `ma`
        (muscle) or their sum `all`. Generated, with no download: `varied`, or its members `motion`, `gait`
        and `coloured`. A formula: `awgn` (white), `linear` (drift) or `mains`. Or your own: a recording, a
        folder of them, a YAML file, a class's dotted name or a `Noise`. For a fault, use `corrupt`.
    snr_db : float or (float, float)
        The signal's mean power over the noise's, in dB, or the range that it is drawn from.
    seed, record_id : int, str
        They decide the draw. Without an id the record's samples take its place, so that each record gets
        noise of its own.
    leads : sequence of str, optional
        The leads' names, which decide how the noise is spread over them.
    scaling : {"own", "shared"}
        With `shared`, `bw`, `em` and `ma` take the gain that brings their sum to the SNR, as in Venton et
        al. (2021).
    span : (float, float)
        The part of each noise recording to draw from, as fractions of its length.
    data : path, optional
        The folder that holds the recorded noise; by default the data folder.
    simulated : bool
        Use simulated stand-ins for the recorded noise.

    Returns
    -------
    array
        The noisy record in mV, shaped like `signal`.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> ecg = ecgnoise.clean(ecgnoise.simulate().signal, 250)
    >>> added = ecgnoise.add_noise(ecg, 250, "varied", snr_db=6) - ecg
    >>> round(float(10 * np.log10(np.mean(ecg**2) / np.mean(added**2))), 3)
    6.0
    """
    array = _one_record(signal, fs)
    rows = np.atleast_2d(array)
    kind = named_noise(noise, noise_source(data, simulated=simulated))
    if not kind.in_millivolts:
        check_has_power(rows, "The signal")
    draw = draw_for(seed, array_digest(rows) if record_id in ("", None) else record_id, snr_db)
    noisy = mix(rows, fs, lead_names(leads, len(rows)), kind, draw, check_span(span), scaling)
    return noisy.reshape(array.shape)


def corrupt(
    signal: ArrayLike,
    fs: float,
    kind: NoiseLike | Sequence[NoiseLike],
    severity: int = USUAL_SEVERITY,
    *,
    leads: Sequence[str] | None = None,
    seed: int = 0,
    record_id: str = "",
    span: Sequence[float] = WHOLE,
    data: str | Path | None = None,
    simulated: bool = False,
) -> Signal:
    """Give one record a fault, a noise or a chain of them, at a severity.

    Parameters
    ----------
    signal : array, shape (samples,) or (leads, samples)
        The ECG in mV. Samples that are missing (NaN) stay missing, and no others go missing.
    fs : float
        Its sampling rate in Hz.
    kind : str, path, Corruption, or a list of these
        A fault of the electrodes: `loose_electrode`, `lead_off`, `limb_swap`, `chest_swap` or `chest_shift`.
        A fault of the recorder: `clip`, `quantize`, `gain`, `highpass`, `lowpass`, `packet_loss` or
        `low_rate`. Any noise that `add_noise` takes. Or your own: a YAML file, a class's dotted name or a
        `Corruption`. Several in a list, or joined as in `"em+clip"`, act in that order.
    severity : int
        From 1, the mildest, to 5. For a noise these are 18, 12, 6, 0 and −6 dB.
    leads : sequence of str, optional
        The leads' names. A fault of the electrodes is refused if it needs leads that are not named here.
    seed, record_id : int, str
        They decide what is random, alike at every severity. Without an id the record's samples take its
        place, so that each record gets a draw of its own.
    span : (float, float)
        The part of each noise recording to draw from, as fractions of its length.
    data : path, optional
        The folder that holds the recorded noise; by default the data folder.
    simulated : bool
        Use simulated stand-ins for the recorded noise.

    Returns
    -------
    array
        The corrupted record in mV, shaped like `signal`, and at the same rate.

    Examples
    --------
    >>> import ecgnoise
    >>> ecg = 3 * ecgnoise.clean(ecgnoise.simulate().signal, 250)
    >>> float(ecgnoise.corrupt(ecg, 250, "clip", severity=2).max())
    1.0
    """
    array, source = _one_record(signal, fs), noise_source(data, simulated=simulated)
    rows = np.atleast_2d(array)
    if isinstance(kind, list | tuple):
        kind = Chain([Step(noise_name(one), named_corruption(one, source)) for one in kind])
    kind = cast(NoiseLike, kind)
    corruption, names = named_corruption(kind, source), lead_names(leads, len(rows))
    check_needs(noise_name(kind), corruption, fs, names)
    if any(isinstance(one, Noise) and not one.in_millivolts for one in links_in(corruption)):
        check_has_power(rows, "The signal")
    warn_of_rails(corruption, rows, "The signal", "remove it first, as `clean` does")
    draw = draw_for(seed, array_digest(rows) if record_id in ("", None) else record_id, 0)
    return corruption.apply_drawn(rows, fs, names, draw, check_severity(severity), check_span(span)).reshape(
        array.shape
    )


def _one_record(signal: ArrayLike, fs: float) -> Signal:
    array = as_signal(signal, fs, allow_gaps=True)
    if array.ndim > 2:
        raise EcgNoiseError(f"The signal has shape {array.shape}; give one record, as leads × samples.")
    return array
