"""From composed configs to jobs. All that can be checked without training is checked here."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ecgnoise.cache import Cache, RefreshingCache
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.dsp.narrowband import RATE, simple_ratio
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.grid.condition_plan import ConditionPlanner, try_conditions
from ecgnoise.grid.conditions import Condition
from ecgnoise.grid.data import Data, load_data, load_test_sets
from ecgnoise.grid.hydra import Composed, Composer
from ecgnoise.grid.identity import (
    WATCHING_TRAINER_ARGUMENTS,
    Describer,
    Part,
    only_watches,
    under,
)
from ecgnoise.grid.job import (
    Architecture,
    Augmentation,
    Denoising,
    Job,
    StudyLogger,
    with_distinct_names,
)
from ecgnoise.grid.schema import (
    SPLIT_KEYS,
    ConfigSection,
    ModelKeys,
    Named,
    Paths,
    Top,
    take,
    top_level,
)
from ecgnoise.grid.store import Store
from ecgnoise.hashing import digest
from ecgnoise.inference import denoiser
from ecgnoise.inference.card import BODY, read_card
from ecgnoise.inference.denoiser import denoiser_of
from ecgnoise.inference.shipped import SHIPPED, model_folder
from ecgnoise.noise.corruption import check_needs
from ecgnoise.specs import Spec, build, check_arguments, checked, is_spec, target_of
from ecgnoise.terminal import counted
from ecgnoise.training.devices import Hardware, fastest_precision
from ecgnoise.training.recipe import DEFAULT_MODULE, Recipe, TrainingConfig
from ecgnoise.user_code.watch import keep_ledgers_in
from ecgnoise.versions import FIRST_WEIGHTS, NEWEST_WEIGHTS, released_name

DEBUG_FOLDER = "fast_dev_run"


class Planner:
    """Plans the jobs of one run, which share their records and noises.

    With `afresh`, every record is read and checked again. `fetching` surrounds the planning of each job, and
    may download what that finds missing.
    """

    def __init__(
        self,
        composer: Composer,
        *,
        afresh: bool = False,
        fetching: Callable[[Callable[[], Job], Composed], Job] = lambda plan, _: plan(),
    ) -> None:
        self.composer, self.afresh, self.fetching = composer, afresh, fetching
        self._show_public = False
        self._describers: dict[Path, Describer] = {}
        self._data: dict[str, Data] = {}
        self._sets: dict[str, dict[str, Data]] = {}
        self._noises: dict[str, Any] = {}
        self._precisions: dict[Path, str] = {}

    def plan_all(self, composed: Sequence[Composed]) -> list[Job]:
        """Return the jobs of a sweep, in which no two different scores have the same settings."""
        jobs = with_distinct_names([self.fetching(partial(self.plan, one), one) for one in composed])
        scores: dict[str, tuple[Job, str]] = {}
        every = [(one, fold, test) for one in jobs for fold in one.folds for test in one.every_test]
        for job, fold, test in every:
            result = digest(job.cell_key(fold), job.test_key(fold, test.condition, test.test_set))
            name = digest(str(job.out), job.settings, test.settings, fold)
            first, its_result = scores.setdefault(name, (job, result))
            if its_result == result:
                continue
            if self._show_public:
                raise EcgNoiseError(
                    f"The results could not tell '{first.name}' from '{job.name}'; "
                    "give each its own paths.out."
                )
            self._show_public, self._describers, self._data, self._noises = True, {}, {}, {}
            return self.plan_all(composed)
        return jobs

    def plan(self, composed: Composed) -> Job:
        values = composed.values
        top, paths = top_level(values), checked(Paths, values["paths"], "paths")
        out, cache = Path(paths.out).expanduser().resolve(), Cache(Path(paths.cache).expanduser().resolve())
        describer = self._describers.setdefault(cache.folder, Describer(cache, show_public=self._show_public))
        training = _training(values)
        if training.arguments.get("fast_dev_run"):
            out /= DEBUG_FOLDER
        keep_ledgers_in(cache.folder, out)
        architecture = _architecture(composed, describer, Store(out))
        precision = self._precision(out, training.hardware, on_cluster=composed.launcher.is_remote)
        data = self._records(values["dataset"], top, describer, architecture.transform.scores_seconds)
        architecture.transform.check(data.corpus.fs)
        if architecture.denoising and architecture.denoising.trained_on and _is_odd_rate(data.corpus.fs):
            # A release denoised these rates wrongly. Studies at all others keep their scores.
            architecture.denoising.part.counted["exact times"] = True
        if architecture.start and len(leads := architecture.start[1].leads) != len(
            data.corpus.members[0].leads
        ):
            raise EcgNoiseError(
                f"The model '{architecture.weights}' takes {counted(len(leads), 'lead')}; choose as many, as "
                "in dataset.leads=[II]."
            )
        _check_recipe(training.recipe, architecture, data.corpus, fresh="noises" in values["train_on"])
        noise_named = partial(self.composer.noise, composed)
        conditions = ConditionPlanner(values, data.corpus, noise_named, describer, self._noises)
        train, fresh = conditions.training()
        tests, left_out = conditions.tests(composed.has_typed)
        return Job(
            overrides=composed.overrides,
            data=data,
            architecture=architecture,
            train=train,
            fresh=fresh,
            augment=_augmentation(values["augment"], describer),
            tests=tests,
            folds=_folds_to_run(top, data.corpus.folds),
            training=training,
            training_parts=_training_parts(training, describer),
            precision=precision,
            seed=top.seed,
            out=out,
            cache=cache,
            released_noise=Store(out).released_noise(),
            test_sets=self._further_sets(composed, data, describer, tests),
            left_out=left_out,
        )

    def _records(self, section: ConfigSection, top: Top, describer: Describer, seconds_scored: bool) -> Data:
        if (
            key := digest(section, [getattr(top, key) for key in SPLIT_KEYS], seconds_scored)
        ) not in self._data:
            self._data[key] = load_data(section, top, describer, self._reading(describer), seconds_scored)
        return self._data[key]

    def _further_sets(
        self, composed: Composed, data: Data, describer: Describer, tests: Sequence[Condition]
    ) -> dict[str, Data]:
        if not (sections := composed.values.get("test_sets")):
            return {}
        if (
            key := digest(sections, data.settings, data.summary.key, composed.values["paths"])
        ) not in self._sets:
            named = partial(self.composer.dataset, composed)
            self._sets[key] = load_test_sets(sections, data, named, describer, self._reading(describer))
        for name, other in self._sets[key].items():
            classes = other.summary.classes
            if name == data.summary.name:
                raise EcgNoiseError(
                    f"The results could not tell the test set {name} from the dataset; rename it."
                )
            if len(classes) < 2 and not data.summary.multilabel:
                raise EcgNoiseError(
                    f"The test set {name} has only the study's class {classes[0]}, so no answer could be "
                    f"wrong; map more of its labels with +test_sets.{name}.label_map."
                )
            for test in tests:
                if test.corruption:
                    check_needs(test.name, test.corruption, other.corpus.fs, other.corpus.members[0].leads)
        return self._sets[key]

    def _reading(self, describer: Describer) -> Cache:
        return RefreshingCache(describer.cache.folder) if self.afresh else describer.cache

    def _precision(self, out: Path, hardware: Hardware, *, on_cluster: bool) -> str:
        """A cluster's nodes may be unlike this machine and each other, so the default there is float32."""
        if on_cluster and hardware.strategy == "ddp" and hardware.count is None:
            raise EcgNoiseError(
                "A node's devices cannot be counted from here; set trainer.devices and launcher.gpus."
            )
        asked = hardware.asked_precision
        if out not in self._precisions:
            self._precisions[out] = (
                Store(out).precision()
                or asked
                or ("float32" if on_cluster else fastest_precision(hardware.available()))
            )
        fixed = self._precisions[out]
        if asked and asked != fixed:
            raise EcgNoiseError(
                f"The study in {out} computes in {fixed}, not {asked}; drop trainer.precision, or give "
                "another paths.out."
            )
        return fixed


