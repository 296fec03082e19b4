"""What a job feeds its model, through the cache: a frozen body's features, or transformed signals."""

import copy
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path

import numpy as np
import torch
from torch import nn

from ecgnoise.cache import Cache, Item
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid import identity
from ecgnoise.grid.conditions import Condition, RecordVersions
from ecgnoise.grid.job import Job
from ecgnoise.grid.store import Store
from ecgnoise.hashing import digest, seed_from
from ecgnoise.inference.card import BODY
from ecgnoise.io.record import Signal
from ecgnoise.models.engines import callers_of, feature_extractor
from ecgnoise.models.network import autocast, build_body
from ecgnoise.models.trained import load_state, save_tensors
from ecgnoise.models.weights import read_weights
from ecgnoise.processes import START_METHOD, map_in_processes, map_in_threads
from ecgnoise.specs import parameters_of, target_of
from ecgnoise.terminal import progress
from ecgnoise.training.devices import Slot
from ecgnoise.transforms.base import ModelInput
from ecgnoise.transforms.batched import transform_all

Need = tuple[int, Condition]
"""A record, by its position, under a condition."""

_BATCH = {"cpu": 6, "mps": 12, "cuda": 60}
# A network takes each lead as an image of its own, so these count leads and not records.
_LEADS_AT_ONCE = {"cpu": 12, "mps": 12, "cuda": 60}
# Fewer inputs than this are made before helper processes would have started.
_WORTH_WORKERS = 64 if START_METHOD == "fork" else 4000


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


class Preparer:
    """The steps that need no device. With `cache`, each cleaned record is kept for its next condition."""

    def __init__(self, job: Job, corpus: Corpus, cache: Cache | None = None, generation: str = "") -> None:
        self.corpus, self.architecture = corpus, job.architecture
        self._open = partial(RecordVersions, corpus, cache=cache, generation=generation)
        self._record: RecordVersions | None = None

    def signal(self, need: Need) -> Item:
        index, condition = need
        if self._record is None or self._record.index != index:
            self._record = self._open(index)
        signal, snr_db = self._record.under(condition)
        return signal, {"snr_db": snr_db}

    def transformed(self, need: Need) -> Item:
        """files → Record → clean → corrupt → denoise → transform."""
        corrupted, facts = self.signal(need)
        denoised = self.architecture.denoised(corrupted, self.corpus.fs)
        return self.architecture.transform(denoised, self.corpus.fs), facts

    def batch(self, needs: Mapping[str, Need], transformed: bool, keys: Sequence[str]) -> list[Item]:
        return [(self.transformed if transformed else self.signal)(needs[key]) for key in keys]


