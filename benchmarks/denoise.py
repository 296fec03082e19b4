"""What the denoiser wins and what it harms, and how true harvested noise is, on patients that it never saw.

python benchmarks/denoise.py [--model FILE] [--part validation] [JOB...]

Needs PyWavelets, and qtdb, ludb, mitdb, vfdb and nstdb in the data folder. While changing the denoiser use
`--part validation`.
"""

import argparse
from functools import partial

import numpy as np
import pywt
import wfdb
from held_out import CLEAN_SETS, clean_windows, decibels, median, noise_for, share, ventricular_windows
from scipy.signal import find_peaks, welch

import ecgnoise
from ecgnoise.datasets.public.annotated import read_set
from ecgnoise.dsp.beats import find_beats
from ecgnoise.dsp.resampling import band_limit, in_band
from ecgnoise.files import data_folder
from ecgnoise.inference.denoiser import open_denoiser
from ecgnoise.io.public_sets import LUDB, MITDB
from ecgnoise.io.streaming import stream_of
from ecgnoise.tools.denoise.harvest import Harvest, without_heart

BEAT_MV = 0.1
"""Within 10–25 Hz, a QRS complex of 1 mV reaches about twice this."""


def wavelet(signal, fs):
    """The usual baseline: sym8, with a soft threshold for each level by BayesShrink, and then a band-pass."""
    parts = pywt.wavedec(signal, "sym8", level=round(np.log2(fs / 4)))
    for level, detail in enumerate(parts[1:], 1):
        noise = (np.median(np.abs(detail)) / 0.6745) ** 2
        parts[level] = pywt.threshold(detail, noise / np.sqrt(max(np.var(detail) - noise, 1e-12)), "soft")
    return band_limit(np.nan_to_num(pywt.waverec(parts, "sym8")[: len(signal)]), fs)


def gains(methods, part):
    windows = [window for name in CLEAN_SETS for window in clean_windows(name, part)]
    print(f"The SNR won within 0.7–40 Hz, in dB: the median over {len(windows)} windows")
    levels = {"em": (-6, 0, 6, 12, 18), "ma": (-6, 0, 6, 12, 18), "gait": (0,)}
    for kind, level in ((kind, level) for kind, own in levels.items() for level in own):
        won, trusted = {name: [] for name in methods}, []
        for number, (signal, fs, _) in enumerate(windows):
            noisy, clean = signal + noise_for(signal, fs, kind, level, number), in_band(signal, fs)
            trusted.append(methods["learned"](noisy, fs, return_trust=True)[1].mean())
            for name, method in methods.items():
                won[name].append(decibels(clean, in_band(method(noisy, fs), fs) - clean) - level)
        patients = [patient for *_, patient in windows]
        print(
            f"  {kind} {level}, {np.mean(trusted):.0%} trusted: "
            + "; ".join(f"{name} {median(own, patients)}" for name, own in won.items())
        )


def harm(methods, part):
    print("The SNR of a clean window after denoising, above 0.7 Hz: the median, and the share below 22 dB")
    for name in CLEAN_SETS:
        windows = clean_windows(name, part)
        for title, method in methods.items():
            above = [in_band(np.stack([x, method(x, fs) - x]), fs, (0.7, fs)) for x, fs, _ in windows]
            left = np.array([decibels(*pair) for pair in above])
            print(f"  {name}, {title}: {median(left, [one[2] for one in windows])}; {np.mean(left < 22):.0%}")


