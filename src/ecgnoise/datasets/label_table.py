"""A user's table of files, labels and patients, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ecgnoise.datasets.label_rows import Kind, LabelTable, table_in
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.decoding import unicode_encoding
from ecgnoise.io.limits import MAX_TABLE_BYTES, check_size
from ecgnoise.io.workbook import sheets

_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "mac_roman",
    "cp850",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp949",
)


class NoHeaderError(EcgNoiseError):
    """The file is no table of the kinds that were asked for."""


def read_label_table(
    path: Path,
    encoding: str | None = None,
    is_file: Callable[[str], bool] = lambda name: True,
    kinds: Sequence[Kind] = (Kind.RECORDS,),
) -> LabelTable:
    """Return the rows as text. A legacy code page is told by which one names files that exist."""
    if not path.is_file():
        raise EcgNoiseError(f"There is no label table {path}: check dataset.labels.")
    check_size(path, MAX_TABLE_BYTES, "a label table")
    if path.suffix.lower() == ".xlsx":
        return _from_sheets(path, kinds)
    content = path.read_bytes()
    if known := encoding or unicode_encoding(content):
        try:
            return _from_text(path, content.decode(known), kinds)
        except (UnicodeError, LookupError) as error:
            raise EcgNoiseError(
                f"{path} cannot be read as {known}: save it as UTF-8, or set dataset.encoding."
            ) from error
    _check_not_damaged_utf8(path, content)
    readings = dict(_legacy_readings(path, content, kinds))
    page = max(readings, key=lambda page: sum(is_file(row.file) for row in readings[page].rows))
    table = readings[page]
    words = (text for row in table.rows for text in (row.label, row.file, row.patient) if not text.isascii())
    if (example := next(words, None)) is None:
        return table
    note = (
        f"{path.name} is not Unicode and was read as {page}, giving {example!r}; if that is wrong, save it "
        "as UTF-8 or set dataset.encoding."
    )
    return replace(table, notes=(*table.notes, note))


def _check_not_damaged_utf8(path: Path, content: bytes) -> None:
    """One stray byte must not turn every accent in a UTF-8 table into two other letters."""
    text = content.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > text.count("\ufffd") > 0:
        line = text.partition("\ufffd")[0].count("\n") + 1
        raise EcgNoiseError(
            f"{path}, line {line}: a character is not UTF-8 like the rest; retype it or set dataset.encoding."
        )


def _legacy_readings(path: Path, content: bytes, kinds: Sequence[Kind]) -> Iterator[tuple[str, LabelTable]]:
    for page in _CODE_PAGES:
        try:
            text = content.decode(page)
        except UnicodeError:
            continue
        yield page, _from_text(path, text, kinds)


def _no_header(path: Path, kinds: Sequence[Kind]) -> NoHeaderError:
    if Kind.PATIENTS in kinds:
        return NoHeaderError(f"{path} has no header row with the columns 'file' and 'patient': add one.")
    other = ", or 'file', 'start_s' and 'end_s' for noisy intervals" * (Kind.INTERVALS in kinds)
    return NoHeaderError(
        f"{path} has no header row with the columns 'file' and 'label'{other}: add one "
        "('patient' is optional)."
    )


def _from_sheets(path: Path, kinds: Sequence[Kind]) -> LabelTable:
    every = list(sheets(path))
    for kind in kinds:
        tables = [table for rows in every if (table := table_in(path, rows, kind, kinds))]
        if len(tables) > 1:
            raise EcgNoiseError(f"{path} has {len(tables)} sheets of labels: keep one, or join them.")
        if tables:
            return tables[0]
    raise _no_header(path, kinds)


def _from_text(path: Path, text: str, kinds: Sequence[Kind]) -> LabelTable:
    for kind in kinds:
        for separator in ",;\t| ":
            reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
            try:
                rows = list(reader)
            except csv.Error as error:
                raise EcgNoiseError(f"{path}, line {reader.line_num}: {error}; mend its quotes.") from error
            if table := table_in(path, rows, kind, kinds):
                return table
    raise _no_header(path, kinds)
