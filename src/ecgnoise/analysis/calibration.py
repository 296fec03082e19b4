"""Whether a model is right as often as it claims."""

import numpy as np

from ecgnoise.analysis.metrics import Floats
from ecgnoise.analysis.predictions import Predictions


def confidence_and_correctness(predictions: Predictions) -> tuple[Floats, Floats]:
    """Return records × answers twice: the probability given to each answer, and 1 where it is right.

    A record has one answer, its likeliest class; when multi-label, a yes or a no for every class.
    """
    probabilities, right = predictions.probabilities, predictions.truth == predictions.decisions
    if predictions.multilabel:
        return np.maximum(probabilities, 1 - probabilities), right.astype(float)
    return probabilities.max(axis=1, keepdims=True), right.all(axis=1, keepdims=True).astype(float)


def calibration_error(predictions: Predictions, bins: int = 10) -> float:
    """Return the expected calibration error (ECE) over equally wide bins of confidence."""
    confidence, correct = (values.ravel() for values in confidence_and_correctness(predictions))
    bin_of = np.clip((confidence * bins).astype(int), 0, bins - 1)
    return float(np.abs(np.bincount(bin_of, weights=confidence - correct)).sum() / len(confidence))
