"""The one way to cut a recording for a model, whether it lies in memory or in a file, or is still arriving.

Every cut is placed by the recording's own clock: the time `t` begins at sample `round(t * fs)`. A chunk says
when it begins, so a model gives the same answers however a recording reaches it, at any rate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ecgnoise.dsp.signals import as_numbers
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal

Read: TypeAlias = Callable[[int, int], Signal]
"""Gives leads × samples, from a first sample up to but not including a last one."""

_BLOCK_SAMPLES, _LONGEST_BLOCK_S = 2**20, 600
_MOST_LEADS = 64


@dataclass(frozen=True, eq=False)
class Chunk:
    """A stretch that a model answers for, with the margins that it must see to do so."""

    signal: Signal
    """Leads × samples, margins included."""
    fs: float
    begin_s: float
    """When `signal` begins."""
    start_s: float
    """When the stretch itself does."""
    start: int
    stop: int
    """The stretch, in samples of the recording."""

    @property
    def own(self) -> slice:
        """The stretch, in samples of `signal`."""
        begin = round(self.begin_s * self.fs)
        return slice(self.start - begin, self.stop - begin)


@dataclass(frozen=True)
class Chunker:
    """Cuts consecutive stretches of `step_s`, each with margins as far as the recording has them."""

    fs: float
    step_s: float
    before_s: float = 0
    after_s: float = 0
    shortest_last_s: float = 0
    """A remainder that is shorter joins the stretch before it."""

    def cut(self, read: Read, samples: int) -> Iterator[Chunk]:
        """Yield the chunks of a recording, reading one at a time."""
        return (self.chunk(index, read, samples) for index in range(self.count(samples)))

    def count(self, samples: int) -> int:
        if not samples:
            return 0
        least = max(int((samples / self.fs - self.shortest_last_s) / self.step_s) - 2, 0)
        return next(index for index in count(least) if samples < self._followed_from(index)) + 1

    def chunk(self, index: int, read: Read, samples: int) -> Chunk:
        start_s, stop_s = index * self.step_s, (index + 1) * self.step_s
        stop = samples if samples < self._followed_from(index) else self._sample_at(stop_s)
        end = min(max(self._sample_at(stop_s + self.after_s), stop), samples)
        begin_s, start = max(start_s - self.before_s, 0), self._sample_at(start_s)
        return Chunk(read(self.needs(index)[0], end), self.fs, begin_s, start_s, start, stop)

    def needs(self, index: int) -> tuple[int, int]:
        """Return a chunk's first sample, and after how many samples no later one can change the chunk."""
        end = self._sample_at((index + 1) * self.step_s + self.after_s)
        return self._sample_at(index * self.step_s - self.before_s), max(end, self._followed_from(index))

    def _followed_from(self, index: int) -> int:
        """Return the length of the shortest recording in which another chunk follows this one."""
        return self._sample_at((index + 1) * self.step_s) + max(
            int(np.ceil(self.shortest_last_s * self.fs)), 1
        )

    def _sample_at(self, time_s: float) -> int:
        return round(max(time_s, 0) * self.fs)


class Feed:
    """Gives a stream's chunks as they become whole, and holds only the samples that later ones need."""

    def __init__(self, chunker: Chunker) -> None:
        self.chunker = chunker
        self.held: Signal = np.empty((0, 0))
        self.received = self._next = 0

    def checked(self, samples: ArrayLike) -> np.ndarray:
        """Return a user's samples as leads × samples, if they can follow those before."""
        rows, begun, expected = np.atleast_2d(as_numbers(samples)), bool(self.received), len(self.held)
        if begun and not rows.size:
            return np.empty((expected, 0))
        if len(rows) > _MOST_LEADS or (begun and len(rows) != expected):
            leads = f"the stream's {expected} leads" if begun else "leads"
            raise EcgNoiseError(
                f"The samples have shape {rows.shape}; give {leads} × samples, with time last."
            )
        return rows

    def push(self, samples: Signal) -> list[Chunk]:
        """Take the next leads × samples, which are copied."""
        self.held = np.hstack([self.held, samples] if self.received else [samples], dtype=np.float64)
        self.received += samples.shape[1]
        chunks = []
        while self.chunker.needs(self._next)[1] <= self.received:
            chunks.append(self._take())
        if unneeded := self.chunker.needs(self._next)[0] - self._dropped:
            self.held = self.held[:, unneeded:].copy()
        return chunks

    def finish(self) -> list[Chunk]:
        """Return the chunks that were still waiting. The next push starts a new stream."""
        chunks = [self._take() for _ in range(self._next, self.chunker.count(self.received))]
        self.received = self._next = 0
        return chunks

    @property
    def _dropped(self) -> int:
        return self.received - self.held.shape[1]

    def _take(self) -> Chunk:
        held, dropped, index = self.held, self._dropped, self._next
        self._next += 1
        return self.chunker.chunk(index, lambda a, b: held[:, a - dropped : b - dropped], self.received)


def from_memory(signal: Signal) -> Read:
    return lambda start, stop: signal[:, start:stop]


def block_s(leads: int, fs: float, margin_s: int, unit_s: int = 1) -> int:
    """Return a step in whole `unit_s` that keeps a chunk small, and yet long beside its margins."""
    return unit_s * int(np.clip(_BLOCK_SAMPLES / (leads * fs), 4 * margin_s, _LONGEST_BLOCK_S) / unit_s)
