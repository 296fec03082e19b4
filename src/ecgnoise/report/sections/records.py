"""The signals behind the scores: the SNR achieved, example records, and the records left out."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ecgnoise.grid.study import Example, Score
from ecgnoise.report import plots
from ecgnoise.report.arms import (
    OUTDATED,
    StudyArm,
    by_records,
    dataset_name,
    marks_among,
)
from ecgnoise.report.canvas import Plot, label, text_inches
from ecgnoise.report.conditions import MEANINGS, achieved_snr
from ecgnoise.report.exhibits import SPREAD_HEADER, credit_paragraphs, record_tables, spread_cells
from ecgnoise.report.parts import RANDOM_WEIGHTS, Exhibit, Group, Section, group
from ecgnoise.report.sections.classes import drawn_tests
from ecgnoise.report.tables import Table, TableValue

_SECONDS_DRAWN = 8
# All rows share one scale, on which the severest noise would flatten the others.
_SEVERITY_DRAWN = 3
_MOST_ROWS = 16
_ROW_INCHES = 0.72
_TRACE_INCHES = 2.9


def _marks(peers: Sequence[StudyArm]) -> tuple[str, ...]:
    marks = marks_among(peers)
    outdated = [OUTDATED] if all(arm.outdated for arm in peers) else []
    return (*(mark for mark in marks if mark not in (RANDOM_WEIGHTS, OUTDATED)), *outdated)


def _stem(peers: Sequence[StudyArm]) -> str:
    return f"{dataset_name(peers)}-outdated" if OUTDATED in _marks(peers) else dataset_name(peers)


def _snr_table(peers: Sequence[StudyArm]) -> Table:
    # Every model that was scored under a condition saw the same noise: take the one with the most folds.
    fullest: dict[str, tuple[StudyArm, list[Score]]] = {}
    for arm in peers:
        for (_, test), result in arm.results.items():
            scores = list(max(result.scores.values(), key=len).values())
            if test not in fullest or len(scores) > len(fullest[test][1]):
                fullest[test] = arm, scores
    rows: list[list[TableValue]] = []
    for test, (arm, scores) in fullest.items():
        condition, achieved = arm.tests[test], achieved_snr(scores)
        level = condition.level
        asked = "" if not level else f"{level}" if level.is_equal else f"{level} for the mixture"
        # The table of severities says how strong a fault was.
        if len(achieved) or not condition.severity:
            meaning = MEANINGS.get(condition.kind, "")
            rows.append([arm.names[test], meaning, asked or condition.strength, *spread_cells(achieved)])
    return Table(
        f"snr-{_stem(peers)}",
        f"The SNR achieved in each test condition: {dataset_name(peers)}",
        "SNR is the power of the signal over that of the noise, measured in each record."
        + (" For raw, the noise is what cleaning removes." if "raw" in fullest else ""),
        _marks(peers),
        ["Condition", "Meaning", "SNR asked for", *SPREAD_HEADER],
        rows,
    )


def _example_plots(peers: Sequence[StudyArm], examples: Sequence[Example]) -> Iterator[Plot]:
    names = {test: arm.names[test] for arm in peers for test in drawn_tests(arm, _SEVERITY_DRAWN)}
    records: dict[tuple[str, str], list[Example]] = {}
    for example in examples:
        if example.data_key == peers[0].data.key and example.test in names and not example.change:
            records.setdefault((example.label, example.record), []).append(example)
    # With a row for each corruption, one record fills a page.
    most = 1 if any(arm.has_severity_curves for arm in peers) else None
    for (class_name, record), views in list(records.items())[:most]:
        fs = views[0].fs
        signals = {view.test: view.signal for view in reversed(views) if view.fs == fs}
        shown = [test for test in names if test in signals][:_MOST_ROWS]
        strips = {names[test]: signals[test][: round(_SECONDS_DRAWN * fs)] for test in shown}
        images: dict[str, dict[str, np.ndarray]] = {}
        for view in views:
            if view.image is not None:
                images.setdefault(view.transform, {})[names[view.test]] = view.image
        margin = text_inches([label(name, plots.STRIP_LETTERS) for name in strips]) + 0.2
        yield Plot(
            f"example-{_stem(peers)}-{class_name}-{record}",
            f"{class_name}: record {record}",
            "A fault of other electrodes leaves this lead as it is."
            if most and len(peers[0].data.leads) > 1
            else "",
            _marks(peers),
            (margin + _TRACE_INCHES + (_ROW_INCHES + 0.08) * len(images), 0.7 + _ROW_INCHES * len(strips)),
            partial(
                plots.draw_strips,
                strips=strips,
                fs=fs,
                images=images,
                width_ratio=_TRACE_INCHES / _ROW_INCHES,
            ),
        )


def _groups(arms: Sequence[StudyArm], exhibits: list[list[Exhibit]]) -> list[Group]:
    sets = by_records(arms)
    titles = [_stem(peers) if len(sets) > 1 else "" for peers in sets]
    return [found for items, title in zip(exhibits, titles, strict=True) for found in group(items, title)]


def signals_section(arms: Sequence[StudyArm], examples: Sequence[Example]) -> Section:
    exhibits: list[list[Exhibit]] = [
        [_snr_table(peers), *_example_plots(peers, examples)] for peers in by_records(arms)
    ]
    introduction = "How strong the noise was."
    if any(len(items) > 1 for items in exhibits):
        introduction += (
            f" Each figure shows one record under each condition: up to {_SECONDS_DRAWN} s of its first "
            "lead, and any image that a transform makes of the whole record."
        )
    return Section("signals", "Signals", introduction, _groups(arms, exhibits))


def records_section(arms: Sequence[StudyArm]) -> Section:
    sets = by_records(arms)
    introduction = "" if any(peers[0].data.left_out for peers in sets) else "No record was left out."
    tables: list[list[Exhibit]] = [
        [*record_tables(peers[0].data, _stem(peers), dataset_name(peers), _marks(peers))] for peers in sets
    ]
    credits = [found for peers in sets for found in credit_paragraphs(dataset_name(peers), peers[0].data)]
    return Section("records", "Records", introduction, [*_groups(arms, tables), *credits])
