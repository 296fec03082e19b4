"""ISHNE Holter files (Badilini 1998): a fixed header, free text, then 16-bit counts, lead after lead.

Decoded here because ecgdatakit, the tests' oracle, holds a whole day in memory several times over, and
keeps the value that marks a lead fault as a sample.
"""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgnoise.io.channels import STANDARD_LEADS, Role
from ecgnoise.io.contents import Contents, Parts
from ecgnoise.io.formats.carts import damaged, with_limb_leads
from ecgnoise.io.limits import check_shape, cut_short, float_type, truncated
from ecgnoise.io.roles import choose_leads

_WHAT = "ISHNE"
_HEADER_BYTES = 522
_MOST_LEADS = 12
_LEADS = dict(enumerate(("X", "Y", "Z", *STANDARD_LEADS, "ES", "AS", "AI"), 2))
_LEAD_FAULT = -(2**15)
_BLOCK = 2**18


def read_ishne(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    parts = ishne_parts(path, wanted, partial)
    return parts.cut(0, parts.samples)


def ishne_parts(path: Path, wanted: Sequence[str], partial: bool) -> Parts:
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise truncated(path, size, _HEADER_BYTES, "header bytes")
    text_bytes, stated, _, offset = struct.unpack_from("<4i", header, 10)
    (count,), (fs,) = struct.unpack_from("<h", header, 156), struct.unpack_from("<h", header, 272)
    if not 1 <= count <= _MOST_LEADS:
        raise damaged(path, _WHAT, f"it announces {count} leads")
    offset = max(offset, _HEADER_BYTES + text_bytes)
    if not _HEADER_BYTES <= offset <= size:
        raise damaged(path, _WHAT, "its samples would begin outside the file")
    samples = (size - offset) // (2 * count)
    # The standard counts the samples of one lead, and some recorders those of all.
    notes = () if stated == samples * count else cut_short(path, samples, stated, "samples", partial)
    check_shape(path, _MOST_LEADS if count >= 8 else count, samples)
    codes, nanovolts = (struct.unpack_from(f"<{count}h", header, place) for place in (158, 206))
    names = [_LEADS.get(code, "") for code in codes]
    units = ["uV" if each > 0 else "" for each in nanovolts]
    choice = choose_leads(path, names, units, None, wanted, dict.fromkeys(range(count), Role.LEAD))
    scales = np.array([[nanovolts[at] / 1000 if units[at] else 1.0] for at in choice.leads])

    def cut(start: int, stop: int) -> Contents:
        signal = np.empty((len(scales), stop - start), float_type(len(scales) * (stop - start)))
        for first in range(start, stop, _BLOCK):
            length = min(_BLOCK, stop - first)
            counts = np.fromfile(path, "<i2", length * count, offset=offset + 2 * first * count)
            counts = counts.reshape(length, count).T[choice.leads]
            values = np.where(counts == _LEAD_FAULT, np.nan, counts * scales)
            signal[:, first - start : first - start + length] = values
        contents = Contents(signal, choice.names, [units[at] for at in choice.leads], fs or None, notes=notes)
        return contents if wanted else with_limb_leads(contents)

    return Parts(len(cut(0, 0).names), samples, cut)
