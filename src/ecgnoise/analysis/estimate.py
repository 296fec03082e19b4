"""A statistic with its bootstrap replicates, from which its interval and its p-value follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ecgnoise.analysis.metrics import Floats
from ecgnoise.analysis.permutation import sign_flip_p
from ecgnoise.errors import EcgNoiseError

ALPHA = 0.05
# Probabilities that differ by less are one answer, computed twice with other rounding errors.
_SAME_ANSWER = 1e-5


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic of the records, and of each resample of them."""

    value: float
    replicates: Floats
    patients: int
    pairing: int
    """Equal for estimates that come from the same records and the same resamples."""
    by_patient: tuple[Floats, Floats] | None = None
    """How fast the value grows with each patient's weight, and a checksum of that patient's answers.

    Both are subtracted and averaged with the value. In a difference, the checksum is thus zero for the
    patients who got the same answers on both sides.
    """
    least_p: float = 0.0
    """The p-value of an exact test that was made beforehand."""

    def __sub__(self, other: "Estimate") -> "Estimate":
        require_paired([self, other])
        own, others = self.by_patient, other.by_patient
        return replace(
            self,
            value=self.value - other.value,
            replicates=self.replicates - other.replicates,
            by_patient=(own[0] - others[0], own[1] - others[1]) if own and others else None,
        )

    def derived(self, values: Floats) -> "Estimate":
        """Return another statistic of these records, given its value and then its replicates."""
        return Estimate(float(values[0]), values[1:], self.patients, self.pairing)

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% percentile interval, widened as Student's t widens a normal one; NaN for one patient."""
        ranked = np.sort(self.replicates[~np.isnan(self.replicates)])
        if self.patients < 2 or not len(ranked):
            return np.nan, np.nan
        tail = special.ndtr(special.stdtrit(self.patients - 1, ALPHA / 2) * self._widening)
        outside = int(tail * len(ranked))
        return float(ranked[outside]), float(ranked[-1 - outside])

    @cached_property
    def p_value(self) -> float:
        """Two-sided, against zero: the larger of the exact test's and that of the bootstrap's standard error.

        Counting resamples instead could not go below 1/2,000, which a large family of tests needs.
        """
        if self.patients < 2 or self.value == 0 or np.isnan(self.value):
            return 1.0
        error = float(np.nanstd(self.replicates)) * self._widening
        p_value = 2 * special.stdtr(self.patients - 1, -abs(self.value) / error) if error else 0.0
        # Even patients who all agree are no stronger evidence than as many tosses of a coin.
        return float(max(p_value, 0.5 ** (self.patients - 1), self.least_p, self._exact_p()))

    def _exact_p(self) -> float:
        """Only the patients whose answers differ are evidence, so the difference is shared out among them."""
        if self.by_patient is None:
            return 0.0
        influence, checksum = self.by_patient
        parts = influence[np.abs(checksum) > _SAME_ANSWER]
        return sign_flip_p(parts + (self.value - parts.sum()) / len(parts)) if len(parts) else 1.0

    @property
    def _widening(self) -> float:
        """Resampling n patients understates a spread by this factor."""
        return float(np.sqrt(self.patients / (self.patients - 1)))


def require_paired(estimates: Sequence[Estimate]) -> None:
    if len({estimate.pairing for estimate in estimates}) > 1:
        raise EcgNoiseError("These scores come from different records: compare them on the same ones.")


def average(estimates: Sequence[Estimate]) -> Estimate:
    """Return the mean of estimates from the same records."""
    require_paired(estimates)
    if len(estimates) == 1:
        return estimates[0]
    known = [estimate.by_patient for estimate in estimates if estimate.by_patient]
    means = np.mean(known, axis=0) if len(known) == len(estimates) else None
    return replace(
        estimates[0],
        value=float(np.mean([estimate.value for estimate in estimates])),
        replicates=np.mean([estimate.replicates for estimate in estimates], axis=0),
        by_patient=None if means is None else (means[0], means[1]),
    )
