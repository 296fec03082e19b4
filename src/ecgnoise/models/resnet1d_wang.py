"""The residual network for time series of Wang, Yan and Oates (2017)."""

from itertools import pairwise

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from ecgnoise.models.layers import (
    DropoutRate,
    MeanAndMax,
    Sizes,
    hidden_layer,
    normed_convolution,
    same_length,
)


class WangResNet(nn.Module):
    """Records × leads × samples → features. Each of `widths` is a block of one convolution to a kernel.

    No layer lowers the rate. The paper's first kernel is 8; with 7, the network is within a tenth of the size
    that Strodthoff et al. (2021) give for it.
    """

    def __init__(
        self,
        leads: int,
        widths: Sizes = (64, 128, 128),
        kernels: Sizes = (7, 5, 3),
        hidden: PositiveInt = 128,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__()
        blocks = [_Block(before, after, kernels) for before, after in pairwise([leads, *widths])]
        self.layers = nn.Sequential(*blocks, MeanAndMax()).to(memory_format=torch.channels_last)
        self.hidden = hidden_layer(2 * widths[-1], hidden, dropout)

    def forward(self, signals: Tensor) -> Tensor:
        return self.hidden(self.layers(signals.unsqueeze(2)))


class _Block(nn.Module):
    def __init__(self, before: int, after: int, kernels: Sizes) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for kernel in kernels:
            inputs = after if layers else before
            layers += [same_length(inputs, after, kernel), nn.BatchNorm2d(after), nn.ReLU(inplace=True)]
        # The last ReLU follows the sum.
        self.change = nn.Sequential(*layers[:-1])
        self.shortcut = nn.Identity() if before == after else normed_convolution(before, after, 1)

    def forward(self, maps: Tensor) -> Tensor:
        return torch.relu(self.change(maps) + self.shortcut(maps))
