"""`ecgnoise report` and `ecgnoise dashboard`, which show a study that exists."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ecgnoise.errors import EcgNoiseError, explain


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
) -> None:
    """Save a view in Weights & Biases that compares your studies' runs, and print its address."""
    import wandb

    try:
        if not wandb.login(prompt=False):
            raise EcgNoiseError("W&B has no login on this machine; run `wandb login`.")
        print(workspace(entity or wandb.Api().default_entity or "", project, group, noise).save().url)
    except EcgNoiseError:
        raise
    except Exception as error:  # W&B's client and its workspace library each have errors of their own.
        raise EcgNoiseError(
            f"W&B did not save the view ({explain(error)[:200].rstrip('.')}); check --entity, and that a run "
            "with logger=wandb has made the project."
        ) from error


def workspace(entity: str, project: str, group: str | None, noise: str) -> Any:
    """Return the view. Each bar and point is one job, since a mean over models would hide what differs."""
    try:
        import wandb_workspaces.reports.v2 as panels
        import wandb_workspaces.workspaces as views
        from wandb_workspaces import expr
    except ImportError as error:
        raise EcgNoiseError(
            "The dashboard needs a further package; run `pip install wandb-workspaces`, the extra "
            "`dashboard`."
        ) from error

    worst, clean, noisy = map(panels.SummaryMetric, ("f1_macro_worst", "f1_macro/clean", f"f1_macro/{noise}"))
    settings: list[Any] = [panels.Config(name) for name in ("transform", "model", "train_on")]
    columns = [panels.ParallelCoordinatesPlotColumn(metric=metric) for metric in (*settings, worst)]
    sections: dict[str, list[Any]] = {
        "Robustness": [
            panels.BarPlot(title="Macro F1 under the worst test condition", metrics=[worst]),
            panels.ScatterPlot(title=f"Macro F1, clean against {noise}", x=clean, y=noisy),
            panels.ParallelCoordinatesPlot(title="What decides the worst score", columns=columns),
        ],
        "Every score": [
            panels.MediaBrowser(title="Each job under each test condition", media_keys=["heatmap"]),
            panels.WeavePanelSummaryTable(table_name="results"),
        ],
        "Training, fold 0": [
            panels.LinePlot(title=title, x="epoch", y=[f"fold0/{metric}"])
            for title, metric in (("Training loss", "train_loss"), ("Validation loss", "val_loss"))
        ],
    }
    filters = [views.Metric("JobType") == "train", *([views.Metric("Group") == group] if group else [])]
    return views.Workspace(
        entity=entity,
        project=project,
        name="ecgnoise comparison",
        sections=[views.Section(name=name, panels=own, is_open=True) for name, own in sections.items()],
        runset_settings=views.RunsetSettings(filters=expr.And(*filters)),
    )
