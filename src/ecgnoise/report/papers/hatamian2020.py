"""The score on clean signals against the strength of the training noise (Hatamian et al. 2020)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from matplotlib.figure import Figure

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.metrics import f1_name
from ecgnoise.grid.loading import parameters_of
from ecgnoise.grid.study import Study
from ecgnoise.report.arms import NOT_TESTED, StudyArm, by_records, dataset_name, marks_among, shared_folds
from ecgnoise.report.canvas import Plot, add_legend, label, legend_inches, series
from ecgnoise.report.parts import Certainty, Exhibit, Finding, Section, group
from ecgnoise.report.tables import Number, Table, TableValue, count, estimated, plain
from ecgnoise.report.wording import listed, number, with_interval

# Table 1: F1 in per cent at each strength, from 0 up.
PUBLISHED_STRENGTHS = {"slope": (0, 0.2, 0.4, 0.6, 0.8), "sigma": (0, 20, 40, 60, 80)}
PUBLISHED = {
    ("cnn", "none", "slope"): (80.76, 72.02, 64.89, 60.08, 60.81),
    ("cnn", "none", "sigma"): (80.76, 79.50, 78.63, 82.71, 82.63),
    ("cnn", "gmm", "slope"): (79.91, 77.29, 78.74, 2.06, 2.08),
    ("cnn", "gmm", "sigma"): (79.91, 81.45, 75.38, 84.53, 84.07),
    ("separable_cnn", "none", "slope"): (79.69, 75.54, 82.72, 81.15, 81.79),
    ("separable_cnn", "none", "sigma"): (79.69, 85.73, 77.62, 82.37, 75.89),
    ("separable_cnn", "gmm", "slope"): (82.33, 82.76, 81.22, 81.24, 81.75),
    ("separable_cnn", "gmm", "sigma"): (82.33, 83.95, 81.65, 81.56, 80.55),
}
STRENGTHS = {"slope": "Linear drift: slope in counts a sample", "sigma": "White noise: σ in counts"}
_NOT_LEARNT = "Not tested at"


class Point(NamedTuple):
    score: Estimate
    folds: int
    learnt: bool


Line: TypeAlias = dict[float, Point]


def papers_metric(arm: StudyArm) -> tuple[str, str]:
    """Return the metric and its title: of two classes the rarer one's F1, else macro F1."""
    counts = arm.data.counts
    if len(counts) != 2:
        return "f1_macro", "Macro F1"
    rarer = min(reversed(counts), key=counts.__getitem__)
    return f1_name(rarer), f"F1 of {rarer}"


def strength_line(arm: StudyArm, key: str) -> Line:
    """Return a line if some training noise was set by `key`. Training on `clean` is its strength 0."""
    test, line = arm.noiseless(arm.tests), Line()
    results = [result for (_, tested), result in arm.results.items() if tested == test]
    strengths = [(result.first.settings.get(f"noise.{key}"), result) for result in results]
    if all(strength is None for strength, _ in strengths):
        return line
    zero = [(0, result) for result in results if result.first.settings["train_on"] == "clean"]
    for strength, result in (*zero, *strengths):
        if strength is not None and (basis := shared_folds([result])):
            score = result.estimate(basis, papers_metric(arm)[0])
            line[strength] = Point(score, len(basis.folds), arm.has_learnt(result.first.train))
    return dict(sorted(line.items()))


def _names(arm: StudyArm) -> tuple[str, str]:
    return arm.first.settings["model"], arm.first.settings.get("augment", "none")


def _draw(figure: Figure, lines: Mapping[str, Mapping[StudyArm, Line]], metric: str) -> None:
    arms = list(dict.fromkeys(arm for own in lines.values() for arm in own))
    networks = list(dict.fromkeys(_names(arm)[0] for arm in arms))
    grid = figure.subplots(len(networks), len(lines), sharex="col", sharey=True, squeeze=False)
    augmenters, handles = list(dict.fromkeys(_names(arm)[1] for arm in arms)), {}
    for column, (key, own) in zip(grid.T, lines.items(), strict=True):
        for arm, line in own.items():
            network, augment = _names(arm)
            axes, style = column[networks.index(network)], series(augmenters.index(augment))
            values = [point.score.value for point in line.values()]
            (handles[f"augment={augment}"],) = axes.plot(list(line), values, markersize=4, **style)
            bounds = zip(*(point.score.interval for point in line.values()), strict=True)
            axes.fill_between(list(line), *bounds, color=style["color"], alpha=0.12, linewidth=0)
            if idle := {at: point.score.value for at, point in line.items() if not point.learnt}:
                (handles[NOT_TESTED],) = axes.plot(list(idle), list(idle.values()), "kx", markersize=8)
            axes.set(title=label(network), xticks=sorted({at for one in own.values() for at in one}))
            axes.grid(True)
        column[-1].set_xlabel(STRENGTHS[key])
    for axes in grid[:, 0]:
        axes.set_ylabel(label(metric))
    add_legend(figure, dict(handles))


