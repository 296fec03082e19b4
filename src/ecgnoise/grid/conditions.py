"""A condition: what is done to a record before the transform."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ecgnoise.datasets.catalog import ACCEPTABLE, Intervals
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.dsp.cleaning import base_signal, isoline
from ecgnoise.grid.settings import flatten, identifying
from ecgnoise.grid.study import Settings
from ecgnoise.hashing import digest
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Distortion, Noise, measure_snr, mix
from ecgnoise.noise.draws import WHOLE, Level, NoiseDraw, Span, draw_for, share_of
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
    distortion: Distortion | None = None

    @property
    def adds_nothing(self) -> bool:
        return not (self.noise or self.distortion)

    @cached_property
    def identity(self) -> str:
        """A digest of all that decides the signal, apart from the record.

        `raw` depends on the cleaning only through its reported SNR, which is enough to count.
        """
        settings = identifying(self.settings)
        if self.noise and self.noise.whole() is self.noise:
            settings.pop("scaling", None)
        seed = None if self.adds_nothing else self.seed
        return digest(settings, self.cleaning, self.cleaned, sorted(map(str, self.versions.values())), seed)

    @property
    def test_settings(self) -> Settings:
        return {"test_on": self.name, **flatten(self.settings, "test_on")}

    def span(self, corpus: Corpus, index: int) -> Span:
        """Return the part of the noise that a record draws from."""
        return share_of(corpus.members[index].fold, corpus.shares) if self.split else WHOLE

    def draw(self, corpus: Corpus, index: int) -> NoiseDraw:
        return draw_for(self.seed, corpus.members[index].entry.id, self.snr_db)

    def distorts(self, corpus: Corpus, index: int) -> bool:
        spared = corpus.catalog.quality and ACCEPTABLE in corpus.members[index].entry.labels
        return self.distortion is not None and not spared

    def bursts(self, corpus: Corpus, index: int) -> Intervals | None:
        """Return when noise is added to a record; None unless it comes in bursts."""
        return (
            self.noise.when(self.draw(corpus, index), corpus.members[index].seconds) if self.noise else None
        )

    def key(self, corpus: Corpus, index: int) -> str:
        """Return a digest of the signal that one record has under this condition."""
        member = corpus.members[index]
        draw: Any = (member.entry.id, member.leads, self.span(corpus, index)) if self.noise else None
        if self.distortion:
            draw = member.entry.id, self.distorts(corpus, index)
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
        corpus, draw = self.corpus, condition.draw(self.corpus, self.index)
        if condition.distortion and condition.distorts(corpus, self.index):
            longer = self.reaching(condition)
            # The samples no longer line up with the record's, so there is no SNR.
            return condition.distortion.apply(longer, corpus.fs, signal.shape[-1], draw.seed), math.nan
        if condition.noise:
            leads, span = corpus.members[self.index].leads, condition.span(corpus, self.index)
            signal = mix(signal, corpus.fs, leads, condition.noise, draw, span, condition.scaling)
        return signal, measure_snr(self._clean, signal)

    def reaching(self, condition: Condition) -> Signal:
        """Return the cleaned record as far as a distortion reads it."""
        assert condition.distortion
        longer = self.corpus.signal(self.index, condition.distortion.reach)
        return base_signal(longer, self.corpus.fs, condition.cleaning)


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

    def spans(self, corpus: Corpus, fold: int) -> list[Span]:
        """Return every share but that of the test records."""
        others = [share for share in range(corpus.shares) if share != corpus.test_share(fold)]
        return [share_of(share, corpus.shares) for share in others] if self.split else [WHOLE]
