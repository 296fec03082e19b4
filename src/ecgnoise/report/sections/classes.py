"""Each class's F1, AUROC and AUPRC, its threshold, confusion matrices, and where errors move."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgnoise.analysis.bootstrap import average, bootstrap
from ecgnoise.analysis.metrics import area_scores, f1_name
from ecgnoise.report import exhibits
from ecgnoise.report.arms import SharedFolds, StudyArm, shared_folds
from ecgnoise.report.canvas import Plot
from ecgnoise.report.parts import Exhibit, Section
from ecgnoise.report.sections.scores import FOLDS, SEED, TRAINED_ON, for_each, scored_tables
from ecgnoise.report.tables import Table, TableValue, count, estimated, plain, with_sd

_AREAS = ("AUROC", "AUPRC")
_CONFUSIONS_OF_A_SUITE = 4
_SEVEREST = 5


def drawn_tests(arm: StudyArm, severity: int) -> list[str]:
    """Return the test conditions that get a picture: those on no curve, and one level of each curve."""
    nearest = [
        levels[min(levels, key=lambda snr_db: abs(snr_db - exhibits.DRAWN_AT_DB))].label
        for levels in arm.curves.values()
    ]
    nearest += [
        points[min(points, key=lambda other: abs(other - severity))].label
        for points in arm.corruptions.values()
    ]
    return list(dict.fromkeys([*arm.grid_tests, *nearest]))


def _drawn(arm: StudyArm) -> tuple[list[str], SharedFolds | None]:
    held = arm.tested(arm.lead_train)
    results = {
        test: arm.results[arm.lead_train, test]
        for test in [t for t in drawn_tests(arm, _SEVEREST) if t in held] or held
    }

    def harm(test: str) -> float:
        basis = shared_folds([results[test]])
        return results[test].estimate(basis).value if basis and arm.tests[test].severity else -1

    tests = sorted(results, key=harm)[: exhibits.MOST_TESTS_DRAWN]
    return tests, shared_folds([results[test] for test in tests])


def _plots(arm: StudyArm, tests: Sequence[str], basis: SharedFolds) -> Iterator[Plot]:
    train, seed = arm.lead_train, basis.seeds[0]
    results = {arm.names[test]: arm.results[train, test] for test in tests}
    score = next((area for area in _AREAS if arm.metric.startswith(area.lower())), "F1")
    metrics = {name: f1_name(name) if score == "F1" else f"{score.lower()}_{name}" for name in arm.classes}
    estimates = {
        test: [bootstrap(result.pooled(one, basis.folds)) for one in basis.seeds]
        for test, result in results.items()
    }
    yield exhibits.class_f1_plot(
        f"class-{score.lower()}-{arm.stem()}",
        f"{score} of each class: {arm.title()}{arm.trained(train)}",
        f"Scores are {basis}.",
        arm.marks,
        {
            (name, test): average([one[metric] for one in by_seed])
            for name, metric in metrics.items()
            for test, by_seed in estimates.items()
        },
        score,
    )
    most = _CONFUSIONS_OF_A_SUITE if arm.has_severity_curves else None
    yield exhibits.confusion_plot(
        f"confusion-{arm.stem()}",
        f"Confusion: {arm.title(seed)}{arm.trained(train)}",
        ", summed over folds" if arm.data.folds > 1 else "",
        arm.marks,
        {test: result.pooled(seed, basis.folds) for test, result in list(results.items())[:most]},
    )


def _area_rows(arm: StudyArm, train: str) -> Iterator[list[TableValue]]:
    results = {test: arm.results[train, test] for test in arm.tested(train)}
    clean, noisy = (
        arm.noiseless(results),
        [result for test, result in results.items() if arm.tests[test].noisy],
    )
    if not (basis := shared_folds(results.values())):
        return
    answers = [results[clean or next(iter(results))].pooled(seed, basis.folds) for seed in basis.seeds]
    estimates = [bootstrap(one) for one in answers]
    under_noise = [
        [area_scores(result.pooled(seed, basis.folds)) for result in noisy] for seed in basis.seeds
    ]
    for name, has in zip(arm.classes, answers[0].truth.T, strict=True):
        row: list[TableValue] = [train, name, count(len(set(np.array(answers[0].ids)[has])))]
        for metric in (f"{area.lower()}_{name}" for area in _AREAS):
            own = [one[metric] for one in estimates] if clean else []
            means = [float(np.mean([one[metric] for one in tests])) for tests in under_noise if tests]
            row.append(with_sd(estimated(average(own)), [one.value for one in own]) if own else "")
            row.append(with_sd(plain(float(np.mean(means))), means) if means else "")
        yield [*row, count(len(basis.folds))]


def area_table(arm: StudyArm) -> Table:
    columns = [f"{area}{under}" for area in _AREAS for under in (" without noise", ", mean over noises")]
    note = "Guessing gives an AUROC of 0.5, and an AUPRC that is the class's share of the records."
    return Table(
        f"class-areas-{arm.stem()}",
        f"AUROC and AUPRC of each class: {arm.title()}",
        f"Mean ± SD over seeds. {note}" if len(arm.seeds) > 1 else note,
        arm.marks,
        [TRAINED_ON, "Class", "Test seconds" if arm.data.by_second else "Test records", *columns, FOLDS],
        [row for train in arm.trains for row in _area_rows(arm, train)],
    ).without_empty(*columns)


def _thresholds(arm: StudyArm) -> Table:
    chosen = {
        (str(score.panel.seed), score.train, str(score.fold)): score.predictions.thresholds[0]
        for score in arm.scores
        if score.predictions and score.predictions.thresholds is not None
    }
    return Table(
        f"thresholds-{arm.stem()}",
        f"The probability from which each class is given: {arm.title()}",
        "Each has the best F1 on that model's validation records.",
        arm.marks,
        [SEED, TRAINED_ON, "Fold", *(f"Threshold {name}" for name in arm.classes)],
        [[*cell, *map(plain, thresholds)] for cell, thresholds in chosen.items()],
    ).without(["Fold"] if arm.data.folds == 1 else [])


def _exhibits(arm: StudyArm) -> Iterator[Exhibit]:
    tests, basis = _drawn(arm)
    if basis:
        yield from _plots(arm, tests, basis)
    yield from (area_table(arm), _thresholds(arm), *scored_tables(arm).classes())


def classes_section(arms: Sequence[StudyArm]) -> Section:
    introduction = "The figures show a selection; the tables hold every condition."
    return Section("classes", "Classes", introduction, for_each(arms, _exhibits))
