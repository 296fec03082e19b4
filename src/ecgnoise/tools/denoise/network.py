"""The denoiser's network."""

import torch
from torch import Tensor, nn

from ecgnoise.models.layers import Attention, Residual, convolution, doubled, normed_convolution

_BOTTOM_STRIDE = 8


class UNet(nn.Module):
    """Rows × samples of noisy ECG → rows × 2 × samples: the ECG, and the log-odds that it is wrong there.

    Attention at the bottom lets each beat learn from the others.
    """

    def __init__(self, widths: tuple[int, int, int] = (24, 32, 48)) -> None:
        super().__init__()
        top, middle, bottom = widths
        self.down = nn.ModuleList(
            nn.Sequential(normed_convolution(before, after, kernel, 2), nn.ReLU(), Residual(after, 5))
            for before, after, kernel in ((1, top, 16), (top, middle, 6), (middle, bottom, 6))
        )
        self.bottom = nn.Sequential(
            Residual(bottom, 5, 2),
            Residual(bottom, 3, 9),
            Attention(bottom),
            Residual(bottom, 5),
            Attention(bottom),
            Residual(bottom, 3),
        )
        self.up = nn.ModuleList(normed_convolution(a, 2 * b, 3) for a, b in ((bottom, middle), (middle, top)))
        self.merge = nn.ModuleList(Residual(width, 5) for width in (middle, top))
        self.last = convolution(top, 4, 7)
        nn.init.zeros_(self.last.weight)
        self.doubt = nn.Sequential(
            *(normed_convolution(bottom, middle, 3), nn.ReLU(), Residual(middle, 5, 2)),
            *(Residual(middle, 5, 6), convolution(middle, 1, 3)),
        )

    def forward(self, noisy: Tensor) -> Tensor:
        maps, skips = noisy[:, None, None], []
        for down in self.down:
            maps = down(maps).contiguous(memory_format=torch.channels_last)
            skips.append(maps)
        maps = self.bottom(skips.pop())
        doubt = self.doubt(maps)[:, 0, 0, :, None].expand(-1, -1, _BOTTOM_STRIDE).flatten(1)
        for up, merge in zip(self.up, self.merge, strict=True):
            maps = merge(doubled(up(maps)) + skips.pop())
        # A share of the input passes as it is, so a clean beat need not be drawn anew.
        share, rest = doubled(self.last(maps))[:, :, 0].unbind(1)
        return torch.stack([noisy * torch.sigmoid(share + 1) + rest, doubt], dim=1)
