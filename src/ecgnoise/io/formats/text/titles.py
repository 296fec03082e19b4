"""The titles of a text file's columns, and their units: in a row, in several, or in a list above."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import (
    bare,
    is_ecg_name,
    is_time_title,
    seconds_in,
    split_title,
)
from ecgnoise.io.formats.text.dialect import (
    MEASURED,
    WHITESPACE,
    RowShape,
    is_dashes,
    kind_of,
    split,
)
from ecgnoise.io.formats.text.preamble import is_setting
from ecgnoise.io.units import is_no_unit, per_millivolt

Titles = list[tuple[str, str]]
"""Each column's name and unit."""


def find_titles(
    path: Path, lines: Sequence[str], start: int, shape: RowShape
) -> tuple[Titles, int, list[str]]:
    """Return each column's name and unit, the first line of samples, and the preamble."""
    count = len(shape.kinds)
    above = [line for line in lines[:start] if line.strip(" \t,;|")]
    numbering = [str(column) for column in range(count)]
    if count > 1 and not above and split(lines[start], shape.separator) in (numbering, ["", *numbering[:-1]]):
        return [], start + 1, []  # The titles that pandas gives to columns without names.
    if above and re.match(r'"?[\w ]+="?[\t,;]', above[-1]):
        return _keyed_titles(above, shape), start, above
    if not above or is_setting(above[-1]) or (count == 1 and _is_key_and_value(above[-1])):
        return [], start, above
    cells = _cells(above[-1], shape)
    if count == 1 and not _is_lone_title(cells[0]):
        return [], start, above
    if _has_values(cells, shape):
        labelled = cells[:1] == split(lines[start], shape.separator)[:1]  # As the rows of a long table are.
        if not labelled and re.match(
            r"[#%] |[^\W\d_]\D*$", above[-1][:2] if above[-1][0] in "#%" else cells[0]
        ):
            return [], start, above
        # A damaged first row, which the table's reader will name.
        return find_titles(path, lines, lines.index(above[-1]), shape)
    if cells and len(cells) == count - 1 and _numbered_by_r(lines[start : start + 3], shape):
        cells = ["", *cells]
    titles = [split_title(cell) for cell in cells]
    if len(cells) < count:
        if 1 < len(cells) == sum(is_ecg_name(name) or is_time_title(name, unit) for name, unit in titles):
            raise EcgNoiseError(
                f"{path}, line {start + 1}: there are {count} columns under {len(cells)} titles; give each "
                "column a title, and do not use commas both as separator and as decimal mark."
            )
        return [], start, above
    if with_units := _titles_over_units(above, cells, shape):
        return with_units[0], start, with_units[1]
    return titles, start, above[:-1] + [cell for cell in cells if "hz" in cell.lower()]


def biopac_titles(path: Path, lines: Sequence[str], shape: RowShape) -> tuple[Titles, int, list[str]] | None:
    """Return what `find_titles` does, for the text export of AcqKnowledge.

    Below '2 channels' come a line with each one's name and a line with its unit, then 'CH1', 'CH2', and
    usually a row with each one's number of samples.
    """
    if not any(re.search(r"\d\W+channels?\b", line, re.I) for line in lines[:20]):
        return None
    every = [re.sub(r'^[\s,;|"]+|[\s,;|"]+$', "", line[:2000]) for line in lines[:400]]
    filled = [(at, text) for at, text in enumerate(every) if text and not is_dashes(lines[at])]
    texts = [text for _, text in filled]
    tops = (at for at, text in enumerate(texts[:12]) if re.fullmatch(r"\d{1,3}\W+channels?", text, re.I))
    heads = (at for at, text in enumerate(texts) if re.fullmatch(r"(\w+\W+)?CH\d+(\W+CH\d+)*", text, re.I))
    if (top := next(tops, None)) is None or (
        head := next((at for at in heads if at > top + 1), None)
    ) is None:
        return None
    count, cells = int(re.findall(r"\d+", texts[top])[0]), re.findall(r"\w+", texts[head])
    pairs = texts[top + 1 : head]
    if len(pairs) != 2 * count:  # A unit may be blank.
        pairs = every[filled[top][0] + 1 : filled[head][0]]
    if len(pairs) != 2 * count or not 0 <= len(cells) - count <= 1 or len(cells) < len(shape.kinds):
        raise EcgNoiseError(
            f"{path} announces {count} Biopac channels, but its columns, or its lines of names and units, "
            "do not match them: use AcqKnowledge's own export, unedited."
        )
    titles = [split_title(cell) for cell in cells[:-count]] + list(zip(pairs[::2], pairs[1::2], strict=True))
    start = filled[head + 1][0] if len(filled) > head + 1 else len(lines)
    if below := [lines[at] for at, _ in filled[head + 1 : head + 50]]:
        first, *others = (split(text, shape.separator) for text in below)
        # Samples are in the channels' units, so whole numbers above fractions are none.
        fractions = any(re.search(r"[.,]\d", cell) for row in others for cell in row)
        if "samples" in below[0] or (
            fractions and all(cell.isdigit() and cell.strip("0") for cell in first if cell)
        ):
            start = filled[head + 1][0] + 1
    return titles, start, texts[:top]


