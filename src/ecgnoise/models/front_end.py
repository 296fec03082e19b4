"""What lies between a record and a waveform network: resampling, a band-pass, and crops."""

from typing import Any

import numpy as np
import torch
from scipy.signal import firwin
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.dsp.resampling import band_pass_kernel, rate_ratio
from ecgnoise.errors import EcgNoiseError
from ecgnoise.models.layers import in_float32
from ecgnoise.transforms.base import Band
from ecgnoise.transforms.crops import Crops

_CUTOFF = 0.85
_ZERO_CROSSINGS = 12


class CroppedBody(nn.Module):
    """Records × leads × samples → the mean of the features of crops that cover each record."""

    def __init__(self, body: nn.Module, crops: Crops, fs: float) -> None:
        super().__init__()
        # Its weights then have the same names as an uncropped body's.
        self.add_module("0", WaveformFrontEnd(fs, crops.fs, crops.band))
        self.add_module("1", body)
        self.samples, self.resampled = round(crops.window_s * fs), round(crops.window_s * crops.fs)
        self.stride, self.pooling = max(round(self.samples * (1 - crops.overlap)), 1), crops.pooling

    def forward(self, signals: Tensor) -> Tensor:
        return self.by_crop(signals).mean(1)

    def by_crop(self, signals: Tensor) -> Tensor:
        """Return records × crops × features. The last crop ends with the record; a short one is repeated."""
        front_end, body = self.children()
        length: Any = signals.shape[-1]
        last = torch.sym_max(length - self.samples, 0)
        count = (last + self.stride - 1) // self.stride + 1
        starts = (torch.arange(count, device=signals.device) * self.stride).clamp_max(last)
        places = (starts[:, None] + torch.arange(self.samples, device=signals.device)) % starts.new_full(
            (1,), length
        )
        # Cut before the filters, as in training, so that a crop has the same edges in a test.
        crops = front_end(signals[..., places].transpose(1, 2).flatten(0, 1))
        # Resampling rounds the length, and a pretrained network may take exactly one.
        crops = functional.pad(crops, (0, self.resampled - crops.shape[-1]), mode="replicate")
        return body(crops).unflatten(0, (signals.shape[0], count))

    def check_freezable(self) -> None:
        if self.pooling == "max":
            raise EcgNoiseError(
                "A frozen network keeps one row of features for a record, so cannot take the maximum over "
                "its crops; set transform.pooling=mean."
            )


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
        with in_float32(signals.device):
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
