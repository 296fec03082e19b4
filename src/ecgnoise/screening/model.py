"""A screener as one safetensors file: its weights, and its card as JSON. Opening one runs no code."""

import json
import math
import os
import re
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import write_bytes
from ecgnoise.io.record import Signal
from ecgnoise.screening.fingerprints import fingerprints
from ecgnoise.screening.frontend import RATE
from ecgnoise.screening.network import Layer, Weights, weight_shapes

FORMAT = 1
SHIPPED = Path(__file__).with_name("screener.safetensors")
REACH_S = 8
"""No second's verdict may depend on features further away than this."""
_CARD_KEY, _MARKS = "ecgnoise.screener", "fingerprints"


@dataclass(frozen=True, eq=False)
class Screener:
    layers: tuple[Layer, ...]
    weights: Weights
    allowance: float
    """See `verdicts.record_logit`."""
    trained_on: dict[str, list[str]] = field(default_factory=dict)
    """The ids of the training and validation records of each public set."""
    marks: frozenset[int] = frozenset()
    """Fingerprints of all training and validation leads. A lab's own records are listed by these alone."""
    history: tuple[dict[str, Any], ...] = ()
    """How it was trained, and each time that it was tuned."""

    def has_seen(self, record_id: str, signal: Signal) -> bool:
        """Say whether a record, as its file holds it, played a part in training or in setting the cutoff."""
        return self.knows_id(record_id) or not self.marks.isdisjoint(fingerprints(signal))

    def knows_id(self, record_id: str) -> bool:
        # A window's id is its record's with an ending, as in 100_0_003600 or A00001@0-10s.
        parts = re.split("[/@]", record_id)
        return not self._ids.isdisjoint(name for part in parts for name in (part, part.rpartition("_")[0]))

    def save(self, path: Path) -> None:
        card = {
            "format": FORMAT,
            "layers": [asdict(layer) for layer in self.layers],
            "allowance": self.allowance,
            "history": self.history,
            "trained_on": self.trained_on,
        }
        tensors: dict[str, np.ndarray] = {**self.weights, _MARKS: np.array(sorted(self.marks), np.int64)}
        write_bytes(path, save(tensors, {_CARD_KEY: json.dumps(card, separators=(",", ":"))}))

    @cached_property
    def _ids(self) -> frozenset[str]:
        return frozenset(name for names in self.trained_on.values() for name in names)


def open_screener(path: str | os.PathLike[str] | None = None) -> Screener:
    """Return the screener in a file, or the shipped one."""
    file = SHIPPED if path is None else Path(path).expanduser()
    if not file.is_file():
        raise EcgNoiseError(f"There is no screener {file}; name a file that `ecgnoise tune-screener` wrote.")
    status = file.stat()
    return _open(file, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=4)
def _open(file: Path, _version: tuple[int, ...]) -> Screener:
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
    reach = sum(layer.padding * step for layer, step in zip(layers, steps, strict=False))
    shapes = {name: tensor.shape for name, tensor in tensors.items()}
    sound = all(tensor.dtype == np.float32 and np.isfinite(tensor).all() for tensor in tensors.values())
    allowance = float(card["allowance"])
    if not (fitting and sound and steps[-1] == RATE and reach <= REACH_S * RATE and math.isfinite(allowance)):
        raise ValueError("the layers do not make a screener")
    if shapes != weight_shapes(layers):
        raise ValueError("the weights do not fit the layers")
    trained_on = {str(name): list(map(str, ids)) for name, ids in card["trained_on"].items()}
    return Screener(layers, tensors, allowance, trained_on, marks, tuple(map(dict, card["history"])))
