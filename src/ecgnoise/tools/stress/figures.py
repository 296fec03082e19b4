"""A stress test's figures: scores against SNR, and stretches of ECG with the detector's errors marked."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from ecgnoise.report.canvas import Plot, add_legend, grid_shape, label, legend_inches, series, small_multiples
from ecgnoise.report.wording import decibels
from ecgnoise.tools.stress.measurements import Strip

PanelValues: TypeAlias = Mapping[str, Mapping[float, float]]
"""For each panel, the value at each SNR. The clean signal's SNR is infinite."""

_BOLD = {
    "gross": {"color": "black", "marker": "o", "linewidth": 2, "zorder": 3},
    "average": {"color": "black", "linestyle": ":", "linewidth": 1.3, "zorder": 3},
}
_FAULTS_A_ROW = 4
_FAINT = {"color": "#9db4c8", "linewidth": 0.7, "zorder": 1}
_MARKERS: dict[str, dict[str, Any]] = {
    "found": {"marker": "|", "color": "#009e73", "markersize": 7},
    "missed": {"marker": "o", "color": "#0072b2", "markerfacecolor": "none", "markersize": 6},
    "false": {"marker": "x", "color": "#d55e00", "markersize": 6},
}


def curves_plot(
    name: str,
    title: str,
    marks: tuple[str, ...],
    rows: Mapping[str, Mapping[str, PanelValues]],
    faint: Collection[str] = (),
) -> list[Plot]:
    """Return a figure with a row of panels for each key of `rows`, or none if there is no row."""
    if not rows:
        return []
    lines = {one: line for own in rows.values() for one, line in own.items()}
    panels, entries = len(next(iter(lines.values()))), len(set(lines) - set(faint)) + bool(faint)
    inches = 0.5 + (3.2 if panels < 3 else 2.6) * panels, 2.4 * len(rows) + legend_inches(entries)
    note = "Noise grows to the right. The SNR is nst's."
    return [Plot(name, title, note, marks, inches, partial(draw_curves, rows=rows, faint=faint))]


def draw_curves(
    figure: Figure,
    rows: Mapping[str, Mapping[str, PanelValues]],
    faint: Collection[str] = (),
    x_title: str = "SNR, nst's (dB)",
) -> None:
    lines = {one: line for own in rows.values() for one, line in own.items()}
    panels = list(next(iter(lines.values())))
    tried = sorted({at for own in rows.values() for line in own.values() for at in line[panels[0]]})
    levels = [at for at in tried if np.isfinite(at)]
    # The clean signal stands one step before the mildest noise.
    clean = levels[-1] + (np.ptp(levels) / (len(levels) - 1) if len(levels) > 1 else 6)
    coloured = [one for one in lines if one not in (*_BOLD, *faint)]
    grid = figure.subplots(len(rows), len(panels), squeeze=False, sharey="col")
    handles: dict[str, Artist] = {}
    for row, (noise, own) in zip(grid, rows.items(), strict=True):
        for axes, panel in zip(row, panels, strict=True):
            for one, line in own.items():
                style = _FAINT if one in faint else _BOLD.get(one) or _style(coloured.index(one))
                places = np.minimum(list(line[panel]), clean)
                (drawn,) = axes.plot(places, list(line[panel].values()), markersize=3.5, **style)
                handles["each record" if one in faint else one] = drawn
            axes.set_xticks([clean, *levels], ["clean", *(decibels(at)[:-3] for at in levels)])
            axes.set(title=label(f"{panel}, {noise}" if noise else panel, 40), xlabel=x_title)
            axes.invert_xaxis()
            axes.grid(axis="y")
            if "bpm)" not in panel:
                axes.yaxis.set_major_formatter(PercentFormatter(1))
    for axes, panel in zip(grid[0], panels, strict=True):
        if "bpm)" in panel:
            axes.set_ylim(0, max(axes.get_ylim()[1], 1))
        else:
            _scale_shares(axes)
    add_legend(figure, handles)


def _style(index: int) -> dict[str, Any]:
    return {**series(index), "linewidth": 1.1, "linestyle": "-" if index < 7 else "--"}


