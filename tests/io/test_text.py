"""Each layout is written here from a known wave, and must read back as that wave."""

import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ecgnoise import EcgNoiseError, read
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.io.formats.text import table
from ecgnoise.io.read import read_quietly

FS = 250
BEFORE_MIDNIGHT = datetime(2024, 2, 1, 23, 59, 57)


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def clock(seconds, form):
    return (BEFORE_MIDNIGHT + timedelta(seconds=seconds)).strftime(form)


JSON_HEADER = {"dev": {"sensor": ["EDA", "ECG"], "column": ["nSeq", "DI", "A1", "A2"], "sampling rate": FS}}

# The lines above the samples, and one row from its number, its time in s and its value in mV.
LAYOUTS = {
    "plain": ("time,ecg_mv", lambda n, t, v: f"{t},{v}"),
    "time last": ("ECG (mV),Time (s)", lambda n, t, v: f"{v},{t}"),
    "semicolons": ("Zeit [s];EKG [mV]", lambda n, t, v: f"{comma(t)};{comma(v)}"),
    "quoted commas": ('"t","ecg [mV]"', lambda n, t, v: f'"{comma(t)}","{comma(v)}"'),
    "spaces": ("# time (s) ecg (mV)", lambda n, t, v: f"  {t:8.3f}  {v:8.3f} "),
    "spaces and commas": ("time ecg_mV", lambda n, t, v: f"{comma(t)} {comma(v)}"),
    "pipes": ("time_ms | voltage_uV", lambda n, t, v: f"{4 * n} | {v * 1000:.0f}"),
    "volts": ("Time [s]\tECG [V]", lambda n, t, v: f"{t:.6e}\t{v / 1000:.6e}"),
    "whole numbers": ("timeMs,ecgUv", lambda n, t, v: f"{4 * n},{v * 1000:.0f}"),
    "epoch": ("timestamp,ecg_mv", lambda n, t, v: f"{1.7e9 + t:.3f},{v}"),
    "index": ("Sampling rate: 250 Hz\nsample,ecg [uV]", lambda n, t, v: f"{n},{v * 1000:.0f}"),
    "pandas": (",time,ecg_mv", lambda n, t, v: f"{n},{t},{v}"),
    "r": ('"time" "ecg_mv"', lambda n, t, v: f'"{n + 1}" {t} {v}'),
    "title": ("My export,\n\ntime,ecg_mv,\n,", lambda n, t, v: f"{t},{v},"),
    "typographic minus": ("time,ecg_mv", lambda n, t, v: f"{t},{v}".replace("-", "−")),
    "remarks": ("id,time,ecg_mv,note", lambda n, t, v: f"abc,{t},{v},{'ok' if n % 9 else ''}"),
    "ragged": ("time,ecg_mv,hr,rr", lambda n, t, v: f"{t},{v}" + ",72,833" * (n % 200 == 150)),
    "other sensors": ("t,x [mg],Resp,value [mV]", lambda n, t, v: f"{t},{n % 7},{n % 5},{v}"),
    "units row": ("'Elapsed time','MLII'\n'm:ss.mmm','mV'", lambda n, t, v: f"'0:{t:06.3f}',{v}"),
    "three title rows": ("Time\tECG_LL-RA\nCAL\tCAL\nms\tmV", lambda n, t, v: f"{4 * n}\t{v}"),
    "interval": ("Interval=\t0.004 s\nUnitName=\tmV", lambda n, t, v: f"{v}"),
    "keyed titles": ("ChannelTitle=\tResp\tECG\nUnitName=\tV\tmV", lambda n, t, v: f"{t}\t{n % 5}\t{v}"),
    "settings table": ("SampleRate,Units\n250,mV\n\nindex,ecg", lambda n, t, v: f"{n},{v}"),
    "patient column": ("patient,visit,time,voltage_mv", lambda n, t, v: f"12,3,{t},{v}"),
    "timedelta": ("time,ecg_mv", lambda n, t, v: f"0 days 00:00:{t:09.6f},{v}"),
    "rate in title": ("ECG 250 Hz (mV)", lambda n, t, v: f"{v}"),
    "resampled": ("org_sample_rate: 500\ncurr_sample_rate: 250\nunit: mV", lambda n, t, v: f"{v}"),
    "kilohertz": ("# fs = 0.25 kHz\n# Notch filter: 50 Hz\n# units: mV", lambda n, t, v: f"{v}"),
    "watch": ("Sample Rate,250 hertz\n\nLead,Lead I\nUnit,µV\n", lambda n, t, v: f"{v * 1000:.3f}"),
    "french watch": ("Fréquence,250\xa0hertz\nUnité,mV", lambda n, t, v: comma(v)),
    "german watch": ("Messrate,250,000\xa0Hertz\nEinheit,µV\n", lambda n, t, v: comma(v * 1000)),
    "grouped": ("t;ecg_uV", lambda n, t, v: f"{t};{v * 1000:,.1f}"),
    "iso": ("when,ecg_mv", lambda n, t, v: f"{clock(t, '%Y-%m-%dT%H:%M:%S.%f+01:00')},{v}"),
    "day first": ("Datum;ecg_mv", lambda n, t, v: f"{clock(t, '%d.%m.%Y %H:%M:%S,%f')};{comma(v)}"),
    "month first": ("at,ecg_mv", lambda n, t, v: f"{clock(t, '%m/%d/%Y %I:%M:%S.%f %p')},{v}"),
    "month name": ("at,ecg_mv", lambda n, t, v: f"{clock(t, '%d %b %Y %H:%M:%S.%f')},{v}"),
    "date apart": ("date time ecg_mv", lambda n, t, v: f"{clock(t, '%Y-%m-%d %H:%M:%S.%f')} {v}"),
    "whole seconds": ("time,ecg_mv", lambda n, t, v: f"{clock(t, '%H:%M:%S')},{v}"),
    "json": (f"# {json.dumps(JSON_HEADER)}\n# units: mV", lambda n, t, v: f"{n % 16}\t0\t{n % 3}\t{v}\t"),
}


