"""Each class's F1, confusion matrices, and the classes that errors move to."""

from collections.abc import Iterator, Sequence

from ecgnoise.analysis.metrics import f1_name
from ecgnoise.report import exhibits
from ecgnoise.report.arms import SharedFolds, StudyArm, shared_folds_of
from ecgnoise.report.canvas import Plot
from ecgnoise.report.parts import Exhibit, Section
from ecgnoise.report.sections.scores import FOLDS, SEED, TRAINED_ON, finished, for_each
from ecgnoise.report.tables import Table, TableValue, count, estimated


def drawn_tests(arm: StudyArm) -> list[str]:
    """Return the test conditions that get a picture: those on no curve, and one level of each curve."""
    nearest = [
        levels[min(levels, key=lambda snr_db: abs(snr_db - exhibits.DRAWN_AT_DB))].label
        for levels in arm.curves.values()
    ]
    return [*arm.grid_tests, *nearest]


def _drawn(arm: StudyArm) -> tuple[list[str], SharedFolds | None]:
    held = arm.tests_of(arm.lead_train)
    tests = ([test for test in drawn_tests(arm) if test in held] or held)[: exhibits.MOST_TESTS_DRAWN]
    return tests, shared_folds_of([arm.results[arm.lead_train, test] for test in tests])


def _plots(arm: StudyArm, tests: Sequence[str], basis: SharedFolds) -> Iterator[Plot]:
    train, seed = arm.lead_train, basis.seeds[0]
    results = {arm.names[test]: arm.results[train, test] for test in tests}
    scores = {
        (name, test): result.estimate(basis, f1_name(name))
        for name in arm.data.classes
        for test, result in results.items()
    }
    title = f"F1 of each class: {arm.title()}{arm.trained(train)}"
    yield exhibits.class_f1_plot(f"class-f1-{arm.stem()}", title, f"Scores are {basis}.", arm.marks, scores)
    yield exhibits.confusion_plot(
        f"confusion-{arm.stem()}",
        f"Confusion: {arm.title(seed)}{arm.trained(train)}",
        ", summed over folds",
        arm.marks,
        {test: result.pooled(seed, basis.folds) for test, result in results.items()},
    )


def _tables(arm: StudyArm) -> Iterator[Table]:
    classes, multilabel = arm.data.classes, arm.data.multilabel
    f1_rows: list[list[TableValue]] = []
    confusion_rows: list[list[TableValue]] = []
    shift_rows: list[list[TableValue]] = []
    for seed in arm.seeds:
        for train, test, result, basis in finished(arm, seed):
            which = str(seed), train, arm.names[test]
            scores = (estimated(result.estimate(basis, f1_name(name))) for name in classes)
            f1_rows.append([*which, *scores, count(len(basis.folds))])
            confusion_rows += [
                [*which, *row] for row in exhibits.confusion_rows(result.pooled(seed, basis.folds))
            ]
            before = arm.results.get((train, arm.baseline(arm.tests_of(train)) or ""))
            if before and arm.tests[test].noisy and (both := shared_folds_of([before, result], seed)):
                moves = exhibits.shift_cells(before.pooled(seed, both.folds), result.pooled(seed, both.folds))
                shift_rows.append([*which, *moves, count(len(both.folds))])
    shift_header = [*exhibits.shift_header(classes), FOLDS]
    for name, title, note, header, rows in (
        ("class-f1", "F1 of each class", "", [*(f"F1 {name}" for name in classes), FOLDS], f1_rows),
        (
            "confusion",
            "Confusion",
            "Counts of records.",
            exhibits.confusion_header(classes, multilabel),
            confusion_rows,
        ),
        ("error-moves", "Where errors move", exhibits.SHIFT_NOTE, shift_header, shift_rows),
    ):
        yield Table(
            f"{name}-{arm.stem()}",
            f"{title}: {arm.title()}",
            f"Pooled over folds. {note}".strip(),
            arm.marks,
            [SEED, TRAINED_ON, "Tested on", *header],
            rows,
        )


def _exhibits(arm: StudyArm) -> Iterator[Exhibit]:
    tests, basis = _drawn(arm)
    if basis:
        yield from _plots(arm, tests, basis)
    yield from _tables(arm)


def classes_section(arms: Sequence[StudyArm]) -> Section:
    introduction = "The figures show a selection; the tables hold every condition."
    return Section("classes", "Classes", introduction, for_each(arms, _exhibits))
