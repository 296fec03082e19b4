"""Delimited text, to `Contents`."""

import io
import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import TextIO

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import limits
from ecgnoise.io.contents import Contents
from ecgnoise.io.decoding import LEGACY_ENCODING, unicode_encoding
from ecgnoise.io.stamps import Stamps
from ecgnoise.io.text.cells import WHITESPACE, plain, split
from ecgnoise.io.text.layout import Layout, find_layout
from ecgnoise.io.text.table import Table
from ecgnoise.io.timing import on_time_grid
from ecgnoise.io.workbook import sheets

_HEAD_CHARACTERS = 2**17
_SIDEWAYS_CELLS, _SIDEWAYS_ROWS = 200, 32


def read_text(path: Path) -> Contents:
    limits.check_size(path, limits.MAX_TEXT_BYTES, "a text file")
    with path.open("rb") as raw:
        encoding = unicode_encoding(raw.read(_HEAD_CHARACTERS)) or LEGACY_ENCODING
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            head = file.read(_HEAD_CHARACTERS)
            if "\0" in head[:4096]:
                raise EcgNoiseError(
                    f"{path} is not text, WFDB, EDF, BDF, MATLAB or NumPy: export it as one of these (a "
                    "WFDB signal file needs its .hea header beside it)."
                )
            file.seek(0)
            if not (separator := _sideways_separator(head)):
                return _read(path, file, lambda: _count_lines(path))
            limits.check_size(path, limits.MAX_SIDEWAYS_BYTES, "text with a lead on each line")
            return _read_string(path, _upright(path, file.read(), separator))
    except UnicodeError as error:
        raise EcgNoiseError(f"{path} is damaged text ({error}): export it again as UTF-8.") from error


def read_workbook(path: Path) -> Contents:
    filled = [rows for rows in sheets(path) if any(map(any, rows))]
    if len(filled) != 1:
        raise EcgNoiseError(f"{path} has {len(filled)} sheets with data: keep just the one with the ECG.")
    return _read_string(
        path, "".join("\t".join(" ".join(c.split()) for c in row) + "\n" for row in filled[0])
    )


def _read_string(path: Path, text: str) -> Contents:
    return _read(path, io.StringIO(text), lambda: text.count("\n") + 1)


def _sideways_separator(head: str) -> str | None:
    """Return the separator of a file that has a whole lead on each line."""
    last = max(head.rstrip().rsplit("\n", 2)[-2:], key=len)
    for separator in ("\t", ";", ",", WHITESPACE):
        if len(re.findall(rf"\d\"?{separator}", last)) > _SIDEWAYS_CELLS and "{" not in last:
            return separator
    return None


def _upright(path: Path, text: str, separator: str) -> str:
    lines = plain(text).split("\n")
    rows = [split(line, separator) for line in lines]
    leads = [row for row in rows if len(row) > _SIDEWAYS_CELLS]
    if len(leads) > _SIDEWAYS_ROWS:
        raise EcgNoiseError(
            f"{path} has {len(leads):,} rows of about {len(leads[0]):,} values, too many either way to be "
            "leads: keep one record in each file."
        )
    preamble = [line for line, row in zip(lines, rows, strict=True) if 0 < len(row) <= _SIDEWAYS_CELLS]
    return "\n".join([*preamble, *map("\t".join, zip_longest(*leads, fillvalue=""))]) + "\n"


def _count_lines(path: Path) -> int:
    """Return no fewer than the lines in a file, whatever its line ends."""
    count = 1
    with path.open("rb") as file:
        while block := file.read(2**22):
            count += block.count(b"\n")
            if b"\r" in block:
                count += block.count(b"\r") - block.count(b"\r\n")
    return count


def _read(path: Path, file: TextIO, count_lines: Callable[[], int]) -> Contents:
    head = file.read(_HEAD_CHARACTERS)
    lines = plain(head).split("\n")
    layout = find_layout(path, lines[:-1] if len(head) == _HEAD_CHARACTERS else lines)
    room = count_lines()
    limits.check_shape(path, len(layout.ecg), room)
    signal = np.empty((len(layout.ecg), room), limits.float_type(len(layout.ecg) * room))
    times = np.empty(0 if layout.time is None else room)
    table, filled = Table(path, layout), 0
    file.seek(0)
    for samples, stamps in table.blocks(file):
        stop = filled + samples.shape[1]
        if stop > room:
            raise EcgNoiseError(f"{path} grew while it was read: try again when the recording has ended.")
        with np.errstate(over="raise"):
            signal[:, filled:stop] = samples
        if stamps is not None:
            times[filled:stop] = stamps
        filled = stop
    signal, times = signal[:, :filled], times[:filled]
    for values in (*signal, times):
        _check_no_thousands_marks(path, values[: 2**20], layout)
    notes = (*layout.notes, *table.notes)
    if layout.time is None:
        signal, blank_notes = _settle_empty_rows(signal, layout)
        return Contents(signal, layout.names, layout.units, layout.fs, notes=notes + blank_notes)
    timed = np.isfinite(times)
    if not timed.all():
        signal, times = signal[:, timed], times[timed]

    def place(row: int) -> str:
        return f"line {layout.skipped_lines + 1 + np.flatnonzero(timed)[row]}"

    contents = Contents(signal, layout.names, layout.units, layout.fs, notes=notes)
    return on_time_grid(contents, Stamps(path, times, layout.seconds_each, place))


def _settle_empty_rows(signal: np.ndarray, layout: Layout) -> tuple[np.ndarray, tuple[str, ...]]:
    """Without times an empty row is a missing sample, unless the whole file is double-spaced."""
    empty = np.isnan(signal).all(axis=0)
    if len(empty) > 4 and empty[1::2].all() and not empty[::2].all():
        return signal[:, ::2].copy(), ()
    if not empty.any():
        return signal, ()
    first = layout.skipped_lines + 1 + empty.argmax()
    return signal, (
        f"{empty.sum():,} rows without a value (the first is line {first}) were kept as missing samples; "
        "delete them if they are only spacing.",
    )


def _check_no_thousands_marks(path: Path, values: np.ndarray, layout: Layout) -> None:
    """Refuse a column that runs 998, 999, 1.000, 1.001: whole numbers, but small beyond the mark."""
    sizes = np.abs(values[np.isfinite(values)])
    fractions = sizes[sizes % 1 != 0]
    if not (len(fractions) and 1 < fractions.min() <= fractions.max() < 100 and 500 <= sizes.max() < 1000):
        return
    if np.allclose(fractions, fractions.round(3), rtol=0, atol=1e-6) and np.sum(sizes >= 100) > 2:
        example = f"{fractions[0]:.3f}".replace(".", layout.decimal)
        raise EcgNoiseError(
            f"In {path}, {example} stands among whole numbers up to {sizes.max():.0f}, so its mark may "
            "separate thousands: export the file without digit grouping."
        )
