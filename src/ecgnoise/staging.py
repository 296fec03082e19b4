"""Putting several files into a folder in one step, which a SIGKILL cannot cut in two.

A file system renames one name at a time. So each name first becomes a link to its old file by way of
`current`, then one rename points `current` at the new files, and then the files take their links' places.
At every moment the names give all of the old files or all of the new. Where there are no links, as on
Windows, all old files leave before a new one comes, and the next command in the folder finishes the move.
"""

import errno
import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ecgnoise.files import atomic_path


@dataclass(frozen=True)
class Stage:
    folder: Path
    """Where the files go. Its path holds no link."""
    place: Path
    """A hidden folder within it."""

    @property
    def new(self) -> Path:
        """Where the files are written."""
        return self.place / "new"

    @property
    def _old(self) -> Path:
        return self.place / "old"

    @property
    def _current(self) -> Path:
        return self.place / "current"

    @property
    def _leaving(self) -> Path:
        return self.place / "leaving"

    @property
    def _arriving(self) -> Path:
        return self.place / "arriving"

    def publish(self, obsolete: Collection[str] = ()) -> None:
        """Turn the folder over to the new files, without the `obsolete` ones. `clear` must follow."""
        new = files_in(self.new)
        for name in new:
            with (self.new / name).open("rb+") as file:
                os.fsync(file.fileno())
        names = [*new, *obsolete]
        if len(new) == len(names) == 1:
            _move(self.new / new[0], self.folder / new[0])
        elif self._link_old(names):
            for name in names:
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                self._point(self.folder / name, self._by_way_of_current(name))
            self._point(self._current, self.new.name)
        else:
            shutil.rmtree(self._old, ignore_errors=True)
            self._leaving.touch()
            for name in names:
                if os.path.lexists(self.folder / name):
                    _move(self.folder / name, self._old / name)
            self._leaving.replace(self._arriving)

    def clear(self) -> None:
        """Leave one whole set of plain files in the folder, however far `publish` came; remove the stage."""
        marks = (self._current, self._leaving, self._arriving)
        if mark := next(filter(os.path.lexists, marks), None):
            names = sorted({*files_in(self._old), *files_in(self.new)})
            whole = {self._leaving: self._old, self._arriving: self.new}.get(mark, mark)
            for name in names:
                self._settle(name, whole / name)
            for parent in sorted({one for name in names for one in Path(name).parents[:-1]}, reverse=True):
                with suppress(OSError):
                    (self.folder / parent).rmdir()
            mark.unlink()
        shutil.rmtree(self.place, ignore_errors=True)

    def _settle(self, name: str, source: Path) -> None:
        """A file that the user has put there since a kill is left alone."""
        target = self.folder / name
        linked = target.is_symlink() and target.readlink() == Path(self._by_way_of_current(name))
        if os.path.lexists(source) and (linked or not os.path.lexists(target)):
            _move(source, target)
        elif linked:
            target.unlink()

    def _link_old(self, names: Collection[str]) -> bool:
        """Give the old files second names behind `current`, if this file system and folder allow it."""
        parents = {(self.folder / name).parent for name in names}
        if os.name != "posix" or any(parent.resolve() != parent for parent in parents):
            return False
        try:
            self._old.mkdir()
            for name in names:
                if (self.folder / name).exists():
                    (self._old / name).parent.mkdir(parents=True, exist_ok=True)
                    os.link((self.folder / name).resolve(), self._old / name)
            self._current.symlink_to(self._old.name)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            return False
        return True

    def _by_way_of_current(self, name: str) -> str:
        return os.path.relpath(self._current / name, (self.folder / name).parent)

    def _point(self, link: Path, to: str) -> None:
        (self.place / "link").symlink_to(to)
        (self.place / "link").replace(link)


def files_in(folder: Path) -> list[str]:
    """Return the files in and below a folder, by their paths within it."""
    return sorted(
        Path(parent, name).relative_to(folder).as_posix()
        for parent, _, names in os.walk(folder)
        for name in names
    )


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with atomic_path(target) as partial:
            shutil.copyfile(source, partial)
        source.unlink()
