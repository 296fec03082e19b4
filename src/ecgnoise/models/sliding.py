"""A window network over a whole record: it slides, and the answers that cover a moment are averaged."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ecgnoise.transforms.base import ModelInput
from ecgnoise.transforms.windows import Windows

_SAMPLES_A_BATCH = 50_000


def noise_by_second(
    noise_in: Callable[[ModelInput], NDArray[np.float64]], signal: ModelInput, windows: Windows
) -> NDArray[np.float64]:
    """Return the probability of noise in each whole second.

    `noise_in` gives it for each step of each window in a batch, window by window.
    """
    length = signal.shape[-1]
    starts = windows.starts(length, round(windows.stride_s * windows.fs))
    sums, counts = np.zeros((2, max(length, windows.samples)))
    size = max(_SAMPLES_A_BATCH // windows.samples, 1)
    for first in range(0, len(starts), size):
        batch = starts[first : first + size]
        answers = noise_in(np.stack([windows.cut(signal, start) for start in batch])).reshape(len(batch), -1)
        for start, steps in zip(batch, answers, strict=True):
            sums[start : start + windows.samples] += steps.repeat(windows.samples // windows.steps)
            counts[start : start + windows.samples] += 1
    return (sums / counts)[: length - length % windows.fs].reshape(-1, windows.fs).mean(axis=1)
