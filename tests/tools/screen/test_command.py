import io
import json

import numpy as np
import pandas as pd
import pytest
import wfdb
from matplotlib.figure import Figure
from PIL import Image

from ecgnoise import Record, read, screen
from ecgnoise.cli.batch import distinct_stems
from ecgnoise.io.write import write
from ecgnoise.tools.screen.annotations import are_noise_annotations, noise_annotations


@pytest.fixture
def folder(tmp_path, ecg):
    write(
        Record(np.stack([ecg(), ecg(burst=(10, 16), number=1)]), 250, ("I", "II")), tmp_path / "in" / "a.hea"
    )
    write(Record(ecg(10, burst=(0, 10))[None], 250, ("II",)), tmp_path / "in" / "more" / "=b.edf")
    return tmp_path / "in"


def test_every_output_says_what_the_function_does(ecgnoise, folder):
    record = read(folder / "a.hea")
    found = screen(record.signal, record.fs, cutoff=0.6)

    def table(level):
        outcome = ecgnoise("screen", folder / "a.hea", "--cutoff", 0.6, "--format", "csv", "--by", level)
        return pd.read_csv(io.StringIO(outcome.out))

    assert table("record").loc[0, ["score", "usable"]].tolist() == pytest.approx(
        [found.score, found.usable], abs=1e-6
    )
    assert table("lead").score.tolist() == pytest.approx(found.lead_scores, abs=1e-6)
    assert table("second").noise.tolist() == pytest.approx(found.noise.ravel(), abs=1e-6)
    spans = [["II", one.start_s, one.end_s] for one in found.intervals]
    assert table("interval")[["lead", "start_s", "end_s"]].to_numpy().tolist() == spans
    (full,) = json.loads(ecgnoise("screen", folder / "a.hea", "--cutoff", 0.6, "--format", "json").out)
    assert np.array([lead["noise"] for lead in full["leads"]]) == pytest.approx(found.noise, abs=1e-6)
    assert (full["acceptable"], len(full["intervals"])) == (found.acceptable, len(spans))


def test_the_table_rounds_times_to_a_hundredth(ecgnoise, ecg, tmp_path):
    write(Record(ecg(10)[None, :2001], 250, ("II",)), tmp_path / "a.hea")
    header, row = (line.split() for line in ecgnoise("screen", tmp_path / "a.hea").out.splitlines()[:2])
    assert row[header.index("seconds")] == "8"


def test_a_bad_file_does_not_stop_the_batch(ecgnoise, folder, tmp_path, monkeypatch):
    (folder / "b.edf").write_bytes(b"not an ECG")
    monkeypatch.chdir(folder / "more")
    outcome = ecgnoise("screen", folder / "a.hea", folder / "b.edf", "=b.edf", "--out", tmp_path / "out.csv")
    rows = pd.read_csv(tmp_path / "out.csv", keep_default_na=False)
    assert outcome.code == 1
    assert rows.verdict.tolist() == ["acceptable", "", "unacceptable"]
    assert rows.error[1] in outcome.err
    assert rows.file[2] == "'=b.edf"


@pytest.mark.filterwarnings("ignore:.*left out as not ECG")
def test_annotations_use_the_headers_signal_numbers(ecgnoise, tmp_path, ecg):
    signals = np.column_stack([np.linspace(80, 120, 7500), ecg(), ecg(burst=(10, 16))])
    wfdb.wrsamp(
        "a", 250, ["mmHg", "mV", "mV"], ["ABP", "I", "II"], signals, fmt=["16"] * 3, write_dir=str(tmp_path)
    )
    assert not ecgnoise("screen", tmp_path / "a.hea", "--format", "wfdb", "--out", tmp_path).code
    marks = wfdb.rdann(str(tmp_path / "a"), "noise")
    assert (marks.symbol, marks.subtype.tolist()) == (["~"] * 3, [0, 1 << 2, 0])
    assert marks.sample / marks.fs == pytest.approx([0, 10, 16], abs=1)
    assert marks.aux_note[1] == "noisy 2"


@pytest.mark.parametrize(("fs", "signals"), [(250.0, 1), (128, 3), (383.91, 12), (1000.0, 150)])
def test_annotations_have_the_bytes_that_the_wfdb_package_writes(tmp_path, fs, signals):
    rng = np.random.default_rng(signals)
    lengths = rng.choice([1, 2, 5, 700], 30)
    noisy = np.repeat(rng.random((signals, 30)) < rng.random(30), lengths, axis=1)
    seconds = [at for at in np.cumsum([0, *lengths[:-1]]) if not at or any(noisy[:, at] != noisy[:, at - 1])]
    states = [np.flatnonzero(noisy[:, at]) for at in seconds]
    wfdb.wrann(
        "a",
        "noise",
        np.round(np.array(seconds) * fs).astype(int),
        ["~"] * len(seconds),
        subtype=np.array([np.bitwise_or.reduce(1 << state % 4) for state in states]),
        aux_note=[f"noisy {' '.join(map(str, state))}"[:255] if len(state) else "clean" for state in states],
        fs=fs,
        write_dir=str(tmp_path),
    )
    assert noise_annotations(noisy, range(signals), fs) == (tmp_path / "a.noise").read_bytes()
    assert are_noise_annotations(tmp_path / "a.noise")


