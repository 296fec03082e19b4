"""What a format's reader finds in a file, and how that becomes a `Record` in mV at a known rate."""

import codecs
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import Role
from ecgnoise.io.limits import MAX_FS, MIN_FS, check_shape, float_type
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.roles import choose_leads
from ecgnoise.io.units import Scaling, find_scaling

ALL_MISSING = "Every sample is missing."
LEGACY_ENCODING = "cp1252"
_MICROVOLTS = (("cp932", "μV"), ("cp949", "μV"), ("gbk", "μV"), ("cp950", "μV"), ("cp1251", "мкВ"))
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class UnknownRateError(EcgNoiseError):
    """The file states no sampling rate, and none was given."""


@dataclass(frozen=True, eq=False)
class Contents:
    """A file's ECG channels in the file's own units. A name or unit that it does not state is ''."""

    signal: Signal
    names: Sequence[str]
    units: Sequence[str]
    fs: float | None
    fs_tolerance: float = 1e-4
    """How far, as a share, a given rate may be from `fs`; a rate measured from a clock is less sure."""
    default_unit: str | None = None
    """What the format prescribes where a file states no unit."""
    notes: tuple[str, ...] = ()
    left_out: tuple[tuple[str, Role], ...] = ()
    """The title and the role of every other column."""
    derived: tuple[str, ...] = ()
    """The leads that the file does not hold, and that were computed from others."""
    columns: tuple[int, ...] = ()
    """Each lead's place among the file's channels, where a reader needs it."""
    doubtful_rates: str = ""
    """Where `fs` is None, the rates that the file gives without showing that one is the ECG's."""

    def noting(self, *notes: str) -> "Contents":
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True)
class Parts:
    """A file whose samples can be fetched a stretch at a time."""

    leads: int
    samples: int
    cut: Callable[[int, int], Contents]
    """From a first sample, up to but not including a last one."""


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal of a format in which each has its own rate and length."""

    name: str
    unit: str
    fs: float | None
    samples: np.ndarray
    role: Role | None = None
    """What the format itself says that it is."""


@dataclass(frozen=True)
class Origin:
    """How a file was understood, beyond what its `Record` says."""

    format: str = ""
    unit: str = ""
    left_out: tuple[tuple[str, Role], ...] = ()
    derived: tuple[str, ...] = ()


def from_channels(
    path: Path,
    channels: Sequence[Channel],
    wanted: Sequence[str],
    notes: tuple[str, ...] = (),
    unremarkable: Collection[int] = (),
) -> Contents:
    """Return the leads among `channels` that have the highest rate. A lead that ends early ends in a gap."""
    check_shape(path, len(channels), 0)
    choice = choose_leads(
        path,
        [each.name for each in channels],
        [each.unit for each in channels],
        lambda at: channels[at].samples,
        wanted,
        {at: each.role for at, each in enumerate(channels) if each.role},
    )
    names = dict(zip(choice.leads, choice.names, strict=True))
    kept, slower = fastest(names, lambda at: channels[at].fs or 0)
    length = max(len(channels[at].samples) for at in kept)
    check_shape(path, len(kept), length)
    signal = np.full((len(kept), length), np.nan, float_type(len(kept) * length))
    with np.errstate(invalid="ignore"):
        for row, at in enumerate(kept):
            signal[row, : len(channels[at].samples)] = channels[at].samples
    return Contents(
        signal,
        [names[at] for at in kept],
        [channels[at].unit for at in kept],
        channels[kept[0]].fs,
        notes=notes + choice.notes(unremarkable) + slower,
        left_out=tuple(choice.left_out.values()),
        columns=tuple(kept),
    )


def fastest(names: dict[int, str], rate: Callable[[int], float]) -> tuple[list[int], tuple[str, ...]]:
    """Return the channels among `names` that have the highest rate, and a note on any others."""
    highest = max(map(rate, names))
    slower = [name or f"column {at + 1}" for at, name in names.items() if rate(at) < highest]
    return [at for at in names if not rate(at) < highest], lower_rate_note(slower)


def lower_rate_note(names: Sequence[str]) -> tuple[str, ...]:
    return (f"Leads left out for their lower rate: {', '.join(names)}.",) if names else ()


def rate_from_step(seconds: float) -> float:
    """Return the rate. 360 Hz can only be written as a rounded step, such as 0.002778 s."""
    whole = round(1 / seconds)
    return float(whole) if math.isclose(whole, 1 / seconds, rel_tol=2e-4) else 1 / seconds


def without_lost_end(contents: Contents) -> Contents:
    """Return a file that was cut short without the leads, and the end, of which no sample is left."""
    present = np.isfinite(contents.signal)
    if not present.any():
        return replace(contents, signal=contents.signal[:, :0])
    rows, names = np.flatnonzero(present.any(axis=1)).tolist(), named_leads(contents.names)
    lost = [name for row, name in enumerate(names) if row not in rows]
    length = 1 + int(np.flatnonzero(present.any(axis=0))[-1])
    return replace(
        contents,
        signal=contents.signal[rows, :length],
        names=[names[row] for row in rows],
        units=[contents.units[row] for row in rows],
        notes=contents.notes + ((f"No sample is left of {', '.join(lost)}.",) if lost else ()),
    )


def check_rate(fs: object) -> float:
    """Return a rate that the user gave, as a float."""
    if not isinstance(fs, Real) or not MIN_FS <= float(fs) <= MAX_FS:
        raise EcgNoiseError(
            f"{fs!r} is not a sampling rate: give a number from {MIN_FS:g} to {MAX_FS:g}, in Hz."
        )
    return float(fs)


def to_record(
    path: Path, contents: Contents, fs: float | None, unit: str | None, *, strict: bool
) -> tuple[Record, Scaling]:
    """Scale `contents` to mV in place. If `strict`, an `fs` or `unit` at odds with the file is an error."""
    signal = contents.signal
    if signal.size == 0:
        raise EcgNoiseError(f"{path} holds no samples: export or copy the recording again.")
    rate = _settle_rate(path, contents, fs, strict)
    scaling = find_scaling(path, signal, rate, contents.units, contents.default_unit, unit, strict=strict)
    scaling.apply(signal)
    notes = (ALL_MISSING,) if all(np.isnan(lead).all() for lead in signal) else scaling.notes
    return Record(signal, rate, named_leads(contents.names), (*contents.notes, *notes)), scaling


def named_leads(names: Sequence[str]) -> tuple[str, ...]:
    unnamed = ["ECG"] if len(names) == 1 else [f"ECG{row + 1}" for row in range(len(names))]
    return tuple(name.strip() or default for name, default in zip(names, unnamed, strict=True))


def _settle_rate(path: Path, contents: Contents, given: float | None, strict: bool) -> float:
    stated = contents.fs
    if stated is None:
        if given is None:
            doubt = f" clearly (it has {contents.doubtful_rates})" if contents.doubtful_rates else ""
            raise UnknownRateError(
                f"{path} does not state its sampling rate{doubt}: give it in Hz as `fs` (--fs in a command, "
                "dataset.file_fs in a study)."
            )
        return given
    if not MIN_FS <= stated <= MAX_FS:
        raise EcgNoiseError(
            f"{path} gives a sampling rate of {stated:g} Hz, outside the limits of {MIN_FS:g} to "
            f"{MAX_FS:g} Hz: check that it is an ECG, and mend its header or time column."
        )
    if given is None or not strict:
        return float(stated)
    if not math.isclose(given, stated, rel_tol=contents.fs_tolerance):
        raise EcgNoiseError(
            f"fs={given:g} contradicts {path}, which is sampled at {stated:g} Hz: leave `fs` out (it does "
            "not resample), or mend the file."
        )
    return given


def unicode_encoding(start: bytes) -> str | None:
    """Return the Unicode encoding of a file that begins with `start`, or None for a legacy code page."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > len(start[:2000]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def text_encoding(start: bytes) -> str:
    """Return the encoding of a table of samples. A legacy code page is known by how it spells microvolts."""
    if encoding := unicode_encoding(start):
        return encoding
    return next((page for page, unit in _MICROVOLTS if unit.encode(page) in start), LEGACY_ENCODING)


def decode(content: bytes) -> str:
    """Return text in which only numbers and units matter, so that any legacy code page will do."""
    return content.decode(unicode_encoding(content) or LEGACY_ENCODING, errors="replace")
