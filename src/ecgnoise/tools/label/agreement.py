"""How far the work is, how well the pre-screeners agree, and how often the expert overruled them."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.tools.label.answers import (
    CHOSEN,
    Answer,
    all_answers,
    experts_word,
    final,
    prescreened,
    prescreenings,
)
from ecgnoise.tools.label.team import Rater, raters_of
from ecgnoise.tools.label.workflow import windows_of


@dataclass(frozen=True)
class Crosstab:
    """How two sides labelled the same windows: `counts[first's label, second's label]`."""

    first: str
    second: str
    counts: Counter[tuple[str, str]]
    other_lead: int = 0
    """Windows left out of the counts, as the two sides judged different leads."""

    @property
    def total(self) -> int:
        return self.counts.total()

    @property
    def differing(self) -> int:
        return self.total - sum(self.counts[label, label] for label in QUALITY_CLASSES)

    def row(self, label: str) -> int:
        return sum(self.counts[label, other] for other in QUALITY_CLASSES)

    @property
    def kappa(self) -> float | None:
        """Cohen's κ; None while both sides have used one and the same label, where it is 0/0."""
        columns = {
            label: sum(self.counts[other, label] for other in QUALITY_CLASSES) for label in QUALITY_CLASSES
        }
        by_chance = self.total**2 - sum(self.row(label) * columns[label] for label in QUALITY_CLASSES)
        return 1 - self.differing * self.total / by_chance if by_chance else None


@dataclass(frozen=True)
class Summary:
    windows: int
    verdicts: Counter[str]
    """Of the windows that are decided."""
    stages: Counter[str]
    """Where they were decided."""
    raters: list[tuple[Rater, int, int]]
    """Each rater, their answers, and how many of those were 'unacceptable'."""
    pairs: list[Crosstab]
    review: Crosstab
    """Of the random sample alone: the windows that the expert chose say nothing of the rest."""
    not_blind: int
    """How many of the sample the expert judged with the pre-screeners' answers in view."""


def summarise(database: sqlite3.Connection) -> Summary:
    windows, raters = windows_of(database), raters_of(database)
    by_window = {window: each for window, each in all_answers(database).items() if window in windows}
    answers = list(by_window.values())
    sample = [by_window.get(window, []) for (window,) in database.execute("SELECT window FROM sample")]
    decided = [answer for each in answers if (answer := final(each))]
    given = Counter((answer.rater, answer.label) for each in answers for answer in each)
    pairs = [
        sorted(pair, key=lambda answer: answer.rater) for pair in map(prescreenings, answers) if pair[1:]
    ]
    reviews = [
        (joint, word) for each in sample if (word := experts_word(each)) and (joint := prescreened(each))
    ]
    return Summary(
        len(windows),
        Counter(answer.verdict for answer in decided),
        Counter(answer.stage for answer in decided),
        [
            (
                rater,
                sum(given[rater.id, label] for label in QUALITY_CLASSES),
                given[rater.id, QUALITY_CLASSES[1]],
            )
            for rater in raters
        ],
        _by_pair(pairs, {rater.id: rater.name for rater in raters}),
        _compared("Pre-screening", "Expert", reviews),
        sum(word.stage == CHOSEN for _, word in reviews),
    )


def _by_pair(pairs: Sequence[Sequence[Answer]], names: Mapping[int, str]) -> list[Crosstab]:
    grouped = defaultdict(list)
    for one, other in pairs:
        grouped[one.rater, other.rater].append((one, other))
    return [_compared(names[a], names[b], each) for (a, b), each in sorted(grouped.items())]


def _compared(first: str, second: str, pairs: Sequence[tuple[Answer, Answer]]) -> Crosstab:
    counts = Counter((one.label, other.label) for one, other in pairs if one.lead == other.lead)
    return Crosstab(first, second, counts, len(pairs) - counts.total())
