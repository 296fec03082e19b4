"""Train × test heat maps, and the table of every score."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from ecgnoise.report import plots
from ecgnoise.report.canvas import Plot
from ecgnoise.report.sections import section
from ecgnoise.report.sections.section import Section, for_each, group
from ecgnoise.report.subjects import Basis, Result, Subject, common_basis
from ecgnoise.report.tables import Cell, Table, count, estimated, plain


def finished(subject: Subject, seed: int) -> Iterator[tuple[str, str, Result, Basis]]:
    """Yield each training and test condition that a seed has, with all its finished folds."""
    for train in subject.trains:
        for test in subject.tests_of(train):
            result = subject.results[train, test]
            if basis := common_basis([result], seed):
                yield train, test, result, basis


def scale(values: Iterable[float]) -> tuple[float, float]:
    """Return the limits of a colour scale, in whole tenths."""
    known = [value for value in values if not math.isnan(value)] or [0, 1]
    low = min(math.floor(min(known) * 10), 9)
    return low / 10, max(math.ceil(max(known) * 10), low + 1) / 10


def heat_maps(subjects: Sequence[Subject]) -> list[Plot]:
    """Return one heat map for each subject and seed, all on one scale."""
    grids = {
        (subject, seed): {
            (train, subject.names[test]): (
                result.estimate(basis),
                "*" if len(basis.folds) < subject.data.folds else "",
            )
            for train, test, result, basis in finished(subject, seed)
            if test in subject.grid_tests
        }
        for subject in subjects
        for seed in subject.seeds
        if not subject.audited
    }
    limits = scale(estimate.value for cells in grids.values() for estimate, _ in cells.values())
    maps = []
    for (subject, seed), cells in grids.items():
        if len(cells) < 2:
            continue
        names = subject.trains, [subject.names[test] for test in subject.grid_tests]
        width, height = plots.matrix_inches(*names)
        unfinished = "; * not every fold" if any(flag for _, flag in cells.values()) else ""
        titles = "Trained on", f"Tested on{unfinished}", "Macro F1"
        maps.append(
            Plot(
                f"heatmap-{subject.stem(seed)}",
                f"Pooled macro F1: {subject.title(seed)}",
                "",
                subject.marks,
                (max(width + 0.9, 3.8), height + 0.35),
                partial(plots.draw_heat_map, cells=cells, names=names, axis_titles=titles, limits=limits),
            )
        )
    return maps


def _score_table(subject: Subject) -> Iterator[Table]:
    rows: list[list[Cell]] = []
    for seed in subject.seeds:
        for train, test, result, basis in finished(subject, seed):
            by_fold = result.by_fold(seed, basis.folds)
            spread = by_fold.std(ddof=1) if len(by_fold) > 1 else np.nan
            rows.append(
                [
                    *(str(seed), train, subject.names[test]),
                    *(estimated(result.estimate(basis, name)) for name in ("f1_macro", "accuracy", "auroc")),
                    *(plain(by_fold.mean()), plain(spread), count(len(by_fold))),
                ]
            )
    accuracy = "Exact match" if subject.data.multilabel else "Accuracy"
    pooled = "" if subject.audited else "Pooled over folds; the mean and SD over folds are of macro F1."
    header = [section.SEED, section.TRAINED_ON, "Tested on", "Macro F1", accuracy, "AUROC"]
    header += [section.FOLD_MEAN, section.FOLD_SD, section.FOLDS]
    yield Table(
        f"scores-{subject.stem()}", f"Every score: {subject.title()}", pooled, subject.marks, header, rows
    )


def scores_section(subjects: Sequence[Subject]) -> Section:
    maps = heat_maps(subjects)
    introduction = "Each score has its 95% interval below it."
    if maps:
        introduction += (
            " Scores are pooled: the test records of all finished folds are scored together, which can "
            "differ a little from the mean over folds that a run prints. These maps share one colour scale."
        )
    return Section("scores", "Scores", introduction, [*group(maps), *for_each(subjects, _score_table)])
