"""A stress test's page, for someone who must say how their beat detector fares under noise."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ecgnoise import __version__
from ecgnoise.report.conditions import MEANINGS
from ecgnoise.report.findings.claims import spelt_out
from ecgnoise.report.page import (
    SIMULATED,
    Card,
    Certainty,
    Exhibit,
    Finding,
    Listing,
    Page,
    Paragraph,
    Section,
    generated_marks,
    generated_notices,
    group,
)
from ecgnoise.report.tables import Number, Table, TableValue, count, percent, plain
from ecgnoise.report.wording import decibels, listed, number, quoted
from ecgnoise.terminal import counted
from ecgnoise.tools.audit.levels import CLEAN, noise_title
from ecgnoise.tools.stress.figures import PanelValues, curves_plot, strips_plot
from ecgnoise.tools.stress.result import GATE, STRIP_S, StressResult, level_in

_GOOD = 0.95
_COMPARED_AT_DB = 6
_MOST_RECORDS_DRAWN = 5
_MOST_NAMED = 8
_SNR_HEADER = ["Noise", "SNR, nst's (dB)", "SNR by power (dB)"]
_SHARES = {"sensitivity": "Sensitivity", "ppv": "Positive predictivity"}
_METHOD = (
    Paragraph(
        "The noise",
        "is added as WFDB's nst adds it. Five minutes are clean, and then two noisy and two clean minutes "
        "alternate. Recorded noise runs in the record's own time, and other noise is drawn anew for each "
        "noisy stretch.",
    ),
    Paragraph(
        "nst's SNR",
        "is 10·log₁₀(S/N). S is the square of the QRS height over 8, from the first 300 beats that are not "
        "ventricular; paced beats count. N is the square of the noise's RMS about each second's mean, from "
        "its first 300 seconds. Both averages leave out the top and bottom 5%. The SNR by power is the ECG's "
        "mean power over the noise's while the noise is on, as in an audit or a study.",
    ),
    Paragraph(
        "Beats are counted",
        "as WFDB's bxb counts them, from 5:00 on. A detection within 150 ms of a reference beat finds it, "
        "and each serves once. Nothing counts during marked ventricular flutter or fibrillation. The "
        "standards ANSI/AAMI EC57 and IEC 60601-2-47 name those two programs, so this page is no proof of "
        "compliance.",
    ),
    Paragraph(
        "The heart rate",
        "is the mean rate between the first and last beat of each 10 s window, from the reference beats and "
        "from the detections alike. A window with fewer than two detections counts as 0 bpm. A device that "
        "smooths its rate may do better.",
    ),
)


def stress_page(result: StressResult) -> Page:
    odd = any(record.departures for record in result.records)
    applies = {SIMULATED: result.simulated, "not standard": odd, "some records not scored": result.incomplete}
    marks = (*(mark for mark, true in applies.items() if true), *generated_marks(result.generated))
    made = [Paragraph("", "This command made the results:", [result.command])] if result.command else []
    software = Listing("Software", {"ecgnoise": __version__, **result.versions})
    sections = [
        Section("findings", "Findings", "", [Card(result.detector, marks, list(_findings(result)))]),
        _beats_section(result, marks),
        _rate_section(result, marks),
        _strips_section(result, marks),
        _remedies_section(result, marks),
        _records_section(result, marks),
        Section("method", "Method", "", _METHOD),
        Section("reproduce", "Reproduce", "", [*made, software]),
    ]
    leads = list(dict.fromkeys(record.lead for record in result.records))
    names = _some([record.name for record in result.records])
    opening = [
        Paragraph(
            f"{counted(len(result.records), 'record')}:",
            f"{names}, on lead{'s' * (len(leads) > 1)} {_some(leads)}.",
        ),
        Paragraph(
            "Two SNRs.",
            "A condition is named by the SNR of the standard test (nst's), which sets the QRS height against "
            "the noise's RMS within a second. That is not the SNR by mean power that the rest of ecgnoise "
            "uses, so the tables give both.",
        ),
    ]
    heading = "How this beat detector holds up under noise"
    notices = list(_notices(result))
    return Page("Noise stress test", result.detector, heading, opening, notices, sections, result.simulated)


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return listed(names if more <= 0 else [*names[:_MOST_NAMED], f"{more:,} more"])


def _notices(result: StressResult) -> Iterator[Paragraph]:
    if result.failures:
        names = _some(list(dict.fromkeys(failure.record for failure in result.failures)))
        yield Paragraph(
            "Not everything was scored.",
            f"{counted(len(result.failures), 'run')} failed, on {names}: see “Records”. Figures over the "
            f"remaining records may flatter the detector. The first was: {result.failures[0]}",
        )
    for reason in dict.fromkeys(reason for record in result.records for reason in record.departures):
        names = _some([record.name for record in result.records if reason in record.departures])
        yield Paragraph("Not standard.", f"{names}: {reason}.")
    if result.simulated:
        yield Paragraph("Simulated data.", "The noise is simulated, so this is not the standard test.")
    yield from generated_notices(result.generated)


def _by_noise(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    noisy = table[table.snr_db.notna()]
    return {noise: noisy[noisy.noise == noise] for noise in noisy.noise.unique()}


def _noise_name(result: StressResult, noise: str) -> str:
    return noise_title(noise, result.generated)


def _percent(share: float) -> str:
    return percent(share, 2).text


def _findings(result: StressResult) -> Iterator[Finding]:
    summary = result.summary
    for row in summary[summary.snr_db.isna()].itertuples():
        yield Finding(
            f"With no noise added, it finds {_percent(row.gross_sensitivity)} of the beats (sensitivity), "
            f"and {_percent(row.gross_ppv)} of its detections are beats (positive predictivity).",
            f"Of {row.tp + row.fn:,} beats it misses {row.fn:,}, and it adds {row.fp:,} false ones.",
            Certainty.MEASURED,
        )
    for noise, own in _by_noise(summary).items():
        rows = list(own.itertuples())
        points = tuple(
            f"{decibels(row.snr_db)}: sensitivity {_percent(row.gross_sensitivity)}, positive predictivity "
            f"{_percent(row.gross_ppv)}, heart rate off by {number(row.rate_error_bpm, 1)} bpm"
            for row in rows
        )
        name = spelt_out(noise) if noise in MEANINGS else quoted(_noise_name(result, noise))
        detail = "Over the beats of all records, with the mean error in heart rate:"
        yield Finding(f"Under {name}, {_how_far(rows)}.", detail, Certainty.MEASURED, points=points)
    yield from _remedy_findings(result)


def _how_far(rows: Sequence[Any]) -> str:
    """Say down to which SNR both gross figures are good. `rows` run from weak noise to strong."""
    held = ""
    for row in rows:
        if low := [
            title.lower() for key, title in _SHARES.items() if not getattr(row, f"gross_{key}") >= _GOOD
        ]:
            falls = f"{listed(low)} {'is' if len(low) == 1 else 'are'} below {_GOOD:.0%}"
            at = decibels(row.snr_db)
            return f"{held}; at {at}, {falls}" if held else f"{falls} already at {at}"
        held = f"both figures stay at {_GOOD:.0%} or more down to {decibels(row.snr_db)}"
    return f"{held}, the lowest SNR tried"


def _remedy_findings(result: StressResult) -> Iterator[Finding]:
    remedies = result.remedies
    for remedy in remedies.remedy.unique() if len(remedies) else ():
        own = remedies[remedies.remedy == remedy]
        rows = [one.loc[(one.snr_db - _COMPARED_AT_DB).abs().idxmin()] for one in _by_noise(own).values()]
        if not rows:
            continue
        row, what, cost = rows[0], f"denoising first with {quoted(remedy)}", ""
        caution = _training_caution(result, "denoiser") if remedy == "learned" else ""
        if remedy == GATE:
            what, caution = "skipping what the screener flags", _training_caution(result, "screener")
            cost = f", and keeps {row.noisy_time_kept:.0%} of the noisy minutes"
        change = f"from {_percent(row.gross_ppv_before)} to {_percent(row.gross_ppv)}{cost}"
        effect = (
            f"takes positive predictivity {change}" if row.tp + row.fp else "leaves no detection to score"
        )
        yield Finding(
            f"Under {result.name_of(level_in(row))}, {what} {effect}.",
            f"{caution} The figures without it, and then with it:".strip(),
            Certainty.MEASURED,
            points=tuple(_change(result, one) for one in [*own[own.snr_db.isna()].itertuples(), *rows]),
        )


def _change(result: StressResult, row: Any) -> str:
    return (
        f"{result.name_of(level_in(row))}: "
        f"sensitivity {_percent(row.gross_sensitivity_before)} → {_percent(row.gross_sensitivity)}, "
        f"positive predictivity {_percent(row.gross_ppv_before)} → {_percent(row.gross_ppv)}, "
        f"rate error {number(row.rate_error_bpm_before, 1)} → {number(row.rate_error_bpm, 1)} bpm"
    ) + f", {row.time_kept:.0%} of the time kept" * (row.remedy == GATE)


def _training_caution(result: StressResult, model: str) -> str:
    known = [record.name for record in result.records if model in record.trained]
    parts = [f"record{'s' * (len(known) > 1)} {_some(known)}"] if known else []
    parts += result.known_noise.get(model, ())
    return f"The {model} was trained on {' and on '.join(parts)}, which may flatter it." if parts else ""


def _condition(result: StressResult, row: Any) -> list[TableValue]:
    if level_in(row) == CLEAN:
        return ["none", "", ""]
    return [
        _noise_name(result, row.noise),
        Number(row.snr_db, decibels(row.snr_db)[:-3]),
        plain(row.power_snr_db, 1),
    ]


def _line(table: pd.DataFrame, noise: str, columns: Mapping[str, str]) -> PanelValues:
    """`columns` says which of the table's columns each panel shows."""
    own = table[table.snr_db.isna() | (table.noise == noise)]
    return {
        panel: dict(zip(own.snr_db.fillna(np.inf), own[column], strict=True))
        for panel, column in columns.items()
    }


