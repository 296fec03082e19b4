"""A condition of an audit or a stress test: the signals as they are, a noise at an SNR, or a severity."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from ecgnoise.report.wording import decibels
from ecgnoise.terminal import aligned


class Severity(int):
    """From 1 to 5. Its type tells it from an SNR, and as a key it is the plain number."""


Level: TypeAlias = tuple[str, float | None]
"""A noise or a fault, and its SNR or its `Severity`. No name has both."""
CLEAN: Level = ("clean", None)
LEVELS_DB = (24.0, 18.0, 12.0, 6.0, 0.0, -6.0)


def snrs_tried(levels: Iterable[Level]) -> dict[str, list[float]]:
    """Return each noise that is tried at SNRs, with those."""
    tried: dict[str, list[float]] = {}
    for name, strength in levels:
        if strength is not None and not isinstance(strength, Severity):
            tried.setdefault(name, []).append(strength)
    return tried


def severities_tried(levels: Iterable[Level]) -> dict[str, list[Severity]]:
    """Return each fault or noise that is tried at severities, with those."""
    tried: dict[str, list[Severity]] = {}
    for name, strength in levels:
        if isinstance(strength, Severity):
            tried.setdefault(name, []).append(strength)
    return tried


def noise_title(noise: str, generated: Collection[str]) -> str:
    return f"{noise} (generated)" if noise in generated else noise


def strength_name(strength: float) -> str:
    return f"severity {strength}" if isinstance(strength, Severity) else decibels(strength)


def level_name(level: Level, generated: Collection[str] = ()) -> str:
    noise, strength = level
    if strength is None:
        return "no noise added"
    return f"{noise_title(noise, generated)} at {strength_name(strength)}"


def level_columns(level: Level) -> dict[str, Any]:
    """Return a condition as a table's `noise`, `snr_db` and `severity`."""
    noise, strength = level
    if isinstance(strength, Severity):
        return {"noise": noise, "snr_db": math.nan, "severity": float(strength)}
    return {"noise": noise, "snr_db": math.nan if strength is None else strength, "severity": math.nan}


def level_in(row: Any) -> Level:
    """Return the condition of a table's row."""
    if not pd.isna(severity := getattr(row, "severity", None)):
        return row.noise, Severity(severity)  # type: ignore[arg-type]
    return CLEAN if pd.isna(row.snr_db) else (row.noise, row.snr_db)


def marked(table: pd.DataFrame, generated: Collection[str], simulated: bool) -> pd.DataFrame:
    """End a table with the severity, which noise is generated, and that it is simulated, where any is."""
    if "severity" in table:
        severity, table = table.severity, table.drop(columns="severity")
        table = table.assign(severity=severity.astype("Int64")) if severity.notna().any() else table
    if generated and len(table):
        table = table.assign(generated=table.noise.isin(generated))
    return table.assign(source="simulated") if simulated else table


def grids(cells: Mapping[Level, str], generated: Collection[str]) -> str:
    """Return a grid of noises by SNR for a terminal, and below it one by severity."""
    parts = []
    for tried, heading in ((snrs_tried(cells), "{:g} dB"), (severities_tried(cells), "severity {}")):
        if tried:
            header = ["", *map(heading.format, next(iter(tried.values())))]
            rows = [
                [noise_title(name, generated), *(cells[name, one] for one in own)]
                for name, own in tried.items()
            ]
            parts.append(aligned([header, *rows]))
    return "\n".join(parts)


def nearest(tried: Iterable[float], wanted: float) -> float:
    return min(tried, key=lambda strength: abs(strength - wanted))
