"""When a recording began, by the clock of the place where it was made."""

import re
import struct
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import decode
from ecgnoise.io.formats.text import first_stamp
from ecgnoise.io.read import main_file

_NO_DATE = date(1900, 1, 1)
_HEAD_BYTES = 2**14
_WFDB = re.compile(
    r"(?:\s*#.*\n)*\s*(?:\S+[ \t]+){4}(\d+):(\d+):(\d+)(?:\.\d*)?(?:[ \t]+(\d+)/(\d+)/(\d{4}))?\s*?\n"
)
_STAMP = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d):(\d\d):(\d\d)\S*")


def start_time(path: Path) -> datetime | None:
    """Return the start that a WFDB, EDF, BDF or ISHNE header states, or a table's first time stamp."""
    with (main := main_file(path)).open("rb") as file:
        head = file.read(_HEAD_BYTES)
    # An anonymised or damaged header has no start, and that is no reason to refuse its signal.
    with suppress(ValueError, struct.error, EcgNoiseError):
        if main.suffix.lower() == ".hea":
            return _of_wfdb(decode(head) + "\n")
        if head.startswith((b"0       ", b"\xffBIOSEMI")):
            return _of_edf(head)
        if head.startswith(b"ISHNE1.0"):
            (day, month, year), clock = (
                struct.unpack_from("<3h", head, 138),
                struct.unpack_from("<3h", head, 150),
            )
            return datetime.combine(date(year, month, day) if year > 0 else _NO_DATE, time(*clock))
        if main.suffix.lower() in (".csv", ".tsv", ".txt"):
            return _of_stamp(first_stamp(main))
    return None


def _of_wfdb(text: str) -> datetime | None:
    if not (found := _WFDB.match(text)):
        return None
    hour, minute, second, day, month, year = (int(part or 0) for part in found.groups())
    if not (hour or minute or second or year):
        return None
    return datetime.combine(date(year, month, day) if year else _NO_DATE, time(hour, minute, second))


def _of_stamp(cell: str) -> datetime | None:
    """Only a date that begins with its year is certain: 01/02 may be in January or February."""
    if not (stamp := _STAMP.fullmatch(cell.strip(" '[]"))):
        return None
    year, month, day, hour, minute, second = map(int, stamp.groups())
    return datetime(year, month, day, hour, minute, second)


def _of_edf(head: bytes) -> datetime | None:
    day, month, year, *clock = (int(head[at : at + 2]) for at in (168, 171, 174, 176, 179, 182))
    # EDF+ says so where the date is withheld, and its makers then write 1 January 1985.
    is_dated = not head[88:].startswith(b"Startdate X") and (day, month, year) != (1, 1, 85)
    if not (is_dated or any(clock)):
        return None
    began = date(year + (1900 if year >= 85 else 2000), month, day) if is_dated else _NO_DATE
    return datetime.combine(began, time(clock[0], clock[1], clock[2]))


def as_start(given: datetime | str | None) -> datetime | None:
    """Return the start that a user gave, with or without its date."""
    if given is None or isinstance(given, datetime):
        return given
    with suppress(ValueError):
        if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", str(given).strip()):
            return datetime.combine(_NO_DATE, time(int(clock[1]), int(clock[2]), int(clock[3] or 0)))
        return datetime.fromisoformat(str(given).strip())
    raise EcgNoiseError(f"'{given}' is no start time; write it as in '2026-03-01 08:30' or '08:30'.")


def has_date(start: datetime) -> bool:
    return start.date() != _NO_DATE


def shown_time(start: datetime | None, elapsed_s: float, *, day: bool = False) -> str:
    """Return the clock time, or without a start the time since the first sample."""
    if start is None:
        minutes, seconds = divmod(int(elapsed_s), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    now = start + timedelta(seconds=int(elapsed_s))
    return f"{f'd{(now.date() - start.date()).days + 1} ' if day else ''}{now:%H:%M:%S}"
