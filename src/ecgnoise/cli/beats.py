"""`ecgnoise beats`."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise.cli.batch import check_not_inputs, distinct_stems, each_file, warn_of_notes
from ecgnoise.cli.denoise import LeadsFlag
from ecgnoise.cli.options import FileRate, Files, Overwrite, Partial, Reading, Unit, records_in
from ecgnoise.cli.results import check_folder, say_written
from ecgnoise.outputs import Output
from ecgnoise.terminal import aligned, print_data

if TYPE_CHECKING:
    from ecgnoise.inference.beats.detector import BeatDetector

_TABLE, _ANNOTATIONS = "_beats.csv", ".qrs"


def beats(
    files: Files,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="The folder for each record's NAME_beats.csv and NAME.qrs.")
    ] = Path("beats"),
    leads: LeadsFlag = None,
    model: Annotated[
        Path | None, typer.Option(help="A detector from train-detector; by default the shipped one.")
    ] = None,
    overwrite: Overwrite = False,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
) -> None:
    """Find the heartbeats of records, and write them as CSV and as WFDB annotations."""
    from ecgnoise.inference.beats.detector import open_detector
    from ecgnoise.inference.beats.found import KINDS

    reading, detector, records = Reading(fs, unit, leads, partial), open_detector(model), records_in(files)
    stems = distinct_stems(records)
    check_folder(out)
    check_not_inputs((out / (stem + end) for stem in stems for end in (_TABLE, _ANNOTATIONS)), records)
    work, rows, notes = functools.partial(_write_beats, reading, detector, out, overwrite), [], []
    for done, stem in zip(each_file("Finding beats", work, records, stems), stems, strict=True):
        if done.result:
            counts, its_notes = done.result
            rows.append([str(done.file), *map(str, [sum(counts), *counts]), stem + _TABLE])
            notes.append((done.file, its_notes))
    warn_of_notes(notes)
    if rows:
        print_data(aligned([["file", "beats", *KINDS, "table"], *rows]) + "\n")
        say_written(out, len(rows))
    if len(rows) < len(records):
        raise typer.Exit(1)


def _write_beats(
    reading: Reading, detector: "BeatDetector", out: Path, overwrite: bool, file: Path, stem: str
) -> tuple[list[int], tuple[str, ...]]:
    """Return the number of beats of each kind, and the reader's notes."""
    from ecgnoise.inference.beats.detector import detect_blocks
    from ecgnoise.inference.beats.found import KINDS
    from ecgnoise.tools.beats.files import beat_annotations, beat_table

    stream = reading.open(file)
    found = detect_blocks(detector, stream.read, (len(stream.leads), stream.samples), stream.fs)
    with Output(out, stem + _TABLE, overwrite=overwrite).writing() as stage:
        (stage / (stem + _TABLE)).write_bytes(beat_table(found).encode())
        (stage / (stem + _ANNOTATIONS)).write_bytes(beat_annotations(found, stream.fs))
    return [int((found.kind == kind).sum()) for kind in KINDS], stream.notes
