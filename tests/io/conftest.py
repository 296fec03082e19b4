import numpy as np
import pytest


@pytest.fixture(scope="session")
def heartbeat():
    """Makes an ECG-like wave in whole microvolts, given in mV."""

    def make(samples=1500, fs=250, seed=0):
        phase = (np.arange(samples) / fs * 1.2) % 1
        wave = 1.3 * np.exp(-(((phase - 0.3) / 0.02) ** 2)) + 0.3 * np.exp(-(((phase - 0.6) / 0.06) ** 2))
        return np.round(wave - 0.15 + np.random.default_rng(seed).normal(0, 0.02, samples), 3)

    return make
