"""Screening files, and their results as rows or as WFDB annotations."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ecgnoise.inference.electrodes.check import can_check, check_blocks
from ecgnoise.inference.electrodes.findings import ElectrodeFindings
from ecgnoise.inference.electrodes.model import open_electrode_check
from ecgnoise.inference.screener.faults import FAULTS
from ecgnoise.inference.screener.model import Screener
from ecgnoise.inference.screener.screen import screen_blocks
from ecgnoise.inference.screener.verdicts import Screening, verdict_on
from ecgnoise.io.formats.wfdb import signal_numbers
from ecgnoise.io.read import main_file
from ecgnoise.io.streaming import Stream
from ecgnoise.tools.screen.annotations import noise_annotations

Row: TypeAlias = dict[str, Any]

_OF_ELECTRODES = ("ok", "swapped", "noisy", "flat", "unchecked", "advice")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of one file: a screening, or the reason why there is none."""

    file: Path
    found: Screening | None = None
    leads: tuple[str, ...] = ()
    fs: float = 0.0
    notes: tuple[str, ...] = ()
    error: str = ""
    electrodes: ElectrodeFindings | None = None
    """None for a record without the leads that the check needs."""


def screen_stream(file: Path, stream: Stream, screener: Screener, cutoff: float) -> Outcome:
    found = screen_blocks(screener, stream.read, (len(stream.leads), stream.samples), stream.fs, cutoff)
    electrodes = None
    if can_check(stream.leads):
        electrodes = check_blocks(
            open_electrode_check(), stream.read, stream.samples, stream.fs, stream.leads
        )
    return Outcome(file, found, stream.leads, stream.fs, stream.notes, electrodes=electrodes)


def _of_electrodes(found: ElectrodeFindings | None) -> Row:
    if found is None:
        return {}
    return {
        "swapped": "-".join(found.swapped or ()),
        "loose": " ".join(found.noisy),
        "electrodes": found.advice,
    }


def _of_record(found: Screening, leads: Sequence[str]) -> Iterator[Row]:
    worst = int(found.lead_scores.argmax())
    yield {
        "verdict": verdict_on(found.score, found.cutoff),
        "score": found.score,
        "usable": found.usable,
        "seconds": found.seconds,
        "usable_s": found.usable_s,
        "worst_lead": leads[worst],
        "snr_db": _median_db(found.snr_db[worst]),
    }


def _of_leads(found: Screening, leads: Sequence[str]) -> Iterator[Row]:
    for lead, score, usable, snr_db in zip(
        leads, found.lead_scores.tolist(), found.usable_by_lead.tolist(), found.snr_db, strict=True
    ):
        verdict = verdict_on(score, found.cutoff)
        yield {
            "lead": lead,
            "verdict": verdict,
            "score": score,
            "usable": usable,
            "snr_db": _median_db(snr_db),
        }


def _of_intervals(found: Screening, leads: Sequence[str]) -> Iterator[Row]:
    for one in found.intervals:
        where = {"lead": leads[one.lead], "start_s": one.start_s, "end_s": one.end_s, "cause": one.cause}
        yield where | {"snr_db": _median_db(found.snr_db[one.lead, int(one.start_s) : math.ceil(one.end_s)])}


def _of_seconds(found: Screening, leads: Sequence[str]) -> Iterator[Row]:
    names = ("", *FAULTS)
    for lead, *columns in zip(leads, found.noise, found.faults, found.snr_db, strict=True):
        for second, (chance, fault, snr_db) in enumerate(
            zip(*(one.tolist() for one in columns), strict=True)
        ):
            yield {
                "lead": lead,
                "second": second,
                "noise": chance,
                "fault": names[fault],
                "snr_db": _db(snr_db),
            }


def _db(snr_db: float) -> float | None:
    return None if math.isnan(snr_db) else round(snr_db, 2)


def _median_db(snr_db: np.ndarray) -> float | None:
    known = snr_db[np.isfinite(snr_db)]
    return _db(float(np.median(known))) if len(known) else None


_LEVELS: dict[str, tuple[Callable[[Screening, Sequence[str]], Iterator[Row]], tuple[str, ...]]] = {
    "record": (_of_record, ("verdict", "score", "usable", "seconds", "worst_lead")),
    "lead": (_of_leads, ("lead", "verdict", "score", "usable")),
    "interval": (_of_intervals, ("lead", "start_s", "end_s", "cause")),
    "second": (_of_seconds, ("lead", "second", "noise", "fault")),
}


def table_of(outcomes: Sequence[Outcome], level: str) -> tuple[list[str], Iterator[list[Any]]]:
    """Return the header, and a row for each record, lead, interval or second. A failed file gets one row."""
    rows_at, columns = _LEVELS[level]
    header = [
        "file",
        *columns,
        "snr_db",
        *(("usable_s", "swapped", "loose", "electrodes") if level == "record" else ()),
        "error",
    ]

    def rows() -> Iterator[list[Any]]:
        for one in outcomes:
            shared = {"file": str(one.file), "error": one.error, **_of_electrodes(one.electrodes)}
            for row in rows_at(one.found, one.leads) if one.found else [{}]:
                yield ["" if (cell := row.get(name, shared.get(name))) is None else cell for name in header]

    return header, rows()


def in_full(outcome: Outcome) -> Row:
    """Return all that is known of a file, for JSON."""
    found, electrodes = outcome.found, outcome.electrodes
    if found is None:
        return {"file": str(outcome.file), "error": outcome.error}
    by_lead = zip(
        _of_leads(found, outcome.leads), found.noise.round(6).tolist(), found.snr_db.tolist(), strict=True
    )
    return {
        "file": str(outcome.file),
        "acceptable": found.acceptable,
        **next(_of_record(found, outcome.leads)),
        "cutoff": found.cutoff,
        "leads": [
            row | {"noise": noise, "snr_db_by_second": list(map(_db, db))} for row, noise, db in by_lead
        ],
        "intervals": list(_of_intervals(found, outcome.leads)),
        "notes": list(outcome.notes),
        "electrodes": electrodes and {name: getattr(electrodes, name) for name in _OF_ELECTRODES},
    }


def annotation_file(outcome: Outcome) -> bytes:
    """Signals are numbered as in a WFDB header, and for any other file by their place among the leads."""
    assert outcome.found
    main, places = main_file(outcome.file), range(len(outcome.leads))
    signals = signal_numbers(main, outcome.leads) if main.suffix.lower() == ".hea" else places
    return noise_annotations(outcome.found.noisy, signals, outcome.fs)
