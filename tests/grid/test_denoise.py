"""The grid's `denoise` axis."""

import json

import numpy as np
import pytest
from running import PLUGINS, SMALL_1D, results

from ecgnoise import EcgNoiseError, load_model, simulate
from ecgnoise.dsp.cleaning import isoline
from ecgnoise.grid.loading import load_study
from ecgnoise.report.conditions import Exposure, exposure_of

QUICK = ("--config-dir", PLUGINS, *SMALL_1D, "folds_to_run=0", "trainer.max_epochs=1")


@pytest.mark.slow
def test_each_denoiser_is_a_cell_of_its_own_and_is_named(train, tmp_path):
    train("folds_to_run=0", "test_on.conditions=[clean,gait]")
    outcome = train(
        "-m",
        "denoise=none,bandpass,learned",
        "folds_to_run=0",
        "test_on.conditions=[clean,gait]",
        report=True,
    )
    assert "1 done, 2 to run" in outcome.out
    assert set(results(tmp_path).denoise) == {"none", "bandpass", "learned"}
    noisy = {one.panel.transform: one for one in load_study(tmp_path / "study").scores if one.test == "gait"}
    assert set(noisy) == {f"scalogram (denoise={name})" for name in ("none", "bandpass", "learned")}
    assert len({one.predictions.probabilities.tobytes() for one in noisy.values()}) == 3
    assert [name for name, one in noisy.items() if exposure_of(one) == Exposure.SEEN] == [
        "scalogram (denoise=learned)"
    ]


@pytest.mark.parametrize("training", [("noise=awgn",), ("train_on=fresh", "train_on.noises=[awgn]")])
def test_a_users_function_gets_every_signal_after_its_noise(train, tmp_path, monkeypatch, training):
    monkeypatch.setenv("TOYS_TALLY", str(tally := tmp_path / "tally"))
    levels = ("noise.snr_db=0",) if len(training) == 1 else ("train_on.snr_db=0", "train_on.probability=1")
    train("denoise=toys.tallied", *training, *levels, "test_on=awgn", "test_on.snr_db=0", base=QUICK)
    rough = tally.read_text()
    # One clean record is tried before any work, and another may size the network.
    assert rough.count("1") >= 30
    assert rough.count("0") <= 2


def test_a_saved_model_denoises_as_its_study_did(ecgnoise, train, tmp_path):
    train("denoise=learned", "test_on=raw", base=QUICK)
    (score,) = load_study(tmp_path / "study").scores
    assert set(results(tmp_path).denoise) == {"learned"}
    label, number = score.predictions.ids[0].split("-")[1:]
    found = load_model(score.cell)(isoline(simulate(label, int(number)).signal)[None])
    assert found[0] == pytest.approx(score.predictions.probabilities[0], abs=1e-4)
    assert json.loads((score.cell / "model" / "model.json").read_text())["format"] == 2
    assert "cannot hold" in ecgnoise("export", score.cell, tmp_path / "model.onnx").err


def test_a_saved_model_runs_a_users_denoiser_only_on_trust(train, tmp_path):
    train("denoise=toys.tallied", "test_on=raw", base=QUICK)
    (score,) = load_study(tmp_path / "study").scores
    with pytest.raises(EcgNoiseError, match=r"--trust toys\.tallied"):
        load_model(score.cell)
    assert np.isfinite(load_model(score.cell, trust=["toys.tallied"])(simulate("AF").signal[0])).all()


@pytest.mark.parametrize(
    ("choice", "message"),
    [("lerned", "learned"), ("toys.absent", "Cannot import"), ("toys.shortened", "returned shape")],
)
def test_a_wrong_denoiser_stops_the_run_before_any_work(train, choice, message):
    outcome = train(f"denoise={choice}", base=QUICK, fails=True)
    assert (message in outcome.err, outcome.trained) == (True, 0)


def test_records_that_trained_the_denoiser_are_marked(train, tmp_path, real_data):
    outcome = train("dataset=mitdb", f"paths.data={real_data}", "denoise=learned", "test_on=raw", base=QUICK)
    assert "the denoiser was trained on" in outcome.err
    assert "the denoiser saw test records" in load_study(tmp_path / "study").scores[0].panel.transform
