"""The one way in which a command writes a result.

All of a result appears or none of it. A user's own file is never replaced unasked, and an input never. One
command at a time writes a result, and it first clears what killed commands have left in the folder.
"""

import filecmp
import json
import os
import re
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest, file_digest
from ecgnoise.locks import Lock
from ecgnoise.staging import Stage, files_in

LEDGER_FORMAT = 1
# One for each user, as nobody else could write in it.
_WORK = f".ecgnoise-{os.getuid() if hasattr(os, 'getuid') else 0}.partial"
_RELEASED_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")
_claims: set[tuple[int, int, Path]] = set()


@dataclass(frozen=True)
class Output:
    """A result of one or more files, in a folder that may also hold other results and the user's files."""

    folder: Path
    name: str
    """Its main file, such as report.html. Commands that give the same folder and name exclude each other."""
    files: Collection[str] = ()
    """Files that it is known to have, for which it is refused before the work and not only after it."""
    inputs: Collection[Path] = ()
    """Files that are not replaced, even when that is asked."""
    overwrite: bool = False
    """The user has asked that whatever is in the way be replaced."""
    ledger: str = ""
    """The command's name, if it replaces its own earlier result unasked. A hidden file then lists what it
    wrote, with digests, and a file that has changed since is the user's."""
    earlier: Callable[[Path], Iterable[str]] | None = None
    """Given the folder, if that has no ledger, names the files of the command's own earlier result."""
    cure: str = "give another --out, or add --overwrite"
    wait: bool = False
    """Wait for another command that is writing this result, where the default is to refuse."""

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other commands from this result, and refuse now what would be refused after the work.

        Claims and `writing` may nest within it.
        """
        with self._locked():
            self._check(self.files, self._own_files() if self.files else set())
            yield

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield an empty folder, whose files and subfolders appear in `folder` if the block ends well.

        Files of the command's earlier result that this one lacks go in the same step.
        """
        with self.claimed(), self._staged() as stage:
            yield stage.new
            with _alone_in(stage.folder):
                self._publish(stage)

    def _publish(self, stage: Stage) -> None:
        if not (new := files_in(stage.new)):
            return
        own = self._own_files()
        self._check(new, own, stage.new)
        if not (self.overwrite or own or self.ledger) and all((self.folder / name).exists() for name in new):
            return  # With the same bytes, or the check would have failed.
        obsolete = [name for name in sorted(own - {*new}) if not self._is_input(self.folder / name)]
        if self.ledger:
            listed = {"format": LEDGER_FORMAT, "files": {name: file_digest(stage.new / name) for name in new}}
            (stage.new / self._ledger_name).write_text(json.dumps(listed, indent=1) + "\n")
        try:
            stage.publish(obsolete)
        finally:
            stage.clear()

    def _check(self, names: Iterable[str], own: Collection[str], staged: Path | None = None) -> None:
        for name in names:
            target = self.folder / name
            for parent in Path(name).parents[:-1]:
                _check_folder(self.folder / parent)
            if target.is_dir():
                raise EcgNoiseError(f"{target} is a folder, where a file is needed; give another --out.")
            if not target.exists():
                continue
            if self._is_input(target):
                raise EcgNoiseError(f"{target} is an input, and is never overwritten; give another --out.")
            if not (self.overwrite or name in own or (staged and _same_bytes(target, staged / name))):
                whose = " and is not as this command left it" if self.ledger or self.earlier else ""
                raise EcgNoiseError(f"{target} exists{whose}; {self.cure}.")

    def _is_input(self, file: Path) -> bool:
        return any(one.exists() and file.samefile(one) for one in self.inputs)

    @property
    def _ledger_name(self) -> str:
        return f".ecgnoise-{self.ledger}.json"

    def _own_files(self) -> set[str]:
        listed = self._listed() if self.ledger else None
        names = listed if listed is not None else self.earlier(self.folder) if self.earlier else ()
        inside = (name for name in names if not Path(name).anchor and ".." not in Path(name).parts)
        return {
            name
            for name in inside
            if (self.folder / name).is_file()
            and (listed is None or listed[name] == file_digest(self.folder / name))
        }

    def _listed(self) -> dict[str, str] | None:
        try:
            stored = json.loads((self.folder / self._ledger_name).read_bytes())
            return dict(stored["files"]) if stored["format"] == LEDGER_FORMAT else None
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            return None

    @property
    def _lock_path(self) -> Path:
        return self.folder.resolve() / _WORK / f"{digest(self.name.casefold())}.lock"

    @contextmanager
    def _locked(self) -> Iterator[None]:
        claim = os.getpid(), threading.get_ident(), self._lock_path
        if claim in _claims:
            yield
            return
        missing = [one for one in (self.folder, *self.folder.parents) if not os.path.lexists(one)]
        _check_folder((self.folder, *self.folder.parents)[len(missing)])
        folder, lock = self.folder.resolve(), Lock(self._lock_path)
        try:
            with _naming(folder / _WORK, lambda _: self.folder):
                if self.wait:
                    lock.acquire(wait=True)
                with _alone_in(folder):
                    if not self.wait and not lock.acquire():
                        raise EcgNoiseError(
                            f"Another command is writing {self.folder / self.name}; wait for it to end, or "
                            "give another --out."
                        )
                    _clear_leftovers(folder, lock)
            _claims.add(claim)
            yield
        finally:
            _claims.discard(claim)
            lock.release()
            for made in (folder / _WORK, *missing):
                with suppress(OSError):
                    made.rmdir()

    @contextmanager
    def _staged(self) -> Iterator[Stage]:
        lock = self._lock_path
        stage = Stage(lock.parents[1], lock.with_name(f"{lock.stem}.{uuid.uuid4().hex[:8]}.stage"))
        try:
            with _naming(stage.new, self.folder.joinpath):
                stage.new.mkdir(parents=True)
                yield stage
        finally:
            stage.clear()


