"""One network of InceptionTime (Ismail Fawaz et al. 2020)."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from ecgnoise.models.layers import (
    DropoutRate,
    MeanAndMax,
    Sizes,
    convolution,
    hidden_layer,
    normed_convolution,
    same_length,
)

_MODULES_A_BLOCK = 3


class Inception1d(nn.Module):
    """Records × leads × samples → features, by `blocks` residual blocks of three Inception modules.

    A module has `filters` channels for each of `kernels`, and as many for its pooling.
    """

    def __init__(
        self,
        leads: int,
        blocks: PositiveInt = 2,
        filters: PositiveInt = 32,
        kernels: Sizes = (39, 19, 9),
        hidden: PositiveInt = 128,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__()
        width = filters * (len(kernels) + 1)
        layers = [_Block(width if number else leads, width, filters, kernels) for number in range(blocks)]
        self.layers = nn.Sequential(*layers, MeanAndMax()).to(memory_format=torch.channels_last)
        self.hidden = hidden_layer(2 * width, hidden, dropout)

    def forward(self, signals: Tensor) -> Tensor:
        return self.hidden(self.layers(signals.unsqueeze(2)))


class _Block(nn.Module):
    def __init__(self, before: int, after: int, filters: int, kernels: Sizes) -> None:
        super().__init__()
        self.change = nn.Sequential(
            *(_Inception(after if number else before, filters, kernels) for number in range(_MODULES_A_BLOCK))
        )
        self.shortcut = normed_convolution(before, after, 1)

    def forward(self, maps: Tensor) -> Tensor:
        return torch.relu(self.change(maps) + self.shortcut(maps))


class _Inception(nn.Module):
    def __init__(self, before: int, filters: int, kernels: Sizes) -> None:
        super().__init__()
        # A bottleneck would only copy a single lead.
        self.bottleneck = convolution(before, filters, 1, bias=False) if before > 1 else nn.Identity()
        self.scales = nn.ModuleList(
            same_length(filters if before > 1 else 1, filters, one) for one in kernels
        )
        self.pooled = nn.Sequential(
            nn.MaxPool2d((1, 3), 1, (0, 1)), convolution(before, filters, 1, bias=False)
        )
        self.norm = nn.BatchNorm2d(filters * (len(kernels) + 1))

    def forward(self, maps: Tensor) -> Tensor:
        narrow = self.bottleneck(maps)
        return torch.relu(self.norm(torch.cat([*(one(narrow) for one in self.scales), self.pooled(maps)], 1)))
