"""Typical beats to train on: of real ECGs under other recorders and noises, and of signals with no heart."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from ecgnoise.datasets.hearts import other_wave
from ecgnoise.dsp.narrowband import RATE, SHORTEST_S, without_baseline
from ecgnoise.dsp.wiring import CHEST, LIMBS
from ecgnoise.inference.electrodes.layout import ELECTRODES, LEADS, UNDOABLE, WINDOW_S
from ecgnoise.io.record import Signal
from ecgnoise.noise.draws import training_draw
from ecgnoise.noise.electrodes import LooseElectrode
from ecgnoise.noise.faults import HighPass, LowPass
from ecgnoise.noise.recorded import lead_weights
from ecgnoise.noise.varied import VariedNoise, log_uniform
from ecgnoise.tools.electrodes.measures import AFTER, BEFORE, POTENTIALS, WIRING, measure
from ecgnoise.tools.electrodes.network import ORDERS

RIVALS = 7
"""The wrong orders with which each record's own is compared in a step."""

_SAMPLES = WINDOW_S * RATE - 1
_NOISE_ROWS = 1500
_AT_ONCE = 16
_LOOSE_COUNTS = (0.4, 0.5, 0.08, 0.02)
"""How often none, one, two and three electrodes are loose."""
# The RMS of their noise, over that of the leads.
_LOOSE_SIZES, _WILD_SIZES = (0.5, 4), (4, 60)
_DIPOLE = POTENTIALS.numpy() @ lead_weights(LEADS)
"""Electrodes × the heart's three axes: to the left, down and back."""
_NEIGHBOURS = [1 + UNDOABLE.index(pair) for pair in pairwise(CHEST)]
_LA_LL = 1 + UNDOABLE.index(("LA", "LL"))


@dataclass(frozen=True, eq=False)
class Examples:
    """Each is records × versions, of which the first is the record as it is. The rest is as in `Measures`."""

    beat: Signal
    noise: Signal
    loose: np.ndarray
    """Which electrodes were made loose."""
    heartless: Signal
    """Records × a beat of something that is no heart."""

    def of(self, records: np.ndarray) -> "Examples":
        return Examples(self.beat[records], self.noise[records], self.loose[records], self.heartless[records])


def make_examples(windows: Signal, versions: int, rng: Generator) -> Examples:
    """Take records × rows × samples, as `in_two_bands` gives them for `WINDOW_S`."""
    noises = _noises(rng)
    found, loose = [measured(windows)], [np.zeros((len(windows), len(ELECTRODES)), bool)]
    for _ in range(versions - 1):
        loose.append(
            rng.random(loose[0].shape).argsort(axis=1) < rng.choice(4, (len(windows), 1), p=_LOOSE_COUNTS)
        )
        again = [_recorded_again(*one, noises, rng) for one in zip(windows, loose[-1], strict=True)]
        found.append(measured(np.stack(again), rng))
    heartless = np.stack([_heartless(one[: len(LEADS)], noises, rng) for one in windows])
    beat, noise = (np.stack(part, axis=1) for part in zip(*found, strict=True))
    return Examples(
        beat,
        noise,
        np.stack(loose, axis=1),
        measured(np.pad(heartless, ((0, 0), (0, len(LEADS)), (0, 0))), rng)[0],
    )