def _keyed_titles(above: Sequence[str], shape: RowShape) -> Titles:
    """Return titles given as in LabChart: 'ChannelTitle=' and 'UnitName=', then a cell for each channel."""
    rows = {row[0].lower(): row[1:] for line in above if (row := split(line, shape.separator))}
    names = rows.get("channeltitle=", [])
    channels = list(zip_longest(names, rows.get("unitname=", [])[: len(names)], fillvalue=""))
    return [("", "")] * (len(shape.kinds) - len(channels)) + channels


def _cells(line: str, shape: RowShape) -> list[str]:
    line = line.lstrip("#% ")
    if len(shape.kinds) == 1:
        return [line.rstrip(" \t,;|")]
    if shape.separator != WHITESPACE:
        return split(line, shape.separator)
    wide = re.split(r"\s{2,}|\t", line.strip())
    return wide if len(wide) == len(shape.kinds) else re.findall(r"\"[^\"]*\"|\S+(?:\s+[\[(]\S*[\])])?", line)


def doubtful_title(preamble: Sequence[str]) -> bool:
    """Say whether the line above a single column could as well be a damaged sample."""
    line = preamble[-1] if preamble else ""
    return bool(re.search(r"\d", line)) and not (_is_key_and_value(line) or is_setting(line))


def _is_lone_title(cell: str) -> bool:
    name, unit = split_title(cell)
    return bool(unit or is_ecg_name(name) or re.fullmatch(r"[^\W\d]\w*", name))


def _has_values(cells: Sequence[str], shape: RowShape) -> bool:
    """Say whether a line has numbers or times where the rows have them; 1, 2, 3 are titles."""
    values = [
        cell for cell, kind in zip(cells, shape.kinds, strict=False) if kind_of(cell) is kind in MEASURED
    ]
    counting = [[str(first + step) for step in range(len(values))] for first in (0, 1)]
    return bool(values) and not (
        values in counting and (not cells[0] or is_time_title(*split_title(cells[0])))
    )


def _is_key_and_value(line: str) -> bool:
    return bool(re.search(r"[:=]|[,;\t]\s*[^\s,;]", line))


def _numbered_by_r(lines: Sequence[str], shape: RowShape) -> bool:
    """Say whether the rows begin with their own numbers, which R writes without a title."""
    return [split(line, shape.separator)[:1] for line in lines] == [["1"], ["2"], ["3"]]


def _titles_over_units(
    above: list[str], cells: list[str], shape: RowShape
) -> tuple[Titles, list[str]] | None:
    """Return the titles and the preamble if `cells` are units, with the names in a row above them."""
    units = [bare(cell).strip("[]()") for cell in cells]
    if any(is_ecg_name(unit) and not per_millivolt(unit) for unit in units):
        return None
    if not any(map(per_millivolt, units)) and not all(is_no_unit(unit) or seconds_in(unit) for unit in units):
        return None
    for back in range(2, min(len(above), 3) + 1):
        names = _cells(above[-back], shape)
        # Shimmer puts a row of CAL and RAW in between.
        if len(names) == len(cells) and not is_setting(above[-back]) and not {"CAL", "RAW"} & {*names}:
            titles = zip(map(split_title, names), units, strict=True)
            return [(name, own or unit) for (name, own), unit in titles], above[:-back]
    return None
