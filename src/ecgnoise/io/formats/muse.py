"""GE MUSE XML: a rhythm strip and a median beat, each lead as little-endian counts in Base64.

Decoded here because ecgdatakit, the tests' oracle, refuses exports in the code pages of East Asia.
"""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgnoise.io.channels import Role
from ecgnoise.io.contents import Channel, Contents
from ecgnoise.io.formats.carts import (
    CUT,
    damaged,
    decode_base64,
    from_cart,
    lead_name,
    load_xml,
    number_in,
    only_median_beats,
)
from ecgnoise.io.limits import cut_short, nothing_left
from ecgnoise.io.units import per_millivolt

_WHAT = "GE MUSE"


def read_muse(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    root, cut = load_xml(path, _WHAT, partial)
    strips = [
        waveform
        for waveform in root.iter("waveform")
        if waveform.findtext("waveformtype", "").strip().lower() in ("rhythm", "")
        and waveform.findtext("leaddata/waveformdata") is not None
    ]
    if not strips:
        raise nothing_left(path, "it ends before its rhythm strip") if cut else only_median_beats(path)
    notes = [f"It holds {len(strips)} rhythm strips; the first was read."] if len(strips) > 1 else []
    base = number_in(path, _WHAT, strips[0].findtext("samplebase"), "sampling rate")
    exponent = number_in(path, _WHAT, strips[0].findtext("sampleexponent"), "sampling rate", 0)
    leads = [
        lead for lead in strips[0].findall("leaddata") if not lead.get(CUT) or lead.findtext("waveformdata")
    ]
    channels = [_lead(path, lead, base * 10**exponent, notes, partial) for lead in leads]
    return from_cart(path, channels, wanted, (*cut, *dict.fromkeys(notes)))


def _lead(path: Path, lead: Element, fs: float, notes: list[str], partial: bool) -> Channel:
    def number(tag: str, meaning: str, default: float) -> float:
        return number_in(path, _WHAT, lead.findtext(tag), meaning, default)

    try:
        content = decode_base64(lead.find("waveformdata"))
    except ValueError:
        raise damaged(path, _WHAT, "a lead's samples are not Base64") from None
    size = number("leadsamplesize", "sample size", 2)
    if size not in (1, 2, 4) or (len(content) % size and not lead.get(CUT)):
        raise damaged(path, _WHAT, "a lead does not hold whole samples")
    counts = np.frombuffer(content, f"<i{int(size)}", len(content) // int(size))
    stated = int(number("leadsamplecounttotal", "number of samples", 0))
    if not lead.get(CUT):
        notes += cut_short(path, len(counts), stated, "samples in a lead", partial)
    checksum = re.fullmatch(r"-?[0-9]{1,10}", lead.findtext("leaddatacrc32", "").strip())
    if checksum and len(counts) >= stated and int(checksum[0]) % 2**32 not in (0, zlib.crc32(content)):
        notes.append("A lead's checksum is wrong: its samples were edited, or are damaged.")
    if any(number(tag, "time offset", 0) for tag in ("leadtimeoffset", "leadoffsetfirstsample")):
        notes.append("Some leads were not recorded at the same time as the others, yet all start at 0 s.")
    per_count = number("leadamplitudeunitsperbit", "scale", 0)
    unit = lead.findtext("leadamplitudeunits", "").strip()
    unit = unit if per_count and per_millivolt(unit) else ""
    return Channel(lead_name(lead.findtext("leadid")), unit, fs, counts * float(per_count or 1), Role.LEAD)
