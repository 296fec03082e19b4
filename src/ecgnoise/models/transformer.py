"""A transformer's encoder (Vaswani et al. 2017) on short patches of all leads."""

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.errors import EcgNoiseError
from ecgnoise.models.layers import DropoutRate, MeanAndMax, Standardise

_LONGEST_PERIOD = 10_000


class Transformer(nn.Module):
    """Records × leads × samples → features, pooled over one token for every `patch` samples.

    A token also sees half of each neighbour. Positions are sinusoids, so any length fits. Each layer
    normalises its input and not its output (Xiong et al. 2020), which trains more steadily.
    """

    def __init__(
        self,
        leads: int,
        width: PositiveInt = 128,
        depth: PositiveInt = 4,
        heads: PositiveInt = 4,
        patch: PositiveInt = 5,
        dropout: DropoutRate = 0.1,
    ) -> None:
        super().__init__()
        if width % heads:
            raise EcgNoiseError(
                f"model.width={width} cannot be shared by {heads} heads; give a multiple of that."
            )
        self.standardise = Standardise()
        self.embed = nn.Conv1d(leads, width, 2 * patch + 1, patch, padding=patch)
        self.layers = nn.Sequential(
            *(_Layer(width, heads, dropout) for _ in range(depth)), nn.LayerNorm(width)
        )
        self.pool = nn.Sequential(MeanAndMax(), nn.Dropout(dropout))

    def forward(self, signals: Tensor) -> Tensor:
        tokens = self.embed(self.standardise(signals)).transpose(1, 2)
        return self.pool(self.layers(tokens + _positions(tokens)).transpose(1, 2))


class _Layer(nn.Module):
    """PyTorch's own layer switches, in a test, to a kernel that holds every pair of tokens in memory."""

    def __init__(self, width: int, heads: int, dropout: float) -> None:
        super().__init__()
        self.heads = heads
        self.ask = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.answer = nn.Sequential(nn.Linear(width, width), nn.Dropout(dropout))
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, 4 * width),
            nn.GELU(),
            nn.Linear(4 * width, width),
            nn.Dropout(dropout),
        )

    def forward(self, tokens: Tensor) -> Tensor:
        asked = self.ask(tokens).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        found = functional.scaled_dot_product_attention(*asked.unbind())
        tokens = tokens + self.answer(torch.cat(found.unbind(1), dim=-1))
        return tokens + self.feed_forward(tokens)


def _positions(tokens: Tensor) -> Tensor:
    """Return tokens × width, with a sine and a cosine at each frequency."""
    _, count, width = tokens.shape
    channels = torch.arange(width, device=tokens.device)
    angles = torch.arange(count, device=tokens.device)[:, None] / _LONGEST_PERIOD ** (
        channels // 2 * 2 / width
    )
    return torch.sin(angles + channels % 2 * (torch.pi / 2))
