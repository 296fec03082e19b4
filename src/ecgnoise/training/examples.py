"""What a network trains on: inputs with their labels, and how they vary from one use to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from ecgnoise.datasets.balancing import Augmenter
from ecgnoise.datasets.catalog import majority
from ecgnoise.transforms.base import ModelInput
from ecgnoise.transforms.waveform import Windows

Varying: TypeAlias = Callable[[ModelInput, np.random.Generator], ModelInput]


class Source(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        """Return the positions of one epoch's examples."""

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
    vary_choices: Sequence[Varying] = ()
    """In place of `vary`: each batch takes one of these at random."""
    class_weights: Sequence[float] | None = None
    """With these, an epoch draws its records with replacement."""

    def __len__(self) -> int:
        return len(self.truth)

    def __getitem__(self, index: int) -> ModelInput:
        own = len(self.truth) - len(self.added)
        found = index if index < own else self.added[index - own]
        return found if isinstance(found, np.ndarray) else self.input_at(found)

    def draw(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        if self.class_weights is None:
            return rng.permutation(len(self))[:count]
        weights = (self.truth * np.array(self.class_weights)).max(axis=1)
        return rng.choice(len(self), count, p=weights / weights.sum())

    def shape(self, index: int) -> tuple[int, ...]:
        return self[index].shape

    def batch(
        self, indices: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[ModelInput, NDArray[np.bool_]]:
        vary = (
            self.vary_choices[int(rng.integers(len(self.vary_choices)))] if self.vary_choices else self.vary
        )
        inputs = [vary(self[index], rng) if vary else self[index] for index in indices]
        return np.stack(inputs), self.truth[indices]


@dataclass(frozen=True)
class Features:
    """A frozen network's features, which fit in memory as one array."""

    rows: ModelInput
    truth: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.truth)

    def draw(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        return rng.permutation(len(self))[:count]

    def shape(self, index: int) -> tuple[int, ...]:
        return self.rows.shape[1:]

    def batch(
        self, indices: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[ModelInput, NDArray[np.bool_]]:
        return self.rows[indices], self.truth[indices]


@dataclass(frozen=True)
class Drawn:
    """An epoch of `batches` batches, each of which a function draws whole."""

    draw_batch: Callable[[np.random.Generator], tuple[ModelInput, NDArray[Any]]]
    batches: int

    def __len__(self) -> int:
        return self.batches

    def draw(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        return np.arange(count)

    def shape(self, index: int) -> tuple[int, ...]:
        return ()

    def batch(self, indices: NDArray[np.intp], rng: np.random.Generator) -> tuple[ModelInput, NDArray[Any]]:
        return self.draw_batch(rng)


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


@dataclass(frozen=True)
class AddNoise:
    """Adds fresh noise to one signal on the CPU, and then applies `transform`."""

    noise: nn.Module
    transform: Callable[[ModelInput], ModelInput] = np.asarray

    def __call__(self, signal: ModelInput, rng: np.random.Generator) -> ModelInput:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            noisy = self.noise(torch.from_numpy(signal)[None])[0]
        return self.transform(noisy.numpy())


class EachRecord(nn.Module):
    """Applies a NumPy function to each record of a batch, by way of the CPU."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__()
        self.function = function

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        return torch.from_numpy(np.stack(list(map(self.function, signals.cpu().numpy())))).to(signals)


class WindowExamples:
    """Windows that tile each record. With `shifting`, each moves by up to half its length at every use."""

    def __init__(
        self, records: Sequence[tuple[ModelInput, NDArray[np.bool_]]], windows: Windows, *, shifting: bool
    ) -> None:
        """`records` are signals, each with a mark for every noisy sample."""
        self.records, self.windows, self.shifting = list(records), windows, shifting
        self.places = [
            (number, int(start))
            for number, (_, marks) in enumerate(records)
            for start in windows.starts(len(marks), windows.samples)
        ]

    def __len__(self) -> int:
        return len(self.places)

    def draw(self, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        return rng.permutation(len(self))[:count]

    def shape(self, index: int) -> tuple[int, ...]:
        return self._cut(index, 0)[0].shape

    def batch(
        self, indices: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[ModelInput, NDArray[np.bool_]]:
        reach = self.windows.samples // 2 * self.shifting
        shifts = rng.integers(-reach, reach + 1, len(indices))
        signals, marks = zip(*map(self._cut, indices, shifts), strict=True)
        return np.stack(signals), _one_hot(majority(np.stack(marks), self.windows.steps).ravel())

    def balance(self, augmenter: Augmenter, seed: int) -> None:
        """Add windows until as many are mostly noisy as not. A new signal is labelled alike throughout."""
        noisy = np.concatenate([majority(self._cut(index, 0)[1], 1) for index in range(len(self))])
        made, truth = augmenter.balance(lambda index: self._cut(index, 0)[0], _one_hot(noisy), seed)
        for one, (_, is_noisy) in zip(made, truth, strict=True):
            self.places.append(self.places[one] if isinstance(one, int) else (len(self.records), 0))
            if not isinstance(one, int):
                self.records.append((one.astype(np.float32), np.full(self.windows.samples, is_noisy)))

    def _cut(self, index: int, shift: int) -> tuple[ModelInput, NDArray[np.bool_]]:
        number, start = self.places[index]
        signal, marks = self.records[number]
        start = max(min(start + shift, len(marks) - self.windows.samples), 0)
        return self.windows.cut(signal, start), self.windows.cut(marks, start)


def _one_hot(noisy: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.column_stack([~noisy, noisy])
