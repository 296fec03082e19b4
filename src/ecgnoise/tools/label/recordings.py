"""The files of the folder that can be labelled, with their patients and leads."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ecgnoise.datasets.folder.checks import assumptions
from ecgnoise.datasets.folder.labels import Labelling, find_labels, find_table, listing
from ecgnoise.datasets.folder.survey import (
    Decoded,
    Reader,
    Survey,
    earlier_surveys,
    keep_if_long,
    stands_in,
    survey_files,
    survey_store,
)
from ecgnoise.datasets.folder.table import NoHeaderError, RowMeaning
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest
from ecgnoise.io.channels import canonical_lead
from ecgnoise.io.contents import UnknownRateError
from ecgnoise.io.read import Inventory, record_files, take_inventory
from ecgnoise.io.record import Record
from ecgnoise.terminal import counted, progress
from ecgnoise.tools.label.database import ProjectSettings
from ecgnoise.tools.label.export import is_export
from ecgnoise.versions import READ_REVISION

BY_SUBFOLDER = "subfolders"
_MOST_LINES = 10
# Two readings of a file whose lengths differ by less have their windows in the same places.
_SAME_TIMES_S = 0.05


@dataclass(frozen=True)
class Fingerprint:
    """What ties labels to a file."""

    name: str
    content: str
    former_contents: tuple[str, ...]
    """What `content` was for this very file, as earlier revisions of the readers understood it."""


@dataclass(frozen=True)
class Recording(Fingerprint):
    source: Decoded
    patient: str
    """'' if unknown: the file then counts as a patient of its own."""
    lead: str
    """The lead that is shown first."""
    stamp: object
    """The sizes and times of its files, from before they were read."""

    def has_changed(self) -> bool:
        """Say whether the file is gone, or holds other samples by now."""
        file = self.source.file
        if _stamp(file) == self.stamp:
            return False
        survey = survey_files([file], self.source.reader, None)[file]
        return not isinstance(survey, Survey) or _content(survey) != self.content


def find_recordings(
    folder: Path, settings: ProjectSettings, cache: Path, database: Path | None = None
) -> tuple[list[Recording], list[str]]:
    """Return the folder's recordings, and lines on what was assumed or left out."""
    inventory = take_inventory(folder)
    inventory = replace(inventory, skipped=[file for file in inventory.skipped if file != database])
    found = _patients(inventory, settings.patients)
    table = found.table and found.table.resolve()
    originals = inventory.originals(anywhere=True)
    files = [
        file
        for file in inventory.records
        if file not in originals and file.resolve() != table and not is_export(file)
    ]
    faults = {file: fault for file in files if (fault := _out_of_bounds(found, file))}
    reader = _reader(settings)
    stamps = {file: _stamp(file) for file in files if file not in faults}
    results, prints = _surveyed(folder, list(stamps), reader, cache, partial(keep_if_long, cache))
    if rateless := [found.name(file) for file, each in results.items() if isinstance(each, UnknownRateError)]:
        raise EcgNoiseError(f"No sampling rate is stated in {listing(rateless, 3)}: give it with --fs.")
    surveys = {file: each for file, each in results.items() if isinstance(each, Survey)}
    faults |= {file: str(each) for file, each in results.items() if file not in surveys}
    recordings = []
    with progress("Preparing files", len(surveys)) as advance:
        for file, survey in surveys.items():
            if lead := _first_lead(survey, settings.lead):
                source = Decoded.of(file, reader, cache, survey)
                source.prepare()
                known, patient = prints[file], found.patients.get(file, "")
                recordings.append(
                    Recording(
                        known.name, known.content, known.former_contents, source, patient, lead, stamps[file]
                    )
                )
            else:
                leads = ", ".join(survey.leads)
                faults[file] = f"{found.name(file)} has no lead {settings.lead}: choose --lead from {leads}."
            advance(1)
    reasons = [fault.replace(f"{folder}/", "") for fault in faults.values()]
    if not recordings:
        why = reasons[0] if reasons else "add some, in any format that `ecgnoise info` reads."
        raise EcgNoiseError(f"{folder} holds no ECG that can be labelled: {why}")
    notes = [_patient_note(recordings), *found.notes, *assumptions(found, surveys), *_copies(found, surveys)]
    notes += inventory.skipped_note([found.table] if found.table else [])
    if originals:
        notes.append(f"Left out for having another record's name: {inventory.names(sorted(originals))}.")
    notes += [f"Warning: left out: {reason}" for reason in reasons[:_MOST_LINES]]
    if len(reasons) > _MOST_LINES:
        notes.append(f"Warning: {counted(len(reasons) - _MOST_LINES, 'more file')} left out.")
    return recordings, notes


