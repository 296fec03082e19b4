import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from statsmodels.stats.contingency_tables import mcnemar as reference_mcnemar
from statsmodels.stats.proportion import proportions_chisquare

from ecgnoise.analysis import detection
from ecgnoise.analysis.predictions import Predictions


def answers(records=300, seed=0):
    rng = np.random.default_rng(seed)
    noisy = rng.random(records) < 0.3
    chance = np.clip(rng.normal(0.35 + 0.3 * noisy, 0.2), 0.01, 0.99).round(2)
    ids, columns = tuple(map(str, range(records))), np.column_stack
    found = Predictions(("a", "u"), ids, ids, columns([~noisy, noisy]), columns([1 - chance, chance]), chance)
    return found, noisy, chance


@given(st.integers(0, 200), st.integers(0, 200))
def test_mcnemar_matches_statsmodels(only_first, only_second):
    counts = [9, only_first, only_second, 4]
    first, second = (np.repeat(right, counts) for right in ([True, True, False, False], [True, False] * 2))
    expected = reference_mcnemar(np.reshape(counts, (2, 2)), exact=True).pvalue
    assert detection.mcnemar(first, second) == pytest.approx((only_first, only_second, expected), rel=1e-9)


@pytest.mark.parametrize("cutoff", [0.205, 0.5, 0.705])
def test_rates_match_scikit_learn(cutoff):
    found, noisy, chance = answers()
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(noisy, chance > cutoff)
    expected = {"sensitivity": recall[1], "specificity": recall[0], "ppv": precision[1], "npv": precision[0]}
    assert detection.Counts.of(found, cutoff).rates() == pytest.approx(expected)
    expected |= {"f1": f1[1], "accuracy": metrics.accuracy_score(noisy, chance > cutoff)}
    estimates = detection.rate_estimates(found, cutoff)
    assert {name: estimate.value for name, estimate in estimates.items()} == pytest.approx(expected)
    binomial = np.sqrt(recall[0] * (1 - recall[0]) / (~noisy).sum())
    assert estimates["specificity"].replicates.std() == pytest.approx(binomial, rel=0.1)


def test_roc_cutoff_and_loss_match_scikit_learn():
    found, noisy, chance = answers()
    false_alarms, sensitivity, _ = metrics.roc_curve(noisy, chance, drop_intermediate=False)
    assert np.array(detection.roc(found)[:2]) == pytest.approx(np.array([false_alarms, sensitivity]))
    best = detection.Counts.of(found, detection.youden_cutoff(found)).rates()
    assert best["sensitivity"] + best["specificity"] - 1 == pytest.approx((sensitivity - false_alarms).max())
    assert detection.log_loss(found) == pytest.approx(metrics.log_loss(noisy, chance))


def test_a_group_is_tested_by_chi_square_or_for_small_counts_by_fisher():
    def test(*counts):
        flag, inside = np.repeat([True, False] * 2, counts), np.repeat([True, True, False, False], counts)
        return detection.against_the_rest(flag, inside)

    assert test(30, 70, 40, 260) == ("χ²", pytest.approx(proportions_chisquare([30, 40], [100, 300])[1]))
    # Fisher's tea tasting: 34 of the 70 ways to pick four cups are as uneven.
    assert test(3, 1, 1, 3) == ("Fisher", pytest.approx(34 / 70))


def test_an_unpaired_difference_adds_the_variances():
    first = detection.rate_estimates(answers()[0])["accuracy"]
    spread = detection.unpaired_difference(first, first).replicates.std()
    assert spread == pytest.approx(2**0.5 * first.replicates.std(), rel=0.06)
