"""What the detector learns to see through, and what it learns to find no beat in. All of it is generated.

Only the waves of pulse and breathing are real.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.signal import lfilter

from ecgnoise.datasets import hearts
from ecgnoise.dsp.narrowband import RATE, to_narrowband
from ecgnoise.dsp.resampling import in_band
from ecgnoise.io.record import Signal
from ecgnoise.noise.draws import WHOLE, training_draw
from ecgnoise.noise.varied import VariedNoise, log_uniform, smooth_curve
from ecgnoise.tools.beats.strips import QRS_HZ
from ecgnoise.training.mixtures import SECONDS, Traces, any_of, muscle, rms

NOISE_S = 16
# Twice the narrow band's rate, so that noise passes through the same filter as a device's.
_FS = 2 * RATE


def noises(rng: Generator, count: int, seed: int) -> Traces:
    """Return rows with a power of 1 within the band of the QRS complex, or less if they are mostly slower."""
    varied, samples, rows = VariedNoise(), NOISE_S * _FS, np.empty((count, NOISE_S * RATE), np.float32)
    for index in range(count):
        if index % 2:
            fine = varied.sample(training_draw(seed, index), samples, _FS, [""], WHOLE)[0]
        elif index % 10 == 0:
            fine = muscle(rng, samples, _FS)
        else:
            fine = (_jolts if index % 10 < 6 else _rubbing)(rng, samples)
        row = to_narrowband(fine[None], _FS)[0]
        row -= row.mean()
        rows[index] = row / max(rms(in_band(row, RATE, QRS_HZ))[0], 0.1 * rms(row)[0], 1e-12)
    return rows


def _jolts(rng: Generator, samples: int) -> Signal:
    """Knocks of very unequal strength, in flurries, on an electrode that settles again."""
    rate = log_uniform(rng, 1.5, 40) * np.exp(rng.uniform(0, 1.2) * smooth_curve(rng, samples, _FS, 0.7))
    knocks = rng.standard_t(rng.uniform(3, 10), samples) * (rng.random(samples) < rate / _FS)
    turn = 1j * fft.rfftfreq(samples, 1 / _FS)
    ring = turn / log_uniform(rng, 2, 22)
    response = 1 / (1 + ring * log_uniform(rng, 0.5, 2.5) + ring**2) / (turn + log_uniform(rng, 0.3, 10))
    return fft.irfft(fft.rfft(knocks) * response * (turn / (turn + log_uniform(rng, 0.05, 3))), samples)


def _rubbing(rng: Generator, samples: int) -> Signal:
    """A smooth movement, which a contact that grips and slips turns into sharp edges and peaks."""
    hz = fft.rfftfreq(samples, 1 / _FS)
    octaves = np.log2(np.maximum(hz, 0.01) / log_uniform(rng, 0.6, 5)) / rng.uniform(0.3, 1.5)
    movement = fft.irfft(rng.standard_normal(2 * len(hz)).view(complex) / (1 + octaves**2) ** 2, samples)
    movement *= np.exp(rng.uniform(0, 0.6) * smooth_curve(rng, samples, _FS, 0.5)) / movement.std()
    knots = np.sort(rng.normal(0, 1.3, rng.integers(3, 12)))
    contact = np.interp(movement, knots, rng.normal(size=len(knots)).cumsum()) + rng.random() * movement
    smoothed = lfilter([1], [1, -np.exp(-2 * np.pi * log_uniform(rng, 4, 50) / _FS)], contact - contact[0])
    return lfilter([1, -1], [1, -np.exp(-2 * np.pi * log_uniform(rng, 0.1, 5) / _FS)], smoothed)


def pops(rng: Generator, count: int, beats: Sequence[Signal]) -> Traces:
    """Return single artefacts, each as high as a QRS complex within its band, and three seconds long.

    Some are real QRS complexes without their T waves, which only the rhythm and the other beats give away.
    """
    time, rows = np.arange(3 * hearts.FINE) / hearts.FINE - 0.5, []
    for _ in range(count):
        kind, width = rng.random(), log_uniform(rng, 0.002, 0.04)
        edge = (1 + np.tanh(time / width)) / 2
        if kind < 0.25:
            fine = edge * np.exp(-np.maximum(time, 0) / log_uniform(rng, 0.02, 0.6))
        elif kind < 0.4:
            back = (1 + np.tanh((time - log_uniform(rng, 0.02, 1.5)) / log_uniform(rng, 0.003, 0.1))) / 2
            fine = edge - back
        elif kind < 0.6:
            fine = np.exp(-0.5 * (time / width) ** 2) * (1 + rng.choice([0, rng.normal()]) * time / width)
        elif kind < 0.82 or not beats:
            flurry = smooth_curve(rng, len(time), hearts.FINE, log_uniform(rng, 12, 120))
            fine = flurry * np.exp(-0.5 * (time / log_uniform(rng, 0.02, 0.15)) ** 2)
        else:
            beat = any_of(rng, beats)
            own_time = np.arange(len(beat)) / hearts.FINE - hearts.BEFORE_S
            qrs = (beat - np.median(beat)) * np.exp(-((own_time / 0.07) ** 4))
            fine = np.interp(time * rng.choice([-1, 1]) * log_uniform(rng, 0.8, 1.6), own_time, qrs)
        rows.append(fine * np.clip(2 * (time[-1] - time), 0, 1))
    slow = to_narrowband(np.array(rows), hearts.FINE)
    slow -= slow[:, :1]
    return (slow / (np.abs(in_band(slow, RATE, QRS_HZ)).max(axis=1, keepdims=True) + 1e-9)).astype(np.float32)


def heartless(rng: Generator, real_waves: Sequence[Signal] = ()) -> Traces:
    """Return a row of hum, hiss, a converter's last bit, another wave, or ventricular fibrillation."""
    kind = rng.random()
    if kind < 0.2 and real_waves:
        wave = any_of(rng, real_waves)
        row = wave[(first := rng.integers(len(wave) - SECONDS * RATE + 1)) : first + SECONDS * RATE]
    elif kind < 0.45:
        row = hearts.other_wave(rng, SECONDS)
    elif kind < 0.6:
        row = hearts.recorded(rng, hearts.fibrillation(rng, SECONDS * hearts.FINE), 0.05)
    else:
        fs = int(rng.choice([100, 128, 130, 200, 250, 360, 500]))
        time = np.arange(SECONDS * fs) / fs
        hz, hum = rng.choice([50, 60]) + rng.choice([0, 0.1]) * rng.normal(), rng.choice([0, 1])
        fine = log_uniform(rng, 1e-5, 1) * rng.standard_normal(len(time))
        for harmonic, size in enumerate([1, *rng.choice([0, 0.3]) * rng.random(2)], 1):
            fine += hum * size * np.sin(2 * np.pi * (harmonic * hz * time + rng.random()))
        fine += rng.choice([0, 0, log_uniform(rng, 0.1, 30)]) * np.sin(rng.uniform(0.1, 3) * time + hz)
        if not hum and rng.random() < 0.4:
            fine = np.round(fine / fine.std() * log_uniform(rng, 0.14, 1))
        row = to_narrowband(fine[None], fs)[0]
    return ((row - row.mean()) / (row.std() + 1e-12)).astype(np.float32)
