"""How every kind of model is stored and opened, and what each says of itself.

A model is one file, ONNX or safetensors, whose metadata holds a header in JSON with the number of its format.
Opening one runs no code. The shipped ones lie in `weights/`.
"""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from safetensors import safe_open
from safetensors.numpy import save

from ecgnoise import __version__
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import kept_until_changed, write_bytes
from ecgnoise.inference.provenance import TrainingData
from ecgnoise.inference.runtime import Session

WEIGHTS = Path(__file__).with_name("weights")

M = TypeVar("M")


@dataclass(frozen=True)
class Card:
    """What any model says of itself, as its `about`."""

    kind: str
    fs: float
    """The rate at which it works. It brings other rates to this one."""
    leads: tuple[str, ...] | None
    """None if it takes any leads, each alone."""
    min_seconds: float
    outputs: tuple[str, ...]
    trained_on: TrainingData


@dataclass(frozen=True, eq=False)
class Kind(Generic[M]):
    name: str
    key: str
    """Of the header, in a file's metadata."""
    format: int
    """The newest."""
    shipped: Path
    """Its ending says whether files of this kind hold a graph or tensors."""
    maker: str
    """The command that writes such files."""
    build: Callable[[dict[str, Any], Any], M]
    """Makes the model of its header and its `Session` or tensors, and raises anything if they do not fit."""

    def open(self, path: str | os.PathLike[str] | None = None) -> M:
        """Return the model in a file, or a shipped one."""
        if not (file := self.file(path)).is_file():
            raise EcgNoiseError(f"There is no {self.name} {file}; {self._cure}.")
        return self._remembered(file)

    def file(self, path: str | os.PathLike[str] | None) -> Path:
        """None is the newest shipped model, and a name such as 'denoiser-1' is that one."""
        if path is None or (os.fspath(path) == self.name and not Path(path).is_file()):
            return self.shipped
        is_named = re.fullmatch(rf"{self.name}-\d+", os.fspath(path)) and not Path(path).is_file()
        numbered = WEIGHTS / f"{os.fspath(path)}{self.shipped.suffix}"
        return numbered if is_named and numbered.is_file() else Path(path).expanduser()

    def is_kind_of(self, file: Path) -> bool:
        """Tell its files from those of another kind with the same ending."""
        return (
            file.suffix.lower() == self.shipped.suffix
            and file.is_file()
            and self.key.encode() in file.read_bytes()
        )

    def metadata(self, seen: TrainingData, settings: Mapping[str, int]) -> dict[str, dict[str, Any]]:
        """Return what the graph of a newly trained model says of itself."""
        made = {"format": self.format, "ecgnoise": __version__, "trained": dict(settings)}
        return {self.key: {**made, "trained_on": seen.ids, "fingerprints": sorted(seen.marks)}}

    def save_tensors(self, path: Path, header: Mapping[str, Any], tensors: dict[str, np.ndarray]) -> None:
        write_bytes(path, save(tensors, {self.key: json.dumps(header, separators=(",", ":"))}))

    @property
    def _cure(self) -> str:
        return f"name a file that `ecgnoise {self.maker}` wrote"

    @cached_property
    def _remembered(self) -> Callable[[Path], M]:
        return kept_until_changed(self._read)

    def _read(self, file: Path) -> M:
        try:
            header, contents = (_graph if self.shipped.suffix == ".onnx" else _tensors)(file, self.key)
            if header["format"] <= self.format:
                return self.build(header, contents)
        except (EcgNoiseError, PermissionError, ImportError):
            raise
        except Exception as error:  # ONNX Runtime's errors share no class.
            raise EcgNoiseError(f"{file} is not a {self.name}, or is damaged; {self._cure}.") from error
        raise EcgNoiseError(
            f"The {self.name} {file} is in a format newer than {self.format}; upgrade ecgnoise."
        )


def _graph(file: Path, key: str) -> tuple[Any, Session]:
    session = Session(file.read_bytes())
    return session.metadata(key), session


def _tensors(file: Path, key: str) -> tuple[Any, dict[str, np.ndarray]]:
    with safe_open(file, "numpy") as stored:
        names = stored.keys()
        return json.loads(stored.metadata()[key]), {name: stored.get_tensor(name) for name in names}
