"""How long the work that is left will take, from a short trial of each network on this machine."""

import math
import time
from collections.abc import Sequence

import torch

from ecgnoise.grid.features import Inputs
from ecgnoise.grid.job import Job
from ecgnoise.grid.run import is_trained, needs_of
from ecgnoise.grid.store import Store
from ecgnoise.models.network import autocast, build_body
from ecgnoise.training.devices import Slot

_TRIAL_RECORDS = 8
# A training step costs about three forward passes; a head on cached features takes a second or two.
_STEP_PER_FORWARD = 3
_HEAD_S = 1.5


def estimate_seconds(jobs: Sequence[Job], slot: Slot) -> list[float]:
    """Return an estimate for each job, run one after another and with no early stop."""
    trials: dict[tuple[str, ...], tuple[float, float]] = {}
    counted: set[str] = set()
    estimates = []
    for job in jobs:
        store = Store(job.out)
        folds, seconds = store.pending(job), 0.0
        if folds:
            inputs = Inputs(job, slot)
            key = (job.data.summary.key, job.transform_key, job.backbone_key)
            prepare_s, forward_s = trials[key] = trials.get(key) or _trial(job, inputs)
            for (corpus, stage), needs in needs_of(job, folds).items():
                new = set(inputs.from_records(corpus).absent(needs, stage)) - counted
                counted |= new
                seconds += len(new) * (prepare_s + (forward_s if stage == "features" else 0))
        for fold in folds:
            split = job.data.corpus.split(fold)
            if job.architecture.frozen and not job.fresh:
                seconds += _HEAD_S
                continue
            members = job.data.corpus.members
            typical_s = sum(one.seconds for one in members) / len(members)
            trained, scored = job.architecture.transform.passes(typical_s)
            if excerpts := job.recipe.excerpt_s:
                trained = sum(excerpts) / len(excerpts) / typical_s
            tested = sum(len(test.corpus(fold).split(fold).test) for test in store.missing(job, fold))
            seconds += tested * (prepare_s + scored * forward_s)
            if not is_trained(store.cell(job.cell_key(fold))):
                per_epoch = min(len(split.train) * trained, job.recipe.records_per_epoch or math.inf)
                again_s = prepare_s if job.fresh and job.architecture.denoising else 0
                seconds += job.recipe.max_epochs * per_epoch * (forward_s * _STEP_PER_FORWARD + again_s)
        estimates.append(seconds)
    return estimates


def _trial(job: Job, inputs: Inputs) -> tuple[float, float]:
    """Return the seconds to prepare one input, and to pass it through the body. No weights are fetched."""
    architecture, corpus = job.architecture, job.data.corpus
    body = build_body(
        architecture.model.spec, architecture.transform, corpus.fs, corpus.members[0].leads, None
    )
    body = body.eval().to(inputs.device)
    inputs.preparer.transformed((0, job.train))
    started = time.perf_counter()
    arrays = [inputs.preparer.transformed((0, test))[0] for test in job.tests or [job.train]]
    prepare_s = (time.perf_counter() - started) / len(arrays)
    example = architecture.transform.example(arrays[0])
    batch = torch.from_numpy(example).expand(_TRIAL_RECORDS, *example.shape).to(inputs.device)
    with torch.no_grad(), autocast(inputs.device, job.precision):
        body(batch).cpu()
        started = time.perf_counter()
        body(batch).cpu()
    return prepare_s, (time.perf_counter() - started) / _TRIAL_RECORDS
