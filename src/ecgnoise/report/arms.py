"""A study's scores, grouped into what the report speaks about, and measured on common records."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecgnoise.analysis import metrics
from ecgnoise.analysis.bootstrap import Estimate, average
from ecgnoise.analysis.named import DEFAULT_METRIC, metric_estimate, metric_titles, metric_value
from ecgnoise.analysis.paired import Measure
from ecgnoise.analysis.predictions import Predictions, pool
from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.grid.study import DataSummary, Score
from ecgnoise.report import conditions
from ecgnoise.report.conditions import NOISELESS, Exposure, ScoredCondition
from ecgnoise.report.parts import PARTIAL, RANDOM_WEIGHTS, SIMULATED, generated_marks
from ecgnoise.report.tables import Number, estimated, with_sd
from ecgnoise.terminal import counted

OUTDATED = "outdated"
NOT_TESTED = "not tested: the model has not learnt"


@dataclass(frozen=True)
class SharedFolds:
    """The seeds and folds that some results have in common."""

    seeds: tuple[int, ...]
    folds: tuple[int, ...]
    data: DataSummary

    @property
    def repeat(self) -> str:
        """What shows the luck of training."""
        return "seed" if len(self.seeds) > 1 else "fold"

    def __str__(self) -> str:
        part = "" if len(self.folds) == self.data.folds else f"{len(self.folds)} of "
        seeds = f", then averaged over {len(self.seeds)} seeds" if len(self.seeds) > 1 else ""
        if self.data.folds == 1:
            return seeds.removeprefix(", then ") or "taken on the held-out records"
        return f"pooled over {part}{counted(self.data.folds, 'fold')}{seeds}"

    def cell(self, measure: Measure, *, signed: bool = False) -> Number:
        """Return a table's cell with the interval and, where there are several seeds, the SD over them."""
        cell = estimated(measure.estimate, signed=signed)
        return with_sd(cell, measure.repeats) if len(self.seeds) > 1 else cell


@dataclass(eq=False)
class Result:
    """One training condition under one test condition: its scores, by seed and fold."""

    metric: str
    """What is measured where no other is named."""
    scores: dict[int, dict[int, Score]] = field(default_factory=dict)
    _estimates: dict[tuple[int, tuple[int, ...], str], Estimate] = field(default_factory=dict)
    _fold_values: dict[tuple[int, int, str], float] = field(default_factory=dict)

    @property
    def first(self) -> Score:
        return next(score for folds in self.scores.values() for score in folds.values())

    def pooled(self, seed: int, folds: Iterable[int]) -> Predictions:
        parts = [part for fold in folds if (part := self.scores[seed][fold].predictions)]
        return pool(parts) if len(parts) > 1 else parts[0]

    def by_fold(self, seed: int, folds: Iterable[int], metric: str = "") -> np.ndarray:
        keys = [(seed, fold, metric or self.metric) for fold in folds]
        for key in keys:
            if key not in self._fold_values:
                self._fold_values[key] = metric_value(self.pooled(seed, [key[1]]), key[2])
        return np.array([self._fold_values[key] for key in keys])

    def estimate(self, basis: SharedFolds, metric: str = "") -> Estimate:
        """Return the score pooled over folds, then averaged over seeds."""
        return average([self._pooled_estimate(seed, basis.folds, metric) for seed in basis.seeds])

    def measure(self, basis: SharedFolds, metric: str = "") -> Measure:
        """Return the score with its value for each seed, or for each fold where there is one seed."""
        if len(basis.seeds) > 1 or len(basis.folds) == 1:
            repeats = np.array(
                [self._pooled_estimate(seed, basis.folds, metric).value for seed in basis.seeds]
            )
        else:
            repeats = self.by_fold(basis.seeds[0], basis.folds, metric)
        return Measure(self.estimate(basis, metric), repeats)

    def _pooled_estimate(self, seed: int, folds: tuple[int, ...], metric: str) -> Estimate:
        if (key := (seed, folds, metric or self.metric)) not in self._estimates:
            self._estimates[key] = metric_estimate(self.pooled(seed, folds), key[2])
        return self._estimates[key]


