import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from running import write_folder
from scipy.signal import resample_poly

from ecgnoise import EcgNoiseError, Record, load_model, read
from ecgnoise.grid.loading import load_study
from ecgnoise.inference.classifier import occlusion
from ecgnoise.io.write import write


def files_of(predictions, folder):
    return [next(folder.glob(f"*/{id_}.hea")) for id_ in predictions.ids]


def chances(csv_text):
    return pd.read_csv(io.StringIO(csv_text)).filter(regex="^p_").to_numpy()


@pytest.mark.slow
def test_a_copied_model_repeats_its_stored_probabilities_in_a_new_process(trained, tmp_path):
    shutil.copytree(trained.model, tmp_path / "copy")
    files = files_of(trained.stored["raw"], trained.ecgs)
    command = [sys.executable, "-m", "ecgnoise", "predict", tmp_path / "copy", *files, "--format", "csv"]
    found = chances(subprocess.check_output(command, text=True))
    assert found == pytest.approx(trained.stored["raw"].probabilities, abs=1e-4)


def test_with_clean_it_repeats_the_clean_condition(ecgnoise, trained):
    files = files_of(trained.stored["clean"], trained.ecgs)
    rows = json.loads(ecgnoise("predict", trained.model, *files, "--clean", "--format", "json").out)
    found = np.array([list(row["probabilities"].values()) for row in rows])
    assert found == pytest.approx(trained.stored["clean"].probabilities, abs=1e-4)


@pytest.mark.parametrize("fs", [128, 500])
def test_another_rate_gives_nearly_the_same(ecgnoise, trained, tmp_path, fs):
    for file in (files := files_of(trained.stored["raw"], trained.ecgs)):
        signal = resample_poly(read(file).signal, fs, 250, axis=-1, padtype="line")
        write(Record(signal, fs, ("II",)), tmp_path / file.name)
    found = chances(
        ecgnoise("predict", trained.model, *(tmp_path / f.name for f in files), "--format", "csv").out
    )
    assert found == pytest.approx(trained.stored["raw"].probabilities, abs=0.05)


@pytest.mark.slow
def test_a_frozen_image_model_is_self_contained_too(ecgnoise, train, tmp_path):
    ecgs = write_folder(tmp_path / "ecgs")
    small = ("model=resnet18", "model.weights=random", "model.input_size=32", "folds_to_run=0", "test_on=raw")
    train(*small, "dataset=folder", f"dataset.path={ecgs}")
    (one,) = load_study(tmp_path / "study").scores
    shutil.copytree(
        tmp_path / "study" / pd.read_csv(tmp_path / "study" / "models.csv").folder[0], tmp_path / "copy"
    )
    shutil.rmtree(tmp_path / "study")
    outcome = ecgnoise("predict", tmp_path / "copy", *files_of(one.predictions, ecgs), "--format", "csv")
    assert chances(outcome.out) == pytest.approx(one.predictions.probabilities, abs=1e-4)
    assert "random weights" in outcome.out
    assert "Only waveform models" in ecgnoise("export", tmp_path / "copy", tmp_path / "x.onnx").err


def test_one_bad_file_stops_no_other(ecgnoise, trained, tmp_path):
    write(Record(np.zeros((1, 2500)), 250, ("II",)), tmp_path / "=flat.hea")
    files = tmp_path / "=flat.hea", tmp_path / "absent.edf", trained.ecgs / "AF" / "AF0.hea"
    assert ecgnoise("predict", trained.model, *files, "--out", tmp_path / "out.csv").code == 1
    table = pd.read_csv(tmp_path / "out.csv")
    assert table.prediction.notna().tolist() == table.error.isna().tolist() == [False, False, True]
    assert "flat" in table.error[0]


@pytest.mark.parametrize("in_a_list", [False, True])
def test_a_models_card_cannot_name_code_to_run(ecgnoise, trained, tmp_path, in_a_list):
    shutil.copytree(trained.model, tmp_path / "copy")
    card = json.loads((tmp_path / "copy" / "model.json").read_text())
    code = {"_target_": "os.makedirs", "name": str(tmp_path / "ran")}
    card["transform"] = {**card["transform"], "band": [[code]]} if in_a_list else code
    (tmp_path / "copy" / "model.json").write_text(json.dumps(card))
    assert "--trust" in ecgnoise("predict", tmp_path / "copy", trained.ecgs / "AF").err
    assert not (tmp_path / "ran").exists()


