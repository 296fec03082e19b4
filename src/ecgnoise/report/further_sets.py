"""A model's scores on a further test set, beside those on the study's own records and the same classes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.detection import unpaired_difference
from ecgnoise.analysis.paired import Measure, mean
from ecgnoise.analysis.predictions import on_classes
from ecgnoise.grid.study import Score, Study
from ecgnoise.report.arms import SharedFolds, StudyArm, shared_folds
from ecgnoise.report.suites import severity_tests

MEAN_OVER_NOISES = "mean over noises"


@dataclass(frozen=True)
class SideBySide:
    """One trained model under some test conditions, on both sets."""

    train: str
    name: str
    own: Measure
    other: Measure
    basis: SharedFolds

    @property
    def difference(self) -> Estimate:
        return unpaired_difference(self.other.estimate, self.own.estimate)


@dataclass(frozen=True)
class FurtherSet:
    name: str
    arm: StudyArm
    own: StudyArm
    """The arm's scores on the classes that both sets have."""
    other: StudyArm

    @cached_property
    def rows(self) -> list[SideBySide]:
        """A corruption has one row, for its mean over the severities that both sets have."""
        return [row for train in self.other.trains for row in self._rows(train)]

    def _rows(self, train: str) -> Iterator[SideBySide]:
        both = [test for test in self.other.tested(train) if (train, test) in self.own.results]
        named = {self.own.names[test]: [test] for test in both if not self.own.tests[test].severity}
        for name, points in severity_tests(self.own, train).items():
            if tests := [test for test in points.values() if test in both]:
                named[f"{name} (mean over severities)" if name in named else name] = tests
        noisy = [test for test in both if self.own.tests[test].noisy]
        if len([tests for tests in named.values() if tests[0] in noisy]) > 1 and not self.arm.data.by_second:
            named[MEAN_OVER_NOISES] = noisy
        for name, tests in named.items():
            sides = [[arm.results[train, test] for test in tests] for arm in (self.own, self.other)]
            if basis := shared_folds([*sides[0], *sides[1]]):
                own, other = (mean([result.measure(basis) for result in side]) for side in sides)
                yield SideBySide(train, name, own, other, basis)


def further_sets(arms: Sequence[StudyArm], study: Study) -> list[FurtherSet]:
    found = []
    for arm in arms:
        cells = {_cell(score) for score in arm.scores}
        sets: dict[tuple[str, str], list[Score]] = {}
        for score in study.elsewhere:
            if _cell(score) in cells:
                sets.setdefault((score.test_set, score.data.key), []).append(score)
        for (name, _), scores in sets.items():
            other = StudyArm(scores, study.metric)
            other.dataset = f"{name} (trained on {arm.dataset})"
            parts = (
                (one, on_classes(one.predictions, other.classes)) for one in arm.scores if one.predictions
            )
            own = [replace(score, predictions=part) for score, part in parts if part.ids]
            if own:
                whole = other.classes == arm.classes
                found.append(FurtherSet(name, arm, arm if whole else StudyArm(own, study.metric), other))
    return found


def _cell(score: Score) -> tuple[object, ...]:
    return score.panel, score.train, score.fold, score.cell
