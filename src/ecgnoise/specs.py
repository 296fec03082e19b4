"""Building objects from plain dictionaries, with every argument checked against its annotation."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from typing import Any, TypeAlias, TypeVar, get_type_hints

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.user_code.watch import resolve
from ecgnoise.versions import ALIASES, MOVED

Spec: TypeAlias = Mapping[str, Any]
"""`_target_`, the dotted name of a class or function, and its arguments."""

T = TypeVar("T")
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
# Arguments always arrive as plain lists and dictionaries, so `_convert_` has nothing to change.
_HYDRA_KEYS = ("_target_", "_partial_", "_convert_")


def is_spec(value: Any) -> bool:
    return isinstance(value, Mapping) and "_target_" in value


def target_of(spec: Spec, section: str) -> Callable[..., Any]:
    name = str(spec.get("_target_") or "")
    try:
        # Lightning has two package names, and the classes of one are refused by the other's Trainer.
        return resolve((MOVED | ALIASES).get(name, re.sub(r"^lightning\.pytorch", "pytorch_lightning", name)))
    except (ImportError, AttributeError, ValueError) as error:
        raise EcgNoiseError(
            f"Cannot import {section}._target_ '{name}' ({error}); name a class or "
            "function that is installed, or that lies in the folder given to --config-dir."
        ) from error


def build(spec: Spec, section: str, **offered: Any) -> Any:
    """Call the spec's target with its arguments, and with those of `offered` that it asks for."""
    if spec.get("_partial_"):
        return bind(spec, section)
    target = target_of(spec, section)
    asked = {key: value for key, value in offered.items() if key in parameters_of(target)}
    return target(**{**asked, **check_arguments(target, _arguments(spec, section), section, supplied=asked)})


def bind(spec: Spec, section: str, supplied: Collection[str] | None = None) -> partial[Any]:
    """Return the spec's target with its arguments. The caller adds `supplied`, by default all the rest."""
    target = target_of(spec, section)
    later = parameters_of(target) if supplied is None else supplied
    return partial(target, **check_arguments(target, _arguments(spec, section), section, later))


def built(value: Any, section: str) -> Any:
    """Return a value with every spec in it built."""
    if is_spec(value):
        return build(value, section)
    return [built(item, section) for item in value] if isinstance(value, list) else value


def checked(target: Callable[..., T], arguments: Mapping[str, Any], section: str) -> T:
    return target(**check_arguments(target, arguments, section))


def check_arguments(
    target: Callable[..., Any], arguments: Mapping[str, Any], section: str, supplied: Any = ()
) -> dict[str, Any]:
    """Return the arguments as their annotated types; `supplied` names those that come from elsewhere."""
    parameters = parameters_of(target)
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


def is_same_argument(target: Callable[..., Any], name: str, first: Any, second: Any) -> bool:
    """Return whether two values reach a target as one, as 2 and 2.0 do where it takes a float."""
    try:
        return len({repr(_adapter(target, name).validate_python(value)) for value in (first, second)}) == 1
    except ValidationError:
        return False


@cache
def parameters_of(target: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(target).parameters


def _arguments(spec: Spec, section: str) -> dict[str, Any]:
    return {key: built(value, f"{section}.{key}") for key, value in spec.items() if key not in _HYDRA_KEYS}


@cache
def _adapter(target: Callable[..., Any], name: str) -> TypeAdapter[Any]:
    config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True, allow_inf_nan=False)
    try:
        hints = get_type_hints(target.__init__ if isinstance(target, type) else target, include_extras=True)  # type: ignore[misc]
        return TypeAdapter(hints.get(name, Any), config=config)
    except (NameError, TypeError, PydanticUserError):
        # Libraries annotate with names that exist for a type checker alone. Such a target checks for itself.
        return TypeAdapter(Any)
