"""What users stored must keep opening. `stored/` has each format, on simulated ECGs: never remake it."""

import hashlib
import json
import os
import shlex
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from running import ROOT, SMALL_1D, largest_difference, places, swap, write_folder, write_noise_folder
from tools.label.labs import rows_in, served

from ecgnoise import add_noise, audit, clean, denoise, detect_beats, load_model, read, screen
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.plan import Planner
from ecgnoise.hashing import digest
from ecgnoise.inference.denoiser import DENOISER, denoiser_of, open_denoiser
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.inference.shipped import model_folder
from ecgnoise.tools.audit.models import open_model

STORED = Path(__file__).parent / "stored" / "format1"
LABELS, SCREENER = STORED.with_name("labels1"), STORED.with_name("screener1")


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(STORED, tmp_path / "study")


def test_a_study_of_format_1_gives_its_results_again(ecgnoise, study):
    (study / "results.csv").unlink()
    assert ecgnoise("report", study).code == 0
    stored = pd.read_csv(STORED / "results.csv")
    assert pd.read_csv(study / "results.csv")[list(stored)].equals(stored)


def test_a_stored_study_is_found_done_by_the_command_that_made_it(ecgnoise, study):
    (command,) = json.loads((study / "study.json").read_text())["commands"]
    overrides = [word for word in shlex.split(command)[2:] if not word.startswith("paths.")]
    assert "1 done, 0 to run" in ecgnoise("train", *overrides, f"paths.out={study}").out
    assert len(load_study(study).scores) == 3


RELEASED = STORED.with_name("release1")
RELEASE = "e9bd0b78735aa0c486e455d9a1adc2a4ef19c906"


def released_commands(study=RELEASED):
    commands = json.loads((study / "study.json").read_text())["commands"]
    return [[word for word in shlex.split(one)[1:] if not word.startswith("paths.")] for one in commands]


@pytest.mark.parametrize(
    "copied", [(), ("--config-path", RELEASED / "conf")], ids=["our configs", "copied configs"]
)
def test_a_study_that_the_release_finished_stays_finished(ecgnoise, tmp_path, copied):
    study = shutil.copytree(RELEASED, tmp_path / "study")
    for words in released_commands():
        assert "2 done, 0 to run" in ecgnoise(*words, *copied, f"paths.out={study}").out
    assert (study / "results.csv").read_bytes() == (RELEASED / "results.csv").read_bytes()


SECOND = STORED.with_name("release2")
"""Finished by b70f902, with built-in parts alone. Its commands name a denoiser from the folder above it."""


@pytest.fixture
def second(tmp_path, monkeypatch):
    shutil.copytree(STORED.with_name("denoiser1"), tmp_path / "denoiser1")
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(SECOND, tmp_path / "study")


def cell_files(study):
    return {path: path.stat().st_mtime_ns for path in study.glob("cells/**/*.*")}


def test_a_study_that_the_second_release_finished_trains_and_scores_nothing(ecgnoise, second):
    before = cell_files(second)
    (second / "results.csv").unlink()
    for words in released_commands(SECOND):
        assert " done, 0 to run" in ecgnoise(*words, f"paths.out={second}").out, words
    assert cell_files(second) == before
    assert (second / "results.csv").read_bytes() == (SECOND / "results.csv").read_bytes()
    study = load_study(second)
    assert (len(study.scores), len(study.missing), bool(study.examples)) == (22, 0, True)


@pytest.mark.slow
def test_the_second_releases_models_give_its_scores_again_under_each_noise(ecgnoise, second):
    """If this fails after a change to cleaning or noise, that step's number in versions.py must rise."""
    stored = load_study(second).scores
    for path in second.glob("cells/*/predictions/*.csv"):
        path.unlink()
    assert not any(ecgnoise(*words, f"paths.out={second}").trained for words in released_commands(SECOND))
    for before, again in zip(stored, load_study(second).scores, strict=True):
        assert again.predictions.ids == before.predictions.ids
        assert again.predictions.probabilities == pytest.approx(before.predictions.probabilities, abs=1e-6)
        assert again.predictions.snr_db == pytest.approx(before.predictions.snr_db, abs=1e-3, nan_ok=True)


def test_a_model_of_format_2_repeats_its_predictions_behind_its_denoiser(second):
    scores = [one for one in load_study(second).scores if "denoise" in one.settings and one.test == "raw"]
    assert {one.settings["denoise"] for one in scores} == {"bandpass", "learned"}
    for one in scores:
        assert json.loads((one.cell / "model" / "model.json").read_text())["format"] == 2
        names = (id_.split("-") for id_ in one.predictions.ids)
        signals = [simulate(label, int(number)).signal for _, label, number in names]
        assert load_model(one.cell)(signals) == pytest.approx(one.predictions.probabilities, abs=1e-6)


