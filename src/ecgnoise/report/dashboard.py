"""A view in Weights & Biases that compares the runs of `logger=wandb`."""

import re
from typing import Any

from ecgnoise.errors import EcgNoiseError

_TITLES = {"f1_macro": "Macro F1", "accuracy": "Accuracy", "auroc": "AUROC", "auprc": "AUPRC"}


def workspace(entity: str, project: str, group: str | None, noise: str, metric: str = "f1_macro") -> Any:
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

    score, key = _TITLES.get(metric, metric), metric.replace(".", "_")
    worst, clean, noisy = map(panels.SummaryMetric, (f"{key}_worst", f"{key}/clean", f"{key}/{noise}"))
    settings: list[Any] = [panels.Config(name) for name in ("transform", "model", "train_on")]
    columns = [panels.ParallelCoordinatesPlotColumn(metric=one) for one in (*settings, worst)]
    sections: dict[str, list[Any]] = {
        "Robustness": [
            panels.BarPlot(title=f"{score} under the worst test condition", metrics=[worst]),
            panels.ScatterPlot(title=f"{score}, clean against {noise}", x=clean, y=noisy),
            panels.ParallelCoordinatesPlot(title="What decides the worst score", columns=columns),
        ],
        "Severity": [
            panels.LinePlot(
                title=f"{score}, mean over the corruptions", x="severity", y=[f"{key}_by_severity_mean"]
            ),
            panels.LinePlot(
                title=f"{score} under each corruption",
                x="severity",
                metric_regex=f"^{re.escape(key)}_by_severity/",
            ),
        ],
        "The report's main table": [panels.WeavePanelSummaryTable(table_name="report_table")],
        "Every score": [
            panels.MediaBrowser(title="Each job under each test condition", media_keys=["heatmap"]),
            panels.WeavePanelSummaryTable(table_name="results"),
        ],
        "Training, fold 0": [
            panels.LinePlot(title=title, x="epoch", y=[f"fold0/{loss}"])
            for title, loss in (("Training loss", "train_loss"), ("Validation loss", "val_loss"))
        ],
    }
    # A summary run has the report, and no score of its own, so it adds no bar or point.
    logged = views.Metric("JobType").isin(["train", "summary"])
    filters = [logged, *([views.Metric("Group") == group] if group else [])]
    return views.Workspace(
        entity=entity,
        project=project,
        name="ecgnoise comparison",
        sections=[views.Section(name=name, panels=own, is_open=True) for name, own in sections.items()],
        runset_settings=views.RunsetSettings(filters=expr.And(*filters)),
    )
