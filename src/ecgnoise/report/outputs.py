"""The report's files in the study folder. Files that the user put there are never touched."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from filelock import FileLock

from ecgnoise.files import write_bytes, write_json
from ecgnoise.hashing import digest

PAGE = "report.html"
_LEDGER = ".report-files.json"
_OURS = re.compile(r"(figures|tables)/[a-z0-9_-]+\.(svg|csv|tex)")
_LONGEST_NAME = 100


def safe_name(name: str) -> str:
    """Return a file name that is legal everywhere, and different for different names."""
    slug = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:_LONGEST_NAME].strip("-")
    return slug if slug == name else f"{slug}-{digest(name)[:8]}"


def publish(folder: Path, page: str, files: Mapping[str, bytes]) -> Path:
    """Write the page and its files, and remove those that only an earlier report had."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".report.lock"):
        earlier = _listed(folder / _LEDGER)
        # Listed before they are written, so that an interrupted report leaves none unaccounted for.
        write_json(folder / _LEDGER, sorted({*earlier, *files}))
        for name, content in files.items():
            write_bytes(folder / name, content, durable=False)
        write_bytes(folder / PAGE, page.encode(errors="replace"))
        for name in earlier - set(files):
            (folder / name).unlink(missing_ok=True)
        write_json(folder / _LEDGER, sorted(files))
    return folder / PAGE


def _listed(ledger: Path) -> set[str]:
    try:
        return {name for name in json.loads(ledger.read_text()) if _OURS.fullmatch(name)}
    except (FileNotFoundError, ValueError, TypeError):
        # Without its ledger the report cannot tell its files from the user's, so it removes none.
        return set()
