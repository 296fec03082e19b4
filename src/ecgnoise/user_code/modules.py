"""Making a process that has already imported a user's modules run them as they now are on disk."""

import importlib
import importlib.machinery
import importlib.util
import inspect
import marshal
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ecgnoise.errors import EcgNoiseError
from ecgnoise.user_code.owners import FRAMEWORKS, Owner, is_library, owner
from ecgnoise.user_code.sources import findable

_STARTED_NS = time.time_ns()
_import_folders: list[str] = []
_PLAIN = (type(None), bool, int, float, complex, str, bytes, Path)


def import_from(folder: Path) -> None:
    """Put a folder on `sys.path`: after what is installed, but before the folders of earlier studies."""
    if (text := str(folder.resolve())) in sys.path and text not in _import_folders:
        return
    _import_folders[:] = dict.fromkeys([text, *(one for one in _import_folders if one in sys.path)])
    sys.path[:] = [*(one for one in sys.path if one not in _import_folders), *_import_folders]


def source_file(module: Any) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file).resolve() if isinstance(file, str) else None


def module_owner(module: ModuleType) -> Owner:
    """A module with no file, such as a notebook, is the user's, unless it has a library's name."""
    name = str(vars(module).get("__name__")).partition(".")[0]
    if name in ("ecgnoise", *FRAMEWORKS):
        return Owner.LIBRARY
    folders = (Path(folder).resolve() / "__init__.py" for folder in vars(module).get("__path__") or ())
    if not (path := source_file(module) or next(folders, None)):
        return Owner.LIBRARY if is_library(name) else Owner.USER
    return owner(path)


class Reloading:
    """During a run the user's modules are imported anew, and the caller then gets its own back."""

    _ours: dict[str, ModuleType] = {}  # noqa: RUF012 (of all runs in this process)

    def __init__(self, callers: Collection[str]) -> None:
        self._callers = callers
        self._aside: dict[str, ModuleType] = {}
        self._held: dict[str, ModuleType] = {}

    def begin(self, changed_packages: Collection[str]) -> None:
        importlib.invalidate_caches()
        for name, module in self._ours.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]
        self._ours.clear()
        for top, members in _families().items():
            if top in ("__main__", "__mp_main__") or is_library(top):
                continue
            head = sys.modules.get(top) or next(iter(members.values()))
            if top in changed_packages or module_owner(head) is Owner.USER:
                self._set_aside(top, members, for_good=top in changed_packages)
        self._held = dict(sys.modules)

    def _set_aside(self, top: str, members: dict[str, ModuleType], *, for_good: bool) -> None:
        """What is running, compiled, or not to be found again has to stay."""
        if not any(map(_is_compiled, members.values())) and findable(top):
            taken = {name: sys.modules.pop(name) for name in members if name not in self._callers}
            self._aside |= {} if for_good else taken
        elif for_good:
            raise EcgNoiseError(f"The package {top} has changed since it was imported; restart Python.")

    def end(self) -> None:
        restored = {name.partition(".")[0] for name in self._aside}
        for top, members in _families().items():
            new = {name: module for name, module in members.items() if self._held.get(name) is not module}
            if top in restored:
                for name in new:
                    del sys.modules[name]
            elif new and not any(map(_is_compiled, members.values())):
                self._ours.update(
                    {
                        name: one
                        for name, one in new.items()
                        if module_owner(one) is Owner.USER and (source_file(one) or hasattr(one, "__path__"))
                    }
                )
        sys.modules.update(self._aside)

    def held_file(self, name: str) -> Path | None:
        """Return the file of a module that could not be imported anew."""
        module = sys.modules.get(name)
        return source_file(module) if module and self._held.get(name) is module else None


def may_be_outdated(file: Path) -> bool:
    """Say whether what was once imported from a file may differ from what the file now holds."""
    compiled = Path(importlib.util.cache_from_source(str(file)))
    with suppress(OSError):
        if (changed := file.stat().st_ctime_ns) > _STARTED_NS:
            return True
        if compiled.stat().st_mtime_ns < changed:
            current = compile(file.read_bytes(), str(file), "exec", dont_inherit=True)
            if marshal.loads(compiled.read_bytes()[16:]) != current:
                with suppress(OSError):
                    compiled.unlink()  # Or the next process would trust it again.
                return True
    return False


def plain_globals(target: Any, module: ModuleType) -> dict[str, str]:
    """Return the values that a part takes from a running script, which its source need not decide."""
    found: dict[str, str] = {}
    seen, waiting = set(), [target]
    while waiting:
        if id(value := waiting.pop()) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, type) and value.__module__ == module.__name__:
            waiting += [*value.__bases__, *vars(value).values()]
            own = {key: one for key, one in vars(value).items() if not key.startswith("__")}
            found |= {f"{value.__qualname__}.{key}": repr(one) for key, one in own.items() if _is_plain(one)}
        elif isinstance(value, FunctionType) and value.__globals__ is vars(module):
            used = {name: vars(module)[name] for name in _names_in(value.__code__) if name in vars(module)}
            used[f"{value.__qualname__}()"] = (
                value.__defaults__,
                value.__kwdefaults__,
                inspect.getclosurevars(value).nonlocals,
            )
            found |= {name: repr(one) for name, one in used.items() if _is_plain(one)}
            waiting += used.values()
        elif isinstance(value, staticmethod | classmethod | property):
            waiting.append(value.fget if isinstance(value, property) else value.__func__)
    return found


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_plain, value.items()))
    return all(map(_is_plain, value)) if isinstance(value, list | tuple) else isinstance(value, _PLAIN)


def _families() -> dict[str, dict[str, ModuleType]]:
    families: dict[str, dict[str, ModuleType]] = {}
    for name, module in list(sys.modules.items()):
        if isinstance(module, ModuleType):
            families.setdefault(name.partition(".")[0], {})[name] = module
    return families


def _is_compiled(module: ModuleType) -> bool:
    return str(vars(module).get("__file__")).endswith(tuple(importlib.machinery.EXTENSION_SUFFIXES))
