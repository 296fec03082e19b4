"""Training one fold of a job, and saving its model."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from ecgnoise.grid.inputs import Inputs
from ecgnoise.grid.job import Job
from ecgnoise.grid.store import Cell
from ecgnoise.hashing import digest, seed_from
from ecgnoise.models.card import CARD, ModelCard
from ecgnoise.models.network import Head, Network, count_features
from ecgnoise.models.trained import save_model
from ecgnoise.noise.draws import share_of
from ecgnoise.noise.fresh import FreshNoise
from ecgnoise.terminal import progress
from ecgnoise.training.callbacks import History
from ecgnoise.training.data import Examples, Excerpts, FoldData, Varying
from ecgnoise.training.fitting import fit
from ecgnoise.training.module import Classifier
from ecgnoise.training.preconditioning import Preconditioner
from ecgnoise.transforms.base import ModelInput, Transform
from ecgnoise.transforms.waveform import Waveform


def training_stage(job: Job) -> str:
    """Return how far training inputs can be computed ahead: up to the first step that is random."""
    if job.fresh:
        return "signal"
    return "features" if job.architecture.frozen else "transformed"


def is_trained(cell: Cell) -> bool:
    return (cell.model / CARD).exists()


def train_fold(job: Job, fold: int, cell: Cell, inputs: Inputs) -> History:
    corpus, architecture = job.data.corpus, job.architecture
    split, stage, seed = corpus.split(fold), training_stage(job), seed_from(job.seed, "fold", fold)
    train, validation = (inputs.stored(part, job.train, stage) for part in (split.train, split.validation))
    truth, validation_truth = corpus.truth(split.train), corpus.truth(split.validation)
    classes = len(corpus.catalog.classes)
    noise, preconditioner = _fresh_noise(job, fold), None
    if stage == "features":
        features, held_out = (
            np.stack([part(i) for i in range(len(part.keys))]) for part in (train, validation)
        )
        network = Network(nn.Identity(), Head(features.shape[1], classes))
        preconditioner = Preconditioner(network.head.standardise(torch.from_numpy(features)), job.recipe.l2)
        examples = Examples(features.__getitem__, truth), Examples(held_out.__getitem__, validation_truth)
    else:
        vary: Varying | None = None
        if isinstance(architecture.transform, Waveform):
            typical_s = float(np.median([corpus.members[index].seconds for index in split.train]))
            samples = round(min(architecture.transform.window_s, typical_s) * corpus.fs)
            vary = Excerpts(samples, job.recipe.stretch)
        elif noise:
            # An image needs its noise before the transform, so here the loader mixes it.
            vary, noise = _Noisy(noise, architecture.transform, corpus.fs), None
        body = inputs.new_body(seed)
        example = inputs.transformed((split.train[0], job.train))[0]
        head = Head(count_features(body, torch.from_numpy(example)), classes)
        network = Network(body, head, frozen=architecture.frozen)
        # Under fresh noise, validation has fresh noise too, but the same in every epoch.
        # It needs a module of its own: the other one moves to the training device.
        fixed = _fresh_noise(job, fold)
        check = _Noisy(fixed, architecture.transform, corpus.fs) if fixed else None
        examples = Examples(train, truth, vary), Examples(validation, validation_truth, check)

    data = FoldData(*examples, job.recipe, seed, 0 if stage == "features" else job.hardware.num_workers)
    module = Classifier(
        network,
        job.recipe,
        multilabel=corpus.catalog.multilabel,
        seed=seed,
        records=len(split.train),
        steps_per_epoch=data.steps_per_epoch(job.hardware.processes()),
        noise=noise,
        preconditioner=preconditioner,
    )
    precision = "float32" if stage == "features" else job.precision
    with progress(f"Training fold {fold}", job.recipe.max_epochs) as advance:

        def on_epoch(epoch: int, losses: dict[str, float]) -> None:
            job.observer.epoch_ended(fold, epoch, losses)
            advance(1)

        history = fit(module, data, job.hardware, inputs.device, precision, cell.folder, on_epoch)
    save_model(
        cell.model,
        _card(job, fold),
        network.head,
        inputs.backbone_file() if architecture.frozen else network.body,
    )
    (cell.folder / "checkpoint.ckpt").unlink(missing_ok=True)
    return history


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


def _fresh_noise(job: Job, fold: int) -> FreshNoise | None:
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
        spans=job.fresh.spans(fold, corpus.folds),
    )


def _card(job: Job, fold: int) -> ModelCard:
    corpus, architecture = job.data.corpus, job.architecture
    split = corpus.split(fold)
    seen = [corpus.members[index] for index in (*split.train, *split.validation)]
    own_share = (job.fresh or job.train).split
    return ModelCard(
        classes=list(corpus.catalog.classes),
        multilabel=corpus.catalog.multilabel,
        fs=corpus.fs,
        leads=list(seen[0].leads),
        seconds=corpus.preparation.seconds,
        min_seconds=corpus.preparation.min_seconds,
        cleaning=None if job.train.cleaning is None else dict(job.train.cleaning),
        cleans_input=False,
        transform=dict(architecture.transform_spec),
        model=dict(architecture.model_spec),
        frozen=architecture.frozen,
        precision=job.precision,
        simulated=job.simulated,
        random_weights=architecture.weights == "random",
        seed=job.seed,
        unseen_noise=share_of(fold, corpus.folds) if own_share else None,
        trained_on=sorted(mark for member in seen for mark in (member.content, digest(member.entry.id))),
        held_out=sorted(corpus.members[index].content for index in split.test),
    )
