"""`analyze`, on sums of Gaussian waves whose beats are known exactly, and on real tapes."""

import re
import struct
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgnoise import EcgNoiseError, Record, analyze, detect_beats, screen, simulate
from ecgnoise.io.clock import as_start, start_time
from ecgnoise.io.streaming import Stream
from ecgnoise.io.write import write
from ecgnoise.tools.analyze.analysis import analyze_stream

FS = 200
NORMAL = [(-0.16, 0.12, 0.022), (-0.028, -0.1, 0.008), (0, 1, 0.011), (0.03, -0.25, 0.01), (0.27, 0.3, 0.05)]
VENTRICULAR = [(0, -1.6, 0.03), (0.07, 0.3, 0.025), (0.28, 0.6, 0.07)]
RNG = np.random.default_rng


def waves(times, seconds, shape=NORMAL):
    signal, near = np.zeros((seconds + 4) * FS), np.arange(-FS, FS)
    for time in times:
        since = (near + round(time * FS)) / FS - time
        own = sum(mv * np.exp(-0.5 * ((since - at) / sd) ** 2) for at, mv, sd in shape)
        signal[near + round(time * FS) + 2 * FS] += own
    return signal[2 * FS : -2 * FS]


def sinus(seconds):
    times = np.cumsum(0.8 + 0.04 * np.sin(np.arange(2 * seconds) * 1.1))
    return times[times < seconds - 0.5]


def recorded(signal):
    return signal + RNG(0).normal(0, 0.005, len(signal))


def spans(found, kind):
    return found.episodes.query("kind == @kind")[["start_s", "end_s"]].to_numpy()


@pytest.fixture(scope="module")
def eventful():
    """A pause, flutter of the ventricles, a stopped heart, noise, a gap, and AF."""
    times = sinus(400)
    silent = [(30, 33.2), (80, 100), (150, 170), (280, 360)]
    signal = waves([t for t in times if not any(a < t < b for a, b in silent)], 400)
    signal[80 * FS : 100 * FS] += np.sin(2 * np.pi * 4.3 * np.arange(20 * FS) / FS)
    signal[210 * FS : 230 * FS] += RNG(1).normal(0, 2, 20 * FS)
    irregular = 280 + np.cumsum(0.6 * np.exp(RNG(2).normal(0, 0.25, 200)))
    signal += waves(irregular[irregular < 359.7], 400, NORMAL[1:])
    signal[250 * FS : 258 * FS] = np.nan
    return recorded(signal)


@pytest.fixture(scope="module")
def findings(eventful):
    return analyze(eventful, FS, start="2026-03-01 23:57:30")


def test_variability_is_that_of_the_normal_beats_in_clean_seconds():
    times = sinus(300)
    moved, ectopic = times.copy(), np.arange(20, len(times), 17)
    moved[ectopic] -= 0.28
    signal = waves(np.delete(moved, ectopic[::2]), 300) + waves(moved[ectopic[::2]], 300, VENTRICULAR)
    signal[100 * FS : 160 * FS] += RNG(1).normal(0, 1.5, 60 * FS)
    found, intervals = analyze(recorded(signal), FS), 1000 * np.diff(times)
    (window,) = found.windows.itertuples()
    assert window.rmssd_ms == pytest.approx(np.sqrt(np.mean(np.diff(intervals) ** 2)), abs=1)
    assert window.sdnn_ms == pytest.approx(intervals.std(), abs=1)
    assert (window.heart_rate, window.pnn50) == pytest.approx((75, 0), abs=0.5)
    assert 225 <= window.usable_s <= 240
    assert found.beats.query("100 < time_s < 160").rr_ms.isna().all()
    assert (found.episodes.empty, found.af_burden) == (True, 0)


def test_each_finding_is_where_it_was_put(findings):
    assert spans(findings, "review") == pytest.approx(np.array([[80, 100], [150, 170]]), abs=2.5)
    assert "stopped heart" in findings.episodes.query("kind == 'review'").note.iloc[1]
    assert spans(findings, "pause") == pytest.approx(np.array([[29.6, 33.6], [149.6, 170.4]]), abs=0.1)
    assert spans(findings, "AF") == pytest.approx(np.array([[280, 360]]), abs=6)
    assert findings.af_burden == pytest.approx(80 / findings.usable_s, abs=0.03)
    assert findings.beats.query("287 < time_s < 353").nn_ms.isna().all()


def test_one_pass_gives_what_each_model_gives_alone(eventful):
    signal, reads = np.tile(eventful, 3)[None, : 1111 * FS + 7], []

    def read(start, stop):
        reads.append(stop - start)
        return signal[:, start:stop]

    found = analyze_stream(Stream(read, signal.size, FS, ("II",)), "", None)
    assert found.beats.time_s.to_numpy() == pytest.approx(detect_beats(signal, FS).times, abs=1e-3)
    assert found.usable_s == screen(signal, FS).usable_s == pytest.approx(found.windows.usable_s.sum())
    assert max(reads) < 700 * FS
    assert sum(reads) < 1.1 * signal.size


@pytest.mark.parametrize("seconds", [2, 61])
@pytest.mark.parametrize("level", [0, 1, np.nan])
def test_without_a_heart_there_is_no_figure_and_no_finding(level, seconds, tmp_path):
    found = analyze(level * RNG(0).normal(size=seconds * FS), FS)
    assert (found.usable, len(found.episodes), np.isnan(found.af_burden)) == (0, 0, True)
    assert found.windows[["heart_rate", "rmssd_ms", "sdnn_ms", "pnn50"]].isna().all(axis=None)
    assert not re.search(r"\bnan\b", found.write_report(tmp_path).read_text("utf-8"))


