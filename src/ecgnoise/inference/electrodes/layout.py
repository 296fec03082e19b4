"""What the electrode check's graph takes and gives."""

import math
from itertools import combinations

import numpy as np
from scipy.signal import firwin, oaconvolve

from ecgnoise.dsp.narrowband import RATE, level_of, to_narrowband, without_baseline
from ecgnoise.dsp.resampling import BAND_HZ
from ecgnoise.dsp.wiring import CHEST, LIMBS
from ecgnoise.io.record import Signal

LEADS = ("I", "II", *CHEST)
"""The other four follow from these."""
ELECTRODES = (*LIMBS, *CHEST)
UNDOABLE = (*combinations(LIMBS, 2), *combinations(CHEST, 2))
"""The swaps that only put the electrodes in another order."""
SWAPS = (*UNDOABLE, ("RA", "RL"), ("LA", "RL"))
"""The legs are at one potential, so a swap of LL with RL changes nothing."""
WINDOW_S = 10
MOST_WINDOWS = 30
FEWEST_CHEST_LEADS = 4
FLAT_SHARE = 0.03
"""A lead whose RMS is below this share of the others' is flat."""

HEART = 0
SWAPPED = slice(1, 1 + len(SWAPS))
LOOSE = slice(SWAPPED.stop, SWAPPED.stop + len(ELECTRODES))
FLAT = slice(LOOSE.stop, LOOSE.stop + len(LEADS))
"""The places of a window's scores. Each is above 0 for yes."""
OUTPUTS: dict[str, int | slice] = {"heart": HEART, "swapped": SWAPPED, "loose": LOOSE, "flat": FLAT}


def window_starts(samples: int, fs: float) -> tuple[list[int], int]:
    """Return the first samples of windows that are spread evenly over a record, and their length."""
    length = min(samples, round(WINDOW_S * fs))
    count = min(-(-samples // length), MOST_WINDOWS)
    return [(samples - length) * number // max(count - 1, 1) for number in range(count)], length


def pooled(scores: Signal) -> Signal:
    """Return the mean of windows × scores, over the windows that show a heart if any does."""
    with_heart = scores[scores[:, HEART] > 0]
    return (with_heart if len(with_heart) else scores).mean(axis=0)


def in_two_bands(window: Signal, fs: float) -> Signal:
    """Return rows at `RATE`: the leads within 0.7–40 Hz, and then what they hold above that.

    Hum is the first sign of a poor contact. Only its power matters, so it is sampled with its aliases.
    """
    samples, taps = math.ceil(window.shape[1] * RATE / fs - 1e-9) - 1, high_pass(fs)
    slow = without_baseline(to_narrowband(window, fs)[:, :samples])
    padded = np.pad(window - level_of(window), ((0, 0), (len(taps) // 2,) * 2), mode="reflect")
    fast = oaconvolve(padded, taps[None], mode="valid", axes=1)
    return np.vstack([slow, fast[:, np.round(np.arange(samples) * fs / RATE).astype(int)]])


def high_pass(fs: float) -> Signal:
    return firwin(2 * round(fs / 8) + 1, min(BAND_HZ[1], 0.42 * fs), fs=fs, pass_zero=False)
