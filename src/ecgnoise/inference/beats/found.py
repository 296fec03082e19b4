"""The beats that the detector found."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

KINDS = ("N", "S", "V", "Q")


@dataclass(frozen=True, eq=False)
class DetectedBeats:
    """The result of `detect_beats`, with one value for each beat, in order of time.

    `numpy.asarray` of it gives `samples`, and `len` the number of beats.

    Attributes
    ----------
    samples : array of int
        The sample nearest to each beat, counted from 0.
    times : array of float
        In seconds from the first sample, and finer than a sample.
    confidence : array of float
        The probability that it is a beat.
    kind : array of str
        'N' (of the prevailing rhythm, also in AF or when paced), 'S' (supraventricular ectopic), 'V'
        (ventricular), or 'Q' when the detector is unsure.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> len(ecgnoise.detect_beats(np.zeros(2500), 250))
    0
    """

    samples: NDArray[np.int64]
    times: NDArray[np.float64]
    confidence: NDArray[np.float64]
    kind: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.samples)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.samples, dtype, copy=copy)


def joined(parts: Iterable[DetectedBeats]) -> DetectedBeats:
    every = [DetectedBeats(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, "U1")), *parts]
    columns = ([getattr(part, field.name) for part in every] for field in fields(DetectedBeats))
    return DetectedBeats(*map(np.concatenate, columns))
