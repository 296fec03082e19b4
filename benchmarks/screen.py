"""The screener's figures on records that it never saw, beside NeuroKit2's on the same ones.

python benchmarks/screen.py [--model FILE] [--beside FILE]

Needs the extra `benchmark`, and the sets that `train-screener` needs, with ptbxl, in the data folder. While
changing the screener use screen_design.py, which reads no test record and none of PTB-XL.
"""

import argparse
from collections import defaultdict
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
from held_out import CLEAN_SETS, clean_windows, decibels, median, noise_for, share
from scipy.signal import resample_poly
from screen_neurokit import METHODS, noise_by_second
from sklearn.metrics import roc_auc_score

import ecgnoise
from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.analysis.predictions import binary_predictions
from ecgnoise.datasets.catalog import share_marked
from ecgnoise.datasets.public.annotated import VENTRICULAR, read_set
from ecgnoise.dsp.resampling import in_band
from ecgnoise.files import data_folder
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.io.public_sets import PTBXL
from ecgnoise.report.wording import with_interval
from ecgnoise.tools.screen.fitting.training import GOOD_REJECTED

REMARKS = ["baseline_drift", "static_noise", "burst_noise", "electrodes_problems"]


def resampled(signal, fs, new_fs):
    """With SciPy's defaults, as a user would."""
    return resample_poly(signal, *Fraction(new_fs, round(fs)).as_integer_ratio(), axis=-1), new_fs


CHANGES = {
    "inverted": lambda signal, fs: (-signal, fs),
    "scaled by 1,000": lambda signal, fs: (signal * 1000, fs),
    "offset by 100 mV": lambda signal, fs: (signal + 100, fs),
    "at 130 Hz": partial(resampled, new_fs=130),
    "at 1,000 Hz": partial(resampled, new_fs=1000),
}


