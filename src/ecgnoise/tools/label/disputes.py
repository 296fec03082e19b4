"""The windows that the expert may want to look at: where the pre-screeners differ, and those with a note."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from heapq import nlargest

from ecgnoise.tools.label.answers import Answer, all_answers, experts_word, prescreenings

_LATEST_NOTES = 5


class Kind(StrEnum):
    DISPUTES = "disputes"
    """One pre-screener said acceptable, and the other not."""
    REASONS = "reasons"
    """Both said unacceptable, for different reasons."""
    LEADS = "leads"
    """The answers are for different leads."""
    NOTES = "notes"


@dataclass(frozen=True)
class Case:
    window: int
    file: str
    start_s: float
    present: bool
    """False while its file is changed or gone."""
    answers: Sequence[Answer]

    @property
    def is_open(self) -> bool:
        return self.present and not experts_word(self.answers)


def find_cases(database: sqlite3.Connection) -> dict[Kind, list[Case]]:
    """Return the windows of each kind, by file and time."""
    answers = all_answers(database)
    cases: dict[Kind, list[Case]] = {kind: [] for kind in Kind}
    for window, file, start, present in database.execute(
        "SELECT windows.id, name, start_s, present FROM windows JOIN files ON files.id = file "
        "WHERE windows.id IN (SELECT window FROM answers) ORDER BY name, start_s"
    ):
        for kind in _kinds(answers[window]):
            cases[kind].append(Case(window, file, start, bool(present), answers[window]))
    return cases


def latest_notes(cases: Mapping[Kind, Sequence[Case]]) -> list[tuple[Case, Answer]]:
    notes = ((case, answer) for case in cases[Kind.NOTES] for answer in case.answers if answer.note)
    return nlargest(_LATEST_NOTES, notes, key=lambda note: note[1].change)


def _kinds(answers: Sequence[Answer]) -> Iterator[Kind]:
    pair = prescreenings(answers)
    if len({answer.label for answer in pair}) > 1:
        yield Kind.DISPUTES
    elif len({answer.verdict for answer in pair}) > 1:
        yield Kind.REASONS
    if len({answer.lead for answer in answers}) > 1:
        yield Kind.LEADS
    if any(answer.note for answer in answers):
        yield Kind.NOTES
