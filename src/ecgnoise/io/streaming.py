"""A record that is fetched a stretch at a time, so that a long one takes little memory."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ecgnoise.io.contents import ALL_MISSING, Parts, to_record
from ecgnoise.io.edf_format import edf_parts
from ecgnoise.io.reading import check_given, main_file, plain_errors, read_quietly
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.units import likely_unit, per_millivolt
from ecgnoise.io.wfdb_format import wfdb_parts

_HEAD_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Stream:
    read: Callable[[int, int], Signal]
    """Leads × samples in mV, from a first sample up to but not including a last one."""
    samples: int
    fs: float
    leads: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def seconds(self) -> float:
        return self.samples / self.fs


def stream_of(record: Record) -> Stream:
    signal = record.signal
    return Stream(
        lambda start, stop: signal[:, start:stop], signal.shape[1], record.fs, record.leads, record.notes
    )


def open_stream(path: str | os.PathLike[str], fs: float | None = None, unit: str | None = None) -> Stream:
    """Open what `read_quietly` opens. WFDB, EDF, BDF and plain `.npy` stream; the rest is read whole."""
    fs = check_given(fs, unit)
    with plain_errors(path):
        main = main_file(Path(path).expanduser())
        parts = _parts(main)
        if parts is None:
            return stream_of(read_quietly(path, fs, unit))
        length = min(parts.samples, _HEAD_VALUES // parts.leads)
        contents = parts.cut(0, length)
        # A unit that must be guessed is guessed once, so that all stretches are on one scale.
        unknown = [row for row, stated in enumerate(contents.units) if not per_millivolt(stated)]
        settled = (
            unit or contents.default_unit or (likely_unit(contents.signal[unknown]) if unknown else None)
        )
        head = to_record(main, contents, fs, unit, strict=False)
    if length == parts.samples:
        return stream_of(head)

    def read(start: int, stop: int) -> Signal:
        with plain_errors(path):
            return to_record(main, parts.cut(start, stop), fs, settled, strict=False).signal

    # A record may begin with a long gap.
    notes = tuple(note for note in head.notes if note != ALL_MISSING)
    return Stream(read, parts.samples, head.fs, head.leads, notes)


def _parts(path: Path) -> Parts | None:
    ending = path.suffix.lower()
    if not path.stat().st_size:
        return None
    if ending == ".npy":
        from ecgnoise.io.numpy_format import numpy_parts

        return numpy_parts(path)
    opener = {".hea": wfdb_parts, ".edf": edf_parts, ".bdf": edf_parts, ".rec": edf_parts}.get(ending)
    return opener(path) if opener else None
