"""A job: one training condition, transform and model, over some folds and test conditions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.cache import Cache
from ecgnoise.datasets.balancing import Augmenter
from ecgnoise.datasets.corpus import Corpus, Member
from ecgnoise.grid import identity
from ecgnoise.grid.conditions import Condition, Fresh
from ecgnoise.grid.data import Data
from ecgnoise.grid.identity import Part, flatten, stated, under
from ecgnoise.grid.study import Settings
from ecgnoise.hashing import digest
from ecgnoise.inference.card import ModelCard
from ecgnoise.inference.denoiser import Denoise
from ecgnoise.inference.provenance import TrainingData
from ecgnoise.io.record import Signal
from ecgnoise.training.recipe import Recipe, TrainingConfig
from ecgnoise.transforms.base import ModelInput, Transform
from ecgnoise.versions import CODE


@dataclass(frozen=True, eq=False)
class Denoising:
    denoise: Denoise
    part: Part
    trained_on: TrainingData | None
    """For the learned denoiser."""


@dataclass(frozen=True, eq=False)
class Architecture:
    """A transform and a model, perhaps behind a denoiser."""

    transform: Transform
    transform_part: Part
    model: Part
    frozen: bool
    weights: str | None
    """'pretrained', 'random', a path, a shipped model's name, or None for a network trained from scratch."""
    weights_version: dict[str, str]
    settings: Settings
    start: tuple[Path, ModelCard] | None = None
    """The folder and card of a trained model, where `weights` names one."""
    denoising: Denoising | None = None

    def denoised(self, signal: Signal, fs: float) -> Signal:
        return self.denoising.denoise(signal, fs) if self.denoising else signal

    def model_input(self, signal: Signal, fs: float) -> ModelInput:
        return self.transform(self.denoised(signal, fs), fs)


@dataclass(frozen=True, eq=False)
class Augmentation:
    name: str
    augmenter: Augmenter
    part: Part


@dataclass(frozen=True, eq=False)
class Test:
    """A test set under a condition."""

    condition: Condition
    data: Data
    test_set: str = ""
    """Empty for the test records of the job's own dataset."""

    @property
    def settings(self) -> Settings:
        return {**self.condition.test_settings, **({"test_set": self.test_set} if self.test_set else {})}

    def corpus(self, fold: int) -> Corpus:
        return self.data.corpus.for_fold(fold) if self.test_set else self.data.corpus


