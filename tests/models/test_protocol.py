"""The networks of the PTB-XL protocol, and its crops. `test_contract.py` covers them too."""

from functools import cache

import numpy as np
import pytest
import torch
from torch import nn

from ecgnoise import Classifier, EcgNoiseError, load_model
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.schema import ModelKeys, Named, take
from ecgnoise.inference.classifier import OnnxModel
from ecgnoise.models.front_end import CroppedBody
from ecgnoise.models.network import Head, Network, build_body, count_features, for_inference
from ecgnoise.models.s4 import StateSpace
from ecgnoise.specs import build
from ecgnoise.transforms.crops import Crops

SMALL = {
    "xresnet1d101": {"depths": [1, 2], "width": 4},
    "inception1d": {"blocks": 1, "filters": 2},
    "resnet1d_wang": {"widths": [4, 4]},
    "fcn": {"widths": [4, 4, 4]},
    "lstm": {"width": 4},
    "transformer": {"width": 8, "depth": 1},
    "s4": {"width": 8, "depth": 1},
}
# Strodthoff et al. (2021), on twelve leads.
PUBLISHED = {
    "xresnet1d101": 1.88e6,
    "inception1d": 0.52e6,
    "resnet1d_wang": 0.48e6,
    "fcn": 0.32e6,
    "lstm": 2.34e6,
}


@cache
def config(name):
    return Composer().compose([f"model={name}"]).values


def network_for(name, leads, classes=2, fs=100, crops=None, **changes):
    torch.manual_seed(0)
    transform = build(take(Named, config(name)["transform"], "")[1], "transform")
    assert transform == Crops(fs=100, window_s=2.5, overlap=0.5)
    body = build_body(
        take(ModelKeys, config(name)["model"], "")[1] | changes, crops or transform, fs, leads, None
    )
    return Network(body, Head(count_features(body, torch.zeros(leads, 20)), classes))


@pytest.mark.parametrize("name", SMALL)
def test_each_has_its_published_size_and_takes_a_training_step_on_another_device(name):
    """`meta` refuses, as a GPU does, any tensor that was left on the CPU."""
    network = network_for(name, 12, classes=5, fs=500, crops=Crops(window_s=0.1))
    if name in PUBLISHED:
        assert sum(one.numel() for one in network.parameters()) == pytest.approx(PUBLISHED[name], rel=0.1)
    module = Classifier(network, multilabel=True).to("meta")
    module.log = lambda *_, **__: None
    batch = torch.zeros(4, 12, 50, device="meta"), torch.zeros(4, 5, device="meta")
    module.training_step(batch, 0).backward()
    assert {one.grad.device.type for one in module.parameters()} == {"meta"}
    torch.optim.AdamW(module.parameters()).step()


@pytest.mark.parametrize("name", SMALL)
def test_each_learns_on_crops_and_answers_for_whole_records(name):
    rng, fast = np.random.default_rng(0), torch.arange(16) % 2

    def tones(samples):
        phases = np.arange(samples) * (0.15 + 0.6 * fast.numpy()[:, None, None]) + rng.uniform(
            0, 7, (16, 3, 1)
        )
        return torch.tensor(np.sin(phases), dtype=torch.float32)

    network = network_for(name, 3, crops=Crops(window_s=0.6), **SMALL[name], dropout=0)
    optimizer = torch.optim.AdamW(network.parameters(), 0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 40)
    for _ in range(40):
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(tones(60)), fast).backward()
        optimizer.step()
        schedule.step()
    assert torch.equal(network.eval()(tones(155)).argmax(1), fast)


@pytest.mark.parametrize("name", SMALL)
def test_each_takes_one_record_of_one_lead_in_half_precision_and_any_length_without_crops(name):
    network = network_for(name, 1, **SMALL[name])
    with torch.autocast("cpu", torch.bfloat16, enabled=name != "lstm"):  # Not every CPU has that LSTM.
        network(torch.randn(1, 1, 250)).sum().backward()
    assert all(one.grad.isfinite().all() for one in network.parameters())
    whole = network.body.get_submodule("1").eval()
    assert len({whole(torch.randn(2, 1, samples)).shape for samples in (37, 250, 1001)}) == 1


