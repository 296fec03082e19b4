"""All of `screen` as a graph, step by step as in `screener/`, for signals with no missing samples."""

import math

import numpy as np
from scipy.signal.windows import gaussian

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.inference.export import filters
from ecgnoise.inference.export.filters import around, held, in_long_runs, past_sum, repeated, smoothed
from ecgnoise.inference.export.graph import FLOAT, INT, Graph, Value
from ecgnoise.inference.screener import faults as limits
from ecgnoise.inference.screener import network, verdicts
from ecgnoise.inference.screener.model import Screener


def screener_graph(screener: Screener, fs: float, metadata: dict[str, str]) -> bytes:
    graph = Graph(["leads", "samples"])
    slow = filters.to_narrowband(filters.centred(graph.signals), fs)
    inputs, height = _normalise(slow)
    faults, flat = _faults(graph.signals, fs, slow, height)
    deep = around(flat, network.HEIGHT_REACH_S).reduce("Min")
    outputs = _forward(screener, inputs * repeated(-deep + 1, RATE))

    noisy = _in_context(outputs.take(network.NOISY), looks_ahead=not screener.gives_snr)
    share, even = (faults > 0).to(FLOAT).reduce("Mean"), verdicts.FAULTY_SHARE
    by_faults = ((share / (-share + 1)).op("Log") - math.log(even / (1 - even))) * 2
    by_network = outputs.take(network.UNUSABLE).reduce("Mean")
    allowance = by_network.size().to(FLOAT).op("Log") * screener.allowance
    by_lead_and_second = {"noise": noisy.op("Sigmoid").replaced(faults > 0, 1), "faults": faults.to(INT)}
    if screener.gives_snr:
        low, high = network.SNR_RANGE_DB
        snr_db = (outputs.take(network.SNR) * network.SNR_UNIT_DB).at_least(low).at_most(high)
        by_lead_and_second["snr_db"] = snr_db.replaced(flat > 0, np.nan)
    score = (by_network.reduce("Max") - allowance).at_least(by_faults.reduce("Max")).op("Sigmoid")
    return graph.finish(
        {
            **{name: (value, ["leads", "seconds"]) for name, value in by_lead_and_second.items()},
            "lead_scores": (by_network.at_least(by_faults).op("Sigmoid"), ["leads"]),
            "score": (score, []),
        },
        metadata,
    )


def _normalise(slow: Value) -> tuple[Value, Value]:
    centred = slow - smoothed(slow, network.BASELINE_SAMPLES)
    peaks = around(abs(centred).reshape(0, -1, RATE).reduce("Max"), 1).take([1, 2]).reduce("Max")
    near = around(peaks, network.HEIGHT_REACH_S)
    height = near.median(2 * network.HEIGHT_REACH_S + 1).at_least(near.reduce("Max") * network.LEAST_SCALE)
    least = (height.reduce("Max").expand() * 1e-9).at_least(1e-30)
    return (centred / smoothed(repeated(height, RATE), RATE + 1, held).at_least(least) * 4).op(
        "Asinh"
    ), height


