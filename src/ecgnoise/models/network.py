"""A whole classifier: front end, body and a linear head."""

import copy
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.models.front_end import CroppedBody, WaveformFrontEnd
from ecgnoise.models.layers import in_float32
from ecgnoise.models.pretrained import Pretrained
from ecgnoise.models.weights import load_from_checkpoint
from ecgnoise.specs import Spec, build
from ecgnoise.transforms.base import Transform
from ecgnoise.transforms.crops import Crops
from ecgnoise.transforms.waveform import Waveform

_HALF_TYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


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
        with in_float32(features.device):
            return self.linear((features.to(self.centre.dtype) - self.centre) / self.scale)


class Network(nn.Module):
    """Model inputs → logits. A frozen body keeps its batch-norm statistics and has no dropout."""

    def __init__(self, body: nn.Module, head: Head, *, frozen: bool = False, steps: int = 1) -> None:
        """With several `steps` to an input, each gets a row of logits."""
        super().__init__()
        if frozen and isinstance(body, CroppedBody):
            body.check_freezable()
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
        # The head is linear, so the mean of the crops' features gives the mean of their logits.
        if isinstance(self.body, CroppedBody) and self.body.pooling != "mean" and not self.frozen:
            return self.head(self.body.by_crop(inputs)).amax(1)
        logits = self.head(self.body(inputs))
        return logits if self.steps == 1 else logits.reshape(len(inputs) * self.steps, -1)


def build_body(
    model: Spec, transform: Transform, fs: float, leads: Sequence[str] | int, weights: str | None
) -> nn.Module:
    """Return the module from model inputs to features. `weights` of None or 'random' loads nothing.

    `leads` are the records' leads by name, or just their number.
    """
    offered = {"leads": leads} if isinstance(leads, int) else {"leads": len(leads), "record_leads": [*leads]}
    shape = {"samples": transform.samples} if hasattr(transform, "samples") else {}
    make = partial(build, model, "model", fs=getattr(transform, "fs", fs), **offered, **shape)
    body = make()
    if weights is not None and weights != "random":
        _load(body, weights, make)
    if isinstance(transform, Crops):
        return CroppedBody(body, transform, fs)
    if isinstance(transform, Waveform):
        return nn.Sequential(WaveformFrontEnd(fs, transform.fs, transform.band), body)
    return body.to(memory_format=torch.channels_last)


def _load(body: Any, weights: str, make: Callable[[], nn.Module]) -> None:
    if hasattr(body, "load_weights") and not (isinstance(body, Pretrained) and weights == "pretrained"):
        body.load_weights(weights)
    elif weights != "pretrained":
        load_from_checkpoint(body, weights)
    # A constructor that loads its own weights gives the same ones twice, and random ones would differ.
    elif not (own := list(body.parameters())) or not all(map(torch.equal, own, make().parameters())):
        raise EcgNoiseError(
            "The network starts with random weights, or with none, so is not pretrained; give "
            "model.weights=FILE, or load them in its constructor or in a method load_weights(weights)."
        )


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

    if isinstance(body, CroppedBody):
        body.check_freezable()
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
