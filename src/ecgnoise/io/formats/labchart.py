"""LabChart's exports for MATLAB, which hold several channels in several blocks."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.blocks import Block, join_blocks
from ecgnoise.io.contents import Channel, Contents, from_channels, rate_from_step
from ecgnoise.io.formats.settings import Variables, number
from ecgnoise.io.limits import check_shape
from ecgnoise.io.roles import NoLeadError

_DAY = 86400
_Blocks = Iterator[tuple[float | None, list[Channel]]]


def is_labchart(variables: Variables) -> bool:
    return {"data", "datastart", "dataend"} <= variables.keys() or "data_block1" in variables


def from_labchart(path: Path, variables: Variables, wanted: Sequence[str]) -> Contents:
    try:
        found = list(_packed(path, variables) if "datastart" in variables else _apart(variables))
    except EcgNoiseError:
        raise
    except (ValueError, IndexError, TypeError, OverflowError) as error:
        raise EcgNoiseError(
            f"{path} is a LabChart export whose variables do not fit together: export it again."
        ) from error
    blocks, refusal = [], NoLeadError(f"{path} holds no samples: export the recording again.")
    for start, channels in found:
        try:
            blocks.append(Block(from_channels(path, channels, wanted), start))
        except NoLeadError as error:  # The ECG may have been switched off for a block.
            refusal = error
    if not (blocks := [block for block in blocks if block.contents.signal.size]):
        raise refusal
    return join_blocks(path, blocks)


def _words(variables: Variables, name: str) -> list[str]:
    return [str(word).strip() for word in np.ravel(variables.get(name, []))]


def _packed(path: Path, variables: Variables) -> _Blocks:
    """The usual export: `data` is one row, and tables of channels × blocks say where each stretch lies."""
    data, titles, units = (
        variables["data"].ravel(),
        _words(variables, "titles"),
        _words(variables, "unittext"),
    )
    times = np.ravel(variables.get("blocktimes", [])).astype(float) * _DAY
    stretches = variables["datastart"]
    count = len(titles) or (len(stretches) if stretches.ndim == 2 else stretches.size // max(1, len(times)))

    def table(name: str, default: float) -> np.ndarray:
        values = np.asarray(variables.get(name, default), np.float64)
        values = values.reshape(count, -1) if values.size > 1 else values.reshape(1, 1)
        return np.broadcast_to(values, (count, stretches.size // count))

    starts, ends = table("datastart", 0).astype(int), table("dataend", 0).astype(int)
    check_shape(path, count, 0)
    if ends.max() > len(data) or np.sum(ends - starts, where=starts > 0) > len(data):
        raise ValueError("the stretches lie outside the data")
    rates, unit_numbers = table("samplerate", 0), table("unittextmap", len(units) == 1).astype(int)
    # An export of 16 bits holds counts.
    scales, offsets = table("scaleunits", 1), table("scaleoffset", 0)
    for block in range(starts.shape[1]):
        channels = []
        for at in ((row, block) for row in range(count)):
            if starts[at] > 0:  # A channel that was off has -1.
                samples = (data[starts[at] - 1 : ends[at]] + offsets[at]) * scales[at]
                unit = units[unit_numbers[at] - 1] if unit_numbers[at] > 0 else ""
                channels.append(
                    Channel(titles[at[0]] if titles else "", unit, float(rates[at]) or None, samples)
                )
        if channels:
            yield float(times[block]) if len(times) == starts.shape[1] else None, channels


def _apart(variables: Variables) -> _Blocks:
    """The older export: each block has its own variables, such as `data_block1` and `titles_block1`."""
    found = (re.fullmatch(r"data_block([0-9]{1,6})", name) for name in variables)
    for block in sorted(int(match[1]) for match in found if match):
        rows = np.atleast_2d(variables[f"data_block{block}"])
        titles, units = (
            _words(variables, f"{name}_block{block}") or [""] * len(rows) for name in ("titles", "units")
        )
        ticks = np.ravel(variables.get(f"ticktimes_block{block}", [])).astype(float)
        fs = number(variables.get(f"tickrate_block{block}", np.empty(0)))
        if not fs and len(ticks) > 1 and ticks[-1] > ticks[0]:
            fs = rate_from_step((ticks[-1] - ticks[0]) / (len(ticks) - 1))
        channels = [
            Channel(title, unit, fs, row.astype(np.float64))
            for title, unit, row in zip(titles, units, rows, strict=True)
        ]
        yield float(ticks[0]) if len(ticks) else None, channels
