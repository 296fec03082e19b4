"""The findings of a recording: atrial fibrillation, pauses, and stretches that somebody must look at."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, median_filter

from ecgnoise.dsp.signals import runs_of
from ecgnoise.inference.screener.faults import FAULTS
from ecgnoise.tools.analyze.scan import REGULAR, Scan

AF, PAUSE, REVIEW = "AF", "pause", "review"
SHORTEST_PAUSE_S = 2.5
STOPPED = "a quiet line, as from a stopped heart or a loose electrode"
NO_RHYTHM = "waves that fit no rhythm we know"
FAST_AND_WIDE = "a run of fast, wide beats"
FLAT = "on a flat line, which may be lost signal"

# Above a half, as the rhythm model favours AF on short windows.
_LIKELY_AF = 0.6
_SHORTEST_AF_S, _AF_BRIDGE_S, _UNREAD_BRIDGE_S = 10, 10, 60
_SHORTEST_REVIEW_S, _REVIEW_BRIDGE_S, _LONGEST_PAUSE_S = 4, 5, 6
_FAST_S, _BEATS_OF_A_RUN, _SURE = 0.6, 5, 0.9
# Of a lead's usual height.
_QUIET = 0.4
_SMOOTH, _VERY_SMOOTH, _SMOOTHER = 0.7, 0.85, 0.1
_GAP, _FLAT = (FAULTS.index(name) + 1 for name in ("gap", "flat"))

Seconds = NDArray[np.bool_]


class Episode(NamedTuple):
    kind: str
    start_s: float
    end_s: float
    note: str = ""


def find_episodes(scan: Scan) -> list[Episode]:
    """Return them in order of time. AF is never said to go on within a stretch to review."""
    quiet = _quiet(scan)
    found, notes = list(_pauses(scan, quiet)), _to_review(scan, quiet)
    review = _bridged(np.any(list(notes.values()), axis=0), _REVIEW_BRIDGE_S)
    for start, stop in _runs(review, _SHORTEST_REVIEW_S):
        said = [note for note, own in notes.items() if own[int(start) : int(stop)].any()]
        found.append(Episode(REVIEW, start, stop, "; ".join(said)))
    found += [Episode(AF, *run) for run in _runs(_fibrillating(scan) & ~review, _SHORTEST_AF_S)]
    ended = (one._replace(end_s=min(one.end_s, scan.screening.seconds)) for one in found)
    return sorted(ended, key=lambda one: one.start_s)


def _fibrillating(scan: Scan) -> Seconds:
    """The rhythm model decides, and a steady run of beats shows more exactly where AF is not."""
    times, seconds = scan.beats.times, np.arange(len(scan.af)) + 0.5
    if len(times) < 4:
        return np.zeros(len(seconds), bool)
    changes = median_filter(np.abs(np.diff(np.log(np.diff(times)))), 9)
    found = _bridged(
        (scan.af > _LIKELY_AF) & (np.interp(seconds, times[1:-1], changes) > REGULAR), _AF_BRIDGE_S
    )
    usable = scan.screening.usable_seconds
    for start, stop in runs_of(~found):
        unread = np.isnan(scan.af[start:stop]) | ~usable[start:stop]
        inside = start > 0 and stop < len(found) and stop - start <= _UNREAD_BRIDGE_S
        found[start:stop] = inside and (~unread).sum() <= _AF_BRIDGE_S
    for start, stop in runs_of(found):
        found[start:stop] = usable[start:stop].any()
    return found


def _quiet(scan: Scan) -> Seconds:
    """Return leads × seconds: where a lead that has shown a heart is far lower than its beats."""
    beating = _holding(scan, scan.beats.times[scan.beats.confidence > _SURE]) & ~scan.screening.noisy
    usual = [
        np.median(lead[own]) if own.sum() >= 5 else 0 for lead, own in zip(scan.heights, beating, strict=True)
    ]
    return (scan.heights < _QUIET * np.array(usual)[:, None]) & (scan.screening.faults != _GAP)


def _pauses(scan: Scan, quiet: Seconds) -> Iterator[Episode]:
    times, sure = scan.beats.times, scan.beats.confidence > _SURE
    for first in np.flatnonzero((np.diff(times) >= SHORTEST_PAUSE_S) & sure[:-1] & sure[1:]):
        start_s, end_s = times[first : first + 2].tolist()
        # The T wave of the one beat, and the P wave of the next, lie outside these seconds.
        inside = slice(int(np.ceil(start_s + 0.3)), max(int(end_s - 0.1), int(np.ceil(start_s + 0.3)) + 1))
        beside = ~scan.screening.noisy[:, max(int(start_s) - 3, 0) : int(end_s) + 4].all(axis=1)
        if (quiet[:, inside].all(axis=1) & beside).any():
            is_flat = (scan.screening.faults[:, inside] == _FLAT).any(axis=1).all()
            yield Episode(PAUSE, start_s, end_s, FLAT if is_flat else "")


def _to_review(scan: Scan, quiet: Seconds) -> dict[str, Seconds]:
    beats, found = scan.beats, scan.screening
    fast, readable = np.diff(beats.times, prepend=-np.inf) < _FAST_S, ~found.noisy & ~quiet
    beatless = _lasting(~_holding(scan, beats.times[beats.confidence > _SURE]), _SHORTEST_REVIEW_S)
    smooth = ((scan.smooth > _SMOOTH) & readable).any(axis=0)
    if found.usable_seconds.any():
        # The screener rejects some fibrillation, so a wave that is plain in every lead counts without it.
        smooth |= ((scan.smooth > _VERY_SMOOTH) & ~quiet & (found.faults == 0)).all(axis=0)
    in_a_run = np.zeros(len(scan.af), bool)
    for first, last in _runs(fast & (beats.kind == "V"), _BEATS_OF_A_RUN):
        in_a_run[int(beats.times[int(first) - 1]) : int(beats.times[int(last) - 1]) + 1] = True
    plain = _holding(scan, beats.times[(beats.kind == "N") & (beats.confidence > _SURE)])
    # Some hearts have smooth beats at all times.
    usual = np.median(scan.smooth, axis=1, keepdims=True)
    stands_out = ((scan.smooth > np.minimum(usual + _SMOOTHER, _VERY_SMOOTH)) & readable).any(axis=0)
    hurried = _holding(scan, beats.times[fast]) & ~_holding(scan, beats.times[~fast & (beats.kind == "N")])
    wide = _lasting(hurried & smooth & (stands_out | ~plain), _SHORTEST_REVIEW_S)
    # In a short, fast salvo the detector misses beats.
    salvos = binary_dilation(_lasting(((scan.smooth > _VERY_SMOOTH) & readable).any(axis=0) & ~plain, 2))
    return {
        STOPPED: _lasting(_bridged(beatless & quiet.any(axis=0), 2), _LONGEST_PAUSE_S),
        NO_RHYTHM: _lasting(beatless & (readable.any(axis=0) | smooth), _SHORTEST_REVIEW_S),
        FAST_AND_WIDE: wide | salvos | (in_a_run & ~found.noisy.all(axis=0)),
    }


def _holding(scan: Scan, times: np.ndarray) -> Seconds:
    """Return which seconds hold one of these times."""
    return np.bincount(times.astype(int), minlength=len(scan.af))[: len(scan.af)] > 0


def _runs(marks: Seconds, shortest: int) -> list[tuple[float, float]]:
    return [(float(start), float(stop)) for start, stop in runs_of(marks) if stop - start >= shortest]


def _lasting(marks: Seconds, shortest: int) -> Seconds:
    kept = np.zeros(len(marks), bool)
    for start, stop in _runs(marks, shortest):
        kept[int(start) : int(stop)] = True
    return kept


def _bridged(marks: Seconds, longest: int) -> Seconds:
    """Close each gap of up to so many seconds between two marks."""
    between = np.maximum.accumulate(marks) & np.maximum.accumulate(marks[::-1])[::-1]
    return between & ~_lasting(~marks, longest + 1)
