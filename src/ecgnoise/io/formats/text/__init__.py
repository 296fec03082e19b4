"""Delimited text as devices and spreadsheets write it; the layout is worked out from the file."""

import io
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any, TextIO

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import limits
from ecgnoise.io.blocks import Block, join_blocks
from ecgnoise.io.channels import Role, is_ecg_name
from ecgnoise.io.contents import Contents, text_encoding
from ecgnoise.io.formats.companions import Companion, find_companion
from ecgnoise.io.formats.gains import calibrated
from ecgnoise.io.formats.text.dialect import WHITESPACE, plain, split
from ecgnoise.io.formats.text.excerpts import find_blocks
from ecgnoise.io.formats.text.layout import Layout, describing_note, find_layout
from ecgnoise.io.formats.text.table import Text, TextTable
from ecgnoise.io.long_form import Tells, from_rows, is_long
from ecgnoise.io.roles import Choice, NoLeadError, choose_leads
from ecgnoise.io.timing import Stamps, is_counter
from ecgnoise.io.units import is_usual_span, per_millivolt, usual_span

_HEAD_CHARACTERS = 2**17
_SIDEWAYS_CELLS, _SIDEWAYS_ROWS = 200, 32


def read_text(
    path: Path, wanted: Sequence[str], partial: bool, opener: Callable[[Path, str], Any] = open
) -> Contents:
    """Read a file, which `opener` may unpack."""
    limits.check_size(path, limits.MAX_TEXT_BYTES, "a text file")
    with opener(path, "rb") as raw:
        encoding = text_encoding(raw.read(_HEAD_CHARACTERS))

    def count_lines() -> int:
        with opener(path, "rb") as raw:
            return _count_lines(path, raw)

    try:
        with io.TextIOWrapper(opener(path, "rb"), encoding, errors="replace") as file:
            separator = _sideways_separator(file.read(_HEAD_CHARACTERS))
            file.seek(0)
            if not separator:
                return _read(path, file, count_lines, wanted, partial)
            limits.check_size(path, limits.MAX_SIDEWAYS_BYTES, "text with a lead on each line")
            text = file.read(limits.MAX_SIDEWAYS_BYTES + 1)
            limits.check_unpacked(path, len(text), limits.MAX_SIDEWAYS_BYTES)
            return read_string(path, _upright(path, text, separator), wanted, partial)
    except UnicodeError as error:
        raise EcgNoiseError(f"{path} is damaged text ({error}): export it again as UTF-8.") from error


def read_string(path: Path, text: str, wanted: Sequence[str], partial: bool) -> Contents:
    return _read(path, io.StringIO(text), lambda: text.count("\n") + 1, wanted, partial)


def first_stamp(path: Path) -> str:
    """Return the first cell of the column that `read_text` takes the times from; '' without one."""
    with path.open("rb") as raw:
        encoding = text_encoding(raw.read(_HEAD_CHARACTERS))
    with path.open(encoding=encoding, errors="replace") as file:
        lines = _first_lines(file)
    layout = find_layout(path, lines, (), find_companion(path))
    cells = split(lines[layout.skipped_lines], layout.shape.separator)
    return "" if layout.time is None else "".join(cells[layout.time : layout.time + 1])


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


def _count_lines(path: Path, file: IO[bytes]) -> int:
    """Return no fewer than the lines in a file, whatever its line ends."""
    count = 1
    while block := file.read(2**22):
        count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))  # Faster than `count`.
        if b"\r" in block:
            count += block.count(b"\r") - block.count(b"\r\n")
        limits.check_unpacked(path, file.tell(), limits.MAX_TEXT_BYTES)
        limits.check_shape(path, 1, count)
    return count


def _first_lines(file: Text) -> list[str]:
    file.seek(0)
    head = file.read(_HEAD_CHARACTERS)
    lines = plain(head).split("\n")
    return lines[:-1] if len(head) == _HEAD_CHARACTERS else lines


