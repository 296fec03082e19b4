"""Giving and taking back answers. Each is on the disk before the queues, or the rater, hear of it."""

import sqlite3
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from http import HTTPStatus
from pathlib import Path

from ecgnoise.datasets.spans import intervals_text
from ecgnoise.errors import EcgNoiseError
from ecgnoise.tools.label.answers import Answer, all_answers, answers_to, experts_word, past_answer
from ecgnoise.tools.label.database import ProjectSettings, record, transaction
from ecgnoise.tools.label.queues import Queues, Window
from ecgnoise.tools.label.store import Store
from ecgnoise.tools.label.team import Rater, raters_of

_LAST_ANSWER = """
SELECT answers.window, verdict, change FROM answers JOIN history ON history.id = change
JOIN windows ON windows.id = answers.window JOIN files ON files.id = file
WHERE answers.rater = ? AND present ORDER BY change DESC LIMIT 1
"""


class RefusedError(EcgNoiseError):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Standing:
    """Where a rater is. It tells nothing of anyone else's answers."""

    queue: list[int]
    done: int
    left: int
    waiting: bool
    """More windows may come, as others work."""
    last: dict[str, object] | None
    """The window, verdict and line of the history that undo would take back."""


def windows_of(database: sqlite3.Connection) -> dict[int, Window]:
    rows = database.execute(
        "SELECT windows.id, file, start_s, end_s, shuffle, held_out "
        "FROM windows JOIN files ON files.id = file WHERE present"
    )
    return {
        number: Window(file, start, end, shuffle, bool(test))
        for number, file, start, end, shuffle, test in rows
    }


class Workflow:
    def __init__(
        self,
        path: Path,
        database: sqlite3.Connection,
        windows: Mapping[int, Window],
        settings: ProjectSettings,
        sureness: Mapping[int, float],
    ) -> None:
        self.windows, self.raters = windows, raters_of(database)
        self._store = Store(path, database)
        answers = {window: each for window, each in all_answers(database).items() if window in windows}
        sample = dict(map(tuple, database.execute("SELECT window, drawn_as FROM sample")))
        self.queues = Queues(windows, answers, sample, self.raters, settings, sureness)
        self._done = Counter(answer.rater for each in answers.values() for answer in each)

    def stage(self, rater: Rater, window: int) -> str:
        if stage := self.queues.stage(rater, window):
            return stage
        if window in self.windows:
            raise RefusedError(HTTPStatus.FORBIDDEN, "That window is for the expert alone.")
        raise RefusedError(HTTPStatus.NOT_FOUND, "There is no such window: reload the page.")

    def standing(self, rater: Rater, first: int | None = None) -> Standing:
        with self._store.opened() as database:
            return self._standing(database, rater, first)

    def answers(self, window: int) -> list[Answer]:
        with self._store.opened() as database:
            return answers_to(database, window)

    def refusal(self, rater: Rater, window: int, answers: Sequence[Answer]) -> str | None:
        """Return why the rater may not answer `window`, or change their answer; None if they may."""
        own, word = own_answer(rater, answers), experts_word(answers)
        if own:
            return (
                "The expert has judged that window, so your answer stands."
                if word not in (None, own)
                else None
            )
        if self.queues.awaits(rater, window):
            return None
        if word or not rater.is_expert:
            return "That window needs no answer from you any more."
        if self.windows[window].held_out:
            return "That window is a test patient's, and was not drawn: the test set stays a random choice."
        return None

    def answer(
        self,
        rater: Rater,
        window: int,
        answer: Answer,
        *,
        replaces: int | None = None,
        saw_screener: bool = False,
    ) -> tuple[int, Standing]:
        """Store an answer, and return its line in the history. Sent twice, as after a lost reply, it has one.

        It takes the place of the rater's earlier answer only if `replaces` is the line of that one.
        """
        with self._store.opened() as database:
            answers = answers_to(database, window)
            own = own_answer(rater, answers)
            if own and own == replace(answer, stage=own.stage):
                return own.change, self._standing(database, rater)
            self._check(rater, window, answers, seen=replaces)
            with transaction(database):
                if own:
                    _take_back(database, rater, window)
                change = record(
                    database,
                    "answer",
                    rater=rater.id,
                    window=window,
                    stage=answer.stage,
                    lead=answer.lead,
                    verdict=answer.verdict,
                    noisy_s=intervals_text(answer.noisy),
                    note=answer.note,
                    saw_screener=saw_screener,
                )
                database.execute("INSERT INTO answers VALUES (?, ?, ?)", (window, rater.id, change))
            self._done[rater.id] += not own
            self._refresh(database, window)
            return change, self._standing(database, rater)

    def undo(self, rater: Rater, window: int, change: int | None = None) -> tuple[Answer | None, Standing]:
        """Take back the rater's answer to `window`, and return it. With `change`, only if it is that one."""
        with self._store.opened() as database:
            answers = answers_to(database, window)
            if own := own_answer(rater, answers):
                self._check(rater, window, answers, seen=change or own.change)
                with transaction(database):
                    _take_back(database, rater, window)
                self._done[rater.id] -= 1
                self._refresh(database, window)
            elif change:  # Taken back already, perhaps by a request whose reply was lost.
                own = past_answer(database, rater.id, window, change)
            return own, self._standing(database, rater, first=window)

    def _check(self, rater: Rater, window: int, answers: Sequence[Answer], seen: int | None) -> None:
        if why := self.refusal(rater, window, answers):
            raise RefusedError(HTTPStatus.CONFLICT, why)
        if (own := own_answer(rater, answers)) and own.change != seen:
            raise RefusedError(
                HTTPStatus.CONFLICT,
                f"You have judged that window as {own.label} already, perhaps in another tab, and that "
                "answer stands: look at it before you change it.",
            )

    def _standing(self, database: sqlite3.Connection, rater: Rater, first: int | None = None) -> Standing:
        if rater.is_expert:
            self._draw(database)
        last = database.execute(_LAST_ANSWER, (rater.id,)).fetchone()
        return Standing(
            self.queues.hand(rater, first),
            self._done[rater.id],
            self.queues.left(rater),
            self.queues.may_get_more(rater),
            last and dict(last),
        )

    def _draw(self, database: sqlite3.Connection) -> None:
        # A draw may bring only windows that the expert has judged by choice.
        while drawn := self.queues.next_draw():
            with transaction(database):
                for window, label in drawn.items():
                    database.execute("INSERT INTO sample VALUES (?, ?)", (window, label))
                    record(database, "joined the sample", window=window, note=label)
            for window in drawn:
                self._refresh(database, window)

    def _refresh(self, database: sqlite3.Connection, window: int) -> None:
        drawn = database.execute("SELECT drawn_as FROM sample WHERE window = ?", (window,)).fetchone()
        self.queues.update(window, answers_to(database, window), drawn and drawn[0])


def own_answer(rater: Rater, answers: Sequence[Answer]) -> Answer | None:
    return next((answer for answer in answers if answer.rater == rater.id), None)


def _take_back(database: sqlite3.Connection, rater: Rater, window: int) -> None:
    database.execute("DELETE FROM answers WHERE window = ? AND rater = ?", (window, rater.id))
    record(database, "undo", rater=rater.id, window=window)
    # Its class is open again; the next draw restores the balance.
    if not rater.is_expert and database.execute("DELETE FROM sample WHERE window = ?", (window,)).rowcount:
        record(database, "left the sample", window=window)
