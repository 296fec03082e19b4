"""Stretches of a user's files. A long file is parsed once, and then mapped from the cache."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ecgnoise.datasets.folder_survey import Reader, Survey, with_leads
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path
from ecgnoise.hashing import array_digest
from ecgnoise.io.record import Record, Signal

# Up to here, parsing the whole file costs little more than opening it.
_SHORT_S = 20.0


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
