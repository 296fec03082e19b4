"""The figures of docs/analyze.md.

python benchmarks/analyze.py [SECTION...] [--part validation] [--alone]
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import wfdb
from held_out import noise_for

import ecgnoise
from ecgnoise.analysis.bootstrap import share_of_units
from ecgnoise.datasets.catalog import share_marked
from ecgnoise.datasets.public.annotated import VENTRICULAR, read_set, rhythms_of
from ecgnoise.datasets.public.beats import read_tape, tape_headers
from ecgnoise.files import data_folder
from ecgnoise.io.public_sets import MITDB, NSTDB
from ecgnoise.io.write import write

WINDOW_S = 300


def share(units, part, whole):
    found = share_of_units(list(map(str, units)), np.array(part, float), np.array(whole, float))
    low, high = found.interval
    return f"{found.value:.3f} ({low:.3f} to {high:.3f}), {np.sum(part):.0f} of {np.sum(whole):.0f}"


def spans(found, kind):
    return found.episodes.loc[found.episodes.kind == kind, ["start_s", "end_s"]].to_numpy().tolist()


def overlaps(span, others):
    return any(span[0] < end and start < span[1] for start, end in others)


def rmssd(times, normal):
    changes = np.diff(times, 2)[normal[2:] & normal[1:-1] & normal[:-2]]
    return 1000 * np.sqrt(np.mean(changes**2)) if len(changes) >= 20 else np.nan


def by_neurokit(signal, fs):
    """With its own correction of artefacts and ectopic beats."""
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        cleaned = neurokit2.ecg_clean(signal, round(fs))
        peaks = neurokit2.ecg_peaks(cleaned, round(fs), correct_artifacts=True)[1]["ECG_R_Peaks"]
    return rmssd(peaks / fs, np.ones(len(peaks), bool))


def in_a_third(signal, fs, kind):
    """Add noise at −9 dB to 20 s of each minute."""
    noisy, width = signal.copy(), round(20 * fs)
    for number, start in enumerate(range(width, len(signal) - width, 3 * width)):
        part = noisy[start : start + width]
        part += noise_for(part, fs, kind, -9, number)
    return noisy


def variability():
    """Windows in sinus rhythm, in which the annotators marked at least 20 pairs of normal intervals."""
    headers = [one for name in ("mitdb", "svdb") for one in tape_headers(name, data_folder(), GIVEN.part)]
    for noise in (None, "em" if GIVEN.part == "test" else "ma"):
        rows = {}
        for header, tape in zip(headers, map(read_tape, headers), strict=True):
            fs, signal = tape.record.fs, tape.record.signal[0].astype(float)
            signal = in_a_third(signal, fs, noise) if noise else signal
            others = rhythms_of(header, tape.record)
            others = [span for note in ("AFIB", "AFL", "NOD", "P") for span in others.get(note, ())]
            for start, ours in ecgnoise.analyze(signal, fs).windows[["start_s", "rmssd_ms"]].to_numpy():
                inside = (tape.times >= start) & (tape.times < start + WINDOW_S)
                true = rmssd(tape.times[inside], tape.kinds[inside] == "N")
                if (
                    np.isnan(true)
                    or start + WINDOW_S > tape.record.seconds
                    or overlaps((start, start + WINDOW_S), others)
                ):
                    continue
                found = {"ours": ours}
                if not GIVEN.alone:
                    found["NeuroKit2"] = by_neurokit(signal[round(start * fs) :][: round(WINDOW_S * fs)], fs)
                for name, value in found.items():
                    rows.setdefault(name, []).append(
                        (tape.id, np.isfinite(value), abs(value - true) <= max(5, 0.2 * true))
                    )
        for name, own in rows.items():
            tapes, given, right = zip(*own, strict=True)
            print(f"{noise or 'as recorded'}, {name}: given {share(tapes, given, np.ones(len(own)))};")
            print(f"  right {share(tapes, right, given)}", sorted({t for t, g, r in own if g and not r}))


def af():
    """As `epicmp` scores it: any overlap finds an episode, and reference flutter is left out."""
    headers = [*sorted(data_folder().glob("cpsc2021/*/data_*.hea")), MITDB.folder(data_folder()) / "222.hea"]
    rows = []
    for header in headers:
        record = ecgnoise.read(header)
        rhythms, found = rhythms_of(header, record), spans(ecgnoise.analyze(header), "AF")
        true, flutter = rhythms.get("AFIB", ()), rhythms.get("AFL", ())
        own, ours, left_out = (share_marked(one, int(record.seconds) + 1) for one in (true, found, flutter))
        both, ours = np.minimum(own, ours).sum(), np.minimum(ours, 1 - left_out).sum()
        counted = [span for span in found if overlaps(span, true) or not overlaps(span, flutter)]
        hits = sum(overlaps(span, found) for span in true), sum(overlaps(span, true) for span in counted)
        patient, paroxysmal = header.stem.rsplit("_", 1)[0], 0 < own.sum() < 0.95 * record.seconds
        rows.append((patient, paroxysmal, both, own.sum(), ours, *hits, len(true), len(counted)))
        print(
            f"{header.stem}: {record.seconds:.0f} s, in AF {own.sum():.0f}, found {ours:.0f}, both {both:.0f}"
        )
    for title, own in (("All", rows), ("Paroxysmal", [row for row in rows if row[1]])):
        patients, _, both, true, ours, found, right, episodes, called = zip(*own, strict=True)
        print(f"{title}, {len(own)} records: sensitivity and predictivity")
        print(f"  By duration: {share(patients, both, true)}; {share(patients, both, ours)}")
        print(f"  By episode: {share(patients, found, episodes)}; {share(patients, right, called)}")


def review():
    tapes = list(read_set("vfdb", data_folder(), GIVEN.part))
    tapes += [
        one for one in read_set("mitdb", data_folder(), "train") if one.id == "207" and GIVEN.part == "test"
    ]
    for leads in (1, 2):
        listed, covered, total, elsewhere = [], 0, 0, np.zeros(2)
        for tape in tapes:
            found = spans(ecgnoise.analyze(tape.record.signal[:leads], tape.record.fs), "review")
            marks, seconds = share_marked(found, int(tape.record.seconds)), int(tape.record.seconds)
            for note in (*VENTRICULAR, "ASYS"):
                for span in (one for one in tape.rhythms.get(note, ()) if one[1] - one[0] >= 10):
                    listed.append(overlaps(span, found))
                    covered, total = (
                        covered + marks @ share_marked([span], seconds),
                        total + span[1] - span[0],
                    )
                    if not listed[-1]:
                        print(f"  not listed: {tape.id}, {note} from {span[0]:.0f} to {span[1]:.0f} s")
            normal = share_marked([*tape.rhythms.get("N", ()), *tape.rhythms.get("NSR", ())], seconds)
            elsewhere += marks @ normal, normal.sum()
        print(f"{leads} lead(s): {sum(listed)} of {len(listed)}, and {covered / total:.0%} of their time;")
        print(f"  {elsewhere[0] / elsewhere[1]:.1%} of the normal rhythm is listed too")


def false_findings():
    """On tapes without a dangerous rhythm, and on noise alone."""
    headers = [one for name in ("mitdb", "svdb") for one in tape_headers(name, data_folder(), GIVEN.part)]
    for noise in (None, "gait"):
        counts, hours = [], 0
        for record in (ecgnoise.read(one) for one in headers if one.stem != "222"):
            lead = record.signal[0].astype(float)
            found = ecgnoise.analyze(in_a_third(lead, record.fs, noise) if noise else lead, record.fs)
            counts.append(
                [*(len(spans(found, kind)) for kind in ("review", "pause", "AF")), found.windows.af_s.sum()]
            )
            hours += record.seconds / 3600
        print(
            f"{noise or 'as recorded'}, {hours:.1f} h: review, pauses, AF, and its seconds",
            np.sum(counts, axis=0),
        )
    for name in ("em", "ma", "bw", "118e06"):
        print(name, ecgnoise.analyze(NSTDB.folder(data_folder()) / name))


def speed():
    """A day of one lead, made of one tape, by the command."""
    script = (
        "import resource, sys; from ecgnoise.cli.main import main\n"
        "try: main(sys.argv[1:])\n"
        "finally: own = resource.getrusage(resource.RUSAGE_SELF); "
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]; "
        "print(f'{own.ru_utime + own.ru_stime:.1f} s, {int(peak) / 1000:.0f} MB')"
    )
    for name, leads in (("119", 1), ("222", 1), ("222", 2)):
        signal, fs = wfdb.rdsamp(str(MITDB.folder(data_folder()) / name))[0].T[:leads], 360
        with tempfile.TemporaryDirectory() as folder:
            day = np.tile(signal.astype(np.float32), 48)[:, : 86400 * fs]
            write(ecgnoise.Record(day, fs, ("II", "V1")[:leads]), file := Path(folder) / "day.hea")
            words = [sys.executable, "-c", script, "analyze", file, "--out", Path(folder) / "out"]
            said = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        print(f"{name}, {leads} lead(s):", said.splitlines()[-1])


SECTIONS = {one.__name__: one for one in (variability, af, review, false_findings, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"Of {', '.join(SECTIONS)}; by default all."
    )
    parser.add_argument("--part", choices=("train", "validation", "test"), default="test")
    parser.add_argument("--alone", action="store_true", help="Leave out NeuroKit2.")
    GIVEN = parser.parse_args()
    for section in GIVEN.sections or SECTIONS:
        if section not in SECTIONS:
            sys.exit(f"There is no section {section}.")
        if section != "af" or GIVEN.part == "test":
            print(f"\n## {section}", flush=True)
            SECTIONS[section]()
