"""The tables of one recording, and the figures that sum them up."""

import math
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from ecgnoise.inference.screener.verdicts import Screening
from ecgnoise.io.streaming import Stream
from ecgnoise.tools.analyze.episodes import AF, PAUSE, REVIEW
from ecgnoise.tools.analyze.variability import FEWEST_FOR_RATE

SUMMARY = (
    *("seconds", "usable_s", "beats", "heart_rate", "rmssd_ms", "sdnn_ms", "pnn50"),
    *("af_burden", "af_episodes", "pauses", "to_review"),
)
_SHORTEST_BURDEN_S = 30


@dataclass(frozen=True, eq=False)
class Findings:
    beats: pd.DataFrame
    windows: pd.DataFrame
    episodes: pd.DataFrame
    screening: Screening
    stream: Stream
    """The page reads its strips from it."""
    name: str
    start: datetime | None

    @property
    def usable_s(self) -> float:
        return self.screening.usable_s

    @property
    def usable(self) -> float:
        return self.usable_s / self.screening.seconds

    @property
    def af_burden(self) -> float:
        return (
            float(self.windows.af_s.sum()) / self.usable_s
            if self.usable_s >= _SHORTEST_BURDEN_S
            else math.nan
        )

    @property
    def summary(self) -> dict[str, float]:
        """Variability is the median over the five-minute windows that have it."""
        intervals, kinds = self.beats.rr_ms.dropna(), self.episodes.kind.tolist()
        rate = 60_000 / float(intervals.mean()) if len(intervals) >= FEWEST_FOR_RATE else math.nan
        medians = (float(self.windows[name].dropna().median()) for name in ("rmssd_ms", "sdnn_ms", "pnn50"))
        figures = (self.screening.seconds, self.usable_s, int(self.beats.usable.sum()), rate, *medians)
        counts = map(kinds.count, (AF, PAUSE, REVIEW))
        return dict(zip(SUMMARY, (*figures, self.af_burden, *counts), strict=True))

    def __repr__(self) -> str:
        return f"Analysis({', '.join(f'{name}={value:.6g}' for name, value in self.summary.items())})"
