"""Stratified folds that keep a patient on one side.

The split follows from record ids, labels and patients through a hash: it does not depend on the order of
the records or of the classes, nor on any library's random numbers.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ecgnoise.datasets.catalog import Entry
from ecgnoise.errors import EcgNoiseError
from ecgnoise.hashing import digest

VALIDATION_SHARE = 0.05


@dataclass(frozen=True)
class Split:
    """Positions in the list of records."""

    train: tuple[int, ...]
    validation: tuple[int, ...]
    test: tuple[int, ...]


def assign_folds(entries: Sequence[Entry], folds: int, seed: int) -> list[int]:
    """Return each record's test fold. A publisher's own folds are kept, and merged if there are more."""
    if all(entry.fold is not None for entry in entries):
        assigned = [(entry.fold or 0) % folds for entry in entries]
        if len(set(assigned)) < folds:
            raise EcgNoiseError(
                f"These records fall in only {len(set(assigned))} of the publisher's folds, not {folds}; "
                "lower `folds` or add records."
            )
        return assigned
    groups = _groups(entries, range(len(entries)), seed)
    _check_class_sizes(entries, groups, folds)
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


def split_for(entries: Sequence[Entry], assigned: Sequence[int], fold: int, seed: int) -> Split:
    """Return one fold's split: its test records, 5% of each class to validate, and the rest to train."""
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
