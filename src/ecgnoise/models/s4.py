"""A diagonal state-space model, S4D (Gu, Gupta, Goel and Ré 2022)."""

import math
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.models.layers import DropoutRate, Standardise, in_float32

# The paper starts from 0.001 to 0.1, for sequences of thousands of steps. At 100 Hz, few of those channels
# could follow a QRS complex.
_STEPS = (0.02, 0.5)


class S4(nn.Module):
    """Records × leads × samples → features: the mean over time, after `depth` layers of `width` channels.

    Each channel is a linear system with `state` real numbers, run forwards and backwards in time.
    """

    def __init__(
        self,
        leads: int,
        width: PositiveInt = 512,
        depth: PositiveInt = 4,
        state: Annotated[int, Field(gt=0, multiple_of=2)] = 8,
        dropout: DropoutRate = 0.1,
    ) -> None:
        super().__init__()
        self.standardise, self.embed = Standardise(), nn.Linear(leads, width)
        self.layers = nn.Sequential(*(_Layer(width, state, dropout) for _ in range(depth)))

    def forward(self, signals: Tensor) -> Tensor:
        return self.layers(self.embed(self.standardise(signals).transpose(1, 2))).float().mean(1)


class _Layer(nn.Module):
    def __init__(self, width: int, state: int, dropout: float) -> None:
        super().__init__()
        self.change = nn.Sequential(
            StateSpace(width, state), nn.GELU(), nn.Linear(width, 2 * width), nn.GLU(), nn.Dropout(dropout)
        )
        self.norm = nn.LayerNorm(width)

    def forward(self, maps: Tensor) -> Tensor:
        return self.norm(maps + self.change(maps))


class StateSpace(nn.Module):
    """Filters each channel of records × samples × channels by x' = Ax + u, y = 2 Re(Cx) + Du.

    A is diagonal and complex, and starts as the paper's S4D-Lin: −1/2 + iπn. The input is held between
    samples. The paper spares A and the step from weight decay; here they are learnt as changes from their
    start, so that any optimiser's decay draws them back to it.
    """

    start_log_step: Tensor

    def __init__(self, channels: int, state: int) -> None:
        super().__init__()
        self.register_buffer("start_log_step", torch.empty(channels, 1).uniform_(*map(math.log, _STEPS)))
        self.log_step = nn.Parameter(torch.zeros(channels, 1))
        self.log_decay, self.frequency = (nn.Parameter(torch.zeros(channels, state // 2)) for _ in range(2))
        # C, as real numbers: for each direction, a real and an imaginary part.
        self.readout = nn.Parameter(torch.randn(4 * channels, state // 2) / math.sqrt(2))
        self.feedthrough = nn.Parameter(torch.randn(channels))

    def forward(self, maps: Tensor) -> Tensor:
        # Half precision has no FFT of any length, and would blur the slow modes.
        with in_float32(maps.device):
            rows, samples = maps.float().transpose(1, 2), maps.shape[1]
            past, future = self.responses(samples).unbind()
            # From the furthest sample ahead, through the present one, to the furthest behind.
            kernel = torch.cat([future[:, :-1].flip(-1), past], dim=-1)
            if torch.compiler.is_exporting():  # ONNX lacks the inverse of the real FFT.
                filtered = functional.conv1d(
                    rows, kernel.flip(-1)[:, None], None, 1, samples - 1, 1, len(kernel)
                )
            else:
                size = next_fast_len(2 * samples, real=True)
                whole = torch.fft.irfft(torch.fft.rfft(rows, size) * torch.fft.rfft(kernel, size), size)
                filtered = whole[..., samples - 1 : 2 * samples - 1]
            return (filtered + self.feedthrough[:, None] * rows).transpose(1, 2)

    def responses(self, samples: int) -> Tensor:
        """Return directions × channels × samples: the output after an input of 1 in the first sample."""
        device = self.frequency.device
        decay = self.log_decay.exp() / 2
        frequency = self.frequency + math.pi * torch.arange(self.frequency.shape[1], device=device)
        time = (self.start_log_step + self.log_step).exp()[..., None] * torch.arange(
            samples + 1, device=device
        )
        real, imaginary = self.readout.unflatten(0, (2, 2, -1)).unbind(1)
        # The response to a held input is a difference of the step response, 2 Re(C exp(At) / A).
        size = (decay**2 + frequency**2) / 2
        cosine = (imaginary * frequency - real * decay) / size
        sine = (real * frequency + imaginary * decay) / size
        angle, envelope = frequency[..., None] * time, (-decay[..., None] * time).exp()
        to_a_step = (envelope * (cosine[..., None] * angle.cos() + sine[..., None] * angle.sin())).sum(2)
        return to_a_step[..., 1:] - to_a_step[..., :-1]
