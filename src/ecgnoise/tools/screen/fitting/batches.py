"""What goes into each step of training: rows of ten seconds, labelled by people or mixed at a known SNR."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit

from ecgnoise.datasets import hearts
from ecgnoise.datasets.catalog import share_marked
from ecgnoise.datasets.public.annotated import VENTRICULAR
from ecgnoise.dsp.narrowband import RATE
from ecgnoise.dsp.resampling import in_band
from ecgnoise.inference.screener.network import SNR_RANGE_DB, normalise
from ecgnoise.noise.varied import log_uniform
from ecgnoise.tools.screen.fitting.examples import TrainingExample
from ecgnoise.training.mixtures import (
    SAMPLES,
    SECONDS,
    Mixer,
    Mixture,
    any_of,
    at_places,
    rms,
    through_devices,
)

TARGETS = ("noisy", "noisy_weight", "snr_db", "snr_weight", "unusable", "unusable_weight", "verdict", "lead")
"""A batch's targets are rows × these × seconds. Rows with the same `verdict` share one `unusable`."""

# A record's label says only this much about each of its seconds.
_HINT = 0.1
# The SNRs at which a mixture's second is as likely as not to be noisy, and to be unusable.
_NOISY_DB, _UNUSABLE_DB = 10.0, 2.5
_QRS_BAND_HZ = (5.0, 30.0)
_MIXTURE_WEIGHT = 0.3
# To throw such a rhythm away is the worst mistake, so it passes for as long as it can be seen at all.
_VENTRICULAR_LENIENCE_DB = 6.0


@dataclass(frozen=True, eq=False)
class RowGroup:
    """Rows that share one verdict: the pieces of each lead are averaged, and the worst lead decides."""

    rows: np.ndarray
    """Leads × pieces × samples."""
    unusable: bool | None
    noisy: np.ndarray
    """Leads × pieces × seconds."""
    noisy_weight: np.ndarray
    unusable_weight: float = 1.0


GroupSource: TypeAlias = Callable[[Generator], RowGroup]


