import json
import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

from ecgnoise import EcgNoiseError, read
from ecgnoise.datasets.public.annotated import SETS
from ecgnoise.datasets.splits import TAPE_PARTS, part_of
from ecgnoise.inference.screener import model
from ecgnoise.inference.screener.model import SHIPPED, open_screener
from ecgnoise.inference.screener.network import forward
from ecgnoise.tools.screen.fitting.module import ScreenerNetwork
from ecgnoise.tools.screen.fitting.training import ScreenerDesign

INPUTS = np.random.default_rng(0).normal(size=(3, 7 * 96)).astype(np.float32)


def test_numpy_repeats_torch_with_the_batch_norms_folded_in():
    torch.manual_seed(0)
    network = ScreenerNetwork(ScreenerDesign().layers)
    for _ in range(20):
        network(torch.randn(4, 960))
    with torch.no_grad():
        expected = network.eval()(torch.from_numpy(INPUTS)).numpy()
    assert forward(network.layers, network.weights(), INPUTS) == pytest.approx(expected, abs=1e-4)


def test_tuning_starts_from_the_very_same_network():
    shipped = open_screener()
    with torch.no_grad():
        found = ScreenerNetwork(shipped.layers, shipped.weights).eval()(torch.from_numpy(INPUTS)).numpy()
    assert found == pytest.approx(forward(shipped.layers, shipped.weights, INPUTS), abs=1e-3)


def test_the_shipped_screener_is_small_and_is_the_default_design():
    shipped, design = open_screener(), ScreenerDesign()
    assert SHIPPED.stat().st_size < 2_000_000
    assert shipped.layers == design.layers
    assert json.loads(json.dumps(asdict(design))).items() >= shipped.history[0]["trained"].items()


def test_the_shipped_screener_lists_no_test_record():
    listed = open_screener().trained_on.ids
    assert set(listed) == set(SETS)
    for name, ids in listed.items():
        patients = {one.split("-" if name == "ecgiddb" else "_")[0] for one in ids}
        if name in TAPE_PARTS:
            assert patients == {*TAPE_PARTS[name]["train"], *TAPE_PARTS[name]["validation"]}
        else:
            assert set(map(part_of, patients)) == {"train", "validation"}
    assert TAPE_PARTS["vfdb"]["test"] == ("420", "426", "427", "429")
    assert not {f"sel{number}" for number in range(30, 53)} & set(listed["qtdb"])


def test_it_knows_its_records_under_any_name_and_no_others(real_data):
    shipped = open_screener()
    for name in (f"A{number:05d}" for number in range(1, 30)):
        signal = read(real_data / "challenge-2017" / "1.0.0" / "training2017" / name).signal
        trained = part_of(name) != "test"
        assert shipped.trained_on.holds("renamed", signal[:, :2000] * 1000 + 5) == trained
        assert shipped.trained_on.holds_id(f"folder/{name}@10-20s") == trained


def test_a_screener_survives_saving(tmp_path):
    shipped = open_screener()
    changed = replace(shipped, allowance=0.25, trained_on=shipped.trained_on.adding("own", ["a"], [2**55, 3]))
    changed.save(tmp_path / "copy")
    again = open_screener(tmp_path / "copy")
    assert (again.allowance, again.trained_on, again.layers) == (0.25, changed.trained_on, changed.layers)
    assert all((again.weights[name] == tensor).all() for name, tensor in changed.weights.items())


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("damage", ["pickle", "truncated", "no card", "bad card", "shape", "nan", "layers"])
def test_other_files_are_refused_and_run_no_code(tmp_path, damage):
    path, shipped = tmp_path / "model", open_screener()
    if damage in ("pickle", "truncated"):
        path.write_bytes(
            pickle.dumps(_Trap(tmp_path / "ran")) if damage == "pickle" else SHIPPED.read_bytes()[:-9]
        )
    elif damage.endswith("card"):
        save_file(
            dict(shipped.weights),
            path,
            {"ecgnoise.screener": json.dumps([1])} if damage == "bad card" else None,
        )
    elif damage == "layers":
        replace(shipped, layers=(replace(shipped.layers[0], stride=4), *shipped.layers[1:])).save(path)
    else:
        bias = np.zeros(4, np.float32) if damage == "shape" else np.full(3, np.nan, np.float32)
        replace(shipped, weights={**shipped.weights, "head.bias": bias}).save(path)
    with pytest.raises(EcgNoiseError, match="not a screener"):
        open_screener(path)
    assert not (tmp_path / "ran").exists()


def test_a_newer_format_asks_for_an_upgrade(tmp_path, monkeypatch):
    shipped = open_screener()
    with monkeypatch.context() as patch:
        patch.setattr(model, "FORMAT", model.FORMAT + 1)
        shipped.save(tmp_path / "model")
    with pytest.raises(EcgNoiseError, match="upgrade"):
        open_screener(tmp_path / "model")
