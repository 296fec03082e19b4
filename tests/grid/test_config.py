"""Composing configs, and a user's mistakes."""

import subprocess
import sys

import pytest
from omegaconf import OmegaConf
from running import results, write_folder, write_nstdb

from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.plan import Planner

GROUPS = (
    "dataset",
    "noise",
    "train_on",
    "test_on",
    "transform",
    "model",
    "augment",
    "trainer",
    "module",
    "optimizer",
    "scheduler",
    "callbacks",
    "launcher",
    "logger",
    "experiment",
)


@pytest.mark.slow
@pytest.mark.parametrize("group", GROUPS)
def test_every_option_composes(group):
    composer = Composer()
    for name in composer.options(group):
        needed = ["noise.path=x"] if (group, name) == ("noise", "folder") else []
        assert composer.compose([f"{group}={name}", *needed]).config.hydra.runtime.choices[group] == name


def cells(*overrides, keys):
    jobs = Composer().jobs(overrides, multirun=True)
    return [tuple(OmegaConf.select(job.config, key) for key in keys) for job in jobs]


@pytest.mark.slow
def test_alternatives_are_swept_in_turn_and_overrides_choose_among_them():
    keys = "noise.name", "noise.sigma", "noise.slope", "augment.name"
    strengths = [("awgn", sigma, None) for sigma in (20, 40, 60, 80)]
    strengths += [("clean", None, None), *(("linear", None, slope) for slope in (0.2, 0.4, 0.6, 0.8))]
    found = cells("experiment=hatamian2020", "model=cnn", "augment=gmm", keys=keys)
    assert sorted(found, key=str) == sorted(((*one, "gmm") for one in strengths), key=str)
    one = "experiment=hatamian2020", "model=cnn", "augment=none", "noise=awgn"
    assert cells(*one, keys=["noise.sigma"]) == [(20,), (40,), (60,), (80,)]
    assert cells(*one, "noise.sigma=100", keys=["noise.sigma"]) == [(100,)]
    keys = "model.depth", "model.kernel", "model.branches"
    assert len(set(cells("experiment=yoon2019", keys=keys))) == 4 * 3 + 2
    assert len(cells("experiment=yoon2019", "model.depth=1", keys=keys)) == 3


@pytest.mark.slow
def test_the_venton_experiment_is_the_papers_grid_and_takes_overrides():
    jobs = [job.values for job in Composer().jobs(["experiment=venton2021"], multirun=True)]
    cells = {(job["model"]["name"], job["transform"]["name"], job["train_on"]["name"]) for job in jobs}
    assert [len(set(axis)) for axis in zip(*cells, strict=True)] == [4, 2, 6]
    assert len(cells) == len(jobs) == 48
    assert (jobs[0]["folds"], len(jobs[0]["test_on"]["conditions"]), jobs[0]["dataset"]["name"]) == (
        5,
        6,
        "cpsc2018",
    )
    assert jobs[0]["paths"]["out"] == "outputs/venton2021"
    fewer = Composer().jobs(
        ["experiment=venton2021", "dataset=cinc2017", "model=resnet18", "noise=em,ma"], multirun=True
    )
    assert [(job.values["dataset"]["name"], job.values["model"]["name"]) for job in fewer] == [
        ("cinc2017", "resnet18")
    ] * 4


def test_each_experiment_of_a_sweep_has_its_own_axes():
    jobs = Composer().jobs(["experiment=robust,venton2021", "noise=em", "model=resnet18"], multirun=True)
    assert [job.values["paths"]["out"] for job in jobs] == ["outputs/robust", *["outputs/venton2021"] * 2]


@pytest.mark.slow
def test_simulated_noise_goes_with_simulated_records_alone():
    for dataset in Composer().options("dataset"):
        source = Composer().compose([f"dataset={dataset}", "noise=em"]).values["noise"]["source"]
        assert source["_target_"].endswith("Simulated") == (dataset == "synthetic")


def test_a_left_out_noise_is_also_out_of_all(tmp_path):
    composer = Composer()
    overrides = ["experiment=robust", "dataset=synthetic", "dataset.per_class=5", "train_on.leave_out=em"]
    job = Planner(composer).plan(composer.jobs([*overrides, f"paths.out={tmp_path}"], multirun=False)[0])
    assert [noise.kinds for _, noise in job.fresh.noises] == [("bw",), ("ma",), ("bw", "ma")]
    assert {test.noise.kinds for test in job.tests if test.name == "all"} == {("bw", "em", "ma")}


