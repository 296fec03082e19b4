"""What a command prints, in any encoding: progress, tables, and values in the commands that it suggests."""

import codecs
import io
import json
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_LOG_EVERY_S, _DRAW_EVERY_S = 20.0, 0.25
_PLAIN_SIGNS = {
    **dict.fromkeys("−–—─", "-"),
    **dict.fromkeys("\N{NO-BREAK SPACE}\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}", " "),
    **dict(zip("×µμ·‘’“”≈²", "xuu.''\"\"~2", strict=True)),
    **{"→": "->", "≥": ">=", "≤": "<=", "±": "+/-", "…": "...", "κ": "kappa", "∞": "inf"},
}
_shared_terminal = _hidden = False
_bars: "dict[int, Progress]" = {}
"""The bars on show, by the process that draws them."""


def print_in_any_encoding() -> None:
    """From now on, a sign that the output's encoding lacks is spelt plainly or escaped, and stops nothing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ecgnoise.plain")


def print_data(text: str) -> None:
    """Print what a program may read. What the encoding lacks is escaped as in JSON, so no name changes."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "ecgnoise.escaped").decode(encoding), end="", flush=True)


def _spelling(plain: dict[str, str]) -> Callable[[UnicodeError], tuple[str, int]]:
    def spell(error: UnicodeError) -> tuple[str, int]:
        if not isinstance(error, UnicodeEncodeError):
            raise error
        signs = error.object[error.start : error.end]
        return "".join(plain.get(sign) or json.dumps(sign)[1:-1] for sign in signs), error.end

    return spell


codecs.register_error("ecgnoise.plain", _spelling(_PLAIN_SIGNS))
codecs.register_error("ecgnoise.escaped", _spelling({}))


def console(*, stderr: bool = False) -> "Console":
    """Return a console that prints text as it is: never as markup, never folded."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def share_terminal() -> None:
    """Show progress as lines from now on: the bars of several processes would overwrite each other."""
    global _shared_terminal
    _shared_terminal = True


def hide_progress() -> None:
    """Show none from now on, in a helper whose parent shows it."""
    global _hidden
    _hidden = True


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show progress with the time left, and yield the function that advances it.

    A terminal gets a bar, below any that is there. A log file gets a line now and then.
    """
    if _hidden or _shared_terminal or not sys.stderr.isatty():
        yield (lambda _: None) if _hidden else _line_reporter(title, total)
        return
    with ExitStack() as stack:
        bars = _bars.get(os.getpid()) or stack.enter_context(_showing_bars())
        inner, drawn = bool(bars.tasks), time.monotonic()
        # An inner bar waits for its first redrawing, or a thousand short files would each flash one.
        task = bars.add_task(title, total=total, visible=not inner)
        stack.callback(bars.remove_task, task)

        def advance(steps: int) -> None:
            nonlocal drawn
            bars.advance(task, steps)
            if time.monotonic() - drawn >= _DRAW_EVERY_S:
                drawn = time.monotonic()
                bars.update(task, visible=True, refresh=True)

        yield advance


@contextmanager
def _showing_bars() -> "Iterator[Progress]":
    from rich import progress as parts

    bars = _bars[os.getpid()] = parts.Progress(
        parts.TextColumn("{task.description}", markup=False),
        parts.BarColumn(),
        parts.MofNCompleteColumn(),
        parts.TimeRemainingColumn(),
        parts.TextColumn("left"),
        console=console(stderr=True),
        transient=True,
        # A thread that draws could hold the terminal's lock just as a helper is forked.
        auto_refresh=False,
        # Rich would send to the terminal what the user has sent to a file.
        redirect_stdout=sys.stdout.isatty(),
    )
    try:
        with bars:
            yield bars
    finally:
        del _bars[os.getpid()]


def _line_reporter(title: str, total: int) -> Callable[[int], None]:
    started = shown = time.monotonic()
    done = 0

    def advance(steps: int) -> None:
        nonlocal done, shown
        done += steps
        now = time.monotonic()
        if now - shown >= _LOG_EVERY_S and 0 < done < total:
            shown = now
            left = timedelta(seconds=round((now - started) * (total - done) / done))
            print(f"  {title}: {done}/{total}, {left} left", file=sys.stderr, flush=True)

    return advance


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return rows as a plain table, which no terminal's width cuts short."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def hydra_text(text: str) -> str:
    """Quote a value for OmegaConf, which would resolve `${`, and then for Hydra's override grammar."""
    if re.fullmatch(r"[\w./-]+", text, re.ASCII):
        return text
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    text = re.sub(r'(\\*)"', r'\1\1\\"', text)
    return '"' + re.sub(r"(\\+)\Z", r"\1\1", text) + '"'
