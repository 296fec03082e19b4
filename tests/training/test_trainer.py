import json
import signal

import numpy as np
import pytest
import torch
from running import SMALL_1D, largest_difference
from sklearn.linear_model import LogisticRegression
from torch import nn

from ecgnoise.grid.loading import load_study
from ecgnoise.models.network import Head, Network
from ecgnoise.training.callbacks import History
from ecgnoise.training.examples import Examples, Excerpts
from ecgnoise.training.optimising import HeadStep
from ecgnoise.training.recipe import Recipe, TrainingConfig
from ecgnoise.training.trainer import Outputs, Problem
from ecgnoise.training.trainer import train as fit


def fit_head(folder, features, labels, held_out, recipe):
    truth, network = np.eye(3, dtype=bool)[labels], Network(nn.Identity(), Head(features.shape[1], 3))
    parts = [Examples(features[part].__getitem__, truth[part]) for part in (~held_out, held_out)]
    step = HeadStep(recipe.l2, len(parts[0]), torch.from_numpy(features[~held_out]))
    fit(TrainingConfig(recipe), Problem(network, *parts, head=step), torch.device("cpu"), Outputs(folder))
    history = json.loads((folder / "history.json").read_text())
    return network(torch.from_numpy(features)).softmax(1).detach().numpy(), history


def blobs(records, features):
    rng = np.random.default_rng(0)
    labels = np.arange(records) % 3
    return (rng.normal(size=(records, features)) + np.eye(3, features)[labels]).astype(np.float32), labels


def test_the_head_is_a_logistic_regression_with_l2_as_one_over_c(tmp_path):
    (features, labels), held_out = blobs(300, 200), np.arange(300) >= 270
    # Correlated, as a backbone's are.
    features += features[:, :1] * 3
    features -= features[:270].mean(axis=0)
    recipe = Recipe(max_epochs=60, patience=0, batch_size=999, lr=1, l2=100)
    ours, _ = fit_head(tmp_path, features, labels, held_out, recipe)
    oracle = (
        LogisticRegression(C=1 / 100, tol=1e-8, max_iter=999)
        .fit(features[:270], labels[:270])
        .predict_proba(features)
    )
    assert ours == pytest.approx(oracle, abs=0.005)


def test_training_stops_five_epochs_after_the_best_and_returns_to_it(tmp_path):
    (features, labels), held_out = blobs(90, 60), np.arange(90) >= 45
    chances, history = fit_head(
        tmp_path, features, labels, held_out, Recipe(100, batch_size=999, lr=0.3, l2=1)
    )
    losses = [epoch["val_loss"] for epoch in history]
    assert len(losses) == np.argmin(losses) + 1 + 5 < 100
    assert -np.log(chances[held_out, labels[held_out]]).mean() == pytest.approx(min(losses), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [(), ("trainer.num_workers=1", "+trainer.accumulate_grad_batches=2")], ids=" ".join
)
def test_a_run_that_goes_on_from_its_checkpoint_ends_as_an_unbroken_one(train, tmp_path, monkeypatch, more):
    job = (
        *more,
        "train_on=fresh",
        "test_on=em",
        "trainer.max_epochs=5",
        "model.any_polarity=true",
        "folds_to_run=0",
    )
    train(*job, base=SMALL_1D, folder=tmp_path / "whole")

    def pull_the_plug(self, trainer, module):
        if trainer.current_epoch == 3:
            raise RuntimeError("power cut")

    with monkeypatch.context() as patch:
        patch.setattr(History, "on_train_epoch_start", pull_the_plug)
        train(*job, "trainer.checkpoint_every_s=0", base=SMALL_1D, fails=True)
    train(*job, base=SMALL_1D)
    cell = load_study(tmp_path / "study").scores[0].cell
    assert "Going on from checkpoint" in (cell / "log.txt").read_text()
    # The weights that are kept may be from before the cut, so every epoch is compared.
    history = json.loads((cell / "history.json").read_text())
    assert len(history) == 5
    assert history == json.loads(next(tmp_path.glob("whole/study/cells/*/history.json")).read_text())
    assert largest_difference(tmp_path, tmp_path / "whole") == 0


@pytest.mark.slow
def test_the_number_of_loader_workers_changes_nothing(train, tmp_path):
    for workers in (0, 2):
        job = ("train_on=fresh", "test_on=em", "trainer.max_epochs=2", f"trainer.num_workers={workers}")
        train(*job, "trainer.stretch=0.1", "folds_to_run=1", base=SMALL_1D, folder=tmp_path / str(workers))
    assert largest_difference(tmp_path / "0", tmp_path / "2") == 0


def test_excerpts_have_one_length_and_a_stretch_within_its_bounds():
    rng, tone = np.random.default_rng(0), np.sin(2 * np.pi * np.arange(1000, dtype=np.float32) / 20)[None]
    excerpts = [Excerpts(4000, stretch=0.1)(tone, rng)[0] for _ in range(40)]
    speeds = [np.abs(np.fft.rfft(excerpt)).argmax() / 200 for excerpt in excerpts]
    assert np.exp(-0.1) - 0.01 <= min(speeds) < 0.95 < 1.05 < max(speeds) <= np.exp(0.1) + 0.01


def test_a_run_that_is_told_to_stop_does_not_exit_as_a_success(train, tmp_path, monkeypatch):
    monkeypatch.setattr(History, "on_train_epoch_start", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert train("test_on=clean", fails=True).code == 143
    assert not list(tmp_path.glob("study/cells/*/model"))
