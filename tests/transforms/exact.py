"""The scalogram by its definition, slowly."""

import numpy as np

from ecgnoise.transforms.wavelets import PEAK, scales_for


def as_image(magnitude, size=150):
    """Area averaging done the slow way, then min-max."""
    for axis, length in enumerate(magnitude.shape):
        total = np.insert(magnitude.cumsum(axis), 0, 0, axis)
        edges = np.linspace(0, length, size + 1)
        at_edges = np.apply_along_axis(lambda c, e=edges: np.interp(e, np.arange(len(c)), c), axis, total)
        magnitude = np.diff(at_edges, axis=axis)
    return (magnitude - magnitude.min()) / np.ptp(magnitude)


def exact_magnitude(signal, fs):
    """The definition, with one full FFT for each scale."""
    half = len(signal) // 2
    padded = np.pad(signal, (half, len(signal) - half), mode="symmetric")
    omega = scales_for(len(signal), fs)[:, None] * 2 * np.pi * np.fft.rfftfreq(len(padded))
    wavelet = 2 * (omega / PEAK) ** 20 * np.exp(PEAK**3 - omega**3)
    return np.abs(np.fft.ifft(np.fft.rfft(padded) * wavelet, len(padded)))[:, half : half + len(signal)]
