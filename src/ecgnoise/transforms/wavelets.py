"""The magnitude of a continuous wavelet transform, averaged onto a square of pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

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
    plan = plan_for(leads.shape[-1], fs, size, limits_hz, wavelet)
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
class Rows:
    """Rows that are sampled equally often."""

    first_bins: NDArray[np.intp]
    filters: NDArray[np.float32]
    """Rows × an odd number of bins, scaled so that a column's samples sum to their mean."""
    per_column: int


@dataclass(frozen=True)
class Plan:
    groups: list[Rows]
    row_weights: sparse.csr_array
    """Pixel rows × scales. Sparse, as a product in BLAS can depend on the number of threads."""


def plan_for(
    samples: int, fs: float, size: int, limits_hz: tuple[float, float] | None, wavelet: Wavelet
) -> Plan:
    return _plan(samples, fs, size, None if limits_hz is None else tuple(limits_hz), wavelet)


@lru_cache(maxsize=8)
def _plan(samples: int, fs: float, size: int, limits_hz: tuple[float, ...] | None, wavelet: Wavelet) -> Plan:
    """A row is band-limited, so a short transform of its own band gives its envelope."""
    scales = scales_for(samples, fs, limits_hz)
    peak_bins = PEAK * samples / (math.pi * scales)
    first = np.ceil(wavelet.support[0] * peak_bins).astype(np.intp)
    last = np.minimum(np.floor(wavelet.support[1] * peak_bins), samples).astype(np.intp)
    widths = np.maximum(last - first + 1, 1)
    per_column = [_quick_length(_OVERSAMPLING * width / (2 * size)) for width in widths]
    groups = []
    for points, members in groupby(range(len(scales)), per_column.__getitem__):
        rows = list(members)
        steps = np.arange(widths[rows].max() | 1)
        response = wavelet.response(((first[rows, None] + steps) / peak_bins[rows, None]).astype(np.float32))
        response[steps >= widths[rows, None]] = 0
        groups.append(Rows(first[rows], response / np.float32(2 * samples * points), points))
    edges = np.linspace(0, len(scales), size + 1)[:, None]
    row = np.arange(len(scales))
    overlap = np.clip(np.minimum(edges[1:], row + 1) - np.maximum(edges[:-1], row), 0, None)
    return Plan(groups, sparse.csr_array((overlap / overlap.sum(axis=1, keepdims=True)).astype(np.float32)))


def _quick_length(least: float) -> int:
    """Return 2ⁿ or 3 · 2ⁿ: few distinct lengths keep the groups of rows large."""
    least = max(least, _MIN_PER_COLUMN)
    power = 2 ** math.ceil(math.log2(least))
    return power * 3 // 4 if power * 3 // 4 >= least else power


def _magnitude(lead: Signal, plan: Plan) -> Signal:
    """A signal mirrored at its ends is a sum of cosines, so its spectrum is real: the DCT.

    Shifted to zero, a band's even part gives the envelope's real part by a DCT, and its odd part the
    imaginary one. Both are sampled at the middles of equal steps, a whole number of them to a column.
    """
    samples, size = len(lead), plan.row_weights.shape[0]
    spread = np.ptp(lead)
    if spread == 0:
        return np.zeros((size, size), np.float32)
    spectrum = np.zeros(2 * samples + 2, np.float32)
    # Scaled, so that no unit makes the squares below leave float32's range.
    spectrum[:samples] = fft.dct((lead - lead.mean()) / spread)
    windows = np.lib.stride_tricks.sliding_window_view(spectrum, samples + 1)
    rows = []
    for group in plan.groups:
        count, width = group.filters.shape
        bands = windows[group.first_bins, :width]
        bands *= group.filters
        half = width // 2
        # NumPy is several times slower on reversed views, so there is just this one, copied.
        above, below = bands[:, half:], bands[:, half::-1].copy()
        parts = np.zeros((2, count, size * group.per_column), np.float32)
        np.add(above, below, out=parts[0, :, : half + 1])
        np.subtract(above[:, 1:], below[:, 1:], out=parts[1, :, :half])
        real = fft.dct(parts[0], type=3, overwrite_x=True)
        imaginary = fft.dst(parts[1], type=3, overwrite_x=True)
        real *= real
        real += np.square(imaginary, out=imaginary)
        rows.append(_run_sums(np.sqrt(real, out=real).ravel(), group.per_column))
    return plan.row_weights @ np.concatenate(rows).reshape(-1, size) * np.float32(spread / 2)


def _run_sums(values: NDArray[np.float32], run: int) -> NDArray[np.float32]:
    """Sum runs of 2ⁿ or 3 · 2ⁿ values, far faster than `sum` does along so short an axis."""
    while run % 2 == 0:
        values, run = values[::2] + values[1::2], run // 2
    return values if run == 1 else values[::3] + values[1::3] + values[2::3]
