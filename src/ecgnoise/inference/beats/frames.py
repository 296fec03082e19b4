"""From the narrow band to beats, by way of the network's answer for each frame of 1/24 s.

A window begins every `HOP_S` of the record, and the last one ends with it. Each answers for its middle.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate1d
from scipy.special import expit, softmax

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.inference.beats.found import KINDS
from ecgnoise.inference.runtime import Session
from ecgnoise.io.record import Signal

WINDOW_S, HOP_S, FRAME = 10, 8, 4
WINDOW, FRAME_RATE = WINDOW_S * RATE, RATE // FRAME
SEAM = (WINDOW_S - HOP_S) * FRAME_RATE // 2
"""The frame of a window from which it takes over."""
SHARE, NEAR, NAMED = 0, 1, slice(2, 5)
"""Of a frame's outputs: its share of a beat, whether one is within 75 ms, and that beat's kind."""
LEAST_CONFIDENCE = 0.5
SURE_OF_KIND = 0.5
"""A beat is a Q unless it is this likely to be both a beat and of one kind."""
APART = 3
"""A beat is the highest peak within so many frames."""
UNSURE = 0.06
"""A window with a share of a beat this far from both 0 and 1 is looked at again, upside down."""
LEAST_BEST, EVEN_KURTOSIS, LEAST_EVIDENCE = 0.6, 4.0, 1.5
"""A window holds no beat unless one is this likely. One that is as even as hiss needs about two sure ones."""
HUM_SLOPES = 2.6
"""With more power in its slopes than this, a window holds only what leaks through the filter from above."""
AHEAD = 9
MEMORY = np.r_[np.exp(np.arange(-4 * FRAME_RATE, 1) / (1.2 * FRAME_RATE)), np.ones(AHEAD)]
"""How much the frames up to a frame, and those `AHEAD` of it, count towards a lead's weight."""
LEAST_DOUBT = 0.02
RIPPLE = 1e-3
"""Resampling leaves a flat line a ripple of up to this share of its level, which would pass for beats."""
_WINDOWS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Peaks:
    frames: NDArray[np.intp]
    times: Signal
    """In seconds from the first frame."""
    confidence: Signal
    named: Signal
    """Beats × the probabilities of N, S and V."""
    weights: Signal
    """Leads × beats: how much each lead counted."""

    @property
    def kinds(self) -> NDArray[np.intp]:
        """Indices into `KINDS`."""
        sure = self.confidence * self.named.max(axis=1) >= SURE_OF_KIND
        return np.where(sure, self.named.argmax(axis=1), KINDS.index("Q"))


def frame_outputs(session: Session, slow: Signal, starts: NDArray[np.intp]) -> NDArray[np.float32]:
    """Return leads × outputs × frames, from the windows that begin at the frames `starts` or end with `slow`.

    Frames that no window answers for hold no beat.
    """
    count, width = slow.shape[1] // FRAME, WINDOW // FRAME
    padded = np.pad(slow, ((0, 0), (0, WINDOW - slow.shape[1])), mode="edge") if count < width else slow
    firsts = np.minimum(starts, max(count - width, 0))
    windows = np.concatenate([padded[:, FRAME * first : FRAME * first + WINDOW] for first in firsts])
    answers = _answers(session, windows).reshape(len(starts), len(slow), -1, width)
    outputs = np.zeros((len(slow), answers.shape[2], max(count, width)), np.float32)
    for start, first, answer in zip(starts, firsts, answers, strict=True):
        seam = start + SEAM if start > starts[0] else first
        outputs[..., seam : first + width] = answer[..., seam - first :]
    return outputs[..., :count]


def _answers(session: Session, windows: Signal) -> NDArray[np.float32]:
    level = windows.mean(axis=1, keepdims=True)
    size = np.abs(windows - level).max(axis=1, keepdims=True)
    answers = np.zeros((len(windows), NAMED.stop, WINDOW // FRAME), np.float32)
    if (moves := (size > RIPPLE * np.abs(level))[:, 0]).any():
        answers[moves] = _looks(session, ((windows - level)[moves] / size[moves]).astype(np.float32))
    return answers


def _looks(session: Session, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    # The same way up whatever the polarity, so that it cannot change a beat.
    bends = np.diff(inputs, 2)
    inputs *= np.where((bends * bends * bends).sum(axis=1, keepdims=True) > 0, -1, 1).astype(np.float32)
    answers = _probabilities(session, inputs)
    found = _at_peaks(answers)
    if len(again := np.flatnonzero((np.minimum(found, 1 - found) > UNSURE).any(axis=1))):
        answers[again] = (answers[again] + _probabilities(session, -inputs[again])) / 2
    found, slopes = _at_peaks(answers), np.diff(inputs) ** 2
    even = (slopes * slopes).mean(axis=1) < EVEN_KURTOSIS * slopes.mean(axis=1) ** 2
    has_heart = (found.max(axis=1) >= LEAST_BEST) & ~(even & ((found**8).sum(axis=1) < LEAST_EVIDENCE))
    is_hum = slopes.mean(axis=1) > HUM_SLOPES * (inputs * inputs).mean(axis=1)
    return answers * (has_heart & ~is_hum)[:, None, None]


def _probabilities(session: Session, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    batches = np.split(inputs, range(_WINDOWS_AT_ONCE, len(inputs), _WINDOWS_AT_ONCE))
    logits = np.concatenate([session(batch)[0] for batch in batches])
    return np.concatenate([expit(logits[:, : NAMED.start]), softmax(logits[:, NAMED], axis=1)], axis=1)


def find_peaks(outputs: NDArray[np.float32]) -> Peaks:
    """Return the beats of all leads together. A lead counts by how many beats it has just been sure of."""
    if len(outputs) == 1:
        weights = np.ones((1, outputs.shape[2]), np.float32)
    else:
        found, origin = _at_peaks(outputs), len(MEMORY) - 1 - AHEAD - len(MEMORY) // 2
        sure, doubt = (
            correlate1d(part, MEMORY, mode="constant", origin=origin)
            for part in (found**2, found * (1 - found))
        )
        weights = (sure + 1e-6) / (doubt + LEAST_DOUBT) ** 2
        weights /= weights.sum(axis=0)
    pooled = (outputs * weights[:, None]).sum(axis=0)
    confidence = _at_peaks(pooled[None])[0]
    frames = np.flatnonzero(confidence >= LEAST_CONFIDENCE)
    around = frames[:, None] + np.arange(-1, 2)
    shares = np.pad(pooled[SHARE], 1)[around + 1].astype(float)
    # A lead that does not see a beat has no say in its kind.
    says = (weights[:, frames] * outputs[:, NEAR, frames])[:, None]
    named = (outputs[:, NAMED][..., frames] * says).sum(axis=0) / says.sum(axis=0)
    times = (shares * around).sum(axis=1) / shares.sum(axis=1) / FRAME_RATE
    return Peaks(frames, times, confidence[frames].astype(float), named.T, weights[:, frames])


def _at_peaks(outputs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return rows × frames: the probability of a beat where its shares peak, and 0 elsewhere."""
    shares, count = np.pad(outputs[:, SHARE], ((0, 0), (APART + 1, APART + 1))), outputs.shape[2]
    smooth = shares[:, :-2] + 2 * shares[:, 1:-1] + shares[:, 2:]
    shifted = [smooth[:, shift : shift + count] for shift in range(2 * APART + 1)]
    before, after = np.maximum.reduce(shifted[:APART]), np.maximum.reduce(shifted[APART + 1 :])
    return outputs[:, NEAR] * ((shifted[APART] > before) & (shifted[APART] >= after))
