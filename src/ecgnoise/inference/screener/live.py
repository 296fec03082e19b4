"""Screening a stream, second by second."""

import math
import os
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ecgnoise.dsp.narrowband import check_extent
from ecgnoise.dsp.signals import check_rate
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.chunks import Chunk, Chunker, Feed
from ecgnoise.inference.screener.faults import FAULTS
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.inference.screener.network import NOISY, POLARITY_PAST_S, SCALING_REACH_S, reach_s
from ecgnoise.inference.screener.screen import checked_cutoff, warn_of_low_rate
from ecgnoise.inference.screener.verdicts import CUTOFF, PAST_WEIGHTS, in_context, snr_of


@dataclass(frozen=True)
class JudgedSecond:
    """The verdict of `LiveScreen` on one second of one lead.

    Attributes
    ----------
    second : int
        When it starts, in seconds from the first sample.
    lead : int
        Its row in the samples.
    noise : float
        The probability that it is noisy.
    noisy : bool
        Whether that reaches the cutoff.
    snr_db : float
        Its estimated SNR within 0.7–40 Hz, in dB; NaN for a gap or a flat line.
    fault : str
        Empty, or 'gap' (missing samples), 'flat', 'clipped' or 'hum' (from the mains).

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> ecgnoise.LiveScreen(fs=250, delay_s=2).push(np.zeros(3 * 250))
    [JudgedSecond(second=0, lead=0, noise=1.0, noisy=True, snr_db=nan, fault='flat')]
    """

    second: int
    lead: int
    noise: float
    noisy: bool
    snr_db: float
    fault: str


class LiveScreen:
    """Screens a stream as it arrives, holding only about half a minute of it.

    Each second is judged `delay_s` after its end, and the verdicts do not depend on the sizes of the pushes.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    delay_s : int, optional
        How many seconds to wait, from 1 to the default. By default it waits for all that bears on a verdict,
        which is 12 s with the shipped screener, and then gives the same seconds as `screen`, but for the
        few that follow a gap of more than that.
    cutoff : float
        The probability from which a second is noisy. Lower is stricter.
    model : path, optional
        A file that `ecgnoise tune-screener` wrote; by default the shipped screener.
    need : {"beats", "rhythm", "waves"}
        What must be readable. Beats can be found under far more noise than P and T waves can be measured in.

    Examples
    --------
    >>> import ecgnoise
    >>> ecg, live = ecgnoise.simulate("Normal", seconds=20).signal[0], ecgnoise.LiveScreen(fs=250)
    >>> judged = [one for packet in ecg.reshape(-1, 50) for one in live.push(packet)] + live.finish()
    >>> [one.second for one in judged] == list(range(20))
    True
    """

    def __init__(
        self,
        fs: float,
        *,
        delay_s: int | None = None,
        cutoff: float = CUTOFF,
        model: str | os.PathLike[str] | None = None,
        need: str = "rhythm",
    ) -> None:
        check_rate(fs)
        check_extent(math.inf, fs, "screen")
        warn_of_low_rate(fs)
        self.fs, self.cutoff, self._screener = fs, checked_cutoff(cutoff), open_screener(model, need)
        reach = reach_s(self._screener.layers) + SCALING_REACH_S
        if not (delay_s is None or (isinstance(delay_s, Real) and 1 <= float(delay_s) <= reach)):
            raise EcgNoiseError(f"The delay is {delay_s!r}; give delay_s as 1 to {reach} seconds.")
        self.delay_s = int(delay_s or reach)
        # Every second is a chunk of its own, so that no push's size can change what it is judged on.
        self._feed = Feed(Chunker(fs, 1, reach + POLARITY_PAST_S, self.delay_s))
        self._logits: np.ndarray = np.empty((0, 0))

    def push(self, samples: ArrayLike) -> list[JudgedSecond]:
        """Take the next samples, and return the seconds that can now be judged.

        Parameters
        ----------
        samples : array, shape (samples,) or (leads, samples)
            Any number of them, as recorded, in any unit. Give NaN for those that were lost, so that the
            clock runs on.

        Returns
        -------
        list of JudgedSecond
            In order of time, and then of lead. It is often empty.

        Examples
        --------
        >>> import ecgnoise
        >>> live = ecgnoise.LiveScreen(fs=250, delay_s=2)
        >>> [judged.second for judged in live.push(ecgnoise.simulate(seconds=5).signal)]
        [0, 1, 2]
        """
        return [one for chunk in self._feed.push(self._feed.checked(samples)) for one in self._judge(chunk)]

    def finish(self) -> list[JudgedSecond]:
        """End the stream, which must have lasted 2 s or more. The next push starts a new one.

        Returns
        -------
        list of JudgedSecond
            The seconds that were still waiting, in order of time and then of lead.

        Examples
        --------
        >>> import ecgnoise
        >>> live = ecgnoise.LiveScreen(fs=250, delay_s=2)
        >>> early = live.push(ecgnoise.simulate(seconds=5).signal)
        >>> [judged.second for judged in live.finish()]
        [3, 4]
        """
        if self._feed.received:
            check_extent(self._feed.received, self.fs, "screen")
        return [one for chunk in self._feed.finish() for one in self._judge(chunk)]

    def _judge(self, chunk: Chunk) -> list[JudgedSecond]:
        second = int(chunk.start_s)
        outputs, faults = self._screener.run(chunk)
        outputs, faults = outputs[:, 0], faults[:, 0]
        latest = outputs[:, NOISY, None]
        self._logits = np.hstack([self._logits, latest])[:, -len(PAST_WEIGHTS) :] if second else latest
        noise = np.where(faults > 0, 1.0, expit(in_context(self._logits)[:, -1])).tolist()
        return [
            JudgedSecond(second, lead, chance, chance >= self.cutoff, snr_db, ("", *FAULTS)[fault])
            for lead, (chance, snr_db, fault) in enumerate(
                zip(noise, snr_of(outputs, faults).tolist(), faults, strict=True)
            )
        ]
