"""Knowing a lead again after it was renamed, rescaled, cut short or saved in another format."""

import hashlib

import numpy as np

from ecgnoise.io.record import Signal

_SAMPLES = 600
_LEAST_TURNS = 12


def fingerprints(signal: Signal) -> tuple[int, ...]:
    """Return a digest of where each lead's first samples rise and fall. A lead that barely moves has none."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(signal[:, :_SAMPLES], axis=1)
    patterns = (steps > 0).astype(np.int8) - (steps < 0)
    return tuple(
        int.from_bytes(hashlib.sha256(pattern.tobytes()).digest()[:7])
        for pattern in patterns
        if np.count_nonzero(np.diff(pattern)) >= _LEAST_TURNS
    )
