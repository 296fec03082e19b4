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

import pytest
from running import PLUGINS, SMALL, SMALL_1D, finish, largest_difference, places, results, start

from ecgnoise.grid.loading import load_study

pytestmark = pytest.mark.slow

SWEEP = (
    *("-m", "noise=clean,em,all", "model=resnet18", "model.weights=random", "model.input_size=64"),
    *("dataset.per_class=15", "folds=3", "trainer.precision=32"),
)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    finish(start(*SWEEP, *places(folder)))
    return folder


def test_a_sweep_killed_ten_times_ends_as_an_undisturbed_one(tmp_path):
    sweep = (
        *("--config-dir", PLUGINS, "-m", "model=pooled,resnet1d", "noise=clean,em", "dataset.per_class=10"),
        *("folds=2", "trainer.max_epochs=8", "trainer.checkpoint_every_s=0"),
    )
    finish(start(*sweep, *places(tmp_path / "calm")))
    rng, written = (
        random.Random(0),
        lambda: {p for p in (tmp_path / "killed").rglob("*") if "locks" not in p.name},
    )
    for _ in range(10):
        process = start(*sweep, *places(tmp_path / "killed"))
        # A moment in the work, and not in the imports: after a random number of new files, and a little more.
        before, more = set(), rng.randint(1, 7)
        with suppress(FileNotFoundError):
            before = written()

        def far_enough(before=before, more=more, process=process):
            with suppress(FileNotFoundError):
                new = {p if "cache" not in p.parts else None for p in written() - before}
                return len(new) >= more or process.poll() is not None

        wait_for(far_enough)
        time.sleep(rng.uniform(0, 0.1))
        process.kill()
        process.communicate()
        assert process.returncode == -signal.SIGKILL
    finish(start(*sweep, *places(tmp_path / "killed")))
    calm, killed = (tmp_path / name / "study" / "results.csv" for name in ("calm", "killed"))
    assert killed.read_bytes() == calm.read_bytes()
    assert largest_difference(tmp_path / "calm", tmp_path / "killed") == 0


def test_two_sweeps_on_one_folder_share_the_work(tmp_path):
    sweep, tally = (*SMALL, "-m", "noise=clean,em,all", "dataset.per_class=30"), tmp_path / "tally"
    finish(start(*sweep, *places(tmp_path / "alone")))
    both = [start(*sweep, *places(tmp_path), env={"TOYS_TALLY": str(tally)}) for _ in range(2)]
    assert sum(finish(process).trained for process in both) == 3 * 2
    assert len(tally.read_bytes()) == 90 * 6
    assert results(tmp_path).equals(results(tmp_path / "alone"))


def test_two_local_workers_agree_with_one(tmp_path, serial):
    outcome = finish(start(*SWEEP, *places(tmp_path), "launcher=local", "launcher.workers=2"))
    assert "2 jobs side by side" in outcome.out
    print("largest difference:", difference := largest_difference(tmp_path, serial))
    assert difference < 1e-4


@pytest.mark.parametrize(
    "job", [(*SMALL_1D, "train_on=fresh"), (*SMALL, "-m", "noise=clean,em")], ids=["one job", "multirun"]
)
def test_ddp_scores_each_record_once_and_writes_one_set_of_results(tmp_path, job):
    small = ("dataset.per_class=7", "folds_to_run=0", "trainer.max_epochs=3", "test_on=clean")
    outcome = finish(start(*job, *small, "trainer=ddp", "trainer.accelerator=cpu", *places(tmp_path)))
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
        for daemon in daemons:
            daemon.terminate()
            daemon.wait(60)


def test_a_slurm_array_agrees_with_a_serial_run(tmp_path, serial, slurm):
    finish(start(*SWEEP, *places(tmp_path), "launcher=slurm", "launcher.cpus=1"))
    assert len(re.findall(r"ArrayTaskId=\d", subprocess.getoutput("scontrol show job"))) == 3
    print("largest difference:", difference := largest_difference(tmp_path, serial))
    assert difference < 1e-4


def test_a_requeued_job_goes_on_from_its_checkpoint(tmp_path, slurm):
    job = (*SMALL_1D, "folds_to_run=0", "test_on=clean", "trainer.max_epochs=80", "trainer.patience=0")
    process = start(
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
