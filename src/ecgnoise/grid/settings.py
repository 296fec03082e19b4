"""Settings in one flat, canonical form, so that equal ones hash and print alike."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgnoise.grid.study import Settings

# Settings that released studies do not have. At these values they stay out of a job's settings and hashes,
# so that stored cells remain the same cells.
UNSTATED: Settings = {
    "augment": "none",
    "test_share": None,
    "leaky_folds": False,
    "trainer.optimizer": "adamw",
    "trainer.records_per_epoch": None,
}


def stated(settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in UNSTATED or value != UNSTATED[key]}


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return dotted keys. `root`, the data folder, is dropped: data counts by its content."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}.{key}" if prefix else key
        if isinstance(value, Mapping):
            flat |= flatten(value, name)
        elif key == "path" and value:
            flat[name] = str(Path(value).expanduser().resolve())
        elif key != "root":
            flat[name] = _canonical(value)
    return flat


def identifying(settings: Settings) -> dict[str, Any]:
    """Drop paths, which tell cells apart for a reader but do not decide a result."""
    return {key: value for key, value in settings.items() if key.split(".")[-1] != "path"}


def show(value: Any) -> str:
    """Return a value as it would be typed in an override."""
    if isinstance(value, list):
        return f"[{','.join(map(show, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value)


def _canonical(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
