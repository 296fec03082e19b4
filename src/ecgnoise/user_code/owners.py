"""Whose a file is: the user's, an installed package's, or that of a library on which ecgnoise builds."""

import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum, auto
from functools import cache
from importlib import metadata
from pathlib import Path

FRAMEWORKS = ("torch", "pytorch_lightning", "lightning_fabric")
_ECGNOISE = Path(__file__).resolve().parents[1]
_STANDARD = {Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib")}


class Owner(Enum):
    LIBRARY = auto()
    """Python, ecgnoise and what it requires. A study does not start afresh when these are upgraded."""
    PACKAGE = auto()
    """Any other package from an index, which counts as a whole."""
    USER = auto()


def owner(path: Path) -> Owner:
    if path.is_relative_to(_ECGNOISE):
        return Owner.LIBRARY
    if site := site_folder(path.parent):
        return _installed(site, top_name(path, site))
    return Owner.LIBRARY if any(map(path.is_relative_to, _STANDARD)) else Owner.USER


def is_library(name: str) -> bool:
    """Say whether a top-level module is a library by its name, wherever it is installed."""
    return name in sys.stdlib_module_names or name in ("ecgnoise", *FRAMEWORKS) or _plain(name) in _required()


def top_name(path: Path, site: Path) -> str:
    return path.relative_to(site).parts[0].partition(".")[0]


@cache
def site_folder(folder: Path) -> Path | None:
    """Return the folder of installed packages that holds this one, if any."""
    if outer := folder != folder.parent and site_folder(folder.parent):
        return outer
    if folder.name in ("site-packages", "dist-packages"):
        return folder
    return folder if str(folder) in sys.path and any(folder.glob("*.dist-info")) else None


def changed_ns(folder: str | Path) -> int:
    """Return a time that moves whenever a package is installed in a folder, or removed from it."""
    try:
        return Path(folder).stat().st_mtime_ns
    except OSError:
        return 0


def forget() -> None:
    """Packages may have been installed since the last run in this process."""
    for remembering in (site_folder, _installed):
        remembering.cache_clear()


@cache
def _installed(site: Path, top: str) -> Owner:
    if is_library(top) or not top.isidentifier():
        return Owner.LIBRARY
    if not (found := _distributions(site, changed_ns(site)).get(top)):
        return Owner.USER
    if _plain(found.name.partition("-")[0]) in _required():
        return Owner.LIBRARY
    # pip notes the address of what it installs from a folder, a file or git. Conda's packages are built so.
    direct = (found / "direct_url.json").exists() and _text(found / "INSTALLER").strip() != "conda"
    return Owner.USER if direct else Owner.PACKAGE


@cache
def _distributions(site: Path, _changed_ns: int) -> dict[str, Path]:
    """Return the metadata's folder for each top-level name, much faster than `packages_distributions`."""
    found: dict[str, Path] = {}
    for folder in (*site.glob("*.egg-info"), *site.glob("*.dist-info")):
        listed = _text(folder / "RECORD") or _text(folder / "top_level.txt")
        found |= dict.fromkeys(re.findall(r"^\w+", listed, re.MULTILINE), folder)
    return found


@cache
def _required() -> frozenset[str]:
    checkout = _text(_ECGNOISE.parents[1] / "requirements.txt") if _ECGNOISE.parent.name == "src" else ""
    found, waiting = set(), ["ecgnoise", *_names(checkout.splitlines())]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            with suppress(metadata.PackageNotFoundError):
                waiting += _names(metadata.requires(name) or [])
    return frozenset(found)


def _names(requirements: list[str]) -> Iterator[str]:
    for line in requirements:
        if (name := re.match(r"[\w.-]+", line)) and not re.search(r"\bextra\b", line):
            yield _plain(name[0])


def _plain(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name).lower()


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""
