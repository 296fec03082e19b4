"""The MIT-BIH Arrhythmia Database as a quality set: single-channel windows, by its noise annotations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

from ecgnoise.datasets.catalog import ACCEPTABLE, QUALITY_CLASSES, UNACCEPTABLE, Catalog, Entry, Intervals
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.annotations import NOISE, read_marks
from ecgnoise.io.formats.wfdb_header import read_header
from ecgnoise.io.public_sets import MITDB, share_present
from ecgnoise.io.read import read_quietly
from ecgnoise.io.record import Record

_RECORDS = 48
_SAME_SUBJECT = {"202": "201"}
_UNREADABLE = 0x10


def catalog(
    root: str, window_seconds: float = 10, noisy_share: float = 0.5, channels: Sequence[int] = (0, 1)
) -> Catalog:
    """Return windows with no marked noise as acceptable, and those with `noisy_share` or more as not."""
    if not 0 < noisy_share <= 1:
        raise EcgNoiseError("For mitdb, set dataset.noisy_share above 0 and up to 1.")
    every = interval_catalog(root, window_seconds, channels)
    decided = tuple(
        entry
        for entry in every.entries
        if not entry.noisy or sum(b - a for a, b in entry.noisy) >= noisy_share * window_seconds - 1e-9
    )
    note = (
        f"Windows of {window_seconds:g} s are unacceptable if at least {noisy_share:.0%} is annotated as "
        f"noisy; {len(every.entries) - len(decided):,} with less noise than that, but some, are in neither "
        "class."
    )
    return replace(every, entries=decided, notes=(note,))


def interval_catalog(root: str, window_seconds: float = 60, channels: Sequence[int] = (0, 1)) -> Catalog:
    """Return every window with its noisy intervals; it is unacceptable if it has any."""
    if not 1 <= window_seconds <= 1800 or not channels or set(channels) - {0, 1}:
        raise EcgNoiseError(
            "For mitdb, set dataset.window_seconds from 1 to 1800, and dataset.channels to [0], [1] or [0,1]."
        )
    headers = [
        path for path in sorted(MITDB.folder(root).glob("???.hea")) if all(map(Path.is_file, _files(path)))
    ]
    if not headers:
        raise MITDB.missing(root)
    entries = []
    for path in headers:
        header, intervals = read_header(path), noisy_intervals(path)
        if header.fs is None or header.frames is None or len(intervals) != 2:
            raise EcgNoiseError(f"{path} is not a header of this database: run `ecgnoise download mitdb`.")
        width = round(window_seconds * header.fs)
        for channel in sorted(set(channels)):
            for start in range(0, header.frames - width + 1, width):
                within = ((max(a - start, 0), min(b - start, width)) for a, b in intervals[channel])
                noisy = tuple((a / header.fs, b / header.fs) for a, b in within if a < b)
                entries.append(_entry(path, channel, start, start + width, noisy))
    partial_copy = share_present(len(headers), _RECORDS)
    return Catalog(QUALITY_CLASSES, tuple(entries), quality=True, partial=partial_copy, credit=MITDB.credit)


def noisy_intervals(header_path: Path) -> list[list[tuple[int, int]]]:
    """Return, for each channel of a record, the (start, stop) samples annotated as noisy or unreadable."""
    header = read_header(header_path)
    marks = read_marks(header_path.with_suffix(".atr"), "run `ecgnoise download mitdb` to repair it")
    changes = [(mark.sample, mark.subtype) for mark in marks if mark.code == NOISE]
    intervals: list[list[tuple[int, int]]] = [[] for _ in header.signals]
    for (start, state), (stop, _) in zip(changes, [*changes[1:], (header.frames or 0, 0)], strict=False):
        for channel, found in enumerate(intervals):
            # A state of -1, all unreadable, has every bit set.
            if state & (1 | _UNREADABLE) << channel and start < stop:
                found.append((found.pop()[0] if found and found[-1][1] == start else start, stop))
    return intervals


def _files(header: Path) -> tuple[Path, ...]:
    return header, header.with_suffix(".dat"), header.with_suffix(".atr")


def _entry(header: Path, channel: int, start: int, stop: int, noisy: Intervals) -> Entry:
    return Entry(
        f"{header.stem}_{channel}_{start:06d}",
        (UNACCEPTABLE if noisy else ACCEPTABLE,),
        partial(_read_window, header, channel, start, stop),
        _files(header)[:2],
        recipe=f"channel {channel}, samples {start} to {stop}",
        patient=_SAME_SUBJECT.get(header.stem, header.stem),
        noisy=noisy,
    )


def _read_window(header: Path, channel: int, start: int, stop: int) -> Record:
    record = _read_whole(header, tuple(file.stat().st_mtime_ns for file in _files(header)[:2]))
    window = record.signal[channel : channel + 1, start:stop].copy()
    return replace(record, signal=window, leads=record.leads[channel : channel + 1])


# Windows are read in a hashed order, so a smaller cache would read a whole record for nearly each.
@lru_cache(maxsize=_RECORDS)
def _read_whole(header: Path, _changed_at: tuple[int, ...]) -> Record:
    return read_quietly(header)
