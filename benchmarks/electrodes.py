"""The figures of the electrode check's card, on PTB-XL's fold 10, CPSC2018 and LUDB.

python benchmarks/electrodes.py [--ptbxl ROOT] [--model FILE] [--validation] [--every N]
"""

import argparse
import re
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
import wfdb
from held_out import UNSEEN
from scipy.stats import binomtest

import ecgnoise
from ecgnoise.datasets.public import cpsc2018, ptbxl
from ecgnoise.dsp.wiring import CHEST, wiring
from ecgnoise.files import data_folder
from ecgnoise.inference.electrodes.model import open_electrode_check
from ecgnoise.io.channels import STANDARD_LEADS as LEADS
from ecgnoise.io.channels import select_leads
from ecgnoise.io.public_sets import LUDB
from ecgnoise.noise.electrodes import ChestSwap, LimbSwap

ELECTRODES, PATTERNS = wiring(LEADS)
LIMB_SWAPS = (("RA", "LA"), ("RA", "LL"), ("RA", "RL"), ("LA", "RL"))
NEIGHBOURS = tuple(pairwise(CHEST))
FURTHER = tuple(pair for pair in combinations(CHEST, 2) if pair not in NEIGHBOURS)
# In the words of PTB-XL's statements, CPSC2018's classes and LUDB's headers.
DIAGNOSES = {
    "Infarction, ischaemia or scar": r"\b(\w*MI|INJ\w+|ISC\w+)\b|STEMI|Ischemia|Scar",
    "Other ST or T change": r"\b(NDT|NST_|DIG|LNGQT|STD_?|STE_?)\b|repolarization",
    "Left bundle branch block": r"LBBB|left bundle branch",
    "Right bundle branch block": r"RBBB|right bundle branch",
    "Fascicular block or axis deviation": r"L[AP]FB|hemiblock|axis deviation",
    "Hypertrophy": r"\b(LVH|RVH|SEHYP)\b|ventricular hypertrophy",
    "Atrial fibrillation or flutter": r"\b(AF|AFIB|AFLT)\b|Atrial f",
    "Ectopic beats": r"\b(PVC|PAC)\b|extrasystole",
    "Paced": r"\bPACE\b|pacing|Pacemaker",
    "Normal": r"\b(NORM|Normal)\b",
}
FEWER = 4
"""The conditions that the card's second table lists get every fourth record."""


@dataclass(frozen=True)
class Case:
    source: str
    id: str
    signal: np.ndarray
    fs: float
    diagnoses: str


def cases_of(source, entries):
    for entry in entries:
        record = select_leads(entry.load(), LEADS)
        yield Case(source, entry.id, record.signal.astype(float), record.fs, " ".join(entry.labels))


def ludb():
    """In ADC counts, which are µV: its millivolts are rescaled lead by lead."""
    for header in sorted(LUDB.folder(data_folder()).glob("data/*.hea")):
        record = wfdb.rdrecord(str(header.with_suffix("")), physical=False)
        assert [name.lower() for name in LEADS] == record.sig_name
        yield Case("LUDB", header.stem, record.d_signal.T / 1000, record.fs, " ".join(record.comments))


def read_cases(options):
    part = "validation" if options.validation else "test"
    entries = [one for one in ptbxl.catalog(options.ptbxl, task="all").entries if one.split == part]
    cases = list(cases_of("PTB-XL", entries[:: options.every]))
    if options.validation:
        return cases
    chinese = cpsc2018.catalog(str(data_folder()), classes=tuple(cpsc2018.CPSC_CODES), multilabel=True)
    cases += [*cases_of("CPSC2018", chinese.entries[:: options.every]), *list(ludb())[:: options.every]]
    marks = open_electrode_check(options.model).trained_on
    assert not any(marks.holds(one.id if one.source == "PTB-XL" else "", one.signal) for one in cases)
    return cases


def swapped(case, pair):
    fault = (ChestSwap if pair[0] in CHEST else LimbSwap)("-".join(pair))
    return replace(case, signal=fault.apply(case.signal, case.fs, LEADS, None, 1))


def loosened(case, electrode, kind, millivolts):
    """Add noise of this RMS, drift included, to one electrode."""
    ones = np.ones(case.signal.shape[1])
    noise = ecgnoise.add_noise(ones, case.fs, kind, 0, record_id=case.source + case.id, span=UNSEEN) - 1
    noise = millivolts * (noise - noise.mean()) / noise.std()
    return replace(case, signal=case.signal + np.outer(PATTERNS[:, ELECTRODES.index(electrode)], noise))


