import os
import pickle
from contextlib import closing

import makers
import numpy as np
import pytest

from ecgnoise import EcgNoiseError, Record
from ecgnoise.datasets.folder import catalog
from ecgnoise.datasets.folder import survey as folder_survey
from ecgnoise.datasets.folder.survey import survey_store
from ecgnoise.io.read import read_quietly
from ecgnoise.io.write import write
from ecgnoise.tools.label.database import ProjectSettings, connect
from ecgnoise.tools.label.enrolment import enrol
from ecgnoise.tools.label.recordings import find_recordings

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
        folder_survey, "read_quietly", lambda file, *rest, **_: opened.append(file) or read(file, *rest)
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


def recording(maker, seed, **options):
    return maker(makers.twelve_leads(seed=seed), makers.TWELVE, **options)


def test_every_format_can_be_a_record(tmp_path):
    for number, (name, maker) in enumerate(makers.MAKERS.items()):
        (folder := tmp_path / "ab"[number % 2]).mkdir(exist_ok=True)
        ending = "" if name == "a.dcm" else name[name.index(".") :]
        (folder / f"r{number:02}{ending}").write_bytes(recording(maker, number))
    add(tmp_path, "a/r11.edf", makers.twelve_leads(seed=11), 500, makers.TWELVE)
    for table in (
        "",
        "file,label\n"
        + "".join(f"r{number:02},{'ab'[number % 2 * (number < 11)]}\n" for number in range(12)),
    ):
        if table:
            (tmp_path / "labels.csv").write_text(table)
        entries = catalog(str(tmp_path), leads=["II"], file_leads=makers.TWELVE, unit="uV").entries
        assert [entry.id for entry in entries] == [f"r{number:02}" for number in range(12)]
        for number, entry in enumerate(entries):
            np.testing.assert_allclose(
                entry.load().signal[0], makers.twelve_leads(seed=number)[1], atol=0.003
            )


@pytest.mark.parametrize("table", [False, True])
def test_stray_files_are_named_and_change_no_record(study, table):
    if table:
        rows = [f"r{number:02},{('AF', 'Normal')[number % 2]}" for number in range(12)]
        (study / "labels.csv").write_text("\n".join(["file,label", *rows]))
    before = [(each.id, each.labels, each.files, each.recipe) for each in catalog(str(study)).entries]
    (study / "originals").mkdir()
    strays = {
        "AF/settings.xml": b"<settings/>",
        "AF/memo.wav": recording(makers.wav, 0, fs=44100),
        "AF/respiration.wav": recording(makers.wav, 0, fs=128),
        "AF/model.h5": makers.hdf5(np.zeros((300, 300)), ()),
        "AF/r00.xml": recording(makers.muse, 1),
        "originals/r01.wav": recording(makers.wav, 2),
        "Normal/visit.xml": recording(makers.aecg, 3),
        "originals/visit2.dcm": recording(makers.dicom, 4),
        "top.wav": recording(makers.wav, 5),
    }
    for name, content in {**strays, "AF/r00.atr": b"\0\0", "LICENSE": b"MIT"}.items():
        (study / name).write_bytes(content)
    after = catalog(str(study))
    assert [(each.id, each.labels, each.files, each.recipe) for each in after.entries] == before
    notes = " ".join(after.notes)
    assert [name for name in strays if name not in notes] == []
    assert "Skipped 4 files" in notes
    assert "r00.atr" not in notes


def test_a_few_files_of_another_format_join_when_asked(study):
    (study / "AF" / "visit.xml").write_bytes(makers.muse(wave(70), ["II"]))
    assert "visit" in {entry.id for entry in catalog(str(study), mixed_formats=True).entries}
    rows = [f"r{number:02},{('AF', 'Normal')[number % 2]}" for number in range(12)]
    (study / "labels.csv").write_text("\n".join(["file,label", *rows, "visit,AF"]))
    assert "visit" in {entry.id for entry in catalog(str(study)).entries}


def test_the_leads_of_a_study_overrule_a_columns_role(tmp_path):
    for number in range(4):
        add(tmp_path, f"{'ab'[number % 2]}/{number}.csv", wave(number, 2), leads=("ECG", "EMG"))
    for entry in catalog(str(tmp_path), leads=["EMG"]).entries:
        np.testing.assert_allclose(entry.load().signal, wave(int(entry.id), 2)[1:])


def test_labels_stay_with_a_file_that_comes_to_be_read_differently(tmp_path, monkeypatch):
    folder, cache = tmp_path / "lab", tmp_path / "cache"
    for number in range(2):
        add(folder, f"{number}.csv", wave(number, 2), leads=("ECG", "ECG_Rate"))
    with closing(connect(tmp_path / "labels.sqlite", create=True)) as database:
        with monkeypatch.context() as earlier:
            earlier.setattr(
                folder_survey,
                "read_quietly",
                lambda file, *_, **__: read_quietly(file, wanted=["ECG", "ECG_Rate"]),
            )
            before, _ = enrol(database, find_recordings(folder, ProjectSettings(), cache)[0], 0)
        survey_store(cache, folder, "-label").rename(survey_store(cache, folder, "-label", 1))
        add(folder, "1.csv", wave(9, 2), leads=("ECG", "ECG_Rate"))
        after, _ = enrol(database, find_recordings(folder, ProjectSettings(), cache)[0], 0)
    numbers = [{each.name: number for number, each in run.items()} for run in (before, after)]
    assert after[numbers[0]["0.csv"]].source.leads == ("ECG",)
    assert numbers[0]["1.csv"] != numbers[1]["1.csv"]
