"""SCP-ECG (EN 1064), decoded by ecgdatakit: Huffman tables, differences and subtracted reference beats.

The library refuses a whole file for any flaw. Such a file is put together again from the sections that hold
its samples, with each lead's true length, and then decoded.
"""

import binascii
import bisect
import struct
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import limits
from ecgnoise.io.contents import Contents
from ecgnoise.io.formats import need
from ecgnoise.io.formats.carts import (
    WRONG_CHECKSUM,
    UndecodableError,
    channel_of,
    from_cart,
    join_stretches,
    parse_with,
)

_WHAT = "SCP-ECG"
_UNSUPPORTED = "with bimodal compression or a long-term section"
_HUFFMAN, _LEADS, _BEAT_PLACES, _REFERENCE_BEAT, _RHYTHM = 2, 3, 4, 5, 6
_SECTION_HEADER, _SECTIONS = 16, 12


def read_scp(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    parser = need("ecgdatakit.parsing.parsers.scp_ecg", path, f"an {_WHAT} file").SCPECGParser()
    limits.check_size(path, limits.MAX_TABLE_BYTES, "an SCP-ECG file")
    content = path.read_bytes()
    stated = int.from_bytes(content[2:6], "little")
    cut = (
        limits.cut_short(path, len(content), stated, "bytes", partial)
        if stated <= limits.MAX_TABLE_BYTES
        else ()
    )
    try:
        found, notes = parse_with(parser, path, _WHAT, _UNSUPPORTED)
    except UndecodableError:
        intact = _sealed(content[2:stated]) == content[:stated]
        try:
            with tempfile.TemporaryDirectory() as folder:  # Only its owner can open it.
                found, notes = _Mender(path, Path(folder, "a.scp"), parser, _sections(content)).decode(
                    partial
                )
        except (UndecodableError, struct.error, LookupError):
            raise _undecodable(path, bool(cut), intact) from None
        notes = cut or (notes if intact else (*notes, WRONG_CHECKSUM))
    # The library rounds the rate to whole hertz, and starts every lead at the same time.
    fs = 1e6 / found.raw_metadata["rhythm_sample_interval_us"]
    groups: dict[int, list] = {}
    for lead in found.leads:
        groups.setdefault(int(lead.annotations.get("start_sample", 1)), []).append(channel_of(lead, fs))
    stretches = [(first / fs, channels) for first, channels in groups.items()]
    return from_cart(path, join_stretches(path, stretches), wanted, notes)


def _undecodable(path: Path, cut: bool, intact: bool) -> EcgNoiseError:
    if cut:
        return limits.nothing_left(path, "it ends before its samples")
    cause = (
        "whole, but its cart writes it in a way that cannot be decoded"
        if intact
        else "damaged beyond decoding"
    )
    return EcgNoiseError(
        f"{path} is not a sound {_WHAT} file (it is {cause}): export the ECG as HL7 aECG or DICOM, or "
        "convert it with BioSig's `save2gdf -f=EDF`."
    )


def _sealed(content: bytes) -> bytes:
    return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content


def _sections(content: bytes) -> dict[int, bytes]:
    """Return what there is of each section, with its header."""
    (length,) = struct.unpack_from("<I", content, 10)
    pointers = content[6 + _SECTION_HEADER : 6 + length]
    return {
        number: content[start - 1 : start - 1 + size]
        for number, size, start in struct.iter_unpack("<HII", pointers[: len(pointers) // 10 * 10])
        if size and start and number < _SECTIONS
    }


def _assemble(bodies: Mapping[int, bytes], versions: bytes) -> bytes:
    def section(number: int, body: bytes) -> bytes:
        return _sealed(
            struct.pack("<HI2s6s", number, _SECTION_HEADER + len(body), versions, b"SCPECG") + body
        )

    pointers, place = b"", 7
    for number in range(_SECTIONS):
        size = _SECTION_HEADER + len(bodies[number]) if number in bodies else 0
        size = size if number else _SECTION_HEADER + 10 * _SECTIONS
        pointers, place = pointers + struct.pack("<HII", number, size, place if size else 0), place + size
    content = b"".join(section(number, body) for number, body in sorted({0: pointers, **bodies}.items()))
    return _sealed(struct.pack("<I", 6 + len(content)) + content)


@dataclass(frozen=True)
class _Lead:
    first: int
    samples: int
    code: int
    content: bytes


@dataclass(frozen=True)
class _Mender:
    path: Path
    copy: Path
    parser: Any
    sections: Mapping[int, bytes]

    def decode(self, partial: bool) -> tuple[Any, tuple[str, ...]]:
        definitions, rhythm = self._body(_LEADS), self._body(_RHYTHM)
        count, subtracted = definitions[0], definitions[1] & 1
        sizes, place = struct.unpack_from(f"<{count}H", rhythm, 6), 6 + 2 * count
        spans = [struct.unpack_from("<IIB", definitions, 2 + 9 * at) for at in range(count)]
        from_zero = min(first for first, _, _ in spans) == 0
        if from_zero and subtracted:  # One sample's doubt about each beat's place would spoil every QRS.
            raise UndecodableError(self.path)
        leads, announced, present = [], 0, 0
        for (first, last, code), size in zip(spans, sizes, strict=True):
            # Carts number 5,000 samples from 1 to 5,000 as they should, or from 0 to 4,999, or to 5,000.
            samples = last - first + 1
            samples -= from_zero and samples % 2 == 1 and (self._compressed or 2 * samples != size)
            lead = _Lead(first + from_zero, samples, code, rhythm[place : place + size])
            lead = replace(lead, samples=self._samples_in(lead))
            leads.append(lead)
            announced += lead.samples if 0 < lead.samples == samples - 1 else samples
            place, present = place + size, present + lead.samples
        if not (kept := [lead for lead in leads if lead.samples > 0]) or (subtracted and len(kept) < count):
            raise UndecodableError(self.path)
        notes = limits.cut_short(self.path, present, announced, "samples", partial)
        flaw = "numbers its samples from 0" if from_zero else "departs from the standard"
        return self._parse(kept, subtracted), notes or (f"It {flaw}; the samples that it holds were read.",)

    @property
    def _compressed(self) -> bool:
        return _HUFFMAN in self.sections

    def _body(self, number: int) -> bytes:
        return self.sections[number][_SECTION_HEADER:]

    def _samples_in(self, lead: _Lead) -> int:
        """Return how many of a lead's samples can be decoded."""
        if not self._compressed:
            return max(0, min(lead.samples, len(lead.content) // 2))

        def fails(samples: int) -> bool:
            with suppress(UndecodableError):
                return not self._parse([replace(lead, samples=samples)], 0)
            return True

        most = max(0, min(lead.samples, 8 * len(lead.content)))
        return bisect.bisect(range(1, most), False, key=fails) if most and fails(most) else most

    def _parse(self, leads: Sequence[_Lead], subtracted: int) -> Any:
        needed = (_HUFFMAN, _BEAT_PLACES, _REFERENCE_BEAT) if subtracted else (_HUFFMAN,)
        bodies = {number: self._body(number) for number in needed if number in self.sections}
        bodies[_LEADS] = bytes([len(leads), self._body(_LEADS)[1] & 0xFE | subtracted]) + b"".join(
            struct.pack("<IIB", lead.first, lead.first + lead.samples - 1, lead.code) for lead in leads
        )
        sizes = struct.pack(f"<{len(leads)}H", *(len(lead.content) for lead in leads))
        bodies[_RHYTHM] = self._body(_RHYTHM)[:6] + sizes + b"".join(lead.content for lead in leads)
        self.copy.write_bytes(_assemble(bodies, self.sections[_RHYTHM][8:10]))
        return parse_with(self.parser, self.path, _WHAT, _UNSUPPORTED, self.copy)[0]
