"""Models under a suite of corruptions: what each corruption costs, what training wins back, and mCE."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgnoise.analysis.paired import Comparison, Measure, compare, corruption_error, mean
from ecgnoise.report.arms import Result, SharedFolds, StudyArm, shared_folds
from ecgnoise.report.conditions import Exposure

ALL = ""
"""In place of a corruption's name: the mean over all of them."""


@dataclass(frozen=True)
class Corrupted:
    """One trained model's scores, by corruption and severity."""

    clean: Measure | None
    scores: dict[str, dict[int, Measure]]

    @cached_property
    def means(self) -> dict[str, Measure]:
        """The mean over each corruption's severities, and under `ALL` the mean of those."""
        each = {name: mean(list(points.values())) for name, points in self.scores.items()}
        return {**each, ALL: mean(list(each.values()))}

    def worst(self, name: str) -> tuple[int, Measure]:
        return min(self.scores[name].items(), key=lambda point: point[1].value)


@dataclass(frozen=True)
class CorruptionError:
    """A model's errors over those of a reference model, by corruption; that under `ALL` is the mCE."""

    ratios: dict[str, Measure]
    reference: StudyArm
    basis: SharedFolds
    is_reference: bool
    """The model is the reference itself, so every ratio is 1."""


@dataclass(frozen=True)
class Suite:
    """An arm's models that were scored under the same corruptions, on the same folds and seeds."""

    arm: StudyArm
    basis: SharedFolds
    tests: dict[str, dict[int, str]]
    """The label of each corruption at each severity."""
    models: dict[str, Corrupted]
    """By training condition. The first was trained without noise, if any was."""
    errors: dict[str, CorruptionError]

    @property
    def lead(self) -> str:
        return next(iter(self.models))

    @cached_property
    def order(self) -> list[str]:
        """The corruptions, the most harmful first."""
        return sorted(self.tests, key=lambda name: self.models[self.lead].means[name].value)

    @cached_property
    def costs(self) -> dict[str, Comparison]:
        """The leading model's clean score less its score under each corruption, as one Holm family."""
        model = self.models[self.lead]
        return compare({name: model.clean - one for name, one in model.means.items()} if model.clean else {})

    @cached_property
    def gains(self) -> dict[tuple[str, str], Comparison]:
        """Each other model's score less the leading model's, under each corruption, as one Holm family."""
        lead, *others = self.models
        base = self.models[lead].means
        return compare(
            {(train, name): self.models[train].means[name] - base[name] for train in others for name in base}
        )

    def exposure(self, train: str, name: str) -> Exposure | None:
        return self.arm.exposure(train, next(iter(self.tests[name].values())))


def severity_tests(arm: StudyArm, train: str) -> dict[str, dict[int, str]]:
    """Return the label of each corruption and severity that a training condition was scored under."""
    held = {
        name: {severity: one.label for severity, one in points.items() if (train, one.label) in arm.results}
        for name, points in arm.corruptions.items()
    }
    return {name: points for name, points in held.items() if points}


def _labels(tests: Mapping[str, Mapping[int, str]]) -> list[str]:
    return [test for points in tests.values() for test in points.values()]


def _results(arm: StudyArm, trains: Collection[str], tests: Collection[str]) -> list[Result]:
    """Return all of these results, or none if one is missing."""
    keys = [(train, test) for train in trains for test in tests]
    return [arm.results[key] for key in keys] if all(key in arm.results for key in keys) else []


def _measures(
    arm: StudyArm, train: str, tests: Mapping[str, Mapping[int, str]], basis: SharedFolds
) -> dict[str, dict[int, Measure]]:
    return {
        name: {severity: arm.results[train, test].measure(basis) for severity, test in points.items()}
        for name, points in tests.items()
    }


def corruption_suites(arms: Sequence[StudyArm], reference: str = "") -> list[Suite]:
    """`reference` names the model against which mCE is taken; by default each arm has its own."""
    suites = (suite(arm, reference_arm(arm, arms, reference)) for arm in arms)
    return [one for one in suites if one]


def reference_arm(arm: StudyArm, arms: Sequence[StudyArm], name: str) -> StudyArm | None:
    if not name:
        return arm
    named = [
        other
        for other in arms
        if (other is arm or (other.counts and other.data.key == arm.data.key))
        and name in (other.name, other.first.panel.model, other.first.settings.get("model"))
        and other.plain_train
    ]
    # One for all the arms, or their mCEs could not be compared: the plainest, whatever it scores.
    return min(named, key=lambda other: (other.name != name, len(other.name), other.name), default=None)


def suite(arm: StudyArm, reference: StudyArm | None = None) -> Suite | None:
    """Take the corruptions of the model trained without noise, and every other model that has them all."""
    held = {train: tests for train in arm.trains if (tests := severity_tests(arm, train))}
    if not held or arm.data.by_second:
        return None
    lead = arm.lead_train if arm.lead_train in held else max(held, key=lambda one: len(_labels(held[one])))
    tests, clean = held[lead], arm.baseline(arm.tested(lead))
    needed = [*_labels(tests), *filter(None, [clean])]
    trains, basis = list[str](), None
    for train in dict.fromkeys([lead, *held]):
        if (results := _results(arm, {lead, *trains, train}, needed)) and (shared := shared_folds(results)):
            trains, basis = [*trains, train], shared
    if not basis:
        return None
    models = {
        train: Corrupted(
            arm.results[train, clean].measure(basis) if clean else None, _measures(arm, train, tests, basis)
        )
        for train in trains
    }
    if math.isnan(models[lead].means[ALL].value):
        return None
    errors = {
        train: found for train in trains if reference and (found := _errors(arm, train, tests, reference))
    }
    return Suite(arm, basis, tests, models, errors)


def _errors(
    arm: StudyArm, train: str, tests: Mapping[str, Mapping[int, str]], reference: StudyArm
) -> CorruptionError | None:
    """The reference's error is its mean over all its seeds, whichever of them the model has.

    Otherwise two models with different seeds would be divided by different errors.
    """
    plain = reference.plain_train or ""
    if not (theirs := _results(reference, [plain], _labels(tests))):
        return None
    basis, their_basis = shared_folds(_results(arm, [train], _labels(tests))), shared_folds(theirs)
    if not (basis and their_basis and (folds := tuple(sorted({*basis.folds} & {*their_basis.folds})))):
        return None
    basis = replace(basis, folds=folds)
    own = _measures(arm, train, tests, basis)
    other = _measures(reference, plain, tests, replace(their_basis, folds=folds))
    ratios = {}
    for name in tests:
        scores, against = ([one.estimate for one in side[name].values()] for side in (own, other))
        error = sum(1 - one.value for one in against) or np.nan
        repeats = np.sum([1 - one.repeats for one in own[name].values()], axis=0) / error
        ratios[name] = Measure(corruption_error(scores, against), repeats)
    return CorruptionError(
        {**ratios, ALL: mean(list(ratios.values()))},
        reference,
        basis,
        (reference.name, plain) == (arm.name, train),
    )
