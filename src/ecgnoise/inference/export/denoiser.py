"""All of `denoise` as a graph, step by step as in `denoiser.py`, for signals with no missing samples."""

import numpy as np

from ecgnoise.dsp.narrowband import BASELINE, RATE, interpolation_table, simple_ratio
from ecgnoise.inference.denoiser import (
    DOUBT_SAMPLES,
    GATE_S,
    HARMLESS_POWER,
    HOP_S,
    LEFT_FROM,
    TRUSTED_BELOW,
    WINDOW,
    Denoiser,
)
from ecgnoise.inference.export import filters
from ecgnoise.inference.export.filters import by_second, held, mirrored, smoothed
from ecgnoise.inference.export.graph import FLOAT, INT, Graph, Value

_TINY = 1e-30


def denoiser_graph(denoiser: Denoiser, fs: float, metadata: dict[str, str]) -> bytes:
    graph = Graph(["leads", "samples"])
    known = filters.centred(graph.signals)
    slow = filters.to_narrowband(known, fs)
    level = slow - filters.filtered(slow, BASELINE, mirrored)
    ecg, doubt = _separate(denoiser, level)
    doubt = smoothed(doubt, DOUBT_SAMPLES)
    left = ((doubt - LEFT_FROM[0]) / (LEFT_FROM[1] - LEFT_FROM[0])).at_least(0).at_most(1)
    ratio = simple_ratio(fs)
    table = interpolation_table(fs, ratio[1] if ratio else None)
    rows = (ecg + left * (level - ecg)).op("Concat", slow, left, axis=0)
    every, leads = filters.resampled(rows, known.size().count(), RATE / fs, table), known.size(0)
    kept, whole, left = (every.take(leads.count() + leads * place, axis=0) for place in range(3))
    gain = _gate(known - whole, kept, fs)
    outputs = {"ecg": (kept + (known - whole) * (gain + (-gain + 1) * left), ["leads", "samples"])}
    if denoiser.gives_trust:
        trust = -doubt.reshape(0, -1, RATE).reduce("Max") > -TRUSTED_BELOW
        outputs["trust"] = trust.to(INT), ["leads", "seconds"]
    return graph.finish(outputs, metadata)


def _separate(denoiser: Denoiser, slow: Value) -> tuple[Value, Value]:
    assert isinstance(denoiser.session.graph, bytes)
    length, hop, taper = slow.size(), HOP_S * RATE, np.hanning(WINDOW + 2)[1:-1]
    padded = slow.take(mirrored(length.at_least(WINDOW).count(), length))
    last = padded.size() - WINDOW
    places = ((((last + (hop - 1)) / hop + 1).count() * hop).at_most(last)).expand() + np.arange(WINDOW)
    windows = padded.take(places)
    scale = _scale(windows)
    inputs = (windows / scale.replaced(abs(scale) <= 0, 1)).reshape(-1, WINDOW)
    answers = slow.graph.call(denoiser.session.graph, inputs)
    ecg, doubt = (
        (answers.take(0, axis=1), answers.take(1, axis=1).op("Sigmoid"))
        if denoiser.gives_trust
        else (answers, answers * 0)
    )
    ecg, doubt = (one.op("Reshape", windows.op("Shape", kind=INT)) for one in (ecg, doubt))
    everywhere = places.op("Expand", windows.op("Shape", kind=INT)).reshape(0, -1)
    ecg, doubt, weights = (
        (padded * 0).op(
            "ScatterElements", everywhere, (values * taper).reshape(0, -1), axis=1, reduction="add"
        )
        for values in (ecg * scale, doubt, doubt * 0 + 1)
    )
    return (ecg / weights).take(length.count()), (doubt / weights).take(length.count())


def _scale(windows: Value) -> Value:
    peaks = abs(windows).reshape(0, 0, 5, -1).reduce("Max")
    height = peaks.median(5).at_least(peaks.reduce("Max") * 0.05).expand()
    clipped = (windows / (height + _TINY)).at_least(-1.5).at_most(1.5)
    return height.replaced(-(clipped * clipped * clipped).reduce("Sum").expand() > 0, -height) / 3


def _gate(fast: Value, ecg: Value, fs: float) -> Value:
    width = 2 * round(GATE_S * fs / 2) + 1
    power, sharpness = (smoothed(part * part, width) + _TINY for part in (fast, ecg - smoothed(ecg, width)))
    ecg_power = smoothed(by_second(ecg * ecg, fs).reduce("Mean"), 5)
    excess = (by_second(power, fs).median(int(fs)) - ecg_power * HARMLESS_POWER).at_least(0)
    time = (fast.size().count().to(FLOAT) / fs - 0.5).at_least(0)
    before, after = (excess.take(held(time.to(INT) + more, excess.size())) for more in (0, 1))
    noise = before + (after - before) * (time - time.op("Floor"))
    return (-(noise * 2).at_most(power) / power + 1) * sharpness / (sharpness + noise / 10)