@pytest.mark.slow
def test_the_releases_configs_still_train_and_give_its_scores(ecgnoise, tmp_path):
    for words in released_commands()[1:]:
        assert ecgnoise(*words, "--config-path", RELEASED / "conf", f"paths.out={tmp_path}").trained == 2
    stored = {
        (digest(one.settings), one.fold): one.predictions
        for one in load_study(shutil.copytree(RELEASED, tmp_path / "stored")).scores
    }
    for one in load_study(tmp_path).scores:
        expected = stored[digest(one.settings), one.fold].probabilities
        assert one.predictions.probabilities == pytest.approx(expected, abs=2e-3)


@pytest.fixture
def release(tmp_path):
    """Runs the first release's train.py, from the repository's history."""
    found = shutil.which("git") and subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, "src", "train.py"], capture_output=True
    )
    if not found or found.returncode:
        assert not os.environ.get("GITHUB_ACTIONS"), "the workflow must check out the whole history"
        pytest.skip("needs git, and a clone with the first release's commit")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=found.stdout, check=True)
    return lambda *words: subprocess.Popen(
        [sys.executable, tmp_path / "train.py", *words], stdout=subprocess.DEVNULL
    )


@pytest.mark.slow
def test_a_released_study_of_a_users_files_stays_finished_until_two_noises_swap_names(
    release, train, tmp_path
):
    noise, ecgs = write_noise_folder(tmp_path / "noise"), write_folder(tmp_path / "ecgs")
    job = *SMALL_1D, "trainer.max_epochs=1", "folds_to_run=0", "dataset=folder", f"dataset.path={ecgs}"
    job += "noise_source=folder", f"noise_source.path={noise}", "-m", "train_on=em,fresh"
    job += ("test_on.conditions=[em,surrogate]",)
    assert release(*job, *places(tmp_path)).wait() == 0
    before = (tmp_path / "study" / "results.csv").read_bytes()
    assert [train(base=job).trained for _ in range(2)] == [0, 0]
    assert (tmp_path / "study" / "results.csv").read_bytes() == before
    swap(noise / "em", noise / "ma")
    assert train(base=job).trained == 2


@pytest.mark.slow
def test_a_training_that_the_release_left_unfinished_goes_on(release, train, tmp_path):
    job = (
        *SMALL_1D,
        "folds_to_run=0",
        "test_on=clean",
        "trainer.checkpoint_every_s=0",
        "trainer.max_epochs=25",
    )
    process = release(*job, *places(tmp_path))
    while not list(tmp_path.glob("study/cells/*/checkpoint.ckpt")) and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    process.wait()
    train(base=job)
    train(base=job, folder=tmp_path / "unbroken")
    assert "Going on" in next(tmp_path.glob("study/cells/*/log.txt")).read_text()
    assert largest_difference(tmp_path, tmp_path / "unbroken") < 1e-4


def test_a_model_of_format_1_repeats_its_predictions(study):
    """If this fails after a change to cleaning or noise, that step's number in versions.py must rise."""
    scores = load_study(study).scores
    subject, first = open_model(str(scores[0].cell)), scores[0].predictions
    records = [simulate(label, int(number)) for _, label, number in (id_.split("-") for id_ in first.ids)]
    found = audit(
        subject.predict,
        [clean(record.signal, record.fs) for record in records],
        first.truth,
        250,
        noises=["em", "mains"],
        snr_db=[6],
        record_ids=first.ids,
        span=subject.card.unseen_noise,
        simulated=True,
    ).predictions
    assert len(scores) == 3
    for one in scores:
        level = one.settings["test_on"], one.settings.get("test_on.snr_db")
        assert found[level].probabilities == pytest.approx(one.predictions.probabilities, abs=1e-4)


@pytest.mark.parametrize("file", ["study.json", "cells/*/model/model.json"])
def test_a_newer_format_is_refused_and_left_alone(ecgnoise, study, file):
    (path,) = study.glob(file)
    path.write_text(newer := json.dumps({**json.loads(path.read_text()), "format": 99}))
    command = ("report", study) if file == "study.json" else ("export", path.parent, study / "a.onnx")
    assert "upgrade ecgnoise" in ecgnoise(*command).err
    assert path.read_text() == newer


