"""Real sweeps with `logger=wandb`: offline, where one of three jobs crashes, and on loopback."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from forked import Forked
from report.offline_runs import read_runs
from report.wandb_server import serving
from running import SMALL, finish, places, write_folder
from sklearn.metrics import average_precision_score

from ecgnoise.cli.main import main
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid.loading import load_study
from ecgnoise.report.dashboard import workspace
from ecgnoise.report.wandb import WandbStudyLogger

# train.py, with a mains hum that passes the short trial before the run and then breaks.
TRAIN_WITH_BROKEN_MAINS = f"""
import runpy
from ecgnoise.noise.formulas import MainsHum

def sample(self, draw, samples, fs, leads, span, working=MainsHum.sample):
    if samples > fs:
        raise RuntimeError("crashed on purpose")
    return working(self, draw, samples, fs, leads, span)

MainsHum.sample = sample
runpy.run_path({str(Path(__file__).parents[2] / "train.py")!r}, run_name="__main__")
"""
SWEEP = (
    "-m noise=clean,mains,em model=resnet18 model.weights=random model.input_size=32 dataset.per_class=4 "
    "folds=2 trainer.max_epochs=3 logger=wandb logger.offline=true logger.tags=[trial]"
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("wandb")
    command = [sys.executable, "-c", TRAIN_WITH_BROKEN_MAINS, *SWEEP.split()]
    done = subprocess.run(
        [*command, "paths.out=my-study", "paths.cache=cache"],
        cwd=home,
        # An id in the environment, as a cluster may leave one, must not be shared by the runs.
        env={**os.environ, "HOME": str(home), "WANDB_RUN_ID": "shared"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "crashed on purpose" in done.stderr) == (1, True), done.stderr
    return home / "my-study"


@pytest.fixture(scope="module")
def runs(folder):
    found = read_runs(folder)
    assert len({run.about.run_id for run in found}) == len(found) == 4
    return {run.config.get("train_on", "summary"): run for run in found}


@pytest.fixture(scope="module")
def results(folder):
    with (folder / "results.csv").open(newline="") as file:
        return list(csv.reader(file))


def as_text(table):
    return [["" if cell is None else str(cell) for cell in row] for row in table]


def test_each_job_has_a_run_and_only_the_crashed_one_failed(runs):
    assert {name: run.exit_code for name, run in runs.items()} == {
        "clean": 0,
        "mains": 1,
        "em": 0,
        "summary": 0,
    }
    assert "crashed on purpose" in runs["mains"].summary["failure"]
    assert {run.about.run_group for run in runs.values()} == {"my-study"}


def test_each_run_has_its_own_flat_config(runs):
    assert runs["em"].config["noise_snr_db"] == runs["clean"].config["test_on_snr_db"] == "[5,10]"
    assert "noise_snr_db" not in runs["clean"].config
    for key, value in runs["em"].config.items():
        assert key == "_wandb" or ("." not in key and not isinstance(value, dict | list))


@pytest.mark.parametrize("train_on", ["clean", "em"])
def test_each_run_has_its_own_curves_scores_and_heat_map(runs, results, train_on):
    run, (header, *rows) = runs[train_on], results
    for fold in (0, 1):
        assert [row["epoch"] for row in run.history if f"fold{fold}/val_loss" in row] == [0, 1, 2]
    own = [row for row in rows if row[header.index("train_on")] == train_on]
    assert as_text(run.table()) == [header, *own]
    under_ma = [float(row[header.index("value")]) for row in own if {"ma", "f1_macro"} <= set(row)]
    assert run.summary["f1_macro/ma"] == pytest.approx(np.mean(under_ma), abs=1e-6)
    assert len(list(run.folder.glob("files/media/images/heatmap*.png"))) == 1


def test_the_summary_runs_table_is_results_csv(runs, results):
    assert as_text(runs["summary"].table()) == results


def test_every_run_says_simulated(runs):
    for run in runs.values():
        assert {"trial", "simulated data", "random weights"} == set(run.about.tags)
        assert run.config["simulated"] is True
        assert run.about.display_name.endswith("(simulated)")


def test_all_that_a_later_sync_needs_is_in_the_study_folder(runs, folder):
    staged = [path for run in runs.values() for path in run.staged]
    assert len(staged) >= 3
    assert all(path.is_relative_to(folder) and path.exists() for path in staged)


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    """A study of faults by AUPRC, with a further test set: its folder, its job's run and its summary."""
    home = tmp_path_factory.mktemp("faults")
    job = *SMALL, *places(home), "trainer.max_epochs=2", "logger=wandb", "metric=auprc", "test_on=corruptions"
    job += "test_on.noises=[awgn,clip]", "test_on.severities=[1,5]"
    far = write_folder(home / "far", per_class=1)
    finish(Forked(*job, f"+test_sets.far.path={far}", env={"HOME": str(home)}, cwd=home, report=True))
    summary, run = sorted(read_runs(home / "study"), key=lambda run: run.about.job_type)
    return home / "study", run, summary


