"""The one way from what a user calls a noise or a fault to that corruption: built in, or their own."""

import inspect
import os
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from ecgnoise.errors import EcgNoiseError, explain, unknown
from ecgnoise.files import data_folder
from ecgnoise.hashing import file_digest
from ecgnoise.noise.base import Noise
from ecgnoise.noise.corruption import Chain, Corruption, Step, check_severity
from ecgnoise.noise.draws import level_range
from ecgnoise.noise.kinds import FAULTS, NOISES
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.sources import EVERY_KIND, NoiseSource, Nstdb, Recordings, Simulated
from ecgnoise.specs import build, is_spec, parameters_of
from ecgnoise.user_code import watch
from ecgnoise.versions import MOVED

NoiseLike: TypeAlias = str | os.PathLike[str] | Corruption
"""Whatever `named_corruption` takes."""

PARTS = ("bw", "em", "ma")
# Outside a study, `bursts` and `surrogate` have always meant a user's folder of that name, if there is one.
_AFTER_FOLDERS = ("bursts", "surrogate")
NAMES = tuple(name for name in NOISES if name not in _AFTER_FOLDERS)

_CONF = Path(__file__).parents[1] / "conf"
_CLASS_NAME = re.compile(r"[^\W\d]\w*([.:][^\W\d]\w*)+")
_YAML = (".yaml", ".yml")
# These say how a study uses the noise; elsewhere the caller's own arguments do.
_STUDY_KEYS = ("name", "snr_db", "scaling", "split")
# Besides a class, a YAML file may name this: it is what conf/noise/folder.yaml holds.
_FOLDER_NOISE = "ecgnoise.datasets.own_noise.folder_noise"
_DEEPEST_CHAIN = 8


def noise_source(data: str | Path | None = None, *, simulated: bool = False) -> NoiseSource:
    """Return where `bw`, `em` and `ma` come from: the recordings in `data`, or their simulated stand-ins."""
    return Simulated() if simulated else Nstdb(str(data or data_folder()))


def suite() -> tuple[str, ...]:
    """Return the names of the noises and faults that `test_on=corruptions` tests."""
    return tuple(_shipped_config("test_on/corruptions")["noises"])


def named_corruption(noise: NoiseLike, source: NoiseSource) -> Corruption:
    """Return the noise, fault or chain that a user means.

    Parameters
    ----------
    noise : str, path or Corruption
        A built-in name; a noise recording, or a folder of them; a class that needs no arguments, as
        `my_noise.Pops`; the YAML file that a study takes for it, as `lab/noise/pops.yaml`; several of these
        joined by `+`, in the order in which they act; or a `Corruption`. A built-in name comes before a
        folder of that name, which is then written `./gait`.
    source : NoiseSource
        Where the built-in recorded kinds come from.

    Examples
    --------
    >>> named_corruption("gait+clip", noise_source()).describe_severity(2)
    'gait 12 dB, clip ±1 mV'
    """
    if isinstance(noise, Corruption):
        return noise
    if isinstance(noise, type):
        raise EcgNoiseError(f"{noise.__name__} is a class; give an object of it, as in {noise.__name__}().")
    if not isinstance(noise, str | os.PathLike):
        raise EcgNoiseError(
            f"A {type(noise).__name__} is no noise or fault; give a name, a path or a Corruption object."
        )
    text = os.fspath(noise)
    if _is_built_in(noise):
        return _from_config(_built_in(text), None, source)
    if (path := _existing(noise)) and path.suffix.lower() in _YAML:
        return _from_config(_read_yaml(path), path, source)
    if path:
        return RecordedNoise(Recordings(str(path)), [EVERY_KIND])
    if links := _links(noise):
        return Chain([Step(noise_name(link), named_corruption(link, source)) for link in links])
    if _CLASS_NAME.fullmatch(text) and not text.lower().endswith(_YAML):
        return _from_spec({"_target_": text}, [Path.cwd()], source)
    if isinstance(noise, os.PathLike) or "/" in text or os.sep in text or "." in text:
        raise EcgNoiseError(f"There is no file or folder {text} to take noise from; check the path.")
    raise unknown("noise", text, (*NOISES, *FAULTS, "or your own recordings, class or YAML file"))


def named_noise(noise: NoiseLike, source: NoiseSource) -> Noise:
    """Return `named_corruption`, for work that needs something added at an SNR."""
    found = named_corruption(noise, source)
    if not isinstance(found, Noise):
        raise EcgNoiseError(
            f"'{noise_name(noise)}' is a fault and has no SNR; name a noise such as em, or use `corrupt`."
        )
    return found


