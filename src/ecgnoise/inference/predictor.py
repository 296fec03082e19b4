"""The one way from a recording to a classifier's verdict, for `predict` and `load_model` alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ecgnoise.datasets.catalog import UNACCEPTABLE
from ecgnoise.dsp.narrowband import LOWEST_FS, SHORTEST_S
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.chunks import Chunk, Chunker, Read, from_memory
from ecgnoise.inference.classifier import Classifier, predict_signals, prepare
from ecgnoise.inference.screener.gate import Gate
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.inference.screener.screen import screen_blocks
from ecgnoise.inference.screener.verdicts import CUTOFF
from ecgnoise.inference.shipped import NOISY, is_shipped
from ecgnoise.io.record import Record

WINDOW_S = 30.0
PART_S = 1800
"""A longer record is classified in parts of this length, so that its memory is bounded."""
GUESS = "a guess: no class reaches 0.5, and the screener finds no readable ECG"
NO_BEATS = "a guess: noise is as irregular as AF, and the screener finds no readable beats"
DECLINED = "declined by the screener"
_NO_BEATS_FROM = 0.65


@dataclass(frozen=True)
class Verdict:
    """What a model says of one record.

    Attributes
    ----------
    prediction : str
        The likeliest class. For a multi-label model, every class that reaches 0.5, joined by '; '.
    probabilities : dict
        From each class to its probability. It is empty if the record is flat, or has gaps or no beats.
    reason : str
        Empty, or why there is no prediction, or why it is only a guess.

    Examples
    --------
    >>> import ecgnoise
    >>> record = ecgnoise.simulate("Normal", seconds=30)
    >>> (verdict,) = ecgnoise.load_model("rhythm").verdicts(record.signal[0], record.fs)
    >>> verdict.usable, list(verdict.probabilities)
    (True, ['Normal', 'AF', 'Other', 'Noisy'])
    """

    prediction: str = ""
    probabilities: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    seconds_used: float = field(default=0.0, repr=False)
    noise_score: float | None = field(default=None, repr=False)
    """The screener's, behind a gate."""

    @property
    def usable(self) -> bool:
        """False if there is a `reason`, or if the model calls the record noisy."""
        return not self.reason and not {NOISY, UNACCEPTABLE} & set(self.prediction.split("; "))


@dataclass(frozen=True)
class Predictor:
    """A classifier, with the checks before it and after it. Signals have just the model's leads."""

    model: Classifier
    clean: bool = False
    gate: Gate | None = None

    def record(self, read: Read, shape: tuple[int, ...], fs: float) -> Verdict:
        """Return one verdict on a recording, or on its start if the model reads a fixed length."""
        card = self.model.card
        shape = (shape[0], self.samples_used(shape[1], fs))
        passage = self.gate.for_model(card).admit_blocks(read, shape, fs) if self.gate else None
        stretches = passage.stretches if passage else (slice(0, shape[1]),)
        noise_score = passage.found.score if passage else None
        answers, seconds, faults = [], [], []
        # One stretch with too few beats must not cost the record its other ones.
        for part in (part for stretch in stretches for part in self._parts(read, stretch, fs)):
            if fault := card.preparation.fault(part):
                faults.append(fault)
            else:
                answers.append(predict_signals(self.model, [prepare(card, part, clean=self.clean)])[0])
                seconds.append(part.seconds)
        if not answers:
            return Verdict(reason=faults[0] if faults else DECLINED, noise_score=noise_score)
        chances = dict(zip(card.classes, np.average(answers, axis=0, weights=seconds).tolist(), strict=True))
        likely = [name for name, chance in chances.items() if chance >= 0.5]
        chosen = likely if card.multilabel else [max(chances, key=chances.__getitem__)]
        reason = ""
        if not likely and chosen != [NOISY] and self._finds_nothing("rhythm", CUTOFF, read, shape, fs):
            reason = GUESS
        elif chosen == ["AF"] and self._finds_nothing("beats", _NO_BEATS_FROM, read, shape, fs):
            reason = NO_BEATS
        return Verdict("; ".join(chosen), chances, reason, sum(seconds), noise_score)

    def samples_used(self, samples: int, fs: float) -> int:
        seconds = self.model.card.seconds
        return samples if seconds is None else min(samples, round(seconds * fs))

    def chunker(self, fs: float, window_s: float | None = None) -> Chunker:
        """A short remainder joins the window before it, unless the model reads a fixed length."""
        window_s = self.checked_window_s(window_s)
        return Chunker(fs, window_s, shortest_last_s=0 if self.model.card.seconds else window_s / 2)

    def run(self, window: Chunk) -> Verdict:
        """Return the verdict on one window of a recording."""
        signal, preparation = window.signal, self.model.card.preparation
        # A gate would decline it too, but could not say why.
        if self.gate and (fault := preparation.fault(preparation.excerpt(self._record(window)))):
            return Verdict(reason=fault)
        try:
            return self.record(from_memory(signal), signal.shape, window.fs)
        except EcgNoiseError as error:
            return Verdict(reason=str(error))

    def checked_window_s(self, asked: float | None) -> float:
        card = self.model.card
        window_s = (card.seconds or max(WINDOW_S, card.shortest_s)) if asked is None else asked
        if not (math.isfinite(window_s) and card.shortest_s <= window_s <= (card.seconds or math.inf)):
            shortest = f"{card.shortest_s:g}"
            allowed = f"from {shortest} to {card.seconds:g}" if card.seconds else f"{shortest} or more"
            raise EcgNoiseError(
                f"This model cannot read windows of {window_s:g} s; give --window-s {allowed}."
            )
        return window_s

    def _parts(self, read: Read, stretch: slice, fs: float) -> Iterator[Record]:
        chunker = Chunker(fs, max(PART_S, self.model.card.seconds or 0), shortest_last_s=PART_S / 2)
        first = stretch.start
        return map(self._record, chunker.cut(lambda a, b: read(first + a, first + b), stretch.stop - first))

    def _record(self, chunk: Chunk) -> Record:
        return Record(np.asarray(chunk.signal, np.float64), chunk.fs, tuple(self.model.card.leads))

    def _finds_nothing(self, need: str, cutoff: float, read: Read, shape: tuple[int, ...], fs: float) -> bool:
        if not self._needs_second_opinion:
            return False
        screenable = fs >= LOWEST_FS and shape[1] >= SHORTEST_S * fs
        return not (
            screenable and screen_blocks(open_screener(need=need), read, shape, fs, cutoff).acceptable
        )

    @cached_property
    def _needs_second_opinion(self) -> bool:
        """A shipped model learned to ignore noise, and so guesses at noise alone."""
        return not self.gate and is_shipped(self.model.card)
