"""The sampling rate and the gaps of a recording, from a stamp on every sample.

Stamps may be rounded, jitter, or come in batches. A long interval is a gap only if the stamps after
it stay late; one that is made up for was a delay in delivery.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents
from ecgnoise.io.limits import MIN_FS, check_gaps, float_type
from ecgnoise.io.packets import Packets, find_packets
from ecgnoise.io.record import Signal

_BLOCK = 2**20
_WINDOW_BATCHES = 16
_CLOCK_TOLERANCE = 0.005
_MOST_DOUBT = 0.05
_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9, "days": 86400.0}


@dataclass(frozen=True, eq=False)
class Stamps:
    path: Path
    values: np.ndarray
    seconds_each: float | None
    """The stamps' unit; None if the file does not say."""
    place: Callable[[int], str] = lambda row: f"sample {row + 1}"
    counts: bool = False
    """They are known to number the samples, however many are missing."""

    def of_rows(self, rows: np.ndarray) -> "Stamps":
        return replace(self, values=self.values[rows], place=lambda row: self.place(int(rows[row])))

    def fault(self, row: int, what: str) -> EcgNoiseError:
        return EcgNoiseError(
            f"{self.path}, {self.place(row)}: {what}; keep one recording at one rate in each file, in order "
            "of time, or remove the time column and give `fs`."
        )


def is_counter(values: np.ndarray) -> bool:
    return len(values) > 2 and bool(np.all(values % 1 == 0) and np.mean(np.diff(values) == 1) >= 0.8)


def may_be_counter(values: np.ndarray) -> bool:
    """Say whether a column that has a counter's title is one, from which up to half is missing."""
    steps = np.diff(values)
    return is_counter(values) or bool(
        len(steps) > 2 and not np.any(values % 1) and steps.min() == np.median(steps) == 1
    )


def looks_like_time(values: np.ndarray) -> bool:
    """Say whether a column without a name climbs as steadily as a clock does."""
    steps = np.diff(values)
    if len(values) < 3 or not np.mean(steps >= 0) >= 0.98 or not np.any(steps > 0):
        return False
    typical = np.median(steps[steps > 0])
    return bool(values[0] > 1e9 or np.mean(np.abs(steps - typical) <= 0.51 * typical) >= 0.25)


def is_clock(values: np.ndarray) -> bool:
    """Say whether a column is a clock beyond doubt, wherever it stands: Unix time, or rising evenly."""
    if len(values) < 10 or not looks_like_time(values):
        return False
    steps = np.diff(values)
    return bool(
        values[0] > 1e9 or (steps.min() > 0 and np.ptp(np.quantile(steps, [0.1, 0.9])) <= 0.5 * steps.mean())
    )


