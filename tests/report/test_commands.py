"""The commands that a report suggests, read by the shell's rules and then by Hydra's."""

import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf
from report.studies import scores, study, suite_scores

from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.plan import Planner
from ecgnoise.report.commands import commands
from ecgnoise.report.study import study_page

STUDY = study(Path("/study"), [])


def jobs_of(command):
    program, subcommand, flag, *overrides = shlex.split(command)
    assert (program, subcommand, flag) == ("ecgnoise", "train", "-m")
    return [job.values for job in Composer().jobs(overrides, multirun=True)]


@pytest.mark.parametrize("name", ["plain", "a b,c=d [ü]", 'it\'s "so"; $(true)', "${seed}", 'a\\"b\\${c}\\'])
def test_the_folder_arrives_as_a_relative_path(name):
    folder = Path("studies") / name
    (command,) = commands(study(Path.cwd() / folder, []), scores(["clean"], ["clean"]))
    override = OverridesParser.create().parse_override(shlex.split(command)[-1])
    assert OmegaConf.create({"out": override.value()}).out == str(folder)


def test_a_change_replaces_the_settings_beneath_it_and_keeps_the_rest():
    like = [
        score
        for noise in ("em", "all")
        for score in scores(
            overrides=(f"noise={noise}", "noise.snr_db=[0,5]", "test_on=em", "test_on.snr_db=3")
        )
    ]
    (command,) = commands(STUDY, like, "test_on=snr_curve")
    jobs = jobs_of(command)
    assert [(job["noise"]["name"], job["noise"]["snr_db"]) for job in jobs] == [
        ("em", [0, 5]),
        ("all", [0, 5]),
    ]
    assert all(6 in job["test_on"]["levels_db"] for job in jobs)


@pytest.mark.parametrize(("path", "bare"), [("ward", True), ("2024", True), ("a,b", False), ("null", False)])
def test_a_path_keeps_its_quotes_only_if_it_needs_them(path, bare):
    (command,) = commands(STUDY, scores(["clean"], ["clean"], overrides=(f"+test_sets.w.path='{path}'",)))
    assert (f"+test_sets.w.path={path}" in shlex.split(command)) == bare
    assert jobs_of(command)[0]["test_sets"]["w"]["path"] == path


def test_merging_adds_no_job():
    wanted = {("em", "resnet18"), ("all", "resnet18"), ("em", "vgg16")}
    like = [score for noise, model in sorted(wanted) for score in scores([noise], ["clean"], model=model)]
    found = commands(STUDY, like)
    assert len(found) == 2
    assert {(job["noise"]["name"], job["model"]["name"]) for line in found for job in jobs_of(line)} == wanted


@pytest.mark.parametrize(
    "option",
    ["--config-dir 'my configs'", "'--config-dir=my configs'", "--config-path lab --config-name mine"],
)
def test_the_users_own_configs_are_named_again(option):
    own = replace(STUDY, commands=(f"ecgnoise train noise=mine {option}", "ecgnoise train"))
    (command,) = commands(own, scores(overrides=("noise=mine", "paths.cache='/my/cache'")))
    assert command == f"ecgnoise train -m {option} noise=mine paths.cache=/my/cache paths.out=study"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "finished"),
    [
        ("noise=em", lambda: scores(["clean"], ["clean", "em"], folds=[0])),
        ("noise=em", lambda: scores(["em"], ["em"])),
        ("noise=linear noise.slope=0.2", lambda: scores(["linear"], ["linear"])),
        ("noise=clip noise.severity=2", lambda: scores(["clip"], ["em"])),
        ("noise=clip noise.severity=2", lambda: suite_scores({"clip": 0.1}, 20, [0], ["clip"])[2:3]),
        ("train_on=clean test_on=corruptions", lambda: suite_scores({"clip": 0.1}, 20, [0], ["clean"])),
    ],
)
def test_every_suggested_command_can_be_planned_on_the_studys_own_data(
    tmp_path, monkeypatch, typed, finished
):
    monkeypatch.chdir(tmp_path)
    overrides = ("model=resnet1d", "dataset.fs=100", "dataset.per_class=6", "folds=3", *typed.split())
    page = study_page(study(tmp_path / "study", [replace(one, overrides=overrides) for one in finished()]))
    suggested = [line for finding in page.sections[0].parts[0].findings for line in finding.commands]
    assert suggested
    for line in suggested:
        composer = Composer()
        jobs = Planner(composer).plan_all(composer.jobs(shlex.split(line)[3:], multirun=True))
        assert all(job.tests for job in jobs), line
