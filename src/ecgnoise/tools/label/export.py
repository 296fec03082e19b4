"""The labels as a table that `dataset=folder` trains on, and the history as a table to read."""

import shlex
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgnoise.datasets.catalog import ACCEPTABLE
from ecgnoise.datasets.folder.labels import listing
from ecgnoise.datasets.spans import intervals_text, time_text
from ecgnoise.files import to_csv
from ecgnoise.terminal import counted, hydra_text
from ecgnoise.tools.label.answers import ALONE, PRESCREENING, all_answers, experts_word, final
from ecgnoise.tools.label.database import ProjectSettings

COLUMNS = (
    *("file", "start_s", "end_s", "label", "patient", "lead", "set", "noisy_s"),
    *("subtype", "decided_by", "note"),
)
_HISTORY_COLUMNS = (
    *("at", "action", "rater", "file", "start_s", "stage", "lead", "verdict", "noisy_s", "note"),
    "saw_screener",
)
_DECIDERS = {PRESCREENING: "pre-screeners", ALONE: "one rater"}
_HEADERS = tuple(",".join(columns).encode() for columns in (COLUMNS, _HISTORY_COLUMNS))


def label_rows(database: sqlite3.Connection, *, expert_only: bool = False) -> list[tuple[str, ...]]:
    """Return a row for each window that is decided: by the expert, or else by both pre-screeners."""
    answers = {
        window: each
        for window, each in all_answers(database).items()
        if not expert_only or experts_word(each)
    }
    windows = database.execute(
        "SELECT windows.id, name, start_s, end_s, patient, held_out "
        "FROM windows JOIN files ON files.id = file WHERE present ORDER BY name, start_s"
    )
    return [
        (
            *(name, time_text(start), time_text(end), answer.label, patient, answer.lead),
            "test" if held_out else "train",
            intervals_text(answer.noisy),
            "" if answer.verdict == ACCEPTABLE else answer.verdict,
            _DECIDERS.get(answer.stage, "expert"),
            answer.note,
        )
        for number, name, start, end, patient, held_out in windows
        if number in answers and (answer := final(answers[number]))
    ]


def omissions(database: sqlite3.Connection) -> list[str]:
    """Return a line for each reason that answers are not exported."""
    half_done, resting = database.execute(
        "SELECT total(present AND answers = 1 AND stage = ?), total(NOT present) FROM ("
        "SELECT present, count(*) AS answers, stage FROM answers JOIN history ON history.id = change "
        "JOIN windows ON windows.id = answers.window JOIN files ON files.id = file GROUP BY answers.window)",
        (PRESCREENING,),
    ).fetchone()
    gone = database.execute(
        "SELECT DISTINCT name FROM answers JOIN windows ON windows.id = window JOIN files ON files.id = file "
        "WHERE NOT present ORDER BY name"
    )
    reasons = {
        "awaiting a second pre-screener": half_done,
        f"of files that have changed or gone ({listing((row[0] for row in gone), 3)})": resting,
    }
    return [f"Left out: {counted(int(count), 'window')} {why}." for why, count in reasons.items() if count]


def labels_csv(rows: Iterable[Sequence[object]]) -> bytes:
    return _for_spreadsheets(COLUMNS, rows)


def history_csv(database: sqlite3.Connection) -> bytes:
    rows = database.execute(
        "SELECT at, action, raters.name, files.name, start_s, stage, lead, verdict, noisy_s, note, "
        "saw_screener FROM history LEFT JOIN raters ON raters.id = rater "
        "LEFT JOIN windows ON windows.id = window LEFT JOIN files ON files.id = file ORDER BY history.id"
    )
    return _for_spreadsheets(_HISTORY_COLUMNS, rows)


def _for_spreadsheets(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    # Without the byte-order mark, Excel garbles accents.
    return to_csv(header, rows).encode("utf-8-sig")


def is_export(path: Path) -> bool:
    """Say whether `path` is one of these two tables, and so neither an ECG nor anybody's own work."""
    if path.suffix.lower() != ".csv" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(200).removeprefix(b"\xef\xbb\xbf").replace(b";", b",").startswith(_HEADERS)
    except OSError:
        return False


def next_commands(folder: Path, table: Path | str, settings: ProjectSettings) -> list[str]:
    """Return the commands that train on an export."""
    values = {"path": folder, "labels": table, "file_fs": settings.fs, "unit": settings.unit}
    overrides = [f"dataset.{key}={hydra_text(str(value))}" for key, value in values.items() if value]
    flags = [f"--{name}={value}" for name, value in (("fs", settings.fs), ("unit", settings.unit)) if value]
    if settings.partial:
        overrides.append("dataset.partial=true")
        flags.append("--partial")
    tune = ["tune-screener", str(folder), "--labels", str(table), *flags, "--out", "lab.safetensors"]
    return [
        shlex.join(["ecgnoise", *tune]),
        shlex.join(["ecgnoise", "train", "experiment=yoon2019", "dataset=folder", *overrides]),
    ]
