"""Finding the beats of a stream."""

import math
import os

from numpy.typing import ArrayLike

from ecgnoise.dsp.narrowband import check_extent
from ecgnoise.dsp.signals import check_rate
from ecgnoise.inference.beats.detector import AFTER_S, BEFORE_S, open_detector
from ecgnoise.inference.beats.found import DetectedBeats, joined
from ecgnoise.inference.beats.frames import HOP_S
from ecgnoise.inference.chunks import Chunker, Feed


class LiveBeats:
    """Finds the beats of a stream as it arrives, holding only about half a minute of it.

    It gives the beats of `detect_beats`, whatever the sizes of the pushes. They come every 8 s, and each
    comes 2 to 10.5 s after it happened. Only next to a gap of missing samples can the two differ.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    model : path, optional
        A file that `ecgnoise train-detector` wrote; by default the shipped detector.

    Examples
    --------
    >>> import ecgnoise
    >>> ecg, live = ecgnoise.simulate("Normal", seconds=20).signal[0], ecgnoise.LiveBeats(fs=250)
    >>> found = [live.push(packet) for packet in ecg.reshape(-1, 50)] + [live.finish()]
    >>> sum(map(len, found)) == len(ecgnoise.detect_beats(ecg, 250))
    True
    """

    def __init__(self, fs: float, *, model: str | os.PathLike[str] | None = None) -> None:
        check_rate(fs)
        check_extent(math.inf, fs, "find beats in")
        self.fs, self._detector = fs, open_detector(model)
        self._feed = Feed(Chunker(fs, HOP_S, BEFORE_S, AFTER_S))

    def push(self, samples: ArrayLike) -> DetectedBeats:
        """Take the next samples, and return the beats that are now settled.

        Parameters
        ----------
        samples : array, shape (samples,) or (leads, samples)
            Any number of them, as recorded, in any unit. Give NaN for those that were lost, so that the
            clock runs on.

        Returns
        -------
        DetectedBeats
            Counted from the stream's first sample. It is often empty.

        Examples
        --------
        >>> import ecgnoise
        >>> bool(ecgnoise.LiveBeats(fs=250).push(ecgnoise.simulate(seconds=12).signal).times.max() < 8.1)
        True
        """
        return joined(map(self._detector.run, self._feed.push(self._feed.checked(samples))))

    def finish(self) -> DetectedBeats:
        """End the stream, which must have lasted 2 s or more. The next push starts a new one.

        Returns
        -------
        DetectedBeats
            Those that were still waiting.

        Examples
        --------
        >>> import ecgnoise
        >>> live = ecgnoise.LiveBeats(fs=250)
        >>> len(live.push(ecgnoise.simulate(seconds=5).signal)), len(live.finish()) > 3
        (0, True)
        """
        if self._feed.received:
            check_extent(self._feed.received, self.fs, "find beats in")
        return joined(map(self._detector.run, self._feed.finish()))