def changed(case):
    """Yield the same heart as other recorders and rooms would give it."""
    for kind, snr_db in (("em", 0), ("ma", 0), ("awgn", 6)):
        noisy = ecgnoise.add_noise(
            case.signal, case.fs, kind, snr_db, leads=LEADS, record_id=case.id, span=UNSEEN
        )
        yield f"`{kind}` in all leads at {snr_db} dB", replace(case, signal=noisy)
    filtered = ecgnoise.corrupt(case.signal, case.fs, "highpass+lowpass", 2, leads=LEADS)
    yield "A monitor's filters, 0.5–25 Hz", replace(case, signal=filtered)
    yield "The first 2.5 s", replace(case, signal=case.signal[:, : round(2.5 * case.fs)])


def measure(cases, model):
    """Return, for each row of the card, each record's share of right answers and its set."""
    rows, rng = defaultdict(list), np.random.default_rng(0)

    def check(case):
        return ecgnoise.check_electrodes(case.signal, case.fs, LEADS, model=model)

    def flagged(found):
        return bool(found.swapped or found.noisy)

    for number, case in enumerate(cases):
        found, own = check(case), {}
        if not found.ok:
            print(case.source, case.id, found.advice, flush=True)
        own["Untouched: flagged"], own["Untouched: not checked"] = flagged(found), bool(found.unchecked)
        own["Untouched: a swap"], own["Untouched: loose"] = bool(found.swapped), bool(found.noisy)
        for name, pattern in DIAGNOSES.items():
            if re.search(pattern, case.diagnoses):
                own[f"{name}: a swap"], own[f"{name}: loose"] = bool(found.swapped), bool(found.noisy)
        named = {
            pair: check(swapped(case, pair)).swapped == pair
            for pair in (*LIMB_SWAPS, ("LA", "LL"), *NEIGHBOURS)
        }
        own["Limb swaps"] = np.mean([named[pair] for pair in LIMB_SWAPS])
        own["Neighbouring chest swaps"] = np.mean([named[pair] for pair in NEIGHBOURS])
        own |= {"Swap of " + " with ".join(pair): right for pair, right in named.items()}

        electrode, few = str(rng.choice(ELECTRODES)), number % FEWER == 0
        levels = [("em", 0.2), ("em", 0.4), ("em", 0.8), ("em", 1.6)]
        for kind, level in levels + few * [("ma", 0.4), ("ma", 0.8), ("bw", 0.8), ("mains", 0.2)]:
            if kind != "mains" or case.fs > 100:
                found = check(loosened(case, electrode, kind, level))
                own[f"Loose, `{kind}` of {level} mV"] = found.noisy == (electrode,)
                if (kind, level) == ("em", 0.8):
                    own["Loose, `em` of 0.8 mV: also a swap"] = bool(found.swapped)
        if few:
            pair = FURTHER[rng.integers(len(FURTHER))]
            own["Other chest swaps"] = check(swapped(case, pair)).swapped == pair
            pair = (*LIMB_SWAPS, *NEIGHBOURS)[rng.integers(len(LIMB_SWAPS) + len(NEIGHBOURS))]
            for (name, plain), (_, wrong) in zip(changed(case), changed(swapped(case, pair)), strict=True):
                found = check(plain)
                own[f"{name}: flagged"], own[f"{name}: not checked"] = flagged(found), bool(found.unchecked)
                own[f"{name}: swaps named"] = check(wrong).swapped == pair
            sources = rng.normal(size=(len(ELECTRODES), case.signal.shape[1]))
            silent = replace(case, signal=PATTERNS @ sources * 1e-3)
            own["`em` on one electrode, with no heart: flagged"] = flagged(
                check(loosened(silent, electrode, "em", 1))
            )
            noise = ecgnoise.add_noise(
                silent.signal, case.fs, "em", -60, leads=LEADS, record_id=case.id, span=UNSEEN
            )
            own["`em` in all leads, with no heart: flagged"] = flagged(check(replace(case, signal=noise)))
        for name, value in own.items():
            rows[name].append((float(value), case.source))
    return rows


def shown(values):
    """With Wilson's 95% interval over records, which is wide enough where a record counts for a share."""
    low, high = binomtest(round(sum(values)), len(values)).proportion_ci(method="wilson")
    return f"{np.mean(values):.1%} ({100 * low:.1f} to {100 * high:.1f}), {sum(values):g} of {len(values)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ptbxl", default=str(data_folder()), help="the data folder that holds PTB-XL")
    parser.add_argument("--model", help="a file from train-electrodes")
    parser.add_argument("--validation", action="store_true", help="score PTB-XL's fold 9 alone")
    parser.add_argument("--every", type=int, default=1, help="take every Nth record")
    options = parser.parse_args()
    cases = read_cases(options)
    sources = Counter(case.source for case in cases)
    print(dict(sources))
    for name, row in sorted(measure(cases, options.model).items()):
        by_set = ([value for value, own in row if own == source] for source in sources)
        apart = " | ".join(f"{np.mean(values):.1%}" if values else "–" for values in by_set)
        print(f"| {name} | {shown([value for value, _ in row])} | {apart} |")
    print(f"{time.process_time() / 60:.1f} minutes of one core")


if __name__ == "__main__":
    main()
