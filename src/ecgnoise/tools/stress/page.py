"""A stress test's page, for someone who must say how their beat detector fares under noise."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ecgnoise import __version__
from ecgnoise.report.parts import (
    SIMULATED,
    Card,
    Exhibit,
    Listing,
    Page,
    Paragraph,
    Section,
    generated_marks,
    generated_notices,
    group,
)
from ecgnoise.report.tables import Number, Table, TableValue, count, percent, plain
from ecgnoise.report.wording import decibels
from ecgnoise.terminal import counted
from ecgnoise.tools.audit.levels import CLEAN, Severity, level_in, noise_title, severities_tried, snrs_tried
from ecgnoise.tools.audit.severities import left_out_notices, severity_table, sizes_table
from ecgnoise.tools.stress.figures import PanelValues, curves_plot, severities_plot, strips_plot
from ecgnoise.tools.stress.findings import stress_findings
from ecgnoise.tools.stress.measurements import GATE, SHARES, STRIP_S, StressMeasurements, some

_MOST_RECORDS_DRAWN = 5
_MOST_STRIPS = 6
_SNR_HEADER = ["SNR, nst's (dB)", "SNR by power (dB)"]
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
_FAULTS = Paragraph(
    "A fault",
    "is no part of the standard test. It acts on the whole record, as that of a device would, so all of the "
    "scored time counts as noisy. It takes each lead's median for zero. Noise within a chain has an SNR by "
    "power.",
)


def stress_page(result: StressMeasurements) -> Page:
    odd = any(record.departures for record in result.records)
    applies = {SIMULATED: result.simulated, "not standard": odd, "some records not scored": result.incomplete}
    marks = (*(mark for mark, true in applies.items() if true), *generated_marks(result.generated))
    made = [Paragraph("", "This command made the results:", [result.command])] if result.command else []
    software = Listing("Software", {"ecgnoise": __version__, **result.versions})
    sections = [
        Section("findings", "Findings", "", [Card(result.detector, marks, list(stress_findings(result)))]),
        _beats_section(result, marks),
        _faults_section(result, marks),
        _rate_section(result, marks),
        _strips_section(result, marks),
        _remedies_section(result, marks),
        _records_section(result, marks),
        Section("method", "Method", "", [*_METHOD, *([_FAULTS] if result.sizes else [])]),
        Section("reproduce", "Reproduce", "", [*made, software]),
    ]
    leads = list(dict.fromkeys(record.lead for record in result.records))
    names = some([record.name for record in result.records])
    opening = [
        Paragraph(
            f"{counted(len(result.records), 'record')}:",
            f"{names}, on lead{'s' * (len(leads) > 1)} {some(leads)}.",
        ),
        Paragraph(
            "Two SNRs.",
            "A condition is named by the SNR of the standard test (nst's), which sets the QRS height against "
            "the noise's RMS within a second. That is not the SNR by mean power that the rest of ecgnoise "
            "uses, so the tables give both.",
        ),
    ]
    opening = opening if snrs_tried(result.levels) else opening[:1]
    heading = f"How this beat detector holds up under {'noise and faults' if result.sizes else 'noise'}"
    notices = list(_notices(result))
    return Page("Noise stress test", result.detector, heading, opening, notices, sections, result.simulated)


def _notices(result: StressMeasurements) -> Iterator[Paragraph]:
    if result.failures:
        names = some(list(dict.fromkeys(failure.record for failure in result.failures)))
        yield Paragraph(
            "Not everything was scored.",
            f"{counted(len(result.failures), 'run')} failed, on {names}: see “Records”. Figures over the "
            f"remaining records may flatter the detector. The first was: {result.failures[0]}",
        )
    for reason in dict.fromkeys(reason for record in result.records for reason in record.departures):
        names = some([record.name for record in result.records if reason in record.departures])
        yield Paragraph("Not standard.", f"{names}: {reason}.")
    if caution := result.training_caution("detector"):
        yield Paragraph("Not a fair test.", caution)
    if result.simulated:
        yield Paragraph("Simulated data.", "The noise is simulated, so this is not the standard test.")
    yield from left_out_notices(result.left_out)
    yield from generated_notices(result.generated)


def _by_noise(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    noisy = table[table.snr_db.notna()]
    return {noise: noisy[noisy.noise == noise] for noise in noisy.noise.unique()}


def _noise_name(result: StressMeasurements, noise: str) -> str:
    return noise_title(noise, result.generated)


def _condition(result: StressMeasurements, row: Any) -> list[TableValue]:
    """Return the cells under `_condition_header`."""
    noise, strength = level_in(row)
    cells: dict[str, TableValue] = {"Noise": "none" if strength is None else _noise_name(result, noise)}
    if isinstance(strength, Severity):
        cells["Severity"] = count(strength)
    elif strength is not None:
        snrs = Number(strength, decibels(strength)[:-3]), plain(row.power_snr_db, 1)
        cells |= zip(_SNR_HEADER, snrs, strict=True)
    return [cells.get(title, "") for title in _condition_header(result)]


def _condition_header(result: StressMeasurements) -> list[str]:
    if not severities_tried(result.levels):
        return ["Noise", *_SNR_HEADER]
    return ["Noise", *(_SNR_HEADER if snrs_tried(result.levels) else ()), "Severity"]


def _line(table: pd.DataFrame, noise: str, columns: Mapping[str, str]) -> PanelValues:
    """`columns` says which of the table's columns each panel shows."""
    own = table[table.noise.isin([CLEAN[0], noise])]
    return {
        panel: dict(zip(own.snr_db.fillna(np.inf), own[column], strict=True))
        for panel, column in columns.items()
    }


