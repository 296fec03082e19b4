"""A record as windows that slide along it, for networks that say when it is noisy (John et al. 2018)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, PositiveInt

from ecgnoise.dsp.resampling import resample
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal
from ecgnoise.transforms.base import Band, ModelInput, Transform


@dataclass(frozen=True)
class Windows(Transform):
    """Brings a record to `fs`. Training and scoring then cut windows of `samples` from it."""

    makes: ClassVar[str] = "window"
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

    def cut(self, values: np.ndarray, start: int) -> np.ndarray:
        """Return one window. A record that is shorter is repeated."""
        if start + self.samples <= values.shape[-1]:
            return values[..., start : start + self.samples]
        return values.take(start + np.arange(self.samples), axis=-1, mode="wrap")

    def starts(self, length: int, stride: int) -> NDArray[np.intp]:
        """Return where windows begin, the last one ending with the record."""
        last = max(length - self.samples, 0)
        return np.append(np.arange(0, last, stride), last)
