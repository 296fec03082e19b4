"""What is left of an HDF5 file that was cut short, as a whole file in memory whose lost values are NaN."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.io.cut_arrays import frame_size, padded
from ecgnoise.io.limits import MAX_VALUES, check_shape, check_unpacked

_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, ValueError)


def stated_size(path: Path) -> int:
    """Return the size that the file's first block announces, or 0."""
    with path.open("rb") as file:
        head = file.read(1024)
    block = head[start:] if (start := head.find(b"\x89HDF\r\n")) in (0, 512) else b""
    if len(block) < 56 or block[8] > 3:
        return 0
    width, first = (block[9], 12) if block[8] >= 2 else (block[13], 24 + 4 * block[8])
    return int.from_bytes(block[first + 2 * width : first + 3 * width], "little")


def mend(h5py: Any, path: Path) -> io.BytesIO:
    content, size = path.read_bytes(), stated_size(path)
    check_unpacked(path, size)
    mended = io.BytesIO()
    with h5py.File(io.BytesIO(content.ljust(size, b"\0")), "r") as cut, h5py.File(mended, "w") as whole:
        _copy(h5py, path, cut, whole, len(content), set())
    return mended


def _copy(h5py: Any, path: Path, cut: Any, whole: Any, size: int, seen: set[Any]) -> None:
    with suppress(*_DAMAGE):
        for key in cut.attrs:
            with suppress(*_DAMAGE):
                whole.attrs[key] = cut.attrs[key]
    if not isinstance(cut, h5py.Group) or cut.id in seen:
        return
    seen.add(cut.id)
    with suppress(*_DAMAGE):
        for name in cut:
            with suppress(*_DAMAGE):
                if not isinstance(cut.get(name, getlink=True), h5py.HardLink):
                    continue
                if isinstance(item := cut[name], h5py.Group):
                    _copy(h5py, path, item, whole.create_group(name), size, seen)
                elif (values := _values(path, item, size)) is not None:
                    _copy(h5py, path, item, whole.create_dataset(name, data=values), size, seen)


def _values(path: Path, dataset: Any, size: int) -> np.ndarray | None:
    """Return the values that lie within the first `size` bytes; None if there are none."""
    if dataset.external or dataset.is_virtual or dataset.dtype.hasobject:
        return None
    check_shape(path, 1, dataset.size)
    check_unpacked(path, dataset.nbytes, 8 * MAX_VALUES)
    if dataset.chunks is None:
        present = max(0, size - (dataset.id.get_offset() or 0)) // dataset.dtype.itemsize
        if present >= dataset.size:
            return dataset[()]
        if dataset.dtype.names and dataset.ndim == 1:
            return dataset[:present] if present else None
        values = padded(path, dataset[()].ravel()[:present], dataset.size, frame_size(dataset.shape[::-1]))
        values = values.reshape(dataset.shape)
    else:
        values = np.full(dataset.shape, np.nan)
        for at in range(dataset.id.get_num_chunks()):
            if (chunk := dataset.id.get_chunk_info(at)).byte_offset + chunk.size <= size:
                sides = zip(chunk.chunk_offset, dataset.chunks, strict=True)
                place = tuple(slice(first, first + length) for first, length in sides)
                values[place] = dataset[place]
    return values if np.isfinite(values).any() else None
