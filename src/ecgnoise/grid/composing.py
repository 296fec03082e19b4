"""From a command line to one resolved config for each job, with Hydra's errors put in plain words."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra.version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.core.utils import setup_globals
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.files import cache_folder, data_folder
from ecgnoise.hashing import digest

CONF = Path(__file__).parents[1] / "conf"
# What any noise takes from the chosen one.
_LEVEL_KEYS = ("snr_db", "scaling", "split")
_PATH_KEY = re.compile(r"\+*(paths\.\w+|\w+\.path|model\.weights)")


@dataclass(frozen=True, eq=False)
class Composed:
    overrides: tuple[str, ...]
    config: DictConfig
    values: dict[str, Any]
    """The config resolved, without Hydra's own part."""


class Composer:
    def __init__(self, config_dir: Path | None = None) -> None:
        hydra.version.setbase("1.3")
        setup_globals()
        OmegaConf.register_new_resolver("ecgnoise", _default_path, replace=True)
        search_path = create_config_search_path(f"file://{CONF}")
        if config_dir:
            if not config_dir.is_dir():
                raise EcgNoiseError(
                    f"There is no folder {config_dir}; give --config-dir your configs' folder."
                )
            search_path.prepend("command-line", f"file://{config_dir.resolve()}", SearchPathQuery("schema"))
            sys.path.append(str(config_dir.resolve()))
        self.loader = ConfigLoaderImpl(search_path)
        for name in self.options("noise"):
            every = {"defaults": ["every", "_self_"], "conditions": [name]}
            ConfigStore.instance().store(name, every, group="test_on")
            ConfigStore.instance().store(name, {"name": name}, group="train_on")

    def options(self, group: str) -> list[str]:
        return [name for name in self.loader.get_group_options(group) if not name.startswith("_")]

    def jobs(self, arguments: Sequence[str], *, multirun: bool) -> list[Composed]:
        """Compose every job, so that a mistake in any stops the run before work starts."""
        given = _parse([_quote_path(argument) for argument in arguments])
        if not multirun and (swept := [o.input_line for o in given if o.is_sweep_override()]):
            raise EcgNoiseError(
                f"'{swept[0]}' has several values; add -m to sweep them, or write a list as [a,b]."
            )
        jobs: list[Composed] = []
        for head in map(self.compose, self._expand(given)):
            # An experiment brings its own axes, and an override of the same key replaces one.
            axes = [
                f"{key}={values}" for key, values in (head.config.hydra.sweeper.get("params") or {}).items()
            ]
            if not multirun or not (axes or head.values["alternatives"]):
                jobs.append(head)
                continue
            for alternative in _agreeing(head.values["alternatives"], head.overrides):
                jobs += map(self.compose, self._expand(_parse([*axes, *alternative, *head.overrides])))
        # Two alternatives may come to the same job.
        return list({digest(job.values): job for job in jobs}.values())

    def compose(self, overrides: Sequence[str]) -> Composed:
        for override in _parse(overrides):
            self._check_choice(override)
        with self._plain_errors(overrides):
            config = self.load(overrides)
            own = {str(key): _resolve(config[key]) for key in config if key != "hydra"}
            return Composed(tuple(overrides), config, own)

    def load(self, overrides: Sequence[str]) -> DictConfig:
        return self.loader.load_configuration("config", list(overrides), RunMode.MULTIRUN, from_shell=False)

    def noise(self, job: Composed, name: str) -> dict[str, Any]:
        """Return any noise's config as it would be if that noise had been chosen."""
        chosen = job.values["noise"]
        if name in (chosen["name"], job.config.hydra.runtime.choices.noise):
            return chosen
        if name not in (names := self.options("noise")):
            raise unknown("noise", name, names)
        with self._plain_errors(job.overrides):
            found = self.loader.repository.load_config(f"noise/{name}")
            assert found is not None
            # With the job's config as its parent, its interpolations resolve as the chosen noise's do.
            own = _resolve(OmegaConf.create(OmegaConf.to_container(found.config), parent=job.config))
            return {**{key: chosen[key] for key in _LEVEL_KEYS}, **own}

    def _expand(self, overrides: list[Override]) -> list[list[str]]:
        with self._plain_errors([]):
            return BasicSweeper.split_arguments(overrides, None)[0]

    def _check_choice(self, override: Override) -> None:
        group, name = override.key_or_group, override.value()
        if name is None or not self.loader.repository.group_exists(group) or isinstance(name, dict):
            return
        name = str(name)
        if name in (options := self.options(group)):
            return
        if group == "model":
            import timm

            if timm.is_model(name.partition(".")[0]):
                node = {
                    "defaults": ["resnet50", "_self_"],
                    "name": name,
                    "architecture": name,
                    "input_size": None,
                }
                ConfigStore.instance().store(name, node, group="model")
                return
            options.append("or any name in timm.list_models()")
        raise unknown(group, name, options)

    @contextmanager
    def _plain_errors(self, overrides: Sequence[str]) -> Iterator[None]:
        try:
            yield
        except MissingMandatoryValue as error:
            raise EcgNoiseError(
                f"The setting {error.full_key} is missing; add {error.full_key}=VALUE."
            ) from error
        except (HydraException, MissingConfigException, OmegaConfBaseException) as error:
            key = re.match(r"Could not override '(.+?)'", str(error))
            if key and isinstance(error, ConfigCompositionException):
                raise unknown("setting", key[1], self._keys_near(key[1], overrides)) from error
            raise EcgNoiseError(
                f"The config cannot be composed: {str(error).strip().splitlines()[0]}"
            ) from error

    def _keys_near(self, key: str, overrides: Sequence[str]) -> list[str]:
        """Return the keys of the deepest section of `key` that exists."""
        choices = [
            o.input_line or ""
            for o in _parse(overrides)
            if self.loader.repository.group_exists(o.key_or_group)
        ]
        node, prefix = self.load(choices), ""
        for part in key.split(".")[:-1]:
            if not isinstance(OmegaConf.select(node, part), DictConfig):
                break
            node, prefix = node[part], f"{prefix}{part}."
        extra = [] if prefix else ["experiment"]
        return [f"{prefix}{name!s}" for name in [*node, *extra] if not str(name).startswith("_")]


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _quote_path(argument: str) -> str:
    """Hydra's grammar trips on `=`, `,`, brackets and non-ASCII letters, all of which paths may hold."""
    key, _, value = argument.partition("=")
    if not _PATH_KEY.fullmatch(key) or value in ("", "null") or value[0] in "'\"":
        return argument
    whole = key.lstrip("+").startswith("paths.") or Path(value).expanduser().exists()
    return f"{key}={','.join(quoted(part) for part in ([value] if whole else value.split(',')))}"


