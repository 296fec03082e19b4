"""What a test condition is: its kind of noise, its level, and what to call it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeAlias

import numpy as np

from ecgnoise.grid.study import Score, Settings
from ecgnoise.inference.denoiser import TRAINING_KINDS
from ecgnoise.noise.kinds import TITLES
from ecgnoise.report.wording import decibels

NOISELESS = ("clean", "raw")
"""In the order in which they serve as the reference."""
MEANINGS = {
    **TITLES,
    # Not every dataset is cleaned, and a report says so where it is not.
    "clean": "no noise added",
    "fresh": "new noise in every training batch",
}
PAPER_SNR_DB = (5.0, 10.0)
_MIXED = ("bw", "em", "ma", "all")
_Series: TypeAlias = tuple[str, tuple[tuple[str, str], ...]]
"""A kind and its variant."""


@dataclass(frozen=True)
class NoiseLevel:
    scaling: str
    snr_db: tuple[float, float]

    @classmethod
    def of(cls, scaling: Any, snr_db: Any) -> "NoiseLevel | None":
        if snr_db is None:
            return None
        bounds = np.atleast_1d(snr_db)
        return cls(str(scaling), (float(bounds[0]), float(bounds[-1])))

    @property
    def is_papers(self) -> bool:
        return self == NoiseLevel("shared", PAPER_SNR_DB)

    @property
    def is_equal(self) -> bool:
        """Every kind of noise is itself brought to the SNR, so that kinds can be ranked."""
        return self.scaling == "own"

    def __str__(self) -> str:
        low, high = self.snr_db
        return decibels(low) if low == high else f"{decibels(low).removesuffix(' dB')} to {decibels(high)}"


@dataclass(frozen=True)
class ScoredCondition:
    label: str
    """As in `Score.test`."""
    kind: str
    level: NoiseLevel | None
    variant: tuple[tuple[str, str], ...]
    """Its other settings: conditions of one kind lie on one curve only if these agree."""
    severity: int | None = None
    strength: str = ""

    @classmethod
    def of(cls, score: Score) -> "ScoredCondition":
        details = {
            key.removeprefix("test_on."): value
            for key, value in score.settings.items()
            if key.startswith("test_on.")
        }
        kind, scaling = str(score.settings.get("test_on", score.test)), details.pop("scaling", None)
        # A noise that is part of no mixture has nothing to share its gain with.
        in_mixture = kind in _MIXED or details.get("part_of")
        level = NoiseLevel.of(scaling if in_mixture else "own", details.pop("snr_db", None))
        variant = tuple(sorted((key, str(value)) for key, value in details.items() if key != "severity"))
        # What has a severity is reported with its suite, even if that stands for an SNR.
        return cls(
            score.test, kind, None if score.severity else level, variant, score.severity, score.strength
        )

    @property
    def noisy(self) -> bool:
        return self.kind not in NOISELESS

    @property
    def snr_db(self) -> float | None:
        """The one SNR to which this noise itself is brought, if there is one."""
        if self.level and self.level.is_equal and self.level.snr_db[0] == self.level.snr_db[1]:
            return self.level.snr_db[0]
        return None

    @property
    def name(self) -> str:
        """Fit for a sentence, such as 'em at 6 dB', but perhaps not unique."""
        if self.severity:
            return f"{self.kind} at severity {self.severity}"
        if self.snr_db is not None:
            return f"{self.kind} at {decibels(self.snr_db)}"
        if self.level and self.level.is_papers and self.label != self.kind:
            return f"{self.kind} (mixture at {self.level})"
        return self.label


class Exposure(StrEnum):
    """Whether the training of a model, or of its denoiser, held the noise that it is tested under."""

    SEEN = "seen"
    PARTLY = "partly seen"
    UNSEEN = "unseen"


def exposure_of(score: Score) -> Exposure | None:
    """Go by the kind of noise, whatever its level or the part of its recording; None for a noiseless test."""
    settings = score.settings
    tested = _kinds(settings, "test_on", str(settings.get("test_on", score.test)))
    if fresh := settings.get("train_on.noises"):
        left_out = settings.get("train_on.leave_out")
        parts = (_kinds(settings, f"train_on.{name}", name) for name in fresh if name != left_out)
        trained = {kind for part in parts for kind in part if kind[0] != left_out}
    else:
        trained = _kinds(settings, "noise", str(settings.get("train_on")))
    denoises = settings.get("denoise._target_") == "ecgnoise.denoise"
    denoised = {(kind, None) for kind in TRAINING_KINDS if denoises}
    trained |= denoised
    if not tested:
        return None
    if tested & trained and not tested <= trained:
        return Exposure.PARTLY
    # Two faults can be one class with other settings, which only the study's own record tells apart.
    known = denoised if score.severity else trained
    return Exposure.SEEN if score.trained_on or tested <= known else Exposure.UNSEEN


def _kinds(settings: Settings, prefix: str, name: str) -> set[tuple[str, Any]]:
    """Return the kinds of noise in a condition, each with the user's folder that it comes from, if any."""
    if name in NOISELESS:
        return set()
    if steps := {
        found[0] for key in settings if (found := re.match(rf"{re.escape(prefix)}\.steps\.\d+", key))
    }:
        return {kind for step in steps for kind in _kinds(settings, step, "")}
    folder = settings.get(f"{prefix}.source.path") or settings.get(f"{prefix}.path")
    # Two of a user's YAML files can name one class, or one folder, differently.
    whole = settings.get(f"{prefix}.kind") or settings.get(f"{prefix}._target_", name)
    kinds = settings.get(f"{prefix}.kinds") or (_MIXED[:-1] if name == "all" else [whole])
    return {(str(kind), folder) for kind in kinds}


