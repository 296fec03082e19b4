"""What a stress test measured, and its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgnoise.analysis.beats import BeatComparison
from ecgnoise.analysis.metrics import mean_of_defined, ratio
from ecgnoise.io.record import Signal
from ecgnoise.report.wording import listed, percent
from ecgnoise.terminal import aligned, counted
from ecgnoise.tools.audit.conditions import left_out_sentence
from ecgnoise.tools.audit.levels import Level, level_columns, level_in, level_name, marked

PLAIN, GATE = "none", "gate"
STRIP_S = 10
SHARES = {"sensitivity": "Sensitivity", "ppv": "Positive predictivity"}
RATE_TOLERANCE, RATE_TOLERANCE_BPM = 0.1, 5
_MOST_NAMED = 8
_COUNTS = ["tp", "fp", "fn"]
_SUMS = [
    *_COUNTS,
    "noisy_tp",
    "noisy_fp",
    "noisy_fn",
    "seconds",
    "noisy_seconds",
    "windows",
    "rate_errors",
    "rates_right",
]
_KEYS = ["record", "noise", "snr_db", "severity"]
_COLUMNS = [*_KEYS, "power_snr_db", "standard", "remedy", *_SUMS]


@dataclass(frozen=True)
class FailedRun:
    record: str
    level: Level | None
    """None if the record could not be opened."""
    remedy: str
    cause: str

    @property
    def condition(self) -> str:
        behind = (
            "" if self.remedy == PLAIN else f", behind {'the gate' if self.remedy == GATE else self.remedy}"
        )
        return level_name(self.level) + behind if self.level else "every condition"

    def __str__(self) -> str:
        return f"Record {self.record}, {self.condition}: {self.cause}"


@dataclass(frozen=True)
class RecordSummary:
    name: str
    lead: str
    fs: float
    seconds: float
    departures: tuple[str, ...]
    """Why its test is not the standard one."""
    notes: tuple[str, ...]
    trained: tuple[str, ...]
    """Those of 'screener', 'denoiser' and 'detector' that were trained on it."""


@dataclass(frozen=True, eq=False)
class Strip:
    """The seconds with the most errors under one condition."""

    record: str
    fs: float
    start: int
    noisy: Signal
    clean: Signal
    beats: BeatComparison

    @property
    def errors(self) -> int:
        return len(self.beats.missed) + len(self.beats.false)


@dataclass(frozen=True, eq=False, repr=False)
class StressMeasurements:
    """`StressResult` describes them."""

    detector: str
    versions: Mapping[str, str]
    rows: Sequence[Mapping[str, Any]]
    levels: Sequence[Level]
    records: Sequence[RecordSummary]
    failures: tuple[FailedRun, ...]
    """What could not be scored, and is therefore in no table."""
    strips: Mapping[Level, Strip]
    generated: tuple[str, ...]
    simulated: bool
    can_denoise: bool
    gate_cutoff: float | None
    known_noise: Mapping[str, Sequence[str]]
    """For each of our own models that is used: what of this noise they were trained on."""
    seed: int
    command: str = ""
    scanned: tuple[Path, ...] = ()
    """The folders that records and noises were read from, which the report must stay out of."""
    sizes: Mapping[Level, str] = field(default_factory=dict)
    """What each severity stands for, such as '0.5 Hz'."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The faults of the suite that these records cannot have, and why."""

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each record and condition.

        After `record`, `noise` and `snr_db` come the counts of beats: `tp` (found), `fp` (false) and `fn`
        (missed). Then come `sensitivity`, `ppv` (positive predictivity), `power_snr_db` (the SNR by mean
        power, in dB), `rate_error_bpm` (the heart rate's mean error) and `standard` (whether the record could
        be tested by the standard protocol).
        """
        runs = self._runs[self._runs.remedy == PLAIN].reset_index(drop=True)
        table = runs[[*_KEYS, *_COUNTS]].assign(
            **_shares(runs),
            power_snr_db=runs.power_snr_db,
            rate_error_bpm=ratio(runs.rate_errors.to_numpy(), runs.windows.to_numpy()),
            standard=runs.standard,
        )
        return self._marked(table)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each condition, over the `records` that could be scored under it.

        `gross_*` pools their beats, `average_*` is the mean of their own figures, and `noisy_*` pools the
        minutes in which the noise is on. `rate_right` is the share of 10 s windows whose heart rate is
        within 5 bpm or 10%.
        """
        runs = self._runs[self._runs.remedy == PLAIN]
        rows = [{**key, **_summed(own)} for key, own in self._by_level(runs)]
        return self._marked(pd.DataFrame(rows))

    @cached_property
    def remedies(self) -> pd.DataFrame:
        """Like `summary`, behind each `remedy`: `gate`, or a denoiser's name.

        `time_kept` is the share of the scored time that remains, `noisy_time_kept` that of the noisy
        minutes, and `*_before` the figure that the same records have with no remedy.
        """
        runs, rows = self._runs, []
        plain = runs[runs.remedy == PLAIN]
        for remedy in runs.remedy[runs.remedy != PLAIN].unique():
            for key, own in self._by_level(runs[runs.remedy == remedy]):
                same = plain.merge(own[_KEYS])
                before = _summed(same)
                rows.append(
                    {"remedy": remedy, **key, **_summed(own)}
                    | {"time_kept": own.seconds.sum() / same.seconds.sum()}
                    | {"noisy_time_kept": float(ratio(own.noisy_seconds.sum(), same.noisy_seconds.sum()))}
                    | {f"{name}_before": before[name] for name in ("gross_sensitivity", "gross_ppv")}
                    | {"rate_error_bpm_before": before["rate_error_bpm"]}
                )
        return self._marked(pd.DataFrame(rows))

    @property
    def incomplete(self) -> bool:
        """Some record is missing from `table` under some condition."""
        return any(failure.remedy == PLAIN for failure in self.failures)

    def shortfall(self, least: float) -> str:
        """Say why the detector does not reach `least` in both gross figures in every condition, if so.

        A record that could not be scored is a reason too, as the figures of the others may flatter it.
        """
        if not self.rows:
            return "there are no detections to score."
        figures = [
            (
                np.nan_to_num(share),
                f"{name} is {percent(share, 2)}, below {least:.2%} ({self.name_of(level_in(row))}).",
            )
            for row in self.summary.itertuples()
            for name, share in (
                ("gross sensitivity", row.gross_sensitivity),
                ("gross positive predictivity", row.gross_ppv),
            )
        ]
        lowest, reason = min(figures, key=lambda figure: figure[0])
        if lowest < least:
            return reason
        unscored = (f"not every record was scored. {one}" for one in self.failures if one.remedy == PLAIN)
        return next(unscored, "")

    def __repr__(self) -> str:
        if not self.rows:
            return f"No detections of {self.detector} to score yet."
        lines = [["Condition", "Power SNR", "Sensitivity", "Pos. predictivity", "Rate error", "Records"]]
        for row in self.summary.itertuples():
            lines.append(
                [
                    self.name_of(level_in(row)),
                    "" if np.isnan(row.power_snr_db) else f"{row.power_snr_db:z.1f} dB",
                    percent(row.gross_sensitivity, 2),
                    percent(row.gross_ppv, 2),
                    "n/a" if np.isnan(row.rate_error_bpm) else f"{row.rate_error_bpm:.1f} bpm",
                    str(row.records),
                ]
            )
        odd = [record.name for record in self.records if record.departures]
        marks = " [simulated]" if self.simulated else ""
        if odd:
            marks += f" [not standard: {counted(len(odd), 'record')}]"
        return "\n".join(
            [
                f"Gross figures of {self.detector}{marks}. A condition's SNR is nst's, from the QRS height.",
                aligned(lines),
                *filter(None, [self.training_caution("detector")]),
                *([left_out_sentence(self.left_out)] if self.left_out else []),
                *(f"Not scored: {failure}" for failure in self.failures[:5]),
                *[f"... and {len(self.failures) - 5:,} more."] * (len(self.failures) > 5),
            ]
        )

    def training_caution(self, model: str) -> str:
        known = [record.name for record in self.records if model in record.trained]
        parts = [f"record{'s' * (len(known) > 1)} {some(known)}"] if known else []
        parts += self.known_noise.get(model, ())
        return f"The {model} was trained on {' and on '.join(parts)}, which may flatter it." if parts else ""

    def name_of(self, level: Level) -> str:
        return level_name(level, self.generated)

    @cached_property
    def _runs(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.rows), columns=_COLUMNS).astype({"snr_db": float, "severity": float})

    def _by_level(self, runs: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
        found = []
        levels = [level_in(row) for row in runs.itertuples()]
        for level in self.levels:
            if len(own := runs.loc[[one == level for one in levels]]):
                found.append((level_columns(level), own))
        return found

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return marked(table, self.generated, self.simulated)


def _shares(counts: Any, prefix: str = "") -> dict[str, np.ndarray]:
    tp, fp, fn = (np.asarray(counts[prefix + name]) for name in _COUNTS)
    return {"sensitivity": ratio(tp, tp + fn), "ppv": ratio(tp, tp + fp)}


def _summed(runs: pd.DataFrame) -> dict[str, Any]:
    total = runs[_SUMS].sum()
    return {
        **{name: int(total[name]) for name in _COUNTS},
        **{f"gross_{name}": float(share) for name, share in _shares(total).items()},
        **{f"average_{name}": float(mean_of_defined(shares)) for name, shares in _shares(runs).items()},
        **{f"noisy_{name}": float(share) for name, share in _shares(total, "noisy_").items()},
        "power_snr_db": float(mean_of_defined(runs.power_snr_db.to_numpy())),
        "rate_error_bpm": float(ratio(total.rate_errors, total.windows)),
        "rate_right": float(ratio(total.rates_right, total.windows)),
        "records": len(runs),
        "standard": bool(runs.standard.all()),
    }


def some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return listed(names if more <= 0 else [*names[:_MOST_NAMED], f"{more:,} more"])
