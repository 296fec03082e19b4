"""Writing files whole or not at all, CSV text that stays text, and the user's default folders."""

import csv
import io
import json
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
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
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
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


def write_bytes(path: Path, content: bytes, *, durable: bool = True) -> None:
    with atomic_path(path, durable=durable) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError as error:
        raise EcgNoiseError(f"{path} is damaged; restore it, or delete it and make it again.") from error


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
