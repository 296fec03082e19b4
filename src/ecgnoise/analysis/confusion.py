"""A model's errors: which classes it mistakes, where noise moves the errors, and whether it notices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgnoise.analysis.metrics import Floats
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.errors import EcgNoiseError

OUTCOMES = ("found", "missed", "false alarm", "rightly not given")


def confusion(predictions: Predictions) -> NDArray[np.int64]:
    """Return counts of true class × given class; when multi-label, of class × `OUTCOMES`."""
    truth, given = predictions.truth, predictions.decisions
    if predictions.multilabel:
        return np.stack([truth & given, truth & ~given, ~truth & given, ~truth & ~given], axis=2).sum(axis=0)
    return truth.T.astype(np.int64) @ given


@dataclass(frozen=True, eq=False)
class ErrorShift:
    """What noise did to the answers for the same records."""

    spoiled: int
    """Records that were right and are now wrong."""
    mended: int
    """Records that were wrong and are now right."""
    lost_from: NDArray[np.int64]
    """For each class, its records that were found and are now missed."""
    moved_to: NDArray[np.int64]
    """For each class, the new errors that wrongly give it."""


def error_shift(before: Predictions, after: Predictions) -> ErrorShift:
    if sorted(before.ids) != sorted(after.ids):
        raise EcgNoiseError("These predictions are for different records: compare them on the same ones.")
    old_order, new_order = np.argsort(before.ids), np.argsort(after.ids)
    truth, old, new = before.truth[old_order], before.decisions[old_order], after.decisions[new_order]
    was_right, is_right = (old == truth).all(axis=1), (new == truth).all(axis=1)
    # With one label a record, a move from one wrong class to another is no new error.
    at_stake = old == truth if before.multilabel else was_right[:, None]
    return ErrorShift(
        spoiled=int((was_right & ~is_right).sum()),
        mended=int((~was_right & is_right).sum()),
        lost_from=(at_stake & truth & ~new).sum(axis=0),
        moved_to=(at_stake & ~truth & new).sum(axis=0),
    )


def confidence_and_correctness(predictions: Predictions) -> tuple[Floats, Floats]:
    """Return records × answers twice: the probability given to each answer, and 1 where it is right.

    A record has one answer, its likeliest class; when multi-label, a yes or a no for every class.
    """
    probabilities, right = predictions.probabilities, predictions.truth == predictions.decisions
    if predictions.multilabel:
        return np.where(predictions.decisions, probabilities, 1 - probabilities), right.astype(float)
    return probabilities.max(axis=1, keepdims=True), right.all(axis=1, keepdims=True).astype(float)


def calibration_error(predictions: Predictions, bins: int = 10) -> float:
    """Return the expected calibration error (ECE) over equally wide bins of confidence."""
    confidence, correct = (values.ravel() for values in confidence_and_correctness(predictions))
    bin_of = np.clip((confidence * bins).astype(int), 0, bins - 1)
    return float(np.abs(np.bincount(bin_of, weights=confidence - correct)).sum() / len(confidence))
