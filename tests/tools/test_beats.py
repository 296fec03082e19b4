"""`ecgnoise beats`, `ecgnoise stress ecgnoise`, and what `ecgnoise train-detector` learns from."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy.signal import find_peaks

from ecgnoise import Record, detect_beats, read, simulate, stress_test
from ecgnoise.datasets.consensus import agreed_beats
from ecgnoise.datasets.public.beats import BeatRecord, tape_headers
from ecgnoise.dsp.narrowband import RATE, to_narrowband
from ecgnoise.inference.beats.detector import open_detector
from ecgnoise.inference.beats.frames import FRAME
from ecgnoise.io.beats import read_beats
from ecgnoise.io.write import write
from ecgnoise.tools.beats import batches, training

ECG = simulate("AF", 1, 40).signal[0]
PEAKS = find_peaks(ECG, prominence=0.5, wlen=25, distance=60)[0]
LEADS = np.outer([1, -0.6], ECG)
TAPE = BeatRecord("tape", Record(LEADS, 250, ("I", "II")), PEAKS / 250, np.full(len(PEAKS), "N"))


def test_the_command_writes_what_python_finds_for_wfdb_and_for_tables(ecgnoise, tmp_path):
    # A pause too long for the ten bits of an annotation's own step.
    write(Record(np.hstack([LEADS, np.zeros((2, 2500)), LEADS]), 250, ("I", "II")), tmp_path / "a.hea")
    write(Record(0 * LEADS, 250, ("I", "II")), tmp_path / "flat.hea")
    outcome = ecgnoise("beats", tmp_path / "a.hea", tmp_path / "flat.hea", "--out", out := tmp_path / "out")
    assert outcome.code == 0, outcome.err
    for name in ("a", "flat"):
        found = detect_beats(read(tmp_path / f"{name}.hea").signal, 250)
        marks, table = wfdb.rdann(str(out / name), "qrs"), pd.read_csv(out / f"{name}_beats.csv")
        assert marks.sample.tolist() == table["sample"].tolist() == found.samples.tolist()
        assert marks.symbol == table.kind.tolist() == found.kind.tolist()
        assert table.time_s.tolist() == pytest.approx(found.times, abs=1e-5)
        assert read_beats(out / f"{name}_beats.csv", 250, 10**6).samples.tolist() == found.samples.tolist()
    assert wfdb.rdann(str(out / "a"), "qrs").fs == 250


def test_a_users_file_is_kept_and_a_bad_record_stops_no_other(ecgnoise, tmp_path):
    for name, samples in (("a", None), ("b", None), ("short", 300)):
        write(Record(LEADS[:, :samples], 250, ("I", "II")), tmp_path / "in" / f"{name}.hea")
    (tmp_path / "a.qrs").write_text("mine")
    outcome = ecgnoise("beats", tmp_path / "in", "--out", tmp_path)
    assert (outcome.code, "too short" in outcome.err, "a.qrs exists" in outcome.err) == (1, True, True)
    assert sorted(file.name for file in tmp_path.glob("*.*")) == ["a.qrs", "b.qrs", "b_beats.csv"]
    assert (tmp_path / "a.qrs").read_text() == "mine"


def test_a_stress_test_says_what_our_detector_was_trained_on(tmp_path):
    for name in ("100", "own"):
        write(TAPE.record, tmp_path / f"{name}.hea")
        np.savetxt(tmp_path / f"{name}.txt", PEAKS, fmt="%d")
    result = stress_test(
        "ecgnoise", [tmp_path / "100.hea", tmp_path / "own.hea"], "awgn", 12, reference="txt"
    )
    assert result.summary.gross_sensitivity.min() > 0.97
    assert "The detector was trained on record 100 and on other draws of awgn" in repr(result)


def test_twelve_leads_label_their_beats_unless_an_odd_one_is_unexplained():
    rng, peaks = np.random.default_rng(0), PEAKS[(PEAKS > 70) & (PEAKS < 2430)]
    leads = np.outer(rng.normal(size=12), ECG[:2500])
    leads[:4] += rng.normal(size=(4, 2500))
    times, kinds = agreed_beats(to_narrowband(leads, 250), ["AFIB"])
    assert (times, set(kinds)) == (pytest.approx(peaks / 250, abs=0.03), {"N"})
    odd = slice(peaks[5] - 15, peaks[5] + 15)
    leads[:, odd] = np.outer(rng.normal(size=12), 2 * np.sin(np.linspace(0, 2 * np.pi, 30)))
    assert agreed_beats(to_narrowband(leads, 250), ["AFIB"]) is None
    assert np.flatnonzero(agreed_beats(to_narrowband(leads, 250), ["AFIB", "PVC"])[1] == "V").tolist() == [5]


def test_the_targets_lie_on_the_r_peaks_at_any_speed(monkeypatch):
    short = BeatRecord("short", Record(LEADS[:, :2500], 250, ("I", "II")), PEAKS[:9] / 250, TAPE.kinds[:9])
    strips = training.training_strips({"svdb": [TAPE], "ludb": [short]})[0]
    monkeypatch.setattr(batches, "_CLEAN", 1)
    monkeypatch.setitem(batches.SHARES, "simulated", 0)
    signals, targets = batches.Batches(strips, [], rows=1, seed=0).draw(np.random.default_rng(0), 60)
    shares = []
    for signal, target in zip(signals, targets, strict=True):
        sharpness = np.abs(np.diff(signal, 2))
        peaks = 1 + find_peaks(sharpness, 0.5 * sharpness.max(), distance=RATE // 4)[0]
        shares.append(np.interp(peaks / FRAME, np.arange(target.shape[1]), target[0]).mean())
    assert np.quantile(shares, 0.25) > 0.5


def test_no_test_tape_is_read_for_training(real_data):
    for name in ("mitdb", "svdb", "qtdb"):
        trained = {header.stem for header in tape_headers(name, real_data, "train")}
        assert trained.isdisjoint(
            {"118", "207", *(one.stem for one in tape_headers(name, real_data, "test"))}
        )


@pytest.mark.slow
def test_a_trained_detector_is_written_and_knows_its_records(ecgnoise, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "read_training_sets", lambda root: {"svdb": [TAPE]})
    monkeypatch.setattr(training, "read_other_waves", lambda root: [])
    assert ecgnoise("train-detector", "--out", tmp_path / "own.onnx", "--steps", 2).code == 0
    assert open_detector(tmp_path / "own.onnx").trained_on.holds("renamed", LEADS)
    assert "exists" in ecgnoise("train-detector", "--out", tmp_path / "own.onnx").err
