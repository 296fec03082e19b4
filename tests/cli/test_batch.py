import io
import json
import os
import pickle
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

from ecgnoise import add_noise, processes, simulate
from ecgnoise.cli import batch
from ecgnoise.cli.batch import each_file
from ecgnoise.cli.main import main
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.io.write import write
from ecgnoise.terminal import print_data, progress

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
FILES = [Path(f"{number}.csv") for number in range(40)]


def square(file, number):
    if number == 17:
        raise EcgNoiseError("It is empty; export it again.")
    if number == 23:
        raise KeyError("odd")
    if number in (5, 30):
        warnings.warn(f"{file} has no unit.", EcgNoiseWarning, stacklevel=1)
    return number**2, os.getpid()


@pytest.mark.parametrize("workers", [1, 3])
def test_results_warnings_and_errors_come_in_order_on_any_number_of_cores(monkeypatch, capsys, workers):
    monkeypatch.setenv("ECGNOISE_WORKERS", str(workers))
    with pytest.warns(EcgNoiseWarning) as caught:
        found = list(each_file("Squaring", square, FILES, range(40)))
    assert [done.file for done in found] == FILES
    assert [done.result and done.result[0] for done in found] == [
        None if number in (17, 23) else number**2 for number in range(40)
    ]
    assert [str(one.message) for one in caught if one.category is EcgNoiseWarning] == [
        "5.csv has no unit.",
        "30.csv has no unit.",
    ]
    assert capsys.readouterr().err.splitlines() == [
        "Error: 17.csv: It is empty; export it again.",
        "Error: 23.csv: KeyError: 'odd'",
    ]
    assert (found[-1].result[1] == os.getpid()) == (workers == 1)


@pytest.mark.parametrize(("files", "file_s", "pooled"), [(8, 100, False), (40, 1e-3, False), (40, 1, True)])
def test_a_pool_starts_only_where_it_pays(monkeypatch, files, file_s, pooled):
    clock = iter(range(10**6))
    monkeypatch.setattr("ecgnoise.cli.batch.time.perf_counter", lambda: next(clock) * file_s)
    monkeypatch.setattr(processes, "cpu_cores", lambda: 2)
    found = each_file("Asking", lambda _: os.getpid(), FILES[:files])
    assert ({done.result for done in found} != {os.getpid()}) == pooled


def test_a_file_that_kills_its_process_costs_no_other(monkeypatch):
    monkeypatch.setenv("ECGNOISE_WORKERS", "2")

    def work(file):
        return os.kill(os.getpid(), signal.SIGKILL) if file == FILES[3] else file

    found = list(each_file("Working", work, FILES[:15]))
    assert [done.result for done in found] == [*FILES[:3], None, *FILES[4:15]]
    assert "died" in found[3].error


@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
@pytest.mark.parametrize(
    "words", ["screen", "predict rhythm", "denoise", "harvest --out noise", "corrupt --noise gait+clip"]
)
def test_each_commands_work_can_go_to_a_spawned_helper(ecgnoise, tmp_path, monkeypatch, words):
    def sent(value):
        return pickle.loads(pickle.dumps(value))

    attempt, record = batch._attempt, simulate()
    monkeypatch.setattr(batch, "_attempt", lambda work, job: sent(attempt(sent(work), sent(job))))
    monkeypatch.setattr("ecgnoise.report.canvas.Plot.render", lambda *_: b"")
    monkeypatch.chdir(tmp_path)
    write(replace(record, signal=add_noise(record.signal, record.fs, "awgn", 10)), "a.hea")
    assert not (outcome := ecgnoise(*words.split(), "a.hea")).code, outcome.err


def test_a_containers_quota_limits_the_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(processes, "_CPU_QUOTA", tmp_path / "cpu.max")
    for quota, cores in (("max", 64), ("250000", 3)):
        (tmp_path / "cpu.max").write_text(f"{quota} 100000\n")
        assert processes.cpu_cores() == cores


def test_bars_nest_and_leave_a_redirected_output_alone(monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("ecgnoise.terminal._DRAW_EVERY_S", 0)
    with progress("Outer", 2), progress("Inner", 7) as advance:
        advance(3)
        print("a row")
    assert capsys.readouterr().out == "a row\n"
    assert all(word in terminal.getvalue() for word in ("Outer", "Inner", "3/7"))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437", "utf-8", "utf-16"])
def test_no_encoding_stops_a_command_or_changes_a_name(monkeypatch, encoding):
    name = "−6 é 心 \U0001fac0 \udce9"

    def command(**_):
        print("−6 dB → κ")
        print_data(json.dumps(name, ensure_ascii=False))

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), encoding))
    monkeypatch.setattr("ecgnoise.cli.main.app", command)
    main([])
    words, data = pipe.getvalue().decode(encoding).splitlines()
    assert words == ("−6 dB → κ" if encoding.startswith("utf") else "-6 dB -> kappa")
    assert json.loads(data) == name


def test_the_command_starts_without_the_large_libraries():
    code = "import sys, ecgnoise.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "pandas", "matplotlib", "torch", "hydra", "rich.progress"} & {*loaded}
