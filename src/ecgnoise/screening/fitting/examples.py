"""A labelled record in the form that training reads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgnoise.datasets.catalog import Intervals
from ecgnoise.io.record import Record
from ecgnoise.screening.faults import find_faults
from ecgnoise.screening.fingerprints import fingerprints
from ecgnoise.screening.frontend import RATE, at_model_rate, normalise


@dataclass(frozen=True, eq=False)
class Example:
    id: str
    slow: NDArray[np.float32]
    """Leads × samples at the model's rate."""
    faults: NDArray[np.uint8]
    """Leads × seconds."""
    unusable: bool | None
    """The label of the whole, if it has one."""
    noisy: NDArray[np.float32] | None
    """Leads × seconds: the share of each that is marked as noisy, if anybody marked that."""
    marks: tuple[int, ...]
    """Fingerprints of its leads."""
    kind: str = ""
    """Its rhythm, or its patient: what results are grouped by."""

    @property
    def seconds(self) -> int:
        return self.slow.shape[1] // RATE


def example_from(
    name: str, record: Record, unusable: bool | None, noisy: list[Intervals] | None = None, kind: str = ""
) -> Example:
    """`noisy` holds the marked intervals of each lead."""
    signal = np.asarray(record.signal, np.float64)
    slow = at_model_rate(signal, record.fs)
    faults = find_faults(signal, record.fs, slow, normalise(slow)[1])
    shares = None if noisy is None else np.array([share_marked(lead, faults.shape[1]) for lead in noisy])
    return Example(name, slow.astype(np.float32), faults, unusable, shares, fingerprints(signal), kind)


def share_marked(intervals: Intervals, seconds: int) -> NDArray[np.float32]:
    starts, shares = np.arange(seconds), np.zeros(seconds, np.float32)
    for start, end in intervals:
        shares += np.clip(np.minimum(end, starts + 1) - np.maximum(start, starts), 0, 1)
    return shares
