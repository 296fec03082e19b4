"""Training the last layers of a frozen network side by side, as one of them cannot keep two cores busy."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import torch

from ecgnoise.grid.features import Inputs
from ecgnoise.grid.job import Job
from ecgnoise.processes import START_METHOD, map_in_processes, torch_threads
from ecgnoise.terminal import share_terminal

R = TypeVar("R")

# Records × features. Above this, threads pay, and several heads at once would take gigabytes.
_MOST_VALUES = 10_000_000


def map_heads(run: Callable[[int], R], untrained: Sequence[int], inputs: Inputs) -> Iterator[R]:
    """`map` over folds whose features are in the cache."""
    if not (untrained and _has_small_heads(inputs.job, untrained[0], inputs)):
        yield from map(run, untrained)
        return
    workers = min(len(untrained), inputs.workers(len(inputs.corpus.members)))
    # One thread here as in a helper, so that the number of helpers changes no digit of a result.
    with torch_threads(1):
        if workers < 2 or not _may_fork(inputs.job):
            yield from map(run, untrained)
            return

        def in_helper(fold: int) -> R:
            share_terminal()
            return run(fold)

        yield from map_in_processes(in_helper, untrained, workers, patient=False)


def _has_small_heads(job: Job, fold: int, inputs: Inputs) -> bool:
    if job.training_stage != "features" or job.augment or inputs.device.type != "cpu":
        return False
    records = inputs.corpus.split(fold).train
    return len(records) * inputs.stored(records[:1], job.train, "features")(0).size <= _MOST_VALUES


def _may_fork(job: Job) -> bool:
    """A user's callback or logger may keep state here, and torch cannot train after a fork beside a GPU."""
    training = job.training
    return (
        START_METHOD == "fork"
        and not torch.accelerator.device_count()
        and training.hardware.processes() == 1
        and not (job.training_parts or training.callbacks or training.loggers or training.arguments)
    )
