"""Faults, suites, seeds and thresholds in whole studies."""

import resource
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from running import PLUGINS, places, results, write_noise_folder

import ecgnoise as package
from ecgnoise.cache import Cache
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.grid.conditions import RecordVersions
from ecgnoise.grid.features import Inputs
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.loading import labels_on, load_study, validation_of
from ecgnoise.grid.plan import Planner
from ecgnoise.noise.registry import suite
from ecgnoise.report.conditions import Exposure, exposure_of
from ecgnoise.training.devices import Slot

TWELVE = ("dataset=twelve", "dataset.split=official", "trainer.precision=32")
TINY = ("model=resnet1d", "model.widths=[4]", "model.dilations=[]", "trainer.max_epochs=2")
SWEEP = (
    *TWELVE,
    *TINY,
    "train_on=clean,fresh",
    "train_on.noises=[all,fades,clip]",
    "seed=0,1",
    "metric=auroc",
)
TESTS = ("test_on=corruptions", "test_on.noises=[em,limb_swap,fades,strap]", "test_on.severities=[1,5]")


def planned(folder, *overrides, config_dir=PLUGINS):
    composer = Composer(config_dir)
    return Planner(composer).plan_all(composer.jobs([*overrides, *places(folder)], multirun=True))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ecgnoise.report.page.write_report", lambda study: None)
        return folder, package.run_study([*SWEEP, *TESTS, *places(folder)], config_dir=PLUGINS)


def test_python_gets_the_table_that_the_study_holds(swept):
    folder, result = swept
    assert result.folder == folder / "study"
    pd.testing.assert_frame_equal(result.table, results(folder), check_dtype=False)
    rows = result.table.query("metric == 'auroc' and seed == 1 and train_on == 'fresh'")
    assert rows.groupby("test_on").severity.apply(lambda own: own.dropna().tolist()).to_dict() == {
        "clean": [],
        **{name: [1, 5] for name in ("em", "limb_swap", "fades", "strap")},
    }


def test_a_score_is_the_saved_models_answer_to_the_public_corruption(swept):
    folder, _ = swept
    corpus = planned(folder, *TWELVE, *TINY)[0].data.corpus
    members = {member.entry.id: member for member in corpus.members}
    scores = [
        one for one in load_study(folder / "study").scores if (one.panel.seed, one.train) == (1, "fresh")
    ]
    model = package.load_model(scores[0].cell / "model")
    for score in (one for one in scores if one.severity):
        kind = score.settings["test_on"]
        kind = str(PLUGINS / "noise" / "fades.yaml") if kind == "fades" else kind
        same = {"leads": corpus.members[0].leads, "seed": 0, "span": (0.8, 1), "simulated": True}
        signals = [
            package.corrupt(
                package.clean(members[id_].entry.load().signal, 250),
                250,
                kind,
                score.severity,
                record_id=id_,
                **same,
            )
            for id_ in score.predictions.ids
        ]
        np.testing.assert_allclose(model(np.array(signals)), score.predictions.probabilities, atol=1e-5)


def test_seeds_share_their_tests_and_trained_kinds_are_marked(swept):
    scores = load_study(swept[0] / "study").scores
    assert len({one.test for one in scores}) == 9
    assert {one.test_seed for one in scores if one.severity} == {0}
    # `all` holds em, and the strap clips.
    marked = {(one.train, one.settings["test_on"]) for one in scores if one.trained_on}
    assert marked == {("fresh", "em"), ("fresh", "fades"), ("fresh", "strap")}
    strap = next(one for one in scores if (one.train, one.settings["test_on"]) == ("fresh", "strap"))
    assert exposure_of(strap) is Exposure.PARTLY
    assert {one.strength for one in scores if one.test == "em (severity=5)"} == {"−6 dB"}


def test_thresholds_are_the_best_on_the_validation_records(swept):
    from sklearn.metrics import f1_score

    score = load_study(swept[0] / "study").scores[-1]
    answers = validation_of(score)
    for truth, chances, chosen in zip(
        answers.truth.T, answers.probabilities.T, score.predictions.thresholds[0], strict=True
    ):
        assert f1_score(truth, chances >= chosen) == max(f1_score(truth, chances >= one) for one in chances)