class StudyLogger:
    """Logs whole jobs from the study folder, where a logger of Lightning's logs one training.

    It lives in the process that launches the run. This base class is the default logger, and does nothing:
    the study folder holds everything.
    """

    def connect(self) -> None:
        """Check any login. A search calls this before its trials, which are not logged."""

    @contextmanager
    def following(self, jobs: Sequence["Job"]) -> Iterator[dict["Job", str]]:
        """Surround a run of these jobs, finished or not. The run adds each failure's cause to the result."""
        yield {}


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
    """None for a trial of a search, which is only validated."""
    folds: tuple[int, ...]
    training: TrainingConfig
    training_parts: Mapping[str, Part]
    """By section, what the training has beyond its recipe and may be changed by."""
    precision: str
    seed: int
    out: Path
    cache: Cache
    released_noise: Sequence[Mapping[str, str]]
    """See `versions.released_noise`."""
    distinction: str = ""
    """What sets it apart from the jobs of its sweep that would have the same name."""
    test_sets: Mapping[str, Data] = field(default_factory=dict)
    """Further test sets, by name."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """Why each corruption of a suite that is not among `tests` is left out."""

    @cached_property
    def every_test(self) -> tuple[Test, ...]:
        sets = {"": self.data, **self.test_sets}
        return tuple(Test(condition, data, name) for name, data in sets.items() for condition in self.tests)

    @property
    def recipe(self) -> Recipe:
        return self.training.recipe

    @property
    def training_stage(self) -> str:
        """How far training inputs can be computed ahead: up to the first step that is random."""
        if self.fresh:
            return "signal"
        return "features" if self.architecture.frozen else "transformed"

    @property
    def keeps_validation(self) -> bool:
        """With a separate test set, models and cutoffs are chosen on the validation records' answers."""
        return self.data.corpus.has_test_set and not self.data.corpus.catalog.train_on_all

    @property
    def writes_validation(self) -> bool:
        """With several labels to a record, each class's threshold is chosen on them too."""
        catalog = self.data.corpus.catalog
        return self.keeps_validation or (catalog.multilabel and not catalog.train_on_all)

    @property
    def name(self) -> str:
        settings = self.settings
        augmented = f" with {settings['augment']}" if self.augment else ""
        denoised = f" after denoise={settings['denoise']}" if self.architecture.denoising else ""
        inputs = f"{settings['transform']}{denoised}"
        name = f"{settings['model']} on {inputs}, trained on {settings['train_on']}{augmented}"
        return f"{name} ({self.distinction})" if self.distinction else name

    @property
    def simulated(self) -> bool:
        noises = [condition.corruption for condition in (self.train, *self.tests)]
        noises += [noise for _, noise in self.fresh.noises] if self.fresh else []
        return self.data.summary.simulated or any(noise and noise.simulated for noise in noises)

    @cached_property
    def seen_test_records(self) -> int:
        """How many of its test records trained the model that it starts from, by their samples or ids."""
        seen = set(self.architecture.start[1].trained_on if self.architecture.start else ())
        return (
            sum(one.content in seen or digest(one.entry.id) in seen for one in self._tested()) if seen else 0
        )

    @cached_property
    def denoised_test_records_seen(self) -> int:
        """How many of its test records trained its denoiser, by their samples or ids."""
        denoising = self.architecture.denoising
        if not (seen := denoising and denoising.trained_on):
            return 0
        tested = self._tested()
        key = digest("denoiser saw", denoising.part.counted, sorted((m.entry.id, m.source) for m in tested))
        if (item := self.cache.get(key)) is None:
            count = sum(seen.holds(one.entry.id, one.entry.load().signal) for one in tested)
            self.cache.put(key, item := (np.empty(0, np.float32), {"count": count}))
        return item[1]["count"]

    def _tested(self) -> list[Member]:
        corpus = self.data.corpus
        own = [corpus.members[index] for index in {i for fold in self.folds for i in corpus.split(fold).test}]
        return own + [member for data in self.test_sets.values() for member in data.corpus.members]

    def generated(self, test: Condition) -> list[str]:
        """Return the names of the generated noises in its training and in one test."""
        named = [
            *(self.fresh.noises if self.fresh else ()),
            *((one.name, one.corruption) for one in (self.train, test)),
        ]
        return list(dict.fromkeys(name for name, noise in named if noise and noise.generated))

    @cached_property
    def recipe_settings(self) -> Settings:
        # Each process normalises its own part of a batch, so their number changes the result.
        processes = self.training.hardware.processes()
        return {**stated(flatten(asdict(self.recipe), "trainer")), "trainer.devices": processes}

    @cached_property
    def settings(self) -> Settings:
        training, augment = self.fresh or self.train, self.augment
        return {
            **self.data.settings,
            **under("cleaning", self.train.cleaning or {}),
            **self.architecture.settings,
            **({"augment": augment.name, **under("augment", augment.part.settings)} if augment else {}),
            **self.recipe_settings,
            **{
                k: v
                for name, part in self.training_parts.items()
                for k, v in under(name, part.settings).items()
            },
            "train_on": "fresh" if self.fresh else self.train.name,
            **under("train_on" if self.fresh else "noise", training.settings),
            "precision": self.precision,
            "seed": self.seed,
        }

    @cached_property
    def versions(self) -> dict[str, Any]:
        """Of the code and the files that training uses, apart from the records."""
        architecture = self.architecture
        return {
            "code training": CODE["training"],
            **architecture.transform_part.versions("transform"),
            **(architecture.denoising.part.versions("denoise") if architecture.denoising else {}),
            **architecture.model.versions("model"),
            **architecture.weights_version,
            **self.train.versions,
            **(self.fresh.versions if self.fresh else {}),
            **(self.augment.part.versions("augment") if self.augment else {}),
            **{k: v for part in self.training_parts.values() for k, v in (part.code | part.files).items()},
        }

    @cached_property
    def transform_key(self) -> str:
        return identity.transform_key(self)

    @cached_property
    def backbone_key(self) -> str:
        return identity.backbone_key(self)

    def cell_key(self, fold: int) -> str:
        return identity.cell_key(self, fold)

    def test_key(self, fold: int, test: Condition, test_set: str = "") -> str:
        return identity.test_key(self, fold, test, test_set)

    def example_key(self, test: Condition) -> str:
        return identity.example_key(self, test)

    def owns(self, settings: Settings, fold: int) -> bool:
        """Return whether a stored score is one of this job's."""
        return fold in self.folds and digest(settings) in self._score_settings

    @cached_property
    def _score_settings(self) -> set[str]:
        return {digest({**self.settings, **test.settings}) for test in self.every_test}


def with_distinct_names(jobs: Sequence[Job]) -> list[Job]:
    """Return the jobs, each named with the overrides in which it differs from its namesakes."""
    shared: dict[str, set[str]] = {}
    for job in jobs:
        shared.setdefault(job.name, set(job.overrides)).intersection_update(job.overrides)
    return [
        replace(job, distinction=" ".join(one for one in job.overrides if one not in shared[job.name]))
        for job in jobs
    ]
