"""A recurrent network (Hochreiter and Schmidhuber 1997), as Strodthoff et al. (2021) describe it for ECGs."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from ecgnoise.models.layers import DropoutRate, MeanAndMax, Standardise, hidden_layer


class Lstm(nn.Module):
    """Records × leads × samples → features: the mean, the maximum and the last of the top layer's states."""

    def __init__(
        self,
        leads: int,
        width: PositiveInt = 256,
        depth: PositiveInt = 2,
        bidirectional: bool = True,
        hidden: PositiveInt = 128,
        dropout: DropoutRate = 0.5,
    ) -> None:
        super().__init__()
        self.standardise, self.pool = Standardise(), MeanAndMax()
        self.lstm = nn.LSTM(leads, width, depth, batch_first=True, bidirectional=bidirectional)
        self.hidden = hidden_layer(3 * width * (2 if bidirectional else 1), hidden, dropout)

    def forward(self, signals: Tensor) -> Tensor:
        states, width = self.lstm(self.standardise(signals).transpose(1, 2))[0], self.lstm.hidden_size
        # The backward direction has read the whole record when it reaches the first sample.
        last = states[:, -1, :width].float(), states[:, 0, width:].float()
        return self.hidden(torch.cat([self.pool(states.transpose(1, 2)), *last], dim=1))
