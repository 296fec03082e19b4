"""Where a study's starting weights come from, and which engine runs them."""

import numpy as np
import pytest
import torch
from running import SMALL_1D, largest_difference, results, write_folder
from safetensors.torch import load_file, save_file

from ecgnoise.grid.loading import load_study
from ecgnoise.inference.card import read_card
from ecgnoise.models import engines
from ecgnoise.models.backbones import TimmBackbone
from ecgnoise.models.network import autocast, for_inference

IMAGES = ("model=test_convnext", "model.input_size=32", "folds_to_run=0", "test_on=em")
QUICK = (*SMALL_1D, "folds_to_run=0", "test_on=clean", "trainer.max_epochs=1")
CPU = torch.device("cpu")


def test_a_file_in_hugging_faces_cache_opens(train, tmp_path):
    save_file(TimmBackbone("test_convnext").network.state_dict(), tmp_path / "3f9a")
    (link := tmp_path / "model.safetensors").symlink_to(tmp_path / "3f9a")
    assert train(*IMAGES, f"model.weights={link}").trained == 1


@pytest.mark.slow
def test_no_engine_changes_a_score_beyond_rounding(train, tmp_path, monkeypatch):
    used, run = [], engines.OnnxEngine.forward
    monkeypatch.setattr(engines.OnnxEngine, "forward", lambda *both: used.append(len(both[1])) or run(*both))
    train(*IMAGES, "model.weights=random")
    assert sum(used) >= 18

    def no_export(*_, **__):
        raise RuntimeError("an operator that ONNX lacks")

    monkeypatch.setattr(torch.onnx, "export", no_export)
    train(*IMAGES, "model.weights=random", folder=tmp_path / "torch")
    assert largest_difference(tmp_path, tmp_path / "torch") < 1e-4


def test_a_graph_that_differs_from_its_network_is_not_used():
    class ByBatchSize(torch.nn.Module):
        def forward(self, images):
            return images.mean((2, 3)) * (1 if len(images) == 2 else 2)

    body = TimmBackbone("test_convnext", 8)
    body.network = ByBatchSize()
    expected = body(images := torch.rand(5, 1, 8, 8))
    assert torch.equal(engines.feature_extractor(body, CPU, "float32")(images), expected)


def test_weights_that_are_rounded_once_give_the_features_of_autocast():
    body, images = TimmBackbone("test_resnet", 32), torch.rand(3, 1, 16, 16)
    with torch.no_grad(), autocast(CPU, "bf16-mixed"):
        expected = for_inference(body)(images)
        assert expected.std() > 0
        assert torch.equal(engines.feature_extractor(body, CPU, "bf16-mixed")(images), expected)


@pytest.mark.parametrize(("is_ours", "expected"), [(True, (2, 2)), (False, (1, 4))])
def test_only_our_own_networks_take_two_batches_at_once(is_ours, expected):
    body, before = TimmBackbone("test_resnet") if is_ours else torch.nn.Flatten(), torch.get_num_threads()
    torch.set_num_threads(4)
    try:
        with engines.callers_of(body, CPU) as callers:
            assert (callers, torch.get_num_threads()) == expected
        assert torch.get_num_threads() == 4
    finally:
        torch.set_num_threads(before)


@pytest.mark.slow
def test_a_study_starts_from_a_trained_model_and_says_what_that_saw(train, tmp_path):
    train("model.widths=[4,4]", base=QUICK, folder=tmp_path / "first")
    start = load_study(tmp_path / "first" / "study").scores[0].cell / "model"
    assert "Warning" not in train(f"model.weights={start}", "trainer.lr=1e-9", base=QUICK).err
    tuned = load_study(tmp_path / "study").scores[0].cell / "model"
    before, after = (load_file(folder / "body.safetensors") for folder in (start, tuned))
    assert all(torch.allclose(before[name], after[name], atol=1e-6) for name in before if "weight" in name)

    outcome = train(f"model.weights={start}", "folds_to_run=1", base=QUICK, folder=tmp_path / "leaky")
    assert "was trained on 15 test records" in outcome.err
    assert "starting weights saw test records" in outcome.out
    assert set(results(tmp_path / "leaky").seen_test_records) == {"yes"}
    card = read_card(load_study(tmp_path / "leaky" / "study").scores[0].cell / "model")
    assert set(card.trained_on) > set(read_card(start).trained_on)
    assert card.unseen_noise is None
    assert "do not fit" in train(f"model.weights={start}", "model.widths=[8]", base=QUICK, fails=True).err


@pytest.mark.slow
@pytest.mark.parametrize("frozen", [False, True])
def test_the_shipped_model_is_tuned_on_a_users_own_classes(train, tmp_path, frozen):
    folder = write_folder(tmp_path / "ecgs", 10, lambda label, _: "irregular" if label == "AF" else "regular")
    own = "dataset=folder", f"dataset.path={folder}", "folds=2", "test_on=clean", "trainer.max_epochs=3"
    outcome = train(*own, "model.weights=rhythm", f"model.frozen={frozen}", "trainer.batch_size=4", base=())
    assert "Warning" not in outcome.err
    table = results(tmp_path)
    assert set(table.weights) == {"rhythm-2"}
    assert np.mean(table.query("metric == 'auroc'").value) > 0.9