def study_loggers(
    composed: Sequence[Composed], jobs: Sequence[Job], built: dict[str, StudyLogger]
) -> list[tuple[StudyLogger, list[Job]]]:
    """Return each logger that is not Lightning's, with its jobs. A debugging run is not logged.

    `built` keeps the loggers of a run, so that a search logs in once.
    """
    found: dict[str, tuple[StudyLogger, list[Job]]] = {}
    for one, job in zip(composed, jobs, strict=True):
        for spec in filter(_is_study_logger, _logger_specs(one.values)):
            if (key := digest(spec, str(job.out))) not in built:
                built[key] = build({name: spec[name] for name in spec if name != "name"}, "logger")
            found.setdefault(key, (built[key], []))[1].extend(
                [] if job.training.arguments.get("fast_dev_run") else [job]
            )
    return [(logger, own) for logger, own in found.values() if own]


def check_runnable(jobs: Sequence[Job]) -> None:
    """The checks that are too slow for jobs that have nothing left to do."""
    from ecgnoise.training import trainer

    for job in jobs:
        spec = job.architecture.model.spec
        arguments = {key: value for key, value in spec.items() if key != "_target_"}
        model = target_of(spec, "model")
        check_arguments(model, arguments, "model", supplied=("leads", "fs", "record_leads"))
        if check := getattr(model, "check", None):
            check(**arguments)
        try_conditions((job.train, *job.tests), job.data.corpus)
        if job.architecture.denoising:
            job.architecture.denoised(job.data.corpus.signal(0), job.data.corpus.fs)
    with tempfile.TemporaryDirectory() as folder:
        for training in {repr(job.training): job.training for job in jobs}.values():
            trainer.check(training, Path(folder))


