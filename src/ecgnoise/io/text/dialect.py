"""The separator and the decimal mark of a text file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.leads import is_ecg_name
from ecgnoise.io.stamps import looks_like_time
from ecgnoise.io.text.cells import ONE_COLUMN, WHITESPACE, Kind, kind_of, split
from ecgnoise.io.titles import is_time_title, split_title

_ONE_COMMA = re.compile(r"([-+]?\d+)(?:,(\d+)([eE][-+]?\d+)?)?", re.ASCII)


def find_separator(path: Path, lines: Sequence[str]) -> str:
    """Return the separator of `lines`, the start of a file, whose later part is samples."""
    filled = [line.strip(" ") for line in lines if line.strip(" \t,;")]
    body = filled[len(filled) // 2 :][-300:]
    for separator in "\t;|":
        if sum(separator in line for line in body) > len(body) / 2:
            return separator
    if sum(bool(_ONE_COMMA.fullmatch(line)) for line in body) > 0.8 * len(body):
        return _comma_or_decimal(path, filled[:2000])
    return max((",", WHITESPACE, ONE_COLUMN), key=lambda separator: _fit(body[-40:], separator))


def _fit(lines: Sequence[str], separator: str) -> tuple[float, int]:
    kinds = [kind_of(cell) for line in lines for cell in split(line, separator)]
    numbers = kinds.count(Kind.NUMBER)
    return numbers + kinds.count(Kind.CLOCK), -kinds.count(Kind.TEXT)


def _comma_or_decimal(path: Path, lines: Sequence[str]) -> str:
    """Decide whether '12,345' is one number or two."""
    matches = [_ONE_COMMA.fullmatch(line) for line in lines]
    pairs = [match for match in matches if match and match[2]]
    if not pairs:
        return ONE_COLUMN
    first = next(row for row, match in enumerate(matches) if match)
    titles = [split_title(title) for title in split(lines[first - 1], ",")] if first else []
    if len(titles) == 2 and is_time_title(*titles[0]):
        return ","
    if len(titles) == 2 and all(is_ecg_name(name) for name, _ in titles):
        return ","
    wholes = np.array([float(pair[1][:30]) for pair in pairs])
    if looks_like_time(wholes) and np.mean(np.diff(wholes) > 0) > 0.9:
        return ","
    if any(pair[1] == "-0" or pair[3] or re.match(r"0\d", pair[2]) for pair in pairs):
        return ONE_COLUMN
    if len(pairs) < 0.98 * sum(map(bool, matches)):
        return ONE_COLUMN
    # Among this many different fractions, some would have begun with a zero.
    if len({pair[2] for pair in pairs}) >= 50:
        return ","
    if len(titles) == 1 and (titles[0][1] or is_ecg_name(titles[0][0])):
        return ONE_COLUMN
    raise EcgNoiseError(
        f"In {path}, {pairs[0][0]!r} may be one number with a decimal comma or two columns: save it with "
        "decimal points, or with semicolons between the columns."
    )


def find_decimal(path: Path, rows: Sequence[Sequence[str]], separator: str, text: str) -> str:
    """Return the decimal mark of `rows`, which are a part of `text`."""
    numbers = [cell for row in rows for cell in row if kind_of(cell) is Kind.NUMBER]
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in numbers)
    points = sum(cell.rfind(".") > cell.rfind(",") for cell in numbers)
    if not commas and not points and _split_at_decimal_commas(rows):
        raise EcgNoiseError(
            f"{path} seems to have decimal commas that also split its columns (as in "
            f"{','.join(rows[-1])[:60]!r}): export it with decimal points, or use the device's own file."
        )
    if not commas and not points and separator != ",":
        return "," if re.search(r"(?<![:\d])\d+,\d", text) else "."
    return "," if commas > points else "."


def _split_at_decimal_commas(rows: Sequence[Sequence[str]]) -> bool:
    """Say whether some column holds what can only be the digits after a decimal mark."""
    for column in range(1, max(map(len, rows))):
        cells = [row[column] for row in rows if len(row) > column]
        if all(cell.isdigit() for cell in cells) and any(re.match(r"0\d", cell) for cell in cells):
            before = [row[column - 1] for row in rows if len(row) > column]
            if any(cell.startswith("-") for cell in before) or before.count("0") > len(before) / 4:
                return True
    return False
