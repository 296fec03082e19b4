"""Intervals by resampling patients.

The resamples depend only on the seed and on which patients there are. Estimates from the same records are
therefore paired resample by resample, and can be subtracted or averaged afterwards.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ecgnoise.analysis.confusion import confidence_and_correctness
from ecgnoise.analysis.estimate import ALPHA, Estimate, average
from ecgnoise.analysis.metrics import (
    Floats,
    f1_from_counts,
    f1_name,
    mean_of_defined,
    rates_from_counts,
    ratio,
    share_below,
)
from ecgnoise.analysis.predictions import Predictions

__all__ = ["ALPHA", "RESAMPLES", "Estimate", "average", "bootstrap", "share_of_records", "share_of_units"]

RESAMPLES = 2000
_NUDGE = 1e-4


def bootstrap(
    predictions: Predictions, *, resamples: int = RESAMPLES, seed: int = 0
) -> Mapping[str, Estimate]:
    """Return every metric of `score`, `area_scores` and `class_rates`, and `overconfidence` and `brier`.

    Each is computed when it is first asked for.
    """
    return _Estimates(predictions, _resampling(predictions.ids, predictions.patients, resamples, seed))


def share_of_records(predictions: Predictions, part: np.ndarray, whole: np.ndarray) -> Estimate:
    """Return the sum of `part` over that of `whole`, each with a value for every record."""
    return _share(_resampling(predictions.ids, predictions.patients, RESAMPLES, 0), part, whole)


def share_of_units(units: Sequence[str], part: np.ndarray, whole: np.ndarray) -> Estimate:
    """Return the sum of `part` over that of `whole`, resampling the units to which their values belong."""
    return _share(_resampling(tuple(units), tuple(units), RESAMPLES, 0), part, whole)


@dataclass(frozen=True, eq=False)
class _Resampling:
    patient: NDArray[np.intp]
    """The number of each record's patient."""
    membership: sparse.csr_array
    """Patients × records."""
    resamples: int
    seed: int
    pairing: int

    @property
    def draws(self) -> NDArray[np.float32]:
        return _multiplicities(self.membership.shape[0], self.resamples, self.seed)

    def of_sums(
        self, terms: Sequence[np.ndarray], formula: Callable[..., Floats], answers: Sequence[np.ndarray]
    ) -> list[Estimate]:
        """Estimate each column of a `formula` of the sums of `terms`: a resample is then one product.

        `terms` and `answers` have a row for each record.
        """
        by_patient = self.membership @ np.column_stack(terms).astype(np.float64)
        total = by_patient.sum(axis=0)
        resampled = (by_patient.astype(np.float32).T @ self.draws).T
        sums = np.vstack([total, resampled, total + _NUDGE * by_patient])
        ends = np.cumsum([term.shape[1] for term in terms])
        values, nudged = np.split(formula(*np.split(sums, ends[:-1], axis=1)), [1 + self.resamples])
        return self.estimates(values, (nudged - values[0]) / _NUDGE, answers)

    def estimates(self, values: Floats, influence: Floats, answers: Sequence[np.ndarray]) -> list[Estimate]:
        """Return one for each column. `values` has a row for the records, and then one for each resample."""
        given = np.column_stack(answers)
        # No small whole numbers make a sum of these weights zero, so different answers do not cancel.
        checksum = self.membership @ (given @ (1 + np.random.default_rng(0).random(given.shape[1])))
        return [
            Estimate(float(column[0]), column[1:].copy(), len(checksum), self.pairing, (own.copy(), checksum))
            for column, own in zip(values.T, influence.T, strict=True)
        ]


@lru_cache(maxsize=16)
def _resampling(ids: tuple[str, ...], patients: tuple[str, ...], resamples: int, seed: int) -> _Resampling:
    patient = np.unique(patients, return_inverse=True)[1]
    membership = sparse.csr_array((np.ones(len(patient)), (patient, np.arange(len(patient)))))
    pairing = hash((frozenset(zip(ids, patients, strict=True)), resamples, seed))
    return _Resampling(patient, membership, resamples, seed, pairing)


@lru_cache(maxsize=3)
def _multiplicities(patients: int, resamples: int, seed: int) -> NDArray[np.float32]:
    """Return patients × resamples: how often each patient is drawn."""
    rng = np.random.default_rng(seed)
    counts = np.empty((resamples, patients), dtype=np.float32)
    for row in counts:
        row[:] = np.bincount(rng.integers(patients, size=patients), minlength=patients)
    return np.ascontiguousarray(counts.T)


def _share(resampling: _Resampling, part: np.ndarray, whole: np.ndarray) -> Estimate:
    terms = part[:, None], whole[:, None]
    return resampling.of_sums(terms, ratio, terms)[0]


def _with_mean(by_class: Floats) -> Floats:
    return np.column_stack([mean_of_defined(by_class), by_class])


def _f1(predictions: Predictions, resampling: _Resampling) -> list[Estimate]:
    truth, decisions = predictions.truth, predictions.decisions
    terms = truth & decisions, truth, decisions
    return resampling.of_sums(terms, lambda *counts: _with_mean(f1_from_counts(*counts)), terms)


def _accuracy(predictions: Predictions, resampling: _Resampling) -> list[Estimate]:
    right = (predictions.truth == predictions.decisions).all(axis=1)
    return [_share(resampling, right, np.ones(len(right)))]


def _class_rates(predictions: Predictions, resampling: _Resampling) -> list[Estimate]:
    def rates(*counts: Floats) -> Floats:
        return np.column_stack(list(rates_from_counts(predictions.classes, *counts).values()))

    truth, decisions = predictions.truth, predictions.decisions
    terms = truth & decisions, truth, decisions, np.ones((len(truth), 1))
    return resampling.of_sums(terms, rates, terms)


