"""A user's own classes, as --config-dir finds them. They are small enough to run whole studies in tests."""

import os
from pathlib import Path

import numpy as np
from torch import nn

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


class Breaks(Noise):
    """Passes the trial draw that comes before any work, and fails on whole records."""

    def sample(self, draw, samples, fs, leads, span):
        if samples > 100:
            raise RuntimeError("the cable came loose")
        return np.ones((len(leads), samples))
