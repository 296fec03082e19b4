"""New noise for every batch, mixed on the batch's device."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError
from ecgnoise.noise.adding import lead_names, named_noise, noise_source
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import WHOLE, Level, check_span, level_range


class FreshNoise(nn.Module):
    """Adds noise of random kind, position, polarity and SNR to records × leads × samples while training.

    In `eval()` mode it passes its input through. A record gets noise with `probability`; with the
    probability `bursts`, that noise covers only a random part of it, at the same local SNR. `spans` are the
    parts of the noise recordings that it may use, as fractions: keep your test noise outside them.
    Randomness comes from torch's global generator, as for dropout.

    >>> add = FreshNoise(300, noises=["awgn"], snr_db=0)
    >>> add(torch.ones(8, 1, 3000)).shape
    torch.Size([8, 1, 3000])
    """

    bank: Tensor
    starts: Tensor
    lengths: Tensor
    weights: Tensor

    def __init__(
        self,
        fs: float,
        noises: Sequence[str | Noise] = ("bw", "em", "ma", "all"),
        snr_db: Level = (-8.0, 20.0),
        *,
        leads: Sequence[str] = ("II",),
        probability: float = 1.0,
        bursts: float = 0.0,
        spans: Sequence[Sequence[float]] = (WHOLE,),
        data: str | Path | None = None,
        simulated: bool = False,
    ) -> None:
        super().__init__()
        if not noises or not spans or not (0 <= probability <= 1 and 0 <= bursts <= 1):
            raise EcgNoiseError(
                "Fresh noise cannot be drawn; give it a noise, a span, and probabilities from 0 to 1."
            )
        self.low, self.high = level_range(snr_db)
        self.probability, self.bursts = probability, bursts
        source = noise_source(data, simulated=simulated)
        names = lead_names(leads, 1 if isinstance(leads, str) else len(leads))
        kinds = [
            [
                piece
                for span in spans
                for piece in named_noise(noise, source).stretches(fs, names, check_span(span))
            ]
            for noise in ([noises] if isinstance(noises, str) else noises)
        ]
        pieces = [piece for kind in kinds for piece in kind]
        lengths = torch.tensor([piece.shape[-1] for piece in pieces])
        # Every kind is equally likely, however much of it there is.
        weights = [piece.shape[-1] / sum(p.shape[-1] for p in kind) for kind in kinds for piece in kind]
        buffers = {
            "bank": torch.from_numpy(np.concatenate(pieces, axis=-1, dtype=np.float32)),
            "starts": lengths.cumsum(0) - lengths,
            "lengths": lengths,
            "weights": torch.tensor(weights),
        }
        for name, buffer in buffers.items():
            self.register_buffer(name, buffer, persistent=False)
        self._shortest = int(lengths.min())

    def forward(self, signals: Tensor) -> Tensor:
        if not self.training:
            return signals
        if signals.ndim != 3 or signals.shape[1] != len(self.bank):
            raise EcgNoiseError(
                f"The batch has shape {tuple(signals.shape)}; "
                f"give records × {len(self.bank)} leads × samples, "
                "or name your leads with `leads`."
            )
        records, _, samples = signals.shape
        strength, polarity, used, burst = torch.rand(4, records, 1, 1, device=signals.device)
        noise = self._cut(records, samples)
        noise = noise - noise.mean(-1, keepdim=True)
        snr_db = self.low + (self.high - self.low) * strength
        gain = _norm(signals) / _norm(noise).clamp_min(1e-12) * 10 ** (-snr_db / 20)
        gain = gain * torch.where(polarity < 0.5, -1, 1) * (used < self.probability)
        if self.bursts:
            gain = gain * torch.where(burst < self.bursts, _burst_envelope(records, samples, noise.device), 1)
        return signals + (gain * noise).to(signals.dtype)

    def _cut(self, records: int, samples: int) -> Tensor:
        piece = torch.multinomial(self.weights, records, replacement=True)
        start, length = self.starts[piece], self.lengths[piece]
        room = torch.where(length >= samples, length - samples, length)
        offset = (torch.rand(records, device=start.device) * room).long()
        if samples <= self._shortest:
            return self.bank.unfold(-1, samples, 1).transpose(0, 1)[start + offset]
        time = torch.arange(samples, device=start.device)
        return self.bank[:, start[:, None] + (offset[:, None] + time) % length[:, None]].transpose(0, 1)


def _norm(signals: Tensor) -> Tensor:
    return torch.linalg.vector_norm(signals, dim=(1, 2), keepdim=True)


def _burst_envelope(records: int, samples: int, device: torch.device) -> Tensor:
    """One burst in each record, over 10–60% of it, with soft edges."""
    centre, width = torch.rand(2, records, 1, 1, device=device)
    distance = (torch.linspace(0, 1, samples, device=device) - centre).abs()
    return ((0.05 + 0.25 * width - distance) * 100).clamp(0, 1)
