"""Which cables of a 12-lead record are swapped, and which of its electrodes are loose."""

import os
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecgnoise.dsp.narrowband import check_extent
from ecgnoise.dsp.signals import as_record
from ecgnoise.dsp.wiring import CHEST
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.chunks import Read, from_memory
from ecgnoise.inference.electrodes.findings import ElectrodeFindings
from ecgnoise.inference.electrodes.layout import (
    ELECTRODES,
    FEWEST_CHEST_LEADS,
    FLAT,
    HEART,
    LEADS,
    LOOSE,
    SWAPPED,
    SWAPS,
    pooled,
    window_starts,
)
from ecgnoise.inference.electrodes.leads import LIMBS_OFF, has_enough, reduce_leads, spelt, standard_rows
from ecgnoise.inference.electrodes.model import ElectrodeCheck, open_electrode_check
from ecgnoise.io.channels import STANDARD_LEADS

NO_HEART = "no heartbeat stands out from the noise"
CHEST_OFF = "too few chest leads carry a signal"
ARMS_ALIKE = "both arm cables pick up the same, as they would on the legs"


def check_electrodes(
    signal: ArrayLike,
    fs: float,
    leads: Sequence[str] | None = None,
    *,
    model: str | os.PathLike[str] | None = None,
) -> ElectrodeFindings:
    """Say which two cables of a 12-lead ECG are swapped, and which of its electrodes are loose.

    The signal is never changed. A rare heart can look like a swap, so check the cables and record again.

    Parameters
    ----------
    signal : array, shape (leads, samples)
        At least 2 s, and best 10 s, in any unit that is the same for all leads. NaN marks missing samples.
        Of a record longer than five minutes, 30 stretches of 10 s are read.
    fs : float
        Its sampling rate in Hz.
    leads : sequence of str, optional
        The name of each row, in any order: at least two limb leads and four of V1 to V6. Other leads are
        ignored. Without names, twelve rows are taken as I, II, III, aVR, aVL, aVF and V1 to V6.
    model : path, optional
        A file that `ecgnoise train-electrodes` wrote; by default the shipped one.

    Returns
    -------
    ElectrodeFindings
        With `swapped` (None, or a pair such as `("RA", "LA")`), `noisy` (a tuple of electrodes), `flat`,
        `unchecked`, `ok`, and `advice` in words.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> found = ecgnoise.check_electrodes(np.random.default_rng(0).normal(size=(12, 5000)), fs=500)
    >>> found.swapped, found.noisy, found.unchecked
    (None, (), 'no heartbeat stands out from the noise')
    """
    array = np.atleast_2d(as_record(signal, fs))
    names = _names(leads, len(array))
    return check_blocks(open_electrode_check(model), from_memory(array), array.shape[1], fs, names)


def can_check(leads: Sequence[str]) -> bool:
    return has_enough(leads) and not _repeated(leads)


def check_blocks(
    check: ElectrodeCheck, read: Read, samples: int, fs: float, leads: Sequence[str]
) -> ElectrodeFindings:
    """Check leads that `can_check`, of which `read(start, stop)` gives a part."""
    check_extent(samples, fs, "check the electrodes")
    rows, (starts, length) = standard_rows(leads), window_starts(samples, fs)
    windows = [reduce_leads(read(start, start + length), fs, rows) for start in starts]
    obstacle = Counter(one.obstacle for one in windows).most_common(1)[0][0]
    usable = [one for one in windows if not one.obstacle]
    scores = pooled(np.stack([check(one.signal, fs) for one in usable or windows]))
    dead = Counter(name for one in windows for name in one.dead)
    flat = {name for name, score in zip(LEADS, scores[FLAT], strict=True) if score > 0}
    margins = dict(zip(SWAPS, scores[SWAPPED].tolist(), strict=True))
    # A swap with the ground explains a flat limb lead. Limb leads that fit no I and II are named in `dead`.
    grounded = any(margin > 0 for pair, margin in margins.items() if "RL" in pair)
    off = flat if usable and not grounded else flat.intersection(CHEST)
    named = tuple(name for name in rows if name in off or 2 * dead[name] > len(windows))

    if not usable:
        return ElectrodeFindings(flat=named, unchecked=obstacle)
    if len(set(CHEST) - flat) < FEWEST_CHEST_LEADS:
        return ElectrodeFindings(flat=named, unchecked=CHEST_OFF)
    if "I" in off:
        return ElectrodeFindings(flat=named, unchecked=LIMBS_OFF if "II" in flat else ARMS_ALIKE)
    if scores[HEART] <= 0:
        return ElectrodeFindings(flat=named, unchecked=NO_HEART)
    swaps = {pair: margin for pair, margin in margins.items() if off.isdisjoint(pair)}
    by_electrode = zip(ELECTRODES, scores[LOOSE].tolist(), strict=True)
    loose = {name: margin for name, margin in by_electrode if name not in off}
    likeliest = max(swaps, key=swaps.__getitem__)
    return ElectrodeFindings(
        likeliest if swaps[likeliest] > 0 else None,
        tuple(name for name, margin in loose.items() if margin > 0),
        named,
        margins=dict([*swaps.items(), *loose.items()]),
    )


def _names(leads: Sequence[str] | None, count: int) -> Sequence[str]:
    if leads is None and count == len(STANDARD_LEADS):
        return STANDARD_LEADS
    names = [] if leads is None else [leads] if isinstance(leads, str) else list(map(str, leads))
    if len(names) != count:
        raise EcgNoiseError(
            f"The signal has {count} rows and {len(names)} lead names; give leads × samples, and in `leads` "
            "a name for each row."
        )
    if repeated := _repeated(names):
        raise EcgNoiseError(f"Two rows are both lead {repeated[0]}; leave one out, or mend its name.")
    if not has_enough(names):
        raise EcgNoiseError(
            f"The electrodes cannot be checked on {', '.join(names)}; give at least two limb leads, such as "
            f"I and II, and {FEWEST_CHEST_LEADS} of V1 to V6."
        )
    return names


def _repeated(leads: Sequence[str]) -> list[str]:
    return [name for name, uses in Counter(map(spelt, leads)).items() if uses > 1 and name in STANDARD_LEADS]
