"""The one rate and band that the screener and the denoiser read, whatever the device: 96 Hz, up to 40 Hz.

A signal may be a part of a longer record. `first_s` then says at which whole second of the record it begins,
which is at sample `round(first_s * fs)`. At a rate such as 129.94 Hz that second lies between two samples.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal import firwin, oaconvolve, resample_poly

from ecgnoise.dsp.resampling import BAND_HZ, at_positions, phase_table
from ecgnoise.dsp.signals import bridge_gaps
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal

RATE = 96
SHORTEST_S = 2
LOWEST_FS = 50
FILTER_S, _FILTER_BETA = 0.25, 6.0
_INTERPOLATION_STEPS, _INTERPOLATION_BETA = 48, 8.0
# Times are then right to a microsecond, which leaves an error 75 dB below a wave of 40 Hz.
_PHASES_A_SECOND = 2**19
# It passes `BAND_HZ` to within 2%, and stops what lies below 0.25 Hz.
BASELINE = firwin(6 * RATE + 1, 0.48, fs=RATE, window=("kaiser", 3.4))


def seconds_in(samples: int, fs: float, first_s: int = 0) -> int:
    """Return a signal's length in seconds, where a last part of a second counts as one."""
    end = round(first_s * fs) + samples
    whole = int(end / fs)
    return whole + (round(whole * fs) < end) - first_s


def second_starts(count: int, fs: float, first_s: int = 0) -> NDArray[np.int_]:
    """Return the sample of a signal at which each of its first seconds begins."""
    return np.round(np.arange(first_s, first_s + count) * fs).astype(int) - round(first_s * fs)


def check_extent(samples: float, fs: float, job: str) -> None:
    if fs < LOWEST_FS:
        raise EcgNoiseError(f"A rate of {fs:g} Hz is too low to tell beats from noise; give 100 Hz or more.")
    if samples < SHORTEST_S * fs - 1:
        raise EcgNoiseError(
            f"{samples / fs:.3g} s at {fs:g} Hz is too short to {job}; give {SHORTEST_S} s or more."
        )


def to_narrowband(signal: Signal, fs: float, first_s: int = 0) -> Signal:
    """Return leads × whole seconds at `RATE`, with gaps bridged and the last second filled by reflection."""
    known = signal if np.isfinite(signal).all() else bridge_gaps(signal)
    centred, lag = known - level_of(known), _lag(fs, first_s)
    if ratio := _polyphase_ratio(fs, lag):
        slow = resample_poly(centred, *ratio, axis=1, window=_low_pass(float(fs), ratio[0]), padtype="edge")
    else:
        positions = lag + np.arange(math.ceil((signal.shape[1] - lag) * RATE / fs)) * (fs / RATE)
        slow = at_positions(centred, positions, low_pass_table(float(fs)))
    wanted = seconds_in(signal.shape[1], fs, first_s) * RATE
    if slow.shape[1] >= wanted:
        return slow[:, :wanted]
    return np.pad(slow, ((0, 0), (0, wanted - slow.shape[1])), mode="reflect")


def from_narrowband(slow: Signal, fs: float, samples: int, first_s: int = 0) -> Signal:
    """Return leads × `samples` at `fs`, at the times of the record that `slow` came from."""
    lag = _lag(fs, first_s)
    if not (ratio := _polyphase_ratio(fs, lag)):
        return at_positions(slow, (np.arange(samples) - lag) * (RATE / fs), interpolation_table(float(fs)))
    (down, up), kernel = ratio, _interpolation(max(ratio))
    padded = np.pad(slow, ((0, 0), (0, RATE)), mode="edge")
    return resample_poly(padded, up, down, axis=1, window=kernel, padtype="edge")[:, :samples]


def level_of(signal: Signal) -> Signal:
    """Return the offset that `to_narrowband` takes off. Through its filter an offset would become a tone."""
    # The median, which `np.median` takes ten times as long for on so few values.
    ranked = np.sort(signal[:, :: max(1, signal.shape[1] // 200)], axis=1)
    return (ranked[:, (ranked.shape[1] - 1) // 2, None] + ranked[:, ranked.shape[1] // 2, None]) / 2


def without_baseline(slow: Signal) -> Signal:
    """Return rows at `RATE` without their slow drift."""
    padded = np.pad(slow, ((0, 0), (len(BASELINE) // 2,) * 2), mode="reflect")
    return slow - oaconvolve(padded, BASELINE[None].astype(slow.dtype), mode="valid", axes=1)


@lru_cache(maxsize=8)
def low_pass_table(fs: float, phases: int | None = None) -> Signal:
    """Return the filter of `to_narrowband` as a `phase_table`."""
    phases = phases or math.ceil(_PHASES_A_SECOND / fs)
    return phase_table(fs, _top_hz(fs), FILTER_S / 2, _FILTER_BETA, phases)


@lru_cache(maxsize=8)
def interpolation_table(fs: float, phases: int | None = None) -> Signal:
    """Return the filter of `from_narrowband` as a `phase_table`."""
    lower, phases = min(fs, RATE), phases or math.ceil(_PHASES_A_SECOND / RATE)
    return phase_table(RATE, lower / 2, _INTERPOLATION_STEPS / 2 / lower, _INTERPOLATION_BETA, phases)


@lru_cache(maxsize=64)
def simple_ratio(fs: float) -> tuple[int, int] | None:
    """Return (up, down) from `fs` to `RATE`, if small numbers give it exactly. A near ratio would drift."""
    ratio = Fraction(RATE / fs).limit_denominator(2000)
    return ratio.as_integer_ratio() if math.isclose(ratio, RATE / fs, rel_tol=1e-12) else None


def _lag(fs: float, first_s: int) -> float:
    """Return how many samples after a signal's first one its first second begins: from −0.5 to 0.5."""
    return first_s * fs - round(first_s * fs)


def _polyphase_ratio(fs: float, lag: float) -> tuple[int, int] | None:
    """Return (up, down) where SciPy's faster filter is exact. Between equal rates it does not filter."""
    ratio = simple_ratio(float(fs))
    return ratio if abs(lag) < 1e-6 and ratio != (1, 1) else None


def _top_hz(fs: float) -> float:
    return min(BAND_HZ[1], 0.42 * fs)


@lru_cache(maxsize=16)
def _low_pass(fs: float, up: int) -> Signal:
    """`dsp.resampling.resample` keeps all that it can; this must keep the same band at every rate."""
    taps = 2 * round(FILTER_S * fs * up / 2) + 1
    return firwin(taps, _top_hz(fs), fs=fs * up, window=("kaiser", _FILTER_BETA))


@lru_cache(maxsize=16)
def _interpolation(steps: int) -> Signal:
    return firwin(_INTERPOLATION_STEPS * steps + 1, 1 / steps, window=("kaiser", _INTERPOLATION_BETA))