def lines_of(layout, wave):
    head, row = LAYOUTS[layout]
    return [*head.split("\n"), *(row(n, round(n / FS, 3), v) for n, v in enumerate(wave))]


def save(tmp_path, lines, encoding="utf-8", end="\n"):
    path = tmp_path / "ecg.csv"
    path.write_bytes((end.join(lines) + end).encode(encoding))
    return path


def assert_is(record, wave):
    assert record.fs == FS
    np.testing.assert_allclose(record.signal, np.atleast_2d(wave), atol=1e-9)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_its_wave_with_no_unit_assumed(tmp_path, heartbeat, layout):
    record = read_quietly(save(tmp_path, lines_of(layout, heartbeat())))
    assert_is(record, heartbeat())
    assert not any("assumed" in note for note in record.notes)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850"])
@pytest.mark.parametrize("layout", ["watch", "semicolons"])
def test_encoding_and_line_ends_change_nothing(tmp_path, heartbeat, layout, encoding, end):
    assert_is(read(save(tmp_path, lines_of(layout, heartbeat()), encoding, end)), heartbeat())


@pytest.mark.parametrize("layout", ["plain", "iso", "german watch"])
def test_blocks_join_up(tmp_path, heartbeat, monkeypatch, layout):
    monkeypatch.setattr(table, "_BLOCK_CHARACTERS", 1000)
    assert_is(read(save(tmp_path, lines_of(layout, heartbeat()))), heartbeat())


@pytest.mark.parametrize("layout", ["plain", "iso", "index", "json"])
def test_lost_rows_stay_a_gap(tmp_path, heartbeat, layout):
    wave, lines = heartbeat(), lines_of(layout, heartbeat())
    del lines[-500:-490]
    wave[-500:-490] = np.nan
    assert_is(read_quietly(save(tmp_path, lines)), wave)


@pytest.mark.parametrize("missing", ["", "NaN", '""', "#N/A"])
def test_a_missing_value_keeps_its_place(tmp_path, heartbeat, missing):
    wave, lines = heartbeat(), lines_of("watch", heartbeat())
    lines[-700], wave[-700] = missing, np.nan
    with pytest.warns(EcgNoiseWarning, match=f"line {len(lines) - 699}"):
        assert_is(read(save(tmp_path, lines)), wave)


def test_a_last_row_cut_short_is_left_out_aloud(tmp_path, heartbeat):
    (tmp_path / "ecg.csv").write_text("\n".join([*lines_of("plain", heartbeat()), "1"]))
    with pytest.warns(EcgNoiseWarning, match="from '1' on"):
        assert_is(read(tmp_path / "ecg.csv"), heartbeat())


def test_a_unit_beside_a_scale_factor_is_not_trusted(tmp_path, heartbeat):
    path = save(tmp_path, ["fs: 250", "Unit: uV", "Scale factor: 5", *(f"{v * 200}" for v in heartbeat())])
    with pytest.warns(EcgNoiseWarning, match="was assumed"):
        read(path)
    assert_is(read(path, unit="200/mV"), heartbeat())


def test_a_footer_is_left_out_aloud(tmp_path, heartbeat):
    with pytest.warns(EcgNoiseWarning, match="End of export"):
        record = read(save(tmp_path, [*lines_of("plain", heartbeat()), "", "End of export", "", ""]))
    assert_is(record, heartbeat())


