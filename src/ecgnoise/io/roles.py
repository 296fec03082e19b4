"""Which columns of a file are leads. Every format asks here, with its titles and its values.

A title is believed if it leaves no doubt. Otherwise the values decide, but only by shapes that no ECG has,
so that a noisy or a flat lead stays a lead.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import (
    STANDARD_LEADS,
    Role,
    is_ecg_name,
    is_heart_rate_title,
    is_surely_a_lead,
    role_by_title,
    row_of,
)
from ecgnoise.io.units import per_millivolt

SAMPLES_TO_JUDGE = 2**17
LEFT_OUT = "Channels left out as not ECG"

_VOLTAGE = re.compile(r"volt|amplitude|exg|spannung")
_COLUMN_NUMBER = re.compile(r"(?:column|channel)? ?(\d{1,4})", re.I | re.ASCII)
_FEWEST_SAMPLES = 20
_UNIX_TIME = 1e9
_HEART_RATES = (25, 250)


class NoLeadError(EcgNoiseError):
    """No column of the file was taken for a lead."""


@dataclass(frozen=True)
class Choice:
    """The columns of a file that are read, and what the others are."""

    leads: list[int]
    names: list[str]
    """Of the leads; '' where the file gives none."""
    left_out: Mapping[int, tuple[str, Role]]
    by_user: bool = False
    mistitled: bool = False
    """The leads have the title of a heart rate, and the values of a waveform."""

    def notes(self, unremarkable: Collection[int] = ()) -> tuple[str, ...]:
        others = [
            title
            for column, (title, role) in self.left_out.items()
            if column not in unremarkable and role not in (Role.LEAD, Role.TEXT)
        ]
        notes = (left_out_note(others),) if others and not self.by_user else ()
        if not self.mistitled:
            return notes
        return (
            f"{', '.join(self.names)} was read as the ECG, since it holds a waveform and no heart rate; look "
            "at it with `ecgnoise info --plot`.",
            *notes,
        )


def left_out_note(titles: Sequence[str]) -> str:
    shown = ", ".join(titles[:40]) + (f" and {len(titles) - 40:,} more" if len(titles) > 40 else "")
    return f"{LEFT_OUT}: {shown}; to read one, name it in `leads`."


def choose_leads(
    path: Path,
    names: Sequence[str],
    units: Sequence[str],
    values: Callable[[int], np.ndarray] | None = None,
    wanted: Sequence[str] = (),
    known: Mapping[int, Role] | None = None,
) -> Choice:
    """Give each column a role, and return the leads.

    They are the columns named as ECG; else the voltages; else those not known to be something else.

    Parameters
    ----------
    path : Path
        The file, for messages.
    names, units : sequence of str
        Each column's title and unit, or ''.
    values : callable, optional
        Gives the first samples of a column. It is called only where the title leaves a doubt.
    wanted : sequence of str
        The user's own choice of columns, by title or as 'column3'. It overrules every role.
    known : mapping of int to Role, optional
        Roles that the format itself lays down.

    Examples
    --------
    >>> choice = choose_leads(Path("a.csv"), ["ECG_Clean", "ECG_Rate", "ECG_R_Peaks"], ["", "", ""])
    >>> choice.names, [str(role) for _, role in choice.left_out.values()]
    (['ECG_Clean'], ['derived', 'marker'])
    """
    known = known or {}
    roles = [
        known.get(at) or role_by_title(*title) for at, title in enumerate(zip(names, units, strict=True))
    ]
    titles = [name or f"column {at + 1}" for at, name in enumerate(names)]
    if wanted:
        taken = dict(_column_called(path, lead, names, titles) for lead in wanted)
        others = {at: (titles[at], role) for at, role in enumerate(roles) if at not in taken}
        return Choice(list(taken), list(taken.values()), others, by_user=True)
    possible = [at for at, role in enumerate(roles) if role is Role.LEAD]
    named = [at for at in possible if at in known or is_ecg_name(names[at])]
    voltages = [at for at in possible if per_millivolt(units[at]) or _VOLTAGE.search(names[at].lower())]
    leads = named or voltages or possible
    if not leads:
        suspects = [
            at for at, name in enumerate(names) if at not in known and is_heart_rate_title(name, units[at])
        ]
        if leads := [at for at in suspects if not values or _is_waveform(_head(values, at))]:
            others = {at: (titles[at], role) for at, role in enumerate(roles) if at not in leads}
            return Choice(leads, [names[at] for at in leads], others, mistitled=True)
        raise NoLeadError(
            f"{path} has no ECG channel (it has: {', '.join(titles[:40]) or 'none'}): if one of them is an "
            "ECG, name it in `leads` (--leads in a command, dataset.leads in a study)."
        )
    found = dict.fromkeys({*possible} - {*leads}, Role.OTHER)
    doubtful = [at for at in leads if at not in known and not is_surely_a_lead(names[at], units[at])]
    if values and found and doubtful == leads:
        # Such as an 'ecg_detect' beside a 'value': the title has drawn the choice to the wrong column.
        unmasked = {at: role_by_values(_head(values, at)) for at in leads}
        if Role.LEAD not in unmasked.values():
            return choose_leads(path, names, units, values, (), {**known, **unmasked})
    if values and doubtful and len(leads) > 1:
        found |= _unmask(leads, doubtful, values, voltages)
    leads = [at for at in leads if at not in found]
    others = {at: (titles[at], found.get(at, role)) for at, role in enumerate(roles) if at not in leads}
    return Choice(leads, [names[at] for at in leads], others)


def overrules(wanted: Sequence[str], leads: Sequence[str], left_out: Sequence[str]) -> bool:
    """Say whether the user asks for a column that was not taken for a lead, or for one by its number."""
    return any(
        row_of(lead, leads) is None
        and (row_of(lead, left_out) is not None or _COLUMN_NUMBER.fullmatch(lead.strip()))
        for lead in wanted
    )


def _column_called(path: Path, lead: str, names: Sequence[str], titles: Sequence[str]) -> tuple[int, str]:
    if lead.strip() and (column := row_of(lead, names)) is not None:
        return column, names[column]
    if (number := _COLUMN_NUMBER.fullmatch(lead.strip())) and 1 <= int(number[1]) <= len(names):
        return int(number[1]) - 1, lead.strip()
    raise EcgNoiseError(
        f"{path} has no column {lead}: choose from {', '.join(titles[:40])}, or give a number as column2."
    )


def _head(values: Callable[[int], np.ndarray], column: int) -> np.ndarray:
    return np.asarray(values(column)[:SAMPLES_TO_JUDGE], np.float64)


def _unmask(
    leads: Sequence[int],
    doubtful: Sequence[int],
    values: Callable[[int], np.ndarray],
    voltages: Sequence[int],
) -> dict[int, Role]:
    """Return the `doubtful` columns whose values show them to be no lead. The last lead is never taken."""
    with np.errstate(all="ignore"):
        heads = {at: _head(values, at) for at in leads}
        found: dict[int, Role] = {
            at: role for at in doubtful if (role := role_by_values(heads[at])) is not Role.LEAD
        }
        finite = {at: head[np.isfinite(head)] for at, head in heads.items()}
        if len(leads) == len(STANDARD_LEADS):
            # Twelve columns are a 12-lead ECG, in which a loose electrode draws steps and ramps.
            found = {at: role for at, role in found.items() if finite[at].min() > _UNIX_TIME}
            return found if len(found) < len(leads) else {}
        live = [head for at, head in finite.items() if at not in found and head.size and np.ptp(head)]
        if not live:
            clocks: dict[int, Role] = {
                at: role for at, role in found.items() if role in (Role.CLOCK, Role.COUNTER)
            }
            return clocks if len(clocks) < len(leads) else {}
        low, high = min(head.min() for head in live), max(head.max() for head in live)
        for at in doubtful:
            if at not in voltages and _is_setting(finite[at], low, high):
                found[at] = Role.CLOCK if finite[at][0] > _UNIX_TIME else Role.OTHER
    return found


@np.errstate(all="ignore")
def _is_waveform(column: np.ndarray) -> bool:
    """Say whether values are closely sampled and restless, and so no heart rate in any unit."""
    values = column[np.isfinite(column)]
    if len(values) < 10 * _FEWEST_SAMPLES or role_by_values(column) is not Role.LEAD:
        return False
    steps, told = np.diff(values), values[values != 0]  # A monitor writes 0 until it has a rate.
    restless = np.count_nonzero(np.diff(np.sign(steps[steps != 0]))) > len(values) / 200
    rates = np.mean((told >= _HEART_RATES[0]) & (told <= _HEART_RATES[1])) > 0.95
    return bool(restless and not rates and steps.var() < values.var())


def _is_setting(values: np.ndarray, low: float, high: float) -> bool:
    """Tell a constant such as a battery's charge from a dead lead, which lies at zero or at a rail."""
    if len(values) < _FEWEST_SAMPLES or np.ptp(values) or not values[0]:
        return False
    counts = (abs(values[0]) * scale for scale in (1, 200, 1000))
    at_rail = any(500 < count < 2**33 and abs(count - 2 ** round(math.log2(count))) < 1.5 for count in counts)
    return not at_rail and not low - 3 * (high - low) <= values[0] <= high + 3 * (high - low)


