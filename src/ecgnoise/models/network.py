"""A whole classifier: front end, body and a linear head."""

import copy
from contextlib import AbstractContextManager, suppress

import numpy as np
import torch
from scipy.signal import firwin
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.dsp.resampling import band_pass_kernel, rate_ratio
from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.specs import Spec, build
from ecgnoise.transforms.base import Band, Transform
from ecgnoise.transforms.waveform import Waveform

_HALF_TYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}
_CUTOFF = 0.85
_ZERO_CROSSINGS = 12


class Head(nn.Module):
    """Standardises features and weighs them. It starts at zero, so favours no class."""

    centre: Tensor
    scale: Tensor

    def __init__(self, features: int, classes: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("scale", torch.ones(features))
        self.linear = nn.Linear(features, classes)
        nn.init.zeros_(self.linear.weight)
        nn.init.zeros_(self.linear.bias)

    def standardise(self, features: Tensor) -> Tensor:
        """Fit the scaling to the training features, and return them scaled.

        A feature that hardly varies in training may come alive under noise, so the scale has a floor.
        """
        spread = features.double().std(dim=0)
        self.centre.copy_(features.double().mean(dim=0))
        self.scale.copy_((spread + 0.5 * spread.mean()).clamp_min(1e-30))
        return (features - self.centre) / self.scale

    def forward(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            return self.linear((features.to(self.centre.dtype) - self.centre) / self.scale)


class Network(nn.Module):
    """Model inputs → logits. A frozen body keeps its batch-norm statistics and has no dropout."""

    def __init__(self, body: nn.Module, head: Head, *, frozen: bool = False, steps: int = 1) -> None:
        """With several `steps` to an input, each gets a row of logits."""
        super().__init__()
        self.steps = steps
        self.body = body.requires_grad_(False) if frozen else body
        self.head = head
        self.frozen = frozen
        self.train()

    def train(self, mode: bool = True) -> "Network":
        super().train(mode)
        if self.frozen:
            self.body.eval()
        return self

    def forward(self, inputs: Tensor) -> Tensor:
        logits = self.head(self.body(inputs))
        return logits if self.steps == 1 else logits.reshape(len(inputs) * self.steps, -1)


def build_body(model: Spec, transform: Transform, fs: float, leads: int, weights: str | None) -> nn.Module:
    """Return the module from model inputs to features. `weights` of None or 'random' loads nothing."""
    waveform = transform if isinstance(transform, Waveform) else None
    shape = {"samples": transform.samples} if hasattr(transform, "samples") else {}
    body = build(model, "model", leads=leads, fs=getattr(transform, "fs", fs), **shape)
    if weights not in (None, "random"):
        if not hasattr(body, "load_weights"):
            raise EcgNoiseError(
                f"{type(body).__name__} cannot take model.weights; give it a load_weights method."
            )
        body.load_weights(weights)
    if waveform:
        return nn.Sequential(WaveformFrontEnd(fs, waveform.fs, waveform.band), body)
    return body.to(memory_format=torch.channels_last)


def count_features(body: nn.Module, example: Tensor) -> int:
    training = body.training
    try:
        with torch.no_grad():
            features = body.eval()(example[None])
    except RuntimeError as error:
        raise EcgNoiseError(
            f"The model cannot take an input of shape {tuple(example.shape)} ({explain(error)}); "
            "check model.input_size and the transform."
        ) from error
    body.train(training)
    if features.ndim != 2:
        raise EcgNoiseError(f"The model returns shape {tuple(features.shape)}; return records × features.")
    return features.shape[1]


def for_inference(body: nn.Module) -> nn.Module:
    """Return a faster copy of a frozen body, with batch norms folded into their convolutions."""
    from torch.fx.experimental.optimization import fuse

    body = copy.deepcopy(body).eval().requires_grad_(False)
    inner = getattr(body, "network", None)
    if inner is not None:
        # A network that cannot be traced computes the same without folding, only more slowly.
        with suppress(Exception):
            body.network = fuse(inner, inplace=True).to(memory_format=torch.channels_last)
    return body.requires_grad_(False)


def has_precision(device: torch.device, precision: str) -> bool:
    """Return whether a device has instructions for a precision. An emulated one is far slower."""
    if precision not in _HALF_TYPES:
        return True
    if device.type == "cuda":
        return torch.cuda.get_device_capability(str(device))[0] >= (8 if precision == "bf16-mixed" else 7)
    return (device.type, precision) == ("cpu", "bf16-mixed") and (
        torch.cpu._is_avx512_bf16_supported() or torch.cpu._is_amx_tile_supported()
    )


def autocast(device: torch.device, precision: str) -> AbstractContextManager[object]:
    return torch.autocast(device.type, _HALF_TYPES.get(precision), enabled=precision in _HALF_TYPES)


def to_probabilities(logits: Tensor, multilabel: bool) -> Tensor:
    return logits.sigmoid() if multilabel else logits.softmax(dim=-1)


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
