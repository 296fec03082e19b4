"""Scores of one set of predictions.

A class with no record in the set has no F1, AUROC or AUPRC: they are NaN, and left out of the macro
means. Which classes count thus depends on the labels alone, so it is the same under every condition. A record
wrongly given such a class still counts as a miss for its own.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgnoise.analysis.predictions import Predictions

Floats = NDArray[np.float64]


def score(predictions: Predictions) -> dict[str, float]:
    """Return `f1_macro`, `accuracy`, `auroc` (macro, one against the rest) and `f1_<class>`.

    Where a record can have several labels, it is accurate only if all of them are right.
    """
    truth, decisions = predictions.truth, predictions.decisions
    f1 = f1_from_counts((truth & decisions).sum(axis=0), truth.sum(axis=0), decisions.sum(axis=0))
    areas = [_auroc(*column) for column in zip(truth.T, predictions.probabilities.T, strict=True)]
    return {
        "f1_macro": float(mean_of_defined(f1)),
        "accuracy": float(ratio((truth == decisions).all(axis=1).sum(), len(truth))),
        "auroc": float(mean_of_defined(np.array(areas))),
        **{f1_name(name): float(value) for name, value in zip(predictions.classes, f1, strict=True)},
    }


def area_scores(predictions: Predictions) -> dict[str, float]:
    """Return `auprc` (macro average precision), `auroc_<class>` and `auprc_<class>`."""
    columns = list(zip(predictions.truth.T, predictions.probabilities.T, strict=True))
    areas = {
        "auroc": [_auroc(*column) for column in columns],
        "auprc": [_average_precision(*column) for column in columns],
    }
    by_class = {
        f"{area}_{name}": value
        for area, values in areas.items()
        for name, value in zip(predictions.classes, values, strict=True)
    }
    return {"auprc": float(mean_of_defined(np.array(areas["auprc"]))), **by_class}


def class_rates(predictions: Predictions) -> dict[str, float]:
    """Return `sensitivity_<class>` and `specificity_<class>`, each class against all the others."""
    truth, decisions = predictions.truth, predictions.decisions
    counts = (truth & decisions).sum(axis=0), truth.sum(axis=0), decisions.sum(axis=0), len(truth)
    return {name: float(rate) for name, rate in rates_from_counts(predictions.classes, *counts).items()}


def rates_from_counts(
    classes: Sequence[str],
    hits: np.ndarray,
    actual: np.ndarray,
    predicted: np.ndarray,
    records: np.ndarray | int,
) -> dict[str, Floats]:
    """The counts have a last axis for the classes."""
    rates = {
        "sensitivity": ratio(hits, actual),
        "specificity": ratio(records - actual - predicted + hits, records - actual),
    }
    return {f"{rate}_{name}": rates[rate][..., i] for rate in rates for i, name in enumerate(classes)}


def chance_f1(predictions: Predictions) -> float:
    """Return the best macro F1 that can be expected of answers which ignore the records."""
    shares = predictions.truth.mean(axis=0)
    shares = shares[shares > 0]
    # With one label, by guessing each class as often as it occurs; with several, by always giving all.
    return float(np.mean(2 * shares / (1 + shares) if predictions.multilabel else shares))


def f1_name(class_name: str) -> str:
    """Return the name of a class's F1; that of a class called 'macro' is `f1_macro_`."""
    return f"f1_{class_name}_" if re.fullmatch("macro_*", class_name) else f"f1_{class_name}"


def f1_from_counts(hits: np.ndarray, actual: np.ndarray, predicted: np.ndarray) -> Floats:
    """Return F1 element by element; NaN for a class with no record."""
    return ratio(2 * hits, np.where(actual > 0, actual + predicted, 0))


def mean_of_defined(values: np.ndarray) -> Floats:
    """Return the mean over the last axis without the NaNs; NaN where there is nothing else."""
    return ratio(np.nansum(values, axis=-1), (~np.isnan(values)).sum(axis=-1))


def ratio(numerator: np.ndarray | float, denominator: np.ndarray | float) -> Floats:
    """Divide, giving NaN and no warning where the denominator is zero."""
    return np.asarray(numerator, dtype=np.float64) / np.where(denominator == 0, np.nan, denominator)


def share_below(values: Floats, others: Floats) -> Floats:
    """Return the share of `others` that each value outranks, a tie counting half."""
    ranked = np.sort(others)
    below = np.searchsorted(ranked, values, side="left")
    below_or_tied = np.searchsorted(ranked, values, side="right")
    return ratio((below + below_or_tied) / 2, len(others))


def _auroc(positive: NDArray[np.bool_], probabilities: Floats) -> float:
    """Return the chance that a positive outranks a negative."""
    shares = share_below(probabilities[positive], probabilities[~positive])
    return float(ratio(shares.sum(), len(shares)))


def _average_precision(positive: NDArray[np.bool_], probabilities: Floats) -> float:
    """Return the mean, over the positives, of the precision at the threshold that just takes each in."""
    own = probabilities[positive]
    found, given = (len(side) - np.searchsorted(np.sort(side), own) for side in (own, probabilities))
    return float(ratio((found / given).sum(), len(own)))
