"""Mixup (Zhang et al. 2018)."""

from typing import Any

import torch
from pydantic import PositiveFloat
from torch import Tensor, nn

from ecgnoise.training.datamodule import Batch
from ecgnoise.training.module import Classifier


class Mixup(Classifier):
    """Trains on blends of two records, after their noise, and on the same blends of their labels.

    Each record's share is drawn from Beta(`alpha`, `alpha`), so a small `alpha` leaves most nearly pure.
    """

    def __init__(self, network: nn.Module, *, alpha: PositiveFloat = 0.4, **settings: Any) -> None:
        super().__init__(network, **settings)
        self.alpha = alpha

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        shares = torch.distributions.Beta(self.alpha, self.alpha).sample((len(batch[0]),))
        inputs, labels = (
            part.lerp(part.roll(1, 0), shares.to(part).view(-1, *[1] * (part.ndim - 1))) for part in batch
        )
        return super().training_step((inputs, labels), batch_idx)
