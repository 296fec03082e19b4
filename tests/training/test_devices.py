"""Devices and launchers, with faked GPUs."""

import json
import shutil
import subprocess
import sys

import pytest
import torch
from running import ROOT, SMALL_1D

from ecgnoise import EcgNoiseError
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.launch import choose_launch
from ecgnoise.grid.plan import Planner
from ecgnoise.models.trained import TrainedModel
from ecgnoise.training import devices, trainer
from ecgnoise.training.devices import Slot, check_devices, deal_slots, fastest_precision

GPUS = ["cuda:0", "cuda:1", "cuda:3"]
PYPI_BUILD = ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120", "compute_120"]


@pytest.fixture
def cards(monkeypatch):
    """Fake a machine with GPUs of these capabilities, under PyPI's build of torch."""

    def fake(*capabilities):
        monkeypatch.setattr(torch.cuda, "device_count", lambda: len(capabilities))
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda gpu: capabilities[int(gpu[5:])])
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda gpu: "Fake")
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: PYPI_BUILD)
        return [f"cuda:{index}" for index in range(len(capabilities))]

    return fake


def planned(tmp_path, *overrides):
    composer = Composer()
    composed = composer.jobs([*overrides, "dataset.per_class=5", f"paths.out={tmp_path}"], multirun=True)
    jobs = Planner(composer).plan_all(composed)
    return jobs, choose_launch(composed[0], jobs)


def test_each_gpu_gets_one_worker_and_a_share_of_the_cores():
    assert deal_slots(GPUS, None, 12) == [Slot(device, 4) for device in GPUS]
    assert [slot.device for slot in deal_slots(GPUS, 4, 12)] == [*GPUS, "cuda:0"]
    assert deal_slots(["cpu"], None, 8) == [Slot("cpu", 2)] * 4
    assert deal_slots(["cpu"], 2, 1) == [Slot("cpu", 1)] * 2


@pytest.mark.parametrize(
    ("gpus", "overrides", "workers", "used"),
    [
        (2, "noise=bw,em", 2, [0, 1]),
        (4, "noise=bw", 4, [0, 1, 2, 3]),
        (4, "noise=bw,em launcher=local launcher.devices=[cuda:1,cuda:3]", 2, [1, 3]),
        (4, "trainer=gpu trainer.devices=[1,3]", 2, [1, 3]),
        (4, "trainer=gpu trainer.devices=[2]", 0, [2]),
        (4, "trainer=gpu trainer.devices=2", 2, [0, 1]),
        (3, "noise=bw,em hydra/launcher=joblib", 3, [0, 1, 2]),
        (3, "noise=bw,em hydra/launcher=joblib hydra.launcher.n_jobs=2", 2, [0, 1]),
        (2, "noise=bw,em hydra/launcher=submitit_local", 2, [0, 1]),
        (2, "model=resnet1d folds_to_run=0", 0, [0]),
        (1, "noise=bw,em", 0, [0]),
        (4, "noise=bw,em trainer=ddp trainer.devices=[1,2]", 0, [1, 2]),
        (2, "noise=bw,em launcher=serial", 0, [0]),
        (2, "noise=bw,em trainer=cpu", 0, ["cpu"]),
    ],
)
def test_the_gpus_that_a_run_uses(cards, tmp_path, gpus, overrides, workers, used):
    cards(*[(8, 6)] * gpus)
    jobs, how = planned(tmp_path, *overrides.split())
    assert len(how.slots) == workers
    assert how.devices(jobs[0]) == [one if one == "cpu" else f"cuda:{one}" for one in used]


def test_ddp_hands_lightning_the_chosen_gpus(cards, tmp_path):
    cards(*[(8, 6)] * 4)
    (job,), _ = planned(tmp_path, "trainer=ddp", "trainer.devices=[1,3]")
    assert trainer._placement(job.training, torch.device("cuda:1"))["devices"] == [1, 3]


@pytest.mark.parametrize(
    ("overrides", "cure"),
    [
        ("trainer=gpu", "no gpu device"),
        ("trainer=mps", "no mps device"),
        ("trainer.devices=[0,1]", "this machine has 0"),
        ("launcher=serial hydra/launcher=joblib", "disagree"),
        ("launcher=local launcher.workers=2 hydra.launcher.n_jobs=3", "differ"),
        ("hydra/launcher=submitit_slurm trainer=ddp", "cannot be counted"),
    ],
)
def test_devices_that_are_not_there_are_refused(cards, train, monkeypatch, overrides, cure):
    cards()
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert cure in train(*overrides.split(), fails=True).err


@pytest.mark.parametrize("launcher", ["launcher=slurm", "hydra/launcher=submitit_slurm"])
def test_a_cluster_is_planned_from_a_login_node_without_gpus(cards, train, monkeypatch, launcher):
    cards()
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: True)
    out = train(launcher, "trainer.accelerator=gpu", "trainer.precision=auto", "--dry-run").out
    assert "Devices: a Slurm job array, float32" in out
    assert "Estimated time" in out


@pytest.mark.parametrize(
    ("capabilities", "precision"),
    [
        ([(6, 1)], "float32"),
        ([(7, 5)], "16-mixed"),
        ([(9, 0), (8, 6)], "bf16-mixed"),
        ([(8, 6), (7, 5)], "16-mixed"),
        ([(8, 6), (6, 1)], "float32"),
    ],
)
def test_the_precision_suits_every_card(cards, capabilities, precision):
    assert fastest_precision(cards(*capabilities)) == precision


