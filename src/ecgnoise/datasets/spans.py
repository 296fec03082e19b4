"""Stretches of time as a table's cells give them."""

import math
import re
from collections.abc import Iterable

from ecgnoise.datasets.catalog import Intervals
from ecgnoise.errors import EcgNoiseError

_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_INTERVAL = re.compile(rf"({_NUMBER})\s*(?:to|-|–)\s*({_NUMBER})", re.IGNORECASE)


def is_time(text: str) -> bool:
    return bool(re.fullmatch(rf"\+?{_NUMBER}", text))


def seconds_in(text: str) -> float:
    if _THOUSANDS.fullmatch(text):
        raise EcgNoiseError(
            f"{text!r} could be {text.replace(',', '.')} or {text.replace(',', '')} s; write one of these"
        )
    if not is_time(text) or math.isinf(value := float(text.replace(",", "."))):
        raise EcgNoiseError(f"{text!r} is not a time; give seconds from the start of the file, as 12.5")
    return value


def span_in(start: str, end: str) -> tuple[float, float]:
    first, last = seconds_in(start), seconds_in(end)
    if last <= first:
        raise EcgNoiseError(f"{start} to {end} s does not end after it starts; mend the times")
    return first, last


def intervals_in(text: str) -> Intervals:
    """Return the intervals of one cell.

    >>> intervals_in("12.5 to 14; 11 to 13; 17 to 18")
    ((11.0, 14.0), (17.0, 18.0))
    """
    parts = [_INTERVAL.fullmatch(part.strip()) for part in text.split(";") if part.strip()]
    if not all(parts):
        raise EcgNoiseError(f"{text!r} is not a list of intervals; write it as '12.5 to 14; 17 to 18'")
    return merged(span_in(part[1], part[2]) for part in parts if part)


def intervals_text(intervals: Iterable[tuple[float, float]]) -> str:
    # With a hyphen, a spreadsheet would turn 1-2 into a date.
    return "; ".join(f"{time_text(start)} to {time_text(end)}" for start, end in intervals)


def time_text(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def merged(intervals: Iterable[tuple[float, float]]) -> Intervals:
    """Return the intervals in order, with those that touch or overlap joined."""
    joined: list[tuple[float, float]] = []
    for start, end in sorted(intervals):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return tuple(joined)
