"""A trained fold's answers. Always in one process and from the saved model, so each is given exactly once."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import prod

import numpy as np
import torch

from ecgnoise.analysis.metrics import Floats
from ecgnoise.analysis.predictions import Predictions, on_classes
from ecgnoise.cache import Item
from ecgnoise.datasets.catalog import majority, noisy_samples
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid import identity
from ecgnoise.grid.conditions import Condition
from ecgnoise.grid.features import Inputs, Preparer
from ecgnoise.grid.job import Job
from ecgnoise.grid.store import CellFolder
from ecgnoise.hashing import digest
from ecgnoise.models.network import to_probabilities
from ecgnoise.models.trained import TrainedModel, load_head, targets_in
from ecgnoise.processes import cpu_cores, map_in_processes, map_in_threads
from ecgnoise.terminal import progress
from ecgnoise.training.devices import Slot

_MARKS_A_SECOND = 1000
_VALUES_A_BLOCK = 400_000
_MOST_KEPT_BYTES = 10 * 2**30


def scoring_stage(job: Job, condition: Condition) -> str | None:
    """Return what the cache holds of each record for scoring; None where the input is made in blocks."""
    if job.architecture.frozen:
        return "features"
    return "transformed" if condition.adds_nothing or condition.key == job.train.key else None


def predict(
    job: Job, cell: CellFolder, indices: Sequence[int], conditions: Sequence[Condition], inputs: Inputs
) -> Iterator[Predictions]:
    """Yield the answers under one condition after another, so that memory does not grow with their number."""
    corpus, model_classes = inputs.corpus, job.data.corpus.catalog.classes
    entries = [corpus.members[index].entry for index in indices]
    ids, patients = tuple(entry.id for entry in entries), tuple(entry.unit for entry in entries)
    truth, classes, multilabel = corpus.truth(indices), corpus.catalog.classes, job.data.summary.multilabel
    answered = (_by_head if job.architecture.frozen else _by_network)(job, cell, indices, conditions, inputs)
    for condition, (answers, snr_db) in zip(conditions, answered, strict=True):
        if not np.isfinite(np.concatenate(answers)).all():
            raise EcgNoiseError(
                "The model gives NaN for some test records; lower trainer.lr, or check the model."
            )
        if corpus.catalog.by_second:
            yield _seconds(corpus, indices, condition, answers, snr_db)
            continue
        chances, known = np.array(answers), np.zeros((len(ids), len(model_classes)), bool)
        known[:, [model_classes.index(name) for name in classes]] = truth
        whole = Predictions(model_classes, ids, patients, known, chances, snr_db, multilabel)
        # A further test set may have only some of the classes.
        yield whole if classes == model_classes else on_classes(whole, classes)


def waveforms(job: Job, fold: int) -> Iterator[np.ndarray]:
    """Yield what a waveform network is given under each test condition, for test records of one shape."""
    inputs, indices = Inputs(job, Slot("cpu", cpu_cores())), job.data.corpus.split(fold).test
    inputs.fill([(i, one) for one in job.tests if scoring_stage(job, one) for i in indices], "transformed")
    blocks = _Blocks(inputs, indices, job.tests)
    prepared, back = blocks.in_order(), np.argsort(blocks.order)
    for _ in job.tests:
        own = [item for _, item in zip(blocks.records, prepared, strict=False)]
        shapes = {tuple(shape) for _, facts in own for shape in facts["shapes"]}
        if len(shapes) > 1:
            raise EcgNoiseError("The test records differ in length; fetch the dataset again.")
        yield np.concatenate([values for values, _ in own]).reshape(-1, *shapes.pop())[back]


def _by_head(
    job: Job, cell: CellFolder, indices: Sequence[int], conditions: Sequence[Condition], inputs: Inputs
) -> Iterator[tuple[list[Floats], Floats]]:
    head = load_head(cell.model).double().requires_grad_(False)
    for condition in conditions:
        stored = inputs.stored(indices, condition, "features")
        features, facts = zip(*map(stored.item, range(len(indices))), strict=True)
        logits = head(torch.from_numpy(np.stack(features)))
        answers = to_probabilities(logits, job.data.corpus.catalog.multilabel).numpy()
        yield list(answers), np.array([fact["snr_db"] for fact in facts], dtype=np.float64)


def _by_network(
    job: Job, cell: CellFolder, indices: Sequence[int], conditions: Sequence[Condition], inputs: Inputs
) -> Iterator[tuple[list[Floats], Floats]]:
    architecture = job.architecture
    parts = (
        architecture.model,
        architecture.transform_part,
        architecture.denoising and architecture.denoising.part,
    )
    own = [target for part in parts if part for target in targets_in(part.spec)]
    model = TrainedModel(cell.model, inputs.device, trusted=own)
    blocks = _Blocks(inputs, indices, conditions)
    prepared, back = blocks.in_order(), np.argsort(blocks.order)
    with progress("Scoring", len(indices) * len(conditions)) as advance:
        for _ in conditions:
            answers: list[Floats] = []
            snr_db: list[float] = []
            for _, (values, facts) in zip(blocks.records, prepared, strict=False):
                for batch in _batches(values, facts["shapes"]):
                    by_second = inputs.corpus.catalog.by_second
                    answers += (
                        map(model.noise_by_second, batch) if by_second else list(model.probabilities(batch))
                    )
                snr_db += facts["snr_db"]
                advance(len(facts["shapes"]))
            yield [answers[position] for position in back], np.array(snr_db, dtype=np.float64)[back]


class _Blocks:
    """A network's inputs, a few records of like length at a time.

    A suite's blocks are kept in the cache, as every cell meets the same ones, unless they would take too much
    of the disk. A curve over the SNR has new noise for every seed, and is not kept.
    """

    def __init__(self, inputs: Inputs, indices: Sequence[int], conditions: Sequence[Condition]) -> None:
        job, corpus = inputs.job, inputs.corpus
        sizes = [len(one.leads) * one.seconds * corpus.fs for one in map(corpus.members.__getitem__, indices)]
        self.order = np.argsort(sizes, kind="stable")
        numbers = (np.cumsum(np.take(sizes, self.order)) - 1) // _VALUES_A_BLOCK
        ends = np.flatnonzero(np.diff(numbers)) + 1
        self.records = [part.tolist() for part in np.split(np.take(indices, self.order), ends)]
        self.inputs, self.conditions = inputs, conditions
        self._preparer = Preparer(job, corpus, job.cache, inputs.generation)
        self._keys = [identity.block_key(corpus, part) for part in self.records]

    def in_order(self) -> Iterator[Item]:
        """Yield each condition's blocks in turn: their values end to end, with each one's shape and SNR."""
        inputs, job = self.inputs, self.inputs.job
        tasks = [(row, number) for row in range(len(self.conditions)) for number in range(len(self.records))]
        new = [
            one
            for one in tasks
            if not (scoring_stage(job, self.conditions[one[0]]) or job.cache.has(self._key(one)))
        ]
        keep = bool(new) and self._fits_the_disk()
        maker = _BlockMaker(self._preparer, self.conditions, self.records)
        made = map_in_processes(
            maker, new, inputs.workers(sum(len(self.records[number]) for _, number in new))
        )
        is_new = set(new)
        cached = [
            one for one in tasks if one not in is_new and not scoring_stage(job, self.conditions[one[0]])
        ]
        # A thread reads ahead, but not where helper processes may be forked beside it.
        keys = map(self._key, cached)
        read = map(job.cache.get, keys) if new else map_in_threads(job.cache.get, keys, 1)
        for task in tasks:
            condition, records = self.conditions[task[0]], self.records[task[1]]
            if stage := scoring_stage(job, condition):
                yield _joined(list(map(inputs.stored(records, condition, stage).item, range(len(records)))))
            elif task not in is_new and (item := next(read)):
                yield item
            else:
                item = next(made) if task in is_new else maker(task)
                if condition.severity and (keep or task not in is_new):
                    job.cache.put(self._key(task), item)
                yield item

    def _key(self, task: tuple[int, int]) -> str:
        signals = digest("block", self.conditions[task[0]].key, self._keys[task[1]])
        return identity.input_key(self.inputs.job, signals, "transformed", self.inputs.generation)

    def _fits_the_disk(self) -> bool:
        job = self.inputs.job
        if not (graded := [one for one in job.tests if one.severity]):
            return False
        middle = self.records[len(self.records) // 2][0]
        size = self._preparer.transformed((middle, graded[0]))[0].nbytes * len(self.order)
        room = min(_MOST_KEPT_BYTES, shutil.disk_usage(job.cache.folder).free / 4)
        return size * len(graded) * len(job.folds) <= room


@dataclass(frozen=True)
class _BlockMaker:
    """What a helper process needs, and no more."""

    preparer: Preparer
    conditions: Sequence[Condition]
    records: Sequence[Sequence[int]]

    def __call__(self, task: tuple[int, int]) -> Item:
        condition = self.conditions[task[0]]
        return _joined([self.preparer.transformed((index, condition)) for index in self.records[task[1]]])


def _joined(items: Sequence[Item]) -> Item:
    facts = {
        "shapes": [list(array.shape) for array, _ in items],
        "snr_db": [one["snr_db"] for _, one in items],
    }
    return np.concatenate([array.ravel() for array, _ in items]), facts


def _batches(values: np.ndarray, shapes: Sequence[Sequence[int]]) -> Iterator[np.ndarray]:
    """Yield views of a block, each of inputs of one shape. An image is larger than its signal."""
    start = 0
    for shape, alike in groupby(shapes):
        count, size = len(list(alike)), prod(shape)
        inputs = values[start : start + count * size].reshape(count, *shape)
        yield from np.array_split(inputs, min(count, -(-count * size // (2 * _VALUES_A_BLOCK))))
        start += count * size


def _seconds(
    corpus: Corpus, indices: Sequence[int], condition: Condition, answers: Sequence[Floats], snr_db: Floats
) -> Predictions:
    """Under bursts, seconds with any marked noise are left out, so that the two kinds are scored apart."""
    rows = []
    for index, noise, level in zip(indices, answers, snr_db, strict=True):
        entry, bursts, seconds = corpus.members[index].entry, condition.bursts(corpus, index), len(noise)
        marked, added = (
            noisy_samples(intervals or (), seconds * _MARKS_A_SECOND, _MARKS_A_SECOND)
            for intervals in (entry.noisy, bursts)
        )
        truth = majority(marked if bursts is None else added, seconds)
        counts = ~marked.reshape(seconds, -1).any(axis=1) | (bursts is None)
        rows += [
            (f"{entry.id}@{at}", entry.unit, truth[at], noise[at], level) for at in np.flatnonzero(counts)
        ]
    if not rows:
        raise EcgNoiseError(
            "No test second is free of marked noise, so none can score bursts; use test_on=raw."
        )
    ids, patients, *columns = zip(*rows, strict=True)
    noisy, chance, levels = map(np.array, columns)
    truth, probabilities = np.column_stack([~noisy, noisy]), np.column_stack([1 - chance, chance])
    return Predictions(corpus.catalog.classes, ids, patients, truth, probabilities, levels)
