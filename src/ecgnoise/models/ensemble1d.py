"""An ensemble of small residual networks for crops of several leads, which trains as one network."""

from itertools import pairwise

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from ecgnoise.models.layers import DropoutRate, Residual, Sizes, normed_convolution


class Ensemble1d(nn.Module):
    """Records × leads × samples → the features of all `members` side by side, each the mean over time.

    In training each record passes through one member, and the others' features are zero. Each member thus
    learns alone, with its own part of the last layer. In a test that layer gives the mean of their logits.
    """

    def __init__(
        self,
        leads: int,
        members: PositiveInt = 6,
        widths: Sizes = (32, 48, 64, 64),
        dropout: DropoutRate = 0.2,
    ) -> None:
        super().__init__()
        self.members = nn.ModuleList(_member(leads, widths) for _ in range(members))
        self.dropout = nn.Dropout(dropout)
        self.to(memory_format=torch.channels_last)

    def forward(self, signals: Tensor) -> Tensor:
        # The gain stays, as it is part of a diagnosis such as hypertrophy.
        maps = (signals - signals.mean(-1, keepdim=True)).unsqueeze(2)
        count = len(self.members)
        if not self.training or len(maps) < count:
            return torch.cat([member(maps).float().mean((2, 3)) for member in self.members], dim=1) / count
        shares = zip(self.members, maps.tensor_split(count), strict=True)
        return self.dropout(torch.block_diag(*(member(own).float().mean((2, 3)) for member, own in shares)))


def _member(leads: int, widths: Sizes) -> nn.Module:
    layers = [normed_convolution(leads, widths[0], 7, stride=2), nn.ReLU(inplace=True)]
    for before, after in pairwise(widths):
        layers += [normed_convolution(before, after, 5, stride=2), nn.ReLU(inplace=True), Residual(after, 5)]
    return nn.Sequential(*layers)
