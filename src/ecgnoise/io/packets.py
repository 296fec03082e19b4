"""Stamps that a logger works out within each packet from the nominal rate, starting at the packet's arrival.

They are even within a packet and jump between packets, both ways. No loss makes a packet early, so the early
ones show how late a packet can be with nothing lost.
"""

from dataclasses import dataclass

import numpy as np

_HEAD = 2**20
_FEWEST_PACKETS, _SMALLEST_PACKET = 4, 4
# In samples. A jump back by more than both is another recording, or rows out of order.
_MOST_PACKETS_EARLY, _MOST_SHARE_EARLY = 8, 0.1
# How far the device's clock may be from its nominal rate.
_MOST_DRIFT = 0.02


@dataclass(frozen=True, eq=False)
class Packets:
    step: float
    doubt: float
    """In the step, as a share."""
    gaps: np.ndarray
    """The rows that follow lost packets."""
    missing: np.ndarray
    jitter: float
    """In samples."""


def find_packets(times: np.ndarray) -> Packets | None:
    """Return the rate and the losses, or None if the stamps are not of this kind."""
    head = np.diff(times[:_HEAD])
    if len(head) < _FEWEST_PACKETS * _SMALLEST_PACKET or (step := float(np.median(head))) <= 0:
        return None
    noise = float(np.quantile(np.abs(head - step), 0.7))
    even = max(1.01 * _resolution(times, step), 4 * noise, 0.02 * step)
    early = head[head < step - even]
    # Rounding makes a step short too, but never negative, and always by the same amount.
    if noise > 0.5 * step or not len(early) or (early.min() >= 0 and np.ptp(early) < 0.1 * step):
        return None
    steps = np.diff(times)
    starts = np.flatnonzero((steps < step - even) | (steps > step + even)) + 1
    del steps
    if len(starts) < _FEWEST_PACKETS - 1 or np.quantile(np.diff(starts), 0.25) < _SMALLEST_PACKET:
        return None
    inner, inner_doubt = _slope(np.arange(len(head) + 1), times[:_HEAD], starts[starts <= len(head)])[:2]
    jumps = (times[starts] - times[starts - 1]) / inner - 1
    size, jitter = _packet_size(starts), -float(jumps.min())
    lost = jumps > min(3 * jitter, max(1.5 * jitter, size / 2) if size else np.inf) + 1
    if not _is_jitter(starts[~lost], jumps[~lost], size, len(times)):
        return None
    firsts = np.concatenate([[0], starts])
    if len(firsts) - lost.sum() < _FEWEST_PACKETS:
        return None
    outer, doubt, late = _slope(firsts, times[firsts], np.flatnonzero(lost) + 1)
    error = doubt / np.sqrt(len(firsts))
    if np.ptp(late) > (4 * jitter + 2) * inner or abs(outer / inner - 1) > _MOST_DRIFT + 4 * error:
        return None
    if inner_doubt < doubt and abs(outer / inner - 1) < 4 * error:
        outer, doubt = inner, inner_doubt
    stretch = np.concatenate([[0], np.cumsum(lost)])
    levels = np.bincount(stretch, (times[firsts] - times[0]) / outer - firsts) / np.bincount(stretch)
    missing = np.diff(levels)
    if size:
        whole = np.maximum(1, np.rint(missing / size)) * size
        missing = np.where(np.abs(missing - whole) <= jitter, whole, missing)
    return Packets(outer, max(1e-7, doubt), starts[lost], np.maximum(1, np.rint(missing)), max(1, jitter))


def _resolution(times: np.ndarray, step: float) -> float:
    """Return the last digit to which the stamps were rounded, if that is coarse enough to matter."""
    for digit in 10.0 ** (np.floor(np.log10(step * 1.01)) - np.arange(2)):
        ticks = (times[:2000] - times[0]) / digit
        if np.abs(ticks - np.rint(ticks)).max() < 0.05:
            return float(digit)
    return 0.0


def _packet_size(starts: np.ndarray) -> int:
    """Return the samples in a packet, or 0 if they vary. A packet that is just on time makes no jump."""
    sizes = np.diff(starts)
    size = int(np.quantile(sizes, 0.1, method="lower"))
    return size if np.mean(sizes % size == 0) > 0.9 else 0


def _is_jitter(starts: np.ndarray, jumps: np.ndarray, size: int, samples: int) -> bool:
    """Tell jitter from packets that were written twice or out of order, and from a clock that restarts."""
    if len(starts) < _FEWEST_PACKETS - 1:
        return False
    usual = size or float(np.median(np.diff(starts)))
    if -jumps.min() > min(_MOST_PACKETS_EARLY * usual, _MOST_SHARE_EARLY * samples):
        return False
    early = -jumps[jumps < 0]
    if np.all(early > 2) and np.ptp(early) < 0.5 and not size:
        return False
    if size and np.all((early > size / 2) & (np.abs(early - np.rint(early / size) * size) < 0.5)):
        return False
    return bool(len(starts) > samples / usual / 2 or len(early) < 0.8 * len(jumps))


def _slope(rows: np.ndarray, times: np.ndarray, breaks: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Fit one step to the stretches between `breaks`; return it, its doubt, and how late each stamp is."""
    stretch = np.searchsorted(breaks, np.arange(len(rows)), "right")
    sizes = np.bincount(stretch)
    x, y = (each - (np.bincount(stretch, each) / sizes)[stretch] for each in (rows, times - times[0]))
    step = float(x @ y / (x @ x))
    return step, float(np.std(y - step * x) / np.std(y)), y - step * x
