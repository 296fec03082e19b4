import csv
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from ecgnoise import Catalog, EcgNoiseError, Entry, Record, simulate
from ecgnoise.cache import Cache
from ecgnoise.datasets.assembly import assemble_fixed
from ecgnoise.datasets.corpus import Preparation
from ecgnoise.datasets.folder import catalog
from ecgnoise.datasets.public import ptbxl
from ecgnoise.datasets.subgroups import divide
from ecgnoise.grid.data import load_corpus, summary_of
from ecgnoise.grid.loading import load_study
from ecgnoise.io.write import write

KEYS = {"name": "x", "fs": None, "leads": None, "seconds": None, "min_seconds": 3, "per_class": None}
PTBXL = {**KEYS, "_target_": "ecgnoise.datasets.public.ptbxl.catalog", "split": "official"}
STATEMENTS = """,diagnostic,form,rhythm,diagnostic_class,diagnostic_subclass
NORM,1.0,,,NORM,NORM
IMI,1.0,,,MI,IMI
ILMI,1.0,,,MI,IMI
NDT,1.0,1.0,,STTC,STTC
PVC,,1.0,,,
SR,,,1.0,,
AFLT,,,1.0,,
"""
BEATS = simulate("Normal", 0, seconds=4).signal


def ids(corpus, part):
    return [corpus.members[index].entry.id for index in getattr(corpus.split(0), part)]


@pytest.fixture(scope="module")
def small_ptbxl(tmp_path_factory):
    """Record n lies in fold n % 10 + 1, and those from 20 on are flat."""
    root = tmp_path_factory.mktemp("ptbxl")
    folder = root / "ptb-xl" / "1.0.3"
    rows = ["ecg_id,patient_id,age,sex,scp_codes,strat_fold,filename_lr"]
    for n in range(30):
        codes = "{'NORM': 100.0, 'SR': 0.0}" if n % 4 else "{'ILMI': 0.0, 'NDT': 50.0, 'PVC': 0.0}"
        age = {0: "300.0", 1: ""}.get(n, "45.0")
        rows.append(f'{n},{n}.0,{age},{n % 2},"{codes}",{n % 10 + 1},records100/0/{n}_lr')
        write(Record(BEATS * (1 + n / 9) * (n < 20), 250, ("II",)), folder / f"records100/0/{n}_lr.hea")
    (folder / "ptbxl_database.csv").write_text("\n".join(rows))
    (folder / "scp_statements.csv").write_text(STATEMENTS)
    return str(root)


@pytest.mark.parametrize("per_class", [None, 1])
def test_the_official_split_drops_no_test_record(small_ptbxl, tmp_path, per_class):
    corpus = load_corpus({**PTBXL, "root": small_ptbxl, "per_class": per_class}, 5, 0, Cache(tmp_path))
    assert corpus.folds == 1
    assert ids(corpus, "test") == ["19", "29", "9"]
    if per_class:
        assert len(ids(corpus, "train")) == len(ids(corpus, "validation")) == 2
    else:
        assert ids(corpus, "validation") == ["18", "28", "8"]
        assert sorted(map(int, ids(corpus, "train"))) == [n for n in range(20) if n % 10 < 8]
    tested = corpus.split(0).test
    for index, member in enumerate(corpus.members):
        assert 0 <= member.fold < corpus.shares
        assert (member.fold == corpus.test_share(0)) == (index in tested)
    notes = " ".join(corpus.catalog.notes)
    assert "29 (flat" in notes
    assert "No test record is labelled MI, STTC, CD, HYP" in notes


@pytest.mark.parametrize(
    ("task", "classes", "first", "second"),
    [
        ("superclass", "NORM MI STTC CD HYP", "MI STTC", "NORM"),
        ("subclass", "IMI NORM STTC", "IMI STTC", "NORM"),
        ("diagnostic", "ILMI IMI NDT NORM", "ILMI NDT", "NORM"),
        ("form", "NDT PVC", "NDT PVC", None),
        ("rhythm", "AFLT SR", None, "SR"),
        ("all", "AFLT ILMI IMI NDT NORM PVC SR", "ILMI NDT PVC", "NORM SR"),
    ],
)
def test_a_task_keeps_the_records_with_one_of_its_statements(small_ptbxl, task, classes, first, second):
    found = ptbxl.catalog(small_ptbxl, task=task)
    labels = {entry.id: " ".join(entry.labels) for entry in found.entries}
    assert (" ".join(found.classes), labels.get("0"), labels.get("1")) == (classes, first, second)


@pytest.mark.slow
def test_a_study_on_the_official_split_is_one_cell_despite_absent_classes(small_ptbxl, train, tmp_path):
    job = "dataset=ptbxl", f"dataset.root={small_ptbxl}", "++dataset.split=official", "dataset.task=all"
    job += "noise_source=simulated", "noise=em", "test_on=noise", "trainer.max_epochs=1"
    assert train(*job).trained == 1
    (score,) = load_study(tmp_path / "study").scores
    assert (list(score.predictions.ids), score.data.folds) == (["19", "29", "9"], 1)
    assert train(*job, "folds=7").trained == 0
    assert len(load_study(tmp_path / "study").scores) == 1


