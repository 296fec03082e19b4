"""A user's table of files, labels and patients, however a spreadsheet saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.datasets.folder.columns import SPAN_TITLES, Columns, Positions, RowMeaning, title_keys
from ecgnoise.datasets.spans import is_time
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import unicode_encoding
from ecgnoise.io.formats.excel import sheets
from ecgnoise.io.limits import MAX_TABLE_BYTES, check_size

LABEL_SEPARATOR = ";"
_YES, _NO = ("1", "1.0", "1,0", "true", "yes", "y", "x"), ("", "0", "0.0", "0,0", "false", "no", "n")
_PARTS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("validation", "validate", "valid", "val", "dev"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}
# The apostrophe that `to_csv` puts before what a spreadsheet would take for a formula.
_ESCAPED = re.compile(r"^'(?='*[=+\-@])")
_ROWS_ABOVE_HEADER = 50
_Lines = Sequence[tuple[int, list[str]]]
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


@dataclass(frozen=True)
class LabelRow:
    number: int
    file: str
    label: str = ""
    patient: str = ""
    start: str = ""
    end: str = ""
    lead: str = ""
    set: str = ""
    noisy: str = ""
    split: str = ""
    subgroups: Mapping[str, str] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class LabelTable:
    rows: tuple[LabelRow, ...]
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    kind: RowMeaning = RowMeaning.RECORDS
    several_label_columns: bool = False


@dataclass(frozen=True)
class _Wanted:
    kinds: Sequence[RowMeaning]
    columns: Columns


def tidy(cell: str) -> str:
    text = re.sub("[\ufeff\u200b\x1a\0]", "", unicodedata.normalize("NFC", cell))
    # ="007" is how people stop a spreadsheet from dropping the zeros.
    return re.sub(r'^="(.*)"$', r"\1", text.replace("\xa0", " ").strip())


def plain(value: str) -> str:
    """Return what spellings share that differ only in case, letter width or a full stop."""
    return unicodedata.normalize("NFKC", value).casefold().removesuffix(".")


def _table_in(
    path: Path, raw: Sequence[Sequence[str]], kind: RowMeaning, wanted: _Wanted
) -> LabelTable | None:
    """Return the table if it has the header of `kind`. Records may prove to be windows, if wanted."""
    filled = [(number, cells) for number, row in enumerate(raw, 1) if any(cells := [*map(tidy, row)])]
    tops, columns = filled[:_ROWS_ABOVE_HEADER], wanted.columns
    start = next((at for at, (_, row) in enumerate(tops) if columns.find(path, row, kind)), None)
    if start is None:
        return None
    header, lines = filled[start][1], filled[start + 1 :]
    if kind is not RowMeaning.RECORDS or RowMeaning.WINDOWS not in wanted.kinds or not _has_times(header):
        return _table(path, header, lines, kind, columns)
    windows = _table(path, header, lines, RowMeaning.WINDOWS, columns)
    if windows and _are_windows(windows.rows, header):
        return windows
    records = _table(path, header, lines, kind, columns)
    note = "Each label is for a whole file; if the rows are windows, add an empty column noisy_s."
    return records and replace(records, notes=(*records.notes, note))


def _has_times(header: Sequence[str]) -> bool:
    keys = title_keys(header)
    once = all(keys.count(title) <= 1 for title in SPAN_TITLES.values())
    return once and SPAN_TITLES["start"] in keys and SPAN_TITLES["end"] in keys


def _are_windows(rows: Sequence[LabelRow], header: Sequence[str]) -> bool:
    """Tell windows from records whose table has times for another reason, such as an episode's onset."""
    if SPAN_TITLES["noisy"] in title_keys(header):
        return True
    labels = {(row.file, plain(row.label)) for row in rows if row.label}
    differ_within_a_file = len(labels) > len({file for file, _ in labels})
    judge_quality = {label for _, label in labels} <= {*QUALITY_CLASSES}
    return (differ_within_a_file or judge_quality) and any(is_time(row.start) for row in rows)


def _table(
    path: Path, header: list[str], lines: _Lines, kind: RowMeaning, columns: Columns
) -> LabelTable | None:
    if not (at := columns.find(path, header, kind)):
        return None
    lines = [
        (number, cells + [""] * (len(header) - len(cells)))
        for number, cells in lines
        if cells != header and not (cells[0].startswith("#") and not any(cells[1:]))
    ]
    rows, problems = [], []
    for (number, cells), label in zip(lines, _label_cells(path, header, lines, at), strict=True):
        given = {role: cells[column] for role, column in at.roles.items()} | {"label": label}
        if kind is not RowMeaning.RECORDS:
            given = {role: _ESCAPED.sub("", cell) for role, cell in given.items()}
        place, label, part = f"{path.name}, row {number}", given["label"], given.get("split", "")
        if any(cells[len(header) :]) and path.suffix.lower() != ".xlsx":
            problems.append(f"{place} has more cells than the header: put text with a separator in quotes.")
        elif any("\n" in cell for role, cell in given.items() if role != "split"):
            problems.append(f"{place} has a line break within a cell: remove it, or close the open quote.")
        elif given["file"]:
            given |= {"label": " ".join(label.split()), "split": _PARTS.get(plain(part), part)}
            subgroups = {name: " ".join(cells[column].split()) for name, column in at.subgroups.items()}
            rows.append(LabelRow(number, **given, subgroups=subgroups))
        elif label or given.get("start"):
            what = f"the label {label!r}" if label else "times"
            problems.append(f"{place} has {what} but no file: add the file, or delete the row.")
    unused = [title for column, title in enumerate(header) if title and column not in at.used]
    notes = [f"Columns of {path.name} that are not used: {', '.join(unused)}."] if unused else []
    return LabelTable(tuple(rows), tuple(problems), tuple(notes), kind, len(at.labels) > 1)


