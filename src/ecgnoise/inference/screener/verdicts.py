"""From a verdict on each second to one on each lead, and on the whole record."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_opening, gaussian_filter1d

from ecgnoise.inference.screener.faults import FAULTS
from ecgnoise.inference.screener.network import SNR, SNR_RANGE_DB, SNR_UNIT_DB

CUTOFF = 0.5
# A lead with faults in this share of its seconds scores exactly the default cutoff.
FAULTY_SHARE = 0.3
CONTEXT_S = 8
SHORTEST_USABLE_S = 5
PAST_WEIGHTS = np.exp(-0.5 * (np.arange(4 * CONTEXT_S + 1) / CONTEXT_S) ** 2)
_NO_SIGNAL = [FAULTS.index(name) + 1 for name in ("gap", "flat")]


@dataclass(frozen=True)
class NoisyInterval:
    """A run of noisy seconds with one cause, in one lead.

    Attributes
    ----------
    lead : int
        Its row in the signal.
    start_s, end_s : float
        Where it starts and ends, in seconds from the first sample.
    cause : str
        'noise', 'gap' (missing samples), 'flat', 'clipped' or 'hum' (from the mains).

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> ecg = ecgnoise.simulate("Normal", seconds=20).signal[0]
    >>> ecg[5 * 250 : 7 * 250] = np.nan
    >>> [one for one in ecgnoise.screen(ecg, 250).intervals if one.cause == "gap"]
    [NoisyInterval(lead=0, start_s=5.0, end_s=7.0, cause='gap')]
    """

    lead: int
    start_s: float
    end_s: float
    cause: str


@dataclass(frozen=True, eq=False)
class Screening:
    """What `screen` found in one record.

    Attributes
    ----------
    noise : array, shape (leads, seconds)
        The probability that each second is noisy. If the signal has one axis, so have this and `snr_db`.
    snr_db : array, shape (leads, seconds)
        The estimated SNR around each second within 0.7–40 Hz, from −15 to 30 dB. It is NaN for a gap or a
        flat line.
    score : float
        The probability that the record as a whole is unusable.
    lead_scores : array, shape (leads,)
        The same for each lead, were it alone.
    faults : array, shape (leads, seconds)
        0, or 1 for a gap, 2 for a flat line, 3 for clipping and 4 for mains hum.
    seconds : float
        The record's length in seconds.
    cutoff : float
        The probability from which a second is noisy, and the record unacceptable.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> ecg = ecgnoise.simulate("Normal", seconds=20).signal[0]
    >>> ecg[5 * 250 : 7 * 250] = np.nan
    >>> found = ecgnoise.screen(ecg, 250)
    >>> found.noise[5:7].tolist(), found.snr_db[5:7].tolist()
    ([1.0, 1.0], [nan, nan])
    >>> found.usable <= 18 / 20
    True
    """

    noise: NDArray[np.float64]
    snr_db: NDArray[np.float64]
    score: float
    lead_scores: NDArray[np.float64]
    faults: NDArray[np.uint8]
    seconds: float
    cutoff: float = CUTOFF

    @property
    def acceptable(self) -> bool:
        """Whether the record as a whole can be used: its `score` is below the cutoff."""
        return self.score < self.cutoff

    @property
    def noisy(self) -> NDArray[np.bool_]:
        """Leads × seconds: where `noise` reaches the cutoff."""
        return np.atleast_2d(self.noise) >= self.cutoff

    @property
    def usable_by_lead(self) -> NDArray[np.float64]:
        """The share of the time that is not noisy, from 0 to 1, for each lead."""
        return ~self.noisy @ self._lengths / self._lengths.sum()

    @property
    def usable(self) -> float:
        """The share of the time that is not noisy, averaged over the leads."""
        return float(self.usable_by_lead.mean())

    @property
    def usable_seconds(self) -> NDArray[np.bool_]:
        """Which seconds are usable: those of any stretch of 5 s or more in which one lead is not noisy."""
        shortest = np.ones((1, min(SHORTEST_USABLE_S, self.faults.shape[1])), bool)
        return binary_opening(~self.noisy, shortest).any(axis=0)

    @property
    def usable_s(self) -> float:
        """The usable time in seconds, as `analyze` and every command count it."""
        return float(self._lengths @ self.usable_seconds)

    @property
    def _lengths(self) -> NDArray[np.float64]:
        return np.diff(np.minimum(np.arange(self.faults.shape[1] + 1), self.seconds))

    @property
    def intervals(self) -> list[NoisyInterval]:
        """Each run of noisy seconds with one cause, lead by lead."""
        found, causes = [], ("noise", *FAULTS)
        for lead, states in enumerate(np.where(self.noisy, self.faults.astype(int), -1)):
            edges = np.flatnonzero(np.diff(states, prepend=-1, append=-1)).tolist()
            found += [
                NoisyInterval(lead, float(start), min(float(stop), self.seconds), causes[states[start]])
                for start, stop in pairwise(edges)
                if states[start] >= 0
            ]
        return found

    def __repr__(self) -> str:
        return f"Screening(acceptable={self.acceptable}, score={self.score:.3f}, usable={self.usable:.3f})"


def verdict_on(score: float, cutoff: float) -> str:
    return "acceptable" if score < cutoff else "unacceptable"


def in_context(logits: np.ndarray, *, looks_ahead: bool = False) -> NDArray[np.float64]:
    """Raise each second's log-odds to those of its surroundings, as a lull within noise is no safer.

    Unlike smoothing, this leaves a short burst as high and as narrow as it was. Only the past counts, so
    that a stream need not wait; a screener of format 1 looks ahead too.
    """
    own = logits.astype(np.float64)
    if looks_ahead:
        return np.maximum(own, gaussian_filter1d(own, CONTEXT_S, axis=1))
    counted = PAST_WEIGHTS.cumsum().take(np.arange(own.shape[1]), mode="clip")
    return np.maximum(own, [np.convolve(lead, PAST_WEIGHTS)[: len(lead)] / counted for lead in own])


def snr_of(outputs: np.ndarray, faults: NDArray[np.uint8]) -> NDArray[np.float64]:
    """Return the SNR in dB of each lead and second, from the network's outputs."""
    if outputs.shape[-1] <= SNR:
        return np.full(faults.shape, np.nan)
    snr_db = np.clip(SNR_UNIT_DB * outputs[..., SNR].astype(np.float64), *SNR_RANGE_DB)
    return np.where((faults == _NO_SIGNAL[0]) | (faults == _NO_SIGNAL[1]), np.nan, snr_db)


def fault_logit(faults: NDArray[np.uint8]) -> NDArray[np.float64]:
    """Return each lead's log-odds of being unusable by its faults alone: from −∞ for none to ∞ for all."""
    share = (faults > 0).mean(axis=1)
    with np.errstate(divide="ignore"):
        return 2 * (np.log(share / (1 - share)) - math.log(FAULTY_SHARE / (1 - FAULTY_SHARE)))


def record_logit(by_network: NDArray[np.float64], by_faults: NDArray[np.float64], allowance: float) -> float:
    """Let the worst lead decide. The worst of many looks worse by chance, which `allowance` offsets."""
    return float(max(by_network.max() - allowance * math.log(len(by_network)), by_faults.max()))
