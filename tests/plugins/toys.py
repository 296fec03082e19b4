"""A user's own classes, as --config-dir finds them. They are small enough to run whole studies in tests."""

import os
from functools import partial
from pathlib import Path

import numpy as np
from torch import nn

from ecgnoise.datasets.catalog import QUALITY_CLASSES, Catalog, Entry
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.noise.base import Noise


class Pooled(nn.Module):
    """Row means and maxima of an image. If $TOYS_TALLY names a file, it gains a byte for each image seen."""

    def forward(self, images):
        if "TOYS_TALLY" in os.environ:
            with Path(os.environ["TOYS_TALLY"]).open("ab") as tally:
                tally.write(b"." * len(images))
        pools = [
            pool(images, (25, 1))
            for pool in (nn.functional.adaptive_avg_pool2d, nn.functional.adaptive_max_pool2d)
        ]
        return nn.functional.pad(pools[0].flatten(1), (0, 25)) + nn.functional.pad(
            pools[1].flatten(1), (25, 0)
        )


def marked():
    """Simulated records, two to a patient. Every third patient has loud white noise from 2 to 9 s."""
    entries = []
    for number in range(48):
        noisy, rhythm = number // 2 % 3 == 0, ("Normal", "AF")[number // 2 % 2]
        entry = Entry(
            f"r{number:02d}",
            (QUALITY_CLASSES[noisy],),
            partial(_marked_record, rhythm, number, noisy),
            patient=str(number // 2),
            noisy=((2.0, 9.0),) * noisy,
            group="Noisy" if noisy else rhythm,
        )
        entries.append(entry)
    return Catalog(QUALITY_CLASSES, tuple(entries), quality=True, simulated=True)


def _marked_record(rhythm, number, noisy):
    record = simulate(rhythm, number)
    during = slice(round(2 * record.fs), round(9 * record.fs))
    record.signal[:, during] += noisy * np.random.default_rng(number).normal(size=during.stop - during.start)
    return record


class Breaks(Noise):
    """Passes the trial draw that comes before any work, and fails on whole records."""

    def sample(self, draw, samples, fs, leads, span):
        if samples > 100:
            raise RuntimeError("the cable came loose")
        return np.ones((len(leads), samples))
