"""The fixed first layer of a waveform network."""

import numpy as np
import torch
from scipy.signal import firwin
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.dsp.resampling import band_pass_kernel, rate_ratio
from ecgnoise.transforms.base import Band

_CUTOFF = 0.85
_ZERO_CROSSINGS = 12


class WaveformFrontEnd(nn.Module):
    """Resamples and band-passes with plain convolutions, which run on any device and export to ONNX."""

    phases: Tensor | None
    band_kernel: Tensor | None

    def __init__(self, fs: float, new_fs: float, band: Band) -> None:
        super().__init__()
        self.up, self.down = rate_ratio(fs, new_fs)
        phases = None if self.up == self.down else _polyphase(self.up, self.down)
        kernel = band_pass_kernel(new_fs, *band)[None] if band else None
        for name, taps in (("phases", phases), ("band_kernel", kernel)):
            buffer = None if taps is None else torch.tensor(taps[:, None], dtype=torch.float32)
            self.register_buffer(name, buffer, persistent=False)

    def forward(self, signals: Tensor) -> Tensor:
        leads = signals.shape[1]
        # Half precision would lose the ECG under a large offset or drift.
        with torch.autocast(signals.device.type, enabled=False):
            rows = signals.flatten(0, 1).unsqueeze(1)
            if self.phases is not None:
                rows = _filter(rows, self.phases, self.down).transpose(1, 2).flatten(1).unsqueeze(1)
            if self.band_kernel is not None:
                rows = _filter(rows, self.band_kernel, 1)
        return rows.reshape(-1, leads, rows.shape[-1])


def _filter(rows: Tensor, kernels: Tensor, stride: int) -> Tensor:
    before = (kernels.shape[-1] - stride) // 2
    padded = functional.pad(rows, (before, kernels.shape[-1] - 1 - before), mode="replicate")
    return functional.conv1d(padded, kernels, stride=stride)


def _polyphase(up: int, down: int) -> np.ndarray:
    """Row p gives output sample p of each block of `up`, from input blocks that are `down` apart."""
    reach = -(-_ZERO_CROSSINGS * max(up, down) // up)
    half = reach * up
    taps = firwin(2 * half + 1, _CUTOFF / max(up, down), window=("kaiser", 6.0))
    lag = np.arange(-reach, reach + down) * up - np.arange(up)[:, None] * down
    phases = np.where(np.abs(lag) <= half, taps[np.clip(lag + half, 0, 2 * half)], 0)
    return phases / phases.sum(axis=1, keepdims=True)
