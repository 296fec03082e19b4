"""What is known of the user's code in the course of one run, and when it reaches the ledgers."""

import threading
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FrameType

from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest
from ecgnoise.user_code.dependencies import Contents, Dependencies
from ecgnoise.user_code.events import Access
from ecgnoise.user_code.ledger import ABSENT, Ledger
from ecgnoise.user_code.modules import Reloading
from ecgnoise.user_code.sources import Sources

LEDGERS = Path("code", "ledgers")


class Run:
    def __init__(self, callers: Iterable[FrameType] = ()) -> None:
        self.callers = {id(frame): frame for frame in callers}
        self.reloading: Reloading | None = None
        """None until the run proves to have code of the user's, before which nothing is watched."""
        self.contents = Contents()
        self.parts: dict[str, Dependencies] = {}
        self.exempt: set[str] = set()
        """Files whose content counts in another way."""
        self.folders: dict[Path, bool] = {}
        """The caches and studies, and whether each may be written to yet."""
        self.planning = True
        """Accesses wait while jobs are planned, as it is not yet known which files are exempt."""
        self.token = uuid.uuid4().hex
        self.workers_file: Path | None = None
        self.last_steps: list[Callable[[], None]] = []
        self._accesses: dict[Access, None] = {}
        self._temporary: set[Path] = set()
        self._changes: dict[str, dict[str, str]] = {}
        self._lock = threading.RLock()

    def add_part(self, name: str, sources: Sources, ledger: str = "") -> Dependencies:
        ledger = ledger or digest(name, {key: self.contents.file(one) for key, one in sources.beside.items()})
        self.parts[name] = part = Dependencies(sources, Ledger(ledger), self.contents, self.folders)
        self._load(part)
        return part

    def add_folder(self, folder: Path, *, writable: bool) -> None:
        if folder not in self.folders:
            self._changes.clear()
            for part in self.parts.values():
                part.ledger.load(folder / LEDGERS)
        self.folders[folder] = writable or self.folders.get(folder, False)

    def changes(self, name: str) -> dict[str, str]:
        if name not in self._changes:
            self._changes[name] = self.parts[name].ledger.changes(self.parts[name].content)
        return self._changes[name]

    def see(self, access: Access) -> None:
        """Note an access before it takes place, and stop one that would mix new content into old results."""
        if access.kind == "temporary":
            self._temporary.add(access.path)
        if str(access.path) in self.exempt or not self._temporary.isdisjoint(
            [access.path, *access.path.parents]
        ):
            return
        with self._lock:
            if access not in self._accesses:
                self._accesses[access] = None
                if access.kind == "code":
                    self.contents.file(access.path)
                if not self.planning:
                    self._enter([access])
            if access.kind in ("code", "file") and not self.planning:
                self._check_unchanged(access)

    def settle(self) -> None:
        """Enter in the ledgers all that the planning has brought to light."""
        with self._lock:
            for part in self.parts.values():
                for event, key in part.mentioned(self.exempt):
                    part.ledger.note(event, key, part.content(key))
            self._enter(list(self._accesses))

    def note_what_was_left(self) -> None:
        for part in self.parts.values():
            self._load(part)  # With what the workers found.
            ledger = part.ledger
            for key in ledger.keys("written", "named"):
                if not (path := part.path(key)) or not (ledger.has(key, "read") or ledger.has(key, "named")):
                    continue
                before = self.contents.first.get(str(path))
                if ledger.has(key, "read"):
                    if ledger.has(key, "written") and before != (now := self.contents.now(path)):
                        ledger.note("left", key, now)
                elif before == ABSENT and path.exists():
                    # A compiled library writes unseen, but a file that appears during a run is its work.
                    ledger.note("written", key)
        self._save()

    def _enter(self, accesses: list[Access]) -> None:
        for part in self.parts.values():
            waiting = accesses
            if any(access.kind == "folder" for access in accesses):
                self._load(part)  # What other workers wrote there is no part of it.
            while waiting:
                known = len(part.files)
                for access in waiting:
                    if str(access.path) not in self.exempt:
                        part.enter(access)
                # What a newly found module opened earlier now counts too.
                waiting = list(self._accesses) if len(part.files) > known else []
        self._save()

    def _check_unchanged(self, access: Access) -> None:
        path = access.path
        for part in self.parts.values():
            key = part.key("file", path, from_cwd=access.from_cwd)
            counts = path in part.files or (
                part.ledger.has(key, "read") and not part.ledger.has(key, "written")
            )
            if counts and self.contents.file(path) != self.contents.now(path):
                self._load(part)  # Another worker may have written it.
                if path not in part.written():
                    raise EcgNoiseError(f"{path} changed during the run; run the command again.")

    def _load(self, part: Dependencies) -> None:
        for folder in self.folders:
            part.ledger.load(folder / LEDGERS)

    def _save(self) -> None:
        for part in self.parts.values():
            part.ledger.save(folder / LEDGERS for folder, writable in self.folders.items() if writable)
