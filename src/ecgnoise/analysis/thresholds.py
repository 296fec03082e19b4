"""The probability from which each class is given, where a record can have several labels."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ecgnoise.analysis.metrics import Floats, f1_from_counts
from ecgnoise.analysis.predictions import DEFAULT_THRESHOLD, Predictions


def choose_thresholds(validation: Predictions) -> Floats:
    """Return each class's threshold with the highest F1 on the validation records.

    It lies midway between two records' probabilities; of equally good ones, it is the nearest to 0.5. A class
    that no validation record has, or that all have, keeps 0.5.
    """
    columns = zip(validation.truth.T, validation.probabilities.T, strict=True)
    return np.array([_best_threshold(*column) for column in columns])


def with_thresholds(predictions: Predictions, thresholds: Floats) -> Predictions:
    """Return predictions whose decisions follow one threshold for each class."""
    return replace(predictions, thresholds=np.broadcast_to(thresholds, predictions.truth.shape))


def _best_threshold(positive: NDArray[np.bool_], probabilities: Floats) -> float:
    if positive.all() or not positive.any():
        return DEFAULT_THRESHOLD
    edges = np.r_[0, np.unique(probabilities)]
    candidates = (edges[1:] + edges[:-1]) / 2
    hits, given = (
        len(side) - np.searchsorted(np.sort(side), candidates)
        for side in (probabilities[positive], probabilities)
    )
    f1 = f1_from_counts(hits, positive.sum(), given)
    best = candidates[f1 == f1.max()]
    return float(best[np.abs(best - DEFAULT_THRESHOLD).argmin()])
