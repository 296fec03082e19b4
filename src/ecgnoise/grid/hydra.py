"""All that touches Hydra: composing each job's config, its flags for looking at one, and its launchers.

The command line is ours and not `@hydra.main`, which would show only a sweep's first error, and only at its
end. That takes some of Hydra's internal classes, hence the upper bound on its version.
"""

import copy
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import hydra.version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, Quote, QuotedString, RangeSweep
from hydra.core.plugins import Plugins
from hydra.core.utils import env_override
from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigSource
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.files import cache_folder, data_folder
from ecgnoise.grid.hydra_keys import (
    DEFAULT_OUT,
    Axis,
    LauncherChoice,
    check_hydra_keys,
    launcher_choice,
    study_folder_key,
)
from ecgnoise.grid.schema import FRESH_KEYS, ConfigSection, without_idle_fresh_keys
from ecgnoise.hashing import digest
from ecgnoise.user_code.modules import import_from
from ecgnoise.versions import LATER_OPTIONS, SHIPPED_CLASSIFIERS

T = TypeVar("T")

CONF = Path(__file__).parents[1] / "conf"
# What any noise takes from the chosen one.
_LEVEL_KEYS = ("snr_db", "scaling", "split")
_ONE_PATH = re.compile(r"\+*(paths\.\w+|hydra\.(run|sweep)\.dir)")
_PATHS = re.compile(r"\+*((test_sets\.[\w-]+|\w+)\.path|model\.weights)")
_FUNCTION = re.compile(r"(choice|shuffle|sort)\(.*\)")


@dataclass(frozen=True, eq=False)
class Composed:
    overrides: tuple[str, ...]
    config: DictConfig
    values: ConfigSection
    """The config resolved, without Hydra's own part."""
    hydra: ConfigSection
    """That part, not resolved."""

    @property
    def launcher(self) -> LauncherChoice:
        return launcher_choice(self.values["launcher"]["name"], self.hydra["launcher"])

    @property
    def is_search(self) -> bool:
        return self.hydra["sweeper"]["_target_"].endswith("OptunaSweeper")

    def has_typed(self, key: str) -> bool:
        """Say whether a key was set on the command line, and not by a file."""
        return any(word.partition("=")[0].lstrip("+") == key for word in self.overrides)

    def hydra_section(self, name: str) -> Any:
        return _resolve(self.config.hydra[name])


