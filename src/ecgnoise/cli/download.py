"""`ecgnoise download`."""

from typing import Annotated

import typer

from ecgnoise.cli.options import Data
from ecgnoise.files import data_folder
from ecgnoise.io.public_sets import PUBLIC_SETS


def download(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME...", help=f"Any of {', '.join(PUBLIC_SETS)}.")
    ] = None,
    data: Data = None,
    mirror: Annotated[
        str | None,
        typer.Option(
            "--mirror", "--base-url", help="The base address; by default $ECGNOISE_MIRROR, else PhysioNet."
        ),
    ] = None,
) -> None:
    """Download public sets, or resume or repair a copy. With no name, list them."""
    from ecgnoise.io import download as downloads

    print("\n".join(downloads.describe(name) for name in names or PUBLIC_SETS), flush=True)
    for name in names or ():
        try:
            folder = downloads.download(name, data or data_folder(), base_url=mirror)
        except KeyboardInterrupt:
            typer.echo("Stopped: run the same command again to resume.", err=True)
            raise typer.Exit(130) from None
        print(f"{name} is complete in {folder}. Please credit: {PUBLIC_SETS[name].credit}")
