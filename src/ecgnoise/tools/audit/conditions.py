"""From the noises, faults and levels that a user asks for to the conditions that are tested."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.noise.base import Noise
from ecgnoise.noise.corruption import Chain, Corruption, check_needs, check_severity
from ecgnoise.noise.draws import SEVERITIES, level_range
from ecgnoise.noise.formulas import MainsHum
from ecgnoise.noise.kinds import TITLES
from ecgnoise.noise.registry import NoiseLike, named_corruption, noise_name, noise_source, suite
from ecgnoise.tools.audit.levels import CLEAN, LEVELS_DB, Level, Severity, severities_tried
from ecgnoise.tools.audit.saving import folders_among

SUITE = "corruptions"


@dataclass(frozen=True)
class Conditions:
    kinds: Mapping[str, Corruption]
    strengths: Mapping[str, Sequence[float]]
    """Each one's SNRs or severities, from mild to strong."""
    optional: frozenset[str]
    """Those that only the suite asked for."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """Those of them that the records cannot have, each with a clause that says why."""

    @property
    def levels(self) -> list[Level]:
        return [CLEAN, *((name, one) for name in self.kinds for one in self.strengths[name])]

    @property
    def sizes(self) -> dict[Level, str]:
        """What each severity stands for, such as '0.5 Hz'."""
        return {
            (name, one): self.kinds[name].describe_severity(int(one))
            for name, tried in severities_tried(self.levels).items()
            for one in tried
        }

    @property
    def noises(self) -> dict[str, Noise]:
        """All that is added, also within chains."""
        return dict(pair for name, kind in self.kinds.items() for pair in _noises_in(name, kind))

    @property
    def generated(self) -> tuple[str, ...]:
        return tuple(name for name, kind in self.kinds.items() if kind.generated)

    @property
    def simulated(self) -> bool:
        return any(kind.simulated for kind in self.kinds.values())

    def suited_to(self, fs: float, leads: Sequence[str]) -> "Conditions":
        """Leave out what of the suite such records cannot have, and refuse what was asked for by name."""
        unmet = {}
        for name, kind in self.kinds.items():
            if name not in self.optional:
                check_needs(name, kind, fs, leads)
            elif need := kind.unmet_need(fs, leads):
                unmet[name] = need
        kinds = {name: kind for name, kind in self.kinds.items() if name not in unmet}
        return replace(self, kinds=kinds, left_out={**self.left_out, **unmet})


def open_conditions(
    asked: Sequence[NoiseLike] | NoiseLike,
    snr_db: Sequence[float] | float,
    severity: Sequence[int] | int | None,
    data: str | Path | None,
    *,
    simulated: bool,
    mains_hz: float = 50.0,
    noise_by_snr: bool = False,
) -> Conditions:
    """Open each noise and fault under a name of its own.

    Faults take the severities. So do noises, if the suite or a severity is asked for and no SNR is, unless
    `noise_by_snr`.
    """
    given = as_list(asked)
    named = [link for one in given for link in (suite() if _is_suite(one) else [one])]
    source, kinds, optional = noise_source(data, simulated=simulated), dict[str, Corruption](), set()
    for index, one in enumerate(named):
        if one not in named[:index]:
            name = noise_name(one)
            while not name or name in (*kinds, CLEAN[0]):
                name += f"_{index + 1}"
            kinds[name] = MainsHum(mains_hz) if one == "mains" else named_corruption(one, source)
            if one not in given:
                optional.add(name)
    snrs = sorted({level_range(level)[0] for level in np.atleast_1d(snr_db).tolist()}, reverse=True)
    severities = sorted(
        map(Severity, {*map(check_severity, as_list(SEVERITIES if severity is None else severity))})
    )
    if not severities:
        raise EcgNoiseError("No severity is given; give some from 1 to 5, or leave it out for all five.")
    has_snrs = snr_db is not LEVELS_DB
    by_snr = noise_by_snr or has_snrs or (severity is None and not optional)
    strengths: dict[str, Sequence[float]] = {
        name: snrs if by_snr and isinstance(kind, Noise) else severities for name, kind in kinds.items()
    }
    for stated, levels, text in (
        (has_snrs, snrs, "The SNRs are not used, as faults and chains take a severity from 1 to 5."),
        (severity is not None, severities, "The severities are not used, as these noises take an SNR."),
    ):
        if kinds and stated and not any(own is levels for own in strengths.values()):
            warnings.warn(text, EcgNoiseWarning, stacklevel=3)
    return Conditions(kinds, strengths, frozenset(optional))


def left_out_sentence(left_out: Mapping[str, str]) -> str:
    return f"Left out of the suite: {'; '.join(f'{name} {need}' for name, need in left_out.items())}."


def as_list(asked: Any) -> list[Any]:
    """Return several names, paths or objects as a list, and a lone one as a list of one."""
    return list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]


def noise_folders(asked: Sequence[NoiseLike] | NoiseLike | None) -> tuple[Path, ...]:
    return folders_among(one for one in as_list(asked) if not (isinstance(one, str) and one in TITLES))


def _is_suite(one: NoiseLike) -> bool:
    """A folder of noise by that name keeps the meaning that it has always had."""
    return one == SUITE and not Path(SUITE).exists()


def _noises_in(name: str, kind: Corruption) -> Iterator[tuple[str, Noise]]:
    if isinstance(kind, Noise):
        yield name, kind
    elif isinstance(kind, Chain):
        for step in kind.steps:
            yield from _noises_in(step.name, step.corruption)
