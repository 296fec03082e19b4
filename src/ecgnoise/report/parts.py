"""What a page is made of. A study, an audit and a stress test each build their own from these parts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from ecgnoise.report.canvas import Plot
from ecgnoise.report.tables import Table
from ecgnoise.report.wording import listed

Exhibit: TypeAlias = Plot | Table
SIMULATED = "simulated data"
PARTIAL = "partial copy of the dataset"
RANDOM_WEIGHTS = "random weights"
GENERATED = "generated noise"


class Certainty(StrEnum):
    CLEAR = "clear"
    PROVISIONAL = "provisional: one fold"
    OPEN = "not settled"
    MEASURED = "measured"
    """A description, with no claim that one thing differs from another."""
    UNTESTED = "not tested"
    """The model has not learnt its task, so its scores say nothing about the question."""
    LACKING = "needs more cells"


@dataclass(frozen=True)
class Finding:
    headline: str
    detail: str
    certainty: Certainty
    basis: str = ""
    """How its scores were pooled, such as 'over 600 records'."""
    commands: tuple[str, ...] = ()
    points: tuple[str, ...] = ()
    """A list that follows `detail`."""


@dataclass(frozen=True)
class Card:
    """The findings about one model, or about several on the same records."""

    title: str
    marks: tuple[str, ...]
    findings: Sequence[Finding]


@dataclass(frozen=True)
class Group:
    title: str
    """A group with a title can be folded away."""
    exhibits: Sequence[Exhibit]


@dataclass(frozen=True)
class Paragraph:
    title: str
    """Its first words, in bold."""
    text: str
    commands: Sequence[str] = ()
    small: bool = False


@dataclass(frozen=True)
class Listing:
    title: str
    values: Mapping[str, str]
    folded: bool = False


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    introduction: str
    parts: Sequence[Card | Group | Paragraph | Listing]
    """A section without any is left out of the page."""

    @property
    def folded(self) -> bool:
        """Lone tables fold by themselves, and need no second fold around them."""
        return any(isinstance(part, Group) and part.title and len(part.exhibits) > 1 for part in self.parts)


@dataclass(frozen=True)
class Page:
    kind: str
    """Such as 'Noise study'."""
    name: str
    heading: str
    opening: Sequence[Paragraph]
    notices: Sequence[Paragraph]
    """What a reader must know before any figure."""
    sections: Sequence[Section]
    simulated: bool = False
    highlights: Sequence[Finding] = ()
    """The answer in a few sentences, for the first screen."""
    main_table: Table | None = None
    """It stands beside the highlights."""


def group(exhibits: Iterable[Exhibit], title: str = "") -> list[Group]:
    """Return a list of one group, or of none if there is nothing to show."""
    shown = [exhibit for exhibit in exhibits if isinstance(exhibit, Plot) or exhibit.rows]
    return [Group(title, shown)] if shown else []


def generated_marks(names: Iterable[str]) -> tuple[str, ...]:
    named = ", ".join(dict.fromkeys(names))
    return (f"{GENERATED}: {named}",) if named else ()


def generated_notices(names: Iterable[str]) -> list[Paragraph]:
    quoted = [f"“{name}”" for name in dict.fromkeys(names)]
    if not quoted:
        return []
    verb = "is" if len(quoted) == 1 else "are"
    text = f"{listed(quoted)} {verb} made by a program from random numbers, and not recorded from a person."
    return [Paragraph("Generated noise.", text)]
