"""The intervals and the test against a known truth. Run with -s to see the figures."""

import numpy as np
import pytest
from analysis.answers import decided

from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.analysis.paired import Measure, compare

TRIALS = 2000
PRIOR = np.array([0.5, 0.3, 0.2])
# Patients are easy or hard for both models alike, which ties a patient's records together.
ACCURACIES = np.array([0.92, 0.55])


def true_f1_macro():
    right = ACCURACIES.mean()
    joint = PRIOR[:, None] * np.where(np.eye(3), right, (1 - right) / 2)
    return np.mean(2 * np.diag(joint) / (joint.sum(axis=0) + joint.sum(axis=1)))


def two_equal_models(rng, patients, records_each):
    patient = np.repeat(np.arange(patients), records_each)
    truth = rng.choice(3, size=patients, p=PRIOR)[patient]
    accuracy = rng.choice(ACCURACIES, size=patients)[patient]
    for _ in range(2):
        wrong = rng.random(len(truth)) > accuracy
        given = (truth + wrong * rng.integers(1, 3, size=len(truth))) % 3
        yield bootstrap(decided(truth, given, patients=patient))["f1_macro"]


@pytest.mark.slow
@pytest.mark.parametrize(("patients", "records_each"), [(500, 1), (100, 1), (60, 8)])
def test_intervals_cover_the_truth_and_equal_models_are_seldom_called_different(patients, records_each):
    rng, truth = np.random.default_rng(1), true_f1_macro()
    covered = called_different = 0
    for _ in range(TRIALS):
        first, second = two_equal_models(rng, patients, records_each)
        covered += first.interval[0] <= truth <= first.interval[1]
        # With no repeats there is no sign rule to help: this is the test alone.
        called_different += compare({"": Measure(first - second, np.array([]))})[""].holds
    print(f"\n{patients} × {records_each}: {covered / TRIALS=:.2%}, {called_different / TRIALS=:.2%}")
    assert 0.93 <= covered / TRIALS <= 0.97
    # 5%, and two standard errors of the simulation.
    assert called_different / TRIALS <= 0.06
