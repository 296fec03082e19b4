"""NumPy's `.npy` and `.npz`. Pickled objects are refused: loading them would run code."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, Parts, without_lost_end
from ecgnoise.io.cut_arrays import frame_size, padded
from ecgnoise.io.formats import first_bytes
from ecgnoise.io.formats.companions import find_companions
from ecgnoise.io.formats.variables import from_variables
from ecgnoise.io.limits import broken_off, check_inflated, check_shape, cut_short
from ecgnoise.io.roles import SAMPLES_TO_JUDGE

_HEAD, _MOST_STREAMED_LEADS = 10_000, 256


def read_numpy(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    notes: tuple[str, ...] = ()
    try:
        if not first_bytes(path).startswith(b"PK"):
            arrays, notes = _single(path, partial)
        elif zipfile.is_zipfile(path):
            arrays = _archive(path)
        else:
            notes, arrays = broken_off(path, "archive", partial), dict(_cut_archive(path))
    except (EcgNoiseError, MemoryError):
        raise
    except Exception as error:
        raise EcgNoiseError(f"{path} is not a sound NumPy file ({error}): save it again.") from error
    variables: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        fields = array.dtype.names
        variables |= {field: array[field] for field in fields} if fields else {name: array}
    for name in [name for name, array in variables.items() if array.dtype.kind == "S"]:
        variables[name] = np.strings.decode(variables[name], errors="replace")
    contents = from_variables(path, variables, wanted, partial)
    return without_lost_end(contents.noting(*notes)) if notes else contents


def numpy_parts(path: Path, wanted: Sequence[str], partial: bool) -> Parts | None:
    """Return a long `.npy` of nothing but leads; None if it must be read whole, as with a clock."""
    try:
        array = np.atleast_2d(np.squeeze(_single(path)[0]["data"]))
    except Exception:  # Reading it whole gives the reason.
        return None
    if array.dtype.kind not in "fiu" or array.ndim > 2 or max(array.shape) <= _HEAD or find_companions(path):
        return None
    upright = array.shape[0] < array.shape[1]

    def rows(start: int, stop: int) -> np.ndarray:
        # Mapped anew each time, or the pages that were read would stay in memory.
        mapped = np.atleast_2d(np.squeeze(_single(path)[0]["data"]))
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


def _single(path: Path, partial: bool = False) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    with path.open("rb") as file:
        if notes := _check_header(path, file, path.stat().st_size, partial):
            file.seek(0)
            return {"data": _what_is_left(path, file)}, notes
    return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}, ()


def _what_is_left(path: Path, file: IO[bytes]) -> np.ndarray:
    """Return an array that ends early: a list as far as it goes, and a table with NaN for what is lost."""
    shape, fortran, dtype = _header(path, file)
    content = file.read(math.prod(shape) * dtype.itemsize)
    values = np.frombuffer(content, dtype, len(content) // dtype.itemsize)
    if len(values) < math.prod(shape):
        if dtype.kind not in "fiu":
            return values
        values = padded(path, values, math.prod(shape), frame_size(shape if fortran else shape[::-1]))
    return values.reshape(shape, order="F" if fortran else "C")


def _cut_archive(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays of an archive that has lost its list of contents. Each has a header of its own."""
    content = path.read_bytes()
    while content.startswith(b"PK\x03\x04") and len(content) > 30:
        method, name_bytes, extra_bytes = struct.unpack_from("<8xH16xHH", content)
        name, member = content[30 : 30 + name_bytes].decode(), content[30 + name_bytes + extra_bytes :]
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        if method:
            check_inflated(path, member, -zlib.MAX_WBITS)
        file = io.BytesIO(inflater.decompress(member) if method else member)
        try:
            yield name.removesuffix(".npy"), _what_is_left(path, file)
        except EcgNoiseError:
            raise
        except (ValueError, EOFError):  # It ends within the array's header.
            return
        content = inflater.unused_data if method else file.read()


def _archive(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                _check_header(path, file, member.file_size)
                file.seek(0)
                arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(file)
    return arrays


def _header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    header = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if header[2].hasobject:
        raise EcgNoiseError(
            f"{path} holds Python objects, which cannot be loaded without running code: save a plain array "
            "of numbers."
        )
    check_shape(path, 1, math.prod(header[0]))
    return header


def _check_header(path: Path, file: IO[bytes], size: int, partial: bool = False) -> tuple[str, ...]:
    shape, _, dtype = _header(path, file)
    return cut_short(
        path, (size - file.tell()) // max(1, dtype.itemsize), math.prod(shape), "values", partial
    )