class Composer:
    """Both folders hold configs and classes. `config_path` comes before the package's own, as the main
    config's folder does in Hydra, and `config_dir` after it."""

    def __init__(
        self,
        config_dir: Path | None = None,
        config_path: Path | None = None,
        *,
        config_name: str = "config",
        multirun: bool = False,
    ) -> None:
        hydra.version.setbase("1.3")
        _forget_chains()
        SourcesRegistry.instance().register(_UsersLaterOptions)
        search_path = create_config_search_path(f"file://{CONF}")
        for folder, flag, before in (
            (config_dir, "dir", "schema"),
            (config_path, "path", "main"),
        ):
            if folder and not folder.is_dir():
                raise EcgNoiseError(
                    f"There is no folder {folder}; give --config-{flag} your configs' folder."
                )
            if folder:
                search_path.prepend("command-line", f"file://{folder.resolve()}", SearchPathQuery(before))
                search_path.prepend("command-line", f"later://{folder.resolve()}", SearchPathQuery("main"))
                import_from(folder)
        self._folders = [folder.resolve() for folder in (config_dir, config_path) if folder]
        self.config_name = config_name.removesuffix(".yaml")
        self._use(ConfigLoaderImpl(search_path))
        if not self.loader.repository.config_exists(self.config_name):
            raise EcgNoiseError(f"There is no config '{config_name}'; give its folder with --config-dir.")
        OmegaConf.register_new_resolver("ecgnoise", _default_path, replace=True)
        self._composed: dict[tuple[str, ...], Composed] = {}
        self._times: dict[str, Any] = {}
        self.multirun = multirun

    def own_configs(self) -> dict[Path, Path]:
        """Return the user's YAML files, each with the folder that was given for it."""
        groups = [f"{group.name}/**/*.yaml" for group in CONF.iterdir() if group.is_dir()]
        patterns = [*groups, f"{self.config_name}.yaml"]
        return {file: folder for folder in self._folders for one in patterns for file in folder.glob(one)}

    def options(self, group: str) -> list[str]:
        # The loader's own method would first copy every stored config.
        return [name for name in self.loader.repository.get_group_options(group) if not name.startswith("_")]

    def first(self, arguments: Sequence[str]) -> Composed:
        """Return the config with the first value of each sweep, which tells how the rest is to be swept."""
        given = self._given(arguments)
        if swept := [one for one in given if one.is_sweep_override() and one.is_hydra_override()]:
            raise EcgNoiseError(
                f"Hydra's own settings cannot be swept; give '{swept[0].input_line}' one value."
            )
        words = [self._expand([one])[0][0] for one in given if not one.is_interval_sweep()]
        return self.compose(list({word.partition("=")[0]: word for word in words}.values()))

    def jobs(self, arguments: Sequence[str], *, multirun: bool) -> list[Composed]:
        """Compose every job, so that a mistake in any stops the run before work starts."""
        given = self._given(arguments)
        if not multirun and (swept := [one.input_line for one in given if one.is_sweep_override()]):
            raise EcgNoiseError(
                f"'{swept[0]}' has several values; add -m to sweep them, or write a list as [a,b]."
            )
        jobs: list[Composed] = []
        for head in map(self.compose, self._expand(given)):
            # An experiment brings its own axes, and an override of the same key replaces one.
            axes, alternatives = _axes_of(head), head.values.get("alternatives")
            if not multirun or not (axes or alternatives):
                jobs.append(head)
                continue
            for alternative in self._agreeing(alternatives or [], head.overrides):
                jobs += map(self.compose, self._expand(self._parse([*axes, *alternative, *head.overrides])))
        # Two alternatives may come to the same job.
        return list({digest(job.values): job for job in jobs}.values())

    def search_space(self, arguments: Sequence[str]) -> tuple[list[str], list[Axis]]:
        """Return the overrides that all trials of a search share, and the axes along which they differ."""
        given = [*self._parse(_axes_of(self.first(arguments))), *self._given(arguments)]
        fixed, axes = [], []
        for one in {one.key_or_group: one for one in given}.values():
            key, sweep = one.get_key_element(), one.value()
            if isinstance(sweep, IntervalSweep):
                axes.append(Axis(key, low=sweep.start or 0, high=sweep.end or 0, log="log" in sweep.tags))
            elif one.is_sweep_override():
                values = [words[0].partition("=")[2] for words in self._expand([one])]
                axes.append(Axis(key, tuple(values), ordered=isinstance(sweep, RangeSweep)))
            else:
                fixed.append(self._expand([one])[0][0])
        return fixed, axes

    def compose(self, overrides: Sequence[str]) -> Composed:
        if (overrides := tuple(overrides)) not in self._composed:
            for override in self._parse(overrides):
                self._check_choice(override)
            with self._plain_errors(overrides):
                config = self._load(overrides)
                own: Any = OmegaConf.to_container(config.hydra, enum_to_str=True)
                self._set_study_folder(config, own)
                values = {str(key): _resolve(config[key]) for key in config if key != "hydra"}
            if "train_on" in values:
                is_one_noise = own["runtime"]["choices"].get("train_on") in ("noise", *self.options("noise"))
                values["train_on"] = without_idle_fresh_keys(values["train_on"], is_one_noise=is_one_noise)
            self._times |= OmegaConf.get_cache(config)["now"]
            self._composed[overrides] = Composed(overrides, config, values, own)
        return self._composed[overrides]

    def noise(self, job: Composed, name: str) -> ConfigSection:
        """Return any noise's config as it would be if that noise had been chosen."""
        chosen = job.values["noise"]
        level = {key: chosen[key] for key in _LEVEL_KEYS if key in chosen}
        if name in (chosen["name"], job.hydra["runtime"]["choices"].get("noise")):
            return chosen
        if steps := self._steps_in(name):
            return {**level, "name": name, "steps": steps}
        if name not in (names := self.options("noise")):
            raise unknown("noise", name, names)
        with self._plain_errors(job.overrides):
            found = self.loader.repository.load_config(f"noise/{name}")
            assert found is not None
            if found.defaults_list:
                # It builds on another file, which only a composition follows.
                others = [one for one in job.overrides if not re.match(r"[+~]*noise[.=]", one)]
                own = self.compose([*others, f"noise={name}"]).values["noise"]
                return {**own, **{key: level[key] for key in level if key not in found.config}}
            HydraConfig.instance().set_config(job.config)
            # With the job's config as its parent, its interpolations resolve as the chosen noise's do.
            own = _resolve(OmegaConf.create(OmegaConf.to_container(found.config), parent=job.config))
            return {**level, **own}

    def dataset(self, job: Composed, name: str) -> ConfigSection:
        """Return any dataset's config as it would be if that dataset had been chosen."""
        others = [one for one in job.overrides if re.match(r"[+~]*(paths\.|hydra\.searchpath)", one)]
        section = self.compose(
            [*others, f"paths.data={quoted(job.values['paths']['data'])}", f"dataset={name}"]
        )
        return section.values["dataset"]

    def shown(self, job: Composed, part: str, package: str | None, *, resolve: bool) -> str:
        """Return what `--cfg` prints."""
        config = copy.deepcopy(job.config)
        HydraConfig.instance().set_config(job.config)
        OmegaConf.set_readonly(config.hydra, None)
        with self._plain_errors(job.overrides):
            package = None if package == "_global_" else package
            shown = self._hydra.get_sanitized_cfg(copy.deepcopy(config), part)
            node = OmegaConf.select(shown, package) if package else shown
            if node is None:
                raise unknown("package", package, map(str, shown))
            if resolve:
                # In the whole config, as one part's interpolations may lead into another.
                whole = OmegaConf.select(config, package) if package else config
                node = _resolved_like(node, whole) if OmegaConf.is_config(node) else whole
        if not (OmegaConf.is_config(node) or isinstance(node, dict | list)):
            return f"{node}\n"
        return (f"# @package {package}\n" if package else "") + OmegaConf.to_yaml(node)

    def show_info(self, topic: str, job: Composed) -> None:
        self._hydra.show_info(topic, self.config_name, list(job.overrides), RunMode.MULTIRUN)

    def show_hydra_help(self) -> None:
        parser = get_args_parser()
        self._hydra.hydra_help(self.config_name, parser, parser.parse_args([]))

    def complete(self, words: Sequence[str]) -> None:
        """Install, remove or answer a shell's completion."""
        line = os.environ.get("COMP_LINE", "")
        # Hydra's parser knows neither the name of our command nor its own flags.
        line = re.sub(r"^(\s*\S*ecgnoise) +(train|sweep)\b| (--dry-run|-n|--recompute)(?= )", r"\1", line)
        try:
            with env_override({"COMP_LINE": re.sub(r"^\s*\S*python[\d.]*\s+\S+", "ecgnoise", line)}):
                self._hydra.shell_completion(self.config_name, list(words))
        except ValueError as error:
            raise EcgNoiseError(
                "--shell-completion needs an action and a shell; "
                "add install=bash, install=zsh or install=fish."
            ) from error

    @contextmanager
    def running(self, job: Composed) -> Iterator[None]:
        """Refuse the settings of Hydra's that a study cannot honour, and set `hydra.job.env_set`.

        Hydra sets those variables for each job alone, which would be too late for CUDA_VISIBLE_DEVICES.
        """
        helps = {
            name: self.loader.repository.load_config(f"hydra/{name}/default")
            for name in ("help", "hydra_help")
        }
        usual = {name: OmegaConf.to_container(found.config) for name, found in helps.items() if found}
        check_hydra_keys(job.hydra, usual)
        with env_override(_resolve(job.config.hydra.job.env_set)):
            yield

    def launch(
        self, tasks: Sequence[Sequence[str]], function: Callable[[int], T], folder: Path, workers: int | None
    ) -> list[T]:
        """Have Hydra's launcher call `function` with the number of each task, given by its overrides.

        With `workers`, that is the joblib launcher. `folder` takes the launcher's own files.
        """
        own = self.compose(tasks[0]).hydra
        extra = [f"hydra.sweep.dir={quoted(str(folder))}"]
        if workers:
            extra += ["hydra/launcher=joblib", f"hydra.launcher.n_jobs={workers}"]
            extra += ["hydra.launcher.batch_size=1"] * (own["launcher"].get("batch_size", "auto") == "auto")
        if own["output_subdir"] and not own["sweep"]["subdir"]:
            extra += ["hydra.sweep.subdir=${hydra.job.num}"]
        if own["verbose"] and own["job_logging"].get("root") is None:
            extra += ["hydra/job_logging=stdout"]
        config = self._load([*tasks[0], *extra])
        callbacks, kind = Callbacks(config), "multirun" if self.multirun else "run"
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(self.loader, callbacks),
            task_function=partial(_call_with_number, function),
            config=config,
        )
        # Hydra carries its own overrides from `config` to every job.
        words = [[word for word in task if not re.match(r"[+~]*hydra[./]", word)] for task in tasks]
        getattr(callbacks, f"on_{kind}_start")(config=config, config_name=self.config_name)
        returns: list[Any] = []
        for batch in BasicSweeper.split_overrides_to_chunks(words, own["sweeper"].get("max_batch_size")):
            returns += launcher.launch(batch, initial_job_idx=len(returns))
        last = {} if self.multirun else {"job_return": returns[-1]}
        getattr(callbacks, f"on_{kind}_end")(config=config, config_name=self.config_name, **last)
        return [one.return_value for one in returns]

    def _use(self, loader: ConfigLoaderImpl) -> None:
        self.loader, self._hydra = loader, Hydra("ecgnoise", loader)
        for name in self.options("noise"):
            _offer_as_condition(name)

    def _steps_in(self, name: str) -> list[str]:
        """Return the noises and faults that a name such as `em+clip` chains."""
        if len(steps := name.split("+")) == 1:
            return []
        names = self.options("noise")
        return steps if name not in names and set(steps) <= set(names) else []

    def _given(self, arguments: Sequence[str]) -> list[Override]:
        words = [word for argument in arguments for word in _several_loggers(_quote_path(argument))]
        self._follow_searchpath(words)
        if any(f"model.weights={quoted(name)}" in words for name in SHIPPED_CLASSIFIERS) and not any(
            re.match("(model|experiment)=", w) for w in words
        ):
            words.insert(0, "model=resnet1d")  # The default model is an image network, which they cannot fit.
        if any(re.fullmatch(r"train_on=(?=.*,).*\bfresh\b.*", word) for word in words):
            # The sweep's other jobs do not have these keys, and go without them.
            words = [re.sub(rf"^(?=train_on\.({'|'.join(FRESH_KEYS)})=)", "++", word) for word in words]
        return self._parse(words)

    def _follow_searchpath(self, words: Sequence[str]) -> None:
        """Hydra reads `hydra.searchpath` only while it composes, and a group's options are needed before."""
        primary = self.loader.repository.load_config(self.config_name)
        assert primary is not None
        paths = OmegaConf.select(primary.config, "hydra.searchpath") or []
        for override in self._parse([word for word in words if re.match(r"\+*hydra.searchpath=", word)]):
            paths = override.value()
        search_path = self.loader.get_search_path()
        if new := [
            path for path in map(str, paths) if path not in [one.path for one in search_path.get_path()]
        ]:
            for path in new:
                search_path.prepend("hydra.searchpath", path, SearchPathQuery("schema"))
                if (folder := Path(path.removeprefix("file://"))).is_dir():
                    search_path.prepend("hydra.searchpath", f"later://{folder}", SearchPathQuery("main"))
            self._use(ConfigLoaderImpl(search_path))

    def _load(self, overrides: Sequence[str]) -> DictConfig:
        config = self.loader.load_configuration(self.config_name, list(overrides), RunMode.MULTIRUN, False)
        # The jobs of a sweep share one ${now:…}.
        OmegaConf.get_cache(config)["now"].update(self._times)
        return config

    def _set_study_folder(self, config: DictConfig, own: ConfigSection) -> None:
        if "paths" not in config:
            raise EcgNoiseError(
                f"The config '{self.config_name}' is not whole; begin it with `defaults: [config, _self_]`."
            )
        key = study_folder_key(own, multirun=self.multirun)
        HydraConfig.instance().set_config(config)
        folder = str(OmegaConf.select(config, key or "hydra.run.dir"))
        _set_output_dir(config, folder)
        if key and OmegaConf.to_container(config.paths)["out"] == DEFAULT_OUT:  # type: ignore[call-overload,index]
            config.paths.out = folder.replace("${", "\\${")
        elif key and Path(folder).expanduser().resolve() != Path(config.paths.out).expanduser().resolve():
            raise EcgNoiseError(
                f"{key} and paths.out name different folders for the study; give one of them."
            )
        _set_output_dir(config, config.paths.out)

    def _parse(self, arguments: Sequence[str]) -> list[Override]:
        parser, parsed = OverridesParser.create(self.loader), []
        for argument in arguments:
            try:
                parsed += parser.parse_overrides([argument])
            except HydraException as error:
                key, _, value = argument.partition("=")
                with suppress(OSError, HydraException):
                    if value and Path(value).expanduser().exists():
                        parsed += parser.parse_overrides([f"{key}={quoted(value)}"])
                        continue
                raise EcgNoiseError(
                    f"Cannot read '{argument}'; write KEY=VALUE, and put unusual characters in quotes: "
                    "KEY=\"'VALUE'\"."
                ) from error
        return parsed

    def _expand(self, overrides: list[Override]) -> list[list[str]]:
        if ranges := [one.input_line for one in overrides if one.is_interval_sweep()]:
            raise EcgNoiseError(
                f"'{ranges[0]}' needs a search; add hydra/sweeper=optuna, or list the values."
            )
        with self._plain_errors([]):
            jobs = BasicSweeper.split_arguments(overrides, None)[0]
        # A glob also finds the files that hold what several options share.
        shared = tuple(f"{one.get_key_element()}=_" for one in overrides if one.is_choice_sweep())
        if not (jobs := [words for words in jobs if not any(word.startswith(shared) for word in words)]):
            raise EcgNoiseError(
                "A glob or range in the overrides has no values; check its pattern or its ends."
            )
        return jobs

    def _agreeing(self, alternatives: Sequence[str], overrides: Sequence[str]) -> list[list[str]]:
        """Return the alternatives that agree with the overrides; if none, the overrides stand alone."""
        chosen = {one.key_or_group: one.get_value_element_as_str() for one in self._parse(overrides)}

        def allows(axis: Override) -> bool:
            values = [words[0].partition("=")[2] for words in self._expand([axis])]
            return axis.key_or_group not in chosen or chosen[axis.key_or_group] in values

        return [axes for axes in map(str.split, alternatives) if all(map(allows, self._parse(axes)))] or [[]]

    def _check_choice(self, override: Override) -> None:
        group, name = override.key_or_group, override.value()
        if (
            override.is_delete()
            or isinstance(name, dict | list | None)
            or not self.loader.repository.group_exists(group)
        ):
            return
        name = str(name)
        if name in (options := self.options(group)):
            return
        if group in ("noise", "train_on", "test_on") and (steps := self._steps_in(name)):
            ConfigStore.instance().store(name, {"name": name, "steps": steps}, group="noise")
            _offer_as_condition(name)
            return
        if group == "denoise":
            if re.fullmatch(r"\w+([.:]\w+)+", name):
                node: ConfigSection = {"name": name, "_target_": name}
                ConfigStore.instance().store(f"{name}.yaml", node, group="denoise")
                # As `python train.py` does, where the installed command would not.
                sys.path.append(str(Path.cwd()))
                return
            options.append("or my_module.my_function")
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
            for o in self._parse(overrides)
            if self.loader.repository.group_exists(o.key_or_group)
        ]
        node, prefix = self._load(choices), ""
        for part in key.split(".")[:-1]:
            if not isinstance(OmegaConf.select(node, part), DictConfig):
                break
            node, prefix = node[part], f"{prefix}{part}."
        extra = [] if prefix else ["experiment"]
        return [f"{prefix}{name!s}" for name in [*node, *extra] if not str(name).startswith("_")]


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


