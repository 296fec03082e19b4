"""One simulated 12-lead ECG, for test vectors that need no download."""

from collections.abc import Sequence

import numpy as np

from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.record import Record
from ecgnoise.noise.recorded import lead_weights

_FS = 250.0
# (seconds from the R peak, width in seconds, mV to the left, down and back)
_WAVES = (
    (-0.17, 0.02, (0.04, 0.09, -0.03)),
    (-0.14, 0.02, (0.05, 0.05, 0.02)),
    (-0.028, 0.009, (-0.1, -0.03, -0.25)),
    (0, 0.011, (1.1, 0.7, 0.15)),
    (0.022, 0.012, (-0.2, 0.05, 0.7)),
    (0.25, 0.05, (0.15, 0.08, -0.17)),
    (0.29, 0.035, (0.13, 0.09, -0.03)),
)


def simulate_twelve(seconds: float = 10.0, leads: Sequence[str] = STANDARD_LEADS) -> Record:
    """Return a healthy heart as a dipole, seen through Dower's matrix, with a little noise of its own."""
    rng, time = np.random.default_rng(0), np.arange(round(seconds * _FS)) / _FS
    beats = np.cumsum(rng.normal(0.85, 0.03, int(seconds / 0.7) + 2)) - 0.4
    since = time - beats[:, None]
    dipole = sum(
        np.outer(size, np.exp(-0.5 * ((since - offset) / width) ** 2).sum(axis=0))
        for offset, width, size in _WAVES
    )
    return Record(lead_weights(leads) @ (dipole + rng.normal(0, 0.004, (3, len(time)))), _FS, tuple(leads))
