"""A screener: its weights, its file, and its answers for one chunk of a recording."""

import math
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgnoise.dsp.narrowband import RATE, SHORTEST_S, seconds_in, to_narrowband
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.inference.chunks import Chunk, Chunker, block_s
from ecgnoise.inference.provenance import TrainingData, TrainingNoise
from ecgnoise.inference.screener.faults import FAULTS, find_faults
from ecgnoise.inference.screener.network import (
    HEIGHT_REACH_S,
    POLARITY_PAST_S,
    SCALING_REACH_S,
    SNR,
    Layer,
    Weights,
    around,
    forward,
    normalise,
    reach_s,
    weight_shapes,
)
from ecgnoise.inference.store import WEIGHTS, Card, Kind
from ecgnoise.io.record import Signal

FORMAT = 2
SHIPPED = WEIGHTS / "screener.safetensors"
NEEDS = {
    "beats": WEIGHTS / "screener-beats.safetensors",
    "rhythm": SHIPPED,
    "waves": WEIGHTS / "screener-waves.safetensors",
}
LONGEST_REACH_S = 8
"""No second's verdict may depend on features further away than this."""
RECORDED = ("em", "ma")
"""The recorded noise that a screener trains on."""
_MARGIN_S = LONGEST_REACH_S + SCALING_REACH_S + 1
_MARKS = "fingerprints"


@dataclass(frozen=True, eq=False)
class Screener:
    layers: tuple[Layer, ...]
    weights: Weights
    allowance: float
    """See `verdicts.record_logit`."""
    trained_on: TrainingData = field(default_factory=TrainingData)
    """What played a part in training, or in setting the cutoff."""
    history: tuple[dict[str, Any], ...] = ()
    """How it was trained, and each time that it was tuned."""

    @property
    def gives_snr(self) -> bool:
        """A screener of format 1 does not, and stays in that format when it is tuned."""
        return len(self.weights["head.bias"]) > SNR

    @property
    def about(self) -> Card:
        outputs = ("noise", "snr_db") if self.gives_snr else ("noise",)
        return Card(SCREENER.name, RATE, None, SHORTEST_S, outputs, self.trained_on)

    def chunker(self, leads: int, fs: float) -> Chunker:
        return Chunker(fs, block_s(leads, fs, _MARGIN_S), _MARGIN_S + POLARITY_PAST_S, _MARGIN_S)

    def run(self, chunk: Chunk) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
        """Return what `judge` does, for a chunk's own seconds."""
        begin = int(chunk.begin_s)
        own = slice(int(chunk.start_s) - begin, seconds_in(chunk.stop, chunk.fs) - begin)
        outputs, faults = self.judge(chunk.signal, chunk.fs, begin)
        return outputs[:, own], faults[:, own]

    def judge(
        self, block: Signal, fs: float, first_s: int = 0
    ) -> tuple[NDArray[np.float32], NDArray[np.uint8]]:
        """Return the network's outputs, and the faults, for each lead and second."""
        signal = np.asarray(block, np.float64)
        slow = to_narrowband(signal, fs, first_s)
        inputs, height = normalise(slow)
        faults = find_faults(signal, fs, slow, height, first_s)
        # Deep in a flat line the scaling blows up the filter's ripple, which differs with the chunk.
        if (flat := faults == FAULTS.index("flat") + 1).any():
            inputs[around(flat, HEIGHT_REACH_S).all(axis=2).repeat(RATE, axis=1)] = 0
        return forward(self.layers, self.weights, inputs), faults

    def save(self, path: Path) -> None:
        header = {
            "format": FORMAT if self.gives_snr else 1,
            "layers": [{key: value for key, value in asdict(one).items() if value} for one in self.layers],
            "allowance": self.allowance,
            "history": self.history,
            "trained_on": self.trained_on.ids,
        }
        marks = np.array(sorted(self.trained_on.marks), np.int64)
        SCREENER.save_tensors(path, header, {**self.weights, _MARKS: marks})


def open_screener(path: str | os.PathLike[str] | None = None, need: str = "rhythm") -> Screener:
    """Return the screener in a file, or the shipped one for what must be readable."""
    if not isinstance(need, str) or need not in NEEDS:
        raise unknown("need", str(need), NEEDS)
    if path is not None and need != "rhythm":
        raise EcgNoiseError(f"A screener of your own judges by its own labels; leave out the need '{need}'.")
    return SCREENER.open(NEEDS[need] if path is None else path)


def _checked(header: dict[str, Any], tensors: dict[str, np.ndarray]) -> Screener:
    marks = frozenset(tensors.pop(_MARKS).tolist())
    layers = tuple(Layer(**{key: int(value) for key, value in layer.items()}) for layer in header["layers"])
    widths = [1, *(layer.channels for layer in layers)]
    steps = np.cumprod([1, *(layer.stride for layer in layers)])
    fitting = all(
        1 <= one.stride <= one.kernel
        and (one.kernel - one.stride) % 2 == 0
        and (one.stride > 1 or one.channels == inputs)
        for inputs, one in zip(widths, layers, strict=False)
    )
    shapes = {name: tensor.shape for name, tensor in tensors.items()}
    sound = all(tensor.dtype == np.float32 and np.isfinite(tensor).all() for tensor in tensors.values())
    allowance = float(header["allowance"])
    signed = all(0 <= one.signed <= one.channels for one in layers)
    if not (fitting and signed and steps[-1] == RATE and reach_s(layers) <= LONGEST_REACH_S):
        raise ValueError("the layers do not make a screener")
    outputs = SNR if header["format"] == 1 else SNR + 1
    if not (sound and math.isfinite(allowance) and shapes == weight_shapes(layers, outputs)):
        raise ValueError("the weights do not fit the layers")
    ids = {str(name): list(map(str, ids)) for name, ids in header["trained_on"].items()}
    history = tuple(map(dict, header["history"]))
    noise = TrainingNoise(
        frozenset(kind for event in history for kind in event.get("trained", {}).get("generated", ())),
        frozenset(RECORDED if any("noise_span" in event for event in history) else ()),
        tuple(tuple(event["noise_span"]) for event in history if "noise_span" in event),
    )
    return Screener(layers, tensors, allowance, TrainingData(ids, marks, noise=noise), history)


SCREENER = Kind("screener", "ecgnoise.screener", FORMAT, SHIPPED, "tune-screener", _checked)
