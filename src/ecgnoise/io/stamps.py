"""A column of times or of sample numbers, and how to recognise one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError


@dataclass(frozen=True, eq=False)
class Stamps:
    path: Path
    values: np.ndarray
    seconds_each: float | None
    """The stamps' unit; None if the file does not say."""
    place: Callable[[int], str] = lambda row: f"sample {row + 1}"

    def fault(self, row: int, what: str) -> EcgNoiseError:
        return EcgNoiseError(
            f"{self.path}, {self.place(row)}: {what}; keep one recording at one rate in each file, in order "
            "of time, or remove the time column and give `fs`."
        )


def is_counter(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.all(values % 1 == 0) and np.mean(np.diff(values) == 1) >= 0.8)


def looks_like_time(values: np.ndarray) -> bool:
    """Say whether a column without a name climbs as steadily as a clock does."""
    steps = np.diff(values)
    if len(values) < 3 or not np.mean(steps >= 0) >= 0.98 or not np.any(steps > 0):
        return False
    typical = np.median(steps[steps > 0])
    return bool(values[0] > 1e9 or np.mean(np.abs(steps - typical) <= 0.51 * typical) >= 0.25)


def counter_gaps(stamps: Stamps) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that follow skipped numbers, and how many. A counter may wrap at a power of two."""
    steps = np.diff(stamps.values)
    rows = np.flatnonzero(steps != 1) + 1
    skipped = steps[rows - 1] - 1
    period = stamps.values.max() + 1
    if period >= 4 and math.log2(period).is_integer() and stamps.values.min() == 0:
        skipped = np.where(skipped < -1, skipped % period, skipped)
    if np.any(skipped < 0):
        raise stamps.fault(int(rows[np.argmax(skipped < 0)]), "the sample number repeats or runs backwards")
    return rows[skipped > 0], np.rint(skipped[skipped > 0])
