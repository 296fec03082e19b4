"""Which column of a label table holds what: told by the titles, unless the user names them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Literal, TypeAlias

from ecgnoise.errors import EcgNoiseError

NamedRole: TypeAlias = Literal["file", "label", "patient", "split", "sex", "age"]

_TITLES = {
    "file": re.compile(r"(file|record(ing)?)s?(name|path|id)?|path"),
    "label": re.compile(r"(label|class)(e?s|name)?|diagnosis"),
    "patient": re.compile(r"(patient|subject|participant)s?(id|no|nr|number|code)?"),
}
# A table may have these for other reasons, so one that is in doubt goes unused, and stops nothing.
_OPTIONAL_TITLES = {
    "split": re.compile(r"(data)?(split|set)|subset|partition"),
    "sex": re.compile(r"(patient)?(sex|gender)"),
    "age": re.compile(r"(patient)?age(in)?(y|yrs|years)?"),
    "group": re.compile(r"(sub)?group"),
}
_SUBGROUP_ROLES: tuple[str, ...] = ("sex", "age", "group")
# Only these exact titles count, as looser ones would claim columns that tables have for other reasons.
SPAN_TITLES = {"start": "starts", "end": "ends", "lead": "lead", "set": "set", "noisy": "noisys"}


class RowMeaning(Enum):
    """What a row stands for. The values are the columns that the kind cannot do without."""

    RECORDS = ("file", "label")
    WINDOWS = ("file", "label", "start", "end")
    INTERVALS = ("file", "start", "end")
    PATIENTS = ("file", "patient")


_SPAN_ROLES = {RowMeaning.WINDOWS: tuple(SPAN_TITLES), RowMeaning.INTERVALS: ("start", "end", "lead")}


@dataclass(frozen=True)
class Positions:
    """Where a header has each of its columns."""

    roles: dict[str, int]
    labels: list[int]
    subgroups: dict[str, int]

    @property
    def used(self) -> set[int]:
        return {*self.roles.values(), *self.labels, *self.subgroups.values()}


@dataclass(frozen=True)
class Columns:
    """What the user says of a table's columns."""

    named: Mapping[NamedRole, str | Sequence[str] | None] = field(default_factory=dict)
    """The title for a role. Labels may lie in several columns."""
    groups: Sequence[str] = ()
    """Further columns by which the report divides the records."""

    def __post_init__(self) -> None:
        for role, titles in self._titles().items():
            if len(titles) > 1 and role != "label":
                raise EcgNoiseError(
                    f"Only labels can lie in several columns; name one in dataset.columns.{role}."
                )

    @property
    def titles(self) -> list[str]:
        return [*(title for titles in self._titles().values() for title in titles), *self.groups]

    def _titles(self) -> dict[str, list[str]]:
        return {role: [one] if isinstance(one, str) else [*one] for role, one in self.named.items() if one}

    def find(self, path: Path, cells: Sequence[str], kind: RowMeaning) -> Positions | None:
        """Return the columns, if `cells` are the header of a table of this kind."""
        keys = title_keys(cells)
        at_title = {title: _titled(title, cells, keys) for title in self.titles}
        if not all(at_title.values()) or ("label" in self._titles() and "label" not in kind.value):
            return None
        for title, columns in at_title.items():
            if len(columns) > 1:
                raise EcgNoiseError(f"{path} has {len(columns)} columns called {title!r}: keep one.")
        named = {role: [at_title[one][0] for one in titles] for role, titles in self._titles().items()}
        taken = {at for columns in named.values() for at in columns}
        free = {at: key for at, key in enumerate(keys) if at not in taken}
        found = {
            role: _matching(role, pattern, free)
            for role, pattern in _TITLES.items()
            if role not in named and (role != "label" or role in kind.value)
        }
        for role in _SPAN_ROLES.get(kind, ()):
            found[role] = [at for at, key in free.items() if key == SPAN_TITLES[role]]
        if not all(found.get(role) or role in named for role in kind.value):
            return None
        for role, columns in found.items():
            if len(columns) > 1:
                titles = " and ".join(repr(cells[column]) for column in columns)
                cure = f"call just one column '{role}'" if role in _TITLES else "keep one"
                raise EcgNoiseError(f"In {path}, {titles} could each be the {role}: {cure}.")
        if kind is not RowMeaning.PATIENTS:
            optional = {role: _matching(role, pattern, free) for role, pattern in _OPTIONAL_TITLES.items()}
            found |= {role: columns for role, columns in optional.items() if len(columns) == 1}
        found |= named
        labels = found.pop("label", [])
        roles = {role: columns[0] for role, columns in found.items() if columns}
        subgroups = {role: roles.pop(role) for role in _SUBGROUP_ROLES if role in roles}
        own = {title: at_title[title][0] for title in self.groups}
        subgroups |= {title: at for title, at in own.items() if at not in subgroups.values()}
        return Positions(roles, labels, subgroups)


def title_keys(cells: Sequence[str]) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]


def _titled(title: str, cells: Sequence[str], keys: Sequence[str]) -> list[int]:
    (wanted,) = title_keys([title])
    exact = [at for at, cell in enumerate(cells) if cell == title]
    return exact or [at for at, key in enumerate(keys) if key and key == wanted]


def _matching(role: str, pattern: re.Pattern[str], keys: Mapping[int, str]) -> list[int]:
    exact = [at for at, key in keys.items() if key == role]
    return exact or [at for at, key in keys.items() if pattern.fullmatch(key)]
