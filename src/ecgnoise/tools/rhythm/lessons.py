"""Challenge 2017, with further training records of what a handheld device seldom meets.

Without them a model takes every heart that it does not know for noise, and ectopic beats for AF. Each source
gives more than one class, so that a record's source does not give its label away.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.signal import detrend

from ecgnoise.datasets import hearts
from ecgnoise.datasets.catalog import Catalog, Entry
from ecgnoise.datasets.public import cinc2017
from ecgnoise.datasets.public.annotated import VENTRICULAR, AnnotatedRecord, read_set
from ecgnoise.datasets.public.beats import BeatRecord, read_beat_set
from ecgnoise.datasets.rhythms import annotated_heart
from ecgnoise.dsp.narrowband import RATE
from ecgnoise.hashing import array_digest, seed_from
from ecgnoise.io.public_sets import LUDB, MITDB, SVDB, VFDB
from ecgnoise.io.record import Record, Signal
from ecgnoise.noise.varied import log_uniform, smooth_curve
from ecgnoise.tools.beats.strips import clinic_strips, real_beats, tape_strips

CLASSES = NORMAL, AF, OTHER, NOISY = "Normal", "AF", "Other", "Noisy"

_WINDOW_S, _SHORTEST_S = 30, 9
# For each note that starts a rhythm: its class, and the seconds from one window to the next.
_NOTES = {
    **dict.fromkeys(VENTRICULAR, (OTHER, 30)),
    **dict.fromkeys(("HGEA", "B", "NOD", "SBR", "VER", "P"), (OTHER, 90)),
    "AFIB": (AF, 90),
}
_PACED_TAPES = ("102", "104")
_FROM_A_TAPE = {OTHER: 40, NORMAL: 8}
_SIMULATED = {
    ("sinus", NORMAL): 80,
    ("sinus", OTHER): 240,
    ("af", AF): 120,
    ("flutter", OTHER): 40,
    ("block", OTHER): 90,
    ("ventricular", OTHER): 60,
    ("paced", OTHER): 30,
}
_VENTRICULAR, _WIDE, _HEARTLESS = 360, 60, 160
_VIEWS_OF_A_TAPE, _SHORTEST_BOUT_S, _SPEEDS = 70, 3, (0.7, 1.4)
# One record of the Challenge in twenty calibrates the model.
_VALIDATING = 20


def catalog(root: str) -> Catalog:
    """Return the Challenge's fixed test set, and its other records and the lessons to train on."""
    challenge, data = cinc2017.catalog(root, CLASSES, fixed_test_set=True), Path(root).expanduser()
    own = [replace(entry, split=_part_of(entry)) for entry in challenge.entries]
    rng = np.random.default_rng(0)
    tapes = [one for name in ("svdb", "mitdb") for one in read_beat_set(name, data, "train")]
    malignant = list(read_set("vfdb", data, "train"))
    paced = (one for one in read_set("mitdb", data, "train") if one.id in _PACED_TAPES)
    real = chain(_noted(chain(malignant, paced)), _by_beats(rng, tapes), _ventricular_views(rng, malignant))
    lessons = list(chain(real, _simulated(rng, tapes, data), _heartless(rng)))
    return replace(
        challenge,
        entries=(*own, *lessons),
        credit=" ".join([challenge.credit, *(one.credit for one in (VFDB, MITDB, SVDB, LUDB))]),
        notes=(f"{len(lessons):,} further training records are cut from Holter tapes, or are simulated.",),
        train_on_all=False,
    )


def _part_of(entry: Entry) -> str:
    if entry.held_out:
        return "test"
    return "train" if seed_from("calibration", entry.id) % _VALIDATING else "validation"


def label_of(times: Signal, kinds: np.ndarray, seconds: float) -> str:
    """Label a stretch of sinus rhythm by its beats; '' if a part of it might deserve another label."""
    if len(times) < 3:
        return ""
    intervals, ectopic = np.diff(times), np.isin(kinds, ("S", "V"))
    rate = 60 / intervals.mean()
    if (kinds == "N").all():
        is_steady = np.abs(np.diff(np.log(intervals))).max() < 0.2
        return OTHER if not 45 < rate < 115 and is_steady else NORMAL if 60 < rate < 95 and is_steady else ""
    # Annotators mark the beats of a short bout of AF as a run of supraventricular ones.
    has_run = "SSSS" in "".join(kinds)
    return OTHER if np.diff(np.r_[0, times[ectopic], seconds]).max() < 11 and not has_run else ""


def _lesson(name: str, label: str, signal: Signal, fs: float, patient: str | None = None) -> Entry:
    row = np.array(signal, np.float32)[None]
    load = partial(Record, row, fs, ("ECG",))
    return Entry(name, (label,), load, recipe=array_digest(row), patient=patient, split="train")


