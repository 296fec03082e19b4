"""Philips XML (Sierra ECG 1.03 and 1.04), decoded by ecgdatakit.

Its XLI compression stores III, aVR, aVL and aVF as what is left over from I and II. sierraecg, the tests'
oracle, also rebuilds them in uncompressed files, where they are stored whole, and returns only counts.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ecgdatakit.parsing.parsers.sierra_xml import SierraXMLParser

from ecgnoise.io import limits
from ecgnoise.io.contents import Contents
from ecgnoise.io.formats.carts import channel_of, from_cart, load_xml, parse_with

_WHAT = "Philips XML"
# XLI packs at most 767 bytes into 10 bits, and Base64 puts 6 bits into a character.
_MOST_SAMPLES_A_CHARACTER = 231
_PULSE_S = 0.4


def read_philips(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    for waveforms in load_xml(path, _WHAT).iter("parsedwaveforms"):
        if "xli" in " ".join(waveforms.attrib.values()).lower():
            limits.check_unpacked(path, len(waveforms.text or "") * _MOST_SAMPLES_A_CHARACTER * 2)
    found, notes = parse_with(SierraXMLParser(), path, _WHAT, "of an unknown version or compression")
    contents = from_cart(path, [channel_of(lead, lead.sampling_rate) for lead in found.leads], wanted, notes)
    # No heart draws the same curve in every lead.
    end = contents.signal[:, -round(_PULSE_S * (contents.fs or 0)) :]
    if len(end) > 2 and np.ptp(end[0]) and np.array_equal(end[0], end[1]) and np.array_equal(end[0], end[-1]):
        return contents.noting("Its last half second is the cart's calibration pulse, and was kept.")
    return contents
