"""The network in torch, its loss, and the way from and to the weights that NumPy runs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from ecgnoise.screening.fitting.batches import Batch
from ecgnoise.screening.network import NOISY, UNUSABLE, Layer, Weights

# Positives are rare among seconds, and each row has ten of them but one verdict.
_SECONDS_WEIGHT = 1.5


class Network(nn.Module):
    """`network.forward`, with batch norms while it is trained from scratch; they are folded in afterwards."""

    def __init__(self, layers: Sequence[Layer], start: Weights | None = None, allowance: float = 0.5) -> None:
        super().__init__()
        self.layers = tuple(layers)
        widths = [1, *(layer.channels for layer in layers)]
        # Two-dimensional, because only those convolutions have a fast channels-last form on a CPU.
        self.convolutions = nn.ModuleList(
            nn.Conv2d(inputs, one.channels, (1, one.kernel), (1, one.stride), (0, one.padding), bias=False)
            for inputs, one in zip(widths, layers, strict=False)
        )
        self.norms = nn.ModuleList(_Bias(width) if start else nn.BatchNorm2d(width) for width in widths[1:])
        self.head = nn.Linear(widths[-1], 2)
        self.dropout = nn.Dropout(0.1)
        self.allowance = nn.Parameter(torch.tensor(allowance))
        if start:
            self._load(start)
        else:
            # A gain that turned negative could not be folded through the absolute value.
            self.norms[0].weight.requires_grad_(False)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        features = inputs[:, None, None].contiguous(memory_format=torch.channels_last)
        for index, (layer, convolve, norm) in enumerate(
            zip(self.layers, self.convolutions, self.norms, strict=True)
        ):
            result = convolve(features).contiguous(memory_format=torch.channels_last)
            result = norm(result.abs() if index == 0 else result).relu()
            features = result + features if layer.stride == 1 else result
        return self.head(self.dropout(features[:, :, 0].transpose(1, 2)))

    def loss(self, batch: Batch) -> torch.Tensor:
        logits = self(torch.from_numpy(batch.inputs))
        noisy, sure = (
            torch.from_numpy(np.concatenate([part.ravel() for part in parts]).astype(np.float32))
            for parts in zip(*((bag.noisy, bag.sure) for bag in batch.bags), strict=True)
        )
        by_second = cross_entropy(
            logits[..., NOISY].flatten(), noisy, sure, reduction="sum"
        ) / sure.sum().clamp(min=1)
        # One product gives the mean of every lead of every bag; a bag with fewer leads repeats them.
        most = max(len(bag.rows) for bag in batch.bags)
        averaging, row = np.zeros((len(batch.bags), most, len(logits)), np.float32), 0
        for place, bag in zip(averaging, batch.bags, strict=True):
            leads, pieces, _ = bag.rows.shape
            for slot in range(most):
                first = row + slot % leads * pieces
                place[slot, first : first + pieces] = 1 / pieces
            row += leads * pieces
        worst = (torch.from_numpy(averaging) @ logits[..., UNUSABLE].mean(dim=1)).amax(dim=1)
        truth, weight, crowd = torch.tensor(
            [
                (bool(bag.unusable), bag.weight * (bag.unusable is not None), math.log(len(bag.rows)))
                for bag in batch.bags
            ]
        ).T
        # Annotators disagree on the borderline, and no label should be learnt by heart.
        whole = cross_entropy(worst - self.allowance * crowd, 0.003 + 0.98 * truth, weight, reduction="sum")
        return whole / weight.sum().clamp(min=1) + _SECONDS_WEIGHT * by_second

    @torch.no_grad()
    def weights(self) -> dict[str, np.ndarray]:
        found = {"head.weight": self.head.weight.T, "head.bias": self.head.bias}
        for index, (convolve, norm) in self._numbered():
            kernel, bias = convolve.weight[:, :, 0].permute(2, 1, 0), norm.bias
            if isinstance(norm, nn.BatchNorm2d):
                assert norm.running_var is not None
                assert norm.running_mean is not None
                gain = norm.weight / (norm.running_var + norm.eps).sqrt()
                kernel, bias = kernel * gain, bias - gain * norm.running_mean
            found |= {f"{index}.weight": kernel, f"{index}.bias": bias}
        return {name: tensor.detach().contiguous().numpy().copy() for name, tensor in found.items()}

    @torch.no_grad()
    def _load(self, start: Weights) -> None:
        for index, (convolve, norm) in self._numbered():
            convolve.weight.copy_(torch.tensor(start[f"{index}.weight"]).permute(2, 1, 0)[:, :, None])
            norm.bias.copy_(torch.tensor(start[f"{index}.bias"]))
        self.head.weight.copy_(torch.tensor(start["head.weight"]).T)
        self.head.bias.copy_(torch.tensor(start["head.bias"]))

    def _numbered(self) -> Iterator[tuple[int, tuple[Any, Any]]]:
        return enumerate(zip(self.convolutions, self.norms, strict=True))


class _Bias(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.bias = nn.Parameter(torch.zeros(channels))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return features + self.bias[:, None, None]
