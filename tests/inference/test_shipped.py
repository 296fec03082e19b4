"""The shipped rhythm model: what must not change its answer, and whether it is right on real ECGs."""

import json
import subprocess
import sys
import tracemalloc
import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import resample_poly

from ecgnoise import EcgNoiseError, Record, add_noise, load_model, read
from ecgnoise.datasets.public import cinc2017
from ecgnoise.datasets.splits import part_of
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.hashing import digest
from ecgnoise.inference.shipped import model_folder
from ecgnoise.io.write import write

ECGS = np.stack([simulate(label, number).signal for label in ("Normal", "AF") for number in range(3)])


def at_rate(signals, fs):
    return resample_poly(signals, *Fraction(fs, 250).as_integer_ratio(), axis=-1, padtype="line")


@pytest.fixture(scope="module")
def rhythm():
    return load_model("rhythm")


def test_it_is_small_and_saw_no_test_record_or_test_noise(rhythm):
    assert sum(file.stat().st_size for file in model_folder("rhythm").iterdir()) < 5e6
    names, trained_on = [f"A{number:05}" for number in range(1, 8529)], set(rhythm.card.trained_on)
    seen = {name for name in names if digest(name) in trained_on}
    others = {name for name in names if part_of(name) != "test"}
    # A few records have no beats, and are left out of every study.
    assert seen <= others
    assert len(others - seen) < 5
    assert rhythm.card.unseen_noise == (0.8, 1)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1000, 5e4), (0.01, 0)])
def test_gain_polarity_and_offset_change_nothing(rhythm, gain, offset):
    assert rhythm(gain * ECGS + offset, 250) == pytest.approx(rhythm(ECGS, 250), abs=2e-3)


@pytest.mark.parametrize("fs", [128, 300, 1000])
def test_the_rate_changes_little(rhythm, fs):
    assert rhythm(at_rate(ECGS, fs), fs) == pytest.approx(rhythm(ECGS, 250), abs=0.02)


def test_a_flat_line_is_noisy(rhythm):
    assert rhythm(np.ones(9000)).tolist() == [0, 0, 0, 1]


def coloured(seed):
    return add_noise(np.ones(2500), 250, "coloured", 0, seed=seed) - 1


def test_noise_alone_is_marked_as_a_guess_and_stays_out_of_the_burden(ecgnoise, tmp_path):
    hiss = np.random.default_rng(0).normal(size=(1, 10_000))
    write(Record(np.concatenate([ECGS[0], hiss], axis=1), 250, ("ECG",)), tmp_path / "off.hea")
    by_window = "--by", "window", "--window-s", 10, "--format", "json"
    (row,) = json.loads(ecgnoise("predict", "rhythm", tmp_path / "off.hea", *by_window).out)
    assert (row["usable_s"], row["af_burden"]) == (10, 0)
    for seed in range(60):
        write(Record(coloured(seed)[None], 250, ("ECG",)), tmp_path / "hiss" / f"{seed}.hea")
    rows = json.loads(ecgnoise("predict", "rhythm", tmp_path / "hiss", "--format", "json").out)
    guessed = [row for row in rows if row["prediction"] == "AF"]
    marked = ["a guess" in row.get("reason", "") for row in guessed]
    assert marked.count(False) <= 1 < marked.count(True)  # The card says that a few pass.


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (np.ones((2, 9000)), "records × 1 × samples"),
        (np.ones((2, 9000, 1)), "records × 1 × samples"),
        (np.ones((2, 1, 300)), "3 s or more"),
        (np.full(9000, np.nan), "missing samples"),
        ([np.ones((1, 3000)), np.ones((1, 9000))], "of one length"),
    ],
)
def test_wrong_input_is_refused_with_the_cure(rhythm, signals, message):
    with pytest.raises(EcgNoiseError, match=message):
        rhythm(signals)


def test_an_unknown_model_is_refused():
    with pytest.raises(EcgNoiseError, match="the shipped one, rhythm"):
        load_model("rythm")