def _cut(name: str, label: str, record: Record, lead: int, start_s: float, end_s: float) -> Entry:
    start, stop = round(start_s * record.fs), round(end_s * record.fs)
    return _lesson(f"{name}_{lead}_{start:06d}", label, record.signal[lead, start:stop], record.fs, name)


def _noted(tapes: Iterable[AnnotatedRecord]) -> Iterator[Entry]:
    """Yield windows of the rhythms that the tapes' annotators named."""
    for tape in tapes:
        for note, (label, step_s) in _NOTES.items():
            for start_s, end_s in tape.rhythms.get(note, ()):
                for first_s in np.arange(start_s, end_s - _SHORTEST_S, step_s):
                    for lead in range(len(tape.record.leads)):
                        yield _cut(
                            tape.id, label, tape.record, lead, first_s, min(first_s + _WINDOW_S, end_s)
                        )


def _ventricular_views(rng: Generator, tapes: Sequence[AnnotatedRecord]) -> Iterator[Entry]:
    """Yield each tape's ventricular bouts, joined, along other axes and at other rates.

    Few patients have such rhythms, and one of them has most of the minutes. Here each counts alike.
    """
    for tape in tapes:
        fs, signal = tape.record.fs, tape.record.signal.astype(float)
        bouts = [
            signal[:, round(start_s * fs) : round(end_s * fs)]
            for note in VENTRICULAR
            for start_s, end_s in tape.rhythms.get(note, ())
            if end_s - start_s >= _SHORTEST_BOUT_S
        ]
        if not bouts:
            continue
        joined = np.hstack([detrend(bout) for bout in bouts])
        for number in range(_VIEWS_OF_A_TAPE):
            lead = rng.standard_normal(len(joined)) @ joined
            played_fs = round(fs * log_uniform(rng, *_SPEEDS) / 10) * 10
            places = rng.integers(len(lead)) + np.arange(_WINDOW_S * played_fs)
            yield _lesson(
                f"{tape.id} view {number}", OTHER, lead.take(places, mode="wrap"), played_fs, tape.id
            )


def _by_beats(rng: Generator, tapes: Sequence[BeatRecord]) -> Iterator[Entry]:
    for tape in (one for one in tapes if one.id not in _PACED_TAPES):
        taken = Counter[str]()
        for start_s in rng.permutation(int(tape.record.seconds // _WINDOW_S)) * _WINDOW_S:
            inside = (tape.times >= start_s) & (tape.times < start_s + _WINDOW_S)
            label = label_of(tape.times[inside] - start_s, tape.kinds[inside], _WINDOW_S)
            if taken[label] < _FROM_A_TAPE.get(label, 0):
                taken[label] += 1
                yield _cut(tape.id, label, tape.record, taken[label] % 2, start_s, start_s + _WINDOW_S)


def _simulated(rng: Generator, tapes: Sequence[BeatRecord], data: Path) -> Iterator[Entry]:
    strips = [
        [strip for tape in tapes for strip in tape_strips(tape)],
        [strip for one in read_beat_set("ludb", data, "train") for strip in clinic_strips(one)],
    ]
    normal, ventricular = (real_beats(rng, strips, kind, 1000) for kind in "NV")
    for (rhythm, label), count in _SIMULATED.items():
        while count:
            signal, times, kinds = annotated_heart(rng, _WINDOW_S, normal, ventricular, rhythm)
            # Beyond these rates a lead alone does not show whether the atria fibrillate.
            fits = rhythm != "af" or 45 < len(times) * 60 / _WINDOW_S < 190
            if fits and (rhythm != "sinus" or label_of(times, kinds, _WINDOW_S) == label):
                yield _lesson(f"simulated {rhythm} {label} {count}", label, signal, RATE)
                count -= 1
    for number in range(_VENTRICULAR + _WIDE):
        make = hearts.ventricular_rhythm if number < _VENTRICULAR else hearts.wide_rhythm
        yield _lesson(f"simulated wide beats {number}", OTHER, make(rng, _WINDOW_S), RATE)


def _heartless(rng: Generator) -> Iterator[Entry]:
    """Yield hiss, drift and other waves, which the training's own noise alone does not cover."""
    samples = _WINDOW_S * RATE
    for number in range(_HEARTLESS):
        if number % 2:
            signal = hearts.other_wave(rng, _WINDOW_S)
        else:
            drift = smooth_curve(rng, samples, RATE, log_uniform(rng, 0.2, 3))
            signal = rng.standard_normal(samples) + log_uniform(rng, 0.1, 100) * drift
        yield _lesson(f"simulated no heart {number}", NOISY, 0.2 * signal / signal.std(), RATE)
