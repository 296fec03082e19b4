"""What a paper needs to repeat a study: the user's own code, its commit, and the version of every package."""

import os
import platform
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

from ecgnoise.files import read_json, write_bytes, write_json, write_text
from ecgnoise.hashing import digest, file_digest
from ecgnoise.user_code.ledger import ABSENT
from ecgnoise.user_code.owners import Owner, changed_ns, owner, site_folder
from ecgnoise.user_code.watch import at_end, watched_parts

FORMAT = 1
_LARGEST_COPY = 2**20


def keep_code(study: Path, configs: Mapping[Path, Path] | None = None) -> Path:
    """Copy the code and configs of the present run to `code/runs/DIGEST`, unless an earlier run had the same.

    `configs` are the user's YAML files, each with its config folder. `run.json` comes last, and lists every
    file with its digest, also one that is too large to copy.
    """
    files = _files(configs or {})
    contents = {name: file_digest(path) for name, path in files.items()}
    packages = package_versions()
    record = {
        "format": FORMAT,
        "python": platform.python_version(),
        "repositories": _repositories(files.values()),
        "files": contents,
    }
    folder = study / "code" / "runs" / digest(record, packages)[:12]
    if not (folder / "run.json").exists():
        _copy(files, folder)
        write_text(folder / "requirements.txt", "".join(f"{name}=={one}\n" for name, one in packages.items()))
        write_json(folder / "run.json", record)
    at_end(partial(_add_late_files, folder, configs or {}))
    return folder


def _add_late_files(folder: Path, configs: Mapping[Path, Path]) -> None:
    """Add what the code first opened while the run computed."""
    record = read_json(folder / "run.json")
    if late := {name: path for name, path in _files(configs).items() if name not in record["files"]}:
        _copy(late, folder)
        record["files"] |= {name: file_digest(path) for name, path in late.items()}
        write_json(folder / "run.json", record)


def _copy(files: Mapping[str, Path], folder: Path) -> None:
    for name, path in files.items():
        if path.suffix == ".py" or path.stat().st_size <= _LARGEST_COPY:
            write_bytes(folder / "files" / name, path.read_bytes(), durable=False)


def kept_code(study: Path) -> dict[Path, dict[str, Any]]:
    """Return each copy's folder with its `run.json`, oldest first."""
    files = sorted(study.glob("code/runs/*/run.json"), key=lambda file: file.stat().st_mtime_ns)
    return {file.parent: read_json(file) for file in files}


def package_versions() -> dict[str, str]:
    """Of two copies of a package, the one that is first along `sys.path` is the one imported."""
    found = [_versions_in(folder, changed_ns(folder)) for folder in reversed(sys.path)]
    versions = {name: version for each in found for name, version in each.items()}
    return dict(sorted(versions.items(), key=lambda item: item[0].lower()))


@cache
def _versions_in(folder: str, _changed_ns: int) -> dict[str, str]:
    versions: dict[str, str] = {}
    for one in metadata.distributions(path=[folder]):
        # Parsing each description as well would take most of a second.
        head = (one.read_text("METADATA") or one.read_text("PKG-INFO") or "").partition("\n\n")[0]
        fields = dict(line.split(": ", 1) for line in reversed(head.splitlines()) if ": " in line)
        if "Name" in fields and "Version" in fields:
            versions[fields["Name"]] = fields["Version"]
    return versions


def _files(configs: Mapping[Path, Path]) -> dict[str, Path]:
    """Return the files by their names in the copy, which begin with the folder that they are found in."""
    found = dict(configs)
    for part in watched_parts():
        root, written = part.sources.root, part.written()
        data = [part.path(key) for key in part.ledger.keys("read", "named") if part.content(key) != ABSENT]
        # Other files than code are copied only from beside it, so that no patient's record travels unasked.
        beside = [
            one
            for one in data
            if one and one not in written and (one.suffix == ".py" or one.is_relative_to(root))
        ]
        for file in (*part.files, *beside):
            found.setdefault(file, root if file.is_relative_to(root) else file.parent)
        for name, file in part.sources.elsewhere.items():
            found[file] = file.parents[name.count(".") + (file.stem == "__init__")]
    names: dict[Path, str] = {}
    for root in sorted({*found.values()}):
        taken = sum(other.name == root.name for other in names)
        names[root] = f"{root.name or 'root'}{f'-{taken + 1}' if taken else ''}"
    return {
        f"{names[root]}/{file.relative_to(root).as_posix()}": file
        for file, root in sorted(found.items())
        if file.is_file() and owner(file) is Owner.USER
    }


def _repositories(files: Iterable[Path]) -> list[dict[str, Any]]:
    """A repository is `dirty` if a tracked file has changed, or if one of these is not tracked."""
    top_level = cache(lambda folder: _git(folder, "rev-parse", "--show-toplevel"))
    members = defaultdict(list)
    for file in files:
        if not site_folder(file.parent) and (place := top_level(file.parent)):
            members[Path(place).resolve()].append(file)
    found = []
    for top, own in sorted(members.items()):
        tracked = {top / name for name in (_git(top, "ls-files", "-z") or "").split("\0")}
        changed = _git(top, "status", "--porcelain", "--untracked-files=no") != ""
        commit = _git(top, "rev-parse", "--verify", "HEAD")
        found.append({"folder": top.name, "commit": commit, "dirty": changed or not tracked.issuperset(own)})
    return found


def _git(folder: Path, *words: str) -> str | None:
    command = ["git", "--no-optional-locks", "-C", str(folder), *words]
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    return os.fsdecode(done.stdout).strip()