@np.errstate(all="ignore")
def role_by_values(column: np.ndarray) -> Role:
    """Return what a column's values show it to be; `Role.LEAD` if they could be an ECG, however poor."""
    present = np.isfinite(column)
    if len(column) >= 10 * _FEWEST_SAMPLES and present.any() and _is_sporadic(present, 0.05):
        return Role.DERIVED  # A value for each beat, and empty cells in between.
    values = column[present]
    steps = np.diff(values)
    moves = steps[steps != 0]
    if len(values) < _FEWEST_SAMPLES or not len(moves):
        return Role.LEAD
    whole, rises = bool(np.all(values % 1 == 0)), moves[moves > 0]
    if len(rises) >= 3:
        if whole and len(rises) >= 0.74 * len(moves) and rises.min() == rises.max() <= 2:
            return Role.COUNTER
        if len(rises) >= 0.98 * len(moves) or moves.sum() >= 0.9 * np.abs(moves).sum():
            return Role.CLOCK
    if len(moves) <= len(steps) / 8:
        levels = np.unique(values)
        codes = whole and len(levels) <= 16 and -1 <= levels[0] <= 1 and levels[-1] <= 255
        if codes or (len(levels) == 2 and not levels[0]) or _is_sporadic(values != 0, 0.05):
            return Role.MARKER
        if len(moves) > 1 and _is_sporadic(steps != 0, 1 / 8):  # Each value is held until the next comes.
            return Role.DERIVED if values.max() >= _HEART_RATES[0] else Role.OTHER
    if _HEART_RATES[0] <= values.min() <= values.max() <= _HEART_RATES[1]:
        # An ECG changes direction several times in each beat; a heart rate, once in several beats.
        turns = np.count_nonzero(np.diff(np.sign(moves)))
        if turns < len(values) / 200:
            return Role.DERIVED
    return Role.LEAD


def _is_sporadic(marks: np.ndarray, share: float) -> bool:
    """Say whether `marks` are few, and stand alone rather than in runs."""
    count = np.count_nonzero(marks)
    return bool(count <= share * len(marks) and np.count_nonzero(marks[1:] & marks[:-1]) <= count / 10)