def achieved_snr(scores: Iterable[Score]) -> np.ndarray:
    """Return the SNR in dB of each record that has one."""
    parts = [score.predictions.snr_db for score in scores if score.predictions]
    values = np.concatenate(parts) if parts else np.array([])
    return values[np.isfinite(values)]


def curves(conditions: Iterable[ScoredCondition]) -> dict[str, dict[float, ScoredCondition]]:
    """Return, by name, each noise that was tested at several SNRs, from weak to strong."""
    groups: dict[_Series, dict[float, ScoredCondition]] = {}
    for condition in conditions:
        if condition.snr_db is not None:
            groups.setdefault((condition.kind, condition.variant), {})[condition.snr_db] = condition
    groups = {key: points for key, points in groups.items() if len(points) > 1}
    return {_name(key, groups): dict(sorted(points.items(), reverse=True)) for key, points in groups.items()}


def corruptions(conditions: Collection[ScoredCondition]) -> dict[str, dict[int, ScoredCondition]]:
    """Return, by name, each corruption that was tested at a severity, from mild to severe."""
    uses = Counter((one.kind, one.severity) for one in conditions)
    # Settings may follow from the severity, so they count only where a kind has one severity twice.
    varied = {kind for (kind, _), count in uses.items() if count > 1}
    groups: dict[_Series, dict[int, ScoredCondition]] = {}
    for one in conditions:
        if one.severity:
            groups.setdefault((one.kind, one.variant if one.kind in varied else ()), {})[one.severity] = one
    return {_name(key, groups): dict(sorted(points.items())) for key, points in groups.items()}


def _name(series: _Series, every: Iterable[_Series]) -> str:
    """Return the kind, with the settings in which its series differ."""
    kind, variant = series
    common = set.intersection(*(set(other) for other_kind, other in every if other_kind == kind))
    apart = ", ".join(f"{key}={value}" for key, value in variant if (key, value) not in common)
    return f"{kind} ({apart})" if apart else kind


def names(conditions: Sequence[ScoredCondition]) -> dict[str, str]:
    """Return each label's name, or the label itself where the name would be ambiguous."""
    short = {condition.label: condition.name for condition in conditions}
    uses = Counter(short.values())
    return {label: name if uses[name] == 1 else label for label, name in short.items()}
