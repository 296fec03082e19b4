"""The screener in front of a classifier: what of a record may reach it."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ecgnoise.dsp.signals import runs_of
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.inference.chunks import Read, from_memory
from ecgnoise.inference.screener.model import Screener, open_screener
from ecgnoise.inference.screener.screen import checked_cutoff, screen_blocks
from ecgnoise.inference.screener.verdicts import Screening
from ecgnoise.io.record import Signal

if TYPE_CHECKING:
    from ecgnoise.inference.card import ModelCard

MODES = ("decline", "skip")
SHORTEST_STRETCH_S = 5.0


@dataclass(frozen=True)
class Passage:
    """What the gate lets through of one record. With no stretch, the record is declined."""

    found: Screening
    stretches: tuple[slice, ...]
    """Of samples. They are never joined: a joint would look like an irregular beat."""

    @property
    def lengths(self) -> list[int]:
        return [stretch.stop - stretch.start for stretch in self.stretches]


@dataclass(frozen=True)
class Gate:
    mode: str
    cutoff: float
    screener: Screener
    shortest_s: float = SHORTEST_STRETCH_S
    """A quiet stretch that is shorter is skipped too."""
    seen: frozenset[str] = frozenset()
    """Ids of records known to have trained the screener, beside those that it knows itself."""

    def for_model(self, card: "ModelCard | None") -> "Gate":
        """Return a gate that lets through no stretch shorter than the model's shortest training record."""
        shortest = card.shortest_s if card else 0
        return replace(self, shortest_s=max(self.shortest_s, shortest))

    def admit(self, signal: Signal, fs: float) -> Passage:
        """Screen leads × samples. A second that is noisy in any lead is skipped in all."""
        return self.admit_blocks(from_memory(signal), signal.shape, fs)

    def admit_blocks(self, read: Read, shape: tuple[int, ...], fs: float) -> Passage:
        """`admit`, for a recording that is read a block at a time."""
        found = screen_blocks(self.screener, read, shape, fs, self.cutoff)
        whole = (slice(0, shape[1]),)
        if self.mode == "decline":
            return Passage(found, whole if found.acceptable else ())
        quiet = ~found.noisy.any(axis=0)
        if quiet.all():
            return Passage(found, whole)
        runs = np.minimum(np.round(runs_of(quiet) * fs).astype(int), shape[1]).tolist()
        return Passage(found, tuple(slice(a, b) for a, b in runs if b - a >= self.shortest_s * fs - 1))


def open_gate(mode: str | None, cutoff: float | None, screener: str | os.PathLike[str] | None) -> Gate | None:
    if mode is None:
        if cutoff is not None or screener is not None:
            raise EcgNoiseError(
                "A cutoff or a screener does nothing without a gate; add --gate decline or --gate skip."
            )
        return None
    if mode not in MODES:
        raise unknown("gate", mode, MODES)
    return Gate(str(mode), checked_cutoff(cutoff), open_screener(screener))
