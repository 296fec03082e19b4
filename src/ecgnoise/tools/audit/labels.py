"""The true classes of an audit's records, as a user gives them, set against the model's columns."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, unknown

Labels: TypeAlias = tuple[tuple[str, ...], NDArray[np.bool_]]
"""The class names, and records × classes."""


def read_labels(
    labels: ArrayLike, classes: Sequence[Any] | None, columns: int, multilabel: bool = False
) -> Labels:
    """`columns` is how many the model gives. If it is `multilabel`, a `;` separates a record's labels."""
    given = np.asarray(labels)
    names = None if classes is None else tuple(map(str, classes))
    if names and len(set(names)) < len(names):
        raise EcgNoiseError(f"The classes {list(names)} repeat a name; name each column once.")
    if given.ndim == 2 and given.shape[1] > 1:
        if not np.isin(given, (0, 1)).all() or (names and len(names) != given.shape[1]):
            raise EcgNoiseError("Labels given as a table must hold 0 or 1, in one column for each class.")
        return names or tuple(map(str, range(given.shape[1]))), given.astype(bool)
    given = given.reshape(-1)
    numbers = given.dtype.kind in "biuf"
    if numbers and not (np.isfinite(given).all() and (given == np.round(given.astype(float))).all()):
        raise EcgNoiseError("Some labels are missing or fractional; give each record a class.")
    texts = [str(int(label)) if numbers else str(label) for label in given]
    if numbers and not (names and set(texts) <= set(names)):
        names = names or tuple(map(str, range(columns)))
        if not 0 <= given.min() <= given.max() < len(names):
            raise EcgNoiseError(
                f"The labels run from {given.min()} to {given.max()}, but the model's output has shape "
                f"(records, {columns}); count labels from 0, and return a column for each class."
            )
        texts = [names[int(label)] for label in given]
    several = [_parts(text) if multilabel and text not in (names or ()) else {text} for text in texts]
    present = set().union(*several)
    if names is None:
        names = tuple(sorted(present))
        message = f"The model's columns are taken to be {list(names)}; give `classes` if they are not."
        warnings.warn(message, EcgNoiseWarning, stacklevel=4)
    if stray := sorted(present - set(names)):
        raise unknown("class", stray[0], names)
    return names, np.array([[name in own for name in names] for own in several])


def labels_for_model(
    labels: ArrayLike, classes: Sequence[Any] | None, own: Sequence[str], multilabel: bool
) -> Labels:
    """Return the labels in the columns of a model whose classes are `own`.

    `classes` may hold some or all of those in any order, or give each column another name.
    """
    folded = [name.casefold() for name in own]
    titles = [str(title) for title in getattr(labels, "columns", ())]
    if classes is None and len(titles) > 1 and {title.casefold() for title in titles} <= set(folded):
        classes = titles
    given = own if classes is None else classes
    names, truth = read_labels(labels, given, len(given), multilabel)
    columns = {
        index: own.index(name) if name in own else folded.index(name.casefold())
        for index, name in enumerate(names)
        if name.casefold() in folded
    }
    if len(names) == len(own) and all(index == column for index, column in columns.items()):
        return names, truth
    if len(set(columns.values())) < len(names):
        raise EcgNoiseError(
            f"The classes {list(names)} are not the model's, which are {list(own)}; leave `classes` out, and "
            "label the records with the model's names."
        )
    in_order = np.zeros((len(truth), len(own)), dtype=bool)
    in_order[:, list(columns.values())] = truth
    spelt = {column: names[index] for index, column in columns.items()}
    return tuple(spelt.get(column, name) for column, name in enumerate(own)), in_order


def _parts(labels: str) -> set[str]:
    return {part.strip() for part in labels.split(";")} - {""}
