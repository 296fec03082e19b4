"""A study's scores as tables of plain text, for a terminal."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import mean, stdev

from ecgnoise.analysis.named import DEFAULT_METRIC, metric_titles, metric_value
from ecgnoise.grid.study import Score, Study
from ecgnoise.report.wording import capital
from ecgnoise.terminal import aligned

_MOST_COLUMNS = 8


def printed_tables(study: Study, asked: Sequence[Score], metric: str) -> Iterator[str]:
    """Yield a titled table for each model, over all its seeds, and one for each of its further test sets."""
    conditions = {(one.panel, one.train, one.test, one.fold) for one in asked}
    further = [one for one in study.elsewhere if (one.panel, one.train, one.test, one.fold) in conditions]
    models: dict[tuple[str, ...], list[Score]] = defaultdict(list)
    for one in (*asked, *further):
        models[one.panel.dataset, one.panel.transform, one.panel.model, one.test_set].append(one)
    for scores in models.values():
        answers = scores[0].predictions
        assert answers is not None
        titles = metric_titles(answers.classes, answers.multilabel)
        # An experiment's metric may name a class that another dataset lacks. The title says which is shown.
        shown = metric if metric in titles else DEFAULT_METRIC
        graded = len({one.severity for one in scores if one.severity}) > 1
        suite = _suite_table(study, scores, shown) if graded else ""
        rest = [one for one in scores if not (suite and (one.severity or one.settings["test_on"] == "clean"))]
        if suite:
            yield suite
        if rest:
            yield f"{_title(rest, titles[shown])}\n{_table(rest, shown)}"


def _subject(scores: Sequence[Score]) -> str:
    first = scores[0]
    marks = {
        "simulated": any(one.simulated for one in scores),
        "generated noise": any(one.generated for one in scores),
        "random weights": first.random_weights,
        "partial copy": bool(first.data.partial),
    }
    text = f"{first.panel.model} on {first.panel.transform}, {first.panel.dataset}"
    if first.test_set and first.predictions:
        text += f", tested on {first.test_set} ({', '.join(first.predictions.classes)})"
    return text + "".join(f" [{mark}]" for mark, applies in marks.items() if applies)


def _title(scores: Sequence[Score], metric_title: str) -> str:
    seeds, folds = len({one.panel.seed for one in scores}), len({one.fold for one in scores})
    if seeds > 1:
        spread = f"mean ± SD over {seeds} seeds" + (f" of the mean over {folds} folds" if folds > 1 else "")
    elif folds > 1:
        spread = f"mean ± SD over {folds} folds"
    else:
        spread = f"fold {scores[0].fold} alone" if scores[0].data.folds > 1 else "one seed"
    return f"{capital(metric_title)}, {spread}: {_subject(scores)}"


def _table(scores: Sequence[Score], metric: str) -> str:
    values: dict[tuple[str, str], dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for one in scores:
        assert one.predictions is not None
        by_seed = values[one.train, one.test]
        if not math.isnan(value := metric_value(one.predictions, metric)):
            by_seed[one.panel.seed].append(value)
    seeds, folds = len({one.panel.seed for one in scores}), len({one.fold for one in scores})
    trains, tests = (list(dict.fromkeys(names)) for names in zip(*values, strict=True))
    rows = [["train \\ test", *tests]]
    for train in trains:
        rows.append([train, *(_cell(list(values[train, test].values()), seeds, folds) for test in tests)])
    if len(tests) > _MOST_COLUMNS:
        rows = [list(column) for column in zip(*rows, strict=True)]
        rows[0][0] = "test \\ train"
    return aligned(rows)


def _cell(by_seed: Sequence[Sequence[float]], seeds: int, folds: int) -> str:
    if not by_seed:
        return "–"
    values = [mean(own) for own in by_seed] if seeds > 1 else by_seed[0]
    text = f"{mean(values):.3f}" + (f" ± {stdev(values):.3f}" if len(values) > 1 else "")
    if (done := sum(map(len, by_seed))) == seeds * folds:
        return text
    return f"{text} ({done} of {seeds * folds} {'cells' if seeds > 1 else 'folds'})"


def _suite_table(study: Study, scores: Sequence[Score], metric: str) -> str:
    """Return the report's own figures; empty unless they cover every training condition."""
    # These load Matplotlib, which a run with nothing new to report never needs.
    from ecgnoise.report.arms import arms_of
    from ecgnoise.report.sections.corruptions import cost_table
    from ecgnoise.report.suites import ALL, reference_arm, suite
    from ecgnoise.report.wording import with_interval

    arm, first = arms_of(scores, metric)[0], scores[0]
    named = [one for one in study.scores if study.reference in (one.panel.model, one.settings["model"])]
    found = suite(
        arm, None if first.test_set else reference_arm(arm, arms_of(named, metric), study.reference)
    )
    if not found or len(found.models) < len(arm.trains):
        return ""
    table = cost_table(found)
    rows = [[cell if isinstance(cell, str) else cell.text for cell in row] for row in table.rows]
    spread = " ± SD" if len(found.basis.seeds) > 1 else ""
    lines = [
        f"{capital(arm.metric_title)}{spread} under each corruption, {found.basis}: {_subject(scores)}",
        aligned([table.header, *rows]),
    ]
    for train, errors in found.errors.items():
        if not errors.is_reference:
            mce = with_interval(errors.ratios[ALL].estimate)
            lines.append(f"mCE, trained on {train}: {mce}, against {errors.reference.name} trained on clean")
    left_out = (one for one in study.left_out if one.dataset == (first.test_set or first.data.name))
    return "\n".join([*lines, *(f"Left out: {one.kind}, which {one.reason}" for one in left_out)])
