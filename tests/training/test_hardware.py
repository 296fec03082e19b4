import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from ecgnoise.grid.composing import Composer
from ecgnoise.grid.launching import choose_launch
from ecgnoise.grid.planning import Planner
from ecgnoise.training.hardware import Slot, deal_slots, fastest_precision, free_slot

GPUS = ["cuda:0", "cuda:1", "cuda:3"]


def test_each_gpu_gets_one_worker_and_a_share_of_the_cores():
    assert deal_slots(GPUS, None, 12) == [Slot(device, 4) for device in GPUS]
    assert [slot.device for slot in deal_slots(GPUS, 4, 12)] == [*GPUS, "cuda:0"]
    assert deal_slots(["cpu"], None, 8) == [Slot("cpu", 2)] * 4
    assert deal_slots(["cpu"], 2, 1) == [Slot("cpu", 1)] * 2


def test_jobs_that_run_together_never_share_a_device(tmp_path):
    together = threading.Barrier(3, timeout=60)

    def job(_):
        with free_slot(deal_slots(GPUS, None, 6), tmp_path) as slot:
            together.wait()
            return slot.device

    with ThreadPoolExecutor(3) as pool:
        for _ in range(3):
            assert sorted(pool.map(job, range(3))) == GPUS


@pytest.mark.parametrize(
    ("gpus", "overrides", "devices"),
    [
        (2, ["noise=bw,em"], ["cuda:0", "cuda:1"]),
        (4, ["noise=bw,em", "launcher=local", "launcher.devices=[cuda:1,cuda:3]"], ["cuda:1", "cuda:3"]),
        (2, ["noise=bw"], []),
        (1, ["noise=bw,em"], []),
        (2, ["noise=bw,em", "trainer=ddp"], []),
        (2, ["noise=bw,em", "launcher=serial"], []),
    ],
)
def test_a_sweep_spreads_over_several_gpus_unasked(monkeypatch, tmp_path, gpus, overrides, devices):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    composer, small = Composer(), ["dataset.per_class=5", "trainer.precision=32", f"paths.out={tmp_path}"]
    composed = composer.jobs([*overrides, *small], multirun=True)
    how = choose_launch(composed[0], list(map(Planner(composer).plan, composed)))
    assert [slot.device for slot in how.slots] == devices


@pytest.mark.parametrize(("major", "precision"), [(6, "float32"), (7, "16-mixed"), (9, "bf16-mixed")])
def test_mixed_precision_only_on_gpus_that_gain_from_it(monkeypatch, major, precision):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (major, 0))
    assert fastest_precision("cuda:0") == precision


def test_no_mixed_precision_on_a_cpu_without_bfloat16(monkeypatch):
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    monkeypatch.setattr(torch.cpu, "_is_amx_tile_supported", lambda: False)
    assert fastest_precision("cpu") == fastest_precision("mps") == "float32"
