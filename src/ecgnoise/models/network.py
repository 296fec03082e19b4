"""A whole classifier: front end, body and a linear head."""

import copy
from contextlib import AbstractContextManager, suppress

import torch
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.models.frontend import WaveformFrontEnd
from ecgnoise.specs import Spec, build
from ecgnoise.transforms.base import Transform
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


def autocast(device: torch.device, precision: str) -> AbstractContextManager[object]:
    return torch.autocast(device.type, _HALF_TYPES.get(precision), enabled=precision in _HALF_TYPES)


def to_probabilities(logits: Tensor, multilabel: bool) -> Tensor:
    return logits.sigmoid() if multilabel else logits.softmax(dim=-1)
