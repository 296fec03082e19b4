"""A study of corruptions over seeds, groups and test sets, against scikit-learn on the same predictions."""

import csv
import io
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from report import studies
from sklearn import metrics as oracle

from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.errors import EcgNoiseError
from ecgnoise.report.arms import arms_of
from ecgnoise.report.parts import Card, Certainty, Group
from ecgnoise.report.plain_tables import printed_tables
from ecgnoise.report.sections.corruptions import first_screen
from ecgnoise.report.sections.groups import group_exhibits
from ecgnoise.report.study import following, shareable_exhibits, study_page
from ecgnoise.report.suites import ALL, corruption_suites
from ecgnoise.report.tables import Table

STUDY = studies.suite_study(Path("study"))
SEEDS = (0, 1)
ORACLES = {
    "auroc": lambda one: oracle.roc_auc_score(one.truth, one.probabilities),
    "auprc": lambda one: oracle.average_precision_score(one.truth, one.probabilities),
    "accuracy": lambda one: oracle.accuracy_score(one.truth, one.probabilities >= one.thresholds),
    "f1_macro": lambda one: oracle.f1_score(one.truth, one.probabilities >= one.thresholds, average="macro"),
    "auroc_CD": lambda one: oracle.roc_auc_score(one.truth[:, 3], one.probabilities[:, 3]),
}


@cache
def by_seed(train, kind, metric="auroc", scores=STUDY.scores):
    """Return seeds × severities."""
    own = [one for one in scores if (one.train, one.settings["test_on"]) == (train, kind)]
    return np.array([[ORACLES[metric](one.predictions) for one in own if one.panel.seed == s] for s in SEEDS])


def rows(table, *keys):
    return {tuple(row[key] for key in keys): row for row in csv.DictReader(io.StringIO(table.csv()))}


def table_of(page, name):
    groups = [part for section in page.sections for part in section.parts if isinstance(part, Group)]
    (table,) = [e for one in groups for e in one.exhibits if isinstance(e, Table) and e.name.startswith(name)]
    return table


def findings(page):
    return [finding for part in page.sections[0].parts if isinstance(part, Card) for finding in part.findings]


@pytest.fixture(scope="module")
def page():
    return study_page(STUDY)


@pytest.mark.parametrize("metric", ORACLES)
def test_the_first_table_has_each_cost_and_gain_in_the_studys_metric(metric):
    scores = [one for one in STUDY.scores if one.settings["test_on"] in ("clean", "clip")]
    _, table = first_screen(corruption_suites(arms_of(scores, metric)))
    row, clean = rows(table, "Corruption")["clip",], by_seed("clean", "clean", metric)
    plain, fresh = by_seed("clean", "clip", metric), by_seed("fresh", "clip", metric)
    expected = {
        "Trained on clean": plain.mean(),
        "Trained on clean SD over seeds": plain.mean(axis=1).std(ddof=1),
        "At its worst": plain.mean(axis=0).min(),
        "Cost": clean.mean() - plain.mean(),
        "Won back by fresh": fresh.mean() - plain.mean(),
    }
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected)
    assert float(row["Cost 95% low"]) < expected["Cost"] < float(row["Cost 95% high"])


def test_the_first_screen_says_what_costs_most_and_where_training_helps_and_harms(page):
    found = rows(page.main_table, "Corruption", "Seen by")
    assert list(found) == [
        ("No corruption", ""),
        *(("limb_swap", ""), ("em: electrode motion", "fresh"), ("clip", ""), ("gain", "")),
        ("Mean of all", ""),
    ]
    bold = {row[0] for row in page.main_table.rows if row[3] and row[3].bold}
    assert bold == {"limb_swap", "em: electrode motion", "clip", "Mean of all"}
    falls, largest, _, where = page.highlights
    mean = np.mean([by_seed("clean", kind) for kind in studies.COSTS])
    assert f"AUROC falls from {by_seed('clean', 'clean').mean():.3f} to {mean:.3f}" in falls.headline
    assert largest.headline.endswith("is that of swapped limb cables (limb_swap).")
    assert where.headline == "Training on “fresh” helps under “em”, but harms under “clip”."
    assert {falls.certainty, largest.certainty, where.certainty} == {Certainty.CLEAR}
    notices = [f"{notice.title} {notice.text}" for notice in page.notices]
    assert "Left out for ptb: mains (needs a rate above 100 Hz)." in notices
    assert "The test set “clinic”: 2 patients are on both sides." in notices


def test_no_finding_falls_back_on_macro_f1_or_asks_for_an_snr_curve(page):
    assert [one for one in findings(page) if "F1" in f"{one.headline} {one.detail}" or one.commands] == []


