"""What the public sets lack: hearts of every rate and rhythm, and waves that hold no heartbeat at all.

All of it is at the narrow band's rate. Heights are arbitrary, as no network sees them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve, lfilter, resample_poly

from ecgnoise.dsp.narrowband import RATE, to_narrowband
from ecgnoise.io.record import Signal
from ecgnoise.noise.varied import log_uniform, smooth_curve

# Pacing spikes and square edges must pass through the same filter as a device's.
FINE = 4 * RATE
BEAT_TIME = np.arange(-FINE, FINE + 1) / FINE
BEFORE_S, AFTER_S = 0.3, 0.52


def heart(rng: Generator, seconds: int, real_beats: Sequence[Signal] = ()) -> Signal:
    """Return a clean ECG at 30 to 230 a minute: regular or in AF or flutter, perhaps paced or with ectopy.

    Most of its beats take their shapes from `real_beats`, which `beat_of` cuts.
    """
    interval = 60 / log_uniform(rng, 30, 230)
    fibrillating, fluttering = rng.random() < 0.25, rng.random() < 0.08
    count = round(2 * seconds / interval) + 6
    intervals = interval * np.exp(rng.normal(0, rng.uniform(0.12, 0.3) if fibrillating else 0.02, count))
    every = rng.choice([2, 2, 3, 0, 0, 0, 0])
    ectopic = np.arange(count) % every == 0 if every else rng.random(count) < rng.choice([0, 0, 0.1, 0.3])
    earlier = rng.uniform(0.15, 0.45) * interval * ectopic * (interval > 0.45)
    times = np.cumsum(np.maximum(intervals, 0.24)) - earlier
    places = np.round((times - interval * rng.random()) * FINE).astype(int)
    signal, borrows = np.zeros(seconds * FINE), len(real_beats) and rng.random() < 0.65
    for early in (False, True):
        beats = np.zeros_like(signal)
        mine = places[(ectopic == early) & (places >= 0) & (places < len(signal))]
        beats[mine] = 1 + rng.uniform(0, 0.15) * np.sin(mine / FINE * rng.uniform(1, 4))
        wide, atrial = rng.random() < (0.75 if early else 0.25), not (early or fibrillating or fluttering)
        if borrows:
            shape = borrowed_beat(rng, real_beats[int(rng.integers(len(real_beats)))], interval, wide, atrial)
        else:
            shape = drawn_beat(rng, interval, wide, atrial)
        height = rng.choice([-1, 1]) * log_uniform(rng, 0.5, 3) if early else 1
        signal += fftconvolve(beats, shape * height, "same")
    if fibrillating or fluttering:
        phase = np.cumsum(
            2 * np.pi * rng.uniform(4, 8) / FINE + rng.normal(0, 0.05 * fibrillating, len(signal))
        )
        signal += rng.uniform(0.01, 0.2 if fluttering else 0.09) * (np.sin(phase) + 0.35 * np.sin(2 * phase))
    return recorded(rng, signal, 0.008)


def ventricular_rhythm(rng: Generator, seconds: int) -> Signal:
    """Return ventricular tachycardia or flutter, of any shape, or fibrillation."""
    samples = seconds * FINE
    if rng.random() < 0.5:
        return recorded(rng, fibrillation(rng, samples), 0.05)
    rate_hz, disorder = log_uniform(rng, 2.1, 5.5), log_uniform(rng, 0.005, 0.1)
    phase = 2 * np.pi * np.cumsum(rate_hz * np.exp(disorder * smooth_curve(rng, samples, FINE, 2))) / FINE
    signal, fall = np.zeros(samples), rng.uniform(1.3, 3)
    for harmonic in range(1, 8):
        height = np.exp(4 * disorder * smooth_curve(rng, samples, FINE, 1)) * harmonic**-fall
        signal += rng.uniform(0.5, 1.5) * height * np.sin(harmonic * phase + 2 * np.pi * rng.random())
    return recorded(rng, signal, 0.03)


def wide_rhythm(rng: Generator, seconds: int) -> Signal:
    """Return beats of 130 to 240 ms with no P wave: an escape rhythm, a slow tachycardia, or pacing."""
    interval = 60 / log_uniform(rng, 30, 200)
    half, qt = min(rng.uniform(0.065, 0.12), 0.3 * interval), np.sqrt(min(interval, 1.3))
    turns = int(rng.choice([1, 1, 2, 3]))
    places = (np.arange(turns) + 1 + rng.uniform(-0.3, 0.3, turns)) / (turns + 1)
    heights = rng.permutation([1, *rng.uniform(-1, 0.9, turns - 1)])
    qrs = np.interp(BEAT_TIME, half * np.r_[-1, 2 * places - 1, 1], np.r_[0, heights, 0])
    qrs = gaussian_filter1d(qrs, log_uniform(rng, 0.002, 0.018) * FINE)
    # After a wide complex, the T wave mostly points the other way.
    t_wave = (half + rng.uniform(0.13, 0.28) * qt, rng.uniform(-0.7, 0.35), rng.uniform(0.03, 0.08) * qt)
    shape = qrs / np.abs(qrs).max() + gaussians([t_wave])
    return recorded(rng, _repeated(rng, shape, interval, seconds * FINE), 0.03)


def fibrillation(rng: Generator, samples: int) -> Signal:
    """Random waves in one band, which wax and wane; the wider the band, the less organised they are."""
    hz = fft.fftfreq(samples, 1 / FINE)
    octaves = np.log2(np.maximum(hz, 1e-3) / log_uniform(rng, 2.7, 7.5)) / log_uniform(rng, 0.06, 0.5)
    spectrum = (hz > 0) * rng.standard_normal(2 * samples).view(np.complex128) / (1 + octaves**2) ** 1.3
    wave = fft.ifft(spectrum)
    height = (np.abs(wave) / np.std(wave)) ** rng.uniform(0.5, 1)
    skew = rng.uniform(0, 0.4) * np.cos(2 * np.angle(wave) + 2 * np.pi * rng.random())
    return height * (np.cos(np.angle(wave)) + skew)


def other_wave(rng: Generator, seconds: int) -> Signal:
    """Return a pulse wave, calibration pulses, a tone, or a still line with a few steps."""
    kind, time = rng.random(), np.arange(seconds * FINE) / FINE
    if kind < 0.45:
        fine = _pulse_wave(rng, len(time))
    elif kind < 0.7:
        period = rng.choice([1, log_uniform(rng, 0.25, 3)])
        high = rng.choice([0.5 * period, 0.2, 0.1, rng.uniform(0.08, 0.6) * period])
        fine = ((time + rng.random() * period) % period < np.clip(high, 0.08, 0.6 * period)).astype(float)
    elif kind < 0.87:
        # Ventricular flutter is all but a sine, so no tone here has its rate.
        phase = log_uniform(rng, *((0.2, 1.8) if rng.random() < 0.6 else (11, 42))) * time + rng.random()
        fine = np.sin(2 * np.pi * phase) if rng.random() < 0.8 else np.abs(phase % 1 - 0.5)
    else:
        steps = rng.standard_normal(len(time)) * (rng.random(len(time)) < rng.uniform(0, 0.5) / FINE)
        fine = lfilter([1], [1, -rng.choice([1, 0.995])], steps)
    return recorded(rng, fine, 0.04)


def beat_of(row: Signal) -> Signal | None:
    """Return the beat at the steepest place near a clean row's middle; None if its neighbours are near."""
    slopes, before, after = np.abs(np.diff(row)), round(BEFORE_S * RATE), round(AFTER_S * RATE)
    middle = len(row) // 2 - RATE
    peak = middle + int(slopes[middle : middle + 2 * RATE].argmax())
    others = np.r_[
        slopes[peak - before - RATE // 3 : peak - RATE // 8], slopes[peak + RATE // 8 : peak + after]
    ]
    if others.max() >= 0.4 * slopes[peak]:
        return None
    beat = row[peak - before : peak + after + 1].astype(float)
    beat = beat - np.linspace(beat[:3].mean(), beat[-3:].mean(), len(beat))
    return resample_poly(beat / np.abs(beat).max(), FINE, RATE)


def borrowed_beat(rng: Generator, beat: Signal, interval: float, wide: bool, atrial: bool) -> Signal:
    """The QRS complex keeps its width at any rate, while the waves around it close in."""
    width, qt = rng.uniform(1.3, 2.2) if wide else rng.uniform(0.9, 1.1), np.sqrt(min(interval, 1.3))
    own = np.array([-BEFORE_S, -0.07, 0.07, AFTER_S])
    played = own * [0, width, width, 0] + [-0.07 * width - 0.23 * qt, 0, 0, 0.07 * width + 0.4 * qt]
    time = np.interp(BEAT_TIME, played, own)
    edges = [-BEFORE_S, -0.26] if atrial else [-0.1, -0.06]
    taper = np.interp(time, [*edges, AFTER_S - 0.06, AFTER_S], [0, 1, 1, 0])
    return taper * np.interp(time, np.arange(len(beat)) / FINE - BEFORE_S, beat)


def drawn_beat(rng: Generator, interval: float, wide: bool, atrial: bool) -> Signal:
    width, qt = rng.uniform(1.7, 3.2) if wide else rng.uniform(0.7, 1.4), np.sqrt(min(interval, 1.3))
    waves = [
        (-rng.uniform(0.13, 0.24) * qt, atrial * rng.uniform(-0.05, 0.3), 0.022),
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
    return gaussians(waves)


def _pulse_wave(rng: Generator, samples: int) -> Signal:
    """A systolic and a dicrotic wave, which a sensor's high-pass may turn into their slopes."""
    interval, width = 60 / log_uniform(rng, 40, 115), log_uniform(rng, 0.055, 0.12)
    echo = (rng.uniform(0.2, 0.4), rng.uniform(0.1, 0.7), width * rng.uniform(1, 1.8))
    shape = gaussians([(0, 1, width), echo])
    if width < 0.075 or rng.random() < 0.5:
        # Blood runs off more slowly than it comes. A narrow pulse without that tail is a wide QRS complex.
        shape = lfilter([1], [1, -np.exp(-1 / (log_uniform(rng, 0.06, 0.25) * FINE))], shape)
    if width > 0.07 and rng.random() < 0.5:
        shape = np.gradient(shape)
        shape = np.gradient(shape) if width > 0.09 and rng.random() < 0.4 else shape
    return _repeated(rng, shape / np.abs(shape).max(), interval, samples)


def _repeated(rng: Generator, shape: Signal, interval: float, samples: int) -> Signal:
    """The beats come like a clock's, like a sinus node's, or as in AF."""
    spread, count = rng.choice([0, 0.03, 0.15]), round(2 * samples / FINE / interval) + 2
    times = np.cumsum(interval * np.exp(rng.normal(0, spread, count)))
    beats = np.isin(np.arange(samples), np.round((times - interval * rng.random()) * FINE))
    return fftconvolve(beats, shape, "same")


def gaussians(waves: Sequence[tuple[float, float, float]]) -> Signal:
    """Each wave is its seconds from the beat, its height, and its width in seconds."""
    return np.sum([height * np.exp(-0.5 * ((BEAT_TIME - at) / width) ** 2) for at, height, width in waves], 0)


def recorded(rng: Generator, fine: Signal, loudest_hiss: float) -> Signal:
    hiss = 2 * log_uniform(rng, 1e-4, loudest_hiss) * rng.standard_normal(len(fine))
    return to_narrowband((fine + hiss)[None], FINE)[0]
