"""What the labelling page asks and tells the server. No request makes it open a file by a name."""

from dataclasses import asdict
from heapq import nsmallest
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, Field, FiniteFloat

from ecgnoise.datasets.spans import merged
from ecgnoise.tools.label.answers import CHOSEN, REVIEW, TEST, VERDICTS, Answer, prescreened
from ecgnoise.tools.label.project import Project
from ecgnoise.tools.label.team import Rater
from ecgnoise.tools.label.traces import examples, trace
from ecgnoise.tools.label.workflow import RefusedError, own_answer

LONGEST_NOTE = 500
_WIDEST_SURROUNDINGS_S = 60
_MOST_SUGGESTIONS = 50

router = APIRouter(prefix="/api")


async def _project(request: Request) -> Project:
    return request.app.state.project


async def _rater(request: Request) -> Rater:
    return request.state.rater


TheProject = Annotated[Project, Depends(_project)]
TheRater = Annotated[Rater, Depends(_rater)]


class AnswerRequest(BaseModel):
    verdict: str
    lead: str
    noisy: list[tuple[FiniteFloat, FiniteFloat]] = Field([], max_length=200)
    """In seconds from the start of the file."""
    note: str = Field("", max_length=LONGEST_NOTE)
    replaces: int | None = None
    """The `change` of the rater's earlier answer. Only a request that shows it has seen one replaces it."""
    saw_others: bool = False


@router.get("/standing")
def standing(project: TheProject, rater: TheRater) -> dict[str, Any]:
    return asdict(project.workflow.standing(rater))


@router.get("/windows/{number}")
def window(
    project: TheProject,
    rater: TheRater,
    number: int,
    lead: str = "",
    around_s: Annotated[int, Query(ge=0, le=_WIDEST_SURROUNDINGS_S)] = 0,
) -> dict[str, Any]:
    """Return a window on `lead` if its file has that, else on the usual one; the reply says which."""
    stage = project.workflow.stage(rater, number)
    place, recording = project.window(number)
    source = recording.source
    usual = (stage in (REVIEW, CHOSEN) and _deciding_lead(project, number)) or recording.lead
    shown = next(each for each in (lead, usual, recording.lead) if each in source.leads)

    def between(start_s: float, end_s: float) -> dict[str, Any]:
        return trace(source.cut(start_s, end_s, [shown]).signal[0], source.fs, start_s)

    wider = max(0, place.start_s - around_s), min(source.seconds, place.end_s + around_s)
    return {
        "id": number,
        "stage": stage,
        "file": recording.name,
        "start_s": place.start_s,
        "end_s": place.end_s,
        "before": _neighbour(project, number, -1),
        "after": _neighbour(project, number, 1),
        "leads": source.leads,
        "lead": shown,
        "usual_lead": usual,
        "trace": between(place.start_s, place.end_s),
        "surroundings": between(*wider) if wider != (place.start_s, place.end_s) else None,
        "screener": project.opinion(number, shown) if _sees_screener(project, stage) else None,
    }


@router.get("/windows/{number}/answers")
def answers(project: TheProject, rater: TheRater, number: int) -> dict[str, Any]:
    """Return the rater's own answer, to an expert those of the others too, and why they may give none."""
    project.workflow.stage(rater, number)
    given, names = project.workflow.answers(number), {each.id: each.name for each in project.workflow.raters}
    own = own_answer(rater, given)
    others = [each for each in given if each is not own and rater.is_expert]
    return {
        "own": own and asdict(own),
        "others": [{**asdict(each), "name": names[each.rater]} for each in others],
        "refusal": project.workflow.refusal(rater, number, given),
    }


@router.put("/windows/{number}/answer")
def answer(project: TheProject, rater: TheRater, number: int, given: AnswerRequest) -> dict[str, Any]:
    stage = project.workflow.stage(rater, number)
    place, recording = project.window(number)
    marks = [(round(start, 3), min(round(end, 3), place.end_s)) for start, end in given.noisy]
    if given.verdict not in VERDICTS:
        raise _bad(f"The verdict must be one of {', '.join(VERDICTS)}.")
    if given.lead not in recording.source.leads:
        raise _bad(f"The lead must be one of {', '.join(recording.source.leads)}.")
    beyond = any(end > place.end_s + 0.001 for _, end in given.noisy)
    if beyond or not all(place.start_s <= start < end for start, end in marks):
        raise _bad(f"Each noisy interval must lie between {place.start_s:g} and {place.end_s:g} s.")
    note = " ".join("".join(sign if sign >= " " else " " for sign in given.note).split())
    if stage == REVIEW and given.saw_others:
        stage = CHOSEN
    said = Answer(rater.id, stage, given.lead, given.verdict, merged(marks), note)
    change, now = project.workflow.answer(
        rater, number, said, replaces=given.replaces, saw_screener=_sees_screener(project, stage)
    )
    return {**asdict(now), "change": change}


@router.delete("/windows/{number}/answer")
def undo(
    project: TheProject,
    rater: TheRater,
    number: int,
    change: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
) -> dict[str, Any]:
    project.workflow.stage(rater, number)
    undone, now = project.workflow.undo(rater, number, change)
    draft = undone and {"window": number, "lead": undone.lead, "noisy": undone.noisy, "note": undone.note}
    return {**asdict(now), "draft": draft}


@router.get("/files")
def files(project: TheProject, rater: TheRater, containing: str = "") -> list[str]:
    """Return the first few names of the rater's files that contain the text."""
    names = (name for name in _files(project, rater) if containing.casefold() in name.casefold())
    return nsmallest(_MOST_SUGGESTIONS, names)


@router.get("/find")
def find(
    project: TheProject, rater: TheRater, file: str, at_s: Annotated[FiniteFloat, Query(ge=0)] = 0
) -> dict[str, int]:
    """Return the window at a time of a file."""
    if not (number := _files(project, rater).get(file)):
        raise RefusedError(
            HTTPStatus.NOT_FOUND, "None of your files has that name: choose one from the list."
        )
    if at_s > (seconds := project.recordings[number].source.seconds):
        raise _bad(f"That file ends at {clock(seconds)}: give a time from its start, not a time of day.")
    return {"window": project.window_at(number, at_s)}


@router.get("/examples")
def guide_examples() -> dict[str, Any]:
    return examples()


def clock(seconds: float) -> str:
    """Return a time from the start of a file as the page writes it.

    >>> clock(65), clock(7265.5)
    ('1:05', '2:01:05')
    """
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def _files(project: Project, rater: Rater) -> dict[str, int]:
    return {
        recording.name: file
        for file, recording in project.recordings.items()
        if project.workflow.queues.stage(rater, project.windows_by_file[file][0])
    }


def _neighbour(project: Project, number: int, step: int) -> int | None:
    windows = project.workflow.windows
    other = windows.get(number + step)
    return number + step if other and other.file == windows[number].file else None


def _deciding_lead(project: Project, number: int) -> str | None:
    given = project.workflow.answers(number)
    return (prescreened(given) or given[0]).lead if given else None


def _sees_screener(project: Project, stage: str) -> bool:
    # Test labels that the screener had swayed would flatter it.
    return project.show_screener and stage != TEST


def _bad(message: str) -> RefusedError:
    return RefusedError(HTTPStatus.UNPROCESSABLE_ENTITY, message)
