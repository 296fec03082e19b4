"""Fitting a screener to a lab's own labels, and comparing it with the one that it started from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from ecgnoise import __version__
from ecgnoise.analysis.bootstrap import Estimate, bootstrap
from ecgnoise.analysis.predictions import binary_predictions, chosen
from ecgnoise.datasets.catalog import QUALITY_CLASSES, Catalog, Entry
from ecgnoise.datasets.splits import tuning_split
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.screener.model import Screener
from ecgnoise.inference.screener.network import SNR, SNR_UNIT_DB, forward
from ecgnoise.report import wording
from ecgnoise.terminal import aligned
from ecgnoise.tools.screen.fitting.batches import TARGETS, BatchRecipe, records
from ecgnoise.tools.screen.fitting.examples import TrainingExample
from ecgnoise.tools.screen.fitting.module import ScreenerModule, ScreenerNetwork
from ecgnoise.training.mixtures import Mixer
from ecgnoise.training.recipe import Recipe
from ecgnoise.training.trainer import train_on_draws

_FEWEST_OF_A_CLASS = 3
_ROWS_OF_A_CLASS, _ROWS = 24, 64
_RATE = 6e-4
_SNR_HOLD = 4


def split(catalog: Catalog) -> tuple[list[Entry], list[Entry]]:
    """Return the entries to tune on, and those to score: the test set, or else 30% of the patients."""
    if not set(catalog.classes) <= set(QUALITY_CLASSES):
        raise EcgNoiseError(
            f"The labels are {', '.join(catalog.classes)}; label windows as {' or '.join(QUALITY_CLASSES)}."
        )
    rest, test = tuning_split(catalog.entries)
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


def tune(screener: Screener, examples: Sequence[TrainingExample], steps: int, seed: int) -> Screener:
    """Train on both classes equally, so that 0.5 stays the cutoff. Simulated rows prevent forgetting."""
    rng, learnable = np.random.default_rng(seed), [one for one in examples if one.is_left_to_the_network]
    good, bad = ([one for one in learnable if one.unusable == label] for label in (False, True))
    if not good or not bad:
        raise EcgNoiseError(
            f"Every {QUALITY_CLASSES[bool(good)]} window has gaps, flat lines, clipping or hum, which fixed "
            "rules reject; label some without these."
        )
    rows = np.mean([records([one])(rng).rows[..., 0].size for one in learnable[:: len(learnable) // 50 + 1]])
    count = max(3, round(_ROWS_OF_A_CLASS / rows))
    sources = [(records(side, any_speed=False), count) for side in (good, bad)]
    size = round(count * rows * _ROWS / _ROWS_OF_A_CLASS)
    batches = BatchRecipe(sources, Mixer({}, rows=steps * size // 4, seed=seed), size, other_devices=False)

    def draw(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        inputs, targets = batches(rng)
        if screener.gives_snr:
            # Labels say nothing of the SNR, so it is held to what the screener gave before.
            before = forward(screener.layers, screener.weights, inputs)[..., SNR]
            targets[:, TARGETS.index("snr_db")] = SNR_UNIT_DB * before
            targets[:, TARGETS.index("snr_weight")] = _SNR_HOLD
        return inputs, targets

    with torch.random.fork_rng(devices=[]):
        network = ScreenerNetwork(screener.layers, screener.weights, screener.allowance)
        train_on_draws(network, ScreenerModule, draw, steps, Recipe(lr=_RATE), seed)
    event = {"ecgnoise": __version__, "tuned": {"windows": len(examples), "steps": steps, "seed": seed}}
    return replace(
        screener,
        weights=network.weights(),
        allowance=max(0.0, network.allowance.item()),
        trained_on=screener.trained_on.adding(None, (), (mark for one in examples for mark in one.marks)),
        history=(*screener.history, event),
    )


def measures(screener: Screener, examples: Sequence[TrainingExample]) -> dict[str, Estimate]:
    """Return each measure with its resamples of the patients."""
    unusable = np.array([bool(one.unusable) for one in examples])
    scores = np.array([one.screened(screener).score for one in examples])
    predictions = binary_predictions(unusable, scores, [one.annotated.patient for one in examples])
    overall = bootstrap(predictions)
    caught, kept = (
        bootstrap(chosen(predictions, np.flatnonzero(side)))["accuracy"] for side in (unusable, ~unusable)
    )
    return {
        "AUROC": overall["auroc"],
        "Accuracy": overall["accuracy"],
        "Unacceptable caught": caught,
        "Acceptable kept": kept,
    }


def comparison(before: dict[str, Estimate], after: dict[str, Estimate]) -> str:
    rows = [
        [
            name,
            *map(wording.with_interval, (before[name], after[name])),
            wording.with_interval(after[name] - before[name], signed=True),
        ]
        for name in before
    ]
    change = after["AUROC"] - before["AUROC"]
    low, high = change.interval
    if low > 0:
        verdict = "The tuned screener ranks these windows clearly better."
    elif high < 0:
        verdict = "The tuned screener ranks these windows clearly worse: keep the one that you had."
    else:
        verdict = "The change in AUROC is within chance; more labelled patients would tell."
    table = aligned([["", "Before", "After", "Change"], *rows])
    return f"{table}\nBrackets hold 95% intervals, over patients. {verdict}"
