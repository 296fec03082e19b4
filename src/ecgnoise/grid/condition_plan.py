"""From the config's `noise`, `train_on` and `test_on` to conditions."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from ecgnoise.datasets.corpus import Corpus
from ecgnoise.dsp.cleaning import UNFILTERED
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.grid.conditions import Condition, Fresh, RecordVersions
from ecgnoise.grid.identity import Describer, flatten, under
from ecgnoise.grid.schema import (
    SPLIT_KEYS,
    Cleaning,
    ConfigSection,
    FreshKeys,
    Named,
    NoiseKeys,
    TestKeys,
    take,
)
from ecgnoise.grid.study import Settings
from ecgnoise.hashing import digest
from ecgnoise.noise.base import SEVERITY_DB, Noise
from ecgnoise.noise.corruption import USUAL_SEVERITY, Chain, Corruption, check_needs
from ecgnoise.noise.draws import SEVERITIES, SnrLevel, draw_for, level_range
from ecgnoise.noise.registry import chain_step, step_configs, takes_own_severity
from ecgnoise.noise.surrogate import Surrogate
from ecgnoise.specs import build, checked, is_spec, target_of
from ecgnoise.versions import CODE

_LEVEL_KEYS = ("snr_db", "scaling", "split", "severity")


@dataclass(frozen=True, eq=False)
class ConditionPlanner:
    values: ConfigSection
    """A job's config."""
    corpus: Corpus
    noise_named: Callable[[str], ConfigSection]
    describer: Describer
    built: dict[str, Any]
    """Lets the jobs of one run share their noises."""

    @cached_property
    def cleaning(self) -> Settings | None:
        cleaning = flatten(asdict(checked(Cleaning, self.values["cleaning"], "cleaning")))
        if self.corpus.catalog.quality:
            return None
        return cleaning if cleaning.pop("filter") else dict(UNFILTERED)

    def training(self) -> tuple[Condition, Fresh | None]:
        section = self.values["train_on"]
        if "noises" not in section:
            name = checked(Named, section, "train_on").name
            config = self.noise_named(name)
            return self._possible(self._condition(config, self._severity(config))), None
        return self._condition(self.noise_named("clean")), self._fresh(
            checked(FreshKeys, section, "train_on")
        )

    def tests(self, has_typed: Callable[[str], bool]) -> tuple[tuple[Condition, ...], dict[str, str]]:
        """Return the test conditions, and why each of the rest is left out.

        Only a suite leaves out what the records cannot have. What the user has named is refused.
        """
        keys = checked(TestKeys, self.values["test_on"], "test_on")
        level = {"snr_db": keys.snr_db, "scaling": keys.scaling}
        configs = [{**self.noise_named(name), **level} for name in keys.conditions]
        usual = self.values["noise"]["snr_db"]
        has_own_snr = has_typed("test_on.snr_db") or self.values["test_on"].get("snr_db", usual) != usual
        conditions = []
        for config in configs:
            at_snr = has_own_snr and self._condition(config).noise
            severity = keys.severity or (None if at_snr else self._severity(config))
            conditions.append(self._possible(self._condition(config, severity, test=keys)))
        left_out = {}
        for name in keys.noises:
            curve = self._curve(self.noise_named(name), keys)
            if not has_typed("test_on.noises") and curve and (need := self._unmet_need(curve[0])):
                left_out[name] = need
            else:
                conditions += map(self._possible, curve)
        if not conditions:
            raise EcgNoiseError("There is no condition to test on; name one, as in test_on=clean.")
        return tuple({digest(c.name, c.settings): c for c in conditions}.values()), left_out

    def _severity(self, config: ConfigSection) -> int | None:
        """As with the SNR, any corruption takes that of the chosen one, unless its own file has one."""
        return _split(config)[0].severity or _split(self.values["noise"])[0].severity

    def _curve(self, config: ConfigSection, keys: TestKeys) -> list[Condition]:
        """A noise takes each SNR, and each severity if some are given. A fault has severities alone."""
        severities = _listed(keys.severities)
        if self._condition(config).noise:
            levels = [{**config, "snr_db": level, "scaling": "own"} for level in keys.levels_db]
            found = [self._condition(one, None, test=keys) for one in levels]
        else:
            found, severities = [], severities or SEVERITIES
        return found + [self._condition(config, severity, test=keys) for severity in severities]

    def _fresh(self, keys: FreshKeys) -> Fresh:
        configs = [self.noise_named(name) for name in keys.noises]
        if keys.leave_out:
            configs = _without(keys.leave_out, configs)
        parts = [self._possible(self._condition({**config, "scaling": "own"})) for config in configs]
        if not parts or any(part.adds_nothing or (part.noise and part.noise.in_millivolts) for part in parts):
            raise EcgNoiseError(
                f"train_on.noises={keys.noises} must name noises that take an SNR, such as em, or faults."
            )
        if held := [part.name for part in parts if keys.leave_out in part.settings.get("kinds", ())]:
            raise EcgNoiseError(
                f"The chain '{held[0]}' holds {keys.leave_out}, which is to be left out; drop it from "
                "train_on.noises."
            )
        if any(part.bursts(self.corpus, 0) is not None for part in parts):
            raise EcgNoiseError(
                "Fresh noise makes its own bursts; name noises such as em, and set train_on.bursts."
            )
        if self.corpus.catalog.quality and any(part.surrogate for part in parts):
            raise EcgNoiseError(
                "Fresh surrogates would change the acceptable records too; use train_on=surrogate."
            )
        splits = [part.settings["split"] for part in parts if "split" in part.settings] or ["folds"]
        severities = _listed(keys.severities)
        settings = flatten(
            {**asdict(keys), "snr_db": _level(keys.snr_db), "split": splits[0], "severities": severities}
        )
        del settings["name"]
        if all(part.noise for part in parts):
            del settings["severities"]
        counted = dict(settings)
        for part in parts:
            for whole, own in ((settings, part.settings), (counted, part.counted)):
                whole |= under(part.name, {key: own[key] for key in own if key not in _LEVEL_KEYS})
        if len({part.name for part in parts}) < len({digest(part.counted) for part in parts}):
            raise EcgNoiseError(f"Two of train_on.noises={keys.noises} have one name; give each its own.")
        return Fresh(
            settings,
            counted,
            tuple((part.name, part.corruption) for part in parts if part.corruption),
            {name: version for part in parts for name, version in part.versions.items()},
            {kind: content for part in parts for kind, content in part.recordings.items()},
            keys.snr_db,
            keys.probability,
            keys.bursts,
            splits[0] == "folds",
            tuple(severities),
        )

    def _unmet_need(self, condition: Condition) -> str:
        corruption = condition.corruption
        return corruption.unmet_need(self.corpus.fs, self.corpus.members[0].leads) if corruption else ""

    def _possible(self, condition: Condition) -> Condition:
        if condition.corruption:
            check_needs(condition.name, condition.corruption, self.corpus.fs, self.corpus.members[0].leads)
        return condition

    def _condition(
        self,
        config: ConfigSection,
        severity: int | None = None,
        *,
        test: TestKeys | None = None,
        depth: int = 0,
    ) -> Condition:
        keys, spec = _split(config)
        keys = replace(keys, severity=severity)
        # Shown only where the name does not say it.
        unusual = {} if keys.cleaned == (keys.name != "raw") else {"cleaned": keys.cleaned}
        seed, versions = self.values["seed"], {"code cleaning": CODE["cleaning"]}
        plain = Condition(keys.name, unusual, self.cleaning, keys.cleaned, None, versions)
        if "_target_" not in spec and spec.keys() != {"steps"}:
            checked(NoiseKeys, config, "noise")
            return plain
        if test and test.seed not in (None, seed):
            seed, plain = test.seed, replace(plain, settings={**unusual, "seed": test.seed})
        plain = replace(plain, seed=seed, versions={**versions, "code noise": CODE["noise"]})
        return (
            self._corrupted(plain, keys, spec) if is_spec(spec) else self._chained(plain, keys, spec, depth)
        )

    def _corrupted(self, plain: Condition, keys: NoiseKeys, spec: ConfigSection) -> Condition:
        if (key := digest(spec)) not in self.built:
            self.built[key] = build(spec, "noise"), self.describer.part(spec, "noise")
        corruption, part = self.built[key]
        if not isinstance(corruption, Corruption):
            raise EcgNoiseError(
                f"{part.target} is no noise or fault; subclass ecgnoise.Noise or ecgnoise.Corruption."
            )
        versions, severity = {**plain.versions, **part.code, **part.files}, keys.severity
        level, scaling, counted = 0.0, "own", dict[str, Any]()
        if isinstance(corruption, Surrogate):
            versions |= self._whole_records(keys.name)
            counted = {"severity": severity} if severity else {}
        elif not isinstance(corruption, Noise):
            counted = {"severity": (severity := severity or USUAL_SEVERITY)}
        elif corruption.in_millivolts:
            counted = {"split": keys.split, **({"severity": severity} if severity else {})}
        else:
            # The severity does not count, so a suite shares its scores with a curve over the SNR.
            level = SEVERITY_DB[severity - 1] if severity else _level(keys.snr_db)  # type: ignore[assignment]
            scaling = "own" if severity else keys.scaling
            counted = flatten({"snr_db": level, "scaling": scaling, "split": keys.split})
        shares_gain = isinstance(corruption, Noise) and keys.scaling == "shared" and not severity
        recordings = (corruption.whole() if shares_gain else corruption).fingerprints()  # type: ignore[attr-defined]
        # Two sources may each have a kind of the same name.
        source = self.describer.part(spec["source"], "noise.source") if is_spec(spec.get("source")) else part
        versions |= {f"noise {kind}:{digest(source.settings)}": one for kind, one in recordings.items()}
        shown = {"severity": severity} if severity else {}
        return replace(
            plain,
            settings={**shown, **counted, **plain.settings, **_apart(part.settings)},
            cleaned=plain.cleaned or isinstance(corruption, Surrogate),
            corruption=corruption,
            versions=versions,
            snr_db=level,
            scaling=scaling,
            split=keys.split == "folds" or not isinstance(corruption, Noise),
            severity=severity,
            counted={**counted, **_apart(part.counted)},
            recordings=recordings,
        )

    def _chained(self, plain: Condition, keys: NoiseKeys, spec: ConfigSection, depth: int) -> Condition:
        """Each step counts with all of its settings, wherever they were written."""
        severity, steps, parts = keys.severity or USUAL_SEVERITY, [], []
        settings: dict[str, Any] = {"severity": severity, "split": keys.split}
        counted = dict(settings)
        for number, (config, own_severity, snr_db) in enumerate(
            step_configs(spec["steps"], self.noise_named, depth), 1
        ):
            level = {"snr_db": 0, "scaling": "own", "split": keys.split}
            parts.append(part := self._condition({**config, **level}, depth=depth + 1))
            if part.corruption is None:
                raise EcgNoiseError(
                    f"'{part.name}' cannot be a step of '{keys.name}'; name a noise or a fault."
                )
            catalog = self.corpus.catalog
            if (catalog.by_second and part.bursts(self.corpus, 0) is not None) or (
                catalog.quality and part.surrogate
            ):
                raise EcgNoiseError(
                    f"'{part.name}' decides which of these records or seconds count as noisy, so cannot be a "
                    f"step of '{keys.name}'; use it alone."
                )
            counted[f"steps.{number}.recordings"] = dict(part.recordings)
            steps.append(step := chain_step(part.name, part.corruption, own_severity, snr_db))
            fixed = flatten({"severity": step.severity, "snr_db": step.snr_db})
            for whole, own in ((settings, part.settings), (counted, part.counted)):
                whole |= under(
                    f"steps.{number}", {**{k: own[k] for k in own if k not in _LEVEL_KEYS}, **fixed}
                )
        kinds = [kind for part in parts for kind in part.settings.get("kinds") or [part.name]]
        return replace(
            plain,
            settings={**settings, "kinds": kinds, **plain.settings},
            corruption=Chain(steps),
            versions={name: version for part in parts for name, version in part.versions.items()},
            split=keys.split == "folds",
            severity=severity,
            counted=counted,
            recordings={kind: content for part in parts for kind, content in part.recordings.items()},
        )

    def _whole_records(self, name: str) -> dict[str, str]:
        """A surrogate reads on past each excerpt, where the records' own digests do not reach."""
        if self.corpus.catalog.by_second:
            raise EcgNoiseError(f"'{name}' moves a record's seconds away from their labels; use bursts.")
        dataset = self.describer.part(self.values["dataset"], "dataset").settings
        chosen = digest(dataset, [self.values[key] for key in SPLIT_KEYS])
        return {f"records:{chosen}": digest([member.source for member in self.corpus.members])}


