"""What is shown of a user's folder before it is used."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from ecgnoise.datasets.folder_checks import Surveys
from ecgnoise.datasets.folder_labels import Labelling, listing

_MOST_LINES = 30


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
    lines = [
        f"Records: {len(found.labels):,}, labelled by {found.table.name if found.table else 'subfolder'}.",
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
