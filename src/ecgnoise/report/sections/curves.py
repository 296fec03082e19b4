"""Score and calibration against SNR."""

from collections.abc import Iterator, Sequence
from functools import partial

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.calibration import calibration_error
from ecgnoise.report import plots
from ecgnoise.report.canvas import Plot, grid_shape, legend_inches
from ecgnoise.report.contrasts import Curve, snr_curves
from ecgnoise.report.findings.curves import level_bounds, level_text
from ecgnoise.report.sections import section
from ecgnoise.report.sections.scores import finished
from ecgnoise.report.sections.section import Exhibit, Section, for_each
from ecgnoise.report.subjects import Subject
from ecgnoise.report.tables import Cell, Number, Table, count, estimated, plain


def _pooling(curves: Sequence[Curve]) -> str:
    bases = {str(curve.basis) for curve in curves}
    return bases.pop() if len(bases) == 1 else "pooled over the folds and seeds that each curve has in full"


def _plot(subject: Subject, curves: Sequence[Curve], metric: str, name: str, y_title: str) -> Plot:
    panels: dict[str, dict[str, dict[float, Estimate]]] = {}
    levels: dict[str, dict[str, float]] = {curve.noise: {} for curve in curves}
    for curve in curves:
        line = "" if subject.audited else f"trained on {curve.train}"
        panels.setdefault(curve.noise, {})[line] = curve.scores(metric)
        if curve.noiseless:
            levels[curve.noise][line] = curve.noiseless.estimate(curve.basis, metric).value
    rows, columns = grid_shape(len(panels))
    legend = 0 if subject.audited else legend_inches(len({curve.train for curve in curves}))
    return Plot(
        f"{name}-{subject.stem()}",
        f"{y_title} against SNR: {subject.title()}",
        f"Noise grows to the right. Scores are {_pooling(curves)}; bands are 95% intervals, and a dashed "
        "line is the value without noise.",
        subject.marks,
        (max(0.6 + 2.3 * columns, 4.4), 2.1 * rows + legend),
        partial(plots.draw_curves, panels=panels, levels=levels, y_title=y_title),
    )


def _tenth_table(subject: Subject, curves: Sequence[Curve]) -> Table:
    rows: list[list[Cell]] = [
        [
            *(curve.train, curve.noise),
            Number(level.value, level_text(level.value, curve), level.interval, level_bounds(level, curve)),
            count(len(curve.basis.folds)),
        ]
        for curve in curves
        if (level := curve.tenth_lost())
    ]
    return Table(
        f"tenth-lost-{subject.stem()}",
        f"The SNR at which a tenth of the clean macro F1 is lost: {subject.title()}",
        f"Lower is more robust. From scores {_pooling(curves)}, joined by straight lines.",
        subject.marks,
        [section.TRAINED_ON, "Noise", "SNR (dB)", section.FOLDS],
        rows,
    )


def _curves(subject: Subject) -> Iterator[Exhibit]:
    if curves := snr_curves(subject):
        yield _plot(subject, curves, "f1_macro", "snr-curves", "Macro F1")
        yield _tenth_table(subject, curves)


def curves_section(subjects: Sequence[Subject]) -> Section:
    introduction = "Each kind of noise is itself brought to each SNR, so the kinds can be compared."
    return Section("curves", "SNR curves", introduction, for_each(subjects, _curves))


def _calibration(subject: Subject) -> Iterator[Exhibit]:
    if curves := snr_curves(subject):
        yield _plot(subject, curves, "overconfidence", "calibration", "Confidence − accuracy")
    rows: list[list[Cell]] = [
        [
            *(str(seed), train, subject.names[test]),
            estimated(result.estimate(basis, "overconfidence"), signed=True),
            estimated(result.estimate(basis, "brier")),
            plain(calibration_error(result.pooled(seed, basis.folds))),
            count(len(basis.folds)),
        ]
        for seed in subject.seeds
        for train, test, result, basis in finished(subject, seed)
    ]
    header = ["Tested on", "Confidence − accuracy", "Brier score", "ECE", section.FOLDS]
    yield Table(
        f"calibration-{subject.stem()}",
        f"Calibration: {subject.title()}",
        ("" if subject.audited else "Pooled over folds. ")
        + "ECE, the expected calibration error, has ten bins and no interval, as resampling inflates it.",
        subject.marks,
        [section.SEED, section.TRAINED_ON, *header],
        rows,
    )


def calibration_section(subjects: Sequence[Subject]) -> Section:
    introduction = (
        "Confidence is the probability that a model gives to its own answer. Where it exceeds accuracy, the "
        "model is wrong more often than it says."
    )
    return Section("calibration", "Calibration", introduction, for_each(subjects, _calibration))
