"""Which records the screener or the denoiser learnt from, so that no score on them passes for a test."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecgnoise.io.record import Record, Signal

_SAMPLES = 600
_LEAST_TURNS = 12
# The windows that `dataset=mitdb` cuts from a tape.
_WINDOW_S = 10


@dataclass(frozen=True)
class TrainingRecords:
    ids: Mapping[str, list[str]] = field(default_factory=dict)
    """Those of the training and validation records of each public set."""
    marks: frozenset[int] = frozenset()
    """The fingerprints of all their leads. A lab's own records are listed by these alone."""

    def holds(self, record_id: str, signal: Signal) -> bool:
        """Say whether a record, as its file holds it, is among them."""
        return self.holds_id(record_id) or not self.marks.isdisjoint(fingerprints(signal))

    def holds_id(self, record_id: str) -> bool:
        # A window's id is its record's with an ending, as in 100_0_003600 or A00001@0-10s.
        parts = re.split("[/@]", record_id)
        return not self._ids.isdisjoint(name for part in parts for name in (part, part.rpartition("_")[0]))

    def adding(self, name: str | None, ids: Iterable[str], marks: Iterable[int]) -> "TrainingRecords":
        """Return these and further records, of the public set `name` or of a lab's own."""
        listed = {} if name is None else {name: [*self.ids.get(name, ()), *ids]}
        return TrainingRecords({**self.ids, **listed}, self.marks.union(marks))

    @cached_property
    def _ids(self) -> frozenset[str]:
        return frozenset(name for names in self.ids.values() for name in names)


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
