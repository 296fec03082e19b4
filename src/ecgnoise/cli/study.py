"""`ecgnoise train` and `ecgnoise sweep`."""

from pathlib import Path
from typing import Annotated

import typer

Overrides = Annotated[
    list[str] | None,
    typer.Argument(help="Hydra overrides, such as dataset=cinc2017 noise=em.", metavar="[KEY=VALUE]..."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", "-n", help="List the cells and estimate the time; run nothing.")
]
ConfigDir = Annotated[
    Path | None, typer.Option("--config-dir", "-cd", help="A folder of your own config groups and classes.")
]
ShowConfig = Annotated[
    str | None,
    typer.Option("--cfg", "-c", metavar="job", help="Print each job's composed config; run nothing."),
]
_GROUPS = (
    "dataset, noise, train_on, test_on, transform, model, augment, trainer, launcher, logger, experiment"
)
EPILOG = f"Config groups: {_GROUPS}. `--cfg job` shows every key; a wrong value lists the valid ones."


def train(
    overrides: Overrides = None,
    multirun: Annotated[
        bool, typer.Option("--multirun", "-m", help="Sweep values such as noise=bw,em.")
    ] = False,
    dry_run: DryRun = False,
    config_dir: ConfigDir = None,
    cfg: ShowConfig = None,
) -> None:
    """Train on one condition and score on many, in every fold."""
    from ecgnoise.cli.run import run

    run(
        overrides or [],
        multirun=multirun,
        dry_run=dry_run,
        config_dir=config_dir,
        show_config=cfg is not None,
    )


def sweep(
    overrides: Overrides = None,
    multirun: Annotated[bool, typer.Option("--multirun", "-m", hidden=True)] = True,
    dry_run: DryRun = False,
    config_dir: ConfigDir = None,
    cfg: ShowConfig = None,
) -> None:
    """Run a whole study, such as experiment=venton2021."""
    train(overrides, multirun, dry_run, config_dir, cfg)
