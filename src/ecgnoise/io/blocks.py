"""A recording that was stopped and started again, so that its file holds several blocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents
from ecgnoise.io.limits import check_gaps, float_type
from ecgnoise.io.units import per_millivolt

_APART = "export each block to a file of its own"
# Blocks are timed to the millisecond.
_CLOCK_DOUBT_S = 0.002


@dataclass(frozen=True, eq=False)
class Block:
    contents: Contents
    start: float | None
    """The time of its first sample in seconds, on a clock that all blocks share."""
    end: float | None = None
    """That of its last sample, where each has a stamp."""


def join_blocks(path: Path, blocks: Sequence[Block]) -> Contents:
    """Put blocks on one time axis. A pause between two is a gap, and so is a lead that a block lacks."""
    if len(blocks) == 1:
        return blocks[0].contents
    longest = max((block.contents for block in blocks), key=lambda each: each.signal.shape[1])
    fs = _common_rate(path, [block.contents for block in blocks], longest)
    starts, note = _starts(blocks, fs)
    keys = [_numbered(block.contents.names) for block in blocks]
    if not set.intersection(*map(set, keys)) or any(
        len(own) != len(keys[0]) and not all(name for name, _ in own) for own in keys
    ):
        raise EcgNoiseError(f"The {len(blocks)} blocks of {path} hold different leads: {_APART}.")
    units: dict[tuple[str, int], str] = {}
    for block, own in zip(blocks, keys, strict=True):
        for key, unit in zip(own, block.contents.units, strict=True):
            units[key] = units[key] if per_millivolt(units.get(key, "")) else unit
    present = sum(block.contents.signal.shape[1] for block in blocks)
    length = starts[-1] + blocks[-1].contents.signal.shape[1]
    check_gaps(path, len(units), present, length - present)
    signal = np.full((len(units), length), np.nan, float_type(len(units) * length))
    rows = dict(zip(units, signal, strict=True))
    for block, own, start in zip(blocks, keys, starts, strict=True):
        for key, unit, samples in zip(own, block.contents.units, block.contents.signal, strict=True):
            common = per_millivolt(units[key]) or 1
            rows[key][start : start + len(samples)] = samples * (common / (per_millivolt(unit) or common))
    return replace(
        longest,
        signal=signal,
        names=[name for name, _ in units],
        units=list(units.values()),
        fs=fs,
        notes=(*dict.fromkeys(note for block in blocks for note in block.contents.notes), note),
        left_out=tuple(dict.fromkeys(each for block in blocks for each in block.contents.left_out)),
    )


def _numbered(names: Sequence[str]) -> list[tuple[str, int]]:
    """Tell apart the leads that share a name."""
    return [(name, [*names[:at]].count(name)) for at, name in enumerate(names)]


def _common_rate(path: Path, blocks: Sequence[Contents], longest: Contents) -> float | None:
    rates = [each for each in (longest, *blocks) if each.fs]
    for each in rates:
        tolerance = max(each.fs_tolerance, rates[0].fs_tolerance)
        if not math.isclose(each.fs or 0, rates[0].fs or 0, rel_tol=tolerance):
            raise EcgNoiseError(
                f"The blocks of {path} differ in their rates ({rates[0].fs:g} and {each.fs:g} Hz): {_APART}."
            )
    return rates[0].fs if rates else None


def _starts(blocks: Sequence[Block], fs: float | None) -> tuple[list[int], str]:
    """Return each block's first sample, and a note on how they were joined."""
    starts, untimed, paused = [0], [], 0
    for before, block in pairwise(blocks):
        length, pause = before.contents.signal.shape[1], math.nan
        if fs and before.start is not None and block.start is not None:
            end = before.start + (length - 1) / fs if before.end is None else before.end
            pause = (block.start - end) * fs - 1
            pause = 0 if abs(pause) < max(0.75, _CLOCK_DOUBT_S * fs) else pause
        gap = round(pause) if 0 <= pause < math.inf else 0
        starts.append(starts[-1] + length + gap)
        paused += gap
        if not 0 <= pause < math.inf:
            untimed.append(starts[-1])
    note = f"Its {len(blocks)} blocks were joined"
    if paused and fs:
        note += f", with gaps for the {paused / fs:g} s between them"
    if untimed:
        where = f"{untimed[0] / fs:g} s" if fs else f"sample {untimed[0] + 1:,}"
        note += (
            f"; it does not show how long a pause lasted (the first is at {where}), so none was kept there"
        )
    return starts, f"{note}."
