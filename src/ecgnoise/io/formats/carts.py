"""What the formats of hospital carts share: XML, lead codes, and the limb leads that a cart leaves out.

Their files name the patient. No reader looks at those fields, and no message quotes a file's text or a
library's complaint about it.
"""

import base64
import codecs
import logging
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io import limits
from ecgnoise.io.channels import STANDARD_LEADS, Role, canonical_lead
from ecgnoise.io.contents import LEGACY_ENCODING, Channel, Contents, from_channels, unicode_encoding
from ecgnoise.io.formats import need
from ecgnoise.io.units import per_millivolt

# Einthoven's and Goldberger's equations: each lead as so much of I and so much of II.
_FROM_I_AND_II = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
_INDEPENDENT_LEADS = 8
WRONG_CHECKSUM = "Its checksum is wrong: the file was edited, as by anonymising, or is damaged."
CUT = "cut"
"""The attribute of each element in which a document breaks off."""
_TAG = re.compile(r"<(?:!--.*?--|(/?)([\w:.-]+)[^<>]*?(/?))>", re.S)
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_LEAD_NAME = re.compile(r"[-+\w]{1,8}", re.ASCII)


class UndecodableError(EcgNoiseError):
    """A library found a flaw in a file."""


def damaged(path: Path, what: str, fault: str) -> EcgNoiseError:
    return EcgNoiseError(
        f"{path} is not a sound {what} file ({fault}): export it again, or in another format."
    )


def only_median_beats(path: Path) -> EcgNoiseError:
    return EcgNoiseError(
        f"{path} holds no rhythm strip, at most a median beat: export it again with its rhythm waveforms."
    )


