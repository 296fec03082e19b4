"""Finding the ECG, its rate, unit and lead names among the arrays of MATLAB, NumPy, HDF5 or Parquet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import (
    STANDARD_LEADS,
    Role,
    canonical_lead,
    is_ecg_name,
    is_heart_rate_title,
    is_time_title,
    role_by_title,
    row_of,
    seconds_in,
    split_title,
)
from ecgnoise.io.contents import Channel, Contents, from_channels
from ecgnoise.io.formats import settings
from ecgnoise.io.formats.companions import find_companion
from ecgnoise.io.formats.gains import Gains, calibrated, find_gains
from ecgnoise.io.formats.labchart import from_labchart, is_labchart
from ecgnoise.io.formats.settings import Variables, key, owner
from ecgnoise.io.limits import check_shape
from ecgnoise.io.long_form import (
    MOST_LABELS,
    ROWS_TO_JUDGE,
    Labels,
    Tells,
    find_labels,
    from_rows,
    is_long,
    names_leads,
)
from ecgnoise.io.roles import NoLeadError, left_out_note
from ecgnoise.io.timing import Stamps, is_clock, is_counter, looks_like_time, may_be_counter

Column = tuple[str, np.ndarray | None]
"""A title, and numbers or text; None if the column holds anything else."""

_SIGNAL = re.compile(r"val(ues?)?|data|p?sig(nals?)?|samples|waveforms?|voltage|leads|x|y")
_COUNTER = re.compile(r"(sample|row|frame|tick|step)(s|id|idx|num)?|[nik]")
_MOST_LEADS = 256


@dataclass(frozen=True, eq=False)
class _Table:
    """Columns of one length, and what the rest of the file says about them."""

    titles: Sequence[tuple[str, str]]
    columns: Sequence[np.ndarray]
    fs: float | None
    gains: Gains | None
    unit: str = ""
    """Of the columns that have none."""
    clock: tuple[np.ndarray, str] | None = None
    """Times that are not among the columns, and their unit."""
    known: Mapping[int, Role] = field(default_factory=dict)


def from_variables(
    path: Path, variables: Variables, wanted: Sequence[str] = (), partial: bool = False
) -> Contents:
    """Return the ECG among `variables`: one array of leads, or one array for each lead."""
    if is_labchart(variables):
        return from_labchart(path, variables, wanted)
    if columns := _long_table(variables):
        rest = {name: array for name, array in variables.items() if name not in columns}
        return from_table(
            path, [(_last(name), column) for name, column in columns.items()], rest, wanted, partial
        )
    numeric = {name: np.squeeze(array) for name, array in variables.items() if array.dtype.kind in "fiu"}
    series = {name: array for name, array in numeric.items() if array.size > 1}
    clocks = [name for name in series if series[name].ndim == 1 and is_time_title(*_title(name))]
    asked = _asked_for(series, wanted)
    try:
        chosen = asked or _signal_variables(
            path, {name: series[name] for name in series if name not in clocks}
        )
    except NoLeadError:
        if channels := _titled_channels(path, variables, series):
            return from_channels(path, channels, wanted)
        raise
    rows = list(_leads_by_samples(path, chosen[0], series[chosen[0]])) + [series[name] for name in chosen[1:]]
    titles = _titles(variables, chosen, len(rows), bool(asked))
    beside = [name for name in series if name not in chosen and series[name].shape == rows[0].shape]
    counters = [name for name in beside if _counts_samples(_title(name)[0], series[name])]
    clock = next(((series[name], _title(name)[1]) for name in (*clocks, *counters) if name in beside), None)
    fs, gains = settings.stated_rate(path, variables, chosen[0]), find_gains(variables, len(rows), chosen[0])
    table = _Table(titles, rows, fs, gains, clock=clock)
    contents = _from_columns(path, table, variables, chosen[0], wanted, partial)
    # Any other array of the same length is a channel; a shorter one is not.
    roles = {name: Role.COUNTER if name in counters else role_by_title(*_title(name)) for name in beside}
    others = [(_title(name)[0], Role.OTHER if role is Role.LEAD else role) for name, role in roles.items()]
    contents = replace(contents, left_out=(*contents.left_out, *others))
    remarkable = [title for title, role in others if role is not Role.CLOCK]
    return contents.noting(left_out_note(remarkable)) if remarkable and not asked else contents


def _titles(variables: Variables, chosen: Sequence[str], count: int, asked: bool) -> list[tuple[str, str]]:
    """Return the name and the unit of each of the `count` channels in the variables `chosen`."""
    names = [] if asked else settings.lead_names(variables, count, chosen[0])
    titles = [split_title(name) for name in names] if names else [_title(name) for name in chosen]
    telling = is_ecg_name(titles[0][0]) or is_heart_rate_title(*titles[0])
    if len(titles) != count or not (names or asked or len(chosen) > 1 or telling):
        titles = [("", titles[0][1])] * count
    units = settings.units(variables, count, chosen[0]) or [""] * count
    own = [settings.texts(variables, settings.UNITS, 1, name, own=True) for name in chosen]
    if len(chosen) > 1 and all(own):
        units = [unit for (unit,) in own]
    return [(name, unit or stated) for (name, unit), stated in zip(titles, units, strict=True)]


def _long_table(variables: Variables) -> dict[str, np.ndarray]:
    """Return the variables that together are a table in long form, if there are any."""
    flat = {name: np.squeeze(array) for name, array in variables.items() if array.dtype.kind in "fiuU"}
    length = max((array.size for array in flat.values()), default=0)
    columns = {name: array for name, array in flat.items() if array.shape == (length,)}
    if len(columns) < 2 or length < _MOST_LEADS / 8:
        return {}
    names = list(columns)
    found = find_labels([*map(_title, names)], [*columns.values()])
    if Tells.LEAD not in found:
        return {}
    name = names[found[Tells.LEAD]]
    clocks = (
        each for title, each in columns.items() if is_time_title(*_title(title)) and each.dtype.kind != "U"
    )
    times = next((each.astype(np.float64) for each in clocks), None)
    return columns if is_long({Tells.LEAD: Labels.from_cells(_last(name), columns[name])}, times) else {}


def _titled_channels(path: Path, variables: Variables, series: Variables) -> list[Channel]:
    """Return channels that each have a struct or group with their title and rate, as Spike2 saves them."""
    channels = []
    for name, samples in series.items():
        beside = {each: array for each, array in variables.items() if owner(each) in (name, owner(name), "")}
        title = settings.texts(beside, settings.TITLES, 1, name, own=True)
        title = title or settings.texts(beside, settings.TITLES, 1, owner(name), own=True)
        if title and samples.ndim == 1 and len(samples) > 32 and role_by_title(*_title(name)) is Role.LEAD:
            bare = Contents(samples[None], [""], [""], settings.stated_rate(path, beside, name))
            fs = settings.with_qualified_rate(bare, beside, name).fs
            channels.append(Channel(title[0], "".join(settings.units(beside, 1, name)), fs, samples))
    titles = [each.name for each in channels]
    return channels if len({*titles}) == len(titles) > 1 and any(map(is_ecg_name, titles)) else []


def from_table(
    path: Path, columns: Sequence[Column], stated: Variables, wanted: Sequence[str], partial: bool
) -> Contents:
    """Return the leads among titled columns. `stated` are the file's other variables, such as the rate."""
    length = max((len(column) for _, column in columns if column is not None), default=0)
    check_shape(path, len(columns), length)
    titles = [split_title(title) for title, _ in columns]
    if unread := [title for title, column in columns if column is None and names_leads(title)]:
        raise EcgNoiseError(
            f"In {path}, the column {unread[0]!r} may tell each row's lead, but holds neither numbers nor "
            "plain text: save the table as CSV, or with a column for each lead."
        )
    rows = [np.empty(0) if column is None or len(column) < length else column for _, column in columns]
    # Some tables repeat the rate in a column.
    constants = {
        name: row for (name, _), row in zip(titles, rows, strict=True) if settings.RATE.fullmatch(key(name))
    }
    fs = settings.stated_rate(path, {**constants, **stated}, "")
    known = {at: Role.TEXT for at, row in enumerate(rows) if not len(row) or row.dtype.kind in "UO"}
    known |= {at: Role.OTHER for at, (name, _) in enumerate(titles) if name in constants}
    gains = find_gains(stated, 1, "")
    unit = "".join(settings.units(stated, 1, ""))
    table = _Table(titles, rows, fs, gains and gains.of([0] * len(rows)), unit, known=known)
    return _from_columns(path, table, stated, "", wanted, partial)