def _forward(screener: Screener, inputs: Value) -> Value:
    cubes, ones = (
        (inputs * inputs * inputs).reshape(0, -1, RATE).reduce("Mean"),
        np.ones(network.POLARITY_PAST_S),
    )
    polarity = (past_sum(cubes, ones) / past_sum(cubes * 0 + 1, ones) * 8).op("Tanh")
    features, weights = inputs.expand(1), screener.weights
    for index, layer in enumerate(screener.layers):
        kernel = weights[f"{index}.weight"].transpose(2, 1, 0)
        result = features.op("Conv", kernel, strides=[layer.stride], pads=[layer.padding] * 2)
        if index == 0:
            keeps_sign = (np.arange(layer.channels) < layer.signed)[:, None]
            signs = repeated(polarity, RATE // layer.stride).expand(1)
            result = result * signs * keeps_sign + abs(result) * ~keeps_sign
        result = (result + weights[f"{index}.bias"][:, None]).op("Relu")
        features = result + features if layer.stride == 1 else result
    return (
        features.op("Transpose", perm=[0, 2, 1]).op("MatMul", weights["head.weight"]) + weights["head.bias"]
    )


def _in_context(logits: Value, *, looks_ahead: bool) -> Value:
    if looks_ahead:
        bell = gaussian(8 * verdicts.CONTEXT_S + 1, verdicts.CONTEXT_S)
        return logits.at_least(filters.filtered(logits, bell / bell.sum(), filters.repeated_back))
    weights = verdicts.PAST_WEIGHTS
    return logits.at_least(past_sum(logits, weights) / past_sum(logits * 0 + 1, weights))


def _faults(signals: Value, fs: float, slow: Value, height: Value) -> tuple[Value, Value]:
    """Return each second's fault, and 1 where that is a flat line."""
    seconds = filters.by_second(signals, fs)
    hum = _hum(seconds, fs) > height * limits.HUM_HEIGHT
    flat = _flat(slow, height).op("Or", _stuck(signals, fs, height.size())).op("And", hum.op("Not"))
    faults = height * 0
    for name, found in (("clipped", _clipped(seconds)), ("flat", flat), ("hum", hum)):
        faults = faults.replaced(found, limits.FAULTS.index(name) + 1)
    return faults, flat.to(FLOAT)


def _steps(rows: Value) -> Value:
    return abs(rows.take(held(rows.size().count() + 1, rows.size())) - rows)


def _flat(slow: Value, height: Value) -> Value:
    still = _steps(slow) <= repeated(height, RATE) * limits.FLAT_STEP
    return in_long_runs(still, limits.FLAT_SAMPLES).reshape(0, -1, RATE).reduce("Sum") >= RATE // 4


def _stuck(signals: Value, fs: float, seconds: Value) -> Value:
    samples, width = signals.size(), limits.filter_width(fs)
    moving = (_steps(signals) > 0).to(FLOAT).expand(1)
    still = moving.op("MaxPool", kernel_shape=[width], pads=[width // 2] * 2).reshape(0, -1) <= 0
    stuck = in_long_runs(still, limits.FLAT_SAMPLES / RATE * fs).to(INT)
    before = stuck.op("Pad", [0, 1, 0, 0]).op("CumSum", 1)
    starts, stops = (filters.scaled(seconds.count() + more, fs).at_most(samples) for more in (0, 1))
    return (before.take(stops) - before.take(starts)) * 4 >= stops - starts


def _clipped(seconds: Value) -> Value:
    top, bottom, level = (
        around(seconds.reduce(how), limits.RAIL_REACH_S).reduce(how) for how in ("Max", "Min", "Mean")
    )
    width, near = (top - bottom) * limits.RAIL_WIDTH, (top - bottom) * limits.RAIL_FROM_LEVEL
    at_top = (seconds >= (top - width).expand()).to(FLOAT).reduce("Mean") * (top - level > near).to(FLOAT)
    at_bottom = (seconds <= (bottom + width).expand()).to(FLOAT).reduce("Mean") * (level - bottom > near).to(
        FLOAT
    )
    # Float32 can round a share that equals the limit to either side of it.
    return at_top + at_bottom >= limits.RAIL_SHARE - 1e-6


def _hum(seconds: Value, fs: float) -> Value:
    width = int(fs) // limits.HUM_PIECES
    # From the first sample, a constant is exactly zero, which from its rounded mean it is not.
    centred = filters.centred(seconds - seconds.take([0])).take(np.arange(width * limits.HUM_PIECES))
    parts = centred.reshape(0, 0, limits.HUM_PIECES, width).op("MatMul", limits.tones(width, fs))
    power = (parts * parts).reshape(0, 0, 0, 2, 2).reduce("Sum").reduce("Max")
    return power.median(limits.HUM_PIECES).op("Sqrt")
