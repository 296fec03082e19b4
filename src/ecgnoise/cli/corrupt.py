"""`ecgnoise corrupt`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise.cli.batch import each_file
from ecgnoise.cli.options import (
    DataFlag,
    FileRate,
    Partial,
    SimulatedFlag,
    SpanText,
    Trust,
    Unit,
    numbers_in,
    records_in,
)
from ecgnoise.errors import EcgNoiseError

if TYPE_CHECKING:
    from ecgnoise.noise.corruption import Corruption

_USUAL_SNR_DB = 6.0


def corrupt(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Records, or folders of them.")
    ] = None,
    noise: Annotated[
        str,
        typer.Option(
            help="Recorded: bw, em, ma, all. Generated: varied, motion, gait, coloured. Also awgn, linear, "
            "mains; a fault such as clip, limb_swap or packet_loss; your own recordings, YAML file or class; "
            "or several in turn, as in em+clip."
        ),
    ] = "all",
    snr_db: Annotated[
        float | None,
        typer.Option(
            help="For a noise, the signal-to-noise ratio in dB: the ECG's mean power over the noise's. Lower "
            "is noisier; by default 6."
        ),
    ] = None,
    severity: Annotated[
        int | None,
        typer.Option(help="From 1 (mild) to 5; by default 3 for a fault. For a noise it replaces --snr-db."),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="The folder for the copies and manifest.json.")
    ] = Path("corrupted"),
    file_format: Annotated[str, typer.Option("--format", help="wfdb, edf or csv.")] = "wfdb",
    seed: Annotated[
        int,
        typer.Option(
            help="The random seed. With a record's name, it decides which piece of noise the record gets."
        ),
    ] = 0,
    span: SpanText = None,
    clean: Annotated[
        bool,
        typer.Option("--clean", help="Filter out baseline wander and mains hum before adding the noise."),
    ] = False,
    replay: Annotated[
        Path | None,
        typer.Option(
            metavar="MANIFEST", help="The manifest.json of an earlier run, whose copies are made again."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace existing copies. An input file is never replaced.")
    ] = False,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
    simulated: SimulatedFlag = False,
    data: DataFlag = None,
    trust: Trust = None,
) -> None:
    """Write copies of records with a noise or a fault, and a manifest.json that --replay makes them from."""
    from ecgnoise.io.read import check_given, record_files, record_stem
    from ecgnoise.noise.draws import WHOLE, check_span, draw_for
    from ecgnoise.noise.registry import named_corruption, noise_source, portable_name
    from ecgnoise.tools.corrupt import Recipe, check_trusted, copying, read_manifest

    if bool(files) == bool(replay):
        raise EcgNoiseError("Give either the files to corrupt, or --replay MANIFEST.")
    recipes = list(dict.fromkeys(read_manifest(replay))) if replay else []
    check_trusted(recipes, trust or ())
    if files:
        check_given(fs, unit)
        kind = named_corruption(noise, noise_source(data, simulated=simulated))
        snr_db, severity = _strength(noise, kind, snr_db, severity)
        part = check_span(numbers_in(span, "--span") or WHOLE)
        for source in dict.fromkeys(
            record_files(file)[0].absolute() for file in records_in(files, originals=False)
        ):
            draw = draw_for(seed, record_stem(source), snr_db or 0)
            recipe = Recipe(
                source=str(source),
                output="",
                noise=portable_name(noise),
                snr_db=snr_db,
                position=draw.position,
                seed=draw.seed,
                span=part,
                simulated=kind.simulated,
                generated=kind.generated,
                cleaned=clean,
                fs=fs,
                unit=unit,
                severity=severity,
                partial=partial,
            )
            recipes.append(recipe.named(file_format))
    failed = False
    with copying(recipes, out, data, overwrite=overwrite) as (copier, take):
        for done in each_file("Corrupting", copier.make, [Path(one.source) for one in recipes], recipes):
            if copy := done.result:
                take(copy)
                print(f"{out / copy.entry.output}: {copy.entry.title} at {copy.strength}")
            failed |= bool(done.error)
    if failed:
        raise typer.Exit(1)


def _strength(
    name: str, kind: "Corruption", snr_db: float | None, severity: int | None
) -> tuple[float | None, int | None]:
    """Return an SNR or a severity, and None for the other."""
    from ecgnoise.noise.base import Noise
    from ecgnoise.noise.corruption import USUAL_SEVERITY, check_severity

    if snr_db is not None and severity is not None:
        raise EcgNoiseError("--snr-db and --severity both set the strength; give one of them.")
    if isinstance(kind, Noise) and severity is None:
        return _USUAL_SNR_DB if snr_db is None else snr_db, None
    if snr_db is not None:
        raise EcgNoiseError(f"'{name}' changes the signal, and has no SNR; give --severity, from 1 to 5.")
    return None, check_severity(USUAL_SEVERITY if severity is None else severity)
