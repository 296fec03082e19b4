"""The one way from what a user calls a noise to the noise: a built-in name, or a noise of their own."""

import inspect
import os
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from ecgnoise.errors import EcgNoiseError, explain, unknown
from ecgnoise.files import data_folder
from ecgnoise.hashing import file_digest
from ecgnoise.noise.base import Noise
from ecgnoise.noise.formulas import LinearDrift, MainsHum, WhiteNoise
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.sources import EVERY_KIND, NoiseSource, Nstdb, Recordings, Simulated
from ecgnoise.noise.varied import MEMBERS, VariedNoise
from ecgnoise.specs import build
from ecgnoise.versions import MOVED

NoiseLike: TypeAlias = str | os.PathLike[str] | Noise
"""Whatever `named_noise` takes."""

PARTS = ("bw", "em", "ma")


def _part(kind: str) -> Callable[[NoiseSource], Noise]:
    return lambda source: RecordedNoise(source, [kind], part_of=PARTS)


def _member(kind: str) -> Callable[[NoiseSource], Noise]:
    return lambda _: VariedNoise([kind])


_BUILT_IN: dict[str, Callable[[NoiseSource], Noise]] = {
    **{kind: _part(kind) for kind in PARTS},
    "all": lambda source: RecordedNoise(source, PARTS),
    "awgn": lambda _: WhiteNoise(),
    "linear": lambda _: LinearDrift(),
    "mains": lambda _: MainsHum(),
    "varied": lambda _: VariedNoise(),
    **{kind: _member(kind) for kind in MEMBERS},
}
NAMES = tuple(_BUILT_IN)

_CLASS_NAME = re.compile(r"[^\W\d]\w*([.:][^\W\d]\w*)+")
_YAML = (".yaml", ".yml")
# These say how a study uses the noise; elsewhere the caller's own arguments do.
_STUDY_KEYS = ("name", "snr_db", "scaling", "split")
# Besides a class of noise, a YAML file may name this: it is what conf/noise/folder.yaml holds.
_FOLDER_NOISE = "ecgnoise.datasets.own_noise.folder_noise"


def noise_source(data: str | Path | None = None, *, simulated: bool = False) -> NoiseSource:
    """Return where `bw`, `em` and `ma` come from: the recordings in `data`, or their simulated stand-ins."""
    return Simulated() if simulated else Nstdb(str(data or data_folder()))


def named_noise(noise: NoiseLike, source: NoiseSource) -> Noise:
    """Return the noise that a user means.

    Parameters
    ----------
    noise : str, path or Noise
        One of `NAMES`; a noise recording, or a folder of them; a class that needs no arguments, as
        `my_noise.Pops`; the YAML file that a study takes for it, as `lab/noise/pops.yaml`; or a `Noise`.
        A built-in name comes before a folder of that name, which is then written `./gait`.
    source : NoiseSource
        Where the built-in recorded kinds come from.

    Examples
    --------
    >>> named_noise("gait", noise_source()).generated
    True
    """
    if isinstance(noise, Noise):
        return noise
    if not isinstance(noise, str | os.PathLike):
        raise EcgNoiseError(f"A {type(noise).__name__} is no noise; give a name, a path or a Noise object.")
    if isinstance(noise, str) and noise in _BUILT_IN:
        return _BUILT_IN[noise](source)
    if (path := _existing(noise)) and path.suffix.lower() in _YAML:
        return _from_yaml(path, source)
    if path:
        return RecordedNoise(Recordings(str(path)), [EVERY_KIND])
    text = os.fspath(noise)
    if _CLASS_NAME.fullmatch(text) and not text.lower().endswith(_YAML):
        return _from_spec({"_target_": text}, [Path.cwd()], source)
    if isinstance(noise, os.PathLike) or "/" in text or os.sep in text or "." in text:
        raise EcgNoiseError(f"There is no file or folder {text} to take noise from; check the path.")
    raise unknown("noise", text, (*NAMES, "or your own recordings, class or YAML file"))


