import numpy as np
import pytest

from ecgnoise.datasets.synthetic import simulate


@pytest.fixture
def ecg():
    """Make one simulated lead at 250 Hz, with white noise of 1 mV in the seconds of `burst`."""

    def make(seconds=30, burst=(0, 0), number=0, label="Normal"):
        lead = simulate(label, number, seconds).signal[0]
        start, stop = (250 * second for second in burst)
        lead[start:stop] += np.random.default_rng(number).normal(0, 1, stop - start)
        return lead

    return make
