"""Score against SNR, and calibration against SNR and severity."""

from collections.abc import Iterator, Sequence

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.report import exhibits
from ecgnoise.report.arms import StudyArm
from ecgnoise.report.canvas import Plot
from ecgnoise.report.conditions import exposure_of
from ecgnoise.report.contrasts import Curve, snr_curves
from ecgnoise.report.parts import Exhibit, Section
from ecgnoise.report.sections.corruptions import severity_curves
from ecgnoise.report.sections.scores import FOLDS, IN_TRAINING, TRAINED_ON, for_each, scored_tables
from ecgnoise.report.tables import Table, TableValue, count
from ecgnoise.report.wording import capital


def _pooling(curves: Sequence[Curve]) -> str:
    bases = {str(curve.basis) for curve in curves}
    return bases.pop() if len(bases) == 1 else "pooled over the folds and seeds that each curve has in full"


def _plot(arm: StudyArm, curves: Sequence[Curve], metric: str, name: str, y_title: str) -> Plot:
    panels: dict[str, dict[str, dict[float, Estimate]]] = {}
    levels: dict[str, dict[str, float]] = {}
    for curve in curves:
        panel, line = _panel_title(arm, curves, curve.noise), f"trained on {curve.train}"
        panels.setdefault(panel, {})[line] = curve.scores(metric)
        levels.setdefault(panel, {})
        if curve.noiseless:
            levels[panel][line] = curve.noiseless.estimate(curve.basis, metric).value
    title, note = f"{y_title} against SNR: {arm.title()}", f"Scores are {_pooling(curves)}."
    return exhibits.curves_plot(f"{name}-{arm.stem()}", title, note, arm.marks, panels, levels, y_title)


def _panel_title(arm: StudyArm, curves: Sequence[Curve], noise: str) -> str:
    """Say whether the noise was seen, if that is the same for every model trained with some."""
    own = [curve for curve in curves if curve.noise == noise and curve.train != arm.plain_train]
    exposures = {_exposure(curve) for curve in own}
    return f"{noise} ({exposures.pop()})" if len(exposures) == 1 else noise


def _exposure(curve: Curve) -> str:
    return str(exposure_of(next(iter(curve.points.values())).first))


def _tenth_table(arm: StudyArm, curves: Sequence[Curve]) -> Table:
    rows: list[list[TableValue]] = [
        [
            *(curve.train, curve.noise, _exposure(curve)),
            exhibits.level_cell(level, curve.points),
            count(len(curve.basis.folds)),
        ]
        for curve in curves
        if (level := curve.tenth_lost())
    ]
    return Table(
        f"tenth-lost-{arm.stem()}",
        f"The SNR at which a tenth of the clean {arm.metric_title} is lost: {arm.title()}",
        f"Lower is more robust. From scores {_pooling(curves)}, joined by straight lines.",
        arm.marks,
        [TRAINED_ON, "Noise", IN_TRAINING, "SNR (dB)", FOLDS],
        rows,
    )


def snr_exhibits(arm: StudyArm) -> Iterator[Exhibit]:
    if curves := snr_curves(arm):
        yield _plot(arm, curves, arm.metric, "snr-curves", capital(arm.metric_title))
        yield _tenth_table(arm, curves)


def curves_section(arms: Sequence[StudyArm]) -> Section:
    return Section("curves", "SNR curves", exhibits.CURVES, for_each(arms, snr_exhibits))


def _calibration(arm: StudyArm) -> Iterator[Exhibit]:
    if curves := snr_curves(arm):
        yield _plot(arm, curves, "overconfidence", "calibration", "Confidence − accuracy")
    yield from severity_curves(arm, "overconfidence", "calibration-by-severity", "Confidence − accuracy")
    yield scored_tables(arm).calibration()


def calibration_section(arms: Sequence[StudyArm]) -> Section:
    return Section("calibration", "Calibration", exhibits.CALIBRATION, for_each(arms, _calibration))
