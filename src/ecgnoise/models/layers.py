"""Layers that the waveform networks share.

They take records × channels × 1 × samples: 2-D kernels of height 1, channels last, are much faster on a CPU.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from typing import Annotated, TypeAlias

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

Sizes: TypeAlias = Annotated[Sequence[PositiveInt], Field(min_length=1)]
DropoutRate: TypeAlias = Annotated[float, Field(ge=0, lt=1)]


def in_float32(device: torch.device) -> AbstractContextManager[object]:
    """Turn mixed precision off. Some devices, such as `meta`, have none to turn off."""
    known = torch.amp.is_autocast_available(device.type)
    return torch.autocast(device.type, enabled=False) if known else nullcontext()


def convolution(
    before: int,
    after: int,
    kernel: int,
    stride: int = 1,
    dilation: int = 1,
    groups: int = 1,
    bias: bool = True,
    padding: int | None = None,
) -> nn.Conv2d:
    """By default padded so that a stride of 2 halves the length; an even kernel is meant for that stride."""
    padding = dilation * ((kernel - 1) // 2) if padding is None else padding
    return nn.Conv2d(before, after, (1, kernel), (1, stride), (0, padding), (1, dilation), groups, bias)


def normed_convolution(before: int, after: int, kernel: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    return nn.Sequential(
        convolution(before, after, kernel, stride, dilation, bias=False), nn.BatchNorm2d(after)
    )


def same_length(before: int, after: int, kernel: int) -> nn.Module:
    """Return a convolution without bias that keeps the length, whether its kernel is odd or even."""
    layer = convolution(before, after, kernel, bias=False)
    return layer if kernel % 2 else nn.Sequential(nn.ZeroPad2d((0, 1, 0, 0)), layer)


def dense(widths: list[int], dropout: float = 0.0) -> list[nn.Module]:
    """Return fully connected layers, from `widths[0]` inputs through each further width."""
    return [
        layer
        for before, after in pairwise(widths)
        for layer in (nn.Linear(before, after), nn.ReLU(), nn.Dropout(dropout))
    ]


def initialise_for_relu(network: nn.Module) -> None:
    """He's initialisation: PyTorch's default lets the signal fade in layers without batch norm."""
    for layer in network.modules():
        if isinstance(layer, nn.Conv1d | nn.Conv2d | nn.Linear):
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
            if layer.bias is not None:
                nn.init.zeros_(layer.bias)


def flat_width(layers: nn.Module, *shape: int) -> int:
    """Return how many values `layers` make of one input."""
    with torch.no_grad():
        width = layers.eval()(torch.zeros(1, *shape)).numel()
    layers.train()
    return width


class Residual(nn.Module):
    def __init__(self, width: int, kernel: int, dilation: int = 1) -> None:
        super().__init__()
        self.change = normed_convolution(width, width, kernel, dilation=dilation)

    def forward(self, maps: Tensor) -> Tensor:
        return torch.relu(maps + self.change(maps))


class Attention(nn.Module):
    """Adds to each step what it finds at the others, through `inner` channels; by default all."""

    def __init__(self, width: int, heads: int = 2, inner: int | None = None) -> None:
        super().__init__()
        self.heads, self.inner = heads, inner or width
        self.ask, self.answer = (
            normed_convolution(width, 3 * self.inner, 1),
            convolution(self.inner, width, 1),
        )
        nn.init.zeros_(self.answer.weight)

    def forward(self, maps: Tensor) -> Tensor:
        rows, steps, inner = maps.shape[0], maps.shape[3], self.inner
        asked = self.ask(maps).permute(0, 2, 3, 1).reshape(rows, steps, 3, self.heads, inner // self.heads)
        found = functional.scaled_dot_product_attention(*asked.permute(2, 0, 3, 1, 4).unbind())
        return maps + self.answer(found.transpose(1, 2).reshape(rows, 1, steps, inner).permute(0, 3, 1, 2))


def doubled(maps: Tensor) -> Tensor:
    """Return half the channels at twice the rate."""
    rows, channels, _, steps = maps.shape
    return maps.permute(0, 2, 3, 1).reshape(rows, 1, 2 * steps, channels // 2).permute(0, 3, 1, 2)


class MeanAndMax(nn.Module):
    """Records × channels × … → records × 2 channels: each channel's mean and maximum over time."""

    def forward(self, maps: Tensor) -> Tensor:
        maps = maps.flatten(2).float()
        return torch.cat([maps.mean(-1), maps.amax(-1)], dim=1)


def hidden_layer(before: int, width: int, dropout: float) -> nn.Sequential:
    """Return what Strodthoff et al. (2021) put between the pooling and the last layer."""
    return nn.Sequential(
        _FeatureNorm(before),
        nn.Dropout(dropout / 2),
        nn.Linear(before, width),
        nn.ReLU(),
        _FeatureNorm(width),
        nn.Dropout(dropout),
    )


class _FeatureNorm(nn.BatchNorm1d):
    """A batch of one record has no spread, so it takes the running statistics."""

    def forward(self, features: Tensor) -> Tensor:
        if self.training and len(features) == 1:
            statistics = self.running_mean, self.running_var
            return functional.batch_norm(features, *statistics, self.weight, self.bias, eps=self.eps)
        return super().forward(features)


class Standardise(nn.BatchNorm1d):
    """Scales records × leads × samples by one mean and SD for all leads, learnt from the training batches.

    Amplitudes stay comparable between leads and between records, as diagnoses such as hypertrophy need.
    """

    def __init__(self) -> None:
        super().__init__(1, affine=False)

    def forward(self, signals: Tensor) -> Tensor:
        return super().forward(signals.flatten(1).unsqueeze(1)).view(signals.shape)