def shared_folds(results: Collection[Result], seed: int | None = None) -> SharedFolds | None:
    """Return the most folds that all `results` share, with each seed that has them; None if none."""
    first = next(iter(results)).first
    shared = {
        candidate: set.intersection(*(set(result.scores.get(candidate, ())) for result in results))
        for candidate in (sorted(next(iter(results)).scores) if seed is None else [seed])
    }
    folds = max(shared.values(), key=len)
    seeds = tuple(candidate for candidate, held in shared.items() if held >= folds)
    return SharedFolds(seeds, tuple(sorted(folds)), first.data) if folds else None


class StudyArm:
    """One model on one transform and one set of records, under all its conditions and seeds.

    Outdated cells form an arm of their own, so they are never pooled or paired with current ones.
    """

    def __init__(self, scores: Sequence[Score], metric: str = DEFAULT_METRIC) -> None:
        self.scores = scores
        self.first = scores[0]
        self.data = self.first.data
        answers = self.first.predictions
        self.classes = answers.classes if answers else tuple(self.data.classes)
        self.metric_titles = metric_titles(self.classes, self.data.multilabel)
        # An experiment's metric may name a class that another dataset lacks.
        self.metric = metric if metric in self.metric_titles else DEFAULT_METRIC
        self.metric_title = self.metric_titles[self.metric]
        self.outdated = bool(self.first.columns.get("outdated"))
        self.seeds = sorted({score.panel.seed for score in scores})
        self.results: dict[tuple[str, str], Result] = {}
        self.tests: dict[str, ScoredCondition] = {}
        for score in scores:
            result = self.results.setdefault((score.train, score.test), Result(self.metric))
            result.scores.setdefault(score.panel.seed, {})[score.fold] = score
            if score.test not in self.tests:
                self.tests[score.test] = ScoredCondition.of(score)
        self.trains = list(dict.fromkeys(score.train for score in scores))
        self.names = conditions.names(list(self.tests.values()))
        self.curves = conditions.curves(self.tests.values())
        self.corruptions = conditions.corruptions(self.tests.values())
        panel = self.first.panel
        self.name = panel.model if panel.transform == "none" else f"{panel.model} on {panel.transform}"
        self.dataset = panel.dataset

    @property
    def counts(self) -> bool:
        """Findings may rest on it."""
        return not (self.outdated or self.first.random_weights)

    @property
    def judges_quality(self) -> bool:
        return tuple(self.data.classes) == QUALITY_CLASSES

    @property
    def marks(self) -> tuple[str, ...]:
        return marks_of(self.scores)

    @property
    def marked_name(self) -> str:
        flaws = [mark for mark in self.marks if mark in (RANDOM_WEIGHTS, OUTDATED)]
        # In front, where a figure that shortens a long name cannot cut it off.
        return f"[{', '.join(flaws)}] {self.name}" if flaws else self.name

    def title(self, seed: int | None = None) -> str:
        named = seed is not None and len(self.seeds) > 1
        return f"{self.name}, {self.dataset}" + (f", seed {seed}" if named else "")

    def stem(self) -> str:
        """Return its part of a file's name, not yet made safe."""
        panel = self.first.panel
        return "-".join([self.dataset, panel.transform, panel.model, *([OUTDATED] if self.outdated else [])])

    @property
    def has_severity_curves(self) -> bool:
        return any(len(points) > 1 for points in self.corruptions.values())

    @cached_property
    def grid_tests(self) -> list[str]:
        """The test conditions that lie on no curve, over SNR or over severity."""
        on_curves = {point.label for curve in self.curves.values() for point in curve.values()}
        if self.has_severity_curves:
            on_curves |= {test for test, condition in self.tests.items() if condition.severity}
        return [test for test in self.tests if test not in on_curves]

    def tested(self, train: str) -> list[str]:
        return [test for test in self.tests if (train, test) in self.results]

    def noiseless(self, tests: Iterable[str]) -> str | None:
        """Return the one among `tests` that noise is measured against."""
        return _reference({test: self.tests[test].kind for test in tests})

    def baseline(self, tests: Iterable[str]) -> str | None:
        """Return the noiseless test that others can be paired with. Bursts are scored on other seconds."""
        return None if self.data.by_second else self.noiseless(tests)

    @cached_property
    def plain_train(self) -> str | None:
        """The training condition without added noise."""
        return _reference({score.train: score.settings.get("train_on") for score in self.scores})

    @property
    def lead_train(self) -> str:
        """The training condition to show where there is room for one."""
        return self.plain_train or self.trains[0]

    def trained(self, train: str) -> str:
        """Return the words that follow the model's name."""
        return f", trained on {train}"

    def exposure(self, train: str, test: str) -> Exposure | None:
        return conditions.exposure_of(self.results[train, test].first)

    def has_learnt(self, train: str) -> bool:
        """Say whether, under some test condition, it clearly beats every answer that ignores the ECG.

        A judge of quality is used at a cutoff of the user's choice, so its ranking is what must beat chance.
        So it is in a study that is scored by an area under a curve.
        """
        by_ranking = self.judges_quality or self.metric.startswith(("auroc", "auprc"))
        for test in self.tested(train):
            result = self.results[train, test]
            if basis := shared_folds([result]):
                chance = metrics.chance_f1(result.pooled(basis.seeds[0], basis.folds))
                metric, chance = ("auroc", 0.5) if by_ranking else ("f1_macro", chance)
                if result.estimate(basis, metric).interval[0] > chance:
                    return True
        return False

    def caveat(self, train: str) -> str:
        """Return what must stand beside a score that is set against a paper's."""
        return "" if self.has_learnt(train) else NOT_TESTED


