"""What a rater says of a window, and what several raters' answers come to."""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ecgnoise.datasets.catalog import ACCEPTABLE, UNACCEPTABLE, Intervals
from ecgnoise.datasets.spans import intervals_in, merged

SUBTYPES = {
    "baseline": "Baseline wander",
    "motion": "Motion artefact",
    "powerline": "Power line",
    "other": "Other reason",
    "unclear": "Unclear",
}
"""Yoon's five kinds of unacceptable, in the order of their keys."""
VERDICTS = (ACCEPTABLE, *SUBTYPES)
PRESCREENING, REVIEW, TEST, ALONE = "pre-screening", "review", "test", "alone"
CHOSEN = "chosen"
"""The stage of a window that the expert of a team opened by choice, and so did not judge blind."""

_ANSWERS = """
SELECT answers.window, answers.rater, stage, lead, verdict, noisy_s, note, change
FROM answers JOIN history ON history.id = change {} ORDER BY change
"""


@dataclass(frozen=True, slots=True)
class Answer:
    rater: int
    stage: str
    lead: str
    verdict: str
    noisy: Intervals = ()
    """In seconds from the start of the file."""
    note: str = ""
    change: int = field(default=0, compare=False)
    """Its line in the history, once it is stored."""

    @property
    def label(self) -> str:
        return ACCEPTABLE if self.verdict == ACCEPTABLE else UNACCEPTABLE


def all_answers(database: sqlite3.Connection) -> dict[int, list[Answer]]:
    """Return the standing answers of each window that has any, the earliest first."""
    answers = defaultdict(list)
    for row in database.execute(_ANSWERS.format("")):
        answers[row[0]].append(_answer(row))
    return dict(answers)


def answers_to(database: sqlite3.Connection, window: int) -> list[Answer]:
    return [_answer(row) for row in database.execute(_ANSWERS.format("WHERE answers.window = ?"), (window,))]


def past_answer(database: sqlite3.Connection, rater: int, window: int, change: int) -> Answer | None:
    """Return the answer in that line of the history, whether or not it still stands."""
    row = database.execute(
        "SELECT window, rater, stage, lead, verdict, noisy_s, note, id FROM history "
        "WHERE id = ? AND action = 'answer' AND rater = ? AND window = ?",
        (change, rater, window),
    ).fetchone()
    return row and _answer(row)


def _answer(row: sqlite3.Row) -> Answer:
    _, rater, stage, lead, verdict, noisy, note, change = row
    return Answer(rater, stage, lead, verdict, intervals_in(noisy) if noisy else (), note, change)


def prescreenings(answers: Sequence[Answer]) -> list[Answer]:
    return [answer for answer in answers if answer.stage == PRESCREENING]


def experts_word(answers: Sequence[Answer]) -> Answer | None:
    return next((answer for answer in answers if answer.stage != PRESCREENING), None)


def prescreened(answers: Sequence[Answer]) -> Answer | None:
    """Return the two pre-screeners' joint answer, once both have given theirs."""
    pair = prescreenings(answers)
    return _joint(pair) if len(pair) >= 2 else None


def final(answers: Sequence[Answer]) -> Answer | None:
    """Return the expert's answer, else the pre-screeners', with everybody's notes.

    An expert who agrees with the pre-screeners, and marks nothing, leaves their marks standing.
    """
    if not (word := experts_word(answers)):
        return prescreened(answers)
    alike = [answer for answer in prescreenings(answers) if answer.lead == word.lead]
    agreed = _joint(alike).noisy if alike and _joint(alike).label == word.label else ()
    return replace(word, noisy=word.noisy or agreed, note=_notes(answers))


def _joint(answers: Sequence[Answer]) -> Answer:
    """One 'unacceptable' is enough, and the marks on its lead add up."""
    deciding = next((answer for answer in answers if answer.label == UNACCEPTABLE), answers[0])
    alike = [answer for answer in answers if answer.lead == deciding.lead]
    # 'Unacceptable' with no mark covers the whole window, and so the other's marks too.
    whole = any(answer.label == UNACCEPTABLE and not answer.noisy for answer in alike)
    noisy = () if whole else merged(span for answer in alike for span in answer.noisy)
    return replace(deciding, noisy=noisy, note=_notes(answers))


def _notes(answers: Sequence[Answer]) -> str:
    return " | ".join(answer.note for answer in answers if answer.note)
