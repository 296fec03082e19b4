"""An untrained network is never saved and scored, whatever a user's module or callback does."""

import copy

import numpy as np
import pytest
import torch
from running import SMALL_1D
from torch import nn

from ecgnoise import Classifier, EcgNoiseError
from ecgnoise.models.network import Head, Network
from ecgnoise.models.resnet1d import ResNet1d
from ecgnoise.training.devices import Hardware
from ecgnoise.training.examples import Examples
from ecgnoise.training.optimising import HeadStep
from ecgnoise.training.recipe import Recipe, TrainingConfig
from ecgnoise.training.trainer import Outputs, Problem, check, train


class Copies(Classifier):
    def __init__(self, network, **settings):
        super().__init__(copy.deepcopy(network), **settings)


class CopiesLate(Classifier):
    def setup(self, stage):
        self.network = copy.deepcopy(self.network)


class CopiesAtTheEnd(Classifier):
    def teardown(self, stage):
        self.network = copy.deepcopy(self.network)


class SwapsALayer(Classifier):
    def setup(self, stage):
        self.network.body.layers[1] = nn.Tanh()


class ForgetsTheLoss(Classifier):
    def training_step(self, batch, batch_idx):
        super().training_step(batch, batch_idx)


class TrainsAnother(Classifier):
    def __init__(self, network, **settings):
        super().__init__(network, **settings)
        self.own = copy.deepcopy(network)

    def training_step(self, batch, batch_idx):
        return self.loss(self.own(batch[0]), batch[1])


class TrainsAnotherBody(TrainsAnother):
    def training_step(self, batch, batch_idx):
        return self.loss(self.network.head(self.own.body(batch[0])), batch[1])


class NeverSteps(Classifier):
    def setup(self, stage):
        self.automatic_optimization = False

    def training_step(self, batch, batch_idx):
        self.manual_backward(super().training_step(batch, batch_idx))


class Thaws(Classifier):
    def setup(self, stage):
        self.network.requires_grad_(True)


class Steps(NeverSteps):
    def training_step(self, batch, batch_idx):
        self.optimizers().zero_grad()
        super().training_step(batch, batch_idx)
        self.optimizers().step()


class SkipsABatch(Classifier):
    def training_step(self, batch, batch_idx):
        return super().training_step(batch, batch_idx) if batch_idx else None


class TrainsTheHeadAlone(Classifier):
    def setup(self, stage):
        self.network.body.requires_grad_(False)
        self.network.body.dropout = nn.Identity()


class Compiles(Classifier):
    def setup(self, stage):
        self.network = torch.compile(self.network, backend="eager")

    def forward(self, inputs):
        # Only the wrapper matters here, and compiling takes seconds.
        return self.network._orig_mod(inputs)


class Flattening(torch.optim.SGD):
    def step(self, closure):
        closure()
        for weights in self.param_groups[0]["params"]:
            weights.data.view(-1).sub_(weights.grad.view(-1), alpha=0.1)


def fit(folder, module=Classifier, frozen=False, **config):
    """Return the loss on the training records, slow and fast tones, which starts at log 2."""
    torch.manual_seed(0)
    truth = np.eye(2, dtype=bool)[np.arange(8) % 2]
    signals = np.sin(np.arange(100) * np.linspace(0.1, 0.12, 8)[:, None] * (1 + 5 * truth[:, 1:]))[:, None]
    examples = Examples(signals.astype(np.float32).__getitem__, truth)
    network = Network(ResNet1d(1, [3], [1], dropout=0), Head(6, 2), frozen=frozen)
    config = {"recipe": Recipe(2, patience=0, batch_size=4, lr=0.05), **config}
    train(
        TrainingConfig(module={"_target_": f"{module.__module__}.{module.__name__}"}, **config),
        Problem(network, examples, examples, head=HeadStep(0, 8)),
        torch.device("cpu"),
        Outputs(folder),
    )
    logits = network.train()(torch.tensor(signals).float())
    return nn.functional.cross_entropy(logits, torch.tensor(truth).float()).item()


@pytest.mark.parametrize(
    ("module", "more", "cause"),
    [
        (Copies, {}, "Copies replaces self.network"),
        (CopiesLate, {}, "replaces self.network"),
        (CopiesAtTheEnd, {}, "replaces self.network"),
        (SwapsALayer, {}, "changes the layer network.body.layers.1"),
        (ForgetsTheLoss, {}, "returned no loss"),
        (TrainsAnother, {}, "never reached|as it began"),
        (TrainsAnotherBody, {}, "never reached the layers"),
        (NeverSteps, {}, "never reached|as it began"),
        (Thaws, {"frozen": True}, "changed a frozen network"),
        (Classifier, {"arguments": {"limit_train_batches": 0}}, "as it began"),
        (Classifier, {"arguments": {"max_steps": 0}}, "as it began"),
        (Classifier, {"optimizer": {"_target_": "torch.optim.SGD", "lr": 0}}, "as it began"),
    ],
)
def test_a_training_that_misses_the_saved_network_fails(tmp_path, module, more, cause):
    with pytest.raises(EcgNoiseError, match=cause):
        fit(tmp_path, module, **more)


@pytest.mark.parametrize("module", [Steps, SkipsABatch, TrainsTheHeadAlone, Compiles])
def test_lightnings_other_ways_to_train_still_work(tmp_path, module):
    assert fit(tmp_path, module) < np.log(2)


def test_a_study_refuses_a_replaced_network_before_any_work_and_scores_no_untrained_one(ecgnoise, tmp_path):
    job = "train", *SMALL_1D, "folds_to_run=0", "test_on=clean", f"paths.out={tmp_path / 'study'}"
    (message,) = ecgnoise(*job, f"module._target_={__name__}.Copies").err.splitlines()
    assert "replaces self.network" in message
    assert not (tmp_path / "study").exists()
    outcome = ecgnoise(*job, f"module._target_={__name__}.ForgetsTheLoss")
    assert (outcome.code, "returned no loss" in outcome.err) == (1, True)
    assert not list(tmp_path.glob("study/cells/*/model/*"))


@pytest.mark.parametrize(
    "optimizer",
    [
        {"_target_": "torch.optim.LBFGS"},
        {"_target_": "torch.optim.LBFGS", "line_search_fn": "strong_wolfe", "max_iter": 5},
        {"_target_": f"{__name__}.Flattening"},
    ],
)
def test_an_optimiser_that_flattens_the_weights_trains_a_waveform_network(tmp_path, optimizer):
    assert fit(tmp_path, optimizer=optimizer) < 0.6


def test_lbfgs_is_refused_under_ddp(tmp_path):
    config = TrainingConfig(hardware=Hardware(strategy="ddp"), optimizer={"_target_": "torch.optim.LBFGS"})
    with pytest.raises(EcgNoiseError, match="launcher=local"):
        check(config, tmp_path)
