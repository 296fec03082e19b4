"""The screener's figures on records that it never saw, beside NeuroKit2's on the same ones.

python benchmarks/screen.py [--model FILE]

Needs the extra `benchmark`, and cinc2017, cinc2011, mitdb and ptbxl in the data folder. While changing the
screener use screen_design.py, which reads no test record and none of PTB-XL.
"""

import argparse
from collections import defaultdict
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import resample_poly
from scipy.stats import binomtest
from screen_neurokit import METHODS, noise_by_second
from sklearn.metrics import roc_auc_score

import ecgnoise
from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.datasets.mitdb import noisy_intervals
from ecgnoise.files import data_folder
from ecgnoise.io.public_sets import PTBXL
from ecgnoise.report.wording import with_interval
from ecgnoise.screening.fitting.comparing import binary_predictions
from ecgnoise.screening.fitting.examples import share_marked
from ecgnoise.screening.fitting.sets import challenge_entries, is_unusable, mitdb_headers
from ecgnoise.screening.model import open_screener

NAMES = ("screener", *METHODS)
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


def share(flags):
    """With Wilson's 95% interval."""
    low, high = binomtest(int(np.sum(flags)), len(flags)).proportion_ci(method="wilson")
    return f"{np.mean(flags):.1%} ({low:.1%} to {high:.1%}), {np.sum(flags)} of {len(flags)}"


def print_aurocs(truth, scores, units):
    estimates = [bootstrap(binary_predictions(truth, column, units))["auroc"] for column in scores.T]
    for name, column, estimate in zip(NAMES, scores.T, estimates, strict=True):
        assert abs(estimate.value - roc_auc_score(truth, column)) < 1e-6
        lead = "" if name == NAMES[0] else f"; the screener leads by {with_interval(estimates[0] - estimate)}"
        print(f"  AUROC, {name}: {with_interval(estimate)}{lead}")


def challenge(name, screen, has_seen, steady):
    """Return the labels, and records × NAMES of scores. NeuroKit2 too goes by the worst lead."""
    entries, scores, means = [], [], []
    for entry in challenge_entries(name, data_folder(), "test"):
        record = entry.load()
        if has_seen(entry.id, record.signal):
            print(f"{name}: {entry.id} is left out, as a training record has the same samples")
            continue
        entries.append(entry)
        found = screen(record.signal, record.fs)
        by_lead = np.array([noise_by_second(lead, record.fs).mean(axis=1) for lead in record.signal])
        scores.append([found.score, *by_lead.max(axis=0)])
        means.append(by_lead.mean(axis=0))
        for title, change in CHANGES.items():
            steady[title, found.acceptable].append(
                screen(*change(record.signal, record.fs)).acceptable == found.acceptable
            )
    truth, scores = np.array([is_unusable(entry) for entry in entries]), np.array(scores)
    print(f"{name}: {len(truth)} records, {truth.sum()} unusable")
    print_aurocs(truth, scores, [entry.id for entry in entries])
    rejected, labels = scores[:, 0] >= 0.5, np.array([entry.labels[0] for entry in entries])
    for label in np.unique(labels):
        print(f"  Rejected, {label}: {share(rejected[labels == label])}")
    return truth, scores, np.array(means)


def print_accuracies(truth, scores, means):
    print(f"  Accuracy, screener: {share((scores[:, 0] >= 0.5) == truth)}")
    for name, *rules in zip(METHODS, scores.T[1:], means.T, strict=True):
        best = max(((rule > cutoff) == truth for rule in rules for cutoff in rule), key=np.sum)
        print(f"  Accuracy, {name}, at its best cutoff and lead rule for these records: {share(best)}")


def holters(screen):
    truth, scores, names = [], [], []
    for header in mitdb_headers(data_folder(), "test"):
        record = ecgnoise.read(header)
        seconds = int(record.seconds)
        for lead, marked in zip(record.signal, noisy_intervals(header), strict=True):
            truth.append(share_marked(np.array(marked) / record.fs, seconds) > 0.5)
            scores.append(
                np.vstack([screen(lead, record.fs).noise[:seconds], noise_by_second(lead, record.fs)]).T
            )
            names += [header.stem] * seconds
    truth, scores, names = np.concatenate(truth), np.concatenate(scores), np.array(names)
    # So few records say little of other patients; the interval is for these, over minutes of each channel.
    print(f"mitdb: {len(truth)} seconds, {truth.sum()} noisy; intervals resample minutes")
    print_aurocs(truth, scores, (np.arange(len(truth)) // 60).astype(str))
    flagged = scores[:, 0] >= 0.5
    print(f"  Flagged: {flagged[truth].mean():.1%} of these, {flagged[~truth].mean():.1%} of the others")
    for name in np.unique(names):
        own = names == name
        print(f"  AUROC, screener, record {name}: {roc_auc_score(truth[own], scores[own, 0]):.3f}")


def ptbxl(screen):
    folder = PTBXL.folder(data_folder())
    table = pd.read_csv(folder / "ptbxl_database.csv")
    table = table[[(folder / f"{name}.hea").is_file() for name in table.filename_lr]]
    records = (ecgnoise.read(folder / name) for name in table.filename_lr)
    rejected = np.array([not screen(record.signal, record.fs).acceptable for record in records])
    remarked = table[REMARKS].notna().any(axis=1).to_numpy()
    print(f"ptbxl\n  Rejected, no noise remark: {share(rejected[~remarked])}")
    print(f"  Rejected, with a remark: {share(rejected[remarked])}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model")
    options = parser.parse_args()
    screen, steady = partial(ecgnoise.screen, model=options.model), defaultdict(list)
    shared = screen, open_screener(options.model).has_seen, steady
    challenge("cinc2017", *shared)
    print_accuracies(*challenge("cinc2011", *shared))
    holters(screen)
    ptbxl(screen)
    print("The same verdict, over both Challenge sets")
    for title in CHANGES:
        print(f"  {title}: accepted {share(steady[title, True])}; rejected {share(steady[title, False])}")


if __name__ == "__main__":
    main()