def test_scores_from_kept_damaged_and_new_blocks_are_the_same(swept, train, tmp_path):
    shutil.copytree(swept[0], tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.glob("study/cells/*/predictions/*")}
    for path in before:
        path.unlink()
    for path in sorted(tmp_path.glob("cache/??/*"))[::2]:
        path.write_bytes(path.read_bytes()[:-1])
    assert train("-m", *SWEEP, *TESTS, base=("--config-dir", PLUGINS)).trained == 0
    assert {path: path.read_bytes() for path in before} == before


def test_a_suite_leaves_out_what_the_records_cannot_have_and_a_named_fault_is_refused(tmp_path):
    small = "model=resnet1d", "dataset.per_class=6", "folds=2"
    (job,) = planned(tmp_path, *small, "test_on=corruptions")
    assert set(job.left_out) == {"lead_off", "limb_swap", "chest_swap", "chest_shift"}
    assert len(job.tests) == 1 + 5 * (len(suite()) - 4)
    assert planned(tmp_path, *small, "test_on=snr_curve", "dataset.fs=100")[0].left_out == {
        "mains": "needs a rate above 100 Hz"
    }
    for named in (
        ["noise=limb_swap"],
        ["test_on=limb_swap"],
        ["train_on=fresh", "train_on.noises=[limb_swap]"],
        ["test_on=corruptions", "test_on.noises=[clip,limb_swap]"],
    ):
        with pytest.raises(EcgNoiseError, match="'limb_swap' needs two limb leads"):
            planned(tmp_path, *small, *named)


def test_a_fault_in_a_curve_has_every_severity(tmp_path):
    (job,) = planned(tmp_path, *TWELVE, *TINY, "test_on=snr_curve", "test_on.noises=[surrogate,em+clip]")
    assert [(test.name, test.severity) for test in job.tests[1:]] == [
        (name, severity) for name in ("surrogate", "em+clip") for severity in range(1, 6)
    ]
    record = RecordVersions(job.data.corpus, 1)
    assert len({record.under(test)[0].tobytes() for test in job.tests[6:]}) == 5


def test_every_setting_of_a_fault_makes_another_cell(tmp_path):
    changes = [
        "noise=clip",
        "noise=clip noise.severity=4",
        "noise=clip noise.levels=0.9",
        "noise=em",
        "noise=em noise.severity=1",
        "noise=em+clip",
        "noise=clip+em",
        "noise=strap",
        "noise=strap noise.severity=1",
    ]
    changes += [f"train_on=fresh train_on.noises=[clip] train_on.severities={own}" for own in ("1", "[1,2]")]
    jobs = [planned(tmp_path, *TWELVE, *TINY, "test_on=clean", *change.split())[0] for change in changes]
    assert len({job.cell_key(0) for job in jobs}) == len(changes)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Plans one job with a user's own YAML files."""
    monkeypatch.syspath_prepend(PLUGINS)

    def plan(files, *overrides):
        for name, text in files.items():
            (file := tmp_path / "lab" / f"{name}.yaml").parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        return planned(
            tmp_path, *TINY, "dataset.per_class=4", "folds=2", *overrides, config_dir=tmp_path / "lab"
        )[0]

    return plan


def test_a_users_file_keeps_a_name_that_the_package_took_later_and_no_other(lab):
    white = "name: {}\n_target_: ecgnoise.noise.formulas.WhiteNoise\n"
    files = {f"noise/{name}": white.format(name) for name in ("clip", "em", "em+ma")}
    tests = lab(files, "test_on.conditions=[clip,em,em+ma]").tests
    assert [type(test.corruption).__name__ for test in tests] == ["WhiteNoise", "RecordedNoise", "WhiteNoise"]


def test_a_classes_own_severity_counts_and_is_not_the_grids(lab):
    files = {"noise/hiss": "name: hiss\n_target_: toy_faults.Hiss\nseverity: 2\n"}
    fresh = "noise=hiss", "train_on=fresh", "train_on.noises=[hiss]", "test_on=em"
    first, second = lab(files, *fresh), lab(files, *fresh, "noise.severity=0.5")
    assert first.cell_key(0) != second.cell_key(0)
    assert [(job.tests[0].severity, job.tests[0].snr_db) for job in (first, second)] == [(None, [5, 10])] * 2


def test_a_users_file_for_fresh_noise_may_have_any_name(lab):
    text = "name: varied\nnoises: [em]\nleave_out: null\nsnr_db: 0\nprobability: 1\nbursts: 0\n"
    assert lab({"train_on/mine": text}, "train_on=mine", "test_on=clean").fresh.noises[0][0] == "em"


