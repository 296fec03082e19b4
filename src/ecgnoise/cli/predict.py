"""`ecgnoise predict` and `ecgnoise export`."""

import json
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgnoise.cli.options import FileRate, Files, Trust, Unit, names_in, records_in
from ecgnoise.cli.screen_options import (
    Cutoff,
    GateFlag,
    GateScreener,
    check_not_an_input,
    distinct_stems,
    report_failure,
)
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import to_csv, write_text
from ecgnoise.terminal import aligned, counted

if TYPE_CHECKING:
    from ecgnoise.models.trained import TrainedModel

ModelArgument = Annotated[
    str, typer.Argument(help="rhythm, the shipped model; or a model's folder, as in a study's models.csv.")
]


class PredictFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Scope(StrEnum):
    record = "record"
    window = "window"


def predict(
    model: ModelArgument,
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
    gate: GateFlag = None,
    cutoff: Cutoff = None,
    screener: GateScreener = None,
    fs: FileRate = None,
    unit: Unit = None,
    trust: Trust = None,
) -> None:
    """Classify records, or each window of long ones, with the shipped rhythm model or your own."""
    from ecgnoise.inference.screener.gate import open_gate
    from ecgnoise.inference.shipped import SHIPPED
    from ecgnoise.tools.predict import Predictor

    opened = open_gate(gate, cutoff, screener)
    if explain_ and gate == "skip":
        raise EcgNoiseError("--explain draws a verdict on the whole record; use it with --gate decline.")
    if explain_ and by == Scope.window:
        raise EcgNoiseError("--explain draws a verdict on the whole record; use it without --by window.")
    if window_s is not None and by == Scope.record:
        raise EcgNoiseError("--window-s does nothing for whole records; add --by window.")
    records = records_in(files)
    second_opinion = open_gate("decline", None, None) if model in SHIPPED and not opened else None
    predictor = Predictor(_open(model, trust), names_in(leads), clean, opened, fs, unit, second_opinion)
    if by == Scope.window:
        window_s = predictor.checked_window_s(window_s)
    if out:
        check_not_an_input(out, records)
    rows = list[dict[str, Any]]()
    for file, stem in zip(records, distinct_stems(records), strict=True):
        row: dict[str, Any] = {"file": str(file)}
        rows.append(row)
        try:
            if window_s:
                row |= predictor.by_window(file, window_s)
            else:
                row |= predictor.whole(file, figures / f"{stem}.png" if explain_ else None)
        except (EcgNoiseError, OSError) as error:
            row["error"] = report_failure(file, error)
    ending = out.suffix.lower()[1:] if out else ""
    chosen = file_format or PredictFormat.__members__.get(ending, PredictFormat.table)
    text = _render(rows, predictor.model.card.classes, chosen, by)
    if out:
        write_text(out, text)
    else:
        print(text, end="")
    for row in (row for row in rows if "windows" in row):
        # Beside a table; apart from output that a program reads.
        typer.echo(_summary(row), err=not out and chosen != PredictFormat.table)
    if model in SHIPPED and any("error" not in row for row in rows):
        typer.echo("These are a research model's verdicts, and no diagnosis.", err=True)
    if any("error" in row for row in rows):
        raise typer.Exit(1)


def export(
    model: ModelArgument,
    onnx_file: Annotated[Path, typer.Argument(help="The file to write, such as model.onnx.")],
    trust: Trust = None,
) -> None:
    """Save a model as ONNX. It must read the waveform, not an image, and have no denoiser."""
    from ecgnoise.models.export import export_onnx
    from ecgnoise.tools.predict import marks_of

    if onnx_file.suffix.lower() != ".onnx":
        raise EcgNoiseError(f"{onnx_file} does not end in .onnx; give a name such as model.onnx.")
    trained = _open(model, trust)
    export_onnx(trained, onnx_file)
    card, marks = trained.card, "".join(f" [{mark}]" for mark in marks_of(trained))
    print(
        f"{onnx_file}{marks}: records × {len(card.leads)} × samples in mV at {card.fs:g} Hz → "
        f"{', '.join(card.classes)}"
    )


def _open(model: str, trust: Sequence[str] | None) -> "TrainedModel":
    from ecgnoise.inference.shipped import model_folder
    from ecgnoise.models.trained import TrainedModel

    return TrainedModel(model_folder(model), trusted=trust or ())


def _summary(row: dict[str, Any]) -> str:
    windows = row["windows"]
    usable = f"{sum(one['usable'] for one in windows):,} of {counted(len(windows), 'window')} usable"
    if "af_burden" not in row:
        return f"{row['file']}: {usable}"
    if row["af_burden"] is None:
        return f"{row['file']}: no AF burden, with {usable}"
    return f"{row['file']}: AF burden {row['af_burden']:.1%} of {row['usable_s']:,.0f} s, with {usable}"


def _render(rows: list[dict[str, Any]], classes: Sequence[str], file_format: PredictFormat, by: Scope) -> str:
    if file_format == PredictFormat.json:
        return json.dumps(rows, indent=1, ensure_ascii=False) + "\n"
    rows = [{**row, **window} for row in rows for window in row.get("windows", [{}])]
    first = ["file", *(("start_s", "end_s") if by == Scope.window else ()), "prediction"]
    present = ["usable", "declined", "noise_score", "seconds_used"]
    # A table is followed by each file's burden, which a CSV file can only repeat on every row.
    present += ["af_burden"] if file_format == PredictFormat.csv else []
    extra = [name for name in present if any(name in row for row in rows)]
    extra += [
        name for name in ("lead", "figure", "reason", "note", "error") if any(row.get(name) for row in rows)
    ]
    header = [*first, *(f"p_{name}" for name in classes), *extra]
    cells = [
        [
            *(row.get(name, "") for name in first),
            *(row.get("probabilities", {}).get(name, "") for name in classes),
            *(row.get(name, "") for name in extra),
        ]
        for row in rows
    ]
    if file_format == PredictFormat.csv:
        return to_csv(header, cells)
    return aligned([header, *([*map(_cell, header, row)] for row in cells)]) + "\n"


def _cell(column: str, value: object) -> str:
    digits = 1 if column in ("start_s", "end_s") else 3
    return f"{value:.{digits}f}" if isinstance(value, float) else str(value)
