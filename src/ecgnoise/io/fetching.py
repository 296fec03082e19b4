"""Fetching one file over HTTP, so that it takes its name only when it is whole."""

import hashlib
import re
import threading
from collections.abc import Callable
from pathlib import Path

import requests

from ecgnoise import __version__
from ecgnoise.errors import EcgNoiseError

TIMEOUT_S = 30.0
PAUSES_S = (0.5, 1.0, 2.0, 4.0, 8.0)
"""The waits before further tries; they start again whenever a try got further than any before it."""
_LONGEST_PAUSE_S = 60.0
_MAX_BYTES = 2**31
_CHUNK_BYTES = 2**14


class NotOnServerError(EcgNoiseError):
    """The server has no such file, or will not give it."""


class _Retry(Exception):
    def __init__(self, reason: str, pause_s: float = 0.0) -> None:
        super().__init__(reason)
        self.pause_s = pause_s


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Fetcher:
    """Fetches files, from any number of threads, until `stop` is set."""

    def __init__(self) -> None:
        self.stop = threading.Event()
        self._sessions: dict[int, requests.Session] = {}

    def close(self) -> None:
        self.stop.set()
        for session in list(self._sessions.values()):
            session.close()

    def fetch(
        self,
        url: str,
        target: Path,
        fault_of: Callable[[Path], str | None],
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        """Download `url` to `target`, resuming an earlier try. `fault_of` says what is wrong with a file."""
        target.parent.mkdir(parents=True, exist_ok=True)
        part = target.with_name(f".{target.name}.part")
        failures, furthest = 0, 0
        while not self.stop.is_set():
            try:
                self._transfer(url, part, report)
                if fault := fault_of(part):
                    _discard(part)
                    raise _Retry(fault)
                part.replace(target)
                _discard(part)
                return
            except (_Retry, requests.RequestException) as error:
                reached = part.stat().st_size if part.exists() else 0
                failures, furthest = (0, reached) if reached > furthest else (failures, furthest)
                if failures == len(PAUSES_S):
                    raise EcgNoiseError(
                        f"Could not download {url} ({_reason(error)}): run the same command again to resume, "
                        "or set ECGNOISE_MIRROR to another address."
                    ) from error
                self.stop.wait(max(PAUSES_S[failures], getattr(error, "pause_s", 0)))
                failures += 1
        raise EcgNoiseError(f"The download of {url} was stopped: run the same command again to resume.")

    def _transfer(self, url: str, part: Path, report: Callable[[float], None]) -> None:
        have = part.stat().st_size if part.exists() else 0
        # Compression would make lengths and ranges count other bytes than the file's.
        headers = {"Accept-Encoding": "identity", "User-Agent": f"ecgnoise/{__version__}"}
        if have:
            headers["Range"] = f"bytes={have}-"
            if _version_file(part).exists():
                headers["If-Range"] = _version_file(part).read_text(errors="replace")
        if threading.get_ident() not in self._sessions:
            self._sessions[threading.get_ident()] = requests.Session()
        session = self._sessions[threading.get_ident()]
        with session.get(url, headers=headers, stream=True, timeout=TIMEOUT_S) as response:
            have, total = _extent(url, response, part, have)
            version = response.headers.get("ETag") or response.headers.get("Last-Modified")
            if not have and version and not version.startswith("W/"):
                _version_file(part).write_text(version)
            with part.open("ab") as file:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    if self.stop.is_set():
                        raise _Retry("stopped")
                    have += file.write(chunk)
                    if max(have, total or 0) > _MAX_BYTES:
                        raise EcgNoiseError(f"{url} is larger than any file of the set: check the address.")
                    report(have / total if total else 0.0)
        if total is not None and have < total:
            raise _Retry("the connection dropped")


def _version_file(part: Path) -> Path:
    """Return where the server's version of a half-fetched file is kept, so that two are never spliced."""
    return part.with_name(f"{part.name}-of")


def _discard(part: Path) -> None:
    part.unlink(missing_ok=True)
    _version_file(part).unlink(missing_ok=True)


def _extent(url: str, response: requests.Response, part: Path, have: int) -> tuple[int, int | None]:
    """Return where the response's bytes begin in the file, and the file's length if it is known."""
    status = response.status_code
    if status in (408, 425, 429) or status >= 500:
        wait = response.headers.get("Retry-After", "")
        raise _Retry(
            f"the server answered {status}", min(_LONGEST_PAUSE_S, int(wait) if wait.isdecimal() else 0)
        )
    if status in (206, 416):
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if status == 206 and span and int(span[1]) == have:
            return have, int(span[2])
        _discard(part)
        raise _Retry("the server could not resume")
    if status != 200:
        raise NotOnServerError(
            f"The server answered {status} for {url}: check the base address (--mirror or ECGNOISE_MIRROR), "
            "below which the sets must lie as <slug>/<version>/."
        )
    _discard(part)
    length = response.headers.get("Content-Length", "")
    return 0, int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else None


def _reason(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate was not accepted"
    if isinstance(error, requests.Timeout):
        return f"no answer in {TIMEOUT_S:g} s"
    return str(error) if isinstance(error, _Retry) else "the connection failed or dropped"
