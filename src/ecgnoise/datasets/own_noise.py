"""A user's own noise recordings, labelled in the same ways as a folder of ECGs.

They stand apart from `folder/`, which must load without SciPy so that reading a folder starts quickly.
"""

from dataclasses import dataclass
from pathlib import Path

from pydantic import PositiveFloat

from ecgnoise.datasets.folder import labelled_files
from ecgnoise.errors import unknown
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.sources import EVERY_KIND, Recordings


@dataclass(frozen=True)
class NoiseFolder(Recordings):
    """Each subfolder, or each label of the folder's table, is a kind."""

    def files(self, kind: str) -> list[Path]:
        kinds = labelled_files(self.path)
        if kind == EVERY_KIND:
            return sorted(file for files in kinds.values() for file in files)
        if kind not in kinds:
            raise unknown(f"noise in {self.path} of the kind", kind, kinds)
        return sorted(kinds[kind])


def folder_noise(path: str, kind: str | None = None, file_fs: PositiveFloat | None = None) -> RecordedNoise:
    """Return one kind of the recordings in `path`, or all of them, as a noise."""
    return RecordedNoise(NoiseFolder(path, file_fs), [kind or EVERY_KIND])
