"""Figures and table rows about a classifier's predictions, which a study and an audit both show."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from ecgnoise.analysis.bootstrap import RESAMPLES, Estimate
from ecgnoise.analysis.confusion import OUTCOMES, calibration_error, confusion, error_shift
from ecgnoise.analysis.metrics import ratio
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.grid.study import DataSummary
from ecgnoise.report import plots
from ecgnoise.report.canvas import Plot, grid_shape, legend_inches, text_inches
from ecgnoise.report.parts import Paragraph
from ecgnoise.report.tables import Number, Table, TableValue, count, estimated, plain
from ecgnoise.report.wording import decibels, listed, number

DRAWN_AT_DB = 0
MOST_TESTS_DRAWN = 9
FEW_RECORDS = 20
_MOST_NAMED = 12
_SEVERITY_COLUMNS = 4
_MOST_CONFUSION_CELLS = 900
_CONFUSION_CELL_INCHES = 0.5, 0.3

CURVES = "Each kind of noise is itself brought to each SNR, so the kinds can be compared."
CURVE_NOTE = (
    "Noise grows to the right. Bands are 95% intervals, and a dashed line is the value without noise."
)
CALIBRATION = (
    "Confidence is the probability that a model gives to its own answer. Where it exceeds accuracy, the "
    "model is wrong more often than it says."
)
CALIBRATION_HEADER = ["Confidence − accuracy", "Brier score", "ECE"]
CALIBRATION_NOTE = (
    "ECE, the expected calibration error, has ten bins and no interval, as resampling inflates it."
)
SHIFT_NOTE = (
    "Spoiled records were right without noise and are wrong with it; mended ones are the reverse. "
    "From counts the true classes that are newly missed, To the classes newly given in error."
)
SPREAD_HEADER = ["Median (dB)", "5th percentile", "95th percentile", "Records"]
MACRO_F1 = Paragraph("Macro F1", "is the mean of the classes' F1; a class with no record is left out of it.")


def intervals_paragraph(holding_for: str) -> Paragraph:
    return Paragraph(
        "Intervals",
        f"come from {RESAMPLES:,} bootstrap resamples of the patients, or of the records where the data "
        f"names no patients. Each holds singly, for {holding_for}.",
    )


def clear_paragraph(further: str = "") -> Paragraph:
    return Paragraph(
        "A difference is clear",
        f"when its interval excludes zero and its p-value is below 0.05 after Holm's correction{further}. A "
        "finding's correction covers every pair of the things that it ranks. No p-value is below that of an "
        "exact test on the patients whose answers differ. “Within chance” does not show that two things are "
        "equal.",
    )


def glossary_paragraph(meanings: Mapping[str, str]) -> Paragraph:
    terms = "; ".join(f"{term}: {meaning}" for term, meaning in meanings.items())
    brackets = "Brackets hold 95% intervals."
    return Paragraph("", f"{brackets} {terms}." if terms else brackets, small=True)


def described(data: DataSummary) -> str:
    patients = f" from {data.patients:,} patients" if data.patients else ""
    leads = f", {'leads' if len(data.leads) > 1 else 'lead'} {', '.join(data.leads)}" if data.leads else ""
    if " ".join(data.leads).casefold() == "i ii iii avr avl avf v1 v2 v3 v4 v5 v6":
        leads = ", twelve leads"
    classes = f"{len(data.classes)} classes"
    if len(data.classes) <= _MOST_NAMED:
        classes += f" ({', '.join(data.classes)})"
    return f"{data.records:,} records{patients}, {classes}, {data.fs:g} Hz{leads}"


def data_notices(datasets: Sequence[DataSummary]) -> list[Paragraph]:
    found = [
        Paragraph("A partial copy.", f"Only part of {name} was at hand: {part}.")
        for name, part in dict.fromkeys((data.name, data.partial) for data in datasets)
        if part
    ]
    several = len({data.name for data in datasets}) > 1
    rare = [
        f"{name} ({records}{f' in {data.name}' * several})"
        for data in datasets
        for name, records in data.counts.items()
        if records < FEW_RECORDS and not data.by_second
    ]
    if rare:
        text = f"Intervals are too narrow to trust for a class with under {FEW_RECORDS} records"
        rare = list(dict.fromkeys(rare))
        named = rare if len(rare) <= _MOST_NAMED else [*rare[:_MOST_NAMED], f"{len(rare) - _MOST_NAMED} more"]
        found.append(Paragraph("Few records.", f"{text}: {listed(named)}."))
    return found


def record_tables(data: DataSummary, stem: str, title: str, marks: tuple[str, ...]) -> list[Table]:
    classes: list[list[TableValue]] = [[name, count(data.counts.get(name, 0))] for name in data.classes]
    note = "A record can have several classes." if data.multilabel else ""
    reasons, header = (
        f"{len(data.left_out):,} in all, left out of every condition alike.",
        ["Record", "Reason"],
    )
    return [
        Table(f"classes-{stem}", f"Classes: {title}", note, marks, ["Class", "Records"], classes),
        Table(f"left-out-{stem}", f"Records left out: {title}", reasons, marks, header, data.left_out),
    ]


def credit_paragraphs(title: str, data: DataSummary) -> list[Paragraph]:
    text = " ".join([data.credit, *data.notes]).strip()
    return [Paragraph(f"{title}:", text, small=True)] if text else []


def scale(values: Iterable[float]) -> tuple[float, float]:
    """Return the limits of a colour scale, in whole tenths."""
    known = [value for value in values if not math.isnan(value)] or [0, 1]
    low = min(math.floor(min(known) * 10), 9)
    return low / 10, max(math.ceil(max(known) * 10), low + 1) / 10


def curves_plot(
    name: str,
    title: str,
    note: str,
    marks: tuple[str, ...],
    panels: Mapping[str, plots.Series],
    noiseless: Mapping[str, Mapping[str, float]],
    y_title: str,
) -> Plot:
    """`panels` is noise → line → SNR → score. A lone line with an empty name gets no legend."""
    rows, columns = grid_shape(len(panels))
    lines = {line for panel in panels.values() for line in panel if line}
    inches = max(0.6 + 2.3 * columns, 4.4), 2.1 * rows + legend_inches(len(lines)) * bool(lines)
    draw = partial(plots.draw_curves, panels=panels, levels=noiseless, y_title=y_title)
    return Plot(name, title, f"{CURVE_NOTE} {note}".strip(), marks, inches, draw)


def severity_plot(
    name: str,
    title: str,
    note: str,
    marks: tuple[str, ...],
    panels: Mapping[str, Mapping[str, Mapping[int, Estimate]]],
    clean: Mapping[str, Estimate],
    y_title: str,
) -> Plot:
    """`panels` is corruption → line → severity → score, and `clean` has each line's score without any."""
    rows, columns = grid_shape(len(panels), _SEVERITY_COLUMNS)
    lines = {line for panel in panels.values() for line in panel if line}
    inches = max(0.5 + 1.7 * columns, 4.4), 0.3 + 1.55 * rows + legend_inches(len(lines)) * bool(lines)
    draw = partial(plots.draw_severities, panels=panels, clean=clean, y_title=y_title, columns=columns)
    return Plot(name, title, f"Bands are 95% intervals. {note}".strip(), marks, inches, draw)


