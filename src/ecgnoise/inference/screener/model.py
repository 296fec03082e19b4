"""A screener as one safetensors file: its weights, and its card as JSON. Opening one runs no code."""

import json
import math
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import kept_until_changed, write_bytes
from ecgnoise.inference.provenance import TrainingRecords
from ecgnoise.inference.screener.network import SNR, Layer, Weights, reach_s, weight_shapes

FORMAT = 2
SHIPPED = Path(__file__).parents[1] / "weights" / "screener.safetensors"
LONGEST_REACH_S = 8
"""No second's verdict may depend on features further away than this."""
_CARD_KEY, _MARKS = "ecgnoise.screener", "fingerprints"


@dataclass(frozen=True, eq=False)
class Screener:
    layers: tuple[Layer, ...]
    weights: Weights
    allowance: float
    """See `verdicts.record_logit`."""
    trained_on: TrainingRecords = field(default_factory=TrainingRecords)
    """The records that played a part in training, or in setting the cutoff."""
    history: tuple[dict[str, Any], ...] = ()
    """How it was trained, and each time that it was tuned."""

    @property
    def gives_snr(self) -> bool:
        """A screener of format 1 does not, and stays in that format when it is tuned."""
        return len(self.weights["head.bias"]) > SNR

    def save(self, path: Path) -> None:
        card = {
            "format": FORMAT if self.gives_snr else 1,
            "layers": [{key: value for key, value in asdict(one).items() if value} for one in self.layers],
            "allowance": self.allowance,
            "history": self.history,
            "trained_on": self.trained_on.ids,
        }
        marks = np.array(sorted(self.trained_on.marks), np.int64)
        metadata = {_CARD_KEY: json.dumps(card, separators=(",", ":"))}
        write_bytes(path, save({**self.weights, _MARKS: marks}, metadata))


def open_screener(path: str | os.PathLike[str] | None = None) -> Screener:
    """Return the screener in a file, or the shipped one."""
    file = SHIPPED if path is None else Path(path).expanduser()
    if not file.is_file():
        raise EcgNoiseError(f"There is no screener {file}; name a file that `ecgnoise tune-screener` wrote.")
    return _open(file)


@kept_until_changed
def _open(file: Path) -> Screener:
    try:
        with safe_open(file, "numpy") as stored:
            card = json.loads((stored.metadata() or {})[_CARD_KEY])
            newer = card["format"] > FORMAT
            tensors = {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118
        if not newer:
            return _checked(card, tensors)
    except (SafetensorError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise EcgNoiseError(
            f"{file} is not a screener, or is damaged; name a file that `ecgnoise tune-screener` wrote."
        ) from error
    raise EcgNoiseError(f"The screener {file} is in a format newer than {FORMAT}; upgrade ecgnoise.")


def _checked(card: dict[str, Any], tensors: dict[str, np.ndarray]) -> Screener:
    marks = frozenset(tensors.pop(_MARKS).tolist())
    layers = tuple(Layer(**{key: int(value) for key, value in layer.items()}) for layer in card["layers"])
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
    allowance = float(card["allowance"])
    signed = all(0 <= one.signed <= one.channels for one in layers)
    if not (fitting and signed and steps[-1] == RATE and reach_s(layers) <= LONGEST_REACH_S):
        raise ValueError("the layers do not make a screener")
    outputs = SNR if card["format"] == 1 else SNR + 1
    if not (sound and math.isfinite(allowance) and shapes == weight_shapes(layers, outputs)):
        raise ValueError("the weights do not fit the layers")
    ids = {str(name): list(map(str, ids)) for name, ids in card["trained_on"].items()}
    return Screener(
        layers, tensors, allowance, TrainingRecords(ids, marks), tuple(map(dict, card["history"]))
    )
