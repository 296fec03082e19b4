"""An audit's page: one model as it is, on one set of records, without noise and under each condition."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ecgnoise import __version__
from ecgnoise.analysis.bootstrap import average
from ecgnoise.analysis.metrics import f1_name
from ecgnoise.analysis.paired import compare
from ecgnoise.dsp.resampling import BAND_HZ
from ecgnoise.noise.corruption import USUAL_SEVERITY
from ecgnoise.noise.kinds import TITLES
from ecgnoise.report import exhibits
from ecgnoise.report.canvas import Plot
from ecgnoise.report.parts import (
    Card,
    Exhibit,
    Listing,
    Page,
    Paragraph,
    Section,
    generated_notices,
    group,
)
from ecgnoise.report.sections.scored import Scored, ScoredTables
from ecgnoise.report.tables import Table, TableValue, count, estimated, p_value, plain
from ecgnoise.tools.audit.findings import audit_findings
from ecgnoise.tools.audit.gate_section import gate_section
from ecgnoise.tools.audit.levels import CLEAN, nearest
from ecgnoise.tools.audit.measurements import AuditMeasurements
from ecgnoise.tools.audit.scores import MOST_CLASSES_SHOWN, AuditScores
from ecgnoise.tools.audit.severities import left_out_notices, severity_table, sizes_table

_RATES = {
    "sensitivity": "the share of a class's records that are given that class",
    "specificity": "the share of the other records that are not given it",
}
_METHOD = (
    exhibits.MACRO_F1,
    exhibits.intervals_paragraph("this model and these draws of noise"),
    exhibits.clear_paragraph(),
)


def audit_page(result: AuditMeasurements) -> Page:
    scores, data = AuditScores(result), result.records
    clean = result.predictions[CLEAN]
    rows = [
        Scored([scores.name(level)], one, None if level == CLEAN else (clean, one))
        for level, one in result.predictions.items()
    ]
    tables = ScoredTables(["Tested on"], rows, scores.marks)
    made = [Paragraph("", "This command made the results:", [result.command])] if result.command else []
    sections = [
        _findings(scores),
        _snr_curves(scores),
        _severity_curves(scores),
        _rates(scores, tables),
        _scores(scores, tables),
        *([gate_section(result.gating, scores.marks)] if result.gating else []),
        _classes(scores, tables),
        _calibration(scores, tables),
        _signals(scores),
        Section(
            "records",
            "Records",
            "" if data.left_out else "No record was left out.",
            [
                *group(exhibits.record_tables(data, "all", data.name, scores.marks)),
                *exhibits.credit_paragraphs(data.name, data),
            ],
        ),
        Section("method", "Method", "", _METHOD),
        Section("reproduce", "Reproduce", "", [*made, Listing("Software", {"ecgnoise": __version__})]),
    ]
    opening = [Paragraph(f"{data.name}:", f"{exhibits.described(data)}.")]
    heading = f"What {'noise and faults cost' if scores.severities else 'noise costs'} this ECG classifier"
    return Page("Noise audit", result.model, heading, opening, _notices(result), sections, result.simulated)


def _notices(result: AuditMeasurements) -> list[Paragraph]:
    found = [Paragraph(f"{mark.capitalize()}.", text) for mark, text in result.cautions.items()]
    if result.simulated:
        text = "The records or the noise are simulated. Such scores say nothing about real ECGs."
        found.append(Paragraph("Simulated data.", text))
    if result.random_weights:
        text = "The model was meant to start from pretrained weights and did not, so it has no findings."
        found.append(Paragraph("Random weights.", text))
    return [
        *found,
        *left_out_notices(result.left_out),
        *generated_notices(result.generated),
        *exhibits.data_notices([result.records]),
    ]


def _findings(scores: AuditScores) -> Section:
    result = scores.result
    if result.random_weights or not scores.corrupted:
        return Section("findings", "Findings", "", [Paragraph("", "No finding can rest on these scores.")])
    meanings = {name: TITLES[name] for name, _ in scores.corrupted if name in TITLES}
    card = Card(f"{result.model}, {result.records.name}", scores.marks, list(audit_findings(scores)))
    return Section("findings", "Findings", "", [card, exhibits.glossary_paragraph(meanings)])


def _snr_plot(scores: AuditScores, name: str, y_title: str, lines: Mapping[str, str]) -> list[Plot]:
    """`lines` names the metric of each line."""
    if not scores.has_snr_curves:
        return []
    panels = {
        scores.title(noise): {line: scores.curve(noise, metric) for line, metric in lines.items()}
        for noise in scores.snrs
    }
    clean = {line: scores.estimates[CLEAN][metric].value for line, metric in lines.items()}
    title = f"{y_title} against SNR: {scores.result.model}"
    return [
        exhibits.curves_plot(name, title, "", scores.marks, panels, dict.fromkeys(panels, clean), y_title)
    ]


def _severity_plot(scores: AuditScores, name: str, y_title: str, lines: Mapping[str, str]) -> list[Plot]:
    if not scores.severities or not lines:
        return []
    panels = {
        scores.title(kind): {
            line: {int(one): scores.estimates[kind, one][metric] for one in tried}
            for line, metric in lines.items()
        }
        for kind, tried in scores.severities.items()
    }
    clean = {line: scores.estimates[CLEAN][metric] for line, metric in lines.items()}
    title = f"{y_title} against severity: {scores.result.model}"
    return [exhibits.severity_plot(f"severity-{name}", title, "", scores.marks, panels, clean, y_title)]


def _snr_curves(scores: AuditScores) -> Section:
    shown: list[Exhibit] = [*_snr_plot(scores, "snr-curves", "Macro F1", {"": "f1_macro"})]
    if shown:
        rows: list[list[TableValue]] = [
            [scores.title(noise), exhibits.level_cell(scores.tenth_lost(noise), tried)]
            for noise, tried in scores.snrs.items()
        ]
        title = "The SNR at which a tenth of the clean macro F1 is lost"
        note = "Lower is more robust. The levels are joined by straight lines."
        shown.append(Table("tenth-lost", title, note, scores.marks, ["Noise", "SNR (dB)"], rows))
    return Section("curves", "SNR curves", exhibits.CURVES, group(shown))


def _severity_curves(scores: AuditScores) -> Section:
    shown: list[Exhibit] = []
    metrics = {"f1": ("Macro F1", "f1_macro"), "auroc": ("AUROC", "auroc")} if scores.severities else {}
    for name, (title, metric) in metrics.items():
        # Records of one class alone have no AUROC.
        if not np.isnan(scores.estimates[CLEAN][metric].value):
            cells = {level: estimated(own[metric]) for level, own in scores.estimates.items()}
            shown += _severity_plot(scores, name, title, {"": metric})
            shown.append(severity_table(f"severity-{name}", title, scores.marks, cells, scores.title))
    shown.append(sizes_table(scores.result.sizes, scores.marks, scores.title))
    introduction = (
        "A severity runs from 1, the mildest, to 5. The same severity of two faults need not be equally "
        "common or equally harmful; the last table says what each stands for."
    )
    return Section("severities", "Severity curves", introduction, group(shown))


def _rates(scores: AuditScores, tables: ScoredTables) -> Section:
    present = [name for name in scores.classes if scores.result.records.counts.get(name)]
    shown: list[Exhibit] = []
    for rate in _RATES:
        lines = {name: f"{rate}_{name}" for name in present[:MOST_CLASSES_SHOWN]}
        shown += _snr_plot(scores, rate, rate.capitalize(), lines)
        shown += _severity_plot(scores, rate, rate.capitalize(), lines)
    for rate, meaning in _RATES.items():
        metrics = {name: f"{rate}_{name}" for name in scores.classes}
        shown.append(
            tables.of_metrics(rate, f"{rate.capitalize()} of each class", f"It is {meaning}.", metrics)
        )
    introduction = " ".join(f"{rate.capitalize()} is {meaning}." for rate, meaning in _RATES.items())
    return Section("rates", "Sensitivity and specificity", introduction, group(shown))


def _scores(scores: AuditScores, tables: ScoredTables) -> Section:
    accuracy = "Exact match" if scores.predictions[CLEAN].multilabel else "Accuracy"
    metrics = {"Macro F1": "f1_macro", accuracy: "accuracy", "AUROC": "auroc"}
    # Scores by severity have shorter tables of their own.
    every = replace(tables.of_metrics("scores", "Every score", "", metrics), printed=bool(scores.snrs))
    introduction = (
        "Each score has its 95% interval below it. A difference is taken between scores on the same "
        "records, so its interval is narrower than those of the two scores suggest."
    )
    return Section("scores", "Scores", introduction, group([every, *_robustness(scores)]))


def _robustness(scores: AuditScores) -> Iterator[Table]:
    if not scores.corrupted:
        return
    clean, worst = scores.f1(CLEAN).estimate, min(scores.predictions, key=lambda one: scores.f1(one).value)
    lowest, mean = scores.f1(worst).estimate, average([scores.f1(one).estimate for one in scores.corrupted])
    row: list[TableValue] = [*map(estimated, (clean, mean, lowest)), scores.name(worst)]
    row += [estimated(clean - mean), estimated(clean - lowest), count(len(scores.predictions))]
    header = ["Without noise", "Mean over conditions" if scores.severities else "Mean over noises"]
    header += ["Worst case", "Worst under", "Drop to mean", "Drop to worst", "Conditions"]
    yield Table("robustness", "Macro F1 in the mean and in the worst case", "", scores.marks, header, [row])
    changes = compare({level: scores.f1(level) - scores.f1(CLEAN) for level in scores.corrupted})
    yield Table(
        "changes",
        "Change in macro F1 from the clean score",
        "Holm's correction is over the whole table.",
        scores.marks,
        ["Tested on", "Difference", "p (Holm)", "Verdict"],
        [
            [
                scores.name(level),
                estimated(one.difference.estimate, signed=True),
                p_value(one.p_holm),
                str(one.verdict),
            ]
            for level, one in changes.items()
        ],
    )


def _classes(scores: AuditScores, tables: ScoredTables) -> Section:
    levels = [
        CLEAN,
        *((noise, nearest(tried, exhibits.DRAWN_AT_DB)) for noise, tried in scores.snrs.items()),
        *((kind, nearest(scores.severities[kind], USUAL_SEVERITY)) for kind in scores.by_harm()),
    ]
    drawn = {scores.name(level): level for level in levels[: exhibits.MOST_TESTS_DRAWN]}
    f1 = {
        (name, test): scores.estimates[level][f1_name(name)]
        for name in scores.classes
        for test, level in drawn.items()
    }
    predictions = {test: scores.predictions[level] for test, level in drawn.items()}
    shown: list[Exhibit] = [
        exhibits.class_f1_plot("class-f1", "F1 of each class", "", scores.marks, f1),
        exhibits.confusion_plot("confusion", "Confusion", "", scores.marks, predictions),
        *tables.classes(),
    ]
    introduction = "The figures show a selection; the tables hold every condition."
    return Section("classes", "Classes", introduction, group(shown))


def _calibration(scores: AuditScores, tables: ScoredTables) -> Section:
    line = {"": "overconfidence"}
    shown: list[Exhibit] = [
        *_snr_plot(scores, "calibration", "Confidence − accuracy", line),
        *_severity_plot(scores, "calibration", "Overconfidence", line),
        tables.calibration(),
    ]
    return Section("calibration", "Calibration", exhibits.CALIBRATION, group(shown))


def _signals(scores: AuditScores) -> Section:
    band = f"{BAND_HZ[0]:g}–{BAND_HZ[1]:g} Hz"
    rows: list[list[TableValue]] = [
        [
            scores.name(level),
            TITLES.get(level[0], ""),
            plain(scores.result.band_snr_db.get(level, np.nan), 1),
            *exhibits.spread_cells(scores.predictions[level].snr_db),
        ]
        for level in scores.corrupted
        if level[0] in scores.snrs or level in scores.result.band_snr_db
    ]
    header = ["Condition", "Meaning", f"Median within {band} (dB)", *exhibits.SPREAD_HEADER]
    table = Table("snr", "The SNR achieved in each condition", "", scores.marks, header, rows)
    introduction = (
        "An SNR on this page is the power of the signal over that of the noise, over all frequencies. A "
        f"wearable's filters keep about {band}, and within that band a slow noise such as baseline "
        "wander is far weaker. To match an SNR from your own device, read that column."
    )
    return Section("signals", "Signals", introduction, group([table]))