@dataclass(frozen=True, eq=False)
class BatchRecipe:
    labelled: Sequence[tuple[GroupSource, int]]
    """Each source, and how many groups it gives to a step."""
    mixer: Mixer
    rows: int
    """Mixtures fill each batch up to this many. One size for all is much quicker on a CPU."""
    other_devices: bool = True
    """Whether labelled rows also pass through other filters, and get faint noise."""
    levels_db: tuple[float, float, float] = (-15, 6, 30)
    """The lowest, the commonest and the highest SNR of a mixture."""
    judge: Callable[[Mixture, np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    """From mixtures and their seconds' SNRs, how noisy each second is and how unusable each row.

    By default it asks whether the rhythm can be read.
    """

    def __call__(self, rng: Generator) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        groups = [source(rng) for source, count in self.labelled for _ in range(count)]
        groups += [self._without_heart(rng) for _ in range(self.rows // 20)]
        groups += [_wide_rhythm(rng) for _ in range(self.rows // 32)]
        rows = np.concatenate([group.rows.reshape(-1, SAMPLES) for group in groups])
        targets = np.concatenate([_targets(group, number) for number, group in enumerate(groups)])
        if self.other_devices:
            rows, some = through_devices(rng, rows), np.flatnonzero(rng.random(len(rows)) < 0.25)
            # No label survives loud noise but `unusable`.
            snr_db = rng.uniform(20, 35, len(some)) - 15 * (
                targets[some, TARGETS.index("noisy")].min(1) > 0.5
            )
            size = rms(in_band(rows[some], RATE)) * 10 ** (-snr_db[:, None] / 20)
            rows[some] += size * self.mixer.noise(rng, len(some))
        if len(rows) < self.rows:
            mixed, known = self._mixtures(rng, self.rows - len(rows), first_verdict=len(groups))
            rows, targets = np.concatenate([rows, mixed]), np.concatenate([targets, known])
        return normalise(rows)[0], targets.astype(np.float32)

    def _without_heart(self, rng: Generator) -> RowGroup:
        row = self.mixer.noise_alone(rng) if rng.random() < 0.5 else hearts.other_wave(rng, SECONDS)
        return _throughout(row[None], True, 0.5, 0.5)

    def _mixtures(self, rng: Generator, count: int, first_verdict: int) -> tuple[np.ndarray, np.ndarray]:
        levels = np.where(rng.random(count) < 0.12, 60, rng.triangular(*self.levels_db, count))
        drawn = self.mixer.draw(rng, levels)
        both = np.stack([drawn.ecg, drawn.noise])
        (ecg, noise), (qrs, fast_noise) = (
            np.square(band).reshape(2, count, 2 * SECONDS, -1).mean(axis=-1) + 1e-9
            for band in (in_band(both, RATE), in_band(both, RATE, _QRS_BAND_HZ))
        )

        def two_seconds(halves: np.ndarray) -> np.ndarray:
            padded = np.pad(halves, ((0, 0), (1, 1)), mode="reflect")
            pairs = padded.reshape(count, SECONDS + 1, 2).sum(axis=2)
            return pairs[:, :-1] + pairs[:, 1:]

        def against_row(signal: np.ndarray, added: np.ndarray) -> np.ndarray:
            return 10 * np.log10(
                signal.mean(axis=1, keepdims=True) / added.reshape(count, -1, 2).mean(axis=2)
            )

        # Slow noise leaves the beats readable at an SNR where fast noise does not. And a pause is no noise.
        readable_db = 0.7 * against_row(ecg, noise) + 0.3 * against_row(qrs, fast_noise)
        readable_db += _VENTRICULAR_LENIENCE_DB * drawn.ventricular[:, None]
        buried = expit((_UNUSABLE_DB - readable_db) / 2).mean(axis=1, keepdims=True)
        targets = {
            "noisy": expit((_NOISY_DB - readable_db) / 3),
            "noisy_weight": 0.2,
            "snr_db": np.clip(10 * np.log10(two_seconds(ecg) / two_seconds(noise)), *SNR_RANGE_DB),
            "snr_weight": 1,
            "unusable": buried**2 / (buried**2 + (1 - buried) ** 2),
            "unusable_weight": _MIXTURE_WEIGHT,
            "verdict": first_verdict + np.arange(count)[:, None],
            "lead": 0,
        }
        if self.judge:
            targets["noisy"], targets["unusable"] = self.judge(drawn, against_row(ecg, noise))
            targets["noisy_weight"] = targets["unusable_weight"] = 1
        stacked = [np.broadcast_to(targets[name], (count, SECONDS)) for name in TARGETS]
        return drawn.ecg + drawn.noise, np.stack(stacked, axis=1)


def _wide_rhythm(rng: Generator) -> RowGroup:
    """The public sets have few of these, and without them a network takes them for pulse waves."""
    return _throughout(hearts.wide_rhythm(rng, SECONDS)[None], False, 0.3, 0.5)


def _targets(group: RowGroup, verdict: int) -> np.ndarray:
    targets = np.zeros((len(TARGETS), *group.noisy.shape))
    given: dict[str, ArrayLike] = {
        "noisy": group.noisy,
        "noisy_weight": group.noisy_weight,
        "unusable": bool(group.unusable),
        "unusable_weight": group.unusable_weight * (group.unusable is not None),
        "verdict": verdict,
        "lead": np.arange(len(group.rows))[:, None, None],
    }
    for name, value in given.items():
        targets[TARGETS.index(name)] = value
    return targets.reshape(len(TARGETS), -1, SECONDS).swapaxes(0, 1)


def labelled_sources(sets: Mapping[str, Sequence[TrainingExample]]) -> list[tuple[GroupSource, int]]:
    """Return the labelled part of a step, from whichever public sets are given."""
    sources: list[tuple[GroupSource, int]] = []
    if handheld := sets.get("cinc2017"):
        for label, count in {"Noisy": 3, "AF": 2, "Other": 3, "Normal": 3}.items():
            sources.append((records([one for one in handheld if one.annotated.label == label]), count))
    if carts := [one for one in sets.get("cinc2011", ()) if one.is_left_to_the_network]:
        fine, bad = ([one for one in carts if one.unusable == label] for label in (False, True))
        either = (records(fine), records(fine), records(bad))
        sources += [(lambda rng: any_of(rng, either)(rng), 1), (_single_leads(fine), 3)]
    if holters := sets.get("mitdb"):
        channels = [one.lead(number) for one in holters for number in range(len(one.slow))]
        sources += [(_marked(channels, noisy=False), 10), (_marked(channels, noisy=True), 8)]
    if tapes := sets.get("vfdb"):
        sources += [
            (_rhythm(tapes, VENTRICULAR, unusable=False), 7),
            (_rhythm(tapes, ["NOISE"], unusable=True), 2),
        ]
    if waves := sets.get("cinc2015"):
        sources.append((unusable(waves), 3))
    return sources


def unusable(examples: Sequence[TrainingExample]) -> GroupSource:
    return lambda rng: _throughout(_cut(rng, any_of(rng, examples)).rows[0], True, 0.5, 0.5)


def records(examples: Sequence[TrainingExample], *, any_speed: bool = True) -> GroupSource:
    def source(rng: Generator) -> RowGroup:
        example = any_of(rng, examples)
        return _cut(rng, example, any_speed=any_speed, pieces=3 if len(example.slow) == 1 else 1)

    return source


def _single_leads(examples: Sequence[TrainingExample]) -> GroupSource:
    def source(rng: Generator) -> RowGroup:
        example = any_of(rng, examples)
        return replace(_cut(rng, example.lead(int(rng.integers(len(example.slow))))), unusable_weight=0.3)

    return source


def _marked(channels: Sequence[TrainingExample], *, noisy: bool) -> GroupSource:
    place = _places([(one, (one.noisy[0] > 0.5) == noisy) for one in channels if one.noisy is not None])

    def source(rng: Generator) -> RowGroup:
        example, second = place(rng)
        group = _cut(rng, example, near=second)
        # A stretch with no mark is usable; one with a mark may be so too.
        return group if group.noisy.any() else replace(group, unusable=False, unusable_weight=0.3)

    return source


def _rhythm(tapes: Sequence[TrainingExample], notes: Sequence[str], *, unusable: bool) -> GroupSource:
    """A note holds for the tape. Either channel shows its rhythm, but only one need be noisy."""

    def seconds(one: TrainingExample) -> np.ndarray:
        stretches = [stretch for note in notes for stretch in one.annotated.rhythms.get(note, ())]
        shares = np.convolve(share_marked(stretches, one.seconds), np.ones(SECONDS) / SECONDS, "same")
        return shares > (0.75 if unusable else 0.45)

    place = _places([(one, seconds(one)) for one in tapes])

    def source(rng: Generator) -> RowGroup:
        example, second = place(rng)
        example = example if unusable else example.lead(int(rng.integers(len(example.slow))))
        rows = _cut(rng, example, near=second, centred=True).rows[:, 0]
        return _throughout(rows, unusable, *((0.1, 0.25) if unusable else (0.3, 0.7)))

    return source


def _places(
    marks: Sequence[tuple[TrainingExample, np.ndarray]],
) -> Callable[[Generator], tuple[TrainingExample, float]]:
    places = [(one, np.flatnonzero(chosen)) for one, chosen in marks if chosen.any()]
    # By the root of its length, so that one long stretch does not define its kind.
    chances = np.sqrt([len(seconds) for _, seconds in places])

    def place(rng: Generator) -> tuple[TrainingExample, float]:
        example, seconds = places[rng.choice(len(places), p=chances / chances.sum())]
        return example, float(any_of(rng, seconds)) + 0.5

    return place


def _throughout(leads: np.ndarray, unusable: bool, noisy_weight: float, unusable_weight: float) -> RowGroup:
    seconds = np.ones((len(leads), 1, SECONDS))
    return RowGroup(leads[:, None], unusable, seconds * unusable, seconds * noisy_weight, unusable_weight)


def _cut(
    rng: Generator,
    example: TrainingExample,
    *,
    any_speed: bool = True,
    pieces: int = 1,
    near: float | None = None,
    centred: bool = False,
) -> RowGroup:
    """Return up to `pieces` rows of every lead, from anywhere or around the second `near`."""
    speed, length = 1.0, example.slow.shape[1]
    if any_speed and rng.random() < 0.7:
        # A pulse wave played much faster would look like a ventricular rhythm.
        speed = log_uniform(rng, 0.8, 1.25 if rng.random() < 0.8 or centred or example.unusable else 1.7)
    pieces = int(np.clip(length / (SAMPLES * speed) + 0.35, 1, pieces))
    span = pieces * SAMPLES * speed
    latest = max(length - span, 0)
    start = (
        rng.uniform(0, latest) if near is None else near * RATE - span * (0.5 if centred else rng.random())
    )
    places = _mirrored(round(np.clip(start, 0, latest)) + np.arange(pieces * SAMPLES) * speed, length)
    shape = (len(example.slow), pieces, -1)
    rows = at_places(example.slow, places).reshape(shape)
    if example.noisy is None:
        seconds = np.ones((*shape[:2], SECONDS))
        # Of several leads, any one may be the cause of a bad label.
        hint = 0 if example.unusable and len(rows) > 1 else _HINT
        return RowGroup(rows, example.unusable, seconds * bool(example.unusable), seconds * hint)
    noisy = example.noisy[:, (places[RATE // 2 :: RATE] // RATE).astype(int)].reshape(shape)
    return RowGroup(rows, example.unusable, noisy, np.ones(noisy.shape))


def _mirrored(places: np.ndarray, length: int) -> np.ndarray:
    last = length - 1
    return places if places[-1] <= last else last - np.abs(places % (2 * last) - last)