class Inputs:
    """A `stage` is how far an input has come: 'signal', 'transformed' or 'features'."""

    def __init__(self, job: Job, slot: Slot) -> None:
        self.job, self.slot, self.device, self.corpus = job, slot, torch.device(slot.device), job.data.corpus
        self.preparer = Preparer(job, self.corpus)
        self._batch = _BATCH[self.device.type]
        self._leads_at_once = job.training.hardware.feature_batch or _LEADS_AT_ONCE[self.device.type]
        self.generation = (job.cache.get(_generation_key(job)) or (None, {"id": ""}))[1]["id"]

    def from_records(self, corpus: Corpus) -> "Inputs":
        """Return the inputs of the same network from other records."""
        if corpus is self.corpus:
            return self
        other = copy.copy(self)
        other.corpus, other.preparer = corpus, Preparer(self.job, corpus)
        return other

    def key(self, need: Need, stage: str) -> str:
        signal = identity.signal_key(need[1], self.corpus, need[0])
        return identity.input_key(self.job, signal, stage, self.generation)

    def absent(self, needs: Iterable[Need], stage: str) -> dict[str, Need]:
        """Return what the cache lacks, record by record so that each is read and cleaned once."""
        by_key = {self.key(need, stage): need for need in sorted(needs, key=lambda need: need[0])}
        return {key: need for key, need in by_key.items() if self.job.cache.get(key) is None}

    def fill(self, needs: Iterable[Need], stage: str, *, wait: bool = True) -> None:
        """Compute what the cache lacks. Without `wait`, leave what another process has begun to that one."""
        absent = self.absent(needs, stage)
        if not absent:
            return
        batches: list[list[str]] = [[]]
        for _, of_record in groupby(absent, key=lambda key: absent[key][0]):
            if len(batches[-1]) >= self._batch:
                batches.append([])
            batches[-1] += of_record
        # The body is built ahead of any claim, so that no other process waits for a download.
        calling = callers_of(self._frozen_body, self.device) if stage == "features" else nullcontext(1)
        title = f"{self.job.settings['model']} features" if stage == "features" else "Preparing signals"
        with progress(title, len(absent)) as advance, calling as callers:
            self.job.cache.fill(batches, partial(self._pipeline, absent, stage, callers), advance, wait=wait)

    def stored(self, indices: Sequence[int], condition: Condition, stage: str) -> Stored:
        return Stored(self.job.cache, [self.key((index, condition), stage) for index in indices])

    def at_stage(self, signals: Sequence[Signal], stage: str) -> list[ModelInput]:
        """Return what the cache would hold for signals that are no record's."""
        parts = (signals[start : start + self._batch] for start in range(0, len(signals), self._batch))
        return [array for part in parts for array in self._advanced(part, stage, transformed=False)]

    def workers(self, inputs: int) -> int:
        """Return how many processes should prepare this many inputs ahead."""
        return self.job.training.hardware.workers(self.slot.cores, wanted=inputs >= _WORTH_WORKERS)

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
        job, store = self.job, Store(self.job.out)
        asked = parameters_of(target_of(job.architecture.model.spec, "model")).keys()
        # A body that is built for its input cannot serve another.
        fitted = job.architecture.transform.makes != "image" or asked & {
            "leads",
            "fs",
            "samples",
            "record_leads",
        }
        details = [job.transform_key, self.corpus.fs, len(self.corpus.members[0].leads)] if fitted else []
        details += filter(None, [self.generation])
        path = store.backbone(digest(job.backbone_key, details) if details else job.backbone_key)
        with store.lock(path.stem):
            if not path.exists():
                save_tensors(path, self._build(seed_from(job.seed, "body"), job.architecture.weights))
        return path

    def _build(self, seed: int, weights: str | None) -> nn.Module:
        architecture, leads = self.job.architecture, self.corpus.members[0].leads
        torch.manual_seed(seed)
        start = architecture.start[0] / BODY if architecture.start and weights else None
        body = build_body(
            architecture.model.spec, architecture.transform, self.corpus.fs, leads, None if start else weights
        )
        if start:
            try:
                body.load_state_dict(read_weights(start))
            except RuntimeError as error:
                raise EcgNoiseError(
                    f"The weights of '{weights}' do not fit this network; "
                    "leave out the settings of model that "
                    "change its size."
                ) from error
        return body

    @cached_property
    def _frozen_body(self) -> nn.Module:
        return feature_extractor(self.new_body(0), self.device, self.job.precision)

    def _pipeline(
        self, needs: Mapping[str, Need], stage: str, callers: int, batches: Iterator[list[str]]
    ) -> Iterator[list[Item]]:
        """Processes prepare, a thread drives the device, and the caller claims and stores: all at once."""
        # On CUDA the transform is the device's work. Apple's GPUs lack float64, which it starts from there.
        transformed = stage != "signal" and self.device.type != "cuda"

        def finish(items: list[Item]) -> list[Item]:
            arrays, facts = zip(*items, strict=True)
            return list(zip(self._advanced(arrays, stage, transformed=transformed), facts, strict=True))

        prepare = partial(self.preparer.batch, needs, transformed)
        prepared = map_in_processes(prepare, batches, self.workers(len(needs)))
        return map_in_threads(finish, prepared, callers)

    def _advanced(self, arrays: Sequence[np.ndarray], stage: str, *, transformed: bool) -> list[ModelInput]:
        if stage == "signal":
            return [signal.astype(np.float32) for signal in arrays]
        done: list[ModelInput] = []
        while len(done) < len(arrays):
            records = max(self._leads_at_once // len(self.corpus.members[0].leads), 1)
            try:
                done += self._on_device(arrays[len(done) : len(done) + records], stage, transformed)
            except torch.OutOfMemoryError as error:
                if records == 1:
                    raise EcgNoiseError(
                        f"The leads of one record do not fit {self.device}; free its memory, choose fewer "
                        "in dataset.leads, or set trainer=cpu."
                    ) from error
                self._leads_at_once //= 2
        return done

    def _on_device(self, arrays: Sequence[np.ndarray], stage: str, transformed: bool) -> list[ModelInput]:
        architecture, fs = self.job.architecture, self.corpus.fs
        if not transformed and self.device.type == "cuda":
            denoised = [architecture.denoised(signal, fs) for signal in arrays]
            arrays = transform_all(architecture.transform, denoised, fs, self.device)
        elif not transformed:
            arrays = [architecture.model_input(signal, fs) for signal in arrays]
        return self._features(arrays) if stage == "features" else list(arrays)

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


def forget_inputs(job: Job) -> None:
    """Have every study compute anew what it feeds this job's model through this job's transform."""
    job.cache.put(_generation_key(job), (np.empty(0, np.float32), {"id": uuid.uuid4().hex}))


def _generation_key(job: Job) -> str:
    return digest("generation", job.transform_key, job.backbone_key)