def test_training_and_test_take_the_chosen_severity(lab):
    job = lab({"none/none": ""}, "train_on=clip", "test_on=clip", "noise.severity=5")
    assert (job.train.severity, job.tests[0].severity) == (5, 5)
    job = lab({}, "noise=clip", "noise.severity=5", "test_on.conditions=[em,clip]", "test_on.snr_db=12")
    assert [(test.severity, test.snr_db) for test in job.tests] == [(None, 12), (5, 0)]


def test_a_chain_knows_which_step_has_which_recording(lab, tmp_path):
    folder = write_noise_folder(tmp_path / "noise")
    own = "name: {0}\n_target_: ecgnoise.datasets.own_noise.folder_noise\npath: {1}\n"
    files = {f"noise/{name}": own.format(name, folder / kind) for name, kind in (("a", "em"), ("b", "ma"))}
    job = lab(files, "test_on.conditions=[a+b,b+a]")
    assert len({job.test_key(0, test) for test in job.tests}) == 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            "train_on=fresh train_on.noises=[all,all+clip] train_on.leave_out=em",
            "holds em, which is to be left",
        ),
        ("dataset=marked model=john_784_2conv noise=bursts+clip", "cannot be a step"),
        ("+test_sets.synthetic.dataset=synthetic +test_sets.synthetic.per_class=2", "rename it"),
    ],
)
def test_what_would_give_a_misleading_score_is_refused(tmp_path, overrides, message):
    with pytest.raises(EcgNoiseError, match=message):
        planned(tmp_path, "dataset.per_class=8", "folds=2", "test_on=clean", *overrides.split())


def test_a_seed_is_in_a_tests_label_only_where_one_model_has_two():
    def cell(test, seed, /, **fixed):
        return {"test_on": test, "seed": seed, **{f"test_on.{key}": value for key, value in fixed.items()}}

    cells = [cell("em", 0), cell("em", 1), cell("clip", 0), cell("clip", 1, seed=0)]
    assert labels_on("test_on", cells) == ["em", "em", "clip", "clip"]
    assert labels_on("test_on", [*cells, cell("clip", 1)]) == ["em", "em", "clip", "clip (seed=0)", "clip"]


@pytest.mark.parametrize(
    "typed",
    [
        ("experiment=robust_varied", "dataset=synthetic", "train_on=clean", "train_on.noises=[em]"),
        ("train_on=fresh", "train_on.severities=2"),
        ("train_on=fresh", "train_on.noises=[clip]", "train_on.snr_db=0"),
    ],
    ids=lambda typed: typed[-1],
)
def test_a_typed_key_that_no_job_uses_gets_a_warning(tmp_path, typed):
    overrides = [*TINY, "dataset.per_class=10", "test_on=clean", "dry_run=true", *typed, *places(tmp_path)]
    with pytest.warns(EcgNoiseWarning, match=f"{typed[-1].partition('=')[0]} has no effect"):
        package.run_study(overrides)


def test_a_failed_cell_raises_in_python(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgnoise.report.page.write_report", lambda study: None)
    with pytest.raises(EcgNoiseError, match="the cable came loose"):
        package.run_study(
            [*TWELVE, *TINY, "noise=breaks", "test_on=clean", *places(tmp_path)], config_dir=PLUGINS
        )


def test_filling_the_cache_needs_few_open_files(tmp_path):
    keys, limits = [f"{number:04x}" for number in range(400)], resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        Cache(tmp_path).fill([keys], lambda batches: ([(np.ones(1), {})] * len(one) for one in batches))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert all(map(Cache(tmp_path).get, keys))


@pytest.mark.parametrize(("setting", "fits", "largest"), [("null", 999, 12), ("30", 999, 24), ("48", 30, 24)])
def test_a_frozen_networks_batch_counts_leads_and_shrinks_until_it_fits(tmp_path, setting, fits, largest):
    (job,) = planned(
        tmp_path, *TWELVE, "model=pooled", "transform.size=8", f"trainer.feature_batch={setting}"
    )
    inputs, taken = Inputs(job, Slot("cpu", 1)), []

    def body(batch):
        if len(batch) * batch.shape[1] > fits:
            raise torch.OutOfMemoryError
        taken.append(len(batch) * batch.shape[1])
        return batch.flatten(1)

    inputs.__dict__["_frozen_body"] = body
    assert len(inputs.at_stage([job.data.corpus.signal(0)] * 5, "features")) == 5
    assert (max(taken), sum(taken)) == (largest, 60)
