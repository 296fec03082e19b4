"""The screener's opinion of each window. It orders the work, and is kept apart from people's answers."""

import sqlite3
from collections.abc import Mapping
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest, file_digest
from ecgnoise.inference.screener.model import SHIPPED, open_screener
from ecgnoise.inference.screener.screen import screen
from ecgnoise.terminal import progress
from ecgnoise.tools.label.database import transaction
from ecgnoise.tools.label.queues import Window
from ecgnoise.tools.label.recordings import Recording

_BATCH = 200


class ScreenerOpinions:
    def __init__(self, model: Path | None = None) -> None:
        open_screener(model)  # A bad file is refused now, and not once for each window.
        self._model = model
        self.identity = file_digest((model or SHIPPED).expanduser())

    def score(self, window: Window, recording: Recording, lead: str) -> float | None:
        """Return the probability that the window is unusable; None if it is too short or slow to screen."""
        record = recording.source.cut(window.start_s, window.end_s, [lead])
        try:
            return screen(record.signal[0], record.fs, model=self._model).score
        except EcgNoiseError:
            return None

    def sureness(
        self,
        database: sqlite3.Connection,
        windows: Mapping[int, Window],
        recordings: Mapping[int, Recording],
    ) -> dict[int, float]:
        """Return how far each window's score is from a half. Scores are stored for the next run."""
        sources = {file: digest(self.identity, recording.lead) for file, recording in recordings.items()}
        scores = {
            number: score
            for number, source, score in database.execute("SELECT window, source, score FROM screener_scores")
            if number in windows and source == sources[windows[number].file]
        }
        # The test set stays a random choice.
        missing = [
            number for number, window in windows.items() if number not in scores and not window.held_out
        ]
        with progress("Screening windows", len(missing)) as advance:
            for start in range(0, len(missing), _BATCH):
                rows = []
                for number in missing[start : start + _BATCH]:
                    window = windows[number]
                    recording = recordings[window.file]
                    scores[number] = self.score(window, recording, recording.lead)
                    rows.append((number, sources[window.file], scores[number]))
                    advance(1)
                with transaction(database):
                    database.executemany("INSERT OR REPLACE INTO screener_scores VALUES (?, ?, ?)", rows)
        # Of a window that it cannot screen, the screener is least sure of all.
        return {number: 0.0 if score is None else abs(score - 0.5) for number, score in scores.items()}