def test_a_jobs_scores_and_severity_curves_follow_the_metric(faults):
    folder, run, _ = faults
    study, expected = load_study(folder), {}
    for one in (*study.scores, *study.elsewhere):
        area = average_precision_score(one.predictions.truth, one.predictions.probabilities)
        expected.setdefault((one.test_set, one.settings["test_on"], one.severity), []).append(area)
    own = {(kind, severity): np.mean(areas) for (name, kind, severity), areas in expected.items() if not name}
    assert run.config["metric"] == "auprc"
    assert run.summary["auprc/clip@severity5"] == pytest.approx(own["clip", 5])
    assert run.summary["auprc_worst"] == pytest.approx(min(own.values()))
    assert run.summary["auprc_corrupted"] == pytest.approx(np.mean([own[key] for key in own if key[1]]))
    assert run.summary["far/auprc/awgn@severity1"] == pytest.approx(np.mean(expected["far", "awgn", 1]))
    curves = pd.DataFrame([row for row in run.history if "severity" in row]).set_index("severity")
    for kind in ("awgn", "clip"):
        points = {0: own["clean", None], 1: own[kind, 1], 5: own[kind, 5]}
        assert curves[f"auprc_by_severity/{kind}"].to_dict() == pytest.approx(points)
    assert curves.auprc_by_severity_mean[5] == pytest.approx((own["awgn", 5] + own["clip", 5]) / 2)


def test_the_summary_run_has_the_reports_tables_and_figures_but_no_record(faults):
    folder, _, summary = faults
    keys = {key.partition(".")[0] for row in summary.history for key in row}
    tables, figures = ([key for key in keys if key.startswith(kind)] for kind in ("tables/", "figures/"))
    assert any("severit" in key for key in figures)
    assert all((folder / f"{key}.svg").exists() for key in figures)
    assert tables
    for key in tables:
        header, *rows = summary.table(key)
        ours, reported = pd.DataFrame(rows, columns=header), pd.read_csv(folder / f"{key}.csv", dtype=str)
        assert header == list(reported)
        pd.testing.assert_frame_equal(
            *(one.apply(pd.to_numeric, errors="coerce").astype(float) for one in (ours, reported))
        )
    assert not [key for key in figures if "signal" in key or "example" in key]
    assert not [path for path in summary.folder.rglob("*.json") if "simulated-AF" in path.read_text()]


@pytest.mark.filterwarnings("ignore::pydantic.warnings.PydanticDeprecationWarning")
def test_the_dashboard_shows_keys_that_the_runs_have(faults, runs):
    view, (_, run, summary) = workspace("lab", "ecgnoise", "my-study", "clip@severity5", "auprc"), faults
    history = [*run.history, *summary.history, *runs["em"].history]  # A suite has no heat map.
    logged = {*run.config, *run.summary, *(key.partition(".")[0] for row in history for key in row)}
    panels = [panel for section in view.sections for panel in section.panels]
    named = [
        getattr(panel, field, None)
        for panel in panels
        for field in ("x", "y", "metrics", "media_keys", "table_name", "columns")
    ]
    named = [one for value in named if value for one in (value if isinstance(value, list) else [value])]
    names = {getattr(metric := getattr(one, "metric", one), "name", metric) for one in named}
    assert {"auprc_worst", "auprc_by_severity_mean", "report_table"} < names <= logged
    (pattern,) = filter(None, (getattr(panel, "metric_regex", None) for panel in panels))
    assert sum(bool(re.search(pattern, key)) for key in logged) == 2
    assert "my-study" in view._to_model().spec.model_dump_json()


