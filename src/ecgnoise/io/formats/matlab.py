"""MATLAB files: v4 to v7 through SciPy, v7.3 through HDF5."""

import io
import math
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, without_lost_end
from ecgnoise.io.formats import need
from ecgnoise.io.formats.cut_matlab import (
    COMPRESSED,
    HEADER_BYTES,
    MATRIX,
    mend_version_4,
    mend_version_5,
    version_4_end,
)
from ecgnoise.io.formats.hdf5 import opened
from ecgnoise.io.formats.settings import flatten
from ecgnoise.io.formats.variables import from_variables
from ecgnoise.io.limits import MAX_VALUES, check_inflated, check_shape, cut_short

# The types of a version 5 file's elements that hold numbers or text.
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_DEFLATE_RATIO = 1032
_MOST_EMPTY_CELLS = 100_000

_Found = tuple[dict[str, np.ndarray], tuple[str, ...]]
"""The variables, and a note if the file was cut short."""


def read_matlab(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    with path.open("rb") as file:
        start = file.read(520)
    try:
        if b"\x89HDF" in (start[:4], start[512:516]):
            variables, cut = _hdf5_variables(path, partial)
        else:
            variables, cut = _classic_variables(path, start, partial)
    except (EcgNoiseError, MemoryError):
        raise
    except Exception as error:
        fault = " ".join(str(error).split())[:200]
        raise EcgNoiseError(f"{path} is not a sound MATLAB file ({fault}): save or copy it again.") from error
    contents = from_variables(path, variables, wanted, partial)
    return without_lost_end(contents.noting(*cut)) if cut else contents


def _classic_variables(path: Path, start: bytes, partial: bool) -> _Found:
    scipy_io = need("scipy.io", path, "a MATLAB file")
    order = {b"IM": "<", b"MI": ">"}.get(start[126:HEADER_BYTES], "") if 0 not in start[:4] else ""
    last, end = _check_elements(path, order) if order else version_4_end(path)
    mended = None
    if cut := cut_short(path, path.stat().st_size, end, "bytes", partial):
        mended = io.BytesIO(mend_version_5(path, last, order) if order else mend_version_4(path, last))
        if order and len(mended.getbuffer()) > last:
            mended.seek(last + 8)
            _check_matrix(mended, order, len(mended.getbuffer()))
    with mended or path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # SciPy only warns of a variable that it cannot read.
        file.seek(0)
        for _, shape, _ in scipy_io.whosmat(file):
            check_shape(path, 1, math.prod(shape))
        file.seek(0)
        loaded = scipy_io.loadmat(file, simplify_cells=True)
    return dict(pair for name in loaded if name[:2] != "__" for pair in flatten(name, loaded[name])), cut


def _check_elements(path: Path, byte_order: str) -> tuple[int, int]:
    """Return where the last variable of a version 5 file begins, and where it should end."""
    size, last, end = path.stat().st_size, HEADER_BYTES, HEADER_BYTES
    with path.open("rb") as file:
        while end + 8 <= size:
            file.seek(end)
            kind, length = struct.unpack(f"{byte_order}II", file.read(8))
            if not kind:
                return last, end
            last, end = end, end + 8 + length
            if kind == MATRIX and end <= size:
                _check_matrix(file, byte_order, end)
            elif kind == COMPRESSED and end <= size and length * _DEFLATE_RATIO > 8 * MAX_VALUES:
                check_inflated(path, file.read(length), limit=8 * MAX_VALUES)
        file.seek(end)
        return (end, end + 8) if any(file.read(8)) else (last, end)


def _check_matrix(file: IO[bytes], byte_order: str, end: int) -> None:
    """Refuse what SciPy does not survive: an element of an unknown type, or cells that are not there."""
    kinds: list[int] = []
    flags = 0
    while (start := file.tell()) + 8 <= end:
        kind, length = struct.unpack(f"{byte_order}II", file.read(8))
        # A small element has its length beside its type, and its content in place of the length.
        kind, length = (kind & 0xFFFF, 0) if kind >> 16 else (kind, length)
        if kind not in (MATRIX, *_PLAIN_TYPES) or start + 8 + length > end or (not kinds and length != 8):
            raise ValueError("an element has an unknown type or a wrong length")
        if not kinds:
            (flags,) = struct.unpack(f"{byte_order}I", file.read(4))
        elif len(kinds) == 1 and flags & 0xFF <= 4:  # The shape of a cell array, a struct or text.
            shape = np.frombuffer(file.read(min(length, 256) // 4 * 4), f"{byte_order}u4")
            if math.prod(shape.tolist()) > max(end - start, _MOST_EMPTY_CELLS):
                raise ValueError("an array announces more cells than it holds")
        elif kind == MATRIX:
            _check_matrix(file, byte_order, start + 8 + length)
        kinds.append(kind)
        file.seek(start + 8 + length + -length % 8)
    # Text, sparse matrices and numbers: flags, shape, name, values, and imaginary ones if flagged.
    if 4 <= (array_class := flags & 0xFF) <= 15:
        needed = (6 if array_class == 5 else 4) + bool(flags & 0x800)
        if MATRIX in kinds or len(kinds) < needed:
            raise ValueError("an array lacks its values")


def _hdf5_variables(path: Path, partial: bool) -> _Found:
    h5py = need("h5py", path, "a MATLAB v7.3 file")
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
            variables.update(flatten(name, [str(c[0]) if c.dtype.kind == "U" else c for c in cells]))
        elif h5py.check_string_dtype(item.dtype):
            variables[name] = np.array(item.asstr()[()], str)
        else:
            variables[name] = values

    with opened(path, "MATLAB", partial) as (file, datasets, cut):
        for name, dataset in datasets.items():
            visit(name, dataset)
    return variables, cut
