"""CPSC2019: single leads of 10 s with noise of their own, and that challenge's way of counting."""

import sys

import numpy as np
from scipy.io import loadmat

from ecgnoise.analysis.beats import BeatComparison, match
from ecgnoise.files import data_folder

NAME, FS = "cpsc2019", 500
_TOLERANCE_S, _SCORED_S = 0.075, (0.5, 9.5)


def records():
    """Yield each record's name, lead and reference beats."""
    folder = data_folder() / NAME
    if not (files := sorted(folder.glob("data/data_*.mat"))):
        sys.exit(f"Put CPSC2019's training set, with its folders data and ref, into {folder}.")
    for file in files:
        name = file.stem.removeprefix("data_")
        beats = loadmat(folder / "ref" / f"R_{name}.mat")["R_peak"].ravel().astype(np.int64)
        # MATLAB counts from 1.
        yield name, loadmat(file)["ecg"].ravel().astype(float), np.sort(beats) - 1


def counts(detector):
    """Yield each record's name and counts."""
    scored = np.round(np.array([_SCORED_S]) * FS).astype(np.int64)
    for name, lead, reference in records():
        found = detector.beats(lead, FS)
        # The reference may leave out a beat just outside the scored part, whose detection is then no error.
        pairs = match(reference, found, _TOLERANCE_S * FS)
        missed, false = np.delete(reference, pairs[:, 0]), np.delete(found, pairs[:, 1])
        false = false[
            (false >= scored[0, 0] + _TOLERANCE_S * FS) & (false <= scored[0, 1] - _TOLERANCE_S * FS)
        ]
        yield name, BeatComparison(reference[pairs[:, 0]], missed, false).within(scored).counts()


def challenge_scores(fp, fn):
    """Return 1 for a record with no error, 0.7 for one false beat, 0.3 for one miss, and otherwise 0."""
    return np.select([fp + fn > 1, fn == 1, fp == 1], [0, 0.3, 0.7], 1)
