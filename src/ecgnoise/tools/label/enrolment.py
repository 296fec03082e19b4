"""Bringing the database in line with the folder: files, their windows, and the test set's patients."""

import sqlite3
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from ecgnoise.datasets.folder.labels import listing
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest, seed_from
from ecgnoise.terminal import counted
from ecgnoise.tools.label.database import record
from ecgnoise.tools.label.recordings import Fingerprint, Recording

WINDOW_S = 10.0
# The queues are held in memory.
MOST_WINDOWS = 2_000_000
_File = TypeVar("_File", bound=Fingerprint)


def enrol(
    database: sqlite3.Connection, recordings: Sequence[Recording], test_share: float
) -> tuple[dict[int, Recording], list[str]]:
    """Return each recording under its number in the database, and lines on what has changed.

    Labels belong to a file's samples. They follow a renamed file, and rest while it is changed or gone.
    """
    if (total := sum(map(_window_count, recordings))) > MOST_WINDOWS:
        raise EcgNoiseError(
            f"The folder has {total:,} windows, over the limit of {MOST_WINDOWS:,}: label a part of it."
        )
    labelled = {
        row[0] for row in database.execute("SELECT DISTINCT file FROM answers JOIN windows ON id = window")
    }
    _follow_new_readings(database, recordings)
    known = _known_files(database)
    numbered, new = _recognised(recordings, known)
    numbered |= {_add(database, each): each for each in new}
    test_files = _test_files(numbered, {file: bool(known[file]["held_out"]) for file in labelled}, test_share)
    for file, recording in numbered.items():
        state = (recording.name, recording.patient, file in test_files, True)
        before = known.get(file)
        if not before or state != (before["name"], before["patient"], before["held_out"], before["present"]):
            database.execute(
                "UPDATE files SET name = ?, patient = ?, held_out = ?, present = ? WHERE id = ?",
                (*state, file),
            )
            if before:
                about = f"patient {recording.patient or 'unknown'}, {'test' if state[2] else 'train'}"
                record(database, "file", note=f"{before['name']} is now {recording.name}, {about}")
    for file in known.keys() - numbered.keys():
        if known[file]["present"]:
            database.execute("UPDATE files SET present = 0 WHERE id = ?", (file,))
            record(database, "file", note=f"{known[file]['name']} has changed or gone")
    if added := len(numbered.keys() - known.keys()):
        record(database, "file", note=f"{counted(added, 'file')} added")
    return numbered, _notes(recordings, sorted(known[file]["name"] for file in labelled - numbered.keys()))


def follow_files(copy: sqlite3.Connection, found: Sequence[Fingerprint]) -> None:
    """Note in a copy of the database which of its files are there now, and under which names."""
    _follow_new_readings(copy, found)
    numbered, _ = _recognised(found, _known_files(copy))
    copy.execute("UPDATE files SET present = 0")
    copy.executemany(
        "UPDATE files SET present = 1, name = ? WHERE id = ?",
        [(each.name, file) for file, each in numbered.items()],
    )


def _known_files(database: sqlite3.Connection) -> dict[int, sqlite3.Row]:
    return {row["id"]: row for row in database.execute("SELECT * FROM files")}


def _follow_new_readings(database: sqlite3.Connection, found: Sequence[Fingerprint]) -> None:
    """Keep the labels of files that are unchanged but now read differently, as without a column of rates."""
    files = {(row["name"], row["content"]): file for file, row in _known_files(database).items()}
    for each in (each for each in found if (each.name, each.content) not in files):
        for former in (content for content in each.former_contents if (each.name, content) in files):
            database.execute(
                "UPDATE files SET content = ? WHERE id = ?", (each.content, files[each.name, former])
            )
            record(database, "file", note=f"{each.name} is read differently, and keeps its labels")
            break


def _recognised(
    found: Sequence[_File], known: Mapping[int, sqlite3.Row]
) -> tuple[dict[int, _File], list[_File]]:
    """Return the files that the database knows, under any name, by their numbers; and the others."""
    same = {(row["name"], row["content"]): file for file, row in known.items()}
    numbered = {same[key]: each for each in found if (key := (each.name, each.content)) in same}
    vacant, new = defaultdict(list), []
    for file in sorted(known.keys() - numbered.keys()):
        vacant[known[file]["content"]].append(file)
    for each in (each for each in found if (each.name, each.content) not in same):
        if vacant[each.content]:
            numbered[vacant[each.content].pop()] = each
        else:
            new.append(each)
    return numbered, new


def _window_count(recording: Recording) -> int:
    # Half a sample's grace, for rates that are not whole numbers.
    return max(1, int((recording.source.samples + 0.5) / recording.source.fs / WINDOW_S))


def _add(database: sqlite3.Connection, recording: Recording) -> int:
    statement = "INSERT INTO files (name, content) VALUES (?, ?)"
    file = database.execute(statement, (recording.name, recording.content)).lastrowid or 0
    rng = np.random.default_rng(seed_from("windows", recording.name, recording.content))
    database.executemany(
        "INSERT INTO windows VALUES (NULL, ?, ?, ?, ?)",
        (
            (file, at * WINDOW_S, min((at + 1) * WINDOW_S, round(recording.source.seconds, 6)), shuffle)
            for at, shuffle in enumerate(rng.random(_window_count(recording)).tolist())
        ),
    )
    return file


def _test_files(numbered: Mapping[int, Recording], settled: Mapping[int, bool], share: float) -> set[int]:
    """Choose the test set by patient. A patient with any label stays on the side where it was given."""
    files_of = defaultdict(list)
    for file, recording in numbered.items():
        files_of[recording.patient or recording.name].append(file)
    sides = {who: {settled[file] for file in files if file in settled} for who, files in files_of.items()}
    if both := sorted(who for who, side in sides.items() if len(side) > 1):
        raise EcgNoiseError(
            f"Files of {listing(both, 3)} have been labelled both in the test set and outside it: move those "
            "of one set out of the folder, or mend the table of patients."
        )
    chosen = [who for who, side in sides.items() if side == {True}]
    wanted = min(max(1, round(share * len(files_of))), len(files_of) - 1) if share else 0
    free = sorted((who for who, side in sides.items() if not side), key=lambda who: digest("test set", who))
    chosen += free[: max(0, wanted - len(chosen))]
    return {file for who in chosen for file in files_of[who]}


def _notes(recordings: Sequence[Recording], resting: Sequence[str]) -> list[str]:
    notes = []
    if short := [each.name for each in recordings if each.source.seconds < WINDOW_S - 1 / each.source.fs]:
        notes.append(f"Shorter than {WINDOW_S:g} s, and shown as one shorter window: {listing(short, 3)}.")
    if ends := sum(each.source.seconds - _window_count(each) * WINDOW_S >= 0.5 for each in recordings):
        notes.append(f"The last seconds of {counted(ends, 'file')} fill no window, and are not labelled.")
    if resting:
        notes.append(
            f"Warning: changed or gone since they were labelled: {listing(resting, 3)}; their labels are "
            "kept, but exported only once the files are restored."
        )
    return notes
