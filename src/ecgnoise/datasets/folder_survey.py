"""A first look at each file of a user's folder, remembered until the file changes."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import write_bytes
from ecgnoise.hashing import array_digest, digest
from ecgnoise.io.leads import are_unnamed, canonical_lead, select_leads
from ecgnoise.io.reading import read_quietly, record_files
from ecgnoise.io.record import Record
from ecgnoise.terminal import progress
from ecgnoise.versions import CODE

SKETCH_POINTS = 64
_SKETCH_SECONDS = 4.0


@dataclass(frozen=True)
class Reader:
    """How the files of one folder are opened. Rate, unit and lead names apply to files that state none."""

    fs: float | None
    unit: str | None
    file_leads: tuple[str, ...] | None

    def read(self, file: Path, leads: Sequence[str] | None = None) -> Record:
        record = read_quietly(file, self.fs, self.unit)
        if self.file_leads and are_unnamed(record.leads) and len(record.leads) == len(self.file_leads):
            record = replace(record, leads=self.file_leads)
        return with_leads(record, leads)


def with_leads(record: Record, leads: Sequence[str] | None) -> Record:
    if leads and stands_in(record.leads, leads):
        return replace(record, leads=(canonical_lead(leads[0]),))
    return select_leads(record, leads)


def stands_in(present: Sequence[str], wanted: Sequence[str]) -> bool:
    """Say whether a file's only lead, which has no name, serves as the one lead wanted."""
    return len(present) == len(wanted) == 1 and are_unnamed(present)


@dataclass(frozen=True)
class Survey:
    fs: float
    seconds: float
    leads: Sequence[str]
    notes: Sequence[str]
    missing_share: float
    digest: str
    sketch: Sequence[float]
    """The shape of the first seconds as a unit vector, whatever the rate, gain and offset; zero if flat."""


def survey_files(
    files: Sequence[Path],
    reader: Reader,
    store: Path | None,
    on_read: Callable[[Record, Survey], None] = lambda record, survey: None,
) -> dict[Path, Survey | EcgNoiseError]:
    """Return each file's survey, or why it cannot be read. `store` is a JSON file that is safe to delete."""
    known, kept = _recall(store), {}
    surveys: dict[Path, Survey | EcgNoiseError] = {}
    with progress("Checking files", len(files)) as advance:
        for file in files:
            try:
                key = _key(file, reader)
                if not (survey := known.get(key)):
                    record = reader.read(file)
                    on_read(record, survey := _survey(record))
                surveys[file] = kept[key] = survey
            except EcgNoiseError as error:
                surveys[file] = error
            advance(1)
    if store and kept != known:
        with suppress(OSError):  # A cache that cannot be written only costs time.
            write_bytes(store, json.dumps({key: asdict(each) for key, each in kept.items()}).encode())
    return surveys


def survey_store(cache: str | Path, folder: Path, purpose: str = "") -> Path:
    return Path(cache, "folders", f"{digest(str(folder))}{purpose}.json")


def _recall(store: Path | None) -> dict[str, Survey]:
    try:
        return {key: Survey(**each) for key, each in json.loads(store.read_bytes()).items()} if store else {}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _key(file: Path, reader: Reader) -> str:
    parts = [part.stat() for part in record_files(file) if part.exists()]
    states = [(part.st_size, part.st_mtime_ns, part.st_ctime_ns) for part in parts]
    return digest(CODE["reading"], str(file), asdict(reader), states)


def _survey(record: Record) -> Survey:
    missing = float(np.isnan(record.signal).mean())
    return Survey(
        record.fs,
        record.seconds,
        record.leads,
        record.notes,
        missing,
        array_digest(record.signal),
        _sketch(record),
    )


def _sketch(record: Record) -> list[float]:
    start = np.nan_to_num(record.signal[:, : round(_SKETCH_SECONDS * record.fs)].astype(float)).sum(axis=0)
    area = np.concatenate([[0], np.cumsum(start - start.mean())])
    means = np.diff(np.interp(np.linspace(0, len(start), SKETCH_POINTS + 1), np.arange(len(area)), area))
    return (
        (means / np.linalg.norm(means)).round(5).tolist()
        if np.ptp(start) and means.any()
        else [0.0] * SKETCH_POINTS
    )
