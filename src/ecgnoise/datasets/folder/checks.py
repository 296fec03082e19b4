"""What is shown of a user's folder before it is used, and what would spoil a study of it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ecgnoise.datasets.catalog import Entry, listing
from ecgnoise.datasets.folder.columns import RowMeaning
from ecgnoise.datasets.folder.labels import Labelling
from ecgnoise.datasets.folder.survey import Reader, Survey
from ecgnoise.io.channels import canonical_lead

Surveys = Mapping[Path, Survey]

_ALIKE = 0.999
_TELLING_AUROC = 0.75
_TELLING_SHARE = 0.5
# About one comparison in a hundred would pass this many standard errors by chance.
_STANDARD_ERRORS = 2.5
_MOST_LINES = 30


def check_copies(found: Labelling, surveys: Surveys, reader: Reader, *, only_tested: bool = False) -> None:
    """Report the same signal under two names: it could be trained on and then tested on."""
    leaks: list[str] = []
    harmless: list[str] = []
    alike = []
    for first, second in _similar_pairs(surveys):
        pair = f"{found.name(first)} = {found.name(second)}"
        same = surveys[first].digest == surveys[second].digest or _compare(reader, first, second)
        patient = found.patients.get(first)
        together = (
            patient and patient == found.patients.get(second) and found.labels[first] == found.labels[second]
        )
        if same:
            (harmless if together else leaks).append(pair)
        elif same is None and not together:
            alike.append(pair.replace(" = ", " ≈ "))
    if leaks and only_tested:
        found.notes.append(f"Warning: the same signal is scored under two names: {listing(leaks)}.")
    elif leaks:
        found.problems.append(
            f"The same signal is there under two names: {listing(leaks)}; keep one of each."
        )
    if harmless:
        found.notes.append(f"Warning: a patient has the same signal under two names: {listing(harmless)}.")
    if alike:
        found.notes.append(
            f"Warning: these may be one recording, cut, scaled or resampled: {listing(alike)}; if so, "
            "keep one or give both the same patient."
        )


def _similar_pairs(surveys: Surveys) -> Iterator[tuple[Path, Path]]:
    """Yield each file with the earlier one most like it, if their first seconds match."""
    files = list(surveys)
    sketches = np.array([surveys[file].sketch for file in files], np.float32)
    originals: dict[str, Path] = {}
    for start in range(0, len(files), 512):
        likeness = np.tril(sketches[start : start + 512] @ sketches[: start + 512].T, start - 1)
        for file, row in zip(files[start:], likeness, strict=False):
            original = originals.setdefault(surveys[file].digest, file)
            if original != file and any(surveys[file].sketch):
                yield original, file
            elif row.max() > 0.995:
                yield files[row.argmax()], file


def _compare(reader: Reader, first: Path, second: Path) -> bool | None:
    """Return True for one signal saved twice, False for two signals, and None if they are very alike."""
    one, other = reader.read(first), reader.read(second)
    if len(one.leads) != len(other.leads):
        return False
    a, b = (
        np.nan_to_num(each.signal[np.argsort([*map(canonical_lead, each.leads)]), : 2**20])
        for each in (one, other)
    )
    # Formats round differently: to a microvolt, or to a share of the range.
    if a.shape == b.shape and np.abs(a - b).max() <= max(0.0011, 2e-4 * np.ptp(a)):
        return True
    times = np.arange(int(min(a.shape[1] / one.fs, b.shape[1] / other.fs) * one.fs)) / one.fs
    x, y = a[0, : len(times)], np.interp(times, np.arange(b.shape[1]) / other.fs, b[0])
    return None if len(x) > 1 and x.std() and y.std() and np.corrcoef(x, y)[0, 1] > _ALIKE else False


def check_class_sizes(found: Labelling, folds: int) -> None:
    members: dict[str, set[str | Path]] = defaultdict(set)
    for file, label in found.labels.items():
        for name in found.classes_in(label):
            members[name].add(found.patients.get(file, file))
    _check_members(found, members, folds)


def check_window_sets(found: Labelling, entries: Sequence[Entry], folds: int) -> None:
    """Check that the windows outside the test set fill the folds, and share no patient with it."""
    members: dict[str, set[str | Path]] = {label: set() for entry in entries for label in entry.labels}
    for entry in entries:
        for label in () if entry.held_out else entry.labels:
            members[label].add(str(entry.patient))
    _check_members(found, members, folds)
    tested = {str(entry.patient) for entry in entries if entry.held_out}
    if both := sorted(patient for patient in tested if any(patient in each for each in members.values())):
        found.problems.append(
            f"Windows of {listing(both)} are both in the test set and outside it: give each patient one set."
        )


def _check_members(found: Labelling, members: Mapping[str, set[str | Path]], folds: int) -> None:
    if len(members) == 1 and not found.multilabel:
        found.problems.append(f"There is only the class {next(iter(members))!r}: a study needs two or more.")
    unit = "patients" if found.patients else "records"
    if small := [f"{label} has {len(each)}" for label, each in sorted(members.items()) if len(each) < folds]:
        found.problems.append(
            f"A class is too small for {folds} folds, which need {folds} {unit} of each: "
            f"{listing(small)}; add {unit}, mend a misspelt label, or lower `folds`."
        )


def check_giveaways(found: Labelling, surveys: Surveys) -> None:
    """Warn where a model could tell the class without looking at the heart."""
    labels = [found.classes_in(found.labels[file]) for file in surveys]
    seconds = np.array([round(survey.seconds, 1) for survey in surveys.values()])
    traits = {
        "sampling rate": [f"{survey.fs:.0f} Hz" for survey in surveys.values()],
        "file format": [file.suffix.lower() for file in surveys],
        "length": [f"{value:g} s" for value in seconds],
    }
    members = {name: np.array([name in own for own in labels]) for name in sorted(set().union(*labels))}
    for trait, values in traits.items():
        clues = [
            f"{label} {clue}"
            for label, inside in members.items()
            if not inside.all()
            and (clue := _value_clue(values, inside) or (trait == "length" and _length_clue(seconds, inside)))
        ]
        if clues:
            cure = (
                "set dataset.seconds to cut all alike"
                if trait == "length"
                else "mix the sources in every class"
            )
            found.notes.append(
                f"Warning: the {trait} gives the class away ({'; '.join(clues[:3])}), so scores may be too "
                f"high; {cure}."
            )


def _value_clue(values: Sequence[str], inside: np.ndarray) -> str:
    own, others = Counter(np.array(values)[inside]), Counter(np.array(values)[~inside])
    value = max(own, key=lambda value: own[value] / own.total() - others[value] / others.total())
    here, there = own[value] / own.total(), others[value] / others.total()
    overall = (own[value] + others[value]) / len(values)
    error = np.sqrt(overall * (1 - overall) * (1 / own.total() + 1 / others.total()))
    if here - there == 1 or here - there >= max(_TELLING_SHARE, _STANDARD_ERRORS * error):
        return f"is {here:.0%} {value}, the rest {there:.0%}" if own[value] > 1 else ""
    return ""


def _length_clue(seconds: np.ndarray, inside: np.ndarray) -> str:
    own, others = seconds[inside], np.sort(seconds[~inside])
    auroc = (
        (np.searchsorted(others, own, "left") + np.searchsorted(others, own, "right")).mean()
        / 2
        / len(others)
    )
    error = np.sqrt((len(seconds) + 1) / (12 * len(own) * len(others)))
    if abs(auroc - 0.5) < max(_TELLING_AUROC - 0.5, min(0.5, _STANDARD_ERRORS * error)) or len(own) < 2:
        return ""
    return f"lasts {own.mean():.1f} s on average, the rest {others.mean():.1f} s"


def _tally(values: Iterable[str]) -> str:
    counts = sorted(Counter(values).items(), key=lambda item: (-item[1], item[0]))
    return listing((f"{value} ({count:,})" for value, count in counts), 20)


def summary(found: Labelling, surveys: Surveys, labels: Iterable[str]) -> list[str]:
    if not surveys:
        return []
    seconds = [survey.seconds for survey in surveys.values()]
    patients = f"{len(set(found.patients.values())):,}, each kept within one fold"
    if not found.patients:
        patients = "not given, so every record counts as another person's"
    elif anonymous := [found.name(file) for file in found.labels if file not in found.patients]:
        patients += (
            f"; none is given for {listing(anonymous, 3)}, so each of these counts as another person's"
        )
    # A study counts each labelled window as a record.
    noun = "Files" if found.kind is RowMeaning.WINDOWS else "Records"
    lines = [
        f"{noun}: {len(found.labels):,}, labelled by {found.source}.",
        f"Classes: {_tally(labels)}.",
        f"Patients: {patients}.",
        f"Rates: {_tally(f'{survey.fs:g} Hz' for survey in surveys.values())}.",
        f"Lengths: {min(seconds):.1f} to {max(seconds):.1f} s, median {np.median(seconds):.1f} s.",
    ]
    if gaps := [
        f"{found.name(file)} ({s.missing_share:.1%})" for file, s in surveys.items() if s.missing_share
    ]:
        lines.append(f"Samples are missing in {listing(gaps)}.")
    return lines


def assumptions(found: Labelling, surveys: Surveys) -> list[str]:
    files_of: dict[str, list[str]] = defaultdict(list)
    for file, survey in surveys.items():
        for note in survey.notes:
            files_of[note].append(found.name(file))
    commonest = sorted(files_of.items(), key=lambda item: -len(item[1]))
    lines = [f"{listing(files, 3)}: {note}" for note, files in commonest[:_MOST_LINES]]
    if len(commonest) > _MOST_LINES:
        lines.append(
            f"There are {len(commonest) - _MOST_LINES:,} more such notes; ecgnoise.read shows a file's own."
        )
    return lines
