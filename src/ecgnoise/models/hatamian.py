"""The CNN of Hatamian et al. (2020), without its last layer."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from ecgnoise.models.layers import (
    convolution,
    normed_convolution,
)

_KERNEL = 7


class HatamianCnn(nn.Module):
    """Our plain CNN, and its separable twin, for the study of Hatamian et al. (2020).

    Records × leads × samples in mV → features. Nothing rescales or detrends the input.
    A first layer takes the rate down by 8, and each further one of `widths` by 2. With `separable`, those
    filter each channel by itself and then mix the channels.
    """

    def __init__(
        self,
        leads: int,
        separable: bool = False,
        widths: Annotated[Sequence[PositiveInt], Field(min_length=2)] = (16, 16, 32, 32, 32, 48, 48),
    ) -> None:
        super().__init__()
        layers = [normed_convolution(leads, widths[0], 24, stride=8), nn.ReLU(inplace=True)]
        for before, after in pairwise(widths):
            if separable:
                each = convolution(before, before, _KERNEL, stride=2, groups=before, bias=False)
                layers += [each, normed_convolution(before, after, 1)]
            else:
                layers.append(normed_convolution(before, after, _KERNEL, stride=2))
            layers.append(nn.ReLU(inplace=True))
        self.layers = nn.Sequential(*layers).to(memory_format=torch.channels_last)

    def forward(self, signals: Tensor) -> Tensor:
        return self.layers(signals.unsqueeze(2)).flatten(2).float().mean(-1)
