"""From composed configs to jobs. All that can be checked without training is checked here."""

from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from ecgnoise.cache import Cache
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.grid.composing import Composed, Composer
from ecgnoise.grid.job import Architecture, Augmentation, Data, Job
from ecgnoise.grid.plan_conditions import ConditionPlanner, try_noise
from ecgnoise.grid.plan_data import SPLIT_KEYS, plan_data
from ecgnoise.grid.schema import ModelKeys, Named, Paths, Section, Top, take
from ecgnoise.grid.settings import flatten
from ecgnoise.grid.store import Store
from ecgnoise.hashing import digest, file_digest
from ecgnoise.noise.base import Noise
from ecgnoise.specs import Spec, build, check_arguments, checked, foreign_code, target_of
from ecgnoise.training.hardware import Hardware, fastest_precision
from ecgnoise.training.recipe import Recipe
from ecgnoise.transforms.windows import Windows
from ecgnoise.versions import CODE

_SECTIONS = (
    *("dataset", "noise", "train_on", "test_on", "transform", "model", "augment", "trainer"),
    *("cleaning", "noise_source", "logger", "launcher", "paths"),
)


class Planner:
    """Plans the jobs of one run, which share their records and noises."""

    def __init__(self, composer: Composer) -> None:
        self.composer = composer
        self._data: dict[str, Data] = {}
        self._noises: dict[str, Noise] = {}
        self._precisions: dict[Path, str] = {}
        self._weights: dict[Path, str] = {}

    def plan(self, composed: Composed) -> Job:
        values = composed.values
        top, paths = top_level(values), checked(Paths, values["paths"], "paths")
        out, cache = Path(paths.out).expanduser().resolve(), Cache(Path(paths.cache).expanduser().resolve())
        folds = _folds_to_run(top)
        hardware, given = take(Hardware, values["trainer"], "trainer")
        model, _ = take(ModelKeys, values["model"], "model")
        recipe = _recipe(model, given, fresh="noises" in values["train_on"])
        architecture = self._architecture(values)
        if recipe.stretch and (architecture.transform.makes != "waveform" or architecture.frozen):
            raise EcgNoiseError("trainer.stretch needs a waveform model that is not frozen; set it to 0.")
        observer = build(take(Named, values["logger"], "logger")[1], "logger")
        precision = self._precision(out, hardware, on_cluster=values["launcher"]["name"] == "slurm")

        seconds_scored = isinstance(architecture.transform, Windows)
        if seconds_scored and ("noises" in values["train_on"] or architecture.frozen):
            raise EcgNoiseError(
                f"{model.name} learns where the noise is, so can be neither frozen nor trained on fresh "
                "noise; "
                "use noise=bursts and model.frozen=false."
            )
        key = digest(values["dataset"], [getattr(top, key) for key in SPLIT_KEYS], seconds_scored)
        if key not in self._data:
            self._data[key] = plan_data(values["dataset"], top, cache, seconds_scored=seconds_scored)
        data = self._data[key]
        architecture.transform.check(data.corpus.fs)
        conditions = ConditionPlanner(
            values, data.corpus, partial(self.composer.noise, composed), self._noises
        )
        train, fresh = conditions.training()
        return Job(
            overrides=composed.overrides,
            data=data,
            architecture=architecture,
            train=train,
            fresh=fresh,
            augment=_augmentation(values["augment"]),
            tests=conditions.tests(),
            folds=folds,
            recipe=recipe,
            hardware=hardware,
            precision=precision,
            seed=top.seed,
            out=out,
            cache=cache,
            observer=observer,
        )

    def _architecture(self, values: Section) -> Architecture:
        named, transform_spec = take(Named, values["transform"], "transform")
        model, model_spec = take(ModelKeys, values["model"], "model")
        transform = build(transform_spec, "transform")
        if transform.makes != model.takes:
            raise EcgNoiseError(
                f"{model.name} takes {model.takes}s and transform={named.name} makes {transform.makes}s; "
                "leave transform out, and the model brings its own."
            )
        versions = {**_code(transform_spec, "transform"), **_code(model_spec, "model")}
        weights = model.weights
        if weights is None and (model.frozen or "weights" in values["model"]):
            raise EcgNoiseError(
                f"{model.name} has no weights to start from; "
                "set model.weights to pretrained, random or a file."
            )
        if weights in ("pretrained", "random"):
            versions[f"weights:{digest(model_spec, weights)}"] = weights
        elif weights is not None:
            path = Path(weights).expanduser().resolve()
            if not path.is_file():
                raise unknown(
                    "file or kind of weights", weights, ("pretrained", "random", "the path of a file")
                )
            if path not in self._weights:
                self._weights[path] = file_digest(path)
            weights, versions[f"weights:{digest(str(path))}"] = str(path), self._weights[path]
        settings = {
            "transform": named.name,
            **flatten(transform_spec, "transform"),
            "model": model.name,
            **flatten({"frozen": model.frozen, "weights": weights, **model_spec}, "model"),
        }
        return Architecture(transform, transform_spec, model_spec, model.frozen, weights, settings, versions)

    def _precision(self, out: Path, hardware: Hardware, *, on_cluster: bool) -> str:
        """A cluster's nodes may be unlike this machine and each other, so the default there is float32."""
        asked = hardware.asked_precision
        if out not in self._precisions:
            self._precisions[out] = (
                Store(out).precision()
                or asked
                or ("float32" if on_cluster else fastest_precision(hardware.available()[0]))
            )
        fixed = self._precisions[out]
        if asked and asked != fixed:
            raise EcgNoiseError(
                f"The study in {out} computes in {fixed}, not {asked}; drop trainer.precision, or give "
                "another paths.out."
            )
        return fixed


