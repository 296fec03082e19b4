"""Writing WFDB annotations, which is done here so that the light install needs no `wfdb`.

The file is a run of 16-bit words. Each has a code in its top six bits, and below them a number: for an
annotation, the samples since the last one.
"""

import struct
from collections.abc import Iterable

NOISE, NOTE, RHYTHM, SKIP, SUBTYPE, TEXT = 14, 22, 28, 59, 61, 63
NUMBER_BITS = 10
RATE_NOTE = "## time resolution: "
_LONGEST_TEXT, _LONGEST_SKIP = 255, 2**31 - 1


def annotation_file(marks: Iterable[tuple[int, int, int, str]], fs: float) -> bytes:
    """Return the file of `marks` in order of time, each a sample, a code, a subtype and a text."""
    rate = int(fs) if float(fs).is_integer() else fs
    # A step back and a step on end the file's definitions.
    parts, last = [_word(NOTE), _text(f"{RATE_NOTE}{rate}"), _skip(-1), _word(0, 1)], 0
    for sample, code, subtype, text in marks:
        step, last = sample - last, sample
        while step >= 2**NUMBER_BITS:
            parts.append(_skip(min(step, _LONGEST_SKIP)))
            step -= min(step, _LONGEST_SKIP)
        parts.append(_word(code, step))
        if subtype:
            parts.append(_word(SUBTYPE, subtype))
        if text:
            parts.append(_text(text[:_LONGEST_TEXT]))
    return b"".join([*parts, _word(0)])


def _word(code: int, number: int = 0) -> bytes:
    return struct.pack("<H", code << NUMBER_BITS | number)


def _text(text: str) -> bytes:
    return _word(TEXT, len(text)) + text.encode().ljust(len(text) + len(text) % 2, b"\0")


def _skip(samples: int) -> bytes:
    return _word(SKIP) + struct.pack("<hH", *divmod(samples, 2**16))
