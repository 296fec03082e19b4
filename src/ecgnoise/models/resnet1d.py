"""A small residual network for waveforms of any length."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


class ResNet1d(nn.Module):
    """Records × leads × samples → features. Each record is scaled by its own size first.

    Mean pooling over time suits rhythms, and max pooling suits single odd beats, so it gives both.
    The convolutions are 2-D of height 1, because channels-last kernels are much faster on a CPU.
    """

    def __init__(
        self,
        leads: int,
        widths: Sequence[int] = (16, 24, 32, 48, 64, 96),
        kernel: int = 7,
        dropout: float = 0.2,
    ) -> None:
        super().__init__()
        self.stem = nn.Sequential(*_convolution(leads, widths[0], 15, stride=2), nn.ReLU(inplace=True))
        self.blocks = nn.Sequential(
            *(
                _Block(before, after, kernel)
                for before, after in zip([widths[0], *widths], widths, strict=False)
            )
        )
        self.dropout = nn.Dropout(dropout)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, signals: Tensor) -> Tensor:
        signals = signals - signals.mean(-1, keepdim=True)
        # Slopes measure the beats; the level would mostly measure the baseline's wander.
        size = (signals[..., 1:] - signals[..., :-1]).abs().mean((1, 2), keepdim=True)
        signals = signals / (8 * size + 1e-6)
        maps = self.blocks(self.stem(signals.unsqueeze(2))).flatten(2).float()
        return self.dropout(torch.cat([maps.mean(-1), maps.amax(-1)], dim=1))


class _Block(nn.Module):
    def __init__(self, before: int, after: int, kernel: int) -> None:
        super().__init__()
        self.halve = nn.Sequential(*_convolution(before, after, kernel, stride=2), nn.ReLU(inplace=True))
        self.refine = nn.Sequential(*_convolution(after, after, kernel))

    def forward(self, maps: Tensor) -> Tensor:
        maps = self.halve(maps)
        return torch.relu(maps + self.refine(maps))


def _convolution(before: int, after: int, kernel: int, stride: int = 1) -> list[nn.Module]:
    return [
        nn.Conv2d(before, after, (1, kernel), (1, stride), (0, kernel // 2), bias=False),
        nn.BatchNorm2d(after),
    ]
