"""A user's own study: a folder labelled by subfolders, or by `labels.csv` or `labels.xlsx`."""

import functools
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from ecgnoise import files as user_files
from ecgnoise.datasets.catalog import QUALITY_CLASSES, Catalog, Entry, listing
from ecgnoise.datasets.folder.checks import (
    Surveys,
    assumptions,
    check_class_sizes,
    check_copies,
    check_giveaways,
    check_window_sets,
    summary,
)
from ecgnoise.datasets.folder.columns import Columns, NamedRole, RowMeaning
from ecgnoise.datasets.folder.labels import Labelling, find_labels
from ecgnoise.datasets.folder.survey import (
    Decoded,
    Reader,
    Survey,
    keep_if_long,
    stands_in,
    survey_files,
    survey_store,
)
from ecgnoise.datasets.folder.table import LabelRow
from ecgnoise.datasets.folder.windows import Cutter
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.hashing import digest
from ecgnoise.io.channels import are_unnamed, canonical_lead
from ecgnoise.io.contents import UnknownRateError, check_rate
from ecgnoise.io.limits import READ_PARTIAL
from ecgnoise.io.read import record_files, record_stem
from ecgnoise.io.units import check_unit

_MOST_LINES = 30
_READ_PARTIAL = "read what there is with dataset.partial=true"
_KINDS = (RowMeaning.RECORDS, RowMeaning.WINDOWS, RowMeaning.INTERVALS)


def catalog(
    path: str | None,
    *,
    leads: Sequence[str] | None = None,
    folds: int = 2,
    file_fs: float | None = None,
    unit: str | None = None,
    file_leads: Sequence[str] | None = None,
    labels: str | None = None,
    encoding: str | None = None,
    skip_unlabelled: bool = False,
    mixed_formats: bool | None = None,
    cache_folder: str | Path | None = None,
    multilabel: bool = False,
    columns: Mapping[NamedRole, str | list[str] | None] | None = None,
    groups: str | list[str] | None = None,
    partial: bool = False,
    only_tested: bool = False,
) -> Catalog:
    """Check every file of the folder `path`, and return the study or raise all its problems at once.

    `file_fs`, `unit` and `file_leads` are for files that state none. `labels` and `encoding` name the table
    and its code page. `mixed_formats` takes in the few hospital or laboratory files that lie among records of
    other formats. `cache_folder` is where to remember what the files hold. With `multilabel`, ';' separates
    a record's labels. `columns` gives the titles of the table's columns, and `groups` those by which a report
    divides the records. `partial` reads what there is of files that were cut short. Records that are
    `only_tested` need not make a study.
    """
    if path is None:
        raise EcgNoiseError("dataset=folder needs your folder: add dataset.path=DIR.")
    if unit is not None:
        check_unit(unit)
    reader = Reader(
        None if file_fs is None else check_rate(file_fs), unit, _names(file_leads), _names(leads), partial
    )
    found = find_labels(
        Path(str(path)).expanduser().absolute(),
        labels,
        encoding,
        _KINDS,
        bool(mixed_formats),
        columns=Columns(columns or {}, _names(groups) or ()),
        multilabel=multilabel,
    )
    if found.kind is not RowMeaning.RECORDS:
        return _of_stretches(
            found, reader, _names(leads), folds, Path(cache_folder or user_files.cache_folder()), only_tested
        )
    _settle_empty_labels(found, skip_unlabelled)
    _check_unlabelled(found, skip_unlabelled)
    store = survey_store(cache_folder, found.folder) if cache_folder else None
    surveys = _readable(found, survey_files(list(found.labels), reader, store))
    chosen = _settle_leads(found, surveys, _names(leads))
    if not only_tested:
        check_class_sizes(found, folds)
    if surveys:
        check_copies(found, surveys, reader, only_tested=only_tested)
    if surveys and not only_tested:
        check_giveaways(found, surveys)
    notes = (
        *summary(found, surveys, found.every_label()),
        *assumptions(found, surveys),
        *found.notes,
        *found.skipped,
    )
    _raise_problems(found, notes)
    recipe = digest(reader.fs, reader.unit, reader.file_leads, chosen, *(["partial"] if partial else []))
    entries = [
        Entry(
            name,
            found.classes_in(found.labels[file]),
            functools.partial(reader.read, file, chosen),
            record_files(file),
            recipe,
            found.patients.get(file),
            split=found.splits.get(file, ""),
            subgroups=found.subgroups.get(file, {}),
        )
        for name, file in sorted(_ids(found).items())
    ]
    return Catalog(
        tuple(sorted({*found.every_label()})),
        tuple(entries),
        multilabel=found.multilabel,
        notes=notes,
        left_out=tuple((found.name(file), "it has no label") for file in found.unlabelled),
    )


