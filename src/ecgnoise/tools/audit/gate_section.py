"""The report's section on the gate: score against coverage, and which classes are declined."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ecgnoise.analysis.bootstrap import ALPHA, Estimate, bootstrap
from ecgnoise.analysis.metrics import score
from ecgnoise.analysis.paired import holm
from ecgnoise.report import wording
from ecgnoise.report.canvas import Plot, grid_shape, legend_inches
from ecgnoise.report.parts import Paragraph, Section, group
from ecgnoise.report.tables import Table, TableValue, count, estimated, p_value, percent, plain
from ecgnoise.tools.audit.coverage import FEWEST_SCORED, Gated
from ecgnoise.tools.audit.gate_figures import Trade, draw_coverage, draw_declined
from ecgnoise.tools.audit.gating import Gating
from ecgnoise.tools.audit.levels import (
    CLEAN,
    Level,
    grids,
    level_name,
    noise_title,
    severities_tried,
    snrs_tried,
)

_Panels = Mapping[str, Mapping[float, Gated]]
_Tests = Mapping[tuple[Level, int], tuple[Estimate, float]]


def gate_section(gating: Gating, marks: tuple[str, ...]) -> Section:
    gate = gating.gate
    rule = (
        f"Records whose score is {gate.cutoff:g} or more are declined."
        if gate.mode == "decline"
        else f"Seconds whose noise is {gate.cutoff:g} or more are skipped. The model answers each quiet "
        f"stretch of {gate.shortest_s:g} s or more, and its answers are averaged by length; a "
        "record with no such stretch is declined."
    )
    if not gating.levels:
        return Section("gate", "Behind the screener", "", [Paragraph("", gating.basis)])
    tests, families = _tests(gating), _families(gating)
    curves = [
        plot for name, panels in families.items() for plot in _coverage_plot(gating, name, panels, marks)
    ]
    curves = curves or _coverage_plot(gating, "", {}, marks)
    exhibits: list[Plot | Table] = [
        *curves,
        *(_declined_plot(gating, name, panels, marks) for name, panels in families.items()),
        _coverage_table(gating, marks),
        _class_table(gating, tests, marks),
    ]
    parts = (
        rule,
        gating.basis,
        "" if curves else f"Score against coverage is not drawn: it takes {FEWEST_SCORED} answered records.",
        _unevenness(gating, tests),
        "The other sections score the model with no gate.",
    )
    text = " ".join(filter(None, parts))
    return Section("gate", "Behind the screener", text, group(exhibits))


def gate_summary(gating: Gating) -> str:
    """Return the section's gist, for a terminal."""
    if not gating.levels:
        return gating.basis
    cells = {
        level: f"{wording.number(_kept_f1(gated))} ({gated.answered.mean():.0%})"
        for level, gated in gating.levels.items()
    }
    ungated = score(gating.levels[CLEAN].ungated)["f1_macro"]
    return "\n".join(
        [
            f"Behind the gate '{gating.gate.mode}', with the share of records answered: "
            f"{cells[CLEAN]} with no noise added, from {ungated:.3f}",
            grids(cells, gating.generated),
            gating.basis,
            _unevenness(gating, _tests(gating)),
        ]
    )


def _tests(gating: Gating) -> _Tests:
    excess = {
        (level, column): estimate
        for level, gated in gating.levels.items()
        for column, estimate in enumerate(gated.excess_declined)
        if not np.isnan(estimate.value)
    }
    # With no noise added is how the gate is used, so those tests are a family of their own.
    tests: dict[tuple[Level, int], tuple[Estimate, float]] = {}
    for clean in (True, False):
        family = [key for key in excess if (key[0] == CLEAN) == clean]
        adjusted = holm([excess[key].p_value for key in family]).tolist() if family else []
        tests |= {key: (excess[key], p) for key, p in zip(family, adjusted, strict=True)}
    return tests


def _unevenness(gating: Gating, tests: _Tests) -> str:
    clear = {key: one.value for key, (one, p) in tests.items() if p < ALPHA and one.interval[0] > 0}
    if not clear:
        return "No class is clearly declined more than the others, which does not prove them equal."
    sentences = []
    for column, name in enumerate(gating.levels[CLEAN].ungated.classes):
        if own := {level: excess for (level, index), excess in clear.items() if index == column}:
            level = CLEAN if CLEAN in own else max(own, key=own.__getitem__)
            share = gating.levels[level].declined()[column]
            sentences.append(
                f"{name} is declined more than the other classes in {len(own)} of {len(gating.levels)} "
                f"conditions: {share:.0%} against {share - own[level]:.0%} with "
                f"{level_name(level, gating.generated)}."
            )
    return " ".join(sentences)


