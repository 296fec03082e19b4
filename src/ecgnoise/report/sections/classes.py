"""Each class's F1, confusion matrices, and the classes that errors move to."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ecgnoise.analysis.confusion import OUTCOMES, confusion, error_shift
from ecgnoise.analysis.metrics import f1_name, ratio
from ecgnoise.report import plots
from ecgnoise.report.canvas import Plot, grid_shape
from ecgnoise.report.sections import section
from ecgnoise.report.sections.scores import finished, scale
from ecgnoise.report.sections.section import Exhibit, Section, for_each
from ecgnoise.report.subjects import Basis, Subject, common_basis
from ecgnoise.report.tables import Cell, Table, count, estimated

_DRAWN_AT_DB = 0
_MOST_TESTS_DRAWN = 9
_MOST_CONFUSION_CELLS = 900
_CONFUSION_CELL_INCHES = 0.5, 0.3


def drawn_tests(subject: Subject) -> list[str]:
    """Return the test conditions that get a picture: those on no curve, and one level of each curve."""
    nearest = [
        levels[min(levels, key=lambda snr_db: abs(snr_db - _DRAWN_AT_DB))].label
        for levels in subject.curves.values()
    ]
    return [*subject.grid_tests, *nearest]


def _drawn(subject: Subject) -> tuple[list[str], Basis | None]:
    held = subject.tests_of(subject.lead_train)
    tests = ([test for test in drawn_tests(subject) if test in held] or held)[:_MOST_TESTS_DRAWN]
    return tests, common_basis([subject.results[subject.lead_train, test] for test in tests])


def _f1_plot(subject: Subject, tests: Sequence[str], basis: Basis) -> Plot:
    train, classes = subject.lead_train, subject.data.classes
    cells = {
        (name, subject.names[test]): (subject.results[train, test].estimate(basis, f1_name(name)), "")
        for name in classes
        for test in tests
    }
    names = classes, [subject.names[test] for test in tests]
    width, height = plots.matrix_inches(*names)
    limits = scale(estimate.value for estimate, _ in cells.values())
    titles = "Class", "Tested on", "F1"
    return Plot(
        f"class-f1-{subject.stem()}",
        f"F1 of each class: {subject.title()}{subject.trained(train)}",
        f"Scores are {basis}.",
        subject.marks,
        (max(width + 0.9, 3.8), height + 0.35),
        partial(plots.draw_heat_map, cells=cells, names=names, axis_titles=titles, limits=limits),
    )


def _confusion_plot(subject: Subject, tests: Sequence[str], basis: Basis) -> Plot:
    train, classes, multilabel = subject.lead_train, subject.data.classes, subject.data.multilabel
    names = classes, OUTCOMES if multilabel else classes
    matrices = {}
    for test in tests[: max(_MOST_CONFUSION_CELLS // (len(classes) * len(names[1])), 1)]:
        counts = confusion(subject.results[train, test].pooled(basis.seeds[0], basis.folds))
        # When multi-label, records with the class and records without it each make a whole.
        wholes = counts.reshape(len(classes), 2 if multilabel else 1, -1)
        shares = ratio(wholes, wholes.sum(axis=2, keepdims=True)).reshape(counts.shape)
        matrices[subject.names[test]] = counts, shares
    width, height = plots.matrix_inches(*names, _CONFUSION_CELL_INCHES)
    columns = int(np.clip(7 // (_CONFUSION_CELL_INCHES[0] * len(names[1])), 1, 3))
    if plots.is_slanted(names[1], _CONFUSION_CELL_INCHES[0]):
        columns = min(columns, 2)
    shape = grid_shape(len(matrices), columns)
    title_lines = max(text.count("\n") + 1 for text in plots.ticks(list(matrices)))
    return Plot(
        f"confusion-{subject.stem()}",
        f"Confusion: {subject.title(basis.seeds[0])}{subject.trained(train)}",
        f"Counts of records{'' if subject.audited else ', summed over folds'}; the shade is the share of the "
        + ("records with, or without, the class." if multilabel else "true class."),
        subject.marks,
        (
            max(width + 0.4 + (shape[1] - 1) * (0.3 + 0.5 * len(names[1])), 3.8),
            shape[0] * (height + 0.25 + 0.15 * title_lines) + 0.3,
        ),
        partial(
            plots.draw_confusions,
            matrices=matrices,
            names=names,
            axis_titles=("Class", "Outcome") if multilabel else ("True class", "Class given"),
            cell_width=_CONFUSION_CELL_INCHES[0],
            columns=columns,
        ),
    )


def _tables(subject: Subject) -> Iterator[Table]:
    classes, multilabel = subject.data.classes, subject.data.multilabel
    f1_rows: list[list[Cell]] = []
    confusion_rows: list[list[Cell]] = []
    shift_rows: list[list[Cell]] = []
    for seed in subject.seeds:
        for train, test, result, basis in finished(subject, seed):
            which = str(seed), train, subject.names[test]
            scores = (estimated(result.estimate(basis, f1_name(name))) for name in classes)
            f1_rows.append([*which, *scores, count(len(basis.folds))])
            counts = confusion(result.pooled(seed, basis.folds))
            confusion_rows += [
                [*which, name, *map(count, row)] for name, row in zip(classes, counts, strict=True)
            ]
            before = subject.results.get((train, subject.baseline(subject.tests_of(train)) or ""))
            if before and subject.tests[test].noisy and (both := common_basis([before, result], seed)):
                shift = error_shift(before.pooled(seed, both.folds), result.pooled(seed, both.folds))
                moves = shift.spoiled, shift.mended, *shift.lost_from, *shift.moved_to, len(both.folds)
                shift_rows.append([*which, *map(count, moves)])
    pooled = "" if subject.audited else "Pooled over folds. "
    moves_header = [f"{way} {name}" for way in ("From", "To") for name in classes]
    for name, title, note, header, rows in (
        ("class-f1", "F1 of each class", "", [*(f"F1 {name}" for name in classes), section.FOLDS], f1_rows),
        (
            "confusion",
            "Confusion",
            "Counts of records.",
            ["Class", *OUTCOMES] if multilabel else ["True class", *(f"Given {name}" for name in classes)],
            confusion_rows,
        ),
        (
            "error-moves",
            "Where errors move",
            "Spoiled records were right without noise and are wrong with it; mended ones are the reverse. "
            "From counts the true classes that are newly missed, To the classes newly given in error.",
            ["Spoiled", "Mended", *moves_header, section.FOLDS],
            shift_rows,
        ),
    ):
        yield Table(
            f"{name}-{subject.stem()}",
            f"{title}: {subject.title()}",
            (pooled + note).strip(),
            subject.marks,
            [section.SEED, section.TRAINED_ON, "Tested on", *header],
            rows,
        )


def _exhibits(subject: Subject) -> Iterator[Exhibit]:
    tests, basis = _drawn(subject)
    if basis:
        yield _f1_plot(subject, tests, basis)
        yield _confusion_plot(subject, tests, basis)
    yield from _tables(subject)


def classes_section(subjects: Sequence[Subject]) -> Section:
    introduction = "The figures show a selection; the tables hold every condition."
    return Section("classes", "Classes", introduction, for_each(subjects, _exhibits))
