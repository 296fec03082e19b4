"""How the server and an export hold the label database, so that no other program can cost it an answer.

A process that closes any descriptor of a file loses all its POSIX locks on it. If that happens to an open
SQLite connection, the next program to close the database deletes the log that the connection still writes to.
So no connection outlives one piece of work, and none is open while the folder is searched for recordings.
"""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import cache_folder
from ecgnoise.tools.label.database import check_format, connect, last_change, unusable


class Store:
    """A server's database. The queues in memory mirror it, so nothing else may add to it or replace it."""

    def __init__(self, path: Path, database: sqlite3.Connection) -> None:
        self.path, self._last_change, self._turn = path, last_change(database), threading.Lock()

    @contextmanager
    def opened(self) -> Iterator[sqlite3.Connection]:
        """Yield a connection, to one thread at a time. If this ends well, its commits are in `path`."""
        with self._turn:
            before = _identity(self.path)
            if not before:
                raise self._replaced()
            with closing(connect(self.path)) as database:
                if last_change(database) != self._last_change:
                    raise self._replaced()
                try:
                    yield database
                finally:
                    self._last_change = last_change(database)
            if _identity(self.path) != before:
                raise self._replaced()

    def _replaced(self) -> EcgNoiseError:
        return EcgNoiseError(
            f"Another program has moved, replaced or added to {self.path.name}, so nothing more is saved: "
            "put the right file in its place, and start `ecgnoise label` again."
        )


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other servers off the database, which is made if it is missing."""
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(path.with_name(f".{path.name}.lock")).acquire(timeout=0))
            if not path.exists():
                path.touch(mode=0o600)  # It holds the secret links.
            _claim_other_names(path, held)
        except Timeout as error:
            raise EcgNoiseError(
                f"{path} is being served already: use that run's links, or stop it."
            ) from error
        except OSError as error:
            raise EcgNoiseError(
                f"Cannot write {path} ({error.strerror}): name another place with --db."
            ) from error
        yield


def _claim_other_names(path: Path, held: ExitStack) -> None:
    """A hard link is the same database, with another lock beside it."""
    try:
        (locks := cache_folder() / "served").mkdir(parents=True, exist_ok=True)
        held.enter_context(FileLock(locks / f"{_identity(path)}.lock").acquire(timeout=0))
    except Timeout:
        if path.stat().st_nlink > 1:  # Else it has only been given the number of a file that was deleted.
            raise
    except OSError:
        pass  # With no cache to write to, `Store` still notices another server's answers.


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """Yield a copy in memory of the labels as they stand. Working on it holds up no rater."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
        try:
            with closing(_for_reading(path)) as database:
                database.backup(copy)
            copy.row_factory = sqlite3.Row
            copy.execute("PRAGMA trusted_schema=OFF")
            yield copy
        except sqlite3.Error as error:
            raise unusable(path, error) from error


def _for_reading(path: Path) -> sqlite3.Connection:
    try:
        return connect(path)
    except EcgNoiseError as error:
        # Even to read, SQLite makes files beside the database, which a full or read-only disk forbids.
        # Then nobody can be writing either, and the one file is complete unless a log was left.
        cause = getattr(error.__cause__, "sqlite_errorname", "")
        logs = (Path(f"{path.resolve()}-{ending}") for ending in ("wal", "journal"))
        if not cause.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_IOERR_SHM")) or any(
            log.exists() and log.stat().st_size for log in logs
        ):
            raise
    with ExitStack() as undo:
        database = sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
        undo.callback(database.close)
        check_format(path, database)
        undo.pop_all()
    return database


def _identity(path: Path) -> str | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return f"{status.st_dev}-{status.st_ino}"
