"""The filter chain of ECGdeli (Pilia et al. 2021), written from its description."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.interpolate import PchipInterpolator
from scipy.signal import butter, filtfilt

from ecgnoise.dsp.signals import as_signal, bridge_gaps
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal

UNFILTERED: Mapping[str, Any] = {"filter": False}
"""In place of the arguments of `clean`: a record stays exactly as its file has it."""

_BASELINE_WINDOW_S = 1.0
_EDGE_PADDING_S = 10.0
_NOTCH_WIDTH_HZ = 1.0


def clean(
    signal: ArrayLike,
    fs: float,
    *,
    highpass_hz: float = 0.05,
    lowpass_hz: float = 150.0,
    mains_hz: float | None = 50.0,
) -> Signal:
    """Remove baseline wander, out-of-band noise and mains hum.

    The steps are those of ECGdeli (Pilia et al. 2021): a running-median baseline, a high-pass, a low-pass, a
    notch at every harmonic of the mains frequency, and a shift of each lead's most frequent level to zero.
    Noise within the ECG's own band stays; `denoise` is for that.

    Parameters
    ----------
    signal : array, shape (..., samples)
        The ECG in mV. Missing samples (NaN) stay missing and do not spread.
    fs : float
        Its sampling rate in Hz.
    highpass_hz, lowpass_hz : float
        The edges of the band that is kept, in Hz. A low-pass at or above half of `fs` is skipped.
    mains_hz : float or None
        The mains frequency in Hz, or None for no notch.

    Returns
    -------
    array
        The cleaned ECG in mV, shaped like `signal`.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> drift = np.linspace(0, 2, 5000)
    >>> bool(np.abs(ecgnoise.clean(drift, fs=500)).max() < 0.01)
    True
    """
    array = as_signal(signal, fs, allow_gaps=True)
    if not 0 < highpass_hz < min(lowpass_hz, fs / 2) or (mains_hz is not None and mains_hz <= 0):
        raise EcgNoiseError(
            f"Cannot clean with highpass_hz={highpass_hz}, lowpass_hz={lowpass_hz} and mains_hz={mains_hz} "
            f"at {fs:g} Hz; give positive frequencies, with the high-pass below the low-pass and Nyquist."
        )

    def clean_lead(lead: Signal) -> Signal:
        lead = isoline(lead - _baseline(lead, fs))
        lead = isoline(_butterworth(lead, fs, highpass_hz, "highpass"))
        if lowpass_hz < fs / 2:
            lead = isoline(_butterworth(lead, fs, lowpass_hz, "lowpass"))
        return isoline(_notch(lead, fs, mains_hz) if mains_hz else lead)

    cleaned = np.apply_along_axis(clean_lead, -1, bridge_gaps(array))
    return np.where(np.isfinite(array), cleaned, np.nan)


def base_signal(signal: Signal, fs: float, cleaning: Mapping[str, Any] | None) -> Signal:
    """Return the signal that noise is added to: cleaned with these arguments, or with None left raw."""
    if cleaning == UNFILTERED:
        return signal
    return isoline(signal) if cleaning is None else clean(signal, fs, **cleaning)


def isoline(signal: Signal) -> Signal:
    """Subtract from each lead its most frequent level."""
    if signal.ndim > 1:
        return np.apply_along_axis(isoline, -1, signal)
    if np.ptp(signal) <= 1e-9 * max(1.0, abs(signal[0])):
        return np.zeros_like(signal)
    counts, edges = np.histogram(signal, bins=min(1024, len(signal)))
    fullest = counts.argmax()
    return signal - (edges[fullest] + edges[fullest + 1]) / 2


def _round(value: float) -> int:
    """Round halves up, as MATLAB does for the positive numbers used here."""
    return math.floor(value + 0.5)


def _baseline(lead: Signal, fs: float) -> Signal:
    half = _round(_BASELINE_WINDOW_S * fs) // 2
    hop = (2 * half + 1) / 2
    centres = np.array([_round(i * hop) + half for i in range(math.floor(len(lead) / hop - 1))])
    if len(centres) < 2:
        return np.full_like(lead, np.median(lead))
    windows = np.minimum(centres[:, None] + np.arange(-half, half + 1), len(lead) - 1)
    return PchipInterpolator(centres, np.median(lead[windows], axis=1))(np.arange(len(lead)))


@lru_cache
def _sections(fs: float, cutoff_hz: float, kind: str) -> Signal:
    return butter(3, cutoff_hz, kind, fs=fs, output="sos")


def _butterworth(lead: Signal, fs: float, cutoff_hz: float, kind: str) -> Signal:
    padding = _round(_EDGE_PADDING_S * fs)
    padded = np.pad(lead, padding, mode="edge")
    # Section by section, as MATLAB's filtfilt works: at 0.05 Hz the start-up outlasts the padding.
    for section in _sections(fs, cutoff_hz, kind):
        padded = filtfilt(section[:3], section[3:], padded, padlen=6)
    return padded[padding:-padding]


def _notch(lead: Signal, fs: float, mains_hz: float) -> Signal:
    padding = _round(0.5 * math.ceil(fs / _NOTCH_WIDTH_HZ))
    padded = np.pad(lead, padding, mode="edge")
    sigma = math.ceil(len(padded) * _NOTCH_WIDTH_HZ / fs)
    offsets = np.arange(-4 * sigma, 4 * sigma + 1)
    bell = np.exp(-0.5 * (offsets / sigma) ** 2)
    dip = (bell.max() - bell) / np.ptp(bell)
    spectrum = fft.rfft(padded)
    for harmonic in range(1, math.floor(fs / 2 / mains_hz) + 1):
        bins = _round(harmonic * mains_hz * len(padded) / fs) + offsets
        inside = (bins >= 0) & (bins < len(spectrum))
        spectrum[bins[inside]] *= dip[inside]
    return fft.irfft(spectrum, len(padded))[padding:-padding]
