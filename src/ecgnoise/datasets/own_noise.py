"""A user's own noise recordings, labelled in the same ways as a folder of ECGs."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat

from ecgnoise.datasets.folder import labelled_files
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.hashing import digest, file_digest
from ecgnoise.io.reading import read_quietly, record_files
from ecgnoise.io.record import Record
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.sources import NoiseSource

_EVERY_KIND = "*"


@dataclass(frozen=True)
class NoiseFolder(NoiseSource):
    path: str
    file_fs: PositiveFloat | None = None

    def recordings(self, kind: str) -> list[Record]:
        return [self._read(file) for file in self._files(kind)]

    def fingerprint(self, kind: str) -> str:
        return digest([file_digest(part) for file in self._files(kind) for part in record_files(file)])

    def _files(self, kind: str) -> list[Path]:
        kinds = labelled_files(self.path)
        if kind == _EVERY_KIND:
            return sorted(file for files in kinds.values() for file in files)
        if kind not in kinds:
            raise unknown(f"noise in {self.path} of the kind", kind, kinds)
        return sorted(kinds[kind])

    def _read(self, file: Path) -> Record:
        record = read_quietly(file, self.file_fs)
        signal = record.signal[:2]
        if not np.isfinite(signal).all() or not np.ptp(signal, axis=-1).any():
            raise EcgNoiseError(f"The noise recording {file} is flat or has gaps; cut it to a whole stretch.")
        # An ADC's offset would pass through √(X² + Y²) into the leads.
        return replace(record, signal=signal - signal.mean(axis=-1, keepdims=True))


def folder_noise(path: str, kind: str | None = None, file_fs: PositiveFloat | None = None) -> RecordedNoise:
    return RecordedNoise(NoiseFolder(path, file_fs), [kind or _EVERY_KIND])
