"""Watching a user's code through a run, in every worker too, and the digests that follow from it."""

import json
import os
import pkgutil
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.files import read_json, write_text
from ecgnoise.hashing import digest, file_digest
from ecgnoise.user_code import owners
from ecgnoise.user_code.dependencies import Dependencies
from ecgnoise.user_code.events import EVENTS, accesses, frames
from ecgnoise.user_code.ledger import ABSENT
from ecgnoise.user_code.modules import Reloading, may_be_outdated, module_owner, plain_globals, source_file
from ecgnoise.user_code.owners import FRAMEWORKS, Owner
from ecgnoise.user_code.run import LEDGERS, Run
from ecgnoise.user_code.sources import Sources, find_sources

_WORKERS_VARIABLE = "ECGNOISE_WATCHED_CODE"
_run: Run | None = None
_inside = threading.local()
_packages_met: dict[str, str] = {}
"""The content of each installed package when a run of this process last used it."""


@contextmanager
def watching() -> Iterator[None]:
    """Surround a run. The user's modules are imported anew in it, from their source, and are watched."""
    global _run
    outer, variable = _run, os.environ.get(_WORKERS_VARIABLE)
    _run = run = Run(frames(sys._getframe(2)))
    try:
        yield
        # After an interruption it stays, for a cluster's jobs that are still in the queue.
        if run.workers_file:
            run.workers_file.unlink(missing_ok=True)
    finally:
        try:
            with _unwatched():
                _end(run)
        finally:
            _run = outer
            os.environ.pop(_WORKERS_VARIABLE, None)
            os.environ.update({_WORKERS_VARIABLE: variable} if variable else {})


def resolve(name: str) -> Any:
    """Import what a dotted name stands for."""
    if _run and name.partition(".")[0] not in ("ecgnoise", *FRAMEWORKS):
        _begin(_run)
    return pkgutil.resolve_name(name)


def keep_ledgers_in(cache: Path, study: Path | None = None) -> None:
    """Name the folders whose results a job may reuse, before any of its digests is asked for.

    Nothing is written to the study before `start_computing`.
    """
    if _run:
        with _unwatched():
            _run.add_folder(cache, writable=True)
            if study:
                _run.add_folder(study, writable=False)


def counts_otherwise(paths: Iterable[Path]) -> None:
    """Name files whose content is in a digest already, such as records, so that they may be moved."""
    if _run and _run.reloading:
        _run.exempt.update(map(os.path.realpath, paths))


def start_computing(studies: Iterable[Path] = ()) -> None:
    """Call this between planning and the first result: it writes the ledgers, and instructs the workers."""
    if not (run := _run) or not run.parts:
        return
    with _unwatched():
        for study in (studies := list(studies)):
            run.add_folder(study, writable=True)
        run.settle()
        run.planning = False
        folders = [folder for folder, writable in run.folders.items() if writable]
        if not folders:
            return
        parts = {
            name: [
                one.ledger.name,
                one.sources.root,
                [*one.files],
                [*one.sources.packages],
                one.sources.imports_by_name,
            ]
            for name, one in run.parts.items()
        }
        # A cluster's nodes share the study's folder, and perhaps not the cache.
        run.workers_file = run.workers_file or (studies or folders)[0] / LEDGERS / f".{run.token}.json"
        write_text(
            run.workers_file, json.dumps([folders, parts, run.contents.first, [*run.exempt]], default=str)
        )
        os.environ[_WORKERS_VARIABLE] = str(run.workers_file)


def join_run() -> None:
    """In a process that a run has started, watch as that run does. It must come before the user's imports."""
    global _run
    if not (file := Path(os.environ.get(_WORKERS_VARIABLE, ""))).is_file():
        return
    folders, parts, contents, exempt = read_json(file)
    run = Run()
    run.folders, run.exempt = dict.fromkeys(map(Path, folders), True), {*exempt}
    run.contents.first, run.planning, run.reloading = contents, False, Reloading(())
    for name, (ledger, root, files, packages, by_name) in parts.items():
        beside = {path: Path(path) for path in files}
        run.add_part(name, Sources(Path(root), beside, packages={*packages}, imports_by_name=by_name), ledger)
    _run = run
    _install_hook()