def _beats_section(result: StressResult, marks: tuple[str, ...]) -> Section:
    table, summary, panels = result.table, result.summary, {}
    records = list(table.record.unique())
    for noise in _by_noise(summary):
        lines = {
            kind: _line(summary, noise, {title: f"{kind}_{key}" for key, title in _SHARES.items()})
            for kind in (("gross", "average") if len(records) > 1 else ("gross",))
        }
        for record in records if len(records) > 1 else ():
            columns = {title: key for key, title in _SHARES.items()}
            lines[f"record {record}"] = _line(table[table.record == record], noise, columns)
        panels[_noise_name(result, noise)] = lines
    faint = [f"record {record}" for record in records] * (len(records) > _MOST_RECORDS_DRAWN)
    shown: list[Exhibit] = [
        *curves_plot("beats", f"Beats found and false beats: {result.detector}", marks, panels, faint=faint),
        Table(
            "summary",
            "Over all records",
            "Gross figures pool the beats of all records, and averages are means over the records. "
            "In the standard test the noise is on for only half of the scored time, so the last figures, "
            "for the noisy minutes alone, say more about steady noise.",
            marks,
            [
                *(*_SNR_HEADER, "Records", "Found", "Missed", "False"),
                *(
                    f"{kind} {title.lower()}"
                    for kind in ("Gross", "Average", "Noisy minutes:")
                    for title in _SHARES.values()
                ),
            ],
            [
                [
                    *_condition(result, row),
                    *map(count, (row.records, row.tp, row.fn, row.fp)),
                    *(
                        percent(getattr(row, f"{kind}_{key}"), 2)
                        for kind in ("gross", "average", "noisy")
                        for key in _SHARES
                    ),
                ]
                for row in summary.itertuples()
            ],
        ),
        Table(
            "by-record",
            "Each record",
            "",
            marks,
            [
                "Record",
                *_SNR_HEADER,
                "Found",
                "Missed",
                "False",
                *_SHARES.values(),
                "Rate error (bpm)",
                "Test",
            ],
            [
                [
                    *(row.record, *_condition(result, row), *map(count, (row.tp, row.fn, row.fp))),
                    *(percent(row.sensitivity, 2), percent(row.ppv, 2), plain(row.rate_error_bpm, 1)),
                    "" if row.standard else "not standard",
                ]
                for row in table.itertuples()
            ],
        ).without_empty("Test"),
    ]
    introduction = (
        "Sensitivity is the share of the reference beats that are found. Positive predictivity is the share "
        "of the detections that are beats."
    )
    return Section("beats", "Beats", introduction, group(shown))


