"""Which seconds of an ECG can be trusted, and whether the record as a whole can."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from ecgnoise.dsp.signals import as_signal
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.io.record import Signal
from ecgnoise.screening.faults import find_faults
from ecgnoise.screening.frontend import at_model_rate, normalise, seconds_in
from ecgnoise.screening.model import REACH_S, Screener, open_screener
from ecgnoise.screening.network import NOISY, UNUSABLE, forward
from ecgnoise.screening.verdicts import CUTOFF, Screening, fault_logit, in_context, record_logit

SHORTEST_S = 2
_LOWEST_FS, _TRAINED_FS = 50, 95
_BLOCK_SAMPLES, _LONGEST_BLOCK_S = 2**20, 600
# The network's reach, and that of the filters and of the scaling before it.
_MARGIN_S = REACH_S + 9


def screen(
    signal: ArrayLike, fs: float, *, cutoff: float = CUTOFF, model: str | os.PathLike[str] | None = None
) -> Screening:
    """Find the noise in one record: samples, or leads × samples, as recorded and in any unit or polarity.

    The result has `noise` (a probability for each second), `score` (the probability that the whole is
    unusable), `acceptable` (the score is below `cutoff`), `usable` (the share of the time whose noise is
    below it) and `intervals`. Of several leads, the worst decides. Missing samples (NaN) count as gaps.
    `model` is a file from `ecgnoise tune-screener`.

    >>> screen(np.random.default_rng(0).normal(size=5000), fs=500).acceptable
    False
    """
    try:
        array = np.asarray(
            np.ma.asarray(signal, float).filled(np.nan) if np.ma.isMaskedArray(signal) else signal
        )
    except ValueError as error:
        raise EcgNoiseError("The leads differ in length; give one record, as leads × samples.") from error
    if array.dtype.kind not in "fiu" or array.ndim > 2:
        raise EcgNoiseError(
            f"The signal has shape {array.shape} and type {array.dtype}; give the numbers of one record, as "
            "samples or leads × samples."
        )
    # A view of one value has the shape to check, and a day's record is not copied.
    as_signal(np.broadcast_to(0.0, array.shape), fs, allow_gaps=True)
    leads = np.atleast_2d(array)
    found = screen_blocks(
        open_screener(model), lambda start, stop: leads[:, start:stop], leads.shape, fs, cutoff
    )
    return found if array.ndim == 2 else replace(found, noise=found.noise[0])


def screen_blocks(
    screener: Screener, read: Callable[[int, int], Signal], shape: tuple[int, ...], fs: float, cutoff: float
) -> Screening:
    """Screen leads × samples of which `read(start, stop)` gives a part, holding one block at a time."""
    leads, samples = shape
    cutoff = checked_cutoff(cutoff)
    _check_extent(samples, fs)
    seconds = seconds_in(samples, fs)
    logits, faults = np.empty((leads, seconds, 2), np.float32), np.empty((leads, seconds), np.uint8)
    step = int(np.clip(_BLOCK_SAMPLES / (leads * fs), 4 * _MARGIN_S, _LONGEST_BLOCK_S))
    for first in range(0, seconds, step):
        last, begin = min(first + step, seconds), max(first - _MARGIN_S, 0)
        block = read(round(begin * fs), min(round((last + _MARGIN_S) * fs), samples))
        kept = slice(first - begin, last - begin)
        logits[:, first:last], faults[:, first:last] = (part[:, kept] for part in _judge(screener, block, fs))
    return conclude(screener, logits, faults, samples / fs, cutoff)


def conclude(
    screener: Screener, logits: Signal, faults: NDArray[np.uint8], seconds: float, cutoff: float = CUTOFF
) -> Screening:
    by_network, by_faults = logits[..., UNUSABLE].mean(axis=1, dtype=np.float64), fault_logit(faults)
    return Screening(
        noise=np.where(faults > 0, 1.0, expit(in_context(logits[..., NOISY]))),
        score=float(expit(record_logit(by_network, by_faults, screener.allowance))),
        lead_scores=expit(np.maximum(by_network, by_faults)),
        faults=faults,
        seconds=seconds,
        cutoff=float(cutoff),
    )


def checked_cutoff(cutoff: object) -> float:
    """Return the cutoff that a user gave, or the default for None."""
    if cutoff is None:
        return CUTOFF
    if not isinstance(cutoff, Real) or not 0 < float(cutoff) <= 1:
        raise EcgNoiseError(
            f"The cutoff is {cutoff!r}; give a probability above 0 and up to 1, such as {CUTOFF}."
        )
    return float(cutoff)


def _check_extent(samples: int, fs: float) -> None:
    if fs < _LOWEST_FS:
        raise EcgNoiseError(f"A rate of {fs:g} Hz is too low to tell beats from noise; give 100 Hz or more.")
    if samples < SHORTEST_S * fs - 1:
        raise EcgNoiseError(
            f"{samples / fs:.3g} s at {fs:g} Hz is too short to screen; give {SHORTEST_S} s or more."
        )
    if fs < _TRAINED_FS:
        message = f"The screener is made for 100 Hz and more; at {fs:g} Hz it will miss fast noise."
        warnings.warn(message, EcgNoiseWarning, stacklevel=4)


def _judge(screener: Screener, block: Signal, fs: float) -> tuple[Signal, NDArray[np.uint8]]:
    signal = np.asarray(block, np.float64)
    slow = at_model_rate(signal, fs)
    inputs, height = normalise(slow)
    return forward(screener.layers, screener.weights, inputs), find_faults(signal, fs, slow, height)
