import numpy as np
import pytest
from analysis.answers import decided, predictions
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics as oracle

from ecgnoise.analysis.bootstrap import average, bootstrap
from ecgnoise.analysis.metrics import area_scores, score
from ecgnoise.errors import EcgNoiseError


def fair_model(records, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.integers(3, size=records)
    weights = np.exp(rng.normal(size=(records, 3)) + np.eye(3)[truth])
    return truth, weights / weights.sum(axis=1, keepdims=True)


@given(seed=st.integers(0, 10_000), records=st.integers(1, 30), multilabel=st.booleans())
def test_the_values_are_the_scores_even_where_classes_are_absent(seed, records, multilabel):
    truth, probabilities = fair_model(records, seed)
    answers = predictions(
        truth, probabilities.round(1), patients=np.arange(records) // 2, multilabel=multilabel
    )
    values = {name: estimate.value for name, estimate in bootstrap(answers, resamples=10).items()}
    scores = score(answers) | area_scores(answers)
    assert {name: values[name] for name in scores} == pytest.approx(scores, nan_ok=True)


@pytest.mark.parametrize(
    ("metric", "statistic"),
    [
        ("f1_macro", lambda truth, p: oracle.f1_score(truth, p.argmax(axis=1), average="macro")),
        ("auroc", lambda truth, p: oracle.roc_auc_score(truth, p, multi_class="ovr")),
        ("auprc", lambda truth, p: oracle.average_precision_score(np.eye(3)[truth], p)),
        ("auprc_c1", lambda truth, p: oracle.average_precision_score(truth == 1, p[:, 1])),
        ("brier", lambda truth, p: oracle.brier_score_loss(truth, p)),
    ],
)
def test_replicates_are_the_scores_of_resampled_patients(metric, statistic):
    truth, probabilities = fair_model(400)
    patients = [f"p{index // 2:03}" for index in range(400)]
    estimate = bootstrap(predictions(truth, probabilities, patients=patients), resamples=20, seed=7)[metric]

    rng = np.random.default_rng(7)
    rows = [np.r_[2 * drawn, 2 * drawn + 1] for drawn in (rng.integers(200, size=200) for _ in range(20))]
    expected = [statistic(truth[drawn], probabilities[drawn]) for drawn in rows]
    # AUROC is resampled to first order; its standard error here is 0.02.
    assert estimate.replicates == pytest.approx(expected, abs=0.003 if metric == "auroc" else 1e-5)


@pytest.mark.parametrize(
    ("metric", "statistic"), [("auprc", oracle.average_precision_score), ("auroc", oracle.roc_auc_score)]
)
def test_a_records_influence_is_the_slope_of_the_score_in_its_weight(metric, statistic):
    truth, probabilities = fair_model(10)
    answers = predictions(truth, probabilities.round(1))
    scores = [
        statistic(answers.truth, answers.probabilities, sample_weight=weights)
        for weights in 1 + 1e-6 * np.eye(11, 10, -1)
    ]
    slopes = (np.array(scores[1:]) - scores[0]) / 1e-6
    assert bootstrap(answers)[metric].by_patient[0] == pytest.approx(slopes, abs=1e-4)


def test_the_interval_of_an_accuracy_is_the_binomial_one():
    truth = np.zeros(1000, dtype=int)
    estimate = bootstrap(decided(truth, [0] * 700 + [1] * 300, width=2))["accuracy"]
    expected = stats.binomtest(700, 1000).proportion_ci(method="wilson")
    assert estimate.interval == pytest.approx((expected.low, expected.high), abs=0.003)


def test_copies_of_a_patients_record_do_not_narrow_the_interval():
    truth, probabilities = fair_model(80)
    once = predictions(truth, probabilities, patients=range(80))
    tenfold = predictions(np.tile(truth, 10), np.tile(probabilities, (10, 1)), patients=[*range(80)] * 10)
    assert bootstrap(tenfold)["f1_macro"].interval == pytest.approx(bootstrap(once)["f1_macro"].interval)


def test_the_order_of_the_records_does_not_break_the_pairing():
    truth, probabilities = fair_model(50)
    forward = predictions(truth, probabilities)
    backward = predictions(truth[::-1], probabilities[::-1], ids=forward.ids[::-1])
    difference = bootstrap(forward)["f1_macro"] - bootstrap(backward)["f1_macro"]
    assert (difference.interval, difference.p_value) == ((0, 0), 1)


def test_different_records_cannot_be_paired():
    first = bootstrap(decided([0, 1], [0, 1], ids=["a", "b"]))["f1_macro"]
    second = bootstrap(decided([0, 1], [0, 1], ids=["a", "c"]))["f1_macro"]
    with pytest.raises(EcgNoiseError, match="different records"):
        first - second
    with pytest.raises(EcgNoiseError, match="different records"):
        average([first, second])


def test_one_patient_gives_no_interval():
    estimate = bootstrap(decided([0, 1, 2], [0, 1, 1], patients="aaa"))["f1_macro"]
    assert np.isnan(estimate.interval).all()
    assert estimate.p_value == 1


def test_four_patients_who_agree_are_four_tosses_of_a_coin():
    right, wrong = (bootstrap(decided([0, 0, 1, 1], given)) for given in ([0, 0, 1, 1], [1, 1, 0, 0]))
    assert (right["accuracy"] - wrong["accuracy"]).p_value == stats.binomtest(4, 4).pvalue
