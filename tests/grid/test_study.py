"""What a run gives, and what it repeats."""

import errno
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from running import SMALL, SMALL_1D, largest_difference, probabilities, results, write_folder, write_nstdb
from sklearn.metrics import f1_score

from ecgnoise.datasets.synthetic import CLASSES, simulate
from ecgnoise.grid.loading import load_study
from ecgnoise.io.record import Record
from ecgnoise.io.write import write
from ecgnoise.noise.draws import draw_for
from ecgnoise.noise.recorded import RecordedNoise


@pytest.fixture
def images_seen(tmp_path, monkeypatch):
    """Return how many images the backbone has seen since the last call."""
    tally = tmp_path / "tally"
    tally.touch()
    monkeypatch.setenv("TOYS_TALLY", str(tally))

    def take():
        count = len(tally.read_bytes())
        tally.write_bytes(b"")
        return count

    return take


@pytest.fixture
def own_data(tmp_path):
    folder, data = write_folder(tmp_path / "ecgs"), write_nstdb(tmp_path / "data")
    return "dataset=folder", f"dataset.path={folder}", f"paths.data={data}"


def table_of(outcome):
    return outcome.out[outcome.out.index("Macro F1") :]


def test_a_sweep_fills_the_grid_and_sees_each_image_once(train, tmp_path, images_seen):
    outcome = train("-m", "noise=bw,em,ma,all", report=True)
    assert images_seen() == 18 * 6
    table = results(tmp_path)
    assert list(table)[:8] == [
        "dataset",
        "transform",
        "model",
        "train_on",
        "test_on",
        "fold",
        "metric",
        "value",
    ]
    assert set(table.metric) == {"f1_macro", "accuracy", "auroc", *(f"f1_{name}" for name in CLASSES)}
    assert len(table) == 4 * 6 * 2 * 6
    assert (set(table.source), set(table.weights)) == ({"simulated"}, {"random"})
    assert "simulated" in (tmp_path / "study" / "report.html").read_text()

    scores = table[table.metric == "f1_macro"].set_index(["train_on", "test_on", "fold"]).value
    for one in load_study(tmp_path / "study").scores:
        found = one.predictions
        expected = f1_score(found.truth.argmax(1), found.probabilities.argmax(1), average="macro")
        assert scores[one.train, one.test, one.fold] == pytest.approx(expected, abs=1e-6)
        assert [id_.split("-")[1] for id_ in found.ids] == [found.classes[c] for c in found.truth.argmax(1)]
        if one.test == "all":
            assert found.snr_db == pytest.approx(
                [draw_for(0, id_, (5, 10)).snr_db for id_ in found.ids], abs=1e-3
            )
    row = next(line for line in outcome.out.splitlines() if line.startswith("em "))
    assert row.split()[4:7] == [
        f"{scores['em']['clean'].mean():.3f}",
        "±",
        f"{scores['em']['clean'].std():.3f}",
    ]
    assert all(
        word in outcome.out
        for word in ("[simulated]", "[random weights]", "dataset=cinc2017", "logger=wandb")
    )


@pytest.mark.slow
def test_a_finished_command_repeats_nothing_even_without_its_cache(train, tmp_path, images_seen):
    first = train("-m", "noise=clean,em")
    images_seen()
    shutil.rmtree(tmp_path / "cache")
    again = train("-m", "noise=clean,em")
    assert (first.trained, again.trained, images_seen()) == (4, 0, 0)
    assert table_of(again) == table_of(first)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "trained", "images"),
    [
        ("test_on.snr_db=0", 0, 4 * 18),
        ("noise.snr_db=0", 0, 4 * 18),
        ("noise.scaling=own", 0, 3 * 18),
        ("trainer.lr=0.01", 2, 0),
        ("transform.size=100", 2, 6 * 18),
        ("cleaning.mains_hz=60", 2, 6 * 18),
        ("split_seed=1", 2, None),
        ("trainer.num_workers=1", 0, 0),
        ("folds_to_run=[1]", 0, 0),
        ("dataset.fs=250.0", 0, 0),
    ],
)
def test_a_setting_recomputes_what_depends_on_it_and_no_more(
    train, tmp_path, images_seen, change, trained, images
):
    train()
    before, _ = results(tmp_path), images_seen()
    assert train(change).trained == trained
    assert images in (None, images_seen())
    after = results(tmp_path)
    assert (len(after) > len(before)) == bool(trained or images)
    # Old and new cells stay apart, in the table and in the report's labels.
    assert not after.drop(columns=["value", "achieved_snr_db"]).duplicated().any()
    assert len(probabilities(tmp_path)) * 6 == len(after)


