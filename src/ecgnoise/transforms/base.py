"""What a transform is."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgnoise.dsp.resampling import band_pass, band_pass_kernel
from ecgnoise.io.record import Signal

if TYPE_CHECKING:
    from torch import Tensor

Band: TypeAlias = tuple[float, float] | None
"""A band-pass in Hz, applied after the noise, in training and in test."""

ModelInput: TypeAlias = NDArray[np.float32]


class Transform(ABC):
    """Turns one record, leads × samples, into what a model takes."""

    makes: ClassVar[str] = "image"
    """Which models take it. An 'image' is leads × height × width in 0…1, or leads × 3 × height × width in
    colour; a 'waveform' is leads × samples."""
    band: Band = None

    @abstractmethod
    def apply(self, signal: Signal, fs: float) -> Signal: ...

    def check(self, fs: float) -> None:
        """Raise if the settings cannot work at this rate."""
        if self.band:
            band_pass_kernel(fs, *self.band)

    def example(self, transformed: ModelInput) -> ModelInput:
        """Return one input of the network, for a transform whose result is cut into several."""
        return transformed

    def on_device(self, signals: "Tensor", fs: float) -> "Tensor | None":
        """`apply` for records × leads × samples on a GPU; None if this transform has no such form."""
        return None

    def filtered(self, signal: Signal, fs: float) -> Signal:
        return band_pass(signal, fs, *self.band) if self.band else signal

    def __call__(self, signal: Signal, fs: float) -> ModelInput:
        return np.asarray(self.apply(self.filtered(signal, fs), fs), dtype=np.float32)


def unit_range(values: Signal) -> Signal:
    """Scale to 0…1; a constant becomes zero."""
    spread = np.ptp(values)
    return (values - values.min()) / spread if spread > 0 else np.zeros_like(values)
