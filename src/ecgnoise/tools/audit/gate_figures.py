"""Figures of a classifier behind the screener."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ecgnoise.report.canvas import add_legend, series, small_multiples
from ecgnoise.tools.audit.levels import Severity, strength_name


class Trade(NamedTuple):
    """Score against coverage, and the point on that curve at which the gate stands."""

    coverages: np.ndarray
    scores: np.ndarray
    coverage: float
    score: float

    @property
    def visible(self) -> bool:
        """Whether there is a line or a dot to draw."""
        return bool(np.isfinite(self.score) or np.isfinite(self.scores).sum() > 1)


def draw_coverage(figure: Figure, clean: Trade, panels: Mapping[str, Mapping[float, Trade]]) -> None:
    handles: dict[str, Artist] = {}
    for axes, by_level in zip(small_multiples(figure, list(panels)), panels.values(), strict=True):
        shades = colormaps["plasma"](np.linspace(0.1, 0.85, len(by_level)))
        lines = [
            (strength_name(level), by_level[level], shade)
            for level, shade in zip(by_level, shades, strict=True)
        ]
        for name, trade, colour in [("no noise added", clean, "black"), *lines]:
            if not trade.visible:
                continue
            handles[name] = axes.plot(trade.coverages, trade.scores, color=colour, linewidth=1.1)[0]
            axes.plot(
                trade.coverage,
                trade.score,
                "o",
                color=colour,
                markersize=4.5,
                markeredgecolor="white",
                zorder=3,
            )
        axes.set(xlim=(0, 1.04), xlabel="Records answered")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.grid()
    figure.supylabel("Macro F1 of those answered", fontsize=8.5)
    add_legend(figure, handles)


def draw_declined(
    figure: Figure,
    classes: Sequence[str],
    clean: np.ndarray,
    panels: Mapping[str, Mapping[float, np.ndarray]],
) -> None:
    handles: dict[str, Artist] = {}
    for axes, by_level in zip(small_multiples(figure, list(panels)), panels.values(), strict=True):
        levels, shares = list(by_level), np.array(list(by_level.values()))
        for index in np.flatnonzero(~np.isnan(clean)).tolist():
            handles[classes[index]] = axes.plot(levels, shares[:, index], markersize=3.5, **series(index))[0]
            axes.axhline(clean[index], color=series(index)["color"], linestyle="--", linewidth=0.7)
        if isinstance(levels[0], Severity):
            axes.set(xlim=(min(levels) - 0.5, max(levels) + 0.5), xlabel="Severity")
        else:
            axes.set(xlim=(max(levels) + 2, min(levels) - 2), xlabel="SNR (dB)")
        axes.set(ylim=(-0.03, 1.03), xticks=levels)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid()
    figure.supylabel("Declined", fontsize=8.5)
    add_legend(figure, handles)
