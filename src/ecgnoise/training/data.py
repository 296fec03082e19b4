"""Batches that depend on the seed and the epoch alone: not on workers, restarts or earlier jobs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import pytorch_lightning as pl
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from ecgnoise.hashing import seed_from
from ecgnoise.training.recipe import Recipe
from ecgnoise.transforms.base import ModelInput

Batch: TypeAlias = tuple[Tensor, Tensor]
Varying: TypeAlias = Callable[[ModelInput, np.random.Generator], ModelInput]


class Source(Protocol):
    def __len__(self) -> int: ...

    def shape(self, index: int) -> tuple[int, ...]: ...

    def batch(
        self, indices: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[ModelInput, NDArray[np.bool_]]:
        """Return inputs, and a row of labels for each of the network's answers."""


@dataclass(frozen=True)
class Examples:
    input_at: Callable[[int], ModelInput]
    truth: NDArray[np.bool_]
    vary: Varying | None = None
    """Applied to an input each time that it is used."""
    added: Sequence[int | ModelInput] = ()
    """An augmenter's inputs, or positions to repeat. Their labels are the last rows of `truth`."""

    def __len__(self) -> int:
        return len(self.truth)

    def __getitem__(self, index: int) -> ModelInput:
        own = len(self.truth) - len(self.added)
        found = index if index < own else self.added[index - own]
        return found if isinstance(found, np.ndarray) else self.input_at(found)

    def shape(self, index: int) -> tuple[int, ...]:
        return self[index].shape

    def batch(
        self, indices: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[ModelInput, NDArray[np.bool_]]:
        inputs = [self.vary(self[index], rng) if self.vary else self[index] for index in indices]
        return np.stack(inputs), self.truth[indices]


@dataclass(frozen=True)
class Excerpts:
    """Cuts waveforms to one length at a random place, repeating those that are shorter."""

    samples: int
    stretch: float = 0.0

    def __call__(self, signal: ModelInput, rng: np.random.Generator) -> ModelInput:
        length = signal.shape[-1]
        step = np.exp(rng.uniform(-self.stretch, self.stretch))
        # Some slack, so that a record of exactly the window's length does not always start alike.
        slack = self.samples / 60
        start = rng.uniform(-slack, max(length - step * self.samples, 0) + slack)
        if self.stretch:
            time = start + step * np.arange(self.samples)
            whole = np.floor(time).astype(np.intp)
            before, after = (signal.take(whole + shift, axis=-1, mode="wrap") for shift in (0, 1))
            return before + (time - whole).astype(np.float32) * (after - before)
        return signal.take(round(start) + np.arange(self.samples), axis=-1, mode="wrap")


class _Batches(Dataset[Batch]):
    def __init__(self, examples: Source, batches: list[NDArray[np.intp]], seed: int) -> None:
        self.examples, self.batches, self.seed = examples, batches, seed

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, step: int) -> Batch:
        inputs, truth = self.examples.batch(self.batches[step], np.random.default_rng([self.seed, step]))
        return torch.from_numpy(inputs), torch.from_numpy(truth).float()


class FoldData(pl.LightningDataModule):
    """One fold's training and validation records.

    Under DDP each process takes its part of every batch, and all validate on every record: a distributed
    sampler would pad the set with duplicates.
    """

    def __init__(self, train: Source, validation: Source, recipe: Recipe, seed: int, workers: int) -> None:
        super().__init__()
        self.train, self.validation, self.seed, self.workers = train, validation, seed, workers
        self.batch_size = recipe.batch_size
        self.per_epoch = min(len(train), recipe.records_per_epoch or len(train))

    def steps_per_epoch(self, processes: int) -> int:
        return max(1, min(-(-self.per_epoch // self.batch_size), self.per_epoch // processes))

    def train_dataloader(self) -> DataLoader[Batch]:
        assert self.trainer is not None
        rank, processes = self.trainer.global_rank, self.trainer.world_size
        seed = seed_from(self.seed, "epoch", self.trainer.current_epoch)
        order = np.random.default_rng(seed).permutation(len(self.train))[: self.per_epoch]
        batches = [batch[rank::processes] for batch in np.array_split(order, self.steps_per_epoch(processes))]
        return self._loader(_Batches(self.train, batches, seed + rank))

    def val_dataloader(self) -> DataLoader[Batch]:
        by_shape: dict[tuple[int, ...], list[int]] = {}
        for index in range(len(self.validation)):
            by_shape.setdefault(self.validation.shape(index), []).append(index)
        batches = [
            np.array(alike[start : start + self.batch_size])
            for alike in by_shape.values()
            for start in range(0, len(alike), self.batch_size)
        ]
        return self._loader(_Batches(self.validation, batches, self.seed))

    def _loader(self, batches: _Batches) -> DataLoader[Batch]:
        # Its own generator keeps the loader from drawing on the one that dropout and noise use.
        return DataLoader(batches, batch_size=None, num_workers=self.workers, generator=torch.Generator())
