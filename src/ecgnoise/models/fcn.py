"""The fully convolutional network of Wang, Yan and Oates (2017)."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError
from ecgnoise.models.layers import DropoutRate, MeanAndMax, Sizes, hidden_layer, same_length


class Fcn(nn.Module):
    """Records × leads × samples → features, by one convolution for each of `widths` and `kernels`."""

    def __init__(
        self,
        leads: int,
        widths: Sizes = (128, 256, 128),
        kernels: Sizes = (8, 5, 3),
        hidden: PositiveInt = 128,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__()
        if len(widths) != len(kernels):
            raise EcgNoiseError(
                "model.widths and model.kernels differ in length; give one kernel to a width."
            )
        layers: list[nn.Module] = []
        for before, after, kernel in zip([leads, *widths], widths, kernels, strict=False):
            layers += [same_length(before, after, kernel), nn.BatchNorm2d(after), nn.ReLU(inplace=True)]
        self.layers = nn.Sequential(*layers, MeanAndMax()).to(memory_format=torch.channels_last)
        self.hidden = hidden_layer(2 * widths[-1], hidden, dropout)

    def forward(self, signals: Tensor) -> Tensor:
        return self.hidden(self.layers(signals.unsqueeze(2)))
