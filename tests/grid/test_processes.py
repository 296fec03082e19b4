"""Whole sweeps in processes of their own."""

import os
import random
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
from forked import Forked
from running import PLUGINS, SMALL, SMALL_1D, finish, largest_difference, places, results, start

from ecgnoise.grid.loading import load_study

pytestmark = pytest.mark.slow

SWEEP = (
    *("-m", "noise=clean,em,all", "model=resnet18", "model.weights=random", "model.input_size=64"),
    *("dataset.per_class=6", "folds=3", "trainer.precision=32"),
)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    finish(Forked(*SWEEP, *places(folder)))
    return folder


def processes_marked(mark):
    """Return the living processes that have inherited a word in their environment."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            found += [int(path.parent.name)] * (mark.encode() in path.read_bytes())
    return found


@pytest.mark.skipif(not Path("/proc/self/environ").exists(), reason="needs /proc to find processes")
def test_a_parallel_sweep_that_is_killed_at_random_leaves_no_process_and_ends_as_an_unbroken_one(tmp_path):
    """Each kill costs the start of three processes, so there are few, unless $ECGNOISE_TEST_KILLS says.

    A sweep that gets to its end is compared and begun again, so that any number of kills fits on any machine.
    """
    sweep = (
        *("--config-dir", PLUGINS, "-m", "model=pooled,resnet1d", "noise=clean,em", "dataset.per_class=15"),
        *("folds=2", "trainer.max_epochs=12", "trainer.checkpoint_every_s=0", "trainer.precision=32"),
        "test_on.conditions=[clean,em]",
    )
    calm, killed, cells = tmp_path / "calm", tmp_path / "killed", 2 * 2 * 2
    finish(Forked(*sweep, *places(calm)))
    parallel = *sweep, *places(killed), "launcher=local", "launcher.workers=2", "trainer.num_workers=1"
    rng, mark = random.Random(0), f"marked{os.getpid()}"

    def written():
        with suppress(FileNotFoundError):
            return {(path, path.stat().st_mtime_ns) for path in killed.glob("study/cells/*/*.json")}

    def compare():
        wait_for(lambda: not processes_marked(mark), 30)
        assert (killed / "study/results.csv").read_bytes() == (calm / "study/results.csv").read_bytes()
        assert largest_difference(calm, killed) == 0
        assert (killed / "study" / "report.html").exists()
        shutil.rmtree(killed)

    turn = 0
    while turn < int(os.environ.get("ECGNOISE_TEST_KILLS", 3)):
        before, process = written() or set(), start(*parallel, env={"ECGNOISE_TEST_MARK": mark})
        # While the workers start, once they have helpers of their own, or at some point in a training.
        moments = (
            lambda: len(processes_marked(mark)) >= 4,
            lambda: len(processes_marked(mark)) >= 6,
            lambda before=before: (written() or before) - before,
        )
        moment = moments[min(turn % 6, 2)]
        wait_for(lambda moment=moment, process=process: moment() or process.poll() is not None)
        time.sleep(rng.uniform(0, 0.6))
        number = (signal.SIGKILL, signal.SIGTERM)[(turn + turn // 6) % 2]
        process.send_signal(number)
        had_work = len(list(killed.glob("study/cells/*/model/model.json"))) < cells
        _, errors = process.communicate(timeout=120)
        if process.returncode == 0 and not had_work:
            compare()
            continue
        assert process.returncode in (-number, 128 + number), f"kill {turn} was ignored, or: {errors}"
        wait_for(lambda: not processes_marked(mark), 30)
        turn += 1
    finish(start(*parallel, env={"ECGNOISE_TEST_MARK": mark}))
    compare()


def test_one_job_of_five_folds_keeps_four_devices_busy(tmp_path):
    job = *SMALL, "noise=em", "folds=5", "dataset.per_class=20"
    finish(Forked(*job, *places(tmp_path / "serial")))
    # No training ends before four are under way.
    meeting = f"+callbacks.meet={{_target_:toys.Meeting,folder:'{tmp_path / 'met'}',count:4}}"
    four, tally = ("trainer=cpu", "trainer.devices=[0,1,2,3]"), tmp_path / "tally"
    assert (
        finish(Forked(*job, *four, meeting, *places(tmp_path), env={"TOYS_TALLY": str(tally)})).trained == 5
    )
    assert len(list((tmp_path / "met").iterdir())) == 4
    assert len(tally.read_bytes()) == 60 * 6
    assert results(tmp_path).equals(results(tmp_path / "serial"))
    assert largest_difference(tmp_path, tmp_path / "serial") == 0


def test_sigterm_ends_ddps_processes_too(tmp_path):
    job = *SMALL_1D, "folds_to_run=0", "trainer=ddp", "trainer.accelerator=cpu", "trainer.max_epochs=9999"
    process = start(*job, "trainer.patience=0", *places(tmp_path), env={"ECGNOISE_TEST_MARK": str(tmp_path)})
    wait_for(lambda: list(tmp_path.glob("study/cells/*/history.json")) or process.poll() is not None)
    process.terminate()
    process.communicate(timeout=60)
    assert process.returncode == 128 + signal.SIGTERM
    wait_for(lambda: not processes_marked(f"MARK={tmp_path}"), 30)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_does_not_wait_for_the_last_layers_in_helpers(tmp_path, number):
    job = *SMALL, "trainer.num_workers=2", "trainer.max_epochs=9999999", "trainer.patience=0"
    process = Forked(*job, *places(tmp_path))
    wait_for(lambda: list(tmp_path.glob("study/cells/*/history.json")) or process.poll() is not None)
    process.send_signal(number)
    process.communicate(timeout=60)
    assert process.returncode == 128 + number


def test_two_sweeps_on_one_folder_share_the_work(tmp_path):
    sweep, tally = (*SMALL, "-m", "noise=clean,em,all", "dataset.per_class=30"), tmp_path / "tally"
    finish(Forked(*sweep, *places(tmp_path / "alone")))
    both = [Forked(*sweep, *places(tmp_path), env={"TOYS_TALLY": str(tally)}, report=True) for _ in range(2)]
    assert sum(finish(process).trained for process in both) == 3 * 2
    assert len(tally.read_bytes()) == 90 * 6
    assert results(tmp_path).equals(results(tmp_path / "alone"))


def test_two_local_workers_agree_with_one(tmp_path, serial):
    outcome = finish(Forked(*SWEEP, *places(tmp_path), "launcher=local", "launcher.workers=2"))
    assert "2 workers side by side" in outcome.out
    print("largest difference:", difference := largest_difference(tmp_path, serial))
    assert difference < 1e-4


@pytest.mark.parametrize(
    ("job", "begin"),
    [((*SMALL_1D, "train_on=fresh"), start), ((*SMALL, "-m", "noise=clean,em"), Forked)],
    ids=["one job", "multirun"],
)
def test_ddp_scores_each_record_once_and_writes_one_set_of_results(tmp_path, job, begin):
    small = ("dataset.per_class=7", "folds_to_run=0", "trainer.max_epochs=3", "test_on=clean")
    outcome = finish(begin(*job, *small, "trainer=ddp", "trainer.accelerator=cpu", *places(tmp_path)))
    scores = load_study(tmp_path / "study").scores
    assert "DDP over 2 processes" in outcome.out
    assert not [word for word in ("lightning", "GLOBAL_RANK", "Trainer") if word in outcome.out + outcome.err]
    assert outcome.out.count("Macro F1") == 1
    assert (
        len(scores)
        == outcome.trained
        == len(list((tmp_path / "study" / "cells").iterdir()))
        == 1 + ("-m" in job)
    )
    for one in scores:
        # An odd number, which a distributed sampler would pad.
        assert len(one.predictions.ids) == len(set(one.predictions.ids)) == 11
        assert one.predictions.probabilities.std() > 0
    assert len(results(tmp_path)) == 6 * len(scores)


@pytest.fixture
def slurm(tmp_path_factory, monkeypatch):
    """A cluster of this one machine, on loopback."""
    if not shutil.which("slurmctld") or os.geteuid() != 0:
        pytest.skip("needs root and Debian's slurm-wlm")
    folder, host = tmp_path_factory.mktemp("slurm"), socket.gethostname().split(".")[0]
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        ports = first.getsockname()[1], second.getsockname()[1]
    (folder / "slurm.conf").write_text(
        f"ClusterName=test\nSlurmctldHost={host}(127.0.0.1)\nSlurmctldPort={ports[0]}\nSlurmdPort={ports[1]}\n"
        "AuthType=auth/none\nCredType=cred/none\nProctrackType=proctrack/linuxproc\nTaskPlugin=task/none\n"
        "SlurmdParameters=config_overrides\nCommunicationParameters=NoInAddrAny,NoCtldInAddrAny\n"
        "SlurmUser=root\nSelectType=select/cons_tres\nSelectTypeParameters=CR_CPU\nKillWait=2\nMpiDefault=none\n"
        f"SchedulerParameters=sched_interval=2\nMailProg=/bin/true\nStateSaveLocation={folder}\nSlurmdSpoolDir={folder}\n"
        f"SlurmctldPidFile={folder}/ctld.pid\nSlurmdPidFile={folder}/d.pid\n"
        f"NodeName={host} NodeAddr=127.0.0.1 CPUs=2\nPartitionName=main Nodes={host} Default=YES\n"
    )
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    with (folder / "log").open("w") as log:
        daemons = [subprocess.Popen([name, "-D"], stdout=log, stderr=log) for name in ("slurmctld", "slurmd")]
    try:
        wait_for(lambda: subprocess.getoutput("sinfo -h -o %t") == "idle", 60)
        yield
    finally:
        subprocess.run(["scancel", "--me"], check=False, timeout=60)
        # A job that is still ending keeps its node's daemon waiting for the controller.
        with suppress(AssertionError):
            wait_for(lambda: not subprocess.getoutput("squeue -h"), 30)
        for daemon in reversed(daemons):
            daemon.terminate()
            with suppress(subprocess.TimeoutExpired):
                daemon.wait(15)
            daemon.kill()
            daemon.wait()


def test_a_slurm_array_agrees_with_a_serial_run(tmp_path, serial, slurm):
    finish(Forked(*SWEEP, *places(tmp_path), "launcher=slurm", "launcher.cpus=1"))
    assert len(re.findall(r"ArrayTaskId=\d", subprocess.getoutput("scontrol show job"))) == 3
    print("largest difference:", difference := largest_difference(tmp_path, serial))
    assert difference < 1e-4


def test_a_requeued_job_goes_on_from_its_checkpoint(tmp_path, slurm):
    job = (*SMALL_1D, "folds_to_run=0", "test_on=clean", "trainer.max_epochs=80", "trainer.patience=0")
    process = Forked(
        *job, "trainer.checkpoint_every_s=0", "launcher=slurm", "launcher.cpus=1", *places(tmp_path)
    )
    wait_for(lambda: list(tmp_path.glob("study/cells/*/checkpoint.ckpt")) or process.poll() is not None)
    number = subprocess.getoutput("squeue -h -o %i")
    subprocess.run(["scontrol", "requeue", number], check=True)
    wait_for(lambda: subprocess.getoutput("squeue -h -o %t") == "PD")
    # Slurm would hold it back for two minutes.
    subprocess.run(["scontrol", "update", f"JobId={number}", "StartTime=now"], check=True)
    finish(process)
    (one,) = load_study(tmp_path / "study").scores
    log = (one.cell / "log.txt").read_text()
    assert "Going on from checkpoint" in log
    assert "trained for 80 epochs" in log
