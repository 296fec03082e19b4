"""A suite of corruptions: its main table, mCE, and the score against severity."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.paired import Comparison, Measure, Verdict, compare
from ecgnoise.noise.kinds import NOISES
from ecgnoise.report import exhibits
from ecgnoise.report.arms import StudyArm, by_records, dataset_name, marks_among, shared_folds
from ecgnoise.report.canvas import Plot
from ecgnoise.report.conditions import MEANINGS, Exposure
from ecgnoise.report.findings.corruptions import highest_finding, main_findings
from ecgnoise.report.parts import Exhibit, Finding, Section, group
from ecgnoise.report.sections.scores import (
    FOLDS,
    IN_TRAINING,
    SEEDS,
    TRAINED_ON,
    VERDICT_COLUMNS,
    for_each,
    pooling,
    verdict_cells,
)
from ecgnoise.report.suites import ALL, Suite, severity_tests
from ecgnoise.report.tables import Number, Table, TableValue, count, estimated, plain
from ecgnoise.report.wording import capital, listed, quoted

_CORRUPTION, _SEEN_BY = "Corruption", "Seen by"
_ABBREVIATED = 4
_MCE = (
    "A corruption error is a model's error (1 − score) summed over a corruption's severities, divided by "
    "that of a reference model trained on clean signals. mCE is the mean of those, so below 1 is better "
    "than the reference (Hendrycks and Dietterich 2019)."
)


def first_screen(suites: Sequence[Suite]) -> tuple[list[Finding], Table | None]:
    """Return one model's headlines and table of costs, or a ranking where there are several."""
    sound = [suite for suite in suites if suite.arm.counts]
    alike = [suite for suite in sound if _comparable(suite, sound[0])]
    if len(alike) > 1:
        return [highest_finding(alike)], _ranking(alike)
    return (list(main_findings(sound[0])), cost_table(sound[0])) if sound else ([], None)


def _comparable(suite: Suite, other: Suite) -> bool:
    one, two = ((each.arm.data.key, each.tests, each.basis.folds) for each in (suite, other))
    return one == two


def _row_name(name: str) -> str:
    if name == ALL:
        return "Mean of all"
    return (
        f"{name}: {MEANINGS[name]}"
        if name in NOISES and name != "all" and len(name) <= _ABBREVIATED
        else name
    )


def _score(suite: Suite, measure: Measure) -> Number:
    return replace(suite.basis.cell(measure), interval_text="")


def _difference(comparison: Comparison, *, signed: bool) -> Number:
    cell = estimated(comparison.difference.estimate, signed=signed)
    return replace(cell, bold=comparison.verdict == Verdict.CLEAR)


def _seen_by(suite: Suite, name: str) -> str:
    forms = {Exposure.SEEN: "{}", Exposure.PARTLY: "{} (partly)"}
    exposures = {train: suite.exposure(train, name) for train in suite.models}
    return ", ".join(forms[seen].format(train) for train, seen in exposures.items() if seen in forms)


def cost_table(suite: Suite) -> Table:
    """Return a row for each corruption: what it costs, and what each other training wins back."""
    arm, (lead, *others) = suite.arm, suite.models
    model, gain = suite.models[lead], "Won back" if lead == arm.plain_train else "Gain"
    rows: list[list[TableValue]] = []
    if model.clean:
        rows.append(["No corruption", _score(suite, model.clean), "", ""])
        cleans = {train: clean for train in others if (clean := suite.models[train].clean)}
        for train, change in compare({train: clean - model.clean for train, clean in cleans.items()}).items():
            rows[0] += [_score(suite, cleans[train]), _difference(change, signed=True)]
        rows[0].append("")
    for name in [*suite.order, ALL] if len(suite.order) > 1 else suite.order:
        lowest = "" if name == ALL else replace(estimated(model.worst(name)[1].estimate), interval_text="")
        cost = _difference(suite.costs[name], signed=False) if suite.costs else ""
        row: list[TableValue] = [_row_name(name), _score(suite, model.means[name]), lowest, cost]
        for train in others:
            row += [
                _score(suite, suite.models[train].means[name]),
                _difference(suite.gains[train, name], signed=True),
            ]
        rows.append([*row, "" if name == ALL else _seen_by(suite, name)])
    header = [_CORRUPTION, f"Trained on {lead}", "At its worst", "Cost"]
    header += [name for train in others for name in (f"Trained on {train}", f"{gain} by {train}")]
    note = f"{capital(arm.metric_title)} in the mean over severities, {suite.basis}"
    note += " (± is their SD)." if len(suite.basis.seeds) > 1 else "."
    note += " Small figures are 95% intervals, and a bold difference is clear."
    if any(row[-1] for row in rows):
        note += " “Seen by” names the models whose training had that corruption."
    if len(suite.basis.seeds) > 1 and len({score.test_seed for score in arm.scores if score.severity}) > 1:
        note += " Each seed also had its own draw of the corruptions."
    if absent := [quoted(train) for train in arm.trains if train not in suite.models]:
        note += f" Not scored under all of these: {listed(absent)}."
    title = f"What each corruption costs in {arm.metric_title}: {arm.title()}"
    table = Table(
        f"corruptions-{arm.stem()}", title, note, arm.marks, [*header, _SEEN_BY], rows, printed=True
    )
    table = table.without_empty("Cost", _SEEN_BY)
    return table if arm.has_severity_curves else table.without(["At its worst"])


