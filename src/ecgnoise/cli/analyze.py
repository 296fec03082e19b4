"""`ecgnoise analyze`."""

import functools
import math
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ecgnoise.cli.batch import check_not_inputs, distinct_stems, each_file, warn_of_notes
from ecgnoise.cli.denoise import LeadsFlag
from ecgnoise.cli.options import FileRate, Files, Overwrite, Partial, Reading, Unit, records_in
from ecgnoise.cli.results import check_folder, say_written
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import to_csv
from ecgnoise.outputs import Output
from ecgnoise.terminal import aligned, print_data

_SUMMARY = "summary.csv"


def analyze(
    files: Files,
    out: Annotated[
        Path,
        typer.Option(
            "--out", "-o", metavar="DIR", help="The folder for summary.csv, and a folder for each recording."
        ),
    ] = Path("analysis"),
    start: Annotated[
        str | None, typer.Option(help="When the recording began, such as 08:30; by default as its file says.")
    ] = None,
    leads: LeadsFlag = None,
    overwrite: Overwrite = False,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
) -> None:
    """Measure long recordings: usable time, heart rate, variability, AF, pauses and stretches to review."""
    from ecgnoise.io.clock import as_start
    from ecgnoise.tools.analyze.files import FILES
    from ecgnoise.tools.analyze.findings import SUMMARY

    records, began = records_in(files), as_start(start)
    if began and len(records) > 1:
        raise EcgNoiseError(f"--start cannot hold for {len(records)} recordings; analyze them one by one.")
    folders = [out / stem for stem in distinct_stems(records, _spelt)]
    check_folder(out)
    check_not_inputs([out / _SUMMARY, *(folder / name for folder in folders for name in FILES)], records)
    work = functools.partial(_analyze_file, Reading(fs, unit, leads, partial), began, overwrite)
    summary, rows, notes = Output(out, _SUMMARY, [_SUMMARY], overwrite=overwrite, ledger="summary"), [], []
    with summary.claimed():
        for done, folder in zip(each_file("Analyzing", work, records, folders), folders, strict=True):
            figures, its_notes = done.result or ({}, ())
            notes.append((done.file, its_notes))
            cells = [
                "" if math.isnan(one := figures.get(name, math.nan)) else round(one, 4) for name in SUMMARY
            ]
            rows.append([str(done.file), *cells, "" if done.error else folder.name, done.error])
        with summary.writing() as stage:
            (stage / _SUMMARY).write_bytes(to_csv(["file", *SUMMARY, "folder", "error"], rows).encode())
    warn_of_notes(notes)
    if sound := [row[:-2] for row in rows if not row[-1]]:
        shown = (
            [one if isinstance(one, str) else f"{round(one, 1 if one > 1 else 3):.10g}" for one in row]
            for row in sound
        )
        print_data(aligned([["file", *SUMMARY], *shown]) + "\n")
        say_written(out, len(sound))
    if len(sound) < len(rows):
        raise typer.Exit(1)


def _spelt(stem: str) -> str:
    """A folder must not take the summary's name, nor be a way out of --out."""
    return f"{stem}_" if stem.casefold() == _SUMMARY or not stem.strip(".") else stem


def _analyze_file(
    reading: Reading, start: datetime | None, overwrite: bool, file: Path, folder: Path
) -> tuple[dict[str, float], tuple[str, ...]]:
    from ecgnoise.io.clock import start_time
    from ecgnoise.tools.analyze.analysis import analyze_stream
    from ecgnoise.tools.analyze.files import output_in

    stream = reading.open(file)
    with output_in(folder, overwrite=overwrite).claimed():
        found = analyze_stream(stream, file.name, start or start_time(file))
        found.write_report(folder, overwrite=overwrite)
    return found.summary, stream.notes
