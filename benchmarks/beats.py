"""The figures of docs/detector.md.

python benchmarks/beats.py [SECTION...] [--model FILE] [--part validation] [--alone]
"""

import argparse
import sys
import time
import timeit
import tracemalloc
from functools import cache, partial
from pathlib import Path

import numpy as np
from leaderboard import real_noise

import ecgnoise
from ecgnoise.analysis.beats import MATCH_S, compare_beats, match
from ecgnoise.analysis.bootstrap import share_of_units
from ecgnoise.datasets.public.annotated import read_set
from ecgnoise.datasets.public.beats import read_tape, tape_headers
from ecgnoise.dsp.resampling import resample
from ecgnoise.files import data_folder
from ecgnoise.inference.beats.detector import DETECTOR, detect_blocks
from ecgnoise.io.beats import read_beats
from ecgnoise.io.public_sets import NSTDB
from ecgnoise.io.read import read_quietly
from ecgnoise.tools.stress.detectors import OURS, open_detector
from ecgnoise.tools.stress.protocol import gain_for, noise_size, signal_size

PEERS = ("sleepecg", "neurokit", "xqrs")
BINS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.001)


def share(units, part, whole, digits=3):
    found = share_of_units([str(unit) for unit in units], np.array(part, float), np.array(whole, float))
    return f"{found.value:.{digits}f} ({found.interval[0]:.{digits}f} to {found.interval[1]:.{digits}f})"


def f1(units, counts, digits=3):
    tp, fp, fn = np.array(counts).T
    return share(units, 2 * tp, 2 * tp + fp + fn, digits)


def detectors():
    return [open_detector(name) for name in (GIVEN.model or OURS, *(() if GIVEN.alone else PEERS))]


def detect(signal, fs):
    return ecgnoise.detect_beats(signal, fs, model=GIVEN.model)


@cache
def tapes():
    headers = [one for name in ("mitdb", "svdb") for one in tape_headers(name, data_folder(), GIVEN.part)]
    return {header: read_tape(header) for header in headers}


def samples_of(tape):
    return np.round(tape.times * tape.record.fs).astype(np.int64)


def real():
    for detector in detectors():
        names, counts = zip(*real_noise.counts(detector), strict=True)
        counts = np.array([list(one.values()) for one in counts])
        score = share(names, real_noise.challenge_scores(*counts.T[1:]), np.ones(len(names)), 2)
        print(f"{detector.name}: {len(names)} records, F1 {f1(names, counts)}, score {score}", counts.sum(0))


def recorded():
    """Whole tapes, with no noise added."""
    names = [tape.id for tape in tapes().values()]
    runs = {one.name: lambda signal, fs, one=one: one.beats(signal[0], fs) for one in detectors()}
    for name, run in {**runs, "ours, on both leads": lambda *given: detect(*given).samples}.items():
        counts = []
        for header, tape in tapes().items():
            signal, fs = tape.record.signal.astype(float), tape.record.fs
            beats = read_beats(header.with_suffix(".atr"), fs, signal.shape[1])
            compared = compare_beats(beats.samples, run(signal, fs), fs).within(beats.outside_flutter)
            counts.append(list(compared.counts().values()))
        errors = {tape: fp + fn for tape, (_, fp, fn) in zip(names, counts, strict=True)}
        print(f"{name}: F1 {f1(names, counts, 4)}, found, false and missed {np.sum(counts, 0)}; {errors}")


def kinds():
    """As the standard has it, calling a fusion beat or an unclassified one ectopic is no error."""
    for leads in (1, 2):
        counts, unsure = {"V": [], "S": []}, []
        for tape in tapes().values():
            found = detect(tape.record.signal[:leads], tape.record.fs)
            pairs = match(samples_of(tape), found.samples, MATCH_S * tape.record.fs)
            true, called = tape.kinds[pairs[:, 0]], found.kind[pairs[:, 1]]
            unsure += list(found.kind == "Q")
            for kind, rows in counts.items():
                right, excused = (((called == kind) & (true == one)).sum() for one in (kind, "Q"))
                false = (found.kind == kind).sum() - right - excused
                rows.append([right, false, (tape.kinds == kind).sum() - right])
        for kind, rows in counts.items():
            tp, fp, fn = np.sum(rows, axis=0)
            figures = f"sensitivity {tp / (tp + fn):.3f}, predictivity {tp / (tp + fp):.3f}"
            print(f"{leads} lead(s), {tp + fn} {kind}: F1 {f1(tapes(), rows)}, {figures}")
        print(f"Q: {np.mean(unsure):.2%}")


