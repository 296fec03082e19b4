"""Test patients' clean ECGs, and recorded noise that nothing was trained on, for the other benchmarks."""

import numpy as np
from scipy.stats import binomtest

import ecgnoise
from ecgnoise.datasets.public.annotated import VENTRICULAR, read_set
from ecgnoise.dsp.narrowband import to_narrowband
from ecgnoise.dsp.resampling import in_band
from ecgnoise.files import data_folder
from ecgnoise.training.mixtures import LOUDEST_HISS, hiss_of

UNSEEN = (0.8, 1.0)
CLEAN_SETS = ("qtdb", "ludb", "mitdb")


def clean_windows(name, part="test", count=100, seconds=10):
    """Return (signal, fs, patient) for windows with no noise mark, whose hiss is at least 22 dB down."""
    found = []
    for one in read_set(name, data_folder(), part):
        fs, width = one.record.fs, round(seconds * one.record.fs)
        for lead, signal in enumerate(one.record.signal.astype(float)):
            windows = signal[: len(signal) // width * width].reshape(-1, width)
            tens = to_narrowband(windows, fs).reshape(-1, 960)
            quiet = hiss_of(tens).reshape(len(windows), -1).max(axis=1) < LOUDEST_HISS
            for start, end in one.noisy[lead] if one.noisy else ():
                quiet[int(start / seconds) : int(end / seconds) + 1] = False
            found += [(window, fs, one.patient) for window in windows[quiet]]
    return [found[index] for index in np.random.default_rng(0).permutation(len(found))[:count]]


def ventricular_windows(part="test", seconds=10):
    """Return (signal, fs, patient) for each lead's windows that lie wholly within a ventricular rhythm."""
    found = []
    for one in read_set("vfdb", data_folder(), part):
        fs, width = one.record.fs, round(seconds * one.record.fs)
        for start, end in (stretch for note in VENTRICULAR for stretch in one.rhythms.get(note, ())):
            for first in range(round(start * fs), round(end * fs) - width + 1, width):
                found += [
                    (lead, fs, one.id) for lead in one.record.signal[:, first : first + width].astype(float)
                ]
    return found


def noise_for(signal, fs, kind, snr_db, number):
    """Return noise that lies `snr_db` below the signal within 0.7–40 Hz."""
    noise = ecgnoise.add_noise(np.ones(len(signal)), fs, kind, 0, record_id=str(number), span=UNSEEN) - 1
    return noise * 10 ** ((decibels(in_band(signal, fs), in_band(noise, fs)) - snr_db) / 20)


def decibels(signal, noise):
    return 10 * np.log10(np.sum(signal**2, axis=-1) / np.sum(noise**2, axis=-1))


def share(flags):
    """With Wilson's 95% interval."""
    low, high = binomtest(int(np.sum(flags)), len(flags)).proportion_ci(method="wilson")
    return f"{np.mean(flags):.1%} ({low:.1%} to {high:.1%}), {np.sum(flags)} of {len(flags)}"


def median(values, patients):
    """With a 95% interval that resamples patients."""
    groups = [np.asarray(values)[np.asarray(patients) == name].ravel() for name in np.unique(patients)]
    picks = np.random.default_rng(0).integers(len(groups), size=(500, len(groups)))
    medians = [np.median(np.concatenate([groups[index] for index in pick])) for pick in picks]
    return "{:.1f} ({:.1f} to {:.1f})".format(np.median(values), *np.quantile(medians, [0.025, 0.975]))
