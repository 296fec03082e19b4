"""The magnitude of a continuous wavelet transform, averaged onto a square of pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal

GAMMA, BETA, VOICES = 3, 20, 16
PEAK = (BETA / GAMMA) ** (1 / GAMMA)
_MORLET_PEAK = 6
_SMALLEST_SCALE = 0.68999
_SAMPLES_PER_LARGEST_SCALE = 11.0016
_OVERSAMPLING = 1.25
_MIN_PER_COLUMN = 4


@dataclass(frozen=True)
class Wavelet:
    response: Callable[[Signal], Signal]
    """Its spectrum, over frequency as a multiple of its peak. A height of 2 gives a unit sine magnitude 1."""
    support: tuple[float, float]
    """Outside these multiples it is below 0.1% of its height."""


MORSE = Wavelet(lambda f: 2 * np.exp(BETA * np.log(f) + PEAK**GAMMA * (1 - f**GAMMA)), (0.52, 1.49))
MORLET = Wavelet(lambda f: 2 * np.exp(-((_MORLET_PEAK * (f - 1)) ** 2) / 2), (0.38, 1.62))


def magnitudes(
    leads: Signal, fs: float, size: int, limits_hz: tuple[float, float] | None, wavelet: Wavelet
) -> Signal:
    """Return leads × `size` × `size` in the signal's unit, with high frequencies on top."""
    plan = _plan(leads.shape[-1], fs, size, None if limits_hz is None else tuple(limits_hz), wavelet)
    return np.array([_magnitude(lead, plan) for lead in leads])


def scales_for(samples: int, fs: float, limits_hz: tuple[float, ...] | None = None) -> Signal:
    """Return the scales in samples, smallest first; a scale's frequency is PEAK · fs / (2π · scale)."""
    if limits_hz is None:
        smallest, largest = _SMALLEST_SCALE, samples / _SAMPLES_PER_LARGEST_SCALE
        if largest < smallest:
            raise EcgNoiseError(f"{samples} samples are too few for a scalogram; give a longer signal.")
    elif len(limits_hz) == 2 and 0 < limits_hz[0] < limits_hz[1] <= fs / 2:
        largest, smallest = (PEAK * fs / (2 * math.pi * hz) for hz in limits_hz)
    else:
        raise EcgNoiseError(f"limits_hz={list(limits_hz)} does not fit; give [low,high] up to {fs / 2:g} Hz.")
    return smallest * 2 ** (np.arange(math.floor(VOICES * math.log2(largest / smallest) + 1e-9) + 1) / VOICES)


@dataclass(frozen=True)
class _Rows:
    """Rows that share the length of their inverse FFT."""

    first_bins: NDArray[np.intp]
    filters: NDArray[np.complex64]
    per_column: int


@dataclass(frozen=True)
class _Plan:
    groups: list[_Rows]
    row_weights: NDArray[np.float32]


@lru_cache(maxsize=8)
def _plan(samples: int, fs: float, size: int, limits_hz: tuple[float, ...] | None, wavelet: Wavelet) -> _Plan:
    """A row is band-limited, so a short inverse FFT of its own band gives its envelope.

    The padded signal has twice the samples, so an inverse FFT of 2 · size · n points puts exactly n of
    them in each column. A phase ramp moves those points to the middles of equal steps within the column.
    """
    scales = scales_for(samples, fs, limits_hz)
    peak_bins = PEAK * samples / (math.pi * scales)
    first = np.ceil(wavelet.support[0] * peak_bins).astype(np.intp)
    widths = np.maximum(np.minimum(np.floor(wavelet.support[1] * peak_bins), samples) - first + 1, 1).astype(
        int
    )
    per_column = [_quick_length(_OVERSAMPLING * width / (2 * size)) for width in widths]
    groups = []
    for points, members in groupby(range(len(scales)), per_column.__getitem__):
        rows = list(members)
        steps = np.arange(widths[rows].max())
        bins = first[rows, None] + steps
        relative = (bins / peak_bins[rows, None]).astype(np.float32)
        response = wavelet.response(relative)
        response[(bins > samples) | (steps >= widths[rows, None])] = 0
        start = samples // 2 - 0.5 + samples / (2 * size * points)
        ramp = np.exp(1j * math.pi * start / samples * steps) / (2 * samples)
        groups.append(_Rows(first[rows], response * ramp.astype(np.complex64), points))
    edges = np.linspace(0, len(scales), size + 1)[:, None]
    row = np.arange(len(scales))
    overlap = np.clip(np.minimum(edges[1:], row + 1) - np.maximum(edges[:-1], row), 0, None)
    return _Plan(groups, (overlap / overlap.sum(axis=1, keepdims=True)).astype(np.float32))


def _quick_length(least: float) -> int:
    """Return 2ⁿ or 3 · 2ⁿ: few distinct lengths keep the groups of rows large."""
    least = max(least, _MIN_PER_COLUMN)
    power = 2 ** math.ceil(math.log2(least))
    return power * 3 // 4 if power * 3 // 4 >= least else power


def _magnitude(lead: Signal, plan: _Plan) -> Signal:
    samples, size = len(lead), len(plan.row_weights)
    if np.ptp(lead) == 0:
        return np.zeros((size, size), np.float32)
    padded = np.pad(lead - lead.mean(), (samples // 2, samples - samples // 2), mode="symmetric")
    spectrum = np.zeros(2 * samples + 2, np.complex64)
    spectrum[: samples + 1] = fft.rfft(padded)
    rows = []
    for group in plan.groups:
        bands = np.lib.stride_tricks.sliding_window_view(spectrum, group.filters.shape[1])[group.first_bins]
        points = size * group.per_column
        envelope = np.abs(fft.ifft(bands * group.filters, 2 * points, norm="forward")[:, :points])
        rows.append(envelope.reshape(len(envelope), size, -1).mean(axis=-1))
    # Not BLAS, whose result can depend on the number of threads.
    return np.einsum("rs,sc->rc", plan.row_weights, np.concatenate(rows))