def _rate_section(result: StressResult, marks: tuple[str, ...]) -> Section:
    summary, right = result.summary, "Within 5 bpm or 10%"
    columns = {"Mean error (bpm)": "rate_error_bpm", right: "rate_right"}
    lines = {_noise_name(result, noise): _line(summary, noise, columns) for noise in _by_noise(summary)}
    rows = [
        [*_condition(result, row), plain(row.rate_error_bpm, 1), percent(row.rate_right)]
        for row in summary.itertuples()
    ]
    shown: list[Exhibit] = [
        *curves_plot(
            "heart-rate", f"Error in heart rate: {result.detector}", marks, {"": lines} if lines else {}
        ),
        Table(
            "heart-rate", "Error in heart rate", "Over all records.", marks, [*_SNR_HEADER, *columns], rows
        ),
    ]
    introduction = (
        "The rate from the detections is set against the rate from the reference beats, in each 10 s window "
        "of the scored time. The error is the size of the difference, whichever way it goes."
    )
    return Section("rate", "Heart rate", introduction, group(shown))


def _strips_section(result: StressResult, marks: tuple[str, ...]) -> Section:
    groups = []
    for noise in dict.fromkeys(noise for noise, snr_db in result.levels if snr_db is not None):
        levels = [
            level for level in result.levels if level in result.strips and level[0] in (noise, CLEAN[0])
        ]
        if levels:
            strips, name = (
                {result.name_of(level): result.strips[level] for level in levels},
                _noise_name(result, noise),
            )
            groups += group(
                [strips_plot(f"worst-{noise}", f"The worst stretches under {name}", marks, strips)]
            )
    introduction = (
        f"For each condition with any error, the {STRIP_S} s of any record that hold the most errors."
    )
    return Section("worst", "The worst stretches", introduction, groups)


