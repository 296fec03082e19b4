"""The records of a stress test: finding them, and opening each with its reference beats."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgnoise.analysis.beats import Stretches, inside, overlap
from ecgnoise.dsp.signals import bridge_gaps
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.beats import Beats, read_beats
from ecgnoise.io.channels import rows_of
from ecgnoise.io.formats.wfdb import signal_numbers
from ecgnoise.io.public_sets import MITDB
from ecgnoise.io.read import find_records, main_file, read_quietly
from ecgnoise.io.record import Record
from ecgnoise.tools.audit.conditions import as_list
from ecgnoise.tools.stress.protocol import SHORTEST_STANDARD_S, Schedule, measured_beats, signal_size

STANDARD_RECORDS = ("118", "119")
RecordPaths = Sequence[str | os.PathLike[str]] | str | os.PathLike[str]


def locate(records: RecordPaths | None, reference: str, data: Path) -> dict[str, Path]:
    """Return each record's file under a name of its own, having checked that it has reference beats."""
    files: dict[Path, Path] = {}
    for one in as_list(STANDARD_RECORDS if records is None else records):
        path = Path(one if isinstance(one, os.PathLike) else str(one)).expanduser()
        is_here = records is not None and (path.exists() or Path(f"{path}.hea").exists())
        if not is_here and re.fullmatch(r"[12]\d\d|mitdb", str(one)):
            path = MITDB.folder(data) / str(one).replace("mitdb", "")
            if not (path.is_dir() or path.with_suffix(".hea").exists()):
                raise MITDB.missing(data)
        found = _in_folder(path, reference) if path.is_dir() else [main_file(path)]
        files |= {file.resolve(): file for file in found}
    if not files:
        raise EcgNoiseError("No record was given; name some, or leave them out to use MIT-BIH 118 and 119.")
    if bare := [file for file in files.values() if not reference_of(file, reference).is_file()]:
        more = f", nor have {len(bare) - 1:,} more records" if len(bare) > 1 else ""
        raise EcgNoiseError(
            f"{bare[0]} has no reference beats in {reference_of(bare[0], reference).name}{more}; "
            "put them there, or give their files' ending with --reference."
        )
    uses = Counter(file.stem.casefold() for file in files.values())
    names = [
        file.stem if uses[file.stem.casefold()] == 1 else f"{file.absolute().parent.name}_{file.stem}"
        for file in files.values()
    ]
    if repeated := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
        raise EcgNoiseError(f"Several records would be called {repeated[0]}; rename all but one.")
    return dict(zip(names, files.values(), strict=True))


def reference_of(file: Path, reference: str) -> Path:
    return file.with_name(f"{file.stem}.{reference}")


def _in_folder(folder: Path, reference: str) -> list[Path]:
    files = find_records(folder)
    lists = {reference_of(file, reference) for file in files}
    if not (records := [file for file in files if file not in lists]):
        raise EcgNoiseError(f"The folder {folder} holds no records; name files that `read` opens.")
    return records


@dataclass(frozen=True, eq=False)
class ReferenceRecord:
    name: str
    record: Record
    numbers: Sequence[int]
    """Each lead's signal number, which decides its channel of the noise."""
    row: int
    """The lead that the detector reads."""
    beats: Beats
    schedule: Schedule
    scored: Stretches
    sizes: Sequence[float]
    """The square root of S, for each lead."""
    departures: tuple[str, ...]
    """Why its test is not the standard one."""


def open_record(
    name: str, file: Path, reference: str, lead: str | None, fs: float | None, unit: str | None, partial: bool
) -> ReferenceRecord:
    record = read_quietly(file, fs, unit, partial=partial)
    samples, row = record.signal.shape[1], rows_of([lead], record.leads)[0] if lead else 0
    is_cut = partial and any("cut short" in note for note in record.notes)
    beats = read_beats(reference_of(file, reference), record.fs, samples, partial=is_cut)
    schedule, departures = Schedule.of(samples, record.fs), []
    scored = overlap(schedule.scored, beats.outside_flutter)
    if not inside(beats.samples, scored).any():
        raise EcgNoiseError(
            f"{reference_of(file, reference).name} has no beat{' after 5:00' * schedule.standard} to score "
            "against; give the record's reference beats."
        )
    if not schedule.standard:
        departures.append(f"under {SHORTEST_STANDARD_S // 60} minutes, so noisy and scored throughout")
    if not len(measured := measured_beats(beats)):
        measured = beats.samples
        departures.append("only ventricular beats, so the SNR rests on their height")
    if np.isnan(record.signal[row]).any():
        departures.append("missing samples, which were bridged by straight lines")
    signal = bridge_gaps(np.asarray(record.signal, dtype=np.float64))
    sizes = [signal_size(one, measured, record.fs) for one in signal]
    if not sizes[row] > 0:
        raise EcgNoiseError(f"Lead {record.leads[row]} is flat at its beats; choose another with --lead.")
    is_wfdb = file.suffix.lower() == ".hea"
    numbers = signal_numbers(file, record.leads) if is_wfdb else range(len(signal))
    record = replace(record, signal=signal)
    return ReferenceRecord(name, record, numbers, row, beats, schedule, scored, sizes, tuple(departures))
