"""`ecgnoise report` and `ecgnoise dashboard`, which show a study that exists."""

from pathlib import Path
from typing import Annotated

import typer

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.report.dashboard import workspace


def report(
    folder: Annotated[Path, typer.Argument(help="The study's folder, such as outputs/synthetic.")],
    metric: Annotated[
        str | None, typer.Option(help="What the report follows, such as auroc; by default the study's own.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(help="The model against which the mean corruption error (mCE) is taken.")
    ] = None,
) -> None:
    """Write a study's results.csv and report.html again from its stored predictions."""
    from ecgnoise.grid.loading import load_study
    from ecgnoise.grid.study import write_results
    from ecgnoise.report.page import write_report
    from ecgnoise.report.study import following

    study = load_study(folder.expanduser())
    shown = following(study, metric, reference)
    write_results(study)
    print(write_report(shown))


def dashboard(
    project: Annotated[str, typer.Option(help="The W&B project, as in logger.project.")] = "ecgnoise",
    entity: Annotated[str | None, typer.Option(help="The W&B team; by default your own.")] = None,
    group: Annotated[
        str | None, typer.Option(help="Show one study alone: the name of its folder, or its logger.group.")
    ] = None,
    noise: Annotated[
        str, typer.Option(help="The test noise whose score is plotted against the score on clean signals.")
    ] = "all",
    metric: Annotated[str, typer.Option(help="The score to show: the `metric` of the studies.")] = "f1_macro",
) -> None:
    """Save a view in Weights & Biases that compares your studies' runs, and print its address."""
    import wandb

    try:
        if not wandb.login(prompt=False):
            raise EcgNoiseError("W&B has no login on this machine; run `wandb login`.")
        print(workspace(entity or wandb.Api().default_entity or "", project, group, noise, metric).save().url)
    except EcgNoiseError:
        raise
    except Exception as error:  # W&B's client and its workspace library each have errors of their own.
        raise EcgNoiseError(
            f"W&B did not save the view ({explain(error)[:200].rstrip('.')}); check --entity, and that a run "
            "with logger=wandb has made the project."
        ) from error