def noise_name(noise: NoiseLike) -> str:
    """Return a short name for tables and file names. A user's noise never takes a built-in one's name.

    >>> noise_name("em"), noise_name("my_noise.Pops"), noise_name("my_noise.Pops+clip")
    ('em', 'Pops', 'Pops+clip')
    """
    if isinstance(noise, Chain):
        return "+".join(step.name for step in noise.steps)
    if isinstance(noise, Corruption):
        name = type(noise).__name__
    elif _is_built_in(noise):
        return str(noise)
    elif path := _existing(noise):
        name = path.name if path.is_dir() else path.stem
    elif links := _links(noise):
        return "+".join(map(noise_name, links))
    else:
        name = re.split("[.:]", os.fspath(noise))[-1]
    return f"own_{name}" if _is_built_in(name) and name not in _AFTER_FOLDERS else name


def portable_name(noise: str) -> str:
    """Return a name that means the same from any working folder."""
    if links := _links(noise):
        return "+".join(map(portable_name, links))
    return str(path) if not _is_built_in(noise) and (path := _existing(noise)) else noise


def runs_code(noise: str) -> bool:
    """Return whether the name would import a class, which a stored file may not ask for untrusted."""
    if _is_built_in(noise):
        return False
    if links := _links(noise):
        return any(map(runs_code, links))
    path = _existing(noise)
    return path.suffix.lower() in _YAML if path else bool(_CLASS_NAME.fullmatch(noise))


def code_digests(name: str, noise: Corruption, *, released: bool = False) -> list[str]:
    """Return digests of the YAML files and the user's own code behind a name, if it has any.

    With `released` they are those in the releases' manifests, which cover only the file of a class itself.
    """
    files = [path for link in _links(name) or [name] if runs_code(link) and (path := _existing(link))]
    own = [type(one) for one in links_in(noise) if not type(one).__module__.startswith("ecgnoise.")]
    if released:
        return [file_digest(Path(file)) for file in (*files, *map(inspect.getsourcefile, own)) if file]
    return [*map(file_digest, files), *(one for kind in own for one in watch.code_digests(kind).values())]


def links_in(corruption: Corruption) -> list[Corruption]:
    """Return the noises and faults that a chain is made of; for anything else, that alone."""
    if not isinstance(corruption, Chain):
        return [corruption]
    return [one for step in corruption.steps for one in links_in(step.corruption)]


def step_configs(
    steps: Any, config_named: Callable[[str], Mapping[str, Any]], depth: int = 0
) -> list[tuple[dict[str, Any], int | None, float | None]]:
    """Return each step of a chain's YAML file: its whole config, and any severity or SNR of its own."""
    if depth > _DEEPEST_CHAIN:
        raise EcgNoiseError("A chain has itself as a step; give the chain a name that none of its steps has.")
    if not isinstance(steps, list) or not steps:
        raise EcgNoiseError(f"A chain cannot have the steps {steps!r}; list some, as in [highpass, clip].")
    found = []
    for step in steps:
        own = dict(step) if isinstance(step, Mapping) else {"name": step}
        if not isinstance(own.setdefault("name", own.get("_target_")), str):
            raise EcgNoiseError(f"The step {step!r} names nothing; write it as {{name: clip, levels: 1}}.")
        severity, snr_db = own.pop("severity", None), own.pop("snr_db", None)
        if snr_db is not None and (severity is not None or len(set(level_range(snr_db))) > 1):
            raise EcgNoiseError(f"The step {step!r} has several strengths; give one severity or one SNR.")
        config = own if "_target_" in own else {**config_named(own["name"]), **own}
        level = None if snr_db is None else level_range(snr_db)[0]
        found.append((config, None if severity is None else check_severity(severity), level))
    return found


def chain_step(name: str, corruption: Corruption, severity: int | None, snr_db: float | None) -> Step:
    if snr_db is not None and (not isinstance(corruption, Noise) or corruption.in_millivolts):
        raise EcgNoiseError(f"The step '{name}' has no SNR; give it a severity in place of snr_db.")
    return Step(name, corruption, severity, snr_db)


def takes_own_severity(target: Callable[..., Any]) -> bool:
    """A user's class may have an argument of that name, from before noises had severities."""
    return "severity" in parameters_of(target)


def _is_built_in(noise: str | os.PathLike[str]) -> bool:
    known = isinstance(noise, str) and (noise in NOISES or noise in FAULTS)
    return known and not (noise in _AFTER_FOLDERS and _existing(noise))


