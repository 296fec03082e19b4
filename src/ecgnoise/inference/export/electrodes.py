"""The electrode check as a graph from I, II and V1 to V6, step by step as in `electrodes/layout.py`."""

from ecgnoise.dsp.narrowband import BASELINE, RATE
from ecgnoise.inference.electrodes import layout
from ecgnoise.inference.electrodes.model import ElectrodeCheck
from ecgnoise.inference.export import filters
from ecgnoise.inference.export.filters import mirrored, scaled
from ecgnoise.inference.export.graph import FLOAT, Graph, Value


def electrodes_graph(check: ElectrodeCheck, fs: float, metadata: dict[str, str]) -> bytes:
    assert isinstance(check.session.graph, bytes)
    graph = Graph([len(layout.LEADS), "samples"])
    scores = _pooled(graph.call(check.session.graph, _in_two_bands(_windows(graph.signals, fs), fs)))
    places = range(layout.FLAT.stop)
    outputs: dict[str, tuple[Value, list[int]]] = {
        name: (scores.take(place), [])
        if isinstance(place, int)
        else (scores.take(places[place]), [len(places[place])])
        for name, place in layout.OUTPUTS.items()
    }
    return graph.finish(outputs, metadata)


def _windows(signals: Value, fs: float) -> Value:
    """Return the leads of the first window, then those of the second, and so on, × samples."""
    samples = signals.size()
    length = samples.at_most(round(layout.WINDOW_S * fs))
    count = ((samples + length - 1) / length).at_most(layout.MOST_WINDOWS)
    starts = count.count() * (samples - length) / (count - 1).at_least(1)
    return (
        signals.take(starts.expand() + length.count()).op("Transpose", perm=[1, 0, 2]).op("Flatten", axis=2)
    )


def _in_two_bands(rows: Value, fs: float) -> Value:
    rows = filters.centred(rows)
    samples = (scaled(rows.size(), RATE / fs, up=True) - 1).count()
    slow = filters.to_narrowband(rows, fs).take(samples)
    slow = slow - filters.filtered(slow, BASELINE, mirrored)
    fast = filters.filtered(rows, layout.high_pass(fs), mirrored).take(scaled(samples, fs / RATE))
    slow, fast = (band.expand(1).reshape(-1, len(layout.LEADS), 0) for band in (slow, fast))
    return slow.op("Concat", fast, axis=1)


def _pooled(scores: Value) -> Value:
    with_heart = (scores.take([layout.HEART]) > 0).to(FLOAT)
    weights = with_heart + (with_heart.reduce("Max", 0) <= 0).to(FLOAT)
    return (scores * weights).reduce("Sum", 0) / weights.reduce("Sum", 0)
