"""What a classifier is, whether it runs in torch or from an ONNX file, and the signals that it takes."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ecgnoise.datasets.corpus import at_rate
from ecgnoise.dsp.cleaning import base_signal
from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.inference.card import CARD_KEY, FORMAT, ModelCard, card_from
from ecgnoise.inference.runtime import Session
from ecgnoise.inference.shipped import model_folder, trained_on
from ecgnoise.inference.store import Card, Kind
from ecgnoise.io.record import Record, Signal

_BATCH = 16
_WAVEFORM = "ecgnoise.transforms.waveform.Waveform"


class Classifier(Protocol):
    card: ModelCard

    def input_of(self, signal: Signal) -> NDArray[np.float32]:
        """Return what the network takes for leads × samples at the model's rate."""

    def probabilities(self, inputs: NDArray[np.float32]) -> NDArray[np.float64]:
        """Return records × classes for a batch of such inputs."""


class OnnxClassifier:
    """A classifier in a file that `ecgnoise export` wrote."""

    def __init__(self, header: dict[str, Any], session: Session) -> None:
        self.card, self.session = card_from(header, Path("this file")), session
        if self.card.transform["_target_"] != _WAVEFORM:
            raise EcgNoiseError("This ONNX file lacks its model's own transform; use the model's folder.")

    @cached_property
    def about(self) -> Card:
        return describe(self.card)

    def input_of(self, signal: Signal) -> NDArray[np.float32]:
        return signal.astype(np.float32)

    def probabilities(self, inputs: NDArray[np.float32]) -> NDArray[np.float64]:
        found = self.session(inputs)[0].astype(np.float64)
        return found if self.card.multilabel else found / found.sum(axis=1, keepdims=True)


CLASSIFIER = Kind(
    "classifier", CARD_KEY, FORMAT, model_folder("rhythm").with_suffix(".onnx"), "export", OnnxClassifier
)


class OnnxModel:
    """Anybody's graph with one input, records × leads × samples. `card` is set if ecgnoise exported it."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise EcgNoiseError(f"There is no file {path}; check the path.")
        try:
            self.session = Session(path, threads=0)
        except Exception as error:  # ONNX Runtime's errors share no base class.
            raise EcgNoiseError(
                f"{path} is no model that ONNX Runtime opens ({explain(error)}); export it again."
            ) from error
        inputs = self.session.inputs
        if len(inputs) != 1 or len(inputs[0].shape) != 3:
            raise EcgNoiseError(
                f"{path} takes {[one.shape for one in inputs]}, not one array of records × leads × samples; "
                "wrap it in a function, and audit that as module:function."
            )
        self.input = inputs[0]
        self.records, self.leads, self.samples = (n if isinstance(n, int) else None for n in self.input.shape)
        stored = self.session.metadata(CARD_KEY)
        self.card = card_from(stored, path) if stored else None

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        types = {"tensor(double)": np.float64, "tensor(float16)": np.float16}
        size, outputs = self.records or len(signals), []
        for start in range(0, len(signals), size):
            part = signals[start : start + size]
            # A graph with a fixed batch size gets its last batch filled up.
            full = np.resize(part, (size, *part.shape[1:])).astype(types.get(self.input.type, np.float32))
            outputs.append(self.session(full)[0][: len(part)])
        return np.concatenate(outputs)


def describe(card: ModelCard) -> Card:
    leads, classes = tuple(card.leads), tuple(card.classes)
    return Card(CLASSIFIER.name, card.fs, leads, card.shortest_s, classes, trained_on(card))


def prepare(card: ModelCard, excerpt: Record, *, clean: bool = False) -> Signal:
    """Return the signal as the model's `raw` test condition had it or, with `clean`, its `clean` one."""
    cleaning = card.cleaning if clean or card.cleans_input else None
    return base_signal(at_rate(excerpt, card.fs), card.fs, cleaning)


def predict_signals(model: Classifier, signals: Sequence[Signal] | np.ndarray) -> NDArray[np.float64]:
    """Return records × classes for signals of one length at the model's rate."""
    batches = [signals[start : start + _BATCH] for start in range(0, len(signals), _BATCH)]
    inputs = (np.stack([model.input_of(signal) for signal in batch]) for batch in batches)
    return np.concatenate([model.probabilities(batch) for batch in inputs])


def occlusion(model: Classifier, signal: Signal, class_index: int) -> NDArray[np.float64]:
    """Return how far a class's probability falls when each second in turn becomes a straight line."""
    edges = np.append(np.arange(0, signal.shape[-1] - 1, model.card.fs).round().astype(int), signal.shape[-1])
    whole = predict_signals(model, [signal])[0, class_index]
    falls = []
    for start, end in pairwise(edges):
        hidden = signal.copy()
        # Ending on local medians keeps a beat at the edge from tilting the line.
        near = round(0.2 * model.card.fs)
        first, last = (np.median(signal[:, max(at - near, 0) : at + near], axis=-1) for at in (start, end))
        hidden[:, start:end] = np.linspace(first, last, end - start, axis=-1)
        falls.append(whole - predict_signals(model, [hidden])[0, class_index])
    return np.array(falls)