def shapes(methods, part):
    print("LUDB, every lead: the change in QRS height (%), and in ST level (% of the lead's range)")
    changes, patients = {name: [] for name in methods}, []
    for one in read_set("ludb", data_folder(), part):
        path, fs = LUDB.folder(data_folder()) / "data" / one.id.removeprefix("ludb"), one.record.fs
        for name, signal in zip(one.record.leads, one.record.signal.astype(float), strict=True):
            marks, outputs = (
                wfdb.rdann(str(path), name.lower()),
                [method(signal, fs) for method in methods.values()],
            )
            for at in range(1, len(marks.symbol) - 1):
                if marks.symbol[at - 1 : at + 2] != ["(", "N", ")"]:
                    continue
                onset, end = marks.sample[at - 1], marks.sample[at + 1]
                # The ST level is that 60 ms after the QRS complex, against that just before it.
                (height, level), *found = (
                    (np.ptp(x[onset : end + 1]), x[end + 25 : end + 35].mean() - x[onset - 10 : onset].mean())
                    for x in (signal, *outputs)
                )
                patients.append(one.patient)
                for own, (new_height, new_level) in zip(changes.values(), found, strict=True):
                    own.append([new_height / height - 1, (new_level - level) / np.ptp(signal)])
    for name, own in changes.items():
        percent = 100 * np.abs(own)
        parts = (
            f"{median(column, patients)}, 95th percentile {np.quantile(column, 0.95):.1f}"
            for column in percent.T
        )
        print(f"  {name}, {len(own)} beats: " + "; ".join(parts))


def ectopics(methods, part):
    print(
        "MIT-BIH's first channel: beats that keep under half of their height, in trusted seconds and in any"
    )
    tapes = list(read_set("mitdb", data_folder(), part))
    for level in (None, 6, 0, -6):
        lost, trusted = {"V": [], "A": [], "N": []}, []
        for one in tapes:
            fs, signal = one.record.fs, one.record.signal[0].astype(float)
            pieces = np.array_split(signal, 60)
            noise = (
                0
                if level is None
                else np.concatenate([noise_for(x, fs, "em", level, n) for n, x in enumerate(pieces)])
            )
            marks = wfdb.rdann(str(MITDB.folder(data_folder()) / one.id), "atr")
            output, trust = methods["learned"](signal + noise, fs, return_trust=True)
            trusted += list(trust)
            for symbol, at in zip(marks.symbol, marks.sample, strict=True):
                near = slice(max(at - round(0.1 * fs), 0), at + round(0.1 * fs))
                hidden = np.ptp(output[near]) < np.ptp(signal[near]) / 2
                lost.get(symbol, []).append((hidden, trust[int(at / fs)]))
        title = "no noise added" if level is None else f"em at {level} dB"
        print(f"  {title}: {np.mean(trusted):.1%} of the seconds are trusted")
        for symbol, (hidden, sure) in ((symbol, np.transpose(own)) for symbol, own in lost.items() if own):
            print(
                f"    {symbol}: {share(hidden & sure)}, {np.mean(hidden[sure]):.1%} of those; {share(hidden)}"
            )


def ventricular(methods, part):
    print("Windows of ventricular tachycardia, flutter and fibrillation that keep under half of their height")
    windows = ventricular_windows(part)
    for level in (None, 6, 0, -6):
        flat, trusted = [], []
        for number, (signal, fs, _) in enumerate(windows):
            noise = 0 if level is None else noise_for(signal, fs, "em", level, number)
            output, trust = methods["learned"](signal + noise, fs, return_trust=True)
            heart = in_band(signal, fs)
            flat.append(in_band(output, fs) @ heart < heart @ heart / 2)
            trusted.append(trust.mean())
        print(f"  em at {level} dB: {share(flat)}; trusted {np.mean(trusted):.0%}")


def sharp_waves(signal, fs):
    return find_peaks(np.abs(in_band(signal, fs, (10, 25))), BEAT_MV, distance=0.25 * fs)[0]


