"""`ecgnoise screen`."""

import functools
import json
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise.cli.batch import distinct_stems, each_file, warn_of_notes
from ecgnoise.cli.options import FileRate, Files, Partial, Reading, Unit, records_in
from ecgnoise.cli.results import check_folder, say_written, write_plot, write_replacing_own, writing_rows
from ecgnoise.cli.screen_options import Cutoff, Need, NeedFlag
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import to_csv
from ecgnoise.terminal import aligned, counted

if TYPE_CHECKING:
    from ecgnoise.inference.screener.model import Screener
    from ecgnoise.tools.screen.batch import Outcome


class ScreenFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    wfdb = "wfdb"


class RowKind(StrEnum):
    record = "record"
    lead = "lead"
    interval = "interval"
    second = "second"


def screen(
    files: Files,
    by: Annotated[
        RowKind,
        typer.Option(
            help="What each row of the table or CSV describes. JSON always has every level of detail."
        ),
    ] = RowKind.record,
    file_format: Annotated[
        ScreenFormat | None,
        typer.Option(
            "--format",
            help="The output format; by default it follows the ending of --out, and without --out it is a "
            "table.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Write to this file, or with --format wfdb to this folder."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw each record into this folder.")
    ] = None,
    need: NeedFlag = Need.rhythm,
    cutoff: Cutoff = None,
    model: Annotated[
        Path | None, typer.Option(help="A screener from tune-screener; by default the shipped one.")
    ] = None,
    leads: Annotated[
        str | None, typer.Option(help="Judge only these leads, such as II, I,II or column3.")
    ] = None,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
) -> None:
    """Find the noisy seconds of records, and say which records are usable.

    On 12-lead records, also say which cables look swapped and which electrodes loose.
    """
    from ecgnoise.inference.screener.model import open_screener
    from ecgnoise.inference.screener.screen import checked_cutoff
    from ecgnoise.tools.screen.batch import Outcome

    chosen = file_format or ScreenFormat.__members__.get(
        out.suffix.lower()[1:] if out else "", ScreenFormat.table
    )
    limit, screener, records = checked_cutoff(cutoff), open_screener(model, need), records_in(files)
    if chosen == ScreenFormat.wfdb and out is None:
        raise EcgNoiseError("WFDB annotations are one file for each record; name their folder with --out.")
    annotations, table = (out, None) if chosen == ScreenFormat.wfdb else (None, out)
    check_folder(plot)
    check_folder(annotations)
    work = functools.partial(
        _screen_file, Reading(fs, unit, leads, partial), screener, limit, plot, annotations
    )
    with writing_rows(table, [*records, *([model] if model else [])]) as write:
        outcomes = [
            done.result or Outcome(done.file, error=done.error)
            for done in each_file("Screening", work, records, distinct_stems(records))
        ]
        write(_render(outcomes, chosen, by))
    if table:
        say_written(table, len(records))
    if out or (by != RowKind.record and chosen != ScreenFormat.json):
        _advise(outcomes)
    _sum_up(outcomes, limit)
    if any(outcome.error for outcome in outcomes):
        raise typer.Exit(1)


def _screen_file(
    reading: Reading,
    screener: "Screener",
    cutoff: float,
    plots: Path | None,
    annotations: Path | None,
    file: Path,
    stem: str,
) -> "Outcome":
    from ecgnoise.tools.screen.annotations import are_noise_annotations
    from ecgnoise.tools.screen.batch import annotation_file, screen_stream

    stream = reading.open(file)
    outcome = screen_stream(file, stream, screener, cutoff)
    if plots and outcome.found:
        from ecgnoise.tools.screen.plot import screening_plot

        plot = screening_plot(file.name, stream, outcome.found, outcome.electrodes)
        write_plot(plots / f"{stem}.png", plot.render("png"))
    if annotations:
        write_replacing_own(annotations / f"{stem}.noise", annotation_file(outcome), are_noise_annotations)
    return outcome


def _render(outcomes: "Sequence[Outcome]", chosen: ScreenFormat, by: RowKind) -> str:
    from ecgnoise.tools.screen.batch import in_full, table_of

    if chosen == ScreenFormat.json:
        return json.dumps(list(map(in_full, outcomes)), indent=1, ensure_ascii=False) + "\n"
    header, rows = table_of(outcomes, by)
    if chosen == ScreenFormat.csv:
        return to_csv(header, ([round(c, 6) if isinstance(c, float) else c for c in row] for row in rows))
    return aligned([header, *(list(map(_cell, header, row)) for row in rows)]) + "\n"


def _cell(column: str, value: str | float) -> str:
    if isinstance(value, str):
        return value
    if column == "snr_db":
        return f"{value:z.1f}"
    return f"{value:.3f}" if column in ("score", "usable", "noise") else f"{round(value, 2):.10g}"


def _advise(outcomes: "Sequence[Outcome]") -> None:
    """A swapped record can be acceptable, so it is named wherever the rows in sight do not name it."""
    for outcome in outcomes:
        if (found := outcome.electrodes) and (found.swapped or found.noisy):
            typer.echo(f"{outcome.file}: {found.advice}", err=True)


def _sum_up(outcomes: "Sequence[Outcome]", cutoff: float) -> None:
    warn_of_notes((outcome.file, outcome.notes) for outcome in outcomes)
    verdicts = [outcome.found.acceptable for outcome in outcomes if outcome.found]
    if len(outcomes) > 1:
        failed = len(outcomes) - len(verdicts)
        share = f"{sum(verdicts):,} of {counted(len(verdicts), 'record')}"
        ending = f"; {counted(failed, 'file')} could not be screened" if failed else ""
        typer.echo(
            f"Acceptable at the cutoff {cutoff:g}: {share}{ending}.",
            err=True,
        )
        if twelve := [outcome.electrodes for outcome in outcomes if outcome.electrodes]:
            swapped, loose = sum(bool(one.swapped) for one in twelve), sum(bool(one.noisy) for one in twelve)
            unchecked = sum(bool(one.unchecked) for one in twelve)
            typer.echo(
                f"Electrodes of {counted(len(twelve), 'record')}: {swapped:,} with swapped cables, "
                f"{loose:,} with a loose electrode, {unchecked:,} not checked.",
                err=True,
            )
