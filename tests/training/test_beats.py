import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch import nn

from ecgnoise import EcgNoiseError, NoisyDataModule
from ecgnoise.models.resnet1d import ResNet1d
from ecgnoise.training.beats import BeatClassifier, BeatFinder

pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")


def fit(module, signals, labels, epochs, noise=None):
    data = NoisyDataModule((signals, labels), (signals[:2], labels[:2]), batch_size=len(labels), noise=noise)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    pl.Trainer(
        accelerator="cpu", max_epochs=epochs, enable_model_summary=False, limit_val_batches=0, **quiet
    ).fit(module, data)


def test_the_marks_lie_on_the_beats_at_any_rate():
    finder, maps = BeatFinder(ResNet1d(1, widths=[1])), torch.zeros(1, 1, 1, 100, requires_grad=True)
    with torch.no_grad():
        finder.read.weight[..., 1] = 1
    for ratio in (1, 3):
        clean = torch.zeros(1, 1, 400 * ratio)
        clean[..., [42 * ratio, 202 * ratio]] = -1
        (pull,) = torch.autograd.grad(finder(maps, clean, 400), maps)
        assert pull.flatten().nonzero().flatten().tolist() == [10, 50]


@pytest.mark.parametrize(("seconds", "expected"), [(1, 4), (2, 2), (5, 1)])
def test_where_nothing_tells_the_classes_apart_the_odds_are_the_given_ones(seconds, expected):
    torch.manual_seed(0)
    network = nn.Sequential(ResNet1d(1, [2], [], dropout=0, length_range_s=(1, 4), fs=20), nn.Linear(5, 2))
    signals = np.zeros((2, 1, 20 * seconds), np.float32)
    fit(
        BeatClassifier(network, short_record_odds=[1, 4], lr=0.1, scheduler="one_cycle"),
        signals,
        ["a", "b"],
        80,
    )
    first, second = network.eval()(torch.from_numpy(signals))[0].detach().exp()
    assert second / first == pytest.approx(expected, rel=0.05)


def test_another_network_is_refused():
    with pytest.raises(EcgNoiseError, match="only model=resnet1d"):
        fit(BeatClassifier(nn.Sequential(nn.Flatten(), nn.Linear(9, 2))), np.zeros((2, 1, 9)), ["a", "b"], 1)


def test_noise_alone_is_learnt_as_its_class():
    class Hiss(nn.Module):
        def forward(self, signals):
            return signals + torch.randn_like(signals) / 10

    torch.manual_seed(0)
    network = nn.Sequential(ResNet1d(1, [4], [], dropout=0), nn.Linear(8, 2))
    signals = np.tile(np.arange(200, dtype=np.float32) % 50 == 0, (4, 1, 1)) * 3
    module = BeatClassifier(network, noise_alone_class=1, lr=0.05, scheduler="one_cycle")
    fit(module, signals, np.array([[1, 0]] * 4), 60, noise=Hiss())
    assert network.eval()(Hiss()(torch.from_numpy(signals * [[[1]], [[1]], [[0]], [[0]]]).float())).argmax(
        1
    ).tolist() == [0, 0, 1, 1]


def test_the_odds_of_short_records_leave_noise_alone_as_it_is():
    """Half of these blank records count as noise alone, and half as the class that short records favour."""
    torch.manual_seed(0)
    network = nn.Sequential(ResNet1d(1, [2], [], dropout=0, length_range_s=(1, 4), fs=20), nn.Linear(5, 2))
    signals = np.zeros((4, 1, 20), np.float32)
    settings = {"noise_alone_class": 1, "noise_alone_records": 9, "lr": 0.1, "scheduler": "one_cycle"}
    module = BeatClassifier(network, short_record_odds=[9, 1], **settings)
    fit(module, signals, np.array([[1, 0]] * 4), 80, noise=nn.Identity())
    first, second = network.eval()(torch.from_numpy(signals))[0].detach().exp()
    # The loss of odds x is log(1 + 9 / x) + log(1 + x), which is least at 3.
    assert first / second == pytest.approx(3, rel=0.05)
