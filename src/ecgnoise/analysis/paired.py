"""Paired differences, and when one counts as a finding."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import combinations
from typing import TypeVar

import numpy as np

from ecgnoise.analysis.estimate import ALPHA, Estimate, average, require_paired
from ecgnoise.analysis.metrics import Floats, ratio

Key = TypeVar("Key", bound=Hashable)
_NO_ERROR = 1e-6


@dataclass(frozen=True, eq=False)
class Measure:
    """An estimate, and its value in each repeat of the training.

    The bootstrap holds the trained models fixed; only repeats (folds or seeds) show the luck of training.
    """

    estimate: Estimate
    repeats: Floats
    """Empty for a model that is judged as it is, with no claim about its training."""

    @property
    def value(self) -> float:
        return self.estimate.value

    def __sub__(self, other: "Measure") -> "Measure":
        return Measure(self.estimate - other.estimate, self.repeats - other.repeats)


def mean(measures: Sequence[Measure]) -> Measure:
    return Measure(
        average([measure.estimate for measure in measures]),
        np.mean([measure.repeats for measure in measures], axis=0),
    )


class Verdict(StrEnum):
    CLEAR = "clear"
    ONE_FOLD = "one fold only"
    SIGN_VARIES = "sign varies"
    WITHIN_CHANCE = "within chance"


@dataclass(frozen=True, eq=False)
class Comparison:
    difference: Measure
    p_holm: float

    @property
    def agreeing(self) -> int:
        """How many repeats have the sign of the whole; a tie has none."""
        return int((self.difference.repeats * self.difference.value > 0).sum())

    @property
    def verdict(self) -> Verdict:
        low, high = self.difference.estimate.interval
        if self.p_holm >= ALPHA or low <= 0 <= high:
            return Verdict.WITHIN_CHANCE
        if self.agreeing < len(self.difference.repeats):
            return Verdict.SIGN_VARIES
        return Verdict.ONE_FOLD if len(self.difference.repeats) == 1 else Verdict.CLEAR

    @property
    def holds(self) -> bool:
        """Nothing at hand speaks against the difference."""
        return self.verdict in (Verdict.CLEAR, Verdict.ONE_FOLD)


def compare(family: Mapping[Key, Measure]) -> dict[Key, Comparison]:
    """Test a family of differences, with a 5% chance of any false alarm among them."""
    adjusted = holm([difference.estimate.p_value for difference in family.values()])
    return {key: Comparison(family[key], float(p)) for key, p in zip(family, adjusted, strict=True)}


def holm(p_values: Sequence[float]) -> Floats:
    """Return p-values adjusted by Holm's step-down method."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


class Ranking:
    """Measures from best to worst. Every pair is in one Holm family, which covers picking the extremes."""

    def __init__(self, measures: Mapping[str, Measure]) -> None:
        self.measures = dict(sorted(measures.items(), key=lambda item: -item[1].value))
        self.order = list(self.measures)
        self.pairs = compare(
            {(high, low): measures[high] - measures[low] for high, low in combinations(self.order, 2)}
        )

    def between(self, one: str, other: str) -> Comparison:
        """Return `one` minus `other`."""
        pair = self.pairs.get((one, other)) or self.pairs[other, one]
        return Comparison(self.measures[one] - self.measures[other], pair.p_holm)

    def rivals(self, one: str, among: Sequence[str]) -> list[str]:
        """Return those that cannot be told from `one`."""
        return [other for other in among if other != one and not self.between(one, other).holds]


def snr_at_loss(clean: Estimate, curve: Mapping[float, Estimate], loss: float = 0.1) -> Estimate:
    """Return the SNR in dB at which the score first falls below `1 - loss` of `clean`, as the noise grows.

    Levels are joined by straight lines and never extrapolated: the answer is +inf if that much is lost at
    the highest level already, and -inf if it is lost at none.
    """
    require_paired([clean, *curve.values()])
    levels = np.array(sorted(curve, reverse=True), dtype=float)
    scores = np.column_stack([np.r_[curve[level].value, curve[level].replicates] for level in levels])
    margin = scores - (1 - loss) * np.r_[clean.value, clean.replicates][:, None]
    lost = margin < 0
    first = lost.argmax(axis=1)
    before, rows = np.maximum(first - 1, 0), np.arange(len(margin))
    part = ratio(margin[rows, before], margin[rows, before] - margin[rows, first])
    crossing = levels[before] + part * (levels[first] - levels[before])
    snr_db = np.select([lost[:, 0], ~lost.any(axis=1)], [np.inf, -np.inf], crossing)
    return clean.derived(snr_db)


def corruption_error(scores: Sequence[Estimate], reference: Sequence[Estimate]) -> Estimate:
    """Return a model's error summed over a corruption's severities, divided by that of a reference model.

    The error is 1 - score. The mean of this over corruptions is the mCE of Hendrycks and Dietterich (2019).
    It is NaN where the reference makes no error.
    """
    require_paired([*scores, *reference])
    own, other = (sum(1 - np.r_[one.value, one.replicates] for one in side) for side in (scores, reference))
    # Resamples are summed in single precision, so a perfect score can miss 1 by a rounding error.
    return scores[0].derived(ratio(own, np.where(other > _NO_ERROR, other, 0)))
