"""Tables with a column that says which lead each row belongs to, or what its unit or rate is.

In long form there is a row for each time and lead. Every format's tables are turned into leads here.
"""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import (
    STANDARD_LEADS,
    Role,
    are_unnamed,
    canonical_lead,
    is_ecg_name,
    is_rate_title,
    role_by_title,
    split_title,
)
from ecgnoise.io.contents import Contents, lower_rate_note
from ecgnoise.io.limits import READ_PARTIAL, check_gaps, float_type
from ecgnoise.io.roles import choose_leads
from ecgnoise.io.timing import Stamps, is_counter, on_time_grid
from ecgnoise.io.units import per_millivolt

MOST_LABELS = 256
ROWS_TO_JUDGE = 300
_FEWEST_ROWS = 20

_LEAD_TITLE = re.compile(
    r"(?:e[ck]g)?(?:leads?|ch|chn|chan|chann?els?|electrode|kanal|canal|ableitung|d[ée]riva\w{2,5}|afleiding"
    r"|отведение|канал|导联|通道|誘導)(?:name|label|id|idx|index|n[or]|num|number|code|type)?"
    r"|(?:signal|sig|sensor)(?:id|idx|index|n[or]|num|number)"
)
_UNIT_TITLE = re.compile(r"(?:e[ck]g|value|sig(?:nal)?)?(?:unit[sé]?|einheit|unidad|uom)(?:ofmeasure)?")


class Tells(Enum):
    """What a column of labels says about its rows."""

    LEAD = "lead"
    UNIT = "unit"
    RATE = "rate"


@dataclass(frozen=True, eq=False)
class Labels:
    """A column with few different values."""

    title: str
    texts: Sequence[str]
    """In the order in which they first appear; '' is an empty cell."""
    codes: np.ndarray
    """For each row, its place in `texts`."""

    @classmethod
    def from_cells(cls, title: str, cells: np.ndarray) -> "Labels":
        places: dict[str, int] = {}
        return cls(title, codes=encode(cells, places), texts=list(places))

    def only(self, path: Path, rows: np.ndarray | slice) -> str:
        """Return the one text that `rows` have."""
        found = {self.texts[code] for code in np.unique(self.codes[rows])} - {""}
        if len(found) > 1:
            raise EcgNoiseError(
                f"In {path}, the column {self.title!r} changes within a lead "
                f"({', '.join(sorted(found)[:4])}): keep one unit and one rate for each lead."
            )
        return "".join(found)


def encode(cells: np.ndarray, places: dict[str, int]) -> np.ndarray:
    """Return the place of each cell's text in `places`, to which new texts are added.

    'II' and 'ii' are one text. Past `MOST_LABELS` of them, the column is one of remarks or samples.
    """
    if cells.dtype.kind == "O":
        known: dict[object, int] = {}
        inverse = np.fromiter((known.setdefault(cell, len(known)) for cell in cells), np.intp, len(cells))
        distinct, order = list(known), list(range(len(known)))
    else:
        values, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
        distinct, order = values.tolist(), np.argsort(first).tolist()
    codes = np.empty(len(distinct), np.int32)
    for at in order:
        text = _text(distinct[at])
        same = (place for other, place in places.items() if other.casefold() == text.casefold())
        codes[at] = next(same, len(places)) if len(places) <= MOST_LABELS else MOST_LABELS
        if codes[at] == len(places):
            places[text] = len(places)
    return codes[inverse]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.12g}"
    return "" if cell is None else unicodedata.normalize("NFKC", str(cell)).strip().strip("'").rstrip(".")


