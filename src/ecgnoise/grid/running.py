"""Running one job: fill the cache, then train and score each fold that is not done."""

import gc
import logging
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import torch

from ecgnoise.analysis.predictions import Predictions
from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.files import write_json
from ecgnoise.grid.conditions import Condition
from ecgnoise.grid.examples import write_examples
from ecgnoise.grid.fold_training import is_trained, train_fold, training_stage
from ecgnoise.grid.inputs import Inputs, Need
from ecgnoise.grid.job import Job
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.observer import Observer
from ecgnoise.grid.store import Cell, Store, write_predictions
from ecgnoise.models.network import to_probabilities
from ecgnoise.models.trained import TrainedModel, load_head, targets_in
from ecgnoise.terminal import console, counted, progress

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
        if job.architecture.frozen:
            tests = store.missing(job, fold)
            needs.setdefault("features", []).extend((index, test) for test in tests for index in split.test)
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
        config = {
            "settings": job.settings,
            "fold": fold,
            "versions": job.versions,
            "simulated": job.simulated,
        }
        write_json(cell.folder / "config.json", config)
        history = train_fold(job, fold, cell, inputs)
        done = f"trained for {counted(len(history), 'epoch')}, {done}"
    for test, predictions in zip(tests, _predict(job, fold, cell, tests, inputs), strict=True):
        write_predictions(cell.predictions(job.test_key(fold, test)), predictions)
    seconds = time.monotonic() - started
    log.info("%s in %.1f s", done, seconds)
    cell.set_status("done", device=str(inputs.device), seconds=round(seconds, 1))
    console().print(f"  {job.name}, fold {fold}: {done} in {seconds:.1f} s")


def _predict(job: Job, fold: int, cell: Cell, tests: list[Condition], inputs: Inputs) -> list[Predictions]:
    """Always in this one process and from the saved model, so each record is scored exactly once."""
    corpus, architecture = job.data.corpus, job.architecture
    indices, multilabel = corpus.split(fold).test, corpus.catalog.multilabel
    probabilities = np.empty((len(tests), len(indices), len(corpus.catalog.classes)))
    snr_db = np.empty((len(tests), len(indices)))
    if architecture.frozen:
        head = load_head(cell.model).double().requires_grad_(False)
        for row, test in enumerate(tests):
            stored = inputs.stored(indices, test, "features")
            features, facts = zip(*map(stored.item, range(len(indices))), strict=True)
            probabilities[row] = to_probabilities(
                head(torch.from_numpy(np.stack(features))), multilabel
            ).numpy()
            snr_db[row] = [fact["snr_db"] for fact in facts]
    else:
        own = [*targets_in(architecture.model_spec), *targets_in(architecture.transform_spec)]
        model = TrainedModel(cell.model, inputs.device, trusted=own)
        with progress(f"Scoring fold {fold}", len(indices)) as advance:
            for column, index in enumerate(indices):
                arrays, facts = zip(*(inputs.transformed((index, test)) for test in tests), strict=True)
                probabilities[:, column] = model.probabilities(np.stack(arrays))
                snr_db[:, column] = [fact["snr_db"] for fact in facts]
                advance(1)
    if not np.isfinite(probabilities).all():
        raise EcgNoiseError(
            "The model gives NaN for some test records; lower trainer.lr, or check the model."
        )
    entries = [corpus.members[index].entry for index in indices]
    ids, patients = tuple(entry.id for entry in entries), tuple(entry.unit for entry in entries)
    truth = corpus.truth(indices)
    return [
        Predictions(corpus.catalog.classes, ids, patients, truth, chances, levels, multilabel)
        for chances, levels in zip(probabilities, snr_db, strict=True)
    ]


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
