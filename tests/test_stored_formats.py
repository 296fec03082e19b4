"""What users stored must keep opening. `stored/` has each format, on simulated ECGs: never remake it."""

import json
import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from labelling.labs import rows_in, served

from ecgnoise import audit, clean, read, screen
from ecgnoise.auditing.subjects import open_subject
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.grid.loading import load_study
from ecgnoise.screening.model import open_screener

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


def test_a_model_of_format_1_repeats_its_predictions(study):
    """If this fails after a change to cleaning or noise, that step's number in versions.py must rise."""
    scores = load_study(study).scores
    subject, first = open_subject(str(scores[0].cell)), scores[0].predictions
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
    assert open_screener(file).has_seen("renamed", record.signal)
