import numpy as np
import pytest
from analysis.answers import decided, predictions
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics as oracle
from statsmodels.stats.multitest import multipletests

from ecgnoise.analysis.bootstrap import average, bootstrap
from ecgnoise.analysis.detection import excess_share
from ecgnoise.analysis.paired import Measure, Verdict, compare, corruption_error, holm
from ecgnoise.analysis.permutation import sign_flip_p


def accuracy_gap(only_first_right, only_second_right, records=300):
    first, second = np.zeros((2, records), dtype=int)
    second[:only_first_right] = 1
    first[records - only_second_right :] = 1
    gap = [bootstrap(decided(np.zeros(records, dtype=int), given))["accuracy"] for given in (first, second)]
    return gap[0] - gap[1], stats.binomtest(only_first_right, only_first_right + only_second_right).pvalue


@settings(max_examples=10)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_holm_agrees_with_statsmodels(p_values):
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


@pytest.mark.parametrize(
    "discordant", [(4, 0), (0, 5), (6, 0), (7, 1), (17, 7), (30, 25), (40, 15), (145, 111)]
)
def test_the_p_value_of_a_gap_in_accuracy_is_mcnemars_exact_one(discordant):
    gap, expected = accuracy_gap(*discordant, records=400)
    assert gap.p_value == pytest.approx(expected)
    assert compare({0: Measure(gap, np.array([]))})[0].holds == (expected < 0.05)


def spoilt(patients, records_each=1):
    """A perfect model's estimates, and those of one that is wrong about a few patients of 400."""
    truth = np.repeat(np.arange(400) % 2, records_each)
    chance = 0.6 * truth + 0.4 * np.random.default_rng(0).random(len(truth))
    patient = np.arange(len(truth)) // records_each
    return [
        bootstrap(predictions(truth, np.c_[1 - given, given], patients=patient))
        for given in (chance, np.where(patient < patients, 1 - chance, chance + 1e-8))
    ]


@pytest.mark.parametrize("metric", ["f1_macro", "f1_c1", "accuracy", "auroc", "auprc", "brier"])
@pytest.mark.parametrize(("patients", "records_each"), [(4, 1), (5, 1), (5, 3), (8, 1)])
def test_only_the_patients_who_differ_are_evidence(metric, patients, records_each):
    before, after = (one[metric] for one in spoilt(patients, records_each))
    exact = 2 * 0.5**patients
    # Repeating the same change under several seeds adds no evidence.
    for gap in (before - after, average([before] * 3) - average([after] * 3)):
        assert gap.p_value >= exact * 0.999
        assert (gap.p_value < 0.05) == (exact < 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_gap_in_f1_gets_the_p_value_of_swapping_the_answers_that_differ(seed):
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, size=300, p=[0.6, 0.3, 0.1])
    first = np.where(np.arange(300) < 240, truth, (truth + 1) % 3)
    second, differing = first.copy(), np.r_[:6, 299]
    second[differing] = np.where(differing < 240, (truth[differing] + 1) % 3, truth[differing])

    def gap(swapped):
        one, other = first.copy(), second.copy()
        one[swapped], other[swapped] = second[swapped], first[swapped]
        counts = [np.bincount(3 * truth + given).reshape(3, 3) for given in (one, other)]
        return np.subtract(*(np.mean(2 * c.diagonal() / (c.sum(axis=0) + c.sum(axis=1))) for c in counts))

    gaps = np.abs([gap(differing[np.array(signs, dtype=bool)]) for signs in np.ndindex((2,) * 7)])
    found = np.subtract(*(bootstrap(decided(truth, given))["f1_macro"] for given in (first, second)))
    assert found.p_value == pytest.approx((gaps >= gaps[0] - 1e-12).mean(), abs=2 / 128 + 1e-9)


@settings(max_examples=20)
@given(st.lists(st.integers(-4, 4), min_size=1, max_size=9))
def test_the_exact_test_counts_every_choice_of_signs(parts):
    sums = np.abs((2 * np.array(list(np.ndindex((2,) * len(parts)))) - 1) @ parts)
    assert sign_flip_p(np.array(parts) / 7) == pytest.approx((sums >= abs(sum(parts))).mean())


def test_a_few_flagged_records_in_one_group_get_fishers_p_value():
    index = np.arange(400)
    excess = excess_share(list(map(str, index)), index < 4, index < 200)
    assert excess.value == pytest.approx(0.02)
    assert excess.p_value == pytest.approx(stats.fisher_exact([[4, 196], [0, 200]]).pvalue)


def test_corruption_error_is_a_ratio_of_summed_errors_in_each_resample():
    truth = np.arange(100) % 2
    answers = [np.where(np.arange(100) < wrong, 1 - truth, truth) for wrong in (5, 15, 10, 40, 0)]
    *scores, perfect = (bootstrap(decided(truth, given), seed=3)["accuracy"] for given in answers)
    found = corruption_error(scores[:2], scores[2:])
    drawn = np.argsort([f"r{index}" for index in range(100)])[
        np.random.default_rng(3).integers(100, size=100)
    ]
    errors = [1 - oracle.accuracy_score(truth[drawn], given[drawn]) for given in answers]
    assert found.value == pytest.approx((5 + 15) / (10 + 40))
    assert found.replicates[0] == pytest.approx(sum(errors[:2]) / sum(errors[2:]))
    assert corruption_error(scores, scores).interval == (1, 1)
    assert np.isnan(corruption_error(scores[:1], [perfect]).value)


@pytest.mark.parametrize(
    ("discordant", "repeats", "verdict"),
    [
        ((60, 10), [0.1, 0.2, 0.1], Verdict.CLEAR),
        ((10, 60), [-0.1, -0.2], Verdict.CLEAR),
        ((60, 10), [0.4, -0.01, 0.1], Verdict.SIGN_VARIES),
        ((60, 10), [0.4, 0.0], Verdict.SIGN_VARIES),
        ((60, 10), [0.2], Verdict.ONE_FOLD),
        ((60, 10), [], Verdict.CLEAR),
        ((30, 25), [0.01, 0.02], Verdict.WITHIN_CHANCE),
    ],
)
def test_a_finding_needs_significance_and_one_sign(discordant, repeats, verdict):
    gap, _ = accuracy_gap(*discordant)
    assert compare({"gap": Measure(gap, np.array(repeats))})["gap"].verdict == verdict


def test_a_gap_that_holds_alone_can_be_chance_in_a_family():
    slight, none = (Measure(accuracy_gap(*counts)[0], np.array([])) for counts in ((32, 16), (20, 20)))
    assert compare({0: slight})[0].holds
    assert not compare({0: slight, 1: none, 2: none, 3: none})[0].holds
