"""Training the denoiser on clean ECGs under generated noise, and writing it as one ONNX file."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from ecgnoise.datasets.public.annotated import AnnotatedRecord, read_set
from ecgnoise.datasets.splits import TAPE_PARTS
from ecgnoise.dsp.narrowband import to_narrowband, without_baseline
from ecgnoise.files import write_bytes
from ecgnoise.inference.denoiser import DENOISER, WINDOW, scale_of
from ecgnoise.inference.provenance import TrainingData, names_and_marks
from ecgnoise.models.export import onnx_file
from ecgnoise.models.layers import Attention, Residual, convolution, doubled, normed_convolution
from ecgnoise.training.mixtures import Mixer, Pool, clean_pools, rms
from ecgnoise.training.module import Classifier
from ecgnoise.training.recipe import Recipe
from ecgnoise.training.trainer import train_on_draws

SETS = ("qtdb", "ludb", "cinc2011", "mitdb", "vfdb", "ecgiddb")
STEPS = 7000
STRESS_TEST_TAPES = ("118", "119")
"""Left out, as Challenge 2017 and all recorded noise are, so that tests on them hold no leak."""

_ROWS, _CLEAN_ROWS = 24, 3
_SNR_DB = (-12, 22)
_RECIPE = Recipe(lr=0.006, weight_decay=0.02, optimizer="muon")
# An error under this share of the ECG's power is as good as none.
_SMALLEST_ERROR = 10 ** (-27 / 10)


class UNet(nn.Module):
    """Rows × samples of noisy ECG → the ECG. Attention at the bottom lets each beat learn from the others."""

    def __init__(self, widths: tuple[int, int, int] = (24, 32, 48)) -> None:
        super().__init__()
        top, middle, bottom = widths
        self.down = nn.ModuleList(
            nn.Sequential(normed_convolution(before, after, kernel, 2), nn.ReLU(), Residual(after, 5))
            for before, after, kernel in ((1, top, 16), (top, middle, 6), (middle, bottom, 6))
        )
        self.bottom = nn.Sequential(
            Residual(bottom, 5, 2),
            Residual(bottom, 3, 9),
            Attention(bottom),
            Residual(bottom, 5),
            Attention(bottom),
            Residual(bottom, 3),
        )
        self.up = nn.ModuleList(normed_convolution(a, 2 * b, 3) for a, b in ((bottom, middle), (middle, top)))
        self.merge = nn.ModuleList(Residual(width, 5) for width in (middle, top))
        self.last = convolution(top, 4, 7)
        nn.init.zeros_(self.last.weight)

    def forward(self, noisy: Tensor) -> Tensor:
        maps, skips = noisy[:, None, None], []
        for down in self.down:
            maps = down(maps).contiguous(memory_format=torch.channels_last)
            skips.append(maps)
        maps = self.bottom(skips.pop())
        for up, merge in zip(self.up, self.merge, strict=True):
            maps = merge(doubled(up(maps)) + skips.pop())
        # A share of the input passes as it is, so a clean beat need not be drawn anew.
        share, rest = doubled(self.last(maps))[:, :, 0].unbind(1)
        return noisy * torch.sigmoid(share + 1) + rest


class DenoisingModule(Classifier):
    """Its loss is the error in dB, so that faint noise counts as much as loud."""

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        ecg, power = labels[:, :-1], labels[:, -1]
        return torch.log((logits - ecg).square().mean(dim=1) / power + _SMALLEST_ERROR).mean()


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
    # Where there is no heart it must give a flat line, and invent no beats.
    drawn.ecg[-1], drawn.noise[-1] = 0, mixer.noise_alone(rng)
    ecg, noisy = np.split(without_baseline(np.vstack([drawn.ecg, drawn.ecg + drawn.noise])), 2)
    scale = scale_of(noisy.astype(float))
    power = np.maximum(rms(ecg), 1) ** 2
    power[-1] *= 10
    return (noisy / scale).astype(np.float32), np.hstack([ecg / scale, power / scale**2]).astype(np.float32)


def save_denoiser(network: UNet, seen: TrainingData, settings: Mapping[str, int], path: Path) -> None:
    example = np.zeros((3, WINDOW), np.float32)
    write_bytes(
        path, onnx_file(network, example, ("noisy", "ecg"), {0: "windows"}, DENOISER.metadata(seen, settings))
    )
