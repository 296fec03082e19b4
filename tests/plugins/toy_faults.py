"""A user's own fault, and a small set of twelve leads to try faults on."""

from functools import partial

import numpy as np

from ecgnoise import Catalog, Corruption, Entry, Noise, Record, simulate

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


class Fades(Corruption):
    """The gel dries: at severity 5, the record ends at `floor` times its height."""

    def __init__(self, floor: float) -> None:
        self.floor = floor

    def apply(self, signal, fs, leads, rng, severity):
        return signal * np.linspace(1, 1 - (1 - self.floor) * severity / 5, signal.shape[-1])


class Hiss(Noise):
    """It had an argument of this name before the grid had such a key."""

    def __init__(self, severity: float) -> None:
        self.severity = severity

    def sample(self, draw, samples, fs, leads, span):
        return np.random.default_rng(draw.seed).normal(size=(len(leads), samples)) ** 3 * self.severity


def leads_from(ra, la, ll, chest):
    """By the definitions of Einthoven, Goldberger and Wilson."""
    limbs = [la - ra, ll - ra, ll - la, ra - (la + ll) / 2, la - (ra + ll) / 2, ll - (ra + la) / 2]
    return np.array([*limbs, *(chest - (ra + la + ll) / 3)])


def twelve_leads(label, number, seconds=4):
    heart = simulate(label, number, seconds).signal[0]
    axes = np.array([heart, np.roll(heart, 3), np.roll(heart, -4)])
    limbs = np.array([[-0.5, 0.1, 0], [0.2, 0, 0.2], [0.5, 0.2, 0]]) @ axes
    chest = np.column_stack([np.linspace(-1, 1.5, 6), np.linspace(1, 0, 6), np.linspace(0, 0.5, 6)]) @ axes
    return Record(leads_from(*limbs, chest), 250, LEADS)


def twelve():
    """Several labels to a record, and a split of its own."""
    labels = {"Normal": ("regular",), "AF": ("irregular",), "STD": ("regular", "depressed")}
    entries = [
        Entry(
            f"{label}{number}",
            labels[label],
            partial(twelve_leads, label, number),
            recipe=f"{label} {number}",
            split=("train", "validation", "test")[number % 3],
        )
        for label in labels
        for number in range(6)
    ]
    return Catalog(("regular", "irregular", "depressed"), tuple(entries), multilabel=True, simulated=True)
