"""Where a text file's samples begin, and what each column is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import left_out_note
from ecgnoise.io.leads import ecg_channels, is_ecg_name
from ecgnoise.io.limits import check_shape
from ecgnoise.io.stamps import is_counter, looks_like_time
from ecgnoise.io.text.cells import Kind, number, split
from ecgnoise.io.text.dialect import find_decimal, find_separator
from ecgnoise.io.text.preamble import read_preamble
from ecgnoise.io.text.rows import RowShape, first_row, no_samples, row_shape
from ecgnoise.io.text.title_row import doubtful_title, find_titles
from ecgnoise.io.titles import is_time_title, seconds_in, split_title
from ecgnoise.io.units import per_millivolt

_ROWS_TO_JUDGE = 300
_USELESS = 4


@dataclass(frozen=True)
class Layout:
    shape: RowShape
    decimal: str
    skipped_lines: int
    width: int
    ecg: tuple[int, ...]
    names: tuple[str, ...]
    units: tuple[str, ...]
    time: int | None
    """The column of times or of sample numbers."""
    seconds_each: float | None
    fs: float | None
    notes: tuple[str, ...]


def find_layout(path: Path, lines: Sequence[str]) -> Layout:
    """Work out the layout from the first `lines` of a file."""
    separator = find_separator(path, lines)
    shape = row_shape(path, lines, separator)
    start = first_row(path, lines, shape)
    titles, start, preamble_lines = find_titles(path, lines, start, shape)
    rows = [split(line, separator) for line in lines[start : start + _ROWS_TO_JUDGE] if shape.fits(line)]
    late_rows = [split(line, separator) for line in lines[start:][-40:] if shape.fits(line)]
    if not any(rows):
        raise no_samples(path)
    decimal = find_decimal(path, [*rows, *late_rows], separator, "\n".join(lines[start:]))
    preamble = read_preamble(preamble_lines)
    if not titles and len(preamble.columns) >= len(shape.kinds):
        titles = [split_title(title) for title in preamble.columns]
    width = max(len(shape.kinds), len(titles))
    check_shape(path, width, 0)
    titles += [("", "")] * (width - len(titles))
    columns = {
        column: np.array([number(row[column], decimal) for row in rows if len(row) > column], float)
        for column, kind in enumerate(shape.kinds)
        if kind is Kind.NUMBER
    }
    clocks = _clock_columns(shape, titles, columns)
    # An empty column with a lead's name is a lead that was off.
    empty = [column for column in range(width) if shape.kinds[column : column + 1] in ((), (Kind.MISSING,))]
    measured = sorted({*columns, *(each for each in empty if is_ecg_name(titles[each][0]))} - {*clocks})
    _check_leads_are_numbers(path, shape, titles, rows, has_time=bool(clocks))
    names = [titles[column][0] for column in measured]
    chosen = ecg_channels(path, names, [titles[column][1] for column in measured])
    ecg = tuple(measured[channel] for channel in chosen)
    notes = preamble.notes + left_out_note(names, chosen)
    if len(ecg) > 1 and not any(is_ecg_name(names[channel]) for channel in chosen):
        if preamble.lead:
            raise EcgNoiseError(
                f"{path} says it holds lead {preamble.lead} alone, yet has {len(ecg)} columns: a spreadsheet "
                "may have split its decimal commas, so use the device's own export."
            )
        notes += (f"No column is named as ECG, so {len(ecg)} were taken as leads; name the ECG ones.",)
    if len(shape.kinds) == 1 and not any(titles[0]) and (doubtful := doubtful_title(preamble_lines)):
        notes += (f"The line {doubtful[:60]!r} was taken as a title; if it is a sample, mend it.",)
    time = next((column for column in clocks if clocks[column] < _USELESS), None)
    return Layout(
        shape,
        decimal,
        start,
        width,
        ecg,
        tuple((preamble.lead if len(ecg) == 1 else "") or titles[column][0] for column in ecg),
        tuple(titles[column][1] or preamble.unit for column in ecg),
        time,
        None if time is None else 1.0 if shape.kinds[time] is Kind.CLOCK else seconds_in(titles[time][1]),
        preamble.fs,
        notes,
    )


def _clock_columns(
    shape: RowShape, titles: Sequence[tuple[str, str]], columns: dict[int, np.ndarray]
) -> dict[int, int]:
    """Return the columns that count time or samples, the most trustworthy first, each with its rank."""
    ranks = {column: 1 for column, kind in enumerate(shape.kinds) if kind is Kind.CLOCK}
    for column, values in columns.items():
        name, unit = titles[column]
        values = values[np.isfinite(values)]
        if is_time_title(name, unit):
            counts = is_counter(values) and not seconds_in(unit)
            ranks[column] = 3 if counts else 0 if seconds_in(unit) else 2
        elif is_ecg_name(name) or per_millivolt(unit) or len(shape.kinds) == 1:
            continue
        elif is_counter(values):
            ranks[column] = 3
        elif column <= len(ranks) and looks_like_time(values) and (not column or np.diff(values).all()):
            ranks[column] = 2 if name.lower() in ("", "x") or np.any(values % 1) else _USELESS
    if len(ranks) > 1:
        ranks |= {column: _USELESS for column in ranks if column in columns and _is_constant(columns[column])}
    return dict(sorted(ranks.items(), key=lambda item: item[1]))


def _is_constant(values: np.ndarray) -> bool:
    return bool(np.all(values == values[:1]))


def _check_leads_are_numbers(
    path: Path,
    shape: RowShape,
    titles: Sequence[tuple[str, str]],
    rows: Sequence[Sequence[str]],
    has_time: bool,
) -> None:
    """A lead or a time that cannot be read must not be passed over as a column of remarks."""
    for column, kind in enumerate(shape.kinds):
        cells = [row[column] for row in rows if len(row) > column and row[column]]
        name, unit = titles[column]
        needed = is_ecg_name(name) or (is_time_title(name, unit) and not has_time)
        if needed and kind is Kind.TEXT and len(set(cells)) > 2 and re.match(r"\W*\d", cells[0]):
            raise EcgNoiseError(
                f"In {path}, the column {name!r} holds {cells[0][:40]!r}, which is neither a number nor a "
                "time of day: export plain numbers, with the unit in the column's title."
            )
