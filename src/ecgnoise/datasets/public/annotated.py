"""The public sets that the shipped screener and denoiser learn from, each with whatever its makers marked."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ecgnoise.datasets.catalog import Entry, Intervals
from ecgnoise.datasets.public import cinc2011, cinc2017, mitdb
from ecgnoise.datasets.splits import TAPE_PARTS, SplitName, part_of
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.annotations import read_marks
from ecgnoise.io.formats.wfdb_header import read_header
from ecgnoise.io.public_sets import CINC2015, ECGIDDB, LUDB, MITDB, QTDB, VFDB, PublicSet
from ecgnoise.io.read import read_quietly
from ecgnoise.io.record import Record

VENTRICULAR = ("VT", "VF", "VFL", "VFIB")
"""The notes for ventricular tachycardia, fibrillation and flutter."""
EXCERPTS = "not-ecg"
"""Below the data folder: excerpts of Challenge 2015's other waves, which serve in place of the whole set."""

# The first are cut from MIT-BIH's tapes, and the second may share patients with vfdb.
_QTDB_LEFT_OUT = re.compile(r"sel([12]\d\d|[345]\d)")
_OTHER_WAVES = ("PLETH", "ABP", "RESP")
_EXCERPT_S = 40


@dataclass(frozen=True, eq=False)
class AnnotatedRecord:
    id: str
    patient: str
    record: Record
    unusable: bool | None = None
    """The label of the whole, if it has one."""
    noisy: list[Intervals] | None = None
    """For each lead, if anybody marked that."""
    rhythms: dict[str, Intervals] = field(default_factory=dict)
    """By the note that starts each stretch, such as VT or NOISE. They hold for all leads."""
    label: str = ""


def read_set(name: str, root: str | Path, part: SplitName) -> Iterator[AnnotatedRecord]:
    """Yield the records of a set's training, validation or test patients."""
    return _READERS[name](Path(root).expanduser(), part)


def challenge_entries(name: str, root: Path, part: SplitName) -> list[Entry]:
    if name == "cinc2017":
        entries = cinc2017.catalog(str(root), ("Normal", "AF", "Other", "Noisy")).entries
    else:
        entries = cinc2011.catalog(str(root)).entries
    return [entry for entry in entries if part_of(entry.id) == part]


def annotated(entry: Entry) -> AnnotatedRecord:
    """Read an entry of a dataset whose labels judge quality."""
    try:
        record = entry.load()
    except EcgNoiseError as error:
        raise EcgNoiseError(f"Record {entry.id}: {error}") from error
    noisy = None if entry.noisy is None else [entry.noisy] * len(record.leads)
    label = entry.labels[0]
    return AnnotatedRecord(
        entry.id, entry.unit, record, label in ("Noisy", "unacceptable"), noisy, label=label
    )


def _tapes(public: PublicSet, root: Path, part: SplitName) -> Iterator[AnnotatedRecord]:
    for name in TAPE_PARTS[public.name][part]:
        header = public.folder(root) / f"{name}.hea"
        if not all(header.with_suffix(ending).is_file() for ending in (".hea", ".dat", ".atr")):
            raise public.missing(root)
        record = read_quietly(header)
        noisy = None
        if public is MITDB:
            marked = mitdb.noisy_intervals(header)
            noisy = [tuple((a / record.fs, b / record.fs) for a, b in lead) for lead in marked]
        yield AnnotatedRecord(name, name, record, noisy=noisy, rhythms=rhythms_of(header, record))


def rhythms_of(header: Path, record: Record) -> dict[str, Intervals]:
    marks = read_marks(header.with_suffix(".atr"), "download its record again")
    changes = [
        (mark.sample / record.fs, mark.text.lstrip("(")) for mark in marks if mark.text.startswith("(")
    ]
    found: dict[str, Intervals] = {}
    for (start, name), (end, _) in zip(changes, [*changes[1:], (record.seconds, "")], strict=False):
        found[name] = (*found.get(name, ()), (float(start), float(end)))
    return found


def _headers(public: PublicSet, root: Path, pattern: str) -> list[Path]:
    if not (headers := sorted(public.folder(root).glob(pattern))):
        raise public.missing(root)
    return headers


def _qtdb(root: Path, part: SplitName) -> Iterator[AnnotatedRecord]:
    for header in _headers(QTDB, root, "sel*.hea"):
        if part_of(name := header.stem) == part and not _QTDB_LEFT_OUT.fullmatch(name):
            yield AnnotatedRecord(name, name, read_quietly(header))


def _ludb(root: Path, part: SplitName) -> Iterator[AnnotatedRecord]:
    for header in _headers(LUDB, root, "data/*.hea"):
        if part_of(name := f"ludb{header.stem}") == part:
            yield AnnotatedRecord(name, name, read_quietly(header))


def _ecgiddb(root: Path, part: SplitName) -> Iterator[AnnotatedRecord]:
    for header in _headers(ECGIDDB, root, "Person_*/rec_*.hea"):
        if part_of(person := header.parent.name) == part:
            yield AnnotatedRecord(f"{person}-{header.stem}", person, read_quietly(header))


def _other_waves(root: Path, part: SplitName) -> Iterator[AnnotatedRecord]:
    """Yield each pulse, pressure and breathing wave as a record of its own."""
    for header in sorted((root / EXCERPTS).glob("*.hea")) or _headers(CINC2015, root, "training/*.hea"):
        if part_of(name := header.stem) != part:
            continue
        for wave in sorted({line.name for line in read_header(header).signals}.intersection(_OTHER_WAVES)):
            record = read_quietly(header, unit="mV", wanted=[wave])
            signal = record.signal[[record.leads.index(wave)], : round(_EXCERPT_S * record.fs)]
            if np.isfinite(signal).any():
                excerpt = replace(record, signal=signal, leads=(wave,))
                yield AnnotatedRecord(f"{name}_{wave}", name, excerpt, unusable=True, label=wave)


_READERS: dict[str, Callable[[Path, SplitName], Iterator[AnnotatedRecord]]] = {
    "cinc2017": lambda root, part: map(annotated, challenge_entries("cinc2017", root, part)),
    "cinc2011": lambda root, part: map(annotated, challenge_entries("cinc2011", root, part)),
    "mitdb": lambda root, part: _tapes(MITDB, root, part),
    "vfdb": lambda root, part: _tapes(VFDB, root, part),
    "qtdb": _qtdb,
    "ludb": _ludb,
    "ecgiddb": _ecgiddb,
    "cinc2015": _other_waves,
}
SETS = tuple(_READERS)
