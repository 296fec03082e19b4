"""A job: one training condition, transform and model, over some folds and test conditions."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ecgnoise.cache import Cache
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.grid.conditions import Condition, Fresh
from ecgnoise.grid.observer import Observer
from ecgnoise.grid.settings import flatten, identifying, stated
from ecgnoise.grid.study import DataSummary, Settings
from ecgnoise.hashing import digest
from ecgnoise.noise.augmenting import Augmenter
from ecgnoise.specs import Spec
from ecgnoise.training.hardware import Hardware
from ecgnoise.training.recipe import Recipe
from ecgnoise.transforms.base import Transform
from ecgnoise.versions import CODE


@dataclass(frozen=True, eq=False)
class Data:
    corpus: Corpus
    summary: DataSummary
    settings: Settings
    parts: dict[int, tuple[str, str]]
    """For each fold, digests of its training and validation records, and of its test records."""


@dataclass(frozen=True, eq=False)
class Architecture:
    """A transform and a model."""

    transform: Transform
    transform_spec: Spec
    model_spec: Spec
    frozen: bool
    weights: str | None
    """'pretrained', 'random', a path, or None for a network that is always trained from scratch."""
    settings: Settings
    versions: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Augmentation:
    augmenter: Augmenter
    settings: Settings
    versions: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Job:
    overrides: tuple[str, ...]
    data: Data
    architecture: Architecture
    train: Condition
    """With `fresh`, the condition that the noise is added to."""
    fresh: Fresh | None
    augment: Augmentation | None
    tests: tuple[Condition, ...]
    folds: tuple[int, ...]
    recipe: Recipe
    hardware: Hardware
    precision: str
    seed: int
    out: Path
    cache: Cache
    observer: Observer
    distinction: str = ""
    """What sets it apart from the jobs of its sweep that would have the same name."""

    @property
    def name(self) -> str:
        settings = self.settings
        augmented = f" with {settings['augment']}" if self.augment else ""
        name = f"{settings['model']} on {settings['transform']}, trained on {settings['train_on']}{augmented}"
        return f"{name} ({self.distinction})" if self.distinction else name

    @property
    def simulated(self) -> bool:
        noises = [condition.noise for condition in (self.train, *self.tests)]
        noises += self.fresh.noises if self.fresh else []
        return self.data.summary.simulated or any(noise and noise.simulated for noise in noises)

    @cached_property
    def settings(self) -> Settings:
        training = self.fresh or self.train
        return {
            **self.data.settings,
            **flatten(self.train.cleaning or {}, "cleaning"),
            **self.architecture.settings,
            **(self.augment.settings if self.augment else {}),
            **stated(flatten(asdict(self.recipe), "trainer")),
            # Each process normalises its own part of a batch, so their number changes the result.
            "trainer.devices": self.hardware.processes(),
            "train_on": "fresh" if self.fresh else self.train.name,
            **flatten(training.settings, "train_on" if self.fresh else "noise"),
            "precision": self.precision,
            "seed": self.seed,
        }

    @cached_property
    def versions(self) -> dict[str, Any]:
        """Of the code and the files that training uses, apart from the records."""
        fresh = self.fresh.versions if self.fresh else {}
        return {
            "code training": CODE["training"],
            **self.architecture.versions,
            **self.train.versions,
            **fresh,
            **(self.augment.versions if self.augment else {}),
        }

    @cached_property
    def transform_key(self) -> str:
        spec = self.architecture.transform_spec
        versions = [
            value for name, value in self.architecture.versions.items() if name.startswith("transform")
        ]
        return digest(flatten(spec, "transform"), versions)

    @cached_property
    def backbone_key(self) -> str:
        """A digest of the body as it is before any training."""
        architecture = self.architecture
        versions = [
            value for name, value in architecture.versions.items() if not name.startswith("transform")
        ]
        seed = self.seed if architecture.weights in (None, "random") else None
        return digest(flatten(architecture.model_spec, "model"), versions, seed)

    def cell_key(self, fold: int) -> str:
        """Return a digest of all that decides one fold's trained model."""
        return digest(
            self.data.parts[fold][0],
            self.train.identity,
            self.fresh and [identifying(self.fresh.settings), sorted(map(str, self.fresh.versions.values()))],
            self.transform_key,
            self.backbone_key,
            self.architecture.frozen,
            {key: value for key, value in self.settings.items() if key.startswith("trainer.")},
            [self.precision, self.seed, fold, CODE["training"]],
            *([self.augment.settings, self.augment.versions] if self.augment else []),
        )

    def test_key(self, fold: int, test: Condition) -> str:
        """Return a digest of what a model is scored on."""
        return digest(self.data.parts[fold][1], test.identity)

    def example_key(self, test: Condition) -> str:
        return digest(self.data.summary.key, self.transform_key, test.identity)

    def owns(self, settings: Settings, fold: int) -> bool:
        """Return whether a stored score is one of this job's."""
        return fold in self.folds and digest(settings) in self._score_settings

    @cached_property
    def _score_settings(self) -> set[str]:
        return {digest({**self.settings, **test.test_settings}) for test in self.tests}


def told_apart(jobs: Sequence[Job]) -> list[Job]:
    """Return the jobs, each named with the overrides in which it differs from its namesakes."""
    shared: dict[str, set[str]] = {}
    for job in jobs:
        shared.setdefault(job.name, set(job.overrides)).intersection_update(job.overrides)
    return [
        replace(job, distinction=" ".join(one for one in job.overrides if one not in shared[job.name]))
        for job in jobs
    ]
