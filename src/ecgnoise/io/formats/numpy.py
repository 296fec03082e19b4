"""NumPy's `.npy` and `.npz`. Pickled objects are refused: loading them would run code."""

import math
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, Parts
from ecgnoise.io.formats import first_bytes
from ecgnoise.io.formats.variables import from_variables
from ecgnoise.io.limits import check_shape, truncated
from ecgnoise.io.roles import SAMPLES_TO_JUDGE

_HEAD, _MOST_STREAMED_LEADS = 10_000, 256


def read_numpy(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    try:
        arrays = _archive(path) if first_bytes(path).startswith(b"PK") else _single(path)
    except (EcgNoiseError, MemoryError):
        raise
    except Exception as error:
        raise EcgNoiseError(f"{path} is not a sound NumPy file ({error}): save it again.") from error
    variables: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        fields = array.dtype.names
        variables |= {field: array[field] for field in fields} if fields else {name: array}
    return from_variables(path, variables, wanted)


def numpy_parts(path: Path, wanted: Sequence[str], partial: bool) -> Parts | None:
    """Return a long `.npy` of nothing but leads; None if it must be read whole, as with a clock."""
    try:
        array = np.atleast_2d(np.squeeze(_single(path)["data"]))
    except Exception:  # Reading it whole gives the reason.
        return None
    if array.dtype.kind not in "fiu" or array.ndim > 2 or max(array.shape) <= _HEAD:
        return None
    upright = array.shape[0] < array.shape[1]

    def rows(start: int, stop: int) -> np.ndarray:
        # Mapped anew each time, or the pages that were read would stay in memory.
        mapped = np.atleast_2d(np.squeeze(_single(path)["data"]))
        return np.array((mapped if upright else mapped.T)[:, start:stop], np.float64)

    if min(array.shape) > _MOST_STREAMED_LEADS:
        return None
    length = min(max(array.shape), max(_HEAD, SAMPLES_TO_JUDGE))  # Roles are judged as in a whole read.
    head = from_variables(path, {"data": rows(0, length)})
    if head.signal.shape != (min(array.shape), length):
        return None
    return Parts(
        min(array.shape), max(array.shape), lambda start, stop: replace(head, signal=rows(start, stop))
    )


def _single(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        _check_header(path, file, path.stat().st_size)
    return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}


def _archive(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                _check_header(path, file, member.file_size)
                file.seek(0)
                arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(file)
    return arrays


def _check_header(path: Path, file: IO[bytes], size: int) -> None:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise EcgNoiseError(
            f"{path} holds Python objects, which cannot be loaded without running code: save a plain array "
            "of numbers."
        )
    values = math.prod(shape)
    check_shape(path, 1, values)
    if size - file.tell() < values * dtype.itemsize:
        raise truncated(path, (size - file.tell()) // dtype.itemsize, values, "values")
