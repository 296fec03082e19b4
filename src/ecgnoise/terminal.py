"""What a command prints: progress, tables, and values in the commands that it suggests."""

import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

_LOG_EVERY_S = 20.0
_shared_terminal = False


def console(*, stderr: bool = False) -> Console:
    """Return a console that prints text as it is: never as markup, never folded."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def share_terminal() -> None:
    """Show progress as lines from now on: the bars of several processes would overwrite each other."""
    global _shared_terminal
    _shared_terminal = True


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show progress with the time left, and yield the function that advances it.

    A terminal gets a bar. A log file gets a line now and then.
    """
    if _shared_terminal or not sys.stderr.isatty():
        yield _line_reporter(title, total)
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=total)
        yield lambda steps: bar.advance(task, steps)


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
