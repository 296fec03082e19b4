"""Derived arrays on disk, by a key that covers all that decides them. Safe to share and to delete."""

import json
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from ecgnoise.files import write_bytes

Item: TypeAlias = tuple[NDArray[np.float32], dict[str, Any]]
"""An array, and a few facts about it."""


@dataclass(frozen=True)
class Cache:
    folder: Path

    def get(self, key: str) -> Item | None:
        """Return an entry; a damaged one counts as absent, and so is made again."""
        try:
            content = self._path(key).read_bytes()
        except FileNotFoundError:
            return None
        if content[:4] != _checksum(key, content[4:]):
            return None
        header, _, values = content[4:].partition(b"\n")
        shape, facts = json.loads(header)
        return np.frombuffer(values, "<f4").reshape(shape).copy(), facts

    def put(self, key: str, item: Item) -> None:
        array, facts = item
        body = json.dumps([array.shape, facts]).encode() + b"\n" + array.astype("<f4").tobytes()
        write_bytes(self._path(key), _checksum(key, body) + body, durable=False)

    def fill(
        self,
        keys: Sequence[str],
        compute: Callable[[list[int]], Sequence[Item]],
        batch: int,
        advance: Callable[[int], None] = lambda _: None,
    ) -> None:
        """Compute the absent entries, by position and `batch` at a time.

        Processes that want the same entries share them out: each skips what another has claimed, and
        waits for it at the end. A claim is a file lock, so it dies with its process.
        """
        busy = list(range(len(keys)))
        for wait in (False, True):
            waiting, busy = busy, []
            # Waiting while holding other claims could deadlock, so the second pass claims one at a time.
            size = 1 if wait else batch
            for start in range(0, len(waiting), size):
                with ExitStack() as claims:
                    chunk = waiting[start : start + size]
                    mine = [index for index in chunk if self._claim(keys[index], claims, wait)]
                    busy += [index for index in chunk if index not in mine]
                    absent = [index for index in mine if self.get(keys[index]) is None]
                    for index, item in zip(absent, compute(absent) if absent else [], strict=True):
                        self.put(keys[index], item)
                    for index in mine:
                        # Whoever locks a new file of this name finds the entry there.
                        with suppress(OSError):
                            self._lock_path(keys[index]).unlink()
                advance(len(mine))

    def _claim(self, key: str, claims: ExitStack, wait: bool) -> bool:
        try:
            claims.enter_context(FileLock(self._lock_path(key)).acquire(timeout=-1 if wait else 0))
        except Timeout:
            return False
        return True

    def _path(self, key: str) -> Path:
        return self.folder / key[:2] / key

    def _lock_path(self, key: str) -> Path:
        return self.folder / "locks" / key


def _checksum(key: str, body: bytes) -> bytes:
    return zlib.crc32(body, zlib.crc32(key.encode())).to_bytes(4, "little")
