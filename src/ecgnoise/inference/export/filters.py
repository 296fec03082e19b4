"""The filters of `dsp/` inside a graph. Each takes rows × samples."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from ecgnoise.dsp.narrowband import RATE, low_pass_table, simple_ratio
from ecgnoise.inference.export.graph import FLOAT, INT, Value
from ecgnoise.io.record import Signal

Edge: TypeAlias = Callable[[Value, Value], Value]
"""Brings indices within a length."""


def held(indices: Value, length: Value) -> Value:
    """Past its ends, a row keeps its last value."""
    return indices.at_least(0).at_most(length - 1)


def mirrored(indices: Value, length: Value) -> Value:
    """It is mirrored about its last sample, which NumPy calls 'reflect'."""
    folded = indices % (length * 2 - 2)
    return folded.at_most(length * 2 - 2 - folded)


def repeated_back(indices: Value, length: Value) -> Value:
    """It is mirrored with its last sample twice, which SciPy calls 'reflect'."""
    folded = indices % (length * 2)
    return folded.at_most(length * 2 - 1 - folded)


def around(rows: Value, reach: int, edge: Edge = mirrored) -> Value:
    """Return rows × samples × the values within `reach`."""
    return rows.take(edge(rows.size().count().expand() + np.arange(-reach, reach + 1), rows.size()))


def filtered(rows: Value, taps: Signal, edge: Edge) -> Value:
    """Apply an odd number of symmetric taps."""
    padded = rows.take(edge((rows.size() + (len(taps) - 1)).count() - len(taps) // 2, rows.size()))
    return padded.expand(1).op("Conv", taps[None, None]).reshape(0, -1)


def smoothed(rows: Value, width: int, edge: Edge = repeated_back) -> Value:
    return filtered(rows, np.full(width, 1 / width), edge)


def past_sum(rows: Value, weights: Signal) -> Value:
    """Weigh each value and those before it, of which there are none before the first."""
    return rows.expand(1).op("Conv", weights[None, None, ::-1], pads=[len(weights) - 1, 0]).reshape(0, -1)


def repeated(rows: Value, times: int) -> Value:
    return rows.take((rows.size() * times).count() / times)


def scaled(indices: Value, factor: float, *, up: bool = False) -> Value:
    """Return whole numbers times a factor, rounded to the nearest or `up`, with no loss in float32."""
    ratio = Fraction(factor).limit_denominator(10**6)
    product, whole = indices * ratio.numerator, ratio.denominator
    if up:
        return (product + (whole - 1)) / whole
    # A half goes to the even side, as in NumPy.
    return (product * 2 + (whole - 1) + product / whole % 2) / (2 * whole)


def resampled(rows: Value, indices: Value, step: float, table: Signal) -> Value:
    """`at_positions`, for positions that are `step` samples apart."""
    phases, taps = table.shape
    ticks = scaled(indices, step * phases)
    near = held((ticks / phases).expand() + np.arange(1 - taps // 2, taps // 2 + 1), rows.size())
    return (rows.take(near) * rows.graph.constant(table).take(ticks % phases, axis=0)).reduce("Sum")


def centred(rows: Value) -> Value:
    """An offset would cost float32 the digits that the ECG needs."""
    return rows - rows.reduce("Mean").expand()


def seconds_in(rows: Value, fs: float) -> Value:
    whole = scaled(rows.size(), 1 / fs, up=True) - 1
    return whole + (rows.size() > scaled(whole, fs)).to(INT)


def to_narrowband(rows: Value, fs: float) -> Value:
    ratio = simple_ratio(fs)
    indices = mirrored((seconds_in(rows, fs) * RATE).count(), scaled(rows.size(), RATE / fs, up=True))
    return resampled(rows, indices, fs / RATE, low_pass_table(fs, ratio[0] if ratio else None))


def by_second(rows: Value, fs: float) -> Value:
    """Return rows × seconds × samples. A last part of a second is taken with the samples before it."""
    starts = scaled(seconds_in(rows, fs).count(), fs).at_most(rows.size() - int(fs))
    return rows.take(starts.expand() + np.arange(int(fs)))


def in_long_runs(marks: Value, shortest: float) -> Value:
    """Return 1 for the marks that lie in a run of at least this many, and otherwise 0."""
    width = math.ceil(shortest)
    # The zeros after the end keep a run from going on past it, and give a short row a whole window.
    gaps = (-marks.to(FLOAT).op("Pad", [0, 0, 0, width - 1]) + 1).expand(1)
    begins = -gaps.op("MaxPool", kernel_shape=[width]) + 1
    return begins.op("Pad", [0, 0, width - 1, 0, 0, 0]).op("MaxPool", kernel_shape=[width]).reshape(0, -1)
