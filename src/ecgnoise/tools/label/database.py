"""The label database: its format, opening it, and the settings that it remembers from run to run."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import check_rate
from ecgnoise.io.units import check_unit

FORMAT = 1
DEFAULT_NAME = "ecgnoise-labels.sqlite"
_APPLICATION_ID = int.from_bytes(b"ecgL")
# Less than the page waits for a reply, so that the rater hears the cause.
_PATIENCE_S = 5
# With a checkpoint at each commit, the one file is complete without its log. Only fullfsync flushes on macOS.
_PRAGMAS = """
PRAGMA trusted_schema=OFF; PRAGMA foreign_keys=ON;
PRAGMA synchronous=EXTRA; PRAGMA fullfsync=ON; PRAGMA wal_autocheckpoint=1;
"""
_SCHEMA = f"""
BEGIN;
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE raters (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    role TEXT NOT NULL CHECK (role IN ('pre-screener', 'expert')),
    token TEXT NOT NULL UNIQUE
);
CREATE TABLE files (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    content TEXT NOT NULL,
    patient TEXT NOT NULL DEFAULT '',
    held_out INTEGER NOT NULL DEFAULT 0,
    present INTEGER NOT NULL DEFAULT 1
);
CREATE TABLE windows (
    id INTEGER PRIMARY KEY,
    file INTEGER NOT NULL REFERENCES files,
    start_s REAL NOT NULL,
    end_s REAL NOT NULL,
    shuffle REAL NOT NULL
);
CREATE TABLE history (
    id INTEGER PRIMARY KEY,
    at TEXT NOT NULL,
    action TEXT NOT NULL,
    rater INTEGER REFERENCES raters,
    window INTEGER REFERENCES windows,
    stage TEXT,
    lead TEXT,
    verdict TEXT,
    noisy_s TEXT,
    note TEXT,
    saw_screener INTEGER
);
CREATE TRIGGER history_is_not_changed BEFORE UPDATE ON history
    BEGIN SELECT RAISE(ABORT, 'the history only grows'); END;
CREATE TRIGGER history_is_not_deleted BEFORE DELETE ON history
    BEGIN SELECT RAISE(ABORT, 'the history only grows'); END;
CREATE TABLE answers (
    window INTEGER NOT NULL REFERENCES windows,
    rater INTEGER NOT NULL REFERENCES raters,
    change INTEGER NOT NULL REFERENCES history,
    PRIMARY KEY (window, rater)
) WITHOUT ROWID;
CREATE INDEX answers_by_rater ON answers (rater, change);
CREATE TABLE sample (window INTEGER PRIMARY KEY REFERENCES windows, drawn_as TEXT NOT NULL);
CREATE TABLE screener_scores (window INTEGER PRIMARY KEY REFERENCES windows, source TEXT, score REAL);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


def connect(path: Path, *, create: bool = False) -> sqlite3.Connection:
    """Open the database at `path`. Whatever a `transaction` has committed is on the disk."""
    if create and not path.exists():
        path.touch(mode=0o600)  # It holds the secret links.
    if not path.is_file():
        raise EcgNoiseError(f"There are no labels in {path}: label some first, or name the file with --db.")
    with ExitStack() as undo:
        try:
            database = sqlite3.connect(path, timeout=_PATIENCE_S, isolation_level=None)
            undo.callback(database.close)
            database.row_factory = sqlite3.Row
            database.executescript(_PRAGMAS)
            if create and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.executescript(_SCHEMA)
            check_format(path, database)
            if create:
                # A program that is reading the database then holds up no rater.
                database.execute("PRAGMA journal_mode=WAL")
        except sqlite3.Error as error:
            raise unusable(path, error) from error
        undo.pop_all()
    return database


def unusable(path: Path, error: sqlite3.Error) -> EcgNoiseError:
    if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
        cure = "close the other program that is writing to it"
    elif isinstance(error, sqlite3.OperationalError):
        cure = "check the disk's free space and permissions"
    else:
        cure = "restore it from a copy, or name another file with --db"
    return EcgNoiseError(f"The labels in {path} cannot be used ({error}): {cure}.")


def check_format(path: Path, database: sqlite3.Connection) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise EcgNoiseError(f"{path} is not a label database of ecgnoise: name another file with --db.")
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise EcgNoiseError(f"{path} has format {version}, newer than this release reads: upgrade ecgnoise.")


@contextmanager
def transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


def record(database: sqlite3.Connection, action: str, **details: object) -> int:
    """Add a line to the history, and return its number. `details` are columns of that table."""
    values = {"at": datetime.now(UTC).isoformat(timespec="milliseconds"), "action": action, **details}
    statement = f"INSERT INTO history ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})"
    return database.execute(statement, tuple(values.values())).lastrowid or 0


def last_change(database: sqlite3.Connection) -> tuple[int, str]:
    """Return the number and time of the history's last line."""
    row = database.execute("SELECT id, at FROM history ORDER BY id DESC LIMIT 1").fetchone()
    return (row[0], row[1]) if row else (0, "")


def stored_settings(database: sqlite3.Connection) -> dict[str, Any]:
    return {name: json.loads(value) for name, value in database.execute("SELECT name, value FROM settings")}


@dataclass(frozen=True)
class ProjectSettings:
    """The sizes are those of Yoon et al. (2019)."""

    fs: float | None = None
    unit: str | None = None
    lead: str | None = None
    patients: str | None = None
    sample_size: int = 2700
    test_size: int = 300
    test_share: float = 0.1
    partial: bool | None = None
    """None is never stored, so a database that does not use this stays as the first release wrote it."""

    def __post_init__(self) -> None:
        if self.fs is not None:
            check_rate(self.fs)
        if self.unit is not None:
            check_unit(self.unit)
        if self.sample_size < 2 or self.sample_size % 2:
            raise EcgNoiseError(
                f"A sample of {self.sample_size} has no two halves; give an even --sample-size."
            )
        if self.test_size < 1:
            raise EcgNoiseError("--test-size must be 1 or more; for no test set, give --test-share 0.")
        if not 0 <= self.test_share < 1:
            raise EcgNoiseError(f"--test-share cannot be {self.test_share:g}; give a share below 1, as 0.1.")


def settings_of(database: sqlite3.Connection, **given: Any) -> ProjectSettings:
    """Return the stored settings, with those of `given` that are not None in their place."""
    changes = {name: value for name, value in given.items() if value is not None}
    return replace(ProjectSettings(**stored_settings(database)), **changes)


def store_settings(database: sqlite3.Connection, settings: ProjectSettings) -> None:
    before = stored_settings(database)
    for name, value in asdict(settings).items():
        if value != before.get(name):
            database.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value)))
            record(database, "setting", note=f"{name} = {value}")
