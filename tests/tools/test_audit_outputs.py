"""What `audit` and `stress` write appears whole, and replaces nothing of the user's."""

import io
import shutil
import sys

import numpy as np
import pytest
from killing import command, contents, kills_at_random, kills_at_steps, leftovers
from running import write_folder

from ecgnoise import EcgNoiseError, Record, audit
from ecgnoise.io.write import write

THEIRS = """
import numpy as np

def predict(batch):
    return np.eye(3)[(1000 * batch.std(axis=(1, 2))).astype(int) % 3]

def detect(signal, fs):
    return np.flatnonzero(signal > 0.9)
"""


@pytest.fixture(autouse=True)
def _no_drawing(monkeypatch):
    monkeypatch.setattr("ecgnoise.report.canvas.Plot.render_all", lambda plot: {"svg": plot.title.encode()})


@pytest.fixture(params=["audit", "stress"])
def arguments(request, tmp_path, monkeypatch):
    """A command that reads the folder `ecgs`, less its levels and its --out."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "outputs_of_theirs.py").write_text(THEIRS)
    if request.param == "audit":
        write_folder(tmp_path / "ecgs", 2)
        return "audit", "outputs_of_theirs:predict", "--dataset", "ecgs", "--clean", "--noise", "awgn"
    write(Record(1.0 * (np.arange(2000) % 100 == 50)[None], 100, ("I",)), tmp_path / "ecgs" / "a.hea")
    np.savetxt(tmp_path / "ecgs" / "a.txt", np.arange(50, 2000, 100), fmt="%d")
    flags = "--reference", "txt", "--no-gate", "--denoise", "none", "--noise", "awgn"
    return "stress", "outputs_of_theirs:detect", "ecgs", *flags


def test_a_users_own_file_stays_unless_that_is_asked(ecgnoise, arguments, tmp_path):
    out, run = tmp_path / "out", (*arguments, "--snr-db", 6, "--out", "out")
    out.mkdir()
    (out / "results.csv").write_text("mine")
    refused = ecgnoise(*run)
    assert (refused.code, refused.out, "--overwrite" in refused.err) == (1, "", True)
    assert contents(out, hidden=True) == {"results.csv": b"mine"}
    assert ecgnoise(*run, "--overwrite").code == ecgnoise(*run, "--seed", 1).code == 0
    with (out / "results.csv").open("a") as file:
        file.write("my own remark")
    edited = contents(out)
    assert ecgnoise(*run).code == 1
    assert contents(out) == edited


def test_a_report_of_the_release_before_is_replaced(ecgnoise, arguments, tmp_path):
    out = tmp_path / "out"
    assert ecgnoise(*arguments, "--snr-db", "6,0", "--out", out).code == 0
    (out / f".ecgnoise-{arguments[0]}.json").unlink()
    (out / "tables" / "mine.csv").write_text("mine")
    assert ecgnoise(*arguments, "--snr-db", 3, "--out", out).code == 0
    assert ecgnoise(*arguments, "--snr-db", 3, "--out", tmp_path / "new").code == 0
    assert set(contents(out)) == {*contents(tmp_path / "new"), "tables/mine.csv"}


@pytest.mark.parametrize("out", ["ecgs", "ecgs/report"])
def test_no_report_is_written_among_the_records(ecgnoise, arguments, tmp_path, out):
    before = contents(tmp_path / "ecgs", hidden=True)
    assert "would be taken for records" in ecgnoise(*arguments, "--out", out).err
    assert contents(tmp_path / "ecgs", hidden=True) == before


def test_the_page_alone_may_lie_among_the_records(ecgnoise, arguments):
    for _ in range(2):
        assert ecgnoise(*arguments, "--snr-db", 6, "--out", "ecgs/page.html").code == 0


def test_write_report_keeps_a_users_file_too(tmp_path):
    waves = np.sin(np.arange(500) / np.array([5, 50])[:, None, None])
    result = audit(lambda batch: np.eye(2), waves, [0, 1], 250, noises=[])
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(EcgNoiseError, match="overwrite=True"):
        result.write_report(tmp_path)
    assert contents(tmp_path) == {"report.html": b"mine"}
    assert "Noise audit" in result.write_report(tmp_path, overwrite=True).read_text(encoding="utf-8")


def test_a_check_is_judged_where_the_terminal_has_no_minus_sign(arguments, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit, match="3"):
        command(*arguments, "--snr-db", "-6", "--fail-below", 0.99)()
    sys.stdout.flush()
    assert b"-6 dB" in sys.stdout.buffer.getvalue()


def check_kills(old, new, out):
    """Wherever `new` is killed, `out` holds all that `old` wrote, or all that `new` does."""
    new()
    after = contents(out)
    shutil.rmtree(out)
    old()
    before, kept = contents(out), shutil.copytree(out, out.with_name("kept"))
    assert before != after
    # Each name takes one step before the folder turns over, and one after it.
    found, every = [], 2 * len({*before, *after}) // 3 + 1
    for kills in (kills_at_steps(new, out, every), kills_at_random(new, within_s=0.3)):
        for _ in kills:
            found.append(contents(out))
            new()
            assert (contents(out), leftovers(out)) == (after, [])
            shutil.rmtree(out)
            shutil.copytree(kept, out)
        shutil.rmtree(out)
        shutil.copytree(kept, out)
    assert all(one in (before, after) for one in found)
    assert before in found
    assert after in found


@pytest.mark.slow
def test_a_killed_command_leaves_the_old_result_or_the_new(arguments, tmp_path):
    old, new = (command(*arguments, "--snr-db", levels, "--out", "out") for levels in ("6,0", "3"))
    check_kills(old, new, tmp_path / "out")


@pytest.mark.slow
@pytest.mark.parametrize("arguments", ["stress"], indirect=True)
def test_a_killed_command_leaves_the_old_noisy_records_or_the_new(arguments, tmp_path):
    (tmp_path / "answers").mkdir()
    flags = "stress", "answers", *arguments[2:], "--snr-db", "6,0", "--out", "out", "--seed"
    check_kills(command(*flags, 0), command(*flags, 1), tmp_path / "out")