def _beats_section(result: StressMeasurements, marks: tuple[str, ...]) -> Section:
    table, summary, panels = result.table, result.summary, {}
    records = list(table.record.unique())
    for noise in _by_noise(summary):
        lines = {
            kind: _line(summary, noise, {title: f"{kind}_{key}" for key, title in SHARES.items()})
            for kind in (("gross", "average") if len(records) > 1 else ("gross",))
        }
        for record in records if len(records) > 1 else ():
            columns = {title: key for key, title in SHARES.items()}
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
                *(*_condition_header(result), "Records", "Found", "Missed", "False"),
                *(
                    f"{kind} {title.lower()}"
                    for kind in ("Gross", "Average", "Noisy minutes:")
                    for title in SHARES.values()
                ),
            ],
            [
                [
                    *_condition(result, row),
                    *map(count, (row.records, row.tp, row.fn, row.fp)),
                    *(
                        percent(getattr(row, f"{kind}_{key}"), 2)
                        for kind in ("gross", "average", "noisy")
                        for key in SHARES
                    ),
                ]
                for row in summary.itertuples()
            ],
            printed=bool(panels),
        ),
        Table(
            "by-record",
            "Each record",
            "",
            marks,
            [
                "Record",
                *_condition_header(result),
                "Found",
                "Missed",
                "False",
                *SHARES.values(),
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


def _faults_section(result: StressMeasurements, marks: tuple[str, ...]) -> Section:
    rows = {level_in(row): row for row in result.summary.itertuples()}
    titled, shown = partial(_noise_name, result), list[Exhibit]()
    if tried := severities_tried(rows):
        panels = {
            titled(kind): {
                title: {
                    level[1] or 0: getattr(rows[level], f"gross_{key}")
                    for level in (CLEAN, *((kind, one) for one in own))
                    if level in rows
                }
                for key, title in SHARES.items()
            }
            for kind, own in tried.items()
        }
        shown.append(severities_plot(f"Beats found and false beats: {result.detector}", marks, panels))
        for key, title in SHARES.items():
            cells = {level: percent(getattr(row, f"gross_{key}"), 2) for level, row in rows.items()}
            shown.append(severity_table(f"severity-{key}", f"Gross {title.lower()}", marks, cells, titled))
        shown.append(sizes_table(result.sizes, marks, titled))
    introduction = "A severity runs from 1, the mildest, to 5. The last table says what each stands for."
    return Section("faults", "Faults", introduction, group(shown))


def _rate_section(result: StressMeasurements, marks: tuple[str, ...]) -> Section:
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
            "heart-rate",
            "Error in heart rate",
            "Over all records.",
            marks,
            [*_condition_header(result), *columns],
            rows,
        ),
    ]
    introduction = (
        "The rate from the detections is set against the rate from the reference beats, in each 10 s window "
        "of the scored time. The error is the size of the difference, whichever way it goes."
    )
    return Section("rate", "Heart rate", introduction, group(shown))


def _strips_section(result: StressMeasurements, marks: tuple[str, ...]) -> Section:
    groups = []
    for noise in snrs_tried(result.levels):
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
    worst = [
        max(own, key=lambda level: result.strips[level].errors)
        for kind in severities_tried(result.levels)
        if (own := [level for level in result.strips if level[0] == kind])
    ]
    for start in range(0, len(worst), _MOST_STRIPS):
        strips = {
            result.name_of(level): result.strips[level] for level in worst[start : start + _MOST_STRIPS]
        }
        title = "The worst stretch under each fault, of any severity"
        groups += group([strips_plot(f"worst-faults-{start // _MOST_STRIPS + 1}", title, marks, strips)])
    introduction = (
        f"For each condition with any error, the {STRIP_S} s of any record that hold the most errors."
    )
    return Section("worst", "The worst stretches", introduction, groups)


def _remedies_section(result: StressMeasurements, marks: tuple[str, ...]) -> Section:
    remedies, title = result.remedies, "Gating or denoising first"
    if not len(remedies):
        text = (
            "Neither was scored. Ask for them with --gate and --denoise, or gate=True and denoise= in Python."
        )
        return Section("remedies", title, "", [Paragraph("", text)])
    names = {one: "behind the gate" if one == GATE else f"after {one}" for one in remedies.remedy.unique()}
    columns = {title: f"gross_{key}" for key, title in SHARES.items()}
    columns |= {"Time kept": "time_kept"} if GATE in names else {}
    panels = {
        _noise_name(result, noise): {
            "as it is": _line(result.summary.assign(time_kept=1.0), noise, columns),
            **{name: _line(remedies[remedies.remedy == one], noise, columns) for one, name in names.items()},
        }
        for noise in _by_noise(remedies)
    }
    flattered = {model: result.training_caution(model) for model in ("screener", "denoiser")}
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


def _remedy_table(result: StressMeasurements, remedy: str, name: str, marks: tuple[str, ...]) -> Table:
    kept, figures = ["Time kept", "Noisy minutes kept"], [*SHARES.values(), "Rate error (bpm)"]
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
        *_condition_header(result),
        "Records",
        *kept,
        *(f"{one} {when}" for one in figures for when in ("before", "after")),
    ]
    table = Table(f"remedy-{remedy}", f"Gross figures {name}", "", marks, header, rows)
    return table if remedy == GATE else table.without(kept)


def _records_section(result: StressMeasurements, marks: tuple[str, ...]) -> Section:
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
