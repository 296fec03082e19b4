"""Checking and unpacking downloaded archives."""

import gzip
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import IO

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path

_MAX_UNPACKED_BYTES = 4 * 2**30
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError)


def is_archive(name: str) -> bool:
    return name.endswith((".zip", ".tar.gz"))


def inside(folder: Path, name: str, source: object) -> Path:
    """Return `folder / name` for a name that came from `source`, unless it leads elsewhere."""
    # Windows' rules are the stricter: they know both slashes, and drives.
    windows = PureWindowsPath(name)
    if windows.anchor or ".." in windows.parts or not windows.parts or ":" in name or "\0" in name:
        raise EcgNoiseError(f"{source} names {name!r}, outside the set's folder: use another mirror.")
    return folder.joinpath(*windows.parts)


def archive_fault(path: Path, name: str) -> str | None:
    """Return what is wrong with the archive called `name`, having read it to its end."""
    try:
        for _, member in _members(path, name):
            while member.read(2**20):
                pass
    except _DAMAGE as error:
        return f"the archive is damaged: {error}"
    return None


def unpack(path: Path, folder: Path) -> None:
    """Unpack the regular files of a sound archive; each appears whole or not at all."""
    for name, member in _members(path, path.name):
        with atomic_path(inside(folder, name, path), durable=False) as partial, partial.open("wb") as file:
            shutil.copyfileobj(member, file)


def _members(path: Path, name: str) -> Iterator[tuple[str, IO[bytes]]]:
    total = 0
    for member_name, size, member in _zip_members(path) if name.endswith(".zip") else _tar_members(path):
        inside(Path(), member_name, name)
        total += size
        if total > _MAX_UNPACKED_BYTES:
            raise EcgNoiseError(f"{name} unpacks to far more than the set's size: use another mirror.")
        yield member_name, member


def _zip_members(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if not entry.is_dir():
                with archive.open(entry) as member:
                    yield entry.filename, entry.file_size, member


def _tar_members(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    with gzip.open(path) as stream, tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            if entry.isfile() and (member := archive.extractfile(entry)):
                yield entry.name, entry.size, member
        while stream.read(2**20):  # gzip's checksum comes last.
            pass