def _kept_f1(gated: Gated) -> float:
    return score(gated.kept)["f1_macro"] if gated.kept else np.nan


def _trade(gated: Gated) -> Trade:
    return Trade(*gated.curve(), gated.answered.mean(), _kept_f1(gated))


def _families(gating: Gating) -> dict[str, _Panels]:
    """SNRs and severities share no axis, so each have their own figures, whose names begin with the key."""
    families: dict[str, Mapping[str, Sequence[float]]] = {
        "": snrs_tried(gating.levels),
        "severity-": severities_tried(gating.levels),
    }
    return {
        name: {
            noise_title(kind, gating.generated): {one: gating.levels[kind, one] for one in own}
            for kind, own in tried.items()
        }
        for name, tried in families.items()
        if tried
    }


def _inches(panels: int, lines: int) -> tuple[float, float]:
    rows, columns = grid_shape(panels)
    return max(0.6 + 2.3 * columns, 4.4), (2.1 if rows < 4 else 1.7) * rows + legend_inches(lines)


def _coverage_plot(gating: Gating, name: str, panels: _Panels, marks: tuple[str, ...]) -> list[Plot]:
    """Draw those of the `panels` that have a line. With none given, draw the clean signals' line alone."""
    clean = _trade(gating.levels[CLEAN])
    every = {noise: {level: _trade(one) for level, one in own.items()} for noise, own in panels.items()}
    trades = {noise: own for noise, own in every.items() if any(one.visible for one in own.values())}
    if not panels and clean.visible:
        trades = {level_name(CLEAN): {}}
    if not trades:
        return []
    note = (
        "Records are answered from the cleanest on, by the screener's score; a dot is the gate at its "
        f"cutoff. A line starts once it has {FEWEST_SCORED} records and every class. Intervals are in "
        "the table."
    )
    inches = _inches(len(trades), 1 + max(map(len, trades.values())))
    draw = partial(draw_coverage, clean=clean, panels=trades)
    return [Plot(f"{name}coverage", "Macro F1 against coverage", note, marks, inches, draw)]


def _declined_plot(gating: Gating, name: str, panels: _Panels, marks: tuple[str, ...]) -> Plot:
    clean = gating.levels[CLEAN]
    classes = clean.ungated.classes
    shares = {noise: {level: one.declined() for level, one in own.items()} for noise, own in panels.items()}
    return Plot(
        f"{name}declined",
        "The share of each class that is declined",
        "The signal worsens to the right; a dashed line is the share with no noise added.",
        marks,
        _inches(len(shares), len(classes)),
        partial(draw_declined, classes=classes, clean=clean.declined(), panels=shares),
    )


def _coverage_table(gating: Gating, marks: tuple[str, ...]) -> Table:
    rows: list[list[TableValue]] = [
        [
            level_name(level, gating.generated),
            percent(gated.answered.mean()),
            percent(gated.used.mean()),
            estimated(bootstrap(gated.kept)["f1_macro"]) if gated.kept else plain(np.nan),
            estimated(bootstrap(gated.ungated)["f1_macro"]),
        ]
        for level, gated in gating.levels.items()
    ]
    header = [
        "Condition",
        "Records answered",
        "Seconds used",
        "Macro F1 of those answered",
        "Macro F1 with no gate",
    ]
    note = f"There is no score for under {FEWEST_SCORED} records, or where a whole class is declined."
    return Table("coverage", "Score and coverage at the cutoff", note, marks, header, rows, printed=True)


def _class_table(gating: Gating, tests: _Tests, marks: tuple[str, ...]) -> Table:
    rows: list[list[TableValue]] = []
    for (level, column), (excess, adjusted) in tests.items():
        gated = gating.levels[level]
        records = count(gated.ungated.truth[:, column].sum())
        share = percent(gated.declined()[column])
        rows.append(
            [
                level_name(level, gating.generated),
                gated.ungated.classes[column],
                records,
                share,
                estimated(excess, signed=True),
                p_value(adjusted),
            ]
        )
    header = ["Condition", "Class", "Records", "Declined", "Less the others' share", "p (Holm)"]
    note = (
        "Holm's correction covers the classes with no noise added, and apart from them all those with noise."
    )
    return Table("declined", "Whether one class is declined more than the others", note, marks, header, rows)
