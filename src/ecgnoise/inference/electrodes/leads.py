"""From the leads that a record has, in any order and spelling, to the eight that the check reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgnoise.dsp.narrowband import to_narrowband, without_baseline
from ecgnoise.dsp.signals import bridge_gaps
from ecgnoise.dsp.wiring import CHEST, LIMBS, wiring
from ecgnoise.inference.electrodes.layout import FEWEST_CHEST_LEADS, FLAT_SHARE, LEADS
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.record import Signal

LIMBS_OFF = "too few limb leads carry a signal"
LIMBS_DISAGREE = "the limb leads do not add up (II = I + III), so some are misnamed or on another scale"
# Of the limb leads' RMS. Rounding and a recorder's own filters leave a few hundredths.
_WORST_MISFIT = 0.1
# How much of I and II each limb lead has, which is as much as it has of LA and LL.
_LIMB_LEADS = {name: tuple(wiring((name,))[1][0, 1:]) for name in (*STANDARD_LEADS[:6], "-aVR")}


@dataclass(frozen=True, eq=False)
class Reduced:
    signal: Signal
    """`LEADS` × samples. A chest lead that the record lacks is zero."""
    dead: tuple[str, ...] = ()
    """Limb leads that are flat although the others say that they should not be."""
    obstacle: str = ""


def spelt(lead: str) -> str:
    """Return a standard lead's usual name, by the electrodes that it is wired to."""
    electrodes, shares = wiring((lead,))
    if len(electrodes) > len(LIMBS):
        return electrodes[-1]
    return next(name for name, own in _LIMB_LEADS.items() if own == tuple(shares[0, 1:]))


def standard_rows(leads: Sequence[str]) -> dict[str, int]:
    """Return the row of each standard lead, under its usual spelling."""
    names = [spelt(str(lead)) for lead in leads]
    return {name: names.index(name) for name in (*_LIMB_LEADS, *CHEST) if name in names}


def has_enough(leads: Sequence[str]) -> bool:
    names = list(standard_rows(leads))
    return _span_the_limbs(names) and sum(name in CHEST for name in names) >= FEWEST_CHEST_LEADS


def reduce_leads(window: Signal, fs: float, rows: dict[str, int]) -> Reduced:
    """Fit I and II to all the limb leads that work, which also shows whether those agree."""
    signal = np.asarray(window[list(rows.values())], np.float64)
    mostly_missing = np.mean(np.isfinite(signal), axis=1) < 0.5
    signal = bridge_gaps(signal) * ~mostly_missing[:, None]
    leads = dict(zip(rows, signal, strict=True))
    reduced = np.stack([leads.get(name, np.zeros(signal.shape[1])) for name in LEADS])

    limbs = np.array([name for name in rows if name in _LIMB_LEADS])
    slow = without_baseline(to_narrowband(signal[: len(limbs)], fs))
    sizes = slow.std(axis=1)
    dead = mostly_missing[: len(limbs)]
    # A swap with the ground flattens a lead too, but then the others agree with it.
    if not _span_the_limbs(limbs[~dead]) or _misfit(limbs[~dead], slow[~dead]) >= _WORST_MISFIT:
        dead = dead | (sizes <= FLAT_SHARE * sizes.max())
    names = tuple(limbs[dead].tolist())
    if not sizes.any():
        return Reduced(reduced, tuple(limbs.tolist()), LIMBS_OFF)
    if not _span_the_limbs(limbs[~dead]):
        return Reduced(reduced, names, LIMBS_OFF)
    # Noise of each lead's own fits no plane. Wrong names or gains leave the leads in one, but the wrong one.
    astray = np.linalg.norm(np.linalg.svd(slow[~dead], compute_uv=False)[2:]) / np.linalg.norm(slow[~dead])
    if _misfit(limbs[~dead], slow[~dead]) >= _WORST_MISFIT + 2 * astray:
        return Reduced(reduced, names, LIMBS_OFF if names else LIMBS_DISAGREE)
    reduced[:2] = np.linalg.pinv(_shares(limbs[~dead])) @ signal[: len(limbs)][~dead]
    return Reduced(reduced, names)


def _shares(limbs: Sequence[str] | np.ndarray) -> Signal:
    return np.array([_LIMB_LEADS[name] for name in limbs])


def _span_the_limbs(names: Sequence[str] | np.ndarray) -> bool:
    return len({name.lstrip("-") for name in names if name in _LIMB_LEADS}) >= 2


def _misfit(limbs: np.ndarray, slow: Signal) -> float:
    shares = _shares(limbs)
    return float(np.linalg.norm(slow - shares @ np.linalg.pinv(shares) @ slow) / (np.linalg.norm(slow) or 1))
