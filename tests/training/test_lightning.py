"""Lightning's everyday habits, in a study and outside one."""

import json

import numpy as np
import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from running import PLUGINS, SMALL_1D, largest_difference, probabilities, results
from torch import nn

import ecgnoise
from ecgnoise.grid.loading import load_study

TINY = (
    *("--config-dir", str(PLUGINS), *SMALL_1D, "model.widths=[4,4]", "model.dilations=[2]"),
    *("trainer.batch_size=4", "trainer.max_epochs=3", "folds_to_run=0", "test_on=clean"),
)
pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")


def history(folder):
    (path,) = folder.glob("study/cells/*/history.json")
    return json.loads(path.read_text())


@pytest.mark.slow
def test_what_changes_the_training_makes_a_cell_of_its_own(train, tmp_path):
    changes = [
        (),
        ("+trainer.gradient_clip_val=0.001",),
        ("+trainer.accumulate_grad_batches=2",),
        ("+trainer.limit_train_batches=1",),
        ("+trainer.overfit_batches=1",),
        ("optimizer._target_=torch.optim.RAdam",),
        ("optimizer=sgd", "optimizer.lr=0.1"),
        ("trainer.optimizer=muon",),
        ("scheduler=cosine",),
        ("scheduler=plateau",),
        ("trainer.excerpt_s=[4,6]",),
        ("trainer.class_weights=[1,5,1]",),
        ("module._target_=toys.Focal", "+module.gamma=3"),
        ("+callbacks.shrink._target_=toys.Shrink", "+callbacks.shrink.factor=0.5"),
    ]
    assert [train(*change, base=TINY).trained for change in changes] == [1] * len(changes)
    assert len({chances.tobytes() for chances in probabilities(tmp_path).values()}) == len(changes)
    assert not results(tmp_path).drop(columns=["value", "achieved_snr_db"]).duplicated().any()


