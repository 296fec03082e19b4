"""From the two channels of a noise recording to ECG leads, by Dower's transform."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from ecgnoise.io.leads import canonical_lead
from ecgnoise.io.record import Signal

_I = np.array([0.632, -0.235, 0.059])
_II = np.array([0.235, 1.066, -0.132])
DOWER = {
    "II": _II,
    "V1": np.array([-0.515, 0.157, -0.917]),
    "V5": np.array([1.125, 0.127, -0.086]),
    "I": _I,
    "V2": np.array([0.044, 0.164, -1.387]),
    "V3": np.array([0.882, 0.098, -1.277]),
    "V4": np.array([1.213, 0.127, -0.601]),
    "V6": np.array([0.831, 0.076, 0.230]),
    "III": _II - _I,
    "aVR": -(_I + _II) / 2,
    "aVL": _I - _II / 2,
    "aVF": _II - _I / 2,
}
"""Leads with other names take the rows in this order, so that a single unnamed lead takes row II."""


def project(channels: Signal, leads: Sequence[str]) -> Signal:
    """Return leads × samples. A recording with one channel gives the same noise on every lead."""
    if len(channels) == 1:
        return np.repeat(channels, len(leads), axis=0)
    x, y = channels[:2]
    z = np.hypot(x, y)
    spare = cycle(DOWER.values())
    rows = [DOWER[name] if name in DOWER else next(spare) for name in map(canonical_lead, leads)]
    return np.stack([row[0] * x + row[1] * y + row[2] * z for row in rows])