@contextmanager
def writing_file(path: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """Claim a file that the user named, and yield where to write it; it appears if the block ends well."""
    if path.is_dir():
        raise EcgNoiseError(f"{path} is a folder; give --out the name of a file.")
    if path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd"))):
        # A pipe or a device, such as /dev/stdout, is written to and never replaced.
        with tempfile.TemporaryDirectory() as scratch:
            yield (staged := Path(scratch, path.name))
            with staged.open("rb") as source, path.open("ab") as sink:
                shutil.copyfileobj(source, sink)
        return
    with Output(path.parent, path.name, [path.name], inputs, overwrite=True).writing() as stage:
        yield stage / path.name


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder on the same disk as `folder`, which goes with the block or after a kill."""
    output = Output(folder, uuid.uuid4().hex)
    with output.claimed(), output._staged() as stage:
        yield stage.new


class Receipts:
    """What an unfinished batch has written to a folder, so that the next one need not make it again.

    A receipt holds while the recipe is the same, and none of the files, read or written, has been touched.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder.resolve() / _WORK / "receipts"
        self._known: set[str] = set()
        with suppress(OSError, ValueError):
            self._known = set(self._path.read_text().split())

    def has(self, recipe: object, files: Iterable[Path]) -> bool:
        try:
            return bool(self._known) and _receipt(recipe, files) in self._known
        except OSError:
            return False

    def add(self, recipe: object, files: Iterable[Path]) -> None:
        """Note a result, while it is still claimed."""
        with self._path.open("a") as file:
            file.write(f"\n{_receipt(recipe, files)}\n")

    def discard(self) -> None:
        """The batch has come to its end."""
        with suppress(OSError):
            self._path.unlink()
            self._path.parent.rmdir()


def _receipt(recipe: object, files: Iterable[Path]) -> str:
    states = [(str(file.resolve()), file.stat()) for file in files]
    return digest(recipe, [(path, one.st_size, one.st_mtime_ns, one.st_ctime_ns) for path, one in states])


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Be the only one, for a moment, to claim, clear or publish in a folder."""
    lock = Lock(folder / _WORK / "turn")
    lock.acquire(wait=True)
    try:
        yield
    finally:
        lock.release()


def _clear_leftovers(folder: Path, held: Lock) -> None:
    """Clear the stages that were made under the lock just taken, or under one that nobody holds."""
    work = folder / _WORK
    names = [entry.name for entry in work.iterdir() if entry.suffix in (".lock", ".stage")]
    for key in {name.partition(".")[0] for name in names}:
        lock = Lock(work / f"{key}.lock")
        if lock.path == held.path or (held.enforced and lock.acquire()):
            try:
                for place in work.glob(f"{key}.*.stage"):
                    Stage(folder, place).clear()
            finally:
                lock.release()
    _clear_released_partials(folder)


@lru_cache(maxsize=64)
def _clear_released_partials(folder: Path) -> None:
    """Once for each folder: a batch would otherwise list it for each of its files."""
    with suppress(OSError):
        for file in folder.glob(".*.partial"):
            if _RELEASED_PARTIAL.fullmatch(file.name):
                file.unlink()


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise EcgNoiseError(f"{folder} is a file, where a folder is needed; give another --out.")


def _same_bytes(first: Path, second: Path) -> bool:
    return filecmp.cmp(first, second, shallow=False)


@contextmanager
def _naming(hidden: Path, visible: Callable[[Path], Path]) -> Iterator[None]:
    """Let an error name the place that the user knows."""
    try:
        yield
    except OSError as error:
        if error.errno and isinstance(error.filename, str) and Path(error.filename).is_relative_to(hidden):
            error.filename = str(visible(Path(error.filename).relative_to(hidden)))
        raise
