"""A condition: what is done to a record before the transform."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ecgnoise.datasets.corpus import Corpus
from ecgnoise.dsp.cleaning import base_signal, isoline
from ecgnoise.grid.settings import flatten, identifying
from ecgnoise.grid.study import Settings
from ecgnoise.hashing import digest
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Noise, measure_snr, mix
from ecgnoise.noise.draws import WHOLE, Level, Span, draw_for, share_of
from ecgnoise.versions import CODE


@dataclass(frozen=True, eq=False)
class Condition:
    name: str
    settings: Settings
    """Without a prefix; empty when there is no noise."""
    cleaning: Settings | None
    """The arguments of `clean`; None for labels of quality, where cleaning would remove the evidence."""
    cleaned: bool
    noise: Noise | None
    versions: dict[str, Any]
    """Of the code and the noise recordings that it uses."""
    seed: int = 0
    snr_db: Level = 0.0
    scaling: str = "own"
    split: bool = True

    @cached_property
    def identity(self) -> str:
        """A digest of all that decides the signal, apart from the record.

        `raw` depends on the cleaning only through its reported SNR, which is enough to count.
        """
        settings = identifying(self.settings)
        if self.noise and self.noise.whole() is self.noise:
            settings.pop("scaling", None)
        seed = self.seed if self.noise else None
        return digest(settings, self.cleaning, self.cleaned, sorted(map(str, self.versions.values())), seed)

    @property
    def test_settings(self) -> Settings:
        return {"test_on": self.name, **flatten(self.settings, "test_on")}

    def span(self, fold: int, folds: int) -> Span:
        return share_of(fold, folds) if self.split else WHOLE

    def key(self, corpus: Corpus, index: int) -> str:
        """Return a digest of the signal that one record has under this condition."""
        member = corpus.members[index]
        draw = (member.entry.id, member.leads, self.span(member.fold, corpus.folds)) if self.noise else None
        return digest(self.identity, CODE["reading"], member.content, corpus.fs, draw)


class RecordVersions:
    """One record under any condition. It is read and cleaned once."""

    def __init__(self, corpus: Corpus, index: int) -> None:
        self.corpus, self.index = corpus, index
        self._signal = corpus.signal(index)
        self._clean: Signal | None = None

    def under(self, condition: Condition) -> tuple[Signal, float]:
        """Return the signal, and its SNR against the cleaned record."""
        if self._clean is None:
            self._clean = base_signal(self._signal, self.corpus.fs, condition.cleaning)
        signal = self._clean if condition.cleaned else isoline(self._signal)
        if condition.noise:
            member = self.corpus.members[self.index]
            draw = draw_for(condition.seed, member.entry.id, condition.snr_db)
            span = condition.span(member.fold, self.corpus.folds)
            signal = mix(signal, self.corpus.fs, member.leads, condition.noise, draw, span, condition.scaling)
        return signal, measure_snr(self._clean, signal)


@dataclass(frozen=True, eq=False)
class Fresh:
    """New noise in every training batch."""

    settings: Settings
    noises: tuple[Noise, ...]
    versions: dict[str, Any]
    snr_db: Level
    probability: float
    bursts: float
    split: bool

    def spans(self, fold: int, folds: int) -> list[Span]:
        """Return the shares of the other folds."""
        return [share_of(other, folds) for other in range(folds) if other != fold] if self.split else [WHOLE]
