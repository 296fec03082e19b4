"""The screener's flags, which `screen`, `predict`, `audit` and `stress` share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class GateMode(StrEnum):
    decline = "decline"
    skip = "skip"


class Need(StrEnum):
    beats = "beats"
    rhythm = "rhythm"
    waves = "waves"


NeedFlag = Annotated[
    Need, typer.Option(help="What must be readable: the beats, the rhythm, or the P and T waves.")
]
Cutoff = Annotated[
    float | None,
    typer.Option(
        help="The screener rejects signal whose probability of being noisy is at least this; by default 0.5."
    ),
]
GateFlag = Annotated[
    GateMode | None,
    typer.Option(
        "--gate",
        help="Run the screener (the noise detector) first: `decline` gives no answer for a noisy "
        "record, and `skip` leaves out its noisy seconds.",
    ),
]
GateScreener = Annotated[
    Path | None,
    typer.Option(
        "--screener", help="A file from tune-screener, for --gate to use in place of the shipped screener."
    ),
]