@pytest.mark.parametrize("line", [2, 3, 900])
@pytest.mark.parametrize("damage", ["{t},oops", "#DIV/0!,0.1", "{t},0,5", '{t},"0.5'])
def test_a_damaged_line_is_named(tmp_path, heartbeat, line, damage):
    lines = lines_of("plain", heartbeat())
    lines[line - 1] = damage.format(t=(line - 2) / FS)
    with pytest.raises(EcgNoiseError, match=f"line {line}:"):
        read(save(tmp_path, lines))


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("", lambda n, v: f"{n % 7 + 1},{n % 2 * 3 + 2}", "decimal comma or two columns"),
        ("time,ecg", lambda n, v: f"{comma(n / FS)},{comma(v)}", "decimal"),
        ("", lambda n, v: f"{comma(n / FS)},{comma(v)}", "decimal commas"),
        ("Einheit;µV", lambda n, v: comma(v * 3).replace(",", ";"), "decimal commas"),
        ("ecg", lambda n, v: f"{v * 1000:,.0f}".replace(",", "."), "thousands"),
        ("time,ecg", lambda n, v: f"{n / FS},{v} mV", "no rows of numbers|plain numbers"),
        ("fs: 500\ntime [s],ecg", lambda n, v: f"{n / FS},{v}", "500 Hz, but its time stamps give 250"),
    ],
)
def test_an_ambiguous_file_is_refused(tmp_path, heartbeat, head, row, message):
    lines = [head, *(row(n, v) for n, v in enumerate(heartbeat()))]
    with pytest.raises(EcgNoiseError, match=message):
        read(save(tmp_path, lines), FS)


@pytest.mark.parametrize("head", ["", "time,ecg", "Heart rate: 72\nMains: 50 Hz\nFilter: 0.5-150 Hz"])
def test_no_rate_is_guessed(tmp_path, heartbeat, head):
    with pytest.raises(EcgNoiseError, match=r"does not state its sampling rate.*`fs`"):
        read(save(tmp_path, [head, *(f"{n},{v}" for n, v in enumerate(heartbeat()))]))


def test_fs_and_unit_may_not_contradict_the_file(tmp_path, heartbeat):
    path = save(tmp_path, lines_of("plain", heartbeat()))
    assert_is(read(path, 250, unit="mv"), heartbeat())
    with pytest.raises(EcgNoiseError, match=r"fs=256 contradicts.*250 Hz"):
        read(path, 256)
    with pytest.raises(EcgNoiseError, match="unit=uV contradicts"):
        read(path, unit="uV")


@pytest.mark.parametrize(("unit", "scale"), [("V", 0.001), ("mV", 1), ("uV", 1000)])
def test_an_assumed_unit_is_announced(tmp_path, heartbeat, unit, scale):
    path = save(tmp_path, [f"{v * scale:.6f}" for v in heartbeat()])
    with pytest.warns(EcgNoiseWarning, match=f" {unit} was assumed.*set `unit`"):
        assert_is(read(path, FS), heartbeat())
    assert_is(read(path, FS, unit="200/mV"), heartbeat() * scale / 200)


def test_arrays_saved_by_numpy_and_pandas(tmp_path, heartbeat):
    leads, path = np.stack([heartbeat(seed=seed) for seed in range(3)]), tmp_path / "leads.csv"
    for write in (
        lambda: np.savetxt(path, leads, delimiter=","),
        lambda: np.savetxt(path, leads.T),
        lambda: pd.DataFrame(leads.T).to_csv(path),
        lambda: pd.DataFrame(leads.T).to_csv(path, index=False),
        lambda: pd.DataFrame(leads.T, columns=["I", "avr", "V1"]).to_csv(path, sep=";", decimal=","),
    ):
        write()
        assert_is(read_quietly(path, FS, "mV"), leads)


def test_two_columns_of_counts_are_two_leads(tmp_path, heartbeat):
    counts = np.stack([heartbeat(seed=1), heartbeat(seed=2)]) * 1000 + 2048
    record = read_quietly(save(tmp_path, [f"{a:.0f},{b:.0f}" for a, b in counts.T]), FS, "mV")
    assert_is(record, counts)


def test_a_workbook(tmp_path, heartbeat):
    book = openpyxl.Workbook()
    for row in [("time", "II [mV]"), *((n / FS, v) for n, v in enumerate(heartbeat()))]:
        book.active.append(row)
    book.save(tmp_path / "ecg.xlsx")
    assert_is(read(tmp_path / "ecg.xlsx"), heartbeat())
