"""Scoring a trained cell on the whole suite, and a training step with fresh faults, on twelve leads."""

import io
import shutil
import tempfile
import time
import tracemalloc
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from measuring import places, row

from ecgnoise import Classifier, Record, run_study, simulate
from ecgnoise.dsp.resampling import resample
from ecgnoise.grid.features import Inputs
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.plan import Planner
from ecgnoise.grid.run import score_cell
from ecgnoise.grid.store import Store
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.write import write
from ecgnoise.models.trained import TrainedModel
from ecgnoise.noise.kinds import FAULTS
from ecgnoise.noise.recorded import lead_weights
from ecgnoise.noise.registry import suite
from ecgnoise.training.devices import Slot

# As PTB-XL: 10 s at 100 Hz. The smallest network, beside which all else weighs most.
PARTS = {"train": 256, "validation": 16, "test": 480}
JOB = ("dataset=folder", "dataset.split=official", "noise_source=simulated", "model=resnet1d")
TURNS = 3


def write_records(folder):
    rows = ["file,label,split"]
    for number, part in enumerate(np.repeat(list(PARTS), list(PARTS.values()))):
        label = ("Normal", "AF")[number % 2]
        heart = resample(simulate(label, number).signal, 250, 100)[0]
        signal = lead_weights(STANDARD_LEADS) @ np.array([np.roll(heart, shift) for shift in (0, 1, -2)])
        write(Record(signal, 100, STANDARD_LEADS), folder / f"r{number}.hea")
        rows.append(f"r{number}.hea,{label},{part}")
    (folder / "labels.csv").write_text("\n".join(rows))


def quietly(overrides):
    with patch("ecgnoise.report.page.write_report", lambda study: None), redirect_stdout(io.StringIO()):
        run_study(overrides)


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def scoring(overrides):
    overrides = [*overrides, "test_on=corruptions", "trainer.max_epochs=1"]
    quietly(overrides)
    composer = Composer()
    (job,) = Planner(composer).plan_all(composer.jobs(overrides, multirun=False))
    cell, tests = Store(job.out).cell(job.cell_key(0)), job.every_test
    network, records = TrainedModel(cell.model).network, torch.randn(PARTS["test"], 12, 1000)

    def score(some):
        shutil.rmtree(cell.folder / "predictions")
        score_cell(job, 0, some, Inputs(job, Slot("cpu", 1)))

    @torch.inference_mode()
    def forward(size, times):
        for _ in range(times):
            for batch in records.split(size):
                network(batch)

    def peak_mb(some):
        tracemalloc.start()
        score(some)
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        return peak

    best = min((8, 16, 32, 64, 128), key=lambda size: timed(lambda: forward(size, 5)))
    turns = [(timed(lambda: score(tests)), timed(lambda: forward(best, len(tests)))) for _ in range(TURNS)]
    ours, bare = np.median(turns, axis=0)
    detail = f"{ours:.1f} against {bare:.1f} s, {len(tests)} conditions"
    row(
        "The suite, time against its forward passes",
        f"{ours / bare:.2f}×",
        "≤ 1.3×",
        ours <= 1.3 * bare,
        detail,
    )
    few, many = peak_mb(tests[:6]), peak_mb(tests)
    detail = f"{many:.1f} against {few:.1f} MB"
    row(
        "Its peak allocations against 6 conditions", f"{many / few:.2f}×", "≤ 1.1×", many <= 1.1 * few, detail
    )


def step_ms(overrides):
    """From the start of one step to that of the next, so that loading the batch counts."""
    starts = []
    with patch.object(Classifier, "on_train_batch_start", lambda *_: starts.append(time.perf_counter())):
        quietly([*overrides, "test_on=clean", "trainer.max_epochs=8"])
    return 1000 * np.median(np.diff(starts))


def training(overrides):
    kinds = {"Fresh faults": [name for name in suite() if name in FAULTS], "The whole suite, fresh": suite()}
    choices = [["train_on=fresh", f"train_on.noises=[{','.join(names)}]"] for names in kinds.values()]
    turns = [
        [step_ms([*overrides, *choice, f"seed={seed}"]) for choice in (*choices, ["train_on=clean"])]
        for seed in range(1, 1 + TURNS)
    ]
    *faulty, clean = np.median(turns, axis=0)
    for name, step in zip(kinds, faulty, strict=True):
        detail = f"{step:.1f} against {clean:.1f} ms"
        row(
            f"{name}, time a step against clean",
            f"{step / clean:.2f}×",
            "≤ 1.2×",
            step <= 1.2 * clean,
            detail,
        )


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_records(Path(folder, "records"))
        overrides = [*JOB, f"dataset.path={folder}/records", "trainer.precision=32", *places(folder)]
        scoring(overrides)
        training(overrides)


if __name__ == "__main__":
    main()