def test_a_label_database_of_format_1_exports_and_goes_on(ecgnoise, tmp_path):
    lab = shutil.copytree(LABELS, tmp_path / "lab")
    assert ecgnoise("label", lab, "--export", tmp_path / "again.csv").code == 0
    stored, again = (rows_in(path.read_bytes()) for path in (lab / "export.csv", tmp_path / "again.csv"))
    assert [{column: row[column] for column in stored[0]} for row in again] == stored
    with served(lab) as server:
        assert [len(person.work()) for person in server.people] == [0, 0, 1]
    with closing(sqlite3.connect(lab / "ecgnoise-labels.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM history WHERE action = 'undo'").fetchone() == (1,)


def test_a_screener_of_format_1_repeats_its_answers():
    record, file = read(LABELS / "r0.edf"), SCREENER / "random.safetensors"
    found, stored = (
        screen(record.signal, record.fs, model=file),
        json.loads((SCREENER / "answers.json").read_text()),
    )
    assert found.score == pytest.approx(stored["score"], abs=1e-4)
    assert found.noise == pytest.approx(np.array(stored["noise"]), abs=1e-4)
    assert open_screener(file).trained_on.holds("renamed", record.signal)


def answers_in(name):
    return STORED.with_name(name), json.loads((STORED.with_name(name) / "answers.json").read_text())


def test_a_screener_of_format_2_repeats_its_answers_and_its_snr():
    (folder, stored), leads = (
        answers_in("screener2"),
        [simulate(one, 7, 12).signal for one in ("AF", "Normal")],
    )
    found = screen(np.vstack(leads), 250, model=folder / "random.safetensors")
    assert found.score == pytest.approx(stored["score"], abs=1e-4)
    assert found.noise == pytest.approx(np.array(stored["noise"]), abs=1e-4)
    assert found.snr_db == pytest.approx(np.array(stored["snr_db"]), abs=1e-2)
    seen = open_screener(folder / "random.safetensors").trained_on
    assert [seen.holds("renamed", lead) for lead in leads] == [True, False]


def test_a_denoiser_of_format_1_repeats_its_output():
    (folder, stored), signal = answers_in("denoiser1"), simulate("AF", 7, 12).signal
    found = denoise(signal, 250, model=folder / "random.onnx")
    assert found[0, ::25] == pytest.approx(stored["every_25th_sample"], abs=1e-4)
    seen = open_denoiser(folder / "random.onnx").trained_on
    assert [seen.holds("renamed", one) for one in (signal, simulate("AF", 8).signal)] == [True, False]


def test_a_detector_of_format_1_repeats_its_beats():
    (folder, stored), signal = answers_in("detector1"), simulate("AF", 7, 12).signal
    found = detect_beats(signal, 250, model=folder / "slopes.onnx")
    assert found.times == pytest.approx(stored["times"], abs=2e-3)


def test_a_harvest_of_format_1_gives_the_same_noise():
    folder, stored = answers_in("harvest1")
    found = add_noise(simulate("AF", 7, 12).signal, 250, str(folder), snr_db=0, seed=1)
    assert found[0, ::25] == pytest.approx(stored["every_25th_sample"], abs=1e-5)
    assert (
        read(folder / "noise.hea").seconds
        == json.loads((folder / "harvest.json").read_text())["seconds_kept"]
    )


def test_the_released_weights_are_still_here_by_name():
    """The digests are those of the files in b70f902."""
    for file, start in (
        (DENOISER.file("denoiser-1"), "f5b646aa308b5c8e"),
        (model_folder("rhythm-1") / "body.safetensors", "c85662c4111dbf24"),
    ):
        assert hashlib.sha256(file.read_bytes()).hexdigest().startswith(start)
    signal, stored = simulate("AF", 7, 12).signal, {"_target_": "ecgnoise.denoise", "model": None}
    assert np.array_equal(denoiser_of(stored)(signal, 250), denoise(signal, 250, model="denoiser-1"))


def test_a_released_study_keeps_its_weights_and_a_new_one_names_the_newest(tmp_path):
    def planned():
        words = ["model.weights=rhythm", "denoise=learned", "dataset.per_class=6", f"paths.out={tmp_path}"]
        composer = Composer()
        return Planner(composer).plan(composer.first(words))

    new = planned()
    assert (new.settings["model.weights"], new.settings["denoise.model"]) == ("rhythm-2", "denoiser-2")
    released = new.settings | {"model.weights": "rhythm", "denoise.model": None}
    (tmp_path / "plan").mkdir()
    (tmp_path / "plan" / "a.json").write_text(json.dumps({"settings": released}))
    old = planned()
    assert (old.settings, old.architecture.start[0]) == (released, model_folder("rhythm-1"))
    assert not old.architecture.denoising.trained_on.ids.get("svdb")
    assert new.architecture.denoising.trained_on.ids["svdb"]
