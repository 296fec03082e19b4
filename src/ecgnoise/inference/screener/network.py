"""The screener's network in NumPy, so that screening loads neither torch nor a runtime.

`fitting.module` holds its twin for training. Every layer is a convolution, so a long record can be cut into
blocks that give the same answers as the whole.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.io.record import Signal

NOISY, UNUSABLE, SNR = 0, 1, 2
"""The outputs for each second. Annotators mark seconds as noisy long before they give up on a record."""
SNR_UNIT_DB = 10
SNR_RANGE_DB = (-15, 30)
SCALING_REACH_S = 8
"""How far from a second the filters and the scaling look."""
POLARITY_PAST_S = 6

Weights = Mapping[str, NDArray[np.float32]]

BASELINE_SAMPLES = 2 * RATE + 1
HEIGHT_REACH_S = 5
# Where most seconds are flat, their rounding errors must not set the scale.
LEAST_SCALE = 0.01


@dataclass(frozen=True)
class Layer:
    channels: int
    kernel: int
    stride: int = 1
    """A layer with a stride of 1 adds its input to its output."""
    signed: int = 0
    """In the first layer: how many channels keep their sign, relative to the beats'. The others lose it."""

    @property
    def padding(self) -> int:
        """That which centres each output on the stretch that it stands for."""
        return (self.kernel - self.stride) // 2


def reach_s(layers: Sequence[Layer]) -> int:
    """Return how far from a second the layers look."""
    steps = np.cumprod([1, *(layer.stride for layer in layers)])
    return math.ceil(sum(layer.padding * step for layer, step in zip(layers, steps, strict=False)) / RATE)


def weight_shapes(layers: Sequence[Layer], outputs: int) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    inputs = 1
    for index, layer in enumerate(layers):
        shapes[f"{index}.weight"] = (layer.kernel, inputs, layer.channels)
        shapes[f"{index}.bias"] = (layer.channels,)
        inputs = layer.channels
    return shapes | {"head.weight": (inputs, outputs), "head.bias": (outputs,)}


def normalise(slow: Signal) -> tuple[NDArray[np.float32], Signal]:
    """Return the network's input, and for each second the height of a typical beat around it."""
    centred = slow - uniform_filter1d(slow, BASELINE_SAMPLES, axis=1, mode="reflect")
    seconds = centred.reshape(len(slow), -1, RATE)
    # Two seconds hold a beat at any rate from 30 a minute.
    peaks = around(np.abs(seconds).max(axis=2), 1)[..., 1:].max(axis=2)
    ranked = np.sort(around(peaks, HEIGHT_REACH_S), axis=2)
    height = np.maximum(ranked[..., HEIGHT_REACH_S], LEAST_SCALE * ranked[..., -1])
    smooth = uniform_filter1d(np.repeat(height, RATE, axis=1), RATE + 1, axis=1, mode="nearest")
    # A running mean can round to zero or below it, beside much larger values.
    smooth = np.maximum(smooth, np.maximum(1e-9 * height.max(axis=1, keepdims=True), 1e-30))
    return np.arcsinh(4 * (centred / smooth).astype(np.float32)), height


def polarity(inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return leads × seconds: near 1 where the last seconds' beats point up, and near −1 where down."""
    seconds = inputs.reshape(len(inputs), -1, RATE)
    sums = np.cumsum(np.einsum("lst,lst,lst->ls", seconds, seconds, seconds), axis=1, dtype=np.float64)
    sums[:, POLARITY_PAST_S:] -= sums[:, :-POLARITY_PAST_S].copy()
    counted = np.minimum(np.arange(1, sums.shape[1] + 1), POLARITY_PAST_S)
    return np.tanh(8 * sums / (counted * RATE)).astype(np.float32)


def forward(layers: Sequence[Layer], weights: Weights, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return leads × seconds × outputs for leads × samples of normalised signal."""
    features = inputs[..., None]
    for index, layer in enumerate(layers):
        result = _convolve(features, weights[f"{index}.weight"], layer)
        if index == 0:
            # Either way, the answer is exactly the same for both polarities.
            signed, result = result[..., : layer.signed], np.abs(result)
            if layer.signed:
                result[..., : layer.signed] = (
                    signed * polarity(inputs).repeat(RATE // layer.stride, 1)[..., None]
                )
        result += weights[f"{index}.bias"]
        np.maximum(result, 0, out=result)
        features = result + features if layer.stride == 1 else result
    return features @ weights["head.weight"] + weights["head.bias"]


def around(by_second: np.ndarray, reach: int) -> np.ndarray:
    """Return leads × seconds × the values within `reach` seconds, mirrored at the record's ends."""
    return by_second[:, _neighbours(by_second.shape[1], reach)]


@lru_cache(maxsize=256)
def _neighbours(seconds: int, reach: int) -> NDArray[np.int_]:
    mirrored = np.pad(np.arange(seconds), reach, mode="reflect")
    return np.lib.stride_tricks.sliding_window_view(mirrored, 2 * reach + 1)


def _convolve(
    features: NDArray[np.float32], kernel: NDArray[np.float32], layer: Layer
) -> NDArray[np.float32]:
    leads, length, channels = features.shape
    padded = np.zeros((leads, length + 2 * layer.padding, channels), np.float32)
    padded[:, layer.padding : layer.padding + length] = features
    # With channels last, each output's inputs lie side by side in memory.
    lead_step, time_step, step = padded.strides
    shape = (leads, length // layer.stride, layer.kernel * channels)
    windows = np.ndarray(shape, np.float32, padded, strides=(lead_step, time_step * layer.stride, step))
    product = np.ascontiguousarray(windows).reshape(-1, shape[2]) @ kernel.reshape(shape[2], -1)
    return product.reshape(leads, shape[1], -1)
