"""The signal itself."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from ecgnoise.io.record import Signal
from ecgnoise.transforms.base import Band, ModelInput, Transform


@dataclass(frozen=True)
class Waveform(Transform):
    """Settings for the network's first layer, which resamples to `fs` and applies `band`.

    They run inside the network so that fresh noise can be mixed in before them on the training device,
    and so that an exported network takes the same signals as its tests did.
    """

    makes: ClassVar[str] = "waveform"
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
