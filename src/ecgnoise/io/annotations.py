"""WFDB's annotation files.

They are coded here because the light install has no `wfdb`, and that package never returns from a file that
opens with a comment that it does not know, and takes a file's name for a pattern or an address.

The file is a run of 16-bit words. Each has a code in its top six bits, and below them a number: for an
annotation, the samples since the last one.
"""

import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ecgnoise.errors import EcgNoiseError

NOISE, NOTE, RHYTHM, SKIP, SUBTYPE, TEXT = 14, 22, 28, 59, 61, 63
NUMBER_BITS = 10
RATE_NOTE = "## time resolution: "
_LONGEST_TEXT, _LONGEST_SKIP = 255, 2**31 - 1


class Mark(NamedTuple):
    sample: int
    code: int
    subtype: int = 0
    text: str = ""


def read_marks(path: Path, cure: str) -> list[Mark]:
    """Return a file's annotations in its own order. `cure` ends the error for a file that is not whole."""
    content = path.read_bytes()
    words = struct.unpack_from(f"<{len(content) // 2}H", content)
    marks: list[Mark] = []
    sample = place = 0
    while place < len(words) and words[place]:
        code, number = divmod(words[place], 2**NUMBER_BITS)
        place += 1
        if code == SKIP and place + 1 < len(words):
            sample += ((words[place] << 16 | words[place + 1]) ^ 2**31) - 2**31
            place += 2
        elif code == TEXT:
            text = content[2 * place : 2 * place + number].decode("latin-1").rstrip("\0")
            marks[-1:] = [last._replace(text=text) for last in marks[-1:]]
            place += (number + 1) // 2
        elif code == SUBTYPE:
            marks[-1:] = [last._replace(subtype=(number % 256 ^ 128) - 128) for last in marks[-1:]]
        elif code < SKIP:
            sample += number
            marks.append(Mark(sample, code))
    if place >= len(words) or any(words[place:]):
        raise EcgNoiseError(f"{path} is cut short, or is no WFDB annotation file; {cure}.")
    # Code 0 only moves the time on.
    return [mark for mark in marks if mark.code]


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
