"""The models that `ecgnoise audit` can name."""

import pkgutil
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ecgnoise.auditing.checks import Predict
from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.models.card import ModelCard, find_model
from ecgnoise.models.exporting import OnnxModel


@dataclass(frozen=True)
class Subject:
    name: str
    predict: Predict
    card: ModelCard | None = None
    """For ecgnoise's own models."""
    samples: int | None = None
    leads: int | None = None
    """Where the model fixes them."""


def open_subject(name: str, trusted: Sequence[str] = ()) -> Subject:
    """Open an ONNX file, a model's folder or `module:function`."""
    path = Path(name).expanduser()
    if path.suffix.lower() == ".onnx":
        graph = OnnxModel(path)
        return Subject(path.name, graph, graph.card, graph.samples, graph.leads)
    if not path.exists() and re.fullmatch(r"[\w.]+:[\w.]+", name):
        return Subject(name, _import(name))
    if not path.is_dir() and path.suffix != ".json":
        raise EcgNoiseError(
            f"{name} is no model that can be audited; "
            "give an .onnx file, a model's folder or module:function."
        )
    from ecgnoise.models.predicting import predict_signals
    from ecgnoise.models.trained import TrainedModel

    model = TrainedModel(find_model(path), trusted=trusted)
    title = model.card.model.get("architecture") or model.card.model["_target_"].rpartition(".")[2]
    return Subject(title, partial(predict_signals, model), model.card)


def _import(name: str) -> Predict:
    sys.path.insert(0, str(Path.cwd()))
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise EcgNoiseError(
            f"Cannot import {name} ({explain(error)}); "
            "name a function in a module that is installed or in this folder."
        ) from error