def counter_gaps(stamps: Stamps) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that follow skipped numbers, and how many. A counter may wrap at a power of two."""
    steps = np.diff(stamps.values)
    rows = np.flatnonzero(steps != 1) + 1
    skipped = steps[rows - 1] - 1
    period = stamps.values.max() + 1
    if period >= 4 and math.log2(period).is_integer() and stamps.values.min() == 0:
        skipped = np.where(skipped < -1, skipped % period, skipped)
    if np.any(skipped < 0):
        raise stamps.fault(int(rows[np.argmax(skipped < 0)]), "the sample number repeats or runs backwards")
    return rows[skipped > 0], np.rint(skipped[skipped > 0])


@dataclass(frozen=True)
class _Pace:
    """How the stamps advance where nothing is lost. A batch is the samples that share a stamp."""

    step: float
    interval: float
    spread: float
    same_batch: float


def on_time_grid(contents: Contents, stamps: Stamps) -> Contents:
    """Return `contents` with NaN wherever the stamps skip samples, and with the rate that they give."""
    if np.count_nonzero(stamped := np.isfinite(stamps.values)) < 2:
        return contents
    if not stamped.all():
        contents = contents.noting(
            f"Samples without a time (the first is at {stamps.place(int(stamped.argmin()))}) were placed "
            "between their neighbours."
        )
        stamps = replace(stamps, values=_filled(stamps.values, stamped))
    del stamped
    with np.errstate(over="raise", invalid="raise"):
        unitless = stamps.seconds_each is None and stamps.values[0] < 1e11
        if unitless and (stamps.counts or is_counter(stamps.values[:_BLOCK])):
            return _with_gaps(contents, stamps.path, *counter_gaps(stamps))
        if packets := find_packets(stamps.values):
            return _from_packets(contents, stamps, packets)
        pace = _pace(stamps)
        anchors, suspects = _scan(stamps, pace)
        rows, missing = _gaps(stamps.values, pace, suspects)
        step, doubt = _fit(stamps, pace, anchors, rows)
        missing = np.maximum(1, np.rint((missing + 1) * pace.step / step) - 1)
        _check_even(stamps, pace, anchors, anchors + _shift(anchors, rows, missing))
    contents = _with_gaps(contents, stamps.path, rows, missing)
    if repeats := _stray_repeats(stamps.values):
        contents = contents.noting(f"{repeats} samples repeat the time of the one before; all were kept.")
    return _with_rate(contents, stamps, step, doubt)


def _from_packets(contents: Contents, stamps: Stamps, packets: Packets) -> Contents:
    contents = _with_gaps(contents, stamps.path, packets.gaps, packets.missing)
    return _with_rate(contents, stamps, packets.step, packets.doubt).noting(
        f"Its packets' time stamps are up to {packets.jitter:.0f} samples early or late; the samples were "
        "taken as evenly spaced, and a loss as short as that cannot be seen."
    )


def _filled(values: np.ndarray, stamped: np.ndarray) -> np.ndarray:
    """Return the stamps with the absent ones spaced evenly, or at the usual step beside a gap or an end."""
    known, absent = np.flatnonzero(stamped), np.flatnonzero(~stamped)
    steps = np.diff(values[known]) / np.diff(known)
    usual = float(np.median(steps))
    before = np.maximum(np.searchsorted(known, absent) - 1, 0)
    own = steps[np.minimum(before, len(steps) - 1)]
    even = (absent > known[0]) & (absent < known[-1]) & (own >= 0) & (own < 1.4 * usual)
    values[absent] = values[known[before]] + (absent - known[before]) * np.where(even, own, usual)
    if steps.min() < 0 and is_counter(values[known[:_BLOCK]]):  # It may have wrapped where it is absent.
        values[absent] %= values[known].max() + 1
    return values


def _stray_repeats(times: np.ndarray) -> int:
    repeats = np.count_nonzero(times[1:] == times[:-1])
    return int(repeats) if repeats < len(times) / 100 else 0


def _pace(stamps: Stamps) -> _Pace:
    times = stamps.values[:_BLOCK]
    lag = min(256, len(times) // 2)
    same_batch = max(0.0, 0.2 * float(np.median(times[lag:] - times[:-lag])) / lag)
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > same_batch)
    if len(starts) < 2:
        raise stamps.fault(1, "time does not advance")
    starts = starts[1:] if len(starts) > 3 else starts  # The first batch may be a part of one.
    intervals, sizes = np.diff(times[starts]), np.diff(starts)
    typical = float(np.quantile(intervals, 0.5, method="lower"))
    if typical <= 0:
        raise stamps.fault(1, "time runs backwards")
    band = max(0.51 * typical, 6 * float(np.median(np.abs(intervals - typical))))
    if _rounded_to_whole_steps(intervals, typical):
        band = 1.1 * typical
    usual = (np.abs(intervals - typical) <= band) & (intervals > 0)
    usual &= sizes <= 2 * np.median(sizes[usual]) + 1
    step = float(intervals[usual].sum() / sizes[usual].sum())
    return _Pace(step, float(intervals[usual].mean()), float(intervals[usual].std()), same_batch)


def _rounded_to_whole_steps(intervals: np.ndarray, typical: float) -> bool:
    """Tell 800 Hz stamped in whole milliseconds from 1000 Hz with losses: its long steps come regularly."""
    doubles = np.flatnonzero(np.abs(intervals / typical - 2) < 0.01)
    if abs(math.log10(typical) - round(math.log10(typical))) > 0.001 or len(doubles) < 10:
        return False
    spacing = np.diff(doubles)
    usual = np.median(spacing)
    return bool(usual < 100 and np.mean(np.abs(spacing - usual) <= 1) > 0.95)


def _scan(stamps: Stamps, pace: _Pace) -> tuple[np.ndarray, np.ndarray]:
    """Return a spread of rows that start a batch, and the rows that follow a long interval."""
    anchors, suspects = [], []
    thinning = 1 + int(len(stamps.values) * pace.step / pace.interval) // _BLOCK
    for start in range(0, len(stamps.values) - 1, _BLOCK):
        steps = np.diff(stamps.values[start : start + _BLOCK + 1])
        if (backwards := steps < -6 * pace.spread - 0.1 * pace.step).any():
            raise stamps.fault(start + int(backwards.argmax()) + 1, "time runs backwards")
        anchors.append(np.flatnonzero(steps > pace.same_batch)[::thinning] + start + 1)
        suspects.append(np.flatnonzero(steps > pace.interval + _margin(pace)) + start + 1)
    return np.concatenate(anchors), np.concatenate(suspects)


def _margin(pace: _Pace) -> float:
    return max(0.5 * pace.step, 2 * pace.spread)


def _lateness(times: np.ndarray, pace: _Pace, rows: np.ndarray, low: int, high: int) -> np.ndarray:
    """Return how much later the stamps run after each of `rows` than before, looking within low:high."""
    batch = max(1, round(pace.interval / pace.step))
    width = min(_WINDOW_BATCHES * batch, 2**14)
    shifts = [np.empty(0)]

    def delay(rows: np.ndarray, first: np.ndarray) -> np.ndarray:
        # A window cut off at an edge goes round again, so that no one sample decides its median.
        begin = np.clip(first, low, high - 1)[:, None]
        window = begin + np.arange(width) % np.maximum(1, np.minimum(first[:, None] + width, high) - begin)
        return np.median(times[window] - times[rows, None] - (window - rows[:, None]) * pace.step, axis=1)

    for start in range(0, len(rows), _BLOCK // width):
        some = rows[start : start + _BLOCK // width]
        before = delay(some, some - width)
        at_once = delay(some, some) - before
        # After a stall, the samples that queued up arrive in a rush; look again once they are through.
        queued = np.clip(2 * (times[some] - times[some - 1]) / pace.step, 0, len(times)).astype(int)
        later = delay(some, np.maximum(some, np.minimum(some + queued, high - batch))) - before
        shifts.append(np.where(later < 0.9 * at_once - 2 * _margin(pace), later, at_once))
    return np.concatenate(shifts)


def _gaps(times: np.ndarray, pace: _Pace, suspects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that follow a gap, and about how many samples each gap swallowed."""
    # With a fixed number of digits, late stamps are coarser than early ones, and repeat.
    before = suspects - np.searchsorted(times, times[suspects - 1], "left")
    after = np.searchsorted(times, times[suspects], "right") - suspects
    repeats = np.maximum(before, after)
    suspects = suspects[(repeats < 2) | (times[suspects] - times[suspects - 1] > (repeats + 1) * pace.step)]
    lateness = _lateness(times, pace, suspects, 0, len(times))
    rows = suspects[lateness > _margin(pace)]
    excess = times[rows] - times[rows - 1] - pace.interval
    if pace.spread < 0.1 * pace.step and pace.interval < 1.5 * pace.step:
        return rows, np.minimum(excess, lateness[lateness > _margin(pace)]) / pace.step
    # The longest first, so that jitter beside a gap is not charged with it again.
    edges, missing = [0, len(times)], {}
    for index in np.argsort(-excess):
        at = bisect.bisect(edges, rows[index])
        late = _lateness(times, pace, rows[index : index + 1], edges[at - 1], edges[at])[0]
        if late > _margin(pace):
            edges.insert(at, rows[index])
            missing[rows[index]] = min(late, excess[index] + 2 * pace.spread + pace.interval - pace.step)
    return np.array(edges[1:-1], int), np.array([missing[row] for row in edges[1:-1]]) / pace.step


