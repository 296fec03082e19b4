"""Faults of electrodes. They happen to an electrode, and every lead that uses it follows."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.random import Generator
from pydantic import Field
from scipy.signal import butter, sosfilt

from ecgnoise.dsp.wiring import CHEST, LIMB_LEADS, LIMBS, spelt_lead, wiring
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal
from ecgnoise.noise.faults import Fault, Levels, Share

Count: TypeAlias = Annotated[int, Field(ge=1, le=6)]

_POPS_A_SECOND = 1.5
_ARTEFACT_BAND_HZ = 0.5, 8.0


def _rows(leads: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    names = list(map(spelt_lead, leads))
    return {name: names.index(name) for name in wanted if name in names}


class LooseElectrode(Fault[float]):
    """One electrode, chosen at random, wanders and pops by `levels` mV RMS."""

    shown_as = "{:g} mV RMS"

    def __init__(self, levels: Levels) -> None:
        super().__init__(levels)

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        return "" if fs > 2 * _ARTEFACT_BAND_HZ[1] else f"needs a rate above {2 * _ARTEFACT_BAND_HZ[1]:g} Hz"

    def draw(self, level: float, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        shares = wiring(tuple(leads))[1]
        used = np.flatnonzero(shares.any(axis=0))
        return np.outer(shares[:, used[rng.integers(len(used))]], level * _artefact(samples, fs, rng))

    def act(self, signals: Any, drawn: Any) -> Any:
        return signals + drawn


def _artefact(samples: int, fs: float, rng: Generator) -> Signal:
    """Sudden changes of the contact's potential, on a steady wander, with an RMS of 1."""
    settling = round(2 * fs)
    jolts = rng.standard_normal(samples + settling) * 0.5 * np.sqrt(_POPS_A_SECOND / fs)
    pops = rng.integers(len(jolts), size=rng.poisson(_POPS_A_SECOND * len(jolts) / fs))
    jolts[pops] += rng.laplace(size=len(pops))
    artefact = sosfilt(_artefact_filter(fs), jolts.cumsum())[settling:]
    return artefact / np.sqrt(np.mean(artefact**2))


@lru_cache(maxsize=8)
def _artefact_filter(fs: float) -> Signal:
    return butter(2, _ARTEFACT_BAND_HZ, "bandpass", fs=fs, output="sos")


class _Rewiring(Fault[Any]):
    """Each lead becomes a mixture of the leads. The draw is that matrix."""

    def act(self, signals: Any, drawn: Any) -> Any:
        return drawn @ signals


class LeadOff(_Rewiring):
    """As many chest electrodes as `levels` says have come off, and their leads are flat."""

    shown_as = "{} of 6 off"

    def __init__(self, levels: Count | Sequence[Count]) -> None:
        super().__init__(levels)

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        return "" if len(_rows(leads, CHEST)) >= max(self.levels) else f"needs {max(self.levels)} of V1 to V6"

    def draw(self, level: int, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        matrix = np.eye(len(leads))
        matrix[rng.permutation(list(_rows(leads, CHEST).values()))[:level]] = 0
        return matrix


class ChestShift(_Rewiring):
    """The chest electrodes all lie the share `levels` of the way to their neighbours, to the left or right.

    The last one in that direction stays, as nothing was recorded beyond it.
    """

    shown_as = "{:.0%} of the spacing"

    def __init__(self, levels: Share | Sequence[Share]) -> None:
        super().__init__(levels)

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        return "" if len(_rows(leads, CHEST)) == len(CHEST) else "needs the leads V1 to V6"

    def draw(self, level: float, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        rows = list(_rows(leads, CHEST).values())[:: 1 if rng.random() < 0.5 else -1]
        matrix = np.eye(len(leads))
        matrix[rows[:-1], rows[:-1]], matrix[rows[:-1], rows[1:]] = 1 - level, level
        return matrix


class _Swap(_Rewiring):
    """Two cables are swapped. `levels` names the pair for each severity, as in 'RA-LA'."""

    electrodes: tuple[str, ...]

    def __init__(self, levels: str | Sequence[str]) -> None:
        super().__init__(levels)
        for level in self.levels:
            if len(pair := level.split("-")) != 2 or len(set(pair) & set(self.electrodes)) != 2:
                raise EcgNoiseError(
                    f"'{level}' is no pair of electrodes; join two of {', '.join(self.electrodes)} by '-'."
                )

    def describe_severity(self, severity: int) -> str:
        return self.levels[severity - 1].replace("-", " with ")


class ChestSwap(_Swap):
    """Two chest cables are swapped."""

    electrodes = CHEST

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        needed = sorted({name for level in self.levels for name in level.split("-")})
        return "" if len(_rows(leads, needed)) == len(needed) else f"needs the leads {', '.join(needed)}"

    def draw(self, level: str, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        pair, matrix = list(_rows(leads, level.split("-")).values()), np.eye(len(leads))
        matrix[pair] = matrix[pair[::-1]]
        return matrix


class LimbSwap(_Swap):
    """Two limb cables are swapped."""

    electrodes = (*LIMBS, "RL")

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        limbs = {name.lstrip("-") for name in _rows(leads, list(LIMB_LEADS))}
        return "" if len(limbs) >= 2 else "needs two limb leads, such as I and II"

    def draw(self, level: str, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        return _limb_swap(level, tuple(leads))


@lru_cache(maxsize=64)
def _limb_swap(pair: str, leads: tuple[str, ...]) -> Signal:
    """Where a new lead is a multiple of a recorded one, it is made from that alone.

    Recorded and filtered leads obey Einthoven's law only roughly, and a swap must not smooth that away.
    """
    first, second = pair.split("-")
    place = {first: second, second: first}
    moved = np.eye(3)[[LIMBS.index(place.get(cable, cable).replace("RL", "LL")) for cable in LIMBS]]
    shares = wiring(leads)[1][:, :3]
    is_limb = np.array([spelt_lead(lead) in LIMB_LEADS for lead in leads])
    recorded, matrix = shares * is_limb[:, None], np.diag(~is_limb).astype(float)
    # A chest lead keeps its own electrode, and gains what the mean of the limbs has lost.
    for row, wanted in enumerate(shares @ moved - shares * ~is_limb[:, None]):
        factors = recorded @ wanted / np.maximum(np.sum(recorded**2, axis=1), 1e-9)
        alone = np.flatnonzero(np.abs(factors[:, None] * recorded - wanted).max(axis=1) < 1e-9)
        if len(alone):
            matrix[row, alone[0]] += factors[alone[0]]
        else:
            matrix[row] += np.linalg.lstsq(recorded.T, wanted)[0]
    return matrix
