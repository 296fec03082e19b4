"""Drawing batches for the beat detector: a heart or none, then noise, then a recorder's faults."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.inference.beats.found import KINDS
from ecgnoise.inference.beats.frames import FRAME, WINDOW
from ecgnoise.io.record import Signal
from ecgnoise.noise.faults import Clip, PacketLoss, Quantize
from ecgnoise.noise.varied import log_uniform, smooth_curve
from ecgnoise.tools.beats import artefacts
from ecgnoise.tools.beats.strips import Strip, real_beats, simulated_strips
from ecgnoise.training.mixtures import Traces, any_of, at_places, burst, through_devices, wander

SHARES = {"mitdb": 6, "svdb": 19, "qtdb": 10, "ptbxl": 28, "ludb": 3, "cinc2011": 8, "simulated": 22}
"""How often each set gives a heart."""
_HEARTLESS, _NOISE_ALONE, _CLEAN = 0.025, 0.02, 0.17
_MOST_DRAWS = 9000
_TIME, _FRAMES = np.arange(WINDOW), np.arange(WINDOW // FRAME)
_NEAR_FRAMES = 0.075 * RATE / FRAME
Row = tuple[np.ndarray, Signal, np.ndarray]
"""A signal, with its beats' places and kinds."""


class Batches:
    """`rows` is about how many will be drawn, which decides how many hearts and noises are made for them."""

    def __init__(
        self, sets: Mapping[str, Sequence[Strip]], waves: Sequence[Signal], *, rows: int, seed: int
    ) -> None:
        rng, count = np.random.default_rng(seed), int(np.clip(rows // 16, 16, _MOST_DRAWS))
        real = [strips for strips in sets.values() if strips]
        self.sets = {name: strips for name, strips in sets.items() if strips}
        self.sets["simulated"] = simulated_strips(rng, count, real)
        self._strips = [strip for strips in self.sets.values() for strip in strips]
        weights = {name: np.array([one.weight for one in strips]) for name, strips in self.sets.items()}
        self._chances = np.concatenate(
            [SHARES[name] * one / one.sum() for name, one in weights.items()]
        ).cumsum()
        self._noises = artefacts.noises(rng, count, seed)
        self._pops = artefacts.pops(rng, count // 3, real_beats(rng, real, "N", count // 8))
        self._heartless = [artefacts.heartless(rng, waves) for _ in range(count // 4)]

    def draw(self, rng: Generator, rows: int) -> tuple[Traces, Traces]:
        """Return rows × samples, and their `targets`."""
        drawn = [self._row(rng) for _ in range(rows)]
        signals = through_devices(rng, np.array([signal for signal, _, _ in drawn], np.float32))
        recorded = [_with_faults(rng, signal, *one[1:]) for signal, one in zip(signals, drawn, strict=True)]
        return (
            np.array([signal for signal, _, _ in recorded], np.float32),
            np.array([targets(places, kinds) for _, places, kinds in recorded]),
        )

    def _row(self, rng: Generator) -> Row:
        kind, none = rng.random(), (np.empty(0), np.empty(0, int))
        if kind < _HEARTLESS:
            faint = rng.choice([0, log_uniform(rng, 0.003, 0.1)]) * self._noise(rng)
            return rng.choice([-1, 1]) * any_of(rng, self._heartless) + faint, *none
        if kind < _HEARTLESS + _NOISE_ALONE:
            return self._noise(rng), *none
        strip = self._strips[_pick(rng, self._chances)]
        signal, places, kinds = _cut(rng, strip)
        if rng.random() < 0.3:
            swing = smooth_curve(rng, WINDOW, RATE, log_uniform(rng, 0.2, 2))
            signal = (signal - signal.mean()) * np.exp(rng.uniform(0, 0.45) * swing)
        if rng.random() < 0.06:
            signal = (signal - signal.mean()) * log_uniform(rng, 0.2, 4) ** burst(rng, 2, 9)
        if rng.random() < _CLEAN:
            return signal, places, kinds
        level = min(0.19 * np.exp(0.7 * rng.normal()), 0.9)
        noise = level * self._noise(rng)
        if rng.random() < 0.4:
            noise *= 1.6 * burst(rng, 0.5, 8) + log_uniform(rng, 0.03, 0.6)
        if rng.random() < 0.3:
            noise += log_uniform(rng, 0.1, 3) * wander(rng)
        if rng.random() < 0.3:
            noise = noise * rng.choice([0.2, 1]) + self._some_pops(rng)
        return signal + noise, places, kinds

    def _noise(self, rng: Generator) -> np.ndarray:
        def one() -> np.ndarray:
            row: Traces = any_of(rng, self._noises)[:: -1 if rng.random() < 0.25 else 1]
            first = rng.integers(len(row) - WINDOW)
            return row[first : first + WINDOW] * (1 if rng.random() < 0.5 else -1)

        second = rng.uniform(0.2, 1)
        return (one() + second * one()) / np.hypot(1, second) if rng.random() < 0.45 else one()

    def _some_pops(self, rng: Generator) -> np.ndarray:
        length, height = self._pops.shape[1], log_uniform(rng, 0.4, 3.5)
        shape: Traces = any_of(rng, self._pops)
        noise, repeats = np.zeros(WINDOW + 2 * length), rng.random() < 0.4
        for first in rng.integers(length // 2, WINDOW + length, round(log_uniform(rng, 1, 9))):
            shape = shape if repeats else any_of(rng, self._pops)
            sign = -1 if rng.random() < (0.2 if repeats else 0.5) else 1
            noise[first : first + length] += sign * height * np.exp(0.5 * rng.normal()) * shape
        return noise[length:-length] * (1 if rng.random() < 0.5 else -1)


def targets(places: Signal, kinds: np.ndarray) -> Traces:
    """Return, for each frame: its share of a beat, whether one is near, and its share of an N, an S, a V."""
    apart = np.abs(places[:, None] / FRAME - _FRAMES)
    share = np.maximum(1 - apart, 0)
    near = np.clip(_NEAR_FRAMES + 0.5 - apart, 0, 1).sum(axis=0).clip(max=1)
    named = (kinds == np.arange(len(KINDS) - 1)[:, None]) @ share
    return np.vstack([share.sum(axis=0).clip(max=1), near, named]).astype(np.float32)


def _pick(rng: Generator, running_sum: Signal) -> int:
    return int(np.searchsorted(running_sum, rng.random() * running_sum[-1]))


def _cut(rng: Generator, strip: Strip) -> Row:
    """Return a row from anywhere, at another speed, in either polarity."""
    length, speed = len(strip.signal), log_uniform(rng, 0.8, 1.2 if rng.random() < 0.6 else 1.6)
    signal, places, kinds = strip.signal, strip.places, strip.kinds
    if strip.interest is None and not strip.loops:
        speed = log_uniform(rng, 0.9, 1.08)
    first = rng.uniform(0, length if strip.loops else length - WINDOW * speed)
    if strip.loops:
        turns = int((first + WINDOW * speed) / length) + 1
        signal, kinds = np.tile(signal, turns), np.tile(kinds, turns)
        places = (places + length * np.arange(turns)[:, None]).ravel()
    elif strip.interest is not None:
        first = places[_pick(rng, strip.interest)] - rng.random() * WINDOW * speed
        first = min(max(first, 0), length - WINDOW * speed)
    inside = slice(*np.searchsorted(places, [first - FRAME, first + (WINDOW + FRAME) * speed]))
    row = at_places(signal, first + _TIME * speed) * (1 if rng.random() < 0.5 else -1)
    return row, (places[inside] - first) / speed, kinds[inside]


def _with_faults(rng: Generator, signal: np.ndarray, places: Signal, kinds: np.ndarray) -> Row:
    """A beat that a fault wipes out is no longer to be found."""
    fault, row = rng.random(), signal[None] - signal.mean()
    if fault > 0.16:
        return signal, places, kinds
    if fault < 0.04:
        row = Clip(np.quantile(np.abs(row), rng.uniform(0.8, 0.99)) + 1e-9).apply(row, RATE, [""], rng, 1)
    elif fault < 0.055:
        row = Quantize(log_uniform(rng, 0.03, 0.4)).apply(row, RATE, [""], rng, 1)
    elif fault < 0.08:
        loss = PacketLoss(log_uniform(rng, 0.02, 0.3), log_uniform(rng, 0.05, 0.6))
        row = loss.apply(row, RATE, [""], rng, 1)
    elif fault < 0.12:
        # An electrode comes off, and the amplifier rests at zero or at its rail.
        off = burst(rng, 0.4, 9) > 0.5
        row = np.where(off, rng.choice([0, 1]) * rng.normal() * log_uniform(rng, 0.3, 10), row)
    else:
        # A record that is shorter than a window, as the detector pads it.
        row = row[:, np.minimum(_TIME, rng.integers(2 * RATE, WINDOW))]
    around = row[0].take(np.round(places).astype(int)[:, None] + np.arange(-2, 3), mode="clip")
    kept = np.ptp(around, axis=1) > 0
    if fault < 0.055:
        kept = (
            np.ptp(row[0].take(np.round(places).astype(int)[:, None] + np.arange(-7, 8), mode="clip"), 1) > 0
        )
    return row[0], places[kept], kinds[kept]
