"""A screening as a file of WFDB annotations, written here so that the light install needs no `wfdb`.

The file is a run of 16-bit words. Each has a code in its top six bits, and below them a number: for an
annotation, the samples since the last one.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

_NOISE, _NOTE, _SKIP, _SUBTYPE, _TEXT = 14, 22, 59, 61, 63
_NUMBER_BITS, _SIGNAL_BITS = 10, 4
_LONGEST_NOTE, _LONGEST_SKIP = 255, 2**31 - 1
_RATE_NOTE = "## time resolution: "


def noise_annotations(noisy: np.ndarray, signals: Sequence[int], fs: float) -> bytes:
    """Return a `~` at the start and at each change of `noisy` (leads × seconds), naming the noisy signals.

    Its subtype has bit n set while signal n is noisy. There are four such bits, so signal 4 shares bit 0.
    """
    rate = int(fs) if float(fs).is_integer() else fs
    # A step back and a step on end the file's definitions.
    parts, last = [_word(_NOTE), _text(f"{_RATE_NOTE}{rate}"), _skip(-1), _word(0, 1)], 0
    for second in np.flatnonzero(np.append(True, np.diff(noisy, axis=1).any(axis=0))).tolist():
        state = sorted(np.array(signals)[noisy[:, second]].tolist())
        step, last = round(second * fs) - last, round(second * fs)
        while step >= 2**_NUMBER_BITS:
            parts.append(_skip(min(step, _LONGEST_SKIP)))
            step -= min(step, _LONGEST_SKIP)
        parts.append(_word(_NOISE, step))
        if state:
            parts.append(_word(_SUBTYPE, sum({1 << signal % _SIGNAL_BITS for signal in state})))
        parts.append(_text(" ".join(["noisy" if state else "clean", *map(str, state)])[:_LONGEST_NOTE]))
    return b"".join([*parts, _word(0)])


def are_noise_annotations(path: Path) -> bool:
    """Tell what `noise_annotations` gave from a user's own file of the same name."""
    words = "".join(_in_words(path.read_bytes()))
    return bool(re.fullmatch(rf"<{_NOTE}>{_RATE_NOTE}[\d.]+(<{_NOISE}>(clean|noisy[ \d]+))+", words))


def _in_words(content: bytes) -> Iterator[str]:
    """Yield each annotation's code and text."""
    at = 0
    while at + 2 <= len(content):
        code, number = divmod(int.from_bytes(content[at : at + 2], "little"), 2**_NUMBER_BITS)
        at += 2
        if code == _TEXT:
            yield content[at : at + number].decode("latin-1")
            at += number + number % 2
        elif code == _SKIP:
            at += 4
        elif code not in (0, _SUBTYPE):
            yield f"<{code}>"


def _word(code: int, number: int = 0) -> bytes:
    return struct.pack("<H", code << _NUMBER_BITS | number)


def _text(text: str) -> bytes:
    return _word(_TEXT, len(text)) + text.encode().ljust(len(text) + len(text) % 2, b"\0")


def _skip(samples: int) -> bytes:
    return _word(_SKIP) + struct.pack("<hH", *divmod(samples, 2**16))
