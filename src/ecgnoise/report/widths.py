"""Cutting a wide table into blocks of columns, so that none is lost at the edge of the paper."""

import unicodedata
from dataclasses import replace
from functools import lru_cache

from ecgnoise.report.tables import Table, TableValue

LONGEST_WORD = 24
"""A longer word may be broken anywhere."""
_PADDING = 0.9
_BOLD, _SMALL = 1.14, 0.8
_WRAPPED_TEXT, _BROKEN_WORD = 6.5, 9


@lru_cache(maxsize=4096)
def text_width(text: str) -> float:
    """Return about how wide a text is in ems, in DejaVu Sans, the widest font that a browser may choose."""
    return sum(map(_letter_width, text))


def _letter_width(letter: str) -> float:
    if letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    if letter in " .,:;ijlft()/-":
        return 0.38
    return 0.84 if letter in "+−±<=" else 0.75 if letter.isupper() else 0.64


def column_widths(table: Table, small: float = _SMALL) -> list[float]:
    """Return each column's width in ems, with texts wrapped, and intervals below at the size `small`."""
    widths = []
    for index, name in enumerate(table.header):
        cells = {_extent(row[index]) for row in table.rows}
        widths.append(
            _PADDING + max([_BOLD * _longest_word(name), *(_cell_width(*cell, small) for cell in cells)])
        )
    return widths


def _extent(cell: TableValue) -> tuple[str, str | None]:
    return (cell, None) if isinstance(cell, str) else (cell.text, cell.interval_text)


def _cell_width(text: str, interval: str | None, small: float) -> float:
    if interval is None:
        return max(_longest_word(text), min(text_width(text), _WRAPPED_TEXT))
    return max(text_width(text), small * text_width(interval))


def _longest_word(text: str) -> float:
    return max((text_width(w) if len(w) <= LONGEST_WORD else _BROKEN_WORD for w in text.split()), default=0)


def blocks(table: Table, ems: float, small: float = _SMALL) -> list[Table]:
    """Return tables of at most that width. Each repeats the first columns, which tell the rows apart."""
    widths = column_widths(table, small)
    if sum(widths) <= ems or len(widths) == 1:
        return [table]
    keys, texts = 1, table.numeric.index(True) if any(table.numeric) else 1
    while (keys < texts or _ambiguous(table, keys)) and sum(widths[: keys + 1]) <= 0.6 * ems:
        keys += 1
    room, groups = ems - sum(widths[:keys]), [list[int]()]
    for index in range(keys, len(widths)):
        if groups[-1] and sum(widths[other] for other in (*groups[-1], index)) > room:
            groups.append([])
        groups[-1].append(index)
    return [
        replace(
            table,
            header=[*table.header[:keys], *(table.header[index] for index in group)],
            rows=[[*row[:keys], *(row[index] for index in group)] for row in table.rows],
        )
        for group in groups
    ]


def _ambiguous(table: Table, keys: int) -> bool:
    return len({tuple(map(_extent, row[:keys])) for row in table.rows}) < len(table.rows)
