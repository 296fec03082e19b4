"""What a dataset is: a function that returns a `Catalog` of labelled records, perhaps labelled by second."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgnoise.io.record import Record

Intervals: TypeAlias = tuple[tuple[float, float], ...]
"""(start, end) in seconds, in order and apart."""

QUALITY_CLASSES = ACCEPTABLE, UNACCEPTABLE = "acceptable", "unacceptable"
_NOISY_CLASSES = {UNACCEPTABLE, "Noisy"}
_ALWAYS: Intervals = ((0.0, 1e9),)


@dataclass(frozen=True)
class Entry:
    """One labelled record of a `Catalog`, not yet read.

    The bytes of `files` and the text of `recipe` must together decide what `load` returns, because a study
    knows by them alone that the record has changed.

    Parameters
    ----------
    id : str
        A name that no other record of the dataset has.
    labels : tuple of str
        The record's classes: one, unless the catalog is `multilabel`.
    load : callable
        Takes no argument and returns the `Record`, in mV. It must be picklable, as `functools.partial` is and
        a lambda is not.
    files : tuple of Path
        The files that `load` reads.
    recipe : str
        Any text that says what `load` takes from those files, such as a row number.
    patient : str, optional
        Records of one patient stay in one cross-validation fold.
    fold : int, optional
        The fold that the dataset's publisher assigned, from 0. It is used if every record has one.
    noisy : tuple of (float, float), optional
        The start and end in seconds of each noisy stretch, in order; None if nobody marked them.
    held_out : bool
        The record is part of a separate test set, on which every fold is scored and none is trained.
    group : str
        A subgroup that the report scores apart, such as the rhythm of a segment labelled for quality.
    split : {'', 'train', 'validation', 'test'}
        The record's part in the dataset's own split, which a study uses with ``dataset.split=official``.
    subgroups : mapping
        Further ways to divide the records in the report, as ``{"sex": "female", "age": 63, "site": "A"}``.
        Ages are in years, and are put into bands.

    Examples
    --------
    >>> from functools import partial
    >>> import ecgnoise
    >>> load = partial(ecgnoise.simulate, "AF", 7)
    >>> entry = ecgnoise.Entry("af7", ("AF",), load, recipe="simulated AF 7", patient="7")
    >>> entry.load().seconds
    10.0
    """

    id: str
    labels: tuple[str, ...]
    load: Callable[[], Record]
    files: tuple[Path, ...] = ()
    recipe: str = ""
    patient: str | None = None
    fold: int | None = None
    noisy: Intervals | None = None
    held_out: bool = False
    group: str = ""
    split: str = ""
    subgroups: Mapping[str, str | float] = field(default_factory=dict, hash=False)

    @property
    def unit(self) -> str:
        """What must stay on one side of a fold: the patient, or else the record."""
        return f"patient {self.patient}" if self.patient else self.id


@dataclass(frozen=True)
class Catalog:
    """A dataset's records, and what a study must know about them.

    A dataset of your own is a function that returns one.

    Parameters
    ----------
    classes : tuple of str
        The name of every class.
    entries : tuple of Entry
        One for each record.
    multilabel : bool
        Whether a record can have several classes.
    quality : bool
        The labels judge signal quality, so records are not cleaned, and flat or beatless ones stay in.
    simulated : bool
        The ECGs are simulated, and the results say so.
    partial : str
        For an incomplete copy of a public set, how much is here: '165 of 6,877 records'.
    credit : str
        Who recorded and labelled the data, and its licence.
    notes : tuple of str
        Lines shown before training, and in the report.
    left_out : tuple of (str, str)
        The id of each record that the dataset itself could not offer, and the reason.
    by_second : bool
        Each second is labelled and scored, from `Entry.noisy`.
    train_on_all : bool
        Every record outside the separate test set trains, and none is kept back to validate.

    Examples
    --------
    >>> from functools import partial
    >>> from ecgnoise import Catalog, Entry, simulate
    >>> entries = tuple(
    ...     Entry(f"{label}{n}", (label,), partial(simulate, label, n), recipe=f"{label} {n}")
    ...     for label in ("Normal", "AF")
    ...     for n in range(20)
    ... )
    >>> len(Catalog(("Normal", "AF"), entries, simulated=True).entries)
    40
    """

    classes: tuple[str, ...]
    entries: tuple[Entry, ...]
    multilabel: bool = False
    quality: bool = False
    simulated: bool = False
    partial: str = ""
    credit: str = ""
    notes: tuple[str, ...] = ()
    left_out: tuple[tuple[str, str], ...] = ()
    by_second: bool = False
    train_on_all: bool = False


def listing(items: Iterable[str], most: int = 8) -> str:
    """Return the first few of a list for a note, and how many more there are."""
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def by_second(catalog: Catalog) -> Catalog:
    """Return any dataset as one of noisy intervals.

    Where none were marked, a record labelled as noisy is so throughout, and any other is clean.
    """
    notes = [f"Each second is scored. A record counts as {UNACCEPTABLE} here if it has any marked noise."]
    if any(entry.noisy is None for entry in catalog.entries):
        notes.append("Records without marked intervals count as clean or noisy throughout, by their label.")
    return replace(
        catalog,
        classes=QUALITY_CLASSES,
        entries=tuple(map(_marked, catalog.entries)),
        multilabel=False,
        quality=True,
        by_second=True,
        notes=(*catalog.notes, *notes),
    )


def _marked(entry: Entry) -> Entry:
    whole = _ALWAYS if _NOISY_CLASSES & set(entry.labels) else ()
    noisy = whole if entry.noisy is None else entry.noisy
    return replace(entry, noisy=noisy, labels=(UNACCEPTABLE if noisy else ACCEPTABLE,))


def noisy_samples(intervals: Intervals, samples: int, fs: float) -> NDArray[np.bool_]:
    marks = np.zeros(samples, dtype=bool)
    for start, end in intervals:
        marks[max(round(start * fs), 0) : max(round(end * fs), 0)] = True
    return marks


def share_marked(intervals: Iterable[tuple[float, float]], seconds: int) -> NDArray[np.float32]:
    """Return the share of each second that lies within the intervals."""
    starts, shares = np.arange(seconds), np.zeros(seconds, np.float32)
    for start, end in intervals:
        shares += np.clip(np.minimum(end, starts + 1) - np.maximum(start, starts), 0, 1)
    return shares


def majority(marks: NDArray[np.bool_], steps: int) -> NDArray[np.bool_]:
    """Cut the last axis into equal steps, and return which are more than half noisy (John et al. 2018)."""
    return marks.reshape(*marks.shape[:-1], steps, -1).mean(axis=-1) > 0.5
