"""The electrode check's measures and training, in torch."""

import numpy as np
import pytest
import torch

from ecgnoise.datasets.twelve_leads import simulate_twelve
from ecgnoise.inference.electrodes import layout
from ecgnoise.inference.electrodes.model import open_electrode_check
from ecgnoise.inference.provenance import TrainingData
from ecgnoise.tools.electrodes import examples, training
from ecgnoise.tools.electrodes.measures import POTENTIALS, WIRING, inverse, measure
from ecgnoise.tools.electrodes.network import ORDERS, Judge, WholeCheck

LEADS = simulate_twelve(leads=layout.LEADS).signal + np.random.default_rng(0).normal(0, 0.02, (8, 2500))
BANDS = torch.tensor(layout.in_two_bands(LEADS, 250), dtype=torch.float32)[None]


def in_order(bands, order):
    moved = WIRING @ POTENTIALS[order[:-1]]
    return torch.block_diag(moved, moved) @ bands


def test_the_inverse_is_numpys():
    rows = np.random.default_rng(0).normal(size=(3, 8, 20))
    matrices = rows @ rows.transpose(0, 2, 1)
    assert inverse(torch.tensor(matrices)).numpy() == pytest.approx(np.linalg.inv(matrices))


@pytest.mark.parametrize("order", ORDERS[[1, 3, 9]])
def test_a_swap_only_swaps_the_rows_of_what_is_measured(order):
    plain, swapped = measure(BANDS), measure(in_order(BANDS, order))
    assert swapped.beat.numpy() == pytest.approx(plain.beat[:, order].numpy(), abs=0.02)
    assert swapped.noise.numpy() == pytest.approx(plain.noise[:, order[:-1]].numpy(), abs=0.02)


def test_the_shipped_graph_measures_as_this_code_does():
    """The swaps with the ground and the flat leads are scored with no weights."""
    unlearnt = [layout.SWAPPED.stop - 2, layout.SWAPPED.stop - 1, *range(layout.FLAT.start, layout.FLAT.stop)]
    expected = WholeCheck([Judge()]).eval()(BANDS)[0, unlearnt].detach().numpy()
    assert open_electrode_check()(LEADS, 250)[unlearnt] == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_a_short_training_learns_the_order(monkeypatch):
    monkeypatch.setattr(examples, "_NOISE_ROWS", 30)
    monkeypatch.setattr(training, "JUDGES", 2)
    records = training.Records(BANDS.numpy().repeat(9, axis=0), np.arange(1, 10), TrainingData())
    check, _ = training.train_check(records, steps=20)
    scores = check(in_order(BANDS, ORDERS[1]))[0, : layout.FLAT.start] + check.cutoffs
    assert layout.SWAPS[scores[layout.SWAPPED].argmax()] == ("RA", "LA")


def test_the_command_refuses_a_missing_set_and_another_file(ecgnoise, tmp_path):
    assert "download ptbxl" in ecgnoise("train-electrodes", "-o", tmp_path / "e.onnx", "--data", tmp_path).err
    (tmp_path / "e.onnx").write_text("mine")
    assert ecgnoise("train-electrodes", "-o", tmp_path / "e.onnx", "--overwrite").code == 1
    assert (tmp_path / "e.onnx").read_text() == "mine"
