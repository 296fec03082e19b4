"""What is random about a record's noise, drawn apart from applying it so that it can be replayed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import seed_from

SnrLevel: TypeAlias = float | Sequence[float]
"""An SNR in dB, or the range that it is drawn from."""

Span: TypeAlias = tuple[float, float]
"""A part of every noise recording, as fractions of its length."""

WHOLE: Span = (0.0, 1.0)
SEVERITIES = (1, 2, 3, 4, 5)


@dataclass(frozen=True)
class NoiseDraw:
    position: float
    """Where in the span recorded noise starts, from 0 to 1."""
    snr_db: float
    seed: int
    """For noise that is generated."""


def level_range(snr_db: SnrLevel) -> tuple[float, float]:
    """Return the lowest and highest SNR of a level."""
    ends = list(snr_db) if isinstance(snr_db, list | tuple) else [snr_db, snr_db]
    numbers = [float(end) for end in ends if isinstance(end, Real) and not isinstance(end, bool)]
    if not (len(ends) == len(numbers) == 2 and all(map(math.isfinite, numbers)) and numbers[0] <= numbers[1]):
        raise EcgNoiseError(f"The SNR {snr_db!r} is not a level; give a number of dB, or a range as [5,10].")
    return numbers[0], numbers[1]


def draw_for(seed: int, record_id: str, snr_db: SnrLevel) -> NoiseDraw:
    """Return a record's draw, which is the same for every kind of noise and in any order of work."""
    low, high = level_range(snr_db)
    position, strength, generator_seed = (seed_from(part, seed, record_id) for part in ("at", "snr", "noise"))
    return NoiseDraw(position / 2**60, low + (high - low) * strength / 2**60, generator_seed)


def training_draw(seed: int, index: int) -> NoiseDraw:
    """Return a draw for training. Its seed lies above every seed of `draw_for`, so no test can get it."""
    position, generator_seed = (seed_from(part, seed, index) for part in ("training at", "training noise"))
    return NoiseDraw(position / 2**60, 0.0, 2**60 + generator_seed)


def share_of(fold: int, folds: int) -> Span:
    """Return the part of the noise that a fold's records draw from."""
    return fold / folds, (fold + 1) / folds


def check_span(span: Sequence[float]) -> Span:
    if len(span) != 2 or not 0 <= span[0] < span[1] <= 1:
        raise EcgNoiseError(
            f"The span {tuple(span)} is no part of the noise; give fractions such as (0.8, 1)."
        )
    return float(span[0]), float(span[1])