def _folds_to_run(top: Top, count: int) -> tuple[int, ...]:
    chosen = range(count) if top.folds_to_run is None else top.folds_to_run
    folds = sorted({chosen} if isinstance(chosen, int) else set(chosen))
    if folds[-1] >= count:
        raise unknown("fold", folds[-1], map(str, range(count)))
    return tuple(folds)


def _architecture(composed: Composed, describer: Describer, store: Store) -> Architecture:
    values = composed.values
    named, transform_spec = take(Named, values["transform"], "transform")
    keys, model_spec = take(ModelKeys, values["model"], "model")
    start, weights, version = None, keys.weights, {}
    if weights == "rhythm" and not store.has_plan({"model.weights": weights}):
        weights = NEWEST_WEIGHTS[weights]
    if weights and _names_trained_model(weights):
        start = (folder := model_folder(FIRST_WEIGHTS.get(weights, weights))), read_card(folder)
        model_spec = _as_trained(model_spec, start[1].model, "model", composed.overrides)
        transform_spec = _as_trained(transform_spec, start[1].transform, "transform", composed.overrides)
    transform = build(transform_spec, "transform")
    if transform.makes != keys.takes:
        raise EcgNoiseError(
            f"{keys.name} takes {keys.takes}s and transform={named.name} makes {transform.makes}s; "
            "leave transform out, and the model brings its own."
        )
    if transform.scores_seconds and ("noises" in values["train_on"] or keys.frozen):
        raise EcgNoiseError(
            f"{keys.name} learns where the noise is, so can be neither frozen nor trained on fresh noise; "
            "use noise=bursts and model.frozen=false."
        )
    transform_part, model = describer.part(transform_spec, "transform"), describer.part(model_spec, "model")
    if weights is None and (keys.frozen or (keys.takes == "image" and "weights" in values["model"])):
        raise EcgNoiseError(
            f"{keys.name} has no weights to start from; set model.weights to pretrained, random or a file."
        )
    if weights in ("pretrained", "random"):
        version = {f"weights:{digest(model_spec, weights)}": weights}
    elif start:
        weights = weights if weights in SHIPPED else str(start[0].resolve())
        version = {f"weights:{digest(weights)}": describer.content(start[0] / BODY)}
    elif weights is not None:
        path = Path(weights).expanduser().resolve()
        if not path.is_file():
            raise unknown(
                "file or kind of weights",
                weights,
                ("pretrained", "random", *SHIPPED, "a file, or a model's folder"),
            )
        weights, version = str(path), {f"weights:{digest(str(path))}": describer.content(path)}
    denoise_name, denoising = _denoising(values.get("denoise") or {"name": "none"}, describer, store)
    settings = {
        **({"denoise": denoise_name, **under("denoise", denoising.part.settings)} if denoising else {}),
        "transform": named.name,
        **under("transform", transform_part.settings),
        "model": keys.name,
        **under("model", {"frozen": keys.frozen, "weights": weights, **model.settings}),
    }
    return Architecture(
        transform,
        transform_part,
        model,
        keys.frozen,
        FIRST_WEIGHTS[weights] if weights == "rhythm" else weights,
        version,
        settings,
        start,
        denoising,
    )


