"""The rows of a text file, parsed in blocks so that memory holds little but the result."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.formats import need
from ecgnoise.io.formats.text.dialect import MISSING_WORDS, WHITESPACE, FieldKind, number, plain, split
from ecgnoise.io.formats.text.layout import Layout
from ecgnoise.io.limits import MAX_HEADER_BYTES, READ_PARTIAL
from ecgnoise.io.long_form import MOST_LABELS, Labels, Tells, encode

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_CHARACTERS = 2**22
_PLAIN_CHARACTERS = 2**20
_AS_ZEROS = str.maketrans("123456789", "0" * 9, ".")
_MAX_FOOTER_LINES = 20
_MISSING = sorted({*MISSING_WORDS, *map(str.upper, MISSING_WORDS), "NaN", "None"})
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
        self.origin = 0.0
        """Its first minute, in seconds since midnight or since 1970."""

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
        self.origin = self.origin if self._last else readings[0]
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
    from dateutil import parser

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


class Text(Protocol):
    """An open text file, or a block of one."""

    def read(self, size: int, /) -> str: ...
    def readline(self, size: int = -1, /) -> str: ...
    def seek(self, start: int, /) -> Any: ...


def _plain_numbers(text: str, layout: Layout) -> np.ndarray | None:
    """Return the columns of a short table of nothing but short numbers; None for any other.

    NumPy reads such a table in less time than pandas takes to load. Beyond 15 digits, and for '-0', their
    results differ in the last bit, and a record's samples must not depend on which of them read it.
    """
    separator = layout.shape.separator
    if len(text) > _PLAIN_CHARACTERS or layout.labels or not text.isascii():
        return None
    if layout.decimal == ",":
        if "." in text or separator == ",":
            return None
        text = text.replace(",", ".")
    text = text.replace(f"{separator}\n", "\n")
    digits = text.translate(_AS_ZEROS)
    if (
        "0" * 16 in digits
        or digits.translate(dict.fromkeys(map(ord, f"0- \n{separator}")))
        or not digits.strip()
    ):
        return None
    if re.search(r"-0+(?![0-9.])", text):
        return None
    try:
        rows = np.loadtxt(
            io.StringIO(text), delimiter=None if separator == WHITESPACE else separator, ndmin=2
        )
    except ValueError:
        return None
    return rows.T if rows.shape == (text.count("\n"), layout.width) else None


@dataclass
class TextTable:
    """Reads the ECG columns, and the time column if there is one."""

    path: Path
    layout: Layout
    partial: bool
    notes: list[str] = field(default_factory=list)
    _clock: Clock = field(default_factory=Clock)
    _labels: dict[Tells, tuple[dict[str, int], list[np.ndarray]]] = field(default_factory=dict)
    _ended: bool = False

    @property
    def origin(self) -> float:
        return self._clock.origin

    def labels(self) -> dict[Tells, Labels]:
        """Return the columns of labels in the blocks that were read."""
        return {
            tells: Labels(self.layout.names[self.layout.labels[tells]], list(places), np.concatenate(codes))
            for tells, (places, codes) in self._labels.items()
        }

    def blocks(self, file: Text) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yield samples (leads × lines) and their times. An empty line gives NaN."""
        line = self.layout.first_line
        for _ in range(self.layout.skipped_lines):
            file.readline()
        text = self._next_text(file)
        while text:
            following = self._next_text(file)
            if len(following) < _BLOCK_CHARACTERS // 2:
                text, following = self._without_footer(text + following + self._next_text(file)), ""
            if not following and (columns := _plain_numbers(text, self.layout)) is not None:
                yield (
                    columns[[*self.layout.ecg]],
                    None if self.layout.time is None else columns[self.layout.time],
                )
                return
            frame = self._parse(text, line)
            if len(frame):
                samples = np.stack([self._numbers(frame[column], line) for column in self.layout.ecg])
                self._note_labels(frame)
                yield samples, self._times(frame, samples, line)
            line += len(frame)
            text = following

    def _note_labels(self, frame: "pd.DataFrame") -> None:
        for tells, column in self.layout.labels.items():
            places, codes = self._labels.setdefault(tells, ({}, []))
            numbers, cells = frame[column].factorize(use_na_sentinel=False)
            if len(places) > MOST_LABELS:  # They are no labels after all.
                numbers, cells = np.zeros_like(numbers), cells[:1]
            codes.append(encode(np.array(cells, object), places)[numbers])

    def _next_text(self, file: Text) -> str:
        if self._ended:
            return ""
        text = file.read(_BLOCK_CHARACTERS)
        rest = file.readline(MAX_HEADER_BYTES)
        text += rest
        if len(rest) == MAX_HEADER_BYTES or "\0" in text:
            if not self.partial:
                raise EcgNoiseError(
                    f"{self.path} turns from rows of text into other data, as when a logger loses power: "
                    f"{READ_PARTIAL}, or export it again."
                )
            self._ended = True
            self.notes.append(
                "It was cut short: it turns into other data, and the rows before that were read."
            )
            text = text[: text.partition("\0")[0].rfind("\n") + 1]
        return plain(text)

    def _without_footer(self, text: str) -> str:
        lines = text.rstrip(" \t\n,;|").rsplit("\n", _MAX_FOOTER_LINES)
        footer = []
        last = text.rpartition("\n")[2]
        needed = max(*self.layout.ecg, self.layout.time or 0, *self.layout.labels.values())
        if len(lines) > 1 and 0 < len(split(last, self.layout.shape.separator)) <= needed:
            footer.append(lines.pop())  # The recording stopped within its last row.
        while len(lines) > 1 and not self.layout.shape.fits(lines[-1]):
            footer.append(lines.pop())
        if words := [line for line in footer if line.strip(" \t,;|")]:
            self.notes.append(
                f"The end of the file, from {words[-1][:60]!r} on, is not samples and was left out."
            )
        return "\n".join(lines) + "\n"

    def _parse(self, text: str, line: int) -> "pd.DataFrame":
        pd = need("pandas", self.path, "a table of text")
        separator, width = self.layout.shape.separator, self.layout.width
        # A first row that is one cell too wide makes pandas show what it would drop from longer rows.
        spare = 1 + min(8, text[: text.find("\n")].count(separator)) if separator != WHITESPACE else 1
        ruler = separator.join(["0"] * (width + spare))
        clocks = {
            column: STAMP for column, kind in enumerate(self.layout.shape.kinds) if kind is FieldKind.CLOCK
        }
        try:
            frame = pd.read_csv(
                io.BytesIO(f"{ruler}\n{text}".encode(errors="replace")),
                sep=r"\s+" if separator == WHITESPACE else separator,
                decimal=self.layout.decimal,
                header=None,
                dtype=clocks,
                na_values=_MISSING,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            ).iloc[1:]
        except (pd.errors.ParserError, OverflowError):
            frame = None
        if frame is None or len(frame) != text.count("\n") or frame.iloc[:, width:].notna().any(axis=None):
            self._check_rows(text, line)
        if frame is None:
            raise EcgNoiseError(
                f"{self.path} cannot be read as a table from line {line} on: export it again."
            )
        return frame

    def _check_rows(self, text: str, first_line: int) -> None:
        for line, row in enumerate(text.split("\n"), first_line):
            if row.count('"') % 2:
                raise self._fault(line, row, "has a quote that is never closed")
            extra = split(row, self.layout.shape.separator)[self.layout.width :]
            if any(re.match(r"[-+.]?\d", cell) for cell in extra):
                raise self._fault(line, row, f"has more than the {self.layout.width} columns of other rows")

    def _fault(self, line: int, text: str, fault: str) -> EcgNoiseError:
        return EcgNoiseError(
            f"{self.path}, line {line}: {text[:60]!r} {fault}; mend that line (an empty cell or NaN marks a "
            "missing sample)."
        )

    def _numbers(self, column: "pd.Series", first_line: int) -> np.ndarray:
        if column.dtype.kind in "fiu":
            return column.to_numpy(np.float64)
        codes, cells = column.factorize()
        values = [number(str(cell).strip().strip("'"), self.layout.decimal) for cell in cells]
        if None in values:
            bad = values.index(None)
            fault = f"is not a number with the decimal mark {self.layout.decimal!r}"
            raise self._fault(first_line + int(np.argmax(codes == bad)), str(cells[bad]), fault)
        return np.array([*values, np.nan])[codes]

    def _times(self, frame: "pd.DataFrame", samples: np.ndarray, first_line: int) -> np.ndarray | None:
        if self.layout.time is None:
            return None
        column = frame[self.layout.time]
        if self.layout.shape.kinds[self.layout.time] is not FieldKind.CLOCK:
            return self._numbers(column, first_line)
        stamps = column.to_numpy(STAMP)
        times = self._clock.seconds(stamps)
        for row in np.flatnonzero(np.isnan(times) & np.isfinite(samples).any(axis=0)):
            if (shown := stamps[row].decode(errors="replace").strip(" \t'")).lower() not in MISSING_WORDS:
                raise EcgNoiseError(
                    f"{self.path}, line {first_line + row}: the sample has no readable time "
                    f"({shown[:60]!r}); mend that line, with times as numbers or hh:mm:ss.fff."
                )
        return times
