"""MATLAB files: v4 to v7 through SciPy, v7.3 through HDF5."""

import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents
from ecgnoise.io.formats.hdf5 import opened
from ecgnoise.io.formats.variables import from_variables
from ecgnoise.io.limits import MAX_VALUES, check_inflated, check_shape, truncated

_HEADER_BYTES = 128
# The types of a version 5 file's elements.
_MATRIX, _COMPRESSED, _PLAIN_TYPES = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_DEFLATE_RATIO = 1032
_MOST_EMPTY_CELLS = 100_000


def read_matlab(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    with path.open("rb") as file:
        start = file.read(520)
    try:
        if b"\x89HDF" in (start[:4], start[512:516]):
            variables = _hdf5_variables(path)
        else:
            variables = _classic_variables(path, start)
    except (EcgNoiseError, MemoryError):
        raise
    except Exception as error:
        fault = " ".join(str(error).split())[:200]
        raise EcgNoiseError(f"{path} is not a sound MATLAB file ({fault}): save or copy it again.") from error
    return from_variables(path, variables, wanted)


def _classic_variables(path: Path, start: bytes) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    if start[126:_HEADER_BYTES] in (b"IM", b"MI"):
        _check_complete(path, "<" if start[126:_HEADER_BYTES] == b"IM" else ">")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # SciPy only warns of a variable that it cannot read.
        for _, shape, _ in whosmat(file):
            check_shape(path, 1, math.prod(shape))
        file.seek(0)
        loaded = loadmat(file, simplify_cells=True)
    return dict(pair for name in loaded if name[:2] != "__" for pair in _flatten(name, loaded[name]))


def _check_complete(path: Path, byte_order: str) -> None:
    size, end = path.stat().st_size, _HEADER_BYTES
    with path.open("rb") as file:
        while end + 8 <= size:
            file.seek(end)
            kind, length = struct.unpack(f"{byte_order}II", file.read(8))
            if not kind:
                return
            end += 8 + length
            if kind == _MATRIX and end <= size:
                _check_matrix(file, byte_order, end)
            elif kind == _COMPRESSED and end <= size and length * _DEFLATE_RATIO > 8 * MAX_VALUES:
                check_inflated(path, file.read(length), limit=8 * MAX_VALUES)
    if end > size:
        raise truncated(path, size, end, "bytes")


def _check_matrix(file: IO[bytes], byte_order: str, end: int) -> None:
    """Refuse what SciPy does not survive: an element of an unknown type, or cells that are not there."""
    kinds: list[int] = []
    flags = 0
    while (start := file.tell()) + 8 <= end:
        kind, length = struct.unpack(f"{byte_order}II", file.read(8))
        # A small element has its length beside its type, and its content in place of the length.
        kind, length = (kind & 0xFFFF, 0) if kind >> 16 else (kind, length)
        if kind not in (_MATRIX, *_PLAIN_TYPES) or start + 8 + length > end or (not kinds and length != 8):
            raise ValueError("an element has an unknown type or a wrong length")
        if not kinds:
            (flags,) = struct.unpack(f"{byte_order}I", file.read(4))
        elif len(kinds) == 1 and flags & 0xFF <= 4:  # The shape of a cell array, a struct or text.
            shape = np.frombuffer(file.read(min(length, 256) // 4 * 4), f"{byte_order}u4")
            if math.prod(shape.tolist()) > max(end - start, _MOST_EMPTY_CELLS):
                raise ValueError("an array announces more cells than it holds")
        elif kind == _MATRIX:
            _check_matrix(file, byte_order, start + 8 + length)
        kinds.append(kind)
        file.seek(start + 8 + length + -length % 8)
    # Text, sparse matrices and numbers: flags, shape, name, values, and imaginary ones if flagged.
    if 4 <= (array_class := flags & 0xFF) <= 15:
        needed = (6 if array_class == 5 else 4) + bool(flags & 0x800)
        if _MATRIX in kinds or len(kinds) < needed:
            raise ValueError("an array lacks its values")


def _flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flatten(f"{name}.{field}", inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = value if isinstance(value, list) else list(value.ravel())
        if all(isinstance(cell, str) for cell in cells):
            yield name, np.array(cells, str)
        else:
            for index, cell in enumerate(cells, 1):
                yield from _flatten(f"{name}{{{index}}}", cell)
    else:
        yield name, np.asarray(value)


def _hdf5_variables(path: Path) -> dict[str, np.ndarray]:
    import h5py

    variables: dict[str, np.ndarray] = {}

    def value_of(dataset: Any) -> np.ndarray:
        values = np.asarray(dataset[()]).T  # MATLAB stores columns first.
        if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
        return values

    def visit(name: str, item: Any) -> None:
        if name.startswith("#") or item.attrs.get("MATLAB_empty"):
            return
        name, values = name.replace("/", "."), value_of(item)
        if h5py.check_ref_dtype(item.dtype):
            cells = [value_of(file[ref]) for ref in values.ravel() if isinstance(file[ref], h5py.Dataset)]
            variables.update(_flatten(name, [str(c[0]) if c.dtype.kind == "U" else c for c in cells]))
        elif h5py.check_string_dtype(item.dtype):
            variables[name] = np.array(item.asstr()[()], str)
        else:
            variables[name] = values

    with opened(path, "MATLAB") as (file, datasets):
        for name, dataset in datasets.items():
            visit(name, dataset)
    return variables
