"""Heart rate and its variability in each five minutes, from what can be trusted."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ecgnoise.inference.beats.found import DetectedBeats
from ecgnoise.io.record import Signal

WINDOW_S = 300
FEWEST_FOR_RATE, FEWEST_DIFFERENCES, SHORTEST_SDNN_S = 8, 20, 60
"""With fewer intervals, successive differences or seconds of normal intervals, there is no figure."""
COLUMNS = (
    "start_s",
    "end_s",
    "usable_s",
    "af_s",
    "beats",
    "heart_rate",
    "nn_count",
    "rmssd_ms",
    "sdnn_ms",
    "pnn50",
)

_SURE = 0.8
# A beat is early by the first share of the typical interval, or by the second number of usual changes if that
# is more. It is late at the third multiple of that interval.
_AS_ANNOTATORS, _STRICT = (0.16, 4, 1.6), (0.08, 3, 1.25)
_SURELY_EARLY = 0.35
# There is no figure if the strict rule lowers RMSSD by this share of itself, or of this many ms.
_BORDERLINE, _SMALL_MS = 0.4, 25
Flags = NDArray[np.bool_]


def within(times: Signal, seconds: Flags) -> Flags:
    """Return for each beat whether the interval that it ends lies wholly in these seconds."""
    others, places = np.r_[0, np.cumsum(~seconds)], times.astype(int).clip(0, len(seconds) - 1)
    return np.r_[False, others[places[1:] + 1] == others[places[:-1]]][: len(times)]


def normal_intervals(beats: DetectedBeats, trusted: Flags, *, strict: bool = False) -> Signal:
    """Return the interval in ms that each beat ends; NaN unless it joins two normal beats in trusted seconds.

    The detector misses many supraventricular beats, so an early beat is not normal either.
    """
    times, sound = beats.times, (beats.kind == "N") & (beats.confidence > _SURE)
    intervals, inside = 1000 * np.diff(times, prepend=np.nan), within(times, trusted)
    if (named := sound & np.roll(sound, 1) & inside).sum() < 3:
        return np.full(len(times), np.nan)
    own, (least, changes, late) = intervals[named], _STRICT if strict else _AS_ANNOTATORS
    typical, usual = (
        np.interp(times, times[named], median_filter(values, width, mode="mirror"))
        for values, width in ((own, 9), (np.abs(np.diff(own, prepend=own[0])), 91))
    )
    sound &= ~(intervals < (1 - np.clip(changes * usual / typical, least, _SURELY_EARLY)) * typical)
    return np.where(sound & np.roll(sound, 1) & inside & (intervals < late * typical), intervals, np.nan)


def window_table(
    beats: pd.DataFrame, strict: Signal, usable: Flags, in_af: Flags, seconds: float
) -> pd.DataFrame:
    """`strict` are the normal intervals by the strict rule."""
    lengths, rows = np.diff(np.minimum(np.arange(len(usable) + 1), seconds)), []
    times, intervals, normal = (beats[name].to_numpy() for name in ("time_s", "rr_ms", "nn_ms"))
    for start in range(0, len(usable), WINDOW_S):
        own, inside = (
            slice(start, start + WINDOW_S),
            slice(*np.searchsorted(times, [start, start + WINDOW_S])),
        )
        every = _known(intervals[inside])
        rows.append(
            (
                *(float(start), min(start + WINDOW_S, seconds)),
                *(lengths[own] @ usable[own], lengths[own] @ (usable[own] & in_af[own])),
                int(beats.usable.to_numpy()[inside].sum()),
                60_000 / every.mean() if len(every) >= FEWEST_FOR_RATE else np.nan,
                len(_known(normal[inside])),
                *_variability(normal[inside], strict[inside]),
            )
        )
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _variability(normal: Signal, strict: Signal) -> tuple[float, float, float]:
    """Return RMSSD, SDNN and pNN50. A difference is never taken across a beat that was left out."""
    changes, surest, known = _known(np.diff(normal)), _known(np.diff(strict)), _known(normal)
    if len(changes) < FEWEST_DIFFERENCES or not len(surest):
        return np.nan, np.nan, np.nan
    rmssd, lowest = (float(np.sqrt(np.mean(one**2))) for one in (changes, surest))
    if rmssd - lowest > _BORDERLINE * max(rmssd, _SMALL_MS):
        return np.nan, np.nan, np.nan
    sdnn = float(known.std(ddof=1)) if known.sum() >= 1000 * SHORTEST_SDNN_S else np.nan
    return rmssd, sdnn, 100 * float(np.mean(np.abs(changes) > 50))


def _known(values: Signal) -> Signal:
    return values[~np.isnan(values)]
