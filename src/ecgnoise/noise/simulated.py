"""Simulated stand-ins for the three recorded noises, each with its kind's spectrum."""

from dataclasses import dataclass

import numpy as np

from ecgnoise.errors import unknown
from ecgnoise.hashing import digest, seed_from
from ecgnoise.io.record import Record, Signal
from ecgnoise.noise.sources import NoiseSource

_FS = 360.0
_SAMPLES = round(30 * 60 * _FS)
# Each kind is a sum of bands: (low Hz, high Hz, RMS, how bursty).
_BANDS = {
    "bw": [(0.03, 0.5, 0.6, 0.2)],
    "em": [(0.05, 0.6, 0.5, 0.2), (0.8, 7.0, 0.8, 0.5)],
    "ma": [(0.05, 0.8, 0.35, 0.3), (6.0, 70.0, 0.7, 0.6)],
}


@dataclass(frozen=True)
class Simulated(NoiseSource):
    simulated = True

    def recordings(self, kind: str) -> list[Record]:
        if kind not in _BANDS:
            raise unknown("simulated noise", kind, _BANDS)
        rng = np.random.default_rng(seed_from("simulated noise", kind))
        channels = np.zeros((2, _SAMPLES))
        for low, high, rms, burstiness in _BANDS[kind]:
            band = _coloured(rng, low, high) * np.exp(burstiness * _coloured(rng, 0.02, 0.4))
            channels += rms * band / band.std()
        return [Record(channels, _FS, ("X", "Y"))]

    def fingerprint(self, kind: str) -> str:
        return digest(_BANDS.get(kind))


def _coloured(rng: np.random.Generator, low: float, high: float) -> Signal:
    frequency = np.fft.rfftfreq(_SAMPLES, 1 / _FS)
    response = frequency**2 / np.sqrt((frequency**4 + low**4) * (1 + (frequency / high) ** 4))
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal((2, _SAMPLES))) * response)
    return noise / noise.std()