def noise_name(noise: NoiseLike) -> str:
    """Return a short name for tables and file names. A user's noise never takes a built-in one's name.

    >>> noise_name("em"), noise_name("my_noise.Pops")
    ('em', 'Pops')
    """
    if isinstance(noise, str) and noise in _BUILT_IN:
        return noise
    if isinstance(noise, Noise):
        name = type(noise).__name__
    elif path := _existing(noise):
        name = path.name if path.is_dir() else path.stem
    else:
        name = re.split("[.:]", os.fspath(noise))[-1]
    return f"own_{name}" if name in _BUILT_IN else name


def portable_name(noise: str) -> str:
    """Return a name that means the same noise from any working folder."""
    return str(path) if noise not in _BUILT_IN and (path := _existing(noise)) else noise


def runs_code(noise: str) -> bool:
    """Return whether the name would import a class, which a stored file may not ask for untrusted."""
    if noise in _BUILT_IN:
        return False
    path = _existing(noise)
    return path.suffix.lower() in _YAML if path else bool(_CLASS_NAME.fullmatch(noise))


def code_digests(name: str, noise: Noise) -> list[str]:
    """Return digests of the YAML file and the user's own source file behind a name, as far as it has them."""
    path = _existing(name) if runs_code(name) else None
    own = not type(noise).__module__.startswith("ecgnoise.")
    files = path, inspect.getsourcefile(type(noise)) if own else None
    return [file_digest(Path(file)) for file in files if file]


def _existing(noise: str | os.PathLike[str]) -> Path | None:
    path = Path(noise).expanduser()
    # An empty name would be the working folder.
    return path.resolve() if os.fspath(noise) and path.exists() else None


def _from_yaml(path: Path, source: NoiseSource) -> Noise:
    try:
        spec = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise EcgNoiseError(f"{path} is not valid YAML ({explain(error)}); mend it.") from error
    if not isinstance(spec, dict) or not isinstance(spec.get("_target_"), str):
        raise EcgNoiseError(f"{path} names no class of noise; add a line such as `_target_: my_noise.Pops`.")
    spec = {key: value for key, value in spec.items() if key not in _STUDY_KEYS}
    if spec.get("source") == "${noise_source}":
        del spec["source"]
    for key, value in spec.items():
        if "${" in str(value) or value == "???" or (isinstance(value, dict) and "_target_" in value):
            raise EcgNoiseError(f"Only a study can work out `{key}` in {path}; write a plain value there.")
    # The class lies beside the file, or one folder up, as `--config-dir` has it.
    return _from_spec(spec, [path.parent, path.parent.parent, Path.cwd()], source)


def _from_spec(spec: Mapping[str, Any], folders: list[Path], source: NoiseSource) -> Noise:
    name = MOVED.get(spec["_target_"], spec["_target_"])
    with _importing_from(folders):
        try:
            target = pkgutil.resolve_name(name)
        except Exception as error:  # The user's module can raise anything.
            raise EcgNoiseError(
                f"There is no file '{name}', and no such class can be imported ({explain(error)}); name a "
                "noise recording, or a class in a module that is installed or in this folder."
            ) from error
        if name != _FOLDER_NOISE and not (isinstance(target, type) and issubclass(target, Noise)):
            raise EcgNoiseError(f"{name} is no noise that can be added; name a subclass of ecgnoise.Noise.")
        if inspect.isabstract(target):
            raise EcgNoiseError(f"{name} cannot make noise; give it a `sample` method.")
        try:
            return build(spec, "noise", source=source)
        except EcgNoiseError as error:
            if len(spec) > 1 or "is missing" not in str(error):
                raise
            raise EcgNoiseError(f"{name} takes arguments; name a YAML file that gives them.") from error


@contextmanager
def _importing_from(folders: list[Path]) -> Iterator[None]:
    """Last on the path, so that a file there cannot stand in for an installed module."""
    added = [text for text in dict.fromkeys(map(str, folders)) if text not in sys.path]
    sys.path.extend(added)
    try:
        yield
    finally:
        sys.path[:] = [text for text in sys.path if text not in added]
