"""The crops of the PTB-XL protocol (Strodthoff et al. 2021), for any waveform network."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from ecgnoise.errors import EcgNoiseError
from ecgnoise.transforms.waveform import Waveform


@dataclass(frozen=True)
class Crops(Waveform):
    """The network only ever sees `window_s` seconds: at a random place in training, and everywhere in a test.

    The cutting is part of the network (`models/crops.py`), so a model always takes whole records.
    """

    window_s: PositiveFloat = 2.5
    overlap: Annotated[float, Field(ge=0, lt=1)] = 0.5
    """The share of a test crop that the next one repeats."""
    pooling: Literal["auto", "max", "mean"] = "auto"
    """Of each class's logit over a record's crops. 'auto' is the maximum, or if frozen the mean."""

    def passes(self, seconds: float) -> tuple[float, float]:
        """A pass over a record covers all of its crops, and training takes just one of them."""
        crops = 1 + max(seconds / self.window_s - 1, 0) / (1 - self.overlap)
        return 1 / crops, 1

    def check(self, fs: float) -> None:
        super().check(fs)
        if self.window_s * min(fs, self.fs) < 2:
            raise EcgNoiseError(
                f"A crop of {self.window_s:g} s has under two samples; raise transform.window_s."
            )
