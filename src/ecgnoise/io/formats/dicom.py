"""DICOM waveforms (PS3.3 C.10.9), opened by pydicom.

A sample is count × sensitivity × correction factor + baseline, in the unit of the sensitivity.
"""

import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import limits
from ecgnoise.io.channels import STANDARD_LEADS, Role
from ecgnoise.io.contents import Channel, Contents
from ecgnoise.io.formats import need
from ecgnoise.io.formats.carts import (
    damaged,
    from_cart,
    join_stretches,
    joined_note,
    lead_name,
    only_median_beats,
    silenced,
)
from ecgnoise.io.units import per_millivolt

_WHAT = "DICOM"
# 12-lead, general, ambulatory and 32-bit ECG; haemodynamic; cardiac electrophysiology.
_ECG_CLASSES = re.compile(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.9\.[123]")
_SAMPLE_TYPES = {
    "SB": "i1",
    "UB": "u1",
    "SS": "i2",
    "US": "u2",
    "SL": "i4",
    "UL": "u4",
    "SV": "i8",
    "UV": "u8",
}
# The start of the element Waveform Data, up to its length, and the marks that end an item and a sequence.
_WAVEFORM_DATA = re.compile(rb"\0\x54\x10\x10(?:O[BW]\0\0)?")
_SEQUENCE_OF_OPEN_LENGTH = re.compile(rb"\0\x54\0\x01(?:SQ\0\0)?\xff{4}")
_END_OF_ITEM, _END_OF_SEQUENCE = b"\xfe\xff\x0d\xe0\0\0\0\0", b"\xfe\xff\xdd\xe0\0\0\0\0"
_DEFLATED, _EXPLICIT = b"1.2.840.10008.1.2.1.99", b"1.2.840.10008.1.2.1\0\0\0"
_MEDIAN = re.compile(r"median|represent|averag|template|beat", re.I)
# SCP-ECG and IEEE 11073 (MDC) give the leads the same numbers.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")
_LEADS = {
    **dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7", "V2R", "V3R", "V4R", "V5R"), 1)),
    **dict(enumerate(("V6R", "V7R", "X", "Y", "Z", "CC5", "CM5"), 14)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"), 61)),
}


def may_be_ecg(path: Path, head: bytes) -> bool:
    return bool(_ECG_CLASSES.search(head))


def read_dicom(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    pydicom = need("pydicom", path, "a DICOM file")
    limits.check_size(path, limits.MAX_UNPACKED_BYTES, "a DICOM file")
    try:
        with silenced("pydicom"):
            content, cut = _whole(path, partial)
            dataset = pydicom.dcmread(io.BytesIO(content), force=True, stop_before_pixels=True)
            groups = _rhythm_groups(path, dataset, cut, partial)
            order = "<" if dataset.original_encoding[1] else ">"
            stretches = [
                (
                    float(group.get("MultiplexGroupTimeOffset") or 0) / 1000,
                    _channels(path, group, order, cut, partial),
                )
                for group in groups
            ]
            stretches.sort(key=lambda stretch: -_worth(stretch[1]))
            alike = [stretch for stretch in stretches if stretch[1][0].fs == stretches[0][1][0].fs]
            channels = join_stretches(path, alike)
    except (EcgNoiseError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise damaged(path, _WHAT, "it is truncated, or a part of it cannot be decoded") from None
    others = len(stretches) - len(alike)
    notes = (f"Groups of waveforms left out for their other rate: {others}.",) if others else ()
    return from_cart(path, channels, wanted, (*cut[:1], *notes, *joined_note(len(alike))))


def _worth(channels: Sequence[Channel]) -> int:
    return sum(len(each.samples) for each in channels if each.role is Role.LEAD)


def _whole(path: Path, partial: bool) -> tuple[bytes, list[str]]:
    """Return a file's bytes so that pydicom can parse them even if they end early, and notes."""
    content = path.read_bytes()
    notes: list[str] = []
    if _DEFLATED in content[:4096]:  # pydicom would unpack it whole, however large that is.
        start = 144 + int.from_bytes(content[140:144], "little")
        limits.check_inflated(path, content[start:], -zlib.MAX_WBITS)
        inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        content = content[:start].replace(_DEFLATED, _EXPLICIT) + inflater.decompress(content[start:])
        notes += () if inflater.eof else limits.broken_off(path, "compressed data", partial)
    end = 0
    while found := _WAVEFORM_DATA.search(content, end):
        first = found.end() + 4
        end = first + int.from_bytes(content[found.end() : first], "little")
        ends_early = first <= len(content) < end and content.find(_END_OF_SEQUENCE, first) < 0
        if ends_early and _SEQUENCE_OF_OPEN_LENGTH.search(content):
            length = (len(content) - first) // 2 * 2
            head = content[: found.end()] + length.to_bytes(4, "little")
            return head + content[first : first + length] + _END_OF_ITEM + _END_OF_SEQUENCE, notes
    return content, notes


def _rhythm_groups(path: Path, dataset: Any, notes: list[str], partial: bool) -> list[Any]:
    if not (groups := dataset.get("WaveformSequence")):
        if "SOPClassUID" not in dataset or _ECG_CLASSES.match(str(dataset.SOPClassUID).encode()):
            raise damaged(path, _WHAT, "it is truncated before its waveforms")
        raise EcgNoiseError(
            f"{path} is DICOM without waveforms, such as a picture or a PDF of an ECG: export it as a "
            "DICOM waveform (12-lead or general ECG), or as XML."
        )
    begun = [group for group in groups if not _MEDIAN.search(str(group.get("MultiplexGroupLabel") or ""))]
    strips = [group for group in begun if "WaveformData" in group]
    if len(strips) < len(begun):
        notes += limits.broken_off(path, "list of waveforms", partial)
    if not strips:
        raise (
            limits.nothing_left(path, "it ends before its rhythm strip") if notes else only_median_beats(path)
        )
    chosen = [group for group in strips if group.get("WaveformOriginality") != "DERIVED"] or strips
    # A median beat that has no label shows itself by its length.
    return [group for group in chosen if _seconds(group) > 2] or [max(chosen, key=_seconds)]


def _seconds(group: Any) -> float:
    return int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency)


def _channels(path: Path, group: Any, order: str, notes: list[str], partial: bool) -> list[Channel]:
    count, length = int(group.NumberOfWaveformChannels), int(group.NumberOfWaveformSamples)
    limits.check_shape(path, count, length)
    kind = np.dtype(order + _SAMPLE_TYPES[group.WaveformSampleInterpretation])
    present = len(group.WaveformData) // (kind.itemsize * count)
    notes[:0] = limits.cut_short(path, present, length, "samples", partial)
    length = min(length, present)
    counts = np.frombuffer(group.WaveformData, kind, count * length).reshape(length, count).T
    padding = group.get("WaveformPaddingValue")
    channels = []
    for row, definition in zip(counts, group.ChannelDefinitionSequence, strict=True):
        sensitivity = float(definition.get("ChannelSensitivity") or 0)
        scale = (sensitivity or 1) * float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
        samples = row * scale + float(definition.get("ChannelBaseline") or 0)
        if padding and any(padding):  # Some carts write 0 for 'none'.
            samples[row == np.frombuffer(padding, kind, 1)[0]] = np.nan
        unit = _first(definition, "ChannelSensitivityUnitsSequence", "CodeValue") if sensitivity else ""
        name, is_lead = _name(definition)
        role = Role.LEAD if is_lead else Role.OTHER if unit and not per_millivolt(unit) else None
        channels.append(Channel(name, unit, float(group.SamplingFrequency), samples, role))
    return channels


def _first(item: Any, sequence: str, field: str) -> str:
    return str(item[sequence][0].get(field) or "").strip() if item.get(sequence) else ""


def _name(definition: Any) -> tuple[str, bool]:
    """Return a channel's name, and whether it is surely a lead."""
    code = _LEAD_CODE.fullmatch(_first(definition, "ChannelSourceSequence", "CodeValue"))
    if code and int(code[1]) in _LEADS:
        return _LEADS[int(code[1])], True
    meaning = re.sub(r"\s*\(.*", "", _first(definition, "ChannelSourceSequence", "CodeMeaning"))
    names = [lead_name(meaning), lead_name(str(definition.get("ChannelLabel") or ""))]
    if standard := [name for name in names if name in STANDARD_LEADS]:
        return standard[0], True
    return (names[0] or names[1], True) if code else (meaning[:40] or names[1], False)
