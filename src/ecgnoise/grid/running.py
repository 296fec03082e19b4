"""Running one job: fill the cache, then train and score each fold that is not done."""

import gc
import logging
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

from ecgnoise.errors import explain
from ecgnoise.grid.examples import write_examples
from ecgnoise.grid.fold_examples import training_stage
from ecgnoise.grid.fold_training import is_trained, train_fold
from ecgnoise.grid.inputs import Inputs, Need
from ecgnoise.grid.job import Job
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.observer import Observer
from ecgnoise.grid.scoring import predict, scoring_stage
from ecgnoise.grid.store import Cell, Store, write_predictions
from ecgnoise.terminal import console, counted

log = logging.getLogger("ecgnoise")


def run_job(job: Job, device_name: str) -> dict[int, str]:
    """Return the cause of failure for each fold that failed. One fold's failure stops no other."""
    store, device = Store(job.out), torch.device(device_name)
    folds, failures = store.pending(job), {}
    if not folds:
        return {}
    # cuDNN's default, TF32, keeps only 10 bits, and a GPU's "float32" would then not match a CPU's.
    torch.backends.cudnn.allow_tf32 = False
    job.observer.job_started(job.name, job.settings)
    verdict = "The job was interrupted."
    try:
        inputs = Inputs(job, device)
        try:
            write_examples(job)
            for stage, needs in needs_of(job, folds).items():
                inputs.fill(needs, stage)
        except Exception as error:
            failures = {fold: _record_failure(store.cell(job.cell_key(fold)), error) for fold in folds}
        for fold in (fold for fold in folds if fold not in failures):
            cell = store.cell(job.cell_key(fold))
            try:
                with cell.lock(), _logging_to(cell.log):
                    _run_cell(job, fold, cell, inputs)
            except Exception as error:
                failures[fold] = _record_failure(cell, error)
        verdict = next(iter(failures.values()), "")
    finally:
        if type(job.observer) is not Observer:
            job.observer.job_ended(load_study(job.out, job.owns), verdict)
        # The jobs of a sweep share a process.
        gc.collect()
        torch.cuda.empty_cache()
    return failures


def needs_of(job: Job, folds: Sequence[int]) -> dict[str, list[Need]]:
    """Return the inputs that must be in the cache, by stage."""
    store, needs = Store(job.out), dict[str, list[Need]]()
    for fold in folds:
        split = job.data.corpus.split(fold)
        if not is_trained(store.cell(job.cell_key(fold))):
            training = [(index, job.train) for index in (*split.train, *split.validation)]
            needs.setdefault(training_stage(job), []).extend(training)
        scored = [(index, test) for test in store.missing(job, fold) for index in split.test]
        scored += [(index, job.train) for index in split.validation if job.data.corpus.has_test_set]
        for index, condition in scored:
            if stage := scoring_stage(job, condition):
                needs.setdefault(stage, []).append((index, condition))
    return {stage: list(dict.fromkeys(wanted)) for stage, wanted in needs.items()}


def _run_cell(job: Job, fold: int, cell: Cell, inputs: Inputs) -> None:
    # Another run may have done it while this one waited for the lock.
    tests = Store(job.out).missing(job, fold)
    if not tests:
        return
    for leftover in cell.folder.rglob("*.partial"):
        leftover.unlink()
    started, done = time.monotonic(), f"scored on {counted(len(tests), 'condition')}"
    cell.set_status("running", device=str(inputs.device))
    log.info("%s, fold %d, on %s%s", job.name, fold, inputs.device, " (simulated data)" * job.simulated)
    if not is_trained(cell):
        history = train_fold(job, fold, cell, inputs)
        done = f"trained for {counted(len(history), 'epoch')}, {done}"
    split = job.data.corpus.split(fold)
    if job.data.corpus.has_test_set and not cell.validation.exists():
        # Models and cutoffs are chosen on these, and the test set only judges the choice.
        write_predictions(cell.validation, predict(job, cell, split.validation, [job.train], inputs)[0])
    for test, predictions in zip(tests, predict(job, cell, split.test, tests, inputs), strict=True):
        write_predictions(cell.predictions(job.test_key(fold, test)), predictions)
    seconds = time.monotonic() - started
    log.info("%s in %.1f s", done, seconds)
    cell.set_status("done", device=str(inputs.device), seconds=round(seconds, 1))
    console().print(f"  {job.name}, fold {fold}: {done} in {seconds:.1f} s")


def _record_failure(cell: Cell, error: Exception) -> str:
    cause = explain(error)
    # A full disk must not hide the message that says so.
    with suppress(OSError):
        cell.set_status("failed", failure=cause)
        with cell.log.open("a", encoding="utf-8") as file:
            traceback.print_exception(error, file=file)
    return cause


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    handler.handleError = lambda record: None  # type: ignore[method-assign]
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()
