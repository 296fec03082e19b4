"""Windows cut from records with noisy intervals, labelled by majority vote."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgnoise.datasets.seconds import majority
from ecgnoise.noise.augmenting import Augmenter
from ecgnoise.transforms.base import ModelInput
from ecgnoise.transforms.windows import Windows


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
