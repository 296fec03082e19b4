"""The files, folders and modules on which one module of a user's depends, and what they hold."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ecgnoise.hashing import digest, file_digest
from ecgnoise.user_code.events import Access
from ecgnoise.user_code.ledger import ABSENT, Event, Ledger
from ecgnoise.user_code.owners import site_folder, top_name
from ecgnoise.user_code.sources import Sources, locate, package_files


class Contents:
    """Digests as they were when a run first looked."""

    def __init__(self) -> None:
        self.first: dict[str, str] = {}
        self._states: dict[Path, tuple[tuple[int, ...], str]] = {}
        self.packages: dict[str, str] = {}

    def file(self, path: Path) -> str:
        if str(path) not in self.first:
            self.first[str(path)] = self.now(path)
        return self.first[str(path)]

    def now(self, path: Path) -> str:
        """A file is read again only if its size, inode or either of its times has changed."""
        try:
            about = path.stat()
            state = about.st_size, about.st_ino, about.st_mtime_ns, about.st_ctime_ns
            if self._states.get(path, ((), ""))[0] != state:
                self._states[path] = state, file_digest(path) if path.is_file() else ABSENT
        except (OSError, ValueError):
            return ABSENT
        return self._states[path][1]

    def package(self, name: str) -> str:
        if name not in self.packages:
            self.packages[name] = digest({key: self.now(file) for key, file in package_files(name).items()})
        return self.packages[name]


@dataclass
class Dependencies:
    """A key tells where to look on any machine.

    `file:` and `folder:` count from the root of the code, `cwd-file:` and `cwd-folder:` from the working
    folder, and `module:` and `package:` are looked up as an import would.
    """

    sources: Sources
    ledger: Ledger
    contents: Contents
    outputs: Collection[Path]
    """The folders of the caches and studies."""
    files: set[Path] = field(init=False)
    """Its code: what is opened while any of these is on the stack is a dependency."""

    def __post_init__(self) -> None:
        self.files = self.sources.files

    def key(self, kind: str, path: Path, *, from_cwd: bool = False) -> str:
        try:
            place = os.path.relpath(path, Path.cwd() if from_cwd else self.sources.root)
        except ValueError:  # On another drive.
            place = str(path)
        return f"{'cwd-' if from_cwd else ''}{kind}:{Path(place).as_posix()}"

    def path(self, key: str) -> Path | None:
        kind, _, place = key.partition(":")
        if kind in ("module", "package"):
            return locate(place) if kind == "module" else None
        return Path(os.path.normpath((Path.cwd() if kind.startswith("cwd") else self.sources.root) / place))

    def content(self, key: str) -> str:
        kind, _, name = key.partition(":")
        if kind == "package":
            return self.contents.package(name)
        if not (path := self.path(key)):
            return ABSENT
        return self._listing(path) if kind.endswith("folder") else self.contents.file(path)

    def mentioned(self, exempt: Collection[str] = ()) -> Iterator[tuple[Event, str]]:
        """Yield what the source leads to, beyond the modules beside it."""
        for name, file in self.sources.elsewhere.items():
            # Code that extends `sys.path` as it runs is found by name only in a process that has run it.
            if not self.ledger.has(self.key("file", file), "read"):
                yield "read", f"module:{name}"
        yield from (("read", f"package:{name}") for name in self.sources.packages)
        for file in self.sources.named - self.sources.files:
            if str(file) not in exempt and not self._is_output(file):
                yield "named", self.key("file", file)

    def enter(self, access: Access) -> None:
        """Put an access into the ledger, if it is this part's."""
        kind, path = access.kind, access.path
        in_reach = kind == "code" and self.sources.imports_by_name
        if not (in_reach or any(map(self._runs, access.by))) or path in self.files:
            return
        if kind == "package":
            key = f"package:{path}"
        elif kind == "code" or not self._holds_output(path):
            key = self.key("folder" if kind == "folder" else "file", path, from_cwd=access.from_cwd)
        else:
            return
        if kind == "code":
            self.files.add(path)
            self.sources.imports_by_name = True
        if kind == "written":
            for spelling in (key, self.key("file", path)):
                self.ledger.note("written", spelling)
        elif not self.ledger.has(key, "read"):
            self.ledger.note("read", key, self.content(key))

    def written(self) -> set[Path | None]:
        return {*map(self.path, self.ledger.keys("written"))}

    def _runs(self, file: Path) -> bool:
        site = site_folder(file.parent) if self.sources.packages else None
        return file in self.files or bool(site and top_name(file, site) in self.sources.packages)

    def _holds_output(self, path: Path) -> bool:
        """A study may be given the very folder in which the code lies."""
        return any(
            path.is_relative_to(one) and not self.sources.root.is_relative_to(one) for one in self.outputs
        )

    def _is_output(self, path: Path) -> bool:
        return self._holds_output(path) or any(one.is_relative_to(path) for one in self.outputs)

    def _listing(self, folder: Path) -> str:
        try:
            entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__pycache__"))]
        except OSError:
            return ABSENT
        apart = self.written() | {*map(self.path, self.ledger.awaited())}
        return digest(sorted(one.name for one in entries if one not in apart and not self._is_output(one)))
