"""Simulated hearts whose beats are known, at 20 to 300 a minute, with the rhythms that tapes seldom hold."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from ecgnoise.datasets import hearts
from ecgnoise.datasets.hearts import FINE
from ecgnoise.io.record import Signal
from ecgnoise.noise.varied import log_uniform

_RHYTHMS = {"sinus": 0.45, "af": 0.17, "flutter": 0.06, "block": 0.12, "ventricular": 0.11, "paced": 0.09}
_SHORTEST_S = 0.2
_DROPPED = "P"
"""A P wave that no QRS complex follows."""


def annotated_heart(
    rng: Generator,
    seconds: int,
    normal: Sequence[Signal] = (),
    ventricular: Sequence[Signal] = (),
    rhythm: str = "",
) -> tuple[Signal, Signal, np.ndarray]:
    """Return an ECG at the narrow band's rate, its beats' times, and their kinds: N, S, V, or Q for neither.

    Most beats take their shapes from the real ones given, which are cut as `hearts.beat_of` cuts them.
    """
    rhythm = rhythm or str(rng.choice(list(_RHYTHMS), p=list(_RHYTHMS.values())))
    slowest, fastest = (20, 310) if rng.random() < 0.45 else (45, 170)
    if rhythm in ("block", "paced"):
        slowest, fastest = (18, 60) if rhythm == "block" else (50, 130)
    elif rhythm == "ventricular" and rng.random() < 0.7:
        slowest, fastest = 110, 300
    interval = 60 / log_uniform(rng, slowest, fastest)
    own, p_wave = _own_beat(rng, rhythm, interval, normal, ventricular), _p_wave(rng, interval)
    if rhythm == "sinus" and rng.random() < 0.5:
        own = own + p_wave
    forms = [
        rng.choice([-1, 1]) * log_uniform(rng, 0.4, 3) * _ventricular_beat(rng, interval, normal, ventricular)
        for _ in range(rng.choice([1, 1, 2]))
    ]
    shapes = {"N": own, "S": own * rng.uniform(0.75, 1.15) - rng.uniform(0, 1.5) * p_wave, _DROPPED: p_wave}
    events = list(_events(rng, rhythm, interval, seconds))
    if rhythm == "block":
        events += [(time, _DROPPED) for time in np.arange(-rng.random(), seconds, rng.uniform(0.5, 1))]
    signal, beats = np.zeros((seconds + 6) * FINE), []
    swing, breath = rng.uniform(0, 0.25), rng.uniform(1, 4)
    for time, kind in events:
        shape, first = forms[rng.integers(len(forms))] if kind == "V" else shapes[kind], round(time * FINE)
        height = 1 + swing * (np.sin(breath * time) + 0.3 * rng.normal())
        signal[first + 2 * FINE : first + 4 * FINE + 1] += height * shape
        if kind != _DROPPED and 0 <= time < seconds:
            beats.append((first / FINE, kind))
    signal = signal[3 * FINE : -3 * FINE]
    if rhythm in ("af", "flutter"):
        signal += _atrial_waves(rng, len(signal), flutter=rhythm == "flutter")
    times, kinds = np.array([time for time, _ in beats]), np.array([kind for _, kind in beats], "U1")
    if rhythm == "ventricular":
        # By its shape alone, a slow ventricular rhythm cannot be told from a bundle branch block.
        kinds[:] = "V" if interval < 0.5 else "Q"
    return hearts.recorded(rng, signal, 0.01), times, kinds


def _events(rng: Generator, rhythm: str, interval: float, seconds: int) -> Iterator[tuple[float, str]]:
    """Yield the time and kind of each beat, from a second before the record to a second after it."""
    spread = {"af": rng.uniform(0.12, 0.32), "paced": 0.003}.get(rhythm, log_uniform(rng, 0.005, 0.06))
    every, chance = rng.choice([2, 2, 3, 4, 0, 0, 0, 0, 0, 0]), rng.choice([0, 0, 0.08, 0.15, 0.3])
    if interval < 0.38 or rhythm == "ventricular":
        every = chance = 0
    atrial = rng.choice([0, 0, 0.5, 1]) if rhythm == "sinus" else 0
    dropped = rng.choice([0.15, 0.4]) if rhythm in ("sinus", "flutter") and rng.random() < 0.15 else 0
    pause_at = rng.uniform(0, seconds) if rng.random() < 0.14 else np.inf
    coupling, runs = rng.uniform(0.5, 0.85) * min(interval, 1), rng.choice([0, 0, 0.3, 0.75])
    interpolated, sway = interval > 0.8 and rng.random() < 0.12, rng.choice([0, 0.04, 0.15]) * rng.random()
    time, count = -rng.random(), 1
    while time < seconds + 1:
        yield time, _DROPPED if rng.random() < dropped else "N"
        step, count = interval * np.exp(spread * rng.normal() + sway * np.sin(1.4 * time)), count + 1
        if count % every == 0 if every else rng.random() < chance:
            kind, early = "S" if rng.random() < atrial else "V", max(coupling * rng.uniform(0.93, 1.07), 0.26)
            time, count = time + early, count + 1
            yield min(time, seconds + 1), kind
            while rng.random() < runs and (time := time + max(early * rng.uniform(0.7, 1), 0.24)) < seconds:
                yield time, kind
            step = step * rng.uniform(1, 1.25) if kind == "S" else (2 - interpolated) * step - early
            step = max(step, 0.32)
        if time > pause_at:
            step, pause_at = step + log_uniform(rng, 1, 9), np.inf
        time += max(step, min(interval, 0.26), _SHORTEST_S - 0.01)


def _own_beat(
    rng: Generator, rhythm: str, interval: float, normal: Sequence[Signal], ventricular: Sequence[Signal]
) -> Signal:
    if rhythm in ("ventricular", "paced") or (rhythm == "block" and rng.random() < 0.4):
        shape = _ventricular_beat(rng, interval, normal, ventricular)
        if rhythm != "paced":
            return shape
        spike = rng.choice([-1, 1]) * log_uniform(rng, 0.5, 12)
        atrial = (-rng.uniform(0.18, 0.28), spike * rng.choice([0, rng.uniform(-1, 1)]), 0.002)
        return shape + hearts.gaussians([(-rng.uniform(0.04, 0.08), spike, 0.002), atrial])
    wide, atrial_wave = interval > 0.33 and rng.random() < 0.12, rhythm == "sinus"
    if len(normal) and rng.random() < 0.75:
        shape = hearts.borrowed_beat(rng, normal[int(rng.integers(len(normal)))], interval, wide, atrial_wave)
    else:
        shape = hearts.drawn_beat(rng, interval, wide, atrial_wave)
    if interval > 0.4 and rng.random() < 0.2:
        # A T wave as tall as the QRS complex is what simple detectors count twice.
        qt = np.sqrt(min(interval, 1.3))
        tall = (rng.uniform(0.22, 0.36) * qt, rng.uniform(-1, 1.6), rng.uniform(0.03, 0.06) * qt)
        shape = shape + hearts.gaussians([tall])
    return shape


def _ventricular_beat(
    rng: Generator, interval: float, normal: Sequence[Signal], ventricular: Sequence[Signal]
) -> Signal:
    source = rng.random()
    if len(ventricular) and (source < 0.55 or interval < 0.3):
        return hearts.borrowed_beat(
            rng, ventricular[int(rng.integers(len(ventricular)))], interval, False, False
        )
    if len(normal) and source < 0.85:
        shape = hearts.borrowed_beat(rng, normal[int(rng.integers(len(normal)))], interval, True, False)
        # After a wide complex, the T wave mostly points the other way.
        qt, main = np.sqrt(min(interval, 1)), shape[np.abs(shape).argmax()]
        return shape + hearts.gaussians([(0.29 * qt, -main * rng.uniform(0, 0.5), 0.065 * qt)])
    return hearts.drawn_beat(rng, interval, True, False)


def _p_wave(rng: Generator, interval: float) -> Signal:
    at, height = -rng.uniform(0.14, 0.26) * np.sqrt(min(interval, 1.3)), log_uniform(rng, 0.04, 0.3)
    return hearts.gaussians([(at, rng.choice([-1, 1, 1]) * height, rng.uniform(0.02, 0.032))])


def _atrial_waves(rng: Generator, samples: int, *, flutter: bool) -> Signal:
    hz = rng.uniform(3.7, 5.7) if flutter else rng.uniform(4.5, 8.5)
    phase = np.cumsum(2 * np.pi * hz / FINE + rng.normal(0, 0 if flutter else 0.05, samples))
    return log_uniform(rng, 0.02, 0.35 if flutter else 0.18) * (np.sin(phase) + 0.35 * np.sin(2 * phase))
