"""What every model must do, frozen and fine-tuned."""

import numpy as np
import pytest
import timm
import torch
import torchvision
from huggingface_hub.errors import HfHubHTTPError, LocalEntryNotFoundError
from safetensors.torch import save_file

from ecgnoise import EcgNoiseError
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.dsp.resampling import band_pass
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.schema import ModelKeys, Named, take
from ecgnoise.models.backbones import TimmBackbone, TorchvisionBackbone
from ecgnoise.models.front_end import WaveformFrontEnd
from ecgnoise.models.network import Head, Network, build_body, count_features, for_inference
from ecgnoise.specs import build
from ecgnoise.transforms.crops import Crops

CASES = [(name, "random") for name in (*Composer().options("model"), "mobilenetv3_small_050", "test_vit")]
CASES += [("resnet18", "pretrained"), ("resnet50", "pretrained")]


def is_network_fault(error):
    """The hub's client raises these where it has neither an answer nor a cached copy."""
    return isinstance(error, LocalEntryNotFoundError | HfHubHTTPError | ConnectionError | TimeoutError)


def make(name, weights, leads=1):
    values = Composer().compose([f"model={name}"]).values
    transform = build(take(Named, values["transform"], "")[1], "transform")
    try:
        body = build_body(take(ModelKeys, values["model"], "")[1], transform, 250, leads, weights)
    except EcgNoiseError as error:
        if weights != "pretrained" or not is_network_fault(error.__cause__):
            raise
        pytest.skip(f"needs the Hugging Face hub: {error}")
    seconds = 3 if isinstance(transform, Crops) else 10  # Two crops show as much as seven.
    signals = [np.repeat(simulate(label, 0, seconds).signal, leads, axis=0) for label in ("Normal", "AF")]
    return body, torch.from_numpy(np.stack([transform.example(transform(signal, 250)) for signal in signals]))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "weights"), CASES)
def test_contract(name, weights):
    torch.manual_seed(0)
    body, inputs = make(name, weights)
    head = Head(count_features(body, inputs[0]), 3)
    torch.nn.init.normal_(head.linear.weight)
    # Random weights can be so small that an image fades below rounding until the statistics settle.
    for layer in body.modules() if weights == "random" else ():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 1.0

    # Fine-tuned: the loss reaches the first layer.
    Network(body, head)(inputs)[:, 0].sum().backward()
    assert next(body.parameters()).grad.abs().sum() > 0
    body.zero_grad()

    # Frozen: no gradient, no dropout, no change in batch-norm statistics, and no effect of the batch.
    network = Network(body, head, frozen=True).train()
    buffers = [buffer.clone() for buffer in body.buffers()]
    logits = network(inputs)
    logits.sum().backward()
    assert logits.shape == (2, 3)
    assert not torch.equal(logits[0], logits[1])
    assert all(parameter.grad is None for parameter in body.parameters())
    assert all(map(torch.equal, buffers, body.buffers()))
    features, alone = body(inputs)[1], for_inference(body)(inputs[1:])[0]
    assert (features - alone).abs().max() <= 1e-4 * features.abs().max()


@pytest.mark.parametrize("weights", ["random", "pretrained"])
def test_a_network_that_cannot_be_built_fails_the_contract_and_is_not_skipped(monkeypatch, weights):
    def broken(*_, **__):
        raise EcgNoiseError("broken")

    monkeypatch.setattr(TimmBackbone, "check", broken)
    with pytest.raises((EcgNoiseError, pytest.skip.Exception)) as raised:
        make("resnet18", weights)
    assert raised.type is EcgNoiseError


@pytest.mark.parametrize("name", ["resnet18", "resnet1d", "separable_cnn", "john_3000_resnet", "yoon"])
def test_several_leads(name):
    body, inputs = make(name, "random", leads=3)
    assert body(inputs).shape[0] == 2


def test_real_weights_give_the_features_that_timm_gives():
    body, _ = make("resnet18", "pretrained")
    reference = timm.create_model("resnet18.a1_in1k", pretrained=True, num_classes=0).eval()
    config, image = reference.pretrained_cfg, torch.rand(1, 1, 224, 224)
    expected = reference(
        torchvision.transforms.Normalize(config["mean"], config["std"])(image.expand(1, 3, -1, -1))
    )
    assert torch.allclose(body.eval()(image), expected, atol=1e-4)


def test_each_network_has_its_own_size_and_normalisation():
    vit = make("test_vit", "random")[0]
    assert (vit.size, vit.mean[0].item()) == ((160, 160), 0.5)
    assert Composer().compose(["model=alexnet"]).values["model"]["input_size"] == 227


def test_googlenet_from_a_file_matches_torchvision_with_its_input_transform(tmp_path):
    reference = torchvision.models.googlenet(init_weights=False, transform_input=True).eval()
    torch.save(reference.state_dict(), tmp_path / "w.pth")
    body, image = TorchvisionBackbone("googlenet").eval(), torch.rand(1, 1, 224, 224)
    body.load_weights(str(tmp_path / "w.pth"))
    reference.fc = torch.nn.Identity()
    normalise = torchvision.transforms.Normalize((0.485, 0.456, 0.406), (0.229, 0.224, 0.225))
    assert torch.allclose(body(image), reference(normalise(image.expand(1, 3, -1, -1))), atol=1e-6)


def test_weights_of_another_network_are_refused(tmp_path):
    save_file(timm.create_model("resnet34").state_dict(), tmp_path / "w.safetensors")
    with pytest.raises(EcgNoiseError, match="do not fit resnet18"):
        TimmBackbone("resnet18").load_weights(str(tmp_path / "w.safetensors"))


def test_a_weights_file_runs_no_code(tmp_path):
    class Touches:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    torch.save({"conv1.weight": Touches()}, tmp_path / "w.pth")
    with pytest.raises(EcgNoiseError, match="plain tensors"):
        TimmBackbone("resnet18").load_weights(str(tmp_path / "w.pth"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("fs", [64, 100, 128, 300, 360, 500])
def test_the_front_end_resamples_a_tone_in_time(fs):
    tone = torch.sin(2 * np.pi * 11 * torch.arange(10 * fs, dtype=torch.float64) / fs).float()
    resampled = WaveformFrontEnd(fs, 100, None)(tone[None, None])[0, 0].numpy()
    assert resampled[50:-50] == pytest.approx(
        np.sin(2 * np.pi * 11 * np.arange(1000) / 100)[50:-50], abs=0.005
    )


def test_the_front_end_filters_as_the_image_transforms_do():
    signal = np.random.default_rng(0).normal(size=(2, 900))
    filtered = WaveformFrontEnd(100, 100, (0.5, 40))(torch.tensor(signal[None]).float())[0].numpy()
    assert filtered == pytest.approx(band_pass(signal, 100, 0.5, 40), abs=1e-4)