def _of_stretches(
    found: Labelling,
    reader: Reader,
    wanted: tuple[str, ...] | None,
    folds: int,
    cache: Path,
    only_tested: bool,
) -> Catalog:
    """Return the study of a table of labelled windows, or of noisy intervals."""
    store = survey_store(cache, found.folder)
    surveys = _readable(
        found, survey_files(list(found.rows), reader, store, functools.partial(keep_if_long, cache))
    )
    marked_leads = {row.lead for rows in found.rows.values() for row in rows}
    open_choice = {file: each for file, each in surveys.items() if _names_no_lead(found.rows[file])}
    # Files with no row are judged on the same lead as all the others.
    only_lead = tuple(marked_leads) if len(marked_leads) == 1 and all(marked_leads) else None
    cutter = Cutter(
        found,
        {file: Decoded.of(file, reader, cache, survey) for file, survey in surveys.items()},
        {file: name for name, file in _ids(found).items()},
        wanted,
        _settle_leads(found, open_choice, wanted or only_lead),
    )
    entries = cutter.windows() if found.kind is RowMeaning.WINDOWS else cutter.whole_files()
    if not entries and not found.problems:
        cure = "change dataset.leads" if cutter.left_out else "label some windows, and export again"
        found.problems.append(f"The table labels nothing that can be used: {cure}.")
    if found.kind is RowMeaning.WINDOWS and not found.problems and not only_tested:
        check_window_sets(found, entries, folds)
    if surveys:
        check_copies(found, surveys, reader, only_tested=only_tested)
    labels = [label for entry in entries for label in entry.labels]
    notes = summary(found, surveys, labels)
    if found.kind is RowMeaning.WINDOWS:
        held_out = sum(entry.held_out for entry in entries)
        apart = f", of which {held_out:,} are a separate test set" if held_out else ""
        notes.insert(1, f"Windows: {len(entries):,}{apart}.")
    notes += [*assumptions(found, surveys), *found.notes, *found.skipped]
    _raise_problems(found, notes)
    quality = {*labels} <= {*QUALITY_CLASSES}
    return Catalog(
        QUALITY_CLASSES if quality else tuple(sorted({*labels})),
        tuple(sorted(entries, key=lambda entry: entry.id)),
        multilabel=found.multilabel and not quality,
        quality=quality,
        notes=tuple(notes),
        left_out=tuple(cutter.left_out),
    )


def _names_no_lead(rows: Sequence[LabelRow]) -> bool:
    return not rows or not all(row.lead for row in rows)


def labelled_files(path: str | Path) -> dict[str, list[Path]]:
    """Return a folder's records by label, unread. A flat folder with no table has the one label ''."""
    found = find_labels(Path(path).expanduser().absolute())
    for line in found.skipped:
        warnings.warn(f"{found.folder}: {line.removeprefix('Warning: ')}", EcgNoiseWarning, stacklevel=2)
    if not found.table and not found.labels and found.unlabelled:
        return {"": found.unlabelled}
    _check_unlabelled(found, skip=False, cure="label them, or move them out")
    _raise_problems(found, ())
    names = sorted(set(found.labels.values()))
    return {name: [file for file, label in found.labels.items() if label == name] for name in names}


def _names(leads: Sequence[str] | None) -> tuple[str, ...] | None:
    return None if leads is None else (leads,) if isinstance(leads, str) else tuple(map(str, leads))


def _raise_problems(found: Labelling, notes: Sequence[str]) -> None:
    if found.problems:
        count = len(found.problems)
        lines = [f"  - {problem}" for problem in found.problems]
        title = f"{found.folder} has {count} problem{'s' * (count > 1)} to mend:"
        raise EcgNoiseError("\n".join([title, *lines, *notes]))


