"""Dates and times of day, to seconds."""

import re
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

_DAY, _HOUR = 86400, 3600
STAMP = "S48"
"""Stamps as bytes of a fixed width, which pandas makes far faster than strings."""


class Clock:
    """Turns a column of stamps into seconds since its first minute, block by block.

    Only the seconds differ from row to row, so the rest of a stamp is parsed once a minute.
    """

    def __init__(self) -> None:
        self._last: list[float] | None = None
        self._elapsed = 0.0

    def seconds(self, stamps: np.ndarray) -> np.ndarray:
        """Return the seconds of `stamps`, with NaN for any that is no time."""
        text = np.strings.strip(stamps, b" \t'[]")
        text = text.astype(f"S{max(1, np.strings.str_len(text).max())}")
        first, colon, rest = np.strings.partition(text, b":")
        second, has_hours, third = np.strings.partition(rest, b":")
        if not np.all(has_hours == b":"):
            third, second = np.where(has_hours == b":", (third, second), (second, np.zeros_like(second)))
        suffix = np.strings.lstrip(third, b"0123456789.,")
        seconds = _leading_number(third, np.strings.str_len(third) - np.strings.str_len(suffix))
        changes = (first[1:] != first[:-1]) | (second[1:] != second[:-1]) | (suffix[1:] != suffix[:-1])
        starts = np.flatnonzero(np.concatenate([[True], changes]))
        minutes = [
            self._minute(*(part[row].decode("latin-1") for part in (first, second, suffix))) for row in starts
        ]
        seconds += np.repeat(minutes, np.diff(starts, append=len(text)))
        return np.where(colon == b":", seconds, np.nan)

    def _minute(self, first: str, second: str, suffix: str) -> float:
        fraction = 0.0
        if match := re.match(r":(\d+)", suffix):  # As in 09:30:00:250.
            fraction, suffix = float(f"0.{match[1]}"), suffix[match.end() :]
        try:
            readings, period = _readings(first, second, suffix.strip())
        except (ValueError, OverflowError):
            return np.nan
        # 01/02 may be in January or February; the reading that keeps the recording together is meant.
        step = min((now - then for now, then in zip(readings, self._last or readings, strict=True)), key=abs)
        self._elapsed += step + period if step < -0.9 * period else step
        self._last = readings
        return self._elapsed + fraction


def _readings(first: str, second: str, suffix: str) -> tuple[list[float], int]:
    """Return a minute's start with the month first and the day first, and when such a clock wraps."""
    if elapsed := re.fullmatch(r"(\d+) days?,? (\d+)", first):
        return [int(elapsed[1]) * _DAY + int(elapsed[2]) * _HOUR + int(second) * 60] * 2, 0
    if first.isdigit() and not suffix:
        if not second:
            return [int(first) * 60] * 2, _HOUR
        return [int(first) * _HOUR + int(second) * 60] * 2, _DAY
    if not second:
        raise ValueError("a date needs hours, minutes and seconds")
    # A zone's name alone is not a definite offset, and dateutil warns about it.
    suffix = re.sub(r"\b(?!AM|PM)[A-Z]{2,5}\b", "", suffix)
    text = f"{first.replace('_', ' ')}:{second}:00 {suffix}"
    year_first = bool(re.match(r"\d{4}", first))
    moments = [
        parser.parse(text, default=datetime(2000, 1, 1), dayfirst=day_first and not year_first, tzinfos=_zone)
        for day_first in (False, True)
    ]
    dated = not first.isdigit() or bool(re.search(r"\d[/.-]\d", suffix))
    return [each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in moments], 0 if dated else _DAY


def _zone(_name: str | None, offset: int | None) -> int:
    return offset or 0


def _leading_number(text: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the value of the first `lengths` characters, which should be 'SS' or 'SS.fff'."""
    characters = text.astype("S12").view(np.uint8).reshape(-1, 12)
    value, valid = np.zeros(len(text)), (lengths == 2) | ((lengths > 2) & (characters[:, 2] < ord("0")))
    for place in range(min(12, lengths.max())):
        if place != 2:
            digit = np.where(place < lengths, characters[:, place] - np.uint8(ord("0")), 0)
            valid &= digit < 10
            value += digit * 10.0 ** (1 - place if place < 2 else 2 - place)
    return np.where(valid, value, np.nan)
