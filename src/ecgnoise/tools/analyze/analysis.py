"""What a recording shows, where it can be trusted."""

import os
import warnings
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import binary_erosion

from ecgnoise.dsp.signals import as_record
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.io.clock import as_start, start_time
from ecgnoise.io.contents import named_leads
from ecgnoise.io.record import Record
from ecgnoise.io.streaming import Stream, open_stream, stream_of
from ecgnoise.tools.analyze.episodes import AF, REVIEW, Episode, find_episodes
from ecgnoise.tools.analyze.files import write_files
from ecgnoise.tools.analyze.findings import Findings
from ecgnoise.tools.analyze.scan import Scan, scan
from ecgnoise.tools.analyze.variability import normal_intervals, window_table, within


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Findings):
    """What `analyze` returns. A figure is NaN where there is too little to trust.

    Attributes
    ----------
    beats : pandas.DataFrame
        Each beat's `sample`, `time_s`, `confidence` and `kind`; whether its second is `usable`; and the
        interval that it ends, as `rr_ms` and, if that is a normal one, as `nn_ms`.
    windows : pandas.DataFrame
        For each five minutes: `start_s`, `end_s`, `usable_s`, `af_s`, `beats`, `heart_rate`, `nn_count`,
        `rmssd_ms`, `sdnn_ms`, and `pnn50` in percent.
    episodes : pandas.DataFrame
        Each finding's `kind` ('AF', 'pause' or 'review'), `start_s`, `end_s` and `note`.
    usable : float
        The share of the time that is usable, from 0 to 1.
    usable_s : float
        The same in seconds.
    af_burden : float
        The share of the usable time that is in AF.

    Examples
    --------
    >>> import ecgnoise
    >>> found = ecgnoise.analyze(ecgnoise.simulate("Normal", seconds=60).signal, 250)
    >>> found.usable, found.af_burden, len(found.episodes)
    (1.0, 0.0, 0)
    """

    def write_report(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the page, the tables and the WFDB annotations.

        Parameters
        ----------
        folder : path
            It is made if it is missing. An earlier analysis in it is replaced.
        overwrite : bool
            Also replace files of the same names that `analyze` did not write.

        Returns
        -------
        pathlib.Path
            The page, `report.html`.

        Examples
        --------
        >>> import tempfile
        >>> import ecgnoise
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ecgnoise.analyze(ecgnoise.simulate().signal, 250).write_report(folder).name
        'report.html'
        """
        return write_files(self, Path(folder).expanduser(), overwrite=overwrite)


def analyze(
    signal: ArrayLike | str | os.PathLike[str],
    fs: float | None = None,
    *,
    start: datetime | str | None = None,
) -> Analysis:
    """Measure a long recording: usable time, beats, heart rate, variability, AF, pauses, stretches to review.

    It is research software, and its findings are no diagnosis.

    Parameters
    ----------
    signal : array, shape (samples,) or (leads, samples); or path
        As recorded, in mV, with NaN for missing samples. Or any file that `read` opens.
    fs : float, optional
        The sampling rate in Hz. A file that states its own needs none.
    start : datetime or str, optional
        When the recording began, as in '2026-03-01 08:30' or '08:30'; by default as its file says.

    Returns
    -------
    Analysis
        With the tables `beats`, `windows` and `episodes`, and `usable`, `af_burden` and `write_report`.

    Examples
    --------
    >>> import ecgnoise
    >>> found = ecgnoise.analyze(ecgnoise.simulate("Normal", seconds=60).signal, 250)
    >>> bool(50 < found.windows.heart_rate[0] < 110)
    True
    """
    began = as_start(start)
    if isinstance(signal, str | os.PathLike):
        stream = open_stream(signal, fs, strict=True)
        for note in stream.notes:
            warnings.warn(f"{os.fspath(signal)}: {note}", EcgNoiseWarning, stacklevel=2)
        return analyze_stream(stream, Path(signal).name, began or start_time(Path(signal).expanduser()))
    if fs is None:
        raise EcgNoiseError("A signal does not say how fast it was sampled; give fs, in Hz.")
    leads = np.atleast_2d(as_record(signal, fs))
    return analyze_stream(
        stream_of(Record(leads, fs, named_leads([""] * len(leads)))), "The recording", began
    )


def analyze_stream(stream: Stream, name: str, start: datetime | None) -> Analysis:
    return concluded(scan(stream, name), stream, name, start)


def concluded(found: Scan, stream: Stream, name: str, start: datetime | None) -> Analysis:
    episodes, beats, usable = find_episodes(found), found.beats, found.screening.usable_seconds
    in_af, to_review = (_seconds_of(episodes, kind, len(usable)) for kind in (AF, REVIEW))
    # Noise begins and ends within a second, so the one beside it is not trusted either.
    trusted = binary_erosion(usable & ~to_review, border_value=1)
    intervals = 1000 * np.diff(beats.times, prepend=np.nan)
    table = pd.DataFrame(
        {
            "sample": beats.samples,
            "time_s": beats.times,
            "confidence": beats.confidence,
            "kind": beats.kind,
            "usable": usable[beats.times.astype(int).clip(max=len(usable) - 1)],
            "rr_ms": np.where(within(beats.times, trusted), intervals, np.nan),
            "nn_ms": normal_intervals(beats, trusted & ~in_af),
        }
    )
    strict = normal_intervals(beats, trusted & ~in_af, strict=True)
    windows = window_table(table, strict, usable, in_af, stream.seconds)
    listed = pd.DataFrame(episodes, columns=list(Episode._fields)).astype({"start_s": float, "end_s": float})
    return Analysis(table, windows, listed, found.screening, stream, name, start)


def _seconds_of(episodes: list[Episode], kind: str, count: int) -> np.ndarray:
    seconds = np.zeros(count, bool)
    for one in episodes:
        seconds[int(one.start_s) : int(np.ceil(one.end_s))] |= one.kind == kind
    return seconds
