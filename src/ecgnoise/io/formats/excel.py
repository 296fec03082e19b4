"""Excel workbooks. A sheet's cells are turned into text, and then read as text is."""

import warnings
import zipfile
from collections.abc import Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents
from ecgnoise.io.formats import first_bytes, need
from ecgnoise.io.limits import MAX_TABLE_BYTES, nothing_left

_MOST_ROWS_OF_NOTES = 100


def read_excel(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    from ecgnoise.io.formats.text import read_string
    from ecgnoise.io.formats.text.preamble import is_setting

    filled = [
        ["\t".join(" ".join(cell.split()) for cell in row) for row in rows]
        for rows in sheets(path)
        if any(map(any, rows))
    ]
    tables = filled if len(filled) == 1 else [lines for lines in filled if len(lines) > _MOST_ROWS_OF_NOTES]
    if len(tables) != 1:
        raise EcgNoiseError(f"{path} has {len(filled)} sheets with data: keep just the one with the ECG.")
    stated = [line for lines in filled if lines is not tables[0] for line in lines if is_setting(line)]
    contents = read_string(path, "".join(f"{line}\n" for line in (*stated, *tables[0])), wanted, partial)
    if len(filled) == 1:
        return contents
    return contents.noting("Its long sheet was read; the others gave at most its rate, unit or lead.")


def sheets(path: Path) -> list[list[list[str]]]:
    """Return the rows of each visible sheet. A formula gives its saved value, and is never run."""
    openpyxl = need("openpyxl", path, "an Excel workbook")
    if first_bytes(path).startswith(b"PK") and not zipfile.is_zipfile(path):
        raise nothing_left(path, "a workbook's list of parts is at its end")
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_TABLE_BYTES:
            raise ValueError(f"it unpacks to {size:,} bytes, past the limit of {MAX_TABLE_BYTES:,}")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles and extensions, never values.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in visible:
                sheet.reset_dimensions()  # Some programs save a wrong size, which would cut rows off.
            return [[[_text(cell) for cell in row] for row in sheet.iter_rows()] for sheet in visible]
    except Exception as error:
        raise EcgNoiseError(
            f"{path} cannot be opened as a workbook ({error}): save it again as .xlsx or CSV, without a "
            "password."
        ) from error


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and set(cell.number_format or "") == {"0"}:
        return str(value).zfill(len(cell.number_format))  # Shown as 007, stored as 7.
    return "" if value is None else str(value)