def top_level(values: Section) -> Top:
    return checked(Top, {key: value for key, value in values.items() if key not in _SECTIONS}, "")


def check_runnable(job: Job) -> None:
    """The checks that are too slow for a job that has nothing left to do."""
    spec = job.architecture.model_spec
    arguments = {key: value for key, value in spec.items() if key != "_target_"}
    model = target_of(spec, "model")
    check_arguments(model, arguments, "model", supplied=("leads", "fs"))
    if check := getattr(model, "check", None):
        check(**arguments)
    for condition in (job.train, *job.tests):
        try_noise(condition, job.data.corpus)


def _folds_to_run(top: Top) -> tuple[int, ...]:
    chosen = range(top.folds) if top.folds_to_run is None else top.folds_to_run
    folds = sorted({chosen} if isinstance(chosen, int) else set(chosen))
    if folds[-1] >= top.folds:
        raise unknown("fold", folds[-1], map(str, range(top.folds)))
    return tuple(folds)


def _recipe(model: ModelKeys, given: Section, *, fresh: bool) -> Recipe:
    if stray := set(given) - {item.name for item in fields(Recipe)}:
        valid = [*asdict(Hardware()), *asdict(Recipe())]
        raise unknown("setting", f"trainer.{min(stray)}", (f"trainer.{name}" for name in valid))
    # Under fresh noise there are no fixed features, so even a frozen network trains in small batches.
    own = model.head_recipe if model.frozen and not fresh else model.recipe
    return checked(
        Recipe, {**own, **{key: value for key, value in given.items() if value is not None}}, "trainer"
    )


def _augmentation(section: Section) -> Augmentation | None:
    named, spec = take(Named, section, "augment")
    if not spec:
        return None
    settings = {"augment": named.name, **flatten(spec, "augment")}
    return Augmentation(build(spec, "augment"), settings, _code(spec, "augment"))


def _code(spec: Spec, section: str) -> dict[str, Any]:
    target = spec.get("_target_", "")
    version = CODE[target] if target in CODE else digest(foreign_code(spec, section))
    return {f"{section} code:{target}": version}
