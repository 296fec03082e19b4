"""One recording in memory."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Signal: TypeAlias = NDArray[np.floating[Any]]


@dataclass(frozen=True, eq=False)
class Record:
    """An ECG: `signal` is leads × samples in mV, with NaN where samples are missing.

    `notes` says what the reader had to assume, such as an unknown unit.
    """

    signal: Signal
    fs: float
    leads: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        return self.signal.shape[-1] / self.fs
