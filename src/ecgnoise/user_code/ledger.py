"""What a user's part has been seen to depend on, beyond the source that names the ledger.

A result is stored under its digest before it is known what computing it will open. The ledger therefore
holds each dependency as it was first seen, and the digest takes in only those that now differ. A study and
the cache each keep a copy, since either may outlive the other.
"""

import json
import os
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeAlias

Event: TypeAlias = Literal["read", "named", "written", "left"]
"""`named` is a file that the source mentions, and `left` what a run left in a file that it wrote."""
Line: TypeAlias = tuple[Event, str, str]
"""An event, the key of a dependency, and a digest of its content."""
ABSENT = "absent"


class Ledger:
    def __init__(self, name: str) -> None:
        self.name = name
        self._writer = uuid.uuid4().hex
        self._lines: set[Line] = set()
        self._events: dict[str, dict[Event, set[str]]] = defaultdict(dict)
        self._stored: dict[Path, set[Line]] = {}

    def load(self, folder: Path) -> None:
        stored = self._stored.setdefault(folder, set())
        for file in (folder / self.name).glob("*.jsonl"):
            for text in file.read_bytes().splitlines():
                with suppress(ValueError):  # A line cut short by a kill, whose reading never took place.
                    event, key, content = json.loads(text)
                    stored.add((event, key, content))
                    self._add((event, key, content))

    def note(self, event: Event, key: str, content: str = "") -> None:
        """Of what is read or named, the first content alone is kept."""
        events = self._events.get(key, {})
        if content in events.get(event, ()) or (event != "left" and event in events):
            return
        first = events.get("named") if event == "read" else events.get("read") if event == "named" else None
        self._add((event, key, min(first) if first else content))

    def save(self, folders: Iterable[Path]) -> None:
        for folder in folders:
            if len(self._stored.setdefault(folder, set())) < len(self._lines):
                new = self._lines - self._stored[folder]
                (folder / self.name).mkdir(parents=True, exist_ok=True)
                # With a file for each process it needs no lock, even among the nodes of a cluster.
                path = folder / self.name / f"{self._writer}-{os.getpid()}.jsonl"
                with path.open("a", encoding="ascii") as file:
                    file.writelines(f"{json.dumps(line)}\n" for line in sorted(new))
                self._stored[folder] |= new

    def has(self, key: str, *events: Event) -> bool:
        return any(event in self._events.get(key, ()) for event in events)

    def keys(self, *events: Event) -> list[str]:
        return [key for key in self._events if self.has(key, *events)]

    def awaited(self) -> list[str]:
        """Return the files that the source named before they were there."""
        return [key for key, events in self._events.items() if events.get("named") == {ABSENT}]

    def changes(self, content: Callable[[str], str]) -> dict[str, str]:
        """Return the present content of each dependency that is not what it was."""
        found = {}
        for key, events in list(self._events.items()):
            first = events.get("read", set()) | events.get("named", set())
            if "written" not in events:
                changed = first and first != {content(key)}
            else:
                # A run's own output counts only if it is also read, and someone else has altered it.
                changed = "read" in events and content(key) not in {ABSENT, *first, *events.get("left", ())}
            if changed:
                found[key] = content(key)
        return found

    def _add(self, line: Line) -> None:
        self._lines.add(line)
        self._events[line[1]].setdefault(line[0], set()).add(line[2])
