"""Single leads with known beats, in the form from which training rows are cut."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import resample_poly

from ecgnoise.datasets import hearts
from ecgnoise.datasets.public.beats import BeatRecord
from ecgnoise.datasets.rhythms import annotated_heart
from ecgnoise.dsp.narrowband import RATE, to_narrowband
from ecgnoise.dsp.resampling import in_band
from ecgnoise.inference.beats.found import KINDS
from ecgnoise.io.record import Signal
from ecgnoise.training.mixtures import Traces, any_of

QRS_HZ = (4.0, 28.0)
_AROUND = np.arange(-8, 9)
_SIMULATED_S = 16
_RARE = {"PVC", "PAC", "BIGU", "TRIGU", "PACE", "AFIB", "AFLT", "CLBBB", "CRBBB", "SVTAC", "PSVT", "WPW"}


@dataclass(frozen=True, eq=False)
class Strip:
    signal: Traces
    """At the narrow band's rate, with QRS complexes of height 1 within `QRS_HZ`."""
    places: Signal
    """Of the beats, in samples."""
    kinds: np.ndarray
    """Indices into `KINDS`."""
    weight: float = 1.0
    """How often it is drawn, among those of its set."""
    loops: bool = False
    """Whether its end runs on into its start."""
    interest: Signal | None = None
    """Of a tape: the running sum of how often a row should hold each beat."""


def tape_strips(one: BeatRecord) -> Iterator[Strip]:
    """Yield both leads, and their sum and difference, which are leads of yet other shapes."""
    slow = to_narrowband(one.record.signal.astype(float), one.record.fs)
    own = [_strip(lead, one.times, one.kinds).signal for lead in slow[:2]]
    for index, lead in enumerate([*own, own[0] + own[-1], own[0] - own[-1]][: len(own) ** 2]):
        strip = _strip(lead, one.times, one.kinds)
        # Half of the rows go to what is rare on a tape: ectopic beats, and its own noise.
        rare = (1 - _likeness(strip)) ** 2 + 0.3 * (strip.kinds == KINDS.index("S"))
        interest = np.cumsum(1 + rare / (rare.mean() + 0.003))
        yield Strip(strip.signal, strip.places, strip.kinds, 1 if index < 2 else 0.4, interest=interest)


def clinic_strips(one: BeatRecord) -> Iterator[Strip]:
    """Yield each lead that shows the heart, cut from before one normal beat to before another."""
    normal = np.flatnonzero(one.kinds == "N")
    if len(normal) < 2 or one.times[normal[-1]] - one.times[normal[0]] < 5:
        return
    first, last = np.round((one.times[normal[[0, -1]]] - 0.1) * RATE).astype(int)
    slow = to_narrowband(one.record.signal.astype(float), one.record.fs)
    slow = slow[:, first:last] - np.linspace(slow[:, first], slow[:, last], last - first, False, axis=1)
    inside = slice(normal[0], normal[-1])
    for lead, band in zip(slow, in_band(slow, RATE, QRS_HZ), strict=True):
        strip = _strip(lead, one.times[inside] - first / RATE, one.kinds[inside], band)
        if len(strip.places) < len(one.times[inside]) or np.median(likeness := _likeness(strip)) < 0.6:
            continue
        weight = (4 if _RARE.intersection(one.statements) else 1) + min(30 * (1 - likeness.mean()), 8)
        yield Strip(strip.signal, strip.places, strip.kinds, weight, loops=True)


def simulated_strips(rng: Generator, count: int, real: Sequence[Sequence[Strip]]) -> list[Strip]:
    normal, ventricular = (real_beats(rng, real, kind, count // 3) for kind in "NV")
    made = (annotated_heart(rng, _SIMULATED_S, normal, ventricular) for _ in range(count))
    return [_strip(*one) for one in made if len(one[1])]


def real_beats(rng: Generator, sets: Sequence[Sequence[Strip]], kind: str, count: int) -> list[Signal]:
    """Return up to `count` beats that stand clear of their neighbours, as `hearts.beat_of` cuts them."""
    before, after, code = round(hearts.BEFORE_S * RATE), round(hearts.AFTER_S * RATE), KINDS.index(kind)
    having = [some for strips in sets if (some := [one for one in strips if code in one.kinds[1:-1]])]
    beats = []
    for _ in range(count if having else 0):
        strip: Strip = any_of(rng, any_of(rng, having))
        index = 1 + rng.choice(np.flatnonzero(strip.kinds[1:-1] == code))
        earlier, place, later = np.round(strip.places[index - 1 : index + 2]).astype(int)
        if place - earlier > before + 8 and later - place > after + 8:
            beat = strip.signal[place - before : place + after + 1].astype(float)
            beat -= np.linspace(beat[:3].mean(), beat[-3:].mean(), len(beat))
            slopes = np.abs(np.diff(beat))
            if slopes[before + 14 :].max() < 0.6 * slopes[before - 8 : before + 8].max():
                beats.append(resample_poly(beat / np.abs(beat).max(), hearts.FINE, RATE))
    return beats


def _strip(lead: np.ndarray, times: Signal, kinds: np.ndarray, band: Signal | None = None) -> Strip:
    """Annotators mark a beat at different points, so each mark moves to the middle of its QRS complex."""
    band = in_band(lead, RATE, QRS_HZ) if band is None else band
    around = np.round(times * RATE).astype(int)[:, None] + _AROUND
    near = np.abs(band.take(around, mode="clip")).astype(float)
    heights = near.max(axis=1)
    height = np.median(heights) + 1e-9
    weights = (near / height) ** 4 * np.exp(-0.5 * (_AROUND / 3.5) ** 2) + 1e-12
    # A mark where this lead is flat was made from another lead.
    seen = heights > 0.06 * height
    places = (weights * around).sum(axis=1) / weights.sum(axis=1)
    codes = (kinds[:, None] == np.array(KINDS)).argmax(axis=1)
    return Strip(((lead - lead.mean()) / height).astype(np.float32), places[seen], codes[seen])


def _likeness(strip: Strip) -> Signal:
    """Return each beat's correlation with the median beat."""
    if not len(strip.places):
        return np.zeros(0)
    shapes = strip.signal.take(np.round(strip.places).astype(int)[:, None] + np.arange(-14, 15), mode="clip")
    shapes = shapes[:, 2:] - shapes[:, :-2]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-9
    typical = np.median(shapes, axis=0)
    return shapes @ typical / (np.linalg.norm(typical) + 1e-9)