def _word(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def names_leads(title: str) -> bool:
    return bool(_LEAD_TITLE.fullmatch(_word(title)))


def find_labels(titles: Sequence[tuple[str, str]], heads: Sequence[np.ndarray]) -> dict[Tells, int]:
    """Return the columns that tell each row's lead, unit or rate, going by their titles and first cells."""
    found: dict[Tells, int] = {}
    ranks = {}
    numeric = [at for at, head in enumerate(heads) if head.dtype.kind in "fiu" and len(head)]
    samples = {at for at in numeric if role_by_title(*titles[at]) is Role.LEAD}
    for at, ((name, unit), head) in enumerate(zip(titles, heads, strict=True)):
        if at in numeric and is_rate_title(name):
            found.setdefault(Tells.RATE, at)
        elif at in numeric:
            numbering = not unit and names_leads(name) and _is_numbering(head[:ROWS_TO_JUDGE])
            if numbering and samples - {at}:
                ranks[at] = (len(np.unique(head[:ROWS_TO_JUDGE])) > 1, False, True)
        elif texts := [*map(_text, head[:ROWS_TO_JUDGE].tolist())]:
            if _UNIT_TITLE.fullmatch(_word(name)):
                found.setdefault(Tells.UNIT, at)
            elif texts.count("") < len(texts) / 10 and (names_leads(name) or any(map(_is_signal, {*texts}))):
                leads = any(map(is_ecg_name, {*texts}))
                ranks[at] = (leads and len({*texts}) > 1, not are_unnamed([*{*texts}]), names_leads(name))
    if ranks:
        found[Tells.LEAD] = max(ranks, key=lambda at: ranks[at])
    return found


def _is_signal(text: str) -> bool:
    return is_ecg_name(split_title(text)[0]) or bool(re.match(r"resp|ppg|pleth|abp|e[em]g|acc", text, re.I))


def _is_numbering(head: np.ndarray) -> bool:
    """Say whether a column holds channels' numbers, each about as often as the others or in long runs."""
    with np.errstate(invalid="ignore"):
        head = head[np.isfinite(head)]
    if not len(head) or np.any(head % 1) or not 0 <= head.min() <= head.max() < MOST_LABELS:
        return False
    counts = np.unique(head, return_counts=True)[1]
    return bool(np.all(np.diff(head.astype(int)) >= 0) or 2 * counts.min() >= counts.max() >= 4)


def is_long(labels: Mapping[Tells, Labels], times: np.ndarray | None) -> bool:
    """Say whether the rows belong to several channels. A title such as 'phase' leaves that to the times."""
    if not (key := labels.get(Tells.LEAD)) or not 1 < len(texts := {*key.texts} - {""}) <= MOST_LABELS:
        return False
    if names_leads(key.title) or all(canonical_lead(text) in STANDARD_LEADS for text in texts):
        return True
    if len(key.codes) < _FEWEST_ROWS * len(texts) or not any(
        is_ecg_name(split_title(text)[0]) for text in texts
    ):
        return False
    runs = 1 + np.count_nonzero(np.diff(key.codes))
    if times is None:
        return bool(runs > len(key.codes) / 10 or np.ptp(np.bincount(key.codes)) == 0)
    return bool(
        runs > len(key.codes) / 100 + len(texts) or np.any(np.diff(times)[np.diff(key.codes) != 0] < 0)
    )


def from_rows(
    path: Path,
    values: Contents,
    stamps: Stamps | None,
    labels: Mapping[Tells, Labels],
    wanted: Sequence[str] = (),
    partial: bool = False,
) -> Contents:
    """Return the leads of a table whose columns of samples are `values`, each on the time axis."""
    if is_long(labels, stamps.values if stamps else None):
        return _from_long(path, values, stamps, labels, wanted, partial)
    key = labels.get(Tells.LEAD)
    if key and names_leads(key.title) and len(values.names) == 1 and are_unnamed(values.names):
        named = {*key.texts} - {""}
        if len(named) == 1 and not are_unnamed([*named]) and not wanted:
            values = replace(values, names=[*named])
    if Tells.UNIT in labels and len(values.units) == 1 and not values.units[0]:
        values = replace(values, units=[_unit(path, labels, slice(None))])
    contents = _placed(path, values, stamps)
    if contents.fs is None:
        return replace(contents, fs=_rate(path, labels, slice(None)))
    return contents


def _unit(path: Path, labels: Mapping[Tells, Labels], rows: np.ndarray | slice) -> str:
    return labels[Tells.UNIT].only(path, rows) if Tells.UNIT in labels else ""


def _rate(path: Path, labels: Mapping[Tells, Labels], rows: np.ndarray | slice) -> float | None:
    if Tells.RATE in labels:
        with suppress(ValueError):  # Such as a rate that the logger measures as it goes.
            return float(labels[Tells.RATE].only(path, rows).replace(",", "."))
    return None


def _placed(path: Path, contents: Contents, stamps: Stamps | None) -> Contents:
    if stamps is None:
        return contents
    rows = _rows_a_time(contents.signal[:, :20_000], stamps.values[:20_000])
    placed = on_time_grid(contents, stamps)
    # Mains hum also repeats from packet to packet, but no more often than 60 times a second.
    if rows > 1 and (placed.fs or math.inf) / rows > 62:
        raise EcgNoiseError(
            f"{path} has {rows} rows for each time, which seem to be different channels or recordings: keep "
            "one recording in each file, and give each row's lead in a column titled `lead`."
        )
    return placed


@np.errstate(all="ignore")
def _rows_a_time(samples: np.ndarray, times: np.ndarray) -> int:
    """Return how many channels take turns unnamed: each row is then nearest to the one a whole time ago."""
    runs = np.diff(np.flatnonzero(np.diff(times)))
    if len(runs) < 20 or (rows := int(np.median(runs))) < 2 or np.mean(runs == rows) < 0.9:
        return 1
    near, far = (np.nansum(np.abs(samples[:, lag:] - samples[:, :-lag])) for lag in (1, rows))
    return rows if far < 0.75 * near else 1


def _from_long(
    path: Path,
    values: Contents,
    stamps: Stamps | None,
    labels: Mapping[Tells, Labels],
    wanted: Sequence[str],
    partial: bool,
) -> Contents:
    key = labels[Tells.LEAD]
    groups = {text: np.flatnonzero(key.codes == code) for code, text in enumerate(key.texts)}
    if len(orphans := groups.pop("", np.empty(0, int))) and np.isfinite(values.signal[:, orphans]).any():
        first = int(orphans[np.isfinite(values.signal[:, orphans]).any(axis=0)][0])
        place = stamps.place(first) if stamps else f"sample {first + 1}"
        raise EcgNoiseError(f"{path}, {place}: the sample has no lead; fill in its cell, or delete the row.")
    if numbered := all(text.isdecimal() for text in groups):
        groups = dict(sorted(groups.items(), key=lambda group: int(group[0])))
    if stamps and stamps.seconds_each is None and _numbers_rows(stamps.values):
        stamps = None
    names, units, sources = [], [], []
    for text, rows in groups.items():
        name, unit = ("", "") if numbered else split_title(text)
        for column, title in enumerate(values.names):
            names.append(name if len(values.names) == 1 else f"{name or text} {title}".strip())
            units.append(unit or _unit(path, labels, rows) or values.units[column])
            sources.append((column, _in_order(rows, stamps)))
    choice = choose_leads(path, names, units, lambda at: values.signal[sources[at]], wanted)
    leads = []
    for at, name in zip(choice.leads, choice.names, strict=True):
        column, rows = sources[at]
        lead = Contents(values.signal[column, rows][None], [name], [units[at]], values.fs)
        lead = _placed(path, lead, stamps and stamps.of_rows(rows))
        leads.append(replace(lead, fs=lead.fs or _rate(path, labels, rows)))
    times = [stamps.values[sources[at][1]] for at in choice.leads] if stamps else None
    joined = _side_by_side(path, leads, times, partial)
    return replace(
        joined,
        notes=(*values.notes, *choice.notes(), *joined.notes),
        left_out=(*values.left_out, *choice.left_out.values()),
    )


def _numbers_rows(values: np.ndarray) -> bool:
    """Say whether each row has a number of its own, which tells no time: leads share their times."""
    rising = np.sort(values)
    return is_counter(rising) and bool(np.all(np.diff(rising)))


def _in_order(rows: np.ndarray, stamps: Stamps | None) -> np.ndarray:
    """Return a lead's rows by time, if they come in no order at all, as from a database."""
    if stamps is None or len(rows) < 2:
        return rows
    times = stamps.values[rows]
    shuffled = np.mean(np.diff(times) < 0) > 0.3 and len(np.unique(times)) == len(times)
    return rows[np.argsort(times)] if shuffled else rows


def _side_by_side(
    path: Path, leads: Sequence[Contents], times: Sequence[np.ndarray] | None, partial: bool
) -> Contents:
    """Return the leads of the highest rate, each from its own first time on."""
    longest = max(leads, key=lambda lead: lead.signal.shape[1])
    highest = max(lead.fs or 0 for lead in leads)
    kept = [at for at, lead in enumerate(leads) if not lead.fs or lead.fs > 0.98 * highest]
    slower = [lead.names[0] or f"column {at + 1}" for at, lead in enumerate(leads) if at not in kept]
    if longest.fs and longest.fs <= 0.98 * highest:
        longest = max((leads[at] for at in kept), key=lambda lead: lead.signal.shape[1])
    notes = [note for at in kept for note in leads[at].notes] + [*lower_rate_note(slower)]
    lengths = [leads[at].signal.shape[1] for at in kept]
    starts = [0] * len(kept)
    if times:
        starts = _starts([times[at] for at in kept], lengths)
    elif max(lengths) - min(lengths) > 1:
        uneven = f"{min(lengths):,} to {max(lengths):,} rows, and no times"
        if not partial:
            raise EcgNoiseError(
                f"The leads of {path} have {uneven} to show which are missing: add a column of times, or if "
                f"only its end is lost, {READ_PARTIAL}."
            )
        notes.append(f"It was cut short: its leads have {uneven}, and were taken to start together.")
    length = max(start + own for start, own in zip(starts, lengths, strict=True))
    check_gaps(path, len(kept), max(lengths), length - max(lengths))
    signal = np.full((len(kept), length), np.nan, float_type(len(kept) * length))
    for row, at, start in zip(signal, kept, starts, strict=True):
        row[start : start + leads[at].signal.shape[1]] = leads[at].signal[0]
    return replace(
        longest,
        signal=signal,
        names=[leads[at].names[0] for at in kept],
        units=[unit if per_millivolt(unit := leads[at].units[0]) else "" for at in kept],
        notes=tuple(dict.fromkeys(notes)),
    )


def _starts(times: Sequence[np.ndarray], lengths: Sequence[int]) -> list[int]:
    """Return each lead's first sample. Leads that are stamped in turn within one sample start together."""
    known = [each[np.isfinite(each)] for each in times]
    longest = int(np.argmax(lengths))
    if not all(map(len, known)) or lengths[longest] < 2:
        return [0] * len(times)
    own = known[longest]
    step = (
        1
        if is_counter(own)
        else (own[-1] - own[0]) / max(1, lengths[longest] - 1 - len(times[longest]) + len(own))
    )
    if step <= 0:
        return [0] * len(times)
    # The first rows may lack their times.
    firsts = [
        (each[0] - own[0]) / step - np.isfinite(whole).argmax()
        for each, whole in zip(known, times, strict=True)
    ]
    delays = [float(first - min(firsts)) for first in firsts]
    return [0] * len(times) if max(delays) < 0.95 and len({*delays}) > 2 else [*map(round, delays)]
