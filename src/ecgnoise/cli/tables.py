"""The train × test tables that end a run."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import mean, stdev

from ecgnoise.grid.job import Job
from ecgnoise.grid.results import metrics_of
from ecgnoise.grid.study import Panel, Score, Study
from ecgnoise.terminal import aligned, console

_MOST_COLUMNS = 8


def print_tables(study: Study, jobs: Sequence[Job], wanted: str) -> None:
    """Print the scores that these jobs asked for; the report has the whole study."""
    by_name = defaultdict(list)
    for job in jobs:
        by_name[job.settings["model"], job.settings["train_on"]].append(job)
    panels: dict[Panel, list[Score]] = defaultdict(list)
    for one in study.scores:
        if any(
            job.owns(one.settings, one.fold)
            for job in by_name[one.settings["model"], one.settings["train_on"]]
        ):
            panels[one.panel].append(one)
    for panel, scores in panels.items():
        # An experiment's metric may name a class that another dataset lacks. The title says which is shown.
        metric = wanted if wanted in _metrics(scores[0]) else "f1_macro"
        console().print(f"\n{_title(panel, scores, metric, several_seeds=len({p.seed for p in panels}) > 1)}")
        console().print(_table(scores, metric))


def _metrics(one: Score) -> dict[str, float]:
    assert one.predictions is not None
    return metrics_of(one.predictions)


def _title(panel: Panel, scores: Sequence[Score], metric: str, *, several_seeds: bool) -> str:
    first, folds = scores[0], len({one.fold for one in scores})
    marks = {
        "simulated": any(one.simulated for one in scores),
        "random weights": first.random_weights,
        "partial copy": bool(first.data.partial),
        f"seed {panel.seed}": several_seeds,
    }
    notes = "".join(f" [{mark}]" for mark, applies in marks.items() if applies)
    spread = f"mean ± SD over {folds} folds" if folds > 1 else f"fold {first.fold} alone"
    name = "Macro F1" if metric == "f1_macro" else metric
    return f"{name}, {spread}: {panel.model} on {panel.transform}, {panel.dataset}{notes}"


def _table(scores: Sequence[Score], metric: str) -> str:
    values: dict[tuple[str, str], list[float]] = defaultdict(list)
    for one in scores:
        values[one.train, one.test].append(_metrics(one)[metric])
    folds = len({one.fold for one in scores})
    trains, tests = (list(dict.fromkeys(names)) for names in zip(*values, strict=True))
    rows = [["train \\ test", *tests]]
    rows += [[train, *(_cell(values.get((train, test), []), folds) for test in tests)] for train in trains]
    if len(tests) > _MOST_COLUMNS:
        rows = [list(column) for column in zip(*rows, strict=True)]
        rows[0][0] = "test \\ train"
    return aligned(rows)


def _cell(values: Sequence[float], folds: int) -> str:
    values = [value for value in values if not math.isnan(value)]
    if not values:
        return "–"
    text = f"{mean(values):.3f}" + (f" ± {stdev(values):.3f}" if len(values) > 1 else "")
    return text if len(values) == folds else f"{text} ({len(values)} of {folds} folds)"
