"""The config keys that the grid itself reads, and their types. Other keys go to a section's `_target_`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from ecgnoise.noise.draws import SEVERITIES, SnrLevel
from ecgnoise.specs import checked

T = TypeVar("T")
ConfigSection: TypeAlias = dict[str, Any]
NoiseScaling: TypeAlias = Literal["shared", "own"]
Probability: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Severity: TypeAlias = Annotated[int, Field(ge=1, le=5)]
Severities: TypeAlias = Severity | Annotated[list[Severity], Field(min_length=1)]
SPLIT_KEYS = ("folds", "split_seed", "test_share", "leaky_folds")
# For a frozen network. Its `lr` is a share of the largest safe step, so a usual one would barely train.
_HEAD_RECIPE: ConfigSection = {"max_epochs": 60, "batch_size": 100_000, "lr": 1, "l2": 10}
_SECTIONS = (
    *("dataset", "noise", "train_on", "test_on", "transform", "model", "augment", "cleaning", "noise_source"),
    *("trainer", "module", "optimizer", "scheduler", "callbacks", "logger", "launcher", "paths", "denoise"),
    "test_sets",
)


@dataclass(frozen=True)
class Top:
    seed: NonNegativeInt
    split_seed: NonNegativeInt
    folds: Annotated[int, Field(ge=2)]
    folds_to_run: NonNegativeInt | Annotated[list[NonNegativeInt], Field(min_length=1)] | None
    download: bool | None
    dry_run: bool
    test_share: Annotated[float, Field(gt=0, lt=1)] | None = None
    leaky_folds: bool = False
    metric: str = "f1_macro"
    mce_reference: str | None = None
    alternatives: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Paths:
    data: str
    cache: str
    out: str


@dataclass(frozen=True)
class Cleaning:
    highpass_hz: PositiveFloat
    lowpass_hz: PositiveFloat
    mains_hz: PositiveFloat | None
    filter: bool = True


@dataclass(frozen=True)
class NoiseKeys:
    name: str
    snr_db: SnrLevel
    scaling: NoiseScaling
    split: Literal["folds", "none"]
    cleaned: bool = True
    severity: Severity | None = None


@dataclass(frozen=True)
class FreshKeys:
    name: str
    noises: Annotated[list[str], Field(min_length=1)]
    leave_out: str | None
    snr_db: SnrLevel
    probability: Probability
    bursts: Probability
    severities: Severities = field(default_factory=lambda: list(SEVERITIES))


FRESH_KEYS = tuple(item.name for item in fields(FreshKeys) if item.name != "name")


@dataclass(frozen=True)
class TestKeys:
    conditions: list[str]
    snr_db: SnrLevel = (5.0, 10.0)
    scaling: NoiseScaling = "shared"
    noises: list[str] = field(default_factory=list)
    levels_db: list[float] = field(default_factory=list)
    severity: Severity | None = None
    severities: Severities | None = None
    seed: NonNegativeInt | None = None


@dataclass(frozen=True)
class Named:
    name: str


@dataclass(frozen=True)
class ModelKeys:
    name: str
    takes: str
    frozen: bool = False
    weights: str | None = None
    recipe: ConfigSection = field(default_factory=dict)
    head_recipe: ConfigSection = field(default_factory=_HEAD_RECIPE.copy)


@dataclass(frozen=True)
class LocalKeys:
    name: str
    workers: PositiveInt | None = None
    devices: Annotated[list[str], Field(min_length=1)] | None = None


def top_level(values: ConfigSection) -> Top:
    return checked(Top, {key: value for key, value in values.items() if key not in _SECTIONS}, "")


def without_idle_fresh_keys(train_on: Any, *, is_one_noise: bool) -> Any:
    """An experiment's settings for fresh noise stay in the config when `train_on=clean` is chosen over it.

    A user's own file for `train_on` has all the keys that fresh noise needs, whatever its name.
    """
    if not isinstance(train_on, dict) or train_on.get("name", "fresh") == "fresh":
        return train_on
    is_whole = {*FRESH_KEYS} - {"severities"} <= train_on.keys()
    if train_on.keys() <= {*FRESH_KEYS, "name"} and (is_one_noise or not is_whole):
        return {"name": train_on["name"]}
    return train_on


def take(keys: type[T], values: Mapping[str, Any], section: str) -> tuple[T, ConfigSection]:
    """Split a section into the checked keys that `keys` declares, and the rest."""
    own = {item.name for item in fields(keys)}  # type: ignore[arg-type]
    taken = checked(keys, {key: value for key, value in values.items() if key in own}, section)
    return taken, {key: value for key, value in values.items() if key not in own}