def measured(windows: Signal, rng: Generator | None = None) -> tuple[Signal, Signal]:
    """Return their beats and their noise. With `rng`, some windows are cut short first."""
    order, found = rng.permutation(len(windows)) if rng else np.arange(len(windows)), []
    for rows in np.array_split(order, -(-len(windows) // _AT_ONCE)):
        length = (
            int(RATE * log_uniform(rng, SHORTEST_S, WINDOW_S)) if rng and rng.random() < 0.25 else _SAMPLES
        )
        start = rng.integers(_SAMPLES - length + 1) if rng else 0
        found.append(measure(torch.from_numpy(windows[rows, :, start : start + length]).float()))
    beat, noise, _ = (torch.cat(part).numpy()[order.argsort()] for part in zip(*found, strict=True))
    return beat, noise


def draw_noises(examples: Examples, records: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    rows, versions = (rng.integers(size, size=records) for size in examples.loose.shape[:2])
    return examples.noise[rows, versions], examples.loose[rows, versions].astype(np.float32)


def draw_beats(examples: Examples, records: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return each record's beat in its own order and in `RIVALS` others, and then some further beats.

    The targets are 1 for a heart.
    """
    count, versions = examples.beat.shape[:2]
    version = rng.integers(versions, size=records) * (rng.random(records) < 0.7)
    hearts = _other_hearts(examples.beat[rng.integers(count, size=records), version], rng)
    picks = np.column_stack(
        [
            np.zeros(records, int),
            np.full(records, _LA_LL),
            rng.integers(1, _LA_LL, records),
            rng.permuted(np.tile(_NEIGHBOURS, (records, 1)), axis=1)[:, : RIVALS - 3],
            rng.integers(_LA_LL + 1, len(ORDERS), records),
        ]
    )
    orders = ORDERS.numpy()[picks]
    # Undoing the wrong swap leaves two, and such an order must lose as well.
    twice = rng.random(records) < 0.5
    further = ORDERS.numpy()[rng.integers(1, len(ORDERS), records)]
    orders[twice, -1] = np.take_along_axis(orders[:, -1], further, 1)[twice]
    ordered = hearts[np.arange(records)[:, None, None], orders].reshape(-1, *hearts.shape[1:])
    # With an arm's cable on the right leg it is still a heart.
    grounded = hearts[: records // 8].copy()
    grounded[:, rng.integers(2)] = grounded[:, LIMBS.index("LL")]
    grounded[:, :-1] -= grounded[:, : len(LIMBS)].mean(axis=1, keepdims=True)
    heartless = examples.heartless[rng.integers(count, size=records // 2)]
    inputs = np.concatenate([ordered, grounded, heartless]).astype(np.float32)
    return inputs, (np.arange(len(inputs)) < len(inputs) - len(heartless)).astype(np.float32)


def _other_hearts(beats: Signal, rng: Generator) -> Signal:
    """Turn and stretch each heart, and move its electrodes a little. A few become dextrocardia."""
    count = len(beats)
    turns = Rotation.from_rotvec(rng.normal(0, np.radians(8), (count, 3))).as_matrix()
    mirrored = rng.random((count, 1, 1)) < 0.02
    turns = turns * np.exp(rng.normal(0, 0.2, (count, 1, 3))) * np.where(mirrored, [[-1], [1], [1]], 1)
    mixing = np.eye(len(ELECTRODES)) + _DIPOLE @ (turns - np.eye(3)) @ np.linalg.pinv(_DIPOLE)

    limbs, chest = len(LIMBS), np.arange(len(CHEST))
    places = chest + rng.normal(0, 0.3, (count, 1)) + rng.normal(0, 0.15, (count, len(chest)))
    between = np.maximum(1 - np.abs(np.clip(places, 0, chest[-1])[..., None] - chest), 0)
    gains = np.exp(rng.normal(0, 0.25, (count, 1, 1)) + rng.normal(0, 0.12, (count, len(chest), 1)))
    gains = gains * np.where(mirrored, rng.uniform(0.65, 0.95, (count, 1, 1)) ** chest[:, None], 1)
    mixing[:, limbs:] = gains * between @ mixing[:, limbs:]
    potentials = mixing.astype(np.float32) @ beats[:, :-1] * beats[:, :-1].any(axis=2, keepdims=True)

    length = BEFORE + AFTER
    speeds, shifts = np.exp(rng.normal(0, 0.1, (count, 1, 1))), rng.normal(0, 1, (count, 1, 1))
    times = np.clip((np.arange(length) - BEFORE) * speeds + BEFORE + shifts, 0, length - 1)
    stretch = np.maximum(1 - np.abs(times - np.arange(length)[:, None]), 0).astype(np.float32)
    return (
        np.concatenate([potentials, beats[:, -1:]], axis=1)
        @ stretch
        * np.exp(rng.normal(0, 0.15, (count, 1, 1)))
    )


def _noises(rng: Generator) -> Signal:
    """Return rows of generated noise with an RMS of 1: varied, white, and the pops of `loose_electrode`."""
    draws = (training_draw(int(rng.integers(2**31)), row) for row in range(_NOISE_ROWS))
    varied = [VariedNoise().sample(draw, _SAMPLES, RATE, [""], (0, 1)) for draw in draws]
    pops = [LooseElectrode(1.0).draw(1.0, _SAMPLES, RATE, [""], rng) for _ in range(_NOISE_ROWS // 3)]
    return _unit(
        without_baseline(np.vstack([*varied, *pops, rng.normal(size=(_NOISE_ROWS // 10, _SAMPLES))]))
    )


def _recorded_again(bands: Signal, loose: np.ndarray, noises: Signal, rng: Generator) -> Signal:
    leads, fast = np.split(bands, 2)
    size, patterns = np.sqrt(np.mean(leads**2)), WIRING.numpy()
    if rng.random() < 0.04:
        # In some stored records a lead slips out of step, which is no fault of its electrode.
        leads, row = leads.copy(), rng.integers(2, len(LEADS))
        start = rng.integers(_SAMPLES // 2)
        leads[row, start:] = np.roll(leads[row], round(log_uniform(rng, 1, 30)))[start:]
    if rng.random() < 0.4:
        loudness = size * log_uniform(rng, 0.05, 2)
        leads = leads + loudness * _everywhere(noises, rng)
        fast = fast + loudness * log_uniform(rng, 0.1, 2) * _everywhere(noises[-_NOISE_ROWS // 10 :], rng)
    # A little hum on one electrode is usual where the recorder has no filter against it.
    hum = log_uniform(rng, 0.01, 0.3) * (rng.random(len(ELECTRODES)) < 0.2)
    for electrode in np.flatnonzero(loose):
        loudness, kind = (
            log_uniform(rng, *(_LOOSE_SIZES if rng.random() < 0.8 else _WILD_SIZES)),
            rng.random(),
        )
        hum[electrode] += loudness * (2 if kind < 0.1 else log_uniform(rng, 0.05, 2) * (kind < 0.4))
        leads = leads + size * loudness * (kind > 0.1) * np.outer(patterns[:, electrode], rng.choice(noises))
    fast = fast + size * (patterns * hum) @ noises[-rng.integers(1, _NOISE_ROWS // 10, len(ELECTRODES))]
    for fault, low, high in ((HighPass, 0.2, 1.5), (LowPass, 15, 40)):
        if rng.random() < 0.15:
            # On a grid, as each filter is designed once.
            leads = fault(round(log_uniform(rng, low, high), 1)).apply(leads, RATE, LEADS, rng, 1)
    bands = np.vstack([leads, fast]).astype(np.float32)
    if rng.random() < 0.08:
        off = rng.choice(np.array(CHEST)[~loose[len(LIMBS) :]], rng.integers(1, 3))
        bands[np.isin(LEADS * 2, off)] = 0
    return bands


def _everywhere(noises: Signal, rng: Generator) -> Signal:
    """Return noise of each lead, of each electrode, of the heart's three axes, or of a few random sources."""
    mixing = (
        np.eye(len(LEADS)),
        WIRING.numpy() * np.exp(rng.normal(0, 0.4, len(ELECTRODES))),
        lead_weights(LEADS),
        rng.normal(size=(len(LEADS), rng.integers(1, 4))),
    )[rng.integers(4)]
    count = mixing.shape[1]
    rows = rng.choice(noises, count)
    if rng.random() < 0.3:
        rows = np.stack([np.roll(rows[0], rng.integers(_SAMPLES)) for _ in range(count)])
    mixed = mixing @ rows
    return mixed / np.sqrt(np.mean(mixed**2))


def _heartless(leads: Signal, noises: Signal, rng: Generator) -> Signal:
    """Return noise, or one wave in every lead: a test signal, a pulse, or a single lead that was copied."""
    kind = rng.random()
    if kind < 0.8:
        return _everywhere(noises, rng)
    wave = (
        without_baseline(other_wave(rng, WINDOW_S)[None, :_SAMPLES])[0] if kind < 0.95 else rng.choice(leads)
    )
    shares = rng.normal(size=len(LEADS)) if kind < 0.9 else np.ones(len(LEADS))
    return np.outer(shares, _unit(wave)) + log_uniform(rng, 1e-3, 0.3) * _everywhere(noises, rng)


def _unit(rows: Signal) -> Signal:
    return rows / (np.sqrt(np.mean(rows**2, axis=-1, keepdims=True)) + 1e-12)