def _from_columns(
    path: Path, table: _Table, variables: Variables, signal_name: str, wanted: Sequence[str], partial: bool
) -> Contents:
    """Return the leads among a table's columns, on the time axis of its clock or of the best of them."""
    titles, gains, clock = table.titles, table.gains, table.clock
    companion = find_companion(path)
    titles = companion.name(titles) if companion else titles
    places = find_labels(titles, table.columns)
    labels = {tells: Labels.from_cells(titles[at][0], table.columns[at]) for tells, at in places.items()}
    if Tells.LEAD in labels and len(labels[Tells.LEAD].texts) > MOST_LABELS:  # Samples that begin flat.
        del places[Tells.LEAD], labels[Tells.LEAD]
    known = {**table.known, **{at: Role.TEXT for tells, at in places.items() if tells is not Tells.RATE}}
    # In long form, a column is a clock or a counter if it is one within a lead.
    one_lead: np.ndarray | slice = slice(None)
    if long := Tells.LEAD in labels and len(labels[Tells.LEAD].texts) > 1:
        one_lead = np.flatnonzero(labels[Tells.LEAD].codes[: 300 * ROWS_TO_JUDGE] == 0)
    times = {
        at: role
        for at, (title, column) in enumerate(zip(titles, table.columns, strict=True))
        if len(titles) > 1 and at not in known and (role := _time_role(at, *title, column, one_lead))
    }
    axes = [
        at for at, role in times.items() if role is Role.CLOCK or _never_restarts(table.columns[at], long)
    ]
    counts = False
    if axes and not clock:
        best = min(axes, key=lambda at: (long and titles[at][0] in ("", "index"), times[at] is Role.COUNTER))
        clock, counts = (table.columns[best], titles[best][1]), times[best] is Role.COUNTER and not long
    titles = [(name, unit or table.unit) for name, unit in titles]
    if companion:
        channels = [at for at in range(len(titles)) if at not in known and at not in times]
        titles, described = companion.complete(path, titles, channels)
        gains = gains or described
    with np.errstate(invalid="ignore"):
        stamps = (
            Stamps(path, np.array(clock[0], np.float64), seconds_in(clock[1]), counts=counts)
            if clock
            else None
        )
    long = is_long(labels, stamps.values if stamps else None)
    roles = {**known, **times}
    columns = [
        Channel(name, unit, table.fs, np.empty(0) if column.dtype.kind in "UO" else column, roles.get(at))
        for at, ((name, unit), column) in enumerate(zip(titles, table.columns, strict=True))
    ]
    values = calibrated(from_channels(path, columns, () if long else wanted, unremarkable=times), gains)
    contents = from_rows(path, values, stamps, labels, wanted, partial)
    contents = settings.with_qualified_rate(contents, variables, signal_name)
    return companion.with_rate(contents) if companion else contents


