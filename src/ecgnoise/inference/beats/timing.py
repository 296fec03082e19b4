"""Timing beats at the record's own rate, by laying each on the mean of its like neighbours.

A beat is held as a few Fourier coefficients, which can be shifted by any part of a sample.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from ecgnoise.io.record import Signal

NEIGHBOURS_S = 6
_NEIGHBOURS = np.arange(-8, 5)
_REACH_S = 0.14
_HZ = np.arange(3, 46, 3)
_LAGS_S, _NEAR_S = np.linspace(-0.02, 0.02, 21), np.linspace(-0.06, 0.06, 41)
# A neighbour counts from the first of these correlations, and fully from the second.
_ALIKE = (0.6, 0.9)


def snippets_at(signal: Signal, fs: float, places: Signal) -> Signal:
    """Return leads × beats × samples around `places`, which are counted in samples."""
    reach = round(_REACH_S * fs)
    return signal.take(np.round(places).astype(int)[:, None] + np.arange(-reach, reach + 1), 1, mode="clip")


def corrections(
    snippets: Signal, fs: float, places: Signal, weights: Signal, steps: NDArray[np.intp]
) -> Signal:
    """Return by how many seconds each beat's main deflection lies after its place.

    `weights` are leads × beats. No beat leans on one of a later step, for which a stream would have to wait.
    """
    spectra = (snippets @ _transform(float(fs))).view(np.complex128)
    spectra *= _turns((places - np.round(places)) / fs).T
    spectra /= np.linalg.norm(spectra, axis=2, keepdims=True) + 1e-300
    others = np.arange(len(places))[:, None] + _NEIGHBOURS
    exists, others = (others >= 0) & (others < len(places)), others.clip(0, len(places) - 1)
    near = exists & (steps[others] <= steps[:, None]) & (places[:, None] - places[others] < NEIGHBOURS_S * fs)
    neighbours = spectra.view(np.float64)[:, others]
    likeness = ((neighbours @ spectra.view(np.float64)[..., None])[..., 0] * weights[..., None]).sum(axis=0)
    counts = np.interp(likeness, _ALIKE, (0, 1)) * near
    templates = (counts[:, None] @ neighbours)[:, :, 0].view(np.complex128)
    fits = ((spectra * templates.conj() * weights[..., None]).sum(axis=0) @ _turns(_LAGS_S)).real
    waves = (templates @ _turns(_NEAR_S)).real ** 2
    # The leads peak at different times, so their say in where a beat lies must change slowly.
    says = (weights[:, others] * counts).sum(axis=2)[..., None]
    heights = (waves / (waves.max(axis=2, keepdims=True) + 1e-300)) ** 3
    mass = (says * heights).sum(axis=0) * np.exp(-0.5 * (_NEAR_S / 0.025) ** 2) + 1e-300
    return _best_lags(fits) + mass @ _NEAR_S / mass.sum(axis=1)


def _best_lags(fits: Signal) -> Signal:
    """Return the top of a parabola through each row's best three."""
    best = fits[:, 1:-1].argmax(axis=1) + 1
    before, top, after = np.take_along_axis(fits, best[:, None] + np.arange(-1, 2), axis=1).T
    part = (after - before) / (2 * np.maximum(2 * top - before - after, 1e-12))
    return _LAGS_S[best] + part.clip(-1, 1) * (_LAGS_S[1] - _LAGS_S[0])


def _turns(times_s: Signal) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * _HZ[:, None] * times_s)


@lru_cache(maxsize=8)
def _transform(fs: float) -> Signal:
    """Return samples × the real and imaginary parts of the QRS complex's band, blind to offset and slope."""
    time = np.arange(-round(_REACH_S * fs), round(_REACH_S * fs) + 1) / fs
    gain = _HZ**2 / (_HZ**2 + 8**2) / (1 + (_HZ / 35) ** 8) * (0.45 * fs > _HZ)
    waves = np.ascontiguousarray(_turns(-time).T * gain).view(np.float64) * tukey(len(time), 0.6)[:, None]
    line = np.linalg.qr(np.c_[np.ones_like(time), time])[0]
    return waves - line @ (line.T @ waves)