@pytest.mark.slow
def test_watching_changes_nothing_and_leaves_its_traces(train, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    train("~logger", base=TINY, folder=tmp_path / "plain")
    watching = "callbacks=[lr_monitor,model_checkpoint]", "logger=[csv,tensorboard]"
    train(*watching, base=TINY)
    assert largest_difference(tmp_path, tmp_path / "plain") == 0
    losses = [epoch["val_loss"] for epoch in history(tmp_path)]
    (table,), (events,) = tmp_path.glob("study/csv/*/metrics.csv"), tmp_path.glob("study/tensorboard/*")
    assert pd.read_csv(table).val_loss.dropna().tolist() == pytest.approx(losses)
    assert [one.value for one in EventAccumulator(str(events)).Reload().Scalars("val_loss")] == pytest.approx(
        losses
    )
    assert pd.read_csv(table)["lr-AdamW"].max() == pytest.approx(0.004, rel=0.1)
    (best,) = tmp_path.glob("study/**/epoch=*.ckpt")
    assert best.name.startswith(f"epoch={np.argmin(losses)}-")
    assert train(base=TINY).trained == 0


def test_any_logger_by_its_target_under_either_name_of_lightning(train, tmp_path):
    train(
        "logger._target_=lightning.pytorch.loggers.CSVLogger", f"+logger.save_dir={tmp_path}/logs", base=TINY
    )
    assert len(list(tmp_path.glob("logs/*/resnet1d_clean_fold0_*/metrics.csv"))) == 1


def test_a_users_early_stopping_takes_the_place_of_ours(train, tmp_path):
    own = "callbacks=early_stopping", "callbacks.early_stopping.patience=1"
    train(*own, "+callbacks.early_stopping.min_delta=10", "trainer.max_epochs=9", base=TINY)
    assert len(history(tmp_path)) == 2


def test_a_schedule_runs_its_course_under_limits_and_accumulation(train, tmp_path):
    limits = "+trainer.limit_train_batches=0.7", "+trainer.accumulate_grad_batches=2", "trainer.batch_size=1"
    train(*limits, "scheduler=cosine", "+callbacks.last._target_=toys.LastRate", base=TINY)
    assert [epoch["rate"] for epoch in history(tmp_path)] == pytest.approx([0.003, 0.001, 0], abs=1e-6)


@pytest.mark.slow
def test_a_debugging_run_is_no_cell_of_the_study(train, tmp_path):
    assert [train("+trainer.fast_dev_run=true", base=TINY).trained for _ in range(2)] == [1, 1]
    assert not (tmp_path / "study" / "results.csv").exists()
    assert "run_training_epoch" in train("+trainer.profiler=simple", base=TINY).out
    assert train(base=TINY).trained == 1


def test_gradients_are_clipped_in_mixed_precision_too(train):
    assert train(
        "+trainer.gradient_clip_val=1", "trainer.precision=bf16", "trainer.max_epochs=1", base=TINY
    ).trained


@pytest.mark.slow
def test_a_users_training_step_gets_the_fresh_noise(train, tmp_path):
    """With gamma=0 the focal loss is the cross-entropy, so only a lost noise could make a difference."""
    job = "train_on=fresh", "trainer.label_smoothing=0", "trainer.l2=1"
    train(*job, base=TINY, folder=tmp_path / "ours")
    train(*job, "module._target_=toys.Focal", "+module.gamma=0", base=TINY)
    ours, theirs = (load_study(one / "study").scores[0].predictions for one in (tmp_path / "ours", tmp_path))
    assert theirs.probabilities == pytest.approx(ours.probabilities, abs=1e-4)


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        ("+trainer.gradient_clip=1", "did you mean 'trainer.gradient_clip_val'"),
        ("+trainer.gradient_clip_val=much", "gradient_clip_val"),
        ("+trainer.num_nodes=2", "launcher=slurm"),
        ("module._target_=torch.nn.Identity", "subclass ecgnoise.Classifier"),
        ("+module.lr=1", "sets module.lr itself"),
        ("module._target_=toys.Focal +module.gama=1", "gama"),
        ("optimizer=sgd +optimizer.momentm=1", "did you mean 'optimizer.momentum'"),
        ("optimizer.lr=0.1 trainer.lr=0.2", "set one of them to null"),
        ("optimizer=adam trainer.optimizer=sgd", "trainer.optimizer=null"),
        ("+optimizer.momentum=0.5", "optimizer._target_"),
        ("scheduler._target_=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("+callbacks._target_=toys.Shrink", "+callbacks.NAME._target_"),
        ("+callbacks.a._target_=torch.nn.Identity", "no Callback"),
        ("logger._target_=torch.nn.Identity", "no Logger"),
        ("trainer.class_weights=[1,2]", "one for each"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(train, tmp_path, mistake, cure):
    (message,) = train(*mistake.split(), base=TINY, fails=True).err.splitlines()
    assert cure in message
    assert not (tmp_path / "study").exists()


def tones(records, seed):
    rng, labels = np.random.default_rng(seed), ["slow", "fast"] * (records // 2)
    phases = [np.arange(rng.integers(200, 240)) * (0.1 if label == "slow" else 0.8) for label in labels]
    return [np.sin(phase + rng.uniform(0, 7)) for phase in phases], labels


def test_both_classes_work_in_a_users_own_trainer(tmp_path):
    seen = []

    class Watching(ecgnoise.Classifier):
        def training_step(self, batch, batch_idx):
            seen.append(float(batch[0].sum()))
            assert not torch.equal(batch[0], self.trainer.datamodule.clean_inputs)
            return super().training_step(batch, batch_idx)

    torch.manual_seed(0)
    noise = ecgnoise.FreshNoise(100, ["awgn"], snr_db=10)
    data = ecgnoise.NoisyDataModule(tones(32, 0), tones(8, 1), tones(8, 2), noise=noise, batch_size=8)
    network = nn.Sequential(
        nn.Conv1d(1, 4, 9), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(4, 2)
    )
    module = Watching(network, lr=0.1, scheduler="one_cycle")
    trainer = pl.Trainer(
        max_epochs=8, default_root_dir=tmp_path, enable_progress_bar=False, accelerator="cpu"
    )
    trainer.fit(module, data)
    assert data.classes == ["fast", "slow"]
    assert len(set(seen)) == 8 * 4
    assert trainer.test(module, data, verbose=False)[0]["test_accuracy"] == 1


def test_each_pass_over_the_loader_is_a_new_order_of_all_records():
    signals, labels = np.arange(12.0).reshape(12, 1, 1), [0, 1] * 6
    loader = ecgnoise.NoisyDataModule((signals, labels), (signals, labels), batch_size=5).train_dataloader()
    first, second = ([int(value) for inputs, _ in loader for value in inputs] for _ in range(2))
    assert first != second
    assert sorted(first) == sorted(second) == list(range(12))


@pytest.mark.parametrize(
    ("validation", "cause"),
    [
        ((np.ones((2, 9)), ["a"]), "one label for each"),
        ((np.ones((1, 9)), ["c"]), "label 'c'"),
        (([[np.nan]], ["a"]), "finite"),
    ],
)
def test_bad_arrays_are_named(validation, cause):
    with pytest.raises(ecgnoise.EcgNoiseError, match=cause):
        ecgnoise.NoisyDataModule((np.ones((2, 9)), ["a", "b"]), validation)
