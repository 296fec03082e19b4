"""A study's scores as the tables, images and curves of a run in Weights & Biases."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ecgnoise.files import from_csv
from ecgnoise.grid.study import Study, result_rows
from ecgnoise.report.job_scores import severity_curves

if TYPE_CHECKING:
    from wandb import Run

    from ecgnoise.report.canvas import Plot
    from ecgnoise.report.tables import Table


def log_severities(run: "Run", study: Study) -> None:
    rows = severity_curves(study)
    for key in dict.fromkeys(key for row in rows for key in row):
        if key == "severity":
            run.define_metric(key, hidden=True, summary="none")
        else:
            run.define_metric(key, step_metric="severity", summary="none")
    for row in rows:
        run.log(row)


def log_results(run: "Run", study: Study) -> None:
    from ecgnoise.report.arms import arms_of, marks_of
    from ecgnoise.report.page import safe_name
    from ecgnoise.report.parts import SIMULATED
    from ecgnoise.report.sections.scores import heat_maps

    marks = marks_of([*study.scores, *study.missing])
    run.tags = (*(run.tags or ()), *marks)
    run.config["simulated"] = SIMULATED in marks
    if SIMULATED in marks:
        run.name = f"{run.name} (simulated)"
    if not study.scores:
        return
    media: dict[str, Any] = {"results": _table(*result_rows(study))}
    for plot in heat_maps(arms_of(study.scores, study.metric)):
        media["heatmap" if run.job_type == "train" else f"heatmaps/{safe_name(plot.name)}"] = _image(plot)
    run.log(media)


def log_report(run: "Run", study: Study) -> None:
    """Log the report's own figures and tables, so that the two can never disagree."""
    from ecgnoise.report.page import safe_name
    from ecgnoise.report.study import shareable_exhibits
    from ecgnoise.report.tables import Table

    media = {}
    for exhibit in shareable_exhibits(study) if study.scores else ():
        if isinstance(exhibit, Table):
            # The first is the main one, which a dashboard must find under one name in any study.
            key = f"tables/{safe_name(exhibit.name)}" if "report_table" in media else "report_table"
            media[key] = _report_table(exhibit)
        elif not exhibit.name.startswith("heatmap"):  # Those have keys of their own.
            media[f"figures/{safe_name(exhibit.name)}"] = _image(exhibit)
    run.log(media)


def _report_table(table: "Table") -> Any:
    """Its CSV has every digit, and a column for each bound of an interval."""
    header, *rows = from_csv(table.csv())
    texts = {name for name, numeric in zip(table.header, table.numeric, strict=True) if not numeric}
    return _table(
        header,
        [
            [cell if name in texts else _number(cell) for name, cell in zip(header, row, strict=True)]
            for row in rows
        ],
    )


def _number(cell: str) -> float | str:
    try:
        return float(cell)
    except ValueError:
        return cell


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Any:
    import wandb

    # Beyond these limits W&B drops rows.
    wandb.Table.MAX_ROWS = max(wandb.Table.MAX_ROWS, len(rows))
    wandb.Table.MAX_ARTIFACT_ROWS = max(wandb.Table.MAX_ARTIFACT_ROWS, len(rows))
    cells = [[None if cell == "" else cell for cell in row] for row in rows]
    return wandb.Table([*header], cells, allow_mixed_types=True)


def _image(plot: "Plot") -> Any:
    import wandb
    from PIL import Image

    return wandb.Image(
        Image.open(io.BytesIO(plot.render("png"))), caption="; ".join([plot.title, *plot.marks])
    )
