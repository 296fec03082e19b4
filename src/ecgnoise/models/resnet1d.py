"""A small residual network for waveforms of any length."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from ecgnoise.models.layers import Residual, normed_convolution


class ResNet1d(nn.Module):
    """Records × leads × samples → features. Each record is scaled by its own size first.

    Each of `widths` is a block that halves the rate, to find beats. Each of `dilations` is a layer that
    compares beats seconds apart, to find rhythms. Mean pooling over time then suits rhythms and max pooling
    suits single odd beats, so it gives both.

    With `any_polarity` it trains on records inverted at random, and predicts from both polarities. That is
    right for handheld recordings, and wrong where polarity is the diagnosis, as in ST depression.
    """

    def __init__(
        self,
        leads: int,
        widths: Annotated[Sequence[PositiveInt], Field(min_length=1)] = (16, 24, 32, 48),
        dilations: Sequence[PositiveInt] = (1, 2, 4, 8),
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.2,
        any_polarity: bool = False,
    ) -> None:
        super().__init__()
        layers: list[nn.Module] = [normed_convolution(leads, widths[0], 15, stride=2), nn.ReLU(inplace=True)]
        for before, after in pairwise([widths[0], *widths]):
            layers += [
                normed_convolution(before, after, 7, stride=2),
                nn.ReLU(inplace=True),
                Residual(after, 7),
            ]
        layers += [Residual(widths[-1], 5, dilation) for dilation in dilations]
        self.layers = nn.Sequential(*layers).to(memory_format=torch.channels_last)
        self.dropout = nn.Dropout(dropout)
        self.any_polarity = any_polarity

    def forward(self, signals: Tensor) -> Tensor:
        signals = signals - signals.mean(-1, keepdim=True)
        # Slopes measure the beats; the level would mostly measure the baseline's wander.
        size = (signals[..., 1:] - signals[..., :-1]).abs().mean((1, 2), keepdim=True)
        signals = signals / (8 * size + 1e-6)
        if not self.any_polarity:
            return self._features(signals)
        if self.training:
            return self._features(torch.where(torch.rand_like(size) < 0.5, -signals, signals))
        return (self._features(signals) + self._features(-signals)) / 2

    def _features(self, signals: Tensor) -> Tensor:
        maps = self.layers(signals.unsqueeze(2)).flatten(2).float()
        return self.dropout(torch.cat([maps.mean(-1), maps.amax(-1)], dim=1))
