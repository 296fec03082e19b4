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
    """The base class for a transform of your own, which turns one record into what a model takes.

    A subclass needs only `apply`. Calling an instance with `(signal, fs)` filters the signal to `band`,
    applies the transform, and returns float32.

    Attributes
    ----------
    makes : {"image", "waveform"}
        Which models take it. An image, the default, is leads × height × width in 0…1, or leads × 3 × height
        × width in colour. A waveform is leads × samples.
    band : (float, float) or None
        A band-pass in Hz, applied after the noise, in training and in test. By default there is none.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> class Slope(ecgnoise.Transform):
    ...     makes = "waveform"
    ...     def apply(self, signal, fs):
    ...         return np.gradient(signal, axis=-1) * fs
    >>> slope = Slope()(ecgnoise.simulate().signal, 250)
    >>> slope.shape, slope.dtype.name
    ((1, 2500), 'float32')
    """

    makes: ClassVar[str] = "image"
    runs_in_network: ClassVar[bool] = False
    """It leaves the signal as it is, and the network's first layer does its work."""
    scores_seconds: ClassVar[bool] = False
    """A network behind it answers for each second, and not for the record."""
    band: Band = None

    @abstractmethod
    def apply(self, signal: Signal, fs: float) -> Signal:
        """Return a model's input for one record.

        Parameters
        ----------
        signal : array, shape (leads, samples)
            The ECG in mV, with any noise already added.
        fs : float
            Its sampling rate in Hz.

        Returns
        -------
        array
            An image or a waveform, shaped as `makes` says.

        Examples
        --------
        An image with one row for each second:

        >>> import numpy as np
        >>> import ecgnoise
        >>> class Raster(ecgnoise.Transform):
        ...     def apply(self, signal, fs):
        ...         return np.clip(signal / 4 + 0.5, 0, 1).reshape(len(signal), -1, round(fs))
        >>> Raster().apply(ecgnoise.simulate().signal, 250).shape
        (1, 10, 250)
        """

    def check(self, fs: float) -> None:
        """Raise if the settings cannot work at this rate."""
        if self.band:
            band_pass_kernel(fs, *self.band)

    def example(self, transformed: ModelInput) -> ModelInput:
        """Return one input of the network, for a transform whose result is cut into several."""
        return transformed

    def passes(self, seconds: float) -> tuple[float, float]:
        """Return how many times the network runs for a record of this length, in an epoch and in scoring."""
        return 1, 1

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
