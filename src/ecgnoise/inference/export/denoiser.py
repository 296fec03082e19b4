"""All of `denoise` as a graph, step by step as in `denoiser.py`, for signals with no missing samples."""

import numpy as np

from ecgnoise.dsp.narrowband import BASELINE, RATE, interpolation_table, simple_ratio
from ecgnoise.inference.denoiser import GATE_S, HARMLESS_POWER, HOP_S, WINDOW, Denoiser
from ecgnoise.inference.export import filters
from ecgnoise.inference.export.filters import by_second, held, mirrored, smoothed
from ecgnoise.inference.export.graph import FLOAT, INT, Graph, Value

_TINY = 1e-30


def denoiser_graph(denoiser: Denoiser, fs: float, metadata: dict[str, str]) -> bytes:
    graph = Graph(["leads", "samples"])
    known = filters.centred(graph.signals)
    slow = filters.to_narrowband(known, fs)
    ecg = _separate(denoiser, slow - filters.filtered(slow, BASELINE, mirrored))
    ratio = simple_ratio(fs)
    table = interpolation_table(fs, ratio[1] if ratio else None)
    both = filters.resampled(ecg.op("Concat", slow, axis=0), known.size().count(), RATE / fs, table)
    leads = known.size(0)
    kept, fast = both.take(leads.count(), axis=0), known - both.take(leads.count() + leads, axis=0)
    return graph.finish({"ecg": (kept + fast * _gate(fast, kept, fs), ["leads", "samples"])}, metadata)


def _separate(denoiser: Denoiser, slow: Value) -> Value:
    assert isinstance(denoiser.session.graph, bytes)
    length, hop, taper = slow.size(), HOP_S * RATE, np.hanning(WINDOW + 2)[1:-1]
    padded = slow.take(mirrored(length.at_least(WINDOW).count(), length))
    last = padded.size() - WINDOW
    places = ((((last + (hop - 1)) / hop + 1).count() * hop).at_most(last)).expand() + np.arange(WINDOW)
    windows = padded.take(places)
    scale = _scale(windows)
    inputs = (windows / scale.replaced(abs(scale) <= 0, 1)).reshape(-1, WINDOW)
    found = (
        slow.graph.call(denoiser.session.graph, inputs).op("Reshape", windows.op("Shape", kind=INT)) * scale
    )
    everywhere = places.op("Expand", windows.op("Shape", kind=INT)).reshape(0, -1)
    total, weights = (
        (padded * 0).op(
            "ScatterElements", everywhere, (values * taper).reshape(0, -1), axis=1, reduction="add"
        )
        for values in (found, found * 0 + 1)
    )
    return (total / weights).take(length.count())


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
