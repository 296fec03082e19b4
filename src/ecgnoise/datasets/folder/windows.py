"""The entries of a table of labelled windows, and of a table of noisy intervals."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

from ecgnoise.datasets.catalog import ACCEPTABLE, QUALITY_CLASSES, UNACCEPTABLE, Entry, Intervals, listing
from ecgnoise.datasets.folder.labels import Labelling
from ecgnoise.datasets.folder.survey import Decoded, stands_in
from ecgnoise.datasets.folder.table import LabelRow
from ecgnoise.datasets.spans import intervals_in, merged, span_in, time_text
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest
from ecgnoise.io.channels import canonical_lead
from ecgnoise.terminal import counted

Leads = tuple[str, ...] | None

_IS_HELD_OUT = {"test": True} | dict.fromkeys(("", "train", "training", "validation", "val"), False)
# Times that were rounded may pass the end of the file by this much.
_SLACK_S = 0.051
_MOST_BAD_ROWS = 20


@dataclass
class Cutter:
    """Turns rows into entries; what is wrong with them goes to `found.problems`."""

    found: Labelling
    sources: Mapping[Path, Decoded]
    ids: Mapping[Path, str]
    wanted: Leads
    """The leads that the user chose, if any."""
    settled: Leads
    """The leads for rows that name none."""
    left_out: list[tuple[str, str]] = field(default_factory=list)
    _bad_rows: int = 0

    @cached_property
    def _states_sets(self) -> bool:
        return any(row.set for rows in self.found.rows.values() for row in rows)

    def windows(self) -> list[Entry]:
        entries: dict[str, tuple[Entry, LabelRow]] = {}
        quality = {row.label for rows in self.found.rows.values() for row in rows} <= {*QUALITY_CLASSES}
        for file, source in self.sources.items():
            for row in self.found.rows[file]:
                with self._checking(row):
                    if entry := self._window(source, row, quality):
                        first, first_row = entries.setdefault(entry.id, (entry, row))
                        if _verdict(first) != _verdict(entry):
                            raise EcgNoiseError(f"row {first_row.number} says otherwise of it; keep one")
        return [entry for entry, _ in entries.values()]

    def whole_files(self) -> list[Entry]:
        entries = [entry for source in self.sources.values() if (entry := self._whole_file(source))]
        if clean := [entry.id for entry in entries if not entry.noisy]:
            self.found.notes.append(
                f"Taken as clean throughout, as no interval is marked: {counted(len(clean), 'file')} "
                f"({listing(clean, 3)})."
            )
        return entries

    def _window(self, source: Decoded, row: LabelRow, quality: bool) -> Entry | None:
        start, end = self._span(source, row)
        if row.set.casefold() not in _IS_HELD_OUT:
            raise EcgNoiseError(f"there is no set {row.set!r}; write 'train' or 'test'")
        marked = intervals_in(row.noisy)
        if marked and (marked[0][0] < start - _SLACK_S or marked[-1][1] > end + _SLACK_S):
            raise EcgNoiseError(
                f"the noise at {row.noisy} s is outside its window; count from the start of the file"
            )
        noisy = _within(marked, start, end)
        if not noisy and row.label == UNACCEPTABLE:
            noisy = _within(((start, end),), start, end)
        lead = self._lead(source, row)
        name = f"{self.ids[source.file]}@{time_text(start)}-{time_text(end)}s" + (f"/{lead}" if lead else "")
        if not self._is_wanted(lead):
            self.left_out.append((name, "its lead is not in dataset.leads"))
            return None
        leads = self.wanted or ((lead,) if lead else self.settled)
        held_out = _IS_HELD_OUT[row.set.casefold()]
        known = noisy if quality or marked else None
        entry = self._entry(name, row.label, source, (start, end), leads, known, held_out)
        # In the column `set`, which exports have, an empty cell stands for training.
        part = row.split or ("train" if self._states_sets else "")
        return replace(entry, split=part, subgroups=row.subgroups)

    def _whole_file(self, source: Decoded) -> Entry | None:
        name, rows = self.ids[source.file], self.found.rows[source.file]
        marked: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for row in rows:
            with self._checking(row):
                marked[self._lead(source, row)] += [self._span(source, row)] if row.start or row.end else []
        kept = {lead: spans for lead, spans in marked.items() if self._is_wanted(lead)}
        if marked and not kept:
            self.left_out.append((name, "its marks are for a lead that is not in dataset.leads"))
            return None
        named = tuple(lead for lead in kept if lead)
        if len(named) > 1 and not self.wanted:
            self.found.problems.append(
                f"{self.found.name(source.file)} is marked on the leads {listing(named)}: choose one, as in "
                f"dataset.leads=[{named[0]}]."
            )
        noisy = _within(merged(span for spans in kept.values() for span in spans), 0, source.seconds)
        mostly = round(sum(end - start for start, end in noisy), 6) > source.seconds / 2
        label, leads = UNACCEPTABLE if mostly else ACCEPTABLE, self.wanted or named or self.settled
        return self._entry(name, label, source, (0, source.seconds), leads, noisy)

    def _entry(
        self,
        name: str,
        label: str,
        source: Decoded,
        span: tuple[float, float],
        leads: Leads,
        noisy: Intervals | None,
        held_out: bool = False,
    ) -> Entry:
        # The recipe vouches for the samples. Listing the files would have a long one hashed for each window.
        return Entry(
            name,
            self.found.classes_in(label),
            partial(source.cut, *span, leads),
            recipe=digest(source.digest, source.fs, source.leads, span, leads),
            patient=self.found.patients.get(source.file, self.found.name(source.file)),
            noisy=noisy,
            held_out=held_out,
            split=self.found.splits.get(source.file, ""),
            subgroups=self.found.subgroups.get(source.file, {}),
        )

    def _span(self, source: Decoded, row: LabelRow) -> tuple[float, float]:
        start, end = span_in(row.start, row.end)
        if end > source.seconds + _SLACK_S or start >= source.seconds:
            raise EcgNoiseError(
                f"{row.file} lasts {source.seconds:g} s, not until {row.end} s; give the times in seconds"
            )
        return start, min(end, source.seconds)

    def _lead(self, source: Decoded, row: LabelRow) -> str:
        """Return the row's lead as the file names it; '' if it names none, or the file has no choice."""
        if not row.lead or stands_in(source.leads, [row.lead]):
            return ""
        for spelling in (str.casefold, _lead_key):
            if same := [lead for lead in source.leads if spelling(lead) == spelling(row.lead)]:
                return same[0]
        raise EcgNoiseError(f"{row.file} has no lead {row.lead}; choose from {', '.join(source.leads)}")

    def _is_wanted(self, lead: str) -> bool:
        return not lead or not self.wanted or _lead_key(lead) in map(_lead_key, self.wanted)

    @contextmanager
    def _checking(self, row: LabelRow) -> Iterator[None]:
        try:
            yield
        except EcgNoiseError as error:
            self._bad_rows += 1
            assert self.found.table
            if self._bad_rows <= _MOST_BAD_ROWS:
                self.found.problems.append(f"{self.found.table.name}, row {row.number}: {error}.")
            elif self._bad_rows == _MOST_BAD_ROWS + 1:
                self.found.problems.append("Further rows have mistakes too.")


def _lead_key(lead: str) -> str:
    return canonical_lead(lead).casefold()


def _verdict(entry: Entry) -> tuple[object, ...]:
    return entry.labels, entry.noisy, entry.held_out


def _within(intervals: Intervals, start: float, end: float) -> Intervals:
    """Return the parts of `intervals` between `start` and `end`, counted from `start`."""
    shifted = ((round(max(a, start) - start, 6), round(min(b, end) - start, 6)) for a, b in intervals)
    return tuple((float(a), float(b)) for a, b in shifted if a < b)
