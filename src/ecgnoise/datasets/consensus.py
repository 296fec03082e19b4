"""Labelling the beats of a 12-lead ECG by rule, where its clearest leads leave no doubt.

The labels then hold for its noisy leads too, which is how a detector gets to see real noise.
"""

from collections.abc import Collection

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.dsp.resampling import in_band
from ecgnoise.io.record import Signal

_CLEAREST = 5
# Against a typical beat: a peak between these heights may or may not be a beat.
_SURELY_NONE, _SURELY_A_BEAT = 0.3, 0.45
_ALIKE, _UNLIKE = 0.9, 0.75
# PTB-XL's statements.
_VENTRICULAR, _ATRIAL = {"PVC", "BIGU", "TRIGU"}, {"PAC", "SVARR", "BIGU", "TRIGU"}
_IRREGULAR = {"AFIB", "AFLT", "SARRH"}
_EDGE = RATE // 4


def agreed_beats(slow: Signal, statements: Collection[str] = ()) -> tuple[Signal, np.ndarray] | None:
    """Return the times and kinds of the beats in leads at the narrow band's rate, or None if any is in doubt.

    Beats within a quarter of a second of either end are left out. A beat of another shape must be explained
    by one of the cardiologist's `statements`.
    """
    band = in_band(slow, RATE, (6, 28))
    envelopes = np.sqrt(np.maximum(uniform_filter1d(band**2, 9, axis=1), 0))
    fifths = envelopes[:, : slow.shape[1] // 5 * 5].reshape(len(slow), 5, -1)
    heights = np.median(fifths.max(axis=2), axis=1) + 1e-12
    floors = np.quantile(fifths, 0.4, axis=2).max(axis=1)
    clearest = np.argsort(np.where(heights > 1e-6, floors / heights, np.inf))[:_CLEAREST]
    envelope = np.median(envelopes[clearest] / heights[clearest, None], axis=0)
    peaks = find_peaks(envelope, height=_SURELY_NONE, distance=RATE // 4)[0]
    peaks = peaks[(peaks >= _EDGE) & (peaks < len(envelope) - _EDGE)]
    if len(peaks) < 4 or envelope[peaks].min() < _SURELY_A_BEAT:
        return None
    likeness = _likeness(in_band(slow[clearest], RATE, (2, 28)) / heights[clearest, None], peaks)
    intervals = np.diff(peaks)
    ratio = np.r_[1, intervals / np.median(intervals)]
    said, alike, kinds = set(statements), likeness > _ALIKE, np.full(len(peaks), "Q")
    if likeness.min() < _UNLIKE and said.isdisjoint(_VENTRICULAR | _ATRIAL | {"PACE"}):
        return None
    if ratio.max() > 1.7 and said.isdisjoint(_VENTRICULAR | _ATRIAL | _IRREGULAR):
        return None
    kinds[alike & ((ratio > 0.88) | bool(said & _IRREGULAR))] = "N"
    if said & _ATRIAL and said.isdisjoint(_IRREGULAR):
        kinds[alike & (ratio < 0.8)] = "S"
    if said & _VENTRICULAR and "PACE" not in said:
        kinds[likeness < _UNLIKE] = "V"
    return peaks / RATE, kinds


def _likeness(leads: Signal, peaks: np.ndarray) -> Signal:
    """Return each beat's correlation with a beat that came late, and so is not ectopic, at its best shift."""
    around = peaks[:, None, None] + np.arange(-4, 5)[:, None] + np.arange(-10, 11)
    shapes = leads[:, around].transpose(1, 2, 0, 3).reshape(len(peaks), 9, -1)
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-12
    pairs = (shapes @ shapes[:, 4].T).max(axis=1)
    intervals = np.diff(peaks)
    late = 1 + np.flatnonzero(intervals >= np.median(intervals))
    return pairs[:, late[pairs[np.ix_(late, late)].sum(axis=0).argmax()]]
