"""Downloading a public set into the data folder."""

import os
import re
import threading
from collections.abc import Callable
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock, Timeout

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.io.archives import archive_fault, inside, is_archive, unpack
from ecgnoise.io.fetching import Fetcher, NotOnServerError, sha256
from ecgnoise.io.public_sets import PUBLIC_SETS, PublicSet
from ecgnoise.terminal import progress

_PHYSIONET = "https://physionet.org/files"
_CHECKSUMS = "SHA256SUMS.txt"
_CHECKSUM_LINE = re.compile(r"([0-9a-fA-F]{64})\s+\*?(?:\./)?(.+)")
_CONNECTIONS = 8


def describe(name: str) -> str:
    """Return one line with a set's size and licence."""
    public = _public_set(name)
    return f"{public.name}: {public.title}, {public.size}, under {public.licence}."


def download(name: str, root: str | Path, *, base_url: str | None = None) -> Path:
    """Fetch whatever of a set is not yet sound below `root`, and return the set's folder.

    `base_url`, else `$ECGNOISE_MIRROR`, else PhysioNet, holds the sets as `<slug>/<version>/`.
    """
    public = _public_set(name)
    base = base_url or os.environ.get("ECGNOISE_MIRROR") or _PHYSIONET
    if not re.match(r"https?://[^/\s]", base):
        raise EcgNoiseError(
            f"The base address {base!r} is not a web address: begin it with https:// or http://."
        )
    folder = public.folder(root)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".download.lock", timeout=0):
            _download(public, f"{base.rstrip('/')}/{public.version_folder}", folder)
    except Timeout as error:
        raise EcgNoiseError(
            f"Another process is downloading {name} to {folder}: wait for it to end."
        ) from error
    return folder


def _public_set(name: str) -> PublicSet:
    if name not in PUBLIC_SETS:
        raise unknown("public set", name, PUBLIC_SETS)
    return PUBLIC_SETS[name]


def _download(public: PublicSet, url: str, folder: Path) -> None:
    fetcher = Fetcher()
    try:
        try:
            fetcher.fetch(f"{url}/{_CHECKSUMS}", folder / _CHECKSUMS, _checksum_list_fault)
            checksums = _checksums(folder / _CHECKSUMS)
        except NotOnServerError:
            if public.listed:
                raise
            checksums = {}
        names = list(public.named) or [name for name in checksums if re.fullmatch(public.listed, name)]
        if not names:
            raise EcgNoiseError(f"{url}/{_CHECKSUMS} lists no file of {public.name}: use another mirror.")
        targets = {name: inside(folder, name, f"{url}/{_CHECKSUMS}") for name in names}
        # The pool's threads are daemons, so Ctrl-C need not wait for a silent server.
        with progress(f"Downloading {public.name} (%)", 100) as advance, ThreadPool(_CONNECTIONS) as pool:
            meter = _Meter(names, advance)

            def bring(name: str) -> None:
                fault_of = partial(_fault, name, checksums.get(name))
                # With nothing to check it by, a file that is here may be anybody's.
                checkable = name in checksums or is_archive(name)
                if not (checkable and targets[name].is_file()) or fault_of(targets[name]):
                    fetcher.fetch(f"{url}/{quote(name)}", targets[name], fault_of, partial(meter.reach, name))
                meter.reach(name, 1.0)

            for _ in pool.imap_unordered(bring, names):
                pass
    finally:
        fetcher.close()
    for name in filter(is_archive, names):
        unpack(targets[name], folder)


class _Meter:
    """Adds up the files' progress in per cent. An archive is nearly all of its set."""

    def __init__(self, names: list[str], advance: Callable[[int], None]) -> None:
        self._weights = {name: 1000 if is_archive(name) else 1 for name in names}
        self._total = sum(self._weights.values())
        self._shares = dict.fromkeys(names, 0.0)
        self._advance = advance
        self._percent = 0.0
        self._lock = threading.Lock()

    def reach(self, name: str, share: float) -> None:
        with self._lock:
            shown = round(self._percent)
            self._percent += 100 * max(0.0, share - self._shares[name]) * self._weights[name] / self._total
            self._shares[name] = max(share, self._shares[name])
            if round(self._percent) > shown:
                self._advance(round(self._percent) - shown)


def _lines(path: Path) -> list[str]:
    return [line for line in path.read_text(encoding="utf-8", errors="replace").splitlines() if line.strip()]


def _checksum_list_fault(path: Path) -> str | None:
    lines = _lines(path)
    return None if lines and all(map(_CHECKSUM_LINE.fullmatch, lines)) else "it is not a list of checksums"


def _checksums(path: Path) -> dict[str, str]:
    matches = filter(None, map(_CHECKSUM_LINE.fullmatch, _lines(path)))
    return {match[2].strip(): match[1].lower() for match in matches}


def _fault(name: str, checksum: str | None, path: Path) -> str | None:
    if checksum and sha256(path) != checksum:
        return "its checksum is not the publisher's"
    if is_archive(name):
        return archive_fault(path, name)
    if not checksum and path.read_bytes().lstrip()[:1] in (b"", b"<"):
        return "the server sent nothing, or a web page"
    return None
