"""Ten-second rows for training: cut from labelled records, or made by spoiling a clean one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ecgnoise.io.record import Signal
from ecgnoise.screening.fitting.examples import Example
from ecgnoise.screening.fitting.simulated import above_wander, disturbance, log_uniform, wander
from ecgnoise.screening.frontend import RATE

SECONDS = 10
SAMPLES = SECONDS * RATE
# A record's label says only this much about each of its seconds.
_HINT = 0.1


@dataclass(frozen=True, eq=False)
class Bag:
    """Rows that share one verdict: the pieces of each lead are averaged, and the worst lead decides."""

    rows: Signal
    """Leads × pieces × samples."""
    unusable: bool | None
    noisy: Signal
    """Leads × pieces × seconds."""
    sure: Signal
    """How much each value of `noisy` counts."""
    weight: float = 1.0
    """How much `unusable` counts."""


def plain(row: Signal, unusable: bool, weight: float = 1.0) -> Bag:
    """Return a bag of one row whose seconds are all as good or as bad as the whole."""
    seconds = np.ones((1, 1, SECONDS))
    return Bag(row[None, None], unusable, seconds * unusable, seconds * weight, weight)


def cut(rng: Generator, example: Example, *, speed: float, pieces: int = 1, near: float | None = None) -> Bag:
    """Return up to `pieces` rows of every lead at `speed`, from anywhere or around the second `near`."""
    length = example.slow.shape[1]
    pieces = int(np.clip(length / (SAMPLES * speed) + 0.35, 1, pieces))
    span = pieces * SAMPLES * speed
    latest = max(length - span, 0)
    start = rng.uniform(0, latest) if near is None else np.clip(near * RATE - rng.uniform(0, span), 0, latest)
    places = _mirrored(round(start) + np.arange(pieces * SAMPLES) * speed, length)
    shape = (len(example.slow), pieces, -1)
    rows = _at(example.slow, places).reshape(shape)
    if example.noisy is None:
        seconds = np.ones((*shape[:2], SECONDS))
        # Of several leads, any one may be the cause of a bad label.
        hint = 0 if example.unusable and len(rows) > 1 else _HINT
        return Bag(rows, example.unusable, seconds * bool(example.unusable), seconds * hint)
    noisy = example.noisy[:, (places[RATE // 2 :: RATE] // RATE).astype(int)].reshape(shape)
    return Bag(rows, example.unusable, noisy, np.ones(noisy.shape))


def one_lead(rng: Generator, example: Example) -> Example:
    lead = rng.integers(len(example.slow))
    noisy = None if example.noisy is None else example.noisy[lead : lead + 1]
    return replace(example, slow=example.slow[lead : lead + 1], noisy=noisy)


def spoilt(rng: Generator, bag: Bag, recorded: Sequence[Signal]) -> Bag:
    """Return a good row with noise or clipping added, to all of it or to a burst."""
    row, time = bag.rows[0, 0], np.arange(SAMPLES) / RATE
    fast = above_wander(row)
    height = float(np.median(np.abs(fast).reshape(SECONDS // 2, -1).max(axis=1)))
    if rng.random() < 0.08:
        level, rail = np.median(row), np.quantile(np.abs(row - np.median(row)), rng.uniform(0.3, 0.75))
        return plain(np.clip(row - level, -rail, rail), True)
    envelope = np.ones(SAMPLES)
    if rng.random() < 0.55:
        length = log_uniform(rng, 1, 9)
        start = rng.uniform(-0.3 * length, SECONDS - 0.7 * length)
        envelope = np.clip(np.minimum(time - start, start + length - time) * 10 + 0.5, 0, 1)
    strength = log_uniform(rng, 0.04, 2.5)
    noise = disturbance(rng, SAMPLES, recorded) * envelope * strength
    # Recorded noise comes and goes, so each second is labelled by what it really got.
    got = above_wander(noise).reshape(SECONDS, RATE).std(axis=1)
    buried = np.mean(got > 0.35)
    unusable = True if buried >= 0.7 else False if np.mean(got > 0.12) <= 0.2 else None
    added = (got > 0.1)[None, None]
    sure = np.where(added, 0.5, np.where(got < 0.02, np.maximum(bag.sure, 0.3), 0))
    rows = (row + noise * height)[None, None]
    return Bag(rows, unusable, np.maximum(added, bag.noisy), sure, 0.5)


def through_devices(rng: Generator, rows: Signal) -> Signal:
    """Return the rows as other devices would have recorded them: other filters, and some breathing."""
    count = len(rows)
    turn = 1j * np.fft.rfftfreq(2 * SAMPLES, 1 / RATE)

    def corners(low: float, high: float, share: float, idle: float) -> Signal:
        return np.where(rng.random((count, 1)) < share, low * (high / low) ** rng.random((count, 1)), idle)

    response = turn / (turn + corners(0.3, 3, 0.3, 1e-9)) / (1 + (turn.imag / corners(20, 45, 0.3, 1e9)) ** 6)
    mirrored = np.concatenate([rows, rows[:, ::-1]], axis=1).astype(np.float32)
    filtered = np.fft.irfft(np.fft.rfft(mirrored) * response.astype(np.complex64))[:, :SAMPLES]
    for row in np.flatnonzero(rng.random(count) < 0.15):
        filtered[row] += wander(rng, SAMPLES) * filtered[row].std() * log_uniform(rng, 0.1, 1)
    return filtered


def _mirrored(places: Signal, length: int) -> Signal:
    last = length - 1
    return places if places[-1] <= last else last - np.abs(places % (2 * last) - last)


def _at(slow: Signal, places: Signal) -> Signal:
    """Interpolate with Catmull and Rom's cubic: a straight line would dull the muscle noise."""
    whole = places.astype(int)
    part = (places - whole).astype(np.float32)
    if not part.any():
        return slow[:, whole]
    a, b, c, d = (slow.take(whole + shift, axis=1, mode="clip") for shift in (-1, 0, 1, 2))
    return b + 0.5 * part * (c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)))
