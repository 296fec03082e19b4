import numpy as np
import pytest
from analysis.answers import predictions
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import precision_recall_curve

from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.analysis.metrics import score
from ecgnoise.analysis.predictions import chosen, on_classes, pool
from ecgnoise.analysis.thresholds import choose_thresholds, with_thresholds


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_no_threshold_has_a_higher_f1_than_the_chosen_one(seed):
    rng = np.random.default_rng(seed)
    truth = np.r_[[[True], [False]], rng.random((30, 1)) < 0.3]
    answers = predictions(truth, (0.1 * truth + 0.3 * rng.random(truth.shape)).round(2), multilabel=True)
    precision, recall, _ = precision_recall_curve(truth[:, 0], answers.probabilities[:, 0])
    best = (2 * precision * recall / np.maximum(precision + recall, 1e-12)).max()
    tuned = with_thresholds(answers, choose_thresholds(answers))
    assert score(tuned)["f1_c0"] == bootstrap(tuned, resamples=2)["f1_c0"].value == pytest.approx(best)


def test_a_threshold_lies_midway_and_a_class_without_both_sides_keeps_a_half():
    answers = predictions([[1, 0, 1], [0, 0, 1]], [[0.3, 0.2, 0.2], [0.1, 0.1, 0.1]], multilabel=True)
    assert choose_thresholds(answers) == pytest.approx([0.2, 0.5, 0.5])


def test_each_fold_keeps_its_thresholds_when_pooled_or_cut():
    fold = predictions([[1, 0]], [[0.3, 0.6]], multilabel=True)
    pooled = pool([with_thresholds(fold, np.array([0.2, 0.7])), fold])
    assert pooled.decisions.tolist() == [[True, False], [False, True]]
    assert chosen(pooled, np.array([1, 0])).decisions.tolist() == [[False, True], [True, False]]


def test_leaving_a_class_out_keeps_the_others_thresholds():
    answers = predictions([[1, 0, 1]], [[0.3, 0.6, 0.6]], multilabel=True)
    part = on_classes(with_thresholds(answers, np.array([0.2, 0.5, 0.7])), ["c2", "c0"])
    assert part.decisions.tolist() == [[False, True]]


def test_with_one_label_the_model_chooses_among_the_classes_that_are_left():
    part = on_classes(predictions([0, 1, 2], [[0.3, 0.6, 0.1], [0.2, 0.6, 0.2], [0, 1, 0]]), ["c0", "c2"])
    assert part.ids == ("r0", "r2")
    assert part.probabilities == pytest.approx(np.array([[0.75, 0.25], [0.5, 0.5]]))
