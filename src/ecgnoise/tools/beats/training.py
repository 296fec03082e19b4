"""Training the beat detector, and writing it as one ONNX file."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ecgnoise.datasets.public.annotated import read_set
from ecgnoise.datasets.public.beats import CLINIC, TAPES, BeatRecord, read_beat_set
from ecgnoise.dsp.narrowband import to_narrowband
from ecgnoise.files import write_bytes
from ecgnoise.inference.beats.detector import DETECTOR
from ecgnoise.inference.beats.frames import WINDOW
from ecgnoise.inference.provenance import TrainingData, names_and_marks
from ecgnoise.io.record import Signal
from ecgnoise.models.export import onnx_file
from ecgnoise.tools.beats.batches import Batches
from ecgnoise.tools.beats.network import BeatNetwork
from ecgnoise.tools.beats.strips import Strip, clinic_strips, tape_strips
from ecgnoise.training.optimising import NetworkModule
from ecgnoise.training.recipe import Recipe
from ecgnoise.training.trainer import train_on_draws

STEPS = 12000
ROWS = 32
_RECIPE = Recipe(lr=0.005, weight_decay=0.03, optimizer="muon")
_KIND_WEIGHT = 1.5


class BeatModule(NetworkModule):
    """Its loss is the cross-entropy of each frame's beat and, where there is one, of its kind."""

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        found = functional.binary_cross_entropy_with_logits(logits[:, :2], labels[:, :2])
        named = -(logits[:, 2:].log_softmax(dim=1) * labels[:, 2:]).sum(dim=1).mean()
        return 10 * (2 * found + _KIND_WEIGHT * named)


def read_training_sets(root: Path) -> dict[str, Iterable[BeatRecord]]:
    return {name: read_beat_set(name, root, "train") for name in (*TAPES, *CLINIC)}


def read_other_waves(root: Path) -> list[Signal]:
    records = (one.record for one in read_set("cinc2015", root, "train"))
    waves = (to_narrowband(record.signal.astype(float), record.fs)[0] for record in records)
    return [wave for wave in waves if len(wave) >= WINDOW]


def training_strips(sets: Mapping[str, Iterable[BeatRecord]]) -> tuple[dict[str, list[Strip]], TrainingData]:
    strips: dict[str, list[Strip]] = {}
    seen = TrainingData()
    for name, records in sets.items():
        strips[name], ids, marks = [], list[str](), list[int]()
        for one in records:
            if found := list(tape_strips(one) if name in TAPES else clinic_strips(one)):
                strips[name] += found
                ids.append(one.id)
                marks += names_and_marks(one.id, one.record, tape=False)[1][:2]
        seen = seen.adding(name, ids, marks)
    return strips, seen


def train_detector(
    strips: Mapping[str, Sequence[Strip]], waves: Sequence[Signal], steps: int = STEPS, seed: int = 0
) -> BeatNetwork:
    batches = Batches(strips, waves, rows=steps * ROWS, seed=seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = BeatNetwork()
        # The LSTM's gradients fade into denormal numbers, on which a CPU is slow.
        torch.set_flush_denormal(True)
        try:
            train_on_draws(network, BeatModule, partial(batches.draw, rows=ROWS), steps, _RECIPE, seed)
        finally:
            torch.set_flush_denormal(False)
    return network


def save_detector(network: BeatNetwork, seen: TrainingData, settings: Mapping[str, int], path: Path) -> None:
    example = np.zeros((3, WINDOW), np.float32)
    write_bytes(
        path,
        onnx_file(network, example, ("ecg", "logits"), {0: "windows"}, DETECTOR.metadata(seen, settings)),
    )
