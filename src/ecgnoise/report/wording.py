"""Numbers and lists as the report's sentences and tables write them."""

import math
from collections.abc import Iterable

from ecgnoise.analysis.bootstrap import Estimate

UNDEFINED = "n/a"
WARNING = "Warning: "
"""It opens a note on a dataset that a reader must not miss."""


def number(value: float, digits: int = 3, *, signed: bool = False) -> str:
    if math.isnan(value):
        return UNDEFINED
    return f"{value:{'+' if signed else ''}z.{digits}f}".replace("-", "−")


def percent(share: float, digits: int = 1) -> str:
    return UNDEFINED if math.isnan(share) else f"{share:.{digits}%}"


def decibels(value: float) -> str:
    return f"{value:zg} dB".replace("-", "−")


def bounds(estimate: Estimate, *, signed: bool = False) -> str:
    low, high = estimate.interval
    if math.isnan(low):
        return "no interval"
    return f"{number(low, signed=signed)} to {number(high, signed=signed)}"


def with_interval(estimate: Estimate, *, signed: bool = False) -> str:
    return f"{number(estimate.value, signed=signed)} ({bounds(estimate, signed=signed)})"


def listed(items: Iterable[str], joiner: str = "and") -> str:
    *first, last = items
    return f"{', '.join(first)} {joiner} {last}" if first else last


def capital(text: str) -> str:
    """Begin a sentence or a title, and leave the other letters as they are."""
    return text[:1].upper() + text[1:]


def quoted(name: str) -> str:
    """Set a condition's name apart: "training on all" would otherwise read as plain English."""
    return f"“{name}”"
