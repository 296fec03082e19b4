"""Hydra's everyday habits."""

import json
import sys

import pandas as pd
import pytest
import yaml
from running import SMALL, places, results

from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.loading import load_study

QUICK = ("folds_to_run=0", "test_on=clean", "trainer.max_epochs=2")
SEARCH = ("-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "test_share=0.3", "dataset.per_class=12")


@pytest.fixture
def here(ecgnoise, tmp_path, monkeypatch):
    """Run a small study that has no paths.out."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: ecgnoise("train", *SMALL, *QUICK, *words)


def swept(*words, key):
    group, name = key.split(".")
    return [job.values[group][name] for job in Composer().jobs(words, multirun=True)]


def test_globs_and_ranges_sweep():
    assert swept("noise=glob([b*,em],exclude=bursts)", key="noise.name") == ["bw", "em"]
    assert swept("model=glob(*cnn)", key="model.name") == ["cnn", "separable_cnn"]
    assert swept("noise.snr_db=range(-6,7,6)", key="noise.snr_db") == [-6, 0, 6]


def test_cfg_resolve_and_package(ecgnoise):
    def shown(*words):
        outcome = ecgnoise("train", "noise=em", *words)
        assert outcome.code == 0, outcome.err
        return outcome.out

    job, own, both = (yaml.safe_load(shown("--cfg", part)) for part in ("job", "hydra", "all"))
    assert ("hydra" in job, list(own), set(both)) == (False, ["hydra"], {*job, "hydra"})
    assert job["train_on"]["name"] == "${noise.name}"
    assert "${" not in (resolved := shown("--cfg", "job", "--resolve"))
    assert yaml.safe_load(resolved)["paths"]["out"] == "outputs/synthetic"
    assert shown("-c", "job", "-p", "train_on", "--resolve") == "# @package train_on\nname: em\n"
    assert shown("-c", "job", "--package", "noise.name") == "em\n"
    assert yaml.safe_load(shown("-c", "hydra", "--resolve"))["hydra"]["sweep"]["dir"].startswith("outputs/")
    assert shown("-m", "seed=0,1", "-c", "job", "-p", "seed") == "0\n---\n1\n"


@pytest.mark.parametrize(("topic", "words"), [("defaults", "noise/em"), ("searchpath", "Config search path")])
def test_info(topic, words):
    # In a process of its own, as Hydra sets up the root logger for it.
    from running import finish, start

    assert words in finish(start("noise=em", "--info", topic)).out


@pytest.mark.parametrize("program", ["python train.py", ".venv/bin/python3.11 train.py", "ecgnoise sweep"])
def test_shell_completion(ecgnoise, monkeypatch, program):
    monkeypatch.setenv("COMP_LINE", f"{program} --dry-run model=resnet1d noise=e")
    assert ecgnoise("-sc", "query=bash").out.split() == ["noise=em"]
    monkeypatch.setenv("COMP_LINE", f"{program} trainer.max_e")
    assert ecgnoise("train", "-sc", "query=bash").out.split() == ["trainer.max_epochs="]
    assert "complete -o nospace" in ecgnoise("train", "-sc", "install=bash").out


def test_a_main_config_of_ones_own_and_a_searchpath(ecgnoise, tmp_path):
    (tmp_path / "more" / "noise").mkdir(parents=True)
    (tmp_path / "more" / "noise" / "loud.yaml").write_text("defaults: [awgn]\nname: loud\nsigma: 90")
    (tmp_path / "mine.yaml").write_text(
        f"defaults: [config, _self_]\nseed: 7\nhydra:\n  searchpath: ['file://{tmp_path / 'more'}']"
    )
    own = "--config-path", tmp_path, "--config-name", "mine", "test_on=loud"
    assert ecgnoise("train", *SMALL, *places(tmp_path), *QUICK, *own).code == 0
    (one,) = load_study(tmp_path / "study").scores
    assert (one.settings["seed"], one.settings["test_on.sigma"]) == (7, 90)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "folder"),
    [
        ("hydra.run.dir=a/${noise.name}", "a/clean"),
        ("-m hydra.run.dir=a hydra.sweep.dir=b", "b"),
        ("hydra.run.dir=a paths.out=./a", "a"),
        ("hydra.run.dir=a paths.out=${hydra:runtime.output_dir}", "a"),
        ("-m hydra.sweep.dir=${paths.out}/launches", "outputs/synthetic"),
    ],
)
def test_hydras_folders_set_the_studys(here, tmp_path, words, folder):
    assert (outcome := here(*words.split())).code == 0, outcome.err
    assert list(tmp_path.rglob("results.csv")) == [tmp_path / folder / "results.csv"]


def test_the_jobs_of_a_sweep_share_one_time():
    jobs = Composer().jobs(["seed=0,1", "hydra.sweep.dir=${now:%H%M%S%f}"], multirun=True)
    assert len({job.values["paths"]["out"] for job in jobs}) == 1


@pytest.mark.slow
def test_hydras_other_settings_are_honoured(here, tmp_path):
    words = "hydra.mode=MULTIRUN", "seed=0,1", "hydra.output_subdir=.hydra", "paths.out=study"
    words += (
        "+hydra.callbacks.notes._target_=toys.HydraNotes",
        f"+hydra.job.env_set.TOYS_TALLY={tmp_path}/n",
    )
    assert here(*words).trained == 2
    assert len((tmp_path / "n").read_bytes()) == 18 * 2
    assert (tmp_path / "hydra-notes").read_text().split() == ["start", "job", "job", "end"]
    assert yaml.safe_load((tmp_path / "study/launches/1/.hydra/config.yaml").read_text())["seed"] == 1


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        ("hydra.run.dir=elsewhere", "give one of them"),
        ("-m hydra.sweep.dir=elsewhere", "give one of them"),
        ("hydra.job.chdir=true", "leave it out"),
        ("hydra.help.app_name=x", "no effect"),
        ("+hydra.run.colour=red", "no effect"),
        ("-m hydra.mode=RUN", "give one of them"),
        ("-m hydra.verbose=true,false", "cannot be swept"),
        ("-m noise=glob(nothing*)", "no values"),
        ("-m trainer.lr=interval(0.1,1)", "hydra/sweeper=optuna"),
        ("--resolve", "add --cfg"),
        ("--cfg jbo", "did you mean 'job'"),
        ("--cfg job --package nosie", "did you mean 'noise'"),
        ("--config-name absent", "--config-dir"),
        ("hydra/sweeper=optuna trainer.lr=interval(0.1,1)", "add -m"),
        ("-m hydra/sweeper=optuna trainer.lr=interval(0.1,1)", "test_share=0.2"),
        ("-m hydra/sweeper=optuna test_share=0.3", "nothing to search"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(train, tmp_path, mistake, cure):
    (message,) = train(*mistake.split(), fails=True).err.splitlines()
    assert cure in message
    assert not (tmp_path / "study").exists()


@pytest.mark.slow
def test_a_search_chooses_on_validation_and_tests_the_winner_alone(train, tmp_path):
    space = "trainer.lr=tag(log,interval(0.001,1))", "trainer.max_epochs=range(2,5)"
    job = *SEARCH, *space, "test_on=clean", "hydra.sweeper.direction=minimize", "hydra.sweeper.n_jobs=2"
    assert train(*job).trained == 3 * 2
    trials, study = pd.read_csv(tmp_path / "study" / "trials.csv"), load_study(tmp_path / "study")
    best = trials.loc[trials.validation_loss.idxmin()]
    assert {one.settings["trainer.lr"] for one in study.scores} == {best["trainer.lr"]}
    cells = list((tmp_path / "study" / "cells").iterdir())
    assert len(cells) == 6
    assert {cell for cell in cells if (cell / "predictions").exists()} == {one.cell for one in study.scores}
    # Lightning's own figure for the weights that were kept.
    histories = [json.loads((one.cell / "history.json").read_text()) for one in study.scores]
    lowest = [min(epoch["val_loss"] for epoch in history) for history in histories]
    assert best.validation_loss == pytest.approx(sum(lowest) / 2, abs=1e-4)
    assert not [word for one in study.scores for word in one.overrides if "sweeper" in word]
    assert train(*job).trained == 0


@pytest.mark.slow
def test_a_search_takes_the_plugins_syntax_and_outlives_a_failed_trial(train, tmp_path):
    space = "+hydra.sweeper.params={trainer.lr:'choice(0.5,1e30)'}", "hydra/sweeper/sampler=random"
    stored = f"hydra.sweeper.storage='sqlite:///{tmp_path}/search.db'", "hydra.sweeper.n_trials=5"
    outcome = train(*SEARCH, *space, *stored, *QUICK)
    assert "diverged" in outcome.err
    assert "Best: trainer.lr=0.5, with a validation f1_macro" in outcome.out
    assert len(results(tmp_path)) == 6


def test_a_search_may_not_choose_its_own_validation_records(train):
    assert "other records" in train(*SEARCH, *QUICK, "split_seed=range(0,1000)", fails=True).err


def test_a_search_without_optuna_names_the_extra(train, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    assert "pip install optuna" in train(*SEARCH, "trainer.lr=interval(0.1,1)", fails=True).err
