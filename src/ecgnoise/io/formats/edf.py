"""EDF, EDF+ and BDF.

Decoded here because edfio closes up the gaps of a discontinuous file, shortens a truncated one, and
holds every channel of a BDF in memory.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, Parts, decode, fastest
from ecgnoise.io.limits import check_gaps, check_shape, cut_short, float_type, truncated
from ecgnoise.io.record import Signal
from ecgnoise.io.roles import SAMPLES_TO_JUDGE, choose_leads

NOT_RECORDED = "BAD_ACQ_SKIP"
"""The annotation with which MNE, too, marks filler, such as the rest of the last data record."""

_BLOCK_BYTES = 2**23
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ONSET = re.compile(rb"[-+]\d{1,12}(?:\.\d*)?(?=[\x14\x15])")
_FILLER = re.compile(rb"([-+]\d{1,12}\.?\d*)\x15(\d{1,12}\.?\d*)\x14" + NOT_RECORDED.encode() + rb"\x14")


@dataclass(frozen=True)
class _Channel:
    name: str
    unit: str
    ranges: tuple[str, ...]
    samples: int
    columns: slice
    """Its bytes within a data record."""


@dataclass(frozen=True)
class _File:
    path: Path
    sample_bytes: int
    records: int
    record_seconds: float
    discontinuous: bool
    channels: tuple[_Channel, ...]
    notes: tuple[str, ...]
    lost_bytes: int
    """Of the first data record, where not even that is whole."""

    def rows(self, first: int, count: int) -> np.ndarray:
        size = self.channels[-1].columns.stop
        start = 256 * (len(self.channels) + 1) + first * size
        content = np.fromfile(self.path, np.uint8, count * size, offset=start)
        return (np.pad(content, (0, self.lost_bytes)) if self.lost_bytes and count else content).reshape(
            count, size
        )


def read_edf(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    parts = edf_parts(path, wanted, partial)
    return parts.cut(0, parts.samples)


def edf_parts(path: Path, wanted: Sequence[str], partial: bool) -> Parts:
    file = _read_header(path, partial)
    annotations = [each for each in file.channels if each.name in ("EDF Annotations", "BDF Annotations")]
    signals = [each for each in file.channels if each not in annotations and each.samples]

    def first_values(at: int) -> Signal:
        count = min(file.records, -(-SAMPLES_TO_JUDGE // signals[at].samples))
        return np.concatenate(
            [[], *(_physical(file, signals[at], rows) for _, rows in _batches(file, 0, count))]
        )

    choice = choose_leads(
        path, [each.name for each in signals], [each.unit for each in signals], first_values, wanted
    )
    names = dict(zip(choice.leads, choice.names, strict=True))
    kept, slower = fastest(names, lambda at: signals[at].samples)
    leads = [signals[at] for at in kept]
    samples = leads[0].samples
    if file.record_seconds <= 0:
        raise _damaged(path, "its data records last no time")
    check_shape(path, len(leads), file.records * samples)
    fs = round(samples / file.record_seconds, 9)
    texts = _texts(file, annotations)
    notes = file.notes + choice.notes() + slower
    padding = _padding(file, leads)
    starts = _starts(file, leads, texts, fs)
    length = (int(starts[-1]) + samples if file.records else 0) - padding
    if padding:
        notes += (f"The last {padding / fs:g} s, all at the lowest value, were left out as padding.",)
    length, filler = _filler(length, texts, fs)
    if file.lost_bytes:
        length = int(np.isfinite(_physical(file, leads[0], file.rows(0, 1))).sum())

    def cut(start: int, stop: int) -> Contents:
        signal = _decode(file, leads, starts, start, stop)
        for begin, end in filler:
            signal[:, max(begin - start, 0) : max(end - start, 0)] = np.nan
        return Contents(
            signal,
            [names[at] for at in kept],
            [each.unit for each in leads],
            fs,
            notes=notes,
            left_out=tuple(choice.left_out.values()),
        )

    return Parts(len(leads), length, cut)


def _damaged(path: Path, fault: str) -> EcgNoiseError:
    return EcgNoiseError(f"{path} is not a sound EDF or BDF file ({fault}): export or copy it again.")


def _number(path: Path, text: str, what: str, *, whole: bool = False) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30 or (whole and not (value.is_integer() and value >= 0)):
        raise _damaged(path, f"its {what} is {text!r}")
    return value


def _field(content: bytes) -> str:
    return decode(content.replace(b"\0", b" ") + b" ").strip()


def _read_header(path: Path, partial: bool) -> _File:
    size = path.stat().st_size
    with path.open("rb") as file:
        fixed = file.read(256)
        if fixed[:1] not in (b"0", b"\xff"):
            raise _damaged(path, "it does not begin like one")
        if size < 256:
            raise truncated(path, size, 256, "header bytes")
        count = int(_number(path, _field(fixed[252:]), "number of channels", whole=True))
        check_shape(path, count, 0)
        if size < 256 * (count + 1):
            raise truncated(path, size, 256 * (count + 1), "header bytes")
        fields = [[_field(file.read(width)) for _ in range(count)] for width in _FIELD_WIDTHS]
    sample_bytes, channels, end = 3 if fixed[0] == 0xFF else 2, [], 0
    for name, _, unit, *ranges, _, samples_text, _ in zip(*fields, strict=True):
        samples = int(_number(path, samples_text, f"sample count for {name}", whole=True))
        start, end = end, end + samples * sample_bytes
        channels.append(_Channel(name, unit, tuple(ranges), samples, slice(start, end)))
    if not end:
        raise _damaged(path, "it has no samples")
    present = (size - 256 * (count + 1)) // end
    stated = _field(fixed[236:244])
    # A recorder writes -1, or 0, until it closes the file.
    records = (
        present if stated in ("-1", "0") else int(_number(path, stated, "number of records", whole=True))
    )
    check_shape(path, 1, records * max(each.samples for each in channels))
    held = size - 256 * (count + 1)
    lost_bytes = end - held if records and not present else 0
    if lost_bytes:
        notes, present = cut_short(path, held, records * end, "bytes of samples", partial), 1
    else:
        notes = cut_short(path, present, records, "data records", partial)
    if present > records:
        notes = (
            f"It holds {present:,} data records; only the {records:,} that its header announces were read.",
        )
    seconds = _number(path, _field(fixed[244:252]), "record duration")
    return _File(
        path,
        sample_bytes,
        min(present, records),
        seconds,
        fixed[195:197] == b"+D",
        tuple(channels),
        notes,
        lost_bytes,
    )


def _calibration(path: Path, channel: _Channel) -> tuple[float, float]:
    """Return the gain and the offset: physical = (digital + offset) × gain."""
    low, high, digital_low, digital_high = (
        _number(path, t, f"range for {channel.name}") for t in channel.ranges
    )
    if abs(high - low) < 1e-30 or abs(digital_high - digital_low) < 1:
        raise _damaged(path, f"the range of {channel.name} is empty")
    gain = (high - low) / (digital_high - digital_low)
    return gain, high / gain - digital_high


def _batches(file: _File, first: int, last: int) -> Iterator[tuple[int, np.ndarray]]:
    step = max(1, _BLOCK_BYTES // file.channels[-1].columns.stop)
    for record in range(first, last, step):
        yield record, file.rows(record, min(step, last - record))


def _texts(file: _File, annotations: list[_Channel]) -> list[bytes]:
    """Return the annotation text of each data record."""
    return [
        row.tobytes().rstrip(b"\0")
        for _, rows in (_batches(file, 0, file.records) if annotations else ())
        for row in np.hstack([rows[:, each.columns] for each in annotations])
    ]


def _physical(file: _File, lead: _Channel, rows: np.ndarray) -> Signal:
    gain, offset = _calibration(file.path, lead)
    # In the high bytes of an int32, a sample keeps its sign when shifted down.
    padded = np.zeros((len(rows) * lead.samples, 4), np.uint8)
    padded[:, 4 - file.sample_bytes :] = rows[:, lead.columns].reshape(-1, file.sample_bytes)
    values = ((padded.view("<i4").ravel() >> (32 - 8 * file.sample_bytes)) + offset) * gain
    if file.lost_bytes:
        values[max(0, rows.shape[1] - file.lost_bytes - lead.columns.start) // file.sample_bytes :] = np.nan
    return values


def _decode(file: _File, leads: list[_Channel], starts: np.ndarray, start: int, stop: int) -> Signal:
    """Return the samples from `start` to `stop`, with each data record at its own place in `starts`."""
    samples = leads[0].samples
    signal = np.full((len(leads), stop - start), np.nan, float_type(len(leads) * (stop - start)))
    first, last = np.searchsorted(starts, [start - samples + 1, stop]).tolist()
    for record, rows in _batches(file, first, last):
        own = starts[record : record + len(rows)] - start
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(own) != samples) + 1):
            begin, end = max(own[run[0]], 0), min(own[run[-1]] + samples, stop - start)
            for row, lead in enumerate(leads):
                values = _physical(file, lead, rows[run[0] : run[-1] + 1])
                signal[row, begin:end] = values[begin - own[run[0]] : end - own[run[0]]]
    return signal


def _padding(file: _File, leads: list[_Channel]) -> int:
    """Return how many samples fill up the last data record with the lowest value, as converters do."""
    rows = file.rows(max(file.records - 2, 0), min(file.records, 2))
    last = np.array([_physical(file, lead, rows)[-lead.samples - 1 :] for lead in leads])
    lowest = np.array([[_number(file.path, lead.ranges[0], "range")] for lead in leads])
    steps = np.abs([[_calibration(file.path, lead)[0]] for lead in leads])
    recorded = np.flatnonzero((np.abs(last - lowest) > steps / 2).any(axis=0))
    if not len(recorded):
        return 0
    # A signal that slides into saturation is not padding; padding begins with a leap.
    leaps = np.abs(last[:, recorded[-1], None] - lowest) > 100 * steps
    count = last.shape[1] - 1 - int(recorded[-1])
    return count if count > 1 and leaps.all() else 0


def _starts(file: _File, leads: list[_Channel], texts: list[bytes], fs: float) -> np.ndarray:
    """Return each data record's first sample. In a discontinuous file, each is at its own time."""
    samples = leads[0].samples
    starts = np.arange(file.records) * samples
    if not file.discontinuous:
        return starts
    onsets = [float(match[0]) for text in texts if (match := _ONSET.match(text))]
    if not onsets or len(onsets) != file.records:
        raise _damaged(file.path, "it is discontinuous, but not every data record has a time")
    gaps = np.rint(np.diff(onsets) * fs - samples)
    if np.any(gaps < -1):
        raise _damaged(file.path, "its data records overlap in time")
    gaps = np.maximum(gaps, 0)
    check_gaps(file.path, len(leads), file.records * samples, gaps.sum())
    return starts + np.concatenate([[0], np.cumsum(gaps)]).astype(int)


def _filler(length: int, texts: list[bytes], fs: float) -> tuple[int, list[tuple[int, int]]]:
    """Return the length without the filler at the end, and the stretches of filler before it."""
    origin = float(match[0]) if texts and (match := _ONSET.match(texts[0])) else 0.0
    stretches = []
    for onset, seconds in _FILLER.findall(b"\0".join(texts)):
        start = max(0, round((float(onset) - origin) * fs))
        stop = start + round(float(seconds) * fs)
        if stop >= length:
            length = min(length, start)
        else:
            stretches.append((start, stop))
    return length, stretches