def try_conditions(conditions: Sequence[Condition], corpus: Corpus) -> None:
    """Use each once, so that a corruption that cannot work here says so before any training."""
    record, leads = RecordVersions(corpus, 0), corpus.members[0].leads
    for condition in conditions:
        if condition.noise:
            shape = condition.noise.sample(
                draw_for(0, "", 0), 64, corpus.fs, leads, condition.span(corpus, 0)
            ).shape
            if shape != (len(leads), 64):
                raise EcgNoiseError(
                    f"The noise '{condition.name}' has shape {shape}; return leads × samples."
                )
        elif condition.corruption:
            record.under(condition)


def _split(config: ConfigSection) -> tuple[NoiseKeys, ConfigSection]:
    """Return the grid's keys of a noise's config, and those of its class."""
    if is_spec(config) and takes_own_severity(target_of(config, "noise")):
        keys, spec = take(NoiseKeys, {**config, "severity": None}, "noise")
        return keys, spec if config.get("severity") is None else {**spec, "severity": config["severity"]}
    return take(NoiseKeys, config, "noise")


def _apart(arguments: Settings) -> dict[str, Any]:
    """A class's own argument `severity` must not pass for the grid's."""
    return {"own_severity" if key == "severity" else key: value for key, value in arguments.items()}


def _listed(severities: int | Sequence[int] | None) -> Sequence[int]:
    return [severities] if isinstance(severities, int) else sorted(set(severities or ()))


def _level(snr_db: SnrLevel) -> SnrLevel:
    low, high = level_range(snr_db)
    return low if low == high else [low, high]


def _without(kind: str, configs: list[ConfigSection]) -> list[ConfigSection]:
    """Drop a noise, and take it out of the mixtures that hold it."""
    present = dict.fromkeys(name for c in configs for name in (c["name"], *c.get("kinds", ())))
    if kind not in present and not any("steps" in config for config in configs):
        raise unknown("training noise", kind, present)
    return [
        {**config, "kinds": [k for k in config["kinds"] if k != kind]} if "kinds" in config else config
        for config in configs
        if config["name"] != kind
    ]
