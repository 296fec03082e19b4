"""A frozen network's last layers, trained side by side."""

import os
import signal

import pytest
import torch
from running import largest_difference

from ecgnoise.grid import run
from ecgnoise.processes import START_METHOD

pytestmark = pytest.mark.skipif(
    START_METHOD != "fork" or torch.accelerator.device_count() > 0, reason="needs Linux, and no GPU"
)
JOB = "noise=em", "test_on=clean", "folds=3"


@pytest.fixture
def trainers(monkeypatch, tmp_path):
    """Returns the processes that have trained a cell."""
    train, folder = run.train, tmp_path / "trainers"
    folder.mkdir()

    def noting(*arguments):
        (folder / str(os.getpid())).touch()
        train(*arguments)

    monkeypatch.setattr(run, "train", noting)
    return lambda: {int(path.name) for path in folder.iterdir()}


def test_helpers_give_the_same_digits_as_one_process(train, trainers, tmp_path):
    threads = torch.get_num_threads()
    assert train(*JOB, "trainer.num_workers=2").trained == 3
    assert trainers()
    assert os.getpid() not in trainers()
    assert train(*JOB, "trainer.num_workers=0", folder=tmp_path / "alone").trained == 3
    assert os.getpid() in trainers()
    assert largest_difference(tmp_path, tmp_path / "alone") == 0
    assert torch.get_num_threads() == threads


def test_a_callback_stays_in_the_users_process(train, trainers):
    train(*JOB, "trainer.num_workers=2", "+callbacks.mine._target_=pytorch_lightning.Callback")
    assert trainers() == {os.getpid()}


def test_a_killed_helper_is_reported_and_the_same_command_finishes_the_rest(train, monkeypatch, tmp_path):
    parent = os.getpid()

    def die(*_):
        assert os.getpid() != parent
        os.kill(os.getpid(), signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(run, "train", die)
        outcome = train(*JOB, "trainer.num_workers=2", fails=True)
    assert "A helper process was killed" in outcome.out + outcome.err
    assert train(*JOB, "trainer.num_workers=2").trained == 3
    assert len(list(tmp_path.glob("study/cells/*/predictions/*.csv"))) == 3