def stress():
    for detector in detectors():
        name = GIVEN.model if detector.trained_on and GIVEN.model else detector.name
        table = ecgnoise.stress_test(name).table.dropna(subset="snr_db")
        levels = {db: f1(own.record, own[["tp", "fp", "fn"]])[:5] for db, own in table.groupby("snr_db")}
        each = {
            record: f1([0], [own[["tp", "fp", "fn"]].sum()])[:5] for record, own in table.groupby("record")
        }
        print(f"{detector.name}: F1 {f1(table.record, table[['tp', 'fp', 'fn']])[:5]}", each, levels)


def unseen():
    """Five minutes of each tape, all of them noisy, at `nst`'s SNRs. No training had any of these noises.

    Validation has baseline wander played ten times as fast, in place of `em`, which is kept for the test.
    """
    noises = {"em": ("em", 1)} if GIVEN.part == "test" else {"fast bw": ("bw", 10)}
    calls = []
    for title, (name, speed) in {**noises, "ma": ("ma", 1)}.items():
        recording = read_quietly(NSTDB.folder(data_folder()) / name)
        for snr_db in (6, 0, -6):
            counts = []
            for number, tape in enumerate(tapes().values()):
                fs, reference = tape.record.fs, samples_of(tape)
                lead = tape.record.signal[0, : round(300 * fs)].astype(float)
                reference = reference[reference < len(lead)]
                noise = resample(recording.signal[number % 2], recording.fs * speed, fs)
                noise = np.resize(np.roll(np.r_[noise, noise[::-1]], -number * round(37 * fs)), len(lead))
                gain = gain_for(signal_size(lead, reference, fs), noise_size(noise, fs), snr_db)
                found = detect(lead + gain * noise, fs)
                right = np.isin(np.arange(len(found)), match(reference, found.samples, MATCH_S * fs)[:, 1])
                counts.append([right.sum(), (~right).sum(), len(reference) - right.sum()])
                calls.append(np.c_[found.confidence, right])
            print(f"{title} at {snr_db} dB: F1 {f1(tapes(), counts)}", np.sum(counts, axis=0))
    confidence, right = np.concatenate(calls).T
    bins, error = np.digitize(confidence, BINS), 0
    for number in np.unique(bins):
        own = bins == number
        error += own.mean() * abs(confidence[own].mean() - right[own].mean())
        print(f"{own.sum()} beats at {confidence[own].mean():.3f}: {right[own].mean():.3f} true")
    print(f"Expected calibration error: {error:.3f}")


def simulated(rng, fs, seconds, rate):
    """Return a sum of Gaussian waves, and the exact times of its R peaks."""
    times = np.cumsum(60 / rate * np.exp(rng.normal(0, 0.04, round(2 * seconds * rate / 60))))
    times, qt, width = times[times < seconds - 0.3], np.sqrt(min(60 / rate, 1.3)), rng.uniform(0.85, 1.25)
    waves = [(-0.17 * qt, 0.12, 0.022), (-0.028 * width, -0.1, 0.008), (0, 1, 0.011 * width)]
    waves += [(0.03 * width, -rng.uniform(0.1, 0.7), 0.01), (0.29 * qt, rng.uniform(0.15, 0.4), 0.05 * qt)]
    since = np.arange(round(seconds * fs))[:, None] / fs - times
    return sum(mv * np.exp(-0.5 * ((since - at) / sd) ** 2).sum(axis=1) for at, mv, sd in waves), times


def timing():
    """The SD of the error in an interval, at 130 Hz and 12 dB by mean power."""
    runs = {one.name: lambda *given, one=one: one.beats(*given) / 130 for one in detectors()[1:]}
    for noise in ("awgn", "varied", "ma", *(["em"] if GIVEN.part == "test" else [])):
        rng, errors = np.random.default_rng(0), {}
        for number in range(20):
            ecg, times = simulated(rng, 130, 60, rng.uniform(50, 150))
            noisy = ecgnoise.add_noise(ecg - ecg.mean(), 130, noise, 12, seed=number)
            for name, run in {"ours": lambda *given: detect(*given).times, **runs}.items():
                found = run(noisy, 130)
                true, own = match(times, found, MATCH_S).T
                off = np.diff(found[own] - times[true])[np.diff(true) == 1] * 1000
                errors.setdefault(name, []).append([(off**2).sum(), len(off)])
        for name, sums in errors.items():
            variance = share_of_units(list(map(str, range(20))), *np.array(sums).T)
            print(noise, name, "ms:", np.sqrt([variance.value, *variance.interval]).round(2))


