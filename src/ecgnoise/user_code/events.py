"""What one of Python's audit events says about the files that a user's code uses."""

import importlib.util
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any, Literal, TypeAlias

from ecgnoise.user_code.owners import Owner, owner, site_folder, top_name
from ecgnoise.user_code.sources import CODE_ENDINGS

Kind: TypeAlias = Literal["code", "package", "file", "folder", "written", "temporary"]

EVENTS = {"open", "import", "os.listdir", "os.scandir", "os.rename", "os.mkdir", "sqlite3.connect"}
_FLAGS = {"os.rename": os.O_WRONLY, "os.mkdir": os.O_WRONLY | os.O_EXCL, "sqlite3.connect": os.O_RDWR}
_WRITING = os.O_WRONLY | os.O_RDWR
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/run/", "/usr/share/", "/usr/lib/")
# What these read is for a traceback or a search for plugins, and decides no result.
_BYSTANDERS = ("linecache", "inspect", "importlib.metadata", "importlib_metadata")


@dataclass(frozen=True)
class Access:
    kind: Kind
    path: Path
    from_cwd: bool
    by: frozenset[Path]
    """The user's files on the stack."""


def accesses(
    event: str, arguments: tuple[Any, ...], frame: FrameType, callers: Collection[int]
) -> list[Access]:
    """Return what an event means for the user's code: mostly nothing. `callers` are the ids of outer frames.

    It also refuses the compiled copy of a user's module, so that Python reads the source. The copy would be
    trusted after an edit that keeps the size, if the file's time stays the same to the second.
    """
    given = arguments[1] if event in ("import", "os.rename") else arguments[0]
    given = "." if given is None and event.startswith("os.") else given
    if not isinstance(given, str | bytes | os.PathLike) or "\0" in (text := os.fsdecode(given)):
        return []
    importing = frame.f_code.co_filename.startswith(("<frozen importlib", "<frozen zipimport"))
    flags = arguments[2] if event == "open" else _FLAGS.get(event, 0)
    if importing and (flags & _WRITING or event.startswith("os.")):
        return []
    if compiled := importing and (sys.pycache_prefix or "__pycache__") in text:
        with suppress(ValueError):
            text = importlib.util.source_from_cache(text)
    is_code = importing and text.endswith((*CODE_ENDINGS, ".zip"))
    if not (by := _users_frames(frame, callers)) and not is_code:
        return []
    path = Path(os.path.realpath(text))
    if (whose := owner(path)) is Owner.LIBRARY:
        return []
    if is_code:
        if whose is Owner.PACKAGE and (site := site_folder(path.parent)):
            if compiled and _changed_since(path, Path(os.fsdecode(given))):
                raise FileNotFoundError(text)
            return [Access("package", Path(top_name(path, site)), False, by)] if by else []
        if compiled:
            raise FileNotFoundError(text)
        return [Access("code", path, False, by)]
    kinds = [] if _is_of_the_system(path, by) else _kinds(event, flags, frame)
    return [Access(kind, path, not Path(text).is_absolute(), by) for kind in kinds]


def frames(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def _changed_since(source: Path, compiled: Path) -> bool:
    """Unlike the time that Python goes by, this one cannot be set back."""
    return source.stat().st_ctime_ns >= compiled.stat().st_mtime_ns


def _kinds(event: str, flags: int, frame: FrameType) -> list[Kind]:
    if frame.f_globals.get("__name__") == "tempfile":
        return ["temporary"] if flags & os.O_EXCL else []
    if event in ("os.listdir", "os.scandir"):
        return ["folder"]
    if not flags & _WRITING:
        return ["file"]
    return ["written"] if flags & (os.O_WRONLY | os.O_TRUNC) else ["written", "file"]


def _users_frames(frame: FrameType, callers: Collection[int]) -> frozenset[Path]:
    """Return the files on the stack that are no library's, short of the code that started the run."""
    found = set()
    for one in frames(frame):
        name, code = str(one.f_globals.get("__name__")), one.f_code
        starting = code.co_name == "<module>" and not code.co_filename.startswith("<")
        if id(one) in callers or (starting and name in ("__main__", "__mp_main__")):
            break
        if file := _users_file(code.co_filename):
            found.add(file)
        elif not found and (starting or name.startswith(_BYSTANDERS)):
            break  # A library that is being imported reads its own settings.
    return frozenset(found)


@cache
def _users_file(name: str) -> Path | None:
    path = Path(os.path.realpath(name))
    return None if name.startswith("<") or owner(path) is Owner.LIBRARY else path


def _is_of_the_system(path: Path, by: frozenset[Path]) -> bool:
    """The machine's own files and the libraries' caches differ between machines, unless the code is there."""
    places = (*_SYSTEM, os.path.expanduser("~/."))  # noqa: PTH111 (it never raises)
    return str(path).startswith(places) and not any(path.is_relative_to(file.parent) for file in by)
