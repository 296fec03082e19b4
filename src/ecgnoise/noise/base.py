"""What a kind of noise is, and how it is brought to an SNR."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgnoise.errors import unknown
from ecgnoise.io.record import Signal
from ecgnoise.noise.corruption import Corruption, random_draw
from ecgnoise.noise.draws import WHOLE, NoiseDraw, Span, training_draw

SCALINGS = ("shared", "own")
SEVERITY_DB = (18.0, 12.0, 6.0, 0.0, -6.0)
"""The SNR that each severity of a noise stands for."""
BANK_DRAWS = 2048
_BANK_DRAW_S = 32
_STRETCH_S = 300
_FADE_S = 0.1


@dataclass(frozen=True)
class Bank:
    """Independent draws of a generated noise, made once, from which training cuts fresh noise."""

    draws: NDArray[np.float32]
    """Draws × leads × samples."""
    weights: Signal | None = None
    """Leads × n. If given, each draw has one row, and a record's leads are these mixtures of n draws."""


class Noise(Corruption):
    """The base class for a kind of noise of your own. A subclass needs only `sample`.

    `add_noise`, `audit`, `stress_test` and `FreshNoise` take an instance wherever they take a noise's name.
    As a `Corruption`, its five severities are 18, 12, 6, 0 and −6 dB.

    Attributes
    ----------
    in_millivolts : bool
        Set it if `sample` is already at its strength, in mV. `add_noise` then applies no SNR.
    simulated : bool
        Set it if the noise stands in for recorded noise, so that the results say so.
    generated : bool
        Set it if the noise is drawn from a broad random family. The results then say so, and training cuts
        its noise from 2,048 independent samples in place of one long one.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> class Pops(ecgnoise.Noise):
    ...     def sample(self, draw, samples, fs, leads, span):
    ...         rng = np.random.default_rng(draw.seed)
    ...         return 1.0 * (rng.random((len(leads), samples)) < 4 / fs)
    >>> ecgnoise.add_noise(ecgnoise.simulate().signal, 250, Pops(), snr_db=6).shape
    (1, 2500)
    """

    in_millivolts = False

    @abstractmethod
    def sample(self, draw: NoiseDraw, samples: int, fs: float, leads: Sequence[str], span: Span) -> Signal:
        """Return noise for one record. The same arguments must always give the same noise.

        Parameters
        ----------
        draw : NoiseDraw
            What is random about this record's noise. Seed any generator with `draw.seed`. If you cut from a
            recording, `draw.position` says where in the span to start, from 0 to 1.
        samples : int
            How many samples to return for each lead.
        fs : float
            The sampling rate in Hz.
        leads : sequence of str
            The name of each lead, which is empty if it is not known.
        span : (float, float)
            The part of a noise recording that may be used, as fractions of its length. Keeping to it keeps
            test noise out of training.

        Returns
        -------
        array, shape (leads, samples)
            At any scale, as ecgnoise brings it to the SNR that was asked for.

        Examples
        --------
        >>> import numpy as np
        >>> import ecgnoise
        >>> class Hiss(ecgnoise.Noise):
        ...     def sample(self, draw, samples, fs, leads, span):
        ...         return np.random.default_rng(draw.seed).normal(size=(len(leads), samples))
        >>> ecg = ecgnoise.simulate().signal
        >>> first, again = (ecgnoise.add_noise(ecg, 250, Hiss(), seed=1) for _ in range(2))
        >>> np.array_equal(first, again)
        True
        """

    def whole(self) -> "Noise":
        """Return the mixture that this noise is part of, whose gain it takes under `shared` scaling."""
        return self

    def stretches(self, fs: float, leads: Sequence[str], span: Span) -> list[Signal]:
        """Return long pieces, leads × samples, from which training cuts fresh noise."""
        draw = NoiseDraw(position=0.0, snr_db=0.0, seed=round(span[0] * 1e6))
        return [self.sample(draw, round(_STRETCH_S * fs), fs, leads, span)]

    def bank(self, fs: float, leads: Sequence[str], seed: int) -> Bank:
        """Return what training uses in place of `stretches` if the noise is `generated`."""
        draws = np.empty((BANK_DRAWS, len(leads), round(_BANK_DRAW_S * fs)), np.float32)
        for index, row in enumerate(draws):
            row[:] = self.sample(training_draw(seed, index), row.shape[-1], fs, leads, WHOLE)
        return Bank(draws)

    def when(self, draw: NoiseDraw, seconds: float) -> tuple[tuple[float, float], ...] | None:
        """Return the start and end of each burst, in seconds; None for a noise that lasts throughout."""
        return None

    def apply(
        self, signal: Signal, fs: float, leads: Sequence[str], rng: np.random.Generator, severity: int
    ) -> Signal:
        return self.apply_drawn(signal, fs, leads, random_draw(rng), severity)

    def apply_drawn(
        self,
        signal: Signal,
        fs: float,
        leads: Sequence[str],
        draw: NoiseDraw,
        severity: int | None,
        span: Span = WHOLE,
    ) -> Signal:
        if severity is None:
            return mix(signal, fs, leads, self, draw, span, "own")
        noisy = mix(signal, fs, leads, self, replace(draw, snr_db=SEVERITY_DB[severity - 1]), span, "own")
        # A noise that has a size of its own has that at the middle severity, and doubles with each step.
        return signal + (noisy - signal) * 2.0 ** (severity - 3) if self.in_millivolts else noisy

    def describe_severity(self, severity: int) -> str:
        if self.in_millivolts:
            return f"{2.0 ** (severity - 3):g} × its size"
        return f"{SEVERITY_DB[severity - 1]:g} dB".replace("-", "−")