@pytest.mark.parametrize(
    ("leads", "row"),
    [
        (("I", "II", "V1"), 1),
        (("V1", "V2", "I"), 2),
        (("V5", "V2"), 0),
        (("ECG1", "ECG2"), 0),
        (("stuck", "ECG2"), 1),
        (tuple(f"ECG{number}" for number in range(1, 13)), 1),
    ],
)
def test_predict_chooses_one_of_several_leads_and_names_it(ecgnoise, rhythm, tmp_path, leads, row):
    signal = np.array([np.ones(2500) if lead == "stuck" else ECGS[0, 0] for lead in leads])
    signal[row] = ECGS[3, 0]
    names = tuple("ECG1" if lead == "stuck" else lead for lead in leads)
    write(Record(signal, 250, names), tmp_path / "a.hea")
    outcome = ecgnoise("predict", "rhythm", tmp_path / "a.hea", "--format", "json")
    (found,) = json.loads(outcome.out)
    assert found["lead"] == leads[row]
    assert list(found["probabilities"].values()) == pytest.approx(rhythm(ECGS[3, 0], 250), abs=0.01)
    assert "no diagnosis" in outcome.err


def test_python_and_the_command_prepare_and_check_alike(ecgnoise, rhythm, tmp_path):
    def with_gap(samples):
        return np.where((np.arange(2500) >= 900) & (np.arange(2500) < 900 + samples), np.nan, ECGS[3, 0])

    signals = [
        ECGS[3, 0] + 5,
        with_gap(10),
        with_gap(100),
        np.ones(2500),
        np.sin(np.arange(2500) / 40),
        *map(coloured, range(20)),
    ]
    write(Record(np.concatenate(signals)[None], 250, ("ECG",)), tmp_path / "a.hea")
    by_window = "--by", "window", "--window-s", 10, "--format", "json"
    windows = json.loads(ecgnoise("predict", "rhythm", tmp_path / "a.hea", *by_window).out)[0]["windows"]
    signals = read(tmp_path / "a.hea").signal.reshape(-1, 1, 2500)
    kinds = set()
    for signal, window, verdict in zip(signals, windows, rhythm.verdicts(signals, 250), strict=True):
        assert (verdict.usable, verdict.reason) == (window["usable"], window.get("reason", ""))
        assert verdict.probabilities == pytest.approx(window.get("probabilities", {}), abs=1e-8)
        kinds.add(kind := verdict.reason.split(":")[0])
        if kind.startswith("missing"):
            with pytest.raises(EcgNoiseError, match="missing samples"):
                rhythm(signal[0], 250)
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = rhythm(signal[0], 250)
        assert [one.category for one in caught] == [EcgNoiseWarning] * bool(kind and found.argmax() != 3)
        assert found.tolist() == (
            list(verdict.probabilities.values()) or rhythm.unchecked(signal[0], 250)[0].tolist()
        )
    assert kinds == {"", "missing samples (NaN)", "flat", "beatless", "a guess"}


def test_a_long_file_is_held_a_part_at_a_time(ecgnoise, rhythm, tmp_path, monkeypatch):
    monkeypatch.setattr("ecgnoise.inference.predictor.PART_S", 60)
    monkeypatch.setattr("ecgnoise.tools.predict.PART_S", 60)
    minutes, peaks = [np.tile(at_rate(ECGS[number, 0], 2000), 6) for number in (0, 3)], []
    # Both are longer than the start that a reader looks at.
    for times in (5, 12):
        signal = np.concatenate([np.zeros(120_000), np.tile(np.concatenate(minutes), times)])
        write(Record(signal[None], 2000, ("ECG",)), tmp_path / "long.hea")
        tracemalloc.start()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EcgNoiseWarning)
            (row,) = json.loads(ecgnoise("predict", "rhythm", tmp_path / "long.hea", "--format", "json").out)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + signal.nbytes / 4
    assert list(row["probabilities"].values()) == pytest.approx(
        rhythm(np.array(minutes)[:, None], 2000).mean(0), abs=0.01
    )
    assert "1,440 of 1,500 s" in row["note"]


