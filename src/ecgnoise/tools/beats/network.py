"""The beat detector's network."""

import numpy as np
import torch
from torch import Tensor, nn

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.inference.beats.frames import WINDOW, WINDOW_S
from ecgnoise.models.layers import Attention, Residual, convolution, doubled, normed_convolution

_DRIFT_HZ = (0.4, 1.8)
"""All that is slower than the first is taken out, and nothing that is faster than the second."""


class BeatNetwork(nn.Module):
    """Windows × samples → windows × 5 × frames of logits, in the order of `batches.targets`.

    Attention lets a beat be compared with the others, and the LSTM follows the rhythm.
    """

    def __init__(self, widths: tuple[int, int, int] = (16, 32, 64)) -> None:
        super().__init__()
        top, middle, bottom = widths
        self.level = _Level()
        self.fine = nn.Sequential(
            *(normed_convolution(1, top, 12, 2), nn.ReLU()),
            *(normed_convolution(top, middle, 6, 2), nn.ReLU(), Residual(middle, 3)),
        )
        self.coarse = nn.Sequential(
            *(normed_convolution(middle, bottom, 4, 2), nn.ReLU(), Residual(bottom, 3)),
            *(Attention(bottom, inner=32), Residual(bottom, 3, 2), Residual(bottom, 3, 5)),
            *(_Recurrence(bottom), Attention(bottom, inner=32), Residual(bottom, 3)),
        )
        self.up, self.merge = normed_convolution(bottom, 2 * middle, 1), Residual(middle, 3)
        self.last = convolution(middle, 5, 3)
        with torch.no_grad():
            self.last.weight.mul_(0.1)
            self.get_parameter("last.bias").copy_(torch.tensor([-2.8, -1.4, 1, -1, -1]))

    def forward(self, windows: Tensor) -> Tensor:
        fine = self.fine(self.level(windows)[:, None, None]).contiguous(memory_format=torch.channels_last)
        return self.last(self.merge(doubled(self.up(self.coarse(fine))) + fine))[:, :, 0]


class _Level(nn.Module):
    """Takes out the drift and the gain, and softens what is far larger than a typical second."""

    cosines: Tensor
    shares: Tensor

    def __init__(self) -> None:
        super().__init__()
        orders = np.arange(round(2 * WINDOW_S * _DRIFT_HZ[1]))
        cosines = np.cos(np.pi * (np.arange(WINDOW)[:, None] + 0.5) * orders / WINDOW)
        shares = np.cos(np.interp(orders / 2 / WINDOW_S, _DRIFT_HZ, [0, np.pi / 2])) ** 2
        self.register_buffer(
            "cosines", torch.tensor(cosines / np.linalg.norm(cosines, axis=0)).float(), False
        )
        self.register_buffer("shares", torch.tensor(shares).float(), False)

    def forward(self, windows: Tensor) -> Tensor:
        fast = windows - (windows @ self.cosines * self.shares) @ self.cosines.T
        power = (fast * fast).reshape(-1, WINDOW_S, RATE).mean(dim=2)
        floor = 0.01 * power.mean(dim=1, keepdim=True) + 1e-10
        scaled = fast * torch.exp(-0.5 * torch.log(power + floor).mean(dim=1, keepdim=True))
        return scaled / torch.sqrt(1 + scaled.abs() / 4)


class _Recurrence(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.narrow = normed_convolution(width, width // 2, 1)
        self.lstm = nn.LSTM(width // 2, width // 2, bidirectional=True)
        self.answer = normed_convolution(width, width, 1)
        # A gate that starts open remembers from one beat to the next.
        for name in ("lstm.bias_hh_l0", "lstm.bias_hh_l0_reverse"):
            nn.init.constant_(self.get_parameter(name)[width // 2 : width], 1.5)

    def forward(self, maps: Tensor) -> Tensor:
        followed = self.lstm(self.narrow(maps)[:, :, 0].permute(2, 0, 1))[0]
        return maps + self.answer(followed.transpose(0, 1).contiguous()[:, None].permute(0, 3, 1, 2))
