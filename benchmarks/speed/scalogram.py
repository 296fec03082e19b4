"""Scalogram images beside ssqueezepy's transform, on one thread each, and beside the exact transform."""

import os
import sys
import time
import warnings
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
os.environ["SSQ_PARALLEL"] = "0"
sys.path.append(str(Path(__file__).parents[2] / "tests"))

import numpy as np
from measuring import row
from scipy.signal import resample_poly
from transforms.exact import as_image, exact_magnitude

import ecgnoise
from ecgnoise.datasets.synthetic import CLASSES, simulate
from ecgnoise.transforms.wavelets import scales_for

FS, SECONDS, RECORDS, TURNS = 500, 15, 30, 5


def records():
    for number in range(RECORDS):
        signal = resample_poly(simulate(CLASSES[number % 3], number, SECONDS).signal[0], 2, 1)
        yield ecgnoise.add_noise(signal, FS, "awgn", (40, 10)[number % 2])


def main():
    warnings.simplefilter("ignore")
    from ssqueezepy import Wavelet, cwt

    signals = list(records())
    wavelet = Wavelet(("gmw", {"gamma": 3, "beta": 20, "dtype": "float32"}))
    scales = scales_for(FS * SECONDS, FS)
    methods = (
        lambda signal: ecgnoise.scalogram(signal, FS),
        # The peer is spared the shrinking to an image.
        lambda signal: np.abs(cwt(signal, wavelet, scales=scales, cache_wavelet=True)[0]),
    )
    spent = np.zeros((TURNS, 2))
    for turn, method in np.ndindex(spent.shape):
        started = time.perf_counter()
        for signal in signals:
            methods[method](signal)
        spent[turn, method] = time.perf_counter() - started
    ours, theirs = 1000 * np.median(spent, axis=0) / RECORDS
    times = f"{ours:.1f} against {theirs:.1f} ms"
    row("Scalograms, speed against ssqueezepy", f"{theirs / ours:.1f}×", "≥ 8×", theirs >= 8 * ours, times)
    errors = np.abs([methods[0](one) - as_image(exact_magnitude(one, FS)) for one in signals])
    for name, error, most in (("mean", errors.mean(), 0.003), ("worst", errors.max(), 0.03)):
        row(f"  pixels off the exact transform, {name}", f"{error:.2%}", f"≤ {most:.1%}", error <= most, "")


if __name__ == "__main__":
    main()
