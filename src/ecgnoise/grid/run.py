"""Running a job's cells: fill the cache, then train and score each fold that is not done."""

import gc
import logging
import re
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from itertools import chain, groupby, islice
from pathlib import Path

import numpy as np
import torch

from ecgnoise.datasets.corpus import Corpus
from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.files import atomic_path, read_json, write_json
from ecgnoise.grid.conditions import RecordVersions
from ecgnoise.grid.features import Inputs, Need
from ecgnoise.grid.fold import card_of, problem_of
from ecgnoise.grid.heads import map_heads
from ecgnoise.grid.job import Job, Test
from ecgnoise.grid.scoring import predict, scoring_stage
from ecgnoise.grid.store import CellFolder, Store, write_predictions
from ecgnoise.inference.card import CARD
from ecgnoise.models.network import Network
from ecgnoise.models.trained import save_model
from ecgnoise.processes import keep_freed_memory
from ecgnoise.terminal import console, counted, progress
from ecgnoise.training.devices import Slot, use_full_float32
from ecgnoise.training.trainer import Outputs, train

log = logging.getLogger("ecgnoise")

_MOST_EXAMPLE_CLASSES = 10
_LONGEST_EXAMPLE_S = 60


def run_cells(job: Job, folds: Sequence[int], slot: Slot) -> dict[int, str]:
    """Return the cause of failure for each fold that failed. One fold's failure stops no other."""
    store = Store(job.out)
    folds = [fold for fold in store.pending(job) if fold in folds]
    use_full_float32()
    keep_freed_memory()
    inputs = Inputs(job, slot)
    try:
        write_examples(job)
        for (corpus, stage), needs in needs_of(job, folds).items():
            inputs.from_records(corpus).fill(needs, stage)
    except Exception as error:
        return {fold: _record_failure(store.cell(job.cell_key(fold)), error) for fold in folds}
    failures = _run_folds(job, folds, inputs)
    # The jobs of a sweep share a process.
    del inputs
    gc.collect()
    torch.cuda.empty_cache()
    return failures


def _run_folds(job: Job, folds: Sequence[int], inputs: Inputs) -> dict[int, str]:
    cells = {fold: Store(job.out).cell(job.cell_key(fold)) for fold in folds}

    def attempt(fold: int) -> tuple[int, str, str]:
        """Return the fold, what was done, and any cause of failure."""
        try:
            with cells[fold].lock(), _logging_to(cells[fold].log):
                return fold, _run_cell(job, fold, cells[fold], inputs), ""
        except Exception as error:
            return fold, "", _record_failure(cells[fold], error)

    untrained, failures = [fold for fold in folds if not is_trained(cells[fold])], {}
    trained = [fold for fold in folds if fold not in untrained]
    try:
        for fold, done, cause in chain(map(attempt, trained), map_heads(attempt, untrained, inputs)):
            if cause:
                failures[fold] = cause
            elif done:
                console().print(f"  {job.name}, fold {fold}: {done}")
    except BrokenProcessPool:
        killed = EcgNoiseError("A helper process was killed; if memory ran out, set trainer.num_workers=0.")
        left = [fold for fold in Store(job.out).pending(job) if fold in folds and fold not in failures]
        failures |= {fold: _record_failure(cells[fold], killed) for fold in left}
    return failures


def _run_cell(job: Job, fold: int, cell: CellFolder, inputs: Inputs) -> str:
    # Another run may have done it while this one waited for the lock.
    if fold not in Store(job.out).pending(job):
        return ""
    for leftover in cell.folder.rglob("*.partial"):
        leftover.unlink()
    tests, split = Store(job.out).missing(job, fold), job.data.corpus.split(fold)
    started, done = (
        time.monotonic(),
        f"scored on {counted(len(tests), 'test' if job.test_sets else 'condition')}"
        if tests
        else "validated",
    )
    cell.set_status("running", device=str(inputs.device))
    mark = " (simulated data)" if job.simulated else ""
    log.info("%s, fold %d, on %s%s", job.name, fold, inputs.device, mark)
    if not is_trained(cell):
        _train_cell(job, fold, cell, inputs)
        done = f"trained for {counted(len(read_json(cell.history)), 'epoch')}, {done}"
    if job.writes_validation and not cell.validation.exists():
        (answers,) = predict(job, cell, split.validation, [job.train], inputs)
        write_predictions(cell.validation, answers)
    score_cell(job, fold, tests, inputs)
    seconds = time.monotonic() - started
    log.info("%s in %.1f s", done, seconds)
    cell.set_status("done", device=str(inputs.device), seconds=round(seconds, 1))
    return f"{done} in {seconds:.1f} s"


def score_cell(job: Job, fold: int, tests: Sequence[Test], inputs: Inputs) -> None:
    """Write a trained cell's predictions for each test, as soon as they are made."""
    cell = Store(job.out).cell(job.cell_key(fold))
    for test_set, (*own,) in groupby(tests, key=lambda test: test.test_set):
        corpus, conditions = own[0].corpus(fold), [test.condition for test in own]
        answers = predict(job, cell, corpus.split(fold).test, conditions, inputs.from_records(corpus))
        for condition, predictions in zip(conditions, answers, strict=True):
            write_predictions(cell.predictions(job.test_key(fold, condition, test_set)), predictions)


