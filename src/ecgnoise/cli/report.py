"""`ecgnoise report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(help="The study's folder: paths.out of its runs.")],
) -> None:
    """Write a study's results and report from its predictions."""
    from ecgnoise.grid.loading import load_study
    from ecgnoise.grid.results import write_results
    from ecgnoise.report.page import write_report

    study = load_study(folder.expanduser())
    write_results(study)
    print(write_report(study))