def _links(noise: str | os.PathLike[str]) -> list[str]:
    """Return the names that `+` joins, unless the whole is a path."""
    links = noise.split("+") if isinstance(noise, str) else []
    return links if len(links) > 1 and all(links) and not _existing(noise) else []


def _existing(noise: str | os.PathLike[str]) -> Path | None:
    path = Path(noise).expanduser()
    # An empty name would be the working folder.
    return path.resolve() if os.fspath(noise) and os.path.exists(path) else None  # noqa: PTH110


@cache
def _shipped_config(name: str) -> dict[str, Any]:
    return _read_yaml(_CONF / f"{name}.yaml")


def _built_in(name: str) -> dict[str, Any]:
    """What only a study could work out is left to the class's default."""
    return {key: value for key, value in _shipped_config(f"noise/{name}").items() if "${" not in str(value)}


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise EcgNoiseError(f"{path} is not valid YAML ({explain(error)}); mend it.") from error
    return config if isinstance(config, dict) else {}


def _from_config(
    config: Mapping[str, Any], path: Path | None, source: NoiseSource, depth: int = 0
) -> Corruption:
    """`path` is the user's YAML file, if it comes from one."""

    def config_named(name: str) -> Mapping[str, Any]:
        beside = path and path.with_name(f"{Path(name).name}.yaml")
        if beside and beside.is_file() and name not in NOISES:
            return _read_yaml(beside)
        if name not in NOISES and name not in FAULTS:
            raise unknown("step", name, (*NOISES, *FAULTS, "or a YAML file beside the chain's"))
        return _built_in(name)

    if "steps" in config and "_target_" not in config:
        return Chain(
            [
                chain_step(step["name"], _from_config(step, path, source, depth + 1), severity, snr_db)
                for step, severity, snr_db in step_configs(config["steps"], config_named, depth)
            ]
        )
    if not isinstance(config.get("_target_"), str):
        raise EcgNoiseError(f"{path} names no class of noise; add a line such as `_target_: my_noise.Pops`.")
    spec = {key: value for key, value in config.items() if key not in _STUDY_KEYS}
    if spec.get("source") == "${noise_source}":
        del spec["source"]
    for key, value in spec.items():
        if "${" in str(value) or value == "???" or _holds_a_class(value):
            raise EcgNoiseError(f"Only a study can work out `{key}` in {path}; write a plain value there.")
    # The class lies beside the file, or one folder up, as `--config-dir` has it.
    return _from_spec(spec, [path.parent, path.parent.parent, Path.cwd()] if path else [], source)


def _holds_a_class(value: Any) -> bool:
    return any(map(_holds_a_class, value)) if isinstance(value, list) else is_spec(value)


def _from_spec(spec: Mapping[str, Any], folders: Sequence[Path], source: NoiseSource) -> Corruption:
    name = MOVED.get(spec["_target_"], spec["_target_"])
    with _importing_from(folders):
        try:
            target = pkgutil.resolve_name(name)
        except Exception as error:  # The user's module can raise anything.
            raise EcgNoiseError(
                f"There is no file '{name}', and no such class can be imported ({explain(error)}); name a "
                "noise recording, or a class in a module that is installed or in this folder."
            ) from error
        if name != _FOLDER_NOISE and not (isinstance(target, type) and issubclass(target, Corruption)):
            raise EcgNoiseError(
                f"{name} is no noise or fault; name a subclass of ecgnoise.Noise or ecgnoise.Corruption."
            )
        if inspect.isabstract(target):
            method = "a `sample`" if issubclass(target, Noise) else "an `apply`"
            raise EcgNoiseError(f"{name} cannot corrupt a record; give it {method} method.")
        if not takes_own_severity(target):
            spec = {key: value for key, value in spec.items() if key != "severity"}
        try:
            return build(spec, "noise", source=source)
        except EcgNoiseError as error:
            if len(spec) > 1 or "is missing" not in str(error):
                raise
            raise EcgNoiseError(f"{name} takes arguments; name a YAML file that gives them.") from error


@contextmanager
def _importing_from(folders: Sequence[Path]) -> Iterator[None]:
    """Last on the path, so that a file there cannot stand in for an installed module."""
    added = [text for text in dict.fromkeys(map(str, folders)) if text not in sys.path]
    sys.path.extend(added)
    try:
        yield
    finally:
        sys.path[:] = [text for text in sys.path if text not in added]
