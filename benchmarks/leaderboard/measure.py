"""Score the leaderboard's entries, storing each result as it comes. What is stored is not scored again.

python benchmarks/leaderboard/measure.py [ENTRY...] [--noise NAME] [--ptb-xl FOLDER]
"""

import argparse
import json
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import entries
import numpy as np
import pandas as pd
import real_noise
from entries import CLASSIFIERS, COUNTS, DETECTORS, FS, PREDICTIONS, REAL_COUNTS, VERSIONS

import ecgnoise
from ecgnoise.files import data_folder, write_text
from ecgnoise.hashing import digest
from ecgnoise.io.channels import select_leads
from ecgnoise.tools.stress.detectors import open_detector

# Our classifier was trained on the part of the recorded noise before this.
SPAN = (0.8, 1.0)


def note_version(name, entry, has_results):
    stored = (
        json.loads(VERSIONS.read_text()) if VERSIONS.exists() else {"format": entries.FORMAT, "entries": {}}
    )
    now = f"{entry.package} {version(entry.package)}"
    if has_results and stored["entries"].get(name, now) != now:
        sys.exit(f"{name} was scored with {stored['entries'][name]}, not {now}; delete its results first.")
    stored["entries"][name] = now
    write_text(VERSIONS, json.dumps(stored, indent=1, sort_keys=True) + "\n")


def stored_counts():
    return pd.read_csv(COUNTS, dtype={"record": str}) if COUNTS.exists() else None


def measure_detector(name, noises):
    entry, counts = DETECTORS[name], stored_counts()
    note_version(name, entry, counts is not None and name in set(counts.entry))
    for record in entries.RECORDS:
        done = (
            set() if counts is None else set(counts[(counts.entry == name) & (counts.record == record)].noise)
        )
        if not (wanted := [noise for noise in noises if noise not in done]):
            continue
        result = ecgnoise.stress_test(entry.run, [record], wanted, entries.DETECTOR_LEVELS_DB)
        if result.failures:
            sys.exit(f"{name}: {result.failures[0]}")
        table = result.table[~result.table.noise.isin(done)].assign(entry=name).round({"power_snr_db": 1})
        columns = ["entry", "record", "noise", "snr_db", "power_snr_db", "tp", "fp", "fn"]
        counts = pd.concat([stored_counts(), table[columns]])
        counts = counts.sort_values(["entry", "record", "noise", "snr_db"])
        write_text(COUNTS, counts.to_csv(index=False, float_format="%g"))
        print(name, record, flush=True)


def measure_real_noise(name):
    stored = [pd.read_csv(REAL_COUNTS, dtype={"record": str})] if REAL_COUNTS.exists() else []
    if stored and name in set(stored[0].entry):
        return
    counts = real_noise.counts(open_detector(DETECTORS[name].run))
    table = pd.concat(
        [*stored, pd.DataFrame({"entry": name, "record": record, **own} for record, own in counts)]
    )
    write_text(REAL_COUNTS, table.sort_values(["entry", "record"]).to_csv(index=False))
    print(name, real_noise.NAME, flush=True)


@cache
def clinic_records(folder):
    """Return the labels, and each lead II without its offset and wander, which an SNR would count."""
    labels = pd.read_csv(folder / "labels.csv").set_index("file").label
    # The stored predictions name no record, so as to be no copy of the labels. This order pairs their rows.
    labels = labels[sorted(labels.index, key=lambda name: (labels[name], digest(name)))]
    records = [select_leads(ecgnoise.read(folder / name), ["II"]) for name in labels.index]
    if any(record.fs != FS or record.seconds != 10 for record in records):
        sys.exit(f"The records in {folder} must be PTB-XL's of 10 s at {FS} Hz.")
    return labels, np.array([ecgnoise.clean(record.signal[0], FS) for record in records])


def measure_classifier(name, noises, folder):
    entry, path = CLASSIFIERS[name], PREDICTIONS / f"{name}.csv"
    note_version(name, entry, path.exists())
    labels, signals = clinic_records(folder)
    table = pd.read_csv(path) if path.exists() else pd.DataFrame({"label": list(labels)})
    if list(table.label) != list(labels):
        sys.exit(f"{path} is for other records or labels than those in {folder}.")
    for noise, snr_db in entries.conditions(entries.CLASSIFIER_LEVELS_DB):
        condition = entries.condition_name(noise, snr_db)
        if f"{condition} call" in table or noise not in ("clean", *noises):
            continue
        noisy = signals
        if snr_db is not None:
            noisy = [
                ecgnoise.add_noise(signal, FS, noise, snr_db, record_id=record, leads=["II"], span=SPAN)
                for record, signal in zip(labels.index, signals, strict=True)
            ]
        scores, calls = entry.run(np.array(noisy))
        table[f"{condition} score"], table[f"{condition} call"] = (
            np.array(scores, float),
            np.array(calls, int),
        )
        write_text(path, table.to_csv(index=False, float_format="%.6g"))
        print(name, condition, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="ENTRY", help="By default all.")
    parser.add_argument("--noise", action="append", choices=entries.NOISES, help="By default all.")
    parser.add_argument(
        "--ptb-xl",
        type=Path,
        default=data_folder() / "ptb-xl-more",
        metavar="FOLDER",
        help="For classifiers: PTB-XL's 100 Hz records side by side, and a labels.csv with the columns file "
        "(as in 00501_lr) and label. The stored predictions name no record, so only the count of each label "
        "is checked.",
    )
    given = parser.parse_args()
    if stray := set(given.names) - {*DETECTORS, *CLASSIFIERS}:
        parser.error(f"There is no entry {stray.pop()}; choose from {', '.join([*DETECTORS, *CLASSIFIERS])}.")
    for name in given.names or [*DETECTORS, *CLASSIFIERS]:
        if name in DETECTORS:
            measure_detector(name, given.noise or entries.NOISES)
            measure_real_noise(name)
        else:
            measure_classifier(name, given.noise or entries.NOISES, given.ptb_xl)


if __name__ == "__main__":
    main()
