"""The networks of John et al. (2018), each without its last layer."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError
from ecgnoise.models.layers import (
    Residual,
    Sizes,
    convolution,
    dense,
    flat_width,
    initialise_for_relu,
    normed_convolution,
)


class _WindowNetwork(nn.Module):
    """The networks of John et al. (2018): convolutions, then dense layers over all that they leave."""

    def __init__(self, layers: Sequence[nn.Module], leads: int, samples: int, hidden: Sequence[int]) -> None:
        super().__init__()
        self.layers = nn.Sequential(*layers).to(memory_format=torch.channels_last)
        try:
            width = flat_width(self.layers, leads, 1, samples)
        except RuntimeError as error:
            raise EcgNoiseError(
                f"{samples} samples are too few for this network; raise model.samples."
            ) from error
        self.dense = nn.Sequential(nn.Flatten(), *dense([width, *hidden]))
        initialise_for_relu(self)

    def forward(self, windows: Tensor) -> Tensor:
        return self.dense(self.layers((windows - windows.mean(-1, keepdim=True)).unsqueeze(2)))


class PlainCnn(_WindowNetwork):
    """Kernels of 8 at a stride of 2, each followed with `pool` by a maximum over 4 at a stride of 2."""

    def __init__(
        self,
        leads: int,
        samples: PositiveInt,
        widths: Sizes,
        hidden: PositiveInt,
        batch_norm: bool = False,
        pool: bool = False,
    ) -> None:
        layers: list[nn.Module] = []
        for before, after in pairwise([leads, *widths]):
            layers += [(normed_convolution if batch_norm else convolution)(before, after, 8, 2), nn.ReLU()]
            layers += [nn.MaxPool2d((1, 4), (1, 2), (0, 1))] * pool
        super().__init__(layers, leads, samples, [hidden])
        if batch_norm:
            self.dense.insert(2, nn.BatchNorm1d(hidden))


class Vgg(_WindowNetwork):
    """VGG-16's blocks with their widths reversed. The batch norms are ours."""

    def __init__(
        self,
        leads: int,
        samples: PositiveInt,
        widths: tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt, PositiveInt],
        hidden: PositiveInt,
    ) -> None:
        layers: list[nn.Module] = []
        for (before, after), depth in zip(pairwise([leads, *widths]), (2, 2, 3, 3, 3), strict=True):
            for inputs in (before, *[after] * (depth - 1)):
                layers += [normed_convolution(inputs, after, 3), nn.ReLU(inplace=True)]
            layers.append(nn.MaxPool2d((1, 2)))
        super().__init__(layers, leads, samples, [hidden, hidden])


class ResNet(_WindowNetwork):
    """For each of `widths`, a convolution that takes the rate down by 4 and a residual one."""

    def __init__(self, leads: int, samples: PositiveInt, widths: Sizes, hidden: PositiveInt) -> None:
        layers: list[nn.Module] = []
        for before, after in pairwise([leads, *widths]):
            layers += [normed_convolution(before, after, 8, stride=4), nn.ReLU(), Residual(after, 7)]
        super().__init__(layers, leads, samples, [hidden])