def _cell(point: Point) -> Number:
    cell = estimated(point.score)
    return cell if point.learnt else replace(cell, text=f"{cell.text} (not tested)")


def _table(peers: Sequence[StudyArm], key: str, lines: Mapping[StudyArm, Line]) -> Table:
    strengths, data = sorted({strength for line in lines.values() for strength in line}), peers[0].data
    rows: list[list[TableValue]] = []
    for arm, line in lines.items():
        folds = " or ".join(map(str, sorted({point.folds for point in line.values()})))
        rows.append([arm.first.panel.model, "ours", folds])
        rows[-1] += [_cell(line[at]) if at in line else "" for at in strengths]
        rows[-1].append(", ".join(f"{at:g}" for at, point in line.items() if not point.learnt))
        theirs = PUBLISHED.get((*_names(arm), key))
        if theirs and data.name == "cinc2017" and data.classes == ["Normal", "AF"]:
            values = dict(zip(PUBLISHED_STRENGTHS[key], theirs, strict=True))
            rows.append([arm.first.panel.model, "the paper's", ""])
            rows[-1] += [*(plain(values[at] / 100) if at in values else "" for at in strengths), ""]
    return Table(
        f"strength-{key}-{dataset_name(peers)}",
        f"{papers_metric(peers[0])[1]} on clean signals, by training noise. {STRENGTHS[key]}",
        "Ours are pooled over their folds. The paper is Hatamian et al. 2020, whose networks differ from "
        "ours.",
        marks_among(lines),
        ["Network", "Whose", "Folds", *(f"{strength:g}" for strength in strengths), _NOT_LEARNT],
        rows,
    ).without_empty(_NOT_LEARNT)


def _exhibits(peers: Sequence[StudyArm]) -> Iterator[Exhibit]:
    peers = sorted(peers, key=lambda one: (_names(one)[0], _names(one)[1] != "none", one.name))
    lines = {key: {one: line for one in peers if (line := strength_line(one, key))} for key in STRENGTHS}
    lines = {key: own for key, own in lines.items() if own}
    if not lines:
        return
    metric, dataset, marks = papers_metric(peers[0])[1], dataset_name(peers), marks_among(peers)
    sizes = {(_names(arm)[0], parameters_of(arm.first)): None for arm in peers}
    yield Plot(
        f"strengths-{dataset}",
        f"Trained on noisy signals, tested on clean ones: {dataset}",
        "Bands are 95% intervals over the test records; they leave out the luck of training.",
        marks,
        (0.8 + 3.1 * len(lines), 0.4 + 2.1 * len(dict(sizes.keys())) + legend_inches(3)),
        partial(_draw, lines=lines, metric=metric),
    )
    yield from (_table(peers, key, own) for key, own in lines.items())
    rows: list[list[TableValue]] = [[name, count(size)] for name, size in sizes if size]
    yield Table(f"parameters-{dataset}", "Trained parameters", "", marks, ["Network", "Parameters"], rows)


def section(arms: Sequence[StudyArm], study: Study) -> Section:
    groups = [found for peers in by_records(arms) for found in group(_exhibits(peers))]
    return Section("strengths", "Training noise", "A millivolt is 1,000 counts.", groups)


def findings(arm: StudyArm) -> Iterator[Finding]:
    """Say what the strongest training noise under which the model learnt does to its clean score."""
    for key, title in STRENGTHS.items():
        line, noise = strength_line(arm, key), title.partition(":")[0]
        learnt = {at: point.score for at, point in line.items() if point.learnt}
        if len(learnt) > 1:
            (weakest, before), *_, (strongest, after) = learnt.items()
            change = with_interval(after - before, signed=True) if after.pairing == before.pairing else ""
            yield Finding(
                f"{noise} in training, from {key} {weakest:g} to {strongest:g}, takes "
                f"{papers_metric(arm)[1]} on clean signals from {number(before.value)} to "
                f"{number(after.value)}.",
                f"The change is {change}." if change else "The two rest on different folds.",
                Certainty.MEASURED,
            )
        if idle := [f"{at:g}" for at in line if at not in learnt]:
            yield Finding(
                f"{noise} in training is not tested at {key} {listed(idle)}.",
                "There the model does not clearly beat guessing under any test condition, so too little "
                "training cannot be told from harm by the noise. Train it for longer, and also test it under "
                "its own noise, with test_on=noise.",
                Certainty.UNTESTED,
            )
