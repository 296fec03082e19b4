"""Which records and which noise a model learnt from, so that no score on them passes for a test."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ecgnoise.hashing import digest
from ecgnoise.io.record import Record, Signal
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import Span
from ecgnoise.noise.formulas import WhiteNoise
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.sources import Nstdb
from ecgnoise.noise.varied import VariedNoise

WHITE = "awgn"
_SAMPLES = 600
_LEAST_TURNS = 12
# The windows that `dataset=mitdb` cuts from a tape.
_WINDOW_S = 10


@dataclass(frozen=True)
class TrainingNoise:
    generated: frozenset[str] = frozenset()
    """Members of `varied`, and `WHITE`."""
    recorded: frozenset[str] | None = frozenset()
    """Kinds of the Noise Stress Test Database. With None it may have been any recording."""
    spans: tuple[Span, ...] = ()
    """The parts of those recordings."""


@dataclass(frozen=True)
class TrainingData:
    ids: Mapping[str, list[str]] = field(default_factory=dict)
    """Those of the training and validation records of each public set."""
    marks: frozenset[int] = frozenset()
    """The fingerprints of all their leads. A lab's own records are listed by these alone."""
    digests: frozenset[str] = frozenset()
    """A study's model lists its records by digests of their samples, and of their ids."""
    noise: TrainingNoise = TrainingNoise()

    def holds(self, record_id: str, signal: Signal) -> bool:
        """Say whether a record, as its file holds it, is among them."""
        return self.holds_id(record_id) or not self.marks.isdisjoint(fingerprints(signal))

    def holds_id(self, record_id: str) -> bool:
        # A window's id is its record's with an ending, as in 100_0_003600 or A00001@0-10s.
        parts = re.split("[/@]", record_id)
        names = (name for part in parts for name in (part, part.rpartition("_")[0]))
        return not self._ids.isdisjoint(names) or digest(record_id) in self.digests

    def holds_digests(self, digests: Iterable[str]) -> bool:
        """Say whether a record is among them, given a study's digests of it."""
        return not self.digests.isdisjoint(digests)

    def noise_samples(self, noises: Mapping[str, Noise], span: Span) -> list[str]:
        """Name the noises of which it may have seen the very samples that lie in this span."""
        if not any(span[0] < end and start < span[1] for start, end in self.noise.spans):
            return []
        if (recorded := self.noise.recorded) is None:
            return [name for name, one in noises.items() if isinstance(one, RecordedNoise)]
        return [name for name, one in noises.items() if recorded & _kinds(one)]

    def noise_kinds(self, noises: Mapping[str, Noise]) -> list[str]:
        """Name the noises of whose kind it is known to have seen some draws, or some part."""
        known = self.noise.generated.union(self.noise.recorded or ())
        return [name for name, one in noises.items() if known & _kinds(one)]

    def adding(self, name: str | None, ids: Iterable[str], marks: Iterable[int]) -> "TrainingData":
        """Return these and further records, of the public set `name` or of a lab's own."""
        listed = {} if name is None else {name: [*self.ids.get(name, ()), *ids]}
        return replace(self, ids={**self.ids, **listed}, marks=self.marks.union(marks))

    @cached_property
    def _ids(self) -> frozenset[str]:
        return frozenset(name for names in self.ids.values() for name in names)


def _kinds(noise: Noise) -> set[str]:
    """Return what a noise is made of, as `TrainingNoise` names it. A user's own has no such name."""
    if isinstance(noise, VariedNoise) or (
        isinstance(noise, RecordedNoise) and isinstance(noise.source, Nstdb)
    ):
        return set(noise.kinds)
    return {WHITE} if isinstance(noise, WhiteNoise) else set()


def fingerprints(signal: Signal) -> tuple[int, ...]:
    """Return a digest of where each lead's first samples rise and fall. A lead that barely moves has none.

    It knows a lead again after it was renamed, rescaled, cut short or saved in another format.
    """
    with np.errstate(invalid="ignore"):
        steps = np.diff(signal[:, :_SAMPLES], axis=1)
    patterns = (steps > 0).astype(np.int8) - (steps < 0)
    return tuple(
        int.from_bytes(hashlib.sha256(pattern.tobytes()).digest()[:7])
        for pattern in patterns
        if np.count_nonzero(np.diff(pattern)) >= _LEAST_TURNS
    )


def names_and_marks(name: str, record: Record, *, tape: bool) -> tuple[list[str], tuple[int, ...]]:
    """Return what a record is known by. A tape is known by each channel, and by each window of it."""
    if not tape:
        return [name], fingerprints(record.signal)
    starts = range(0, record.signal.shape[1], round(_WINDOW_S * record.fs))
    marks = tuple(mark for start in starts for mark in fingerprints(record.signal[:, start:]))
    return [f"{name}_{channel}" for channel in range(len(record.leads))], marks
