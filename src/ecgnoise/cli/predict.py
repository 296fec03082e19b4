"""`ecgnoise predict` and `ecgnoise export`."""

import json
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgnoise.cli.options import FileRate, Files, Trust, Unit, names_in, records_in
from ecgnoise.cli.screen_options import (
    Cutoff,
    GateScreener,
    Gating,
    check_not_an_input,
    distinct_stems,
    report_failure,
)
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import write_bytes, write_text
from ecgnoise.spreadsheet import to_csv
from ecgnoise.terminal import aligned

if TYPE_CHECKING:
    from ecgnoise.io.record import Record, Signal
    from ecgnoise.models.trained import TrainedModel
    from ecgnoise.screening.gate import Gate

Model = Annotated[Path, typer.Argument(help="A trained model's folder; a study's models.csv lists them.")]


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def predict(
    model: Model,
    files: Files,
    file_format: Annotated[
        Format | None, typer.Option("--format", help="By default from --out, else a table.")
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="Write to this file.")] = None,
    clean: Annotated[
        bool, typer.Option("--clean", help="Clean first, as the `clean` condition does.")
    ] = False,
    leads: Annotated[str | None, typer.Option(help="The file's leads to use, such as II or I,II.")] = None,
    explain_: Annotated[bool, typer.Option("--explain", help="Draw which seconds decided.")] = False,
    figures: Annotated[Path, typer.Option(help="The folder for --explain.")] = Path("explanations"),
    gate: Gating = None,
    cutoff: Cutoff = None,
    screener: GateScreener = None,
    fs: FileRate = None,
    unit: Unit = None,
    trust: Trust = None,
) -> None:
    """Classify records with a trained model. They are fed as in its `raw` test condition."""
    from ecgnoise.io.reading import read
    from ecgnoise.models.predicting import excerpt_for, prepare
    from ecgnoise.screening.gate import open_gate

    opened = open_gate(gate, cutoff, screener)
    if explain_ and gate == "skip":
        raise EcgNoiseError("--explain draws a verdict on the whole record; use it with --gate decline.")
    records, trained = records_in(files), _open(model, trust)
    if out:
        check_not_an_input(out, records)
    card, rows = trained.card, list[dict[str, Any]]()
    for file, stem in zip(records, distinct_stems(records), strict=True):
        row: dict[str, Any] = {"file": str(file)}
        rows.append(row)
        try:
            excerpts = [excerpt_for(card, read(file, fs, unit=unit), names_in(leads))]
            if opened:
                excerpts = _through(opened.for_model(card), trained, excerpts[0], row)
            if signals := [prepare(card, excerpt, clean=clean) for excerpt in excerpts]:
                row |= _verdict(trained, signals)
            if signals and explain_:
                row |= _explain(trained, signals[0], file.name, row["probabilities"], figures / f"{stem}.png")
        except (EcgNoiseError, OSError) as error:
            row["error"] = report_failure(file, error)
    ending = out.suffix.lower()[1:] if out else ""
    text = _render(rows, card.classes, file_format or Format.__members__.get(ending, Format.table))
    if out:
        write_text(out, text)
    else:
        print(text, end="")
    if any("error" in row for row in rows):
        raise typer.Exit(1)


def export(
    model: Model, onnx_file: Annotated[Path, typer.Argument(help="Such as model.onnx.")], trust: Trust = None
) -> None:
    """Save a waveform model as ONNX."""
    from ecgnoise.models.exporting import export_onnx

    if onnx_file.suffix.lower() != ".onnx":
        raise EcgNoiseError(f"{onnx_file} does not end in .onnx; give a name such as model.onnx.")
    trained = _open(model, trust)
    export_onnx(trained, onnx_file)
    card, marks = trained.card, "".join(f" [{mark}]" for mark in _marks(trained))
    print(
        f"{onnx_file}{marks}: records × {len(card.leads)} × samples in mV at {card.fs:g} Hz → "
        f"{', '.join(card.classes)}"
    )


def _open(folder: Path, trust: Sequence[str] | None) -> "TrainedModel":
    from ecgnoise.models.card import find_model
    from ecgnoise.models.trained import TrainedModel

    return TrainedModel(find_model(folder), trusted=trust or ())


def _marks(model: "TrainedModel") -> tuple[str, ...]:
    marks = {"trained on simulated data": model.card.simulated, "random weights": model.card.random_weights}
    return tuple(mark for mark, applies in marks.items() if applies)


def _through(gate: "Gate", model: "TrainedModel", excerpt: "Record", row: dict[str, Any]) -> list["Record"]:
    """Return the stretches that reach the model, and note in `row` what the screener found."""
    passage = gate.admit(excerpt.signal, excerpt.fs)
    stretches = [replace(excerpt, signal=excerpt.signal[:, stretch]) for stretch in passage.stretches]
    if gate.mode == "skip":
        # One stretch with too few beats must not cost the record its other ones.
        stretches = [one for one in stretches if not model.card.preparation.fault(one)] or stretches
    seconds = round(sum((one.seconds for one in stretches), 0.0), 3)
    row |= {"declined": not stretches, "noise_score": round(passage.found.score, 6), "seconds_used": seconds}
    return stretches


def _verdict(model: "TrainedModel", signals: Sequence["Signal"]) -> dict[str, Any]:
    import numpy as np

    from ecgnoise.models.predicting import predict_signals

    answers = [predict_signals(model, [signal])[0] for signal in signals]
    mean = np.average(answers, axis=0, weights=[signal.shape[-1] for signal in signals])
    chances = dict(zip(model.card.classes, mean.round(9).tolist(), strict=True))
    likely = [name for name, chance in chances.items() if chance >= 0.5]
    chosen = likely if model.card.multilabel else [max(chances, key=chances.__getitem__)]
    return {"prediction": "; ".join(chosen), "probabilities": chances, "note": "; ".join(_marks(model))}


def _explain(
    model: "TrainedModel", signal: "Signal", name: str, chances: dict[str, float], path: Path
) -> dict[str, Any]:
    from ecgnoise.models.predicting import occlusion
    from ecgnoise.report.explanation import explanation_plot

    label = max(chances, key=chances.__getitem__)
    falls = occlusion(model, signal, model.card.classes.index(label))
    title = f"{name}: {label}, p = {chances[label]:.2f}"
    write_bytes(path, explanation_plot(title, _marks(model), signal[0], model.card.fs, falls).render("png"))
    return {"figure": str(path), "fall_by_second": falls.round(6).tolist()}


def _render(rows: list[dict[str, Any]], classes: Sequence[str], file_format: Format) -> str:
    if file_format == Format.json:
        return json.dumps(rows, indent=1, ensure_ascii=False) + "\n"
    extra = [name for name in ("declined", "noise_score", "seconds_used") if any(name in row for row in rows)]
    extra += [name for name in ("figure", "note", "error") if any(row.get(name) for row in rows)]
    header = ["file", "prediction", *(f"p_{name}" for name in classes), *extra]
    cells = [
        [
            row["file"],
            row.get("prediction", ""),
            *(row.get("probabilities", {}).get(name, "") for name in classes),
            *(row.get(name, "") for name in extra),
        ]
        for row in rows
    ]
    if file_format == Format.csv:
        return to_csv(header, cells)
    return (
        aligned([header, *([f"{c:.3f}" if isinstance(c, float) else str(c) for c in row] for row in cells)])
        + "\n"
    )