class Benchmark:
    """A row of scores holds those of the screeners, and then NeuroKit2's, which also go by the worst lead."""

    def __init__(self, models):
        self.screens = [partial(ecgnoise.screen, model=model) for model in models.values()]
        self.seen = [open_screener(model).trained_on for model in models.values()]
        self.names, self.cutoffs, self.steady = [*models, *METHODS], None, defaultdict(list)

    def of_record(self, signal, fs):
        theirs = np.max([noise_by_second(lead, fs).mean(axis=1) for lead in signal], axis=0)
        return [*(screen(signal, fs).score for screen in self.screens), *theirs]

    def of_seconds(self, lead, fs):
        ours = [screen(lead, fs).noise[: int(len(lead) / fs)] for screen in self.screens]
        return np.vstack([*ours, noise_by_second(lead, fs)]).T

    def print_shares(self, title, scores, *, theirs=True):
        print(f"  {title}")
        rejected = np.array(scores) >= self.cutoffs
        for name, flags in list(zip(self.names, rejected.T, strict=True))[
            : None if theirs else len(self.seen)
        ]:
            print(f"    {name}: {share(flags)}")

    def print_aurocs(self, truth, scores, units):
        estimates = [bootstrap(binary_predictions(truth, column, units))["auroc"] for column in scores.T]
        for name, column, estimate in zip(self.names, scores.T, estimates, strict=True):
            assert abs(estimate.value - roc_auc_score(truth, column)) < 1e-6
            lead = f"; the screener leads by {with_interval(estimates[0] - estimate)}"
            print(f"  AUROC, {name}: {with_interval(estimate)}{lead * (name != self.names[0])}")

    def challenge(self, name):
        labels, scores = [], []
        for one in read_set(name, data_folder(), "test"):
            signal, fs = one.record.signal, one.record.fs
            if any(seen.holds(one.id, signal) for seen in self.seen):
                print(f"{name}: {one.id} is left out, as a training record has the same samples")
                continue
            labels.append(one.label)
            scores.append(self.of_record(signal, fs))
            for title, change in CHANGES.items():
                self.steady[title].append(
                    self.screens[0](*change(signal, fs)).acceptable == (scores[-1][0] < 0.5)
                )
        labels, scores = np.array(labels), np.array(scores)
        truth = np.isin(labels, ["Noisy", "unacceptable"])
        if self.cutoffs is None:
            # NeuroKit2 has no cutoffs, so each method gets the one that rejects our share of good records.
            self.cutoffs = np.nextafter(np.quantile(scores[~truth], 1 - GOOD_REJECTED, axis=0), np.inf)
            self.cutoffs[: len(self.screens)] = 0.5
        print(f"{name}: {len(truth)} records, {truth.sum()} unusable")
        self.print_aurocs(truth, scores, np.arange(len(truth)).astype(str))
        for label in np.unique(labels):
            self.print_shares(f"Rejected, {label}", scores[labels == label], theirs=name == "cinc2017")
        for number, (method, column) in enumerate(zip(self.names, scores.T, strict=True)):
            cutoffs, note = (
                ([0.5], "") if number < len(self.screens) else (column, ", at its best cutoff here")
            )
            right = max(((column >= at) == truth for at in cutoffs), key=np.sum)
            print(f"  Accuracy, {method}{note}: {share(right)}")

    def holters(self):
        truth, scores, names, bigeminy = [], [], [], []
        for one in read_set("mitdb", data_folder(), "test"):
            seconds = int(one.record.seconds)
            for lead, marked in zip(one.record.signal, one.noisy, strict=True):
                truth.append(share_marked(marked, seconds) > 0.5)
                bigeminy.append(share_marked(one.rhythms.get("B", ()), seconds) > 0.5)
                scores.append(self.of_seconds(lead, one.record.fs))
                names += [one.id] * seconds
        truth, scores, bigeminy = map(np.concatenate, (truth, scores, bigeminy))
        # So few records say little of other patients; the interval is for these alone.
        print(f"mitdb: {len(truth)} seconds, {truth.sum()} noisy; AUROC's intervals resample minutes")
        self.print_aurocs(truth, scores, (np.arange(len(truth)) // 60).astype(str))
        for title, chosen in {"noisy": truth, "other": ~truth, "clean bigeminy": bigeminy & ~truth}.items():
            self.print_shares(f"Flagged, {title} seconds", scores[chosen])
        for name in np.unique(names):
            own = np.array(names) == name
            print(f"  AUROC, screener, record {name}: {roc_auc_score(truth[own], scores[own, 0]):.3f}")

    def sick_hearts(self):
        print("vfdb: windows of 10 s, each channel apart")
        tapes = list(read_set("vfdb", data_folder(), "test"))
        for title, notes in {"ventricular": VENTRICULAR, "noise": ["NOISE"], "asystole": ["ASYS"]}.items():
            scores, names = [], []
            for one in tapes:
                fs = round(one.record.fs)
                for start, end in (stretch for note in notes for stretch in one.rhythms.get(note, ())):
                    for first in range(round(start * fs), round(end * fs) - 10 * fs + 1, 10 * fs):
                        scores += [
                            self.of_record(lead[None, first : first + 10 * fs], fs)
                            for lead in one.record.signal
                        ]
                        names += [one.id] * 2
            if scores:
                self.print_shares(f"Rejected, {title}", scores)
            for name in np.unique(names):
                print(
                    f"    screener, tape {name}: {share(np.array(scores)[np.array(names) == name, 0] >= 0.5)}"
                )

    def other_waves(self):
        print("cinc2015: pulse, pressure and breathing waves")
        records = [one.record for one in read_set("cinc2015", data_folder(), "test")]
        for seconds in (40, 10):
            cut = ((np.nan_to_num(one.signal[:, : round(seconds * one.fs)]), one.fs) for one in records)
            self.print_shares(f"Rejected, {seconds} s", [self.of_record(*one) for one in cut])

    def ptbxl(self):
        folder = PTBXL.folder(data_folder())
        table = pd.read_csv(folder / "ptbxl_database.csv")
        table = table[[(folder / f"{name}.hea").is_file() for name in table.filename_lr]]
        records = [ecgnoise.read(folder / name) for name in table.filename_lr]
        remarked = table[REMARKS].notna().any(axis=1).to_numpy()
        print("ptbxl")
        for name, screen in zip(self.names, self.screens, strict=False):
            rejected = np.array([not screen(one.signal, one.fs).acceptable for one in records])
            for title, chosen in {"no noise remark": ~remarked, "a remark": remarked}.items():
                print(f"  Rejected by {name}, {title}: {share(rejected[chosen])}")

    def snr(self):
        """The estimate for 2 s is the mean of those for its seconds."""
        windows = [window for name in CLEAN_SETS for window in clean_windows(name)]
        patients, pooled = [patient for *_, patient in windows], []
        print("The median error of the SNR of each 2 s in dB, its median bias, and the share rejected")
        for kind in ("em", "ma", "gait", "motion"):
            for level in (-6, 0, 6, 12, 18):
                errors, rejected = [], []
                for number, (signal, fs, _) in enumerate(windows):
                    noise = noise_for(signal, fs, kind, level, number)
                    found = [screen(signal + noise, fs) for screen in self.screens]
                    truth = decibels(*(in_band(part, fs).reshape(5, -1) for part in (signal, noise)))
                    errors.append(np.nan_to_num(found[0].snr_db.reshape(5, 2).mean(axis=1) - truth, nan=99))
                    rejected.append([not one.acceptable for one in found])
                pooled += errors * (kind in ("em", "ma"))
                shares = ", ".join(f"{one:.0%}" for one in np.mean(rejected, axis=0))
                error = f"{median(np.abs(errors), patients)}; {np.median(errors):+.1f}"
                print(f"  {kind} {level}: {error}; {shares}")
        print(
            f"  em and ma at all levels: {median(np.abs(pooled), patients * (len(pooled) // len(patients)))}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model")
    parser.add_argument("--beside", help="Another screener, to score on the same records.")
    options = parser.parse_args()
    benchmark = Benchmark(
        {"screener": options.model, **({"beside": options.beside} if options.beside else {})}
    )
    benchmark.challenge("cinc2017")
    benchmark.challenge("cinc2011")
    for title, same in benchmark.steady.items():
        print(f"The same verdict over both Challenge sets, {title}: {share(same)}")
    for part in (
        benchmark.holters,
        benchmark.sick_hearts,
        benchmark.other_waves,
        benchmark.ptbxl,
        benchmark.snr,
    ):
        part()


if __name__ == "__main__":
    main()
