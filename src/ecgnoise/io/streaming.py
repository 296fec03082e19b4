"""A record that is fetched a stretch at a time, so that a long one takes little memory."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ecgnoise.io import formats
from ecgnoise.io.channels import rows_of
from ecgnoise.io.contents import ALL_MISSING, Origin, Parts, to_record
from ecgnoise.io.read import check_given, lacks, load, main_file, plain_errors
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.roles import NoLeadError

_HEAD_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Stream:
    read: Callable[[int, int], Signal]
    """Leads × samples in mV, from a first sample up to but not including a last one."""
    samples: int
    fs: float
    leads: tuple[str, ...]
    notes: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)

    @property
    def seconds(self) -> float:
        return self.samples / self.fs


def stream_of(record: Record) -> Stream:
    signal = record.signal
    return Stream(
        lambda start, stop: signal[:, start:stop], signal.shape[1], record.fs, record.leads, record.notes
    )


def open_stream(
    path: str | os.PathLike[str],
    fs: float | None = None,
    unit: str | None = None,
    leads: Sequence[str] | None = None,
    *,
    partial: bool = False,
    strict: bool = False,
) -> Stream:
    """Open what `read_quietly` opens, with just `leads` if they are given.

    WFDB, EDF, BDF, ISHNE and plain `.npy` stream; the rest is read whole. If `strict`, an `fs` or `unit` that
    contradicts the file is an error, as in `read`.
    """
    fs = check_given(fs, unit)
    stream = None
    with plain_errors(path), suppress(NoLeadError):  # Reading it whole tries the user's own columns.
        main = main_file(Path(path).expanduser())
        kind = formats.identify(main)
        if (parts := kind.parts(main, partial)) and parts.samples:
            stream = _in_parts(main, kind.name, parts, fs, unit, leads or (), strict)
    if stream is None:
        record, origin = load(path, fs, unit, leads or (), strict=strict, partial=partial)
        stream = replace(stream_of(record), origin=origin)
    if not leads:
        return stream
    rows, read = rows_of(leads, stream.leads), stream.read
    names = tuple(stream.leads[row] for row in rows)
    return replace(stream, read=lambda start, stop: read(start, stop)[rows], leads=names)


def _in_parts(
    path: Path,
    format_name: str,
    parts: Parts,
    fs: float | None,
    unit: str | None,
    wanted: Sequence[str],
    strict: bool,
) -> Stream | None:
    length = min(parts.samples, _HEAD_VALUES // parts.leads)
    contents = parts.cut(0, length)
    if lacks(contents, wanted):
        return None
    # The unit is settled once, so that all stretches are on one scale.
    head, scaling = to_record(path, contents, fs, unit, strict=strict)
    origin = Origin(format_name, scaling.unit, contents.left_out, contents.derived)
    if length == parts.samples:
        return replace(stream_of(head), origin=origin)

    def read(start: int, stop: int) -> Signal:
        with plain_errors(path):
            return scaling.apply(parts.cut(start, stop).signal)

    # A record may begin with a long gap.
    notes = tuple(note for note in head.notes if note != ALL_MISSING)
    return Stream(read, parts.samples, head.fs, head.leads, notes, origin)
