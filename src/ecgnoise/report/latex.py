"""A table as LaTeX, with a caption and a label, that needs no package but booktabs and longtable."""

import textwrap
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from ecgnoise.report.tables import Number, Table, TableValue
from ecgnoise.report.widths import LONGEST_WORD, blocks, column_widths

_LINES_ON_A_PAGE = 48
_CAPTION_LETTERS, _HEADING_LETTERS = 50, 6
# 15 cm is 52 ems of small type, whose letters are narrower than those measured; an interval gains brackets.
_NARROWER = 0.8
_EMS = 52 / _NARROWER
_INTERVAL_SIZE = 1.05
_GREEK = dict(zip("αβγδεκλμµρστχΔ", (
    "alpha", "beta", "gamma", "delta", "epsilon", "kappa", "lambda", "mu", "mu", "rho", "sigma", "tau", "chi",
    "Delta",
), strict=True))  # fmt: skip
_SIGNS = {"×": "times", "±": "pm", "†": "dagger", "‡": "ddagger", "≥": "geq", "≤": "leq", "→": "rightarrow"}
_SPELLINGS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # At the start of a row, these would be read as part of the line break before them.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: f"${character}$" for character in "<>|"},
    **{character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "“": "``",
    "”": "''",
    "‘": "`",
    "’": "'",
    "…": r"\dots{}",
    "²": "$^2$",
    "°": r"$^\circ$",
}
# What pdfLaTeX can set with no further package.
_LATIN = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜÝßàáâãäåæçèéêëìíîïñòóôõöøùúûüýÿĆćČčĚěĞğİıŁłŃńŇňŐőŒœŘřŚśŞşŠšŮůŰűŹźŻżŽž"


def to_latex(table: Table, label: str) -> str:
    """A table too wide for the page becomes several; the later ones add -2, -3 and so on to the label."""
    marks = f" ({'; '.join(table.marks)})" if table.marks else ""
    first, *rest = blocks(table, _EMS, _INTERVAL_SIZE)
    parts = [_block(first, f"{table.title}{marks}. {table.note}".strip(), label)]
    for number, block in enumerate(rest, 2):
        parts.append(_block(block, f"{table.title}{marks}, continued.", f"{label}-{number}"))
    packages = "booktabs,longtable" if any(r"\begin{longtable}" in part for part in parts) else "booktabs"
    return "\n".join([rf"% Needs \usepackage{{{packages}}}, and up to 15 cm of width", *parts, ""])


def _block(table: Table, title: str, label: str) -> str:
    caption = rf"\caption{{{_escape(title)}}}\label{{tab:{label}}}"
    widths, numeric = column_widths(table, _INTERVAL_SIZE), table.numeric
    # Texts share the room that the numbers leave.
    spare = max(_EMS - sum(widths), 0) / max(numeric.count(False), 1)
    columns, names, heights = [], [], [1] * len(table.rows)
    for index, name in enumerate(table.header):
        width = _NARROWER * (widths[index] + (0 if numeric[index] else spare))
        letters = int(width / 0.55)
        needed = [
            -(-len(cell) // letters) if isinstance(cell := row[index], str) else 1 for row in table.rows
        ]
        heights, wraps = list(map(max, heights, needed)), max(needed, default=1) > 1
        columns.append(f"p{{{width:.1f}em}}" if wraps else "r" if numeric[index] else "l")
        names.append(_heading(name, width, letters, numeric[index]))
    head = [r"\toprule", _line(names), r"\midrule"]
    body = [*(line for row in table.rows for line in _lines(row, columns)), r"\bottomrule"]
    size, alignment = r"\footnotesize\setlength{\tabcolsep}{3pt}", "".join(columns)
    # Words seldom fill their lines, and the caption takes its share of the page.
    below = sum(any(isinstance(cell, Number) and cell.interval_text for cell in row) for row in table.rows)
    above = len(title) // _CAPTION_LETTERS + max(map(len, table.header)) // _HEADING_LETTERS
    if above + 2 * sum(heights) - len(heights) + below > _LINES_ON_A_PAGE:
        start = [rf"\begingroup{size}", rf"\begin{{longtable}}{{{alignment}}}", rf"{caption} \\"]
        return "\n".join(
            [*start, *head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}\endgroup"]
        )
    start = [
        r"\begin{table}[htbp]",
        r"\centering",
        caption,
        r"\smallskip",
        size,
        rf"\begin{{tabular}}{{{alignment}}}",
    ]
    return "\n".join([*start, *head, *body, r"\end{tabular}", r"\end{table}"])


def _heading(name: str, ems: float, letters: int, numeric: bool) -> str:
    if any(len(word) > LONGEST_WORD for word in name.split()):
        return rf"\parbox[b]{{{ems:.1f}em}}{{\raggedright {_escape(name)}}}"
    lines = [_escape(line) for line in textwrap.wrap(name, letters, break_long_words=False)]
    stacked = r"\shortstack[{}]{{{}}}".format("r" if numeric else "l", r"\\".join(lines))
    return stacked if len(lines) > 1 else "".join(lines)


def _lines(row: Sequence[TableValue], columns: Sequence[str]) -> list[str]:
    """Return a row's values and, on a line below them, their intervals."""
    values = [_escape(cell) if isinstance(cell, str) else _number(cell) for cell in row]
    texts = ["" if isinstance(cell, str) else cell.interval_text for cell in row]
    intervals = [rf"{{\scriptsize({_escape(text)})}}" if text else "" for text in texts]
    if not any(column.startswith("p") for column in columns):
        return [_line(values), _line(intervals)] if any(intervals) else [_line(values)]
    # A wrapped text would push a second line away from its values.
    for index, (value, interval) in enumerate(zip(values, intervals, strict=True)):
        if interval:
            values[index] = rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{value}\\{interval}\end{{tabular}}"
        elif columns[index].startswith("p"):
            values[index] = rf"\parbox[t]{{\hsize}}{{\raggedright {value}\strut}}"
    return [_line(values)]


def _number(cell: Number) -> str:
    return rf"\textbf{{{_escape(cell.text)}}}" if cell.bold else _escape(cell.text)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


@lru_cache(maxsize=4096)
def _escape(text: str) -> str:
    words = unicodedata.normalize("NFC", text).split(" ")
    return " ".join(("\\hspace{0pt}" if len(w) > LONGEST_WORD else "").join(map(_spelt, w)) for w in words)


def _spelt(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if not character.isprintable():
        return " "
    if character.isascii() or character in _LATIN:
        return character
    # XeLaTeX and LuaLaTeX take any letter; pdfLaTeX would stop at this one, so it gets the letter's number.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"
