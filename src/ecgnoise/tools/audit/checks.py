"""Making sure that a stranger's function, labels and outputs are what the scores take them for."""

import pkgutil
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgnoise.errors import EcgNoiseError, explain

Predict: TypeAlias = Callable[[NDArray[np.float32]], Any]

FUNCTION_NAME = re.compile(r"[\w.]+:[\w.]+")
# Wide enough for a softmax in half precision.
_SUM_TOLERANCE = 0.02


def import_function(name: str) -> Callable[..., Any]:
    sys.path.insert(0, str(Path.cwd()))
    try:
        function = pkgutil.resolve_name(name)
    except Exception as error:
        raise EcgNoiseError(
            f"Cannot import {name} ({explain(error)}); "
            "name a function in a module that is installed or in this folder."
        ) from error
    if not callable(function):
        raise EcgNoiseError(f"{name} is a {type(function).__name__}; name a function.")
    return function


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__).strip("<>")


def call(predict: Predict, batch: NDArray[np.float32]) -> NDArray[np.float64]:
    """Return the model's output as records × columns of finite numbers."""
    try:
        output = predict(batch)
    except EcgNoiseError:
        raise
    except Exception as error:
        raise EcgNoiseError(
            f"The model failed on a batch of shape {batch.shape}, records × leads × samples "
            f"({explain(error)}); "
            "check the rate, length and leads that it expects."
        ) from error
    if hasattr(output, "detach"):
        output = output.detach().cpu().double()
    try:
        array = np.asarray(output.numpy() if hasattr(output, "numpy") else output, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise EcgNoiseError(
            f"The model returned a {type(output).__name__} that is no array of numbers; "
            "return probabilities as records × classes."
        ) from error
    if array.ndim != 2 or len(array) != len(batch):
        raise EcgNoiseError(
            f"The model returned shape {array.shape} for {len(batch)} records; return probabilities as "
            "records × classes, with a column for each class even when there are two."
        )
    if not np.isfinite(array).all():
        raise EcgNoiseError(
            "The model returned NaN or infinity; make it give a probability for every record."
        )
    return array


def check_probabilities(output: NDArray[np.float64], classes: Sequence[str], multilabel: bool) -> None:
    if output.shape[1] != len(classes):
        raise EcgNoiseError(
            f"The model returned shape {output.shape}, but the classes are {list(classes)}; "
            "give the classes of its columns, in order."
        )
    if output.min() < -1e-6 or output.max() > 1 + 1e-6:
        raise EcgNoiseError(
            f"The model returned values from {output.min():.3g} to {output.max():.3g}, which look like "
            "logits; "
            f"apply a {'sigmoid' if multilabel else 'softmax'} to return probabilities."
        )
    sums = output.sum(axis=1)
    if not multilabel and np.abs(sums - 1).max() > _SUM_TOLERANCE:
        raise EcgNoiseError(
            f"A row of the model's output sums to {sums[np.abs(sums - 1).argmax()]:.3g}, not 1, as logits or "
            "separate scores would; apply a softmax, or give multi-label labels as records × classes."
        )