def gain_for_snr(signal: Signal, noise: Signal, snr_db: float) -> float:
    """Return the factor that puts `noise` `snr_db` below `signal`, by mean power over all leads."""
    noise_power = np.mean(np.square(noise))
    if noise_power == 0:
        return 0.0
    return float(np.sqrt(np.nanmean(np.square(signal)) / noise_power / 10 ** (snr_db / 10)))


def measure_snr(signal: Signal, noisy: Signal) -> float:
    """Return the SNR of `noisy` in dB; NaN when either power is zero."""
    power, noise_power = np.nanmean(np.square(signal)), np.nanmean(np.square(noisy - signal))
    return float(10 * np.log10(power / noise_power)) if power and noise_power else float("nan")


def mix(
    signal: Signal, fs: float, leads: Sequence[str], noise: Noise, draw: NoiseDraw, span: Span, scaling: str
) -> Signal:
    """Return leads × samples with the drawn noise added. Missing samples stay missing."""
    if scaling not in SCALINGS:
        raise unknown("noise scaling", scaling, SCALINGS)
    added = noise.sample(draw, signal.shape[-1], fs, leads, span)
    if not noise.in_millivolts:
        whole = noise.whole() if scaling == "shared" else noise
        measured = added if whole is noise else whole.sample(draw, signal.shape[-1], fs, leads, span)
        added = gain_for_snr(signal, measured[np.isfinite(signal)], draw.snr_db) * added
    bursts = noise.when(draw, signal.shape[-1] / fs)
    return signal + (added if bursts is None else added * _gate(bursts, signal.shape[-1], fs))


def _gate(bursts: Sequence[tuple[float, float]], samples: int, fs: float) -> Signal:
    """Fade in and out within each burst: a step at its edge would give it away."""
    time, gate = np.arange(samples) / fs, np.zeros(samples)
    for start, end in bursts:
        inside = slice(*np.searchsorted(time, (start, end)))
        gate[inside] = np.minimum(np.minimum(time[inside] - start, end - time[inside]) / _FADE_S, 1)
    return gate
