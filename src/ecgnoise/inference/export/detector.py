"""`detect_beats` as a graph, step by step as in `beats/frames.py`, for signals with no missing samples.

Its times are the network's own: it lacks the last step, which aligns each beat with its neighbours.
"""

import numpy as np

from ecgnoise.inference.beats.detector import BeatDetector
from ecgnoise.inference.beats.found import KINDS
from ecgnoise.inference.beats.frames import (
    AHEAD,
    APART,
    EVEN_KURTOSIS,
    FRAME,
    FRAME_RATE,
    HOP_S,
    HUM_SLOPES,
    LEAST_BEST,
    LEAST_CONFIDENCE,
    LEAST_DOUBT,
    LEAST_EVIDENCE,
    MEMORY,
    NAMED,
    NEAR,
    RIPPLE,
    SEAM,
    SHARE,
    SURE_OF_KIND,
    UNSURE,
    WINDOW,
)
from ecgnoise.inference.export import filters
from ecgnoise.inference.export.filters import held
from ecgnoise.inference.export.graph import BOOL, FLOAT, INT, Graph, Value

_TINY = 1e-30
_WIDTH, _HOP, _NAMED = WINDOW // FRAME, HOP_S * FRAME_RATE, np.arange(NAMED.start, NAMED.stop)


def detector_graph(detector: BeatDetector, fs: float, metadata: dict[str, str]) -> bytes:
    graph = Graph(["leads", "samples"])
    slow = filters.to_narrowband(filters.centred(graph.signals), fs)
    count = filters.scaled(graph.signals.size(), FRAME_RATE / fs, up=True).at_most(slow.size() / FRAME)
    outputs = _frame_outputs(detector, slow, count)
    found = _at_peaks(outputs)
    sure, doubt = (_summed(part, MEMORY, AHEAD) for part in (found * found, found * (-found + 1)))
    weights = (sure + 1e-6) / ((doubt + LEAST_DOUBT) * (doubt + LEAST_DOUBT))
    weights = (weights / weights.reduce("Sum", 0)).expand(1)
    pooled = (outputs * weights).reduce("Sum", 0).expand(0)
    confidence, shares = _at_peaks(pooled), pooled.take(SHARE, axis=1)
    shift = _summed(shares, np.array([-1.0, 0, 1]), 1) / (_summed(shares, np.ones(3), 1) + _TINY)
    says = weights * outputs.take([NEAR], axis=1)
    named = (outputs.take(_NAMED, axis=1) * says).reduce("Sum", 0) / (says.reduce("Sum", 0) + _TINY)
    unsure = -(confidence * named.reduce("Max", 0)) > -SURE_OF_KIND
    columns = {
        "times": (shift + count.count().to(FLOAT)) / FRAME_RATE,
        "confidence": confidence,
        "kind": named.op("ArgMax", kind=INT, axis=0).replaced(unsure, KINDS.index("Q")),
    }
    is_beat = (confidence >= LEAST_CONFIDENCE).reshape(-1)
    return graph.finish(
        {name: (one.op("Compress", is_beat), ["beats"]) for name, one in columns.items()}, metadata
    )


def _frame_outputs(detector: BeatDetector, slow: Value, count: Value) -> Value:
    last = (count - _WIDTH).at_least(0)
    firsts = (((last + (_HOP - 1)) / _HOP + 1).count() * _HOP).at_most(last)
    windows = slow.take(held((firsts * FRAME).expand() + np.arange(WINDOW), count * FRAME))
    answers = _answers(detector, windows.reshape(-1, WINDOW))
    shape = slow.size(0).expand().op("Concat", [-1, NAMED.stop, _WIDTH], axis=0)
    side_by_side = answers.op("Reshape", shape).op("Transpose", perm=[0, 2, 1, 3]).reshape(0, 0, -1)
    window = held((count.count() - SEAM) / _HOP, firsts.size())
    return side_by_side.take(window * _WIDTH + count.count() - firsts.take(window))


def _answers(detector: BeatDetector, windows: Value) -> Value:
    level = windows.reduce("Mean").expand()
    size = abs(windows - level).reduce("Max").expand()
    return _looks(detector, (windows - level) / size).replaced((size <= abs(level) * RIPPLE).expand(), 0)


def _looks(detector: BeatDetector, inputs: Value) -> Value:
    assert isinstance(detector.session.graph, bytes)
    bends = inputs.expand(1).op("Conv", np.array([[[1.0, -2, 1]]])).reshape(0, -1)
    inputs = inputs.replaced((bends * bends * bends).reduce("Sum").expand() > 0, -inputs)
    logits = inputs.graph.call(detector.session.graph, inputs.op("Concat", -inputs, axis=0))
    named = logits.take(_NAMED, axis=1).op("Softmax", axis=1)
    both = logits.take([SHARE, NEAR], axis=1).op("Sigmoid").op("Concat", named, axis=1)
    first, second = (both.take(inputs.size(0).count() + inputs.size(0) * look, axis=0) for look in (0, 1))
    found = _at_peaks(first)
    unsure = found.at_most(-found + 1).reduce("Max").expand().expand() > UNSURE
    answers = first.replaced(unsure, (first + second) / 2)
    slopes = inputs.expand(1).op("Conv", np.array([[[-1.0, 1]]])).reshape(0, -1)
    found, power = _at_peaks(answers), (slopes * slopes).reduce("Mean")
    even = power * power * EVEN_KURTOSIS > (slopes * slopes * slopes * slopes).reduce("Mean")
    evidence = found.op("Pow", np.array(8.0)).reduce("Sum")
    best = found.reduce("Max").replaced(even.op("And", -evidence > -LEAST_EVIDENCE, kind=BOOL), 0)
    best = best.replaced(power > (inputs * inputs).reduce("Mean") * HUM_SLOPES, 0)
    return answers * (best >= LEAST_BEST).to(FLOAT).expand().expand()


def _at_peaks(outputs: Value) -> Value:
    shares = outputs.take(SHARE, axis=1)
    smooth = _summed(shares.op("Pad", [0, APART, 0, APART]), np.array([1.0, 2, 1]), 1)
    places = shares.size().count() + APART
    before, after = (
        smooth.take(places.expand() + side * np.arange(1, APART + 1)).reduce("Max") for side in (-1, 1)
    )
    is_peak = (smooth.take(places) > before).op("And", smooth.take(places) >= after, kind=BOOL)
    return outputs.take(NEAR, axis=1) * is_peak.to(FLOAT)


def _summed(rows: Value, weights: np.ndarray, ahead: int) -> Value:
    """Weigh each value, the `ahead` after it and those before it. Past the ends there are none."""
    pads = [len(weights) - 1 - ahead, ahead]
    return rows.expand(1).op("Conv", weights[None, None], pads=pads).reshape(0, -1)
