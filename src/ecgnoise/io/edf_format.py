"""EDF, EDF+ and BDF.

Decoded here because edfio closes up the gaps of a discontinuous file, shortens a truncated one, and
holds every channel of a BDF in memory.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, left_out_note
from ecgnoise.io.decoding import decode
from ecgnoise.io.leads import ecg_channels
from ecgnoise.io.limits import check_gaps, check_shape, float_type, truncated
from ecgnoise.io.record import Signal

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

    def rows(self, first: int, count: int) -> np.ndarray:
        size = self.channels[-1].columns.stop
        start = 256 * (len(self.channels) + 1) + first * size
        return np.fromfile(self.path, np.uint8, count * size, offset=start).reshape(count, size)


def read_edf(path: Path) -> Contents:
    file = _read_header(path)
    annotations = [each for each in file.channels if each.name in ("EDF Annotations", "BDF Annotations")]
    signals = [each for each in file.channels if each not in annotations and each.samples]
    names = [each.name for each in signals]
    ecg = ecg_channels(path, names, [each.unit for each in signals])
    samples = max(signals[channel].samples for channel in ecg)
    leads = [signals[channel] for channel in ecg if signals[channel].samples == samples]
    slower = ", ".join(names[channel] for channel in ecg if signals[channel].samples != samples)
    if file.record_seconds <= 0:
        raise _damaged(path, "its data records last no time")
    check_shape(path, len(leads), file.records * samples)
    fs = round(samples / file.record_seconds, 9)
    signal, texts = _decode(file, leads, annotations)
    notes = left_out_note(names, ecg)
    notes += (f"Leads left out for their lower rate: {slower}.",) if slower else ()
    padding = _padding(file, leads, signal)
    if file.discontinuous:
        signal = _spread(file, signal, texts, fs)
    if padding:
        signal = signal[:, :-padding]
        notes += (f"The last {padding / fs:g} s, all at the lowest value, were left out as padding.",)
    signal = _without_filler(signal, texts, fs)
    return Contents(signal, [each.name for each in leads], [each.unit for each in leads], fs, notes=notes)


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


def _read_header(path: Path) -> _File:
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
    # A recorder writes -1 until it closes the file.
    records = present if stated == "-1" else int(_number(path, stated, "number of records", whole=True))
    check_shape(path, 1, records * max(each.samples for each in channels))
    if present < records:
        raise truncated(path, present, records, "data records")
    if present > records:
        raise _damaged(path, f"its header announces {records:,} data records but it holds {present:,}")
    seconds = _number(path, _field(fixed[244:252]), "record duration")
    return _File(path, sample_bytes, records, seconds, fixed[195:197] == b"+D", tuple(channels))


def _calibration(path: Path, channel: _Channel) -> tuple[float, float]:
    """Return the gain and the offset: physical = (digital + offset) × gain."""
    low, high, digital_low, digital_high = (
        _number(path, t, f"range for {channel.name}") for t in channel.ranges
    )
    if abs(high - low) < 1e-30 or abs(digital_high - digital_low) < 1:
        raise _damaged(path, f"the range of {channel.name} is empty")
    gain = (high - low) / (digital_high - digital_low)
    return gain, high / gain - digital_high


def _decode(file: _File, leads: list[_Channel], annotations: list[_Channel]) -> tuple[Signal, list[bytes]]:
    """Return the samples of `leads`, and the annotation text of each data record."""
    samples = leads[0].samples
    calibrations = [_calibration(file.path, lead) for lead in leads]
    signal = np.empty((len(leads), file.records * samples), float_type(len(leads) * file.records * samples))
    texts: list[bytes] = []
    step = max(1, _BLOCK_BYTES // file.channels[-1].columns.stop)
    for first in range(0, file.records, step):
        rows = file.rows(first, min(step, file.records - first))
        for row, (lead, (gain, offset)) in enumerate(zip(leads, calibrations, strict=True)):
            # In the high bytes of an int32, a sample keeps its sign when shifted down.
            padded = np.zeros((len(rows) * samples, 4), np.uint8)
            padded[:, 4 - file.sample_bytes :] = rows[:, lead.columns].reshape(-1, file.sample_bytes)
            digital = padded.view("<i4").ravel() >> (32 - 8 * file.sample_bytes)
            signal[row, first * samples : first * samples + len(digital)] = (digital + offset) * gain
        if annotations:
            texts += [
                row.tobytes().rstrip(b"\0") for row in np.hstack([rows[:, a.columns] for a in annotations])
            ]
    return signal, texts


def _padding(file: _File, leads: list[_Channel], signal: Signal) -> int:
    """Return how many samples fill up the last data record with the lowest value, as converters do."""
    last = signal[:, -leads[0].samples - 1 :]
    lowest = np.array([[_number(file.path, lead.ranges[0], "range")] for lead in leads])
    steps = np.abs([[_calibration(file.path, lead)[0]] for lead in leads])
    recorded = np.flatnonzero((np.abs(last - lowest) > steps / 2).any(axis=0))
    if not len(recorded):
        return 0
    # A signal that slides into saturation is not padding; padding begins with a leap.
    leaps = np.abs(last[:, recorded[-1], None] - lowest) > 100 * steps
    count = last.shape[1] - 1 - int(recorded[-1])
    return count if count > 1 and leaps.all() else 0


def _spread(file: _File, signal: Signal, texts: list[bytes], fs: float) -> Signal:
    """Put each data record of a discontinuous file at its own time."""
    onsets = [float(match[0]) for text in texts if (match := _ONSET.match(text))]
    if not onsets or len(onsets) != file.records:
        raise _damaged(file.path, "it is discontinuous, but not every data record has a time")
    samples = signal.shape[1] // file.records
    gaps = np.rint(np.diff(onsets) * fs - samples)
    if np.any(gaps < -1):
        raise _damaged(file.path, "its data records overlap in time")
    gaps = np.maximum(gaps, 0)
    check_gaps(file.path, len(signal), signal.shape[1], gaps.sum())
    total = signal.shape[1] + int(gaps.sum())
    spread = np.full((len(signal), total), np.nan, float_type(len(signal) * total))
    for record, shift in enumerate(np.concatenate([[0], np.cumsum(gaps)]).astype(int)):
        start = record * samples
        spread[:, start + shift : start + shift + samples] = signal[:, start : start + samples]
    return spread


def _without_filler(signal: Signal, texts: list[bytes], fs: float) -> Signal:
    origin = float(match[0]) if texts and (match := _ONSET.match(texts[0])) else 0.0
    for onset, seconds in _FILLER.findall(b"\0".join(texts)):
        start = max(0, round((float(onset) - origin) * fs))
        stop = start + round(float(seconds) * fs)
        if stop >= signal.shape[1]:
            signal = signal[:, :start]
        else:
            signal[:, start:stop] = np.nan
    return signal
