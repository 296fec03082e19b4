import errno
import itertools
import json
import os
import shutil
import signal
import threading
import time

import pytest
from killing import contents, forked, killed_at_step, leftovers, was_killed

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.files import atomic_path, write_text
from ecgnoise.outputs import Output, Receipts, scratch_in, writing_file

OLD = {"report.html": b"old page", "results.csv": b"old rows", "figures/a.svg": b"old a", "gone/b": b"old b"}
NEW = {"report.html": b"new page", "results.csv": b"new rows", "figures/a.svg": b"new a", "more/c": b"new c"}
MINE = {"notes.txt": b"mine", "figures/mine.svg": b"mine too"}


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def publish(folder, files, **settings):
    with Output(folder, "report.html", **{"ledger": "audit", **settings}).writing() as stage:
        put(stage, files)


def no_links(*_, **__):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("before", [OLD, {}])
def test_a_kill_at_any_step_leaves_one_whole_result(tmp_path, monkeypatch, before, links):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    if not links:
        monkeypatch.setattr(os, "symlink", no_links)
    out, seen = tmp_path / "out", []
    for step in itertools.count():
        shutil.rmtree(out, ignore_errors=True)
        put(out, MINE)
        publish(out, before)
        if not killed_at_step(lambda: publish(out, NEW), step):
            break
        found = contents(out)
        if links:
            assert found in (before | MINE, NEW | MINE)
        assert found.items() <= (before | MINE).items() or found.items() <= (NEW | MINE).items()
        with writing_file(out / "unrelated.csv"):
            seen.append(contents(out))
        assert seen[-1] in (before | MINE, NEW | MINE)
        assert not leftovers(out)
        publish(out, OLD)  # The ledger is that of the result that stayed.
        assert contents(out) == OLD | MINE
    assert (seen[0], seen[-1], contents(out)) == (before | MINE, NEW | MINE, NEW | MINE)
    assert not leftovers(out)
    assert not (out / "gone").exists()


def test_an_error_leaves_nothing_not_even_the_folder(tmp_path):
    def fill_the_disk():
        with Output(tmp_path / "a" / "b", "x").writing() as stage:
            put(stage, OLD)
            raise OSError(errno.ENOSPC, "full", str(stage / "results.csv"))

    with pytest.raises(OSError, match="results") as caught:
        fill_the_disk()
    assert f"writing {tmp_path / 'a' / 'b' / 'results.csv'})" in explain(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("earlier", [{}, OLD])
def test_a_users_file_is_replaced_only_if_asked_and_an_input_never(tmp_path, earlier):
    publish(tmp_path, earlier)
    put(tmp_path, {"results.csv": b"my own"})
    before = contents(tmp_path, hidden=True)
    with pytest.raises(EcgNoiseError, match=r"results\.csv exists"):
        publish(tmp_path, NEW)
    with pytest.raises(EcgNoiseError, match="exists"), Output(tmp_path, "x", ["results.csv"]).claimed():
        pytest.fail("the work began")
    with pytest.raises(EcgNoiseError, match="is an input"):
        publish(tmp_path, NEW, overwrite=True, inputs=[tmp_path / "results.csv"])
    assert contents(tmp_path, hidden=True) == before
    publish(tmp_path, NEW, overwrite=True)
    assert contents(tmp_path) == NEW


def test_a_result_from_before_there_were_ledgers_is_replaced_and_another_commands_is_not(tmp_path):
    put(tmp_path, OLD)
    publish(tmp_path, NEW, earlier=lambda folder: OLD)
    assert contents(tmp_path) == NEW
    with pytest.raises(EcgNoiseError, match="exists"):
        publish(tmp_path, OLD, ledger="stress")


def test_a_ledger_removes_nothing_outside_its_folder(tmp_path):
    put(tmp_path, {"b": OLD["gone/b"]})
    publish(tmp_path / "out", OLD)
    ledger = tmp_path / "out" / ".ecgnoise-audit.json"
    ledger.write_text(json.dumps(json.loads(ledger.read_text())).replace("gone/b", "../b"))
    publish(tmp_path / "out", NEW)
    assert (tmp_path / "b").exists()


def test_a_subfolder_may_be_a_link(tmp_path):
    for folder in ("out", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "out" / "figures").symlink_to(tmp_path / "elsewhere")
    for files in (OLD, NEW):
        publish(tmp_path / "out", files)
        assert contents(tmp_path / "elsewhere") == {"a.svg": files["figures/a.svg"]}


def test_one_command_at_a_time_has_a_result_and_its_helpers_do_not_keep_it(tmp_path):
    out, (reader, writer) = tmp_path / "out", os.pipe()

    def hold():
        with writing_file(out / "a.csv") as staged, scratch_in(out):
            staged.write_text("first")
            forked(lambda: (os.write(writer, str(os.getpid()).encode()), time.sleep(60)))
            time.sleep(60)

    holder = forked(hold)
    helper = int(os.read(reader, 20))
    try:
        with pytest.raises(EcgNoiseError, match="Another command is writing"), writing_file(out / "a.csv"):
            pass
        with writing_file(out / "b.csv") as staged:
            staged.write_text("other")
        assert b"first" in contents(out, hidden=True).values()
    finally:
        os.kill(holder, signal.SIGKILL)
        was_killed(holder)
    with writing_file(out / "a.csv") as staged:
        staged.write_text("second")
    os.kill(helper, signal.SIGKILL)
    assert sorted(file.name for file in out.iterdir()) == ["a.csv", "b.csv"]


def test_commands_that_wait_lose_none_of_each_others_work(tmp_path):
    tally = tmp_path / "out" / "n"

    def count():
        for _ in range(15):
            with Output(tmp_path / "out", "n", overwrite=True, wait=True).writing() as stage:
                before = tally.read_bytes() if tally.exists() else b""
                put(stage, {"n": before + b"x", "twin": before + b"x"})

    for pid in [forked(count) for _ in range(4)]:
        assert not was_killed(pid)
    assert (tmp_path / "out" / "twin").read_bytes() == b"x" * 60
    assert not leftovers(tmp_path)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    heard = []
    listener = threading.Thread(target=lambda: heard.append(pipe.read_text()), daemon=True)
    listener.start()
    with writing_file(pipe) as staged:
        staged.write_text("rows")
    listener.join()
    assert (heard, pipe.is_fifo()) == (["rows"], True)


def test_half_written_files_of_dead_processes_and_of_releases_are_cleared(tmp_path):
    def die():
        with atomic_path(tmp_path / "a") as partial:
            partial.write_text("half")
            os.kill(os.getpid(), signal.SIGKILL)

    assert was_killed(forked(die))
    assert leftovers(tmp_path)
    write_text(tmp_path / "b", "caf\udce9")
    assert contents(tmp_path, hidden=True) == {"b": rb"caf\udce9"}
    put(tmp_path, {f".{'0a' * 16}.partial": b"half", ".mine.partial": b"mine"})
    publish(tmp_path, NEW)
    assert leftovers(tmp_path) == [tmp_path / ".mine.partial"]


def test_a_receipt_holds_until_the_recipe_or_a_file_changes(tmp_path):
    files = [tmp_path / "in", tmp_path / "out"]
    put(tmp_path, {"in": b"a", "out": b"b"})
    with Output(tmp_path, "out").claimed():
        Receipts(tmp_path).add("recipe", files)
    receipts = Receipts(tmp_path)
    assert (receipts.has("recipe", files), receipts.has("another", files)) == (True, False)
    put(tmp_path, {"in": b"aa"})
    assert not receipts.has("recipe", files)
    receipts.discard()
    assert not leftovers(tmp_path)
