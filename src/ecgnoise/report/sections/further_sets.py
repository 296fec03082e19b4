"""Further test sets, each side by side with the study's own records."""

from collections.abc import Iterator, Sequence

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.report import exhibits
from ecgnoise.report.arms import marks_among, shared_folds
from ecgnoise.report.further_sets import FurtherSet
from ecgnoise.report.parts import Exhibit, Group, Paragraph, Section, group
from ecgnoise.report.sections.corruptions import cost_table, severity_curves
from ecgnoise.report.sections.curves import snr_exhibits
from ecgnoise.report.sections.groups import group_exhibits
from ecgnoise.report.sections.scores import FOLDS, TRAINED_ON, fitted, pooling
from ecgnoise.report.suites import suite
from ecgnoise.report.tables import Table, TableValue, count, estimated
from ecgnoise.report.wording import capital


def _set_names(further: FurtherSet) -> tuple[str, str]:
    own = further.arm.dataset
    return own, f"{further.name} (further set)" if further.name == own else further.name


def _side_by_side(further: FurtherSet) -> Iterator[Exhibit]:
    arm, names = further.arm, _set_names(further)
    marks, stem = marks_among([arm, further.other]), f"test-set-{further.name}-{arm.stem()}"
    title = f"{capital(further.own.metric_title)} on {names[0]} and on {names[1]}: {arm.name}"
    note = f"Both are on the classes that they share: {', '.join(further.own.classes)}."
    if further.own.classes != arm.classes and not arm.data.multilabel:
        note += " Records of other classes are left out, and the model chooses among these classes only."
    if further.own.corruptions:
        note += " A corruption has its mean over severities."
    rows: list[list[TableValue]] = [
        [
            *(row.train, row.name, row.basis.cell(row.own), row.basis.cell(row.other)),
            *(estimated(row.difference, signed=True), count(len(row.basis.folds))),
        ]
        for row in further.rows
    ]
    header = [TRAINED_ON, "Tested on", *names, "Difference", FOLDS]
    yield Table(stem, title, f"{pooling(further.own)} {note}", marks, header, rows, printed=True)
    panels: dict[str, dict[str, dict[str, Estimate]]] = {}
    for row in further.rows:
        dots = dict(zip(names, (row.own.estimate, row.other.estimate), strict=True))
        panels.setdefault(f"Trained on {row.train}", {})[row.name] = dots
    if len(further.rows) > len(panels):
        yield exhibits.dots_plot(stem, title, note, marks, panels, capital(further.own.metric_title))


def _classes(further: FurtherSet) -> Table:
    arms, names, rows = (further.own, further.other), _set_names(further), list[list[TableValue]]()
    for train in further.other.trains:
        test = further.other.noiseless(further.other.tested(train)) or ""
        results = [arm.results[train, test] for arm in arms if (train, test) in arm.results]
        if len(results) == len(arms) and (basis := shared_folds(results)):
            answers = [result.pooled(basis.seeds[0], basis.folds) for result in results]
            for index, name in enumerate(further.own.classes):
                sizes = (
                    len({id_ for id_, has in zip(one.ids, one.truth[:, index], strict=True) if has})
                    for one in answers
                )
                rows.append([train, name, *map(count, sizes)])
                for area in ("auroc", "auprc"):
                    rows[-1] += [basis.cell(result.measure(basis, f"{area}_{name}")) for result in results]
    header = [f"{what}, {name}" for what in ("Records", "AUROC", "AUPRC") for name in names]
    return Table(
        f"test-set-classes-{further.name}-{further.arm.stem()}",
        f"Each class on {names[0]} and on {names[1]}, without noise: {further.arm.name}",
        "AUPRC also depends on how common a class is in each set.",
        marks_among(arms),
        [TRAINED_ON, "Class", *header],
        rows,
    )


def further_set_exhibits(further: FurtherSet) -> list[Exhibit]:
    return [fitted(further.other, one) if isinstance(one, Table) else one for one in _exhibits(further)]


def _exhibits(further: FurtherSet) -> Iterator[Exhibit]:
    other = further.other
    yield from _side_by_side(further)
    yield _classes(further)
    if found := suite(other):
        yield cost_table(found)
    yield from severity_curves(other, other.metric, "severity-curves", capital(other.metric_title))
    yield from snr_exhibits(other)
    yield from group_exhibits(other)


def further_sets_section(sets: Sequence[FurtherSet]) -> Section:
    parts: list[Paragraph | Group] = []
    described = {one.name: one.other for one in sets}
    parts += [Paragraph(f"{name}:", f"{exhibits.described(arm.data)}.") for name, arm in described.items()]
    for one in sets:
        parts += group(
            further_set_exhibits(one), f"{one.arm.marked_name} on {one.name}" if len(sets) > 1 else ""
        )
    for name, arm in described.items():
        parts += group(exhibits.record_tables(arm.data, f"test-set-{name}", name, arm.marks))
        parts += exhibits.credit_paragraphs(name, arm.data)
    introduction = (
        "The same trained models, scored on other records. A difference between two sets is not paired, and "
        "it may also come from how each was labelled."
    )
    return Section("test-sets", "Test sets", introduction, parts)
