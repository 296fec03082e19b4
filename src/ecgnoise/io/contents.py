"""What a format's reader finds in a file, and how that becomes a `Record` in mV at a known rate."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.limits import MAX_FS, MIN_FS
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.units import check_unit, likely_unit, per_millivolt

ALL_MISSING = "Every sample is missing."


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


@dataclass(frozen=True)
class Parts:
    """A file whose samples can be fetched a stretch at a time."""

    leads: int
    samples: int
    cut: Callable[[int, int], Contents]
    """From a first sample, up to but not including a last one."""


def left_out_note(names: Sequence[str], kept: Collection[int]) -> tuple[str, ...]:
    others = [name or f"channel {channel + 1}" for channel, name in enumerate(names) if channel not in kept]
    return (f"Channels left out as not ECG: {', '.join(others)}.",) if others else ()


def check_rate(fs: object) -> float:
    """Return a rate that the user gave, as a float."""
    if not isinstance(fs, Real) or not MIN_FS <= float(fs) <= MAX_FS:
        raise EcgNoiseError(
            f"{fs!r} is not a sampling rate: give a number from {MIN_FS:g} to {MAX_FS:g}, in Hz."
        )
    return float(fs)


def to_record(path: Path, contents: Contents, fs: float | None, unit: str | None, *, strict: bool) -> Record:
    """Scale `contents` to mV in place. If `strict`, an `fs` or `unit` at odds with the file is an error."""
    signal = contents.signal
    if signal.size == 0:
        raise EcgNoiseError(f"{path} holds no samples: export or copy the recording again.")
    rate = _settle_rate(path, contents, fs, strict)
    for lead in signal:
        lead[np.isinf(lead)] = np.nan
    unit_notes = _to_millivolts(path, contents, unit, strict)
    if all(np.isnan(lead).all() for lead in signal):
        unit_notes = (ALL_MISSING,)
    return Record(signal, rate, named_leads(contents.names), (*contents.notes, *unit_notes))


def named_leads(names: Sequence[str]) -> tuple[str, ...]:
    unnamed = ["ECG"] if len(names) == 1 else [f"ECG{row + 1}" for row in range(len(names))]
    return tuple(name.strip() or default for name, default in zip(names, unnamed, strict=True))


def _settle_rate(path: Path, contents: Contents, given: float | None, strict: bool) -> float:
    stated = contents.fs
    if stated is None:
        if given is None:
            raise UnknownRateError(
                f"{path} does not state its sampling rate: give it in Hz as `fs` (--fs in a command, "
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


def _to_millivolts(path: Path, contents: Contents, given: str | None, strict: bool) -> tuple[str, ...]:
    scales = [per_millivolt(unit) for unit in contents.units]
    if given is not None and strict:
        for unit, scale in zip(contents.units, scales, strict=True):
            if scale not in (None, check_unit(given)):
                raise EcgNoiseError(
                    f"unit={given} contradicts {path}, which is in {unit}: leave `unit` out or mend the file."
                )
    notes: tuple[str, ...] = ()
    if None in scales and given is None:
        unknown = [row for row, scale in enumerate(scales) if scale is None]
        rows = contents.signal if len(unknown) == len(scales) else contents.signal[unknown]
        given = contents.default_unit or likely_unit(rows)
        reason = "the format's default" if contents.default_unit else "judged by the size of its values"
        notes = (
            f"No unit is stated, so {given} was assumed ({reason}); set `unit` (dataset.unit in a study) to "
            "V, mV, uV, or the counts in a millivolt as '200/mV'.",
        )
    with np.errstate(over="raise"):
        for lead, scale in zip(contents.signal, scales, strict=True):
            lead /= scale or check_unit(given or "")
    return notes