def _denoising(section: ConfigSection, describer: Describer, store: Store) -> tuple[str, Denoising | None]:
    named, spec = take(Named, section, "denoise")
    if not spec:
        return named.name, None
    is_ours = target_of(spec, "denoise") is denoiser.denoise
    if is_ours and not spec.get("model"):
        as_released = {"denoise._target_": released_name(spec["_target_"]), "denoise.model": None}
        spec = spec if store.has_plan(as_released) else {**spec, "model": NEWEST_WEIGHTS["denoiser"]}
    function, part, trained_on = denoiser_of(spec), describer.part(spec, "denoise"), None
    if is_ours:
        # Its weights count by their content.
        file = denoiser.DENOISER.file(denoiser.model_in(spec)).resolve()
        trained_on = denoiser.open_denoiser(file).trained_on
        part.counted["model"] = part.files[f"denoiser:{digest(spec)}"] = describer.content(file)
    name = spec["_target_"] if named.name == "none" else named.name
    return name, Denoising(function, part, trained_on)


def _is_odd_rate(fs: float) -> bool:
    return fs == RATE or simple_ratio(fs) is None


def _names_trained_model(weights: str) -> bool:
    return weights in SHIPPED or (
        weights not in ("pretrained", "random") and Path(weights).expanduser().is_dir()
    )


def _as_trained(spec: ConfigSection, trained: Spec, section: str, overrides: Sequence[str]) -> ConfigSection:
    """Return a spec with the arguments of a trained model, but for those given on the command line.

    The class comes from the config and never from the model's card, which could name any code.
    """
    if released_name(spec["_target_"]) != released_name(trained["_target_"]) or any(
        map(is_spec, trained.values())
    ):
        raise EcgNoiseError(
            f"model.weights was trained with the {section} {trained['_target_']}, which must be chosen here "
            f"too and have plain arguments; set {section} to it."
        )
    given = {word.partition("=")[0].lstrip("+") for word in overrides}
    return {**spec, **{key: value for key, value in trained.items() if f"{section}.{key}" not in given}}