def severities_plot(
    title: str, marks: tuple[str, ...], panels: Mapping[str, Mapping[str, Mapping[float, float]]]
) -> Plot:
    """`panels` is fault → line → severity → share, with the clean signal at severity 0."""
    rows, columns = grid_shape(len(panels), _FAULTS_A_ROW)
    inches = max(0.5 + 1.9 * columns, 4.4), 0.5 + 1.6 * rows + legend_inches(2)
    note = "Gross figures, over the beats of all records."
    return Plot("severities", title, note, marks, inches, partial(_draw_severities, panels=panels))


def _draw_severities(figure: Figure, panels: Mapping[str, Mapping[str, Mapping[float, float]]]) -> None:
    handles: dict[str, Artist] = {}
    grid = small_multiples(figure, list(panels), _FAULTS_A_ROW)
    for axes, lines in zip(grid, panels.values(), strict=True):
        for index, (name, line) in enumerate(lines.items()):
            (handles[name],) = axes.plot(list(line), list(line.values()), markersize=3.5, **_style(index))
        axes.grid(axis="y")
    for axes in grid[-grid_shape(len(grid), _FAULTS_A_ROW)[1] :]:
        axes.set_xlabel("Severity (0 is clean)")
    grid[0].set_xticks(sorted({at for lines in panels.values() for line in lines.values() for at in line}))
    grid[0].yaxis.set_major_formatter(PercentFormatter(1))
    _scale_shares(grid[0])
    add_legend(figure, handles)


def _scale_shares(axes: Axes) -> None:
    low = min(axes.get_ylim()[0], 0.95)
    axes.set_ylim(low, 1 + 0.04 * (1 - low))


def strips_plot(name: str, title: str, marks: tuple[str, ...], strips: Mapping[str, Strip]) -> Plot:
    note = "The grey trace below each is the same ECG as it was recorded, on the same scale."
    return Plot(
        name, title, note, marks, (8.6, 0.4 + 1.45 * len(strips)), partial(_draw_strips, strips=strips)
    )


def _draw_strips(figure: Figure, strips: Mapping[str, Strip]) -> None:
    handles: dict[str, Artist] = {}
    grid = figure.subplots(len(strips), squeeze=False)[:, 0]
    for axes, (condition, strip) in zip(grid, strips.items(), strict=True):
        handles |= _draw_strip(axes, strip)
        errors = f"{len(strip.beats.missed)} missed, {len(strip.beats.false)} false"
        axes.set_title(label(f"{condition}, record {strip.record}: {errors}", 110, lines=1), loc="left")
    grid[-1].set_xlabel("Time in the record (minutes:seconds)")
    add_legend(figure, handles)


def _draw_strip(axes: Axes, strip: Strip) -> dict[str, Artist]:
    time = (strip.start + np.arange(len(strip.noisy))) / strip.fs
    noisy = strip.noisy - np.median(strip.noisy)
    axes.plot(time, noisy, color="#17324d", linewidth=0.6)
    if np.ptp(strip.noisy - strip.clean) > 1e-9:
        axes.plot(time, strip.clean - strip.clean.max() + noisy.min(), color="#a5adb5", linewidth=0.6)
    low, high = axes.get_ylim()
    handles: dict[str, Artist] = {}
    for kind, style in _MARKERS.items():
        times = getattr(strip.beats, kind) / strip.fs
        heights = np.full(len(times), high + 0.06 * (high - low))
        handles[f"{kind} beat"] = axes.plot(times, heights, linestyle="", markeredgewidth=1.3, **style)[0]
        if kind != "found":
            axes.vlines(times, low, high, color=style["color"], linewidth=0.6, alpha=0.35, zorder=0)
    axes.set(xlim=(time[0], time[-1]), ylim=(low, high + 0.14 * (high - low)), ylabel="mV")
    axes.set_xticks(np.arange(np.ceil(time[0]), time[-1]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: f"{at // 60:.0f}:{at % 60:02.0f}"))
    return handles
