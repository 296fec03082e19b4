"""The ResNet-D of He et al. (2019), known as xResNet, for waveforms."""

from itertools import pairwise

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.errors import EcgNoiseError
from ecgnoise.models.layers import (
    DropoutRate,
    MeanAndMax,
    Sizes,
    hidden_layer,
    initialise_for_relu,
    normed_convolution,
)

_EXPANSION = 4


class XResNet1d(nn.Module):
    """Records × leads × samples → features, by stages of `depths` bottleneck blocks: by default, 101 layers.

    The stem quarters the rate, and each stage after the first halves it. Every stage has the same `width`,
    which gives the size that Strodthoff et al. (2021) report. For images, it doubles with each stage.
    """

    def __init__(
        self,
        leads: int,
        depths: Sizes = (3, 4, 23, 3),
        width: PositiveInt = 64,
        kernel: PositiveInt = 5,
        hidden: PositiveInt = 128,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__()
        if kernel % 2 == 0:
            raise EcgNoiseError(f"model.kernel={kernel} has no middle sample; give an odd number.")
        layers: list[nn.Module] = []
        half, channels = max(width // 2, 1), width
        for before, after in pairwise([leads, half, half, width]):
            layers += [normed_convolution(before, after, kernel, 1 if layers else 2), nn.ReLU(inplace=True)]
        layers.append(nn.MaxPool2d((1, 3), (1, 2), (0, 1)))
        for stage, depth in enumerate(depths):
            for block in range(depth):
                layers.append(_Bottleneck(channels, width, kernel, 2 if stage and not block else 1))
                channels = _EXPANSION * width
        self.layers = nn.Sequential(*layers, MeanAndMax())
        initialise_for_relu(self.layers)
        self.layers.to(memory_format=torch.channels_last)
        self.hidden = hidden_layer(2 * channels, hidden, dropout)

    def forward(self, signals: Tensor) -> Tensor:
        return self.hidden(self.layers(signals.unsqueeze(2)))


class _Bottleneck(nn.Module):
    """It strides in its middle layer and averages in its shortcut, so that no sample is skipped."""

    def __init__(self, before: int, width: int, kernel: int, stride: int) -> None:
        super().__init__()
        after, self.stride = _EXPANSION * width, stride
        last = normed_convolution(width, after, 1)
        # Each block starts as its shortcut, which lets a deep network train at a high learning rate.
        nn.init.zeros_(last.get_parameter("1.weight"))
        self.change = nn.Sequential(
            normed_convolution(before, width, 1),
            nn.ReLU(inplace=True),
            normed_convolution(width, width, kernel, stride),
            nn.ReLU(inplace=True),
            last,
        )
        self.shortcut = nn.Identity() if before == after else normed_convolution(before, after, 1)

    def forward(self, maps: Tensor) -> Tensor:
        kept = maps if self.stride == 1 else functional.avg_pool2d(maps, (1, self.stride), ceil_mode=True)
        return torch.relu(self.change(maps) + self.shortcut(kept))
