"""An audit's scores with their intervals, as its findings and its sections read them."""

from collections.abc import Sequence

import numpy as np

from ecgnoise.analysis.bootstrap import Estimate, average, bootstrap
from ecgnoise.analysis.paired import Measure, snr_at_loss
from ecgnoise.report.parts import PARTIAL, RANDOM_WEIGHTS, SIMULATED, generated_marks
from ecgnoise.tools.audit.levels import CLEAN, Level, level_name, noise_title, severities_tried, snrs_tried
from ecgnoise.tools.audit.measurements import AuditMeasurements

MOST_CLASSES_SHOWN = 7


class AuditScores:
    def __init__(self, result: AuditMeasurements) -> None:
        self.result, self.predictions = result, result.predictions
        self.estimates = {level: bootstrap(one) for level, one in result.predictions.items()}
        self.classes = self.predictions[CLEAN].classes
        self.corrupted = [level for level in self.predictions if level != CLEAN]
        self.snrs, self.severities = snrs_tried(self.corrupted), severities_tried(self.corrupted)
        self.has_snr_curves = any(len(tried) > 1 for tried in self.snrs.values())
        applies = {
            SIMULATED: result.simulated,
            PARTIAL: result.records.partial,
            RANDOM_WEIGHTS: result.random_weights,
        }
        flaws = [mark for mark, true in applies.items() if true]
        self.marks = (*flaws, *result.cautions, *generated_marks(result.generated))

    def name(self, level: Level) -> str:
        return level_name(level, self.result.generated)

    def title(self, kind: str) -> str:
        return noise_title(kind, self.result.generated)

    def f1(self, level: Level) -> Measure:
        return as_it_is(self.estimates[level]["f1_macro"])

    def curve(self, kind: str, metric: str) -> dict[float, Estimate]:
        tried: Sequence[float] = self.snrs.get(kind) or self.severities[kind]
        return {strength: self.estimates[kind, strength][metric] for strength in tried}

    def mean(self, kind: str, metric: str) -> Estimate:
        return average(list(self.curve(kind, metric).values()))

    def tenth_lost(self, noise: str) -> Estimate:
        return snr_at_loss(self.estimates[CLEAN]["f1_macro"], self.curve(noise, "f1_macro"))

    def by_harm(self) -> list[str]:
        """Return what is tried at severities, from the lowest mean macro F1 to the highest."""
        return sorted(self.severities, key=lambda kind: self.mean(kind, "f1_macro").value)


def as_it_is(estimate: Estimate) -> Measure:
    """The model is judged as it is, so there are no repeats of its training."""
    return Measure(estimate, np.array([]))
