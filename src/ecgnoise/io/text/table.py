"""The rows of a text file, parsed in blocks so that memory holds little but the result."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.limits import MAX_HEADER_BYTES
from ecgnoise.io.text.cells import MISSING_WORDS, WHITESPACE, Kind, number, plain, split
from ecgnoise.io.text.clock import STAMP, Clock
from ecgnoise.io.text.layout import Layout

_BLOCK_CHARACTERS = 2**22
_MAX_FOOTER_LINES = 20
_MISSING = sorted({*MISSING_WORDS, *map(str.upper, MISSING_WORDS), "NaN", "None"})


@dataclass
class Table:
    """Reads the ECG columns, and the time column if there is one."""

    path: Path
    layout: Layout
    notes: list[str] = field(default_factory=list)
    _clock: Clock = field(default_factory=Clock)

    def blocks(self, file: TextIO) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yield samples (leads × lines) and their times. An empty line gives NaN."""
        line = self.layout.skipped_lines + 1
        for _ in range(self.layout.skipped_lines):
            file.readline()
        text = self._next_text(file)
        while text:
            following = self._next_text(file)
            if len(following) < _BLOCK_CHARACTERS // 2:
                text, following = self._without_footer(text + following + self._next_text(file)), ""
            frame = self._parse(text, line)
            if len(frame):
                samples = np.stack([self._numbers(frame[column], line) for column in self.layout.ecg])
                yield samples, self._times(frame, samples, line)
            line += len(frame)
            text = following

    def _next_text(self, file: TextIO) -> str:
        text = file.read(_BLOCK_CHARACTERS)
        rest = file.readline(MAX_HEADER_BYTES)
        if len(rest) == MAX_HEADER_BYTES or "\0" in text or "\0" in rest:
            raise EcgNoiseError(f"{self.path} turns from rows of text into other data: export it again.")
        return plain(text + rest)

    def _without_footer(self, text: str) -> str:
        lines = text.rstrip(" \t\n,;|").rsplit("\n", _MAX_FOOTER_LINES)
        footer = []
        last = text.rpartition("\n")[2]
        needed = max(*self.layout.ecg, self.layout.time or 0)
        if len(lines) > 1 and 0 < len(split(last, self.layout.shape.separator)) <= needed:
            footer.append(lines.pop())  # The recording stopped within its last row.
        while len(lines) > 1 and not self.layout.shape.fits(lines[-1]):
            footer.append(lines.pop())
        if words := [line for line in footer if line.strip(" \t,;|")]:
            self.notes.append(
                f"The end of the file, from {words[-1][:60]!r} on, is not samples and was left out."
            )
        return "\n".join(lines) + "\n"

    def _parse(self, text: str, line: int) -> pd.DataFrame:
        separator, width = self.layout.shape.separator, self.layout.width
        # A first row that is one cell too wide makes pandas show what it would drop from longer rows.
        spare = 1 + min(8, text[: text.find("\n")].count(separator)) if separator != WHITESPACE else 1
        ruler = separator.join(["0"] * (width + spare))
        clocks = {column: STAMP for column, kind in enumerate(self.layout.shape.kinds) if kind is Kind.CLOCK}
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

    def _numbers(self, column: pd.Series, first_line: int) -> np.ndarray:
        if column.dtype.kind in "fiu":
            return column.to_numpy(np.float64)
        codes, cells = pd.factorize(column)
        values = [number(str(cell).strip().strip("'"), self.layout.decimal) for cell in cells]
        if None in values:
            bad = values.index(None)
            fault = f"is not a number with the decimal mark {self.layout.decimal!r}"
            raise self._fault(first_line + int(np.argmax(codes == bad)), str(cells[bad]), fault)
        return np.array([*values, np.nan])[codes]

    def _times(self, frame: pd.DataFrame, samples: np.ndarray, first_line: int) -> np.ndarray | None:
        if self.layout.time is None:
            return None
        column = frame[self.layout.time]
        if self.layout.shape.kinds[self.layout.time] is Kind.CLOCK:
            times = self._clock.seconds(column.to_numpy(STAMP))
        else:
            times = self._numbers(column, first_line)
        if (timeless := ~np.isfinite(times) & np.isfinite(samples).any(axis=0)).any():
            row = int(timeless.argmax())
            stamp = column.iloc[row]
            shown = stamp.decode(errors="replace") if isinstance(stamp, bytes) else str(stamp)
            raise EcgNoiseError(
                f"{self.path}, line {first_line + row}: the sample has no readable time "
                f"({shown[:60]!r}); mend that line, with times as numbers or hh:mm:ss.fff."
            )
        return times