def _ranking(suites: Sequence[Suite]) -> Table:
    """Return a row for each trained model, the best first. The suites have the same records and tests."""
    arms, rows = [suite.arm for suite in suites], list[list[TableValue]]()
    trained = [(suite, train, model) for suite in suites for train, model in suite.models.items()]
    for suite, train, model in sorted(trained, key=lambda one: -one[2].means[ALL].value):
        mce: TableValue = ""
        if errors := suite.errors.get(train):
            mce = plain(1.0) if errors.is_reference else errors.basis.cell(errors.ratios[ALL])
        rows.append(
            [
                *(suite.arm.marked_name, train, _score(suite, model.clean) if model.clean else ""),
                _score(suite, model.means[ALL]),
                mce,
                min(suite.tests, key=lambda name: model.means[name].value),
                count(len(suite.basis.seeds)),
            ]
        )
    references = {errors.reference for suite in suites for errors in suite.errors.values()}
    note = f"{pooling(max(arms, key=lambda arm: len(arm.seeds)))} Small figures are 95% intervals."
    if len(references) == 1:
        note += f" mCE is against {references.pop().name} trained on clean signals; below 1 is better."
    elif references:
        note += " Each mCE is against its own network trained on clean signals, so it ranks no networks."
    header = ["Model", TRAINED_ON, "Clean", "Mean over corruptions", "mCE", "Worst under", SEEDS]
    title = f"{capital(arms[0].metric_title)} and mCE under corruptions: {dataset_name(arms)}"
    table = Table(f"mce-{dataset_name(arms)}", title, note, marks_among(arms), header, rows, printed=True)
    table = table.without_empty("Clean", "mCE")
    return table if any(len(arm.seeds) > 1 for arm in arms) else table.without([SEEDS])


def severity_curves(arm: StudyArm, metric: str, name: str, y_title: str) -> list[Plot]:
    """Draw each training condition on the folds and seeds that it has under all its corruptions, if any."""
    panels: dict[str, dict[str, dict[int, Estimate]]] = {}
    clean: dict[str, Estimate] = {}
    bases = set()
    for train in arm.trains:
        tests, line = severity_tests(arm, train), f"trained on {train}"
        noiseless = arm.results.get((train, arm.baseline(arm.tested(train)) or ""))
        results = [arm.results[train, test] for points in tests.values() for test in points.values()]
        if not results or not (basis := shared_folds([*results, *filter(None, [noiseless])])):
            continue
        bases.add(str(basis))
        if noiseless:
            clean[line] = noiseless.estimate(basis, metric)
        for corruption, points in tests.items():
            panels.setdefault(_panel_title(arm, corruption), {})[line] = {
                severity: arm.results[train, test].estimate(basis, metric)
                for severity, test in points.items()
            }
    if not (panels and arm.has_severity_curves):
        return []
    note = f"Scores are {bases.pop()}." if len(bases) == 1 else "Each line is on its own folds and seeds."
    title = f"{y_title} against severity: {arm.title()}"
    return [exhibits.severity_plot(f"{name}-{arm.stem()}", title, note, arm.marks, panels, clean, y_title)]


def _panel_title(arm: StudyArm, corruption: str) -> str:
    test = next(iter(arm.corruptions[corruption].values())).label
    seen = [
        one for one in arm.trains if (one, test) in arm.results and arm.exposure(one, test) == Exposure.SEEN
    ]
    return f"{corruption} (seen by {', '.join(seen)})" if seen else corruption


def _severities(arm: StudyArm) -> list[int]:
    return sorted({severity for points in arm.corruptions.values() for severity in points})


