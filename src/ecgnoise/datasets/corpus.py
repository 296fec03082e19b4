"""A dataset's records as a study uses them: prepared, checked, and in their folds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from ecgnoise.datasets.catalog import Catalog, Entry
from ecgnoise.datasets.splits import (
    Split,
    split_for,
    stated_split,
)
from ecgnoise.dsp.beats import MIN_BEATS, find_beats
from ecgnoise.dsp.resampling import resample
from ecgnoise.dsp.signals import bridge_gaps, longest_gap
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import array_digest, digest
from ecgnoise.io.channels import select_leads
from ecgnoise.io.record import Record, Signal

LONGEST_BRIDGED_GAP_S = 0.1
MOST_BRIDGED_SHARE = 0.05
TOO_SHORT = "too short"


@dataclass(frozen=True)
class Preparation:
    leads: tuple[str, ...] | None = None
    """None keeps them all."""
    seconds: PositiveFloat | None = None
    """Keep only the start of longer records."""
    min_seconds: PositiveFloat = 3.0
    keep_faulty: bool = False
    """For quality labels, where flat and beatless records are the point."""

    def excerpt(self, record: Record) -> Record:
        chosen = select_leads(record, self.leads)
        end = None if self.seconds is None else round(self.seconds * record.fs)
        return Record(np.asarray(chosen.signal[:, :end], np.float64), record.fs, chosen.leads, record.notes)

    def fault(self, excerpt: Record) -> str:
        """Return why a record cannot be used, or ''. It is judged once, before any noise is added."""
        if excerpt.seconds < min(self.min_seconds, self.seconds or np.inf) - 1 / excerpt.fs:
            return f"{TOO_SHORT}: {excerpt.seconds:.2f} s, under {self.min_seconds:g} s"
        if self.keep_faulty:
            return ""
        gap_s, missing = longest_gap(excerpt.signal) / excerpt.fs, np.mean(~np.isfinite(excerpt.signal))
        if gap_s > LONGEST_BRIDGED_GAP_S or missing > MOST_BRIDGED_SHARE:
            return f"missing samples (NaN): {missing:.1%} in all, the longest gap {gap_s:.2f} s"
        leads = bridge_gaps(excerpt.signal)
        if not np.ptp(leads, axis=-1).any():
            return "flat: the signal never changes"
        # A very short excerpt cannot be asked for three beats.
        needed = min(MIN_BEATS, int(excerpt.seconds / 2.5))
        if not any(len(find_beats(lead, excerpt.fs)) >= needed for lead in leads):
            return f"beatless: fewer than {needed} beats found"
        return ""


def at_rate(excerpt: Record, fs: float) -> Signal:
    """Return the signal at `fs`, with its gaps bridged."""
    return resample(bridge_gaps(excerpt.signal), excerpt.fs, fs)


@dataclass(frozen=True)
class Member:
    entry: Entry
    content: str
    """A digest of the samples that are used."""
    leads: tuple[str, ...]
    seconds: float
    fold: int
    """Also the share of the recorded noise that it draws from, and under a fixed split only that."""
    source: str = ""
    """A digest of the files and the recipe that it is read from."""


@dataclass(frozen=True, eq=False)
class Corpus:
    """Holds no signals: each is read when it is needed."""

    catalog: Catalog
    """Its `entries` are emptied; `left_out` and `notes` include what the survey found."""
    members: tuple[Member, ...]
    preparation: Preparation
    fs: float
    folds: int
    split_seed: int
    leaky: bool = False
    """Folds ignore patients. It exists to measure how much that inflates a score."""
    fixed: bool = False
    """Each record is in the part that `Entry.split` states, whatever the fold."""
    scores_validation: bool = False
    """A fixed split's validation records stand in for its test records, while settings are being chosen."""
    noise_plan: tuple[int, tuple[int, ...]] | None = None
    """Where they do not follow from the folds: `shares`, and the `test_share` of each fold."""
    _splits: dict[int, Split] = field(default_factory=dict, init=False)
    _for_fold: dict[int, "Corpus"] = field(default_factory=dict, init=False)

    @cached_property
    def has_test_set(self) -> bool:
        return any(member.entry.held_out for member in self.members)

    @property
    def shares(self) -> int:
        """Into how many parts the noise is cut: one for each fold, and one for a separate test set."""
        return self.noise_plan[0] if self.noise_plan else self.folds + self.has_test_set

    def test_share(self, fold: int) -> int:
        if self.noise_plan:
            return self.noise_plan[1][fold]
        return self.folds if self.has_test_set else fold

    def for_fold(self, fold: int) -> "Corpus":
        """Return a further test set with the noise of a fold's test records, which its model never met."""
        if not self.noise_plan or self.test_share(fold) == self.test_share(0):
            return self
        if fold not in self._for_fold:
            members = tuple(replace(one, fold=self.test_share(fold)) for one in self.members)
            self._for_fold[fold] = replace(self, members=members)
        return self._for_fold[fold]

    def signal(self, index: int, reach: float = 1) -> Signal:
        """`reach` above 1 goes on past `dataset.seconds`, as far as the record does."""
        member, seconds = self.members[index], self.preparation.seconds
        record = member.entry.load()
        excerpt = self.preparation.excerpt(record)
        if content_digest(excerpt) != member.content:
            raise EcgNoiseError(f"Record {member.entry.id} changed during the run; run the command again.")
        if seconds and reach > 1:
            excerpt = replace(self.preparation, seconds=seconds * reach).excerpt(record)
        return at_rate(excerpt, self.fs)

    def split(self, fold: int) -> Split:
        if fold not in self._splits:
            entries, assigned = zip(*((member.entry, member.fold) for member in self.members), strict=True)
            split = (
                stated_split(entries)
                if self.fixed
                else split_for(
                    as_dealt(entries, self.leaky),
                    assigned,
                    fold,
                    self.split_seed,
                    train_on_all=self.catalog.train_on_all,
                )
            )
            self._splits[fold] = replace(split, test=split.validation) if self.scores_validation else split
        return self._splits[fold]

    def truth(self, indices: Sequence[int]) -> NDArray[np.bool_]:
        labels = [self.members[index].entry.labels for index in indices]
        return np.array([[name in own for name in self.catalog.classes] for own in labels])


def content_digest(excerpt: Record) -> str:
    return digest(array_digest(excerpt.signal), float(excerpt.fs))


def as_dealt(entries: Sequence[Entry], leaky: bool) -> Sequence[Entry]:
    return [replace(entry, patient=None, fold=None) for entry in entries] if leaky else entries
