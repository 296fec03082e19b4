"""Training one fold of a job, and saving its model."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from ecgnoise.files import write_json
from ecgnoise.grid.fold_examples import fresh_noise, record_examples, training_stage, window_examples
from ecgnoise.grid.inputs import Inputs
from ecgnoise.grid.job import Job
from ecgnoise.grid.store import Cell
from ecgnoise.hashing import digest, seed_from
from ecgnoise.models.card import CARD, ModelCard
from ecgnoise.models.network import Head, Network, count_features
from ecgnoise.models.trained import save_model
from ecgnoise.noise.draws import share_of
from ecgnoise.terminal import progress
from ecgnoise.training.callbacks import History
from ecgnoise.training.data import Examples, FoldData, Source
from ecgnoise.training.fitting import fit
from ecgnoise.training.module import Classifier
from ecgnoise.training.preconditioning import Preconditioner
from ecgnoise.transforms.waveform import Waveform
from ecgnoise.transforms.windows import Windows


@dataclass(frozen=True)
class _SetUp:
    network: Network
    train: Source
    validation: Source
    precision: str
    workers: int = 0
    noise: nn.Module | None = None
    preconditioner: Preconditioner | None = None


def is_trained(cell: Cell) -> bool:
    return (cell.model / CARD).exists()


def train_fold(job: Job, fold: int, cell: Cell, inputs: Inputs) -> History:
    seed, frozen = seed_from(job.seed, "fold", fold), job.architecture.frozen
    on_features = training_stage(job) == "features"
    set_up = _head_alone(job, fold, inputs) if on_features else _end_to_end(job, fold, inputs, seed)
    network = set_up.network
    config = {"settings": job.settings, "fold": fold, "versions": job.versions, "simulated": job.simulated}
    size = None if frozen else sum(parameter.numel() for parameter in network.parameters())
    write_json(cell.config, {**config, "parameters": size})
    data = FoldData(set_up.train, set_up.validation, job.recipe, seed, set_up.workers)
    module = Classifier(
        network,
        job.recipe,
        multilabel=job.data.corpus.catalog.multilabel,
        seed=seed,
        records=len(set_up.train),
        steps_per_epoch=data.steps_per_epoch(job.hardware.processes()),
        noise=set_up.noise,
        preconditioner=set_up.preconditioner,
    )
    with progress(f"Training fold {fold}", job.recipe.max_epochs) as advance:

        def on_epoch(epoch: int, losses: dict[str, float]) -> None:
            job.observer.epoch_ended(fold, epoch, losses)
            advance(1)

        history = fit(module, data, job.hardware, inputs.device, set_up.precision, cell.folder, on_epoch)
    save_model(cell.model, _card(job, fold), network.head, inputs.backbone_file() if frozen else network.body)
    (cell.folder / "checkpoint.ckpt").unlink(missing_ok=True)
    return history


def _head_alone(job: Job, fold: int, inputs: Inputs) -> _SetUp:
    parts = record_examples(job, fold, inputs)
    features = [np.stack([part[index] for index in range(len(part))]) for part in parts]
    network = Network(nn.Identity(), Head(features[0].shape[1], len(job.data.corpus.catalog.classes)))
    preconditioner = Preconditioner(network.head.standardise(torch.from_numpy(features[0])), job.recipe.l2)
    train, validation = (
        Examples(rows.__getitem__, part.truth) for rows, part in zip(features, parts, strict=True)
    )
    return _SetUp(network, train, validation, "float32", preconditioner=preconditioner)


def _end_to_end(job: Job, fold: int, inputs: Inputs, seed: int) -> _SetUp:
    corpus, transform = job.data.corpus, job.architecture.transform
    parts: tuple[Source, ...]
    if isinstance(transform, Windows):
        parts, steps = window_examples(job, fold, inputs, transform), transform.steps
    else:
        parts, steps = record_examples(job, fold, inputs), 1
    body = inputs.new_body(seed)
    example = transform.example(inputs.transformed((corpus.split(fold).train[0], job.train))[0])
    head = Head(count_features(body, torch.from_numpy(example)), len(corpus.catalog.classes) * steps)
    network = Network(body, head, frozen=job.architecture.frozen, steps=steps)
    # A module of its own, as this one moves to the training device.
    noise = fresh_noise(job, fold) if isinstance(transform, Waveform) else None
    return _SetUp(network, parts[0], parts[1], job.precision, job.hardware.num_workers, noise)


def _card(job: Job, fold: int) -> ModelCard:
    corpus, architecture = job.data.corpus, job.architecture
    split = corpus.split(fold)
    seen = [corpus.members[index] for index in (*split.train, *split.validation)]
    own_share = (job.fresh or job.train).split or job.train.distortion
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
        unseen_noise=share_of(corpus.test_share(fold), corpus.shares) if own_share else None,
        trained_on=sorted(mark for member in seen for mark in (member.content, digest(member.entry.id))),
        held_out=sorted(corpus.members[index].content for index in split.test),
    )
