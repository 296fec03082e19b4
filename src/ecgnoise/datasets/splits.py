"""Every rule that holds records out: folds, a set's own split, test sets, and the shipped models' parts.

A patient stays on one side. A split follows from record ids, labels and patients through a hash: it does not
depend on the order of the records or of the classes, nor on any library's random numbers.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from ecgnoise.datasets.catalog import UNACCEPTABLE, Entry
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest, seed_from

SplitName: TypeAlias = Literal["train", "validation", "test"]

PARTS: tuple[SplitName, ...] = get_args(SplitName)
FIXED_SHARES = 5
"""Under a fixed split the recorded noise is cut as for five folds, and test records have the last share."""
VALIDATION_SHARE = 0.05
_WATCHED_SHARE = 0.01
_TEST_BELOW, _VALIDATION_BELOW = 30, 44
TAPE_PARTS: dict[str, dict[SplitName, tuple[str, ...]]] = {
    "mitdb": {
        "train": ("100", "101", "102", "103", "104", "108", "118", "207"),
        "validation": ("106", "114", "209"),
        "test": ("105", "119", "208", "222"),
    },
    "vfdb": {
        "train": ("418", "424", "425", "428", "430", "609", "610", "615"),
        "validation": ("421", "607"),
        "test": ("420", "426", "427", "429"),
    },
}
"""The shipped models' parts of the Holter sets. Named, so that a complete copy trains the same models."""


@dataclass(frozen=True)
class Split:
    """Positions in the list of records."""

    train: tuple[int, ...]
    validation: tuple[int, ...]
    test: tuple[int, ...]


def part_of(record_id: str) -> SplitName:
    """Return a patient's part, by the SHA-256 of their id as a number modulo 100.

    No shipped model is trained on the 30% that are `test`. Where a set names no patients, a record is one.

    >>> part_of("A00001")
    'train'
    """
    number = int(hashlib.sha256(record_id.encode()).hexdigest(), 16) % 100
    return "test" if number < _TEST_BELOW else "validation" if number < _VALIDATION_BELOW else "train"


def assign_folds(entries: Sequence[Entry], folds: int, seed: int, *, every_class: bool = True) -> list[int]:
    """Return each record's fold; that of a separate test set is `folds`, one past the last.

    A publisher's own folds are kept, and merged if there are more. `every_class` demands enough patients
    for each class to be in each fold.
    """
    dealt = iter(_deal([entry for entry in entries if not entry.held_out], folds, seed, every_class))
    return [folds if entry.held_out else next(dealt) for entry in entries]


def hold_out(entries: Sequence[Entry], share: float, seed: int) -> list[Entry]:
    """Set aside about `share` of each class, by patient, unless the dataset has its own test set."""
    if any(entry.held_out for entry in entries):
        return list(entries)
    totals, taken, chosen = _tally(entries, range(len(entries))), Counter[str](), set[int]()
    for group in _groups(entries, range(len(entries)), seed, -1):
        own = _tally(entries, group)
        if all(taken[label] + own[label] / 2 <= share * totals[label] for label in own):
            chosen.update(group)
            taken += own
    if not chosen:
        raise EcgNoiseError(f"No patient fits a test set of {share:.0%}; add patients or raise test_share.")
    return [replace(entry, held_out=index in chosen) for index, entry in enumerate(entries)]


