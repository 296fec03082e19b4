"""`ecgnoise export`, checked as the author of a port would: with ONNX Runtime and the files alone."""

import json
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from scipy.signal import resample_poly

from ecgnoise import Record, add_noise, denoise, detect_beats, load_model, screen, simulate
from ecgnoise.io.write import write

FIRST_SCREENER = Path(__file__).parents[1] / "stored" / "screener1" / "random.safetensors"
LEADS = np.vstack([add_noise(simulate("AF", 7, 17.3).signal, 250, kind, 6) for kind in ("motion", "gait")])


def run(file, signals):
    session = onnxruntime.InferenceSession(file)
    found = session.run(None, {"signals": np.asarray(signals, np.float32)})
    return {one.name: values for one, values in zip(session.get_outputs(), found, strict=True)}


def by_python(model, signals, fs):
    if model == "rhythm":
        return {"probabilities": load_model("rhythm").unchecked(signals, fs)}
    if model == "denoiser":
        return dict(
            zip(("ecg", "trust"), (1 * one for one in denoise(signals, fs, return_trust=True)), strict=True)
        )
    return vars(screen(signals, fs, model=None if model == "screener" else model))


@pytest.mark.parametrize(
    ("model", "fs"),
    [
        *((name, fs) for name in ("screener", "denoiser", "rhythm") for fs in (None, 129.94)),
        (FIRST_SCREENER, 500),
    ],
)
def test_the_graph_repeats_its_vectors_and_python_from_raw_samples(ecgnoise, tmp_path, model, fs):
    outcome = ecgnoise("export", model, tmp_path / "m.onnx", *(["--fs", fs] if fs else []))
    assert "m.vectors.json" in outcome.out
    vectors = json.loads((tmp_path / "m.vectors.json").read_text())
    assert vectors["fs"] == (fs or (300 if model == "rhythm" else 250))
    for case in vectors["cases"]:
        found = run(tmp_path / "m.onnx", case["inputs"]["signals"])
        for name, expected in case["outputs"].items():
            limit = vectors["tolerances"][name]
            assert found[name] == pytest.approx(np.array(expected, float), abs=limit, nan_ok=True)
    if model == "screener":
        assert set(vectors["cases"][-1]["outputs"]["faults"][0]) == {0, 2, 3, 4}
    signals = 3 - resample_poly(LEADS, round(vectors["fs"]), 250, axis=1)
    signals = signals[:, None] if model == "rhythm" else signals
    expected = by_python(model, signals, vectors["fs"])
    for name, values in run(tmp_path / "m.onnx", signals).items():
        assert values == pytest.approx(expected[name], abs=max(vectors["tolerances"][name], 1e-3))


def test_the_detectors_graph_gives_its_beats_to_within_their_last_alignment(ecgnoise, tmp_path):
    outcome = ecgnoise("export", "detector", tmp_path / "m.onnx", "--fs", 129.94)
    assert outcome.code == 0, outcome.err
    ecg = resample_poly(LEADS, 130, 250, axis=1)
    for signals in (3 - ecg, ecg[:1, :700], 0 * ecg):
        found, expected = run(tmp_path / "m.onnx", signals), detect_beats(signals, 129.94)
        assert found["times"] == pytest.approx(expected.times, abs=0.02)
        assert found["confidence"] == pytest.approx(expected.confidence, abs=5e-3)
        assert ["NSVQ"[code] for code in found["kind"]] == expected.kind.tolist()


def test_predict_takes_the_exported_file(ecgnoise, tmp_path):
    write(Record(LEADS, 250, ("I", "II")), tmp_path / "a.hea")
    ecgnoise("export", "rhythm", tmp_path / "m.onnx")
    by_file, by_name = (
        ecgnoise("predict", one, tmp_path / "a.hea") for one in (tmp_path / "m.onnx", "rhythm")
    )
    assert by_file == by_name
    ecgnoise("export", "screener", tmp_path / "m.onnx")
    assert "not a classifier" in ecgnoise("predict", tmp_path / "m.onnx", tmp_path / "a.hea").err


def test_a_users_own_file_is_not_taken_for_vectors(ecgnoise, tmp_path):
    (tmp_path / "m.vectors.json").write_text("mine")
    assert ecgnoise("export", "rhythm", tmp_path / "m.onnx").code == 1
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"m.vectors.json": "mine"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["screen"], "detector or electrodes"),
        (["denoiser", "--fs", 20], "too low"),
        (["rhythm", "--fs", 0], "positive"),
    ],
)
def test_mistakes_get_a_sentence(ecgnoise, tmp_path, arguments, message):
    assert message in ecgnoise("export", arguments[0], tmp_path / "m.onnx", *arguments[1:]).err
