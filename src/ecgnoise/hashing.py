"""Digests that stay the same across processes, machines and releases."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

# A command's `--help` needs digests, and should not wait for NumPy.
if TYPE_CHECKING:
    import numpy as np

_LENGTH = 24


def digest(*values: Any) -> str:
    """Return a digest of JSON-like values."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:_LENGTH]


def array_digest(array: "np.ndarray") -> str:
    hasher = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    hasher.update(array.tobytes(order="C"))
    return hasher.hexdigest()[:_LENGTH]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_LENGTH]


def seed_from(*values: Any) -> int:
    """Return a 60-bit seed that depends on `values` alone."""
    return int(digest(*values)[:15], 16)
