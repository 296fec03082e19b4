"""A screening as a file of WFDB annotations."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.annotations import NOISE, NOTE, RATE_NOTE, annotation_file, read_marks

_SIGNAL_BITS = 4


def noise_annotations(noisy: np.ndarray, signals: Sequence[int], fs: float) -> bytes:
    """Return a `~` at the start and at each change of `noisy` (leads × seconds), naming the noisy signals.

    Its subtype has bit n set while signal n is noisy. There are four such bits, so signal 4 shares bit 0.
    """
    marks = []
    for second in np.flatnonzero(np.append(True, np.diff(noisy, axis=1).any(axis=0))).tolist():
        state = sorted(np.array(signals)[noisy[:, second]].tolist())
        text = " ".join(["noisy" if state else "clean", *map(str, state)])
        marks.append((round(second * fs), NOISE, sum({1 << signal % _SIGNAL_BITS for signal in state}), text))
    return annotation_file(marks, fs)


def are_noise_annotations(path: Path) -> bool:
    """Tell what `noise_annotations` gave from a user's own file of the same name."""
    try:
        words = "".join(f"<{mark.code}>{mark.text}" for mark in read_marks(path, "move it away"))
    except EcgNoiseError:
        return False
    return bool(re.fullmatch(rf"<{NOTE}>{RATE_NOTE}[\d.]+(<{NOISE}>(clean|noisy[ \d]+))+", words))
