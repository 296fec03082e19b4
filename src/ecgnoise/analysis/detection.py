"""Rates at a cutoff, ROC curves, and tests on counts. The second class, the unacceptable, is positive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ecgnoise.analysis.bootstrap import Estimate, share_of_records, share_of_units
from ecgnoise.analysis.metrics import Floats, ratio
from ecgnoise.analysis.predictions import Predictions

_LEAST_EXPECTED = 5


def flagged(predictions: Predictions, cutoff: float = 0.5) -> NDArray[np.bool_]:
    return predictions.probabilities[:, 1] > cutoff


@dataclass(frozen=True)
class Counts:
    caught: int
    missed: int
    false_alarms: int
    kept: int

    @classmethod
    def of(cls, predictions: Predictions, cutoff: float = 0.5) -> "Counts":
        noisy, flag = predictions.truth[:, 1], flagged(predictions, cutoff)
        return cls(
            *(int(cell.sum()) for cell in (noisy & flag, noisy & ~flag, ~noisy & flag, ~noisy & ~flag))
        )

    def rates(self) -> dict[str, float]:
        return {
            "sensitivity": float(ratio(self.caught, self.caught + self.missed)),
            "specificity": float(ratio(self.kept, self.kept + self.false_alarms)),
            "ppv": float(ratio(self.caught, self.caught + self.false_alarms)),
            "npv": float(ratio(self.kept, self.kept + self.missed)),
        }


def rate_estimates(predictions: Predictions, cutoff: float = 0.5) -> dict[str, Estimate]:
    """Return `Counts.rates`, `f1` and `accuracy`, with intervals from resampling patients."""
    noisy, flag = predictions.truth[:, 1], flagged(predictions, cutoff)
    parts = {
        "sensitivity": (noisy & flag, noisy),
        "specificity": (~noisy & ~flag, ~noisy),
        "ppv": (noisy & flag, flag),
        "npv": (~noisy & ~flag, ~flag),
        "f1": (2 * (noisy & flag), noisy.astype(int) + flag),
        "accuracy": (noisy == flag, np.ones(len(flag))),
    }
    return {name: share_of_records(predictions, *pair) for name, pair in parts.items()}


def roc(predictions: Predictions) -> tuple[Floats, Floats, Floats]:
    """Return the false-alarm rate and sensitivity at each cutoff between two scores, and those cutoffs."""
    noisy, scores = predictions.truth[:, 1], predictions.probabilities[:, 1]
    values = np.unique(scores)
    cutoffs = np.concatenate([[1.0], (values[1:] + values[:-1])[::-1] / 2, [-np.inf]])
    above = (
        ratio(side.sum() - np.searchsorted(np.sort(scores[side]), cutoffs, side="right"), side.sum())
        for side in (~noisy, noisy)
    )
    return next(above), next(above), cutoffs


def youden_cutoff(predictions: Predictions) -> float:
    """Return the cutoff with the highest sum of sensitivity and specificity; 0.5 if none beats chance."""
    false_alarms, sensitivity, cutoffs = roc(predictions)
    gain = np.nan_to_num(sensitivity - false_alarms)
    return float(cutoffs[gain.argmax()]) if gain.max() > 0 else 0.5


def log_loss(predictions: Predictions) -> float:
    # Stored probabilities have nine decimals.
    return float(-np.log(np.maximum(predictions.probabilities[predictions.truth], 1e-9)).mean())


def mcnemar(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> tuple[int, int, float]:
    """Return how often only the first is right, how often only the second, and the exact two-sided p."""
    only_first, only_second = int((first & ~second).sum()), int((~first & second).sum())
    if only_first == only_second:
        return only_first, only_second, 1.0
    tail = special.bdtr(min(only_first, only_second), only_first + only_second, 0.5)
    return only_first, only_second, float(min(2 * tail, 1))


def against_the_rest(flag: NDArray[np.bool_], inside: NDArray[np.bool_]) -> tuple[str, float]:
    """Test whether a group is flagged at another rate: by χ², or by Fisher's test where counts are small."""
    from scipy import stats

    table = np.array([[(flag & side).sum(), (~flag & side).sum()] for side in (inside, ~inside)])
    if stats.contingency.expected_freq(table).min() < _LEAST_EXPECTED:
        return "Fisher", float(stats.fisher_exact(table).pvalue)
    return "χ²", float(stats.chi2_contingency(table, correction=False).pvalue)


def unpaired_difference(first: Estimate, second: Estimate) -> Estimate:
    """Return a difference between scores on different records. Reversing one's resamples unpairs them."""
    return replace(
        first,
        value=first.value - second.value,
        replicates=first.replicates - second.replicates[::-1],
        patients=min(first.patients, second.patients),
        by_patient=None,
    )


def excess_share(patients: Sequence[str], flag: NDArray[np.bool_], inside: NDArray[np.bool_]) -> Estimate:
    """Return the share of a group's records that are flagged, less that of the other records.

    Its p-value is never below that of Fisher's exact test, which decides where few records are flagged.
    """
    from scipy import stats

    own, others = (share_of_units(patients, flag & side, side) for side in (inside, ~inside))
    table = [[(flag & side).sum(), (~flag & side).sum()] for side in (inside, ~inside)]
    # A comparison is no surer than its smaller side: two flagged records of two prove little.
    fewest = min(len(set(np.asarray(patients)[side])) for side in (inside, ~inside))
    exact = float(stats.fisher_exact(table).pvalue)
    return replace(own - others, patients=fewest, by_patient=None, least_p=exact)
