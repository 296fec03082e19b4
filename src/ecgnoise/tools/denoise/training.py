"""Training the denoiser on clean ECGs under generated noise, and writing it as one ONNX file."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from ecgnoise.datasets.public.annotated import AnnotatedRecord, read_set
from ecgnoise.datasets.public.beats import read_beat_set
from ecgnoise.datasets.rhythms import annotated_heart
from ecgnoise.datasets.splits import TAPE_PARTS
from ecgnoise.dsp.narrowband import to_narrowband, without_baseline
from ecgnoise.files import write_bytes
from ecgnoise.inference.denoiser import DENOISER, WINDOW, scale_of
from ecgnoise.inference.provenance import TrainingData, names_and_marks
from ecgnoise.models.export import onnx_file
from ecgnoise.tools.beats.strips import real_beats, tape_strips
from ecgnoise.tools.denoise.network import UNet
from ecgnoise.training.mixtures import SECONDS, Mixer, Pool, clean_pools, rms
from ecgnoise.training.optimising import NetworkModule
from ecgnoise.training.recipe import Recipe
from ecgnoise.training.trainer import train_on_draws

SETS = ("qtdb", "ludb", "cinc2011", "mitdb", "vfdb", "ecgiddb")
STEPS = 9000
STRESS_TEST_TAPES = ("118", "119")
"""Left out, as Challenge 2017 and all recorded noise are, so that tests on them hold no leak."""

_ROWS, _CLEAN_ROWS = 24, 3
_SNR_DB = (-12, 22)
_RECIPE = Recipe(lr=0.006, weight_decay=0.02, optimizer="muon")
# An error under this share of the ECG's power is as good as none.
_SMALLEST_ERROR = 10 ** (-27 / 10)
_DOUBT_WEIGHT = 0.7
# A wave's samples, the share of a beat's height from which it matters, and the share that it must keep.
_WAVE, _TALL, _KEPT = 21, 0.4, 0.6
_NEAR = 49


class DenoisingModule(NetworkModule):
    """Its loss is the error in dB, so that faint noise counts as much as loud, and that of its doubt."""

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        (found, doubt), ecg, power = outputs.unbind(1), targets[:, :-1], targets[:, -1]
        error = torch.log((found - ecg).square().mean(dim=1) / power + _SMALLEST_ERROR).mean()
        return error + _DOUBT_WEIGHT * functional.binary_cross_entropy_with_logits(doubt, wrong(found, ecg))


@torch.no_grad()
def wrong(found: Tensor, ecg: Tensor) -> Tensor:
    """Return 1 near each wave that is hidden or invented, and wherever there is no heart; else 0."""

    def highest(rows: Tensor, width: int) -> Tensor:
        return functional.max_pool1d(rows[:, None], width, 1, width // 2)[:, 0]

    own, true = (highest(rows, _WAVE) + highest(-rows, _WAVE) for rows in (found, ecg))
    tall = _TALL * true.unflatten(1, (5, -1)).amax(2).median(1, keepdim=True).values
    # The edge of a wave that has moved by a sample must not count.
    hidden, invented = (
        (one >= tall) & (highest(other, 5) <= _KEPT * one) for one, other in ((true, own), (own, true))
    )
    return highest((hidden | invented | (tall == 0)).float(), _NEAR)


def training_pools(sets: Mapping[str, Iterable[AnnotatedRecord]]) -> tuple[dict[str, Pool], TrainingData]:
    pools: dict[str, Pool] = {}
    seen = TrainingData()
    for name, records in sets.items():
        ids, marks = list[str](), list[int]()
        for one in records:
            if name == "mitdb" and one.id in STRESS_TEST_TAPES:
                continue
            found = clean_pools(name, [(one, to_narrowband(one.record.signal.astype(float), one.record.fs))])
            for pool, leads in found.items():
                pools.setdefault(pool, []).extend(leads)
            if any(found.values()):
                names, its_marks = names_and_marks(one.id, one.record, tape=name in TAPE_PARTS)
                ids, marks = [*ids, *names], [*marks, *its_marks]
        seen = seen.adding(name, ids, marks)
    return pools, seen


def with_ectopic_beats(
    pools: Mapping[str, Pool], seen: TrainingData, root: Path, steps: int
) -> tuple[dict[str, Pool], TrainingData]:
    """Add hearts with real ventricular beats, of which the other sets have few that are clean."""
    rng, tapes = np.random.default_rng(0), list(read_beat_set("svdb", root, "train"))
    strips = [[strip for tape in tapes for strip in tape_strips(tape)]]
    normal, ventricular = (real_beats(rng, strips, kind, steps // 6 + 1) for kind in "NV")
    made = (annotated_heart(rng, SECONDS + 2, normal, ventricular) for _ in range(steps + 20))
    ectopic = [[signal.astype(np.float32)] for signal, _, kinds in made if "V" in kinds]
    marks = [mark for tape in tapes for mark in names_and_marks(tape.id, tape.record, tape=False)[1]]
    return {**pools, "simulated ectopic": ectopic}, seen.adding("svdb", [tape.id for tape in tapes], marks)


def read_training_sets(root: Path) -> dict[str, Iterable[AnnotatedRecord]]:
    return {name: read_set(name, root, "train") for name in SETS}


def train_denoiser(pools: Mapping[str, Pool], steps: int = STEPS, seed: int = 0) -> UNet:
    mixer = Mixer(pools, rows=steps * _ROWS, seed=seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = UNet()
        train_on_draws(network, DenoisingModule, partial(_batch, mixer), steps, _RECIPE, seed)
    return network


def _batch(mixer: Mixer, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    snr_db = _SNR_DB[0] + np.ptp(_SNR_DB) * rng.beta(1.3, 1.8, _ROWS)
    snr_db[:_CLEAN_ROWS] = rng.uniform(25, 60, _CLEAN_ROWS)
    drawn = mixer.draw(rng, snr_db)
    # Where there is no heart it must invent no beats, and must doubt its answer.
    drawn.ecg[-1], drawn.noise[-1] = 0, mixer.noise_alone(rng)
    ecg, noisy = np.split(without_baseline(np.vstack([drawn.ecg, drawn.ecg + drawn.noise])), 2)
    scale = scale_of(noisy.astype(float))
    power = np.maximum(rms(ecg), 1) ** 2
    power[-1] *= 10
    return (noisy / scale).astype(np.float32), np.hstack([ecg / scale, power / scale**2]).astype(np.float32)


def save_denoiser(network: UNet, seen: TrainingData, settings: Mapping[str, int], path: Path) -> None:
    example = np.zeros((3, WINDOW), np.float32)
    write_bytes(
        path,
        onnx_file(
            network, example, ("noisy", "ecg_and_doubt"), {0: "windows"}, DENOISER.metadata(seen, settings)
        ),
    )
