"""A folder, its label database and its raters, opened for one run of the server or for an export."""

import sqlite3
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import cache_folder
from ecgnoise.terminal import counted
from ecgnoise.tools.label.answers import PRESCREENING, all_answers
from ecgnoise.tools.label.database import (
    DEFAULT_NAME,
    ProjectSettings,
    connect,
    settings_of,
    store_settings,
    transaction,
    unusable,
)
from ecgnoise.tools.label.enrolment import enrol, follow_files
from ecgnoise.tools.label.queues import Window
from ecgnoise.tools.label.recordings import Recording, find_fingerprints, find_recordings
from ecgnoise.tools.label.store import claimed, snapshot
from ecgnoise.tools.label.team import enlist, is_team, raters_of, renew_link
from ecgnoise.tools.label.workflow import Workflow, windows_of

if TYPE_CHECKING:  # Importing the screener takes longer than all the rest of a start.
    from ecgnoise.tools.label.opinions import ScreenerOpinions

_TEAM_SETTINGS = ("sample_size", "test_size", "test_share")


@dataclass(frozen=True)
class Options:
    database: Path | None = None
    prescreeners: Sequence[str] = ()
    experts: Sequence[str] = ()
    new_links: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Changes to the stored `Settings`."""
    screener: "ScreenerOpinions | None" = None
    unsure_first: bool = False
    show_screener: bool = False


@dataclass(frozen=True)
class Project:
    folder: Path
    path: Path
    settings: ProjectSettings
    recordings: Mapping[int, Recording]
    workflow: Workflow
    notes: Sequence[str]
    screener: "ScreenerOpinions | None"
    show_screener: bool

    def window(self, number: int) -> tuple[Window, Recording]:
        window = self.workflow.windows[number]
        return window, self.recordings[window.file]

    def opinion(self, number: int, lead: str) -> float | None:
        return self.screener.score(*self.window(number), lead) if self.screener else None

    def window_at(self, file: int, seconds: float) -> int:
        """Return the window that holds that time, or else the file's last."""
        windows, numbers = self.workflow.windows, self.windows_by_file[file]
        return numbers[bisect_right(numbers, seconds, key=lambda number: windows[number].start_s) - 1]

    @cached_property
    def windows_by_file(self) -> dict[int, list[int]]:
        """In the order of time, which is that of their numbers."""
        numbers = defaultdict(list)
        for number in sorted(self.workflow.windows):
            numbers[self.workflow.windows[number].file].append(number)
        return dict(numbers)

    @contextmanager
    def exporting(self) -> Iterator[sqlite3.Connection]:
        """Yield a copy of the labels that knows which files have changed or gone since the server started."""
        with snapshot(self.path) as copy:
            changed = [(file,) for file, recording in self.recordings.items() if recording.has_changed()]
            copy.executemany("UPDATE files SET present = 0 WHERE id = ?", changed)
            yield copy


@contextmanager
def open_labels(folder: Path, path: Path | None = None) -> Iterator[sqlite3.Connection]:
    """Yield a copy of the labels that is in line with the folder as it is now. A server may be running."""
    folder, path = _places(folder, path)
    with snapshot(path) as copy:
        follow_files(copy, find_fingerprints(folder, settings_of(copy), cache_folder()))
        yield copy


@contextmanager
def open_project(folder: Path, options: Options) -> Iterator[Project]:
    """Start labelling `folder`, or resume. A mistake in the options leaves the database as it was."""
    folder, path = _places(folder, options.database)
    with claimed(path):
        try:
            project = _prepared(folder, path, options)
        except sqlite3.Error as error:
            raise unusable(path, error) from error
        yield project


def _places(folder: Path, path: Path | None) -> tuple[Path, Path]:
    folder = folder.expanduser().resolve()
    if not folder.is_dir():
        raise EcgNoiseError(f"There is no folder {folder}: name the folder that holds the ECGs.")
    return folder, (path or folder / DEFAULT_NAME).expanduser().resolve()


def _prepared(folder: Path, path: Path, options: Options) -> Project:
    with ExitStack() as on_failure:
        if not path.stat().st_size and not Path(f"{path}-wal").exists():
            on_failure.callback(path.unlink, missing_ok=True)
        # A trial, so that a mistake is heard of before the folder is read. Closing rolls it back.
        with closing(connect(path, create=True)) as database:
            database.execute("BEGIN IMMEDIATE")
            settings = _configure(database, options)
        # This opens every file in the folder, the database among them, so no connection may be open.
        found, notes = find_recordings(folder, settings, cache_folder(), path)
        with closing(connect(path)) as database, transaction(database):
            _configure(database, options)
            team = is_team(raters_of(database))
            recordings, changes = enrol(database, found, settings.test_share if team else 0)
            store_settings(database, settings)
        on_failure.pop_all()
    with closing(connect(path)) as database:
        windows, screener = windows_of(database), options.screener
        sureness = (
            screener.sureness(database, windows, recordings) if screener and options.unsure_first else {}
        )
        workflow = Workflow(path, database, windows, settings, sureness)
        if team:
            changes += _other_leads(database, windows, recordings)
    if team and settings.test_share and not workflow.queues.test_set:
        changes.append("Warning: there is no test set, as that needs patients with no labels yet; add some.")
    return Project(
        folder, path, settings, recordings, workflow, notes + changes, screener, options.show_screener
    )


def _configure(database: sqlite3.Connection, options: Options) -> ProjectSettings:
    settings = settings_of(database, **options.settings)
    enlist(database, options.prescreeners, options.experts)
    for name in options.new_links:
        renew_link(database, name)
    given = [name for name in _TEAM_SETTINGS if options.settings.get(name)]
    if given and not is_team(raters_of(database)):
        raise EcgNoiseError(
            f"--{given[0].replace('_', '-')} is for a team: add --prescreener NAME twice, or drop it."
        )
    return settings


def _other_leads(
    database: sqlite3.Connection, windows: Mapping[int, Window], recordings: Mapping[int, Recording]
) -> list[str]:
    """Warn if a second pre-screener will see another lead than the first did, as after a new --lead."""
    count = sum(
        first.stage == PRESCREENING and not more and first.lead != recordings[windows[number].file].lead
        for number, (first, *more) in all_answers(database).items()
        if number in windows
    )
    if not count:
        return []
    return [
        f"Warning: the first pre-screener judged {counted(count, 'window')} on another lead than the second "
        "will be shown; answers on different leads are left out of kappa."
    ]
