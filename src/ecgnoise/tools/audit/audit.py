"""What noise and faults cost any function from signals to probabilities."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgnoise.analysis.predictions import Predictions
from ecgnoise.datasets.corpus import content_digest
from ecgnoise.dsp.resampling import share_in_band
from ecgnoise.dsp.signals import as_signal
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.hashing import digest
from ecgnoise.inference.model import Model
from ecgnoise.inference.screener.gate import Gate, open_gate
from ecgnoise.io.record import Record, Signal
from ecgnoise.noise.base import Noise, measure_snr
from ecgnoise.noise.draws import WHOLE, check_span, draw_for
from ecgnoise.noise.mix import lead_names, warn_of_offset
from ecgnoise.noise.registry import NoiseLike
from ecgnoise.terminal import progress
from ecgnoise.tools.audit.checks import Predict, call, check_probabilities, name_of
from ecgnoise.tools.audit.conditions import noise_folders, open_conditions
from ecgnoise.tools.audit.gating import GateKeeper
from ecgnoise.tools.audit.labels import labels_for_model, read_labels
from ecgnoise.tools.audit.levels import LEVELS_DB, Level, Severity
from ecgnoise.tools.audit.models import card_of, leads_for_model, noise_cautions, record_cautions
from ecgnoise.tools.audit.result import AuditResult

NOISES = ("bw", "em", "ma", "all", "awgn", "mains")


def audit(
    predict: Predict,
    signals: Sequence[ArrayLike] | np.ndarray,
    labels: ArrayLike,
    fs: float,
    *,
    classes: Sequence[Any] | None = None,
    noises: Sequence[NoiseLike] | NoiseLike | None = None,
    snr_db: Sequence[float] = LEVELS_DB,
    severity: Sequence[int] | int | None = None,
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
    """Score a model on `signals` as they are, under each noise at each SNR, and each fault at each severity.

    Nothing is cleaned: pass signals through `clean` first to match a study.

    Parameters
    ----------
    predict : function
        From float32 records × leads × samples in mV to records × classes of probabilities. A model from
        `load_model` brings its own rate, leads, length and classes, and the signals and labels are fitted to
        them.
    signals : array, shape (records, leads, samples), or a list of records
        In mV. Listed records may differ in length.
    labels : array
        The true classes: column numbers, names from `classes`, or records × classes of 0 and 1. With
        `multilabel`, a `;` separates a record's names.
    fs : float
        The signals' sampling rate in Hz.
    classes : sequence, optional
        The name of each column that the model returns.
    leads : sequence of str, optional
        The name of each lead, which decides how noise is spread over the leads. A fault of the electrodes is
        refused if it needs leads that are not named.
    noises : sequence of str, path or Corruption, optional
        Each is a noise, a fault or a chain, as `corrupt` takes it. By default `bw`, `em`, `ma`, `all`, `awgn`
        and `mains`, of which the first four need `ecgnoise download nstdb`. `"corruptions"` is the suite of
        noises and faults that a study tests, less those that these records cannot have.
    snr_db : sequence of float
        The levels to test, in dB: the signal's mean power over the noise's, over all frequencies.
    severity : int or sequence of int, optional
        The severities of faults and chains, from 1 (mild) to 5; by default all five. If this or the suite is
        asked for, and `snr_db` is not, noises take severities too.
    record_ids : sequence of str, optional
        A name for each record; by default its position.
    seed : int
        With a record's id, it decides which noise that record gets.
    span : (float, float)
        The part of each noise recording to draw from, as fractions of its length.
    mains_hz : float
        The frequency of the `mains` noise, in Hz.
    patients : sequence of str, optional
        Each record's patient. The report's confidence intervals then resample patients, not records.
    multilabel : bool, optional
        Whether a record can have several classes; by default, whether any record has other than one.
    data : path, optional
        The folder that holds the recorded noise; by default the data folder.
    simulated : bool
        Use simulated stand-ins for the recorded noise.
    batch_size : int
        The most records that the model gets at once.
    gate : {"decline", "skip"}, optional
        Also score the model behind the screener, which declines noisy records or skips noisy seconds.
        Records that trained the screener are left out of that score. It knows them by `record_ids`, or by
        their samples if these are not filtered or resampled.
    cutoff : float, optional
        The probability of noise from which the gate acts; by default 0.5.
    screener : path, optional
        A file that `ecgnoise tune-screener` wrote, for the gate; by default the shipped screener.

    Returns
    -------
    AuditResult
        `table` has every score, with each class's sensitivity and specificity, and `coverage` those behind
        the gate. `write_report(folder)` writes the page.

    Examples
    --------
    A model that tells slow waves from fast ones is right with no noise and at 30 dB, and guesses at 0 dB:

    >>> import numpy as np
    >>> import ecgnoise
    >>> waves = np.sin(np.arange(1000) / np.array([5, 50] * 10)[:, None, None])
    >>> def predict(batch):
    ...     fast = np.diff(batch).std(axis=(1, 2)) > 0.1
    ...     return np.stack([fast, ~fast], axis=1)
    >>> table = ecgnoise.audit(predict, waves, [0, 1] * 10, 250, noises=["awgn"], snr_db=[30, 0]).table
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
    card, title, width = card_of(predict), name_of(predict), len(_record(signals, 0, ids, fs))
    all_names = names = lead_names(leads, width)
    used, end, truth = list(range(width)), None, None
    if isinstance(predict, Model):
        used, names = leads_for_model(predict.card, leads, width)
        end = round(predict.card.seconds * fs) if predict.card.seconds else None
        multilabel = True if predict.card.multilabel else multilabel
        class_names, truth = labels_for_model(labels, classes, predict.classes, bool(multilabel))
        several = _is_multilabel(truth, multilabel)
        predict = partial(predict.unchecked, fs=fs)
    asked = _default_noises(fs, mains_hz) if noises is None else noises
    conditions = open_conditions(asked, snr_db, severity, data, simulated=simulated, mains_hz=mains_hz)
    conditions, part = conditions.suited_to(fs, names), check_span(span)
    kinds, levels = conditions.kinds, conditions.levels

    opened = gate if isinstance(gate, Gate) else open_gate(gate, cutoff, screener)
    keeper = opened and GateKeeper(opened.for_model(card), fs)

    def ask(stretches: np.ndarray) -> np.ndarray:
        answers = call(predict, stretches)
        check_probabilities(answers, class_names, several)
        return answers

    outputs: dict[Level, dict[int, np.ndarray]] = defaultdict(dict)
    achieved = {level: np.full(count, np.nan) for level in levels}
    in_band, marks = np.full(count, np.nan), list[list[str]]()
    # What the band adds to a record's SNR, which depends on the noise and not on its level.
    band_gains = {name: np.full(count, np.nan) for name, kind in kinds.items() if isinstance(kind, Noise)}
    has_faults = len(band_gains) < len(kinds)
    warned, cure = (
        False,
        "remove it first" + (", as faults such as clipping depend on it too" if has_faults else ""),
    )
    with progress("Auditing", count * len(levels)) as advance:
        for start in range(0, count, batch_size):
            by_length: dict[int, dict[int, Signal]] = defaultdict(dict)
            for index in range(start, min(start + batch_size, count)):
                signal = _record(signals, index, ids, fs)
                lead_names(all_names, len(signal))
                signal = signal[used, :end]
                warned = warned or warn_of_offset(signal, f"record {ids[index]}", cure)
                by_length[signal.shape[-1]][index], in_band[index] = signal, share_in_band(signal, fs)
                if card:
                    # Positions, which stand in for missing ids, say nothing about a record.
                    marks.append(
                        [
                            content_digest(Record(signal, fs, names)),
                            *[digest(ids[index])] * (record_ids is not None),
                        ]
                    )
                if keeper:
                    keeper.meet(index, ids[index], signal)
            for records, (noise, level) in ((r, level) for r in by_length.values() for level in levels):
                batch = []
                for index, signal in records.items():
                    noisy = signal
                    if level is not None:
                        snr, grade = (0, int(level)) if isinstance(level, Severity) else (level, None)
                        draw = draw_for(seed, ids[index], snr)
                        noisy = kinds[noise].apply_drawn(signal, fs, names, draw, grade, part)
                    if noise in band_gains:
                        achieved[noise, level][index] = measure_snr(signal, noisy)
                        if np.isnan(band_gains[noise][index]):
                            band_gains[noise][index] = in_band[index] - share_in_band(noisy - signal, fs)
                    batch.append(noisy)
                output = call(predict, np.array(batch, dtype=np.float32))
                if truth is None:
                    class_names, truth = read_labels(labels, classes, output.shape[1], bool(multilabel))
                    several = _is_multilabel(truth, multilabel)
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
    band_snr = {level: achieved[level] + band_gains[level[0]] for level in levels if level[0] in band_gains}
    cautions = record_cautions(card, marks, "leave them out") | noise_cautions(card, conditions.noises, part)
    return AuditResult(
        predictions,
        title,
        float(fs),
        names,
        seed,
        part,
        simulated=conditions.simulated,
        gating=keeper.result(predictions, conditions, part) if keeper else None,
        generated=conditions.generated,
        cautions=cautions,
        band_snr_db={level: _median(values) for level, values in band_snr.items()},
        scanned=noise_folders(noises),
        sizes=conditions.sizes,
        left_out=conditions.left_out,
    )


def _is_multilabel(truth: np.ndarray, stated: bool | None) -> bool:
    return bool((truth.sum(axis=1) != 1).any()) if stated is None else stated


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _record(signals: Sequence[ArrayLike] | np.ndarray, index: int, ids: Sequence[str], fs: float) -> Signal:
    try:
        signal = as_signal(signals[index], fs)
    except EcgNoiseError as error:
        raise EcgNoiseError(f"Record {ids[index]}: {error}") from error
    if signal.ndim > 2:
        raise EcgNoiseError(f"Record {ids[index]} has shape {signal.shape}; give records × leads × samples.")
    return np.atleast_2d(signal)


def _default_noises(fs: float, mains_hz: float) -> list[str]:
    if mains_hz < fs / 2:
        return list(NOISES)
    message = f"Mains hum is left out: {mains_hz:g} Hz does not exist in a signal sampled at {fs:g} Hz."
    warnings.warn(message, EcgNoiseWarning, stacklevel=3)
    return [name for name in NOISES if name != "mains"]
