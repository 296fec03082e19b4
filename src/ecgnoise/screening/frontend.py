"""From any device's samples to what the network reads: one rate and band, with no unit or offset."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import firwin, resample_poly

from ecgnoise.dsp.signals import bridge_gaps
from ecgnoise.io.record import Signal

RATE = 96
# What a 100 Hz device and a 1,000 Hz one have in common, and below both mains frequencies.
_BAND_HZ = 40.0
_FILTER_S = 0.25
_BASELINE_SAMPLES = 2 * RATE + 1
_SCALE_REACH_S = 5
# Where most seconds are flat, their rounding errors must not set the scale.
_LEAST_SCALE = 0.01


def seconds_in(samples: int, fs: float) -> int:
    """Return how many seconds get a verdict. A last part of a second counts as one."""
    return math.ceil((samples - 0.5) / fs)


def at_model_rate(signal: Signal, fs: float) -> Signal:
    """Return leads × whole seconds at `RATE`, with gaps bridged and the last second filled by reflection."""
    known = signal if np.isfinite(signal).all() else bridge_gaps(signal)
    # Through the polyphase branches an ADC's offset would become a tone, and a constant would not stay one.
    level = np.median(known[:, :: max(1, known.shape[1] // 200)], axis=1, keepdims=True)
    up, down, kernel = _low_pass(float(fs))
    slow = resample_poly(known - level, up, down, axis=1, window=kernel, padtype="edge")
    wanted = seconds_in(signal.shape[1], fs) * RATE
    if slow.shape[1] >= wanted:
        return slow[:, :wanted]
    return np.pad(slow, ((0, 0), (0, wanted - slow.shape[1])), mode="reflect")


def normalise(slow: Signal) -> tuple[NDArray[np.float32], Signal]:
    """Return the network's input, and for each second the height of a typical beat around it."""
    centred = slow - uniform_filter1d(slow, _BASELINE_SAMPLES, axis=1, mode="reflect")
    seconds = centred.reshape(len(slow), -1, RATE)
    # Two seconds hold a beat at any rate from 30 a minute.
    peaks = around(np.abs(seconds).max(axis=2), 1)[..., 1:].max(axis=2)
    ranked = np.sort(around(peaks, _SCALE_REACH_S), axis=2)
    height = np.maximum(ranked[..., _SCALE_REACH_S], _LEAST_SCALE * ranked[..., -1])
    smooth = uniform_filter1d(np.repeat(height, RATE, axis=1), RATE + 1, axis=1, mode="nearest")
    # A running mean can round to zero or below it, beside much larger values.
    smooth = np.maximum(smooth, np.maximum(1e-9 * height.max(axis=1, keepdims=True), 1e-30))
    return np.arcsinh(4 * (centred / smooth).astype(np.float32)), height


def around(by_second: np.ndarray, reach: int) -> np.ndarray:
    """Return leads × seconds × the values within `reach` seconds, mirrored at the record's ends."""
    return by_second[:, _neighbours(by_second.shape[1], reach)]


@lru_cache(maxsize=256)
def _neighbours(seconds: int, reach: int) -> NDArray[np.int_]:
    mirrored = np.pad(np.arange(seconds), reach, mode="reflect")
    return np.lib.stride_tricks.sliding_window_view(mirrored, 2 * reach + 1)


@lru_cache(maxsize=16)
def _low_pass(fs: float) -> tuple[int, int, Signal]:
    """`dsp.resampling.resample` keeps all that it can; this must keep the same band at every rate."""
    ratio = Fraction(RATE / fs).limit_denominator(2000)
    up, down = ratio.numerator, ratio.denominator
    if up == down:
        # SciPy skips the filter between equal rates.
        up, down = 2000, 2001
    taps = 2 * round(_FILTER_S * fs * up / 2) + 1
    return up, down, firwin(taps, min(_BAND_HZ, 0.42 * fs), fs=fs * up, window=("kaiser", 6.0))