@pytest.mark.parametrize("experiment", ["robust", "robust_varied"])
def test_an_experiment_with_fresh_noise_also_trains_on_a_fixed_one(tmp_path, experiment):
    composer = Composer()
    overrides = [f"experiment={experiment}", "dataset=synthetic", "dataset.per_class=5", "test_on=clean"]
    composed = composer.jobs([*overrides, "train_on=clean,em,fresh", f"paths.out={tmp_path}"], multirun=True)
    clean, em, fresh = Planner(composer).plan_all(composed)
    assert (clean.train.name, clean.fresh, em.train.name, em.fresh) == ("clean", None, "em", None)
    assert ("varied" in dict(fresh.fresh.noises)) == (experiment == "robust_varied")


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        ("noise=emm", "did you mean 'em'"),
        ("modle=resnet18", "did you mean 'model'"),
        ("model=resnet5o", "timm.list_models"),
        ("model=resnet18.nope", "resnet18.a1_in1k"),
        ("dataset.perclass=3", "dataset.per_class"),
        ("+dataset.colour=red", "dataset.colour"),
        ("+trainer.epochs=3", "trainer.max_epochs"),
        ("+sed=3", "'seed'"),
        ("noise.scaling=mine", "'shared' or 'own'"),
        ("noise.snr_db=[10,5]", "range"),
        ("noise.snr_db=loud", "number"),
        ("test_on.conditions=[clean,emm]", "did you mean 'em'"),
        ("transform=attractor transform.grey=lgo", "'linear' or 'log'"),
        ("transform=waveform", "takes images"),
        ("transform.band=[0.5,400]", "125 Hz"),
        ("model.weights=randm", "did you mean 'random'"),
        ("model.weights=null", "pretrained, random or a file"),
        ("trainer.precision=8", "bf16-mixed"),
        ("trainer.lr=-1", "greater than 0"),
        ("trainer.devices=2", "trainer=ddp"),
        ("trainer=ddp launcher=local", "choose one"),
        ("folds=1", "greater than or equal to 2"),
        ("folds=7", "'AF' has 6"),
        ("folds_to_run=[2]", "0, 1"),
        ("noise=bw,em", "add -m"),
        ("noise=folder", "noise.path"),
        ("dataset.fs=100 noise=mains", "rate above 100"),
        ("noise", "KEY=VALUE"),
        ("-m noise=bw,em,nope", "nope"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(train, tmp_path, mistake, cure):
    outcome = train(*mistake.split(), fails=True)
    assert cure in outcome.err
    assert len(outcome.err.splitlines()) == 1
    assert not (tmp_path / "study").exists()


def test_missing_data_names_the_folder_and_the_cure(train, tmp_path):
    message = train("dataset=cinc2017", f"paths.data={tmp_path}", fails=True).err
    assert str(tmp_path / "challenge-2017") in message
    assert "ecgnoise download cinc2017" in message


@pytest.mark.slow
def test_missing_noise_is_fetched_once_and_only_when_asked(train, tmp_path, monkeypatch):
    fetched = []
    monkeypatch.setattr(
        "ecgnoise.io.download.download", lambda name, root: fetched.append(name) or write_nstdb(root)
    )
    sweep = (
        "-m",
        "noise=bw,em",
        "test_on=noise",
        "dataset=folder",
        f"dataset.path={write_folder(tmp_path / 'ecgs')}",
    )
    assert "ecgnoise download nstdb" in train(*sweep, f"paths.data={tmp_path}", fails=True).err
    assert fetched == []
    assert train(*sweep, f"paths.data={tmp_path}", "download=true").trained == 4
    assert fetched == ["nstdb"]


def test_weights_that_cannot_be_fetched_stop_the_job(train, tmp_path, monkeypatch):
    def unreachable(self):
        raise ConnectionError("no route")

    monkeypatch.setattr("ecgnoise.models.backbones.TimmBackbone._download", unreachable)
    assert "model.weights=FILE" in train("model=resnet18", fails=True).err
    assert results(tmp_path).empty


def test_a_study_keeps_its_precision(train):
    train("test_on=clean")
    assert "computes in float32" in train("trainer.precision=bf16-mixed", fails=True).err
    assert train("test_on=clean", "trainer.precision=auto").trained == 0


def test_paths_may_hold_what_hydras_grammar_trips_on(train, tmp_path):
    folder = tmp_path / "Müller's data, v=2 [é]"
    train("dataset=folder", f"dataset.path={write_folder(folder / 'ecgs')}", "test_on=clean", folder=folder)
    assert len(results(folder)) == 12


def test_import_and_help_load_neither_torch_nor_lightning():
    code = (
        "import sys, ecgnoise.cli.main as cli\n"
        "try: cli.main(['train', '--help'])\n"
        "except SystemExit: print(sorted({'torch', 'pytorch_lightning', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("[]\n")
