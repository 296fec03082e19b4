"""Training a screener from scratch on the public sets."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch

from ecgnoise import __version__
from ecgnoise.io.nstdb import read_noise
from ecgnoise.io.record import Signal
from ecgnoise.screening.fitting.batches import draw, public_mix, simulated_mix
from ecgnoise.screening.fitting.descent import descend
from ecgnoise.screening.fitting.examples import Example
from ecgnoise.screening.fitting.module import Network
from ecgnoise.screening.frontend import at_model_rate
from ecgnoise.screening.model import Screener
from ecgnoise.screening.network import Layer

NOISE_SPAN = (0.0, 0.8)
"""The part of the recorded noise that training draws from; the rest is for audits."""


@dataclass(frozen=True)
class Design:
    layers: tuple[Layer, ...] = (
        Layer(16, 12, 2),
        Layer(24, 6, 2),
        Layer(32, 6, 2),
        Layer(32, 5),
        Layer(48, 4, 2),
        Layer(48, 5),
        Layer(64, 4, 2),
        Layer(64, 5),
        Layer(64, 5, 3),
        Layer(64, 3),
        Layer(64, 3),
    )
    simulated: bool = True
    """Whether simulated hearts, signals with no heart and added noise join the labelled records."""
    devices: bool = True
    """Whether rows are played at other speeds, and through other filters."""
    steps: int = 6000
    rate: float = 5e-3
    decay: float = 0.1
    seed: int = 0


def recorded_noise(root: Path) -> list[Signal]:
    """Return each channel of the electrode-motion and muscle noise, at the model's rate."""
    channels: list[Signal] = []
    for record in (read_noise(root, kind) for kind in ("em", "ma")):
        start, stop = (round(share * record.signal.shape[1]) for share in NOISE_SPAN)
        channels += list(at_model_rate(record.signal[:, start:stop], record.fs))
    return channels


def train(sets: Mapping[str, Sequence[Example]], recorded: Sequence[Signal], design: Design) -> Screener:
    """Return a screener whose cutoffs are not yet set."""
    rng = np.random.default_rng(design.seed)
    mix, good = public_mix(sets, devices=design.devices)
    if design.simulated:
        mix += simulated_mix(rng, good, recorded)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(design.seed)
        network = descend(
            Network(design.layers),
            lambda: draw(rng, mix, devices=design.devices),
            design.steps,
            design.rate,
            design.decay,
        )
    settings = {name: value for name, value in asdict(design).items() if name != "layers"}
    return Screener(
        design.layers,
        network.weights(),
        network.allowance.item(),
        {name: [example.id for example in examples] for name, examples in sets.items()},
        frozenset(mark for examples in sets.values() for example in examples for mark in example.marks),
        ({"ecgnoise": __version__, "trained": settings, "noise_span": NOISE_SPAN},),
    )
