"""The pages, and the expert's downloads."""

import sqlite3
from http import HTTPStatus
from math import ceil
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from ecgnoise.tools.label.agreement import summarise
from ecgnoise.tools.label.answers import SUBTYPES
from ecgnoise.tools.label.api import LONGEST_NOTE, TheProject, TheRater, clock
from ecgnoise.tools.label.database import last_change
from ecgnoise.tools.label.disputes import Kind, find_cases, latest_notes
from ecgnoise.tools.label.export import history_csv, label_rows, labels_csv, next_commands, omissions
from ecgnoise.tools.label.project import Project
from ecgnoise.tools.label.store import snapshot
from ecgnoise.tools.label.team import Rater, is_team
from ecgnoise.tools.label.workflow import RefusedError

_CASES_A_PAGE = 100
_TEMPLATES = Environment(
    loader=PackageLoader("ecgnoise.tools.label"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
_TEMPLATES.filters["number"] = "{:,}".format
_TEMPLATES.filters["clock"] = clock


async def _only_experts(rater: TheRater) -> None:
    if not rater.is_expert:
        raise RefusedError(
            HTTPStatus.FORBIDDEN, "This is for the expert, as it shows other people's answers."
        )


router = APIRouter()
experts_router = APIRouter(dependencies=[Depends(_only_experts)])


@router.get("/")
def labelling(project: TheProject, rater: TheRater) -> Response:
    return _page("label", project, rater, longest_note=LONGEST_NOTE)


@router.get("/guide")
def guide(project: TheProject, rater: TheRater) -> Response:
    return _page("guide", project, rater)


@experts_router.get("/disputes")
def disputes(
    project: TheProject, rater: TheRater, kind: Kind | None = None, part: Annotated[int, Query(ge=1)] = 1
) -> Response:
    with snapshot(project.path) as labels:
        cases = find_cases(labels)
    kind = kind or (Kind.DISPUTES if is_team(project.workflow.raters) else Kind.NOTES)
    parts = max(1, ceil(len(cases[kind]) / _CASES_A_PAGE))
    part = min(part, parts)
    shown = cases[kind][(part - 1) * _CASES_A_PAGE : part * _CASES_A_PAGE]
    return _page("disputes", project, rater, cases=cases, kind=kind, shown=shown, part=part, parts=parts)


@experts_router.get("/api/unsettled")
def unsettled(project: TheProject, kind: Kind, after: int = 0) -> list[int]:
    """Return the windows of a list that no expert has judged, beginning with those after a window."""
    with snapshot(project.path) as labels:
        cases = find_cases(labels)[kind]
    start = next((at for at, case in enumerate(cases) if case.window == after), 0)
    return [case.window for case in (*cases[start:], *cases[:start]) if case.is_open]


@experts_router.get("/agreement")
def agreement(project: TheProject, rater: TheRater) -> Response:
    with project.exporting() as labels:
        cases, name = find_cases(labels), _export_name(labels)
        values = {"summary": summarise(labels), "omissions": omissions(labels)}
    return _page(
        "agreement",
        project,
        rater,
        **values,
        cases=cases,
        notes=latest_notes(cases),
        test_set=len(project.workflow.queues.test_set),
        export_name=name,
        commands=next_commands(project.folder, name, project.settings),
    )


@experts_router.get("/labels.csv")
def labels(
    project: TheProject,
    expert_only: bool = False,
    stamp: Annotated[str, Query(pattern=r"^[0-9-]{0,30}$")] = "",
) -> Response:
    with project.exporting() as labels:
        name = _export_name(labels, stamp, expert_only=expert_only)
        return _download(name, labels_csv(label_rows(labels, expert_only=expert_only)))


@experts_router.get("/history.csv")
def history(project: TheProject) -> Response:
    with snapshot(project.path) as labels:
        return _download("history.csv", history_csv(labels))


def _export_name(labels: sqlite3.Connection, stamp: str = "", *, expert_only: bool = False) -> str:
    """Return a name that no older export has.

    Under one name, the commands would find an older table: they look in the records' folder first, and
    a browser that has the name already saves under another.
    """
    change, at = last_change(labels)
    stamp = stamp or f"{at[:10].replace('-', '')}-{change}"
    return f"quality-expert-{stamp}.csv" if expert_only else f"quality-{stamp}.csv"


def _page(name: str, project: Project, rater: Rater, **values: Any) -> Response:
    team = is_team(project.workflow.raters)
    names = {each.id: each.name for each in project.workflow.raters}
    template = _TEMPLATES.get_template(f"{name}.html")
    return HTMLResponse(
        template.render(
            page=name,
            folder=project.folder.name,
            rater=rater,
            team=team,
            names=names,
            subtypes=SUBTYPES,
            **values,
        )
    )


def _download(name: str, content: bytes) -> Response:
    return Response(
        content, media_type="text/csv", headers={"Content-Disposition": f'attachment; filename="{name}"'}
    )
