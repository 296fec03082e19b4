"""`ecgnoise info` and `ecgnoise download`: what a file holds, and fetching the public sets."""

import functools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgnoise.cli.batch import distinct_stems, each_file
from ecgnoise.cli.options import DataFlag, FileRate, Files, Partial, Reading, Unit, records_in
from ecgnoise.cli.results import check_folder, write_plot
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import data_folder
from ecgnoise.io.public_sets import PUBLIC_SETS
from ecgnoise.terminal import print_data

if TYPE_CHECKING:
    from ecgnoise.io.streaming import Stream

_BLOCK_VALUES = 2**22
_LONGEST_PLOT_S = 60


def info(
    files: Files,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Draw each record's start on ECG paper, into this folder."),
    ] = None,
    seconds: Annotated[float, typer.Option(help="How many seconds --plot draws.")] = 10.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    leads: Annotated[
        str | None,
        typer.Option(help="Read these columns as the leads, by title or position, such as II or column3."),
    ] = None,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
) -> None:
    """Show how files are understood: format, leads, rate, length, unit, and what is assumed or left out."""
    reading = Reading(fs, unit, leads, partial)
    if not 1 <= seconds <= _LONGEST_PLOT_S:
        raise EcgNoiseError(f"--seconds cannot be {seconds:g}; give 1 to {_LONGEST_PLOT_S}.")
    check_folder(plot)
    records, rows = records_in(files), []
    work = functools.partial(_look_at, reading, plot, seconds)
    for done in each_file("Reading", work, records, distinct_stems(records)):
        rows.append(done.result or {"file": str(done.file), "error": done.error})
        if done.result and not as_json:
            print_data(_in_words(done.result) + ("\n" if done.file == records[-1] else "\n\n"))
    if as_json:
        print_data(json.dumps(rows, indent=1, ensure_ascii=False) + "\n")
    if any("error" in row for row in rows):
        raise typer.Exit(1)


def _look_at(reading: Reading, plots: Path | None, seconds: float, file: Path, stem: str) -> dict[str, Any]:
    stream = reading.open(file)
    row = _facts(file, stream, reading.fs, reading.unit)
    if plots:
        from ecgnoise.cli.paper import paper_plot

        row["plot"] = str(plots / f"{stem}.png")
        write_plot(plots / f"{stem}.png", paper_plot(file.name, stream, seconds).render("png"))
    return row


def _facts(file: Path, stream: "Stream", fs: float | None, unit: str | None) -> dict[str, Any]:
    import math

    import numpy as np

    from ecgnoise.io.units import heights

    missing, step = 0, max(1, _BLOCK_VALUES // len(stream.leads))
    for start in range(0, stream.samples, step):
        block = stream.read(start, min(start + step, stream.samples))
        missing += int(np.isnan(block).sum())
        if not start:
            tall = heights(block, stream.fs, range(len(block)))
    notes = list(stream.notes)
    if fs and not math.isclose(fs, stream.fs, rel_tol=0.005):
        notes.append(f"--fs {fs:g} was not used, since the file has its own rate.")
    if unit and "given" not in stream.origin.unit:
        notes.append(f"--unit {unit} was not used, since the file has its own unit.")
    return {
        "file": str(file),
        "format": stream.origin.format,
        "leads": list(stream.leads),
        "derived_leads": [lead for lead in stream.origin.derived if lead in stream.leads],
        "fs": stream.fs,
        "samples": stream.samples,
        "seconds": round(stream.seconds, 6),
        "unit": stream.origin.unit,
        "height_mv": [float(f"{height:.3g}") for height in tall],
        "missing_samples": missing,
        "left_out": [{"title": title, "role": str(role)} for title, role in stream.origin.left_out],
        "notes": notes,
    }


def _in_words(row: dict[str, Any]) -> str:
    from datetime import timedelta

    from ecgnoise.io.roles import LEFT_OUT

    length = (
        f"{row['seconds']:.2f} s" if row["seconds"] < 600 else str(timedelta(seconds=round(row["seconds"])))
    )
    computed = f" ({', '.join(row['derived_leads'])} computed from I and II)" if row["derived_leads"] else ""
    height = " to ".join(dict.fromkeys(f"{pick(row['height_mv']):,g}" for pick in (min, max)))
    share = row["missing_samples"] / row["samples"] / len(row["leads"])
    others: dict[bool, list[str]] = {True: [], False: []}
    for each in row["left_out"]:
        role = each["role"]
        others[role in ("clock", "counter")].append(
            each["title"] if role == "clock" else f"{each['title']} ({role})"
        )
    lines = [
        ("Format", row["format"]),
        ("Leads", ", ".join(row["leads"]) + computed),
        ("Rate", f"{row['fs']:g} Hz"),
        ("Length", f"{length}, {row['samples']:,} samples"),
        ("Unit", row["unit"]),
        ("Height", f"{height} mV"),
        ("Missing", f"{row['missing_samples']:,} samples ({share:.1%})" if share else ""),
        ("Clocks", ", ".join(others[True])),
        ("Left out", ", ".join(others[False])),
        *(("Note", note) for note in row["notes"] if not note.startswith(LEFT_OUT)),
        ("Plot", row.get("plot", "")),
    ]
    shown = [row["file"], *(f"  {title:<9}{text}" for title, text in lines if text)]
    # A title in a file must not move the cursor or colour the terminal.
    return "\n".join("".join(sign if sign.isprintable() else " " for sign in line) for line in shown)


def download(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME...", help=f"Any of {', '.join(PUBLIC_SETS)}.")
    ] = None,
    data: DataFlag = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            "--mirror",
            "--base-url",
            help="The address to download from; by default $ECGNOISE_MIRROR, else PhysioNet.",
        ),
    ] = None,
) -> None:
    """Download public sets, or resume or repair a copy. With no name, list them."""
    from ecgnoise.io import download as downloads

    print("\n".join(downloads.describe(name) for name in names or PUBLIC_SETS), flush=True)
    for name in names or ():
        try:
            folder = downloads.download(name, data or data_folder(), base_url=mirror)
        except KeyboardInterrupt:
            typer.echo("Stopped: run the same command again to resume.", err=True)
            raise typer.Exit(130) from None
        print(f"{name} is complete in {folder}. Please credit: {PUBLIC_SETS[name].credit}")
