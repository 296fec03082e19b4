"""`ecgnoise train-electrodes`."""

from pathlib import Path
from typing import Annotated

import typer

from ecgnoise.cli.options import DataFlag, Overwrite
from ecgnoise.cli.train_shipped import Seed, Steps, _check_out, _writing
from ecgnoise.files import data_folder


def train_electrodes(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="MODEL", help="The file to write, such as electrodes.onnx.")
    ],
    steps: Steps = None,
    seed: Seed = 0,
    data: DataFlag = None,
    overwrite: Overwrite = False,
) -> None:
    """Train the shipped electrode check again, from PTB-XL. No record of its test fold is read."""
    from ecgnoise.inference.electrodes.model import ELECTRODE_CHECK

    _check_out(out, overwrite, ELECTRODE_CHECK.name, ELECTRODE_CHECK.open)

    from ecgnoise.tools.electrodes import training

    records = training.read_records(data or data_folder())
    print(f"PTB-XL: {len(records.folds):,} records of folds 1 to 9.", flush=True)
    settings = {"steps": steps or training.STEPS, "seed": seed}
    with _writing(out, overwrite, ELECTRODE_CHECK.name, ELECTRODE_CHECK.open) as staged:
        check, summary = training.train_check(records, **settings)
        training.save_check(check, records.seen, settings, staged)
    print(f"{summary}\nThe electrode check is {out}")
