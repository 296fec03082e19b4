"""A table of texts and numbers, and its CSV."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.files import to_csv
from ecgnoise.report import wording


@dataclass(frozen=True)
class Number:
    """A number with its own way of being shown; CSV gets all its digits."""

    value: float
    text: str
    interval: tuple[float, float] | None = None
    interval_text: str = ""
    """Empty where only CSV has the interval."""
    sd: float | None = None
    """Over seeds. The text shows it; CSV gives it a column."""
    bold: bool = False


TableValue: TypeAlias = str | Number


def plain(value: float, digits: int = 3) -> Number:
    return Number(value, wording.number(value, digits))


def count(value: int) -> Number:
    return Number(int(value), f"{value:,}")


def percent(share: float, digits: int = 1) -> Number:
    return Number(float(share), wording.percent(share, digits))


def p_value(value: float) -> Number:
    return Number(value, "< 0.001" if value < 0.001 else wording.number(value))


def estimated(estimate: Estimate, *, signed: bool = False) -> Number:
    text = wording.number(estimate.value, signed=signed)
    return Number(estimate.value, text, estimate.interval, wording.bounds(estimate, signed=signed))


def with_sd(cell: Number, by_seed: Collection[float]) -> Number:
    """Add the SD over seeds to their mean, where there are several."""
    if len(by_seed) < 2 or math.isnan(cell.value):
        return cell
    sd = float(np.std(list(by_seed), ddof=1))
    return replace(cell, text=f"{cell.text} ± {wording.number(sd)}", sd=sd)


@dataclass(frozen=True)
class Table:
    name: str
    """For its files."""
    title: str
    note: str
    marks: tuple[str, ...]
    header: Sequence[str]
    rows: Sequence[Sequence[TableValue]]
    printed: bool = False
    """A main result: however long, it is unfolded on screen and whole on paper."""
    abridged: bool = False
    """The page holds only its first rows, and its files all."""

    def without(self, columns: Collection[str]) -> "Table":
        kept = [index for index, name in enumerate(self.header) if name not in columns]
        return replace(
            self,
            header=[self.header[index] for index in kept],
            rows=[[row[index] for index in kept] for row in self.rows],
        )

    def without_empty(self, *columns: str) -> "Table":
        """Drop those of `columns` in which no row has anything."""
        return self.without(
            [name for name in columns if not any(row[self.header.index(name)] for row in self.rows)]
        )

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [any(isinstance(row[i], Number) for row in self.rows) for i in range(len(self.header))]

    def csv(self) -> str:
        """Return CSV, with an interval's bounds in columns of their own and the marks in every row."""
        columns: list[tuple[str, list[object]]] = []
        for index, name in enumerate(self.header):
            cells = [row[index] for row in self.rows]
            values = [cell if isinstance(cell, str) else _exact(cell.value) for cell in cells]
            columns.append((name, values))
            spreads = [None if isinstance(cell, str) else cell.sd for cell in cells]
            if any(sd is not None for sd in spreads):
                columns.append(
                    (f"{name} SD over seeds", ["" if sd is None else _exact(sd) for sd in spreads])
                )
            intervals = [None if isinstance(cell, str) else cell.interval for cell in cells]
            for side, bound in enumerate(("low", "high") if any(intervals) else ()):
                columns.append((f"{name} 95% {bound}", [_exact(i[side]) if i else "" for i in intervals]))
        if self.marks:
            columns.append(("Note", ["; ".join(self.marks)] * len(self.rows)))
        return to_csv([name for name, _ in columns], zip(*(values for _, values in columns), strict=True))


def _exact(value: float) -> object:
    return "" if math.isnan(value) else value