def test_the_login_is_checked_before_a_searchs_trials(train, tmp_path, monkeypatch):
    def check(_):
        raise EcgNoiseError(f"Checked after {len(list(tmp_path.glob('study/cells/*/model')))} cells.")

    monkeypatch.setattr(WandbStudyLogger, "_check_login", check)
    search = "-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=1", "trainer.lr=interval(0.1,1)"
    assert "Checked after 0 cells" in train(*search, "test_share=0.3", "logger=wandb", fails=True).err


TWO_JOBS = (*SMALL, "-m", "noise=clean,em", "test_on=clean", "folds_to_run=0", "trainer.max_epochs=2")


def logged(folder, *more, **environment):
    """Run in a process of its own, since W&B reads the environment once."""
    home = {"HOME": str(folder), "NETRC": str(folder / "netrc"), "WANDB_API_KEY": ""}
    words = *TWO_JOBS, *places(folder), "logger=wandb", *more
    return finish(Forked(*words, env=home | environment, cwd=folder))


def online(server):
    return {"WANDB_MODE": "online", "WANDB_BASE_URL": server.url, "WANDB_API_KEY": "k" * 40}


def test_a_finished_study_is_logged_once(train, tmp_path):
    train(*TWO_JOBS, base=())
    assert "0 to run" in logged(tmp_path).out
    first = read_runs(tmp_path / "study")
    assert sorted(run.about.job_type for run in first) == ["summary", "train", "train"]
    assert sum("fold0/val_loss" in row for run in first for row in run.history) == 2 * 2
    assert "logged already" in train(*TWO_JOBS, "logger=wandb", base=()).out
    assert len(read_runs(tmp_path / "study")) == 3


@pytest.mark.parametrize(
    "fault", ["no login", "refuses the key", "silent", "fails runs", "stalls uploads", "crashes the client"]
)
def test_a_failure_of_wandb_costs_a_warning_and_leaves_offline_runs(tmp_path, fault):
    (home := tmp_path / "Zoë's $work").mkdir()
    with serving(fault) as server:
        environment = online(server) | ({"WANDB_API_KEY": ""} if fault == "no login" else {})
        outcome = logged(home, "logger.timeout_s=5", **environment)
    assert outcome.trained == 2
    assert outcome.err.count("Warning: W&B is out of reach") == 1
    to_send = subprocess.getoutput("ls -d " + outcome.out.split("`wandb sync ")[1].partition("`")[0])
    assert to_send.splitlines() == sorted(map(str, home.glob("study/wandb/offline-run-*")))
    runs = read_runs(home / "study")
    assert [(run.exit_code, bool(run.table())) for run in runs] == [(0, True)] * 3


def test_under_an_agent_each_job_has_its_own_run_and_the_summary_is_the_agents(tmp_path):
    (tmp_path / "agent.yaml").write_text("wandb_version: 1\nseed: {value: 0}\ntrainer.lr: {value: 0.5}")
    agent = {"WANDB_SWEEP_ID": "sweep1", "WANDB_RUN_ID": "agents", "WANDB_SWEEP_PARAM_PATH": "agent.yaml"}
    with serving() as server:
        outcome = logged(
            tmp_path, "trainer.lr=0.5", "launcher=local", "launcher.workers=2", **online(server), **agent
        )
    assert "Warning" not in outcome.err
    assert sorted(server.runs.values(), key=str) == [("summary", "sweep1"), ("train", None), ("train", None)]
    assert server.runs["agents"][0] == "summary"
    assert "val_loss" in server.summaries["agents"]
    assert [server.configs["agents"][key]["value"] for key in ("seed", "trainer.lr")] == [0, 0.5]
    assert not read_runs(tmp_path / "study")


def test_the_report_command_restores_what_the_run_wrote(folder, capsys):
    files = [folder / "results.csv", folder / "report.html"]
    before = [path.read_bytes() for path in files]
    for path in files:
        path.unlink()
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(folder)])
    assert capsys.readouterr().out == f"{folder / 'report.html'}\n"
    assert [path.read_bytes() for path in files] == before


def test_the_report_command_refuses_a_folder_without_a_study(tmp_path):
    with pytest.raises(SystemExit, match="holds no study"):
        main(["report", str(tmp_path)])
    assert list(tmp_path.iterdir()) == []
