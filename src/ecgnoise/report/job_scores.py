"""One job's scores as flat keys, which mean the same in every run of a tracking service."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ecgnoise.analysis.metrics import mean_of_defined
from ecgnoise.analysis.named import metric_titles, metric_value
from ecgnoise.grid.study import Score, Study
from ecgnoise.report.conditions import ScoredCondition

_ALWAYS = ("f1_macro", "accuracy", "auroc")


@dataclass(frozen=True)
class _Test:
    key: str
    kind: str
    severity: int | None
    means: dict[str, float]
    """Each metric's mean over the finished folds that have it."""


def job_summary(study: Study) -> dict[str, float]:
    """Return the usual metrics and the study's own, under each test condition and over all of them."""
    tests, summary = _tests(study.scores, study.metric), dict[str, float]()
    for metric in tests[0].means if tests else ():
        summary |= {f"{metric}/{test.key}": test.means[metric] for test in tests}
        summary[f"{metric}_worst"] = float(np.fmin.reduce([test.means[metric] for test in tests]))
        if graded := [test.means[metric] for test in tests if test.severity]:
            summary[f"{metric}_corrupted"] = _mean(graded)
    for name in dict.fromkeys(one.test_set for one in study.elsewhere):
        for test in _tests([one for one in study.elsewhere if one.test_set == name], study.metric):
            summary |= {f"{name}/{metric}/{test.key}": value for metric, value in test.means.items()}
    flat = {key.replace(".", "_"): value for key, value in summary.items()}
    return {**flat, "folds_finished": len({one.fold for one in study.scores})}


def severity_curves(study: Study) -> list[dict[str, float]]:
    """Return a row for each severity, with the study's metric for each corruption. Severity 0 is clean."""
    tests = [test for test in _tests(study.scores, study.metric) if study.metric in test.means]
    graded = [test for test in tests if test.severity]
    points: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for test in graded:
        points[test.severity or 0][test.kind].append(test.means[study.metric])
    for clean in (test for test in tests if graded and test.key == "clean"):
        points[0] |= {test.kind: [clean.means[study.metric]] for test in graded}
    rows, metric = [], study.metric.replace(".", "_")
    for severity, kinds in sorted(points.items()):
        means = {f"{metric}_by_severity/{kind.replace('.', '_')}": _mean(own) for kind, own in kinds.items()}
        rows.append({"severity": severity, f"{metric}_by_severity_mean": _mean(means.values()), **means})
    return rows


def _tests(scores: Sequence[Score], followed: str) -> list[_Test]:
    by_test: dict[str, list[Score]] = defaultdict(list)
    for one in scores:
        by_test[one.test].append(one)
    uses, tests = Counter(_key(folds[0]) for folds in by_test.values()), []
    for label, folds in by_test.items():
        first, answers = folds[0], [one.predictions for one in folds if one.predictions]
        # The study's metric may name a class that these records lack.
        metrics = [name for name in (*_ALWAYS, followed) if name in metric_titles(answers[0].classes)]
        means = {name: _mean(metric_value(fold, name) for fold in answers) for name in dict.fromkeys(metrics)}
        # A score's label grows as the study gains conditions, so it serves only to break a tie.
        key = _key(first) if uses[_key(first)] == 1 else label
        tests.append(_Test(key, ScoredCondition.of(first).kind, first.severity, means))
    return tests


def _key(one: Score) -> str:
    condition = ScoredCondition.of(one)
    if one.severity:
        return f"{condition.kind}@severity{one.severity}"
    return condition.kind if condition.snr_db is None else f"{condition.kind}@{condition.snr_db:g}dB"


def _mean(values: Iterable[float]) -> float:
    return float(mean_of_defined(np.array(list(values), float)))
