"""`ecgnoise denoise` and `ecgnoise harvest`."""

import functools
import re
import shlex
import tempfile
import warnings
from collections import Counter
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise import __version__
from ecgnoise.cli.batch import check_not_inputs, distinct_stems, each_file, files_of_record
from ecgnoise.cli.options import FileRate, Files, Overwrite, Partial, Reading, Unit, records_in
from ecgnoise.cli.results import check_folder
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.files import to_csv
from ecgnoise.outputs import Output, Receipts
from ecgnoise.terminal import counted, print_data, progress

if TYPE_CHECKING:
    from ecgnoise.inference.denoiser import Denoiser
    from ecgnoise.io.streaming import Stream
    from ecgnoise.tools.denoise.harvest import Findings, Harvest

_TRUST = ".trust"

LeadsFlag = Annotated[str | None, typer.Option(help="Use only these leads, such as II, I,II or column3.")]
DenoiserFile = Annotated[
    Path | None,
    typer.Option(
        "--model", help="A denoiser from train-denoiser, or denoiser-1; by default the shipped one."
    ),
]


def denoise(
    files: Files,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the denoised copies.")] = Path(
        "denoised"
    ),
    file_format: Annotated[str, typer.Option("--format", help="wfdb, edf or csv.")] = "wfdb",
    leads: LeadsFlag = None,
    model: DenoiserFile = None,
    overwrite: Overwrite = False,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
) -> None:
    """Write denoised copies of records, each with a table (.trust) of the seconds that can be trusted."""
    from ecgnoise.inference.denoiser import open_denoiser
    from ecgnoise.io.read import record_stem
    from ecgnoise.io.write import ending_of, written_files

    denoiser, ending, records = open_denoiser(model), ending_of(file_format), records_in(files)
    denoising = _Denoising(Reading(fs, unit, leads, partial), denoiser, model, overwrite, Receipts(out))
    stems = distinct_stems(records, _spelt)
    targets = [out / f"{stem}_denoised{ending}" for stem in stems]
    check_folder(out)
    check_not_inputs((file for target in targets for file in written_files(target)), records)
    uses = Counter(_spelt(record_stem(record)).casefold() for record in records)
    for record, target in zip(records, targets, strict=True):
        if uses[_spelt(record_stem(record)).casefold()] > 1:
            typer.echo(
                f"{target.name} is from {record}; the number follows this run's list of files.", err=True
            )
    failed = kept = 0
    for done, target in zip(each_file("Denoising", denoising.write, records, targets), targets, strict=True):
        failed += bool(done.error)
        kept += done.result is False
        if not done.error:
            print_data(f"{target}\n")
    denoising.receipts.discard()
    if kept:
        note = "" if overwrite else "; one that differs is replaced only with --overwrite"
        typer.echo(f"Kept {counted(kept, 'record')} that the same command had written{note}.", err=True)
    if failed:
        raise typer.Exit(1)


def _spelt(stem: str) -> str:
    """WFDB reads what follows a dot as an ending."""
    return re.sub(r"[.\s]", "_", stem)


@dataclass(frozen=True)
class _Denoising:
    reading: Reading
    denoiser: "Denoiser"
    model: Path | None
    overwrite: bool
    receipts: Receipts

    def write(self, file: Path, target: Path) -> bool:
        """Return False if the result was there already, as after a batch that was stopped."""
        from ecgnoise.inference.denoiser import DENOISER
        from ecgnoise.io.write import written_files

        recipe = __version__, astuple(self.reading)
        files = [*files_of_record(file), *written_files(target)]
        files += [
            DENOISER.file(self.model),
            *([target.with_suffix(_TRUST)] if self.denoiser.gives_trust else []),
        ]
        output = Output(target.parent, target.name, overwrite=self.overwrite)
        with output.claimed():
            if self.receipts.has(recipe, files):
                return False
            # Without a receipt, only making the result again tells whether what is there is the same.
            is_new = self.overwrite or not target.exists()
            with output.writing() as stage:
                _denoise_file(_opened(self.reading, file), self.denoiser, stage / target.name)
            self.receipts.add(recipe, files)
        return is_new


def harvest(
    files: Files,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the noise.")],
    max_snr_db: Annotated[
        float,
        typer.Option(
            help="Take noise only from stretches whose estimated signal-to-noise ratio is below this many dB."
        ),
    ] = 20.0,
    max_minutes: Annotated[
        float, typer.Option(min=1, help="Keep at most this many minutes of noise, chosen at random.")
    ] = 120.0,
    leads: LeadsFlag = None,
    model: DenoiserFile = None,
    overwrite: Overwrite = False,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
) -> None:
    """Extract the noise from your own ECGs, so that you can audit and train under your device's noise."""
    from ecgnoise.inference.denoiser import open_denoiser
    from ecgnoise.io.read import find_records
    from ecgnoise.tools.denoise.harvest import NOISE, OUTPUTS, Harvest, output_in

    found, records = Harvest(open_denoiser(model), max_snr_db, max_minutes), records_in(files)
    search = functools.partial(_search, Reading(fs, unit, leads, partial), found)
    check_not_inputs((out / name for name in OUTPUTS), records)
    failed = 0
    with output_in(out, overwrite=overwrite).claimed():
        if others := [one for one in find_records(out) if one != out / NOISE]:
            raise EcgNoiseError(f"{others[0]} would be taken for noise too; give --out a folder of its own.")
        for done in each_file("Harvesting", search, records):
            if done.result:
                found.findings.merge(done.result)
            failed += bool(done.error)
        print(found.write(out, overwrite=overwrite))
    folder = shlex.quote(str(out))
    print(f"Audit under it:  ecgnoise audit MODEL --noise {folder} ...")
    print(f"Train under it:  ecgnoise train noise=folder noise.path={folder} ...")
    if failed:
        typer.echo(f"{counted(failed, 'file')} could not be used.", err=True)
        raise typer.Exit(1)


def _search(reading: Reading, harvest: "Harvest", file: Path) -> "Findings":
    return harvest.search(_opened(reading, file))


def _opened(reading: Reading, file: Path) -> "Stream":
    stream = reading.open(file)
    for note in stream.notes:
        warnings.warn(f"{file}: {note}", EcgNoiseWarning, stacklevel=1)
    return stream


def _denoise_file(stream: "Stream", denoiser: "Denoiser", target: Path) -> None:
    """The result waits in a scratch file, as its largest value must be known before any of it is written."""
    import numpy as np

    from ecgnoise.inference.denoiser import denoise_blocks
    from ecgnoise.io.write import write_stream

    leads, trust = len(stream.leads), []
    with (
        tempfile.TemporaryFile(dir=target.parent) as scratch,
        progress(target.name, stream.samples) as advance,
    ):
        for block, its_trust in denoise_blocks(denoiser, stream.read, (leads, stream.samples), stream.fs):
            scratch.write(block.T.astype(np.float32).tobytes())
            trust.append(its_trust)
            advance(block.shape[1])

        def read(start: int, stop: int) -> np.ndarray:
            scratch.seek(4 * leads * start)
            return np.frombuffer(scratch.read(4 * leads * (stop - start)), np.float32).reshape(-1, leads).T

        write_stream(replace(stream, read=read), target)
    if denoiser.gives_trust:
        rows = ([second, *own] for second, own in enumerate(np.hstack(trust).T.astype(int).tolist()))
        target.with_suffix(_TRUST).write_bytes(to_csv(["second", *stream.leads], rows).encode())
