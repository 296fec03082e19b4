"""How well each model finds the unacceptable: rates at a cutoff of 0.5, and ROC curves."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from ecgnoise.analysis.bootstrap import average
from ecgnoise.analysis.detection import rate_estimates, roc
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.grid.loading import parameters_of
from ecgnoise.report.arms import StudyArm, by_records, dataset_name, marks_among, shared_folds
from ecgnoise.report.canvas import Plot, add_legend, legend_inches, series, small_multiples
from ecgnoise.report.parts import Exhibit, Section, group
from ecgnoise.report.tables import Table, TableValue, count, estimated, plain

_RATES = {"sensitivity": "Sensitivity", "specificity": "Specificity", "ppv": "PPV"}
_ROC_POINTS = 400
_MOST_CURVES = 14


def draw_roc(figure: Figure, curves: Mapping[str, Mapping[str, Predictions]]) -> None:
    """Draw a panel for each key, with a curve for each model in it."""
    models, handles = list(dict.fromkeys(name for own in curves.values() for name in own)), {}
    for axes, own in zip(small_multiples(figure, list(curves), columns=2), curves.values(), strict=True):
        for name, predictions in own.items():
            false_alarms, sensitivity, _ = roc(predictions)
            kept = np.unique(np.linspace(0, len(sensitivity) - 1, _ROC_POINTS).round().astype(int))
            index = models.index(name)
            style = {"color": series(index)["color"], "linestyle": "-" if index < 7 else "--"}
            (handles[name],) = axes.plot(false_alarms[kept], sensitivity[kept], linewidth=1.1, **style)
        axes.plot((0, 1), (0, 1), color="#bbbbbb", linewidth=0.6, zorder=0)
        axes.set(xlabel="1 − specificity", ylabel="Sensitivity", xlim=(-0.01, 1), ylim=(0, 1.01))
        axes.label_outer()
        axes.grid(True)
    add_legend(figure, dict(handles))


def _condition(arm: StudyArm, test: str) -> str:
    if not arm.data.by_second:
        return f"tested on {arm.names[test]}"
    return f"added {test}" if arm.tests[test].kind == "bursts" else f"marked noise, tested on {test}"


def _exhibits(peers: Sequence[StudyArm]) -> Iterator[Exhibit]:
    peers = sorted(peers, key=lambda arm: arm.name)
    dataset, marks, unit = (
        dataset_name(peers),
        marks_among(peers),
        "second" if peers[0].data.by_second else "record",
    )
    tables: dict[str, list[list[TableValue]]] = {}
    curves: dict[str, dict[str, Predictions]] = {}
    for arm in peers:
        for (train, test), result in arm.results.items():
            if test not in arm.grid_tests or not (basis := shared_folds([result])):
                continue
            pooled = [result.pooled(seed, basis.folds) for seed in basis.seeds]
            rates, size = list(map(rate_estimates, pooled)), parameters_of(result.first)
            name = arm.first.panel.model + (arm.trained(train) if len(arm.trains) > 1 else "")
            tables.setdefault(_condition(arm, test), []).append(
                [
                    name,
                    count(len(basis.folds)),
                    plain(float(pooled[0].truth[:, 1].mean())),
                    *(estimated(average([own[rate] for own in rates])) for rate in _RATES),
                    estimated(result.estimate(basis, "auroc")),
                    count(size) if size else "",
                ]
            )
            if (
                0 < pooled[0].truth[:, 1].mean() < 1
                and len(own := curves.setdefault(_condition(arm, test), {})) < _MOST_CURVES
            ):
                own[name] = pooled[0]
    for condition, rows in tables.items():
        yield Table(
            f"detection-{dataset}-{condition}",
            f"Finding unacceptable {unit}s: {dataset}, {condition}",
            f"Pooled over folds. A {unit} is flagged above 0.5. PPV depends on the share that is "
            "unacceptable.",
            marks,
            ["Model", "Folds", "Share unacceptable", *_RATES.values(), "AUC", "Parameters"],
            rows,
        )
    if curves:
        entries = len({name for own in curves.values() for name in own})
        inches = 6.6, 3 * -(-len(curves) // 2) + legend_inches(entries)
        yield Plot(f"roc-{dataset}", f"ROC: {dataset}", "", marks, inches, partial(draw_roc, curves=curves))


def detection_section(arms: Sequence[StudyArm]) -> Section:
    sets = by_records(arm for arm in arms if arm.judges_quality)
    groups = [
        found
        for peers in sets
        for found in group(_exhibits(peers), dataset_name(peers) if len(sets) > 1 else "")
    ]
    introduction = "Here, and in results.csv, sensitivity is the share of the unacceptable that is caught."
    return Section("detection", "Finding noise", introduction, groups)
