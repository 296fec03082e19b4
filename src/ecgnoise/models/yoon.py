"""The two-branch CNN of Yoon et al. (2019), without its last layer."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.models.layers import (
    dense,
    initialise_for_relu,
)

_WIDTHS = (64, 128, 256, 512)
_POOL = 20
_DROPOUT = 0.2
_ROWS = {"both": (0, 1), "time": (0,), "frequency": (1,)}
# Overlapping blocks of this many kernel lengths keep both the FFTs and the kernels' spectra small.
_KERNELS_A_BLOCK = 3


class TwoBranchCnn(nn.Module):
    """The network of Yoon et al. (2019): convolutions on each branch, then dense layers on both.

    Records × leads × 2 × samples → features.
    """

    def __init__(
        self,
        leads: int,
        samples: PositiveInt = 1250,
        depth: Annotated[int, Field(ge=1, le=4)] = 3,
        kernel: PositiveInt = 16,
        branches: Literal["both", "time", "frequency"] = "both",
    ) -> None:
        super().__init__()
        widths, self.rows = _WIDTHS[:depth], _ROWS[branches]
        self.branches = nn.ModuleList(
            nn.Sequential(*(_Block(*pair, kernel) for pair in pairwise([leads, *widths]))) for _ in self.rows
        )
        left = math.ceil(samples / 2**depth) * widths[-1] * len(self.rows)
        self.dense = nn.Sequential(*dense([left, *reversed(widths)], _DROPOUT))
        initialise_for_relu(self)

    def forward(self, inputs: Tensor) -> Tensor:
        # Inputs in 0…1 sit far from zero, and so would push every dense unit the same way.
        inputs = inputs - inputs.mean(-1, keepdim=True)
        maps = [branch(inputs[:, :, row]) for row, branch in zip(self.rows, self.branches, strict=True)]
        return self.dense(torch.cat(maps, dim=1).flatten(1))


class _Block(nn.Module):
    """A convolution that keeps the length, ReLU, and a maximum over 20 samples at a stride of 2."""

    def __init__(self, before: int, after: int, kernel: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(before, after, kernel)

    def forward(self, maps: Tensor) -> Tensor:
        weight, bias = self.convolution.weight, self.convolution.bias
        kernel = weight.shape[-1]
        padded = functional.pad(maps, ((kernel - 1) // 2, kernel // 2))
        by_spectra = maps.device.type == "cpu" and maps.shape[1] >= _WIDTHS[0]
        maps = spectral_conv1d(padded, weight) if by_spectra else functional.conv1d(padded, weight)
        # Pairs first, and bias and ReLU last: the same values for far less work.
        pairs = functional.max_pool2d(maps.unsqueeze(2), (1, 2), ceil_mode=True)
        pairs = functional.pad(pairs, (_POOL // 4 - 1, _POOL // 4), value=-math.inf)
        pooled = functional.max_pool2d(
            pairs.contiguous(memory_format=torch.channels_last), (1, _POOL // 2), 1
        )
        assert bias is not None
        return torch.relu(pooled.squeeze(2) + bias[:, None])


def spectral_conv1d(maps: Tensor, weight: Tensor) -> Tensor:
    """Return `conv1d(maps, weight)` through the spectra of overlapping blocks.

    The work no longer grows with the kernel, which makes the paper's long ones affordable on a CPU.
    """
    (records, before, length), (after, _, kernel) = maps.shape, weight.shape
    size = 2 * math.ceil(_KERNELS_A_BLOCK * kernel / 2)
    hop, outputs = size - kernel + 1, length - kernel + 1
    count = math.ceil(outputs / hop)
    forward, inverse = _fourier(size)
    with torch.autocast("cpu", enabled=False):
        padded = functional.pad(maps.float(), (0, count * hop - outputs)).permute(2, 0, 1).contiguous()
        blocks = torch.stack([padded[at * hop : at * hop + size] for at in range(count)], dim=1)
        real, imaginary = (forward @ blocks.flatten(1)).view(2, -1, count * records, before)
        w_real, w_imaginary = (forward[:, :kernel] @ weight.flatten(0, 1).T).view(2, -1, after, before).mT
        product = torch.cat(
            [
                torch.baddbmm(real @ w_real, imaginary, w_imaginary),
                torch.baddbmm(imaginary @ w_real, real, w_imaginary, alpha=-1),
            ]
        )
        time = (inverse[:hop] @ product.flatten(1)).view(hop, count, records, after)
    return time.permute(2, 1, 0, 3).flatten(1, 2)[:, :outputs].mT


@lru_cache
def _fourier(size: int) -> tuple[Tensor, Tensor]:
    """Return the real FFT and its inverse as matrices, real parts stacked on imaginary ones."""
    with torch.inference_mode(False):
        spectra = torch.fft.rfft(torch.eye(size, dtype=torch.float64), dim=0)
        forward = torch.cat([spectra.real, spectra.imag])
        counted = torch.full((size // 2 + 1,), 2.0)
        counted[[0, -1]] = 1
        return forward.float(), (forward.T * counted.repeat(2) / size).float()
