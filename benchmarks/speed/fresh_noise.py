"""The time of a training step with fresh noise, beside the same step on clean signals."""

import io
import tempfile
import time
from contextlib import redirect_stdout, suppress
from unittest.mock import patch

import numpy as np
from measuring import places, row

from ecgnoise.cli.main import main as ecgnoise
from ecgnoise.training.module import Classifier

# The smallest network, where the noise weighs most.
JOB = ("model=resnet1d", "dataset.seconds=30", "folds_to_run=0", "test_on=clean", "trainer.max_epochs=12")
TURNS = 3


def step_ms(train_on, seed, folder):
    """From the start of one step to that of the next, so that loading the batch counts."""
    starts = []
    with (
        patch.object(Classifier, "on_train_batch_start", lambda *_: starts.append(time.perf_counter())),
        patch("ecgnoise.report.page.write_report", lambda study: None),
        redirect_stdout(io.StringIO()),
        suppress(SystemExit),
    ):
        ecgnoise(["train", *JOB, f"train_on={train_on}", f"seed={seed}", *places(folder)])
    return 1000 * np.median(np.diff(starts))


def main():
    with tempfile.TemporaryDirectory() as folder:
        turns = [[step_ms(kind, seed, folder) for kind in ("fresh", "clean")] for seed in range(TURNS)]
    fresh, clean = np.median(turns, axis=0)
    detail = f"{fresh:.1f} against {clean:.1f} ms"
    row(
        "Fresh noise, time a step against clean",
        f"{fresh / clean:.2f}×",
        "≤ 1.15×",
        fresh <= 1.15 * clean,
        detail,
    )


if __name__ == "__main__":
    main()
