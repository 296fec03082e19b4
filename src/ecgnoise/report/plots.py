"""The kinds of figure. They take numbers and names, and know nothing of studies."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ecgnoise.analysis.bootstrap import Estimate
from ecgnoise.report.canvas import Plot, add_legend, grid_shape, label, series, small_multiples, text_inches
from ecgnoise.report.wording import number

CELL_INCHES = 0.66, 0.42
STRIP_LETTERS = 15
_UPRIGHT_LETTERS = 9
Series = Mapping[str, Mapping[float, Estimate]]
_SECONDS_A_ROW = 10
_MOST_ROWS = 12
# Changes smaller than this stay pale, so that a verdict that no second moves does not look decided by one.
_LEAST_FULL_COLOUR = 0.05


def ticks(names: Sequence[str]) -> list[str]:
    return [label(name) for name in names]


def _upright(columns: Sequence[str]) -> list[str]:
    return [label(name, _UPRIGHT_LETTERS) for name in columns]


def is_slanted(columns: Sequence[str], cell_width: float) -> bool:
    """Labels stay upright if they fit their cells on three lines, with no word broken or lost."""
    upright = _upright(columns)
    whole = all(text.split() == name.split() for text, name in zip(upright, columns, strict=True))
    return not whole or text_inches(upright) >= cell_width


def matrix_inches(
    rows: Sequence[str], columns: Sequence[str], cell: tuple[float, float] = CELL_INCHES
) -> tuple[float, float]:
    """Return the size of a matrix with its tick labels."""
    slant = text_inches(ticks(columns)) * is_slanted(columns, cell[0])
    beside = max(text_inches(ticks(rows)), 0.8 * slant - cell[0] / 2)
    below = 0.7 * slant or 0.14 * max(text.count("\n") for text in _upright(columns))
    return beside + 0.2 + cell[0] * len(columns), 0.25 + below + cell[1] * len(rows)


def draw_matrix(
    axes: Axes,
    shades: np.ndarray,
    texts: Mapping[tuple[int, int], tuple[str, str]],
    names: tuple[Sequence[str], Sequence[str]],
    colours: ScalarMappable,
    cell_width: float = CELL_INCHES[0],
) -> None:
    """Shade a matrix and write a large and a small line in each cell; NaN is left grey."""
    rows, columns = names
    axes.set_facecolor("#eeeeee")
    low, high = colours.get_clim()
    axes.pcolormesh(shades, cmap=colours.cmap, vmin=low, vmax=high, edgecolors="white", linewidth=1)
    for (row, column), lines in texts.items():
        red, green, blue, opacity = colours.to_rgba(shades[row, column])
        ink = "white" if opacity and 0.3 * red + 0.59 * green + 0.11 * blue < 0.44 else "black"
        for text, size, down in zip(lines, (9, 6.5), (0.38 if lines[1] else 0.5, 0.74), strict=True):
            if text:
                centre = column + 0.5, row + down
                axes.text(*centre, text, size=size, color=ink, ha="center", va="center", in_layout=False)
    middles = np.arange(len(columns)) + 0.5
    if is_slanted(columns, cell_width):
        axes.set_xticks(middles, ticks(columns), rotation=40, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(middles, _upright(columns))
    axes.set_yticks(np.arange(len(rows)) + 0.5, ticks(rows))
    axes.set_ylim(len(rows), 0)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def draw_heat_map(
    figure: Figure,
    cells: Mapping[tuple[str, str], tuple[Estimate, str]],
    names: tuple[Sequence[str], Sequence[str]],
    axis_titles: tuple[str, str, str],
    limits: tuple[float, float],
) -> None:
    """Draw scores, each with a flag after it and its interval below. The titles are for y, x and colour."""
    rows, columns = names
    shades = np.full((len(rows), len(columns)), np.nan)
    texts = {}
    for (row, column), (estimate, flag) in cells.items():
        place = rows.index(row), columns.index(column)
        shades[place] = estimate.value
        low, high = estimate.interval
        texts[place] = number(estimate.value) + flag, "" if np.isnan(low) else f"{low:.2f}–{high:.2f}"
    axes, colours = figure.subplots(), ScalarMappable(Normalize(*limits), "viridis")
    draw_matrix(axes, shades, texts, names, colours)
    axes.set(ylabel=axis_titles[0], xlabel=axis_titles[1])
    bar = figure.colorbar(colours, ax=axes, label=axis_titles[2], aspect=3 * len(rows) + 2, pad=0.02)
    bar.ax.spines[:].set_visible(False)


def draw_confusions(
    figure: Figure,
    matrices: Mapping[str, tuple[np.ndarray, np.ndarray]],
    names: tuple[Sequence[str], Sequence[str]],
    axis_titles: tuple[str, str],
    cell_width: float,
    columns: int,
) -> None:
    """Draw matrices of counts, each given with the shares that shade it."""
    colours = ScalarMappable(Normalize(0, 1), "Blues")
    grid = small_multiples(figure, list(matrices), columns)
    for axes, (counts, shares) in zip(grid, matrices.values(), strict=True):
        texts = {(row, column): (f"{counts[row, column]:,}", "") for row, column in np.ndindex(counts.shape)}
        draw_matrix(axes, shares, texts, names, colours, cell_width)
    figure.supylabel(axis_titles[0], fontsize=8.5)
    figure.supxlabel(axis_titles[1], fontsize=8.5)


def draw_curves(
    figure: Figure, panels: Mapping[str, Series], levels: Mapping[str, Mapping[str, float]], y_title: str
) -> None:
    """Draw each series against SNR with its interval, and dashed at the level it has without noise."""
    order = list(dict.fromkeys(name for panel in panels.values() for name in panel))
    handles: dict[str, Artist] = {}
    grid = small_multiples(figure, list(panels))
    for axes, (title, panel) in zip(grid, panels.items(), strict=True):
        for name, points in panel.items():
            style = series(order.index(name))
            low, high = np.transpose([point.interval for point in points.values()])
            axes.fill_between(list(points), low, high, color=style["color"], alpha=0.16, linewidth=0)
            values = [point.value for point in points.values()]
            handles[name] = axes.plot(list(points), values, markersize=3.5, linewidth=1.3, **style)[0]
            if name in levels[title]:
                axes.axhline(levels[title][name], color=style["color"], linewidth=0.8, linestyle="--")
        axes.grid(axis="y")
        axes.set_xlabel("SNR (dB)")
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(label(y_title))
    tried = sorted({snr_db for panel in panels.values() for points in panel.values() for snr_db in points})
    if len(tried) <= 8:
        grid[0].set_xticks(tried)
    grid[0].invert_xaxis()
    if any(handles):
        add_legend(figure, handles)


def draw_severities(
    figure: Figure,
    panels: Mapping[str, Mapping[str, Mapping[int, Estimate]]],
    clean: Mapping[str, Estimate],
    y_title: str,
    columns: int,
) -> None:
    """Draw each series against severity with its interval, starting at 0 from its score on clean signals."""
    order = list(dict.fromkeys(name for panel in panels.values() for name in panel))
    handles: dict[str, Artist] = {}
    grid = small_multiples(figure, list(panels), columns)
    for axes, panel in zip(grid, panels.values(), strict=True):
        for name, corrupted in panel.items():
            points, style = (
                {**({0: clean[name]} if name in clean else {}), **corrupted},
                series(order.index(name)),
            )
            low, high = np.transpose([point.interval for point in points.values()])
            axes.fill_between(list(points), low, high, color=style["color"], alpha=0.16, linewidth=0)
            values = [point.value for point in points.values()]
            handles[name] = axes.plot(list(points), values, markersize=3, linewidth=1.2, **style)[0]
        axes.grid(axis="y")
        axes.title.set_fontsize(8)
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(label(y_title))
    for axes in grid[-grid_shape(len(grid), columns)[1] :]:
        axes.set_xlabel("Severity (0 is clean)" if clean else "Severity")
    tried = {severity for panel in panels.values() for points in panel.values() for severity in points}
    grid[0].set_xticks(sorted(tried | {0} if clean else tried))
    if any(handles):
        add_legend(figure, handles)


def draw_dots(
    figure: Figure, panels: Mapping[str, Mapping[str, Mapping[str, Estimate]]], x_title: str
) -> None:
    """Draw panel → row → series, as dots with intervals."""
    rows = list(dict.fromkeys(row for panel in panels.values() for row in panel))
    order = list(dict.fromkeys(name for panel in panels.values() for row in panel.values() for name in row))
    handles: dict[str, Artist] = {}
    grid = small_multiples(figure, list(panels))
    for axes, panel in zip(grid, panels.values(), strict=True):
        for index, name in enumerate(order):
            dots = {rows.index(row): dots[name] for row, dots in panel.items() if name in dots}
            if not dots:
                continue
            heights = np.array(list(dots)) + 0.22 * (index - (len(order) - 1) / 2)
            style = series(index)
            low, high = np.transpose([dot.interval for dot in dots.values()])
            axes.hlines(heights, low, high, color=style["color"], linewidth=1)
            values = [dot.value for dot in dots.values()]
            handles[name] = axes.plot(values, heights, linestyle="", markersize=3.5, **style)[0]
        for row in range(0, len(rows), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f4f4f4", zorder=0)
        axes.grid(axis="x")
        axes.set_xlabel(label(x_title))
        axes.tick_params(axis="y", length=0)
    grid[0].set_yticks(range(len(rows)), ticks(rows))
    grid[0].set_ylim(len(rows) - 0.5, -0.5)
    add_legend(figure, handles)


def draw_strips(
    figure: Figure,
    strips: Mapping[str, np.ndarray],
    fs: float,
    images: Mapping[str, Mapping[str, np.ndarray]],
    width_ratio: float,
) -> None:
    """Draw a signal in each row, all on one scale in mV, and beside it its image under each transform."""
    ratios = [width_ratio, *[1] * len(images)]
    traces, *pictures = figure.subplots(1, len(ratios), width_ratios=ratios, sharey=True, squeeze=False).flat
    finite = [signal[np.isfinite(signal)] for signal in strips.values()]
    millivolts_a_row = 1.08 * max((np.ptp(signal) for signal in finite if len(signal)), default=0) or 1.0
    for row, (signal, known) in enumerate(zip(strips.values(), finite, strict=True)):
        middle = (known.max() + known.min()) / 2 if len(known) else 0
        heights = row - (signal - middle) / millivolts_a_row
        traces.plot(np.arange(len(signal)) / fs, heights, color="#17324d", linewidth=0.5)
    traces.set_yticks(range(len(strips)), [label(name, STRIP_LETTERS) for name in strips])
    traces.set_xlabel(f"Seconds (a row spans {millivolts_a_row:.2g} mV)")
    traces.spines["left"].set_visible(False)
    traces.tick_params(axis="y", length=0)
    traces.margins(x=0)
    for axes, (transform, by_row) in zip(pictures, images.items(), strict=True):
        for row, name in enumerate(strips):
            if name in by_row:
                extent = (0, 1, row + 0.47, row - 0.47)
                axes.imshow(by_row[name], "gray", vmin=0, vmax=1, extent=extent, aspect="auto")
        axes.set_title(label(transform, 11, lines=4), fontsize=8)
        axes.set_axis_off()
    traces.set_ylim(len(strips) - 0.5, -0.5)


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
