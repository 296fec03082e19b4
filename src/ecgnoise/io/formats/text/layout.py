"""Where a text file's samples begin, which column is its clock, and which columns are read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import (
    Role,
    is_ecg_name,
    is_time_title,
    role_by_title,
    seconds_in,
    split_title,
)
from ecgnoise.io.formats.companions import Companion
from ecgnoise.io.formats.gains import Gains
from ecgnoise.io.formats.text.dialect import (
    FieldKind,
    RowShape,
    find_decimal,
    find_separator,
    first_row,
    no_samples,
    number,
    row_shape,
    split,
)
from ecgnoise.io.formats.text.preamble import Preamble, read_preamble
from ecgnoise.io.formats.text.titles import Titles, biopac_titles, doubtful_title, find_titles
from ecgnoise.io.limits import check_shape
from ecgnoise.io.long_form import Tells, find_labels
from ecgnoise.io.roles import choose_leads
from ecgnoise.io.timing import is_clock, is_counter, looks_like_time
from ecgnoise.io.units import per_millivolt

_ROWS_TO_JUDGE = 300
# How far a column is trusted as the time axis; the lowest counts.
_WITH_UNIT, _TIME_OF_DAY, _WITHOUT_UNIT, _COUNTER, _ROW_NUMBER, _USELESS = range(6)
_OPENBCI_CHANNELS = (16, 8, 4)


@dataclass(frozen=True)
class Layout:
    shape: RowShape
    decimal: str
    skipped_lines: int
    names: tuple[str, ...]
    units: tuple[str, ...]
    """Of every column."""
    known: Mapping[int, Role]
    """The roles that the layout itself settles."""
    unremarkable: frozenset[int]
    """The clocks and counters that no user would miss among the leads."""
    ecg: tuple[int, ...]
    """The columns to read. Their values may yet show that some are no leads."""
    time: int | None
    """The column of times or of sample numbers."""
    seconds_each: float | None
    preamble: Preamble
    notes: tuple[str, ...]
    labels: Mapping[Tells, int]
    """The columns that tell each row's lead, unit or rate."""
    gains: Gains | None
    """As a companion states them."""
    lines_above: int
    """In a file of several blocks, the lines before this one."""

    @property
    def first_line(self) -> int:
        return self.lines_above + self.skipped_lines + 1

    @property
    def width(self) -> int:
        return len(self.names)


