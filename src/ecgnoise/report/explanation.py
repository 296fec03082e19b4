"""A figure of which seconds decided a prediction."""

import math

import numpy as np
from matplotlib.figure import Figure

from ecgnoise.report.canvas import Plot

_SECONDS_A_ROW = 10
_MOST_ROWS = 12
# Changes smaller than this stay pale, so that a verdict that no second moves does not look decided by one.
_LEAST_FULL_COLOUR = 0.05


def explanation_plot(
    title: str, marks: tuple[str, ...], lead: np.ndarray, fs: float, falls: np.ndarray
) -> Plot:
    width = max(_SECONDS_A_ROW, math.ceil(len(falls) / _MOST_ROWS))
    rows, limit = math.ceil(len(falls) / width), max(float(np.abs(falls).max()), _LEAST_FULL_COLOUR)

    def draw(figure: Figure) -> None:
        grid = figure.subplots(rows, squeeze=False, sharey=True)[:, 0]
        low, high = lead.min() - 0.05 * np.ptp(lead) - 0.01, lead.max() + 0.05 * np.ptp(lead) + 0.01
        for row, axes in enumerate(grid):
            shading = axes.imshow(
                falls[None],
                "PuOr_r",
                aspect="auto",
                vmin=-limit,
                vmax=limit,
                alpha=0.75,
                extent=(0, len(falls), low, high),
                interpolation="nearest",
            )
            shown = np.arange(round(row * width * fs), min(round((row + 1) * width * fs), len(lead)))
            axes.plot(shown / fs, lead[shown], color="black", linewidth=0.7)
            axes.set(xlim=(row * width, (row + 1) * width), ylim=(low, high), ylabel="mV")
        grid[-1].set_xlabel("Seconds. Orange speaks for the verdict, purple against it.")
        figure.colorbar(shading, ax=grid, label="Fall in probability when hidden")

    return Plot("explanation", title, "", marks, (9, 1 + 1.4 * rows), draw)
