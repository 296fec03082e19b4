"""Faults that need no network: gaps, flat lines, clipping, and mains hum that buries the beats.

Every limit is relative to the signal around it, so none depends on the unit or the offset.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.dsp.resampling import MAINS_HZ, alias_of
from ecgnoise.dsp.signals import runs_of
from ecgnoise.inference.screener.network import around
from ecgnoise.io.record import Signal

FAULTS = ("gap", "flat", "clipped", "hum")
"""A second's fault is stored as its place here, counted from 1; 0 is none."""

_MISSING_SHARE = 0.1
# A slow heart on a coarse or simulated device can rest at one value for over a second.
_FLAT_SAMPLES = round(1.75 * RATE)
_FLAT_STEP = 1e-3
_RAIL_SHARE = 0.12
_RAIL_WIDTH = 1e-3
_RAIL_REACH_S = 2
_HUM_HEIGHT = 0.5
_HUM_PIECES = 5


def find_faults(signal: Signal, fs: float, slow: Signal, height: Signal) -> NDArray[np.uint8]:
    """Return leads × seconds of faults, given also the signal at the model's rate and its beats' height."""
    seconds = _by_second(signal, fs, height.shape[1])
    missing = ~np.isfinite(seconds)
    gaps = np.zeros(height.shape, bool)
    if missing.any():
        gaps = missing.mean(axis=2) > _MISSING_SHARE
        known = np.where(missing, 0, seconds)
        means = known.sum(axis=2, keepdims=True) / np.maximum((~missing).sum(axis=2, keepdims=True), 1)
        seconds = np.where(missing, means, known)
    level = seconds.mean(axis=2)
    hum = _hum(seconds - level[..., None], fs) > _HUM_HEIGHT * height
    faults = np.zeros(height.shape, np.uint8)
    # A sampled tone dwells at its crests as if clipped, and pure hum is flat once filtered: hum comes first.
    for name, found in (
        ("clipped", _clipped(seconds)),
        ("flat", _flat(slow, height)),
        ("hum", hum),
        ("gap", gaps),
    ):
        faults[found] = FAULTS.index(name) + 1
    return faults


def _by_second(signal: Signal, fs: float, count: int) -> Signal:
    """Return leads × seconds × samples. A last part of a second is judged with the samples before it."""
    width = int(fs)
    if width == fs and signal.shape[1] == count * width:
        return signal.reshape(len(signal), count, width)
    starts = np.minimum(np.round(np.arange(count) * fs).astype(int), signal.shape[1] - width)
    return np.lib.stride_tricks.sliding_window_view(signal, width, axis=1)[:, starts]


def _flat(slow: Signal, height: Signal) -> NDArray[np.bool_]:
    """Mark the seconds that lie, for a quarter or more, in a long stretch with no change."""
    still = np.abs(np.diff(slow, axis=1, append=slow[:, -1:])) <= _FLAT_STEP * np.repeat(height, RATE, axis=1)
    flat = np.zeros(still.shape, bool)
    for lead in np.flatnonzero(still.sum(axis=1) >= _FLAT_SAMPLES):
        runs = runs_of(still[lead])
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= _FLAT_SAMPLES]:
            flat[lead, start:stop] = True
    return flat.reshape(*height.shape, RATE).sum(axis=2) >= RATE // 4


def _clipped(seconds: Signal) -> NDArray[np.bool_]:
    """Mark the seconds that dwell at the highest or the lowest value around them."""
    top = around(seconds.max(axis=2), _RAIL_REACH_S).max(axis=2)
    bottom = around(seconds.min(axis=2), _RAIL_REACH_S).min(axis=2)
    width = _RAIL_WIDTH * (top - bottom)
    at_top = (seconds >= (top - width)[..., None]).mean(axis=2)
    at_bottom = (seconds <= (bottom + width)[..., None]).mean(axis=2)
    clipped = at_top + at_bottom >= _RAIL_SHARE
    if clipped.any():
        # A noiseless baseline is also the lowest value of a trace whose waves all point up.
        level = around(seconds.mean(axis=2), _RAIL_REACH_S).mean(axis=2)
        near = 0.2 * (top - bottom)
        clipped = at_top * (top - level > near) + at_bottom * (level - bottom > near) >= _RAIL_SHARE
    return clipped


def _hum(centred: Signal, fs: float) -> Signal:
    """Return the amplitude of the stronger mains tone that lasts through most of each second."""
    width = centred.shape[2] // _HUM_PIECES
    pieces = centred[..., : width * _HUM_PIECES].reshape(-1, width)
    power = (pieces @ _tones(width, fs)) ** 2
    strongest = np.maximum(power[:, 0] + power[:, 1], power[:, 2] + power[:, 3])
    # The median over pieces passes over pacing spikes and sharp beats.
    return np.sqrt(np.sort(strongest.reshape(*centred.shape[:2], _HUM_PIECES))[..., _HUM_PIECES // 2])


@lru_cache(maxsize=16)
def _tones(width: int, fs: float) -> Signal:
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