def _remedies_section(result: StressResult, marks: tuple[str, ...]) -> Section:
    remedies, title = result.remedies, "Gating or denoising first"
    if not len(remedies):
        text = (
            "Neither was scored. Ask for them with --gate and --denoise, or gate=True and denoise= in Python."
        )
        return Section("remedies", title, "", [Paragraph("", text)])
    names = {one: "behind the gate" if one == GATE else f"after {one}" for one in remedies.remedy.unique()}
    columns = {title: f"gross_{key}" for key, title in _SHARES.items()}
    columns |= {"Time kept": "time_kept"} if GATE in names else {}
    panels = {
        _noise_name(result, noise): {
            "as it is": _line(result.summary.assign(time_kept=1.0), noise, columns),
            **{name: _line(remedies[remedies.remedy == one], noise, columns) for one, name in names.items()},
        }
        for noise in _by_noise(remedies)
    }
    flattered = {model: _training_caution(result, model) for model in ("screener", "denoiser")}
    gate_marks = (
        *marks,
        *(f"the {model} was trained on some of this" for model in flattered if flattered[model]),
    )
    shown: list[Exhibit] = [
        *curves_plot("remedies", f"{title}: {result.detector}", gate_marks, panels),
        *(
            _remedy_table(result, one, name, gate_marks if one == GATE else marks)
            for one, name in names.items()
        ),
    ]
    sentences = []
    if GATE in names:
        sentences.append(
            f"The gate is ecgnoise's screener, which flags each second whose probability of noise is "
            f"{result.gate_cutoff:g} or more. The detector runs as before, and only stretches of 5 s or more "
            "with no flagged second are scored. Beats elsewhere count as neither found nor missed, so read "
            f"the figures with the time kept. {flattered['screener']}"
        )
    if set(names) - {GATE}:
        sentences.append(
            f"A denoiser changes the signal before the detector reads it. {flattered['denoiser']}".strip()
        )
    elif not result.can_denoise:
        sentences.append("Denoising cannot be tried on detections that were made elsewhere.")
    return Section("remedies", title, " ".join(sentences), group(shown))


def _remedy_table(result: StressResult, remedy: str, name: str, marks: tuple[str, ...]) -> Table:
    kept, figures = ["Time kept", "Noisy minutes kept"], [*_SHARES.values(), "Rate error (bpm)"]
    rows: list[list[TableValue]] = [
        [
            *_condition(result, row),
            *(count(row.records), percent(row.time_kept), percent(row.noisy_time_kept)),
            *(percent(row.gross_sensitivity_before, 2), percent(row.gross_sensitivity, 2)),
            *(percent(row.gross_ppv_before, 2), percent(row.gross_ppv, 2)),
            *(plain(row.rate_error_bpm_before, 1), plain(row.rate_error_bpm, 1)),
        ]
        for row in result.remedies[result.remedies.remedy == remedy].itertuples()
    ]
    header = [
        *_SNR_HEADER,
        "Records",
        *kept,
        *(f"{one} {when}" for one in figures for when in ("before", "after")),
    ]
    table = Table(f"remedy-{remedy}", f"Gross figures {name}", "", marks, header, rows)
    return table if remedy == GATE else table.without(kept)


def _records_section(result: StressResult, marks: tuple[str, ...]) -> Section:
    records: list[list[TableValue]] = [
        [
            *(one.name, one.lead, Number(one.fs, f"{one.fs:g}"), plain(one.seconds / 60, 1)),
            *("; ".join(one.departures), " ".join(one.notes)),
        ]
        for one in result.records
    ]
    header = ["Record", "Lead", "Rate (Hz)", "Minutes", "Why not standard", "Notes"]
    failures = [[failure.record, failure.condition, failure.cause] for failure in result.failures]
    tables = [
        Table(
            "failures", "Runs that could not be scored", "", marks, ["Record", "Condition", "Cause"], failures
        ),
        Table("records", "Records", "", marks, header, records).without_empty(*header[-2:]),
    ]
    return Section("records", "Records", "", group(tables))
