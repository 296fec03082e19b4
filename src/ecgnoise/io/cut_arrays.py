"""Arrays of which only the first values are left."""

from pathlib import Path

import numpy as np

from ecgnoise.io.limits import check_shape


def padded(path: Path, values: np.ndarray, count: int, frame: int) -> np.ndarray:
    """Return `count` values: the whole frames among `values`, and then NaN."""
    check_shape(path, 1, count)
    whole = np.full(count, np.nan)
    kept = min(count, len(values) // frame * frame)
    whole[:kept] = values[:kept]
    return whole


def frame_size(shape: tuple[int, ...]) -> int:
    """Return the values to a sample, with the first axis stored first; 1 if leads follow each other."""
    sizes = [size for size in shape if size > 1]
    return sizes[0] if len(sizes) > 1 and sizes[0] < max(sizes) else 1
