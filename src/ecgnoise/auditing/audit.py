"""The SNR curves of any function from signals to probabilities."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgnoise.analysis.predictions import Predictions
from ecgnoise.auditing.checks import Predict, call, check_probabilities, read_labels
from ecgnoise.auditing.gating import GateKeeper, Level
from ecgnoise.auditing.result import AuditResult
from ecgnoise.dsp.signals import as_signal
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.io.record import Signal
from ecgnoise.noise.adding import lead_names, named_noise, noise_source, warn_of_offset
from ecgnoise.noise.base import Noise, measure_snr, mix
from ecgnoise.noise.draws import WHOLE, check_span, draw_for, level_range
from ecgnoise.noise.generated import MainsHum
from ecgnoise.screening.gate import Gate, open_gate
from ecgnoise.terminal import progress

NOISES = ("bw", "em", "ma", "all", "awgn", "mains")
LEVELS_DB = (24.0, 18.0, 12.0, 6.0, 0.0, -6.0)


def audit(
    predict: Predict,
    signals: Sequence[ArrayLike] | np.ndarray,
    labels: ArrayLike,
    fs: float,
    *,
    classes: Sequence[Any] | None = None,
    noises: Sequence[str] | None = None,
    snr_db: Sequence[float] = LEVELS_DB,
    leads: Sequence[str] | None = None,
    record_ids: Sequence[str] | None = None,
    patients: Sequence[str] | None = None,
    multilabel: bool | None = None,
    seed: int = 0,
    span: Sequence[float] = WHOLE,
    mains_hz: float = 50.0,
    data: str | Path | None = None,
    simulated: bool = False,
    batch_size: int = 256,
    gate: str | Gate | None = None,
    cutoff: float | None = None,
    screener: str | Path | None = None,
) -> AuditResult:
    """Score a model on `signals` as they are, and under each noise at each SNR.

    `predict` takes float32 records × leads × samples in mV, and returns records × classes of
    probabilities. `signals` has that shape, or is a list of records that may differ in length. `labels`
    holds column numbers, or names from `classes`, or is records × classes of 0 and 1.

    Nothing is cleaned: pass signals through `clean` first to match a study. `seed`, `record_ids` (by
    default the positions) and `span` fix the draws, and intervals resample `patients`. Recorded noise is
    read from `data` (default: the data folder), or is simulated if you say so.

    `gate` also scores the model behind the screener, which will 'decline' records or 'skip' seconds from
    `cutoff` up: see the result's `coverage`. Records that trained the screener are left out of that. It knows
    them by `record_ids`, or by their samples if these are not filtered or resampled.

    >>> waves = np.sin(np.arange(1000) / np.array([5, 50] * 10)[:, None, None])
    >>> def predict(batch):
    ...     fast = np.diff(batch).std(axis=(1, 2)) > 0.1
    ...     return np.stack([fast, ~fast], axis=1)
    >>> table = audit(predict, waves, [0, 1] * 10, 250, noises=["awgn"], snr_db=[30, 0]).table
    >>> table[table.metric == "accuracy"].value.tolist()
    [1.0, 1.0, 0.5]
    """
    count = len(signals)
    ids = tuple(map(str, range(count) if record_ids is None else record_ids))
    units = ids if patients is None else tuple(map(str, patients))
    if (
        not 0 < count == len(np.atleast_1d(labels)) == len(ids) == len(set(ids)) == len(units)
        or batch_size < 1
    ):
        raise EcgNoiseError(
            f"There are {count} signals, {len(np.atleast_1d(labels))} labels, {len(set(ids))} distinct ids "
            "and "
            f"{len(units)} patient names; give one of each for every record."
        )
    first = _record(signals, 0, ids, fs)
    names = lead_names(leads, len(first))
    kinds, part = _noises(noises, fs, mains_hz, data, simulated), check_span(span)
    strengths = sorted({level_range(level)[0] for level in np.atleast_1d(snr_db).tolist()}, reverse=True)
    levels: list[Level] = [("clean", None), *((name, level) for name in kinds for level in strengths)]

    opened = gate if isinstance(gate, Gate) else open_gate(gate, cutoff, screener)
    keeper = opened and GateKeeper(opened, fs)

    def ask(stretches: np.ndarray) -> np.ndarray:
        answers = call(predict, stretches)
        check_probabilities(answers, class_names, several)
        return answers

    truth = None
    outputs: dict[Level, dict[int, np.ndarray]] = defaultdict(dict)
    achieved = {level: np.full(count, np.nan) for level in levels}
    warned = False
    with progress("Auditing", count * len(levels)) as advance:
        for start in range(0, count, batch_size):
            by_length: dict[int, dict[int, Signal]] = defaultdict(dict)
            for index in range(start, min(start + batch_size, count)):
                signal = _record(signals, index, ids, fs)
                lead_names(names, len(signal))
                warned = warned or warn_of_offset(signal, f"record {ids[index]}", "remove it first")
                by_length[signal.shape[-1]][index] = signal
                if keeper:
                    keeper.meet(index, ids[index], signal)
            for records, (noise, level) in ((r, level) for r in by_length.values() for level in levels):
                batch = []
                for index, signal in records.items():
                    noisy = signal
                    if level is not None:
                        noisy = mix(
                            signal, fs, names, kinds[noise], draw_for(seed, ids[index], level), part, "own"
                        )
                        achieved[noise, level][index] = measure_snr(signal, noisy)
                    batch.append(noisy)
                output = call(predict, np.array(batch, dtype=np.float32))
                if truth is None:
                    class_names, truth = read_labels(labels, classes, output.shape[1])
                    several = bool((truth.sum(axis=1) != 1).any()) if multilabel is None else multilabel
                check_probabilities(output, class_names, several)
                outputs[noise, level].update(zip(records, output.copy(), strict=True))
                if keeper:
                    keeper.watch((noise, level), list(records), batch, output.copy(), ask)
                advance(len(records))
    assert truth is not None
    predictions = {
        level: Predictions(
            class_names,
            ids,
            units,
            truth,
            np.array([rows[i] for i in range(count)]),
            achieved[level],
            several,
        )
        for level, rows in outputs.items()
    }
    name = getattr(predict, "__name__", type(predict).__name__).strip("<>")
    simulated = any(kind.simulated for kind in kinds.values())
    recorded = not simulated and not {"em", "ma", "all"}.isdisjoint(kinds)
    gating = keeper.result(predictions, part if recorded else None) if keeper else None
    return AuditResult(predictions, name, float(fs), names, seed, part, simulated, gating=gating)


def _record(signals: Sequence[ArrayLike] | np.ndarray, index: int, ids: Sequence[str], fs: float) -> Signal:
    try:
        signal = as_signal(signals[index], fs)
    except EcgNoiseError as error:
        raise EcgNoiseError(f"Record {ids[index]}: {error}") from error
    if signal.ndim > 2:
        raise EcgNoiseError(f"Record {ids[index]} has shape {signal.shape}; give records × leads × samples.")
    return np.atleast_2d(signal)


def _noises(
    asked: Sequence[str] | None, fs: float, mains_hz: float, data: str | Path | None, simulated: bool
) -> dict[str, Noise]:
    names = list(NOISES if asked is None else [asked] if isinstance(asked, str) else asked)
    if asked is None and mains_hz >= fs / 2:
        names.remove("mains")
        message = f"Mains hum is left out: {mains_hz:g} Hz does not exist in a signal sampled at {fs:g} Hz."
        warnings.warn(message, EcgNoiseWarning, stacklevel=3)
    source = noise_source(data, simulated=simulated)
    return {name: MainsHum(mains_hz) if name == "mains" else named_noise(name, source) for name in names}
