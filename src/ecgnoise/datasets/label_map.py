"""Another set's labels as the classes of a study."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from ecgnoise.datasets.catalog import Catalog, listing
from ecgnoise.datasets.diagnoses import diagnosis_name
from ecgnoise.datasets.folder.table import LABEL_SEPARATOR, plain, text_rows, tidy
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.io.contents import decode
from ecgnoise.io.formats.excel import sheets
from ecgnoise.io.limits import MAX_TABLE_BYTES, check_size

LabelMap: TypeAlias = Mapping[str, str | Sequence[str] | None]
"""From a label to the classes that it stands for: one, several or none."""


def read_label_map(path: Path, labels: Collection[str], classes: Collection[str]) -> LabelMap:
    """Read a table with one of `labels` in its first column, and its `classes` in the second."""
    if not path.is_file():
        raise EcgNoiseError(f"There is no label map {path}: check the path.")
    check_size(path, MAX_TABLE_BYTES, "a label map")
    if path.suffix.lower() == ".xlsx":
        readings = sheets(path)
    else:
        readings = [text_rows(path, decode(path.read_bytes()), separator) for separator in ",\t;| "]

    def is_entry(row: list[str]) -> bool:
        return len(row) > 1 and any(_match(name, classes) for name in _names(row[1]))

    tables = [[cells for row in rows if any(cells := [*map(tidy, row)])] for rows in readings]
    # Cut at the ';' within 'AF,A;B', a row would seem to be an entry too, but for no label.
    rows = max(
        tables,
        key=lambda rows: sum(1 + bool(_match(one[0], labels)) for one in rows if is_entry(one)),
        default=[],
    )
    if not any(is_entry(row) and _match(row[0], labels) for row in rows):
        raise EcgNoiseError(
            f"{path} maps none of the set's labels to a class of the study ({listing(classes)}): put a "
            f"label ({listing(labels)}) in its first column, and the study's class in its second."
        )
    start = next(at for at, row in enumerate(rows) if is_entry(row) or _match(row[0], labels))
    header = rows[start - 1] if start else []
    mapping: dict[str, list[str]] = {}
    for label, *cells in rows[start:]:
        # A further column with a title of its own holds remarks.
        wanted = cells[:1] if any(header[2:]) else cells
        if [label, *cells] != header and (any(cells) or not label.startswith("#")):
            mapping.setdefault(label, []).extend(name for cell in wanted for name in _names(cell))
    return mapping


def in_classes(catalog: Catalog, study: Catalog, mapping: LabelMap) -> Catalog:
    """Return a catalog with those of a study's classes that its records have.

    A label that `mapping` does not name stands for the class of its own name, if there is one. Where records
    may have several classes they may have none, and otherwise such records are left out.
    """
    targets = {label: _classes(names, study.classes) for label, names in mapping.items()}
    counts = Counter(label for entry in catalog.entries for label in entry.labels)
    classes_by_label, used = {}, set()
    for label in counts:
        rows = _match(label, targets)
        used.update(rows)
        names = {name for row in rows for name in targets[row]} if rows else _match(label, study.classes)[:1]
        classes_by_label[label] = [name for name in study.classes if name in names]
    entries, left_out = [], list(catalog.left_out)
    for entry in catalog.entries:
        names = {name for label in entry.labels for name in classes_by_label[label]}
        own = tuple(name for name in study.classes if name in names)
        if study.multilabel or len(own) == 1:
            entries.append(replace(entry, labels=own))
        elif own:
            left_out.append((entry.id, f"it has several of the study's classes: {', '.join(own)}"))
        else:
            left_out.append((entry.id, f"the study has no class {' or '.join(entry.labels) or 'for it'}"))
    present = {label for entry in entries for label in entry.labels}
    shared = tuple(name for name in study.classes if name in present)
    if not shared:
        raise EcgNoiseError(
            f"Its labels ({listing(sorted(counts))}) give no record a class of the study "
            f"({listing(study.classes)}); say which is which in dataset.label_map."
        )
    renamed = [
        f"{label} as {' and '.join(names)}"
        for label, names in sorted(classes_by_label.items())
        if names and names != [label]
    ]
    dropped = [f"{label} ({counts[label]:,})" for label in sorted(counts) if not classes_by_label[label]]
    lists = {
        "It is scored on the classes that both sets have: {}.": shared,
        "The study's classes that it lacks are not scored: {}.": [
            c for c in study.classes if c not in shared
        ],
        "Its labels count so: {}.": renamed,
        "These labels are none of the study's classes, and are dropped: {}.": dropped,
        "Warning: the label map names labels that no record has: {}.": sorted(targets.keys() - used),
    }
    notes = [sentence.format(listing(names, 30)) for sentence, names in lists.items() if names]
    if without := sum(not entry.labels for entry in entries):
        notes.append(
            f"Records with none of these classes stay in, and count as negative for each: {without:,}."
        )
    if unfit := len(catalog.entries) - len(entries):
        notes.append(f"Records are left out unless they have exactly one of these classes: {unfit:,}.")
    return replace(
        catalog,
        classes=shared,
        entries=tuple(entries),
        multilabel=study.multilabel,
        quality=study.quality,
        notes=(*catalog.notes, *notes),
        left_out=tuple(left_out),
    )


def _names(cell: str) -> list[str]:
    return [name for part in cell.split(LABEL_SEPARATOR) if (name := part.strip()) not in ("", "-")]


def _classes(given: str | Sequence[str] | None, classes: Collection[str]) -> set[str]:
    names = [name for cell in ([given] if isinstance(given, str) else given or ()) for name in _names(cell)]
    if strays := [name for name in names if not _match(name, classes)]:
        raise unknown(
            "class of the study", strays[0], [*classes, "or nothing, to drop a label in the label map"]
        )
    return {_match(name, classes)[0] for name in names}


def _match(name: str, known: Collection[str]) -> list[str]:
    """Return those of `known` that spell a name: exactly, else in another case, else by a SNOMED CT code."""
    for spelling in (str, plain, lambda text: plain(diagnosis_name(text))):
        if same := [one for one in known if spelling(one) == spelling(name)]:
            return same
    return []
