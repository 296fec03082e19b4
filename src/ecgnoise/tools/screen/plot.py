"""The trace on green, white and red. A long record gets an overview, and excerpts from best to worst."""

import math
from datetime import timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm
from matplotlib.figure import Figure

from ecgnoise.inference.electrodes.findings import ElectrodeFindings
from ecgnoise.inference.screener.verdicts import Screening, verdict_on
from ecgnoise.io.streaming import Stream
from ecgnoise.report.canvas import Plot, label

_ROW_S = 10
_MOST_ROWS = 16
_OVERVIEW_COLUMNS = 1200
_COLOURS = LinearSegmentedColormap.from_list("noise", ["#7cc98f", "#ffffff", "#e8604c"])
_EXCERPTS = {"Cleanest": 0.0, "Median": 0.5, "90th percentile": 0.9, "Noisiest": 1.0}


def screening_plot(
    name: str, stream: Stream, found: Screening, electrodes: ElectrodeFindings | None = None
) -> Plot:
    leads, seconds = found.noise.shape
    starts = range(0, seconds, _ROW_S)
    long = leads * len(starts) > _MOST_ROWS
    rows = _excerpts(found) if long else [(lead, start, "") for lead in range(leads) for start in starts]
    overview_inches = (0.7 + 0.2 * min(leads, _MOST_ROWS)) * long
    shading = ScalarMappable(TwoSlopeNorm(min(found.cutoff, 0.999), 0, 1), _COLOURS)

    def draw(figure: Figure) -> None:
        heights = [overview_inches] * long + [1.0] * len(rows)
        grid = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        if long:
            _overview(grid[0], stream, found, shading)
        for axes, (lead, start, title) in zip(grid[long:], rows, strict=True):
            _trace(axes, stream, found, lead, start, shading)
            if title:
                axes.set_title(f"{title}, at {timedelta(seconds=start)}", loc="left")
        grid[-1].set_xlabel("Seconds. A black bar marks those that are noisy at the cutoff.")
        figure.colorbar(
            shading, ax=grid, label="Probability of noise; white is the cutoff", aspect=12 + 3 * len(rows)
        )

    verdict = verdict_on(found.score, found.cutoff)
    title = f"{name}: {verdict} (score {found.score:.2f}), {found.usable:.0%} usable"
    if electrodes and not electrodes.ok:
        title += f". {electrodes.advice}"
    return Plot(
        "screening", title, "", (), (10, 1.2 + overview_inches + (1.05 + 0.3 * long) * len(rows)), draw
    )


def _excerpts(found: Screening) -> list[tuple[int, int, str]]:
    """Return the lead, start and title of each stretch to show."""
    starts = np.arange(0, max(found.noise.shape[1] - _ROW_S, 0) + 1, _ROW_S)
    means = np.add.reduceat(found.noise[:, : starts[-1] + _ROW_S], starts, axis=1)
    ranked = np.argsort(means, axis=None, kind="stable")
    places = (
        divmod(int(ranked[round(share * (len(ranked) - 1))]), len(starts)) for share in _EXCERPTS.values()
    )
    return [
        (lead, int(starts[column]), title) for (lead, column), title in zip(places, _EXCERPTS, strict=True)
    ]


def _overview(axes: Axes, stream: Stream, found: Screening, shading: ScalarMappable) -> None:
    leads, seconds = found.noise.shape
    width = math.ceil(seconds / _OVERVIEW_COLUMNS)
    starts = np.arange(0, seconds, width)
    means = np.add.reduceat(found.noise, starts, axis=1) / np.diff(starts, append=seconds)
    unit, size = ("Hours", 3600) if seconds > 7200 else ("Minutes", 60) if seconds > 180 else ("Seconds", 1)
    extent = (0, len(starts) * width / size, leads - 0.5, -0.5)
    axes.imshow(shading.to_rgba(means), aspect="auto", extent=extent, interpolation="nearest")
    shown = range(0, leads, math.ceil(leads / _MOST_ROWS))
    axes.set_yticks(
        shown, [f"{label(stream.leads[lead], 12, 1)}  {found.usable_by_lead[lead]:.0%}" for lead in shown]
    )
    axes.set(xlim=(0, found.seconds / size), xlabel=unit)
    averaged = f"; each stripe is the mean of {width} s" if width > 1 else ""
    axes.set_title(f"The whole record, with each lead's usable share{averaged}", loc="left")


def _trace(
    axes: Axes, stream: Stream, found: Screening, lead: int, start: int, shading: ScalarMappable
) -> None:
    first, last = round(start * stream.fs), min(round((start + _ROW_S) * stream.fs), stream.samples)
    axes.plot(
        np.arange(first, last) / stream.fs, stream.read(first, last)[lead], color="black", linewidth=0.6
    )
    for second, chance in enumerate(found.noise[lead, start : start + _ROW_S], start):
        end = min(second + 1, found.seconds)
        axes.axvspan(second, end, color=shading.to_rgba(chance), linewidth=0, zorder=0)
        if chance >= found.cutoff:
            axes.axvspan(second, end, ymax=0.04, color="black", linewidth=0)
    axes.margins(y=0.12)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.set(xlim=(start, start + _ROW_S), ylabel=f"{label(stream.leads[lead], 12, 1)}, mV")
