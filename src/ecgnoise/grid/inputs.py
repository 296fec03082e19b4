"""What a job feeds its model, through the cache: a frozen body's features, or transformed signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
import torch
from torch import nn

from ecgnoise.cache import Cache, Item
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid.conditions import Condition, RecordVersions
from ecgnoise.grid.job import Job
from ecgnoise.grid.store import Store
from ecgnoise.hashing import digest, seed_from
from ecgnoise.io.record import Signal
from ecgnoise.models.backbones import read_weights
from ecgnoise.models.network import autocast, build_body, for_inference
from ecgnoise.models.trained import load_state, save_tensors
from ecgnoise.terminal import progress
from ecgnoise.transforms.base import ModelInput
from ecgnoise.transforms.batched import transform_all

Need = tuple[int, Condition]
"""A record, by its position, under a condition."""

_CPU_BATCH = 8
_GPU_BATCH = 64


@dataclass(frozen=True)
class Stored:
    """Reads inputs from the cache one by one, so that memory does not grow with the dataset."""

    cache: Cache
    keys: Sequence[str]

    def item(self, position: int) -> Item:
        item = self.cache.get(self.keys[position])
        if item is None:
            raise EcgNoiseError(f"The cache in {self.cache.folder} was cleared during the run; run it again.")
        return item

    def __call__(self, position: int) -> ModelInput:
        return self.item(position)[0]


class Inputs:
    def __init__(self, job: Job, device: torch.device) -> None:
        self.job, self.device, self.corpus = job, device, job.data.corpus
        self._record: RecordVersions | None = None
        self._batch = _CPU_BATCH if device.type == "cpu" else _GPU_BATCH

    def signal(self, need: Need) -> Item:
        index, condition = need
        if self._record is None or self._record.index != index:
            self._record = RecordVersions(self.corpus, index)
        signal, snr_db = self._record.under(condition)
        return signal, {"snr_db": snr_db}

    def transformed(self, need: Need) -> Item:
        signal, facts = self.signal(need)
        return self.job.architecture.transform(signal, self.corpus.fs), facts

    def at_stage(self, signals: Sequence[Signal], stage: str) -> list[ModelInput]:
        """Return what the cache would hold for signals that are no record's."""
        arrays: list[ModelInput] = []
        for start in range(0, len(signals), self._batch):
            arrays += self._advanced(signals[start : start + self._batch], stage)
        return arrays

    def key(self, need: Need, stage: str) -> str:
        """`stage` is 'signal', 'transformed' or 'features'."""
        job = self.job
        steps = {"signal": [], "transformed": [job.transform_key]}
        later = steps.get(stage, [job.transform_key, job.backbone_key, job.precision])
        return digest(stage, need[1].key(self.corpus, need[0]), later)

    def absent(self, needs: Sequence[Need], stage: str) -> dict[str, Need]:
        """Return what the cache lacks, record by record so that each is read and cleaned once."""
        by_key = {self.key(need, stage): need for need in sorted(needs, key=lambda need: need[0])}
        return {key: need for key, need in by_key.items() if self.job.cache.get(key) is None}

    def fill(self, needs: Sequence[Need], stage: str) -> None:
        absent = self.absent(needs, stage)
        if not absent:
            return
        wanted = list(absent.values())

        def compute(positions: list[int]) -> list[Item]:
            signals, facts = zip(*(self.signal(wanted[position]) for position in positions), strict=True)
            return list(zip(self._advanced(signals, stage), facts, strict=True))

        title = f"{self.job.settings['model']} features" if stage == "features" else "Preparing signals"
        with progress(title, len(absent)) as advance:
            self.job.cache.fill(list(absent), compute, self._batch, advance)

    def stored(self, indices: Sequence[int], condition: Condition, stage: str) -> Stored:
        return Stored(self.job.cache, [self.key((index, condition), stage) for index in indices])

    def new_body(self, seed: int) -> nn.Module:
        """Return the body before training. A frozen one is the same in every fold."""
        architecture = self.job.architecture
        if architecture.weights is None:
            return self._build(seed, None)
        path = self.backbone_file()
        body = self._build(seed, None)
        load_state(body, read_weights(path), path)
        return body

    def backbone_file(self) -> Path:
        """Return the study's copy of the starting weights, which its frozen models share."""
        store = Store(self.job.out)
        path = store.backbone(self.job.backbone_key)
        with store.lock(path.stem):
            if not path.exists():
                save_tensors(
                    path, self._build(seed_from(self.job.seed, "body"), self.job.architecture.weights)
                )
        return path

    def _build(self, seed: int, weights: str | None) -> nn.Module:
        architecture, leads = self.job.architecture, len(self.corpus.members[0].leads)
        torch.manual_seed(seed)
        return build_body(architecture.model_spec, architecture.transform, self.corpus.fs, leads, weights)

    @cached_property
    def _frozen_body(self) -> nn.Module:
        return for_inference(self.new_body(0)).to(self.device)

    def _advanced(self, signals: Sequence[Signal], stage: str) -> list[ModelInput]:
        if stage == "signal":
            return [signal.astype(np.float32) for signal in signals]
        transform, fs = self.job.architecture.transform, self.corpus.fs
        # Apple's GPUs lack float64, which the batched transforms start from.
        if self.device.type == "cuda":
            arrays = transform_all(transform, signals, fs, self.device)
        else:
            arrays = [transform(signal, fs) for signal in signals]
        return self._features(arrays) if stage == "features" else arrays

    def _features(self, arrays: Sequence[ModelInput]) -> list[ModelInput]:
        features: list[ModelInput] = []
        for _, alike in groupby(arrays, key=np.shape):
            batch = torch.from_numpy(np.stack(list(alike))).to(self.device)
            body = self._frozen_body
            with torch.no_grad(), autocast(self.device, self.job.precision):
                features += list(body(batch).float().cpu().numpy())
        if not all(np.isfinite(row).all() for row in features):
            raise EcgNoiseError(f"{self.job.settings['model']} gives NaN features; check its weights.")
        return features
