"""What a further test set shares with the records of a study: patients, names and signals."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ecgnoise.cache import Cache
from ecgnoise.datasets.catalog import listing
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.hashing import digest
from ecgnoise.io.record import Signal
from ecgnoise.terminal import progress

_OUTLINE_HZ = 25
_SKETCH_POINTS = 64
_CANDIDATE, _SAME = 0.8, 0.97
_CANDIDATES = 3
_BLOCK = 512


def overlap_notes(tested: Corpus, study: Corpus, cache: Cache) -> list[str]:
    """Return a warning for each kind of overlap, or one line that there is none."""
    ids, patients = ({getattr(one.entry, key) for one in study.members} for key in ("id", "patient"))
    entries = [member.entry for member in tested.members]
    copies = []
    for own, other in same_signals(tested, study, cache):
        twin = study.members[other].entry
        copies.append(f"{entries[own].id} = {twin.id}{' (a test record)' if twin.held_out else ''}")
    kinds = {
        "records that hold the same signal as one of the study's": copies,
        "patients with the id of one of the study's": sorted(
            {entry.patient for entry in entries if entry.patient and entry.patient in patients}
        ),
        "records with the id of one of the study's": [entry.id for entry in entries if entry.id in ids],
    }
    notes = [
        f"Warning: it has {kind} ({len(names):,}): {listing(names, 5)}. "
        + ("Scores on" if names is copies else "Unless the two sets merely number alike, scores on")
        + " those that trained a model are too high."
        for kind, names in kinds.items()
        if names
    ]
    return notes or ["It shares no signal, record id or patient id with the study's records."]


def same_signals(tested: Corpus, study: Corpus, cache: Cache) -> list[tuple[int, int]]:
    """Return the position of each tested record that is one of the study's, and of that one.

    A copy may have another rate, gain, offset or length, but it must begin at the same moment.
    """
    contents = [[corpus.fs, [member.content for member in corpus.members]] for corpus in (tested, study)]
    key = digest("same signals", contents)
    if (item := cache.get(key)) is None:
        cache.put(key, item := (np.empty(0, np.float32), {"pairs": list(_pairs(tested, study, cache))}))
    return [(own, other) for own, other in item[1]["pairs"]]


def _pairs(tested: Corpus, study: Corpus, cache: Cache) -> Iterator[tuple[int, int]]:
    by_content = {member.content: index for index, member in enumerate(study.members)}
    ours, theirs = _sketches(tested, cache), _sketches(study, cache)
    for start in range(0, len(ours), _BLOCK):
        for own, likeness in enumerate(ours[start : start + _BLOCK] @ theirs.T, start):
            # Two flat records are equal, and still no copies.
            if (content := tested.members[own].content) in by_content and ours[own].any():
                yield own, by_content[content]
                continue
            alike = np.flatnonzero(likeness > _CANDIDATE)
            for other in alike[np.argsort(-likeness[alike])[:_CANDIDATES]].tolist():
                if _agree(tested.signal(own), study.signal(other), study.fs):
                    yield own, other
                    break


def _sketches(corpus: Corpus, cache: Cache) -> NDArray[np.float32]:
    """Return the shape of each record's first seconds as a unit vector, or zeros if it has none."""
    key = digest("sketches", corpus.fs, [member.content for member in corpus.members])
    if item := cache.get(key):
        return item[0]
    sketches = np.zeros((len(corpus.members), _SKETCH_POINTS), np.float32)
    with progress("Comparing records", len(sketches)) as advance:
        for index, sketch in enumerate(sketches):
            outline = _outline(corpus.signal(index), corpus.fs).sum(axis=0)[:_SKETCH_POINTS]
            sketch[: len(outline)] = _unit(outline)
            advance(1)
    cache.put(key, (sketches, {}))
    return sketches


def _agree(first: Signal, second: Signal, fs: float) -> bool:
    samples = min(first.shape[-1], second.shape[-1])
    one, other = (_unit(_outline(signal[:, :samples], fs).ravel()) for signal in (first, second))
    return bool(one @ other > _SAME)


def _outline(signal: Signal, fs: float) -> NDArray[np.float64]:
    """Return the steps between means over 40 ms, which resampling and a drifting baseline hardly change."""
    edges = np.arange(0, signal.shape[-1], fs / _OUTLINE_HZ)
    areas = np.cumsum(signal - signal[:, :1], axis=-1, dtype=np.float64)
    return np.diff([np.interp(edges, np.arange(len(area)), area) for area in areas], 2)


def _unit(values: NDArray[np.float64]) -> NDArray[np.float64]:
    length = np.linalg.norm(values)
    return values / length if length > 1e-6 else np.zeros_like(values)
