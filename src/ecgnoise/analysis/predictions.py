"""A model's answers for some records: all that metrics and statistics need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

DEFAULT_THRESHOLD = 0.5


@dataclass(frozen=True, eq=False)
class Predictions:
    classes: tuple[str, ...]
    ids: tuple[str, ...]
    patients: tuple[str, ...]
    """The unit of resampling; the record's id where the data names no patients."""
    truth: NDArray[np.bool_]
    """Records × classes."""
    probabilities: NDArray[np.float64]
    """Records × classes."""
    snr_db: NDArray[np.float64]
    """The SNR achieved in each record; NaN where there is none, as for clean signals."""
    multilabel: bool = False
    thresholds: NDArray[np.float64] | None = None
    """Records × classes, as each fold's model has its own; None for 0.5. Used only when multi-label."""

    @property
    def decisions(self) -> NDArray[np.bool_]:
        """Records × classes: the likeliest class, or when multi-label each that reaches its threshold."""
        if self.multilabel:
            return self.probabilities >= _thresholds(self)
        return np.eye(len(self.classes), dtype=bool)[self.probabilities.argmax(axis=1)]


def _thresholds(predictions: Predictions) -> NDArray[np.float64]:
    own = predictions.thresholds
    return np.full(predictions.truth.shape, DEFAULT_THRESHOLD) if own is None else own


def pool(parts: Sequence[Predictions]) -> Predictions:
    """Join the predictions of several folds."""
    tuned = any(part.thresholds is not None for part in parts)
    return Predictions(
        classes=parts[0].classes,
        ids=tuple(id_ for part in parts for id_ in part.ids),
        patients=tuple(patient for part in parts for patient in part.patients),
        truth=np.concatenate([part.truth for part in parts]),
        probabilities=np.concatenate([part.probabilities for part in parts]),
        snr_db=np.concatenate([part.snr_db for part in parts]),
        multilabel=parts[0].multilabel,
        thresholds=np.concatenate([_thresholds(part) for part in parts]) if tuned else None,
    )


def binary_predictions(unusable: np.ndarray, scores: np.ndarray, patients: Sequence[str]) -> Predictions:
    """Return a screener's scores as predictions, whose decisions are those of a cutoff of 0.5."""
    return Predictions(
        ("unacceptable", "acceptable"),
        tuple(map(str, range(len(scores)))),
        tuple(patients),
        np.column_stack([unusable, ~unusable]),
        np.column_stack([scores, 1 - scores]),
        np.full(len(scores), np.nan),
    )


def chosen(predictions: Predictions, rows: NDArray[np.int_]) -> Predictions:
    return replace(
        predictions,
        ids=tuple(predictions.ids[row] for row in rows),
        patients=tuple(predictions.patients[row] for row in rows),
        truth=predictions.truth[rows],
        probabilities=predictions.probabilities[rows],
        snr_db=predictions.snr_db[rows],
        thresholds=None if predictions.thresholds is None else predictions.thresholds[rows],
    )


def on_classes(predictions: Predictions, classes: Sequence[str]) -> Predictions:
    """Return the answers for some classes alone.

    With one label to a record, the records of other classes go, and the model chooses among those left.
    """
    if tuple(classes) == predictions.classes:
        return predictions
    columns = [predictions.classes.index(name) for name in classes]
    part = replace(
        predictions,
        classes=tuple(classes),
        truth=predictions.truth[:, columns],
        probabilities=predictions.probabilities[:, columns],
        thresholds=None if predictions.thresholds is None else predictions.thresholds[:, columns],
    )
    if predictions.multilabel:
        return part
    total = part.probabilities.sum(axis=1, keepdims=True)
    even = np.full(part.truth.shape, 1 / len(classes))
    shares = np.divide(part.probabilities, total, out=even, where=total > 0)
    return chosen(replace(part, probabilities=shares), np.flatnonzero(part.truth.any(axis=1)))
