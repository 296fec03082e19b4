import numpy as np
import pytest
from analysis.answers import decided
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.analysis.paired import Measure, Verdict, compare, holm


def accuracy_gap(only_first_right, only_second_right, records=300):
    first, second = np.zeros((2, records), dtype=int)
    second[:only_first_right] = 1
    first[records - only_second_right :] = 1
    gap = [bootstrap(decided(np.zeros(records, dtype=int), given))["accuracy"] for given in (first, second)]
    return gap[0] - gap[1], stats.ttest_rel(first, second).pvalue


@settings(max_examples=10)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_holm_agrees_with_statsmodels(p_values):
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])


@pytest.mark.parametrize("discordant", [(30, 25), (30, 16), (40, 15)])
def test_the_p_value_of_a_gap_in_accuracy_is_that_of_a_paired_t_test(discordant):
    gap, expected = accuracy_gap(*discordant)
    assert stats.norm.isf(gap.p_value / 2) == pytest.approx(stats.norm.isf(expected / 2), rel=0.05)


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