def test_the_columns_do_not_depend_on_the_files_and_a_name_need_not_be_utf8(ecgnoise, tmp_path):
    write(Record(ECGS[0], 250, ("ECG",)), tmp_path / "in" / "a.edf")
    first = ecgnoise("predict", "rhythm", tmp_path / "in", "--format", "csv").out.splitlines()[0]
    write(Record(ECGS[:2, 0], 250, ("I", "II")), tmp_path / "two.edf")
    (tmp_path / "two.edf").rename(tmp_path / "in" / "caf\udce9.edf")
    (tmp_path / "in" / "cut.edf").write_bytes((tmp_path / "in" / "a.edf").read_bytes()[:-600])
    outcome = ecgnoise("predict", "rhythm", tmp_path / "in", "--out", tmp_path / "out.csv")
    header, *rows = (tmp_path / "out.csv").read_text(errors="replace").splitlines()
    assert header == first == "file,prediction,p_Normal,p_AF,p_Other,p_Noisy,lead,reason,note,error"
    assert [bool(row.split(",")[1]) for row in rows] == [True, True, False]
    assert "3 files" in outcome.out
    with pytest.warns(EcgNoiseWarning, match="cut short"):
        assert ecgnoise("predict", "rhythm", tmp_path / "in", "--partial").code == 0


@pytest.mark.parametrize("flags", [("--fs", 500), ("--unit", "uV")])
def test_a_rate_or_unit_that_contradicts_the_file_is_refused(ecgnoise, tmp_path, flags):
    write(Record(ECGS[0], 250, ("ECG",)), tmp_path / "a.hea")
    assert "contradicts" in ecgnoise("predict", "rhythm", tmp_path / "a.hea", *flags).err


def test_no_shipped_model_loads_torch(tmp_path):
    write(Record(ECGS[0], 250, ("ECG",)), tmp_path / "a.hea")
    code = """
import atexit, sys, ecgnoise, ecgnoise.cli.main
atexit.register(lambda: print("torch" in sys.modules))
for model in (ecgnoise.screen, ecgnoise.denoise, ecgnoise.load_model("rhythm")):
    model([0] * 999, 250)
ecgnoise.check_electrodes([[0] * 999] * 12, 250)
ecgnoise.cli.main.main(["predict", "rhythm", "a.hea", "--explain"])
"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).split()[-1] == "False"
    )


def test_the_onnx_file_that_runs_is_the_folder_that_training_starts_from(rhythm):
    folder = load_model(model_folder("rhythm"))
    assert folder.card == rhythm.card
    for samples in (2400, 5000, 18_000):
        signals = np.tile(at_rate(ECGS, 300), 6)[..., :samples]
        assert rhythm(signals) == pytest.approx(folder(signals), abs=1e-5)


@pytest.fixture
def held_out(real_data):
    """Thirty records of 30 s of each of three classes."""
    entries = cinc2017.catalog(str(real_data), ("Normal", "AF", "Noisy"), fixed_test_set=True).entries
    found = {}
    for entry in (entry for entry in entries if entry.held_out):
        if len(own := found.setdefault(entry.labels[0], [])) < 30 and (record := entry.load()).seconds == 30:
            own.append(record.signal)
    return found


def test_the_burden_of_spliced_held_out_records(ecgnoise, held_out, tmp_path):
    parts = [*held_out["Normal"][:15], *held_out["AF"][:10], *held_out["Normal"][15:], np.zeros((1, 90_000))]
    write(Record(np.concatenate(parts, axis=1), 300, ("ECG",)), tmp_path / "day.hea")
    (row,) = json.loads(
        ecgnoise("predict", "rhythm", tmp_path / "day.hea", "--by", "window", "--format", "json").out
    )
    assert row["af_burden"] == pytest.approx(10 / 40, abs=0.08)
    assert all(450 <= one["start_s"] < 750 for one in row["windows"] if one.get("prediction") == "AF")
    assert not any(one["usable"] for one in row["windows"][40:])


def test_it_tells_real_af_from_normal_under_generated_noise(rhythm, held_out):
    for label, low, high in (("AF", 0.7, 1), ("Normal", 0, 0.07)):
        noisy = np.stack([add_noise(signal, 300, "varied", 3) for signal in held_out[label]])
        assert low <= np.mean([one.prediction == "AF" for one in rhythm.verdicts(noisy)]) <= high