def _ranked_answers(predictions: Predictions) -> tuple[Floats, Floats]:
    return predictions.probabilities, predictions.probabilities * predictions.truth


def _calibration(predictions: Predictions, resampling: _Resampling) -> list[Estimate]:
    confidence, correct = confidence_and_correctness(predictions)
    squared_error = ((predictions.probabilities - predictions.truth) ** 2).sum(axis=1)
    errors = np.column_stack([(confidence - correct).mean(axis=1), squared_error])
    return resampling.of_sums((errors, np.ones((len(errors), 1))), ratio, _ranked_answers(predictions))


def _auroc(predictions: Predictions, resampling: _Resampling) -> list[Estimate]:
    """Resample to first order (DeLong's placements), which needs one ranking for all the resamples."""

    def areas(outranks: Floats, outranked: Floats, positives: Floats, records: Floats) -> Floats:
        by_positives, by_negatives = ratio(outranks, positives), ratio(outranked, records - positives)
        return _with_mean(np.clip(by_positives + by_negatives - by_negatives[0], 0, 1))

    truth = predictions.truth
    outranks, outranked = np.zeros(truth.shape), np.zeros(truth.shape)
    for index, (positive, column) in enumerate(zip(truth.T, predictions.probabilities.T, strict=True)):
        outranks[positive, index] = share_below(column[positive], column[~positive])
        outranked[~positive, index] = 1 - share_below(column[~positive], column[positive])
    terms = outranks, outranked, truth, np.ones((len(truth), 1))
    return resampling.of_sums(terms, areas, _ranked_answers(predictions))


def _auprc(predictions: Predictions, resampling: _Resampling) -> list[Estimate]:
    columns = zip(predictions.truth.T, predictions.probabilities.T, strict=True)
    values, influence = zip(*(_average_precision(*column, resampling) for column in columns), strict=True)
    by_class = np.column_stack(values), resampling.membership @ np.column_stack(influence)
    return resampling.estimates(
        _with_mean(by_class[0]), _with_mean(by_class[1]), _ranked_answers(predictions)
    )


def _average_precision(
    positive: NDArray[np.bool_], probabilities: Floats, resampling: _Resampling
) -> tuple[Floats, Floats]:
    """Return the value followed by its replicates, and each record's influence on it.

    The records are ranked once, into steps that end at each positive; a resample only weights them anew.
    """
    if not positive.any():
        return np.full(1 + resampling.resamples, np.nan), np.full(len(positive), np.nan)
    ends, draws = np.unique(-probabilities[positive]), resampling.draws
    step = np.searchsorted(ends, -probabilities)
    counted = step < len(ends)

    def weights(records: NDArray[np.bool_]) -> NDArray[np.float32]:
        places = step[records], resampling.patient[records]
        ones = np.ones(len(places[0]), dtype=np.float32)
        return sparse.csr_array((ones, places), shape=(len(ends), len(draws))) @ draws

    gained = weights(positive)
    found, given = gained.copy(), weights(counted)
    # Row by row, this is several times faster than `cumsum` along the first axis.
    for row in range(1, len(ends)):
        found[row] += found[row - 1]
        given[row] += given[row - 1]
    precisions = np.divide(found, np.maximum(given, 1, out=given), out=given)
    replicates = ratio(np.einsum("sr,sr->r", gained, precisions), found[-1])

    new = np.bincount(step[positive])
    hits, taken = new.cumsum(), np.bincount(step[counted]).cumsum()
    value = (new * hits / taken).sum() / hits[-1]
    # A record enters the precision of its own step and of every later one.
    as_hit, as_taken = (np.r_[part[::-1].cumsum()[::-1], 0] for part in (new / taken, new * hits / taken**2))
    precision = np.r_[hits / taken, 0]
    influence = positive * (precision[step] - value + as_hit[step]) - as_taken[step]
    return np.r_[value, replicates], influence / hits[-1]


_Family: TypeAlias = Callable[[Predictions, _Resampling], list[Estimate]]


@lru_cache(maxsize=8)
def _families(classes: tuple[str, ...]) -> dict[str, tuple[_Family, list[str]]]:
    """Return, for each metric, the function that computes it, and all the metrics which that returns."""

    def of_each_class(*prefixes: str) -> list[str]:
        return [f"{prefix}_{name}" for prefix in prefixes for name in classes]

    names: dict[_Family, list[str]] = {
        _f1: ["f1_macro", *map(f1_name, classes)],
        _accuracy: ["accuracy"],
        _auroc: ["auroc", *of_each_class("auroc")],
        _auprc: ["auprc", *of_each_class("auprc")],
        _class_rates: of_each_class("sensitivity", "specificity"),
        _calibration: ["overconfidence", "brier"],
    }
    return {name: (family, own) for family, own in names.items() for name in own}


class _Estimates(Mapping[str, Estimate]):
    def __init__(self, predictions: Predictions, resampling: _Resampling) -> None:
        self._predictions, self._resampling = predictions, resampling
        self._families = _families(tuple(predictions.classes))
        self._known: dict[str, Estimate] = {}

    def __getitem__(self, metric: str) -> Estimate:
        if metric not in self._known:
            family, names = self._families[metric]
            self._known.update(zip(names, family(self._predictions, self._resampling), strict=True))
        return self._known[metric]

    def __contains__(self, metric: object) -> bool:
        return metric in self._families

    def __iter__(self) -> Iterator[str]:
        return iter(self._families)

    def __len__(self) -> int:
        return len(self._families)
