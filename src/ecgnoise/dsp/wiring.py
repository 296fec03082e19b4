"""How the leads of an ECG follow from its electrodes.

The limb electrodes are RA and LA on the arms, and LL and RL on the legs. RL is the ground, and is at LL's
potential. A chest lead is its electrode against the mean of RA, LA and LL.
"""

import re
from functools import lru_cache

import numpy as np

from ecgnoise.io.channels import canonical_lead
from ecgnoise.io.record import Signal

LIMBS = ("RA", "LA", "LL")
CHEST = ("V1", "V2", "V3", "V4", "V5", "V6")
# How much of RA, LA and LL each lead has.
LIMB_LEADS = {
    "I": (-1, 1, 0),
    "II": (-1, 0, 1),
    "III": (0, -1, 1),
    "aVR": (1, -0.5, -0.5),
    "-aVR": (-1, 0.5, 0.5),
    "aVL": (-0.5, 1, -0.5),
    "aVF": (-0.5, -0.5, 1),
}
_CHEST_LEAD = re.compile(r"V\dR?", re.IGNORECASE)


@lru_cache(maxsize=64)
def wiring(leads: tuple[str, ...]) -> tuple[tuple[str, ...], Signal]:
    """Return the electrodes, limbs first, and leads × electrodes: how much of each electrode a lead has.

    A lead that is not a standard one has an electrode to itself.
    """
    names = list(map(spelt_lead, leads))
    others = [row for row, name in enumerate(names) if name not in LIMB_LEADS]
    limbs = [LIMB_LEADS.get(name, (-1 / 3 if _CHEST_LEAD.fullmatch(name) else 0,) * 3) for name in names]
    return (*LIMBS, *(names[row] for row in others)), np.hstack([limbs, np.eye(len(names))[:, others]])


def spelt_lead(lead: str) -> str:
    """The Cabrera order shows aVR upside down."""
    return (
        "-aVR"
        if re.fullmatch(r"[-−–]\s*avr|avr[\s_]*(neg|inv)\w*", lead.strip().lower())
        else canonical_lead(lead)
    )
