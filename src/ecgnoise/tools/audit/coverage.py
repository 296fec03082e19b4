"""What a gate costs and what it buys, from a classifier's answers and the screener's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.detection import excess_share
from ecgnoise.analysis.metrics import Floats, ratio, score
from ecgnoise.analysis.predictions import Predictions, chosen

FEWEST_SCORED = 10
_CURVE_POINTS = 40


@dataclass(frozen=True, eq=False)
class Gated:
    """One test condition, on the records that the screener was not trained on."""

    ungated: Predictions
    probabilities: Floats
    """Records × classes, behind the gate. A record that no cutoff would get an answer for has NaN."""
    scores: Floats
    """The screener's, for each record."""
    used: Floats
    """The share of each record that reached the classifier; 0 for one that was declined."""

    @property
    def answered(self) -> NDArray[np.bool_]:
        return self.used > 0

    @cached_property
    def kept(self) -> Predictions | None:
        return self._scorable(np.flatnonzero(self.answered))

    def curve(self) -> tuple[Floats, Floats]:
        """Return coverage and macro F1, as ever more records are answered from the cleanest on."""
        order = np.argsort(self.scores, kind="stable")
        order = order[~np.isnan(self.probabilities[order, 0])]
        sizes = np.linspace(0, len(order), _CURVE_POINTS).round().astype(int)
        sizes = np.unique(np.append(sizes, self.answered.sum()))
        parts = (self._scorable(order[:size]) for size in sizes)
        return sizes / len(self.used), np.array(
            [score(part)["f1_macro"] if part else np.nan for part in parts]
        )

    def declined(self) -> Floats:
        """Return the share of each class that gets no answer; NaN for a class with no record."""
        truth = self.ungated.truth
        return ratio(truth[~self.answered].sum(axis=0), truth.sum(axis=0))

    @cached_property
    def excess_declined(self) -> list[Estimate]:
        """For each class, its share declined less that of the other records, resampling patients."""
        patients = self.ungated.patients
        return [excess_share(patients, ~self.answered, inside) for inside in self.ungated.truth.T]

    def _scorable(self, rows: NDArray[np.int_]) -> Predictions | None:
        """Macro F1 over fewer classes, or over a handful of records, would not be the same measure."""
        part = chosen(replace(self.ungated, probabilities=self.probabilities), rows)
        complete = (part.truth.any(axis=0) == self.ungated.truth.any(axis=0)).all()
        return part if complete and len(rows) >= FEWEST_SCORED else None