def code_digests(target: Any, name: str = "") -> dict[str, str]:
    """Return a digest of the code behind a class or function: of its own module, and of that in `name`.

    Outside `watching`, it covers what the source leads to or names, and not what has a computed name.
    """
    prefixes = (name.replace(":", ".").rsplit(".", cut)[0] for cut in range(1, name.count(".") + 2))
    named = next(filter(None, map(sys.modules.get, prefixes)), None)
    home = sys.modules.get(getattr(target, "__module__", None) or type(target).__module__)
    found = {}
    with _unwatched():
        for module in dict.fromkeys(filter(None, (home, named))):
            if module.__name__.partition(".")[0] in FRAMEWORKS:
                continue
            file, whose = source_file(module), module_owner(module)
            # As the releases had it, so that studies with no code of the user's keep their digests.
            released = file_digest(file) if file and module is home and whose is not Owner.USER else ""
            own = "" if whose is Owner.LIBRARY else _digest(target, module, whose)
            if released or own:
                found[f"code {module.__name__}"] = digest(released, own) if own else released
    return found


def at_end(step: Callable[[], None]) -> None:
    """Have a step taken when all that the user's code opened is known, if there is any such code."""
    if _run:
        _run.last_steps.append(step)


def watched_parts() -> list[Dependencies]:
    return list(_run.parts.values()) if _run else []


def _digest(target: Any, module: ModuleType, whose: Owner) -> str:
    """Return '' for an installed package that is as the ledger first saw it."""
    name, file, run = module.__name__, source_file(module), _run
    if not file or not file.is_file():
        return _unsure(f"{name} has no source file", "move your class or function into one")
    if not run:
        part = Run().add_part(name, find_sources(name, file, from_strings=True))
        contents = [part.content(key) for _, key in sorted(part.mentioned())]
        return digest(part.ledger.name, [content for content in contents if content != ABSENT])
    reloading = _begin(run)
    part = run.parts.get(name) or run.add_part(name, find_sources(name, file))
    further = dict(run.changes(name))
    if whose is Owner.PACKAGE:
        return digest(further) if further else ""
    held = filter(None, map(reloading.held_file, (*part.sources.beside, *part.sources.elsewhere)))
    if outdated := next(filter(may_be_outdated, held), None):
        return _unsure(f"{outdated} may have changed since it was imported", "restart Python")
    return digest(
        part.ledger.name, further, plain_globals(target, module) if reloading.held_file(name) else {}
    )


def _unsure(cause: str, cure: str) -> str:
    """Return a digest that no other run has."""
    if not _run:
        return Run().token
    message = f"{cause}, so all that depends on it is computed again in every run; {cure}."
    warnings.warn(message, EcgNoiseWarning, stacklevel=2)
    return _run.token


def _begin(run: Run) -> Reloading:
    if not run.reloading:
        with _unwatched():
            owners.forget()
            run.reloading = Reloading({frame.f_globals.get("__name__", "") for frame in run.callers.values()})
            run.reloading.begin(
                [name for name, met in _packages_met.items() if run.contents.package(name) != met]
            )
        _install_hook()
    return run.reloading


def _end(run: Run) -> None:
    if run.reloading:
        run.reloading.end()
        run.settle()
        run.note_what_was_left()
        _packages_met.update(run.contents.packages)
        for step in run.last_steps:
            step()


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in EVENTS and (run := _run) and run.reloading and not getattr(_inside, "busy", False):
        with _unwatched():
            for access in accesses(event, arguments, sys._getframe(1), run.callers):
                run.see(access)


@contextmanager
def _unwatched() -> Iterator[None]:
    before, _inside.busy = getattr(_inside, "busy", False), True
    try:
        yield
    finally:
        _inside.busy = before
