"""A trained model's verdict on a user's file: on the whole record, or on each window of a long one."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ecgnoise.datasets.catalog import UNACCEPTABLE
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.files import write_bytes
from ecgnoise.inference.classifier import (
    excerpt_for,
    occlusion,
    predict_signals,
    prepare,
    stand_in_lead,
    window_edges,
)
from ecgnoise.inference.screener.gate import Gate
from ecgnoise.inference.shipped import NOISY
from ecgnoise.io.read import read
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.streaming import open_stream
from ecgnoise.models.trained import TrainedModel
from ecgnoise.terminal import progress

Fields: TypeAlias = dict[str, Any]
"""A part of a file's entry in the output, as JSON has it."""

_WINDOW_S = 30.0
_AF = "AF"
_GUESS = "a guess: no class reaches 0.5, and the screener finds no readable ECG"
# A record this many times as long as the training excerpts is better judged by window.
_TOO_LONG = 5


@dataclass(frozen=True)
class Predictor:
    """A model, and how files are read and fed to it."""

    model: TrainedModel
    leads: Sequence[str] | None = None
    clean: bool = False
    gate: Gate | None = None
    fs: float | None = None
    unit: str | None = None
    second_opinion: Gate | None = None
    """Asked when no class reaches a half: a model that learned to ignore noise guesses at noise alone."""

    def whole(self, file: Path, figure: Path | None = None) -> Fields:
        """Return one verdict, and with `figure` draw there which seconds decided it."""
        record = read(file, self.fs, unit=self.unit, leads=self.leads)
        leads, fields = self._leads_of(record.leads)
        excerpt = excerpt_for(self.model.card, record, leads)
        signals = self._admitted(excerpt, fields)
        if not signals:
            return fields
        if excerpt.seconds > _TOO_LONG * (trained_s := self.model.card.transform.get("window_s", math.inf)):
            warnings.warn(
                f"{file} lasts {excerpt.seconds:,.0f} s and the model learned from at most {trained_s:g} s "
                "at a time, so one verdict says little; add --by window.",
                EcgNoiseWarning,
                stacklevel=2,
            )
        fields |= {**self._verdict(signals), "note": "; ".join(marks_of(self.model))}
        if self._is_guess(excerpt, fields):
            fields["reason"] = _GUESS
        if figure:
            fields |= self._explain(signals[0], file.name, fields["probabilities"], figure)
        return fields

    def by_window(self, file: Path, window_s: float) -> Fields:
        """Return a verdict for each window and, if the model knows AF, its share of the usable time.

        A window is usable unless it is faulty, declined by the gate, called noisy, or only guessed at.
        """
        stream = open_stream(file, self.fs, self.unit, self.leads)
        if self.fs is not None and not math.isclose(stream.fs, self.fs, rel_tol=0.01):
            raise EcgNoiseError(f"{file} states a rate of {stream.fs:g} Hz, not {self.fs:g}; leave --fs out.")
        for note in stream.notes:
            warnings.warn(f"{file}: {note}", EcgNoiseWarning, stacklevel=2)
        leads, fields = self._leads_of(stream.leads)
        edges, windows = window_edges(stream.samples, stream.fs, window_s, self.model.card), list[Fields]()
        with progress(file.name, len(edges)) as advance:
            for start, stop in edges:
                record = Record(stream.read(start, stop), stream.fs, stream.leads)
                times = {"start_s": round(start / stream.fs, 3), "end_s": round(stop / stream.fs, 3)}
                windows.append(times | self._window(excerpt_for(self.model.card, record, leads)))
                advance(1)
        usable = [window for window in windows if window["usable"]]
        fields["usable_s"] = round(_seconds(usable), 3)
        if _AF in self.model.card.classes:
            in_af = [window for window in usable if _AF in window["prediction"].split("; ")]
            fields["af_burden"] = round(_seconds(in_af) / _seconds(usable), 6) if usable else None
        return {**fields, "note": "; ".join(marks_of(self.model)), "windows": windows}

    def checked_window_s(self, asked: float | None) -> float:
        card = self.model.card
        shortest, longest = min(card.min_seconds, card.seconds or math.inf), card.seconds or math.inf
        window_s = (card.seconds or max(_WINDOW_S, shortest)) if asked is None else asked
        if not (math.isfinite(window_s) and shortest <= window_s <= longest):
            allowed = f"from {shortest:g} to {longest:g}" if card.seconds else f"{shortest:g} or more"
            raise EcgNoiseError(
                f"This model cannot read windows of {window_s:g} s; give --window-s {allowed}."
            )
        return window_s

    def _leads_of(self, present: Sequence[str]) -> tuple[Sequence[str] | None, Fields]:
        if self.leads:
            # The reader has chosen them already, and a column that was asked for by number has a name now.
            return present, {}
        lead = stand_in_lead(self.model.card, present)
        return ([lead], {"lead": lead}) if lead else (None, {})

    def _window(self, excerpt: Record) -> Fields:
        if fault := self.model.card.preparation.fault(excerpt):
            return {"usable": False, "reason": fault}
        fields: Fields = {}
        try:
            signals = self._admitted(excerpt, fields)
        except EcgNoiseError as error:
            return {**fields, "usable": False, "reason": str(error)}
        if not signals:
            return {**fields, "usable": False, "reason": "declined by the screener"}
        fields |= self._verdict(signals)
        if self._is_guess(excerpt, fields):
            return {**fields, "usable": False, "reason": _GUESS}
        return {**fields, "usable": not {NOISY, UNACCEPTABLE} & set(fields["prediction"].split("; "))}

    def _is_guess(self, excerpt: Record, verdict: Fields) -> bool:
        if not self.second_opinion or verdict["prediction"] == NOISY:
            return False
        unsure = max(verdict["probabilities"].values()) < 0.5
        return unsure and not self.second_opinion.admit(excerpt.signal, excerpt.fs).stretches

    def _admitted(self, excerpt: Record, fields: Fields) -> list[Signal]:
        """Return the stretches that reach the model, and note in `fields` what the screener found."""
        card, stretches = self.model.card, [excerpt]
        if self.gate:
            passage = self.gate.for_model(card).admit(excerpt.signal, excerpt.fs)
            stretches = [replace(excerpt, signal=excerpt.signal[:, part]) for part in passage.stretches]
            if self.gate.mode == "skip":
                # One stretch with too few beats must not cost the record its other ones.
                stretches = [one for one in stretches if not card.preparation.fault(one)] or stretches
            fields |= {
                "declined": not stretches,
                "noise_score": round(passage.found.score, 6),
                "seconds_used": round(sum((one.seconds for one in stretches), 0.0), 3),
            }
        return [prepare(card, stretch, clean=self.clean) for stretch in stretches]

    def _verdict(self, signals: Sequence[Signal]) -> Fields:
        answers = [predict_signals(self.model, [signal])[0] for signal in signals]
        mean = np.average(answers, axis=0, weights=[signal.shape[-1] for signal in signals])
        chances = dict(zip(self.model.card.classes, mean.round(9).tolist(), strict=True))
        likely = [name for name, chance in chances.items() if chance >= 0.5]
        chosen = likely if self.model.card.multilabel else [max(chances, key=chances.__getitem__)]
        return {"prediction": "; ".join(chosen), "probabilities": chances}

    def _explain(self, signal: Signal, name: str, chances: dict[str, float], path: Path) -> Fields:
        from ecgnoise.report.plots import explanation_plot

        card, label = self.model.card, max(chances, key=chances.__getitem__)
        falls = occlusion(self.model, signal, card.classes.index(label))
        title = f"{name}: {label}, p = {chances[label]:.2f}"
        write_bytes(
            path, explanation_plot(title, marks_of(self.model), signal[0], card.fs, falls).render("png")
        )
        return {"figure": str(path), "fall_by_second": falls.round(6).tolist()}


def marks_of(model: TrainedModel) -> tuple[str, ...]:
    """Return the reasons, if any, why a model's verdicts say nothing of real ECGs."""
    marks = {"trained on simulated data": model.card.simulated, "random weights": model.card.random_weights}
    return tuple(mark for mark, applies in marks.items() if applies)


def _seconds(windows: Sequence[Fields]) -> float:
    return sum((window["end_s"] - window["start_s"] for window in windows), 0.0)
