"""One pass over a recording, in which each stretch is read once and shown to every model."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ecgnoise.dsp.narrowband import RATE, check_extent, seconds_in, to_narrowband, without_baseline
from ecgnoise.dsp.resampling import resample
from ecgnoise.dsp.signals import bridge_gaps
from ecgnoise.inference.beats.detector import open_detector
from ecgnoise.inference.beats.found import DetectedBeats, joined
from ecgnoise.inference.beats.frames import HOP_S
from ecgnoise.inference.chunks import Chunk, Chunker, block_s
from ecgnoise.inference.classifier import CLASSIFIER, predict_signals
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.inference.screener.network import NOISY
from ecgnoise.inference.screener.screen import conclude, warn_of_low_rate
from ecgnoise.inference.screener.verdicts import Screening
from ecgnoise.io.record import Signal
from ecgnoise.io.streaming import Stream
from ecgnoise.terminal import progress

STEP_S = 10
"""The rhythm model reads two steps at a time."""
REGULAR = 0.03
"""Successive intervals that typically differ by less than this share are not those of AF."""

_FEWEST_BEATS, _SURE_BEATS, _SURE_RHYTHM = 5, 0.85, 0.9
_SPECTRUM_S, _VENTRICULAR_HZ = 3, (2.0, 9.0)


@dataclass(frozen=True, eq=False)
class Scan:
    screening: Screening
    beats: DetectedBeats
    af: Signal
    """For each second, the probability of AF; NaN where the beats are too unsure to tell."""
    heights: Signal
    """Leads × seconds: the signal's range, without its drift."""
    smooth: Signal
    """Leads × seconds: the share of the power that lies at the frequencies of ventricular rhythms."""


def scan(stream: Stream, name: str) -> Scan:
    leads, fs = len(stream.leads), stream.fs
    check_extent(stream.samples, fs, "analyze")
    warn_of_low_rate(fs)
    screener, detector = open_screener(), open_detector()
    own = [model.chunker(leads, fs) for model in (screener, detector)]
    before_s = max(one.before_s for one in own)
    after_s = max(2 * STEP_S, *(one.after_s for one in own))
    chunker = Chunker(fs, block_s(leads, fs, int(after_s), int(np.lcm(HOP_S, 2 * STEP_S))), before_s, after_s)
    by_second, beats, windows = [], [], []
    with progress(name, chunker.count(stream.samples)) as advance:
        for chunk in chunker.cut(stream.read, stream.samples):
            outputs, faults = screener.run(chunk)
            by_second.append((outputs, faults, *_shapes(chunk)))
            beats.append(detector.run(chunk))
            windows.append(_af_by_window(chunk, beats[-1], np.where(faults > 0, 10, outputs[..., NOISY])))
            advance(1)
    outputs, faults, heights, smooth = (
        np.concatenate(parts, axis=1) for parts in zip(*by_second, strict=True)
    )
    screening = conclude(screener, outputs, faults, stream.seconds)
    return Scan(
        screening, joined(beats), _by_second(np.concatenate(windows))[: faults.shape[1]], heights, smooth
    )


def _shapes(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
    begin = int(chunk.begin_s)
    slow = without_baseline(to_narrowband(np.asarray(chunk.signal, float), chunk.fs, begin)).astype(
        np.float32
    )
    own = slice(int(chunk.start_s) - begin, seconds_in(chunk.stop, chunk.fs) - begin)
    width = _SPECTRUM_S * RATE
    padded = np.pad(slow, ((0, 0), ((width - RATE) // 2,) * 2))
    windows = sliding_window_view(padded, width, axis=1)[:, ::RATE][:, own]
    power = np.abs(fft.rfft(windows * np.hanning(width).astype(np.float32))) ** 2
    low, high = (round(hz * _SPECTRUM_S) for hz in _VENTRICULAR_HZ)
    share = power[..., low - 1 : high + 1].sum(axis=2) / (power.sum(axis=2) + 1e-30)
    return np.ptp(slow.reshape(len(slow), -1, RATE)[:, own], axis=2), share


def _af_by_window(chunk: Chunk, beats: DetectedBeats, noisy: np.ndarray) -> Signal:
    """Return the probability of AF in the window that begins at each step, from its cleanest lead."""
    model, starts = CLASSIFIER.open(), np.arange(0, noisy.shape[1], STEP_S)
    chances, asked = np.full(len(starts), np.nan), np.zeros(len(starts), bool)
    for number, start in enumerate(chunk.start_s + starts):
        inside = slice(*np.searchsorted(beats.times, [start, start + 2 * STEP_S]))
        if inside.stop - inside.start >= _FEWEST_BEATS and beats.confidence[inside].mean() > _SURE_BEATS:
            changes = np.abs(np.diff(np.log(np.diff(beats.times[inside]))))
            chances[number], asked[number] = 0, np.quantile(changes, 0.7) > REGULAR
    width, rate, leads = round(2 * STEP_S * model.card.fs), model.card.fs, dict[int, Signal]()

    def window(start: int) -> Signal:
        lead = int(noisy[:, start : start + 2 * STEP_S].mean(axis=1).argmin())
        if lead not in leads:
            leads[lead] = resample(bridge_gaps(np.asarray(chunk.signal[[lead]], float)), chunk.fs, rate)
        first = min(
            round((chunk.start_s + start - chunk.begin_s) * rate), max(leads[lead].shape[1] - width, 0)
        )
        signal = leads[lead][:, first : first + width]
        return signal - signal.mean()

    def ask(numbers: np.ndarray) -> None:
        if len(numbers) and chunk.signal.shape[1] >= STEP_S * chunk.fs - 1:
            answers = predict_signals(model, [window(start) for start in starts[numbers]])
            chances[numbers] = answers[:, model.card.classes.index("AF")]
        else:
            chances[numbers] = np.nan

    ask(2 * np.flatnonzero(asked[::2]))
    # A window between two that agree firmly is not worth its time.
    between = 2 * np.flatnonzero(asked[1::2]) + 1
    sides = np.r_[chances, np.nan][[between - 1, between + 1]]
    agree = (sides > _SURE_RHYTHM).all(axis=0) | (sides < 1 - _SURE_RHYTHM).all(axis=0)
    chances[between[agree]] = sides[:, agree].mean(axis=0)
    ask(between[~agree])
    return chances


def _by_second(windows: Signal) -> Signal:
    """Each step lies in two windows."""
    earlier = np.r_[np.nan, windows[:-1]]
    return ((np.fmin(earlier, windows) + np.fmax(earlier, windows)) / 2).repeat(STEP_S)
