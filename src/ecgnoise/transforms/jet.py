"""A Morlet scalogram in jet colours (Huerta et al. 2021)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from ecgnoise.io.record import Signal
from ecgnoise.transforms.base import Band, Transform
from ecgnoise.transforms.wavelets import MORLET, magnitudes, scales_for

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class JetScalogram(Transform):
    """Leads × 3 × `size` × `size`. Colour follows the square root of the magnitude, up to `full_scale_mv`.

    The scale is the same for every image: scaled each by itself, they would hide a change of gain.
    """

    size: PositiveInt = 227
    full_scale_mv: PositiveFloat = 0.5
    limits_hz: tuple[PositiveFloat, PositiveFloat] | None = None
    band: Band = None

    def check(self, fs: float) -> None:
        super().check(fs)
        scales_for(1000, fs, self.limits_hz)

    def apply(self, signal: Signal, fs: float) -> Signal:
        from matplotlib import colormaps

        levels = np.sqrt(magnitudes(signal, fs, self.size, self.limits_hz, MORLET) / self.full_scale_mv)
        return np.moveaxis(colormaps["jet"](np.minimum(levels, 1))[..., :3], -1, 1)

    def on_device(self, signals: "Tensor", fs: float) -> "Tensor":
        from matplotlib import colormaps

        from ecgnoise.transforms import batched

        jet = colormaps["jet"]
        levels = (
            batched.magnitudes(signals, fs, self.size, self.limits_hz, MORLET) / self.full_scale_mv
        ).sqrt()
        colours = levels.new_tensor(jet(np.arange(jet.N))[:, :3])
        return colours[(levels * jet.N).clamp_max(jet.N - 1).long()].movedim(-1, -3)
