"""Two screeners on the same held-out patients."""

from collections.abc import Sequence

import numpy as np

from ecgnoise.analysis.bootstrap import Estimate, bootstrap
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.report import wording
from ecgnoise.screening.coverage import chosen
from ecgnoise.screening.fitting.examples import Example
from ecgnoise.screening.fitting.judging import judge
from ecgnoise.screening.model import Screener
from ecgnoise.terminal import aligned


def binary_predictions(unusable: np.ndarray, scores: np.ndarray, patients: Sequence[str]) -> Predictions:
    """Return scores in the form that `analysis` takes. Its decisions are those of the default cutoff."""
    return Predictions(
        ("unacceptable", "acceptable"),
        tuple(map(str, range(len(scores)))),
        tuple(patients),
        np.column_stack([unusable, ~unusable]),
        np.column_stack([scores, 1 - scores]),
        np.full(len(scores), np.nan),
    )


def measures(screener: Screener, examples: Sequence[Example]) -> dict[str, Estimate]:
    """Return each measure with its resamples of the patients, whom the examples' `kind` names."""
    unusable = np.array([bool(one.unusable) for one in examples])
    scores = np.array([judge(screener, one).score for one in examples])
    predictions = binary_predictions(unusable, scores, [one.kind for one in examples])
    overall = bootstrap(predictions)
    caught, kept = (
        bootstrap(chosen(predictions, np.flatnonzero(side)))["accuracy"] for side in (unusable, ~unusable)
    )
    return {
        "AUROC": overall["auroc"],
        "Accuracy": overall["accuracy"],
        "Unacceptable caught": caught,
        "Acceptable kept": kept,
    }


def comparison(before: dict[str, Estimate], after: dict[str, Estimate]) -> str:
    rows = [
        [
            name,
            *map(wording.with_interval, (before[name], after[name])),
            wording.with_interval(after[name] - before[name], signed=True),
        ]
        for name in before
    ]
    change = after["AUROC"] - before["AUROC"]
    low, high = change.interval
    if low > 0:
        verdict = "The tuned screener ranks these windows clearly better."
    elif high < 0:
        verdict = "The tuned screener ranks these windows clearly worse: keep the one that you had."
    else:
        verdict = "The change in AUROC is within chance; more labelled patients would tell."
    table = aligned([["", "Before", "After", "Change"], *rows])
    return f"{table}\nBrackets hold 95% intervals, over patients. {verdict}"