def with_stated_parts(entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries, each with its part in the dataset's own split. A separate test set states one."""
    if not any(entry.split for entry in entries):
        if not any(entry.held_out for entry in entries):
            raise EcgNoiseError(
                "This dataset states no split of its own; use dataset.split=folds, or give each record its "
                "part, in a column 'split' of the label table or in Entry.split."
            )
        entries = [replace(entry, split="test" if entry.held_out else "train") for entry in entries]
    for entry in entries:
        if entry.split not in PARTS or (entry.held_out and entry.split != "test"):
            stated = f"the part {entry.split!r}" if entry.split else "no part"
            cure = "'test', as it is held out" if entry.held_out else "'train', 'validation' or 'test'"
            raise EcgNoiseError(f"Record {entry.id} has {stated} in the split; give it {cure}.")
    return [replace(entry, held_out=entry.split == "test") for entry in entries]


def with_validation(entries: Sequence[Entry], seed: int) -> list[Entry]:
    """Set aside 5% of each class from the training records of a split that names none to validate."""
    tested = [0 if entry.held_out else 1 for entry in entries]
    as_one_fold = [replace(entry, held_out=False) for entry in entries]
    try:
        chosen = set(split_for(as_one_fold, tested, 0, seed).validation)
    except EcgNoiseError as error:
        raise EcgNoiseError(
            "The split has too few training patients to set any aside for validation; add records, or give "
            "some the part 'validation'."
        ) from error
    return [replace(entry, split="validation") if at in chosen else entry for at, entry in enumerate(entries)]


def stated_split(entries: Sequence[Entry]) -> Split:
    train, validation, test = (
        tuple(index for index, entry in enumerate(entries) if entry.split == part) for part in PARTS
    )
    return Split(train, validation or train[:: round(1 / _WATCHED_SHARE)], test)


def fixed_share(entry: Entry) -> int:
    """Return the share of the noise that a record draws from under a fixed split."""
    last = FIXED_SHARES - 1
    return last if entry.held_out else seed_from("share", entry.id) % last


def tuning_split(entries: Sequence[Entry]) -> tuple[list[Entry], list[Entry]]:
    """Return the windows to tune a screener on, and those to score: the test set, or 30% of the patients."""
    held_out = {entry.unit for entry in entries if entry.held_out}
    if held_out:
        test = [entry for entry in entries if entry.held_out]
    else:
        # Chosen apart, so that patients with bad windows land on both sides.
        bad = {entry.unit for entry in entries if entry.labels == (UNACCEPTABLE,)}
        for units in (bad, {entry.unit for entry in entries} - bad):
            ranked = sorted(units, key=lambda unit: digest("held out", unit))
            held_out.update(ranked[: round(_TEST_BELOW / 100 * len(ranked))])
        test = [entry for entry in entries if entry.unit in held_out]
    return [entry for entry in entries if entry.unit not in held_out], test


def _deal(entries: Sequence[Entry], folds: int, seed: int, every_class: bool) -> list[int]:
    if not entries:
        raise EcgNoiseError("Every record is in the test set; add some to train on.")
    if all(entry.fold is not None for entry in entries):
        assigned = [(entry.fold or 0) % folds for entry in entries]
        if len(set(assigned)) < folds:
            raise EcgNoiseError(
                f"These records fall in only {len(set(assigned))} of the publisher's folds, not {folds}; "
                "lower `folds` or add records."
            )
        return assigned
    groups = _groups(entries, range(len(entries)), seed)
    if every_class:
        _check_class_sizes(entries, groups, folds)
    if len(groups) < folds:
        raise EcgNoiseError(
            f"{folds} folds need as many patients, and there are {len(groups)}; add some or lower `folds`."
        )
    totals = _tally(entries, range(len(entries)))
    tallies: list[Counter[str]] = [Counter() for _ in range(folds)]
    assigned = [0] * len(entries)
    # Large patients first, each to the fold that most lacks their classes.
    for group in sorted(groups, key=len, reverse=True):
        own = _tally(entries, group)
        loads = [
            (sum(tally[label] * own[label] / totals[label] ** 2 for label in sorted(own)), tally.total())
            for tally in tallies
        ]
        fold = loads.index(min(loads))
        tallies[fold] += own
        for index in group:
            assigned[index] = fold
    return assigned


def split_for(
    entries: Sequence[Entry], assigned: Sequence[int], fold: int, seed: int, *, train_on_all: bool = False
) -> Split:
    """Return one fold's split: its test records, 5% of each class to validate, and the rest to train.

    With a separate test set, the fold's own records validate instead. With `train_on_all` as well, every
    other record trains, and the validation records are a few of those, which only show the loss falling.
    """
    if test := tuple(index for index, entry in enumerate(entries) if entry.held_out):
        others = [index for index, entry in enumerate(entries) if not entry.held_out]
        if train_on_all:
            return Split(tuple(others), tuple(others[:: round(1 / _WATCHED_SHARE)]), test)
        own_fold = tuple(index for index in others if assigned[index] == fold)
        return Split(tuple(index for index in others if assigned[index] != fold), own_fold, test)
    rest = [index for index, own in enumerate(assigned) if own != fold]
    totals = _tally(entries, range(len(entries)))
    wanted = {label: max(1, round(VALIDATION_SHARE * count)) for label, count in totals.items()}
    remaining = _tally(entries, rest)
    taken: Counter[str] = Counter()
    validation: list[int] = []
    groups = _groups(entries, rest, seed, fold)
    # The second pass lets a large patient in, if a class would otherwise go unvalidated.
    for oversized in (False, True):
        for group in groups:
            own = _tally(entries, group)
            if oversized:
                fits = any(taken[label] == 0 for label in own)
            else:
                fits = all(taken[label] + own[label] / 2 <= wanted[label] for label in own)
            if fits and group[0] not in validation and all(remaining[label] > own[label] for label in own):
                validation += group
                taken += own
                remaining -= own
    if not validation:
        raise EcgNoiseError(
            f"Fold {fold} has too few patients to set any aside for validation; add records or raise `folds`."
        )
    return Split(
        train=tuple(sorted(set(rest) - set(validation))),
        validation=tuple(sorted(validation)),
        test=tuple(index for index, own in enumerate(assigned) if own == fold),
    )


def _groups(entries: Sequence[Entry], indices: Iterable[int], *salt: int) -> list[list[int]]:
    """Return the records of each patient, patients in a hashed order."""
    groups = defaultdict(list)
    for index in indices:
        groups[entries[index].unit].append(index)
    return [groups[unit] for unit in sorted(groups, key=lambda unit: digest("fold", *salt, unit))]


def _tally(entries: Sequence[Entry], indices: Iterable[int]) -> Counter[str]:
    return Counter(label for index in indices for label in entries[index].labels or ("",))


def _check_class_sizes(entries: Sequence[Entry], groups: list[list[int]], folds: int) -> None:
    patients = Counter(label for group in groups for label in _tally(entries, group) if label)
    small = [f"'{label}' has {count}" for label, count in sorted(patients.items()) if count < folds]
    if small:
        unit = "patients" if any(entry.patient for entry in entries) else "usable records"
        raise EcgNoiseError(
            f"{folds} folds need {folds} {unit} in each class, but {', '.join(small)}; "
            "add records or lower `folds`."
        )