def dots_plot(
    name: str,
    title: str,
    note: str,
    marks: tuple[str, ...],
    panels: Mapping[str, Mapping[str, Mapping[str, Estimate]]],
    x_title: str,
) -> Plot:
    """`panels` is panel → row → series → score."""
    names = list(dict.fromkeys(row for panel in panels.values() for row in panel))
    series = len({one for panel in panels.values() for row in panel.values() for one in row})
    rows, columns = grid_shape(len(panels))
    width = max(text_inches(plots.ticks(names)) + 0.3 + 2.1 * columns, 4.8)
    height = rows * (0.7 + (0.1 + 0.1 * max(series, 2)) * len(names)) + legend_inches(series)
    draw = partial(plots.draw_dots, panels=panels, x_title=x_title)
    return Plot(name, title, f"Lines are 95% intervals. {note}".strip(), marks, (width, height), draw)


def class_f1_plot(
    name: str,
    title: str,
    note: str,
    marks: tuple[str, ...],
    scores: Mapping[tuple[str, str], Estimate],
    score_title: str = "F1",
) -> Plot:
    """`scores` has each class's F1, or another score, under each test condition."""
    classes, tests = (list(dict.fromkeys(names)) for names in zip(*scores, strict=True))
    width, height = plots.matrix_inches(classes, tests)
    draw = partial(
        plots.draw_heat_map,
        cells={place: (estimate, "") for place, estimate in scores.items()},
        names=(classes, tests),
        axis_titles=("Class", "Tested on", score_title),
        limits=scale(estimate.value for estimate in scores.values()),
    )
    return Plot(name, title, note, marks, (max(width + 0.9, 3.8), height + 0.35), draw)


