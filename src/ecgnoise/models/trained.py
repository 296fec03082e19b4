"""A trained model as a self-contained folder: a card in JSON, and tensors in safetensors files."""

import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import save
from torch import Tensor, nn

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path, write_bytes, write_json
from ecgnoise.inference.card import BODY, CARD, HEAD, ModelCard, read_card
from ecgnoise.inference.denoiser import denoiser_of
from ecgnoise.io.record import Signal
from ecgnoise.models.network import (
    Head,
    Network,
    autocast,
    build_body,
    for_inference,
    has_precision,
    to_probabilities,
)
from ecgnoise.models.weights import read_weights
from ecgnoise.specs import build
from ecgnoise.transforms.base import ModelInput, Transform
from ecgnoise.transforms.waveform import Windows
from ecgnoise.versions import is_trusted

_SAMPLES_A_BATCH = 50_000


def save_tensors(path: Path, module: nn.Module) -> None:
    # Not save_file, which reports a full disk as an error of its own.
    write_bytes(
        path, save({name: tensor.cpu().contiguous().clone() for name, tensor in module.state_dict().items()})
    )


def save_model(folder: Path, card: ModelCard, head: Head, body: nn.Module | Path) -> None:
    """The card comes last, so a folder with a card is whole. A body given as a file is hard-linked."""
    save_tensors(folder / HEAD, head)
    if isinstance(body, Path):
        with atomic_path(folder / BODY) as partial:
            try:
                os.link(body, partial)
            except OSError:
                shutil.copyfile(body, partial)
    else:
        save_tensors(folder / BODY, body)
    write_json(folder / CARD, card.stored())


def load_head(folder: Path) -> Head:
    state = read_weights(folder / HEAD)
    if "linear.weight" not in state:
        raise EcgNoiseError(f"{folder / HEAD} holds no head; copy the model's folder whole.")
    classes, features = state["linear.weight"].shape
    head = Head(features, classes)
    load_state(head, state, folder / HEAD)
    return head


def load_state(module: nn.Module, state: Mapping[str, Tensor], path: Path) -> None:
    try:
        module.load_state_dict(state)
    except RuntimeError as error:
        raise EcgNoiseError(f"{path} does not fit its model; copy the model's folder whole.") from error


class TrainedModel:
    """A model folder, ready to predict. `trusted` names the users' own classes that it may import."""

    def __init__(self, folder: Path, device: torch.device | str = "cpu", trusted: Sequence[str] = ()) -> None:
        self.card = card = read_card(folder)
        self._opened_as = folder, device, trusted
        for target in (*targets_in(card.transform), *targets_in(card.model), *targets_in(card.denoise or {})):
            if not is_trusted(target) and target not in trusted:
                raise EcgNoiseError(
                    f"The model in {folder} wants to run '{target}', which is not part of ecgnoise; "
                    f"if you trust that code, add --trust {target}."
                )
        self.transform: Transform = build(card.transform, "transform")
        self._denoise = denoiser_of(card.denoise) if card.denoise else None
        body = build_body(card.model, self.transform, card.fs, card.leads, weights=None)
        load_state(body, read_weights(folder / BODY), folder / BODY)
        self.device = torch.device(device)
        self.precision = (
            card.precision if card.frozen and has_precision(self.device, card.precision) else "float32"
        )
        body = for_inference(body) if card.frozen else body
        steps = self.transform.steps if isinstance(self.transform, Windows) else 1
        network = Network(body, load_head(folder), frozen=card.frozen, steps=steps)
        self.network = network.eval().requires_grad_(False).to(self.device)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process opens the folder again, as a traced network cannot be pickled."""
        return TrainedModel, self._opened_as

    def input_of(self, signal: Signal) -> ModelInput:
        """Return what the network takes for leads × samples at the model's rate."""
        fs = self.card.fs
        return self.transform(self._denoise(signal, fs) if self._denoise else signal, fs)

    def probabilities(self, inputs: ModelInput) -> NDArray[np.float64]:
        """Return records × classes for a batch of transformed signals.

        A window network's answer for a record is the mean over its seconds.
        """
        if not isinstance(self.transform, Windows):
            return self._answers(inputs)
        noise = np.array([self.noise_by_second(signal).mean() for signal in inputs])
        return np.column_stack([1 - noise, noise])

    def noise_by_second(self, signal: ModelInput) -> NDArray[np.float64]:
        assert isinstance(self.transform, Windows)
        return slide_windows(lambda windows: self._answers(windows)[:, 1], signal, self.transform)

    def _answers(self, inputs: ModelInput) -> NDArray[np.float64]:
        with torch.no_grad(), autocast(self.device, self.precision):
            logits = self.network(torch.from_numpy(inputs).to(self.device))
        return to_probabilities(logits.cpu().double(), self.card.multilabel).numpy()


def targets_in(spec: Any) -> Iterator[str]:
    """Yield every name that building a spec would import, however deep in its sections and lists."""
    if isinstance(spec, Mapping):
        for key, value in spec.items():
            yield from [str(value)] if key == "_target_" else targets_in(value)
    elif isinstance(spec, list | tuple):
        for item in spec:
            yield from targets_in(item)


def slide_windows(
    noise_in: Callable[[ModelInput], NDArray[np.float64]], signal: ModelInput, windows: Windows
) -> NDArray[np.float64]:
    """Return the probability of noise in each whole second.

    `noise_in` gives it for each step of each window in a batch, window by window.
    """
    length = signal.shape[-1]
    starts = windows.starts(length, round(windows.stride_s * windows.fs))
    sums, counts = np.zeros((2, max(length, windows.samples)))
    size = max(_SAMPLES_A_BATCH // windows.samples, 1)
    for first in range(0, len(starts), size):
        batch = starts[first : first + size]
        answers = noise_in(np.stack([windows.cut(signal, start) for start in batch])).reshape(len(batch), -1)
        for start, steps in zip(batch, answers, strict=True):
            sums[start : start + windows.samples] += steps.repeat(windows.samples // windows.steps)
            counts[start : start + windows.samples] += 1
    return (sums / counts)[: length - length % windows.fs].reshape(-1, windows.fs).mean(axis=1)
