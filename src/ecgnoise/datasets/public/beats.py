"""The public sets whose beats are known: marked by their annotators, or labelled by rule from 12 leads."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.datasets.consensus import agreed_beats
from ecgnoise.datasets.public import ptbxl
from ecgnoise.datasets.public.annotated import read_set
from ecgnoise.datasets.splits import TAPE_PARTS, SplitName, part_of
from ecgnoise.dsp.narrowband import to_narrowband
from ecgnoise.io.beats import read_beats
from ecgnoise.io.public_sets import PUBLIC_SETS
from ecgnoise.io.read import read_quietly
from ecgnoise.io.record import Record, Signal

TAPES, CLINIC = ("mitdb", "svdb", "qtdb"), ("ptbxl", "ludb", "cinc2011")
# MIT-BIH 118 is for stress tests and 207 for tests of flutter. Those of qtdb are cut from MIT-BIH or svdb,
# or may share patients with vfdb.
_LEFT_OUT = re.compile(r"118|207|sel([128]\d\d|[345]\d)")
_KINDS = dict.fromkeys("NLRBej/f", "N") | dict.fromkeys("AaJSn", "S") | dict.fromkeys("VEr", "V")


@dataclass(frozen=True, eq=False)
class BeatRecord:
    id: str
    record: Record
    times: Signal
    """In seconds."""
    kinds: np.ndarray
    """N (paced beats too), S or V; Q for a fusion beat, or where the kind is not known."""
    statements: tuple[str, ...] = ()


def read_beat_set(name: str, root: str | Path, part: SplitName) -> Iterator[BeatRecord]:
    """Yield the records of a set's training, validation or test patients."""
    root = Path(root).expanduser()
    if name in TAPES:
        return map(read_tape, tape_headers(name, root, part))
    if name == "ptbxl":
        entries = (entry for entry in ptbxl.catalog(str(root), task="all").entries if entry.split == part)
        return _labelled((Path(entry.files[0]).stem, entry.load(), entry.labels) for entry in entries)
    return _labelled((one.id, one.record, ()) for one in read_set(name, root, part))


def tape_headers(name: str, root: Path, part: SplitName) -> list[Path]:
    public = PUBLIC_SETS[name]
    folder = public.folder(root)
    if name in TAPE_PARTS:
        names = list(TAPE_PARTS[name][part])
    else:
        names = [file.stem for file in sorted(folder.glob("*.atr")) if part_of(file.stem) == part]
    headers = [folder / f"{one}.hea" for one in names if not _LEFT_OUT.fullmatch(one)]
    if not headers or not all(one.with_suffix(end).is_file() for one in headers for end in (".dat", ".atr")):
        raise public.missing(root)
    return headers


def read_tape(header: Path) -> BeatRecord:
    record = read_quietly(header)
    beats = read_beats(header.with_suffix(".atr"), record.fs, record.signal.shape[1], partial=True)
    kinds = np.array([_KINDS.get(symbol, "Q") for symbol in beats.symbols], "U1")
    return BeatRecord(header.stem, record, beats.samples / record.fs, kinds)


def _labelled(records: Iterable[tuple[str, Record, tuple[str, ...]]]) -> Iterator[BeatRecord]:
    for name, record, statements in records:
        if agreed := agreed_beats(to_narrowband(record.signal.astype(float), record.fs), statements):
            yield BeatRecord(name, record, *agreed, statements)
