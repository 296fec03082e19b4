"""The rhythm model's figures, on records and noise that it never saw. docs/rhythm.md quotes them.

python benchmarks/rhythm.py [--model FOLDER] [--clinic FOLDER]

Needs cinc2017 and nstdb in the data folder. `--clinic` is a folder of 12-lead records with a labels.csv of
the columns `file`, `label` (AF, Normal or Other) and `snomed`. These are test data: choose nothing by them.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from held_out import share as with_interval
from held_out import ventricular_windows
from sklearn.metrics import confusion_matrix, roc_auc_score

import ecgnoise
from ecgnoise.datasets.public import cinc2017
from ecgnoise.dsp.resampling import resample
from ecgnoise.files import data_folder
from ecgnoise.inference.predictor import Predictor
from ecgnoise.io.channels import select_leads
from ecgnoise.io.public_sets import MITDB
from ecgnoise.io.streaming import open_stream
from ecgnoise.io.write import write
from ecgnoise.models.loading import open_classifier
from ecgnoise.tools.predict import by_window

NORMAL, AF, OTHER, NOISY = range(4)
UNSEEN = (0.8, 1.0)
# Premature atrial and ventricular beats, bigeminy and trigeminy.
ECTOPIC = {"284470004", "164884008", "427172004", "17338001", "63593006", "11157007", "251180001"}
SPLICED_WINDOWS = 40


def with_noise(signals, names, fs, noise, snr_db):
    return [
        ecgnoise.add_noise(signal, fs, noise, snr_db, record_id=name, span=UNSEEN)
        for signal, name in zip(signals, names, strict=True)
    ]


def answers(model, signals):
    """Records of one length go through together."""
    found, lengths = np.empty((len(signals), len(model.classes))), np.array([len(one) for one in signals])
    for length in set(lengths):
        alike = np.flatnonzero(lengths == length)
        found[alike] = model.unchecked(np.stack([signals[index] for index in alike])[:, None])
    return found


def class_f1(truth, called):
    counts = np.bincount(4 * truth + called, minlength=16).reshape(4, 4)
    return 2 * counts.diagonal() / (counts.sum(0) + counts.sum(1))


def challenge_row(truth, called):
    f1, picks = (
        class_f1(truth, called),
        np.random.default_rng(0).integers(len(truth), size=(1000, len(truth))),
    )
    low, high = np.quantile(
        [class_f1(truth[pick], called[pick])[:NOISY].mean() for pick in picks], [0.025, 0.975]
    )
    return {
        "score": f1[:NOISY].mean(),
        "low": low,
        "high": high,
        **dict(zip(("F1 Normal", "F1 AF", "F1 Other", "F1 Noisy"), f1, strict=True)),
        "AF called AF": np.mean(called[truth == AF] == AF),
    }


def calibration_error(chances, truth):
    """The mean gap between the likeliest class's probability and its share of right answers, in ten bins."""
    sure = chances.max(1)
    return np.abs(np.bincount((sure * 9.999).astype(int), sure - (chances.argmax(1) == truth))).sum() / len(
        sure
    )


def sick_hearts(model, part):
    """Rhythms that must not be called noise."""
    print("\nCalled Noisy")
    for seconds in (10, 30):
        windows = [one for one in ventricular_windows(part, seconds) if ecgnoise.screen(*one[:2]).acceptable]
        called = [model.unchecked(signal, fs).argmax() for signal, fs, _ in windows]
        print(
            f"Accepted ventricular windows of {seconds} s: {with_interval(np.equal(called, NOISY))}",
            np.bincount(called),
        )
    since = np.arange(30 * 250)[:, None] / 250 - np.arange(1, 30, 3)
    waves = ((-0.16, 0.12, 0.022), (0, 1, 0.011), (0.03, -0.25, 0.01), (0.3, 0.3, 0.05))
    slow = sum(mv * np.exp(-0.5 * ((since - at) / sd) ** 2).sum(axis=1) for at, mv, sd in waves)
    print("Simulated beats at 20 a minute:", model.unchecked(slow, 250).round(3))
    if part == "test":
        flutter = ecgnoise.read(MITDB.folder(data_folder()) / "207").signal[0, 1560 * 360 :]
        for seconds in (10, 30):
            print(
                f"MIT-BIH 207, {seconds} s from 1,560 s:",
                model.unchecked(flutter[: seconds * 360], 360).round(3),
            )


def challenge(model, names, raw, truth):
    cleaned = [ecgnoise.clean(signal, model.fs) for signal in raw]
    conditions = {
        "as recorded": lambda: raw,
        "clean": lambda: cleaned,
        "first 10 s": lambda: [signal[: round(10 * model.fs)] for signal in raw],
        **{
            f"{noise} {level} dB": lambda n=noise, db=level: with_noise(cleaned, names, model.fs, n, db)
            for noise, level in (("all", 0), ("all", -6), ("em", 0), ("varied", 0), ("gait", 0))
        },
    }
    found = {name: answers(model, signals()) for name, signals in conditions.items()}
    called = {name: chances.argmax(1) for name, chances in found.items()}
    show(
        f"Challenge 2017, {len(raw):,} held-out records",
        {k: challenge_row(truth, v) | {"ECE": calibration_error(found[k], truth)} for k, v in called.items()},
    )
    counts = confusion_matrix(truth, called["as recorded"])
    print(f"\nAs recorded; a row is a label\n{pd.DataFrame(counts, model.classes, model.classes)}")