@pytest.mark.slow
def test_a_changed_record_recomputes_its_own_images_and_supersedes(train, tmp_path, images_seen, own_data):
    train("-m", "noise=clean,em", *own_data)
    before, _ = probabilities(tmp_path), images_seen()
    path = tmp_path / "ecgs" / "AF" / "AF0.hea"
    write(simulate("AF", 50), path)
    # Only the fold that trains on the record is trained again.
    assert (train("noise=clean", *own_data).trained, images_seen()) == (1, 6)
    table = results(tmp_path)
    assert table.groupby("train_on").outdated.count().to_dict() == {"clean": 0, "em": 72}
    write(simulate("AF", 0), path)
    assert (train("noise=clean", *own_data).trained, images_seen()) == (0, 0)
    assert "outdated" not in results(tmp_path)
    assert all(np.array_equal(before[key], after) for key, after in probabilities(tmp_path).items())


@pytest.mark.slow
def test_a_changed_noise_file_recomputes_only_the_conditions_that_use_it(
    train, tmp_path, images_seen, own_data
):
    sweep = ("-m", "noise=clean,bw,em", "noise.scaling=own", *own_data)
    train(*sweep)
    images_seen()
    hiss = Record(np.random.default_rng(0).normal(size=(2, 40_000)), 360, ("noise1", "noise2"))
    write(hiss, tmp_path / "data" / "nstdb" / "1.0.0" / "em.hea")
    assert (train(*sweep).trained, images_seen()) == (2, 2 * 18)
    assert len(results(tmp_path)) == 3 * 6 * 2 * 6


@pytest.mark.slow
def test_a_new_code_version_supersedes_the_old_cells(train, tmp_path, monkeypatch, images_seen):
    from ecgnoise.versions import CODE

    train("test_on=noise")
    images_seen()
    monkeypatch.setitem(CODE, "training", CODE["training"] + 1)
    assert (train("test_on=noise").trained, images_seen(), len(results(tmp_path))) == (2, 0, 12)


@pytest.mark.slow
def test_studies_share_features_and_a_damaged_entry_is_made_again(train, tmp_path, images_seen):
    train()
    images_seen()
    shutil.move(tmp_path / "study", tmp_path / "first" / "study")
    entries = [path for path in (tmp_path / "cache").glob("??/*") if b"snr_db" in path.read_bytes()]
    for path in entries[:3]:
        path.write_bytes(path.read_bytes()[:-5])
    train()
    assert images_seen() == 3
    assert largest_difference(tmp_path, tmp_path / "first") == 0


@pytest.mark.slow
@pytest.mark.parametrize("base", [SMALL, (*SMALL_1D, "trainer.max_epochs=2")], ids=["frozen", "trained"])
def test_job_order_changes_nothing(train, tmp_path, base):
    train("-m", "noise=clean,ma", "seed=0,1", "test_on=em", base=base, folder=tmp_path / "a")
    train(
        "-m", "folds_to_run=1,0", "seed=1,0", "noise=ma,clean", "test_on=em", base=base, folder=tmp_path / "b"
    )
    assert largest_difference(tmp_path / "a", tmp_path / "b") == 0
    assert results(tmp_path / "a").equals(results(tmp_path / "b"))
    by_seed = [v for (panel, *rest), v in probabilities(tmp_path / "a").items() if rest == ["ma", "em", 0]]
    assert not np.array_equal(*by_seed)


@pytest.mark.parametrize(
    "job", [("noise=all",), ("train_on=fresh", "trainer.max_epochs=1")], ids=["fixed", "fresh"]
)
def test_training_and_test_share_no_stretch_of_noise(train, monkeypatch, job):
    from ecgnoise.grid import run as running

    spans, phase = {"fit": set(), "test": set()}, ["fit"]
    pieces, predict = RecordedNoise._pieces, running.predict

    def spy(self, kind, fs, leads, span):
        spans[phase[0]].add(span)
        return pieces(self, kind, fs, leads, span)

    monkeypatch.setattr("ecgnoise.grid.plan.try_conditions", lambda *_: None)
    monkeypatch.setattr(running, "write_examples", lambda _: None)
    monkeypatch.setattr(RecordedNoise, "_pieces", spy)
    monkeypatch.setattr(running, "predict", lambda *arguments: phase.insert(0, "test") or predict(*arguments))
    # At the training level, the test records' inputs would be made ahead, along with all the others.
    train(*job, "trainer.max_epochs=1", "test_on.snr_db=0", "folds=4", "folds_to_run=2", base=SMALL_1D)
    assert spans == {"fit": {(0, 0.25), (0.25, 0.5), (0.75, 1)}, "test": {(0.5, 0.75)}}


@pytest.mark.slow
def test_true_labels_are_learnt_noise_costs_and_shuffled_labels_score_at_chance(train, tmp_path):
    dealt = iter(random.Random(0).sample(CLASSES * 50, 150))
    write_folder(tmp_path / "shuffled", 50, lambda *_: next(dealt))
    common = ("dataset.per_class=50", "trainer.max_epochs=30", "test_on.snr_db=0")
    train(*common, "test_on.conditions=[clean,all]")
    train(
        *common,
        "dataset=folder",
        f"dataset.path={tmp_path / 'shuffled'}",
        "test_on=clean",
        "noise_source=simulated",
    )
    accuracy = results(tmp_path).query("metric == 'accuracy'").groupby(["dataset", "test_on"]).value.mean()
    assert accuracy["synthetic", "clean"] > 0.7
    assert accuracy["synthetic", "all"] < accuracy["synthetic", "clean"] - 0.1
    # Three standard errors of a proportion of 1/3 in 150 records.
    assert accuracy["folder", "clean"] == pytest.approx(1 / 3, abs=0.115)


