"""Which label and patient each file of a user's folder has."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import TypeVar

from ecgnoise.datasets.catalog import QUALITY_CLASSES, listing
from ecgnoise.datasets.diagnoses import distinct_diagnoses, header_fields
from ecgnoise.datasets.folder.columns import Columns, RowMeaning
from ecgnoise.datasets.folder.table import LABEL_SEPARATOR, LabelRow, plain, read_label_table, tidy
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.read import Inventory, record_stem, take_inventory
from ecgnoise.terminal import counted

_TABLES = ("labels.csv", "labels.xlsx", "labels.tsv", "labels.txt")
HEADERS = "headers"
"""In place of a table's name: the labels are in the records' WFDB headers."""
_Key = TypeVar("_Key")
_WFDB_ENDINGS = (".hea", ".dat", ".mat")


@dataclass
class Labelling:
    folder: Path
    table: Path | None = None
    labels: dict[Path, str] = field(default_factory=dict)
    patients: dict[Path, str] = field(default_factory=dict)
    unlabelled: list[Path] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """Lines on the files that are not records."""
    kind: RowMeaning = RowMeaning.RECORDS
    rows: dict[Path, list[LabelRow]] = field(default_factory=dict)
    """For windows and intervals, the rows of each file that is used. Its entry in `labels` is then ''."""
    multilabel: bool = False
    """A label is then a list of classes, which may be empty."""
    source: str = "subfolder"
    splits: dict[Path, str] = field(default_factory=dict)
    subgroups: dict[Path, Mapping[str, str]] = field(default_factory=dict)

    def classes_in(self, label: str) -> tuple[str, ...]:
        if not self.multilabel:
            return (label,)
        return tuple(dict.fromkeys(filter(None, map(str.strip, label.split(LABEL_SEPARATOR)))))

    def every_label(self) -> list[str]:
        return [name for label in self.labels.values() for name in self.classes_in(label)]

    def name(self, file: Path) -> str:
        return file.relative_to(self.folder).as_posix()


def find_labels(
    folder: Path,
    table: str | None = None,
    encoding: str | None = None,
    kinds: Sequence[RowMeaning] = (RowMeaning.RECORDS,),
    mixed_formats: bool = False,
    *,
    columns: Columns | None = None,
    multilabel: bool = False,
) -> Labelling:
    """Label the records below `folder` by its table if it has one, else by their subfolders or headers."""
    inventory = take_inventory(folder)
    by_headers = table == HEADERS and not (folder / HEADERS).is_file()
    found = Labelling(folder, None if by_headers else find_table(folder, table), multilabel=multilabel)
    if found.table:
        others = [file for file in inventory.by_ending if found.table.resolve() != file.resolve()]
        inventory = replace(inventory, by_ending=others)
        records = _label_by_table(found, found.table, inventory, encoding, kinds, mixed_formats, columns)
    elif columns and columns.titles:
        raise EcgNoiseError(
            f"{folder} has no label table with the column {columns.titles[0]!r}: set dataset.labels."
        )
    else:
        records = _without_strays(found, inventory, None, mixed_formats)
        parts = {file: file.relative_to(folder).parts for file in records}
        found.labels = {file: _composed(part[0]).strip() for file, part in parts.items() if len(part) > 1}
        if by_headers or (RowMeaning.WINDOWS in kinds and not _are_classes({*found.labels.values()})):
            _label_by_headers(found, records, insist=by_headers)
    found.skipped += inventory.skipped_note([*found.labels, *([found.table] if found.table else [])])
    found.labels = _labels_in_one_spelling(found, dict(sorted(found.labels.items())))
    found.patients = _one_spelling(found, "patient", found.patients)
    found.unlabelled = [file for file in records if file not in found.labels]
    if not records and not found.labels:
        found.problems.insert(0, "It holds no ECG files: add some, in any format that `ecgnoise info` reads.")
    return found


def _are_classes(subfolders: set[str]) -> bool:
    """PhysioNet keeps the records of its Challenges in g1, g2 and so on, a thousand in each."""
    return len(subfolders) > 1 and not all(re.fullmatch(r"g\d+", name) for name in subfolders)


def _label_by_headers(found: Labelling, records: Sequence[Path], *, insist: bool) -> None:
    """Take the labels from lines such as '# Dx: 164889003,59118001', if most records have one."""
    fields = {}
    for file in records:
        with suppress(EcgNoiseError):  # Reading the record will report it.
            fields[file] = header_fields(file) if file.suffix.lower() == ".hea" else {}
    if not insist and sum("dx" in each for each in fields.values()) <= len(records) / 2:
        return
    labels = {file: distinct_diagnoses(each.pop("dx", "").split(",")) for file, each in fields.items()}
    found.labels = {file: LABEL_SEPARATOR.join(each) for file, each in labels.items() if each}
    found.multilabel |= any(len(each) > 1 for each in labels.values())
    found.subgroups, found.source = dict(fields), "the diagnoses in their headers"


def _without_strays(
    found: Labelling, inventory: Inventory, named: set[Path] | None, mixed_formats: bool
) -> list[Path]:
    """Return the records, given those that the table names, if there is a table.

    Files known only by their content must not join a study that is complete without them: it may have been
    run before their format could be read, and would then get other records, folds and results.
    """
    rest = {*inventory.by_content} - (named or set())
    originals = rest & inventory.originals()
    rest -= originals
    if mixed_formats or not inventory.by_ending:
        stray = False
    elif named is not None:
        stray = named.isdisjoint(inventory.by_content)
    else:
        classes = {_subfolder(found, file) for file in inventory.by_ending} - {""}
        places = [_subfolder(found, file) for file in rest]
        brings_second_class = len(classes) == 1 and any(place not in ("", *classes) for place in places)
        among = sum(place in classes or not classes for place in places)
        stray = among < len(inventory.by_ending) and not brings_second_class
    if originals:
        found.skipped.append(
            f"Left out {counted(len(originals), 'file')} with the name of a record in another format: "
            f"{inventory.names(sorted(originals))}."
        )
    if rest and stray:
        found.skipped.append(
            f"Warning: left out {counted(len(rest), 'file')} of other formats than the rest: "
            f"{inventory.names(sorted(rest))}; to use them, name them in the label table or set "
            "dataset.mixed_formats=true."
        )
    return sorted({*inventory.records} - originals - (rest if stray else set()))


def _subfolder(found: Labelling, file: Path) -> str:
    return "" if file.parent == found.folder else file.relative_to(found.folder).parts[0]


def find_table(folder: Path, given: str | None) -> Path | None:
    if given is not None:
        path = Path(str(given)).expanduser()
        return folder / path if (folder / path).exists() else path
    tables = sorted(file for file in folder.iterdir() if file.name.lower() in _TABLES)
    if len(tables) > 1:
        raise EcgNoiseError(
            f"{folder} has {' and '.join(table.name for table in tables)}: keep one, or choose with "
            f"dataset.labels={tables[0].name}."
        )
    return tables[0] if tables else None


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)  # macOS stores 'é' as two characters.


class _Files:
    """Finds records by what a table calls them: with or without folders, ending, case or leading zeros."""

    def __init__(self, folder: Path, records: Sequence[Path]) -> None:
        self._folder = folder
        self._above = [part.casefold() for part in folder.resolve().parts]
        self._whole: dict[str, list[Path]] = defaultdict(list)
        self._loose: dict[str, list[Path]] = defaultdict(list)
        self._numbered: dict[str, list[Path]] = defaultdict(list)
        for file in records:
            parents = [_composed(part) for part in file.relative_to(folder).parts[:-1]]
            stem = record_stem(file)
            endings = {
                file.name.removeprefix(stem),
                *(_WFDB_ENDINGS if file.suffix.lower() == ".hea" else ()),
            }
            for name in (_composed(stem + ending) for ending in ("", *endings)):
                self._whole["/".join([*parents, name])].append(file)
                for start in range(len(parents) + 1):
                    self._loose["/".join([*parents[start:], name]).casefold()].append(file)
            if stem.isdecimal():
                self._numbered[stem.lstrip("0")].append(file)

    def named(self, text: str) -> list[Path]:
        path = PureWindowsPath(text)
        parts = [part for part in path.parts if part != path.anchor]
        if found := self._whole.get("/".join(parts)):
            return found
        parts = [part.casefold() for part in parts]
        # A path may begin above the folder, even on another computer.
        starts = [at for at in range(len(parts)) if not at or path.anchor or parts[at - 1] == self._above[-1]]
        for start in starts:
            if found := self._loose.get("/".join(parts[start:])):
                return list(dict.fromkeys(found))
        other = self._folder.joinpath(*path.parts)
        try:  # A file whose ending does not mark it as a record.
            return [other] if not path.anchor and ".." not in parts and other.is_file() else []
        except OSError:
            return []

    def numbered(self, text: str) -> list[Path]:
        """Return the records that a spreadsheet would have shortened to `text`, as 007 to 7."""
        digits = text.removesuffix(".0")
        return self._numbered.get(digits.lstrip("0"), []) if digits.isdecimal() else []


def _label_by_table(
    found: Labelling,
    path: Path,
    inventory: Inventory,
    encoding: str | None,
    kinds: Sequence[RowMeaning],
    mixed_formats: bool,
    columns: Columns | None,
) -> list[Path]:
    """Fill in `found` from the table, and return the folder's records."""
    files, more_files = _Files(found.folder, inventory.by_ending), _Files(found.folder, inventory.by_content)

    @cache
    def named(name: str) -> list[Path]:
        # A name that fits a record known by its ending never means one known by its content.
        return files.named(name) or ([] if files.numbered(name) else more_files.named(name))

    table = read_label_table(path, encoding, lambda name: bool(named(name)), kinds, columns)
    found.kind, found.source = table.kind, path.name
    several = next((row.label for row in table.rows if LABEL_SEPARATOR in row.label), None)
    found.multilabel |= table.several_label_columns
    if several and not found.multilabel:
        found.notes.append(
            f"Warning: {several!r} is taken as one class; if it is several, set dataset.multilabel=true."
        )
    # An export spells names in full, whatever they hold: a colon, a backslash or a leading space.
    exact = {} if table.kind is RowMeaning.RECORDS else _by_full_name(found, inventory.records)
    found.problems += table.problems
    found.notes += table.notes
    rows_of: dict[Path, list[LabelRow]] = defaultdict(list)
    absent, by_number = [], []
    for row in table.rows:
        matches = (
            exact.get(row.file)
            or named(row.file)
            or files.numbered(row.file)
            or more_files.numbered(row.file)
        )
        if len(matches) > 1:
            found.problems.append(
                f"{path.name}, row {row.number}: {row.file!r} could be {listing(map(found.name, matches))}; "
                "give its subfolder and ending."
            )
        elif not matches:
            absent.append(f"{row.file} (row {row.number})")
        else:
            rows_of[matches[0]].append(row)
            if row.file not in exact and not named(row.file):
                by_number.append(f"{row.file} as {found.name(matches[0])}")
    if absent:
        found.problems.append(
            f"Files in {path.name} are missing: {listing(absent)}; add them or delete the rows."
        )
    if by_number:
        found.notes.append(f"Names that have lost their leading zeros were read so: {listing(by_number, 3)}.")
    whole_files = table.kind is RowMeaning.RECORDS
    roles = {"label": found.labels} if whole_files and not found.multilabel else {}
    roles["patient"] = found.patients
    for file, rows in rows_of.items():
        if whole_files and found.multilabel:
            found.labels[file] = LABEL_SEPARATOR.join(row.label for row in rows)
        # Parts that conflict make one that a study refuses, if it comes to use the split.
        found.splits[file] = " and ".join(dict.fromkeys(row.split for row in rows if row.split))
        found.subgroups[file] = {
            name: one for row in rows[::-1] for name, one in row.subgroups.items() if one
        }
        for role, values in roles.items():
            given = {plain(getattr(row, role)): row for row in reversed(rows) if getattr(row, role)}
            if len(given) > 1:
                each = listing(
                    f"{getattr(row, role)!r} (row {row.number})" for row in reversed(given.values())
                )
                found.problems.append(f"{found.name(file)} has conflicting {role}s: {each}; keep one.")
            if given:
                values[file] = getattr(next(iter(given.values())), role)
    records = _without_strays(found, inventory, {*rows_of}, mixed_formats)
    if whole_files:
        if not found.multilabel:
            _check_subfolders(found, path)
    elif table.kind is RowMeaning.WINDOWS:
        found.rows = _labelled_windows(found, rows_of)
    else:
        found.rows = {file: rows_of.get(file, []) for file in sorted({*records, *rows_of})}
    found.labels |= dict.fromkeys(found.rows, "")
    return records


