"""HL7 annotated ECG (aECG): each sample is origin + scale × digit, on a time axis of equal steps.

Decoded here because ecgdatakit, the tests' oracle, reads only the first set of leads and rounds the rate.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgnoise.io.channels import Role, seconds_in
from ecgnoise.io.contents import Channel, Contents, rate_from_step
from ecgnoise.io.formats.carts import (
    CUT,
    damaged,
    from_cart,
    join_stretches,
    joined_note,
    lead_name,
    load_xml,
    number_in,
    only_median_beats,
)
from ecgnoise.io.limits import nothing_left
from ecgnoise.io.units import per_millivolt

_WHAT = "HL7 aECG"
_LEAD_CODE = re.compile(r"\w*ECG_LEAD_?(.*)", re.I)
_MOMENT = re.compile(r"(\d{12})(\d\d(?:\.\d+)?)?(?:[-+]\d{4})?", re.ASCII)


def read_aecg(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    root, cut = load_xml(path, _WHAT, partial)
    # A median beat is a `derivedSeries` below the rhythm, or a series of its own with this code.
    every = root.findall("component/series")
    rhythms = [series for series in every if _code(series).upper() != "REPRESENTATIVE_BEAT"]
    sets = rhythms[0].findall("component/sequenceset") if rhythms else []
    stretches = [stretch for each in sets if (stretch := _stretch(path, each))[1]]
    if not stretches:
        raise nothing_left(path, "it ends before its rhythm strip") if cut else only_median_beats(path)
    if len({channels[0].fs for _, channels in stretches}) > 1:
        raise damaged(path, _WHAT, "its sets of leads differ in their rates")
    notes = (f"It holds {len(rhythms)} rhythm strips; the first was read.",) if len(rhythms) > 1 else ()
    return from_cart(path, join_stretches(path, stretches), wanted, cut + notes + joined_note(len(stretches)))


def _code(element: Element) -> str:
    return _attribute(element, "code", "code")


def _attribute(element: Element, child: str, name: str) -> str:
    found = element.find(child)
    return "" if found is None else found.get(name, "").strip()


def _stretch(path: Path, sequence_set: Element) -> tuple[float, list[Channel]]:
    """Return when a set of leads starts, in seconds, and its channels."""
    for digits in sequence_set.iterfind(f".//digits[@{CUT}]"):
        digits.text = re.sub(r"(?<!\S)\S*\Z", "", digits.text or "")  # The last number may be a part of one.
    sequences = [
        each
        for each in sequence_set.findall("component/sequence")
        if not each.get(CUT) or each.findtext("value/digits")
    ]
    signals = [each for each in sequences if not _code(each).upper().startswith("TIME_")]
    time = next((each for each in sequences if _code(each).upper().startswith("TIME_")), None)
    fs = None if time is None else _rate(path, time)
    channels = [_channel(path, each, fs) for each in signals if each.find("value/digits") is not None]
    return 0.0 if time is None else _start(path, time), channels


def _rate(path: Path, time: Element) -> float:
    step = number_in(path, _WHAT, _attribute(time, "value/increment", "value"), "time step")
    seconds = step * (seconds_in(_attribute(time, "value/increment", "unit") or "s") or 0)
    if seconds < 1e-9:
        raise damaged(path, _WHAT, "its time step is not a length of time")
    return rate_from_step(seconds)


def _start(path: Path, time: Element) -> float:
    head = _attribute(time, "value/head", "value")
    # Some writers call a time absolute, and yet count it from 0.
    if _code(time).upper() == "TIME_RELATIVE" or re.fullmatch(r"\d{1,6}(\.\d+)?", head):
        each = seconds_in(_attribute(time, "value/head", "unit") or "s") or 1
        return number_in(path, _WHAT, head, "starting time", 0) * each
    try:
        match = _MOMENT.fullmatch(head)
        minute = datetime.strptime(match[1], "%Y%m%d%H%M") if match else datetime.min
    except ValueError:
        return 0.0  # Anonymised.
    return (minute - datetime.min).total_seconds() + (float(match[2] or 0) if match else 0)


def _channel(path: Path, sequence: Element, fs: float | None) -> Channel:
    try:
        digits = np.array(sequence.findtext("value/digits", "").split(), np.float64)
    except ValueError:
        raise damaged(path, _WHAT, "a lead's digits are not all numbers") from None
    scale = number_in(path, _WHAT, _attribute(sequence, "value/scale", "value"), "scale", 0)
    origin = number_in(path, _WHAT, _attribute(sequence, "value/origin", "value"), "origin", 0)
    unit, origin_unit = (_attribute(sequence, f"value/{part}", "unit") for part in ("scale", "origin"))
    if not (scale and (per_unit := per_millivolt(unit))):
        unit, per_unit = "", 1.0
    samples = digits * (scale or 1) + origin * per_unit / (per_millivolt(origin_unit) or per_unit)
    if lead := _LEAD_CODE.fullmatch(_code(sequence)):
        name = "-aVR" if lead[1].upper() == "AVRNEG" else lead_name(lead[1])
        return Channel(name, unit, fs, samples, Role.LEAD)
    name = _code(sequence)
    return Channel(name if re.fullmatch(r"MDC_\w{1,40}", name) else lead_name(name), unit, fs, samples)