@pytest.mark.slow
def test_jobs_that_differ_in_a_setting_alone_are_named_by_it(train):
    out = train("-m", "noise=em", "noise.snr_db=0,6", "test_on=clean", "folds_to_run=0").out
    assert "trained on em (noise.snr_db=0), fold 0" in out
    assert "trained on em (noise.snr_db=6), fold 0" in out


def test_one_failed_job_stops_no_other_and_is_named(train, tmp_path):
    outcome = train("-m", "noise=breaks,clean", "test_on=clean", fails=True)
    assert "trained on breaks, fold 0, 1. RuntimeError: the cable came loose" in outcome.err
    assert "Traceback" not in outcome.err
    assert set(results(tmp_path).train_on) == {"clean"}
    assert {one.failure for one in load_study(tmp_path / "study").missing} == {
        "RuntimeError: the cable came loose"
    }


@pytest.mark.slow
def test_a_full_disk_is_named_and_keeps_what_was_finished(train, tmp_path, monkeypatch):
    train("noise=clean")
    write_bytes = Path.write_bytes

    def full(path, content):
        if "cells" not in path.parts:
            return write_bytes(path, content)
        write_bytes(path, content[:3])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        assert "The disk is full" in train("-m", "noise=clean,em", fails=True).err
    assert set(results(tmp_path).train_on) == {"clean"}
    assert not list(tmp_path.rglob("*.partial"))
    assert train("-m", "noise=clean,em").trained == 2


@pytest.mark.slow
def test_a_dry_run_lists_what_is_done_and_writes_no_study(train, tmp_path):
    assert "Estimated time" in train("--dry-run").out
    assert not (tmp_path / "study").exists()
    train("noise=em", "folds_to_run=1")
    lines = [line.split() for line in train("-m", "noise=em,ma", "dry_run=true").out.splitlines()]
    assert [line[3:8] for line in lines if line[:1] == ["synthetic"]] == [
        ["em", "0", "6", "1", "0"],
        ["ma", "0", "6", "–", "0,1"],
    ]


@pytest.mark.slow
def test_an_snr_curve_has_every_noise_at_every_level(train, tmp_path):
    train("test_on=snr_curve", "trainer.max_epochs=1", "folds_to_run=0", base=SMALL_1D)
    noisy = results(tmp_path).query("metric == 'f1_macro' and test_on != 'clean'")
    levels = noisy.groupby("test_on").snr_db.apply(list).to_dict()
    assert levels == {name: [24, 18, 12, 6, 0, -6] for name in ("bw", "em", "ma", "all", "awgn", "mains")}
    assert noisy.achieved_snr_db.tolist() == pytest.approx(noisy.snr_db.tolist(), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        ("model.frozen=false",),
        ("train_on=fresh",),
        ("train_on=fresh", "model.frozen=false", "transform=attractor", "transform.band=[0.5,40]"),
    ],
    ids=" ".join,
)
def test_image_networks_train_in_every_way(train, tmp_path, job):
    small = ("model=resnet18", "model.weights=random", "model.input_size=32", "trainer.max_epochs=2")
    train(*small, *job, "trainer.batch_size=2", "folds_to_run=0", "test_on=em")
    (chances,) = probabilities(tmp_path).values()
    assert chances.sum(axis=1) == pytest.approx(np.ones(9))
    assert len(np.unique(chances[:, 0])) == 9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "classes"),
    [
        (("dataset=cpsc2018", "-m", "transform=scalogram,attractor"), {"Normal", "AF", "STD"}),
        (("dataset=cpsc2018", "dataset.leads=[I,V1]", "dataset.seconds=8"), {"Normal", "AF", "STD"}),
        (("dataset=cinc2017",), {"Normal", "AF", "Other"}),
        (("dataset=cinc2011", "dataset.leads=II"), {"acceptable", "unacceptable"}),
        (("dataset=ptbxl", "dataset.leads=II", "dataset.per_class=30"), {"NORM", "MI", "STTC", "CD", "HYP"}),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, tuple) else "",
)
def test_public_sets_run(train, tmp_path, real_data, job, classes):
    train(*job, "noise=em", "test_on=noise")
    assert {f"f1_{name}" for name in classes} < set(results(tmp_path).metric)
    one = load_study(tmp_path / "study").scores[0]
    assert not one.simulated
    sums_to_one = np.allclose(one.predictions.probabilities.sum(axis=1), 1)
    assert sums_to_one != (job[0] == "dataset=ptbxl")
