"""An electrode check's file: one ONNX graph, from windows to their scores. `tools/electrodes/` makes it."""

import os
from typing import Any

import numpy as np

from ecgnoise.dsp.narrowband import RATE, SHORTEST_S
from ecgnoise.inference.electrodes.layout import FLAT, LEADS, OUTPUTS, in_two_bands
from ecgnoise.inference.provenance import WHITE, TrainingData, TrainingNoise
from ecgnoise.inference.runtime import Session
from ecgnoise.inference.store import WEIGHTS, Card, Kind
from ecgnoise.io.record import Signal
from ecgnoise.noise.varied import MEMBERS

FORMAT = 1
SHIPPED = WEIGHTS / "electrodes.onnx"
ELECTRODES_NAME = "electrodes"
"""As `ecgnoise export` knows it."""


class ElectrodeCheck:
    def __init__(self, header: dict[str, Any], session: Session) -> None:
        self.session = session
        noise = TrainingNoise(frozenset({*MEMBERS, WHITE}))
        self.trained_on = TrainingData(header["trained_on"], frozenset(header["fingerprints"]), noise=noise)
        self.about = Card(ELECTRODE_CHECK.name, RATE, LEADS, SHORTEST_S, tuple(OUTPUTS), self.trained_on)
        # A graph that takes or gives something else must fail now, and not halfway through a folder.
        if self(np.zeros((len(LEADS), SHORTEST_S * RATE)), RATE).shape != (FLAT.stop,):
            raise ValueError("the graph does not give the check's scores")

    def __call__(self, window: Signal, fs: float) -> Signal:
        """Return the scores of `LEADS` × samples, in the places that `layout` gives."""
        bands = in_two_bands(window, fs)
        return self.session((bands / (np.abs(bands).max() or 1)).astype(np.float32)[None])[0][0]


def open_electrode_check(path: str | os.PathLike[str] | None = None) -> ElectrodeCheck:
    """Return the electrode check in a file, or the shipped one."""
    return ELECTRODE_CHECK.open(path)


ELECTRODE_CHECK = Kind(
    "model of electrodes", "ecgnoise.electrodes", FORMAT, SHIPPED, "train-electrodes", ElectrodeCheck
)
