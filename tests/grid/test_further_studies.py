"""Augmenters, surrogates, a separate test set and scoring by second, as whole runs."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from running import PLUGINS, SMALL_1D, places, results
from sklearn import metrics, mixture
from statsmodels.stats.contingency_tables import mcnemar

from ecgnoise.datasets.catalog import majority, noisy_samples
from ecgnoise.datasets.public import cinc2017_segments, mitdb
from ecgnoise.grid.conditions import RecordVersions
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.loading import load_study, validation_of
from ecgnoise.grid.plan import Planner
from ecgnoise.inference.card import read_card
from ecgnoise.training.examples import WindowExamples
from ecgnoise.transforms.waveform import Windows

QUALITY = ("--config-dir", str(PLUGINS), "dataset=marked", "trainer.precision=32")


def planned(folder, *overrides):
    composer = Composer(PLUGINS)
    return Planner(composer).plan(composer.compose([*overrides, *places(folder)]))


def table(folder, name):
    (path,) = (folder / "study" / "tables").glob(f"{name}*.csv")
    return pd.read_csv(path)


def test_the_mixture_sees_the_noisy_training_records_of_its_class_and_no_other(train, tmp_path, monkeypatch):
    seen, fit = [], mixture.GaussianMixture.fit
    monkeypatch.setattr(
        mixture.GaussianMixture, "fit", lambda self, rows: fit(self, seen.append(rows) or rows)
    )
    chosen = "dataset=marked", "folds=2", "folds_to_run=0", "noise=awgn", "noise.sigma=40", "test_on=clean"
    train(*chosen, "augment=gmm", "trainer.max_epochs=1", base=(*QUALITY, "model=cnn"))
    job = planned(tmp_path, *chosen, "model=cnn")
    corpus, split = job.data.corpus, job.data.corpus.split(0)
    rare = [index for index in split.train if corpus.members[index].entry.labels == ("unacceptable",)]
    assert any(corpus.truth(part)[:, 1].any() for part in (split.validation, split.test))
    (rows,) = seen
    assert np.array_equal(rows, [RecordVersions(corpus, index).under(job.train)[0].ravel() for index in rare])
    assert len(load_study(tmp_path / "study").scores[0].predictions.ids) == len(split.test)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        ("model=pooled",),
        ("model=resnet1d", "train_on=fresh"),
        ("model=john_784_4conv", "transform.stride_s=2"),
    ],
)
def test_augmenters_work_with_any_model_and_make_cells_of_their_own(train, tmp_path, model):
    few = "folds=2", "folds_to_run=0", "test_on=clean", "trainer.max_epochs=1"
    assert train("-m", *model, *few, "augment=none,oversample,gmm", base=QUALITY).trained == 3
    assert set(results(tmp_path)["augment"]) == {"none", "oversample", "gmm"}
    answers = {one.predictions.probabilities.tobytes() for one in load_study(tmp_path / "study").scores}
    assert len(answers) == 3


@pytest.mark.slow
def test_the_report_plots_the_score_against_strength(train, tmp_path):
    few = "noise=linear", "noise.slope=0,0.4", "model=cnn", "augment=none", "trainer.max_epochs=1"
    train("-m", "experiment=hatamian2020", "folds=2", *few, base=QUALITY, report=True)
    shown = table(tmp_path, "strength-slope")
    for slope in (0, 0.4):
        own = [
            s.predictions for s in load_study(tmp_path / "study").scores if s.settings["noise.slope"] == slope
        ]
        truth, decisions = (
            np.concatenate([getattr(p, name)[:, 1] for p in own]) for name in ("truth", "decisions")
        )
        assert shown[f"{slope:g}"][0] == pytest.approx(metrics.f1_score(truth, decisions, zero_division=0))
    assert table(tmp_path, "parameters")["Parameters"][0] > 0


def test_surrogates_spare_acceptable_records_and_read_past_the_excerpt(tmp_path):
    only_speed = (
        "noise.probability=1",
        "noise.speed=[1.5,1.5]",
        "noise.semitones=[0,0]",
        "noise.white_db=[99,99]",
    )
    job = planned(
        tmp_path, "dataset=marked", "dataset.seconds=5", "noise=surrogate", "test_on=raw", *only_speed
    )
    for index, member in enumerate(job.data.corpus.members[::5]):
        record = RecordVersions(job.data.corpus, 5 * index)
        surrogate, original = record.under(job.train)[0], record.under(job.tests[0])[0]
        assert surrogate.shape == original.shape
        assert np.array_equal(surrogate, original) == (member.entry.labels == ("acceptable",))
        assert record.within_reach(job.train).shape[-1] == 1.5 * original.shape[-1]


@pytest.mark.slow
def test_huertas_report_pairs_surrogates_with_their_sources_and_measures_the_leak(train, tmp_path):
    small = "model=cnn", "transform=native", "trainer.max_epochs=2", "folds=2", "dataset.seconds=5"
    train("-m", "experiment=huerta2021", *small, base=QUALITY, report=True)
    scores, right = load_study(tmp_path / "study").scores, {}
    for one in scores:
        p = one.predictions
        own = right.setdefault((one.settings.get("leaky_folds", False), one.train, one.test), {})
        own |= dict(zip(p.ids, (p.decisions == p.truth).all(axis=1), strict=True))
    sides = {
        leaky: [
            set(s.predictions.patients)
            for s in scores
            if s.test == s.train == "raw" and ("leaky_folds" in s.settings) == leaky
        ]
        for leaky in (False, True)
    }
    assert not set.intersection(*sides[False])
    assert set.intersection(*sides[True])
    original, other = (pd.Series(right[key]) for key in ((False, "raw", "raw"), (False, "surrogate", "raw")))
    crossed = metrics.confusion_matrix(original, other[original.index], labels=[False, True])
    tests = pd.concat(map(pd.read_csv, (tmp_path / "study" / "tables").glob("mcnemar*.csv")))
    row = tests[(tests["Trained on"] == "surrogate") & (tests["Tested on"] == "original")]
    assert row["p"].item() == pytest.approx(mcnemar(crossed, exact=True).pvalue)
    leak = table(tmp_path, "leakage").set_index("Tested on").loc["raw"]
    assert leak["Inflation"] == pytest.approx(pd.Series(right[True, "raw", "raw"]).mean() - original.mean())
    assert list((tmp_path / "study" / "figures").glob("changes*"))


@pytest.mark.slow
def test_a_separate_test_set_judges_the_model_with_the_lowest_validation_loss(train, tmp_path):
    small = (
        "model.depth=1",
        "model.kernel=16",
        "transform.seconds=2",
        "trainer.max_epochs=2",
        "trainer.lr=0.01",
    )
    train("-m", "experiment=yoon2019", "folds=3", "test_share=0.3", *small, base=QUALITY, report=True)
    scores = load_study(tmp_path / "study").scores
    validations = list(map(validation_of, scores))
    assert len({one.predictions.ids for one in scores}) == 1
    parts = [set(one.patients) for one in (scores[0].predictions, *validations)]
    assert sum(map(len, parts)) == len(set.union(*parts)) == scores[0].data.patients
    card = read_card(scores[0].cell / "model")
    assert not set(card.trained_on) & set(card.held_out)
    assert card.unseen_noise == (0.75, 1)
    best = scores[np.argmin([metrics.log_loss(v.truth[:, 1], v.probabilities[:, 1]) for v in validations])]
    truth, chance = best.predictions.truth[:, 1], best.predictions.probabilities[:, 1]
    assert f"fold {best.fold}&#39;s model" in (tmp_path / "study" / "report.html").read_text()
    row = table(tmp_path, "cutoffs").set_index("Cutoff").loc["0.5"]
    assert (row["Caught"], row["False alarms"]) == ((chance[truth] > 0.5).sum(), (chance[~truth] > 0.5).sum())
    assert set(table(tmp_path, "rejected")["Rhythm"]) == {"Normal", "AF"}


def test_fresh_noise_keeps_off_the_test_sets_share(tmp_path):
    job = planned(tmp_path, "dataset=marked", "model=resnet1d", "train_on=fresh", "folds=3", "test_share=0.3")
    corpus = job.data.corpus
    assert {job.tests[-1].span(corpus, index) for index in corpus.split(1).test} == {(0.75, 1)}
    assert max(end for _, end in job.fresh.spans(corpus, 1)) == 0.75


def test_a_second_is_noisy_if_more_than_half_of_it_is():
    marks = noisy_samples(((0.47, 1.5), (2.0, 2.3), (2.7, 3.0)), 1200, 300)
    assert majority(marks, 4).tolist() == [True, False, True, False]


def test_a_shifted_window_keeps_its_labels():
    marks = noisy_samples(((3.2, 7.7), (20, 21)), 300, 10)
    examples = WindowExamples([(marks[None].astype(np.float32), marks)], Windows(50, 10), shifting=True)
    signals, truth = examples.batch(np.arange(len(examples)).repeat(5), np.random.default_rng(0))
    assert len(np.unique(signals, axis=0)) > len(examples)
    assert np.array_equal(truth[:, 1], signals.reshape(-1, 10).mean(axis=1) > 0.5)


@pytest.mark.slow
def test_a_window_network_learns_where_the_noise_is_and_bursts_are_scored_apart(train, ecgnoise, tmp_path):
    small = "model=john_784_4conv", "folds=2", "folds_to_run=0", "trainer.max_epochs=25", "trainer.lr=0.005"
    train("experiment=john2018", *small, base=QUALITY, report=True)
    marked, added = load_study(tmp_path / "study").scores
    noisy = {id_ for id_, row in zip(marked.predictions.ids, marked.predictions.truth, strict=True) if row[1]}
    assert {id_.partition("@")[2] for id_ in noisy} == set("2345678")
    assert not noisy & set(added.predictions.ids)
    assert added.predictions.truth[:, 1].any()
    assert results(tmp_path).set_index(["test_on", "metric"])["value"]["raw", "auroc"] > 0.9
    assert "waveform models" in ecgnoise("export", marked.cell, tmp_path / "a.onnx").err


@pytest.mark.parametrize(
    ("overrides", "cure"),
    [
        (("model=john_784_4conv", "train_on=fresh"), "use noise=bursts"),
        (("model=john_784_4conv", "noise=surrogate"), "use bursts"),
        (("model=john_784_4conv", "transform.stride_s=3"), "set transform.stride_s"),
        (("model=john_784_4conv", "noise=clean", "folds_to_run=0", "test_on=raw"), "add noise=bursts"),
        (("train_on=fresh", "train_on.noises=[bursts]"), "set train_on.bursts"),
        (("noise=surrogate", "noise.speed=[2,1]"), "lower end first"),
        (("test_share=0.001",), "raise test_share"),
    ],
)
def test_a_mistake_gets_its_cure(train, overrides, cure):
    assert cure in train(*overrides, base=SMALL_1D, fails=True).err


def test_huertas_segments_are_as_many_as_the_papers_and_do_not_overlap(real_data):
    wanted = {"Normal": 400, "AF": 300, "Other": 300, "Noisy": 1000}
    cut = partial(cinc2017_segments.catalog, str(real_data), wanted, 5, 5, 2.5)
    entries = cut().entries
    assert pd.Series([entry.group for entry in entries]).value_counts().to_dict() == wanted
    assert all((entry.group == "Noisy") == (entry.labels == ("unacceptable",)) for entry in entries)
    assert {int(entry.id.partition("_")[2]) % 1500 for entry in entries} == {0}
    assert len({entry.id for entry in entries}) == 2000
    assert entries[-1].load().seconds == 7.5


def test_mitdb_minutes_hold_all_the_annotated_noise(real_data):
    entries = [
        entry for entry in mitdb.interval_catalog(str(real_data)).entries if entry.id.startswith("105_0")
    ]
    whole = mitdb.noisy_intervals(entries[0].files[0])[0]
    marks = np.concatenate([noisy_samples(entry.noisy, 21600, 360) for entry in entries])
    assert marks.any()
    assert np.array_equal(marks, noisy_samples(whole, len(marks), 1))
