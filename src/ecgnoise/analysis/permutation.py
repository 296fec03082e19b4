"""The exact test of a paired difference: with no effect, each patient's part could have either sign."""

import math

import numpy as np

from ecgnoise.analysis.metrics import Floats

_STEPS_IN_A_SPREAD = 200
_SPREADS_EACH_WAY = 8
_NEGLIGIBLE = 1e-10
# Parts of F1 or AUROC are known to first order, so sums within this share of a typical part count as tied.
_TIED = 0.25


def sign_flip_p(parts: Floats) -> float:
    """Return the share of all choices of signs under which the sum of `parts` is at least as far from zero.

    With parts of one size this is McNemar's exact test. Others are rounded to steps that are small beside
    the sum's spread, so that its distribution is one Fourier transform for any number of parts.
    """
    spread = float(np.sqrt((parts**2).sum()))
    if not spread > 0:
        return 1.0
    # Hoeffding's bound. Far below this, the transform's rounding errors would be all that is left.
    if (bound := 2 * math.exp(-0.5 * (parts.sum() / spread) ** 2)) < _NEGLIGIBLE:
        return bound
    largest, steps = np.abs(parts).max(), max(_STEPS_IN_A_SPREAD, 10 * math.sqrt(len(parts)))
    # The largest part is a multiple of twelve steps, so that its halves, thirds and quarters still tie.
    whole = np.rint(parts / largest * 12 * math.ceil(largest / spread * steps / 12))
    sizes, counts = np.unique(np.abs(whole), return_counts=True)
    reach = min(np.abs(whole).sum(), _SPREADS_EACH_WAY * np.sqrt((whole**2).sum()))
    length = 2 ** math.ceil(math.log2(2 * reach + 2))
    angles = 2 * np.pi * np.fft.rfftfreq(length)
    transform = np.ones(len(angles))
    for size, count in zip(sizes, counts, strict=True):
        transform *= np.cos(size * angles) ** count
    observed = max(math.ceil(abs(whole.sum()) - _TIED * np.sqrt((whole**2).mean())), 0)
    chances = np.fft.irfft(transform, length)
    return float(np.clip(chances[observed : length - observed + 1].sum(), 0, 1))