def _settle_empty_labels(found: Labelling, skip: bool) -> None:
    """Where a record may have several classes it may have none, unless unlabelled files are to be skipped."""
    empty = [file for file, label in found.labels.items() if not label]
    if skip or len(empty) == len(found.labels):
        found.labels = {file: label for file, label in found.labels.items() if label}
        found.unlabelled = sorted([*found.unlabelled, *empty])
    elif empty:
        found.notes.append(
            f"Taken to have none of the classes, as their label is empty: "
            f"{listing(map(found.name, empty), 3)}; dataset.skip_unlabelled=true leaves them out."
        )


def _check_unlabelled(
    found: Labelling, skip: bool, cure: str = "label them, move them out, or set dataset.skip_unlabelled=true"
) -> None:
    names = listing(map(found.name, found.unlabelled))
    if not found.labels and not found.problems:
        found.problems.append(
            "No file has a label: put each class in a subfolder, or list them in labels.csv with the columns "
            "'file' and 'label'."
        )
    elif names and skip:
        found.notes.append(f"Unlabelled files left out: {names}.")
    elif names:
        found.problems.append(f"Unlabelled files: {names}; {cure}.")


def _readable(found: Labelling, results: dict[Path, Survey | EcgNoiseError]) -> Surveys:
    errors = {file: error for file, error in results.items() if isinstance(error, EcgNoiseError)}
    rateless = {
        file: found.name(file) for file, error in errors.items() if isinstance(error, UnknownRateError)
    }
    if rateless:
        found.problems.append(
            f"No sampling rate is stated in {listing(rateless.values())}: set dataset.file_fs."
        )
    others = [
        str(error).replace(f"{found.folder}/", "").replace(READ_PARTIAL, _READ_PARTIAL)
        for file, error in errors.items()
        if file not in rateless
    ]
    found.problems += others[:_MOST_LINES]
    if len(others) > _MOST_LINES:
        found.problems.append(f"{len(others) - _MOST_LINES:,} more files cannot be read.")
    return {file: survey for file, survey in results.items() if isinstance(survey, Survey)}


def _settle_leads(
    found: Labelling, surveys: Surveys, wanted: tuple[str, ...] | None
) -> tuple[str, ...] | None:
    """Return the leads to take from every file, so that a row of the signal always means one lead."""
    groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for file, survey in surveys.items():
        names = [canonical_lead(lead) for lead in survey.leads]
        groups[("ECG",) if stands_in(names, names) else tuple(names)].append(found.name(file))
    naming = ", or name unnamed ones with dataset.file_leads" if any(map(are_unnamed, groups)) else ""
    if wanted:
        for present, files in groups.items():
            have = {lead.casefold() for lead in present}
            absent = [lead for lead in wanted if canonical_lead(lead).casefold() not in have]
            if absent and stands_in(present, wanted):
                found.notes.append(f"The one unnamed lead of {len(files):,} files is taken as {wanted[0]}.")
            elif absent:
                found.problems.append(
                    f"Lead {absent[0]} is not in {listing(files, 3)} (leads {', '.join(present)}): change "
                    f"dataset.leads{naming}."
                )
        return wanted
    if len(groups) < 2:
        return None
    if len({frozenset(lead.casefold() for lead in present) for present in groups}) == 1:
        return min(groups)
    each = "; ".join(
        f"{', '.join(present)} in {listing(files, 2)}" for present, files in list(groups.items())[:5]
    )
    if all(len(present) == 1 for present in groups):
        found.notes.append(f"Warning: the single lead is not named alike in all files: {each}.")
    else:
        found.problems.append(
            f"The files differ in their leads ({each}): choose some that all have, as in "
            f"dataset.leads=[II]{naming}."
        )
    return None


def _ids(found: Labelling) -> dict[str, Path]:
    """Name each record by its stem, so that folds and noise do not depend on format or subfolder."""
    options = {
        file: (record_stem(file), found.name(file.with_name(record_stem(file))), found.name(file))
        for file in found.labels
    }
    uses = Counter(name for names in options.values() for name in set(names))
    chosen = {
        file: next((name for name in names if uses[name] == 1), names[-1]) for file, names in options.items()
    }
    composed = {unicodedata.normalize("NFC", name): file for file, name in chosen.items()}
    return composed if len(composed) == len(chosen) else {name: file for file, name in chosen.items()}
