"""A trained model's verdict on a user's file: on the whole record, or on each window of a long one."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.inference.card import ModelCard
from ecgnoise.inference.classifier import occlusion, prepare
from ecgnoise.inference.predictor import DECLINED, PART_S, WINDOW_S, Predictor, Verdict
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.inference.screener.screen import screen_blocks
from ecgnoise.inference.screener.verdicts import CUTOFF
from ecgnoise.io.channels import STANDARD_LEADS, are_unnamed, canonical_lead, row_of, rows_of
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.streaming import Stream
from ecgnoise.terminal import progress

Fields: TypeAlias = dict[str, Any]
"""A part of a file's entry in the output, as JSON has it."""

AF = "AF"
# A record this many times as long as the training excerpts is better judged by window.
_TOO_LONG = 5
# The work grows with the square of the length.
_LONGEST_EXPLAINED_S = 600
_SAMPLES_AT_ONCE = 2**16


def with_model_leads(stream: Stream, card: ModelCard, *, chosen: bool = False) -> tuple[Stream, Fields]:
    """Return the leads that a model reads, and the name of any that stands in for the model's own.

    If the user has `chosen` the stream's leads, they are taken as they are.
    """
    fields, rows = {}, list(range(len(stream.leads)))
    if not (chosen or len(card.leads) == len(rows) == 1):
        if len(card.leads) == 1 and are_unnamed(card.leads) and row_of(card.leads[0], stream.leads) is None:
            rows = [_stand_in(stream, card)]
            fields["lead"] = canonical_lead(stream.leads[rows[0]])
        else:
            try:
                rows = rows_of(card.leads, stream.leads)
            except EcgNoiseError as error:
                raise EcgNoiseError(f"{str(error).removesuffix('.')}, with --leads.") from error
    if len(rows) != len(card.leads):
        raise EcgNoiseError(f"The model takes the leads {card.leads}; name as many with --leads.")

    def read(start: int, stop: int) -> Signal:
        """A file gives all of its leads at once, so a long stretch is fetched bit by bit."""
        starts = range(start, stop, _SAMPLES_AT_ONCE)
        return np.hstack([stream.read(first, min(first + _SAMPLES_AT_ONCE, stop))[rows] for first in starts])

    return replace(stream, read=read, leads=tuple(stream.leads[row] for row in rows)), fields


def _stand_in(stream: Stream, card: ModelCard) -> int:
    """Return the row to give a model whose one lead has no name, as a handheld's has none."""
    # Rhythm is read from lead II by custom, and a handheld or a watch records lead I.
    for lead in ("II", "I"):
        if (row := row_of(lead, stream.leads)) is not None:
            return row
    rows = list(range(len(stream.leads)))
    if len(rows) == len(STANDARD_LEADS) and are_unnamed(stream.leads):
        rows.insert(0, rows.pop(STANDARD_LEADS.index("II")))
    start = np.asarray(stream.read(0, min(stream.samples, round(WINDOW_S * stream.fs))), np.float64)
    sound = (row for row in rows if not card.preparation.fault(Record(start[[row]], stream.fs, ("",))))
    return next(sound, rows[0])


def whole_record(predictor: Predictor, stream: Stream, name: str) -> Fields:
    """Return one verdict."""
    card = predictor.model.card
    verdict = predictor.record(stream.read, (len(stream.leads), stream.samples), stream.fs)
    if verdict.reason == DECLINED:
        return _fields(verdict)
    if not verdict.probabilities:
        raise EcgNoiseError(f"The record is {verdict.reason}; the model was not trained on such records.")
    seconds, notes = predictor.samples_used(stream.samples, stream.fs) / stream.fs, list(card.marks)
    if seconds > _TOO_LONG * (trained_s := card.transform.get("window_s", math.inf)):
        warnings.warn(
            f"{name} lasts {seconds:,.0f} s and the model learned from at most {trained_s:g} s at a time, so "
            "one verdict says little; add --by window.",
            EcgNoiseWarning,
            stacklevel=2,
        )
    if card.seconds is None and seconds >= 1.5 * PART_S:
        used = f"{verdict.seconds_used:,.0f} of {seconds:,.0f} s"
        notes.append(f"the mean over parts of up to {1.5 * PART_S / 60:g} minutes, which hold {used}")
    return {**_fields(verdict), "note": "; ".join(notes), **_reason(verdict)}


def by_window(predictor: Predictor, stream: Stream, window_s: float | None, name: str) -> Fields:
    """Return a verdict for each window and, if the model knows AF, its share of the usable time."""
    card, chunker, windows = predictor.model.card, predictor.chunker(stream.fs, window_s), list[Fields]()
    with progress(name, chunker.count(stream.samples)) as advance:
        for window in chunker.cut(stream.read, stream.samples):
            verdict = predictor.run(window)
            times = {
                "start_s": round(window.start / stream.fs, 3),
                "end_s": round(window.stop / stream.fs, 3),
            }
            windows.append({**times, **_fields(verdict), "usable": verdict.usable, **_reason(verdict)})
            advance(1)
    usable = [window for window in windows if window["usable"]]
    fields: Fields = {"usable_s": round(_seconds(usable), 3)}
    if AF in card.classes:
        in_af = [window for window in usable if AF in window["prediction"].split("; ")]
        fields["af_burden"] = round(_seconds(in_af) / _seconds(usable), 6) if usable else None
    return {**fields, "note": "; ".join(card.marks), "windows": windows}


def usable_time(stream: Stream) -> Fields:
    """Return the seconds that the screener passes in any of the file's leads, whatever the model says."""
    found = screen_blocks(
        open_screener(), stream.read, (len(stream.leads), stream.samples), stream.fs, CUTOFF
    )
    return {"screened_usable_s": round(found.usable_s, 3)}


def explanation(
    predictor: Predictor, stream: Stream, chances: dict[str, float], name: str
) -> tuple[list[float], bytes]:
    """Return how far the likeliest class falls without each second, and a picture of that as PNG."""
    from ecgnoise.report.plots import explanation_plot

    card, samples = predictor.model.card, predictor.samples_used(stream.samples, stream.fs)
    if samples > _LONGEST_EXPLAINED_S * stream.fs:
        raise EcgNoiseError(
            f"Only records of up to {_LONGEST_EXPLAINED_S} s can be explained; cut it shorter."
        )
    excerpt = Record(np.asarray(stream.read(0, samples), np.float64), stream.fs, stream.leads)
    signal, label = prepare(card, excerpt, clean=predictor.clean), max(chances, key=chances.__getitem__)
    falls = occlusion(predictor.model, signal, card.classes.index(label))
    plot = explanation_plot(
        f"{name}: {label}, p = {chances[label]:.2f}", card.marks, signal[0], card.fs, falls
    )
    return falls.round(6).tolist(), plot.render("png")


def _fields(verdict: Verdict) -> Fields:
    fields: Fields = {}
    if verdict.noise_score is not None:
        fields["declined"] = verdict.reason == DECLINED
        fields["noise_score"] = round(verdict.noise_score, 6)
        fields["seconds_used"] = round(verdict.seconds_used, 3)
    if verdict.probabilities:
        fields["prediction"] = verdict.prediction
        fields["probabilities"] = {name: round(chance, 9) for name, chance in verdict.probabilities.items()}
    return fields


def _reason(verdict: Verdict) -> Fields:
    return {"reason": verdict.reason} if verdict.reason else {}


def _seconds(windows: Sequence[Fields]) -> float:
    return sum((window["end_s"] - window["start_s"] for window in windows), 0.0)
