"""Training a screener from scratch on the public sets, and setting its cutoffs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from scipy.special import log_expit

from ecgnoise import __version__
from ecgnoise.dsp.narrowband import without_baseline
from ecgnoise.inference.provenance import TrainingData
from ecgnoise.inference.screener.model import Screener
from ecgnoise.inference.screener.network import NOISY, UNUSABLE, Layer
from ecgnoise.inference.screener.verdicts import in_context
from ecgnoise.noise.base import Noise
from ecgnoise.noise.varied import MEMBERS
from ecgnoise.tools.screen.fitting.batches import BatchRecipe, labelled_sources
from ecgnoise.tools.screen.fitting.examples import TrainingExample
from ecgnoise.tools.screen.fitting.module import ScreenerModule, ScreenerNetwork
from ecgnoise.training.mixtures import Mixer, Pool, clean_pools
from ecgnoise.training.recipe import Recipe
from ecgnoise.training.trainer import train_on_draws

NOISE_SPAN = (0.0, 0.8)
"""The part of the recorded noise that training draws from; the rest is for audits."""
GOOD_REJECTED = 0.035
"""The share of good single-lead validation records that the default cutoff rejects."""
GOOD_SECONDS_FLAGGED = 0.05
"""The share of their seconds that it calls noisy."""
_LARGEST_SHIFT = 8.0
_LOUDEST_SWAY = 0.15


@dataclass(frozen=True)
class ScreenerDesign:
    layers: tuple[Layer, ...] = (
        Layer(24, 12, 2, signed=12),
        Layer(24, 6, 2),
        Layer(40, 6, 2),
        Layer(40, 5),
        Layer(56, 4, 2),
        Layer(56, 5),
        Layer(72, 4, 2),
        Layer(72, 5),
        Layer(80, 5, 3),
        Layer(80, 3),
        Layer(80, 3),
    )
    rows: int = 132
    """In a step. With all sets, about 50 are mixtures of a known SNR."""
    generated: tuple[str, ...] = tuple(MEMBERS)
    """The kinds of generated noise in them."""
    steps: int = 7000
    rate: float = 6e-3
    decay: float = 0.1
    seed: int = 0


def train_screener(
    sets: Mapping[str, Sequence[TrainingExample]], recorded: Sequence[Noise], design: ScreenerDesign
) -> Screener:
    """Return a screener whose cutoffs are not yet set."""
    pools = steady_pools(sets)
    rows, seed = design.steps * design.rows // 2, design.seed
    mixer = Mixer(pools, recorded, NOISE_SPAN, rows=rows, seed=seed, kinds=design.generated)
    batches = BatchRecipe(labelled_sources(sets), mixer, design.rows)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = ScreenerNetwork(design.layers)
        recipe = Recipe(lr=design.rate, weight_decay=design.decay, optimizer="muon")
        train_on_draws(network, ScreenerModule, batches, design.steps, recipe, seed)
    settings = {name: value for name, value in asdict(design).items() if name != "layers"}
    history = ({"ecgnoise": __version__, "trained": settings, "noise_span": NOISE_SPAN},)
    seen = _with_examples(TrainingData(), sets)
    return Screener(design.layers, network.weights(), network.allowance.item(), seen, history)


def steady_pools(sets: Mapping[str, Sequence[TrainingExample]]) -> dict[str, Pool]:
    """A clean record's own sway would pass for ECG, and the SNR of slow noise would come out too high."""
    pools: dict[str, Pool] = {}
    for name, examples in sets.items():
        steadied = ((one.annotated, without_baseline(one.slow)) for one in examples)
        for pool, leads in clean_pools(name, steadied, loudest_sway=_LOUDEST_SWAY).items():
            pools.setdefault(pool, []).extend(leads)
    return pools


def sets_a_cutoff(name: str, example: TrainingExample) -> bool:
    """Say whether `calibrated` reads a validation record. With the design fixed, the others can train."""
    return name == "cinc2011" or (name == "cinc2017" and not example.unusable)


def calibrated(screener: Screener, validation: Mapping[str, Sequence[TrainingExample]]) -> Screener:
    """Shift each output so that 0.5 is its cutoff, and set the allowance for many leads.

    What a set that is left out would have decided stays as training left it.
    """
    shift, allowance = np.zeros_like(screener.weights["head.bias"]), screener.allowance
    if good := [one.outputs(screener) for one in validation.get("cinc2017", ()) if not one.unusable]:
        shift[UNUSABLE] = -np.quantile([one[..., UNUSABLE].mean() for one in good], 1 - GOOD_REJECTED)
        seconds = np.concatenate([in_context(one[..., NOISY])[0] for one in good])
        shift[NOISY] = -np.quantile(seconds, 1 - GOOD_SECONDS_FLAGGED)
    if carts := [one for one in validation.get("cinc2011", ()) if one.is_left_to_the_network]:
        worst = np.array([one.outputs(screener)[..., UNUSABLE].mean(axis=1).max() for one in carts])
        excess = -_likeliest_shift(worst + shift[UNUSABLE], np.array([one.unusable for one in carts]))
        allowance = max(0.0, excess / math.log(len(carts[0].slow)))
    return replace(
        screener,
        weights={**screener.weights, "head.bias": screener.weights["head.bias"] + shift},
        allowance=allowance,
        trained_on=_with_examples(screener.trained_on, validation),
    )


def _with_examples(seen: TrainingData, sets: Mapping[str, Sequence[TrainingExample]]) -> TrainingData:
    for name, examples in sets.items():
        names = (own for one in examples for own in one.names)
        seen = seen.adding(name, names, (mark for one in examples for mark in one.marks))
    return seen


def _likeliest_shift(logits: np.ndarray, truth: np.ndarray) -> float:
    signs = np.where(truth, 1.0, -1.0)
    bounds = (-_LARGEST_SHIFT, _LARGEST_SHIFT)
    return float(minimize_scalar(lambda by: -log_expit(signs * (logits + by)).sum(), bounds=bounds).x)
