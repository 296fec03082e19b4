"""Noise that is a formula."""

from collections.abc import Sequence

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import NoiseDraw, Span

_COUNTS_PER_MV = 1000


class WhiteNoise(Noise):
    """Gaussian noise with the same power at every frequency.

    Parameters
    ----------
    sigma : float, optional
        Its standard deviation in ADC counts, of which 1,000 make a mV. Without it, the drawn SNR decides.
    """

    def __init__(self, sigma: float | None = None) -> None:
        if sigma is not None and sigma < 0:
            raise EcgNoiseError(f"White noise cannot have a sigma of {sigma}; give 0 or more.")
        self.sigma = sigma
        self.in_millivolts = sigma is not None

    def sample(self, draw: NoiseDraw, samples: int, fs: float, leads: Sequence[str], span: Span) -> Signal:
        noise = np.random.default_rng(draw.seed).standard_normal((len(leads), samples))
        if self.sigma is None:
            return noise - noise.mean(axis=-1, keepdims=True)
        return noise * self.sigma / _COUNTS_PER_MV


class LinearDrift(Noise):
    """A baseline that rises in a straight line.

    Parameters
    ----------
    slope : float, optional
        It rises from zero by this many ADC counts a sample, so the same slope climbs higher in a longer
        record. Without it, the ramp is centred on zero and the drawn SNR decides its height.
    """

    def __init__(self, slope: float | None = None) -> None:
        self.slope = slope
        self.in_millivolts = slope is not None

    def sample(self, draw: NoiseDraw, samples: int, fs: float, leads: Sequence[str], span: Span) -> Signal:
        ramp = np.tile(np.arange(samples, dtype=np.float64), (len(leads), 1))
        return ramp - ramp.mean() if self.slope is None else ramp * self.slope / _COUNTS_PER_MV


class MainsHum(Noise):
    """A sine at the mains frequency, with a random phase on each lead."""

    def __init__(self, hz: float = 50.0) -> None:
        self.hz = hz

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        return "" if self.hz < fs / 2 else f"needs a rate above {2 * self.hz:g} Hz"

    def sample(self, draw: NoiseDraw, samples: int, fs: float, leads: Sequence[str], span: Span) -> Signal:
        if not 0 < self.hz < fs / 2:
            raise EcgNoiseError(
                f"Mains hum of {self.hz:g} Hz does not exist in a signal sampled at {fs:g} Hz; "
                f"use a rate above {2 * self.hz:g} Hz, or leave this noise out."
            )
        phase = np.random.default_rng(draw.seed).uniform(0, 2 * np.pi, (len(leads), 1))
        hum = np.sin(2 * np.pi * self.hz * np.arange(samples) / fs + phase)
        return hum - hum.mean(axis=-1, keepdims=True)
