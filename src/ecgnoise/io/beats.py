"""Beats from a file: WFDB annotations, or a column of sample numbers or seconds."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.annotations import RATE_NOTE, read_marks
from ecgnoise.io.contents import decode

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
# WFDB's code for each kind of beat. All other annotations mark something else.
_SYMBOLS = dict(zip((*range(1, 14), 25, 30, 34, 35, 38, 41), "NLRaVFJASEj/QB?enfr", strict=True))
CODES = {symbol: code for code, symbol in _SYMBOLS.items()}
_FLUTTER_BEGINS, _FLUTTER_ENDS = 32, 33
_RESOLUTION = re.compile(rf"{RATE_NOTE}(\d+\.?\d*)")
_NEVER = 2**62

_TITLES = {
    "samples": re.compile(r"((r[ _-]?)?peak|beat|qrs)?[ _-]?(samples?|index|idx)([ _-]?(#|numbers?|index))?"),
    "s": re.compile(r"((time|t)[ _]*[(\[]?)?(s|sec|seconds)[)\]]?"),
    "ms": re.compile(r"((time|t)[ _]*[(\[]?)?(ms|msec|milliseconds)[)\]]?"),
}
# A spreadsheet's error, such as #VALUE!, stands for a beat and is no comment.
_COMMENT = re.compile(r"\s*(sep=|#(?![A-Z/0]+([!?]|\s*([,;\t]|$))))")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Beats:
    samples: NDArray[np.int64]
    symbols: NDArray[np.str_]
    """WFDB's letter for each beat, such as N or V. In a list of text, every beat is an N."""
    outside_flutter: NDArray[np.int64]
    """Rows of (first sample, sample after the last) that hold all but what lies between a `[` and its `]`,
    which mark ventricular flutter and fibrillation."""

    @property
    def normal(self) -> NDArray[np.bool_]:
        """Normal, bundle branch block or supraventricular."""
        return np.isin(self.symbols, list("NLRBejnAaJS"))


def read_beats(path: Path, fs: float, length: int, *, partial: bool = False) -> Beats:
    """Return the beats of a record with `length` samples at `fs` Hz, in order.

    With `partial` the record was cut short, and the beats after its end are left out.
    """
    if path.suffix.lower() in TEXT_ENDINGS:
        times = _listed(path, path.read_bytes(), fs)
        codes = np.ones(len(times), dtype=int)
    else:
        times, codes = _annotated(path, fs)
    order = np.argsort(times, kind="stable")
    if partial:
        order = order[times[order] < length]
    times, codes = np.round(times[order]), codes[order]
    is_beat = np.isin(codes, list(_SYMBOLS))
    if len(stray := times[is_beat & ((times < 0) | (times > length))]):
        raise EcgNoiseError(
            f"{path} has a beat at sample {stray[-1]:,.0f}, but its record has {length:,} samples; check "
            f"that it is that record's, and counts samples at {fs:g} Hz."
        )
    edges = [0]
    for time, code in zip(times[~is_beat], codes[~is_beat], strict=True):
        if code == (_FLUTTER_BEGINS if len(edges) % 2 else _FLUTTER_ENDS):
            edges.append(max(int(time), 0))
    return Beats(
        times[is_beat].astype(np.int64),
        np.array([_SYMBOLS[code] for code in codes[is_beat]], dtype=str),
        np.array(edges + [_NEVER] * (len(edges) % 2)).reshape(-1, 2),
    )


def _annotated(path: Path, fs: float) -> tuple[np.ndarray, np.ndarray]:
    marks = read_marks(path, "write it again or, if it is a list in text, end its name in .txt or .csv")
    stated = [found[1] for mark in marks if mark.sample == 0 and (found := _RESOLUTION.match(mark.text))]
    ticks_a_second = (stated and float(stated[-1])) or fs
    times, codes = np.array([(mark.sample, mark.code) for mark in marks], dtype=int).reshape(-1, 2).T
    return times * (fs / ticks_a_second), codes


def _listed(path: Path, content: bytes, fs: float) -> np.ndarray:
    rows = list(_rows(path, content))
    column, unit, width = 0, "samples", 1
    for place, (_, cells) in enumerate(rows):
        titled = [
            (index, name)
            for name, title in _TITLES.items()
            for index, cell in enumerate(cells)
            if title.fullmatch(cell.lower())
        ]
        if titled:
            # A table's own row numbers are often called `index`.
            column, unit = min(titled, key=lambda found: cells[found[0]].lower() in ("index", "idx"))
            width, rows = len(cells), rows[place + 1 :]
            break
        if any(map(_NUMBER.fullmatch, cells)):
            break
    values = []
    for line, cells in rows:
        text = cells[column] if column < len(cells) <= width else ""
        # A decimal comma, which is still in its cell only if something else separates the columns.
        text = text.replace(",", ".") if unit == "s" else text
        if not _NUMBER.fullmatch(text) or (unit == "samples" and not _is_whole(text)):
            raise EcgNoiseError(
                f"Line {line} of {path} is no beat ({' '.join(cells)[:40]!r}); give one whole sample number "
                "on each line, or a table with a column titled sample, time_s or time_ms."
            )
        values.append(float(text))
    return np.array(values) * {"samples": 1, "s": fs, "ms": fs / 1000}[unit]


def _is_whole(text: str) -> bool:
    """'12.000' may be twelve thousand."""
    return float(text).is_integer() and not re.fullmatch(r"\d{1,3}\.000", text)


def _rows(path: Path, content: bytes) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and cells, without comments, empty lines and empty last cells."""
    try:
        text = decode(content)
        lines = [line.strip("\x1a") for line in text.splitlines()]
        kept = [line for line in lines if not _COMMENT.match(line)]
        separator = next((mark for mark in "\t;" if any(mark in line for line in kept)), ",")
        for number, line in enumerate(lines, 1):
            if not _COMMENT.match(line):
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield number, cells
    except csv.Error as error:
        raise EcgNoiseError(f"{path} is no list of beats; give one sample number on each line.") from error