def test_no_mixed_precision_on_a_cpu_without_bfloat16(monkeypatch):
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    monkeypatch.setattr(torch.cpu, "_is_amx_tile_supported", lambda: False)
    assert fastest_precision(["cpu"]) == fastest_precision(["mps"]) == "float32"


@pytest.mark.parametrize(
    ("trained_in", "has_bfloat16", "runs_in"),
    [
        ("bf16-mixed", False, torch.float32),
        ("16-mixed", True, torch.float32),
        ("bf16-mixed", True, torch.bfloat16),
    ],
)
def test_a_frozen_model_from_a_gpu_drops_a_precision_that_the_cpu_would_emulate(
    tmp_path, monkeypatch, trained_in, has_bfloat16, runs_in
):
    folder = shutil.copytree(next(ROOT.glob("tests/stored/format1/cells/*/model")), tmp_path / "model")
    card = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(card | {"frozen": True, "precision": trained_in}))
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: has_bfloat16)
    monkeypatch.setattr(torch.cpu, "_is_amx_tile_supported", lambda: False)
    model, seen = TrainedModel(folder), []
    first = next(layer for layer in model.network.modules() if isinstance(layer, torch.nn.Conv2d))
    first.register_forward_hook(lambda _, __, maps: seen.append(maps.dtype))
    model.probabilities(torch.rand(1, 1, 1000).numpy())
    assert set(seen) == {runs_in}


def test_a_card_below_the_builds_kernels_is_named_before_any_work(cards, train, tmp_path):
    cards((8, 6), (7, 0))
    (message,) = train(fails=True).err.splitlines()
    assert all(words in message for words in ("cuda:1", "sm_70", "older CUDA release", "trainer.devices"))
    assert not (tmp_path / "study").exists()


def test_the_advice_for_an_old_card_names_every_package_that_is_built_against_torch(cards):
    with pytest.raises(EcgNoiseError, match="torch, torchvision and torchaudio"):
        check_devices(cards((7, 0)), "float32")


@pytest.fixture
def exclusive(cards, monkeypatch):
    """Two GPUs in exclusive mode. Returns those that this process holds, which refuse any other."""
    held = set()

    def trial(command, **_):
        faults = dict.fromkeys(held & set(command), "CUDA-capable device(s) is/are busy or unavailable")
        return subprocess.CompletedProcess(command, 0, json.dumps(faults))

    cards((8, 6), (8, 6))
    monkeypatch.setattr(devices, "_passed", set(), raising=False)
    monkeypatch.setattr(subprocess, "run", trial)
    return held


def test_a_gpu_in_exclusive_mode_passes_again_for_a_searchs_later_trials(exclusive):
    check_devices(["cuda:0"], "float32")
    exclusive.update(["cuda:0", "cuda:1"])
    check_devices(["cuda:0"], "float32")
    with pytest.raises(EcgNoiseError, match=r"cuda:1 is counted .* exclusive mode"):
        check_devices(["cuda:0", "cuda:1"], "float32")


def test_a_gpu_that_a_notebook_holds_is_not_tried_from_another_process(exclusive, monkeypatch):
    exclusive.add("cuda:0")
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda gpu: 2**21 * (gpu in exclusive))
    check_devices(["cuda:0", "cuda:1"], "float32")
    assert devices._passed == {"cuda:1"}


def test_cards_that_the_build_serves_pass(cards, monkeypatch):
    tried = []
    monkeypatch.setattr(devices, "_trial_faults", lambda gpus: tried.extend(gpus) or {})
    check_devices(gpus := cards((7, 5), (8, 9), (12, 1), (13, 0)), "16-mixed")
    assert tried == gpus
    with pytest.raises(EcgNoiseError, match=r"cuda:0 .* has no bfloat16"):
        check_devices(gpus, "bf16-mixed")


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["auto", "32"])
def test_an_old_driver_is_named_and_spares_a_finished_study(cards, train, tmp_path, monkeypatch, precision):
    def old_driver(_):
        raise RuntimeError("The NVIDIA driver on your system is too old (found version 11040). Please update")

    train("test_on=clean", folder=tmp_path / "done")
    cards((8, 6))
    monkeypatch.setattr(torch.cuda, "get_device_capability", old_driver)
    (message,) = train(f"trainer.precision={precision}", fails=True).err.splitlines()
    assert all(words in message for words in ("cuda:0", "too old", "update the NVIDIA driver", "trainer=cpu"))
    assert (
        "0 to run" in train("test_on=clean", f"trainer.precision={precision}", folder=tmp_path / "done").out
    )


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU that works")
def test_each_gpu_is_really_tried(cards):
    with pytest.raises(EcgNoiseError, match="cuda:0 is counted but cannot start"):
        check_devices(cards((8, 6)), "float32")


def test_tf32_is_off_wherever_a_trainer_runs(train, monkeypatch):
    """DDP's processes run the Trainer and none of the grid's code, so the grid's own call is taken away."""
    monkeypatch.setattr("ecgnoise.grid.run.use_full_float32", lambda: None)
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", True)
    train("test_on=clean", "folds_to_run=0", "trainer.max_epochs=1", base=SMALL_1D)
    assert torch.backends.cudnn.allow_tf32 is False


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_helper_process_ends_with_its_killed_parent():
    code = (
        "import os, time\n"
        "from ecgnoise.processes import map_in_processes\n"
        "def work(number): time.sleep(600 * number)\n"
        "for _ in map_in_processes(work, [0, 1, 1], 2): os.kill(os.getpid(), 9)"
    )
    # The output stays open for as long as any helper lives.
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120).returncode == -9
