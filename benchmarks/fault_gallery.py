"""Draws docs/faults.png: each fault on one record of PTB-XL, in the leads that show it best."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ecgnoise import clean, corrupt, read
from ecgnoise.files import data_folder
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.public_sets import PTBXL
from ecgnoise.noise.registry import named_corruption, noise_source

RECORD, SHOWN_S, SEVERITIES = "records100/00000/00003_lr.hea", (3.1, 5.6), (1, 3, 5)
KINDS = (
    *("loose_electrode", "lead_off", "limb_swap", "chest_swap", "chest_shift", "clip", "quantize", "gain"),
    *("highpass", "lowpass", "packet_loss", "low_rate", "strap"),
)


def main():
    record = read(PTBXL.folder(data_folder()) / RECORD)
    ecg, fs = clean(record.signal, record.fs), record.fs
    shown = slice(*(round(seconds * fs) for seconds in SHOWN_S))
    time = np.arange(ecg.shape[-1])[shown] / fs
    figure = Figure((11, 15), layout="constrained")
    grid = figure.subplots(len(KINDS), len(SEVERITIES), sharex=True, sharey="row")
    for axes, kind in zip(grid, KINDS, strict=True):
        fault = named_corruption(kind, noise_source())
        for panel, severity in zip(axes, SEVERITIES, strict=True):
            faulty = corrupt(ecg, fs, fault, severity, leads=record.leads, seed=1)[:, shown]
            lead = np.std(faulty - ecg[:, shown], axis=1).argmax()
            panel.plot(time, ecg[lead, shown], color="#aaaaaa", linewidth=1.6)
            panel.plot(time, faulty[lead], color="#d55e00", linewidth=0.9)
            strength = "a chain" if kind == "strap" else fault.describe_severity(severity)
            panel.set_title(
                f"Severity {severity}, lead {STANDARD_LEADS[lead]}: {strength}", fontsize=8.5, loc="left"
            )
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=8)
        axes[0].set_ylabel(kind, fontsize=9)
    figure.supxlabel("Seconds", fontsize=10)
    figure.suptitle("Each fault at severities 1, 3 and 5, in mV, over the clean ECG in grey", fontsize=11)
    figure.savefig(Path(__file__).parents[1] / "docs" / "faults.png", dpi=80)


if __name__ == "__main__":
    main()
