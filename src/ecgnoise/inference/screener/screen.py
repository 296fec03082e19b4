"""Which seconds of an ECG can be trusted, and whether the record as a whole can."""

import os
import warnings
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from ecgnoise.dsp.narrowband import check_extent
from ecgnoise.dsp.signals import as_record
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.inference.chunks import Read, from_memory
from ecgnoise.inference.screener.model import Screener, open_screener
from ecgnoise.inference.screener.network import NOISY, UNUSABLE
from ecgnoise.inference.screener.verdicts import (
    CUTOFF,
    Screening,
    fault_logit,
    in_context,
    record_logit,
    snr_of,
)
from ecgnoise.io.record import Signal

_TRAINED_FS = 95


def screen(
    signal: ArrayLike,
    fs: float,
    *,
    cutoff: float = CUTOFF,
    model: str | os.PathLike[str] | None = None,
    need: str = "rhythm",
) -> Screening:
    """Find the noisy seconds of one record, and say whether the record is usable.

    Parameters
    ----------
    signal : array, shape (samples,) or (leads, samples)
        At least 2 s, as recorded, in any unit and polarity. Missing samples (NaN) count as gaps.
    fs : float
        Its sampling rate in Hz.
    cutoff : float
        The probability from which a second is noisy, and a record unacceptable. Lower is stricter.
    model : path, optional
        A file that `ecgnoise tune-screener` wrote; by default the shipped screener.
    need : {"beats", "rhythm", "waves"}
        What must be readable. Beats can be found under far more noise than P and T waves can be measured in.

    Returns
    -------
    Screening
        With `noise` (a probability) and `snr_db` for each second, `intervals`, `usable`, `score` and
        `acceptable`. Of several leads, the worst decides whether the record is acceptable.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> found = ecgnoise.screen(ecgnoise.simulate("Normal").signal[0], fs=250)
    >>> found.acceptable, found.snr_db.shape
    (True, (10,))
    >>> ecgnoise.screen(np.random.default_rng(0).normal(size=5000), fs=500).acceptable
    False
    """
    array = as_record(signal, fs)
    leads = np.atleast_2d(array)
    found = screen_blocks(open_screener(model, need), from_memory(leads), leads.shape, fs, cutoff)
    return found if array.ndim == 2 else replace(found, noise=found.noise[0], snr_db=found.snr_db[0])


def screen_blocks(
    screener: Screener, read: Read, shape: tuple[int, ...], fs: float, cutoff: float
) -> Screening:
    """Screen leads × samples of which `read(start, stop)` gives a part, holding one block at a time."""
    leads, samples = shape
    cutoff = checked_cutoff(cutoff)
    check_extent(samples, fs, "screen")
    warn_of_low_rate(fs)
    answers = map(screener.run, screener.chunker(leads, fs).cut(read, samples))
    outputs, faults = (np.concatenate(parts, axis=1) for parts in zip(*answers, strict=True))
    return conclude(screener, outputs, faults, samples / fs, cutoff)


def conclude(
    screener: Screener, outputs: Signal, faults: NDArray[np.uint8], seconds: float, cutoff: float = CUTOFF
) -> Screening:
    by_network, by_faults = outputs[..., UNUSABLE].mean(axis=1, dtype=np.float64), fault_logit(faults)
    noisy = in_context(outputs[..., NOISY], looks_ahead=not screener.gives_snr)
    return Screening(
        noise=np.where(faults > 0, 1.0, expit(noisy)),
        snr_db=snr_of(outputs, faults),
        score=float(expit(record_logit(by_network, by_faults, screener.allowance))),
        lead_scores=expit(np.maximum(by_network, by_faults)),
        faults=faults,
        seconds=seconds,
        cutoff=float(cutoff),
    )


def checked_cutoff(cutoff: object) -> float:
    """Return the cutoff that a user gave, or the default for None."""
    if cutoff is None:
        return CUTOFF
    if not isinstance(cutoff, Real) or not 0 < float(cutoff) <= 1:
        raise EcgNoiseError(
            f"The cutoff is {cutoff!r}; give a probability above 0 and up to 1, such as {CUTOFF}."
        )
    return float(cutoff)


def warn_of_low_rate(fs: float) -> None:
    if fs < _TRAINED_FS:
        message = f"The screener is made for 100 Hz and more; at {fs:g} Hz it will miss fast noise."
        warnings.warn(message, EcgNoiseWarning, stacklevel=4)