def rates():
    for rate in (20, 30, 60, 120, 180, 240, 300):
        rng, counts = np.random.default_rng(rate), []
        for number in range(10):
            ecg, times = simulated(rng, 250, 30, rate)
            found = detect(ecgnoise.add_noise(ecg - ecg.mean(), 250, "awgn", 18, seed=number), 250)
            counts.append(
                list(compare_beats(np.round(times * 250).astype(int), found.samples, 250).counts().values())
            )
        print(f"{rate} a minute: found, false and missed", np.sum(counts, axis=0))


def limits():
    """What it finds where there is no ordinary heart."""

    def say(title, found, seconds):
        sure, kind = (
            np.concatenate([one.confidence for one in found]),
            np.concatenate([one.kind for one in found]),
        )
        named = {one: int((kind == one).sum()) for one in "NSVQ"}
        per_minute = (
            f"{len(sure) / seconds * 60:.1f} a minute, {(sure >= 0.9).sum() / seconds * 60:.1f} from 0.9"
        )
        print(f"{title}, {seconds:.0f} s: {per_minute}", named)

    rng, time_s = np.random.default_rng(0), np.arange(600 * 250) / 250
    made = {"flat": 0 * time_s + 3, "hiss": rng.normal(size=len(time_s))}
    made |= {f"hum at {hz} Hz": np.sin(2 * np.pi * hz * time_s) for hz in (50, 60)}
    for title, signal in made.items():
        say(title, [detect(signal, 250)], 600)
    for name in ("bw", "ma", *(["em"] if GIVEN.part == "test" else [])):
        record = read_quietly(NSTDB.folder(data_folder()) / name)
        say(name, [detect(lead, record.fs) for lead in record.signal], 2 * record.seconds)
    waves = [one.record for one in read_set("cinc2015", data_folder(), GIVEN.part)]
    say(
        "pulse and breathing",
        [detect(one.signal, one.fs) for one in waves],
        sum(one.seconds for one in waves),
    )
    found = [
        (tape, detect(tape.record.signal[0], tape.record.fs))
        for tape in read_set("vfdb", data_folder(), GIVEN.part)
    ]
    for notes in (("VT",), ("VFL",), ("VF", "VFIB"), ("ASYS",)):
        spans = [
            (beats, *span) for tape, beats in found for note in notes for span in tape.rhythms.get(note, ())
        ]
        parts = [
            type(beats)(
                *(column[(beats.times >= start) & (beats.times < end)] for column in vars(beats).values())
            )
            for beats, start, end in spans
        ]
        if spans:
            say("/".join(notes), parts, sum(end - start for _, start, end in spans))


def speed():
    """The least CPU time of five runs, on one lead; and the memory that a day takes."""

    def seconds(run):
        return min(timeit.repeat(run, timer=time.process_time, repeat=5, number=1))

    record = ecgnoise.read(tape_headers("mitdb", data_folder(), "test")[1])
    lead, fs = record.signal[0].astype(float), record.fs
    slower = next(tape.record for tape in tapes().values() if tape.record.fs < fs)
    cases = {
        "119": (lead, fs),
        "119 under noise at 0 dB": (ecgnoise.add_noise(lead - lead.mean(), fs, "varied", 0), fs),
    }
    for title, given in {**cases, "svdb, 128 Hz": (slower.signal[0].astype(float), slower.fs)}.items():
        ours, theirs = (seconds(partial(run, *given)) for run in (detect, open_detector("sleepecg").function))
        print(f"{title}: {ours:.3f} s, SleepECG {theirs:.4f} s, ratio {ours / theirs:.1f}")
    tracemalloc.start()
    started, shape = time.process_time(), (1, round(86400 * fs))
    found = detect_blocks(
        DETECTOR.open(GIVEN.model), lambda a, b: lead.take(np.arange(a, b), mode="wrap")[None], shape, fs
    )
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"A day: {len(found):,} beats in {time.process_time() - started:.1f} s, with {megabytes:.0f} MB")
    tracemalloc.stop()


SECTIONS = {
    one.__name__: one for one in (real, recorded, kinds, stress, unseen, timing, rates, limits, speed)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"Of {', '.join(SECTIONS)}; by default all."
    )
    parser.add_argument("--model", type=Path, help="A file from train-detector.")
    parser.add_argument("--part", choices=("validation", "test"), default="test")
    parser.add_argument("--alone", action="store_true", help="Leave out the other detectors.")
    GIVEN = parser.parse_args()
    tests_only = () if GIVEN.part == "test" else ("real", "stress")
    for section in GIVEN.sections or [name for name in SECTIONS if name not in tests_only]:
        if section not in SECTIONS or section in tests_only:
            sys.exit(f"There is no section {section} for the {GIVEN.part} patients.")
        print(f"\n## {section}", flush=True)
        SECTIONS[section]()
