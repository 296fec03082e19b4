"""`ecgnoise corrupt`."""

from pathlib import Path
from typing import Annotated

import typer

from ecgnoise.cli.options import Data, FileRate, Simulated, SpanText, Unit, numbers_in, records_in
from ecgnoise.errors import EcgNoiseError, MissingDataError


def corrupt(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Records, or folders of them.")
    ] = None,
    noise: Annotated[str, typer.Option(help="bw, em, ma, all, awgn, linear or mains.")] = "all",
    snr_db: Annotated[float, typer.Option(help="The signal's mean power over the noise's.")] = 6.0,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="The folder for the copies and manifest.json.")
    ] = Path("corrupted"),
    file_format: Annotated[str, typer.Option("--format", help="wfdb, edf or csv.")] = "wfdb",
    seed: Annotated[int, typer.Option(help="With a record's name, it decides the draw.")] = 0,
    span: SpanText = None,
    clean: Annotated[bool, typer.Option("--clean", help="Clean each record first, as a study does.")] = False,
    replay: Annotated[
        Path | None, typer.Option(metavar="MANIFEST", help="Make the same copies again.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace other copies; never an input.")
    ] = False,
    fs: FileRate = None,
    unit: Unit = None,
    simulated: Simulated = False,
    data: Data = None,
) -> None:
    """Write noisy copies of records, and a manifest to replay."""
    from ecgnoise.io.reading import record_files
    from ecgnoise.noise import corrupting
    from ecgnoise.noise.adding import named_noise, noise_source
    from ecgnoise.noise.draws import WHOLE, check_span, draw_for

    if bool(files) == bool(replay):
        raise EcgNoiseError("Give either the files to corrupt, or --replay MANIFEST.")
    plans = corrupting.read_manifest(replay) if replay else []
    if files:
        simulated = named_noise(noise, noise_source(data, simulated=simulated)).simulated
        part = check_span(numbers_in(span, "--span") or WHOLE)
        for source in dict.fromkeys(record_files(file)[0].absolute() for file in records_in(files)):
            draw = draw_for(seed, source.stem, snr_db)
            name = corrupting.output_name(source, noise, snr_db, file_format, simulated=simulated)
            plans.append(
                corrupting.Corruption(
                    str(source),
                    name,
                    noise,
                    snr_db,
                    draw.position,
                    draw.seed,
                    part,
                    simulated,
                    clean,
                    fs,
                    unit,
                )
            )
    corrupting.check_outputs(plans, out, overwrite=overwrite)
    done = []
    try:
        for plan in plans:
            try:
                done.append(corrupting.corrupt(plan, out, data))
            except MissingDataError:
                raise
            except EcgNoiseError as error:
                typer.echo(f"Error: {error}", err=True)
            else:
                kind = f"{'simulated ' * plan.simulated}{plan.noise}"
                print(f"{out / plan.output}: {kind} at {done[-1].achieved_snr_db:.2f} dB")
    finally:
        if done:
            corrupting.add_to_manifest(out, done)
    if len(done) < len(plans):
        raise typer.Exit(1)