class _UsersLaterOptions(FileConfigSource):
    """A user's files come after the package's, but for those whose names the package took only later."""

    @staticmethod
    def scheme() -> str:
        return "later"

    def __init__(self, provider: str, path: str) -> None:
        ConfigSource.__init__(self, provider, path)

    def is_config(self, config_path: str) -> bool:
        return config_path.removesuffix(".yaml") in LATER_OPTIONS and super().is_config(config_path)


def _forget_chains() -> None:
    """Hydra's store outlives a run, and a glob in the next one would find the chains that this one named."""
    for group in ("noise", "train_on", "test_on"):
        stored = ConfigStore.instance().repo.get(group, {})
        for name in [name for name in stored if "+" in name]:
            del stored[name]


def _offer_as_condition(name: str) -> None:
    ConfigStore.instance().store(
        name, {"defaults": ["every", "_self_"], "conditions": [name]}, group="test_on"
    )
    ConfigStore.instance().store(name, {"name": name}, group="train_on")


def _quote_path(argument: str) -> str:
    """Hydra's grammar trips on `=`, `,`, brackets and non-ASCII letters, all of which paths may hold."""
    key, _, value = argument.partition("=")
    if not (_ONE_PATH.fullmatch(key) or _PATHS.fullmatch(key)) or value in ("", "null") or value[0] in "'\"":
        return argument
    if _ONE_PATH.fullmatch(key) or Path(value).expanduser().exists():
        return f"{key}={quoted(value)}"
    return argument if _FUNCTION.fullmatch(value) else f"{key}={','.join(map(quoted, value.split(',')))}"


