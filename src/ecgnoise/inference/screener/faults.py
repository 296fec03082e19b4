"""Faults that need no network: gaps, flat lines, clipping, and mains hum that buries the beats.

Every limit is relative to the signal around it, so none depends on the unit or the offset, but for the
limit of what rounding can leave of a constant.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from ecgnoise.dsp.narrowband import FILTER_S, RATE, second_starts
from ecgnoise.dsp.resampling import MAINS_HZ, alias_of
from ecgnoise.dsp.signals import runs_of
from ecgnoise.inference.screener.network import around
from ecgnoise.io.record import Signal

FAULTS = ("gap", "flat", "clipped", "hum")
"""A second's fault is stored as its place here, counted from 1; 0 is none."""

_MISSING_SHARE = 0.1
# A slow heart on a coarse or simulated device can rest at one value for over a second.
FLAT_SAMPLES = round(1.75 * RATE)
FLAT_STEP = 1e-3
_ROUNDING = 1e-12
RAIL_SHARE = 0.12
RAIL_WIDTH = 1e-3
RAIL_REACH_S = 2
RAIL_FROM_LEVEL = 0.2
HUM_HEIGHT = 0.5
HUM_PIECES = 5


def find_faults(
    signal: Signal, fs: float, slow: Signal, height: Signal, first_s: int = 0
) -> NDArray[np.uint8]:
    """Return leads × seconds of faults, given also the signal at the model's rate and its beats' height."""
    starts = second_starts(height.shape[1], fs, first_s)
    seconds = _by_second(signal, fs, starts)
    missing = ~np.isfinite(seconds)
    gaps = np.zeros(height.shape, bool)
    if missing.any():
        gaps = missing.mean(axis=2) > _MISSING_SHARE
        known = np.where(missing, 0, seconds)
        means = known.sum(axis=2, keepdims=True) / np.maximum((~missing).sum(axis=2, keepdims=True), 1)
        seconds = np.where(missing, means, known)
    level = seconds.mean(axis=2)
    hum = _hum(seconds - level[..., None], fs) > np.maximum(HUM_HEIGHT * height, _ROUNDING * np.abs(level))
    faults = np.zeros(height.shape, np.uint8)
    # A sampled tone dwells at its crests as if clipped, and pure hum is flat once filtered: hum comes first.
    for name, found in (
        ("clipped", _clipped(seconds)),
        ("flat", _flat(slow, height) | _stuck(signal, fs, starts)),
        ("hum", hum),
        ("gap", gaps),
    ):
        faults[found] = FAULTS.index(name) + 1
    return faults


def _by_second(signal: Signal, fs: float, starts: NDArray[np.int_]) -> Signal:
    """Return leads × seconds × samples. A last part of a second is judged with the samples before it."""
    width, count = int(fs), len(starts)
    if width == fs and signal.shape[1] == count * width:
        return signal.reshape(len(signal), count, width)
    starts = np.minimum(starts, signal.shape[1] - width)
    return np.lib.stride_tricks.sliding_window_view(signal, width, axis=1)[:, starts]


def _flat(slow: Signal, height: Signal) -> NDArray[np.bool_]:
    """Mark the seconds that lie, for a quarter or more, in a long stretch with no change."""
    still = np.abs(np.diff(slow, axis=1, append=slow[:, -1:])) <= FLAT_STEP * np.repeat(height, RATE, axis=1)
    flat = np.zeros(still.shape, bool)
    for lead in np.flatnonzero(still.sum(axis=1) >= FLAT_SAMPLES):
        runs = runs_of(still[lead])
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= FLAT_SAMPLES]:
            flat[lead, start:stop] = True
    return flat.reshape(*height.shape, RATE).sum(axis=2) >= RATE // 4


def _stuck(signal: Signal, fs: float, starts: NDArray[np.int_]) -> NDArray[np.bool_]:
    """Mark the same for a stretch in which the recorded samples keep one value.

    Far from a beat, `_flat` has no height to go by but the filter's ripple, which is never still.
    """
    with np.errstate(invalid="ignore"):
        still = np.abs(np.diff(signal, axis=1, append=signal[:, -1:])) <= _ROUNDING * np.abs(signal)
    edges, shortest = np.append(starts, signal.shape[1]), FLAT_SAMPLES / RATE * fs
    covered = np.zeros((len(signal), len(starts)))
    for lead in np.flatnonzero(np.count_nonzero(still, axis=1) >= shortest):
        # The filter shortens a rest between slow beats for `_flat`, and this must be no stricter.
        runs = runs_of(minimum_filter1d(still[lead], filter_width(fs), mode="nearest"))
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= shortest]:
            covered[lead] += np.diff(np.clip(edges, start, stop))
    return covered >= np.diff(edges) / 4


def filter_width(fs: float) -> int:
    return 2 * round(FILTER_S * fs / 2) + 1


def _clipped(seconds: Signal) -> NDArray[np.bool_]:
    """Mark the seconds that dwell at the highest or the lowest value around them."""
    top = around(seconds.max(axis=2), RAIL_REACH_S).max(axis=2)
    bottom = around(seconds.min(axis=2), RAIL_REACH_S).min(axis=2)
    width = RAIL_WIDTH * (top - bottom)
    at_top = (seconds >= (top - width)[..., None]).mean(axis=2)
    at_bottom = (seconds <= (bottom + width)[..., None]).mean(axis=2)
    clipped = at_top + at_bottom >= RAIL_SHARE
    if clipped.any():
        # A noiseless baseline is also the lowest value of a trace whose waves all point up.
        level = around(seconds.mean(axis=2), RAIL_REACH_S).mean(axis=2)
        near = RAIL_FROM_LEVEL * (top - bottom)
        clipped = at_top * (top - level > near) + at_bottom * (level - bottom > near) >= RAIL_SHARE
    return clipped


def _hum(centred: Signal, fs: float) -> Signal:
    """Return the amplitude of the stronger mains tone that lasts through most of each second."""
    width = centred.shape[2] // HUM_PIECES
    pieces = centred[..., : width * HUM_PIECES].reshape(-1, width)
    power = (pieces @ tones(width, fs)) ** 2
    strongest = np.maximum(power[:, 0] + power[:, 1], power[:, 2] + power[:, 3])
    # The median over pieces passes over pacing spikes and sharp beats.
    return np.sqrt(np.sort(strongest.reshape(*centred.shape[:2], HUM_PIECES))[..., HUM_PIECES // 2])


@lru_cache(maxsize=16)
def tones(width: int, fs: float) -> Signal:
    """Return samples × 4: a tapered cosine and sine at each mains frequency, or at its alias."""
    taper, time = np.hanning(width + 2)[1:-1], np.arange(width) / fs
    # An alias that falls among the ECG's own frequencies cannot be told from them.
    heard = alias_of(MAINS_HZ, fs) >= 30
    waves = [
        on * wave(2 * np.pi * hz * time)
        for hz, on in zip(MAINS_HZ, heard, strict=True)
        for wave in (np.cos, np.sin)
    ]
    return (2 * taper / taper.sum() * np.array(waves)).T
