"""A user's own pretrained network."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch import nn

from ecgnoise import EcgNoiseError, load_model
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.grid.loading import load_study
from ecgnoise.models.network import build_body
from ecgnoise.models.pretrained import Pretrained
from ecgnoise.transforms.waveform import Waveform


class Encoder(nn.Module):
    """Takes exactly 400 samples, and returns its tokens in a dictionary."""

    def __init__(self, leads: int = 2, depth: int = 1):
        super().__init__()
        self.embed, self.positions = nn.Conv1d(leads, 6, 20, 20), nn.Parameter(torch.randn(20, 6))
        self.layers = nn.Sequential(*(nn.Linear(6, 6) for _ in range(depth)))
        self.classifier = nn.Linear(6, 9)

    def forward(self, signals):
        tokens = self.layers(self.embed(signals).transpose(1, 2) + self.positions).relu()
        return {"tokens": self.classifier(tokens), "attention": None}


class BringsItsOwn(nn.Linear):
    def __init__(self):
        super().__init__(2, 2)
        self.load_state_dict({"weight": torch.eye(2), "bias": torch.ones(2)})


def plain(weights, name="Encoder"):
    return build_body({"_target_": f"{__name__}.{name}"}, Waveform(), 100, 2, str(weights))[1]


def under(prefix, network):
    return {prefix + name: tensor for name, tensor in network.state_dict().items()}


@pytest.mark.parametrize(
    "stored",
    [
        lambda network: under("", network),
        lambda network: {"state_dict": under("model.encoder.", network) | under("decoder.", nn.Linear(1, 1))},
        lambda network: {"model": under("module.", network), "epoch": 3},
    ],
)
def test_any_class_takes_its_weights_from_a_file_or_a_checkpoint(tmp_path, stored):
    torch.save(stored(trained := Encoder()), tmp_path / "w.pt")
    assert all(map(torch.equal, plain(tmp_path / "w.pt").parameters(), trained.parameters()))


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (under("", Encoder(leads=3)), "first at embed.weight"),
        (under("", Encoder(depth=2)), "first at layers.1.weight"),
        (under("", Encoder(depth=0)), "first at layers.0.weight"),
        (under("", nn.Linear(1, 1)), "do not fit Encoder"),
        (under("student.", Encoder()) | under("teacher.", Encoder()), "under each of"),
    ],
)
def test_weights_that_do_not_fit_whole_or_fit_twice_are_refused(tmp_path, stored, cause):
    torch.save(stored, tmp_path / "w.pt")
    with pytest.raises(EcgNoiseError, match=cause):
        plain(tmp_path / "w.pt")


def test_pretrained_means_that_the_constructor_brings_weights_and_never_random_ones():
    assert torch.equal(plain("pretrained", "BringsItsOwn").weight, torch.eye(2))
    with pytest.raises(EcgNoiseError, match="is not pretrained"):
        plain("pretrained")


def fed(signals, **settings):
    settings = {"scaling": "mV", "record_leads": ["I", "MLII", "v1"], "leads": 3, **settings}
    return (
        Pretrained(nn.Flatten(), 100, 1, **settings)(torch.tensor(signals[None]).float())
        .numpy()
        .reshape(-1, 50)
    )


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"scaling": "uV", "input_leads": ["V1", "II"]}, lambda x: 1000 * x[[2, 1]]),
        ({"scaling": "z_record"}, lambda x: (x - x.mean()) / x.std()),
        ({"scaling": "z_lead"}, lambda x: ((x.T - x.mean(1)) / x.std(1)).T),
        ({"scaling": "min_max"}, lambda x: ((x.T - x.min(1)) / np.ptp(x, axis=1)).T),
        ({"mean": [1, 2, 3], "sd": 2}, lambda x: (x - [[1], [2], [3]]) / 2),
        ({"input_leads": ["V6", "I"], "missing_leads": "zeros", "mean": 1}, lambda x: [0 * x[0], x[0] - 1]),
    ],
)
def test_the_network_gets_its_own_leads_and_scaling(settings, expected):
    signals = np.random.default_rng(0).normal(size=(3, 50))
    assert fed(signals, **settings) == pytest.approx(np.array(expected(signals)), rel=1e-4, abs=1e-5)
    assert np.isfinite(fed(0 * signals, **settings)).all()


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"input_leads": ["V6", "I"]}, r"\['V6'\].*missing_leads=zeros"),
        ({"input_leads": ["V6"], "missing_leads": "zeros"}, "correct model.input_leads"),
        ({"mean": [1, 2]}, "give one, or 3"),
        ({"fs": 250}, "leave transform.fs out"),
        ({"last_layer": "fc"}, "model.last_layer"),
    ],
)
def test_a_mistake_is_named(settings, cure):
    with pytest.raises(EcgNoiseError, match=cure):
        fed(np.ones((3, 50)), **settings)


def test_features_that_could_be_read_in_several_ways_are_not_guessed():
    for settings, cure in (({}, "'tokens', 'attention'"), ({"output": "tokens"}, "model.time_axis")):
        with pytest.raises(EcgNoiseError, match=cure):
            Pretrained(Encoder(), 200, 2, "mV", **settings)(torch.zeros(1, 2, 400))


@pytest.mark.slow
def test_it_is_probed_and_fine_tuned_in_a_study_and_opens_again(train, tmp_path):
    torch.save(under("student.", Encoder()) | under("teacher.", teacher := Encoder()), tmp_path / "w.pt")
    (tmp_path / "lab" / "model").mkdir(parents=True)
    (tmp_path / "lab" / "model" / "encoder.yaml").write_text(
        f"defaults: [_pretrained]\nname: encoder\nnetwork: {{_target_: {__name__}.Encoder}}\n"
        f"weights: {tmp_path / 'w.pt'}\nprefix: teacher\ninput_fs: 200\ninput_s: 2\ninput_leads: [I, II]\n"
        "missing_leads: zeros\nscaling: z_lead\nlast_layer: classifier\noutput: tokens\ntime_axis: 1\n"
    )
    job = "--config-dir", tmp_path / "lab", "-m", "model=encoder", "model.frozen=true,false", "test_on=raw"
    job += "dataset.per_class=6", "folds=2", "folds_to_run=0", "trainer.precision=32", "trainer.max_epochs=2"
    assert train(base=job).trained == 2
    for one in load_study(tmp_path / "study").scores:
        saved = load_file(one.cell / "model" / "body.safetensors")["1.network.embed.weight"]
        assert torch.equal(saved, teacher.embed.weight) == one.settings["model.frozen"]
        assert torch.allclose(saved, teacher.embed.weight, atol=0.01)
        with pytest.raises(EcgNoiseError, match="--trust"):
            load_model(one.cell)
        names = (id_.split("-") for id_ in one.predictions.ids)
        signals = [simulate(label, int(number)).signal for _, label, number in names]
        found = load_model(one.cell, trust=f"{__name__}.Encoder")(signals)
        assert found == pytest.approx(one.predictions.probabilities, abs=1e-5)
