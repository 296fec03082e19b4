"""The records of further test sets, up to where they are scored."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy.signal import resample_poly

from ecgnoise import Catalog, EcgNoiseError, Entry, Record, simulate
from ecgnoise.cache import Cache
from ecgnoise.datasets.label_map import in_classes, read_label_map
from ecgnoise.grid.data import load_data, load_test_sets
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.identity import Describer
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.schema import Top
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.write import write

TOP = Top(seed=0, split_seed=0, folds=2, folds_to_run=None, download=None, dry_run=False)


@cache
def section(name):
    return Composer().compose([f"dataset={name}"]).values["dataset"]


def heart(seed):
    """Leads I, II and V1, each with beats of its own."""
    return np.concatenate([simulate("AF", 3 * seed + lead, seconds=4).signal for lead in range(3)])


def study_in(folder, **options):
    store = Cache(folder / "cache")
    data = load_data(
        {**section("folder"), "path": str(folder / "own"), **options}, TOP, Describer(store), store, False
    )
    return data, lambda **sets: load_test_sets(sets, data, section, Describer(store), store)


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")
    for n in range(12):
        write(Record(heart(n)[:2], 250, ("I", "II")), folder / "own" / f"r{n}.hea")
    rows = [f"r{n},{('NORM', 'CD', 'MI')[n % 3]},p{n}" for n in range(12)]
    (folder / "own" / "labels.csv").write_text("\n".join(["file,label,patient", *rows]))
    # x0 is the study's r3 at another rate and gain, and r5 merely has one of its names.
    for name, seed in (("x0", 3), ("x1", 21), ("x2", 22), ("r5", 23)):
        signal = 1.5 * resample_poly(heart(seed), 2, 1, axis=1)[::-1]
        write(Record(signal, 500, ("V1", "II", "I")), folder / "other" / f"{name}.hea")
    (folder / "other" / "labels.csv").write_text(
        "ECG,Dx,patient,sex\nx0,Normal,q0,F\nx1,RBBB;AF,p7,M\nx2,AF,q2,M\nr5,lbbb;Normal,q3,M"
    )
    return folder


def other(sets, **options):
    label_map = {"Normal": "NORM", "RBBB": "CD", "LBBB": ["CD"], "AF": None}
    columns = {"file": "ECG", "label": "Dx"}
    return {"path": str(sets / "other"), "columns": columns, "label_map": label_map, **options}


def labels(data):
    return {member.entry.id: member.entry.labels for member in data.corpus.members}


def test_a_folder_gets_the_rate_leads_classes_and_test_noise_of_the_study(sets):
    study, load = study_in(sets, multilabel=True)
    data = load(far=other(sets))["far"]
    assert labels(data) == {"x0": ("NORM",), "x1": ("CD",), "x2": (), "r5": ("CD", "NORM")}
    assert (data.summary.classes, data.summary.leads, data.summary.fs) == (["CD", "NORM"], ["I", "II"], 250)
    assert np.corrcoef(data.corpus.signal(2).ravel(), heart(21)[:2].ravel())[0, 1] > 0.99
    assert data.summary.subgroups["sex"]["female"] == ["x0"]
    for fold in range(2):
        tested = data.corpus.for_fold(fold)
        assert tested.split(fold).test == (0, 1, 2, 3)
        assert (tested.shares, {one.fold for one in tested.members}) == (2, {study.corpus.test_share(fold)})
    assert data.parts[0] != data.parts[1]
    notes = "\n".join(data.summary.notes)
    for expected in ("not scored: MI.", "dropped: AF (2).", "(1): x0 = r3.", "(1): p7.", "(1): r5."):
        assert expected in notes


def test_a_study_of_single_labels_leaves_out_what_has_none_or_several(sets):
    data = study_in(sets)[1](far=other(sets, multilabel=True))["far"]
    assert labels(data) == {"x0": ("NORM",), "x1": ("CD",)}
    assert data.summary.left_out == [
        ["r5", "it has several of the study's classes: CD, NORM"],
        ["x2", "the study has no class AF"],
    ]


def test_other_leads_stand_in_only_when_named(sets):
    load = study_in(sets, multilabel=True)[1]
    assert load(far=other(sets, leads=["II", "I"]))["far"].summary.leads == ["I", "II"]
    data = load(far=other(sets, leads=["V1", "II"]))["far"]
    assert "Its lead V1 stands for the study's I." in data.summary.notes
    with pytest.raises(
        EcgNoiseError, match=r"Test set far: Record .* has no lead I, II.*test_sets\.far\.leads"
    ):
        load(far={"_target_": f"{__name__}.chest_lead", "label_map": {"Normal": "NORM"}})


def chest_lead():
    return Catalog(("Normal",), (Entry("c", ("Normal",), partial(Record, heart(0)[:1], 250, ("V1",))),))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label_map": None}, r"give no record a class of the study.*\+test_sets\.far\.label_map"),
        ({"label_map": {"Normal": "NROM"}}, "did you mean 'NORM'"),
        ({"label_map": "absent.csv"}, "There is no label map"),
        ({"fs": 500}, r"\+test_sets\.far\.file_fs"),
        ({"leads": ["II"]}, "name as many"),
        ({"leads": ["I", "V6"]}, "Lead V6 is not in"),
        ({"path": "nowhere"}, "There is no folder or public set nowhere"),
        ({"lables": "x.csv"}, r"did you mean '\+test_sets\.far\.labels'"),
    ],
)
def test_a_set_that_does_not_fit_is_refused_by_name(sets, options, message):
    with pytest.raises(EcgNoiseError, match=f"(?s)^Test set far: .*{message}"):
        study_in(sets, multilabel=True)[1](far=other(sets, **options))


@pytest.mark.parametrize(
    "text",
    [
        "label,class\nNormal,NORM\nRBBB,CD;MI\nAF,\n",
        "AF,-\n426783006,norm\n59118001,CD\n59118001,MI\n",
        '\ufeffOur map\r\n\r\nfrom;to;why\r\nNormal;NORM;plain\r\nrbbb;"CD; MI";\r\nAF;;unknown there\r\n',
        "Normal\tNORM\nRBBB\tCD\tMI\n# a remark\nAF\n",
    ],
)
def test_a_label_map_is_read_however_it_was_saved(tmp_path, text):
    (tmp_path / "map.csv").write_bytes(text.encode())
    names = ("Normal", "RBBB", "AF")
    theirs = Catalog(names, tuple(Entry(name, (name,), print) for name in names))
    ours = replace(theirs, classes=("NORM", "MI", "CD", "AF"), multilabel=True)
    mapping = read_label_map(tmp_path / "map.csv", names, ours.classes)
    assert [one.labels for one in in_classes(theirs, ours, mapping).entries] == [("NORM",), ("MI", "CD"), ()]


def test_a_label_map_with_its_columns_the_other_way_round_is_refused(tmp_path):
    (tmp_path / "map.csv").write_text("class,label\nNORM,Normal\n,AF\n")
    with pytest.raises(EcgNoiseError, match="in its first column"):
        read_label_map(tmp_path / "map.csv", ("Normal", "AF"), ("NORM", "AF"))


@pytest.mark.slow
def test_adding_a_set_or_its_groups_trains_nothing(sets, train, tmp_path):
    job = (
        "dataset=folder",
        f"dataset.path={sets / 'own'}",
        "dataset.multilabel=true",
        "noise_source=simulated",
    )
    job += "test_on.conditions=[clean,em]", "trainer.max_epochs=1"
    assert train(*job).trained == 2
    far = f"path={sets / 'other'}", "columns.file=ECG", "columns.label=Dx", "label_map={Normal:NORM,RBBB:CD}"
    outcome = train(*job, "dataset.groups=[patient]", *(f"+test_sets.far.{one}" for one in far))
    assert outcome.trained == 0
    assert "x0 = r3" in outcome.err
    study = load_study(tmp_path / "study")
    assert len(study.scores) == len(study.elsewhere) == 4
    assert study.scores[0].data.subgroups["patient"]["p1"] == ["r1"]
    for score in study.elsewhere:
        assert (score.test_set, tuple(score.predictions.classes)) == ("far", ("CD", "NORM"))
        assert score.predictions.truth.tolist() == [[0, 1], [0, 1], [1, 0], [0, 0]]


@pytest.mark.slow
def test_cpsc2018_scores_a_ptbxl_study_by_name_and_by_path(real_data, tmp_path):
    folder = real_data / "challenge-2020"
    headers = {file.stem: file.read_text().partition("Dx:")[2] for file in folder.rglob("*.hea")}
    if not 0 < len(headers) < 1000 or not (real_data / "ptb-xl").exists():
        pytest.skip("needs PTB-XL, and a small part of CPSC2018")
    (table := tmp_path / "map.csv").write_text("label,class\nNormal,NORM\nI-AVB,CD\nLBBB,CD\nRBBB,CD\n")
    store = Cache(tmp_path / "cache")
    own = {**section("ptbxl"), "root": str(real_data), "split": "official", "per_class": 5}
    study = load_data(own, TOP, Describer(store), store, False)
    given = {"named": {"dataset": "cpsc2018", "root": str(real_data)}, "found": {"path": str(folder)}}
    given = {name: {**options, "label_map": str(table)} for name, options in given.items()}
    words = {"NORM": ("Normal", "426783006"), "CD": ("BBB", "I-AVB", "59118001", "164909002", "270492004")}
    expected = {
        name: tuple(label for label, own in words.items() if any(word in dx for word in own))
        for name, dx in headers.items()
    }
    for data in load_test_sets(given, study, section, Describer(store), store).values():
        assert labels(data) == expected
        assert (data.summary.leads, data.summary.fs) == (list(STANDARD_LEADS), 100)
        assert sum(map(len, data.summary.subgroups["sex"].values())) == len(headers)
        assert data.summary.notes[-1].startswith("It shares no signal")