def confusion_plot(
    name: str, title: str, pooling: str, marks: tuple[str, ...], tests: Mapping[str, Predictions]
) -> Plot:
    first = next(iter(tests.values()))
    classes, multilabel = first.classes, first.multilabel
    names = classes, OUTCOMES if multilabel else classes
    matrices = {}
    for test in list(tests)[: max(_MOST_CONFUSION_CELLS // (len(classes) * len(names[1])), 1)]:
        counts = confusion(tests[test])
        # When multi-label, records with the class and records without it each make a whole.
        wholes = counts.reshape(len(classes), 2 if multilabel else 1, -1)
        matrices[test] = counts, ratio(wholes, wholes.sum(axis=2, keepdims=True)).reshape(counts.shape)
    width, height = plots.matrix_inches(*names, _CONFUSION_CELL_INCHES)
    columns = int(np.clip(7 // (_CONFUSION_CELL_INCHES[0] * len(names[1])), 1, 3))
    if plots.is_slanted(names[1], _CONFUSION_CELL_INCHES[0]):
        columns = min(columns, 2)
    shape = grid_shape(len(matrices), columns)
    title_lines = max(text.count("\n") + 1 for text in plots.ticks(list(matrices)))
    return Plot(
        name,
        title,
        f"Counts of records{pooling}; the shade is the share of the "
        + ("records with, or without, the class." if multilabel else "true class."),
        marks,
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


def confusion_header(classes: Sequence[str], multilabel: bool) -> list[str]:
    return ["Class", *OUTCOMES] if multilabel else ["True class", *(f"Given {name}" for name in classes)]


def confusion_rows(predictions: Predictions) -> list[list[TableValue]]:
    rows = zip(predictions.classes, confusion(predictions), strict=True)
    return [[name, *map(count, row)] for name, row in rows]


def shift_header(classes: Sequence[str]) -> list[str]:
    return ["Spoiled", "Mended", *(f"{way} {name}" for way in ("From", "To") for name in classes)]


def shift_cells(before: Predictions, after: Predictions) -> list[TableValue]:
    shift = error_shift(before, after)
    return list(map(count, (shift.spoiled, shift.mended, *shift.lost_from, *shift.moved_to)))


def calibration_cells(
    overconfidence: Estimate, brier: Estimate, predictions: Predictions
) -> list[TableValue]:
    return [estimated(overconfidence, signed=True), estimated(brier), plain(calibration_error(predictions))]


def spread_cells(snr_db: np.ndarray) -> list[TableValue]:
    known = snr_db[np.isfinite(snr_db)]
    if not len(known):
        return [""] * len(SPREAD_HEADER)
    return [*(plain(value, 1) for value in np.percentile(known, (50, 5, 95))), count(len(known))]


def level_cell(level: Estimate, tried: Collection[float]) -> Number:
    """Return an SNR read off a curve; beyond the levels tried, only the side is known."""

    def text(snr_db: float) -> str:
        if math.isinf(snr_db):
            side, limit = ("above", max(tried)) if snr_db > 0 else ("below", min(tried))
            return f"{side} {decibels(limit).removesuffix(' dB')}"
        return number(snr_db, 1)

    bounds = " to ".join(dict.fromkeys(map(text, level.interval)))
    return Number(level.value, text(level.value), level.interval, bounds)