def test_the_annotations_open_in_wfdb(findings, tmp_path):
    findings.write_report(tmp_path)
    marks = wfdb.rdann(str(tmp_path / "analysis"), "ann")
    table = pd.DataFrame({"at": marks.sample, "symbol": marks.symbol, "note": marks.aux_note})
    assert table[table.symbol.isin(list("NSVQ"))]["at"].tolist() == findings.beats["sample"].tolist()
    assert (table.query("symbol == '+'")["at"] / FS).tolist() == spans(findings, "AF").ravel().tolist()
    assert table.query("symbol == '+'").note.tolist() == ["(AFIB", "(N"]
    normal = findings.beats.dropna(subset="nn_ms")
    assert np.loadtxt(tmp_path / "nn_intervals.txt") == pytest.approx(
        np.c_[normal.time_s, normal.nn_ms / 1000], abs=1e-4
    )


def test_the_commands_agree_on_the_usable_time_and_go_on_past_a_bad_file(ecgnoise, eventful, tmp_path):
    write(Record(eventful[None, 190 * FS : 270 * FS], FS, ("II",)), good := tmp_path / "in" / "a.hea")
    (tmp_path / "in" / "b.hea").write_text("damaged")
    for _ in range(2):
        assert ecgnoise("analyze", tmp_path / "in", "--out", tmp_path / "out").code == 1
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary.error.notna().tolist() == [False, True]
    assert pd.read_csv(tmp_path / "out" / "a" / "windows.csv").usable_s.sum() == summary.usable_s[0] < 55
    ecgnoise("screen", good, "--out", tmp_path / "screen.csv")
    ecgnoise("predict", "rhythm", good, "--by", "window", "--usable", "--out", tmp_path / "predict.csv")
    assert pd.read_csv(tmp_path / "screen.csv").usable_s[0] == summary.usable_s[0]
    assert pd.read_csv(tmp_path / "predict.csv").screened_usable_s[0] == summary.usable_s[0]
    (tmp_path / "out" / "a" / "beats.csv").write_text("mine")
    assert "--overwrite" in ecgnoise("analyze", good, "--out", tmp_path / "out").err


@pytest.mark.parametrize(
    ("name", "head", "start"),
    [
        ("a.hea", b"# c\na 1 250 10 8:05:09.5 25/4/1989\r\n", datetime(1989, 4, 25, 8, 5, 9)),
        ("a.hea", b"a 1 250 10 13:05:00\n", as_start("13:05")),
        ("a.hea", b"a 1 250 10 0:0:0\n", None),
        ("a.hea", b"a 1 250 10 25:61:0 1/1/2000\n", None),
        ("a.edf", b"0".ljust(168) + b"02.03.2621.30.00", datetime(2026, 3, 2, 21, 30)),
        ("a.edf", b"0".ljust(88) + b"Startdate X".ljust(80) + b"01.01.8500.00.00", None),
        (
            "a.ecg",
            b"ISHNE1.0".ljust(138) + struct.pack("<9h", 2, 3, 2001, 0, 0, 0, 7, 8, 9),
            datetime(2001, 3, 2, 7, 8, 9),
        ),
        (
            "a.csv",
            b"born,1950-01-01 00:00:00\nt;ecg\n2026-03-01T08:30:01.250;12\n",
            datetime(2026, 3, 1, 8, 30, 1),
        ),
        ("a.csv", b'ecg,t\r-0.1,"2026/03/01 08:30:01"\r', datetime(2026, 3, 1, 8, 30, 1)),
        (
            "a.txt",
            b"time|ecg\n2026-03-01 08:30:01.000|1\n2026-03-01 08:30:01.004|2\n",
            datetime(2026, 3, 1, 8, 30, 1),
        ),
        ("a.csv", b"time (s),ecg,saved\n0,1,2026-03-02 09:00:00\n0.004,2,2026-03-02 09:00:00\n", None),
        ("a.csv", b"exported,2026-03-01 08:30:01,2\n0.1\n", None),
        ("a.csv", b"0.1\n0.2\n", None),
    ],
)
def test_the_start_is_read_from_the_file(tmp_path, name, head, start):
    (tmp_path / name).write_bytes(head)
    assert start_time(tmp_path / name) == start


@pytest.mark.parametrize(
    ("arguments", "says"),
    [({"fs": None}, "give fs"), ({"start": "noon"}, "no start time"), ({"signal": np.ones(9)}, "too short")],
)
def test_mistakes_get_a_sentence(arguments, says):
    with pytest.raises(EcgNoiseError, match=says):
        analyze(**{"signal": simulate().signal, "fs": 250} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_fits_a_laptop_and_a_phone(browser, findings, tmp_path, width):
    name = "<script>document.title = 1</script>" + 40 * "long"
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto(type(findings)(**vars(findings) | {"name": name}).write_report(tmp_path).as_uri())
    assert page.inner_text("h1") == page.title() == name
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".finding svg").count() == len(findings.episodes)
    assert re.match("To review at 23:58:[45]", page.locator("figcaption").first.inner_text())
    assert "00:00" in page.locator(".axis text").all_text_contents()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
def test_real_noise_is_no_heart_and_real_flutter_is_no_noise(real_data):
    noise = analyze(real_data / "nstdb" / "1.0.0" / "em.hea")
    assert (noise.usable, len(noise.episodes)) == (0, 0)
    tape = analyze(real_data / "mitdb" / "1.0.0" / "207.hea")
    assert any(start < 1570 and end > 1600 for start, end in spans(tape, "review"))