def _fit(stamps: Stamps, pace: _Pace, anchors: np.ndarray, gaps: np.ndarray) -> tuple[float, float]:
    """Return the step that best fits all the stretches between gaps, and its doubt as a share."""
    # A stamp that samples share stands for their middle, unless a gap or the end cut their run short.
    ends = np.maximum(anchors + 1, np.searchsorted(stamps.values, stamps.values[anchors], "right"))
    whole = (ends == anchors + 1) | ~(np.isin(ends, [*gaps, len(stamps.values)]) | np.isin(anchors, gaps))
    anchors, middles = anchors[whole], (anchors + ends - 1)[whole] / 2
    stretch = np.searchsorted(gaps, anchors, "right")
    sizes = np.maximum(1, np.bincount(stretch))
    x, y = (
        values - (np.bincount(stretch, values) / sizes)[stretch]
        for values in (middles, stamps.values[anchors] - stamps.values[0])
    )
    fittable = len(x) - len(np.unique(stretch)) >= 2 and x @ y > 0
    if not fittable and pace.interval < 1.5 * pace.step:
        return pace.step, 1e-6
    step = float(x @ y / (x @ x)) if fittable else 0.0
    if not step or (doubt := float(np.std(y - step * x) / np.std(y))) > _MOST_DOUBT:
        raise stamps.fault(0, "the time stamps are too coarse or uneven to give a rate")
    return step, max(1e-7, doubt)


