"""WFDB records. The usual sample formats are decoded here, in blocks and without importing pandas;
the wfdb package decodes the rest."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, Parts, fastest, named_leads
from ecgnoise.io.formats import need
from ecgnoise.io.formats.wfdb_header import Header, SignalLine, read_header
from ecgnoise.io.limits import check_shape, cut_short, float_type
from ecgnoise.io.record import Signal
from ecgnoise.io.roles import SAMPLES_TO_JUDGE, Choice, NoLeadError, choose_leads
from ecgnoise.io.units import per_millivolt

# For each format: the bits a sample takes on disk (0 if compressed), and the value that marks it missing.
_FORMATS: dict[int, tuple[float, int | None]] = {
    8: (8, None),
    16: (16, -(2**15)),
    24: (24, -(2**23)),
    32: (32, -(2**31)),
    61: (16, -(2**15)),
    80: (8, -(2**7)),
    160: (16, -(2**15)),
    212: (12, -(2**11)),
    310: (32 / 3, -(2**9)),
    311: (32 / 3, -(2**9)),
    508: (0, -(2**7)),
    516: (0, -(2**15)),
    524: (0, -(2**23)),
}
_PLAIN = {16: ("<i2", 0), 32: ("<i4", 0), 61: (">i2", 0), 80: ("u1", 2**7), 160: ("<u2", 2**15)}
_BLOCK_VALUES = 2**22
_DEFAULT_GAIN = "200/mV"


def wfdb_files(path: Path) -> tuple[Path, ...]:
    header = read_header(path)
    parts = [header, *map(header.segment_header, _present_segments(header))]
    return tuple(dict.fromkeys(file for part in parts for file in (part.path, *part.signal_files())))


def read_wfdb(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    parts = wfdb_parts(path, wanted, partial)
    return parts.cut(0, parts.samples)


def wfdb_parts(path: Path, wanted: Sequence[str], partial: bool) -> Parts:
    header = read_header(path)
    if header.segments:
        return _segments(header, wanted, partial)
    choice, notes = _choose(header, wanted)
    chosen = choice.leads
    lines = [header.signals[channel] for channel in chosen]
    samples, lost = _samples_in(header, chosen, partial)

    def cut(start: int, stop: int) -> Contents:
        return Contents(
            _physical(header, chosen, start, stop),
            choice.names,
            [line.unit if line.gain else "" for line in lines],
            header.fs and header.fs * lines[0].per_frame,
            default_unit=None if all(line.gain for line in lines) else _DEFAULT_GAIN,
            notes=lost + notes,
            left_out=tuple(choice.left_out.values()),
        )

    return Parts(len(chosen), samples, cut)


def signal_numbers(path: Path, leads: Sequence[str]) -> list[int]:
    """Return the header's own number for each of a record's `leads`, counting the channels left out."""
    header = read_header(path)
    if header.segments:
        header = header.segment_header(next(name for name, _ in header.segments if name != "~"))
    with suppress(NoLeadError):
        choice, _ = _choose(header, ())
        if len(leads) == len(choice.leads) and len(set(leads)) < len(leads):
            return choice.leads
        if {*leads} <= {*(names := named_leads(choice.names))}:
            return [choice.leads[names.index(lead)] for lead in leads]
    return _choose(header, leads)[0].leads


def _choose(header: Header, wanted: Sequence[str]) -> tuple[Choice, tuple[str, ...]]:
    """Return the leads that have the highest rate, and notes on all other signals."""

    def first_values(at: int) -> Signal:
        if header.signals[at].file == "~":  # A layout segment has no samples.
            return np.empty(0)
        return _physical(header, [at], 0, min(SAMPLES_TO_JUDGE, _samples_in(header, [at], partial=True)[0]))[
            0
        ]

    titles, units = [line.name for line in header.signals], [line.unit for line in header.signals]
    choice = choose_leads(header.path, titles, units, first_values, wanted)
    names = dict(zip(choice.leads, choice.names, strict=True))
    kept, slower = fastest(names, lambda at: header.signals[at].per_frame)
    return Choice(kept, [names[at] for at in kept], choice.left_out), choice.notes() + slower


def _samples_in(header: Header, chosen: list[int], partial: bool) -> tuple[int, tuple[str, ...]]:
    """Return how many samples all of the `chosen` signals have, and a note if the header announces more."""
    per_frame = header.signals[chosen[0]].per_frame
    check_shape(header.path, len(chosen), (header.frames or 0) * per_frame)
    files = dict.fromkeys(header.signals[channel].file for channel in chosen)
    frames, file = min((_frames_in(header, file), file) for file in files)
    check_shape(header.path, len(chosen), frames * per_frame)
    return frames * per_frame, cut_short(
        header.path.parent / file, frames, header.frames or 0, "samples", partial
    )


def _physical(header: Header, chosen: list[int], start: int, stop: int) -> Signal:
    per_frame = header.signals[chosen[0]].per_frame
    # From an even frame, as format 212 packs samples in pairs.
    frames = range(start // per_frame // 2 * 2, -(-stop // per_frame))
    signal = np.empty((len(chosen), stop - start), float_type(len(chosen) * (stop - start)))
    for file in dict.fromkeys(header.signals[channel].file for channel in chosen):
        wanted = [channel for channel in chosen if header.signals[channel].file == file]
        for channel, first, block in _blocks(header, wanted, frames):
            line, counts = header.signals[channel], block[max(start - first, 0) : stop - first]
            values = (counts.astype(np.float64) - line.baseline) / (line.gain or 1)
            values[counts == _FORMATS[line.format][1]] = np.nan
            place = max(first - start, 0)
            signal[chosen.index(channel), place : place + len(values)] = values
    return signal


def _frames_in(header: Header, name: str) -> int:
    """Return how many frames of those announced one signal file holds."""
    lines = [line for line in header.signals if line.file == name]
    file = header.path.parent / name
    if lines[0].format not in _FORMATS or any(line.format != lines[0].format for line in lines):
        raise EcgNoiseError(
            f"{header.path} gives {name} an unknown or mixed sample format ({lines[0].format}): mend the "
            f"header; the formats are {', '.join(map(str, _FORMATS))}."
        )
    if not file.is_file():
        raise EcgNoiseError(
            f"{file}, which {header.path.name} names, is missing: put it there, or mend the header."
        )
    bits = _FORMATS[lines[0].format][0] * sum(line.per_frame for line in lines)
    if not bits:
        if header.frames is None:
            raise EcgNoiseError(f"{header.path} does not say how many samples {name} has: mend the header.")
        return header.frames
    present = int(max(0, file.stat().st_size - lines[0].offset) * 8 / bits + 1e-6)
    return min(header.frames or present, present)


def _blocks(header: Header, wanted: list[int], frames: range) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield (channel, first sample, counts) for channels that share a file."""
    first = header.signals[wanted[0]]
    if first.format not in (*_PLAIN, 24, 212) or any(header.signals[channel].skew for channel in wanted):
        yield from _blocks_by_library(header, wanted, frames)
        return
    widths = [line.per_frame if line.file == first.file else 0 for line in header.signals]
    width = sum(widths)
    step = max(2, _BLOCK_VALUES // width // 2 * 2)  # Even, as format 212 packs samples in pairs.
    with (header.path.parent / first.file).open("rb") as file:
        bits = int(_FORMATS[first.format][0])
        file.seek(first.offset + frames.start * width * bits // 8)
        for start in frames[::step]:
            count = min(step, frames.stop - start) * width
            content = file.read(-(-count * bits // 8))
            counts = _unpack(content, first)[:count].reshape(-1, width)
            for channel in wanted:
                column = sum(widths[:channel])
                yield channel, start * first.per_frame, counts[:, column : column + first.per_frame].ravel()


def _unpack(content: bytes, line: SignalLine) -> np.ndarray:
    if line.format in _PLAIN:
        dtype, zero = _PLAIN[line.format]
        return np.frombuffer(content, dtype).astype(np.int32) - zero
    low, middle, high = np.frombuffer(content + bytes(-len(content) % 3), "u1").reshape(-1, 3).T.astype("i4")
    if line.format == 24:
        return ((low | middle << 8 | high << 16) ^ 2**23) - 2**23
    pairs = np.stack([low | (middle & 0x0F) << 8, high | (middle & 0xF0) << 4], axis=1)
    return (pairs.ravel() ^ 2**11) - 2**11


def _blocks_by_library(
    header: Header, wanted: list[int], frames: range
) -> Iterator[tuple[int, int, np.ndarray]]:
    wfdb = need("wfdb", header.path, "a WFDB record in a rare sample format")
    name, line = str(header.path.absolute().with_suffix("")), header.signals[wanted[0]]
    # Format 8 holds differences, which must be summed from the start. The library takes an end only if the
    # header gives a length.
    start, stop = 0 if line.format == 8 else frames.start, frames.stop if header.frames else None
    try:
        # Releases that have `read_record` deprecate `rdrecord`, which is all that wfdb 4 has.
        if hasattr(wfdb, "read_record"):
            options = {"start": start, "stop": stop, "kind": "digital", "layout": "expanded"}
            decoded = map(np.ma.getdata, wfdb.read_record(name, channels=wanted, **options).signals.values)
        else:
            options = {"physical": False, "smooth_frames": False}
            decoded = wfdb.rdrecord(name, start, stop, channels=wanted, **options).e_d_signal
    except Exception as error:
        raise EcgNoiseError(
            f"The samples of {header.path} cannot be decoded ({error}): copy or download the record again."
        ) from error
    for channel, counts in zip(wanted, decoded, strict=True):
        yield channel, start * line.per_frame, counts


def _segments(header: Header, wanted: Sequence[str], partial: bool) -> Parts:
    """Join a multi-segment record by lead name; a lead is a gap wherever a segment lacks it."""
    parts = {name: header.segment_header(name) for name in _present_segments(header)}
    first = next((name for name, _ in header.segments if name != "~"), None)
    if first is None:
        raise EcgNoiseError(f"{header.path} holds only gaps: choose another record.")
    layout = header.segment_header(first)
    choice, notes = _choose(layout, wanted)
    chosen = choice.leads
    names = [layout.signals[channel].name for channel in chosen]
    per_frame = layout.signals[chosen[0]].per_frame
    samples = sum(frames for _, frames in header.segments) * per_frame
    check_shape(header.path, len(names), samples)
    held = {
        name: _frames_held(parts[name]) if name in parts else 0 for name, frames in header.segments if frames
    }
    stated = [(held[name], frames) for name, frames in header.segments if frames and name != "~"]
    lost = cut_short(
        header.path, sum(min(pair) for pair in stated), sum(pair[1] for pair in stated), "samples", partial
    )
    if lost:
        starts = accumulate((frames for _, frames in header.segments), initial=0)
        ends = (
            start + min(held[name], frames)
            for start, (name, frames) in zip(starts, header.segments, strict=False)
            if held.get(name)
        )
        samples = max(ends) * per_frame

    def cut(start: int, stop: int) -> Contents:
        signal = np.full((len(names), stop - start), np.nan, float_type(len(names) * (stop - start)))
        end = 0
        for name, frames in header.segments:
            begin, end = end, end + frames * per_frame
            first, last = max(begin, start), min(end, stop, begin + held.get(name, 0) * per_frame)
            if first >= last:
                continue
            present = [line.name for line in parts[name].signals]
            # Without a layout segment every segment has the same signals, whose names may repeat.
            channels = chosen if header.segments[0][1] else [_index(present, lead) for lead in names]
            for row, channel in enumerate(channels):
                if 0 <= channel < len(present):
                    scale = _segment_scale(header, parts[name], channel, end - begin)
                    values = _physical(parts[name], [channel], first - begin, last - begin)[0]
                    signal[row, first - start : last - start] = values / scale
        return Contents(
            signal,
            choice.names,
            ["mV"] * len(names),
            header.fs and header.fs * per_frame,
            notes=lost + notes,
            left_out=tuple(choice.left_out.values()),
        )

    return Parts(len(names), samples, cut)


def _present_segments(header: Header) -> list[str]:
    return [name for name, _ in header.segments if (header.path.parent / f"{name}.hea").is_file()]


def _frames_held(segment: Header) -> int:
    files = {line.file for line in segment.signals} - {"~"}
    present = all((segment.path.parent / file).is_file() for file in files)
    return min((_frames_in(segment, file) for file in files), default=0) if present else 0


def _index(names: list[str], name: str) -> int:
    return names.index(name) if name in names else -1


def _segment_scale(header: Header, part: Header, channel: int, samples: int) -> float:
    line = part.signals[channel]
    scale = per_millivolt(line.unit) if line.gain else None
    stated = part.frames * line.per_frame if part.frames else _samples_in(part, [channel], partial=False)[0]
    if stated != samples or part.fs != header.fs or not scale:
        raise EcgNoiseError(
            f"The segment {part.path} is uncalibrated, or differs in length or rate from what "
            f"{header.path.name} says: mend the headers, or open the segment by itself."
        )
    return scale
