"""What one cell of a text file holds."""

import csv
import re
from enum import Enum
from functools import lru_cache

WHITESPACE = " "
ONE_COLUMN = "\x1f"
"""A separator that no file uses."""
MISSING_WORDS = ("", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "<na>", "null", "none", "-", "--", "?", ".")

_GROUPED = r"\d{1,3}(?:(?:\.\d{3})+,\d+|(?:,\d{3})+\.\d+|(?:['’ ]\d{3})+(?:[.,]\d+)?)"
_NUMBER = re.compile(rf"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|inf|{_GROUPED})", re.I | re.ASCII)
_DATE = r"\d+ days?|\d[\w./-]{4,11}|(?:\d\d? )?[A-Z][a-z]{2,8}\.? (?:\d\d?,? )?\d{4}"
_TIME = r"\d{1,4}:\d\d(?::\d\d)?(?:[.,:]\d+)?(?:[ A-Za-z+\]-][ \w:+/\]-]{0,30})?"
_CLOCK = re.compile(rf"\[?(?:(?:{_DATE}),?[ T_]+)?{_TIME}", re.ASCII)
_LOOKALIKES = {
    "\u2212": "-",
    "\u2013": "-",
    "\xa0": " ",
    "\u202f": " ",
    "\u200b": "",
    "\ufeff": "",
    "\x1a": "",
}


class Kind(Enum):
    NUMBER = "number"
    CLOCK = "clock"
    MISSING = "missing"
    TEXT = "text"


def plain(text: str) -> str:
    """Return `text` with typographic minus signs and spaces made ordinary."""
    for odd, ordinary in _LOOKALIKES.items():
        text = text.replace(odd, ordinary)
    return text


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, trimmed, without the empty ones at its end."""
    if separator == WHITESPACE and '"' not in line:
        cells = line.split()
    else:
        try:
            quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
            cells = next(quoted) if '"' in line else line.split(separator)
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@lru_cache(maxsize=8192)
def kind_of(cell: str) -> Kind:
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if cell.lower() in MISSING_WORDS:
        return Kind.MISSING
    return Kind.CLOCK if _CLOCK.fullmatch(cell) else Kind.TEXT


def number(cell: str, decimal: str) -> float | None:
    """Return a cell's value, NaN if it is missing, or None if it is no number with this decimal mark."""
    kind = kind_of(cell)
    if kind is not Kind.NUMBER:
        return float("nan") if kind is Kind.MISSING else None
    if cell.lstrip("-").isdigit():
        return float(cell)
    group = "," if decimal == "." else "."
    if cell.rfind(group) > cell.rfind(decimal):
        return None
    return float(re.sub(f"[{group}'’ ]", "", cell).replace(",", "."))
