"""What one fold trains: its network, its examples, and the card of the model that comes of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import nn

from ecgnoise.datasets.catalog import noisy_samples
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid.features import Inputs
from ecgnoise.grid.job import Job
from ecgnoise.hashing import digest, seed_from
from ecgnoise.inference.card import ModelCard
from ecgnoise.models.network import Head, Network, count_features
from ecgnoise.noise.draws import share_of
from ecgnoise.noise.fresh import FreshNoise
from ecgnoise.training.examples import (
    AddNoise,
    EachRecord,
    Examples,
    Excerpts,
    Features,
    Source,
    Varying,
    WindowExamples,
)
from ecgnoise.training.optimising import HeadStep
from ecgnoise.training.trainer import Problem
from ecgnoise.transforms.waveform import Waveform, Windows


def problem_of(job: Job, fold: int, inputs: Inputs) -> Problem:
    seed = seed_from(job.seed, "fold", fold)
    problem = (
        _head_alone(job, fold, inputs)
        if job.training_stage == "features"
        else _end_to_end(job, fold, inputs, seed)
    )
    return replace(problem, seed=seed, multilabel=job.data.corpus.catalog.multilabel)


def card_of(job: Job, fold: int) -> ModelCard:
    corpus, architecture = job.data.corpus, job.architecture
    split = replace(corpus, scores_validation=False).split(fold)
    seen = [corpus.members[index] for index in (*split.train, *split.validation)]
    marks = [mark for member in seen for mark in (member.content, digest(member.entry.id))]
    own_share = (job.fresh or job.train).split
    unseen = share_of(corpus.test_share(fold), corpus.shares) if own_share else None
    if architecture.start:
        # What its starting weights saw, it has seen.
        before = architecture.start[1]
        marks, earlier = [*{*marks, *before.trained_on}], before.unseen_noise
        both = unseen and earlier and (max(unseen[0], earlier[0]), min(unseen[1], earlier[1]))
        unseen = both if both and both[0] < both[1] else None
    return ModelCard(
        classes=list(corpus.catalog.classes),
        multilabel=corpus.catalog.multilabel,
        fs=corpus.fs,
        leads=list(seen[0].leads),
        seconds=corpus.preparation.seconds,
        min_seconds=corpus.preparation.min_seconds,
        cleaning=None if job.train.cleaning is None else dict(job.train.cleaning),
        cleans_input=False,
        transform=dict(architecture.transform_part.spec),
        model=dict(architecture.model.spec),
        frozen=architecture.frozen,
        precision=job.precision,
        simulated=job.simulated,
        random_weights=architecture.weights == "random",
        seed=job.seed,
        unseen_noise=unseen,
        trained_on=sorted(marks),
        held_out=sorted(corpus.members[index].content for index in split.test),
        denoise=dict(architecture.denoising.part.spec) if architecture.denoising else None,
    )


def _head_alone(job: Job, fold: int, inputs: Inputs) -> Problem:
    parts = _record_examples(job, fold, inputs, None)
    features = [np.stack([part[index] for index in range(len(part))]) for part in parts]
    network = Network(nn.Identity(), Head(features[0].shape[1], len(job.data.corpus.catalog.classes)))
    standardised = network.head.standardise(torch.from_numpy(features[0]))
    step = HeadStep(job.recipe.l2, len(standardised), None if job.training.optimizer else standardised)
    train, validation = (Features(rows, part.truth) for rows, part in zip(features, parts, strict=True))
    return Problem(network, train, validation, head=step)


def _end_to_end(job: Job, fold: int, inputs: Inputs, seed: int) -> Problem:
    corpus, transform, noise = job.data.corpus, job.architecture.transform, _fresh_noise(job, fold)
    parts: tuple[Source, ...]
    if isinstance(transform, Windows):
        parts, steps = _window_examples(job, fold, inputs, transform), transform.steps
    else:
        parts, steps = _record_examples(job, fold, inputs, noise), 1
    body = inputs.new_body(seed)
    example = transform.example(inputs.preparer.transformed((corpus.split(fold).train[0], job.train))[0])
    head = Head(count_features(body, torch.from_numpy(example)), len(corpus.catalog.classes) * steps)
    noise_on_device = transform.runs_in_network
    # A CPU that trains has no time to spare for workers, unless a batch is slow to make.
    slow_batches = noise is not None and not noise_on_device
    return Problem(
        Network(body, head, frozen=job.architecture.frozen, steps=steps),
        parts[0],
        parts[1],
        precision=job.precision,
        workers=job.training.hardware.workers(
            inputs.slot.cores, wanted=slow_batches or inputs.device.type != "cpu"
        ),
        noise=_on_device(job, noise) if noise and noise_on_device else None,
        head=HeadStep(job.recipe.l2, len(parts[0])),
    )


def _on_device(job: Job, noise: FreshNoise) -> nn.Module:
    if not job.architecture.denoising:
        return noise
    return nn.Sequential(noise, EachRecord(partial(job.architecture.denoised, fs=job.data.corpus.fs)))


def _record_examples(
    job: Job, fold: int, inputs: Inputs, noise: FreshNoise | None
) -> tuple[Examples, Examples]:
    corpus, transform, stage = job.data.corpus, job.architecture.transform, job.training_stage
    split = corpus.split(fold)
    train, validation = (
        Examples(inputs.stored(part, job.train, stage), corpus.truth(part))
        for part in (split.train, split.validation)
    )
    if job.augment:
        made, truth = job.augment.augmenter.balance(
            lambda position: inputs.preparer.signal((split.train[position], job.train))[0],
            train.truth,
            seed_from(job.seed, "augment", fold),
        )
        new = iter(inputs.at_stage([one for one in made if not isinstance(one, int)], stage))
        added = [one if isinstance(one, int) else next(new) for one in made]
        train = replace(train, truth=np.concatenate([train.truth, truth]), added=added)
    # Under fresh noise, validation has fresh noise too, but the same in every epoch.
    noisy = AddNoise(noise, partial(job.architecture.model_input, fs=corpus.fs)) if noise else None
    # An image needs its noise before the transform, so the loader mixes it. A waveform gets it on the device.
    vary: Varying | None = noisy
    if isinstance(transform, Waveform) and stage != "features":
        typical_s = float(np.median([corpus.members[index].seconds for index in split.train]))
        vary = Excerpts(round(min(transform.window_s, typical_s) * corpus.fs), job.recipe.stretch)
        lengths = [round(seconds * corpus.fs) for seconds in job.recipe.excerpt_s or ()]
        train = replace(train, vary_choices=[Excerpts(samples, job.recipe.stretch) for samples in lengths])
    return replace(train, vary=vary, class_weights=job.recipe.class_weights), replace(validation, vary=noisy)


def _window_examples(job: Job, fold: int, inputs: Inputs, windows: Windows) -> tuple[WindowExamples, ...]:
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


def _fresh_noise(job: Job, fold: int) -> FreshNoise | None:
    if job.fresh is None:
        return None
    corpus = job.data.corpus
    return FreshNoise(
        corpus.fs,
        [noise for _, noise in job.fresh.noises],
        job.fresh.snr_db,
        severities=job.fresh.severities,
        leads=corpus.members[0].leads,
        probability=job.fresh.probability,
        bursts=job.fresh.bursts,
        spans=job.fresh.spans(corpus, fold),
        seed=job.seed,
    )