@pytest.mark.parametrize("seconds", [12, 200])
def test_the_plot_is_red_where_the_record_is_noisy(ecgnoise, tmp_path, ecg, seconds):
    red = []
    for name, burst in (("calm", (0, 0)), ("rough", (0, seconds))):
        write(Record(ecg(seconds, burst)[None], 250, ("$II_",)), tmp_path / f"{name}.hea")
        ecgnoise("screen", tmp_path / f"{name}.hea", "--plot", tmp_path)
        pixels = np.asarray(Image.open(tmp_path / f"{name}.png").convert("RGB"), int)
        red.append(np.mean(pixels[..., 0] > pixels[..., 1] + 60))
    assert red[0] < 0.02 < 0.1 < red[1]


def test_leads_can_be_chosen(ecgnoise, folder):
    (row,) = json.loads(ecgnoise("screen", folder / "a.hea", "--leads", "i", "--format", "json").out)
    assert ([lead["lead"] for lead in row["leads"]], row["intervals"]) == (["I"], [])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "a.dat"], "never overwritten"),
        (["--out", "more"], "is a folder"),
        (["--format", "wfdb"], "--out"),
        (["--plot", "a.dat"], "is a file"),
        (["--cutoff", "0"], "probability"),
        (["--model", "a.dat"], "not a screener"),
    ],
)
def test_mistakes_stop_it_before_it_starts(ecgnoise, folder, monkeypatch, flags, message):
    monkeypatch.chdir(folder)
    outcome = ecgnoise("screen", "a.hea", *flags)
    assert (outcome.code, outcome.out) == (1, "")
    assert message in outcome.err


def test_outputs_never_share_a_name(tmp_path):
    files = [tmp_path / name for name in ("a.hea", "A.edf", "a-1.csv", "b.csv")]
    stems = distinct_stems(files)
    assert len({stem.casefold() for stem in stems}) == len(files)
    assert stems[2:] == ["a-1", "b"]


def test_the_columns_are_the_same_whether_or_not_a_file_fails(ecgnoise, folder):
    (folder / "b.edf").write_bytes(b"not an ECG")
    for level in ("record", "lead", "interval", "second"):
        flags = ("--format", "csv", "--by", level)
        headers = {ecgnoise("screen", folder / name, *flags).out.split()[0] for name in ("a.hea", "b.edf")}
        ending = [
            "snr_db",
            *(["usable_s", "swapped", "loose", "electrodes"] if level == "record" else []),
            "error",
        ]
        assert [header.split(",")[-len(ending) :] for header in headers] == [ending]


def test_out_says_what_it_wrote_and_takes_a_name_that_is_no_utf8(ecgnoise, folder, tmp_path):
    odd = (folder / "more" / "=b.edf").rename(folder / "caf\udce9.edf")
    outcome = ecgnoise("screen", folder, "--out", tmp_path / "out.json", "--plot", tmp_path)
    assert (outcome.code, outcome.out) == (0, f"Wrote the results for 2 files to {tmp_path / 'out.json'}.\n")
    assert json.loads((tmp_path / "out.json").read_text("utf-8"))[1]["file"] == str(odd)
    assert (tmp_path / "caf\udce9.png").exists()


def test_plots_and_annotations_replace_their_own_kind_and_no_users_file(ecgnoise, ecg, tmp_path):
    record, plot, marks = (tmp_path / f"a.{ending}" for ending in ("hea", "png", "noise"))
    write(Record(ecg(10, (2, 5))[None], 250, ("II",)), record)
    command = "screen", record, "--format", "wfdb", "--out", tmp_path
    assert not ecgnoise(*command, "--plot", tmp_path).code
    drawn, noisy = plot.read_bytes(), marks.read_bytes()
    # As a release drew it: without our mark, which follows the 33 bytes of the header.
    plot.write_bytes(drawn[:33] + drawn[drawn.index(b"tEXtSoftware") - 4 :])
    write(Record(ecg(10)[None], 250, ("II",)), record)
    assert not ecgnoise(*command, "--plot", tmp_path).code
    assert marks.read_bytes() != noisy
    Figure((10, 3)).savefig(plot, dpi=150)
    wfdb.wrann("a", "noise", np.array([5]), ["~"], aux_note=["cable"], write_dir=str(tmp_path))
    own = plot.read_bytes(), marks.read_bytes()
    assert "a.png exists" in ecgnoise("screen", record, "--plot", tmp_path).err
    assert "a.noise exists" in ecgnoise(*command).err
    assert (plot.read_bytes(), marks.read_bytes()) == own
