"""A screener's answers for labelled examples, and the setting of its cutoffs from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_expit

from ecgnoise.io.record import Signal
from ecgnoise.screening.fitting.batches import left_to_the_network
from ecgnoise.screening.fitting.examples import Example
from ecgnoise.screening.frontend import normalise
from ecgnoise.screening.model import Screener
from ecgnoise.screening.network import NOISY, UNUSABLE, forward
from ecgnoise.screening.screen import conclude
from ecgnoise.screening.verdicts import Screening, in_context

GOOD_REJECTED = 0.035
"""The share of good single-lead validation records that the default cutoff rejects."""
GOOD_SECONDS_FLAGGED = 0.05
"""The share of their seconds that it calls noisy."""
_LARGEST_SHIFT = 8.0


def logits_of(screener: Screener, example: Example) -> Signal:
    return forward(screener.layers, screener.weights, normalise(example.slow)[0])


def judge(screener: Screener, example: Example) -> Screening:
    return conclude(screener, logits_of(screener, example), example.faults, example.seconds)


def sets_a_cutoff(name: str, example: Example) -> bool:
    """Say whether `calibrated` reads a validation record. With the design fixed, the others can train."""
    return name == "cinc2011" or (name == "cinc2017" and not example.unusable)


def calibrated(screener: Screener, validation: Mapping[str, Sequence[Example]]) -> Screener:
    """Shift each output so that 0.5 is its cutoff, and set the allowance for many leads.

    What a set that is left out would have decided stays as training left it.
    """
    shift, allowance = np.zeros(2, np.float32), screener.allowance
    if good := [logits_of(screener, one) for one in validation.get("cinc2017", ()) if not one.unusable]:
        shift[UNUSABLE] = -np.quantile([one[..., UNUSABLE].mean() for one in good], 1 - GOOD_REJECTED)
        seconds = np.concatenate([in_context(one[..., NOISY])[0] for one in good])
        shift[NOISY] = -np.quantile(seconds, 1 - GOOD_SECONDS_FLAGGED)
    if carts := left_to_the_network(validation.get("cinc2011", ())):
        logits = np.array([_worst_lead(screener, one) for one in carts]) + shift[UNUSABLE]
        excess = -_likeliest_shift(logits, np.array([one.unusable for one in carts]))
        allowance = max(0.0, excess / math.log(len(carts[0].slow)))
    seen = {name: [*ids, *(one.id for one in validation[name])] for name, ids in screener.trained_on.items()}
    return replace(
        screener,
        weights={**screener.weights, "head.bias": screener.weights["head.bias"] + shift},
        allowance=allowance,
        trained_on=seen,
        marks=screener.marks.union(*(one.marks for examples in validation.values() for one in examples)),
    )


def _worst_lead(screener: Screener, example: Example) -> float:
    return float(logits_of(screener, example)[..., UNUSABLE].mean(axis=1).max())


def _likeliest_shift(logits: np.ndarray, truth: np.ndarray) -> float:
    signs = np.where(truth, 1.0, -1.0)
    bounds = (-_LARGEST_SHIFT, _LARGEST_SHIFT)
    return float(minimize_scalar(lambda by: -log_expit(signs * (logits + by)).sum(), bounds=bounds).x)
