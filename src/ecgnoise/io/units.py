"""Voltage units, however they are spelt."""

import re
import unicodedata

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal

# 'æ' is what a DOS code page's µ looks like in Windows', and 'âμ' a UTF-8 one.
_VOLTS = re.compile(r"(?:(m|mill?i)|(u|â?μ|æ|mi[ck]ro)|(n|nano))?[ -]?v(?:olts?)?")
_COUNTS_PER_MV = re.compile(r"(\d+(?:\.\d+)?) ?/ ?mv")
_NO_UNIT = re.compile(r"|-|\?+v?|n/?a|none|unknown|nu|a\.?u\.?|ad[cu].*|counts?|raw|bits?|lsb|digital|units?")
_SAMPLES_TO_JUDGE = 1_000_000


def per_millivolt(unit: str) -> float | None:
    """Return how many of `unit` make a millivolt, or None if it is no voltage. '200/mV' is an ADC gain."""
    text = unicodedata.normalize("NFKC", unit).strip().lower()
    if gain := _COUNTS_PER_MV.fullmatch(text):
        return float(gain[1]) or None
    if not (match := _VOLTS.fullmatch(text)):
        return None
    return 1.0 if match[1] else 1e3 if match[2] else 1e6 if match[3] else 1e-3


def is_no_unit(unit: str) -> bool:
    """Say whether `unit` only tells that the values are uncalibrated."""
    return bool(_NO_UNIT.fullmatch(unit.strip().lower()))


def check_unit(unit: str) -> float:
    """Return `per_millivolt` of a unit that the user gave."""
    if (scale := per_millivolt(str(unit))) is None:
        raise EcgNoiseError(
            f"'{unit}' is not a unit of voltage: give V, mV, uV, or the counts in a millivolt as '200/mV'."
        )
    return scale


def likely_unit(signal: Signal) -> str:
    """Return the unit in which `signal` spans about a millivolt, as an ECG does."""
    step = max(1, signal.size // _SAMPLES_TO_JUDGE)
    leads = (lead[np.isfinite(lead)] for lead in signal[:, ::step])
    span = max((np.ptp(np.percentile(lead, [0.5, 99.5])) for lead in leads if lead.size), default=0.0)
    if 0 < span < 0.03:
        return "V"
    return "mV" if span < 30 else "uV" if span < 30_000 else "nV"