def _parse(arguments: Sequence[str]) -> list[Override]:
    parser, parsed = OverridesParser.create(), []
    for argument in arguments:
        try:
            parsed += parser.parse_overrides([argument])
        except HydraException as error:
            raise EcgNoiseError(
                f"Cannot read '{argument}'; write KEY=VALUE, and put unusual characters in quotes: "
                "KEY=\"'VALUE'\"."
            ) from error
    return parsed


def _agreeing(alternatives: Sequence[str], overrides: Sequence[str]) -> list[list[str]]:
    """Return the alternatives that the overrides do not contradict; if none, the overrides stand alone."""
    chosen = {override.key_or_group: override.get_value_element_as_str() for override in _parse(overrides)}

    def allows(axis: Override) -> bool:
        values = (
            axis.sweep_string_iterator() if axis.is_sweep_override() else [axis.get_value_element_as_str()]
        )
        return axis.key_or_group not in chosen or chosen[axis.key_or_group] in values

    return [axes for axes in map(str.split, alternatives) if all(map(allows, _parse(axes)))] or [[]]


def _resolve(node: Any) -> Any:
    return (
        OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
        if OmegaConf.is_config(node)
        else node
    )


def _default_path(name: str, *, _root_: DictConfig) -> str:
    if name == "out":
        experiment = OmegaConf.select(_root_, "hydra.runtime.choices.experiment")
        return f"outputs/{experiment or _root_.dataset.name}"
    return str({"data": data_folder, "cache": cache_folder}[name]())