def _never_restarts(counter: np.ndarray, long: bool) -> bool:
    """Tables that were joined keep their own row numbers, which then tell nothing of losses."""
    if long or not np.any(counter[1:] <= counter[:-1]):
        return True
    period = int(np.nanmax(counter)) + 1
    return bool(np.nanmin(counter) == 0 and period.bit_count() == 1 and np.all(np.diff(counter)))


def _counts_samples(name: str, values: np.ndarray) -> bool:
    titled = role_by_title(name, "") is Role.COUNTER or _COUNTER.fullmatch(key(name))
    return bool(titled and len(values) > 20 and is_counter(values[:5000]) and _never_restarts(values, False))


def _time_role(place: int, name: str, unit: str, column: np.ndarray, rows: np.ndarray | slice) -> Role | None:
    """Return the role of a column that can serve as the time axis, going by some of its `rows`."""
    with np.errstate(all="ignore"):
        start = np.array(column[rows][:5000], np.float64)
        start = start[np.isfinite(start)]
        counts = len(start) > 20 and is_counter(start)
        if is_time_title(name, unit):
            return Role.COUNTER if counts and not unit else Role.CLOCK
        titled = role_by_title(name, unit) is Role.COUNTER or _COUNTER.fullmatch(key(name))
        if (titled and len(start) > 20 and may_be_counter(start)) or (counts and not (name or place)):
            return Role.COUNTER
        if titled and len(start) > 20 and is_counter(column[:5000]):
            return Role.COUNTER  # The number of the row, in long form.
        if (
            not name
            and not counts
            and (is_clock(start) or (not place and len(start) > 20 and looks_like_time(start)))
        ):
            return Role.CLOCK
    return None


