"""The one loop over a user's files: in order, with progress, on all cores, and past a file that fails."""

import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import typer

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, MissingDataError, explain
from ecgnoise.files import file_identity
from ecgnoise.terminal import counted, hide_progress, progress

R = TypeVar("R")

_FEW_FILES = 8
# The first file also pays for imports, so the second shows what a file costs.
_TIMED_FILES = 2
# A spawned helper imports everything again.
_POOL_PAYS_FROM_S = {"fork": 0.5, "spawn": 10.0}
_CHUNK_S, _LARGEST_CHUNK = 0.1, 16


@dataclass(frozen=True)
class Done(Generic[R]):
    """What became of one file: a result, or the reason why there is none."""

    file: Path
    result: R | None = None
    error: str = ""
    warnings: tuple[tuple[str, type[Warning]], ...] = ()


def each_file(
    title: str, work: Callable[..., R], files: Sequence[Path], *more: Sequence[Any]
) -> Iterator[Done[R]]:
    """As `map(work, files, *more)`, but a file's error is printed and handed on, and the others go on.

    `work` may run in another process. So it and its results must be picklable, and it prints nothing. Its
    warnings are raised here, in the order of the files.
    """
    with progress(title, len(files)) as advance:
        for done in _in_order(work, list(zip(files, *more, strict=True))):
            for message, category in done.warnings:
                warnings.warn(message, category, stacklevel=1)
            if done.error:
                place = "" if done.file.name in done.error else f"{done.file}: "
                typer.echo(f"Error: {place}{done.error}", err=True)
            yield done
            advance(1)


def _in_order(work: Callable[..., R], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Done[R]]:
    spent_s = 0.0
    for number, job in enumerate(jobs):
        if number >= _TIMED_FILES and len(jobs) > _FEW_FILES:
            file_s = spent_s / (number - 1)
            if (workers := _workers(len(jobs) - number, file_s)) > 1:
                yield from _in_pool(work, jobs[number:], workers, file_s)
                return
        started = time.perf_counter()
        done = _attempt(work, job)
        spent_s += time.perf_counter() - started if number else 0
        yield done


def _workers(files: int, file_s: float) -> int:
    from ecgnoise.processes import START_METHOD, cpu_cores

    if given := os.environ.get("ECGNOISE_WORKERS"):
        if not given.isdecimal():
            raise EcgNoiseError(f"ECGNOISE_WORKERS cannot be {given!r}; give a number of processes.")
        return min(int(given), files)
    return min(cpu_cores(), files) if files * file_s > _POOL_PAYS_FROM_S[START_METHOD] else 1


def _in_pool(
    work: Callable[..., R], jobs: Sequence[tuple[Any, ...]], workers: int, file_s: float
) -> Iterator[Done[R]]:
    from ecgnoise.processes import map_in_processes

    size = max(1, min(int(_CHUNK_S / max(file_s, 1e-6)), _LARGEST_CHUNK, len(jobs) // (4 * workers)))
    attempt, finished = partial(_attempt_in_helper, work), 0
    while finished < len(jobs):
        chunks = [jobs[start : start + size] for start in range(finished, len(jobs), size)]
        with suppress(BrokenExecutor):
            for chunk in map_in_processes(attempt, chunks, workers):
                finished += len(chunk)
                yield from chunk
        # A helper has died. Each file that may have been in hand gets a process of its own.
        for job in jobs[finished : finished + size * (2 * workers + 1)]:
            finished += 1
            try:
                [[done]] = map_in_processes(attempt, [[job]], 1)
            except BrokenExecutor:
                done = Done(job[0], error="Its process died, perhaps for lack of memory; try it alone.")
            yield done


def _attempt(work: Callable[..., R], job: tuple[Any, ...]) -> Done[R]:
    result, reason = None, ""
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = work(*job)
        except (MissingDataError, ImportError, Warning):
            raise  # No fault of this file's.
        except Exception as error:  # Whatever one odd file sets off must not cost the others' results.
            reason = explain(error)
    return Done(job[0], result, reason, tuple((str(one.message), one.category) for one in caught))


def _attempt_in_helper(work: Callable[..., R], jobs: Sequence[tuple[Any, ...]]) -> list[Done[R]]:
    _become_helper(os.getpid())
    return [_attempt(work, job) for job in jobs]


@cache
def _become_helper(_process: int) -> None:
    from threadpoolctl import threadpool_limits

    # Every core has a helper already.
    threadpool_limits(1)
    hide_progress()


def distinct_stems(files: Sequence[Path], spelt: Callable[[str], str] = str) -> list[str]:
    """Return a name for each file's outputs: its stem, and its place in the list if that is not unique."""
    from ecgnoise.io.read import record_stem

    own = [spelt(record_stem(file)) for file in files]
    uses, stems = Counter(map(str.casefold, own)), []
    for number, first in enumerate(own, 1):
        stem = first
        while uses[stem.casefold()] > (stem == first):
            stem += f"-{number}"
        stems.append(stem)
    return stems


def files_of_record(record: Path) -> Sequence[Path]:
    """Return the files whose bytes make a record, as far as that can be told without failing."""
    from ecgnoise.io.read import record_files

    try:
        return record_files(record)
    except (EcgNoiseError, OSError):  # Reading the record will report it.
        return (record,)


def check_not_inputs(targets: Iterable[Path], records: Sequence[Path]) -> None:
    """Refuse, before any work, to write over a file of any of the records."""
    if existing := {file_identity(target): target for target in targets if target.exists()}:
        for file in (file for record in records for file in files_of_record(record) if file.exists()):
            if target := existing.get(file_identity(file)):
                raise EcgNoiseError(f"{target} is an input, and is never overwritten; give another --out.")


def warn_of_notes(notes: Iterable[tuple[Path, Iterable[str]]]) -> None:
    """Give each note on how files were read once, however many of them it concerns."""
    files: dict[str, list[Path]] = {}
    for file, own in notes:
        for note in own:
            files.setdefault(note, []).append(file)
    for note, (first, *others) in files.items():
        more = f" and {counted(len(others), 'more file')}" if others else ""
        warnings.warn(f"{first}{more}: {note}", EcgNoiseWarning, stacklevel=1)