def load_xml(path: Path, what: str, partial: bool) -> tuple[Element, tuple[str, ...]]:
    """Return a document with its tags in lower case and without namespaces, and a note if it breaks off.

    Entities are refused.
    """
    defused = need("defusedxml.ElementTree", path, f"a {what} file")
    limits.check_size(path, limits.MAX_XML_BYTES, "an XML file")
    content = path.read_bytes()
    # Only tags and numbers matter, so any code page will do. Carts leave control characters in names.
    encoding = unicode_encoding(content) or LEGACY_ENCODING
    text = re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", "", codecs.decode(content, encoding, "replace"))
    text = text[match.end() :] if (match := _DECLARATION.match(text)) else text
    notes: tuple[str, ...] = ()
    try:
        try:
            root = defused.fromstring(text)
        except ParseError as error:
            closed, depth = _closed(text)
            if not depth or error.position[0] < text.rstrip().count("\n"):
                raise
            root = element = defused.fromstring(closed)
            for _ in range(depth):
                element.set(CUT, "yes")
                element = element[-1] if len(element) else element
            notes = limits.broken_off(path, "XML", partial)
    except ParseError as error:
        raise damaged(path, what, f"its XML is wrong at line {error.position[0]}") from None
    except EcgNoiseError:
        raise
    except ValueError:
        raise EcgNoiseError(
            f"{path} declares XML entities, which are never expanded: export it again without them."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root, notes


def _closed(text: str) -> tuple[str, int]:
    """Return a document that breaks off with its open elements closed, and how many they were."""
    if text.rfind("<") > text.rfind(">"):
        text = text[: text.rfind("<")]
    opened: list[str] = []
    for closing, tag, empty in _TAG.findall(text):
        if closing:
            opened = opened[:-1]
        elif tag and not empty:
            opened.append(tag)
    return text.rstrip("\ufffd") + "".join(f"</{tag}>" for tag in reversed(opened)), len(opened)


def decode_base64(element: Element | None) -> bytes:
    """Return an element's bytes; if it was cut, those that are whole. Anything else is a ValueError."""
    text = "".join((element.text or "").split()) if element is not None else ""
    is_cut = element is not None and element.get(CUT)
    return base64.b64decode(text[: len(text) // 4 * 4] if is_cut else text, validate=True)


def number_in(path: Path, what: str, text: str | None, meaning: str, default: float | None = None) -> float:
    """Return the number in a field. Exports in some languages have decimal commas."""
    if not (text or "").strip() and default is not None:
        return default
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise damaged(path, what, f"its {meaning} is missing or not a number")
    return value


def lead_name(text: str | None) -> str:
    """Return a lead's usual spelling, or '' for text that is too long or too odd to be a lead's name."""
    name = canonical_lead((text or "").strip())
    return name if _LEAD_NAME.fullmatch(name) else ""


def join_stretches(path: Path, stretches: Sequence[tuple[float, Sequence[Channel]]]) -> list[Channel]:
    """Put sets of channels of one rate, each at its start in seconds, on one time axis.

    Some carts record three leads at a time. A lead is a gap wherever it was not recorded, and the first set
    counts where two overlap.
    """
    if len(stretches) == 1:
        return list(stretches[0][1])
    origin = min(start for start, _ in stretches)
    pieces: dict[tuple[str, int], list[tuple[int, Channel]]] = {}
    for start, channels in stretches:
        seen: Counter[str] = Counter()
        for each in channels:
            seen[each.name] += 1
            first = round((start - origin) * (each.fs or 0))
            pieces.setdefault((each.name, seen[each.name]), []).append((first, each))
    length = max(first + len(each.samples) for own in pieces.values() for first, each in own)
    present = max(len(each.samples) for own in pieces.values() for _, each in own)
    limits.check_gaps(path, len(pieces), present, length - present)
    joined = []
    for own in pieces.values():
        samples, unit = np.full(length, np.nan), own[0][1].unit
        for first, each in reversed(own):
            scale = (per_millivolt(unit) or 1) / (per_millivolt(each.unit) or per_millivolt(unit) or 1)
            samples[first : first + len(each.samples)] = each.samples * scale
        joined.append(replace(own[0][1], samples=samples))
    return joined


def joined_note(sets: int) -> tuple[str, ...]:
    note = f"Its {sets} sets of leads were put on one time axis, with gaps where a lead was not recorded."
    return (note,) if sets > 1 else ()


def from_cart(
    path: Path, channels: Sequence[Channel], wanted: Sequence[str], notes: tuple[str, ...] = ()
) -> Contents:
    contents = from_channels(path, channels, wanted, notes)
    return contents if wanted else with_limb_leads(contents)


def with_limb_leads(contents: Contents) -> Contents:
    """Return a 12-lead ECG that was stored as its eight independent leads with all twelve, in their order."""
    names = list(contents.names)
    absent = [lead for lead in _FROM_I_AND_II if lead not in names]
    if not (absent and {"I", "II"} <= {*names} and len(names) >= _INDEPENDENT_LEADS):
        return contents
    first, second = names.index("I"), names.index("II")
    unit = contents.units[first]
    ratio = (per_millivolt(unit) or 1) / (per_millivolt(contents.units[second]) or 1)
    every = [*names, *absent]
    places = [STANDARD_LEADS.index(name) if name in STANDARD_LEADS else len(STANDARD_LEADS) for name in every]
    order = np.argsort(places, kind="stable").tolist()
    signal = np.empty((len(every), contents.signal.shape[1]), contents.signal.dtype)
    for row, at in enumerate(order):
        if at < len(names):
            signal[row] = contents.signal[at]
        else:
            of_first, of_second = _FROM_I_AND_II[every[at]]
            with np.errstate(invalid="ignore"):
                signal[row] = of_first * contents.signal[first] + of_second * ratio * contents.signal[second]
    units = [*contents.units, *[unit] * len(absent)]
    return replace(
        contents,
        signal=signal,
        names=[every[at] for at in order],
        units=[units[at] for at in order],
        derived=tuple(absent),
    )


@contextmanager
def silenced(logger: str) -> Iterator[list[warnings.WarningMessage]]:
    """Hold back a library's warnings and log, which may quote any field of the file."""
    log = logging.getLogger(logger)
    level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    finally:
        log.setLevel(level)


def parse_with(
    parser: Any, path: Path, what: str, unsupported: str, copy: Path | None = None
) -> tuple[Any, tuple[str, ...]]:
    """Return what a parser of ecgdatakit finds in the file, or in a mended `copy` of it, and notes.

    `unsupported` names what it cannot decode.
    """
    from ecgdatakit import ChecksumWarning, UnsupportedFormatError

    try:
        with silenced("ecgdatakit") as caught:
            found = parser.parse(copy or path)
    except (OSError, MemoryError):
        raise
    except UnsupportedFormatError:
        raise EcgNoiseError(
            f"{path} is {what} {unsupported}, which cannot be read: export it uncompressed, or as HL7 aECG "
            "or DICOM."
        ) from None
    except Exception:
        raise UndecodableError(damaged(path, what, "a part of it cannot be decoded")) from None
    if not found.leads:
        raise only_median_beats(path)
    mismatch = any(issubclass(each.category, ChecksumWarning) for each in caught)
    return found, (WRONG_CHECKSUM,) if mismatch else ()


def channel_of(lead: Any, fs: float) -> Channel:
    """Return a lead of ecgdatakit, which holds counts, in the unit of its resolution."""
    samples = lead.samples * lead.resolution + lead.offset
    return Channel(lead_name(lead.label), lead.resolution_unit, fs, samples, Role.LEAD)