def _asked_for(series: Variables, wanted: Sequence[str]) -> list[str]:
    """Return the variables that the user names as leads, if all are such."""
    single = [name for name, array in series.items() if array.ndim == 1]
    rows = [row_of(lead, [_title(name)[0] for name in single]) for lead in wanted]
    names = [single[row] for row in rows if row is not None]
    return names if len(names) == len(rows) and len({series[name].size for name in names}) == 1 else []


def _last(name: str) -> str:
    return name.rpartition(".")[2]


def _title(name: str) -> tuple[str, str]:
    return split_title(_last(name))


def _signal_variables(path: Path, series: Variables) -> list[str]:
    """Return the one array that is the ECG, or several that each are a lead."""
    longest = max((max(array.shape) for array in series.values()), default=0)
    long = [name for name, array in series.items() if max(array.shape) > min(32, longest - 1)]
    long = [
        name for name in long if series[name].ndim > 1 or not _counts_samples(_title(name)[0], series[name])
    ]
    possible = [name for name in long if role_by_title(*_title(name)) is Role.LEAD]
    possible = possible or [name for name in long if is_heart_rate_title(*_title(name))]
    leads = [name for name in possible if canonical_lead(_title(name)[0]) in STANDARD_LEADS]
    if leads and {series[name].shape for name in leads} == {(series[leads[0]].size,)}:
        return sorted(leads, key=lambda name: STANDARD_LEADS.index(canonical_lead(_title(name)[0])))
    named = [name for name in possible if is_ecg_name(_title(name)[0])]
    usual = [name for name in possible if _SIGNAL.fullmatch(key(_title(name)[0]))]
    within_ecg = [name for name in usual if is_ecg_name(name)]
    candidates = named or within_ecg or usual or possible
    if len(candidates) > 1 and (channels := _channels_among(series, candidates, bool(named))):
        return channels
    if len(candidates) != 1:
        # The name of a group may be a patient's.
        titles = [name.rpartition(".")[2] for name in candidates or series]
        raise NoLeadError(
            f"It is not clear which variable of {path} is the ECG (it holds "
            f"{', '.join(titles[:40]) or 'no array of numbers'}): name it in `leads`, or save the ECG alone."
        )
    return candidates


def _channels_among(series: Variables, names: Sequence[str], named_as_ecg: bool) -> list[str]:
    """Return variables that are one channel each: named as ECG, or numbered as ch1 and ch2."""
    longest = max(series[name].size for name in names)
    # Shimmer saves each lead both calibrated and in counts.
    names = [
        name
        for name in names
        if series[name].size == longest
        and not any(re.sub(r"_(RAW|UNCAL)$", "_CAL", name) == other != name for other in names)
    ]
    numbered = all(re.fullmatch(r"(ch|chan|channel|exg)\d+", key(_title(name)[0])) for name in names)
    # Arrays in different structs or groups may be different recordings.
    together = len({name.rpartition(".")[0] for name in names}) == 1
    if not (together and (named_as_ecg or numbered) and all(series[name].ndim == 1 for name in names)):
        return []
    return sorted(names, key=lambda name: (len(name), name)) if numbered else names


def _leads_by_samples(path: Path, name: str, array: np.ndarray) -> np.ndarray:
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > _MOST_LEADS):
        raise EcgNoiseError(
            f"In {path}, {name.rpartition('.')[2]} has the shape {array.shape}, which is not one record: "
            f"save each record as leads × samples (at most {_MOST_LEADS} leads) in a file of its own."
        )
    rows = np.atleast_2d(array)
    rows = rows.T if rows.shape[0] > rows.shape[1] else rows
    check_shape(path, *rows.shape)
    return rows
