"""What goes into each step of training."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from ecgnoise.io.record import Signal
from ecgnoise.screening.fitting import simulated
from ecgnoise.screening.fitting.examples import Example
from ecgnoise.screening.fitting.rows import (
    SAMPLES,
    SECONDS,
    Bag,
    cut,
    one_lead,
    plain,
    spoilt,
    through_devices,
)
from ecgnoise.screening.frontend import normalise
from ecgnoise.screening.verdicts import fault_logit

T = TypeVar("T")
Source: TypeAlias = Callable[[Generator], Bag]
Mix: TypeAlias = list[tuple[Source, int]]
"""Each source, and how many bags it gives to a step."""

_SIMULATED_HEARTS = 1500


@dataclass(frozen=True, eq=False)
class Batch:
    bags: list[Bag]
    inputs: Signal
    """The rows of all bags, normalised."""


def draw(rng: Generator, mix: Mix, *, devices: bool) -> Batch:
    bags = [source(rng) for source, count in mix for _ in range(count)]
    rows = np.concatenate([bag.rows.reshape(-1, SAMPLES) for bag in bags])
    return Batch(bags, normalise(through_devices(rng, rows) if devices else rows)[0])


def public_mix(sets: Mapping[str, Sequence[Example]], *, devices: bool) -> tuple[Mix, list[Source]]:
    """Return the labelled part of a step from whichever sets are given, and sources of good single rows."""
    speed = partial(_speed, varied=devices)
    mix: Mix = []
    good: list[Source] = []
    if handheld := sets.get("cinc2017"):
        by_kind = {
            kind: [one for one in handheld if one.kind == kind] for kind in ("Noisy", "AF", "Other", "Normal")
        }
        mix += [
            (records(group, speed), count)
            for group, count in zip(by_kind.values(), (4, 3, 4, 4), strict=True)
        ]
        good += [single_leads([one for one in handheld if not one.unusable], speed)] * 2
    if carts := left_to_the_network(sets.get("cinc2011", ())):
        fine, bad = ([one for one in carts if one.unusable == label] for label in (False, True))
        either = (records(fine, speed), records(fine, speed), records(bad, speed))
        mix += [(lambda rng: _any(rng, either)(rng), 1), (single_leads(fine, speed), 4)]
        good.append(single_leads(fine, speed))
    if holters := sets.get("mitdb"):
        quiet, noisy = (_marked(holters, speed, noisy=label) for label in (False, True))
        mix += [(quiet, 10), (noisy, 8)]
        good.append(quiet)
    return mix, good


def simulated_mix(rng: Generator, good: Sequence[Source], recorded: Sequence[Signal], size: int = 4) -> Mix:
    """Return simulated hearts, signals with no heart, and good rows with noise added."""
    hearts = [simulated.heart(rng, SECONDS) for _ in range(_SIMULATED_HEARTS)]

    def heart(rng: Generator) -> Bag:
        return plain(_any(rng, hearts), False, 0.5)

    return [
        (heart, size),
        (lambda rng: plain(simulated.heartless(rng, SECONDS, recorded), True, 0.5), size),
        (lambda rng: spoilt(rng, _any(rng, [*good, heart])(rng), recorded), 3 * size),
    ]


def left_to_the_network(examples: Sequence[Example]) -> list[Example]:
    """Return the records that the rules for faults do not reject by themselves."""
    return [one for one in examples if fault_logit(one.faults).max() < 0]


def records(examples: Sequence[Example], speed: Callable[[Generator], float] = lambda _: 1.0) -> Source:
    def source(rng: Generator) -> Bag:
        example = _any(rng, examples)
        return cut(rng, example, speed=speed(rng), pieces=3 if len(example.slow) == 1 else 1)

    return source


def single_leads(examples: Sequence[Example], speed: Callable[[Generator], float] = lambda _: 1.0) -> Source:
    return lambda rng: replace(cut(rng, one_lead(rng, _any(rng, examples)), speed=speed(rng)), weight=0.3)


def _marked(examples: Sequence[Example], speed: Callable[[Generator], float], *, noisy: bool) -> Source:
    places = [
        (one, seconds)
        for one in examples
        if one.noisy is not None and len(seconds := np.flatnonzero((one.noisy[0] > 0.5) == noisy))
    ]
    # By the root of its length, so that one long noisy channel does not define noise.
    chances = np.sqrt([len(seconds) for _, seconds in places])

    def source(rng: Generator) -> Bag:
        example, seconds = places[rng.choice(len(places), p=chances / chances.sum())]
        bag = cut(rng, example, speed=speed(rng), near=float(_any(rng, seconds)) + 0.5)
        # A stretch with no mark is usable; one with a mark may be so too.
        return bag if bag.noisy.any() else replace(bag, unusable=False, weight=0.3)

    return source


def _speed(rng: Generator, *, varied: bool) -> float:
    if not varied or rng.random() < 0.3:
        return 1.0
    return simulated.log_uniform(rng, 0.8, 1.25 if rng.random() < 0.8 else 1.7)


def _any(rng: Generator, items: Sequence[T] | np.ndarray) -> T:
    return items[int(rng.integers(len(items)))]