def _label_cells(path: Path, header: list[str], lines: _Lines, at: Positions) -> list[str]:
    """Return each row's labels as one cell. Of several columns, each holds a label or ticks its title."""
    rows = [[cells[column] for column in at.labels] for _, cells in lines]
    values = {plain(cell) for row in rows for cell in row}
    # No record has one label twice, but it may well lack two classes.
    says_no_twice = any(sum(plain(cell) in _NO for cell in row if cell) > 1 for row in rows)
    if len(at.labels) > 1 and values <= {*_YES, *_NO}:
        titles = [header[column] for column in at.labels]
        rows = [[one for one, cell in zip(titles, row, strict=True) if plain(cell) in _YES] for row in rows]
    elif says_no_twice:
        odd = min(values - {*_YES, *_NO})
        raise EcgNoiseError(f"The label columns of {path} tick classes, but hold {odd!r}: write 1 or 0.")
    return [LABEL_SEPARATOR.join(filter(None, row)) for row in rows]


class NoHeaderError(EcgNoiseError):
    """The file is no table of the kinds that were asked for."""


def read_label_table(
    path: Path,
    encoding: str | None = None,
    is_file: Callable[[str], bool] = lambda name: True,
    kinds: Sequence[RowMeaning] = (RowMeaning.RECORDS,),
    columns: Columns | None = None,
) -> LabelTable:
    """Return the rows as text. A legacy code page is told by which one names files that exist."""
    if not path.is_file():
        raise EcgNoiseError(f"There is no label table {path}: check dataset.labels.")
    check_size(path, MAX_TABLE_BYTES, "a label table")
    wanted = _Wanted(kinds, columns or Columns())
    if path.suffix.lower() == ".xlsx":
        return _from_sheets(path, wanted)
    content = path.read_bytes()
    if known := encoding or unicode_encoding(content):
        try:
            return _from_text(path, content.decode(known), wanted)
        except (UnicodeError, LookupError) as error:
            raise EcgNoiseError(
                f"{path} cannot be read as {known}: save it as UTF-8, or set dataset.encoding."
            ) from error
    _check_not_damaged_utf8(path, content)
    readings = dict(_legacy_readings(path, content, wanted))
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


def _legacy_readings(path: Path, content: bytes, wanted: _Wanted) -> Iterator[tuple[str, LabelTable]]:
    failure, found = None, False
    for page in _CODE_PAGES:
        try:
            yield page, _from_text(path, content.decode(page), wanted)
            found = True
        except UnicodeError:
            continue
        except NoHeaderError as error:  # A title that the user named may be spelt right in another page.
            failure = error
    if failure and not found:
        raise failure


def _no_header(path: Path, wanted: _Wanted) -> NoHeaderError:
    if RowMeaning.PATIENTS in wanted.kinds:
        return NoHeaderError(f"{path} has no header row with the columns 'file' and 'patient': add one.")
    if titles := wanted.columns.titles:
        usual = [role for role in ("file", "label") if not wanted.columns.named.get(role)]
        return NoHeaderError(
            f"{path} has no header row with the columns {', '.join(map(repr, [*usual, *titles]))}: check "
            "dataset.columns and dataset.groups."
        )
    other = (
        ", or 'file', 'start_s' and 'end_s' for noisy intervals"
        if RowMeaning.INTERVALS in wanted.kinds
        else ""
    )
    return NoHeaderError(
        f"{path} has no header row with the columns 'file' and 'label'{other}: add one "
        "('patient' is optional), or name yours with dataset.columns.file and dataset.columns.label."
    )


def _from_sheets(path: Path, wanted: _Wanted) -> LabelTable:
    every = list(sheets(path))
    for kind in wanted.kinds:
        tables = [table for rows in every if (table := _table_in(path, rows, kind, wanted))]
        if len(tables) > 1:
            raise EcgNoiseError(f"{path} has {len(tables)} sheets of labels: keep one, or join them.")
        if tables:
            return tables[0]
    raise _no_header(path, wanted)


def _from_text(path: Path, text: str, wanted: _Wanted) -> LabelTable:
    for kind in wanted.kinds:
        for separator in ",;\t| ":
            if table := _table_in(path, text_rows(path, text, separator), kind, wanted):
                return table
    raise _no_header(path, wanted)


def text_rows(path: Path, text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        return list(reader)
    except csv.Error as error:
        raise EcgNoiseError(f"{path}, line {reader.line_num}: {error}; mend its quotes.") from error