def _by_full_name(found: Labelling, records: Sequence[Path]) -> dict[str, list[Path]]:
    files = defaultdict(list)
    for file in records:
        files[tidy(found.name(file))].append(file)
    return dict(files)


def _labelled_windows(found: Labelling, rows_of: dict[Path, list[LabelRow]]) -> dict[Path, list[LabelRow]]:
    """Return the rows that have a label, each label in one spelling."""
    every = [row for rows in rows_of.values() for row in rows]
    if blank := [str(row.number) for row in every if not row.label]:
        found.notes.append(f"Windows with no label are not used: row {listing(blank)}.")
    labels = {row.number: row.label for row in every if row.label}
    if {*map(plain, labels.values())} <= {*QUALITY_CLASSES}:
        labels = {number: plain(label) for number, label in labels.items()}
    labels = _labels_in_one_spelling(found, labels)
    return {
        file: kept
        for file, rows in sorted(rows_of.items())
        if (kept := [replace(row, label=labels[row.number]) for row in rows if row.label])
    }


def _check_subfolders(found: Labelling, table: Path) -> None:
    """Report files in a subfolder that is named for another class than the table gives them."""
    classes = {label.casefold() for label in found.labels.values()}
    subfolders = {
        file: _composed(file.relative_to(found.folder).parts[0]).casefold() for file in found.labels
    }
    inside = {
        file: name for file, name in subfolders.items() if name in classes and file.parent != found.folder
    }
    odd = [file for file, name in inside.items() if name != found.labels[file].casefold()]
    # Folders 1, 2, 3 may be patients and not classes; then most files will disagree.
    if odd and len(odd) < len(found.labels) / 3:
        each = listing(f"{found.name(file)} ({found.labels[file]!r})" for file in odd)
        found.problems.append(f"Labels in {table.name} conflict with the subfolder: {each}; make them agree.")


def _labels_in_one_spelling(found: Labelling, labels: dict[_Key, str]) -> dict[_Key, str]:
    each = {
        (key, at): name for key, label in labels.items() for at, name in enumerate(found.classes_in(label))
    }
    names: dict[_Key, list[str]] = {key: [] for key in labels}
    for (key, _), name in _one_spelling(found, "label", each).items():
        names[key].append(name)
    return {key: LABEL_SEPARATOR.join(sorted({*own})) for key, own in names.items()}


def _one_spelling(found: Labelling, role: str, values: dict[_Key, str]) -> dict[_Key, str]:
    """Give values that differ only in case, letter width or a full stop their most common spelling."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for value, _ in sorted(Counter(values.values()).items(), key=lambda item: (-item[1], item[0])):
        spellings[plain(value)].append(value)
    if merged := [" = ".join(each) for each in spellings.values() if len(each) > 1]:
        found.notes.append(f"Spellings taken as one {role}: {listing(merged)}.")
    return {file: spellings[plain(value)][0] for file, value in values.items()}