def burden(predictor, fs, raw, truth):
    """Splice 30 s records into recordings with a known burden, and run `predict --by window` on them."""
    rng, samples = np.random.default_rng(0), round(30 * fs)
    pools = {
        label: [one for one, own in zip(raw, truth, strict=True) if own == label and len(one) == samples]
        for label in (NORMAL, AF)
    }
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        for share in (0, 0.1, 0.25, 0.5, 1):
            found = []
            for _ in range(5):
                in_af = round(share * SPLICED_WINDOWS)
                counts = {AF: in_af, NORMAL: SPLICED_WINDOWS - in_af}
                parts = [
                    pools[k][i]
                    for k, n in counts.items()
                    for i in rng.choice(len(pools[k]), n, replace=False)
                ]
                file = Path(scratch) / "spliced.hea"
                write(ecgnoise.Record(rng.permutation(parts).reshape(1, -1), fs, ("ECG",)), file)
                found.append(by_window(predictor, open_stream(file), 30, file.name)["af_burden"])
            rows[f"{share:.0%} AF"] = {"mean": np.mean(found), "lowest": min(found), "highest": max(found)}
    show(f"AF burden of five recordings, each spliced from {SPLICED_WINDOWS} held-out records", rows)


def noise_alone(predictor, fs):
    """Windows that hold no ECG at all, twenty of each kind of noise."""
    rows, kinds = {}, ("awgn", "bw", "em", "ma", "motion", "gait", "coloured")
    with tempfile.TemporaryDirectory() as scratch:
        for seconds in (10, 30):
            level, file = np.ones(round(seconds * fs)), Path(scratch) / "noise.hea"
            parts = [
                part - 1
                for kind in kinds
                for part in with_noise([level] * 20, map(str, range(20)), fs, kind, 0)
            ]
            write(ecgnoise.Record(np.reshape(parts, (1, -1)), fs, ("ECG",)), file)
            windows = pd.DataFrame(by_window(predictor, open_stream(file), seconds, file.name)["windows"])
            af = windows.prediction == "AF"
            rows[f"{seconds} s"] = {
                "called Noisy": np.mean(windows.prediction == "Noisy"),
                "called AF": af.mean(),
                "usable": windows.usable.mean(),
                "usable and AF": np.mean(af & windows.usable),
            }
    show("Noise alone: shares of the windows", rows)


def clinic(model, folder):
    table = pd.read_csv(folder / "labels.csv", dtype=str)
    records = [ecgnoise.read(folder / name) for name in table.file]
    af, normal, other = (table.label.eq(label).to_numpy() for label in ("AF", "Normal", "Other"))
    ectopic = other & np.array([bool(ECTOPIC & set(codes.split())) for codes in table.snomed.fillna("")])

    def lead(name):
        signals = (
            resample(select_leads(one, [name]).signal[0].astype(float), one.fs, model.fs) for one in records
        )
        return [signal - np.median(signal) for signal in signals]

    two = lead("II")
    cleaned = [ecgnoise.clean(signal, model.fs) for signal in two]
    conditions = {
        "II as recorded": two,
        "II clean, em 0 dB": with_noise(cleaned, table.file, model.fs, "em", 0),
        "II as recorded, em 0 dB": with_noise(two, table.file, model.fs, "em", 0),
        "II clean, varied 0 dB": with_noise(cleaned, table.file, model.fs, "varied", 0),
        "I as recorded": lead("I"),
        "V1 as recorded": lead("V1"),
    }
    rows, groups = {}, {"AF": af, "Normal": normal, "Other": other, "ectopic": ectopic}
    for name, signals in conditions.items():
        found = answers(model, signals)
        rows[name] = {
            f"{group} ({of.sum()})": np.mean(found[of].argmax(1) == AF) for group, of in groups.items()
        }
        rows[name]["AUROC"] = roc_auc_score(af[af | normal], found[af | normal, AF])
    show("Clinic records: the share called AF, and the AUROC of AF against Normal", rows)


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:.3f}'.format)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="rhythm")
    parser.add_argument("--clinic", type=Path)
    options = parser.parse_args()
    model = ecgnoise.load_model(options.model)
    sick_hearts(model, "test")
    if options.clinic:
        clinic(model, options.clinic)
    catalog = cinc2017.catalog(str(data_folder()), model.classes, fixed_test_set=True)
    entries = [entry for entry in catalog.entries if entry.held_out]
    raw = [entry.load().signal[0] for entry in entries]
    truth = np.array([model.classes.index(entry.labels[0]) for entry in entries])
    challenge(model, [entry.id for entry in entries], raw, truth)
    predictor = Predictor(open_classifier(options.model))
    burden(predictor, model.fs, raw, truth)
    noise_alone(predictor, model.fs)


if __name__ == "__main__":
    main()