def test_ptbxl_gives_sex_and_age_and_they_change_no_digest(small_ptbxl, tmp_path):
    corpus = load_corpus({**PTBXL, "root": small_ptbxl, "split": "folds"}, 2, 0, Cache(tmp_path))
    summary = summary_of("ptbxl", corpus)
    assert {*map(int, summary.subgroups["sex"]["female"])} == {*range(1, 20, 2)}
    assert {band: len(own) for band, own in summary.subgroups["age"].items()} == {
        "40–59": 18,
        "80 and over": 1,
    }
    plain = [replace(one, entry=replace(one.entry, subgroups={}, split="")) for one in corpus.members]
    assert summary_of("ptbxl", replace(corpus, members=tuple(plain))).key == summary.key


@pytest.mark.slow
def test_the_real_official_split_is_the_publishers(real_data, tmp_path):
    table = real_data / "ptb-xl" / "1.0.3" / "ptbxl_database.csv"
    if not table.exists() or len(rows := list(csv.DictReader(table.read_text("utf-8").splitlines()))) > 1000:
        pytest.skip("needs a small part of PTB-XL")
    corpus = load_corpus({**PTBXL, "root": str(real_data), "task": "all"}, 5, 0, Cache(tmp_path))
    for part, fold in (("validation", "9"), ("test", "10")):
        assert {*ids(corpus, part)} == {row["ecg_id"] for row in rows if row["strat_fold"] == fold}
    assert len(corpus.catalog.classes) == 71


def own(*parts, **changes):
    entries = [
        Entry(f"r{n:02}", ("ab"[n % 2],), partial(Record, BEATS * (n + 1), 250, ("II",)), split=part)
        for n, part in enumerate(parts)
    ]
    return Catalog(("a", "b"), tuple(replace(one, **changes.get(one.id, {})) for one in entries))


def fixed(found, folder, **options):
    return assemble_fixed(
        found, Preparation(), Cache(folder), fs=None, per_class=None, split_seed=0, **options
    )


def test_a_split_with_no_validation_records_takes_them_from_training(tmp_path):
    corpus = fixed(own("test", "test", *["train"] * 10), tmp_path)
    assert ids(corpus, "test") == ["r00", "r01"]
    assert corpus.truth(corpus.split(0).validation).sum(axis=0).tolist() == [1, 1]
    assert sorted(ids(corpus, "train") + ids(corpus, "validation")) == [f"r{n:02}" for n in range(2, 12)]
    held_out = own(*[""] * 12, r00={"held_out": True}, r01={"held_out": True})
    assert fixed(held_out, tmp_path).split(0) == corpus.split(0)


SHORT = {"load": partial(Record, BEATS[:, :250], 250, ("II",))}
PARTS = ("train", "train", "validation", "test")


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (own("", ""), "states no split"),
        (own(*PARTS, ""), "r04 has no part"),
        (own(*PARTS, "3"), "r04 has the part '3'"),
        (own("train", "train", "validation"), "no usable record in the part 'test'"),
        (own("train", "test", "validation"), "No usable training record is labelled b"),
        (own(*PARTS, r00={"patient": "p"}, r03={"patient": "p"}), "shares patient p"),
        (own(*PARTS, r03=SHORT), "r03 is too short.*drops none"),
    ],
)
def test_a_split_that_cannot_be_used_is_refused(tmp_path, found, message):
    with pytest.raises(EcgNoiseError, match=message):
        fixed(found, tmp_path)


def test_a_leaky_split_runs_when_asked_and_says_so(tmp_path):
    corpus = fixed(own(*PARTS, r00={"patient": "p"}, r03={"patient": "p"}), tmp_path, leaky=True)
    assert any(note.startswith("Warning: the test set shares patient p") for note in corpus.catalog.notes)


def write_records(folder, count):
    for n in range(count):
        write(Record(np.random.default_rng(n).normal(0, 0.3, (1, 400)), 100, ("II",)), folder / f"r{n}.hea")
    return folder


