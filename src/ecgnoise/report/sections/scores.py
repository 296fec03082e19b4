"""Train × test heat maps, and the table of every score."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.named import metric_value
from ecgnoise.analysis.paired import Comparison
from ecgnoise.report import plots
from ecgnoise.report.arms import Result, SharedFolds, StudyArm, shared_folds
from ecgnoise.report.canvas import Plot, label
from ecgnoise.report.conditions import Exposure
from ecgnoise.report.exhibits import scale
from ecgnoise.report.parts import Exhibit, Group, Section, group
from ecgnoise.report.sections.scored import Scored, ScoredTables
from ecgnoise.report.tables import Table, TableValue, count, estimated, p_value, plain, with_sd
from ecgnoise.report.wording import capital
from ecgnoise.terminal import counted

TRAINED_ON, FOLDS, SEED, SEEDS, IN_TRAINING = "Trained on", "Folds", "Seed", "Seeds", "Noise in training"
MEAN_OVER_FOLDS, SD_OVER_FOLDS = "Mean over folds", "SD over folds"
VERDICT_COLUMNS = ["Difference", "p (Holm)", "Same sign", FOLDS, "Verdict"]
_FLAGS = {Exposure.UNSEEN: "†", Exposure.PARTLY: "‡"}
_MAIN_METRICS = ("f1_macro", "accuracy", "auroc")
_MOST_COLUMNS = 9
_MOST_ROWS, _MOST_ROWS_OF_A_SUITE = 300, 60
_Cells: TypeAlias = dict[tuple[str, str], tuple[Estimate, str]]


def finished(arm: StudyArm, seed: int) -> Iterator[tuple[str, str, Result, SharedFolds]]:
    """Yield each training and test condition that a seed has, with all its finished folds."""
    for train in arm.trains:
        for test in arm.tested(train):
            result = arm.results[train, test]
            if basis := shared_folds([result], seed):
                yield train, test, result, basis


def pooling(arm: StudyArm) -> str:
    """Return a sentence on what an arm's scores are, where a table's rows may differ in folds and seeds."""
    steps = ["pooled over folds"] if arm.data.folds > 1 else []
    if len(arm.seeds) > 1:
        steps.append("averaged over seeds (± is their SD)")
    return ", ".join([f"The score is {arm.metric_title}", *steps]) + "."


def verdict_cells(comparison: Comparison, basis: SharedFolds) -> list[TableValue]:
    """Return the cells of `VERDICT_COLUMNS`."""
    return [
        basis.cell(comparison.difference, signed=True),
        p_value(comparison.p_holm),
        f"{comparison.agreeing} of {counted(len(comparison.difference.repeats), basis.repeat)}",
        count(len(basis.folds)),
        str(comparison.verdict),
    ]


def fitted(arm: StudyArm, table: Table) -> Table:
    """Drop the columns on seeds and folds where there is one, and keep a long table from filling the page."""
    idle = [SEED, SEEDS] if len(arm.seeds) == 1 else []
    if arm.data.folds == 1:
        idle += [FOLDS, MEAN_OVER_FOLDS, SD_OVER_FOLDS]
    most = _MOST_ROWS_OF_A_SUITE if arm.has_severity_curves else _MOST_ROWS
    return replace(table.without(idle), abridged=len(table.rows) > most)


def for_each(arms: Sequence[StudyArm], exhibits: Callable[[StudyArm], Iterable[Exhibit]]) -> list[Group]:
    """Return a group for each arm."""
    groups = []
    for arm in arms:
        shown = (fitted(arm, item) if isinstance(item, Table) else item for item in exhibits(arm))
        groups += group(shown, f"{arm.marked_name}, {arm.dataset}" if len(arms) > 1 else "")
    return groups


def scored_tables(arm: StudyArm) -> ScoredTables:
    """Return what makes the tables that have a row for each seed, training and test condition."""
    rows = []
    for seed in arm.seeds:
        for train, test, result, basis in finished(arm, seed):
            before, shift = arm.results.get((train, arm.baseline(arm.tested(train)) or "")), None
            if before and arm.tests[test].noisy and (both := shared_folds([before, result], seed)):
                shift = before.pooled(seed, both.folds), result.pooled(seed, both.folds)
            labels = str(seed), train, arm.names[test], count(len(basis.folds))
            rows.append(Scored(labels, result.pooled(seed, basis.folds), shift))
    note = "Pooled over folds." if arm.data.folds > 1 else ""
    return ScoredTables(
        [SEED, TRAINED_ON, "Tested on", FOLDS], rows, arm.marks, arm.stem(), arm.title(), note
    )


def _flag(arm: StudyArm, train: str, test: str) -> str:
    """Every noise is unseen to a model trained without any, which needs no flag."""
    exposure = arm.exposure(train, test)
    return _FLAGS.get(exposure, "") if exposure and train != arm.plain_train else ""


def _grid(arm: StudyArm) -> _Cells:
    """A suite's clean scores alone are no map: its own table has them."""
    cells = {}
    for (train, test), result in arm.results.items():
        if test in arm.grid_tests and (basis := shared_folds([result])):
            whole = len(basis.folds) == arm.data.folds and len(basis.seeds) == len(arm.seeds)
            cells[train, arm.names[test]] = (
                result.estimate(basis),
                ("" if whole else "*") + _flag(arm, train, test),
            )
    return cells if len(cells) > 1 and (len(arm.grid_tests) > 1 or not arm.has_severity_curves) else {}