def inventions(methods, part):
    """The noise is as strong as at 0 dB under an ECG of 0.2 mV RMS."""
    print(
        "Beat-like waves a minute that the heart did not make, before and after; and the heart's power kept"
    )
    groups = {"pure noise": [(np.zeros(2500), 250)] * 120}
    for one in read_set("vfdb", data_folder(), part):
        for title, notes in {"asystole": ["ASYS"], "fibrillation": ["VF", "VFIB"]}.items():
            for start, end in (stretch for note in notes for stretch in one.rhythms.get(note, ())):
                for first in range(round(start * 250), round(end * 250) - 2499, 2500):
                    groups.setdefault(title, []).extend(
                        (x, 250) for x in one.record.signal[:, first : first + 2500]
                    )
    usual = 0.2 * np.sqrt(2) * np.sin(np.arange(2500) / 4)
    for title, windows in groups.items():
        for kind in ("em", "ma", "motion") if title == "pure noise" else (None, "em", "ma"):
            counts, kept = np.zeros(2), []
            for number, (signal, fs) in enumerate(windows):
                noisy = signal + (noise_for(usual, fs, kind, 0, number) if kind else 0)
                output, real = methods["learned"](noisy, fs), sharp_waves(signal, fs)
                for side, one in enumerate((noisy, output)):
                    counts[side] += sum(
                        not (np.abs(real - at) < 0.1 * fs).any() for at in sharp_waves(one, fs)
                    )
                heart = in_band(signal, fs)
                kept.append(in_band(output, fs) @ heart / (heart @ heart + 1e-12))
            rates = counts * 6 / len(windows)
            height = (
                f"; median height kept {np.median(kept):.0%}, under half in {np.mean(np.less(kept, 0.5)):.0%}"
            )
            height *= title == "fibrillation"
            print(f"  {title}, {len(windows)} windows, {kind}: {rates[0]:.1f} → {rates[1]:.1f}{height}")


def octaves(signal, fs):
    hz, power = welch(signal, fs, nperseg=round(4 * fs))
    return np.array([power[..., (hz >= low) & (hz < 2 * low)].mean() for low in (1, 2, 4, 8, 16)])


def harvest(methods, part):
    print("Harvested less added noise, in dB, for the octaves from 1 to 32 Hz; 40 mixtures of 30 s")
    windows = clean_windows("qtdb", part, 40, seconds=30)
    for kind, level in ((kind, level) for kind in ("em", "ma", "varied") for level in (-6, 0, 6, 12)):
        found, added = Harvest(open_denoiser(methods["learned"].keywords["model"])), []
        for number, (signal, fs, _) in enumerate(windows):
            added.append(noise_for(signal, fs, kind, level, number))
            found.add(stream_of(ecgnoise.Record((signal + added[-1])[None], fs, ("",))))
        errors = 10 * np.log10(octaves(found.joined().signal[0], fs) / octaves(np.array(added), fs))
        print(f"  {kind} {level}: {errors.round(1)}; median SNR found {np.median(found.findings.snr_db):.1f}")


def leftovers(methods, part):
    print("The noise's power at the beats against elsewhere, 5–40 Hz, in dB; its likeness to the ECG")
    windows = [window for name in ("qtdb", "mitdb") for window in clean_windows(name, part, 30, seconds=30)]
    for kind, level in ((kind, level) for kind in ("em", "ma") for level in (-6, 0, 12)):
        found = {"added": [], "removed": [], "harvested": []}
        for number, (signal, fs, _) in enumerate(windows):
            added = noise_for(signal, fs, kind, level, number)
            ecg, heart = methods["learned"](signal + added, fs), in_band(signal, fs)
            removed = signal + added - ecg
            near = np.abs(np.arange(len(ecg)) / fs - find_beats(signal, fs)[:, None]).min(axis=0) < 0.05
            noises = (added, removed, without_heart(removed, ecg, fs, np.random.default_rng(number)))
            for own, noise in zip(found.values(), noises, strict=True):
                power = in_band(noise, fs, (5, 40)) ** 2
                swing = 10 * np.log10(power[near].mean() / power[~near].mean())
                own.append([swing, np.corrcoef(in_band(noise, fs), heart)[0, 1]])
        parts = ("{} {:+.1f}, r = {:+.3f}".format(name, *np.mean(own, axis=0)) for name, own in found.items())
        print(f"  {kind} {level}: " + "; ".join(parts))


def main():
    jobs = {
        job.__name__: job
        for job in (gains, harm, shapes, ectopics, ventricular, inventions, harvest, leftovers)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*")
    parser.add_argument("--model")
    parser.add_argument("--part", default="test", choices=["test", "validation"])
    options = parser.parse_args()
    methods = {
        "learned": partial(ecgnoise.denoise, model=options.model),
        "denoiser-1": partial(ecgnoise.denoise, model="denoiser-1"),
        "bandpass": band_limit,
        "wavelet": wavelet,
    }
    for name in options.jobs or jobs:
        jobs[name](methods, options.part)


if __name__ == "__main__":
    main()
