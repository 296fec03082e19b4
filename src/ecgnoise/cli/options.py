"""Flags that several commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise.errors import EcgNoiseError

if TYPE_CHECKING:
    from ecgnoise.io.streaming import Stream

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Records, or folders of them.")]
FileRate = Annotated[float | None, typer.Option("--fs", help="The rate in Hz, for files that state none.")]
Unit = Annotated[
    str | None,
    typer.Option(
        help="The unit, for files that state none or an implausible one: V, mV, uV, or counts per mV "
        "such as 200/mV."
    ),
]
Partial = Annotated[bool, typer.Option("--partial", help="Read what there is of a file that was cut short.")]
DataFlag = Annotated[
    Path | None,
    typer.Option(
        help="The folder of downloaded public sets; by default $ECGNOISE_DATA, else your user data folder."
    ),
]
SpanText = Annotated[
    str | None,
    typer.Option(
        "--span",
        metavar="FROM,TO",
        help="The part of each noise recording to use, as fractions of its length: 0.8,1 is the last fifth.",
    ),
]
SimulatedFlag = Annotated[
    bool,
    typer.Option(
        "--simulated",
        help="Use simulated stand-ins for the recorded noise (bw, em, ma), which need no download.",
    ),
]
Overwrite = Annotated[
    bool,
    typer.Option("--overwrite", help="Replace earlier results of that name. An input is never replaced."),
]
Trust = Annotated[
    list[str] | None,
    typer.Option(
        metavar="CLASS",
        help="Allow this class of your own (module.Class) to be imported when a saved model or "
        "manifest names it.",
    ),
]


@dataclass(frozen=True)
class Reading:
    """The flags that say how files are read. A wrong one is refused at once, and not for each file."""

    fs: float | None
    unit: str | None
    leads: str | None
    partial: bool

    def __post_init__(self) -> None:
        from ecgnoise.io.read import check_given

        check_given(self.fs, self.unit)

    def open(self, file: Path) -> "Stream":
        from ecgnoise.io.streaming import open_stream

        return open_stream(file, self.fs, self.unit, names_in(self.leads), partial=self.partial)


def names_in(text: str | Sequence[str] | None) -> list[str] | None:
    """Return the items of a flag that is repeated, or comma-separated, or both."""
    parts = [text] if isinstance(text, str) else text
    return [item.strip() for part in parts for item in part.split(",")] if parts else None


def numbers_in(text: str | Sequence[str] | None, flag: str) -> list[float] | None:
    try:
        return [float(item) for item in names_in(text) or ()] or None
    except ValueError as error:
        raise EcgNoiseError(f"{flag} cannot be {text!r}; give numbers, separated by commas.") from error


def records_in(paths: Sequence[Path], *, originals: bool = True) -> list[Path]:
    """Return the files, and the records in the folders. What is skipped there is counted and named.

    Without `originals`, a hospital or laboratory file that has the name of a record in a plainer format is
    left out, for a command whose outputs are named after its inputs.
    """
    from ecgnoise.io.read import take_inventory

    records = []
    for path in paths:
        if not path.is_dir():
            records.append(path)
            continue
        inventory = take_inventory(path)
        twins = set() if originals else inventory.originals(anywhere=True)
        lines = inventory.skipped_note()
        if twins:
            lines.append(f"Left out for having another record's name: {inventory.names(sorted(twins))}.")
        for line in lines:
            typer.echo(f"Warning: {path}: {line}", err=True)
        if not inventory.records:
            raise EcgNoiseError(f"The folder {path} holds no records; name files that `read` opens.")
        records += [record for record in inventory.records if record not in twins]
    return records
