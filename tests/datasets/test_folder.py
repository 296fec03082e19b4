import os
import pickle

import numpy as np
import pytest

from ecgnoise import EcgNoiseError, Record
from ecgnoise.datasets import folder_survey
from ecgnoise.datasets.folder import catalog
from ecgnoise.io.writing import write

ENDINGS = (".hea", ".edf", ".csv")


def wave(seed, leads=1, samples=1000):
    return np.random.default_rng(seed).normal(0, 0.3, (leads, samples)).round(3)


def add(folder, name, signal, fs=250, leads=("ECG",)):
    write(Record(signal, fs, leads), folder / name)


@pytest.fixture
def study(tmp_path):
    for number in range(12):
        add(tmp_path, f"{('AF', 'Normal')[number % 2]}/r{number:02}{ENDINGS[number % 3]}", wave(number))
    return tmp_path


def test_subfolders_label_mixed_formats(study):
    found = catalog(str(study), folds=5)
    assert found.classes == ("AF", "Normal")
    for number, entry in enumerate(pickle.loads(pickle.dumps(found.entries))):
        assert (entry.id, entry.labels) == (f"r{number:02}", (found.classes[number % 2],))
        np.testing.assert_allclose(entry.load().signal, wave(number), atol=1e-4)
    assert found.notes == (
        "Records: 12, labelled by subfolder.",
        "Classes: AF (6), Normal (6).",
        "Patients: not given, so every record counts as another person's.",
        "Rates: 250 Hz (12).",
        "Lengths: 4.0 to 4.0 s, median 4.0 s.",
    )


def test_ids_stay_unique(study):
    add(study, "AF/r01.csv", wave(20))
    add(study, "AF/r00.csv", wave(21))
    ids = {entry.id for entry in catalog(str(study)).entries}
    assert len(ids) == 14
    assert {"AF/r01", "Normal/r01", "AF/r00.csv", "AF/r00.hea", "r02"} <= ids


def test_all_problems_come_at_once(study):
    add(study, "stray.csv", wave(30))
    add(study, "Normal/copy.edf", wave(0))
    add(study, "Flutter/one.csv", wave(31))
    np.save(study / "AF" / "norate.npy", wave(32))
    os.truncate(study / "AF" / "r06.dat", 500)
    with pytest.raises(EcgNoiseError) as raised:
        catalog(str(study), folds=5)
    for expected in (
        "5 problems",
        "Unlabelled files: stray.csv",
        "AF/r00.hea = Normal/copy.edf",
        "Flutter has 1",
        "AF/norate.npy: set dataset.file_fs",
        "r06.dat is truncated",
        "Classes: ",
    ):
        assert expected in str(raised.value)


def test_a_table_gives_patients_and_may_skip_files(study):
    rows = [f"r{number:02},{('AF', 'Normal')[number % 2]},p{number % 4}" for number in range(11)]
    (study / "labels.csv").write_text("\n".join(["file,label,patient", *rows]))
    found = catalog(str(study), skip_unlabelled=True)
    assert [entry.patient for entry in found.entries] == [f"p{number % 4}" for number in range(11)]
    assert found.left_out == (("Normal/r11.csv", "it has no label"),)
    with pytest.raises(EcgNoiseError, match="3 patients of each: AF has 2"):
        catalog(str(study), skip_unlabelled=True, folds=3)
    (study / "labels.csv").write_text("\n".join(["file,label,patient", *rows, "r11,AF,p3"]))
    with pytest.raises(EcgNoiseError, match=r"conflict with the subfolder: Normal/r11\.csv"):
        catalog(str(study))


def test_rate_and_unit_apply_only_where_a_file_has_none(study):
    np.save(study / "AF" / "bare.npy", wave(40) * 1000)
    records = {entry.id: entry.load() for entry in catalog(str(study), file_fs=500, unit="uV").entries}
    assert (records["bare"].fs, records["r00"].fs) == (500, 250)
    np.testing.assert_allclose(records["bare"].signal, wave(40))
    np.testing.assert_allclose(records["r00"].signal, wave(0))
    assert any("bare.npy: No unit" in note for note in catalog(str(study), file_fs=500).notes)


@pytest.mark.parametrize(("fs", "samples", "clue"), [(500, 2000, "sampling rate"), (250, 2000, "length")])
def test_a_clue_to_the_class_is_reported(study, fs, samples, clue):
    for number in range(6):
        add(study, f"Other/o{number}{ENDINGS[number % 3]}", wave(50 + number, 1, samples + number), fs)
    warnings = [note for note in catalog(str(study)).notes if note.startswith("Warning")]
    assert f"the {clue} gives the class away" in warnings[0]


def test_mixed_leads_must_be_chosen(study):
    add(study, "AF/three.hea", wave(60, 3), leads=("I", "MLII", "V1"))
    with pytest.raises(EcgNoiseError, match=r"differ in their leads.*dataset.leads=\[II\]"):
        catalog(str(study))
    records = {entry.id: entry.load() for entry in catalog(str(study), leads=["II"]).entries}
    np.testing.assert_allclose(records["three"].signal, wave(60, 3)[1:2])
    assert records["r00"].leads == ("II",)
    add(study, "AF/watch.csv", wave(61), leads=("I",))
    with pytest.raises(EcgNoiseError, match=r"Lead II is not in AF/watch\.csv"):
        catalog(str(study), leads=["II"])


def test_a_row_means_the_same_lead_in_every_record(tmp_path):
    add(tmp_path, "a/1.hea", wave(1, 2), leads=("I", "II"))
    add(tmp_path, "a/2.csv", wave(2, 2)[::-1], leads=("ii", "i"))
    add(tmp_path, "b/3.edf", wave(3, 2), leads=("ECG I", "ECG II"))
    np.save(tmp_path / "b" / "4.npy", wave(4, 2))
    with pytest.raises(EcgNoiseError, match=r"dataset\.file_leads"):
        catalog(str(tmp_path), file_fs=250)
    for entry in catalog(str(tmp_path), file_fs=250, file_leads=["I", "II"]).entries:
        np.testing.assert_allclose(entry.load().signal, wave(int(entry.id), 2), atol=1e-4)


def test_only_changed_files_are_read_again(study, tmp_path_factory, monkeypatch):
    cache, opened = tmp_path_factory.mktemp("cache"), []
    first, read = catalog(str(study), cache_folder=cache), folder_survey.read_quietly
    monkeypatch.setattr(
        folder_survey, "read_quietly", lambda file, *rest: opened.append(file) or read(file, *rest)
    )
    assert catalog(str(study), cache_folder=cache).notes == first.notes
    add(study, "AF/r02.csv", wave(2), fs=125)
    assert "Rates: 250 Hz (11), 125 Hz (1)." in catalog(str(study), cache_folder=cache).notes
    assert opened == [study / "AF" / "r02.csv"]


def test_a_folder_that_is_no_study(tmp_path):
    for path, message in (
        (None, "dataset.path=DIR"),
        (tmp_path / "x", "no folder"),
        (tmp_path, "no ECG files"),
    ):
        with pytest.raises(EcgNoiseError, match=message):
            catalog(path and str(path))
