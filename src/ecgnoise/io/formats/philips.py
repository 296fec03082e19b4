"""Philips XML (Sierra ECG 1.03 and 1.04), decoded by ecgdatakit.

Its XLI compression stores III, aVR, aVL and aVF as what is left over from I and II. sierraecg, the tests'
oracle, also rebuilds them in uncompressed files, where they are stored whole, and returns only counts.
"""

import base64
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np

from ecgnoise.io import limits
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.contents import Contents
from ecgnoise.io.formats import need
from ecgnoise.io.formats.carts import (
    CUT,
    UndecodableError,
    channel_of,
    decode_base64,
    from_cart,
    load_xml,
    parse_with,
)

_WHAT = "Philips XML"
# XLI packs at most 767 bytes into 10 bits, and Base64 puts 6 bits into a character.
_MOST_SAMPLES_A_CHARACTER = 231
_PULSE_S = 0.4
# They are rebuilt only if all are there.
_LIMB_LEADS = 6
_UNSUPPORTED = "of an unknown version or compression"


def read_philips(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    parser = need("ecgdatakit.parsing.parsers.sierra_xml", path, f"a {_WHAT} file").SierraXMLParser()
    root, cut = load_xml(path, _WHAT, partial)
    for waveforms in root.iter("parsedwaveforms"):
        if "xli" in " ".join(waveforms.attrib.values()).lower():
            limits.check_unpacked(path, len(waveforms.text or "") * _MOST_SAMPLES_A_CHARACTER * 2)
    found, notes = (
        (_whole_leads(path, parser, root), cut) if cut else parse_with(parser, path, _WHAT, _UNSUPPORTED)
    )
    contents = from_cart(path, [channel_of(lead, lead.sampling_rate) for lead in found.leads], wanted, notes)
    # No heart draws the same curve in every lead.
    end = contents.signal[:, -round(_PULSE_S * (contents.fs or 0)) :]
    if len(end) > 2 and np.ptp(end[0]) and np.array_equal(end[0], end[1]) and np.array_equal(end[0], end[-1]):
        return contents.noting("Its last half second is the cart's calibration pulse, and was kept.")
    return contents


def _whole_leads(path: Path, parser: Any, root: Element) -> Any:
    """Return what the parser finds in a document that breaks off, once that announces only what it holds."""
    try:
        group = root.findall("waveforms")[0]
        waveforms = group.findall("parsedwaveforms")[0]
        group[:] = [waveforms]
        labels = waveforms.get("leadlabels", "").split() or STANDARD_LEADS
        counts: Sequence[int] = range(len(labels), 0, -1) if waveforms.get(CUT) else [0]
        if waveforms.get(CUT) and "xli" in " ".join(waveforms.attrib.values()).lower():
            waveforms.text = base64.b64encode(_whole_chunks(decode_base64(waveforms))).decode()
            counts = [count for count in counts if not 2 < count < _LIMB_LEADS]
        elif waveforms.get(CUT) and waveforms.get("dataencoding") == "Base64":
            waveforms.text = base64.b64encode(decode_base64(waveforms)).decode()
        elif waveforms.get(CUT):
            waveforms.text = " ".join((waveforms.text or "").split()[:-1])
    except (IndexError, ValueError):
        counts = []
    with tempfile.TemporaryDirectory() as folder:  # Only its owner can open it.
        for count in counts:
            if count:
                waveforms.attrib |= {"leadlabels": " ".join(labels[:count]), "numberofleads": str(count)}
            (copy := Path(folder, "a.xml")).write_bytes(tostring(root))
            with suppress(UndecodableError):
                return parse_with(parser, path, _WHAT, _UNSUPPORTED, copy)[0]
    raise limits.nothing_left(path, "none of its leads is whole")


def _whole_chunks(content: bytes) -> bytes:
    """Each lead is a chunk, whose header of eight bytes begins with its length."""
    end = 0
    while (following := end + 8 + int.from_bytes(content[end : end + 4], "little")) <= len(content):
        end = following
    return content[:end]
