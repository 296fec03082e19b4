"""Scores by sex, age and a user's own groups of records."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.paired import Measure, mean
from ecgnoise.analysis.predictions import Predictions, chosen
from ecgnoise.grid.study import DataSummary
from ecgnoise.report import exhibits
from ecgnoise.report.arms import Result, SharedFolds, StudyArm, shared_folds
from ecgnoise.report.parts import Exhibit, Section
from ecgnoise.report.sections.scores import FOLDS, TRAINED_ON, for_each, pooling
from ecgnoise.report.tables import Number, Table, TableValue, count
from ecgnoise.report.wording import capital, listed

_MOST_GROUPS = 30
_MOST_DRAWN = 16
_LACKING = "Classes without records"


@dataclass(frozen=True)
class _GroupScores:
    """One trained model on one group's test records."""

    group: str
    train: str
    basis: SharedFolds
    scores: dict[str, Measure]
    first: Predictions

    @property
    def is_small(self) -> bool:
        """Resampling a handful of patients gives an interval that is far too narrow."""
        return len(set(self.first.patients)) < exhibits.FEW_RECORDS

    def cell(self, measure: Measure) -> Number:
        cell = self.basis.cell(measure)
        return replace(cell, interval=None, interval_text="too few patients") if self.is_small else cell


def _divisions(data: DataSummary) -> dict[str, dict[str, list[str]]]:
    own = {"group": data.groups} if data.groups and data.groups not in data.subgroups.values() else {}
    return {**own, **data.subgroups}


def _largest(groups: dict[str, list[str]]) -> dict[str, list[str]]:
    kept = set(sorted(groups, key=lambda name: -len(groups[name]))[:_MOST_GROUPS])
    return {name: ids for name, ids in groups.items() if name in kept}


@lru_cache(maxsize=16)
def _rows(ids: tuple[str, ...], members: frozenset[str], by_second: bool) -> np.ndarray:
    return np.flatnonzero([(id_.rpartition("@")[0] if by_second else id_) in members for id_ in ids])


def _within(result: Result, members: frozenset[str], basis: SharedFolds) -> Result | None:
    """Return a result on a group's records alone, with its folds pooled into the first."""
    part = Result(result.metric)
    for seed in basis.seeds:
        pooled = result.pooled(seed, basis.folds)
        if not len(rows := _rows(pooled.ids, members, basis.data.by_second)):
            return None
        part.scores[seed] = {basis.folds[0]: replace(result.first, predictions=chosen(pooled, rows))}
    return part


def _group_scores(arm: StudyArm, group: str, ids: Collection[str]) -> Iterator[_GroupScores]:
    members = frozenset(ids)
    for train in arm.trains:
        results = {test: arm.results[train, test] for test in arm.tested(train)}
        if not (basis := shared_folds(results.values())):
            continue
        parts = {test: part for test, result in results.items() if (part := _within(result, members, basis))}
        if parts:
            pooled = replace(basis, folds=basis.folds[:1])
            first = next(iter(parts.values())).pooled(basis.seeds[0], pooled.folds)
            yield _GroupScores(
                group, train, basis, {test: part.measure(pooled) for test, part in parts.items()}, first
            )


def _summary(arm: StudyArm, one: _GroupScores) -> tuple[Measure | None, Measure | None]:
    """Return the score without noise, and the mean over noises. Bursts are each scored on other seconds."""
    noisy = [score for test, score in one.scores.items() if arm.tests[test].noisy]
    paired = len({score.estimate.pairing for score in noisy}) == 1
    return one.scores.get(arm.noiseless(one.scores) or ""), mean(noisy) if paired else None


def group_exhibits(arm: StudyArm) -> Iterator[Exhibit]:
    divisions = _divisions(arm.data)
    found = [
        one
        for division, groups in divisions.items()
        for name, ids in _largest(groups).items()
        for one in _group_scores(arm, f"{division}: {name}", ids)
    ]
    if not found:
        return
    rows: list[list[TableValue]] = []
    panels: dict[str, dict[str, dict[str, Estimate]]] = {}
    for one in found:
        clean, noisy = _summary(arm, one)
        drop = clean - noisy if clean and noisy and not arm.data.by_second else None
        lacking = [name for name, has in zip(arm.classes, one.first.truth.T, strict=True) if not has.any()]
        rows.append(
            [
                *(one.group, one.train, count(len(set(one.first.ids)))),
                *(one.cell(measure) if measure else "" for measure in (clean, noisy, drop)),
                ", ".join(lacking) if len(lacking) <= 3 else f"{len(lacking)} classes",
                count(len(one.basis.folds)),
            ]
        )
        dots = {"without noise": clean, "mean over noises": noisy}
        drawn = {name: dot.estimate for name, dot in dots.items() if dot and not np.isnan(dot.value)}
        if drawn and not one.is_small:
            panels.setdefault(f"Trained on {one.train}", {})[one.group] = drawn
    title, note = f"{capital(arm.metric_title)} in each group: {arm.title()}", pooling(arm)
    if cut := [
        f"{len(groups) - _MOST_GROUPS} by {name}"
        for name, groups in divisions.items()
        if len(groups) > _MOST_GROUPS
    ]:
        note += f" Only the {_MOST_GROUPS} largest groups are scored, which leaves out {listed(cut)}."
    if any(one.is_small for one in found):
        note += f" A group of under {exhibits.FEW_RECORDS} patients has no interval, and is not drawn."
    if 1 < len({group for panel in panels.values() for group in panel}) <= _MOST_DRAWN:
        yield exhibits.dots_plot(
            f"groups-{arm.stem()}", title, "", arm.marks, panels, capital(arm.metric_title)
        )
    summaries = ["Without noise", "Mean over noises", "Drop"]
    header = [
        "Group",
        TRAINED_ON,
        "Test seconds" if arm.data.by_second else "Test records",
        *summaries,
        _LACKING,
        FOLDS,
    ]
    yield Table(f"groups-{arm.stem()}", title, note, arm.marks, header, rows).without_empty(
        *summaries, _LACKING
    )
    yield Table(
        f"group-scores-{arm.stem()}",
        f"Each group under each test condition: {arm.title()}",
        note,
        arm.marks,
        ["Group", TRAINED_ON, "Tested on", capital(arm.metric_title)],
        [
            [one.group, one.train, arm.names[test], one.cell(score)]
            for one in found
            for test, score in one.scores.items()
        ],
    )


def groups_section(arms: Sequence[StudyArm]) -> Section:
    introduction = (
        "Each group is scored on its own test records. Groups differ in how common each class is, and a mean "
        "over classes leaves out those that a group lacks, so a gap between groups need not be the model's."
    )
    return Section("groups", "Groups", introduction, for_each(arms, group_exhibits))
