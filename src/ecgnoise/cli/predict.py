"""`ecgnoise predict` and `ecgnoise export`."""

import functools
import json
import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgnoise.cli.batch import distinct_stems, each_file, warn_of_notes
from ecgnoise.cli.options import FileRate, Files, Partial, Reading, Trust, Unit, names_in, records_in
from ecgnoise.cli.results import check_folder, say_written, write_plot, writing_rows
from ecgnoise.cli.screen_options import Cutoff, GateFlag, GateScreener
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import to_csv
from ecgnoise.terminal import aligned, counted

if TYPE_CHECKING:
    from ecgnoise.inference.predictor import Predictor


class PredictFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Scope(StrEnum):
    record = "record"
    window = "window"


def predict(
    model: Annotated[
        str,
        typer.Argument(
            help="rhythm, the shipped model; a model's folder, as in a study's models.csv; or an ONNX file "
            "from `export`."
        ),
    ],
    files: Files,
    by: Annotated[
        Scope,
        typer.Option(
            help="Classify each whole record, or each window of it. Windows also give the share of time in"
            " atrial fibrillation (AF burden)."
        ),
    ] = Scope.record,
    window_s: Annotated[
        float | None,
        typer.Option(
            help="The length of a window in seconds; by default 30, or the model's fixed input length."
        ),
    ] = None,
    file_format: Annotated[
        PredictFormat | None,
        typer.Option(
            "--format",
            help="The output format; by default it follows the ending of --out, and without --out it is a "
            "table.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="Write to this file.")] = None,
    clean: Annotated[
        bool, typer.Option("--clean", help="Filter out baseline wander and mains hum before classifying.")
    ] = False,
    leads: Annotated[str | None, typer.Option(help="The file's leads to use, such as II or I,II.")] = None,
    explain_: Annotated[
        bool,
        typer.Option("--explain", help="Plot how much each second of the record affects the prediction."),
    ] = False,
    figures: Annotated[Path, typer.Option(help="The folder for the plots of --explain.")] = Path(
        "explanations"
    ),
    usable: Annotated[
        bool, typer.Option("--usable", help="Also give the usable time as `analyze` and `screen` count it.")
    ] = False,
    gate: GateFlag = None,
    cutoff: Cutoff = None,
    screener: GateScreener = None,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
    trust: Trust = None,
) -> None:
    """Classify records, or each window of long ones, with the shipped rhythm model or your own."""
    from ecgnoise.inference.predictor import Predictor
    from ecgnoise.inference.screener.gate import open_gate
    from ecgnoise.inference.shipped import is_shipped
    from ecgnoise.models.loading import open_classifier

    opened = open_gate(gate, cutoff, screener)
    if explain_ and gate == "skip":
        raise EcgNoiseError("--explain draws a verdict on the whole record; use it with --gate decline.")
    if explain_ and by == Scope.window:
        raise EcgNoiseError("--explain draws a verdict on the whole record; use it without --by window.")
    if window_s is not None and by == Scope.record:
        raise EcgNoiseError("--window-s does nothing for whole records; add --by window.")
    check_folder(figures if explain_ else None)
    records, reading = records_in(files), Reading(fs, unit, leads, partial)
    predictor = Predictor(open_classifier(model, trusted=trust or ()), clean, opened)
    window_s = predictor.checked_window_s(window_s) if by == Scope.window else None
    ending = out.suffix.lower()[1:] if out else ""
    chosen = file_format or PredictFormat.__members__.get(ending, PredictFormat.table)
    work = functools.partial(
        _predict_file, predictor, reading, window_s, figures if explain_ else None, usable
    )
    with writing_rows(out, [*records, *(Path(one) for one in (model, screener) if one)]) as write:
        done = list(each_file("Predicting", work, records, distinct_stems(records)))
        rows = [
            {"file": str(one.file), **(one.result[0] if one.result else {"error": one.error})} for one in done
        ]
        write(_render(rows, _columns(predictor, by, chosen, explained=explain_, usable=usable), chosen))
    if out:
        say_written(out, len(records))
    warn_of_notes((one.file, one.result[1]) for one in done if one.result)
    for row in (row for row in rows if "windows" in row):
        # Beside a table; apart from output that a program reads.
        typer.echo(_summary(row), err=not out and chosen != PredictFormat.table)
    if is_shipped(predictor.model.card) and any("error" not in row for row in rows):
        typer.echo("These are a research model's verdicts, and no diagnosis.", err=True)
    if any("error" in row for row in rows):
        raise typer.Exit(1)


def export(
    model: Annotated[
        str,
        typer.Argument(
            help="rhythm, screener, denoiser, detector or electrodes, the shipped models; a model's folder; "
            "or a file from tune-screener or one of the train commands."
        ),
    ],
    onnx_file: Annotated[Path, typer.Argument(help="The file to write, such as model.onnx.")],
    fs: Annotated[
        float | None,
        typer.Option(
            help="The sampling rate of the graph's input in Hz; by default a classifier's own, and 250 for "
            "the other models."
        ),
    ] = None,
    trust: Trust = None,
) -> None:
    """Save a model as ONNX, with test vectors. A classifier must read the waveform, and have no denoiser."""
    from ecgnoise.tools.export import export_model

    if onnx_file.suffix.lower() != ".onnx":
        raise EcgNoiseError(f"{onnx_file} does not end in .onnx; give a name such as model.onnx.")
    exported = export_model(model, fs, trust or ())
    vectors = exported.write(onnx_file, [Path(model).expanduser()])
    marks = "".join(f" [{mark}]" for mark in exported.marks)
    print(f"{onnx_file}{marks}: {exported.summary}\nIts test vectors are in {vectors}")


def _predict_file(
    predictor: "Predictor",
    reading: Reading,
    window_s: float | None,
    figures: Path | None,
    usable: bool,
    file: Path,
    stem: str,
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return a file's entry in the output, and the reader's notes."""
    from ecgnoise.io.streaming import open_stream
    from ecgnoise.tools.predict import by_window, explanation, usable_time, whole_record, with_model_leads

    leads = names_in(reading.leads)
    opened = open_stream(file, reading.fs, reading.unit, leads, partial=reading.partial, strict=not window_s)
    if window_s and reading.fs is not None and not math.isclose(opened.fs, reading.fs, rel_tol=0.01):
        raise EcgNoiseError(f"{file} states a rate of {opened.fs:g} Hz, not {reading.fs:g}; leave --fs out.")
    stream, fields = with_model_leads(opened, predictor.model.card, chosen=bool(leads))
    fields |= usable_time(opened) if usable else {}
    if window_s:
        return fields | by_window(predictor, stream, window_s, file.name), stream.notes
    fields |= whole_record(predictor, stream, str(file))
    if figures and "probabilities" in fields:
        falls, picture = explanation(predictor, stream, fields["probabilities"], file.name)
        write_plot(figure := figures / f"{stem}.png", picture)
        fields |= {"figure": str(figure), "fall_by_second": falls}
    return fields, stream.notes


def _summary(row: dict[str, Any]) -> str:
    windows = row["windows"]
    usable = f"{sum(one['usable'] for one in windows):,} of {counted(len(windows), 'window')} usable"
    if "af_burden" not in row:
        return f"{row['file']}: {usable}"
    if row["af_burden"] is None:
        return f"{row['file']}: no AF burden, with {usable}"
    return f"{row['file']}: AF burden {row['af_burden']:.1%} of {row['usable_s']:,.0f} s, with {usable}"


def _columns(
    predictor: "Predictor", by: Scope, file_format: PredictFormat, *, explained: bool, usable: bool
) -> list[str]:
    """They follow from the model and the flags, and never from what the files turn out to hold."""
    from ecgnoise.tools.predict import AF

    classes, windows = predictor.model.card.classes, by == Scope.window
    groups = (
        (True, ["file"]),
        (windows, ["start_s", "end_s"]),
        (True, ["prediction", *(f"p_{name}" for name in classes)]),
        (windows, ["usable"]),
        (predictor.gate, ["declined", "noise_score", "seconds_used"]),
        # A table is followed by each file's burden, which a CSV file can only repeat on every row.
        (windows and AF in classes and file_format == PredictFormat.csv, ["af_burden"]),
        (True, ["lead"]),
        (usable, ["screened_usable_s"]),
        (explained, ["figure"]),
        (True, ["reason", "note", "error"]),
    )
    return [name for wanted, names in groups if wanted for name in names]


def _render(rows: list[dict[str, Any]], header: list[str], file_format: PredictFormat) -> str:
    if file_format == PredictFormat.json:
        return json.dumps(rows, indent=1, ensure_ascii=False) + "\n"
    lines = ({**row, **window} for row in rows for window in row.get("windows", [{}]))
    flat = (line | {f"p_{name}": p for name, p in line.get("probabilities", {}).items()} for line in lines)
    cells = [[line.get(name, "") for name in header] for line in flat]
    if file_format == PredictFormat.csv:
        return to_csv(header, cells)
    return aligned([header, *([*map(_cell, header, row)] for row in cells)]) + "\n"


def _cell(column: str, value: object) -> str:
    digits = 1 if column in ("start_s", "end_s") else 3
    return f"{value:.{digits}f}" if isinstance(value, float) else str(value)