def _read(
    path: Path, file: TextIO, count_lines: Callable[[], int], wanted: Sequence[str], partial: bool
) -> Contents:
    companion = find_companion(path)
    try:
        contents = _read_block(path, file, count_lines, wanted, partial, companion).contents
    except EcgNoiseError as error:
        # A header among the samples is a fault of one table, so only then is the file searched for more.
        count_lines()
        if not (excerpts := find_blocks(path, file, _first_lines(file))):
            raise
        blocks, refusal = [], error
        for each in excerpts:
            try:
                blocks.append(
                    _read_block(path, each, each.count_lines, wanted, partial, companion, each.lines_above)
                )
            except NoLeadError as no_lead:  # The ECG may have been switched off for a block.
                refusal = no_lead
        if not blocks:
            raise refusal from None
        contents = join_blocks(path, blocks)
    return companion.with_rate(contents) if companion else contents


def _read_block(
    path: Path,
    file: Text,
    count_lines: Callable[[], int],
    wanted: Sequence[str],
    partial: bool,
    companion: Companion | None,
    lines_above: int = 0,
) -> Block:
    lines = _first_lines(file)
    layout = find_layout(path, lines, wanted, companion, lines_above=lines_above)
    room = count_lines()
    signal, times, table = _columns(path, file, layout, room, partial)
    labels = table.labels()
    long = is_long(labels, None if layout.time is None else times)
    columns = () if long else wanted  # In long form the user names labels, and not columns.
    if not long and Tells.LEAD in labels and (wanted or len(labels[Tells.LEAD].texts) > 1):
        layout = find_layout(path, lines, wanted, companion, lines_above=lines_above, long=False)
        signal, times, table = _columns(path, file, layout, room, partial)
        labels = table.labels()
    choice = _choose(path, layout, signal, columns)
    if not {*choice.leads} <= {*layout.ecg}:  # None of them is a lead, but another column may be.
        known = {**layout.known, **{column: choice.left_out[column][1] for column in layout.ecg}}
        ecg = choose_leads(path, layout.names, layout.units, None, columns, known).leads
        layout = replace(layout, known=known, ecg=tuple(ecg))
        signal, times, table = _columns(path, file, layout, room, partial)
        choice = _choose(path, layout, signal, columns, settled=True)
    first_line, notes = layout.first_line, table.notes
    if not labels and _begins_with_its_length(signal, times):
        signal, times, first_line = signal[:, 1:], times[1:], first_line + 1
        notes.append(describing_note(layout.first_line - 1, 1))
    contents = _with_stated_scale(_leads(path, layout, signal, choice).noting(*notes), layout)
    del signal
    for values in (*contents.signal, times):
        _check_no_thousands_marks(path, values[: 2**20], layout)
    if layout.time is None:
        if not long:
            signal, blank_notes = _settle_empty_rows(contents.signal, first_line)
            contents = replace(contents, signal=signal).noting(*blank_notes)
        return Block(from_rows(path, contents, None, labels, wanted, partial), layout.preamble.start)
    used = np.isfinite(times)
    if not used.all():
        used[~used] = np.isfinite(contents.signal[:, ~used]).any(axis=0)
        contents, times = replace(contents, signal=contents.signal[:, used]), times[used]
        labels = {tells: replace(each, codes=each.codes[used]) for tells, each in labels.items()}

    def place(row: int) -> str:
        return f"line {first_line + np.flatnonzero(used)[row]}"

    contents = from_rows(
        path, contents, Stamps(path, times, layout.seconds_each, place), labels, wanted, partial
    )
    if layout.preamble.start is not None or not len(times):
        return Block(contents, layout.preamble.start)
    return Block(contents, *_span(contents, times, layout.seconds_each, table.origin))


def _span(
    contents: Contents, times: np.ndarray, seconds_each: float | None, origin: float
) -> tuple[float | None, float | None]:
    """Return the first and the last sample's time in seconds. Sample numbers may wrap, and give none."""
    first, last = origin + float(times[0]), origin + float(times[-1])
    if (
        seconds_each is None
        and contents.fs
        and last > first
        and contents.signal.shape[1] > 1
        and not is_counter(times[:300])
    ):
        seconds_each = 1000.0 ** round(
            math.log((contents.signal.shape[1] - 1) / contents.fs / (last - first), 1000)
        )
    return (first * seconds_each, last * seconds_each) if seconds_each else (None, None)


