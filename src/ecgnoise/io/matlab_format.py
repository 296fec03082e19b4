"""MATLAB files: v4 to v7 through SciPy, v7.3 through HDF5."""

import math
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents
from ecgnoise.io.limits import check_shape, truncated
from ecgnoise.io.variables import from_variables

_HEADER_BYTES = 128


def read_matlab(path: Path) -> Contents:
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
    return from_variables(path, variables)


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
    if end > size:
        raise truncated(path, size, end, "bytes")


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
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} is stored in another file")
        check_shape(path, 1, dataset.size or 0)
        values = np.asarray(dataset[()]).T  # MATLAB stores columns first.
        if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
        return values

    def visit(name: str, item: Any) -> None:
        if name.startswith("#") or not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_empty"):
            return
        name, values = name.replace("/", "."), value_of(item)
        if h5py.check_ref_dtype(item.dtype):
            cells = [value_of(file[ref]) for ref in values.ravel() if isinstance(file[ref], h5py.Dataset)]
            variables.update(_flatten(name, [str(c[0]) if c.dtype.kind == "U" else c for c in cells]))
        elif h5py.check_string_dtype(item.dtype):
            variables[name] = np.array(item.asstr()[()], str)
        else:
            variables[name] = values

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
    return variables
