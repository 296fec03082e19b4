"""A trained model on a user's record."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ecgnoise.datasets.corpus import at_rate
from ecgnoise.dsp.cleaning import base_signal
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.card import ModelCard
from ecgnoise.io.channels import are_unnamed, canonical_lead, select_leads
from ecgnoise.io.record import Record, Signal
from ecgnoise.models.trained import TrainedModel

_BATCH = 16
# The work grows with the square of the length.
_LONGEST_EXPLAINED_S = 600


def stand_in_lead(card: ModelCard, present: Sequence[str]) -> str | None:
    """Return which of several leads to give a model whose one lead has no name, as a handheld's has none."""
    if len(card.leads) > 1 or len(present) == 1 or not are_unnamed(card.leads):
        return None
    if card.leads[0].casefold() in map(str.casefold, present):
        return None
    # Rhythm is read from lead II by custom, and a handheld or a watch records lead I.
    return next((lead for lead in ("II", "I") if lead in map(canonical_lead, present)), None)


def window_edges(samples: int, fs: float, window_s: float, card: ModelCard) -> list[tuple[int, int]]:
    """Return the first and the one-past-last sample of consecutive windows that cover a recording.

    A short remainder joins the window before it, unless the model reads a fixed length.
    """
    starts = np.arange(0, samples - 0.5, window_s * fs).round().astype(int).tolist()
    if len(starts) > 1 and card.seconds is None and samples - starts[-1] < window_s * fs / 2:
        starts.pop()
    return list(pairwise([*starts, samples]))


def excerpt_for(card: ModelCard, record: Record, leads: Sequence[str] | None) -> Record:
    """Return the leads and the seconds of a record that the model reads, as they were recorded."""
    single = len(card.leads) == len(record.leads) == 1
    try:
        record = select_leads(record, leads or (None if single else card.leads))
    except EcgNoiseError as error:
        raise EcgNoiseError(f"{str(error).removesuffix('.')}, with --leads.") from error
    if len(record.leads) != len(card.leads):
        raise EcgNoiseError(f"The model takes the leads {card.leads}; name as many with --leads.")
    return card.preparation.excerpt(record)


def prepare(card: ModelCard, excerpt: Record, *, clean: bool) -> Signal:
    """Return the signal as the model's `raw` test condition had it or, with `clean`, its `clean` one."""
    if fault := card.preparation.fault(excerpt):
        raise EcgNoiseError(f"The record is {fault}; the model was not trained on such records.")
    cleaning = card.cleaning if clean or card.cleans_input else None
    return base_signal(at_rate(excerpt, card.fs), card.fs, cleaning)


def predict_signals(model: TrainedModel, signals: Sequence[Signal] | np.ndarray) -> NDArray[np.float64]:
    """Return records × classes for signals of one length at the model's rate."""
    batches = [signals[start : start + _BATCH] for start in range(0, len(signals), _BATCH)]
    inputs = (np.stack([model.input_of(signal) for signal in batch]) for batch in batches)
    return np.concatenate([model.probabilities(batch) for batch in inputs])


def occlusion(model: TrainedModel, signal: Signal, class_index: int) -> NDArray[np.float64]:
    """Return how far a class's probability falls when each second in turn becomes a straight line."""
    if signal.shape[-1] > _LONGEST_EXPLAINED_S * model.card.fs:
        raise EcgNoiseError(
            f"Only records of up to {_LONGEST_EXPLAINED_S} s can be explained; cut it shorter."
        )
    edges = np.append(np.arange(0, signal.shape[-1] - 1, model.card.fs).round().astype(int), signal.shape[-1])
    whole = predict_signals(model, [signal])[0, class_index]
    falls = []
    for start, end in pairwise(edges):
        hidden = signal.copy()
        # Ending on local medians keeps a beat at the edge from tilting the line.
        near = round(0.2 * model.card.fs)
        first, last = (np.median(signal[:, max(at - near, 0) : at + near], axis=-1) for at in (start, end))
        hidden[:, start:end] = np.linspace(first, last, end - start, axis=-1)
        falls.append(whole - predict_signals(model, [hidden])[0, class_index])
    return np.array(falls)
