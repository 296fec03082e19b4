import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch import nn

from ecgnoise import Classifier, NoisyDataModule
from ecgnoise.models.network import Head, Network
from ecgnoise.tools.rhythm.lessons import label_of
from ecgnoise.training.calibration import Calibrate


@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
def test_logits_that_are_three_times_too_large_are_scaled_back():
    rng = np.random.default_rng(0)
    log_odds = rng.normal(0, 2, 4000)
    records = log_odds[:, None, None], (rng.random(4000) < 1 / (1 + np.exp(-log_odds))).astype(int)
    network = Network(nn.Flatten(), Head(1, 2))
    network.head.linear.weight.data = torch.tensor([[0.0], [3.0]])
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = pl.Trainer(accelerator="cpu", max_epochs=1, callbacks=[Calibrate()], **quiet)
    trainer.fit(Classifier(network, lr=1e-9), NoisyDataModule(records, records, batch_size=2000))
    assert network.head.linear.weight[1].item() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    ("rate", "kinds", "label"),
    [
        (70, "N", "Normal"),
        (30, "N", "Other"),
        (52, "N", ""),
        (70, "NNNV", "Other"),
        (70, "NSSSS", ""),
        (70, 30 * "N" + "S", ""),
    ],
)
def test_a_lesson_is_labelled_only_if_any_ten_seconds_of_it_deserve_that(rate, kinds, label):
    times = np.arange(0.3, 30, 60 / rate)
    assert label_of(times, np.resize(list(kinds), len(times)), 30) == label
