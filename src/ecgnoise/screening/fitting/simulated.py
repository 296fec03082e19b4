"""What the public sets lack: unusual hearts that are not noise, and signals that hold no heart at all.

All of it is at the model's rate. Heights are arbitrary, as the network never sees them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve, lfilter

from ecgnoise.io.record import Signal
from ecgnoise.screening.frontend import RATE, at_model_rate

# Pacing spikes and square edges must pass through the same filter as a device's.
_FINE = 4 * RATE


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def heart(rng: Generator, seconds: int) -> Signal:
    """Return a clean ECG at 30 to 230 a minute: regular or in AF or flutter, perhaps paced or with ectopy."""
    interval = 60 / log_uniform(rng, 30, 230)
    fibrillating, fluttering = rng.random() < 0.3, rng.random() < 0.08
    count = round(2 * seconds / interval) + 6
    intervals = interval * np.exp(rng.normal(0, rng.uniform(0.12, 0.3) if fibrillating else 0.02, count))
    every = rng.choice([2, 3, 0, 0, 0, 0])
    ectopic = np.arange(count) % every == 0 if every else rng.random(count) < rng.choice([0, 0, 0.1, 0.3])
    times = np.cumsum(np.maximum(intervals, 0.24)) - 0.3 * interval * ectopic * (interval > 0.45)
    places = np.round((times - interval * rng.random()) * _FINE).astype(int)
    signal = np.zeros(seconds * _FINE)
    for early in (False, True):
        beats = np.zeros_like(signal)
        mine = places[(ectopic == early) & (places >= 0) & (places < len(signal))]
        beats[mine] = 1 + rng.uniform(0, 0.15) * np.sin(mine / _FINE * rng.uniform(1, 4))
        wide = rng.random() < (0.8 if early else 0.3)
        shape = _beat(rng, interval, wide=wide, atrial=not (early or fibrillating or fluttering))
        signal += fftconvolve(
            beats, shape * (rng.choice([-1, 1]) * rng.uniform(0.7, 2.5) if early else 1), "same"
        )
    if fibrillating or fluttering:
        phase = np.cumsum(
            2 * np.pi * rng.uniform(4, 8) / _FINE + rng.normal(0, 0.05 * fibrillating, len(signal))
        )
        signal += rng.uniform(0.01, 0.2 if fluttering else 0.09) * (np.sin(phase) + 0.35 * np.sin(2 * phase))
    slow = at_model_rate(signal[None], _FINE)[0]
    floor = coloured(rng, len(slow), rng.uniform(0, 1)) * log_uniform(rng, 0.0005, 0.012)
    return slow + floor + wander(rng, len(slow)) * log_uniform(rng, 0.003, 0.15)


def _beat(rng: Generator, interval: float, *, wide: bool, atrial: bool) -> Signal:
    time = np.arange(-_FINE, _FINE + 1) / _FINE
    width, qt = rng.uniform(1.7, 3.2) if wide else rng.uniform(0.7, 1.4), np.sqrt(min(interval, 1.3))
    # (seconds from the R peak, height, width in seconds)
    waves = [
        (-rng.uniform(0.13, 0.24) * qt, atrial * rng.uniform(-0.05, 0.2), 0.022),
        (-0.025 * width, -rng.uniform(0, 0.25), 0.008 * width),
        (0, 1, 0.011 * width),
        (0.025 * width, -(rng.uniform(0, 1) ** 2), 0.01 * width),
        (0.045 * width, rng.uniform(0, 0.7) * (wide and rng.random() < 0.4), 0.008 * width),
        (0.14 * qt, rng.uniform(-0.15, 0.15), 0.05 * qt),
        (rng.uniform(0.25, 0.33) * qt, rng.uniform(-0.6, 0.6), rng.uniform(0.04, 0.07) * qt),
    ]
    if wide and rng.random() < 0.4:
        spike = rng.choice([-1, 1]) * log_uniform(rng, 0.5, 8)
        waves += [(-0.03 * width, spike, 0.002), (-0.22, spike * rng.choice([0, 0.6]), 0.002)]
    return np.sum(
        [height * np.exp(-0.5 * ((time - at) / spread) ** 2) for at, height, spread in waves], axis=0
    )


def coloured(rng: Generator, samples: int, slope: float) -> Signal:
    """Return noise of unit power in the model's band, whose amplitude falls as frequency to the `slope`."""
    hz = np.fft.rfftfreq(samples, 1 / RATE)
    response = np.maximum(hz, 0.5) ** -slope / (1 + (hz / 40) ** 20)
    return _unit(np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * response, samples))


def wander(rng: Generator, samples: int) -> Signal:
    time = np.arange(samples) / RATE
    return np.sin(2 * np.pi * (rng.uniform(0.05, 0.5, (3, 1)) * time + rng.random((3, 1)))).sum(axis=0) / 1.2


def disturbance(rng: Generator, samples: int, recorded: Sequence[Signal]) -> Signal:
    """Return noise of unit power above 1 Hz: cut from `recorded`, or coloured, or electrode pops."""
    kind = rng.random()
    if kind < 0.6 and len(recorded):
        source = recorded[int(rng.integers(len(recorded)))]
        start = rng.integers(len(source) - samples)
        noise = source[start : start + samples]
    elif kind < 0.88:
        bursts = np.exp(rng.uniform(0, 0.6) * wander(rng, samples))
        noise = coloured(rng, samples, rng.choice([0, rng.uniform(-0.5, 1.5)])) * bursts
    else:
        pops = rng.standard_normal(samples) * (rng.random(samples) < rng.uniform(3, 10) / RATE)
        noise = lfilter([1], [1, -rng.uniform(0.8, 0.99)], pops) + 0.02 * coloured(rng, samples, 0)
    noise = noise - noise.mean()
    return noise / above_wander(noise).std()


def above_wander(signal: Signal) -> Signal:
    return lfilter([1, -1], [1, -0.94], signal - signal[0])


def heartless(rng: Generator, seconds: int, recorded: Sequence[Signal]) -> Signal:
    """Return noise alone, calibration pulses, a tone, or a still line with a few steps."""
    kind, samples = rng.random(), seconds * RATE
    if kind < 0.45:
        return disturbance(rng, samples, recorded)
    time = np.arange(seconds * _FINE) / _FINE
    if kind < 0.72:
        period = rng.choice([1, log_uniform(rng, 0.25, 3)])
        high = rng.choice([0.5 * period, 0.2, 0.1, rng.uniform(0.08, 0.6) * period])
        fine = ((time + rng.random() * period) % period < np.clip(high, 0.08, 0.6 * period)).astype(float)
    elif kind < 0.87:
        phase = log_uniform(rng, 0.2, 42) * time + rng.random()
        fine = np.sin(2 * np.pi * phase) if rng.random() < 0.8 else np.abs(phase % 1 - 0.5)
    else:
        steps = rng.standard_normal(len(time)) * (rng.random(len(time)) < rng.uniform(0, 0.5) / _FINE)
        fine = lfilter([1], [1, -rng.choice([1, 0.995])], steps)
    slow = at_model_rate(fine[None], _FINE)[0]
    return slow + coloured(rng, samples, rng.uniform(0, 1)) * log_uniform(rng, 1e-4, 0.04)


def _unit(signal: Signal) -> Signal:
    return signal / signal.std()