def _shift(rows: np.ndarray, gaps: np.ndarray, missing: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(missing)])[np.searchsorted(gaps, rows, "right")]


def _check_even(stamps: Stamps, pace: _Pace, anchors: np.ndarray, positions: np.ndarray) -> None:
    if len(anchors) < 3:
        return
    times = stamps.values[anchors] - stamps.values[anchors[0]]
    drift = times - (positions - positions[0]) * times[-1] / (positions[-1] - positions[0])
    # Medians, since a late delivery does no harm.
    levels = [np.median(part) for part in np.array_split(drift, min(len(drift), 9))]
    if np.ptp(levels) > max(20 * pace.step, 3 * pace.interval, 0.002 * times[-1]):
        raise stamps.fault(int(anchors[np.abs(drift).argmax()]), "the sampling rate changes")


def _with_gaps(contents: Contents, path: Path, gaps: np.ndarray, missing: np.ndarray) -> Contents:
    if not len(gaps):
        return contents
    leads, present = contents.signal.shape
    check_gaps(path, leads, present, float(missing.sum()))
    total = present + int(missing.sum())
    signal: Signal = np.full((leads, total), np.nan, float_type(leads * total))
    for start in range(0, present, _BLOCK):
        rows = np.arange(start, min(present, start + _BLOCK))
        signal[:, rows + _shift(rows, gaps, missing).astype(int)] = contents.signal[:, rows]
    return replace(contents, signal=signal)


def _with_rate(contents: Contents, stamps: Stamps, step: float, doubt: float) -> Contents:
    seconds_each = stamps.seconds_each
    if seconds_each is None:
        # The units are a thousand or more apart, so at most one of them gives the rate of an ECG.
        fitting = [name for name, each in _UNITS.items() if MIN_FS <= 1 / (step * each) < 1000 * MIN_FS]
        if not fitting:
            return contents
        seconds_each = _UNITS[fitting[0]]
        if fitting != ["seconds"] and contents.fs is None:
            contents = contents.noting(
                f"The time column states no unit, so {fitting[0]} were assumed; name it as in 'time [ms]'.",
            )
    measured = 1 / (step * seconds_each)
    rounded = (round(measured, digits) for digits in range(6))
    fs = next((rate for rate in rounded if abs(rate - measured) <= doubt * measured), measured)
    tolerance = max(_CLOCK_TOLERANCE, 2 * doubt)
    if contents.fs is None:
        return replace(contents, fs=fs, fs_tolerance=tolerance)
    if not math.isclose(contents.fs, fs, rel_tol=2 * tolerance):
        raise EcgNoiseError(
            f"{stamps.path} states a rate of {contents.fs:g} Hz, but its time stamps give {fs:g} Hz: mend "
            "or remove whichever is wrong."
        )
    return contents