def _reference(kinds: Mapping[str, object]) -> str | None:
    return next((label for name in NOISELESS for label, kind in kinds.items() if kind == name), None)


def marks_of(scores: Collection[Score]) -> tuple[str, ...]:
    """Return what a reader must be told wherever these scores appear."""
    applies = {
        SIMULATED: any(score.simulated for score in scores),
        PARTIAL: any(score.data.partial for score in scores),
        RANDOM_WEIGHTS: any(score.random_weights for score in scores),
        OUTDATED: any(score.columns.get("outdated") for score in scores),
    }
    generated = generated_marks(name for score in scores for name in score.generated)
    return (*(mark for mark, true in applies.items() if true), *generated)


def arms_of(scores: Iterable[Score], metric: str = DEFAULT_METRIC) -> list[StudyArm]:
    """Group finished scores; first the arms that findings may rest on, and the best of each dataset."""
    groups: dict[tuple[object, ...], list[Score]] = {}
    for score in scores:
        panel, outdated = score.panel, bool(score.columns.get("outdated"))
        key = panel.dataset, panel.transform, panel.model, score.data.key, outdated, score.random_weights
        groups.setdefault(key, []).append(score)
    arms = [StudyArm(group, metric) for group in groups.values()]
    uses = Counter((arm.dataset, arm.marked_name) for arm in arms)
    for arm in arms:
        if uses[arm.dataset, arm.marked_name] > 1:
            arm.dataset += f" (records {arm.data.key[:6]})"
    return sorted(arms, key=lambda arm: (not arm.counts, arm.dataset, -_best_score(arm)))


def _best_score(arm: StudyArm) -> float:
    bases = ((result, shared_folds([result])) for result in arm.results.values())
    return max(float(np.nan_to_num(result.estimate(basis).value)) for result, basis in bases if basis)


def marks_among(arms: Iterable[StudyArm]) -> tuple[str, ...]:
    return marks_of([score for arm in arms for score in arm.scores])


def dataset_name(peers: Sequence[StudyArm]) -> str:
    """Name the records of some peers, whose labels can differ in how the records were cleaned."""
    return peers[0].dataset if len({arm.dataset for arm in peers}) == 1 else peers[0].data.name


def by_records(arms: Iterable[StudyArm]) -> list[list[StudyArm]]:
    """Group the arms that were scored on the same records and folds."""
    groups: dict[str, list[StudyArm]] = {}
    for arm in arms:
        groups.setdefault(arm.data.key, []).append(arm)
    return list(groups.values())