def _strengths(arm: StudyArm) -> Table:
    severities = _severities(arm)
    rows = [
        [name, MEANINGS.get(next(iter(points.values())).kind, "")]
        + [points[severity].strength if severity in points else "" for severity in severities]
        for name, points in arm.corruptions.items()
    ]
    header = [_CORRUPTION, "Meaning", *(f"Severity {severity}" for severity in severities)]
    title = f"What each severity stands for: {arm.dataset}"
    return Table(f"severities-{arm.stem()}", title, "", arm.marks, header, rows, printed=True)


def _by_severity(arm: StudyArm) -> Table:
    severities, rows = _severities(arm), list[list[TableValue]]()
    for name in arm.corruptions:
        for train in arm.trains:
            tests = severity_tests(arm, train).get(name, {})
            results = {severity: arm.results[train, test] for severity, test in tests.items()}
            if results and (basis := shared_folds(results.values())):
                cells = (basis.cell(results[at].measure(basis)) if at in results else "" for at in severities)
                seen = str(arm.exposure(train, tests[min(tests)]))
                rows.append([name, train, seen, *cells, count(len(basis.folds))])
    header = [
        _CORRUPTION,
        TRAINED_ON,
        IN_TRAINING,
        *(f"Severity {severity}" for severity in severities),
        FOLDS,
    ]
    title = f"{capital(arm.metric_title)} at each severity: {arm.title()}"
    return Table(f"by-severity-{arm.stem()}", title, pooling(arm), arm.marks, header, rows, printed=True)


def _error_table(suite: Suite) -> Iterator[Table]:
    arm = suite.arm
    errors = {train: one for train, one in suite.errors.items() if not one.is_reference}
    if errors:
        rows: list[list[TableValue]] = [
            [name or "mCE", *(one.basis.cell(one.ratios[name]) for one in errors.values())]
            for name in (ALL, *suite.order)
        ]
        reference = next(iter(errors.values())).reference
        note = f"The error is 1 − {arm.metric_title}, and the reference is {reference.name}."
        header = [_CORRUPTION, *(f"Trained on {train}" for train in errors)]
        title = f"mCE, and the error under each corruption: {arm.title()}"
        yield Table(f"corruption-errors-{arm.stem()}", title, note, arm.marks, header, rows)


def _test_table(suite: Suite) -> Table:
    arm, names = suite.arm, [*suite.order, ALL]
    families = {"cost": suite.costs} | {
        f"gain by {train}": {name: suite.gains[train, name] for name in names}
        for train in list(suite.models)[1:]
    }
    rows = [
        [what, name or _row_name(ALL), *verdict_cells(family[name], suite.basis)]
        for what, family in families.items()
        for name in names
        if family
    ]
    note = f"{pooling(arm)} Holm's correction is over all the costs, and apart from them over all the gains."
    title = f"Which costs and gains are clear: {arm.title()}"
    return Table(
        f"corruption-tests-{arm.stem()}",
        title,
        note,
        arm.marks,
        ["What", _CORRUPTION, *VERDICT_COLUMNS],
        rows,
    )


def corruptions_section(
    arms: Sequence[StudyArm], suites: Sequence[Suite], shown: Table | None = None
) -> Section:
    """`shown` is the table that the first screen has already."""
    by_arm = {suite.arm: suite for suite in suites}

    def is_new(exhibit: Exhibit) -> bool:
        return shown is None or exhibit.name != shown.name

    def arm_exhibits(arm: StudyArm) -> Iterator[Exhibit]:
        if suite := by_arm.get(arm):
            yield from filter(is_new, [cost_table(suite)])
        yield from severity_curves(arm, arm.metric, "severity-curves", capital(arm.metric_title))
        if suite:
            yield from _error_table(suite)
        yield from (_strengths(arm), _by_severity(arm))
        if suite and arm.counts:
            yield _test_table(suite)

    rankings = []
    for peers in by_records(suite.arm for suite in suites if suite.arm.counts):
        alike = [by_arm[arm] for arm in peers if _comparable(by_arm[arm], by_arm[peers[0]])]
        if len(alike) > 1 or not all(one.is_reference for one in alike[0].errors.values()):
            rankings.append(_ranking(alike))
    groups = [
        *group(filter(is_new, rankings)),
        *for_each([arm for arm in arms if arm.corruptions], arm_exhibits),
    ]
    return Section(
        "corruptions",
        "Corruptions",
        f"A corruption is a noise or a fault, at a severity from 1 to 5. {_MCE}",
        groups,
    )