def _training(values: ConfigSection) -> TrainingConfig:
    """A config.yaml copied from the first release lacks the newer groups, so each may be absent."""
    hardware, rest = take(Hardware, values["trainer"], "trainer")
    in_recipe = {item.name for item in fields(Recipe)}
    given = {key: value for key, value in rest.items() if key in in_recipe and value is not None}
    optimizer, scheduler = dict(values.get("optimizer") or {}), dict(values.get("scheduler") or {})
    for key in ("lr", "weight_decay"):
        if (value := optimizer.pop(key, None)) is not None and given.setdefault(key, value) != value:
            raise EcgNoiseError(f"trainer.{key} and optimizer.{key} differ; set one of them to null.")
    for group, spec, key in (("optimizer", optimizer, "optimizer"), ("scheduler", scheduler, "schedule")):
        if spec.get("_target_") and key in given:
            raise EcgNoiseError(f"trainer.{key} and {group} both choose one; add trainer.{key}=null.")
        if not spec.get("_target_") and (stray := [name for name in spec if spec[name] is not None]):
            raise EcgNoiseError(f"{group}.{stray[0]} has no class to go to; set {group}._target_ too.")
    callbacks = {name: spec for name, spec in (values.get("callbacks") or {}).items() if spec is not None}
    if stray := [name for name, spec in callbacks.items() if not is_spec(spec)]:
        raise EcgNoiseError(f"callbacks.{stray[0]} is no callback; write +callbacks.NAME._target_=CLASS.")
    model, _ = take(ModelKeys, values["model"], "model")
    # Under fresh noise there are no fixed features, so even a frozen network trains in small batches. So it
    # does under another optimiser, for which the head's learning rate of 1 would be far too high.
    as_head = model.frozen and "noises" not in values["train_on"] and not optimizer.get("_target_")
    return TrainingConfig(
        checked(Recipe, {**(model.head_recipe if as_head else model.recipe), **given}, "trainer"),
        hardware,
        {key: value for key, value in rest.items() if key not in in_recipe},
        values.get("module") or DEFAULT_MODULE,
        optimizer if optimizer.get("_target_") else None,
        scheduler if scheduler.get("_target_") else None,
        callbacks,
        tuple(spec for spec in _logger_specs(values) if not _is_study_logger(spec)),
    )


def _training_parts(training: TrainingConfig, describer: Describer) -> dict[str, Part]:
    callbacks = {f"callbacks.{name}": spec for name, spec in training.callbacks.items()}
    specs = {
        "trainer": {k: v for k, v in training.arguments.items() if k not in WATCHING_TRAINER_ARGUMENTS},
        "module": None if training.module == DEFAULT_MODULE else training.module,
        "optimizer": training.optimizer,
        "scheduler": training.scheduler,
        **{section: spec for section, spec in callbacks.items() if not only_watches(spec, section)},
    }
    return {section: describer.part(spec, section) for section, spec in specs.items() if spec}


def _check_recipe(recipe: Recipe, architecture: Architecture, corpus: Corpus, *, fresh: bool) -> None:
    for key, neutral in (("stretch", "0"), ("excerpt_s", "null")):
        if getattr(recipe, key) and (architecture.transform.makes != "waveform" or architecture.frozen):
            raise EcgNoiseError(
                f"trainer.{key} needs a waveform model that is not frozen; set it to {neutral}."
            )
    catalog = corpus.catalog
    if recipe.class_weights is not None:
        if catalog.multilabel or catalog.by_second or (architecture.frozen and not fresh):
            raise EcgNoiseError(
                "trainer.class_weights needs one label to a record, and a network that trains on batches; "
                "set it to null, and use augment=oversample."
            )
        if len(recipe.class_weights) != len(catalog.classes):
            raise EcgNoiseError(
                f"trainer.class_weights has {len(recipe.class_weights)} numbers; give one for each of "
                f"{list(catalog.classes)}, or null."
            )


def _augmentation(section: ConfigSection, describer: Describer) -> Augmentation | None:
    named, spec = take(Named, section, "augment")
    return Augmentation(named.name, build(spec, "augment"), describer.part(spec, "augment")) if spec else None


def _logger_specs(values: ConfigSection) -> list[Spec]:
    """The section is one logger, or several by name."""
    section = values.get("logger") or {}
    specs = [section] if is_spec(section) else [spec for spec in section.values() if spec is not None]
    if not all(map(is_spec, specs)):
        raise EcgNoiseError("The logger names no class; choose logger=csv, or set logger._target_.")
    return specs


def _is_study_logger(spec: Spec) -> bool:
    target = target_of(spec, "logger")
    return isinstance(target, type) and issubclass(target, StudyLogger)
