"""What a stress test's counts say, in sentences."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecgnoise.noise.corruption import USUAL_SEVERITY
from ecgnoise.noise.kinds import TITLES
from ecgnoise.report.findings.claims import spelt_out
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.tables import percent
from ecgnoise.report.wording import decibels, listed, number, quoted
from ecgnoise.tools.audit.levels import CLEAN, Severity, level_in, noise_title, strength_name
from ecgnoise.tools.stress.measurements import GATE, SHARES, StressMeasurements

_GOOD = 0.95
_COMPARED_AT_DB = 6


def _percent(share: float) -> str:
    return percent(share, 2).text


def stress_findings(result: StressMeasurements) -> Iterator[Finding]:
    summary = result.summary
    for row in summary[summary.noise == CLEAN[0]].itertuples():
        yield Finding(
            f"With no noise added, it finds {_percent(row.gross_sensitivity)} of the beats (sensitivity), "
            f"and {_percent(row.gross_ppv)} of its detections are beats (positive predictivity).",
            f"Of {row.tp + row.fn:,} beats it misses {row.fn:,}, and it adds {row.fp:,} false ones.",
            Certainty.MEASURED,
        )
    by_kind = _by_kind(summary)
    faults = {kind: rows for kind, rows in by_kind.items() if isinstance(_strength(rows[0]), Severity)}
    for noise, rows in by_kind.items():
        if noise in faults:
            continue
        points = tuple(
            f"{decibels(row.snr_db)}: sensitivity {_percent(row.gross_sensitivity)}, positive predictivity "
            f"{_percent(row.gross_ppv)}, heart rate off by {number(row.rate_error_bpm, 1)} bpm"
            for row in rows
        )
        name = spelt_out(noise) if noise in TITLES else quoted(noise_title(noise, result.generated))
        detail = "Over the beats of all records, with the mean error in heart rate:"
        yield Finding(f"Under {name}, {_how_far(rows)}.", detail, Certainty.MEASURED, points=points)
    if faults:
        yield _fault_finding(result, faults)
    yield from _remedy_findings(result)


def _by_kind(table: pd.DataFrame) -> dict[str, list[Any]]:
    """Return the rows of each noise and fault, from mild to strong."""
    rows = defaultdict(list)
    for row in table.itertuples():
        if level_in(row) != CLEAN:
            rows[row.noise].append(row)
    return rows


def _strength(row: Any) -> float:
    strength = level_in(row)[1]
    assert strength is not None
    return strength


def _lower_share(row: Any) -> float:
    """A detector that finds nothing has no positive predictivity."""
    return float(np.nan_to_num([row.gross_sensitivity, row.gross_ppv]).min())


def _fault_finding(result: StressMeasurements, faults: dict[str, list[Any]]) -> Finding:
    lowest = {kind: min(rows, key=_lower_share) for kind, rows in faults.items()}
    order = sorted(lowest, key=lambda kind: _lower_share(lowest[kind]))
    worst = lowest[order[0]]
    size = result.sizes.get(level_in(worst))
    return Finding(
        f"Under faults it does worst with {result.name_of(level_in(worst))}{f' ({size})' if size else ''}: "
        f"sensitivity is {_percent(worst.gross_sensitivity)}, and positive predictivity "
        f"{_percent(worst.gross_ppv)}.",
        "Over the beats of all records:",
        Certainty.MEASURED,
        points=tuple(f"{noise_title(kind, result.generated)}: {_how_far(faults[kind])}" for kind in order),
    )


def _how_far(rows: Sequence[Any]) -> str:
    """Say as far as which strength both gross figures are good. `rows` run from mild to strong."""
    graded, held = isinstance(_strength(rows[0]), Severity), ""
    for row in rows:
        at = strength_name(_strength(row))
        if low := [
            title.lower() for key, title in SHARES.items() if not getattr(row, f"gross_{key}") >= _GOOD
        ]:
            falls = f"{listed(low)} {'is' if len(low) == 1 else 'are'} below {_GOOD:.0%}"
            return f"{held}; at {at}, {falls}" if held else f"{falls} already at {at}"
        held = f"both figures stay at {_GOOD:.0%} or more {'up' if graded else 'down'} to {at}"
    return f"{held}, the {'highest' if graded else 'lowest SNR'} tried"


def _from_the_middle(row: Any) -> float:
    strength = _strength(row)
    return abs(strength - (USUAL_SEVERITY if isinstance(strength, Severity) else _COMPARED_AT_DB))


def _remedy_findings(result: StressMeasurements) -> Iterator[Finding]:
    remedies = result.remedies
    for remedy in remedies.remedy.unique() if len(remedies) else ():
        own = remedies[remedies.remedy == remedy]
        rows = [min(one, key=_from_the_middle) for one in _by_kind(own).values()]
        if not rows:
            continue
        row, what, cost = rows[0], f"denoising first with {quoted(remedy)}", ""
        caution = result.training_caution("denoiser") if remedy == "learned" else ""
        if remedy == GATE:
            what, caution = "skipping what the screener flags", result.training_caution("screener")
            cost = f", and keeps {row.noisy_time_kept:.0%} of the noisy minutes"
        change = f"from {_percent(row.gross_ppv_before)} to {_percent(row.gross_ppv)}{cost}"
        effect = (
            f"takes positive predictivity {change}" if row.tp + row.fp else "leaves no detection to score"
        )
        yield Finding(
            f"Under {result.name_of(level_in(row))}, {what} {effect}.",
            f"{caution} The figures without it, and then with it:".strip(),
            Certainty.MEASURED,
            points=tuple(_change(result, one) for one in [*own[own.noise == CLEAN[0]].itertuples(), *rows]),
        )


def _change(result: StressMeasurements, row: Any) -> str:
    kept = f", {row.time_kept:.0%} of the time kept" if row.remedy == GATE else ""
    return (
        f"{result.name_of(level_in(row))}: "
        f"sensitivity {_percent(row.gross_sensitivity_before)} → {_percent(row.gross_sensitivity)}, "
        f"positive predictivity {_percent(row.gross_ppv_before)} → {_percent(row.gross_ppv)}, "
        f"rate error {number(row.rate_error_bpm_before, 1)} → {number(row.rate_error_bpm, 1)} bpm{kept}"
    )