def heat_maps(arms: Sequence[StudyArm]) -> list[Plot]:
    """Return one heat map for each arm, of the mean over its seeds, all on one scale."""
    grids = {arm: cells for arm in arms if (cells := _grid(arm))}
    limits = scale(estimate.value for cells in grids.values() for estimate, _ in cells.values())
    return [_heat_map(arm, cells, limits) for arm, cells in grids.items()]


def _heat_map(arm: StudyArm, cells: _Cells, limits: tuple[float, float]) -> Plot:
    flags, several = "".join(flag for _, flag in cells.values()), len(arm.seeds) > 1
    meanings = {"*": "not every fold and seed" if several else "not every fold"}
    meanings |= {flag: f"{name} noise" for name, flag in _FLAGS.items()}
    key = "; ".join(f"{flag} {meaning}" for flag, meaning in meanings.items() if flag in flags)
    names, sides = (arm.trains, [arm.names[test] for test in arm.grid_tests]), ["Trained on", "Tested on"]
    if len(names[1]) > max(_MOST_COLUMNS, len(names[0])):
        cells = {(test, train): cell for (train, test), cell in cells.items()}
        names, sides = (names[1], names[0]), sides[::-1]
    width, height = plots.matrix_inches(*names)
    titles = sides[0], f"{sides[1]}\n{key}".strip(), label(capital(arm.metric_title))
    what = f"Pooled {arm.metric_title}" if arm.data.folds > 1 else capital(arm.metric_title)
    return Plot(
        f"heatmap-{arm.stem()}",
        f"{what}, mean over seeds: {arm.title()}" if several else f"{what}: {arm.title()}",
        "",
        arm.marks,
        (max(width + 0.9, 3.8), height + 0.35 + 0.15 * bool(key)),
        partial(plots.draw_heat_map, cells=cells, names=names, axis_titles=titles, limits=limits),
    )


def _metrics(arm: StudyArm) -> dict[str, str]:
    return {metric: capital(arm.metric_titles[metric]) for metric in (*_MAIN_METRICS, arm.metric)}


def seed_table(arm: StudyArm) -> Table:
    """Return the mean and SD over seeds of every score; it has no rows where there is one seed."""

    def cell(result: Result, basis: SharedFolds, metric: str) -> TableValue:
        if metric in resampled:
            return basis.cell(result.measure(basis, metric))
        values = [metric_value(result.pooled(seed, basis.folds), metric) for seed in basis.seeds]
        return with_sd(plain(float(np.mean(values))), values)

    # Resampling AUPRC takes as long as all the rest, and the table of each class's has its intervals.
    resampled, rows = _metrics(arm), list[list[TableValue]]()
    metrics = {**resampled, "auprc": "AUPRC"}
    for (train, test), result in arm.results.items():
        if len(arm.seeds) > 1 and (basis := shared_folds([result])):
            cells = (cell(result, basis, metric) for metric in metrics)
            rows.append([train, arm.names[test], *cells, count(len(basis.seeds)), count(len(basis.folds))])
    note = "Mean ± SD over seeds. The interval is that of the mean, from the choice of test records."
    header = [TRAINED_ON, "Tested on", *metrics.values(), SEEDS, FOLDS]
    return Table(f"seeds-{arm.stem()}", f"Scores over seeds: {arm.title()}", note, arm.marks, header, rows)


def _score_tables(arm: StudyArm) -> Iterator[Table]:
    yield seed_table(arm)
    metrics, rows = _metrics(arm), list[list[TableValue]]()
    for seed in arm.seeds:
        for train, test, result, basis in finished(arm, seed):
            by_fold = result.by_fold(seed, basis.folds)
            spread = by_fold.std(ddof=1) if len(by_fold) > 1 else np.nan
            rows.append(
                [
                    *(str(seed), train, arm.names[test], str(arm.exposure(train, test) or "")),
                    *(estimated(result.estimate(basis, metric)) for metric in metrics),
                    *(plain(by_fold.mean()), plain(spread), count(len(by_fold))),
                ]
            )
    note = f"Pooled over folds; the mean and SD over folds are of {arm.metric_title}."
    header = [
        SEED,
        TRAINED_ON,
        "Tested on",
        IN_TRAINING,
        *metrics.values(),
        MEAN_OVER_FOLDS,
        SD_OVER_FOLDS,
        FOLDS,
    ]
    yield Table(
        f"scores-{arm.stem()}",
        f"Every score: {arm.title()}",
        note if arm.data.folds > 1 else "",
        arm.marks,
        header,
        rows,
    ).without_empty(IN_TRAINING)


def scores_section(arms: Sequence[StudyArm]) -> Section:
    maps = heat_maps(arms)
    introduction = "Each score has its 95% interval below it."
    if any(arm.data.folds > 1 for arm in arms):
        introduction += (
            " Scores are pooled: the test records of all finished folds are scored together, which can "
            "differ a little from the mean over folds that a run prints."
        )
    if len(maps) > 1:
        introduction += " These maps share one colour scale."
    return Section("scores", "Scores", introduction, [*group(maps), *for_each(arms, _score_tables)])
