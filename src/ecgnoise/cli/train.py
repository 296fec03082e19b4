"""`ecgnoise train` and `ecgnoise sweep`: from the command line to a study's report.

The heavy parts are imported where they are used, so that `--help` and a shell's completion stay quick.
"""

from pathlib import Path
from typing import Annotated

import typer

from ecgnoise.errors import EcgNoiseError, unknown

_GROUPS = (
    "dataset, noise, train_on, test_on, transform, model, augment, trainer, module, optimizer, scheduler, "
    "callbacks, logger, launcher, experiment"
)
EPILOG = f"Config groups: {_GROUPS}. `--cfg job` shows every key; a wrong value lists the valid ones."
_INFO_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


def train(
    context: typer.Context,
    overrides: Annotated[
        list[str] | None,
        typer.Argument(
            help="Settings as KEY=VALUE (Hydra overrides), such as dataset=cinc2017 noise=em.",
            metavar="[KEY=VALUE]...",
        ),
    ] = None,
    multirun: Annotated[
        bool,
        typer.Option(
            "--multirun", "-m", help="Run every combination of comma-separated values, such as noise=bw,em."
        ),
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            "-n",
            help="List the models to train (one cell for each job and fold) and estimate the time; run "
            "nothing.",
        ),
    ] = False,
    recompute: Annotated[
        bool,
        typer.Option(
            "--recompute", help="Discard this command's stored models and scores, and compute them again."
        ),
    ] = False,
    config_dir: Annotated[
        Path | None,
        typer.Option("--config-dir", "-cd", help="A folder of your own config groups and classes."),
    ] = None,
    config_path: Annotated[
        Path | None, typer.Option("--config-path", "-cp", help="A folder that holds your own main config.")
    ] = None,
    config_name: Annotated[
        str,
        typer.Option("--config-name", "-cn", metavar="NAME", help="The main config's file, without .yaml."),
    ] = "config",
    cfg: Annotated[
        str | None,
        typer.Option("--cfg", "-c", metavar="job|hydra|all", help="Print each job's config; run nothing."),
    ] = None,
    resolve: Annotated[
        bool, typer.Option("--resolve", help="With --cfg, replace each ${...} reference with its value.")
    ] = False,
    package: Annotated[
        str | None,
        typer.Option("--package", "-p", metavar="KEY", help="With --cfg, print only this section."),
    ] = None,
    info: Annotated[
        bool,
        typer.Option(
            "--info", "-i", help=f"Print how Hydra builds the config; add one of {', '.join(_INFO_TOPICS)}."
        ),
    ] = False,
    shell_completion: Annotated[
        bool,
        typer.Option(
            "--shell-completion", "-sc", help="With install=bash, print the code for Tab completion."
        ),
    ] = False,
    hydra_help: Annotated[bool, typer.Option("--hydra-help", help="Print Hydra's own help.")] = False,
    run: Annotated[bool, typer.Option("--run", "-r", hidden=True)] = False,
) -> None:
    """Train a classifier under one kind of noise and test it under several, with cross-validation."""
    from ecgnoise.grid.hydra import Composer

    words, multirun = list(overrides or []), multirun or context.info_name == "sweep"
    composer = Composer(config_dir, config_path, config_name=config_name, multirun=multirun)
    if (resolve or package) and not cfg:
        raise EcgNoiseError("--resolve and --package change what --cfg prints; add --cfg job.")
    if shell_completion:
        composer.complete(words)
    elif hydra_help:
        composer.show_hydra_help()
    elif info:
        topic = next((word for word in words if word in _INFO_TOPICS), "all")
        composer.show_info(topic, composer.first([word for word in words if word != topic]))
    if shell_completion or hydra_help or info:
        return
    first = composer.first(words)
    if (run or first.hydra["mode"] == "RUN") and multirun:
        raise EcgNoiseError("-m asks for a sweep, and --run or hydra.mode=RUN for one job; give one of them.")
    composer.multirun = multirun or first.hydra["mode"] == "MULTIRUN"
    if cfg:
        if cfg not in ("job", "hydra", "all"):
            raise unknown("part of the config", cfg, ("job", "hydra", "all"))
        shown = [first] if first.is_search else composer.jobs(words, multirun=composer.multirun)
        print("---\n".join(composer.shown(one, cfg, package, resolve=resolve) for one in shown), end="")
        return
    flags = {"--config-dir": config_dir, "--config-path": config_path, "--config-name": config_name}
    given = [
        str(word) for flag, value in flags.items() if value not in (None, "config") for word in (flag, value)
    ]
    from ecgnoise.tools.study import FailedCellsError, run_sweep

    try:
        run_sweep(
            composer, words, ["-m", *given] if multirun else given, dry_run=dry_run, recompute=recompute
        )
    except FailedCellsError as error:
        raise typer.Exit(1) from error