def test_explain_draws_a_figure_with_a_value_for_each_second(ecgnoise, trained, tmp_path):
    flags = ("--explain", "--figures", tmp_path, "--format", "json")
    (row,) = json.loads(ecgnoise("predict", trained.model, trained.ecgs / "AF" / "AF0.hea", *flags).out)
    assert len(row["fall_by_second"]) == 10
    assert (tmp_path / "AF0.png").read_bytes().startswith(b"\x89PNG")


def test_occlusion_finds_the_second_that_decides():
    class SpikeDetector:
        card = type("Card", (), {"fs": 100})

        def input_of(self, signal):
            return signal

        def probabilities(self, batch):
            return batch.max(axis=-1)

    signal = np.zeros((1, 650))
    signal[0, 430] = 0.9
    assert occlusion(SpikeDetector(), signal, 0).tolist() == [0, 0, 0, 0, 0.9, 0, 0]


def test_each_window_gets_the_verdict_that_it_gets_alone(ecgnoise, trained, tmp_path):
    files = [trained.ecgs / label / f"{label}{number}.hea" for label in ("AF", "Normal") for number in (0, 1)]
    parts = [read(file).signal for file in files]
    parts[1:1] = [np.zeros((1, 2500)), np.full((1, 2500), np.nan)]
    write(Record(np.concatenate(parts, axis=1), 250, ("II",)), tmp_path / "long.hea")
    by_window = "predict", trained.model, tmp_path / "long.hea", "--by", "window", "--window-s", 10
    (row,) = json.loads(ecgnoise(*by_window, "--format", "json").out)
    alone = json.loads(ecgnoise("predict", trained.model, *files, "--format", "json").out)
    assert [window["usable"] for window in row["windows"]] == [True, False, False, True, True, True]
    usable = [window for window in row["windows"] if window["usable"]]
    for window, record in zip(usable, alone, strict=True):
        assert window["probabilities"] == pytest.approx(record["probabilities"], abs=0.01)
    assert row["af_burden"] == sum(record["prediction"] == "AF" for record in alone) / 4
    table = pd.read_csv(io.StringIO(ecgnoise(*by_window, "--format", "csv").out))
    assert table.start_s.tolist() == [0, 10, 20, 30, 40, 50]
    assert "flat" in table.reason[1]
    assert f"AF burden {row['af_burden']:.1%} of 40 s, with 4 of 6 windows usable" in ecgnoise(*by_window).out


def test_with_no_usable_window_there_is_no_burden(ecgnoise, trained, tmp_path):
    write(Record(np.zeros((1, 20_000)), 250, ("II",)), tmp_path / "off.hea")
    by_window = "predict", trained.model, tmp_path / "off.hea", "--by", "window"
    assert json.loads(ecgnoise(*by_window, "--format", "json").out)[0]["af_burden"] is None
    assert "no AF burden" in ecgnoise(*by_window).out
    assert "--window-s 3 or more" in ecgnoise(*by_window, "--window-s", 0).err
    assert "leave --fs out" in ecgnoise(*by_window, "--fs", 500).err


def test_an_exported_model_predicts_as_its_folder_does(ecgnoise, trained):
    by_file, by_folder = (
        chances(ecgnoise("predict", model, trained.ecgs / "AF", "--format", "csv").out)
        for model in (trained.onnx, trained.model)
    )
    assert by_file == pytest.approx(by_folder, abs=1e-4)


def test_load_model_opens_a_folder_and_repeats_the_study(trained):
    model, stored = load_model(trained.model), trained.stored["raw"]
    signals = np.stack([read(file).signal for file in files_of(stored, trained.ecgs)])
    assert (model.fs, model.classes) == (250, list(stored.classes))
    assert model(signals) == pytest.approx(stored.probabilities, abs=1e-4)
    with pytest.raises(EcgNoiseError, match="Record 1 is flat"):
        model(np.stack([signals[0], 0 * signals[0]]))
