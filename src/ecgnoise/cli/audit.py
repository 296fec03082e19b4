"""`ecgnoise audit`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ecgnoise.cli.options import DataFlag, Partial, SimulatedFlag, SpanText, Trust, names_in, numbers_in
from ecgnoise.cli.screen_options import Cutoff, GateFlag, GateScreener

BELOW_THRESHOLD = 3
ReplaceOwn = Annotated[
    bool,
    typer.Option("--overwrite", help="Also replace files in --out that this command did not write."),
]
Severities = Annotated[
    list[str] | None,
    typer.Option("--severity", help="The severities of faults, from 1 (mild) to 5; by default all five."),
]


def severities_in(texts: list[str] | None) -> list[Any] | None:
    """What is no whole number is passed on as it is, to be refused with the other checks."""
    numbers = numbers_in(texts, "--severity")
    return numbers and [int(one) if one.is_integer() else one for one in numbers]


def typed_command() -> str:
    return shlex.join(["ecgnoise", *sys.argv[1:]])


def audit(
    model: Annotated[
        str,
        typer.Argument(
            help="rhythm (the shipped model), an .onnx file, a trained model's folder, or module:function."
        ),
    ],
    dataset: Annotated[
        str,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="The ECGs to test on: a public set such as cinc2017, or your folder of labelled records.",
        ),
    ],
    fs: Annotated[float | None, typer.Option(help="The sampling rate in Hz that the model expects.")] = None,
    seconds: Annotated[
        float | None,
        typer.Option(
            help="The length in seconds that the model expects. Longer records are cut, and shorter ones "
            "padded with zeros."
        ),
    ] = None,
    leads: Annotated[
        str | None, typer.Option(help="The leads that the model expects, such as II or I,II.")
    ] = None,
    classes: Annotated[
        str | None,
        typer.Option(help="The model's classes in the order of its outputs, such as Normal,AF,Other."),
    ] = None,
    multilabel: Annotated[
        bool,
        typer.Option(
            "--multilabel",
            help="The model can give a record several classes, which ; separates in the label table. "
            "ecgnoise's own models say so themselves.",
        ),
    ] = False,
    clean: Annotated[
        bool | None,
        typer.Option(
            "--clean/--no-clean",
            help="Filter out baseline wander and mains hum before adding noise; by default only for "
            "ecgnoise's own models.",
        ),
    ] = None,
    noise: Annotated[
        list[str] | None,
        typer.Option(
            help="What to test. By default bw (baseline wander), em (electrode motion), ma (muscle), "
            "all (their sum), awgn (white) and mains. Also varied (generated), a fault such as limb_swap or "
            "clip, a chain such as em+clip, corruptions (the whole suite), or your own noise or fault."
        ),
    ] = None,
    snr_db: Annotated[
        list[str] | None,
        typer.Option(help="The SNRs in dB, by mean power; lower is noisier. By default 24,18,12,6,0,-6."),
    ] = None,
    severity: Severities = None,
    fail_below: Annotated[
        float | None,
        typer.Option(min=0, max=1, help=f"Exit with code {BELOW_THRESHOLD} if any macro F1 is below this."),
    ] = None,
    held_out: Annotated[
        bool,
        typer.Option(
            "--held-out",
            help="For a model trained by ecgnoise, use only its test records, which it was not trained on.",
        ),
    ] = False,
    records: Annotated[
        Path | None, typer.Option(help="Use only the records whose ids are in the first column of this file.")
    ] = None,
    per_class: Annotated[
        int | None, typer.Option(help="Use at most this many records of each class.")
    ] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A dataset setting, such as file_fs=250."),
    ] = None,
    partial: Partial = False,
    seed: Annotated[
        int | None,
        typer.Option(
            help="The random seed for the noise; by default the one that the model was trained with, else 0."
        ),
    ] = None,
    gate: GateFlag = None,
    cutoff: Cutoff = None,
    screener: GateScreener = None,
    span: SpanText = None,
    simulated: SimulatedFlag = False,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the report.")] = Path(
        "outputs/audit"
    ),
    overwrite: ReplaceOwn = False,
    data: DataFlag = None,
    trust: Trust = None,
) -> None:
    """Score a trained classifier under noise and recording faults of growing strength, and write a report."""
    from dataclasses import replace

    import pandas as pd

    from ecgnoise.inference.screener.gate import open_gate
    from ecgnoise.tools.audit.conditions import noise_folders
    from ecgnoise.tools.audit.datasets import DatasetAudit, named_dataset
    from ecgnoise.tools.audit.models import open_model
    from ecgnoise.tools.audit.saving import Destination, folders_among

    scanned = (*folders_among([dataset]), *noise_folders(names_in(noise)))
    with Destination(out, "audit", overwrite, scanned).claimed():
        opened = open_gate(gate, cutoff, screener)
        plan = DatasetAudit(
            open_model(model, trust or ()),
            fs,
            seconds,
            names_in(leads),
            names_in(classes),
            clean,
            held_out,
            records,
            opened,
            per_class,
            multilabel,
            partial,
        )
        name, corpus = named_dataset(dataset, plan, set_ or (), data)
        result = plan.run(
            name,
            corpus,
            noises=names_in(noise),
            snr_db=numbers_in(snr_db, "--snr-db"),
            severity=severities_in(severity),
            seed=seed,
            span=numbers_in(span, "--span"),
            simulated=simulated,
            data=data,
        )
        page = replace(result, command=typed_command()).write_report(out, overwrite=overwrite)
    print(f"\n{result!r}\n\nThe report is {page}")
    scores = result.table[result.table.metric == "f1_macro"]
    worst = scores.loc[scores.value.idxmin()]
    if fail_below is not None and worst.value < fail_below:
        strength = f"{worst.snr_db:g} dB" if pd.notna(worst.snr_db) else f"severity {worst.get('severity')}"
        where = "with no noise" if worst.noise == "clean" else f"under {worst.noise} at {strength}"
        typer.echo(f"Failed: macro F1 is {worst.value:.3f} {where}, below {fail_below:g}.", err=True)
        raise typer.Exit(BELOW_THRESHOLD)
