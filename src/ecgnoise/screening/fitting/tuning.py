"""Fitting a screener to a lab's own labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from ecgnoise import __version__
from ecgnoise.datasets.catalog import QUALITY_CLASSES, Catalog, Entry
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest
from ecgnoise.screening.fitting.batches import (
    Mix,
    draw,
    left_to_the_network,
    records,
    simulated_mix,
    single_leads,
)
from ecgnoise.screening.fitting.descent import descend
from ecgnoise.screening.fitting.examples import Example
from ecgnoise.screening.fitting.module import Network
from ecgnoise.screening.model import Screener

_HELD_OUT_SHARE = 0.3
_FEWEST_OF_A_CLASS = 3
_ROWS_OF_A_CLASS = 24
_RATE = 6e-4


def split(catalog: Catalog) -> tuple[list[Entry], list[Entry]]:
    """Return the entries to tune on, and those to score: the test set, or else 30% of the patients."""
    if not set(catalog.classes) <= set(QUALITY_CLASSES):
        raise EcgNoiseError(
            f"The labels are {', '.join(catalog.classes)}; label windows as {' or '.join(QUALITY_CLASSES)}."
        )
    held_out = {entry.unit for entry in catalog.entries if entry.held_out}
    if held_out:
        test = [entry for entry in catalog.entries if entry.held_out]
    else:
        # Dealt apart, so that patients with bad windows land on both sides.
        bad = {entry.unit for entry in catalog.entries if entry.labels == QUALITY_CLASSES[1:]}
        for units in (bad, {entry.unit for entry in catalog.entries} - bad):
            ranked = sorted(units, key=lambda unit: digest("held out", unit))
            held_out.update(ranked[: round(_HELD_OUT_SHARE * len(ranked))])
        test = [entry for entry in catalog.entries if entry.unit in held_out]
    rest = [entry for entry in catalog.entries if entry.unit not in held_out]
    for entries, whose in ((rest, "The patients to tune on"), (test, "The held-out patients")):
        check_both_classes([entry.labels == QUALITY_CLASSES[1:] for entry in entries], whose)
    return rest, test


def check_both_classes(unusable: Sequence[bool | None], whose: str) -> None:
    for label, name in enumerate(QUALITY_CLASSES):
        if (count := list(unusable).count(bool(label))) < _FEWEST_OF_A_CLASS:
            raise EcgNoiseError(
                f"{whose} have {count} windows labelled {name}, under {_FEWEST_OF_A_CLASS}; label more "
                "windows, from more patients."
            )


def tune(screener: Screener, examples: Sequence[Example], steps: int, seed: int) -> Screener:
    """Train on both classes equally, so that 0.5 stays the cutoff; simulated signals prevent forgetting."""
    rng, learnable = np.random.default_rng(seed), left_to_the_network(examples)
    good, bad = ([one for one in learnable if one.unusable == label] for label in (False, True))
    if not good or not bad:
        raise EcgNoiseError(
            f"Every {QUALITY_CLASSES[bool(good)]} window has gaps, flat lines, clipping or hum, which fixed "
            "rules reject; label some without these."
        )
    rows = np.mean([records([one])(rng).rows[..., 0].size for one in learnable[:: len(learnable) // 50 + 1]])
    count = max(3, round(_ROWS_OF_A_CLASS / rows))
    mix: Mix = [(records(good), count), (records(bad), count)]
    mix += simulated_mix(rng, [single_leads(good)], (), size=max(1, count // 8))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        start = Network(screener.layers, screener.weights, screener.allowance)
        network = descend(start, lambda: draw(rng, mix, devices=False), steps, _RATE, decay=0.0)
    weights = network.weights()
    if not all(np.isfinite(tensor).all() for tensor in weights.values()):
        raise EcgNoiseError("Tuning diverged, and nothing was written; try another --seed or fewer --steps.")
    event = {"ecgnoise": __version__, "tuned": {"windows": len(examples), "steps": steps, "seed": seed}}
    return replace(
        screener,
        weights=weights,
        allowance=max(0.0, network.allowance.item()),
        marks=screener.marks.union(*(one.marks for one in examples)),
        history=(*screener.history, event),
    )
