"""From a config to training and test conditions."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from ecgnoise.datasets.corpus import Corpus
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.grid.conditions import Condition, Fresh
from ecgnoise.grid.plan_data import SPLIT_KEYS
from ecgnoise.grid.schema import Cleaning, FreshKeys, Named, NoiseKeys, Section, TestKeys, take
from ecgnoise.grid.settings import flatten
from ecgnoise.hashing import digest
from ecgnoise.noise.base import Distortion
from ecgnoise.noise.draws import Level, draw_for, level_range
from ecgnoise.specs import build, checked, foreign_code
from ecgnoise.versions import CODE


class ConditionPlanner:
    """`noise_named` gives any noise's config; `built` lets the jobs of one run share noises."""

    def __init__(
        self, values: Section, corpus: Corpus, noise_named: Callable[[str], Section], built: dict[str, Any]
    ) -> None:
        self.values, self.corpus, self.noise_named, self.built = values, corpus, noise_named, built
        cleaning = flatten(asdict(checked(Cleaning, values["cleaning"], "cleaning")))
        self.cleaning = None if corpus.catalog.quality else cleaning

    def training(self) -> tuple[Condition, Fresh | None]:
        section = self.values["train_on"]
        if "noises" not in section:
            return self._condition(self.noise_named(checked(Named, section, "train_on").name)), None
        keys = checked(FreshKeys, section, "train_on")
        configs = [self.noise_named(name) for name in keys.noises]
        if keys.leave_out:
            configs = _without(keys.leave_out, configs)
        parts = [self._condition({**config, "scaling": "own"}) for config in configs]
        if not parts or any(part.noise is None or part.noise.in_millivolts for part in parts):
            raise EcgNoiseError(
                f"train_on.noises={keys.noises} must name noises that take an SNR, such as em."
            )
        if any(part.bursts(self.corpus, 0) is not None for part in parts):
            raise EcgNoiseError(
                "Fresh noise makes its own bursts; name noises such as em, and set train_on.bursts."
            )
        settings = {**asdict(keys), "snr_db": _level(keys.snr_db), "split": parts[0].settings["split"]}
        del settings["name"]
        for part in parts:
            own = {
                key: value
                for key, value in part.settings.items()
                if key not in ("snr_db", "scaling", "split")
            }
            settings[part.name] = own
        return self._condition(self.noise_named("clean")), Fresh(
            flatten(settings),
            tuple(part.noise for part in parts if part.noise),
            {name: version for part in parts for name, version in part.versions.items()},
            keys.snr_db,
            keys.probability,
            keys.bursts,
            parts[0].split,
        )

    def tests(self) -> tuple[Condition, ...]:
        keys = checked(TestKeys, self.values["test_on"], "test_on")
        wanted: list[tuple[str, Level, str]] = [(name, keys.snr_db, keys.scaling) for name in keys.conditions]
        wanted += [(name, level, "own") for name in keys.noises for level in keys.levels_db]
        conditions = [
            self._condition({**self.noise_named(name), "snr_db": snr_db, "scaling": scaling})
            for name, snr_db, scaling in wanted
        ]
        if not conditions:
            raise EcgNoiseError("There is no condition to test on; name one, as in test_on=clean.")
        return tuple({digest(c.name, c.settings): c for c in conditions}.values())

    def _condition(self, config: Section) -> Condition:
        keys, spec = take(NoiseKeys, config, "noise")
        level = _level(keys.snr_db)
        versions: dict[str, Any] = {"code cleaning": CODE["cleaning"]}
        if "_target_" not in spec:
            checked(NoiseKeys, config, "noise")
            return Condition(keys.name, {}, self.cleaning, keys.cleaned, None, versions)
        if (key := digest(spec)) not in self.built:
            self.built[key] = build(spec, "noise")
        noise = self.built[key]
        if isinstance(noise, Distortion):
            return self._distorted(keys, spec, noise, versions)
        settings = {"snr_db": level, "scaling": keys.scaling} if not noise.in_millivolts else {}
        settings = flatten({**settings, "split": keys.split, **spec})
        recordings = (noise.whole() if keys.scaling == "shared" else noise).fingerprints()
        # Two sources may each have a kind of the same name.
        source = digest(flatten(spec.get("source", spec)))
        versions |= {f"noise {kind}:{source}": fingerprint for kind, fingerprint in recordings.items()}
        versions |= {"code noise": CODE["noise"], **foreign_code(spec, "noise")}
        return Condition(
            keys.name,
            settings,
            self.cleaning,
            keys.cleaned,
            noise,
            versions,
            self.values["seed"],
            level,
            keys.scaling,
            keys.split == "folds",
        )

    def _distorted(
        self, keys: NoiseKeys, spec: Section, distortion: Distortion, versions: dict[str, Any]
    ) -> Condition:
        if self.corpus.catalog.by_second:
            raise EcgNoiseError(f"'{keys.name}' moves a record's seconds away from their labels; use bursts.")
        versions = {**versions, "code noise": CODE["noise"], **foreign_code(spec, "noise")}
        # It reads on past each excerpt, where the records' own digests do not reach.
        sources = digest([member.source for member in self.corpus.members])
        chosen = digest(flatten(self.values["dataset"]), [self.values[key] for key in SPLIT_KEYS])
        versions[f"records:{chosen}"] = sources
        seed = self.values["seed"]
        return Condition(
            keys.name,
            flatten(spec),
            self.cleaning,
            True,
            None,
            versions,
            seed,
            split=False,
            distortion=distortion,
        )


def try_noise(condition: Condition, corpus: Corpus) -> None:
    """Draw once, so that a noise that cannot work here says so before any training."""
    if condition.noise:
        leads, span = corpus.members[0].leads, condition.span(corpus, 0)
        shape = condition.noise.sample(draw_for(0, "", 0), 64, corpus.fs, leads, span).shape
        if shape != (len(leads), 64):
            raise EcgNoiseError(f"The noise '{condition.name}' has shape {shape}; return leads × samples.")


def _level(snr_db: Level) -> Level:
    low, high = level_range(snr_db)
    return low if low == high else [low, high]


def _without(kind: str, configs: list[Section]) -> list[Section]:
    """Drop a noise, and take it out of the mixtures that hold it."""
    present = dict.fromkeys(name for c in configs for name in (c["name"], *c.get("kinds", ())))
    if kind not in present:
        raise unknown("training noise", kind, present)
    return [
        {**config, "kinds": [k for k in config["kinds"] if k != kind]} if "kinds" in config else config
        for config in configs
        if config["name"] != kind
    ]