def find_fingerprints(folder: Path, settings: ProjectSettings, cache: Path) -> list[Fingerprint]:
    """Return what the folder holds now. Unlike `find_recordings`, no odd file or table stops this."""
    found = Labelling(folder)
    files = [
        file
        for file in take_inventory(folder).records
        if not (is_export(file) or _out_of_bounds(found, file))
    ]
    return list(_surveyed(folder, files, _reader(settings), cache)[1].values())


def _reader(settings: ProjectSettings) -> Reader:
    return Reader(settings.fs, settings.unit, None, partial=bool(settings.partial))


def _surveyed(
    folder: Path,
    files: Sequence[Path],
    reader: Reader,
    cache: Path,
    on_read: Callable[[Record, Survey], None] = lambda record, survey: None,
) -> tuple[dict[Path, Survey | EcgNoiseError], dict[Path, Fingerprint]]:
    results = survey_files(files, reader, survey_store(cache, folder, "-label"), on_read)
    surveys = {file: each for file, each in results.items() if isinstance(each, Survey)}
    stores = [survey_store(cache, folder, "-label", revision) for revision in range(1, READ_REVISION)]
    earlier = earlier_surveys(list(surveys), reader, stores)
    prints = {}
    for file, survey in surveys.items():
        former = (
            each for each in earlier.get(file, ()) if abs(each.seconds - survey.seconds) < _SAME_TIMES_S
        )
        name = file.relative_to(folder).as_posix()
        prints[file] = Fingerprint(name, _content(survey), tuple(map(_content, former)))
    return results, prints


def _content(survey: Survey) -> str:
    return digest(survey.digest, survey.fs)


def _stamp(file: Path) -> object:
    try:
        parts = [part.stat() for part in record_files(file) if part.exists()]
    except (EcgNoiseError, OSError):
        return None
    return [(part.st_size, part.st_mtime_ns, part.st_ctime_ns) for part in parts]


def _patients(inventory: Inventory, given: str | None) -> Labelling:
    """Take the patients from the table that is given, the subfolders, or the folder's own label table."""
    folder, records, found = inventory.folder, inventory.records, Labelling(inventory.folder)
    if given == BY_SUBFOLDER:
        found.patients = {file: found.name(file).split("/")[0] for file in records if file.parent != folder}
        return found
    if given and not Path(folder, given).is_file():
        raise EcgNoiseError(
            f"There is no table {given}: give --patients a table's path, or '{BY_SUBFOLDER}'."
        )
    if not given and (not (table := find_table(folder, None)) or is_export(table)):
        return found
    try:
        found = find_labels(folder, given, kinds=(RowMeaning.PATIENTS,))
    except NoHeaderError:
        if given:
            raise
    if found.problems:
        raise EcgNoiseError(" ".join(found.problems[:_MOST_LINES]))
    return found


def _out_of_bounds(found: Labelling, file: Path) -> str:
    """Return why a file may not be served, or ''."""
    name = found.name(file)
    if any(sign in "\r\n" or "\ud800" <= sign <= "\udfff" for sign in name):
        return f"{name!r} has a name that no table can hold: rename it."
    try:
        parts = record_files(file)
    except EcgNoiseError as error:
        return str(error)
    if not all(part.resolve().is_relative_to(found.folder) for part in parts):
        return f"{name} leads to a file outside the folder: copy that in."
    return ""


def _first_lead(survey: Survey, wanted: str | None) -> str | None:
    key = canonical_lead(wanted or "II").casefold()
    same = next((lead for lead in survey.leads if canonical_lead(lead).casefold() == key), None)
    return same or (survey.leads[0] if not wanted or stands_in(survey.leads, [wanted]) else None)


def _patient_note(recordings: list[Recording]) -> str:
    patients = {recording.patient for recording in recordings} - {""}
    if not patients:
        return (
            "Patients: not given, so each file counts as another person's; if that is wrong, give --patients."
        )
    anonymous = [recording.name for recording in recordings if not recording.patient]
    rest = f"; none is given for {listing(anonymous, 3)}, so each of these counts as another person's"
    return f"Patients: {len(patients):,}{rest if anonymous else ''}."


def _copies(found: Labelling, surveys: dict[Path, Survey]) -> list[str]:
    """Warn now of what would stop the training once the labelling is done."""
    names = defaultdict(list)
    for file, survey in surveys.items():
        if any(survey.sketch):
            names[survey.digest].append(found.name(file))
    same = [" = ".join(each) for each in names.values() if len(each) > 1]
    return [f"Warning: the same signal has two names: {listing(same, 3)}; keep one of each."] if same else []
