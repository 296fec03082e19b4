"""Changing the sampling rate, and keeping one band of frequencies."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.signal import firwin, oaconvolve, resample_poly
from scipy.special import i0

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal

BAND_HZ = (0.7, 40.0)
"""What an ECG monitor keeps. Its top is common to devices of 100 Hz and more, and below mains hum."""
MAINS_HZ = (50.0, 60.0)
_STEPS, _BETA = 64, 8.0
_TAPS_AT_ONCE = 2**16


def alias_of(hz: ArrayLike, fs: float) -> Signal:
    """Return the frequency at which each tone appears once it is sampled."""
    return np.abs(np.asarray(hz) - fs * np.round(np.asarray(hz) / fs))


def rate_ratio(fs: float, new_fs: float) -> tuple[int, int]:
    """Return (up, down); exact for whole rates up to 5 kHz."""
    ratio = Fraction(new_fs / fs).limit_denominator(5000)
    return ratio.numerator, ratio.denominator


def resample(signal: Signal, fs: float, new_fs: float) -> Signal:
    """Resample a signal without gaps along its last axis, with an anti-aliasing filter."""
    up, down = rate_ratio(fs, new_fs)
    if up == down:
        return signal
    # The polyphase branches differ slightly in gain, which would turn an ADC's offset into a tone.
    level = np.median(signal, axis=-1, keepdims=True)
    kernel = _anti_aliasing(max(up, down))
    return resample_poly(signal - level, up, down, axis=-1, window=kernel, padtype="edge") + level


@lru_cache(maxsize=8)
def _anti_aliasing(steps: int) -> Signal:
    """SciPy's default filter is 6 dB down at Nyquist and droops well before it; this one is flat to 90%."""
    return firwin(_STEPS * steps + 1, 1 / steps, window=("kaiser", _BETA))


def resampling_table(up: int, down: int) -> Signal:
    """Return the filter of `resample` as a `phase_table`."""
    lower = min(up, down)
    return phase_table(down, lower / 2, _STEPS / 2 / lower, _BETA, up)


def phase_table(fs: float, cutoff_hz: float, reach_s: float, beta: float, phases: int) -> Signal:
    """Return phases × taps of a low-pass with a Kaiser window, for `at_positions`.

    Row p gives the signal at p / `phases` of a step after the last sample of the row's first half.
    """
    half = math.ceil(reach_s * fs) + 1
    lags_s = (np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases) / fs
    inside = 1 - (lags_s / reach_s) ** 2
    taps = np.where(inside > -1e-9, np.sinc(2 * cutoff_hz * lags_s) * i0(beta * np.sqrt(np.abs(inside))), 0)
    return taps / taps.sum(axis=1, keepdims=True)


def at_positions(signal: Signal, positions: NDArray[np.float64], table: Signal) -> Signal:
    """Return rows filtered by a `phase_table`, at rising positions that are counted in samples from −1 on.

    Unlike a polyphase filter, it needs no simple ratio of two rates, and can begin between two samples.
    """
    phases, taps = table.shape
    before, phase = np.divmod(np.rint(positions * phases).astype(np.int64), phases)
    beyond = max(int(before[-1]) + 1 - signal.shape[1], 0)
    padded = np.pad(signal, ((0, 0), (taps // 2, taps // 2 + beyond)), mode="edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, taps, axis=1)
    found, step = np.empty((len(signal), len(positions))), max(_TAPS_AT_ONCE // taps, 1)
    for part in (slice(first, first + step) for first in range(0, len(positions), step)):
        found[:, part] = np.vecdot(windows[:, before[part] + 1], table[phase[part]])
    return found


def band_pass_kernel(fs: float, low: float, high: float) -> Signal:
    """Return a zero-phase FIR band-pass, 6 dB down at `low` and `high` Hz."""
    if not 0 < low < high < fs / 2:
        raise EcgNoiseError(
            f"The band {low}–{high} Hz does not fit a rate of {fs:g} Hz; give [low,high] below {fs / 2:g} Hz."
        )
    taps = 2 * round(fs / low) + 1
    return firwin(taps, high, fs=fs) - firwin(taps, low, fs=fs)


def band_pass(signal: Signal, fs: float, low: float, high: float) -> Signal:
    """Filter leads × samples with `band_pass_kernel`."""
    kernel = band_pass_kernel(fs, low, high)
    padded = np.pad(signal, ((0, 0), (len(kernel) // 2,) * 2), mode="edge")
    return oaconvolve(padded, kernel[None], mode="valid", axes=-1)


def in_band(signal: np.ndarray, fs: float, band: tuple[float, float] = BAND_HZ) -> np.ndarray:
    """Return the part of a signal that lies within a band, along its last axis."""
    # A cosine transform mirrors the record. A Fourier transform would join its ends in a step, and spread a
    # slow wave's power into the band.
    hz = np.arange(signal.shape[-1]) * fs / 2 / signal.shape[-1]
    return fft.idct(fft.dct(signal) * ((hz >= band[0]) & (hz <= band[1])))


def band_limit(signal: Signal, fs: float, low_hz: float = BAND_HZ[0], high_hz: float = BAND_HZ[1]) -> Signal:
    """The plainest denoiser: a zero-phase band-pass, which ends below half of any sampling rate."""
    return band_pass(np.atleast_2d(signal), fs, low_hz, min(high_hz, 0.45 * fs)).reshape(signal.shape)


def share_in_band(signal: np.ndarray, fs: float) -> float:
    """Return the share of a signal's power that lies within 0.7–40 Hz, in dB; NaN if it has no power."""
    inside = np.square(in_band(signal, fs)).sum()
    return float(10 * np.log10(inside / np.square(signal).sum())) if inside else np.nan
