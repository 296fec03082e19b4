"""What each `need` of the screener rejects, beside what the noise does to the beats and to the waves.

python benchmarks/screen_needs.py [--part validation] [--ptbxl ROOT]
"""

import argparse

import numpy as np
import wfdb
from held_out import CLEAN_SETS, clean_windows, noise_for, share

import ecgnoise
from ecgnoise.analysis.beats import match
from ecgnoise.datasets.public import ptbxl
from ecgnoise.datasets.public.annotated import read_set
from ecgnoise.dsp.narrowband import to_narrowband
from ecgnoise.dsp.resampling import in_band
from ecgnoise.files import data_folder
from ecgnoise.io.public_sets import LUDB
from ecgnoise.training.mixtures import LOUDEST_HISS, hiss_of

NEEDS = ("beats", "rhythm", "waves")
# No screener has seen the recorded baseline wander. Played ten times as fast, it lies within the band.
UNSEEN = "fast bw"


def noisy(signal, fs, kind, snr_db, number):
    if kind != UNSEEN:
        return signal + noise_for(signal, fs, kind, snr_db, number)
    noise = ecgnoise.add_noise(np.ones(len(signal)), fs / 10, "bw", 0, record_id=str(number)) - 1
    return signal + noise * in_band(signal, fs).std() / in_band(noise, fs).std() * 10 ** (-snr_db / 20)


def rejected(windows, kind, snr_db, need):
    return [
        not ecgnoise.screen(noisy(signal, fs, kind, snr_db, number), fs, need=need).acceptable
        for number, (signal, fs, _) in enumerate(windows)
    ]


def by_level(windows):
    for kind in ("gait", "motion", UNSEEN):
        for snr_db in (3, 18):
            print(f"waves, {kind} at {snr_db} dB: {share(rejected(windows, kind, snr_db, 'waves'))}")
    clean = [ecgnoise.detect_beats(signal, fs).times for signal, fs, _ in windows]
    for snr_db in (-12, -6, 0, 6, 12, 18):
        flags, errs = {need: np.array(rejected(windows, "em", snr_db, need)) for need in NEEDS}, []
        for number, ((signal, fs, _), true) in enumerate(zip(windows, clean, strict=True)):
            found = ecgnoise.detect_beats(noisy(signal, fs, "em", snr_db, number), fs).times
            true, found = (one[(one > 0.5) & (one < 9.5)] for one in (true, found))
            errs.append(len(true) + len(found) > 2 * len(match(true, found, 0.075)))
        rejections = ", ".join(f"{need} {own.mean():.0%}" for need, own in flags.items())
        passed = np.mean(errs & ~flags["beats"])
        print(f"em at {snr_db} dB: {rejections}; a wrong beat {np.mean(errs):.0%}, and passed {passed:.0%}")


def harm_to_waves(part):
    """In LUDB's lead II: P waves lower than their noise, and ST levels moved by a twentieth of the QRS."""
    harmed = {snr_db: [] for snr_db in (0, 6, 10, 18)}
    for number, one in enumerate(read_set("ludb", data_folder(), part)):
        marks = wfdb.rdann(str(LUDB.folder(data_folder()) / "data" / one.id.removeprefix("ludb")), "ii")
        signal, fs, at = one.record.signal[1].astype(float), one.record.fs, marks.sample
        for snr_db, rows in harmed.items():
            noise = in_band(noise_for(signal, fs, "em", snr_db, number), fs)
            for p in (n for n in range(len(at) - 5) if "".join(marks.symbol[n : n + 6]) == "(p)(N)"):
                wave, (onset, end) = slice(at[p], at[p + 2]), at[[p + 3, p + 5]]
                moved = abs(noise[end + 25 : end + 35].mean() - noise[onset - 10 : onset].mean())
                rows.append(
                    [np.ptp(noise[wave]) > np.ptp(signal[wave]), moved > np.ptp(signal[onset:end]) / 20]
                )
    for snr_db, rows in harmed.items():
        print(
            "em at {} dB: P waves hidden {:.0%}, ST levels moved {:.0%}".format(
                snr_db, *np.mean(rows, axis=0)
            )
        )


def by_rhythm(root, part):
    """Lead II of PTB-XL's records with little hiss: folds 1 to 5 validate, and the others test."""
    entries = [one for one in ptbxl.catalog(root, task="all").entries if (one.fold < 5) == (part != "test")]
    groups = {}
    for label in ("AFIB", "SR"):
        leads = (
            one.load().signal[1].astype(float)
            for one in [one for one in entries if label in one.labels][:300]
        )
        groups[label] = [
            (x, 100, "") for x in leads if hiss_of(to_narrowband(x[None], 100))[0] < LOUDEST_HISS
        ]
    for snr_db in (3, 9, 12, 18):
        shares = (f"{label} {share(rejected(own, 'em', snr_db, 'waves'))}" for label, own in groups.items())
        print(f"waves, em at {snr_db} dB:", "; ".join(shares))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=("validation", "test"), default="test")
    parser.add_argument("--ptbxl", default=str(data_folder()), help="the data folder that holds PTB-XL")
    given = parser.parse_args()
    by_level([window for name in CLEAN_SETS for window in clean_windows(name, given.part)])
    harm_to_waves(given.part)
    by_rhythm(given.ptbxl, given.part)
