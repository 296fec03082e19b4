"""Where recorded noise comes from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from ecgnoise.hashing import digest, file_digest
from ecgnoise.io.nstdb import noise_files, read_noise
from ecgnoise.io.record import Record


class NoiseSource(ABC):
    """Recordings by kind. Subclasses are frozen dataclasses, since equal sources share their arrays."""

    simulated = False

    @abstractmethod
    def recordings(self, kind: str) -> list[Record]: ...

    @abstractmethod
    def fingerprint(self, kind: str) -> str:
        """Return a digest that changes when a kind's recordings do."""


@dataclass(frozen=True)
class Nstdb(NoiseSource):
    """The MIT-BIH Noise Stress Test Database: `bw`, `em` and `ma`, 30 minutes each."""

    root: str

    def recordings(self, kind: str) -> list[Record]:
        return [read_noise(Path(self.root), kind)]

    def fingerprint(self, kind: str) -> str:
        return digest([file_digest(path) for path in noise_files(Path(self.root), kind)])
