"""What all figures share: their style, their title with its marks, and their way to a file."""

import io
import math
import textwrap
import threading
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers repeat the distinction.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_MARKERS = "os^Dv"
_TITLE_LETTERS_AN_INCH = 12
_TITLE_LINE_INCHES = 0.18
_STYLE = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "figure.constrained_layout.wspace": 0.07,
    "figure.constrained_layout.hspace": 0.06,
    # A dollar sign in a user's class name is no formula.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "ecgnoise",
    # Many journals refuse Matplotlib's usual Type 3 fonts.
    "pdf.fonttype": 42,
}
# Matplotlib has one style for the whole process, and W&B's figures are drawn in a thread of their own.
_DRAWING = threading.RLock()


@dataclass(frozen=True)
class Plot:
    """A figure, drawn only when it is saved."""

    name: str
    """For its file."""
    title: str
    note: str
    marks: tuple[str, ...]
    inches: tuple[float, float]
    """Without the title."""
    draw: Callable[[Figure], None]

    def render(self, file_format: str = "svg") -> bytes:
        return self.render_all([file_format])[file_format]

    def render_all(self, file_formats: Sequence[str] = ("svg", "pdf")) -> dict[str, bytes]:
        """Return the figure in each format, drawn and laid out once."""
        width, height = self.inches
        parts = [self.title, *(["[" + "; ".join(self.marks) + "]"] if self.marks else [])]
        title = "\n".join(label(part, int(width * _TITLE_LETTERS_AN_INCH), lines=4) for part in parts)
        height += _TITLE_LINE_INCHES * (title.count("\n") + 1)
        with _DRAWING, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # SVG keeps text as text, so the viewer's fonts supply the letters that ours lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            warnings.filterwarnings("ignore", "Matplotlib currently does not support .* natively")
            figure = Figure(figsize=(width, height), layout="constrained")
            figure.suptitle(title, fontsize=9.5)
            self.draw(figure)
            files = {}
            for file_format in file_formats:
                buffer, undated = io.BytesIO(), {"CreationDate" if file_format == "pdf" else "Date": None}
                figure.savefig(buffer, format=file_format, dpi=150, metadata=undated)
                files[file_format] = buffer.getvalue()
                figure.set_layout_engine(None)
        return files


def label(text: str, width: int = 24, lines: int = 3) -> str:
    """Return a user's text in a box of letters, without the control characters that break an SVG file."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    unbroken = printable.replace(" dB", "\N{NO-BREAK SPACE}dB")
    return textwrap.fill(unbroken, width, max_lines=lines, placeholder="…", break_on_hyphens=False)


def text_inches(labels: Sequence[str]) -> float:
    """Return about how wide the widest of these is."""
    return max(sum(map(_letter_inches, line)) for text in labels for line in text.split("\n"))


def _letter_inches(letter: str) -> float:
    if letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF":
        return 0.125
    return 0.085 if letter.isupper() else 0.07


def series(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def grid_shape(panels: int, columns: int = 3) -> tuple[int, int]:
    """Return rows and columns, with the rows as evenly filled as can be."""
    rows = math.ceil(panels / columns)
    return rows, math.ceil(panels / rows)


def small_multiples(figure: Figure, titles: Sequence[str], columns: int = 3) -> list[Axes]:
    """Return one titled axes for each title, all on the same scales."""
    grid = list(figure.subplots(*grid_shape(len(titles), columns), sharey=True, squeeze=False).flat)
    for unused in grid[len(titles) :]:
        unused.remove()
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(label(title))
        if axes is not grid[0]:
            axes.sharex(grid[0])
    return grid[: len(titles)]


def legend_inches(entries: int) -> float:
    return 0.1 + 0.3 * math.ceil(entries / 3)


def add_legend(figure: Figure, handles: dict[str, Artist]) -> None:
    # Matplotlib drops a label that starts with an underscore.
    texts = [f" {label(text, 28, lines=2)}" for text in handles]
    columns = min(len(handles), 3 if figure.get_figwidth() > 6 else 2)
    figure.legend(list(handles.values()), texts, loc="outside lower center", ncols=columns)