def test_mce_is_the_mean_of_each_corruptions_ratio_of_summed_errors(page):
    ratios = [
        (1 - by_seed("fresh", kind)).sum() / (1 - by_seed("clean", kind)).sum() for kind in studies.COSTS
    ]
    found = rows(table_of(page, "mce-"), "Trained on")
    assert float(found["fresh",]["mCE"]) == pytest.approx(np.mean(ratios))
    assert float(found["fresh",]["mCE 95% low"]) < np.mean(ratios) < float(found["fresh",]["mCE 95% high"])
    assert float(found["clean",]["mCE"]) == 1


def test_a_named_reference_serves_every_model_and_the_first_screen_ranks_them():
    own = tuple(one for one in STUDY.scores if one.settings["test_on"] in ("clean", "em"))
    weak = tuple(studies.suite_scores({"em": 0.8}, trains=["clean"], model="weak"))
    arms = arms_of(own + weak, "auroc")
    _, table = first_screen(corruption_suites(arms, "weak"))
    found = {key: float(row["mCE"]) for key, row in rows(table, "Model", "Trained on").items()}
    assert list(found) == [("resnet1d", "fresh"), ("resnet1d", "clean"), ("weak", "clean")]
    theirs = (1 - by_seed("clean", "em", scores=weak)).sum()
    assert found["resnet1d", "clean"] == pytest.approx((1 - by_seed("clean", "em")).sum() / theirs)
    assert [suite.errors["clean"].ratios[ALL].value for suite in corruption_suites(arms)] == [1, 1]


@pytest.mark.parametrize("seeds", [(0,), (0, 1)])
def test_mce_takes_every_seed_of_a_model_and_of_its_reference(seeds):
    """As `ecgnoise benchmark` does. With shared seeds alone, each model would have its own reference."""
    weak = tuple(studies.suite_scores({"em": 0.8}, trains=["clean"], model="weak"))
    their_seeds = SEEDS if seeds == (0,) else (1,)
    own = [
        one for one in STUDY.scores if one.settings["test_on"] in ("clean", "em") and one.panel.seed in seeds
    ]
    arms = arms_of([*own, *(one for one in weak if one.panel.seed in their_seeds)], "auroc")
    found = rows(first_screen(corruption_suites(arms, "weak"))[1], "Model", "Trained on")["resnet1d", "clean"]
    error = 1 - by_seed("clean", "em")[list(seeds)].mean()
    their_error = 1 - by_seed("clean", "em", scores=weak)[list(their_seeds)].mean()
    assert float(found["mCE"]) == pytest.approx(error / their_error)


def test_each_class_has_its_areas_and_each_score_its_sd_over_seeds(page):
    clean = [one.predictions for one in STUDY.scores if (one.train, one.test) == ("fresh", "clean")]
    row = rows(table_of(page, "class-areas"), "Trained on", "Class")["fresh", "CD"]
    precisions = [oracle.average_precision_score(one.truth[:, 3], one.probabilities[:, 3]) for one in clean]
    assert float(row["AUPRC without noise"]) == pytest.approx(np.mean(precisions))
    under_noise = [by_seed("fresh", kind, "auroc_CD") for kind in studies.COSTS]
    assert float(row["AUROC, mean over noises"]) == pytest.approx(np.mean(under_noise))
    row = rows(table_of(page, "seeds-"), "Trained on", "Tested on")["fresh", "clip at severity 5"]
    for title, metric in {"AUPRC": "auprc", "Macro F1": "f1_macro"}.items():
        values = by_seed("fresh", "clip", metric)[:, -1]
        assert float(row[title]) == pytest.approx(values.mean())
        assert float(row[f"{title} SD over seeds"]) == pytest.approx(values.std(ddof=1))


def test_a_group_is_scored_on_its_own_records(page):
    row = rows(table_of(page, "groups-"), "Group", "Trained on")["sex: male", "clean"]
    clean = [one.predictions for one in STUDY.scores if (one.train, one.test) == ("clean", "clean")]
    areas = [oracle.roc_auc_score(one.truth[1::2], one.probabilities[1::2]) for one in clean]
    assert (row["Test records"], float(row["Without noise"])) == ("60", pytest.approx(np.mean(areas)))


@pytest.mark.parametrize("by_second", [False, True])
def test_the_groups_of_any_dataset_are_scored_apart(by_second):
    groups = {"ward": [f"r{index}" for index in range(0, 60, 3)], "home": ["r1", "r2"], "unused": ["x"]}
    finished = studies.scores(["clean"], ["clean"], data=studies.summary(groups=groups, by_second=by_second))
    if by_second:
        seconds = [tuple(f"{id_}@0" for id_ in one.predictions.ids) for one in finished]
        finished = [
            replace(s, predictions=replace(s.predictions, ids=i))
            for s, i in zip(finished, seconds, strict=True)
        ]
    table = next(one for one in group_exhibits(arms_of(finished, "accuracy")[0]) if isinstance(one, Table))
    found = rows(table, "Group", "Classes without records")
    assert list(found) == [("group: ward", "AF, Other"), ("group: home", "Normal")]
    right = {
        id_.partition("@")[0]: truth[chances.argmax()]
        for one in (score.predictions for score in finished)
        for id_, truth, chances in zip(one.ids, one.truth, one.probabilities, strict=True)
    }
    expected = np.mean([right[id_] for id_ in groups["ward"]])
    assert float(found["group: ward", "AF, Other"]["Without noise"]) == pytest.approx(expected)
    assert [row["Without noise 95% low"] != "" for row in found.values()] == [True, False]


