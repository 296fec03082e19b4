"""The score on clean signals against the strength of the training noise (Hatamian et al. 2020)."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TypeAlias

from matplotlib.figure import Figure

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.analysis.metrics import f1_name
from ecgnoise.grid.loading import parameters_of
from ecgnoise.report import published
from ecgnoise.report.canvas import Plot, add_legend, label, legend_inches, series
from ecgnoise.report.sections.section import Exhibit, Section, group
from ecgnoise.report.subjects import Subject, by_records, common_basis, dataset_of, marks_among
from ecgnoise.report.tables import Cell, Table, count, estimated, plain

STRENGTHS = {"slope": "Linear drift: slope in counts a sample", "sigma": "White noise: σ in counts"}
Line: TypeAlias = dict[float, tuple[Estimate, int]]
"""At each strength, the score and the number of folds behind it."""


def metric_of(subject: Subject) -> tuple[str, str]:
    """Return the metric and its title: of two classes the rarer one's F1, else macro F1."""
    counts = subject.data.counts
    if len(counts) != 2:
        return "f1_macro", "Macro F1"
    rarer = min(reversed(counts), key=counts.__getitem__)
    return f1_name(rarer), f"F1 of {rarer}"


def line_of(subject: Subject, key: str) -> Line:
    """Return a line if some training noise was set by `key`. Training on `clean` is its strength 0."""
    test, line = subject.noiseless(subject.tests), Line()
    results = [result for (_, tested), result in subject.results.items() if tested == test]
    strengths = [(result.first.settings.get(f"noise.{key}"), result) for result in results]
    if all(strength is None for strength, _ in strengths):
        return line
    zero = [(0, result) for result in results if result.first.settings["train_on"] == "clean"]
    for strength, result in (*zero, *strengths):
        if strength is not None and (basis := common_basis([result])):
            line[strength] = result.estimate(basis, metric_of(subject)[0]), len(basis.folds)
    return dict(sorted(line.items()))


def _names(subject: Subject) -> tuple[str, str]:
    return subject.first.settings["model"], subject.first.settings.get("augment", "none")


def _draw(figure: Figure, lines: Mapping[str, Mapping[Subject, Line]], metric: str) -> None:
    subjects = list(dict.fromkeys(subject for own in lines.values() for subject in own))
    networks = list(dict.fromkeys(_names(subject)[0] for subject in subjects))
    grid = figure.subplots(len(networks), len(lines), sharex="col", sharey=True, squeeze=False)
    augmenters, handles = list(dict.fromkeys(_names(subject)[1] for subject in subjects)), {}
    for column, (key, own) in zip(grid.T, lines.items(), strict=True):
        for subject, line in own.items():
            network, augment = _names(subject)
            axes, style = column[networks.index(network)], series(augmenters.index(augment))
            values = [estimate.value for estimate, _ in line.values()]
            (handles[f"augment={augment}"],) = axes.plot(list(line), values, markersize=4, **style)
            bounds = zip(*(estimate.interval for estimate, _ in line.values()), strict=True)
            axes.fill_between(list(line), *bounds, color=style["color"], alpha=0.12, linewidth=0)
            axes.set(title=label(network), xticks=sorted({at for one in own.values() for at in one}))
            axes.grid(True)
        column[-1].set_xlabel(STRENGTHS[key])
    for axes in grid[:, 0]:
        axes.set_ylabel(label(metric))
    add_legend(figure, dict(handles))


def _table(peers: Sequence[Subject], key: str, lines: Mapping[Subject, Line]) -> Table:
    strengths, data = sorted({strength for line in lines.values() for strength in line}), peers[0].data
    rows: list[list[Cell]] = []
    for subject, line in lines.items():
        folds = " or ".join(map(str, sorted({folds for _, folds in line.values()})))
        rows.append([subject.first.panel.model, "ours", folds])
        rows[-1] += [estimated(line[at][0]) if at in line else "" for at in strengths]
        theirs = published.HATAMIAN.get((*_names(subject), key))
        if theirs and data.name == "cinc2017" and data.classes == ["Normal", "AF"]:
            values = dict(zip(published.HATAMIAN_STRENGTHS[key], theirs, strict=True))
            rows.append([subject.first.panel.model, "the paper's", ""])
            rows[-1] += [plain(values[at] / 100) if at in values else "" for at in strengths]
    return Table(
        f"strength-{key}-{dataset_of(peers)}",
        f"{metric_of(peers[0])[1]} on clean signals, by training noise. {STRENGTHS[key]}",
        "Ours are pooled over their folds. The paper is Hatamian et al. 2020, whose networks differ from "
        "ours.",
        marks_among(lines),
        ["Network", "Whose", "Folds", *(f"{strength:g}" for strength in strengths)],
        rows,
    )


def _exhibits(peers: Sequence[Subject]) -> Iterator[Exhibit]:
    peers = sorted(peers, key=lambda one: (_names(one)[0], _names(one)[1] != "none", one.name))
    lines = {key: {one: line for one in peers if (line := line_of(one, key))} for key in STRENGTHS}
    lines = {key: own for key, own in lines.items() if own}
    if not lines:
        return
    metric, dataset, marks = metric_of(peers[0])[1], dataset_of(peers), marks_among(peers)
    sizes = {(_names(subject)[0], parameters_of(subject.first)): None for subject in peers}
    yield Plot(
        f"strengths-{dataset}",
        f"Trained on noisy signals, tested on clean ones: {dataset}",
        "Bands are 95% intervals over the test records; they leave out the luck of training.",
        marks,
        (0.8 + 3.1 * len(lines), 0.4 + 2.1 * len(dict(sizes.keys())) + legend_inches(3)),
        partial(_draw, lines=lines, metric=metric),
    )
    yield from (_table(peers, key, own) for key, own in lines.items())
    rows: list[list[Cell]] = [[name, count(size)] for name, size in sizes if size]
    yield Table(f"parameters-{dataset}", "Trained parameters", "", marks, ["Network", "Parameters"], rows)


def strengths_section(subjects: Sequence[Subject]) -> Section:
    groups = [found for peers in by_records(subjects) for found in group(_exhibits(peers))]
    return Section("strengths", "Training noise", "A millivolt is 1,000 counts.", groups)