def _columns(
    path: Path, file: Text, layout: Layout, room: int, partial: bool
) -> tuple[np.ndarray, np.ndarray, TextTable]:
    """Return the columns that may be leads, the times if there are any, and the table with its notes."""
    limits.check_shape(path, len(layout.ecg), room)
    signal = np.empty((len(layout.ecg), room), limits.float_type(len(layout.ecg) * room))
    times = np.empty(0 if layout.time is None else room)
    table, filled = TextTable(path, layout, partial), 0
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
    return signal[:, :filled], times[:filled], table


def _with_stated_scale(contents: Contents, layout: Layout) -> Contents:
    """Use a gain or a range from above the samples, or from a companion, where the samples bear it out."""
    preamble, units = layout.preamble, list(contents.units)
    if layout.gains or not (preamble.gain or preamble.ranges):
        return calibrated(contents, layout.gains)
    ranges = dict(zip(range(layout.width)[::-1], preamble.ranges[::-1], strict=False))
    for row, (column, lead) in enumerate(zip(contents.columns, contents.signal[:, :100_000], strict=True)):
        levels = np.unique(lead[np.isfinite(lead)])
        counts = len(levels) > 1 and not np.any(levels % 1) and np.diff(levels).min() == 1
        unit = preamble.gain if preamble.gain and counts else ranges.get(column, "")
        scale, stated = per_millivolt(unit), per_millivolt(units[row])
        if scale and not stated and is_usual_span(usual_span(lead) / scale):
            units[row] = unit
    return replace(contents, units=units)


def _choose(
    path: Path, layout: Layout, signal: np.ndarray, wanted: Sequence[str], *, settled: bool = False
) -> Choice:
    """Choose again, now by the values too. If `settled`, no column that was not read can be a lead."""
    rows = dict(zip(layout.ecg, signal, strict=True))
    unread = dict.fromkeys({*range(layout.width)} - {*rows}, Role.OTHER) if settled else {}
    known = {**unread, **layout.known}
    return choose_leads(path, layout.names, layout.units, lambda at: rows.get(at, np.empty(0)), wanted, known)


def _begins_with_its_length(signal: np.ndarray, times: np.ndarray) -> bool:
    """Say whether the first row is the number of rows below it, and cannot be a sample."""
    length = signal.shape[1] - 1
    if length < 20 or np.any(signal[:, 0] != length) or np.isfinite(times[:1]).any():
        return False
    return bool(np.all(np.fmin.reduce(np.abs(signal[:, 1:50] - length), axis=1) > length / 10))


def _leads(path: Path, layout: Layout, signal: np.ndarray, choice: Choice) -> Contents:
    if len(choice.leads) < len(layout.ecg):
        signal = signal[[layout.ecg.index(column) for column in choice.leads]]
    preamble, count = layout.preamble, len(choice.leads)
    notes = layout.notes + choice.notes(layout.unremarkable)
    if count > 1 and not choice.by_user and not any(map(is_ecg_name, choice.names)):
        if preamble.lead:
            raise EcgNoiseError(
                f"{path} says it holds lead {preamble.lead} alone, yet has {count} columns: a spreadsheet "
                "may have split its decimal commas, so use the device's own export."
            )
        notes += (f"No column is named as ECG, so {count} were taken as leads; name the ECG ones.",)
    return Contents(
        signal,
        [preamble.lead] if preamble.lead and count == 1 and not choice.by_user else choice.names,
        [layout.units[column] or preamble.unit for column in choice.leads],
        preamble.fs,
        notes=notes,
        left_out=tuple(choice.left_out.values()),
        columns=tuple(choice.leads),
    )


def _settle_empty_rows(signal: np.ndarray, first_line: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """Without times an empty row is a missing sample, unless the whole file is double-spaced."""
    empty = np.isnan(signal).all(axis=0)
    if len(empty) > 4 and empty[1::2].all() and not empty[::2].all():
        return signal[:, ::2].copy(), ()
    if not empty.any():
        return signal, ()
    first = first_line + empty.argmax()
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
