"""Batches that depend on the seed and the epoch alone: not on workers, restarts or earlier jobs."""

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pytorch_lightning as pl
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import seed_from
from ecgnoise.processes import START_METHOD, start_worker
from ecgnoise.training.examples import AddNoise, Examples, Excerpts, Source

Batch: TypeAlias = tuple[Tensor, Tensor]
Labelled: TypeAlias = tuple[Any, Any]
"""Signals, and their labels."""

_KEPT_BATCHES = 4


class NoisyDataModule(pl.LightningDataModule):
    """Batches of ECGs with new noise in each, in a study or in your own `Trainer`.

    A batch is a pair: records × leads × samples, and records × classes with 1 where a record has the class.
    Under DDP each process takes its part of every batch, and all validate on every record, since a
    distributed sampler would pad the set with duplicates.

    Parameters
    ----------
    train, validation, test : (signals, labels)
        Signals are in mV: records × leads × samples, or a list of records that differ in length, from which
        training then cuts excerpts of the median length. Labels are a name or number for each record, or
        records × classes of 0 and 1. Keep each patient within one of the three. `test` is optional.
    noise : torch.nn.Module, optional
        Such as `FreshNoise`. Training batches get it on the training device. Validation records get it too,
        but the same in every epoch, and test records get none.
    batch_size : int
        The most records in a batch, over all devices together.
    seed : int
        Decides the order of the records, and the validation noise.
    num_workers : int
        Processes that load batches ahead. They never change a result.
    records_per_epoch : int, optional
        Each epoch takes only this many training records, drawn anew.

    Attributes
    ----------
    classes : list
        The training labels in sorted order, which is that of a batch's columns.
    clean_inputs : torch.Tensor
        The current training batch before its noise; None where no noise is added on the device.

    Examples
    --------
    >>> import ecgnoise
    >>> labels = ["AF", "Normal"] * 4
    >>> signals = [ecgnoise.simulate(label, number).signal for number, label in enumerate(labels)]
    >>> train, validation = (signals[:6], labels[:6]), (signals[6:], labels[6:])
    >>> noise = ecgnoise.FreshNoise(250, ["awgn"])
    >>> data = ecgnoise.NoisyDataModule(train, validation, noise=noise, batch_size=3)
    >>> data.classes, [tuple(part.shape) for part in next(iter(data.train_dataloader()))]
    (['AF', 'Normal'], [(3, 1, 2500), (3, 2)])
    """

    def __init__(
        self,
        train: Labelled | Source,
        validation: Labelled | Source,
        test: Labelled | None = None,
        *,
        noise: nn.Module | None = None,
        batch_size: int = 32,
        seed: int = 0,
        num_workers: int = 0,
        records_per_epoch: int | None = None,
    ) -> None:
        super().__init__()
        self.classes: list[Any] = []
        if isinstance(train, tuple | list):
            labels = np.asarray(train[1])
            self.classes = np.unique(labels).tolist() if labels.ndim == 1 else list(range(labels.shape[-1]))
            train = _of_one_length(_examples(train, self.classes, "training"))
        if isinstance(validation, tuple | list):
            # A copy, as the original moves to the training device.
            vary = AddNoise(copy.deepcopy(noise).cpu().train()) if noise else None
            validation = replace(_examples(validation, self.classes, "validation"), vary=vary)
        self.train, self.validation = train, validation
        self.test = test and _examples(test, self.classes, "test")
        self.noise, self.batch_size, self.seed, self.num_workers = noise, batch_size, seed, num_workers
        self.records_per_epoch = min(len(train), records_per_epoch or len(train))
        self.clean_inputs: Tensor | None = None
        self._passes = 0

    def batches_per_epoch(self) -> int:
        records = self.records_per_epoch
        return max(1, min(-(-records // self.batch_size), records // self._rank()[1]))

    def train_dataloader(self) -> DataLoader[Batch]:
        steps = self.batches_per_epoch()
        batches = _TrainingBatches(self.train, self.records_per_epoch, steps, self.seed, *self._rank())
        return self._loader(batches, _Steps(steps, self._epoch))

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._in_order(self.validation)

    def test_dataloader(self) -> DataLoader[Batch]:
        if not self.test:
            raise EcgNoiseError("There are no test records; give NoisyDataModule test=(signals, labels).")
        return self._in_order(self.test)

    def on_after_batch_transfer(self, batch: Batch, dataloader_idx: int) -> Batch:
        # Here and not in the module, so that a user's own training step gets the noise too.
        if self.noise is None or not (self.trainer and self.trainer.training):
            return batch
        self.clean_inputs, labels = batch
        return self.noise.to(labels.device)(self.clean_inputs), labels

    def _rank(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def _epoch(self) -> int:
        self._passes += 1
        if not self.trainer:
            return self._passes - 1
        # Workers fetch as soon as a checkpoint is loaded, when `current_epoch` is still the one that ended.
        # This is the count that Lightning gives to samplers; its annotation names a class without it.
        epochs: Any = self.trainer.fit_loop.epoch_progress.current
        return epochs.processed

    def _in_order(self, examples: Source) -> DataLoader[Batch]:
        batches = _FixedBatches(examples, self.batch_size, self.seed)
        return self._loader(batches, _Steps(len(batches), int))

    def _loader(self, batches: Dataset[Batch], steps: "_Steps") -> DataLoader[Batch]:
        workers: dict[str, Any] = {
            "num_workers": self.num_workers,
            "persistent_workers": True,
            "multiprocessing_context": START_METHOD,
            "worker_init_fn": partial(start_worker, os.getpid()),
        }
        # Its own generator keeps the loader from drawing on the one that dropout and noise use.
        return DataLoader(
            batches, None, sampler=steps, generator=torch.Generator(), **(workers if self.num_workers else {})
        )


class _Steps(DistributedSampler[int]):
    """Numbers the batches through all epochs, so that workers need no other word of the epoch.

    The batches are shared out already. Lightning leaves a sampler of this class alone.
    """

    def __init__(self, steps: int, epoch: Callable[[], int]) -> None:
        self.steps, self.epoch_now, self.shuffle = steps, epoch, False

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[int]:
        first = self.epoch_now() * self.steps
        yield from range(first, first + self.steps)


class _TrainingBatches(Dataset[Batch]):
    def __init__(self, examples: Source, records: int, steps: int, seed: int, rank: int, ranks: int) -> None:
        self.examples, self.records, self.steps, self.seed = examples, records, steps, seed
        self.rank, self.ranks = rank, ranks
        self._order: tuple[int, list[NDArray[np.intp]]] = (-1, [])

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, number: int) -> Batch:
        epoch, step = divmod(number, self.steps)
        seed = seed_from(self.seed, "epoch", epoch)
        if self._order[0] != epoch:
            order = self.examples.draw(self.records, np.random.default_rng(seed))
            self._order = epoch, np.array_split(order, self.steps)
        return _batch(self.examples, self._order[1][step][self.rank :: self.ranks], seed + self.rank, step)


class _FixedBatches(Dataset[Batch]):
    """The same in every epoch. The first are kept, so that a device need not wait while workers get going."""

    def __init__(self, examples: Source, size: int, seed: int) -> None:
        by_shape: dict[tuple[int, ...], list[int]] = {}
        for index in range(len(examples)):
            by_shape.setdefault(examples.shape(index), []).append(index)
        self.examples, self.seed = examples, seed
        self._kept: dict[int, Batch] = {}
        self.batches = [
            np.array(alike[start : start + size])
            for alike in by_shape.values()
            for start in range(0, len(alike), size)
        ]

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, step: int) -> Batch:
        batch = self._kept.get(step) or _batch(self.examples, self.batches[step], self.seed, step)
        if step >= _KEPT_BATCHES:
            return batch
        self._kept[step] = batch
        return batch[0].clone(), batch[1].clone()


def _batch(examples: Source, indices: NDArray[np.intp], seed: int, step: int) -> Batch:
    inputs, truth = examples.batch(indices, np.random.default_rng([seed, step]))
    return torch.from_numpy(inputs), torch.from_numpy(truth).float()


def _examples(labelled: Sequence[Any], classes: Sequence[Any], role: str) -> Examples:
    signals, labels = (
        [np.atleast_2d(np.asarray(one, np.float32)) for one in labelled[0]],
        np.asarray(labelled[1]),
    )
    if not signals or len(signals) != len(labels):
        raise EcgNoiseError(
            f"There are {len(signals)} {role} records and {len(labels)} labels; "
            "give one label for each record."
        )
    if faulty := [
        number for number, one in enumerate(signals) if one.ndim != 2 or not np.isfinite(one).all()
    ]:
        raise EcgNoiseError(
            f"The {role} record {faulty[0]} is not leads × samples of finite numbers; "
            "mend it or leave it out."
        )
    if labels.ndim == 1 and (new := set(labels.tolist()) - set(classes)):
        raise EcgNoiseError(f"No training record has the {role} label {new.pop()!r}; add some that have it.")
    return Examples(signals.__getitem__, labels[:, None] == classes if labels.ndim == 1 else labels > 0)


def _of_one_length(examples: Examples) -> Examples:
    lengths = [examples.shape(index)[-1] for index in range(len(examples))]
    return examples if len(set(lengths)) == 1 else replace(examples, vary=Excerpts(int(np.median(lengths))))
