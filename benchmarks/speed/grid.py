"""A cold frozen ResNet-50 grid beside the bare backbone, and the same command once it is finished.

python benchmarks/speed/grid.py [RECORDS_PER_CLASS]
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path
from statistics import mean, median

import timm
import torch
from measuring import command, places, row
from torch.fx.experimental.optimization import fuse

from ecgnoise.processes import cpu_cores
from ecgnoise.training.devices import fastest_precision

CONDITIONS = ("raw", "clean", "bw", "em", "ma", "all")
FOLDS, SAMPLE, TURN_S = 5, 32, 8


def seconds_an_image(network, setting, images):
    batch, layout, half = setting
    inputs = torch.rand(batch, 3, 224, 224).contiguous(memory_format=layout)
    network.to(memory_format=layout)
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16, enabled=half):
        network(inputs)
        started = time.perf_counter()
        for _ in range(images // batch):
            network(inputs)
    return (time.perf_counter() - started) / images


def best_setting(network, half):
    settings = list(product((2, 4, 8, 16), (torch.channels_last, torch.contiguous_format), [half]))
    # Several turns, so that one slow moment does not hide the best and flatter the grid.
    trials = [(seconds_an_image(network, setting, 16), setting) for setting in settings * 2]
    return min(trials, key=lambda trial: trial[0])[1]


def in_turns(arguments, sample):
    """Return the seconds for which `ecgnoise` ran, and what `sample` gave each time that it was paused.

    A shared machine's speed can drift by a third within minutes, so the two sides must take short turns.
    """
    line, seconds, samples = [sys.executable, "-m", "ecgnoise", *arguments], 0.0, []
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        while True:
            started = time.perf_counter()
            with suppress(subprocess.TimeoutExpired):
                process.wait(TURN_S)
            seconds += time.perf_counter() - started
            if process.returncode is not None:
                break
            os.killpg(process.pid, signal.SIGSTOP)
            samples.append(sample())
            os.killpg(process.pid, signal.SIGCONT)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        sys.exit(f"{' '.join(line)} failed.")
    return seconds, samples or [sample()]


def images_if_recomputed(study, records):
    """Each epoch would pass a fold's training and validation records, and each score its test records."""
    epochs = sum(len(json.loads(path.read_text())) for path in study.glob("cells/*/history.json"))
    return epochs * records * (FOLDS - 1) / FOLDS + len(CONDITIONS) ** 2 * records


def compare(per_class, precision):
    records = 3 * per_class
    # This also fetches the weights, so that the grid's time holds no download.
    network = fuse(timm.create_model("resnet50.a1_in1k", pretrained=True, num_classes=0).eval())
    setting = best_setting(network, precision != "float32")
    with tempfile.TemporaryDirectory() as folder:
        sweep = ("train", "-m", f"noise={','.join(CONDITIONS)}", f"dataset.per_class={per_class}")
        sweep += ("trainer=cpu", f"trainer.precision={precision}", *places(folder))
        cold, rates = in_turns(sweep, lambda: 1 / seconds_an_image(network, setting, SAMPLE))
        each = 1 / mean(rates)
        again = median(command(*sweep)[0] for _ in range(3))
        recomputed = each * images_if_recomputed(Path(folder, "study"), records)
    bare = each * records * len(CONDITIONS)
    detail = (
        f"{cold:.0f} against {bare:.0f} s ({1 / each:.1f} images a second; batch, layout, bf16: {setting})"
    )
    title, most = (
        f"Cold grid of {records:,} × {len(CONDITIONS)}, {precision}",
        0.85 if precision == "float32" else 1.3,
    )
    row(title, f"{cold / bare:.2f}×", f"≤ {most}×", cold <= most * bare, detail)
    detail = f"{cold:.0f} against {recomputed:,.0f} s"
    row("  speed against recomputing", f"{recomputed / cold:.0f}×", "≥ 30×", recomputed >= 30 * cold, detail)
    row("  the finished sweep, run again", f"{again:.1f} s", "≤ 10 s", again <= 10, "")


def main(per_class):
    # Both sides get every core that this process may use, whatever the environment says.
    torch.set_num_threads(cpu_cores())
    os.environ["OMP_NUM_THREADS"] = str(cpu_cores())
    for precision in dict.fromkeys(["float32", fastest_precision(["cpu"])]):
        compare(per_class, precision)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 334)
