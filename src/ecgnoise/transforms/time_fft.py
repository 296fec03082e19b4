"""A signal and its spectrum, side by side (Yoon et al. 2019)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat
from scipy import fft

from ecgnoise.dsp.resampling import resample
from ecgnoise.io.record import Signal
from ecgnoise.transforms.base import Band, Transform, unit_range


@dataclass(frozen=True)
class TimeFft(Transform):
    """Leads × 2 × samples: the first `seconds` at `fs`, and the real part of their two-sided FFT.

    Each is scaled to 0…1 by itself. A shorter record is repeated.
    """

    makes: ClassVar[str] = "time_fft"
    fs: PositiveFloat = 125.0
    seconds: PositiveFloat = 10.0
    band: Band = None

    @property
    def samples(self) -> int:
        return round(self.seconds * self.fs)

    def apply(self, signal: Signal, fs: float) -> Signal:
        leads = resample(signal, fs, self.fs).take(np.arange(self.samples), axis=-1, mode="wrap")
        return np.array([[unit_range(lead), unit_range(fft.fft(lead).real)] for lead in leads])