def _train_cell(job: Job, fold: int, cell: CellFolder, inputs: Inputs) -> None:
    problem, frozen = problem_of(job, fold, inputs), job.architecture.frozen
    network = problem.network
    assert isinstance(network, Network)
    size = None if frozen else sum(parameter.numel() for parameter in network.parameters())
    config = {"settings": job.settings, "fold": fold, "versions": job.versions, "simulated": job.simulated}
    write_json(cell.config, {**config, "parameters": size})
    name = f"{job.settings['model']}_{job.settings['train_on']}_fold{fold}_{cell.folder.name[:6]}"
    logs = {"save_dir": str(job.out), "version": re.sub(r"[^\w-]", "-", name)}
    with progress(f"Training fold {fold}", job.recipe.max_epochs) as advance:
        outputs = Outputs(cell.folder, logs, {**job.settings, "fold": fold}, lambda: advance(1))
        train(job.training, problem, inputs.device, outputs)
    save_model(
        cell.model, card_of(job, fold), network.head, inputs.backbone_file() if frozen else network.body
    )
    outputs.checkpoint.unlink(missing_ok=True)


def is_trained(cell: CellFolder) -> bool:
    return (cell.model / CARD).exists()


def share_features(jobs: Sequence[Job], slot: Slot) -> None:
    """Compute those of the frozen networks' features that no other worker has begun."""
    use_full_float32()
    alike: dict[tuple[object, ...], list[Job]] = {}
    for job in jobs:
        key = job.data, job.transform_key, job.backbone_key, job.precision, job.cache
        alike.setdefault(key, []).append(job)
    for group in alike.values():
        # Each cell that needs them will meet the same failure, and report it.
        with suppress(Exception):
            wanted: dict[Corpus, dict[tuple[int, str], Need]] = {}
            for job in group:
                for (corpus, stage), needs in needs_of(job, Store(job.out).pending(job)).items():
                    if stage == "features":
                        wanted.setdefault(corpus, {}).update({(one[0], one[1].key): one for one in needs})
            inputs = Inputs(group[0], slot)
            for corpus, distinct in wanted.items():
                inputs.from_records(corpus).fill(distinct.values(), "features", wait=False)


def needs_of(job: Job, folds: Sequence[int]) -> dict[tuple[Corpus, str], list[Need]]:
    """Return the inputs that must be in the cache, by their records and their stage."""
    store, own, needs = Store(job.out), job.data.corpus, dict[tuple[Corpus, str], list[Need]]()
    for fold in folds:
        split = own.split(fold)
        if not is_trained(store.cell(job.cell_key(fold))):
            training = [(index, job.train) for index in (*split.train, *split.validation)]
            needs.setdefault((own, job.training_stage), []).extend(training)
        scored = [(test.corpus(fold), test.condition) for test in store.missing(job, fold)]
        wanted = [(corpus, corpus.split(fold).test, condition) for corpus, condition in scored]
        wanted += [(own, split.validation, job.train)] if job.writes_validation else []
        for corpus, indices, condition in wanted:
            if stage := scoring_stage(job, condition):
                needs.setdefault((corpus, stage), []).extend((index, condition) for index in indices)
    return {key: list(dict.fromkeys(wanted)) for key, wanted in needs.items()}


def write_examples(job: Job) -> None:
    """Keep one record of each class under each condition in the study, so that a report needs no data."""
    store, corpus, transform = Store(job.out), job.data.corpus, job.architecture.transform
    absent = [test for test in job.tests if not store.example(job.example_key(test)).exists()]
    firsts = {
        label: index
        for label in (corpus.catalog.classes[:_MOST_EXAMPLE_CLASSES] if absent else ())
        for index in islice((i for i, m in enumerate(corpus.members) if label in m.entry.labels), 1)
    }
    records = {label: RecordVersions(corpus, index) for label, index in firsts.items()}
    for test in absent:
        shown = [(label, record, "", record.under(test)[0]) for label, record in records.items()]
        for label, record, _, signal in [one for one in shown if test.distorts(corpus, one[1].index)][:1]:
            assert test.surrogate
            each = test.surrogate.illustrations(record.within_reach(test), corpus.fs, signal.shape[-1])
            shown += [(label, record, change, changed) for change, changed in each.items()]
        arrays = {
            "fs": np.array(corpus.fs),
            "labels": np.array([label for label, *_ in shown]),
            "records": np.array([corpus.members[record.index].entry.id for _, record, *_ in shown]),
            "changes": np.array([change for _, _, change, _ in shown]),
        }
        for number, (*_, noisy) in enumerate(shown):
            signal = job.architecture.denoised(noisy, corpus.fs)
            arrays[f"signal{number}"] = signal[0, : round(_LONGEST_EXAMPLE_S * corpus.fs)].astype(np.float32)
            if transform.makes == "image":
                image = transform(signal, corpus.fs)[0].astype(np.float16)
                arrays[f"image{number}"] = image if image.ndim == 2 else np.moveaxis(image, 0, -1)
        with atomic_path(store.example(job.example_key(test))) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)


def _record_failure(cell: CellFolder, error: Exception) -> str:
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
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()
