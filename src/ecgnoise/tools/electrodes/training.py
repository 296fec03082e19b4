"""Training the electrode check on PTB-XL, and writing it as one ONNX file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from ecgnoise.datasets.public import ptbxl
from ecgnoise.dsp.wiring import CHEST
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import write_bytes
from ecgnoise.inference.electrodes.layout import (
    FLAT,
    LEADS,
    LOOSE,
    SWAPPED,
    UNDOABLE,
    WINDOW_S,
    in_two_bands,
)
from ecgnoise.inference.electrodes.leads import reduce_leads, standard_rows
from ecgnoise.inference.electrodes.model import ELECTRODE_CHECK
from ecgnoise.inference.provenance import TrainingData, fingerprints
from ecgnoise.io.record import Signal
from ecgnoise.models.export import onnx_file
from ecgnoise.tools.electrodes.examples import RIVALS, Examples, draw_beats, draw_noises, make_examples
from ecgnoise.tools.electrodes.network import IN_ORDER, IS_HEART, Judge, WholeCheck, judged
from ecgnoise.training.optimising import NetworkModule
from ecgnoise.training.recipe import Recipe
from ecgnoise.training.trainer import train_on_draws

STEPS = 1500
JUDGES = 4
"""Each trains without two of the folds 1 to 8, so that every record shows how often the check flags one."""
CUTOFFS = {"arms": 4.0, "LA-LL": 9.0, "chest": 6.9, "loose": 3.4}
"""In log-odds, chosen on fold 9 to flag one record in a hundred. Many of those have the fault."""

_VALIDATION_FOLD = 9
_VERSIONS = 5
_RECORDS, _NOISES = 32, 128
_ORDER_RECIPE = Recipe(lr=0.006, weight_decay=0.1, optimizer="muon")
_LOOSE_RECIPE = Recipe(lr=0.01, weight_decay=0.1)
# About this share of a hospital's records have two cables swapped already, and must not be learnt by heart.
_REAL_SWAPS = 0.003


@dataclass(frozen=True, eq=False)
class Records:
    windows: Signal
    """As `in_two_bands` gives them."""
    folds: np.ndarray
    seen: TrainingData


class OrderModule(NetworkModule):
    """Learns to prefer each record's own order to its rivals, and to tell a heart from noise."""

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        orders = logits[: _RECORDS * (1 + RIVALS), IN_ORDER].view(_RECORDS, -1)
        wins = torch.sigmoid(orders[:, :1] - orders[:, 1:])
        by_heart = cross_entropy(logits[:, IS_HEART], labels, 1 + RIVALS * (1 - labels))
        return by_heart - torch.log(_REAL_SWAPS + wins).sum(1).mean()


class LooseModule(NetworkModule):
    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        return cross_entropy(logits, labels)


def read_records(root: Path) -> Records:
    windows, folds, ids, marks = [], [], [], list[int]()
    for entry in ptbxl.catalog(str(root), task="all").entries:
        assert entry.fold is not None
        if entry.split != "test" and (record := entry.load()).seconds == WINDOW_S:
            reduced = reduce_leads(record.signal, record.fs, standard_rows(record.leads))
            if not reduced.obstacle:
                windows.append(in_two_bands(reduced.signal, record.fs).astype(np.float32))
                folds.append(entry.fold + 1)
                ids.append(entry.id)
                # Two leads know a record again, and twelve would be most of the file.
                marks += fingerprints(record.signal[[1, -2]])
    if len(set(folds)) < _VALIDATION_FOLD:
        raise EcgNoiseError(
            f"PTB-XL in {root} lacks some of the folds 1 to 9; run `ecgnoise download ptbxl`."
        )
    return Records(np.stack(windows), np.array(folds), TrainingData().adding("ptbxl", ids, marks))


def train_check(records: Records, steps: int = STEPS, seed: int = 0) -> tuple[WholeCheck, str]:
    """Return the check, and a line on what it flags among the records."""
    examples = make_examples(records.windows, _VERSIONS, np.random.default_rng(seed))
    judges, scores = [], np.zeros((len(records.folds), FLAT.start))
    validating = records.folds == _VALIDATION_FOLD
    for number in range(JUDGES):
        left_out = (records.folds % JUDGES == number) & ~validating
        judges.append(train_judge(examples.of(~left_out & ~validating), steps, JUDGES * seed + number))
        scores[left_out] = _scores(judges[-1:], examples.of(left_out))
    scores[validating] = _scores(judges, examples.of(validating))
    check, cutoffs = WholeCheck(judges).eval(), _cutoffs()
    check.cutoffs.copy_(torch.from_numpy(cutoffs))
    flagged = (scores > cutoffs)[:, SWAPPED.start :].any(axis=1)
    return check, f"Judged by networks that did not train on them, {flagged.mean():.2%} are flagged."


def train_judge(examples: Examples, steps: int, seed: int) -> Judge:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        judge = Judge()
        train_on_draws(
            judge.order, OrderModule, partial(draw_beats, examples, _RECORDS), steps, _ORDER_RECIPE, seed
        )
        train_on_draws(
            judge.loose, LooseModule, partial(draw_noises, examples, _NOISES), steps, _LOOSE_RECIPE, seed
        )
    return judge.eval()


def _cutoffs() -> Signal:
    cutoffs = np.zeros(FLAT.start)
    kinds = ["chest" if a in CHEST else "arms" if a == "RA" else "LA-LL" for a, _ in UNDOABLE]
    cutoffs[SWAPPED][: len(kinds)], cutoffs[LOOSE] = [CUTOFFS[kind] for kind in kinds], CUTOFFS["loose"]
    return cutoffs


def save_check(check: WholeCheck, seen: TrainingData, settings: Mapping[str, int], path: Path) -> None:
    example = np.random.default_rng(0).normal(size=(3, 2 * len(LEADS), 500)).astype(np.float32)
    free = {0: "windows", 2: "samples"}
    write_bytes(
        path, onnx_file(check, example, ("bands", "scores"), free, ELECTRODE_CHECK.metadata(seen, settings))
    )


@torch.no_grad()
def _scores(judges: Sequence[Judge], examples: Examples) -> Signal:
    beats, noises = (torch.from_numpy(part[:, 0]).split(_RECORDS) for part in (examples.beat, examples.noise))
    return torch.cat([judged(judges, *one) for one in zip(beats, noises, strict=True)]).numpy()
