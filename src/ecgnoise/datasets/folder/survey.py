"""A first look at each file of a user's folder, remembered until the file changes, and stretches of it.

A long file is parsed once, and then mapped from the cache.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path, write_bytes
from ecgnoise.hashing import array_digest, digest
from ecgnoise.io.channels import are_unnamed, canonical_lead, select_leads
from ecgnoise.io.formats.wfdb import wfdb_files
from ecgnoise.io.read import read_quietly, record_files
from ecgnoise.io.record import Record, Signal
from ecgnoise.terminal import progress
from ecgnoise.versions import CODE, READ_REVISION

SKETCH_POINTS = 64
_SKETCH_SECONDS = 4.0
# Up to here, parsing the whole file costs little more than opening it.
_SHORT_S = 20.0


@dataclass(frozen=True)
class Reader:
    """How the files of one folder are opened. Rate, unit and lead names apply to files that state none."""

    fs: float | None
    unit: str | None
    file_leads: tuple[str, ...] | None
    wanted: tuple[str, ...] | None = None
    """The leads that the user chose, which are read even if they look like something else."""
    partial: bool = False
    """Read what there is of a file that was cut short."""

    def read(self, file: Path, leads: Sequence[str] | None = None) -> Record:
        record = read_quietly(file, self.fs, self.unit, self.wanted, partial=self.partial)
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


def survey_store(cache: str | Path, folder: Path, purpose: str = "", revision: int = READ_REVISION) -> Path:
    """Each revision of the readers has its own store, so that none is served another's reading."""
    return Path(cache, "folders", f"{digest(str(folder))}{purpose}{f'-{revision}' * (revision > 1)}.json")


def earlier_surveys(
    files: Sequence[Path], reader: Reader, stores: Sequence[Path]
) -> dict[Path, list[Survey]]:
    """Return what other revisions of the readers found in those files that have not changed since."""
    recalled = [known for store in stores if (known := _recall(store))]
    keys = {file: {_key(file, reader), _key(file, reader, companions=False)} for file in files if recalled}
    return {
        file: [known[key] for known in recalled for key in own & known.keys()] for file, own in keys.items()
    }


def _recall(store: Path | None) -> dict[str, Survey]:
    try:
        return {key: Survey(**each) for key, each in json.loads(store.read_bytes()).items()} if store else {}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _key(file: Path, reader: Reader, *, companions: bool = True) -> str:
    """The releases' readers knew no `companions`, such as X.info beside X.mat."""
    files = record_files(file)
    if not companions:
        files = wfdb_files(files[0]) if files[0].suffix.lower() == ".hea" else files[:1]
    parts = [part.stat() for part in files if part.exists()]
    states = [(part.st_size, part.st_mtime_ns, part.st_ctime_ns) for part in parts]
    settings = {
        name: value for name, value in asdict(reader).items() if name not in ("wanted", "partial") or value
    }
    return digest(CODE["reading"], str(file), settings, states)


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


@dataclass(frozen=True)
class Decoded:
    """One surveyed file. Its copy under `cache` is named for its samples, and is safe to delete."""

    file: Path
    reader: Reader
    cache: Path
    fs: float
    samples: int
    leads: tuple[str, ...]
    digest: str

    @classmethod
    def of(cls, file: Path, reader: Reader, cache: Path, survey: Survey) -> "Decoded":
        samples = round(survey.seconds * survey.fs)
        return cls(file, reader, cache, survey.fs, samples, tuple(survey.leads), survey.digest)

    @property
    def seconds(self) -> float:
        return self.samples / self.fs

    def cut(self, start_s: float, end_s: float, leads: Sequence[str] | None = None) -> Record:
        """Return the samples from `start_s` to `end_s`; equally long stretches have equally many."""
        first = round(start_s * self.fs)
        stretch = self._signal()[:, first : first + round((end_s - start_s) * self.fs)]
        return with_leads(Record(np.array(stretch), self.fs, self.leads), leads)

    def prepare(self) -> None:
        """Do now the slow part of the first `cut`."""
        if self.seconds > _SHORT_S:
            self._signal()

    def _signal(self) -> Signal:
        if self.seconds <= _SHORT_S:
            return _parsed_lately(self)
        try:
            mapped = np.load(_copy_path(self.cache, self.digest), mmap_mode="r")
            if mapped.shape == (len(self.leads), self.samples):
                return mapped
        except (OSError, ValueError, EOFError):
            pass  # Absent or damaged, and so made again.
        signal = _parsed(self)
        _save(self.cache, self.digest, signal)
        return signal


def keep_if_long(cache: Path, record: Record, survey: Survey) -> None:
    """Store a file that has just been surveyed, which spares parsing it a second time."""
    if record.seconds > _SHORT_S:
        _save(cache, survey.digest, record.signal)


def _copy_path(cache: Path, digest: str) -> Path:
    return cache / "signals" / f"{digest}.npy"


def _save(cache: Path, digest: str, signal: Signal) -> None:
    path = _copy_path(cache, digest)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.save(file, signal)


def _parsed(source: Decoded) -> Signal:
    signal = source.reader.read(source.file).signal
    if array_digest(signal) != source.digest:
        raise EcgNoiseError(f"{source.file} changed during the run; run the command again.")
    return signal


_parsed_lately = lru_cache(maxsize=32)(_parsed)
