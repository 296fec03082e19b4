"""The beat detector: a network finds and names the beats in the narrow band, and `timing.py` times them.

The network is one ONNX file, so detecting loads no torch. `tools/beats/training.py` makes that file.
"""

import math
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgnoise.dsp.narrowband import FILTER_S, RATE, SHORTEST_S, check_extent, to_narrowband
from ecgnoise.dsp.signals import as_record, bridge_gaps
from ecgnoise.inference.beats import timing
from ecgnoise.inference.beats.found import KINDS, DetectedBeats, joined
from ecgnoise.inference.beats.frames import (
    FRAME,
    FRAME_RATE,
    HOP_S,
    SEAM,
    WINDOW,
    WINDOW_S,
    Peaks,
    find_peaks,
    frame_outputs,
)
from ecgnoise.inference.chunks import Chunk, Chunker, Read, block_s, from_memory
from ecgnoise.inference.provenance import WHITE, TrainingData, TrainingNoise
from ecgnoise.inference.runtime import Session
from ecgnoise.inference.store import WEIGHTS, Card, Kind
from ecgnoise.io.record import Signal
from ecgnoise.noise.varied import MEMBERS

FORMAT = 1
# Two windows, for the neighbours of a beat and the weights of the leads; and the resampling filter.
BEFORE_S, AFTER_S = 2 * HOP_S + 1, WINDOW_S - HOP_S + FILTER_S


def detect_beats(
    signal: ArrayLike, fs: float, *, model: str | os.PathLike[str] | None = None
) -> DetectedBeats:
    """Find the heartbeats of an ECG, even under heavy noise.

    Several leads give one list of beats, in which a lead counts for less while it is noisy or off. The
    detector's card says where it fails.

    Parameters
    ----------
    signal : array, shape (samples,) or (leads, samples)
        At least 2 s, as recorded, in any unit and polarity. No beat is found among missing samples (NaN).
    fs : float
        Its sampling rate in Hz.
    model : path, optional
        A file that `ecgnoise train-detector` wrote; by default the shipped one.

    Returns
    -------
    DetectedBeats
        With `samples`, `times` in seconds, `confidence` and `kind`. `numpy.asarray` of it gives `samples`.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> ecg = ecgnoise.simulate("Normal").signal
    >>> beats = ecgnoise.detect_beats(ecgnoise.add_noise(ecg, 250, "awgn", snr_db=0), 250)
    >>> bool(50 < 60 / np.diff(beats.times).mean() < 110)
    True
    """
    leads = np.atleast_2d(as_record(signal, fs))
    return detect_blocks(open_detector(model), from_memory(leads), leads.shape, fs)


def detect_blocks(detector: "BeatDetector", read: Read, shape: tuple[int, ...], fs: float) -> DetectedBeats:
    """Find the beats of leads × samples of which `read(start, stop)` gives a part, block by block."""
    leads, samples = shape
    check_extent(samples, fs, "find beats in")
    return joined(map(detector.run, detector.chunker(leads, fs).cut(read, samples)))


class BeatDetector:
    def __init__(self, header: dict[str, Any], session: Session) -> None:
        self.session = session
        noise = TrainingNoise(frozenset({*MEMBERS, WHITE}))
        self.trained_on = TrainingData(header["trained_on"], frozenset(header["fingerprints"]), noise=noise)
        outputs = ("times", "confidence", "kind")
        self.about = Card(DETECTOR.name, RATE, None, SHORTEST_S, outputs, self.trained_on)
        # A graph that takes something else must fail now, and not halfway through a recording.
        self.peaks(np.zeros((1, WINDOW)), RATE)

    def chunker(self, leads: int, fs: float) -> Chunker:
        return Chunker(fs, block_s(leads, fs, HOP_S, HOP_S), BEFORE_S, AFTER_S)

    def run(self, chunk: Chunk) -> DetectedBeats:
        """Return the beats of a chunk's own stretch, which must begin at a multiple of `HOP_S`."""
        given, fs, first_s = np.asarray(chunk.signal, np.float64), chunk.fs, int(chunk.begin_s)
        missing = ~np.isfinite(given)
        known, is_last = bridge_gaps(given) if missing.any() else given, chunk.own.stop == given.shape[1]
        stop_s = math.inf if is_last else round(chunk.stop / fs)
        peaks, begin = self.peaks(known, fs, first_s, stop_s), round(first_s * fs)
        places = np.clip((first_s + peaks.times) * fs - begin, 0, known.shape[1] - 1)
        snippets = timing.snippets_at(known, fs, places)
        shows = (snippets != snippets[..., :1]).any(axis=2) & ~missing[:, np.round(places).astype(int)]
        steps = (first_s * FRAME_RATE + peaks.frames) // (HOP_S * FRAME_RATE)
        own = shows.any(axis=0) & (steps * HOP_S >= chunk.start_s) & (steps * HOP_S < stop_s)
        if not own.any():
            return joined([])
        places = places + fs * timing.corrections(snippets, fs, places, peaks.weights * shows, steps)
        places = begin + places[own].clip(0, known.shape[1] - 1)
        kinds = np.array(KINDS)[peaks.kinds[own]]
        return DetectedBeats(np.round(places).astype(np.int64), places / fs, peaks.confidence[own], kinds)

    def peaks(self, known: Signal, fs: float, first_s: int = 0, stop_s: float = math.inf) -> Peaks:
        """Return the network's beats in leads × samples, from the windows that begin before `stop_s`."""
        count = math.ceil(((round(first_s * fs) + known.shape[1]) / fs - first_s) * FRAME_RATE - 1e-6)
        slow = to_narrowband(known, fs, first_s)[:, : count * FRAME]
        first, last = -first_s % HOP_S * FRAME_RATE, slow.shape[1] // FRAME - 2 * SEAM
        end = max(min(last, (stop_s - first_s) * FRAME_RATE), first + 1)
        return find_peaks(frame_outputs(self.session, slow, np.arange(first, int(end), HOP_S * FRAME_RATE)))


def open_detector(path: str | os.PathLike[str] | None = None) -> BeatDetector:
    """Return the beat detector in a file, or the shipped one."""
    return DETECTOR.open(path)


DETECTOR = Kind(
    "detector", "ecgnoise.detector", FORMAT, WEIGHTS / "detector.onnx", "train-detector", BeatDetector
)
