"""What the report claims, on studies whose truth is known."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from report.studies import CURVE, KINDS, PAPER, f1_of, scores, study, summary, usual_accuracy
from running import SMALL_1D

from ecgnoise.grid.loading import load_study
from ecgnoise.report.arms import arms_of
from ecgnoise.report.conditions import exposure_of
from ecgnoise.report.findings.carry_over import carry_overs
from ecgnoise.report.parts import Certainty
from ecgnoise.report.study import cards, notices


@pytest.fixture
def findings(tmp_path):
    def find(finished):
        found = cards(study(tmp_path, finished), arms_of(finished))
        return {finding.headline: finding for card in found for finding in card.findings}

    return find


def about(found, words):
    (finding,) = [finding for headline, finding in found.items() if words in headline]
    return finding


def overrides(finding):
    return [shlex.split(command)[3:-1] for command in finding.commands]


def test_the_three_questions_are_answered(findings):
    found = findings(scores(["clean", "em", "all"]))
    assert {
        headline: finding.certainty for headline, finding in found.items() if "unseen" not in headline
    } == {
        "At 5 to 10 dB, electrode motion (em) is the single noise that hurts most.": Certainty.CLEAR,
        "Training on “all” is safest.": Certainty.CLEAR,
        "Training on “all” lowers the score on clean signals.": Certainty.CLEAR,
        "Kinds of noise have not been ranked at equal SNR.": Certainty.LACKING,
    }
    assert overrides(about(found, "not been ranked")) == [
        ["noise=clean", "model=resnet50", "test_on=snr_curve"]
    ]


@pytest.mark.parametrize("tests", [CURVE, ["clean", *((kind, 6) for kind in KINDS)]])
def test_noises_are_ranked_at_equal_snr_where_it_was_tested(findings, tests):
    found = findings(scores(["clean"], tests))
    ranked = found["At equal SNR (6 dB), electrode motion (em) is the noise that hurts most."]
    assert [point.split(":")[0] for point in ranked.points[:3]] == ["em", "all", "ma"]
    assert not any("not been ranked" in headline for headline in found)


def test_noises_at_different_snrs_are_not_ranked(findings):
    found = findings(scores(["clean"], ["clean", ("bw", 12), ("em", 0)]))
    assert not any("most" in headline for headline in found)
    assert about(found, "not been ranked").certainty == Certainty.LACKING


def test_nothing_is_found_where_there_is_nothing(findings):
    same = {"accuracy": lambda **_: 0.8}
    found = findings([*scores(PAPER, **same), *scores(PAPER, model="vgg16", **same)])
    assert {finding.certainty for finding in found.values()} - {Certainty.MEASURED} == {
        Certainty.OPEN,
        Certainty.LACKING,
    }


def test_a_gain_that_one_fold_contradicts_is_not_a_finding(findings):
    def accuracy(train, fold, **rest):
        return (
            0.4 if train == "all" and fold == 0 and rest["kind"] == "all" else usual_accuracy(train, **rest)
        )

    safest = about(findings(scores(data=summary(records=1500, folds=5), accuracy=accuracy)), "safest")
    assert safest.certainty == Certainty.OPEN
    assert "in only 4 of 5 folds" in safest.points[0]


def test_with_several_seeds_the_seeds_must_agree(findings):
    def accuracy(train, seed, **rest):
        return (
            usual_accuracy("clean", **rest) - 0.1
            if (train, seed) == ("all", 2)
            else usual_accuracy(train, **rest)
        )

    by_seed = [scores(seed=seed, accuracy=accuracy) for seed in range(3)]
    agreeing = about(findings(by_seed[0] + by_seed[1]), "safest")
    assert agreeing.certainty == Certainty.CLEAR
    assert str(agreeing.basis) == "pooled over 3 folds, then averaged over 2 seeds"
    assert "in only 2 of 3 seeds" in about(findings(by_seed[0] + by_seed[1] + by_seed[2]), "safest").points[0]


def test_one_fold_is_provisional_and_names_the_command_for_the_rest(findings):
    found = findings(scores(folds=[1]))
    assert about(found, "safest").certainty == Certainty.PROVISIONAL
    assert overrides(about(found, "Only one")) == [
        ["noise=clean,all", "model=resnet50", "folds_to_run=[0,1,2]"]
    ]


def test_cells_are_compared_on_the_folds_that_they_share(findings):
    uneven = findings(scores(["clean"]) + scores(["all"], folds=[0, 2]))
    even = findings(scores(folds=[0, 2]))
    assert about(uneven, "safest").points == about(even, "safest").points
    assert str(about(uneven, "safest").basis) == "pooled over 2 of 3 folds"


def test_cells_without_a_fold_in_common_are_not_compared(findings):
    found = findings(scores(["clean"], folds=[0]) + scores(["all"], folds=[1]))
    assert about(found, "safest").certainty == Certainty.LACKING


def test_models_are_compared_only_on_the_same_records(findings):
    weak = {"model": "vgg16", "accuracy": lambda **_: 0.5}
    assert "Under noise, resnet50 on scalogram scores highest." in findings(scores() + scores(**weak))
    apart = findings(scores() + scores(data=summary(records=300), **weak))
    assert not any("highest" in headline for headline in apart)


@pytest.mark.parametrize(
    ("flaw", "notice"),
    [({"random_weights": True}, "Random weights."), ({"columns": {"outdated": "code"}}, "Outdated scores.")],
)
def test_flawed_scores_are_marked_and_change_no_finding(findings, tmp_path, flaw, notice):
    sound, perfect = scores(), {"accuracy": lambda **_: 1.0, **flaw}
    mixed = sound + scores(["em"], **perfect) + scores(model="vgg16", **perfect)
    assert findings(mixed) == findings(sound)
    assert [found.title for found in notices(study(tmp_path, mixed), arms_of(mixed))] == [notice]


@pytest.mark.parametrize(
    ("trains", "tests", "question", "expected"),
    [
        (["em", "all"], PAPER, "costs on clean", [["noise=all", "model=resnet50", "train_on=clean"]]),
        (
            ["clean", "all"],
            ["em"],
            "costs on clean",
            [["noise=clean,all", "model=resnet50", "test_on=clean"]],
        ),
        (["clean"], PAPER, "safest", [["noise=clean", "model=resnet50", "train_on=all"]]),
        (["em"], ["em"], "What noise costs", [["noise=em", "model=resnet50", "test_on=every"]]),
    ],
)
def test_a_finding_without_its_cells_names_the_command(findings, trains, tests, question, expected):
    assert overrides(about(findings(scores(trains, tests)), question)) == expected


def test_curves_give_the_level_the_calibration_and_the_class(findings):
    def accuracy(kind, snr_db, **_):
        return 0.9 - 0.015 * (12 - snr_db) if kind == "em" and snr_db < 12 else 0.9

    found = findings(scores(["clean"], CURVE, data=summary(records=3000), accuracy=accuracy))
    # Accuracy has fallen by 0.09 at 6 dB.
    level = float(about(found, "lost a tenth").headline.split(" at ")[1].split()[0])
    assert level == pytest.approx(6, abs=1)
    assert "Trained on “clean”, the model is too sure of itself under “em” at −6 dB." in found
    assert "Under “em” at −6 dB, new errors go most often to “Other”." in found


def test_a_dataset_without_cleaning_says_what_clean_means(tmp_path):
    raw = [
        replace(score, settings={k: v for k, v in score.settings.items() if k != "cleaning.highpass_hz"})
        for score in scores()
    ]
    assert [notice.title for notice in notices(study(tmp_path, raw), arms_of(raw))] == ["No cleaning."]


def test_curves_for_some_models_do_not_push_the_others_out(findings):
    found = findings(scores(["clean", "em", "all"]) + scores(["em", "all"], CURVE[1:]))
    assert about(found, "safest").points == about(findings(scores(["clean", "em", "all"])), "safest").points


def test_a_steady_loss_is_not_denied_because_a_larger_one_is_erratic(findings):
    def accuracy(kind, fold, **_):
        return {"clean": 0.8, "bw": 0.7, "em": 0.95 if fold == 0 else 0.4}[kind]

    found = findings(scores(["clean"], ["clean", "bw", "em"], accuracy=accuracy))
    assert "At 5 to 10 dB, the score falls under “bw”, but no noise clearly hurts most." in found


def test_the_best_model_comes_first():
    arms = arms_of(scores(model="alexnet", accuracy=lambda **_: 0.5) + scores())
    assert [arm.name for arm in arms] == ["resnet50 on scalogram", "alexnet on scalogram"]


def with_settings(finished, **settings):
    named = {key.replace("__", "."): value for key, value in settings.items()}
    return [replace(score, settings={**score.settings, **named}) for score in finished]


FRESH = {"train_on__noises": ["bw", "em", "ma", "all"], "train_on__leave_out": None}
WITHOUT_EM = {**FRESH, "train_on__leave_out": "em", "train_on__all__kinds": ["bw", "ma"]}
VARIED = ["motion", "gait", "coloured"]


@pytest.mark.parametrize(
    ("train", "test", "settings", "expected"),
    [
        ("clean", "em", {}, "unseen"),
        ("all", "clean", {}, None),
        ("all", "em", {}, "seen"),
        ("em", "all", {}, "partly seen"),
        ("em", "ma", {"noise__kinds": ["em"], "noise__part_of": ["bw", "em", "ma"]}, "unseen"),
        ("all", "bursts", {"test_on__kinds": ["bw", "em", "ma"]}, "seen"),
        ("all", "awgn", {}, "unseen"),
        ("fresh", "all", FRESH, "seen"),
        ("fresh", "em", WITHOUT_EM, "unseen"),
        ("fresh", "all", WITHOUT_EM, "partly seen"),
        (
            "fresh",
            "gait",
            {"train_on__noises": ["varied"], "train_on__varied__kinds": VARIED, "test_on__kinds": ["gait"]},
            "seen",
        ),
        ("gait", "varied", {"noise__kinds": ["gait"], "test_on__kinds": VARIED}, "partly seen"),
        (
            "mine",
            "yours",
            {"noise___target_": "f", "test_on___target_": "f", "noise__path": "a", "test_on__path": "b"},
            "unseen",
        ),
    ],
)
def test_a_test_noise_is_seen_if_training_held_its_kinds(train, test, settings, expected):
    assert exposure_of(with_settings(scores([train], [test], folds=[0]), **settings)[0]) == expected


def test_the_gains_on_seen_and_unseen_noise_are_given_apart(findings):
    def accuracy(train, kind, **_):
        return {"clean": 0.9, "em": 0.6}.get(kind, 0.8 if train == "fresh" else 0.6)

    tests = ["clean", "bw", "em", "ma", "all"]
    plain, fresh = (scores([train], tests, accuracy=accuracy) for train in ("clean", "fresh"))
    finished = plain + with_settings(fresh, **WITHOUT_EM)
    rows = {row.exposure: row for row in carry_overs(arms_of(finished)[0])}
    assert {key: row.noises for key, row in rows.items()} == {
        "seen": ["bw", "ma"],
        "partly seen": ["all"],
        "unseen": ["em"],
    }
    by_hand = np.mean(
        [
            f1_of([s for s in fresh if s.test == t]) - f1_of([s for s in plain if s.test == t])
            for t in ("bw", "ma")
        ]
    )
    assert rows["seen"].gain.difference.value == pytest.approx(by_hand)
    found = about(findings(finished), "unseen")
    assert found.headline == (
        f"Training on “fresh” has no clear effect under unseen noise, "
        f"beside {by_hand:+.3f} under the noise that it saw."
    )
    assert found.certainty == Certainty.OPEN


def test_a_model_that_has_not_learnt_tests_no_claim(findings, tmp_path):
    def drift(slope, accuracy):
        found = scores([f"linear {slope}"], ["clean"], accuracy=lambda **_: accuracy)
        return with_settings(found, train_on="linear", noise__slope=slope)

    finished = scores(["clean"], ["clean"]) + drift(0.2, 0.7) + drift(0.8, 0.33)
    found = findings(finished)
    assert about(found, "is not tested at slope 0.8").certainty == Certainty.UNTESTED
    assert about(found, "takes Macro F1").headline.startswith(
        "Linear drift in training, from slope 0 to 0.2,"
    )
    (notice,) = notices(study(tmp_path, finished), arms_of(finished))
    assert notice.text.endswith(": resnet50 on scalogram, trained on linear 0.8.")
    # One that is good under its own noise has learnt, and its fall on clean signals is a result.
    own = with_settings(scores(["linear 0.8"], ["linear"]), train_on="linear", noise__slope=0.8)
    assert "from slope 0 to 0.8" in about(findings(finished + own), "takes Macro F1").headline


@pytest.mark.slow
def test_a_real_studys_settings_say_what_was_seen(train, tmp_path):
    noises = (
        "train_on.noises=[all,gait]",
        "train_on.leave_out=em",
        "test_on.conditions=[clean,bw,em,all,varied]",
    )
    few = "folds_to_run=0", "trainer.max_epochs=1", "model.widths=[4,4]", "dataset.seconds=4"
    train("train_on=fresh", "test_on=every", *noises, *few, base=SMALL_1D)
    found = {one.settings["test_on"]: exposure_of(one) for one in load_study(tmp_path / "study").scores}
    assert found == {
        "clean": None,
        "bw": "seen",
        "em": "unseen",
        "all": "partly seen",
        "varied": "partly seen",
    }