def _several_loggers(argument: str) -> list[str]:
    """Hydra would merge the files of logger=[a,b] into one, and only the last would log."""
    if not (names := re.fullmatch(r"logger=\[([\w, -]*)\]", argument)):
        return [argument]
    return ["~logger", *(f"+logger@logger.{name}={name}" for name in re.findall(r"[\w-]+", names[1]))]


def _axes_of(job: Composed) -> list[str]:
    params = job.config.hydra.sweeper.get("params") or {}
    return [f"{key}={values}" for key, values in params.items()]


def _call_with_number(function: Callable[[int], T], _: DictConfig) -> T:
    return function(HydraConfig.get().job.num)


def _set_output_dir(config: DictConfig, folder: str) -> None:
    with read_write(config.hydra), open_dict(config.hydra.runtime):
        config.hydra.runtime.output_dir = str(Path(folder).expanduser().absolute()).replace("${", "\\${")
    HydraConfig.instance().set_config(config)


def _resolved_like(shown: Any, whole: Any) -> Any:
    """Return `shown` with the values in `whole`. What only a running job knows stays unresolved."""
    if not isinstance(shown, DictConfig):
        return OmegaConf.to_container(whole, resolve=True)
    found: Any = OmegaConf.to_container(shown, enum_to_str=True)
    for key in found:
        with suppress(OmegaConfBaseException):
            value = whole[key]
            if OmegaConf.is_config(value):
                found[key] = _resolved_like(
                    value if OmegaConf.is_interpolation(shown, key) else shown[key], value
                )
            elif OmegaConf.is_interpolation(shown, key):
                found[key] = value
    return found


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
