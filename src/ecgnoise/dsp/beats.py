"""Finding beats, and the mean cycle length."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks
from sleepecg import detect_heartbeats

from ecgnoise.dsp.resampling import resample
from ecgnoise.io.record import Signal

MIN_BEATS = 3
_DETECTOR_FS = 100.0
_SHORTEST_CYCLE_S = 0.25
_LONGEST_CYCLE_S = 3.0


def find_beats(lead: Signal, fs: float) -> NDArray[np.float64]:
    """Return the times of the beats in seconds; none for a flat, smooth or very short signal."""
    varying = np.flatnonzero(lead != lead[0])
    # The detector skips a flat start, and then learns its thresholds from two seconds of signal.
    if len(varying) == 0 or len(lead) - varying[0] <= 2 * fs + 1 or not _has_sharp_waves(lead, fs):
        return np.empty(0)
    if fs < _DETECTOR_FS:
        lead, fs = resample(lead, fs, _DETECTOR_FS), _DETECTOR_FS
    return detect_heartbeats(_limit_spikes(lead, fs), fs) / fs


def mean_cycle_s(lead: Signal, fs: float) -> float | None:
    """Return the mean beat interval; with too few beats, the lag of the autocorrelation's peak."""
    beats = find_beats(lead, fs)
    if len(beats) >= MIN_BEATS:
        return float(np.diff(beats).mean())
    power = np.abs(fft.rfft(lead - lead.mean(), 2 * len(lead))) ** 2
    correlation = fft.irfft(power)[: min(len(lead), round(_LONGEST_CYCLE_S * fs))]
    lags, _ = find_peaks(correlation)
    lags = lags[lags >= _SHORTEST_CYCLE_S * fs]
    return float(lags[correlation[lags].argmax()] / fs) if len(lags) else None


def _limit_spikes(lead: Signal, fs: float) -> Signal:
    """One large artefact would raise the detector's threshold above every beat after it.

    So no slope may be much steeper than the steepest of a typical two seconds.
    """
    slope = np.diff(lead, prepend=lead[0]).astype(np.float64)
    peaks = np.maximum.reduceat(np.abs(slope), np.arange(0, len(slope), round(2 * fs)))
    limit = 1.5 * np.median(peaks[peaks > 0])
    local = maximum_filter1d(np.abs(slope), round(0.4 * fs))
    return np.cumsum(slope * limit / np.maximum(local, limit))


def _has_sharp_waves(lead: Signal, fs: float) -> bool:
    """The detector's threshold adapts, so it would find 'beats' even in a sine or a drift."""
    slope = np.diff(lead)
    power = np.abs(fft.rfft((slope - slope.mean()) * np.hanning(len(slope)))) ** 2
    sharp = power[fft.rfftfreq(len(slope), 1 / fs) >= 5].sum()
    return bool(sharp > 0.01 * power.sum() and np.ptp(slope) > 1e-9 * np.ptp(lead))
