"""The settings that decide how a model is trained."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

Fraction: TypeAlias = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True)
class Recipe:
    max_epochs: PositiveInt = 30
    patience: Annotated[int, Field(ge=0)] = 5
    """Stop after this many epochs without a lower validation loss, then take the best weights.

    0 trains to the end and keeps the last weights.
    """
    batch_size: PositiveInt = 32
    """Over all devices."""
    lr: PositiveFloat = 1e-3
    schedule: Literal["constant", "one_cycle", "decay"] = "constant"
    weight_decay: NonNegativeFloat = 0.0
    l2: NonNegativeFloat = 0.0
    """A penalty on the head's weights, against the loss summed over the training records (1/C)."""
    label_smoothing: Fraction = 0.0
    stretch: Fraction = 0.0
    """Speed waveforms up or down at random, by up to about this share."""
    optimizer: Literal["adamw", "sgd"] = "adamw"
    """SGD has a momentum of 0.9. A head on cached features has an optimiser of its own."""
    records_per_epoch: PositiveInt | None = None
    """A budget: each epoch takes only this many training records, drawn anew."""
