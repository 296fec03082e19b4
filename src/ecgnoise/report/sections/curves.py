"""Score and calibration against SNR."""

from collections.abc import Iterator, Sequence

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.report import exhibits
from ecgnoise.report.arms import StudyArm
from ecgnoise.report.canvas import Plot
from ecgnoise.report.conditions import exposure_of
from ecgnoise.report.contrasts import Curve, snr_curves
from ecgnoise.report.parts import Exhibit, Section
from ecgnoise.report.sections.scores import FOLDS, IN_TRAINING, SEED, TRAINED_ON, finished, for_each
from ecgnoise.report.tables import Table, TableValue, count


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
        f"The SNR at which a tenth of the clean macro F1 is lost: {arm.title()}",
        f"Lower is more robust. From scores {_pooling(curves)}, joined by straight lines.",
        arm.marks,
        [TRAINED_ON, "Noise", IN_TRAINING, "SNR (dB)", FOLDS],
        rows,
    )


def _curves(arm: StudyArm) -> Iterator[Exhibit]:
    if curves := snr_curves(arm):
        yield _plot(arm, curves, "f1_macro", "snr-curves", "Macro F1")
        yield _tenth_table(arm, curves)


def curves_section(arms: Sequence[StudyArm]) -> Section:
    return Section("curves", "SNR curves", exhibits.CURVES, for_each(arms, _curves))


def _calibration(arm: StudyArm) -> Iterator[Exhibit]:
    if curves := snr_curves(arm):
        yield _plot(arm, curves, "overconfidence", "calibration", "Confidence − accuracy")
    rows: list[list[TableValue]] = [
        [
            *(str(seed), train, arm.names[test]),
            *exhibits.calibration_cells(
                result.estimate(basis, "overconfidence"),
                result.estimate(basis, "brier"),
                result.pooled(seed, basis.folds),
            ),
            count(len(basis.folds)),
        ]
        for seed in arm.seeds
        for train, test, result, basis in finished(arm, seed)
    ]
    header = ["Tested on", *exhibits.CALIBRATION_HEADER, FOLDS]
    yield Table(
        f"calibration-{arm.stem()}",
        f"Calibration: {arm.title()}",
        f"Pooled over folds. {exhibits.CALIBRATION_NOTE}",
        arm.marks,
        [SEED, TRAINED_ON, *header],
        rows,
    )


def calibration_section(arms: Sequence[StudyArm]) -> Section:
    return Section("calibration", "Calibration", exhibits.CALIBRATION, for_each(arms, _calibration))
