import numpy as np
import pytest
from analysis.answers import decided, predictions
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as oracle

from ecgnoise.analysis.metrics import area_scores, score


@given(seed=st.integers(0, 10_000), width=st.integers(2, 5), multilabel=st.booleans())
def test_scores_agree_with_scikit_learn(seed, width, multilabel):
    rng = np.random.default_rng(seed)
    truth = np.eye(width, dtype=bool)[np.r_[:width, rng.integers(width, size=40)]]
    # One decimal makes many ties.
    probabilities = rng.random(truth.shape).round(1)
    if multilabel:
        truth[width:] = rng.random((40, width)) < 0.4
        decisions = probabilities >= 0.5
    else:
        decisions = np.eye(width, dtype=bool)[probabilities.argmax(axis=1)]

    answers = predictions(truth, probabilities, multilabel=multilabel)
    scores = score(answers) | area_scores(answers)

    assert scores == pytest.approx(
        {
            "f1_macro": oracle.f1_score(truth, decisions, average="macro"),
            "accuracy": oracle.accuracy_score(truth, decisions),
            "auroc": oracle.roc_auc_score(truth, probabilities, average="macro"),
            **{f"f1_c{i}": f1 for i, f1 in enumerate(oracle.f1_score(truth, decisions, average=None))},
            "auprc": oracle.average_precision_score(truth, probabilities),
            **{f"auroc_c{i}": oracle.roc_auc_score(truth[:, i], probabilities[:, i]) for i in range(width)},
            **{
                f"auprc_c{i}": oracle.average_precision_score(truth[:, i], probabilities[:, i])
                for i in range(width)
            },
        }
    )


def test_a_class_without_records_is_left_out_but_choosing_it_is_a_miss():
    scores = score(decided([0, 0, 1, 1], [0, 2, 1, 1]))
    assert np.isnan(scores["f1_c2"])
    assert scores["f1_macro"] == pytest.approx((2 / 3 + 1) / 2)
    assert scores["auroc"] == pytest.approx((0.75 + 1) / 2)


def test_one_class_alone_has_no_auroc():
    assert np.isnan(score(decided([0, 0], [0, 1]))["auroc"])


def test_a_class_called_macro_keeps_its_own_score():
    scores = score(decided([0, 0, 1, 2], [0, 1, 1, 2], classes=["macro", "macro_", "x"]))
    assert scores["f1_macro"] == pytest.approx(7 / 9)
    assert scores["f1_macro_"] == scores["f1_macro__"] == pytest.approx(2 / 3)
