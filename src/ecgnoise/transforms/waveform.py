"""Transforms that keep the signal a signal: whole, beside its spectrum, or in windows."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, PositiveInt
from scipy import fft

from ecgnoise.dsp.resampling import resample
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal
from ecgnoise.transforms.base import Band, ModelInput, Transform, unit_range


@dataclass(frozen=True)
class Waveform(Transform):
    """Settings for the network's first layer, which resamples to `fs` and applies `band`.

    They run inside the network so that fresh noise can be mixed in before them on the training device,
    and so that an exported network takes the same signals as its tests did.
    """

    makes: ClassVar[str] = "waveform"
    runs_in_network: ClassVar[bool] = True
    fs: PositiveFloat = 100.0
    window_s: PositiveFloat = 30.0
    """The longest excerpt that training takes from a record. Tests use whole records."""
    band: Band = None

    def check(self, fs: float) -> None:
        super().check(self.fs)

    def apply(self, signal: Signal, fs: float) -> Signal:
        return signal

    def __call__(self, signal: Signal, fs: float) -> ModelInput:
        return signal.astype(np.float32)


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


@dataclass(frozen=True)
class Windows(Transform):
    """Brings a record to `fs`. Training and scoring then cut windows of `samples` from it."""

    makes: ClassVar[str] = "window"
    scores_seconds: ClassVar[bool] = True
    samples: PositiveInt = 3000
    fs: PositiveInt = 300
    stride_s: PositiveFloat = 0.1
    """How far the window slides in scoring."""
    band: Band = None

    @property
    def steps(self) -> int:
        """The answers for a window: one a second or, if it is not whole seconds long, one in all."""
        return 1 if self.samples % self.fs else self.samples // self.fs

    def check(self, fs: float) -> None:
        super().check(fs)
        if not 1 <= round(self.stride_s * self.fs) <= self.samples:
            raise EcgNoiseError(
                f"A stride of {self.stride_s:g} s does not suit windows of {self.samples / self.fs:.3g} s; "
                "set transform.stride_s between one sample and that."
            )

    def apply(self, signal: Signal, fs: float) -> Signal:
        return resample(signal, fs, self.fs)

    def example(self, transformed: ModelInput) -> ModelInput:
        return self.cut(transformed, 0)

    def passes(self, seconds: float) -> tuple[int, int]:
        length = round(seconds * self.fs)
        return len(self.starts(length, self.samples)), len(
            self.starts(length, round(self.stride_s * self.fs))
        )

    def cut(self, values: np.ndarray, start: int) -> np.ndarray:
        """Return one window. A record that is shorter is repeated."""
        if start + self.samples <= values.shape[-1]:
            return values[..., start : start + self.samples]
        return values.take(start + np.arange(self.samples), axis=-1, mode="wrap")

    def starts(self, length: int, stride: int) -> NDArray[np.intp]:
        """Return where windows begin, the last one ending with the record."""
        last = max(length - self.samples, 0)
        return np.append(np.arange(0, last, stride), last)