def test_a_further_test_set_stands_beside_the_studys_own_on_the_classes_of_both(page):
    row = rows(table_of(page, "test-set-clinic"), "Trained on", "Tested on")["fresh", "em"]
    own = [one.predictions for one in STUDY.scores if (one.train, one.settings["test_on"]) == ("fresh", "em")]
    shared = np.mean(
        [oracle.roc_auc_score(one.truth[:, [0, 3]], one.probabilities[:, [0, 3]]) for one in own]
    )
    other = by_seed("fresh", "em", scores=STUDY.elsewhere).mean()
    found = [float(row[name]) for name in ("ptb", "clinic", "Difference")]
    assert found == pytest.approx([shared, other, other - shared])


def test_the_printed_table_is_one_for_all_seeds_and_severities():
    own, further = printed_tables(STUDY, STUDY.scores, "auroc")
    means = by_seed("clean", "clip").mean(axis=1)
    assert any(
        line.startswith("clip") and f"{means.mean():.3f} ± {means.std(ddof=1):.3f}" in line
        for line in own.splitlines()
    )
    assert (len(own.splitlines()), "mCE, trained on fresh" in own) == (10, True)
    assert "tested on clinic (NORM, CD)" in further


def test_seeds_without_a_suite_share_one_printed_table_too():
    by_fold = [studies.scores(["clean"], ["em"], seed=seed) for seed in SEEDS]
    finished = by_fold[0] + by_fold[1]
    (text,) = printed_tables(studies.study(Path("study"), finished), finished, "f1_macro")
    means = [np.mean([studies.f1_of([fold]) for fold in folds]) for folds in by_fold]
    assert text.startswith("Macro F1, mean ± SD over 2 seeds of the mean over 3 folds")
    assert text.endswith(f"{np.mean(means):.3f} ± {np.std(means, ddof=1):.3f}")


@pytest.mark.parametrize(
    ("classes", "metric", "title"),
    [
        (("Normal", "AF"), "f1_AF", "F1 of AF"),
        (QUALITY_CLASSES, "ppv", "PPV"),
        (("a", "b"), "f1_AF", "macro F1"),
    ],
)
def test_findings_and_curves_follow_any_metric_of_results_csv(tmp_path, classes, metric, title):
    data = studies.summary(records=120, folds=2, classes=classes)
    finished = studies.scores(tests=["clean", ("em", 6), ("em", 0)], data=data, cell=tmp_path)
    page = study_page(replace(studies.study(tmp_path, finished), metric=metric))
    assert any(f"Its worst {title} over" in finding.detail for finding in findings(page))
    assert f"clean {title} is lost" in table_of(page, "tenth-lost").title
    assert ("Another metric." in [notice.title for notice in page.notices]) == (title == "macro F1")


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_any_part_of_a_suite_has_a_page_and_a_printed_table(share):
    whole = studies.suite_study(Path("study"), {"em": 0.3, "clip": 0.1}, records=12)
    rng = np.random.default_rng(0)
    own, further = ([one for one in side if rng.random() < share] for side in (whole.scores, whole.elsewhere))
    part = replace(whole, scores=tuple(own), elsewhere=tuple(further), metric="auprc")
    words = [
        *printed_tables(part, own, "auprc"),
        *(f"{one.headline} {one.detail}" for one in findings(study_page(part))),
    ]
    assert " nan" not in " ".join(words)


def test_a_dashboard_gets_no_records_id():
    small = studies.suite_study(Path("study"), {"em": 0.3}, records=30, seeds=[0])
    data = replace(small.scores[0].data, left_out=[["r7", "flat"]])
    shown = shareable_exhibits(replace(small, scores=tuple(replace(one, data=data) for one in small.scores)))
    assert {"corruptions", "severity", "mce", "test", "groups"} <= {one.name.split("-")[0] for one in shown}
    assert not any("r7" in one.csv() if isinstance(one, Table) else "record r" in one.title for one in shown)


def test_another_metric_or_reference_must_exist():
    assert (following(STUDY, "auprc_MI", None).metric, following(STUDY, None, "resnet1d").metric) == (
        "auprc_MI",
        "auroc",
    )
    with pytest.raises(EcgNoiseError, match="did you mean 'auroc'"):
        following(STUDY, "aurco", None)
    with pytest.raises(EcgNoiseError, match="choose from: resnet1d"):
        following(STUDY, None, "fcn")
