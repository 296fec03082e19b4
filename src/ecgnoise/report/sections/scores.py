"""Train × test heat maps, and the table of every score."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from ecgnoise.report import plots
from ecgnoise.report.arms import Result, SharedFolds, StudyArm, shared_folds_of
from ecgnoise.report.canvas import Plot
from ecgnoise.report.conditions import Exposure
from ecgnoise.report.exhibits import scale
from ecgnoise.report.parts import Exhibit, Group, Section, group
from ecgnoise.report.tables import Table, TableValue, count, estimated, plain

TRAINED_ON, FOLDS, SEED, IN_TRAINING = "Trained on", "Folds", "Seed", "Noise in training"
_FLAGS = {Exposure.UNSEEN: "†", Exposure.PARTLY: "‡"}


def finished(arm: StudyArm, seed: int) -> Iterator[tuple[str, str, Result, SharedFolds]]:
    """Yield each training and test condition that a seed has, with all its finished folds."""
    for train in arm.trains:
        for test in arm.tests_of(train):
            result = arm.results[train, test]
            if basis := shared_folds_of([result], seed):
                yield train, test, result, basis


def for_each(arms: Sequence[StudyArm], exhibits: Callable[[StudyArm], Iterable[Exhibit]]) -> list[Group]:
    """Return a group for each arm, its tables without a column of seeds if it has one seed."""
    groups = []
    for arm in arms:
        idle = [SEED] * (len(arm.seeds) == 1)
        fitted = (item.without(idle) if isinstance(item, Table) else item for item in exhibits(arm))
        groups += group(fitted, f"{arm.marked_name}, {arm.dataset}" if len(arms) > 1 else "")
    return groups


def _flag(arm: StudyArm, train: str, test: str) -> str:
    """Every noise is unseen to a model trained without any, which needs no flag."""
    exposure = arm.exposure(train, test)
    return _FLAGS.get(exposure, "") if exposure and train != arm.plain_train else ""


def heat_maps(arms: Sequence[StudyArm]) -> list[Plot]:
    """Return one heat map for each arm and seed, all on one scale."""
    grids = {
        (arm, seed): {
            (train, arm.names[test]): (
                result.estimate(basis),
                "*" * (len(basis.folds) < arm.data.folds) + _flag(arm, train, test),
            )
            for train, test, result, basis in finished(arm, seed)
            if test in arm.grid_tests
        }
        for arm in arms
        for seed in arm.seeds
    }
    limits = scale(estimate.value for cells in grids.values() for estimate, _ in cells.values())
    maps = []
    for (arm, seed), cells in grids.items():
        if len(cells) < 2:
            continue
        names = arm.trains, [arm.names[test] for test in arm.grid_tests]
        width, height = plots.matrix_inches(*names)
        flags = "".join(flag for _, flag in cells.values())
        meanings = {"*": "not every fold", **{flag: f"{name} noise" for name, flag in _FLAGS.items()}}
        key = "; ".join(f"{flag} {meaning}" for flag, meaning in meanings.items() if flag in flags)
        titles = "Trained on", f"Tested on\n{key}".strip(), "Macro F1"
        maps.append(
            Plot(
                f"heatmap-{arm.stem(seed)}",
                f"Pooled macro F1: {arm.title(seed)}",
                "",
                arm.marks,
                (max(width + 0.9, 3.8), height + 0.35 + 0.15 * bool(key)),
                partial(plots.draw_heat_map, cells=cells, names=names, axis_titles=titles, limits=limits),
            )
        )
    return maps


def _score_table(arm: StudyArm) -> Iterator[Table]:
    rows: list[list[TableValue]] = []
    for seed in arm.seeds:
        for train, test, result, basis in finished(arm, seed):
            by_fold = result.by_fold(seed, basis.folds)
            spread = by_fold.std(ddof=1) if len(by_fold) > 1 else np.nan
            rows.append(
                [
                    *(str(seed), train, arm.names[test], str(arm.exposure(train, test) or "")),
                    *(estimated(result.estimate(basis, name)) for name in ("f1_macro", "accuracy", "auroc")),
                    *(plain(by_fold.mean()), plain(spread), count(len(by_fold))),
                ]
            )
    accuracy = "Exact match" if arm.data.multilabel else "Accuracy"
    pooled = "Pooled over folds; the mean and SD over folds are of macro F1."
    header = [SEED, TRAINED_ON, "Tested on", IN_TRAINING, "Macro F1", accuracy, "AUROC"]
    header += ["Mean over folds", "SD over folds", FOLDS]
    yield Table(
        f"scores-{arm.stem()}", f"Every score: {arm.title()}", pooled, arm.marks, header, rows
    ).without_empty(IN_TRAINING)


def scores_section(arms: Sequence[StudyArm]) -> Section:
    maps = heat_maps(arms)
    introduction = "Each score has its 95% interval below it."
    if maps:
        introduction += (
            " Scores are pooled: the test records of all finished folds are scored together, which can "
            "differ a little from the mean over folds that a run prints. These maps share one colour scale."
        )
    return Section("scores", "Scores", introduction, [*group(maps), *for_each(arms, _score_table)])