def test_the_state_space_layer_is_its_recurrence_in_both_directions():
    torch.manual_seed(0)
    layer, inputs = StateSpace(3, 8), torch.randn(1, 40, 3)
    for one in layer.parameters():
        nn.init.normal_(one, std=0.5)
    values = {name: one.numpy().astype(float) for name, one in layer.state_dict().items()}
    a = -np.exp(values["log_decay"]) / 2 + 1j * (values["frequency"] + np.pi * np.arange(4))
    held = np.exp(a * np.exp(values["start_log_step"] + values["log_step"]))
    parts, u = values["readout"].reshape(2, 2, 3, 4), inputs[0].numpy()

    def run(signal, direction):
        state, readout = 0, parts[direction, 0] + 1j * parts[direction, 1]
        for sample in signal:
            state = held * state + (held - 1) / a * sample[:, None]
            yield 2 * (readout * state).sum(1).real

    expected = np.array([*run(u, 0)]) + values["feedthrough"] * u
    expected[:-1] += np.array([*run(u[:0:-1], 1)])[::-1]
    assert layer(inputs)[0].detach().numpy() == pytest.approx(expected, abs=1e-4)


class Ends(nn.Module):
    def forward(self, signals):
        return signals[:, 0, [0, -1]]


@pytest.mark.parametrize(
    ("samples", "ends"),
    [
        (1000, [[start, start + 249] for start in range(0, 751, 125)]),
        (400, [[0, 249], [125, 374], [150, 399]]),
        (250, [[0, 249]]),
        (100, [[0, 49]]),
    ],
)
def test_crops_overlap_by_half_and_cover_the_record(samples, ends):
    assert CroppedBody(Ends(), Crops(), 100).by_crop(torch.arange(samples)[None, None] * 1.0).tolist() == [
        ends
    ]


@pytest.mark.parametrize("fs", [128, 257, 360, 383.91, 500])
def test_a_crop_has_exactly_its_length_at_any_rate(fs):
    assert CroppedBody(nn.Flatten(), Crops(), fs)(torch.zeros(2, 1, 3000)).shape == (2, 250)


@pytest.mark.parametrize(
    ("pooling", "frozen", "pool"),
    [("auto", False, np.max), ("max", False, np.max), ("mean", False, np.mean), ("auto", True, np.mean)],
)
def test_a_records_logits_are_pooled_over_those_of_its_crops(pooling, frozen, pool):
    head, signals = Head(2, 3), torch.randn(4, 1, 500)
    nn.init.normal_(head.linear.weight)
    network = Network(CroppedBody(Ends(), Crops(pooling=pooling), 100), head, frozen=frozen).requires_grad_(
        False
    )
    each = [head(signals[:, 0, [start, start + 249]]).numpy() for start in (0, 125, 250)]
    assert network(signals).numpy() == pytest.approx(pool(each, axis=0), abs=1e-5)


def test_a_frozen_network_is_refused_the_maximum():
    with pytest.raises(EcgNoiseError, match="pooling=mean"):
        for_inference(CroppedBody(Ends(), Crops(pooling="max"), 100))


@pytest.mark.slow
def test_any_waveform_network_trains_on_crops_and_its_model_repeats_the_studys_scores(
    train, ecgnoise, tmp_path
):
    job = "model=fcn", "model.widths=[4,4,4]", "dataset.per_class=6", "folds=2", "folds_to_run=0"
    job += "trainer.precision=32", "trainer.max_epochs=2", "trainer.batch_size=4", "test_on=raw"
    train("train_on=fresh", "train_on.noises=[awgn]", base=job)
    (one,) = load_study(tmp_path / "study").scores
    names = (id_.split("-") for id_ in one.predictions.ids)
    signals = np.stack([simulate(label, int(number)).signal for _, label, number in names])
    assert load_model(one.cell)(signals) == pytest.approx(one.predictions.probabilities, abs=1e-6)
    assert ecgnoise("export", one.cell, tmp_path / "fcn.onnx").code == 0
    assert OnnxModel(tmp_path / "fcn.onnx")(signals[:1, :, :300]).shape == (1, 3)
    assert Composer().compose(["model=resnet1d", "transform=crops"]).values["transform"]["window_s"] == 2.5
