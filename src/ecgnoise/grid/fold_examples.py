"""What one fold trains and validates on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from ecgnoise.datasets.seconds import noisy_samples
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid.inputs import Inputs
from ecgnoise.grid.job import Job
from ecgnoise.hashing import seed_from
from ecgnoise.noise.fresh import FreshNoise
from ecgnoise.training.data import Examples, Excerpts, Varying
from ecgnoise.training.windows import WindowExamples
from ecgnoise.transforms.base import ModelInput, Transform
from ecgnoise.transforms.waveform import Waveform
from ecgnoise.transforms.windows import Windows


def training_stage(job: Job) -> str:
    """Return how far training inputs can be computed ahead: up to the first step that is random."""
    if job.fresh:
        return "signal"
    return "features" if job.architecture.frozen else "transformed"


def record_examples(job: Job, fold: int, inputs: Inputs) -> tuple[Examples, Examples]:
    corpus, transform, stage = job.data.corpus, job.architecture.transform, training_stage(job)
    split = corpus.split(fold)
    train, validation = (
        Examples(inputs.stored(part, job.train, stage), corpus.truth(part))
        for part in (split.train, split.validation)
    )
    if job.augment:
        made, truth = job.augment.augmenter.balance(
            lambda position: inputs.signal((split.train[position], job.train))[0],
            train.truth,
            seed_from(job.seed, "augment", fold),
        )
        new = iter(inputs.at_stage([one for one in made if not isinstance(one, int)], stage))
        added = [one if isinstance(one, int) else next(new) for one in made]
        train = replace(train, truth=np.concatenate([train.truth, truth]), added=added)
    # Under fresh noise, validation has fresh noise too, but the same in every epoch.
    noise = fresh_noise(job, fold)
    noisy = _Noisy(noise, transform, corpus.fs) if noise else None
    # An image needs its noise before the transform, so the loader mixes it. A waveform gets it on the device.
    vary: Varying | None = noisy
    if isinstance(transform, Waveform) and stage != "features":
        typical_s = float(np.median([corpus.members[index].seconds for index in split.train]))
        vary = Excerpts(round(min(transform.window_s, typical_s) * corpus.fs), job.recipe.stretch)
    return replace(train, vary=vary), replace(validation, vary=noisy)


def window_examples(job: Job, fold: int, inputs: Inputs, windows: Windows) -> tuple[WindowExamples, ...]:
    """Marked noise and added bursts both count as noisy."""
    corpus, split = job.data.corpus, job.data.corpus.split(fold)

    def examples(indices: Sequence[int], shifting: bool) -> WindowExamples:
        stored, records = inputs.stored(indices, job.train, "transformed"), []
        for position, index in enumerate(indices):
            noisy = (*(corpus.members[index].entry.noisy or ()), *(job.train.bursts(corpus, index) or ()))
            signal = stored(position)
            records.append((signal, noisy_samples(noisy, signal.shape[-1], windows.fs)))
        return WindowExamples(records, windows, shifting=shifting)

    train = examples(split.train, shifting=True)
    if not any(marks.any() for _, marks in train.records):
        raise EcgNoiseError("No training record has any marked noise; mark some, or add noise=bursts.")
    if job.augment:
        train.balance(job.augment.augmenter, seed_from(job.seed, "augment", fold))
    return train, examples(split.validation, shifting=False)


@dataclass(frozen=True)
class _Noisy:
    """Adds fresh noise to one signal, and transforms it."""

    noise: FreshNoise
    transform: Transform
    fs: float

    def __call__(self, signal: ModelInput, rng: np.random.Generator) -> ModelInput:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**62)))
            noisy = self.noise(torch.from_numpy(signal)[None])[0]
        return self.transform(noisy.numpy(), self.fs)


def fresh_noise(job: Job, fold: int) -> FreshNoise | None:
    if job.fresh is None:
        return None
    corpus = job.data.corpus
    return FreshNoise(
        corpus.fs,
        job.fresh.noises,
        job.fresh.snr_db,
        leads=corpus.members[0].leads,
        probability=job.fresh.probability,
        bursts=job.fresh.bursts,
        spans=job.fresh.spans(corpus, fold),
    )
