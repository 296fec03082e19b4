"""A screening as a file of WFDB annotations."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecgnoise.io.annotations import NOISE, NOTE, NUMBER_BITS, RATE_NOTE, SKIP, SUBTYPE, TEXT, annotation_file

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
    words = "".join(_in_words(path.read_bytes()))
    return bool(re.fullmatch(rf"<{NOTE}>{RATE_NOTE}[\d.]+(<{NOISE}>(clean|noisy[ \d]+))+", words))


def _in_words(content: bytes) -> Iterator[str]:
    """Yield each annotation's code and text."""
    at = 0
    while at + 2 <= len(content):
        code, number = divmod(int.from_bytes(content[at : at + 2], "little"), 2**NUMBER_BITS)
        at += 2
        if code == TEXT:
            yield content[at : at + number].decode("latin-1")
            at += number + number % 2
        elif code == SKIP:
            at += 4
        elif code not in (0, SUBTYPE):
            yield f"<{code}>"
