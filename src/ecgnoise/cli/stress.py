"""`ecgnoise stress`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise.cli.audit import BELOW_THRESHOLD, ReplaceOwn, Severities, severities_in, typed_command
from ecgnoise.cli.options import DataFlag, FileRate, Partial, SimulatedFlag, Unit, names_in, numbers_in
from ecgnoise.cli.screen_options import Cutoff

if TYPE_CHECKING:
    from ecgnoise.tools.stress.result import StressResult


def stress(
    detector: Annotated[
        str,
        typer.Argument(
            help="ecgnoise (our own), sleepecg, xqrs, gqrs, a method of NeuroKit2 such as neurokit or "
            "pantompkins1985, a file from train-detector, module:function, or a folder for the annotation "
            "files of a detector that runs elsewhere."
        ),
    ],
    records: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECORD]...",
            help="Records with reference beats, folders of them, MIT-BIH record numbers, or mitdb for that"
            " whole database; by default 118 and 119.",
        ),
    ] = None,
    noise: Annotated[
        list[str] | None,
        typer.Option(
            help="The noises to add, such as em (electrode motion; the default), ma (muscle), varied "
            "(generated) or your own; a fault such as clip, a chain such as em+clip, or corruptions (the "
            "whole suite)."
        ),
    ] = None,
    snr_db: Annotated[
        list[str] | None,
        typer.Option(
            help="The SNRs as WFDB's nst defines them, which are higher than SNRs by mean power; by default "
            "24,18,12,6,0,-6."
        ),
    ] = None,
    severity: Severities = None,
    fail_below: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            help=f"Exit with code {BELOW_THRESHOLD} if gross sensitivity or positive predictivity is below "
            "this share in any condition.",
        ),
    ] = None,
    lead: Annotated[
        str | None, typer.Option(help="The lead that the detector reads; by default the first.")
    ] = None,
    reference: Annotated[str, typer.Option(help="The ending of the files with the reference beats.")] = "atr",
    annotator: Annotated[
        str | None, typer.Option(help="The ending of the detector's files, if its folder has several kinds.")
    ] = None,
    record_format: Annotated[
        str,
        typer.Option(
            "--format",
            help="If the detector is a folder, the format of the noisy records written for your device: "
            "wfdb, edf or csv.",
        ),
    ] = "wfdb",
    gate: Annotated[
        bool,
        typer.Option(
            "--gate/--no-gate",
            help="Also score the detector on just the stretches that the screener (the noise detector) "
            "accepts.",
        ),
    ] = True,
    cutoff: Cutoff = None,
    screener: Annotated[
        Path | None,
        typer.Option(help="A file from tune-screener, for --gate to use in place of the shipped screener."),
    ] = None,
    denoise: Annotated[
        list[str] | None,
        typer.Option(
            help="Also score the detector after each of these denoisers: bandpass, learned, "
            "module:function or none. By default bandpass,learned."
        ),
    ] = None,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
    seed: Annotated[
        int, typer.Option(help="The random seed for generated noise; recorded noise does not depend on it.")
    ] = 0,
    simulated: SimulatedFlag = False,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the report.")] = Path(
        "outputs/stress"
    ),
    overwrite: ReplaceOwn = False,
    data: DataFlag = None,
) -> None:
    """Run the standard noise stress test on a beat detector, and write a report."""
    from dataclasses import replace

    from ecgnoise.inference.denoiser import DENOISERS
    from ecgnoise.tools.audit.conditions import noise_folders
    from ecgnoise.tools.audit.levels import LEVELS_DB
    from ecgnoise.tools.audit.saving import Destination, folders_among
    from ecgnoise.tools.stress.detectors import open_detector
    from ecgnoise.tools.stress.stress import FAILED_RUN, stress_test

    scanned = (*folders_among(records or ()), *noise_folders(names_in(noise)))
    destination = Destination(out, "stress", overwrite, scanned)
    is_folder = isinstance(open_detector(detector), Path)
    noisy_records = destination.folder / "records"
    with destination.claimed(), warnings.catch_warnings():
        # The printed result names them.
        warnings.filterwarnings("ignore", FAILED_RUN)
        result = stress_test(
            detector,
            records or None,
            names_in(noise) or ["em"],
            numbers_in(snr_db, "--snr-db") or LEVELS_DB,
            severity=severities_in(severity),
            lead=lead,
            reference=reference,
            annotator=annotator,
            gate=gate,
            cutoff=cutoff,
            screener=screener,
            denoise=names_in(denoise) or ([] if is_folder else list(DENOISERS)),
            write_records=noisy_records if is_folder else None,
            record_format=record_format,
            fs=fs,
            unit=unit,
            seed=seed,
            data=data,
            simulated=simulated,
            partial=partial,
            overwrite=overwrite,
        )
        if is_folder:
            print(f"The noisy records are in {noisy_records}.")
        if result.rows:
            page = replace(result, command=typed_command()).write_report(out, overwrite=overwrite)
            print(f"{result!r}\n\nThe report is {page}")
    if not result.rows:
        print(
            f"Run your detector on each, save its beats in {detector} under the record's name, and run this "
            "command again to score them. A file holds WFDB annotations (NAME.qrs), or one sample number on "
            "each line (NAME.txt)."
        )
    _exit_by(result, fail_below)


def _exit_by(result: "StressResult", fail_below: float | None) -> None:
    if fail_below is not None and (reason := result.shortfall(fail_below)):
        typer.echo(f"Failed: {reason}", err=True)
        raise typer.Exit(BELOW_THRESHOLD)
    if result.failures:
        typer.echo(f"Error: Not everything could be scored. {result.failures[0]}", err=True)
        raise typer.Exit(1)
