"""The gain and baseline that a file's variables or its companion state for samples stored as counts.

The word 'gain' also means an amplifier's setting, and stays in files whose samples were converted long ago.
So a factor is used only where the samples bear it out.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgnoise.io.contents import Contents
from ecgnoise.io.formats.settings import Variables, find, key
from ecgnoise.io.units import counts_unit, is_no_unit, is_usual_span, per_millivolt, usual_span

_COUNT = r"(?:adu|adc|counts?|lsb|bits?|digits?|units?)"
_DIVISOR = re.compile(rf"(?:e[ck]g|ad[cu]|sig(?:nal)?|lead|ch(?:annel)?)?gains?|{_COUNT}per(?P<unit>[mu]?v)")
_MULTIPLIER = re.compile(
    r"(?:e[ck]g|amplitude|voltage)?(?:scal(?:e|ing)|conversion|resolution|lsb|multiplier|sensitivity)"
    rf"(?:factor)?(?P<unit>[mun]v)?|(?P<per>[mun]?v|m[a-z]+volts?)per{_COUNT}|(?:amplitude)?unitsperbit"
)
_BASELINES = (re.compile(r"(?:adc)?base(?:lines?)?"), re.compile(r"ad[cu](?:zero|offset)|zero"))
_CONVERTER_BITS = (8, 10, 11, 12, 14, 16, 18, 24, 32)
# WFDB's mark for an invalid sample, which its conversions keep.
_INVALID = -(2**15)


@dataclass(frozen=True, eq=False)
class Gains:
    name: str
    counts: np.ndarray
    """For each channel, the counts in one unit."""
    baselines: np.ndarray | None
    """With them the variables are WFDB's, whose meaning is not in doubt."""
    unit: str
    """The unit that the name implies, as in 'uV_per_bit'."""

    def of(self, channels: Sequence[int]) -> "Gains":
        baselines = None if self.baselines is None else self.baselines[[*channels]]
        return replace(self, counts=self.counts[[*channels]], baselines=baselines)


def find_gains(variables: Variables, count: int, signal_name: str) -> Gains | None:
    def numbers(pattern: re.Pattern[str]) -> tuple[str, np.ndarray] | None:
        for name, array in find(variables, pattern, signal_name):
            if array.dtype.kind in "fiu" and array.size in (1, count):
                values = np.broadcast_to(array.ravel().astype(np.float64), count)
                if np.all(np.abs(values) < 1e15) and not (
                    key(name) == "resolution" and values[0] in _CONVERTER_BITS
                ):
                    return name, values
        return None

    if re.fullmatch(r"p(?:hys(?:ical)?)?sig(?:nals?)?", key(signal_name)):
        return None
    baselines = next(filter(None, map(numbers, _BASELINES)), None)
    for pattern in (_DIVISOR, _MULTIPLIER):
        if found := numbers(pattern):
            name, values = found
            words = pattern.fullmatch(key(name))
            unit = next(filter(None, words.groupdict().values()), "") if words else ""
            if pattern is _MULTIPLIER:
                values = np.divide(1, values, out=np.zeros(count), where=np.abs(values) > 1e-15)
            return Gains(name.rpartition(".")[2], values, baselines and baselines[1], unit)
    return None


def calibrated(contents: Contents, gains: Gains | None) -> Contents:
    """Return `contents` without its baselines, and with its gains as units."""
    gains = gains and gains.of(contents.columns)
    if not (gains and contents.signal.size and np.all(np.abs(gains.counts) > 1e-12)):
        return contents
    stated = [gains.unit or unit for unit in contents.units]
    if not all(per_millivolt(unit) or is_no_unit(unit) for unit in stated):
        return contents
    scales = np.array([per_millivolt(unit) or 0 for unit in stated])
    head = contents.signal[:, :100_000]
    head = np.where(head == _INVALID, np.nan, head)
    spans = np.array([usual_span(lead) for lead in head])
    whole = not np.any(head % 1 > 0)

    def is_usual(counts_per_millivolt: np.ndarray) -> bool:
        return is_usual_span(float(np.max(spans / counts_per_millivolt)))

    sizes = np.abs(gains.counts)
    if np.all(sizes == 1) and (gains.baselines is None or not scales.all()):
        return replace(contents, units=stated)
    scales = np.where(scales, scales, 1.0)  # As in WFDB, a gain without a unit is per millivolt.
    as_stored = not gains.unit and is_usual(scales)
    notes: tuple[str, ...]
    if gains.baselines is not None and (whole or not as_stored or is_usual(scales * sizes)):
        counts, notes = scales * sizes, ()
    elif as_stored or not (options := [each for each in (sizes, 1 / sizes) if is_usual(scales * each)]):
        return contents.noting(
            f"Its variable {gains.name} was not applied, since the samples do not seem to be its counts."
        )
    else:
        counts = scales * options[0]
        sure = all(map(per_millivolt, stated)) and options[0] is sizes
        notes = () if sure else (f"Its variable {gains.name} was taken to mean {counts_unit(counts[0])}.",)
    for at, lead in enumerate(contents.signal):
        if gains.baselines is not None:
            lead[lead == _INVALID] = np.nan
            lead -= gains.baselines[at]
        lead *= np.sign(gains.counts[at])
    return replace(contents, units=[*map(counts_unit, counts)]).noting(*notes)
