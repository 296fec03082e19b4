"""Conditions: what is done to a record before the transform."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ecgnoise.cache import Cache
from ecgnoise.datasets.catalog import ACCEPTABLE, Intervals
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.dsp.cleaning import base_signal, isoline
from ecgnoise.grid.identity import cleaned_key, condition_key, under
from ecgnoise.grid.study import Settings
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Noise, measure_snr, mix
from ecgnoise.noise.corruption import USUAL_SEVERITY, Corruption
from ecgnoise.noise.draws import WHOLE, NoiseDraw, SnrLevel, Span, draw_for, share_of
from ecgnoise.noise.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Condition:
    name: str
    settings: Settings
    """Without a prefix; empty when there is no corruption."""
    cleaning: Settings | None
    """The arguments of `clean`; None for labels of quality, where cleaning would remove the evidence."""
    cleaned: bool
    corruption: Corruption | None
    versions: dict[str, Any]
    """Of the code and the noise recordings that it uses."""
    seed: int = 0
    snr_db: SnrLevel = 0.0
    scaling: str = "own"
    split: bool = True
    severity: int | None = None
    """None for a noise that was given by its SNR, and for surrogates as their paper has them."""
    counted: Settings = field(default_factory=dict)
    """The settings as they count for a result."""
    recordings: Mapping[str, str] = field(default_factory=dict)
    """A digest of each kind of recording that it uses."""

    @property
    def noise(self) -> Noise | None:
        return self.corruption if isinstance(self.corruption, Noise) else None

    @property
    def surrogate(self) -> Surrogate | None:
        """The one corruption that reads on past a record's end, and that spares acceptable records."""
        return self.corruption if isinstance(self.corruption, Surrogate) else None

    @property
    def adds_nothing(self) -> bool:
        return self.corruption is None

    @property
    def strength(self) -> str:
        return self.corruption.describe_severity(self.severity) if self.corruption and self.severity else ""

    @cached_property
    def key(self) -> str:
        return condition_key(self)

    @property
    def test_settings(self) -> Settings:
        return {"test_on": self.name, **under("test_on", self.settings)}

    def span(self, corpus: Corpus, index: int) -> Span:
        """Return the part of the noise that a record draws from."""
        return share_of(corpus.members[index].fold, corpus.shares) if self.split else WHOLE

    def draw(self, corpus: Corpus, index: int) -> NoiseDraw:
        return draw_for(self.seed, corpus.members[index].entry.id, self.snr_db)

    def distorts(self, corpus: Corpus, index: int) -> bool:
        """Say whether a record is replaced by its surrogate."""
        spared = corpus.catalog.quality and ACCEPTABLE in corpus.members[index].entry.labels
        return self.surrogate is not None and not spared

    def bursts(self, corpus: Corpus, index: int) -> Intervals | None:
        """Return when noise is added to a record; None unless it comes in bursts."""
        return (
            self.noise.when(self.draw(corpus, index), corpus.members[index].seconds) if self.noise else None
        )


class RecordVersions:
    """One record under any condition. It is read and cleaned once, and with `cache` once for all runs."""

    def __init__(self, corpus: Corpus, index: int, cache: Cache | None = None, generation: str = "") -> None:
        self.corpus, self.index, self._cache, self._generation = corpus, index, cache, generation
        self._clean: Signal | None = None

    def under(self, condition: Condition) -> tuple[Signal, float]:
        """Return the signal, and its SNR against the cleaned record. What a fault leaves has no SNR."""
        corpus, clean, corruption = self.corpus, self._cleaned(condition.cleaning), condition.corruption
        signal = clean if condition.cleaned else isoline(self._signal)
        leads, draw = corpus.members[self.index].leads, condition.draw(corpus, self.index)
        span = condition.span(corpus, self.index)
        if condition.surrogate:
            if not condition.distorts(corpus, self.index):
                return signal, measure_snr(clean, signal)
            changes = condition.surrogate.draw(
                np.random.default_rng(draw.seed), condition.severity or USUAL_SEVERITY
            )
            return condition.surrogate.change(
                self.within_reach(condition), corpus.fs, signal.shape[-1], changes
            ), math.nan
        if condition.noise and condition.severity is None:
            signal = mix(signal, corpus.fs, leads, condition.noise, draw, span, condition.scaling)
        elif corruption:
            signal = corruption.apply_drawn(signal, corpus.fs, leads, draw, condition.severity, span)
        return signal, math.nan if corruption and not condition.noise else measure_snr(clean, signal)

    def within_reach(self, condition: Condition) -> Signal:
        """Return the cleaned record as far as a surrogate reads it."""
        assert condition.surrogate
        reach = condition.surrogate.reach(condition.severity or USUAL_SEVERITY)
        return base_signal(self.corpus.signal(self.index, reach), self.corpus.fs, condition.cleaning)

    @cached_property
    def _signal(self) -> Signal:
        return self.corpus.signal(self.index)

    def _cleaned(self, cleaning: Settings | None) -> Signal:
        if self._clean is None:
            key = cleaned_key(self.corpus, self.index, cleaning, self._generation) if self._cache else ""
            item = self._cache.get(key) if self._cache else None
            self._clean = item[0] if item else base_signal(self._signal, self.corpus.fs, cleaning)
            if self._cache and not item:
                self._cache.put(key, (self._clean, {}), exact=True)
        return self._clean


@dataclass(frozen=True, eq=False)
class Fresh:
    """New noise or a new fault in every training batch."""

    settings: Settings
    counted: Settings
    noises: tuple[tuple[str, Corruption], ...]
    """Each with its name."""
    versions: dict[str, Any]
    recordings: Mapping[str, str]
    snr_db: SnrLevel
    probability: float
    bursts: float
    split: bool
    severities: tuple[int, ...]

    @property
    def has_noise(self) -> bool:
        return any(isinstance(one, Noise) for _, one in self.noises)

    def spans(self, corpus: Corpus, fold: int) -> list[Span]:
        """Return every share but that of the test records."""
        others = [share for share in range(corpus.shares) if share != corpus.test_share(fold)]
        return [share_of(share, corpus.shares) for share in others] if self.split else [WHOLE]