def test_a_label_table_states_a_split_and_groups(tmp_path):
    (write_records(tmp_path, 4) / "labels.csv").write_text(
        "File;Label;Split;Gender;Age (years);Site;Remark\n"
        "r0;a;Training;F;17,5;site 10;x\nr1;b;train;m;300;site 2;\n"
        "r2;a;VAL;;#DIV/0!;site 2;\nr3;b;test;Female;80;;\n"
    )
    found = catalog(str(tmp_path), folds=1, groups=["site"])
    assert [entry.split for entry in found.entries] == ["train", "train", "validation", "test"]
    groups = divide(found.entries)
    assert groups == {
        "sex": {"female": ["r0", "r3"], "male": ["r1"]},
        "age": {"under 18": ["r0"], "80 and over": ["r1", "r3"]},
        "site": {"site 2": ["r1", "r2"], "site 10": ["r0"]},
    }
    assert [*groups["site"]] == ["site 2", "site 10"]
    assert divide([Entry("x", (), print, group="AF")]) == {"group": {"AF": ["x"]}}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("file,label\nr0,AF; pvc\nr1,PVC\nr2,PVC;\nr3,", {"multilabel": True}),
        ('file;label\nr0;"AF;PVC"\nr1;PVC\nr2;PVC\nr3;', {"multilabel": True}),
        ("file,label\nr0,PVC\nr0,AF\nr1,PVC\nr2,PVC\nr3", {"multilabel": True}),
        ("ECG,Dx 1,Dx 2,label\nr0,PVC,AF,x\nr1,PVC,,x\nr2,,PVC,y\nr3,,,y", {"label": ["dx1", "dx2"]}),
        ("ECG,AF,PVC\nr0,1,True\nr1,0,1.0\nr2,,1\nr3,0,False", {"label": ["AF", "PVC"]}),
    ],
)
def test_a_table_gives_several_labels(tmp_path, table, options):
    (write_records(tmp_path, 4) / "labels.csv").write_text(table)
    options = {"columns": {"file": "ECG", **options}} if "label" in options else options
    found = catalog(str(tmp_path), folds=1, **options)
    assert (found.multilabel, found.classes) == (True, ("AF", "PVC"))
    assert [entry.labels for entry in found.entries] == [("AF", "PVC"), ("PVC",), ("PVC",), ()]
    assert any("none of the classes" in note for note in found.notes)
    assert len(catalog(str(tmp_path), folds=1, skip_unlabelled=True, **options).entries) == 3


def test_a_semicolon_stays_in_a_single_label_with_a_warning(tmp_path):
    (write_records(tmp_path, 2) / "labels.csv").write_text("file,label\nr0,b;a\nr1,c")
    found = catalog(str(tmp_path), folds=1)
    assert found.classes == ("b;a", "c")
    assert any("dataset.multilabel=true" in note for note in found.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"label": "Diagnose"}}, "no header row with the columns 'file', 'Diagnose'"),
        ({"groups": ["site"]}, "no header row with the columns 'file', 'label', 'site'"),
        ({"columns": {"label": ["A", "B", "C"]}}, "tick classes, but hold '2'"),
        ({"columns": {"patient": ["A", "B"]}}, "Only labels can lie in several columns"),
    ],
)
def test_wrongly_named_columns_are_refused(tmp_path, options, message):
    (write_records(tmp_path, 2) / "labels.csv").write_text("file,label,A,B,C\nr0,a,0,0,1\nr1,b,2,0,0")
    with pytest.raises(EcgNoiseError, match=message):
        catalog(str(tmp_path), folds=1, **options)


def test_headers_label_a_folder_whose_subfolders_are_no_classes(tmp_path):
    for n, (subfolder, dx) in enumerate([("g1", "164889003,55930002"), ("g2", "AF"), ("g2", "Normal")]):
        write(
            Record(np.random.default_rng(n).normal(0, 0.3, (1, 400)), 100, ("II",)),
            header := tmp_path / subfolder / f"r{n}.hea",
        )
        header.write_text(f"{header.read_text()}# Age: 6{n}\n#Sex: Male\n# Dx: {dx}\n")
    labels = [("55930002", "AF"), ("AF",), ("Normal",)]
    found = catalog(str(tmp_path), folds=1)
    assert [entry.labels for entry in found.entries] == labels
    assert divide(found.entries) == {
        "sex": {"male": ["r0", "r1", "r2"]},
        "age": {"60–79": ["r0", "r1", "r2"]},
    }
    (tmp_path / "g1").rename(tmp_path / "ill")
    assert catalog(str(tmp_path), folds=1).classes == ("g2", "ill")
    assert [entry.labels for entry in catalog(str(tmp_path), folds=1, labels="headers").entries] == labels


def test_a_records_companion_is_among_its_files(tmp_path):
    for name, seed in (("a/r0", 0), ("b/r1", 1)):
        (tmp_path / name).parent.mkdir()
        np.save(tmp_path / name, np.random.default_rng(seed).normal(0, 0.3, 1000))
    for fs in (100, 250):
        for name in ("a/r0", "b/r1"):
            (tmp_path / f"{name}.json").write_text(f'{{"fs": {fs}.0, "unit": "mV"}}')
        found = catalog(str(tmp_path), folds=1, cache_folder=tmp_path / ".cache")
        assert [file.name for file in found.entries[0].files] == ["r0.npy", "r0.json"]
        assert f"Rates: {fs} Hz (2)." in found.notes


def test_a_cut_file_joins_a_study_only_when_asked(tmp_path):
    for name, seed in (("a/r0.edf", 0), ("b/r1.edf", 1)):
        write(Record(np.random.default_rng(seed).normal(0, 0.3, (1, 1000)), 100, ("II",)), tmp_path / name)
    cut = tmp_path / "b" / "r1.edf"
    cut.write_bytes(cut.read_bytes()[:-500])
    options = {"folds": 1, "cache_folder": tmp_path / ".cache"}
    found = catalog(str(tmp_path), partial=True, **options)
    assert 5 < found.entries[1].load().seconds < 10
    assert any("cut short" in note for note in found.notes)
    with pytest.raises(EcgNoiseError, match=r"r1\.edf.*dataset\.partial=true"):
        catalog(str(tmp_path), **options)
