"""What the text of a user's module tells of the files that it needs. Nothing here runs any of it."""

import ast
import importlib.machinery
import importlib.util
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ecgnoise.user_code.owners import Owner, is_library, owner

CODE_ENDINGS = (*importlib.machinery.EXTENSION_SUFFIXES, ".py", ".pyc")
# With these, code can reach a module that another part has already imported, and then opens no file.
_BY_NAME = {
    "importlib",
    "pkgutil",
    "runpy",
    "pickle",
    "joblib",
    "hydra",
    "__import__",
    "eval",
    "exec",
    "globals",
}
_FILE_NAME = re.compile(r"[^\n\0]{0,250}[^\s/]\.[A-Za-z]\w{0,15}")
_MODULE_NAME = re.compile(r"[A-Za-z_]\w*(\.\w+)*(?=$|:)")


@dataclass
class Sources:
    root: Path
    """The folder from which the module is imported."""
    beside: dict[str, Path] = field(default_factory=dict)
    """By name, the modules below `root`."""
    elsewhere: dict[str, Path] = field(default_factory=dict)
    """By name, the user's modules that are installed, or found along `sys.path`."""
    packages: set[str] = field(default_factory=set)
    named: set[Path] = field(default_factory=set)
    """What its strings would mean as names of files. Compiled libraries open files without Python's help."""
    imports_by_name: bool = False

    @property
    def files(self) -> set[Path]:
        return {*self.beside.values(), *self.elsewhere.values()}


def find_sources(name: str, file: Path, *, from_strings: bool = False) -> Sources:
    """Follow every import statement, wherever it stands; with `from_strings`, also what may name a module."""
    depth = name.count(".") + (file.stem == "__init__")
    found = Sources(file.parents[min(depth, len(file.parents) - 1)])
    seen, waiting = set(), [name]
    while waiting:
        module = waiting.pop()
        if module in seen or (module != name and is_library(module.partition(".")[0])):
            continue
        seen.add(module)
        waiting += [module.rpartition(".")[0]] if "." in module else []
        beside = file if module == name else _in_folders(module.split("."), [found.root])
        if not (path := beside or locate(module)):
            continue
        if (whose := owner(path)) is Owner.PACKAGE:
            found.packages.add(module.partition(".")[0])
        elif whose is Owner.USER:
            (found.beside if beside else found.elsewhere)[module] = path
            waiting += _scan(module, path, found, from_strings)
    return found


def locate(module: str) -> Path | None:
    """Return the file that importing a module would run, without importing its parents."""
    top, *rest = module.split(".")
    if not (spec := top_spec(top)):
        return None
    if rest:
        return _in_folders(rest, [Path(folder) for folder in spec.submodule_search_locations or ()])
    return Path(spec.origin).resolve() if spec.has_location and spec.origin else None


def top_spec(name: str) -> importlib.machinery.ModuleSpec | None:
    """Return how a top-level module would be imported anew or, if it could not be, how it once was."""
    return findable(name) or getattr(sys.modules.get(name), "__spec__", None)


def findable(name: str) -> importlib.machinery.ModuleSpec | None:
    specs = (finder.find_spec(name, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return next(filter(None, specs), None) if name.isidentifier() else None


def package_files(name: str) -> dict[str, Path]:
    """Return the code of an installed package, by its paths within it."""
    if not (spec := top_spec(name)):
        return {}
    if not spec.submodule_search_locations:
        return {name: Path(spec.origin)} if spec.has_location and spec.origin else {}
    return {
        file.relative_to(folder).as_posix(): file
        for folder in map(Path, spec.submodule_search_locations)
        for file in folder.rglob("*.py")
    }


def _in_folders(names: Sequence[str], folders: Sequence[Path]) -> Path | None:
    for folder in folders:
        stem = folder.joinpath(*names)
        for file in (f"{base}{ending}" for base in (stem / "__init__", stem) for ending in CODE_ENDINGS):
            if os.path.isfile(file):  # noqa: PTH113 (it never raises)
                return Path(file).resolve()
    return None


def _scan(module: str, file: Path, found: Sources, from_strings: bool) -> Iterator[str]:
    """Yield the names that a file imports, and note in `found` what else it mentions."""
    try:
        with warnings.catch_warnings(action="ignore"):
            nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):  # Compiled, or broken; its bytes still count.
        found.imports_by_name = True
        return
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    imported = [name for node in nodes for name in _imported(node, package, found.root)]
    words = {name.partition(".")[0] for name in imported} | {
        one.id for one in nodes if isinstance(one, ast.Name)
    }
    uses_sys_modules = any(
        isinstance(one, ast.Attribute) and ast.unparse(one) == "sys.modules"
        for one in nodes
        if getattr(one, "attr", "") == "modules"
    )
    found.imports_by_name |= bool(words & _BY_NAME) or uses_sys_modules or "sys.modules" in imported
    texts = {one.value for one in nodes if isinstance(one, ast.Constant) and isinstance(one.value, str)}
    found.named |= _named_files(texts, [file.parent, found.root])
    yield from imported
    if from_strings:
        names = [match[0] for text in texts if (match := _MODULE_NAME.match(text.lstrip(".")))]
        yield from (full for name in names for full in (name, f"{package}.{name}".lstrip(".")))


def _imported(node: ast.AST, package: str, root: Path) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    try:
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
    except ImportError:
        return []
    names = [alias.name for alias in node.names]
    if names == ["*"]:  # A package's `__all__` may list its modules.
        names = [file.stem for file in root.joinpath(*base.split(".")).glob("[!_]*")]
    return [base, *(f"{base}.{name}" for name in names if name.isidentifier())]


def _named_files(texts: set[str], folders: Sequence[Path]) -> set[Path]:
    """Return the files that strings name, also below a folder that another names, and those yet to come."""
    is_folder, is_file, at_home = os.path.isdir, os.path.isfile, os.path.expanduser  # These never raise.
    short = [text for text in texts if text.strip(" ./") and len(text) < 260 and "\0" not in text]
    inner = [folder / text for folder in folders for text in short if is_folder(folder / text)]
    names = [at_home(text) for text in short if _FILE_NAME.fullmatch(text)]
    there = filter(is_file, (folder / name for folder in (*folders, *inner, Path.cwd()) for name in names))
    to_come = (folders[0] / name for name in names if " " not in name)
    return {Path(os.path.realpath(path)) for path in (*there, *to_come)}
