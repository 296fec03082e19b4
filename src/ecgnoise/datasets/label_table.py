"""A user's table of files, labels and patients, however a spreadsheet saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.decoding import unicode_encoding
from ecgnoise.io.limits import MAX_TABLE_BYTES, check_size
from ecgnoise.io.workbook import sheets

_TITLES = {
    "file": re.compile(r"(file|record(ing)?)s?(name|path|id)?|path"),
    "label": re.compile(r"(label|class)(e?s|name)?|diagnosis"),
    "patient": re.compile(r"(patient|subject|participant)s?(id|no|nr|number|code)?"),
}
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
_ROWS_ABOVE_HEADER = 50


@dataclass(frozen=True)
class Row:
    number: int
    file: str
    label: str
    patient: str


@dataclass(frozen=True)
class LabelTable:
    rows: tuple[Row, ...]
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def read_label_table(
    path: Path, encoding: str | None = None, is_file: Callable[[str], bool] = lambda name: True
) -> LabelTable:
    """Return the rows as text. A legacy code page is told by which one names files that exist."""
    if not path.is_file():
        raise EcgNoiseError(f"There is no label table {path}: check dataset.labels.")
    check_size(path, MAX_TABLE_BYTES, "a label table")
    if path.suffix.lower() == ".xlsx":
        tables = [table for rows in sheets(path) if (table := _from_cells(path, rows))]
        if len(tables) > 1:
            raise EcgNoiseError(f"{path} has {len(tables)} sheets of labels: keep one, or join them.")
        return tables[0] if tables else _no_header(path)
    content = path.read_bytes()
    if known := encoding or unicode_encoding(content):
        try:
            return _from_text(path, content.decode(known))
        except (UnicodeError, LookupError) as error:
            raise EcgNoiseError(
                f"{path} cannot be read as {known}: save it as UTF-8, or set dataset.encoding."
            ) from error
    _check_not_damaged_utf8(path, content)
    readings = dict(_legacy_readings(path, content))
    page = max(readings, key=lambda page: sum(is_file(row.file) for row in readings[page].rows))
    table = readings[page]
    words = (text for row in table.rows for text in (row.label, row.file, row.patient) if not text.isascii())
    if (example := next(words, None)) is None:
        return table
    note = (
        f"{path.name} is not Unicode and was read as {page}, giving {example!r}; if that is wrong, save it "
        "as UTF-8 or set dataset.encoding."
    )
    return LabelTable(table.rows, table.problems, (*table.notes, note))


def _check_not_damaged_utf8(path: Path, content: bytes) -> None:
    """One stray byte must not turn every accent in a UTF-8 table into two other letters."""
    text = content.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > text.count("\ufffd") > 0:
        line = text.partition("\ufffd")[0].count("\n") + 1
        raise EcgNoiseError(
            f"{path}, line {line}: a character is not UTF-8 like the rest; retype it or set dataset.encoding."
        )


def _legacy_readings(path: Path, content: bytes) -> Iterator[tuple[str, LabelTable]]:
    for page in _CODE_PAGES:
        try:
            text = content.decode(page)
        except UnicodeError:
            continue
        yield page, _from_text(path, text)


def _no_header(path: Path) -> LabelTable:
    raise EcgNoiseError(
        f"{path} has no header row with the columns 'file' and 'label': add one ('patient' is optional)."
    )


def _from_text(path: Path, text: str) -> LabelTable:
    for separator in ",;\t| ":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        try:
            rows = list(reader)
        except csv.Error as error:
            raise EcgNoiseError(f"{path}, line {reader.line_num}: {error}; mend its quotes.") from error
        if table := _from_cells(path, rows):
            return table
    return _no_header(path)


def _tidy(cell: str) -> str:
    text = re.sub("[\ufeff\u200b\x1a\0]", "", unicodedata.normalize("NFC", cell))
    # ="007" is how people stop a spreadsheet from dropping the zeros.
    return re.sub(r'^="(.*)"$', r"\1", text.replace("\xa0", " ").strip())


def _columns(path: Path, cells: Sequence[str]) -> dict[str, int]:
    """Return the column of each role if `cells` are the header, else nothing."""
    keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]
    found = {
        role: [at for at, key in enumerate(keys) if key == role]
        or [at for at, key in enumerate(keys) if pattern.fullmatch(key)]
        for role, pattern in _TITLES.items()
    }
    if not found["file"] or not found["label"]:
        return {}
    for role, columns in found.items():
        if len(columns) > 1:
            titles = " and ".join(repr(cells[column]) for column in columns)
            raise EcgNoiseError(
                f"In {path}, {titles} could each be the {role}: call just one column '{role}'."
            )
    return {role: columns[0] for role, columns in found.items() if columns}


def _from_cells(path: Path, raw: Sequence[Sequence[str]]) -> LabelTable | None:
    filled = [(number, cells) for number, row in enumerate(raw, 1) if any(cells := [*map(_tidy, row)])]
    start = next((at for at, (_, row) in enumerate(filled[:_ROWS_ABOVE_HEADER]) if _columns(path, row)), None)
    if start is None:
        return None
    header = filled[start][1]
    columns = _columns(path, header)
    rows, problems = [], []
    for number, cells in filled[start + 1 :]:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        cells += [""] * (len(header) - len(cells))
        file, label, patient = (cells[columns[role]] if role in columns else "" for role in _TITLES)
        place = f"{path.name}, row {number}"
        if any(cells[len(header) :]) and path.suffix.lower() != ".xlsx":
            problems.append(f"{place} has more cells than the header: put text with a separator in quotes.")
        elif "\n" in file + label + patient:
            problems.append(f"{place} has a line break within a cell: remove it, or close the open quote.")
        elif file:
            rows.append(Row(number, file, " ".join(label.split()), patient))
        elif label:
            problems.append(f"{place} has the label {label!r} but no file: add the file, or delete the row.")
    unused = [title for at, title in enumerate(header) if title and at not in columns.values()]
    notes = [f"Columns of {path.name} that are not used: {', '.join(unused)}."] if unused else []
    return LabelTable(tuple(rows), tuple(problems), tuple(notes))
