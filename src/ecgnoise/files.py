"""Writing a file whole or not at all, CSV text that stays text, and the user's default folders.

What a command writes for its user goes through `outputs.py`.
"""

import csv
import io
import json
import os
import re
import socket
import sys
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import platformdirs

from ecgnoise.errors import EcgNoiseError

T = TypeVar("T")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"-\d+(\.\d+)?(e[+-]?\d+)?")


def data_folder() -> Path:
    """Return where public sets live: `$ECGNOISE_DATA`, else the user's data folder."""
    return Path(os.environ.get("ECGNOISE_DATA") or platformdirs.user_data_dir("ecgnoise")).expanduser()


def cache_folder() -> Path:
    """Return where derived arrays live: `$ECGNOISE_CACHE`, else the user's cache folder."""
    return Path(os.environ.get("ECGNOISE_CACHE") or platformdirs.user_cache_dir("ecgnoise")).expanduser()


@contextmanager
def atomic_path(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block ends without an error.

    `durable` also survives a power cut; files that carry their own checksum can do without that cost.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(path.absolute().parent)
    partial = path.with_name(f".{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:16]}.partial")
    try:
        yield partial
        if durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


@cache
def _machine() -> str:
    """Return a tag for the processes whose ids mean the same as ours. A container has ids of its own."""
    ids = Path("/proc/self/ns/pid")
    return f"{zlib.crc32(repr((socket.gethostname(), ids.exists() and ids.stat().st_ino)).encode()):08x}"


@lru_cache(maxsize=4096)
def _clear_abandoned(folder: Path) -> None:
    """Remove, on the first visit to a folder, the half-written files of processes that have died."""
    if sys.platform == "win32":  # Asking after a process would end it there.
        return
    with suppress(OSError):
        for partial in folder.glob(f".{_machine()}-*-*.partial"):
            try:
                os.kill(int(partial.name.split("-")[1]), 0)
            except ProcessLookupError:
                partial.unlink(missing_ok=True)
            except (PermissionError, ValueError):
                continue


def write_bytes(path: Path, content: bytes, *, durable: bool = True) -> None:
    with atomic_path(path, durable=durable) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8. A byte of a file's name that is no UTF-8 is spelt as JSON spells it, such as \\udce9."""
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise EcgNoiseError(f"{path} is damaged; restore it, or delete it and make it again.") from error


def file_identity(file: Path) -> tuple[int, int]:
    """The same for every link to a file."""
    status = file.stat()
    return status.st_dev, status.st_ino


def kept_until_changed(read: Callable[[Path], T]) -> Callable[[Path], T]:
    """Let a reader of files remember its last few results, each until its file is written again."""
    remembered = lru_cache(maxsize=4)(lambda path, _version: read(path))

    def reader(path: Path) -> T:
        status = path.stat()
        return remembered(path, (status.st_ino, status.st_mtime_ns, status.st_size))

    return reader


def _guard(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return CSV text; text that would start a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_guard, header))
    writer.writerows(map(_guard, row) for row in rows)
    return buffer.getvalue()


def from_csv(text: str, separator: str = ",") -> list[list[str]]:
    """Return the rows, header included, that `to_csv` was given, as text."""
    return [
        [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in row]
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    ]
