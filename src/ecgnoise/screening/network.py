"""The screener's network in NumPy, so that screening loads neither torch nor a runtime.

`fitting.module` holds its twin for training. Every layer is a convolution, so a long record can be cut into
blocks that give the same answers as the whole.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

NOISY, UNUSABLE = 0, 1
"""The two outputs for each second. Annotators mark seconds as noisy long before they give up on a record."""

Weights = Mapping[str, NDArray[np.float32]]


@dataclass(frozen=True)
class Layer:
    channels: int
    kernel: int
    stride: int = 1
    """A layer with a stride of 1 adds its input to its output."""

    @property
    def padding(self) -> int:
        """That which centres each output on the stretch that it stands for."""
        return (self.kernel - self.stride) // 2


def weight_shapes(layers: Sequence[Layer]) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    inputs = 1
    for index, layer in enumerate(layers):
        shapes[f"{index}.weight"] = (layer.kernel, inputs, layer.channels)
        shapes[f"{index}.bias"] = (layer.channels,)
        inputs = layer.channels
    return shapes | {"head.weight": (inputs, 2), "head.bias": (2,)}


def forward(layers: Sequence[Layer], weights: Weights, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return leads × seconds × 2 logits for leads × samples of normalised signal."""
    features = inputs[..., None]
    for index, layer in enumerate(layers):
        result = _convolve(features, weights[f"{index}.weight"], layer)
        if index == 0:
            # This makes the answer exactly the same for either polarity.
            np.abs(result, out=result)
        result += weights[f"{index}.bias"]
        np.maximum(result, 0, out=result)
        features = result + features if layer.stride == 1 else result
    return features @ weights["head.weight"] + weights["head.bias"]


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
