"""Building objects from plain dictionaries, with every argument checked against its annotation."""

import inspect
import pkgutil
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.hashing import file_digest

Spec: TypeAlias = Mapping[str, Any]
"""`_target_`, the dotted name of a class or function, and its arguments."""

T = TypeVar("T")
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def target_of(spec: Spec, section: str) -> Callable[..., Any]:
    try:
        return pkgutil.resolve_name(spec["_target_"])
    except (KeyError, ImportError, AttributeError, ValueError) as error:
        raise EcgNoiseError(
            f"Cannot import {section}._target_ '{spec.get('_target_', '')}' ({error}); name a class or "
            "function that is installed, or that lies in the folder given to --config-dir."
        ) from error


def build(spec: Spec, section: str, **offered: Any) -> Any:
    """Call the spec's target with its arguments, and with those of `offered` that it asks for."""
    target = target_of(spec, section)
    arguments = {
        key: build(value, f"{section}.{key}") if isinstance(value, Mapping) and "_target_" in value else value
        for key, value in spec.items()
        if key != "_target_"
    }
    asked = {key: value for key, value in offered.items() if key in _parameters(target)}
    return target(**{**asked, **check_arguments(target, arguments, section, supplied=asked)})


def checked(target: Callable[..., T], arguments: Mapping[str, Any], section: str) -> T:
    return target(**check_arguments(target, arguments, section))


def check_arguments(
    target: Callable[..., Any], arguments: Mapping[str, Any], section: str, supplied: Any = ()
) -> dict[str, Any]:
    """Return the arguments as their annotated types; `supplied` names those that come from elsewhere."""
    parameters = _parameters(target)
    prefix = f"{section}." if section else ""
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    for name, parameter in parameters.items():
        needed = parameter.default is parameter.empty and parameter.kind not in _VARIADIC
        if needed and name not in arguments and name not in supplied:
            raise EcgNoiseError(f"The setting {prefix}{name} is missing; add {prefix}{name}=VALUE.")
    converted = {}
    for name, value in arguments.items():
        if name not in parameters and not open_ended:
            raise unknown("setting", prefix + name, (prefix + known for known in parameters))
        try:
            converted[name] = _adapter(target, name).validate_python(value)
        except ValidationError as error:
            expected = dict.fromkeys(item["msg"].removeprefix("Input should be ") for item in error.errors())
            raise EcgNoiseError(
                f"{prefix}{name} cannot be {value!r}; it should be {', or '.join(expected)}."
            ) from error
    return converted


def foreign_code(spec: Spec, section: str) -> dict[str, str]:
    """Return a digest of each source file outside ecgnoise that a spec names, in place of a version."""
    found = {}
    if not spec.get("_target_", "ecgnoise.").startswith("ecgnoise."):
        module = sys.modules[target_of(spec, section).__module__]
        if module.__file__:
            found[f"code {module.__name__}"] = file_digest(Path(module.__file__))
    for key, value in spec.items():
        if isinstance(value, Mapping):
            found |= foreign_code(value, f"{section}.{key}")
    return found


@cache
def _parameters(target: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(target).parameters


@cache
def _adapter(target: Callable[..., Any], name: str) -> TypeAdapter[Any]:
    hints = get_type_hints(target.__init__ if isinstance(target, type) else target, include_extras=True)  # type: ignore[misc]
    config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True, allow_inf_nan=False)
    return TypeAdapter(hints.get(name, Any), config=config)
