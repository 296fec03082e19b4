"""Derived arrays on disk, by a key that covers all that decides them. Safe to share and to delete."""

import json
import os
import time
import uuid
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from ecgnoise.files import write_bytes

Item: TypeAlias = tuple[NDArray[Any], dict[str, Any]]
"""An array, and a few facts about it."""

_POLL_S = 0.1


@dataclass(frozen=True)
class Cache:
    folder: Path

    def get(self, key: str) -> Item | None:
        """Return an entry; a damaged one counts as absent, and so is made again."""
        try:
            with self._path(key).open("rb") as file:
                checksum, header = file.read(4), file.readline()
                # `np.fromfile` would take twice as long over a row of features.
                values = np.zeros(os.fstat(file.fileno()).st_size - file.tell(), np.uint8)
                file.readinto(values.data)
        except FileNotFoundError:
            return None
        if checksum != _checksum(key, header, values.data):
            return None
        shape, facts, *kind = json.loads(header)
        return values.view(kind[0] if kind else "<f4").reshape(shape), facts

    def has(self, key: str) -> bool:
        """Say whether there is an entry, without reading it. It may still prove damaged."""
        return self._path(key).exists()

    def put(self, key: str, item: Item, *, exact: bool = False) -> None:
        """The array is kept in single precision, or with `exact` in double."""
        (array, facts), kind = item, "<f8" if exact else "<f4"
        header = [array.shape, facts, kind] if exact else [array.shape, facts]
        body = json.dumps(header).encode() + b"\n" + array.astype(kind).tobytes()
        write_bytes(self._path(key), _checksum(key, body) + body, durable=False)

    def fill(
        self,
        batches: Sequence[Sequence[str]],
        compute: Callable[[Iterator[list[str]]], Iterable[Sequence[Item]]],
        advance: Callable[[int], None] = lambda _: None,
        *,
        wait: bool = True,
    ) -> None:
        """Compute the absent entries. `compute` maps batches of keys to their items, and may read ahead.

        Processes that want the same entries share them out: each skips what another has claimed, and with
        `wait` sees to it at the end. A claim dies with its process.
        """
        while True:
            with _Claims(self.folder / "claims").held() as claims:
                batches = self._fill_unclaimed(batches, compute, advance, claims)
            if not (batches and wait):
                return
            # No claim is held here, so waiting cannot deadlock.
            while claims.is_anothers(batches[-1][-1]):
                time.sleep(_POLL_S)

    def _fill_unclaimed(
        self,
        batches: Sequence[Sequence[str]],
        compute: Callable[[Iterator[list[str]]], Iterable[Sequence[Item]]],
        advance: Callable[[int], None],
        claims: "_Claims",
    ) -> list[list[str]]:
        """Return what others had claimed."""
        started: deque[list[str]] = deque()
        theirs: list[list[str]] = []

        def release(key: str) -> None:
            claims.release(key)
            advance(1)

        def claimed() -> Iterator[list[str]]:
            for batch in batches:
                theirs.append(claims.take(batch))
                for key in batch:
                    if key in claims.own and self.get(key) is not None:
                        release(key)
                if mine := [key for key in batch if key in claims.own]:
                    started.append(mine)
                    yield mine

        for items in compute(claimed()):
            for key, item in zip(started.popleft(), items, strict=True):
                self.put(key, item)
                release(key)
        return [batch for batch in theirs if batch]

    def _path(self, key: str) -> Path:
        return self.folder.joinpath(key[:2], key)


class _Claims:
    """Who is computing which entry. A claim is a file that names its owner, and ends with the owner's lock.

    So one file stays open however many entries are under way; macOS allows a process only 256.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.owner, self.own = folder, f"{uuid.uuid4().hex}.owner", set[str]()

    @contextmanager
    def held(self) -> Iterator["_Claims"]:
        try:
            with FileLock(self.folder / self.owner):
                try:
                    yield self
                finally:
                    for key in list(self.own):
                        self.release(key)
        finally:
            (self.folder / self.owner).unlink(missing_ok=True)

    def take(self, keys: Sequence[str]) -> list[str]:
        """Claim those that are free, and return the rest."""
        with FileLock(self.folder / "guard").acquire(poll_interval=0.005):
            theirs = [key for key in keys if self.is_anothers(key)]
            for key in set(keys).difference(theirs):
                (self.folder / key).write_bytes(self.owner.encode())
                self.own.add(key)
        return theirs

    def release(self, key: str) -> None:
        self.own.remove(key)
        with suppress(OSError):
            (self.folder / key).unlink()

    def is_anothers(self, key: str) -> bool:
        try:
            owner = self.folder / (self.folder / key).read_bytes().decode(errors="replace")
        except FileNotFoundError:
            return False
        if owner.parent != self.folder or owner.suffix != ".owner" or not owner.exists():
            return False
        try:
            with FileLock(owner, timeout=0):
                pass
        except Timeout:
            return True
        owner.unlink(missing_ok=True)
        return False


class RefreshingCache(Cache):
    """Finds nothing, so that every entry that is asked for is made and written again."""

    def get(self, key: str) -> Item | None:
        return None


def _checksum(key: str, *parts: bytes | memoryview) -> bytes:
    value = zlib.crc32(key.encode())
    for part in parts:
        value = zlib.crc32(part, value)
    return value.to_bytes(4, "little")