def find_layout(
    path: Path,
    lines: Sequence[str],
    wanted: Sequence[str],
    companion: Companion | None,
    *,
    lines_above: int = 0,
    long: bool = True,
) -> Layout:
    """Work out the layout from the first `lines` of a file. Unless `long`, no column names leads."""
    separator = find_separator(path, lines)
    shape = row_shape(path, lines, separator)
    titles, start, preamble_lines = biopac_titles(path, lines, shape) or find_titles(
        path, lines, first_row(path, lines, shape), shape
    )
    rows = [split(line, separator) for line in lines[start : start + _ROWS_TO_JUDGE] if shape.fits(line)]
    late_rows = [split(line, separator) for line in lines[start:][-40:] if shape.fits(line)]
    if not any(rows):
        raise no_samples(path)
    decimal = find_decimal(path, [*rows, *late_rows], separator, "\n".join(lines[start:]))
    preamble = read_preamble(preamble_lines)
    notes = preamble.notes
    if not titles and len(preamble.columns) >= len(shape.kinds):
        titles = [split_title(title) for title in preamble.columns]
    width = max(len(shape.kinds), len(titles))
    check_shape(path, width, 0)
    titles += [("", "")] * (width - len(titles))
    titles = companion.name(titles) if companion else titles
    columns = _numbers(shape, rows, decimal)
    if (
        len(shape.kinds) == 1
        and re.search(r"[,;\t]\s*$", lines[start])
        and is_clock(columns.get(0, np.empty(0)))
    ):
        raise EcgNoiseError(f"{path} has times, but the column beside them is empty: export it again.")
    if described := _describing_rows(columns):
        notes += (describing_note(lines_above + start, described),)
        start, rows = start + described, rows[described:]
        columns = {column: values[described:] for column, values in columns.items()}
    spread = [split(line, separator) for line in lines[start :: len(lines) // 30 + 1] if shape.fits(line)]
    labels = find_labels(titles, [columns.get(at, _texts(shape, rows, at)) for at in range(width)])
    labels = {tells: at for tells, at in labels.items() if long or tells is not Tells.LEAD}
    numbering: set[int] = set()
    if (key := labels.get(Tells.LEAD)) is not None:
        # In long form, a column is a clock or a counter if it is one within a lead.
        numbering = {
            at for at, values in columns.items() if is_counter(values) and not _names_samples(titles[at])
        }
        later = (
            split(line, separator) for line in lines[start : start + 20 * _ROWS_TO_JUDGE] if shape.fits(line)
        )
        lead = rows[0][key : key + 1]
        own = list(islice((row for row in later if row[key : key + 1] == lead), _ROWS_TO_JUDGE))
        spread = [row for row in spread if row[key : key + 1] == lead]
        columns = {at: values for at, values in _numbers(shape, own, decimal).items() if at != key}
    clocks = _clock_columns(
        shape, titles, columns, _numbers(shape, spread, decimal), has_rate=bool(preamble.fs)
    )
    clocks = dict(sorted((clocks | dict.fromkeys(numbering, _ROW_NUMBER)).items(), key=lambda item: item[1]))
    gains = None
    if companion:
        channels = [at for at in columns if at not in clocks and at not in labels.values()]
        titles, gains = companion.complete(path, titles, channels)
    _check_leads_are_numbers(path, shape, titles, rows, has_time=bool(clocks))
    known = _known_roles(shape, titles, clocks, preamble)
    known |= {at: Role.OTHER if tells is Tells.RATE else Role.TEXT for tells, at in labels.items()}
    names, units = tuple(name for name, _ in titles), tuple(unit for _, unit in titles)
    if len(shape.kinds) == 1 and not any(titles[0]) and doubtful_title(preamble_lines):
        notes += ("The line above the first sample was taken as a title; if it is a sample, mend it.",)
    time = next((column for column in clocks if clocks[column] < _USELESS), None)
    nameless = {at for at in clocks if at in columns and not any(titles[at]) and known[at] is Role.CLOCK}
    return Layout(
        shape,
        decimal,
        start,
        names,
        units,
        known,
        frozenset({*clocks} - (nameless - {time})),
        tuple(choose_leads(path, names, units, None, () if Tells.LEAD in labels else wanted, known).leads),
        time,
        None if time is None else 1.0 if shape.kinds[time] is FieldKind.CLOCK else seconds_in(units[time]),
        preamble,
        notes,
        labels,
        gains,
        lines_above,
    )


def _names_samples(title: tuple[str, str]) -> bool:
    return title[0].lower() not in ("", "index", "id", "row") and not title[0].startswith("Unnamed")


def _texts(shape: RowShape, rows: Sequence[Sequence[str]], column: int) -> np.ndarray:
    is_text = shape.kinds[column : column + 1] == (FieldKind.TEXT,)
    return np.array(["".join(row[column : column + 1]) for row in rows] if is_text else [], str)


def _numbers(shape: RowShape, rows: Sequence[Sequence[str]], decimal: str) -> dict[int, np.ndarray]:
    return {
        column: np.array([number(row[column], decimal) if len(row) > column else None for row in rows], float)
        for column, kind in enumerate(shape.kinds)
        if kind is FieldKind.NUMBER
    }


def _describing_rows(columns: Mapping[int, np.ndarray]) -> int:
    """Return how many of the first rows hold the columns' numbers, lengths or rates, and no samples.

    They are whole numbers above fractions, and either count 1, 2, 3 or lie far above every sample.
    """
    table = np.array(list(columns.values())).T
    if len(table) < 50 or np.isinf(table).any():
        return 0
    with np.errstate(all="ignore"):
        low, high = np.fmin.reduce(table[3:]), np.fmax.reduce(table[3:])
        fractional = (table[3:] % 1 > 0).any(axis=0)
        far = high + 10 * (high - low)
    for count, row in enumerate(table[:3]):
        filled = np.isfinite(row)
        numbering = len(row) > 1 and fractional.all() and np.array_equal(row, np.arange(len(row)) + 1)
        whole = np.all(row[filled] % 1 == 0) and np.all(row[filled] >= np.maximum(far[filled], 20))
        if not (numbering or (whole and fractional[filled].any())):
            return count
    return 3


def describing_note(skipped_lines: int, count: int) -> str:
    which = (
        f"Line {skipped_lines + 1}" if count == 1 else f"Lines {skipped_lines + 1} to {skipped_lines + count}"
    )
    return f"{which} seemed to describe the columns, as a count or a rate does, and gave no samples."


def _known_roles(
    shape: RowShape, titles: Titles, clocks: Mapping[int, int], preamble: Preamble
) -> dict[int, Role]:
    known = {
        column: Role.COUNTER if rank in (_COUNTER, _ROW_NUMBER) else Role.CLOCK
        for column, rank in clocks.items()
    }
    for column, (name, unit) in enumerate(titles):
        kind = shape.kinds[column] if column < len(shape.kinds) else FieldKind.MISSING
        if kind is FieldKind.TEXT:
            known[column] = Role.TEXT
        # A column that seems empty may be a lead that was off, or have a value for each beat.
        elif kind is FieldKind.MISSING and not is_ecg_name(name):
            role = role_by_title(name, unit)
            known[column] = Role.TEXT if role is Role.LEAD else role
    if any(name for name, _ in titles):
        return known
    if preamble.openbci and len(titles) > 1:
        known[0] = Role.COUNTER
    measured = [column for column in range(len(titles)) if column not in known]
    # OpenBCI's older files do not say how many channels come before the accelerometer's.
    boards = [count for count in _OPENBCI_CHANNELS if preamble.openbci and count <= len(measured)]
    count = preamble.channels or max(boards, default=len(measured))
    if preamble.openbci:  # An input that is not connected lies at its rail, and is still a channel.
        known |= dict.fromkeys(measured[:count], Role.LEAD)
    return known | dict.fromkeys(measured[count:], Role.OTHER)


def _clock_columns(
    shape: RowShape,
    titles: Titles,
    columns: Mapping[int, np.ndarray],
    spread: Mapping[int, np.ndarray],
    *,
    has_rate: bool,
) -> dict[int, int]:
    """Return the columns that count time or samples, the most trustworthy first, each with its rank.

    `columns` are the first rows, and `spread` a few from all over the start of the file.
    """
    ranks = {column: _TIME_OF_DAY for column, kind in enumerate(shape.kinds) if kind is FieldKind.CLOCK}
    finite = {column: values[np.isfinite(values)] for column, values in columns.items()}
    for column, values in finite.items():
        name, unit = titles[column]
        if is_time_title(name, unit):
            counts = is_counter(values) and not seconds_in(unit)
            ranks[column] = _COUNTER if counts else _WITH_UNIT if seconds_in(unit) else _WITHOUT_UNIT
        elif is_ecg_name(name) or per_millivolt(unit) or len(shape.kinds) == 1:
            continue
        elif is_counter(values):
            ranks[column] = _COUNTER
        elif (role := role_by_title(name, unit)) is Role.DERIVED or (
            role is Role.OTHER and not seconds_in(unit)
        ):
            continue  # A breath or a pressure may rise steadily for a while.
        elif column <= len(ranks) and looks_like_time(values) and (not column or np.diff(values).all()):
            ranks[column] = _WITHOUT_UNIT if name.lower() in ("", "x") or np.any(values % 1) else _USELESS
        elif not name and is_clock(values) and is_clock(spread[column][np.isfinite(spread[column])]):
            # Behind the samples, it may be when they arrived: it serves only where nothing else gives a rate.
            timed = any(rank < _COUNTER for rank in ranks.values())
            ranks[column] = _USELESS if timed or (ranks and has_rate) else _WITHOUT_UNIT
    if len(ranks) > 1:
        ranks |= {column: _USELESS for column in ranks if column in finite and _is_constant(finite[column])}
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
        if needed and kind is FieldKind.TEXT and len(set(cells)) > 2 and re.match(r"\W*\d", cells[0]):
            raise EcgNoiseError(
                f"In {path}, the column {name!r} holds {cells[0][:40]!r}, which is neither a number nor a "
                "time of day: export plain numbers, with the unit in the column's title."
            )
