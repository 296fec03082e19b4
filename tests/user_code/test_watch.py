"""A result follows a user's code, however that code comes by its values."""

import importlib
import json
import os
import py_compile
import shutil
import subprocess
import sys
import types
from pathlib import Path

import h5py
import numpy as np
import pytest
from running import probabilities

from ecgnoise import EcgNoiseError
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.user_code.copies import keep_code, kept_code
from ecgnoise.user_code.watch import code_digests, keep_ledgers_in, resolve, start_computing, watching

HERE = "from pathlib import Path\nHERE = Path(__file__).parent\n"
SITE = "site-packages"
VALUE = "GAIN = 1"
RECORD = {f"{SITE}/own_wheel-1.dist-info/RECORD": "own_wheel/__init__.py,,\nown_wheel/inner.py,,"}
WHEEL = {f"{SITE}/own_wheel/__init__.py": "from .inner import GAIN", **RECORD}
# For each way: the top of `lab/own_part.py`, the body of its `gain()`, the file to edit, and other files.
WAYS = {
    "two imports away": (
        "from own_near import GAIN",
        "return GAIN",
        "lab/own_far.py",
        {"lab/own_near.py": "from own_far import GAIN"},
    ),
    "inside a function": ("", "from own_late import GAIN; return GAIN", "lab/own_late.py", {}),
    "computed name": (
        "import importlib",
        "return importlib.import_module('own_' + 'made'.lower()).GAIN",
        "lab/own_made.py",
        {},
    ),
    "star and relative": (
        "from own_star import *",
        "return deep.GAIN",
        "lab/own_star/values.py",
        {"lab/own_star/__init__.py": "__all__ = ['deep']", "lab/own_star/deep.py": "from .values import *"},
    ),
    "namespace package": ("from own_space import sub", "return sub.GAIN", "lab/own_space/sub.py", {}),
    "path inserted at the top": (
        f"{HERE}import sys\nsys.path.insert(0, str(HERE.parent / 'top'))\nimport own_top",
        "return own_top.GAIN",
        "top/own_top.py",
        {},
    ),
    "path inserted late": (
        f"{HERE}import sys",
        "sys.path.insert(0, str(HERE.parent / 'far')); import own_aside; return own_aside.GAIN",
        "far/own_aside.py",
        {},
    ),
    "run from a path": (
        f"{HERE}import runpy",
        "return runpy.run_path(str(HERE.parent / ('set' + 'tings.cfg')))['GAIN']",
        "settings.cfg",
        {},
    ),
    "editable install": ("from own_linked import GAIN", "return GAIN", "linked/own_linked/__init__.py", {}),
    "install from a folder": (
        "from own_wheel import GAIN",
        "return GAIN",
        f"{SITE}/own_wheel/inner.py",
        {**WHEEL, f"{SITE}/own_wheel-1.dist-info/direct_url.json": "{}"},
    ),
    "install from an index": (
        "import own_wheel",
        "return own_wheel.GAIN",
        f"{SITE}/own_wheel/inner.py",
        WHEEL,
    ),
    "file read at import": (
        f"{HERE}GAIN = int(HERE.joinpath(__name__).with_suffix('.' + 'txt').read_text()[-1])",
        "return GAIN",
        "lab/own_part.txt",
        {},
    ),
    "file read late": (HERE, "return int(next((HERE / 'data').iterdir()).read_text()[-1])", "lab/data/x", {}),
    "file in the working folder": ("", "return int(Path('gain').read_text()[-1])", "gain", {}),
}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def edit(file, text):
    """As a quick edit does, keep the size and the time, by which Python trusts a compiled copy."""
    before = file.stat()
    file.write_text(text)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, *(str(tmp_path / name) for name in ("lab", "linked", SITE))])
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr("ecgnoise.user_code.watch._packages_met", {})
    monkeypatch.chdir(tmp_path)
    yield
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


def part(folder, body, top=HERE, **others):
    put(folder, {"lab/own_part.py": f"from pathlib import Path\n{top}\ndef gain():\n    {body}\n", **others})


def run(folder, name="own_part.gain"):
    """Return the digest under which a run would store its result, and that result."""
    with watching():
        keep_ledgers_in(folder / "cache", folder / "study")
        key = code_digests(function := resolve(name), name)
        start_computing([folder / "study"])
        return key, function()


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_is_noticed_and_used_and_nothing_else_is(tmp_path, way):
    top, body, edited, others = WAYS[way]
    part(tmp_path, body, top, **others, **{edited: VALUE})
    first = run(tmp_path)
    put(tmp_path, {"lab/own_other.py": "", "lab/notes.txt": "", "lab/model/more.yaml": ""})
    assert run(tmp_path) == first == (first[0], 1)
    edit(tmp_path / edited, "GAIN = 2")
    second = run(tmp_path)
    assert (second[0] != first[0], second[1]) == (True, 2)
    assert run(tmp_path) == second


def test_going_back_finds_the_old_results_and_either_ledger_is_enough(tmp_path):
    part(tmp_path, *WAYS["file read late"][1::-1], **{"lab/data/x": "1"})
    first = run(tmp_path)
    for lost in ("cache", "study"):
        shutil.rmtree(tmp_path / lost)
        edit(tmp_path / "lab/data/x", "2")
        assert run(tmp_path)[0] != first[0]
        edit(tmp_path / "lab/data/x", "1")
        assert run(tmp_path) == first
    put(tmp_path, {"lab/data/y": "1"})
    assert run(tmp_path)[0] != first[0]


def test_a_file_that_only_a_compiled_library_opens_or_that_appears_counts(tmp_path):
    body = "return h5py.File(HERE / 'data' / 'gain.h5')['x'][()] + (HERE / 'more.txt').exists()"
    part(tmp_path, body, f"{HERE}import h5py", **{"lab/data/empty": ""})
    found = []
    for value in (1, 1, 2):
        with h5py.File(tmp_path / "lab/data/gain.h5", "w") as file:
            file.create_dataset("x", data=value, track_times=False)
        found.append(run(tmp_path))
    put(tmp_path, {"lab/more.txt": ""})
    found.append(run(tmp_path))
    assert [found.index(one) for one in found] == [0, 0, 2, 3]
    assert len({json.dumps(key) for key, _ in found}) == 3


def test_what_the_code_writes_does_not_count_unless_someone_alters_what_it_reads_back(tmp_path):
    body = """print('called', file=(log := open(HERE / 'log.txt', 'a'))); log.close()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, 'x').write_text('1'); Path(folder, 'x').read_text()
    with h5py.File(HERE / 'out.h5', 'w') as file:
        file['x'] = os.urandom(4)[0]
    count = HERE / 'count.txt'
    count.write_text(str(int(count.read_text()) + 1 if count.exists() else 1))
    return len(os.listdir(HERE)) and int(count.read_text())"""
    part(tmp_path, body, f"{HERE}import h5py, os, tempfile")
    keys, counts = zip(*(run(tmp_path) for _ in range(4)), strict=True)
    assert (counts, keys) == ((1, 2, 3, 4), keys[:1] * 4)
    edit(tmp_path / "lab/count.txt", "7")
    assert run(tmp_path)[0] != keys[0]


def test_a_stale_compiled_copy_and_a_module_held_by_the_caller_are_not_used(tmp_path):
    part(tmp_path, "return GAIN", "from own_far import GAIN", **{"lab/own_far.py": VALUE})
    py_compile.compile(str(tmp_path / "lab/own_far.py"))
    edit(tmp_path / "lab/own_far.py", "GAIN = 2")
    importlib.invalidate_caches()
    held = importlib.import_module("own_part")
    assert held.gain() == 1
    held.GAIN = 3
    assert run(tmp_path)[1] == 2
    assert sys.modules["own_part"] is held


def test_one_part_does_not_follow_anothers_file_unless_it_may_import_it(tmp_path):
    put(tmp_path, {"lab/own_far.py": f"{VALUE}\ndef gain(): return GAIN"})

    def keys():
        with watching():
            keep_ledgers_in(tmp_path / "cache")
            found = [code_digests(resolve(name), name) for name in ("own_far.gain", "own_part.gain")]
            start_computing()
            return found[1]

    for top, follows in (("", False), ("import importlib", True)):
        part(tmp_path, "return 1", top)
        before = keys()
        put(tmp_path, {"lab/own_far.py": f"GAIN = {follows}\ndef gain(): return GAIN"})
        assert (keys() != before) == follows


def test_a_module_edited_before_a_run_comes_to_import_it_stops_the_run(tmp_path):
    part(tmp_path, "from own_late import GAIN", **{"lab/own_late.py": VALUE})
    with watching():
        code_digests(function := resolve("own_part.gain"))
        start_computing([tmp_path / "study"])
        put(tmp_path, {"lab/own_late.py": "GAIN = 22"})
        with pytest.raises(EcgNoiseError, match=r"own_late\.py changed during the run"):
            function()


def test_code_with_no_file_is_computed_again_every_time(tmp_path):
    sys.modules["own_notebook"] = notebook = types.ModuleType("own_notebook")
    exec("def gain(): return 1", vars(notebook))
    with pytest.warns(EcgNoiseWarning, match="no source file"):
        assert run(tmp_path, "own_notebook.gain") != run(tmp_path, "own_notebook.gain")


def test_a_script_counts_with_the_values_that_its_part_uses_and_a_worker_is_watched(tmp_path):
    script = f"""{HERE}import multiprocessing, sys
from ecgnoise.user_code.watch import *
GAIN, UNUSED = sys.argv[1:]
def gain():
    return GAIN + (HERE / '.'.join('xy')).read_text()
if __name__ == '__main__':
    with watching():
        keep_ledgers_in(HERE.parent / 'cache')
        print(code_digests(resolve('__main__.gain')))
        start_computing()
        (worker := multiprocessing.get_context('spawn').Process(target=gain)).start()
        worker.join()
"""
    put(tmp_path, {"lab/script.py": script, "lab/x.y": "1"})

    def key(*words):
        return subprocess.run(
            [sys.executable, "lab/script.py", *words], capture_output=True, check=True
        ).stdout

    first = key("1", "a")
    assert key("1", "b") == first != key("2", "a")
    edit(tmp_path / "lab/x.y", "2")
    assert key("1", "a") != first


def test_the_digest_moves_with_the_project(tmp_path):
    top, body, edited, _ = WAYS["path inserted at the top"]
    part(tmp_path / "here", body, top, **{edited: VALUE})
    sys.path.insert(0, str(tmp_path / "here/lab"))
    first = run(tmp_path / "here")
    (tmp_path / "here").rename(tmp_path / "there")
    sys.path.insert(0, str(tmp_path / "there/lab"))
    assert run(tmp_path / "there") == first


def test_outside_a_run_the_digest_covers_what_the_source_names(tmp_path):
    body = "return importlib.import_module('own_far').GAIN + len((HERE / 'x.txt').read_text())"
    part(tmp_path, body, f"{HERE}import importlib", **{"lab/own_far.py": VALUE, "lab/x.txt": ""})
    importlib.invalidate_caches()
    function = resolve("own_part.gain")
    keys = [code_digests(function), code_digests(function)]
    for name in ("lab/own_far.py", "lab/x.txt"):
        put(tmp_path, {name: "GAIN = 2"})
        keys.append(code_digests(function))
    assert [keys.index(key) for key in keys] == [0, 0, 2, 3]
    assert code_digests(np.median, "numpy.median").keys() == {"code numpy"}


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_study_keeps_the_code_with_its_commit_and_the_versions(tmp_path):
    def git(*words):
        command = ["git", "-C", "lab", "-c", "user.name=a", "-c", "user.email=a@example.org", *words]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    def keep():
        with watching():
            code_digests(function := resolve("own_part.gain"))
            start_computing([tmp_path / "study"])
            folder = keep_code(tmp_path / "study")
            function()
        return folder, kept_code(tmp_path / "study")[folder]

    files = {"lab/own_far.py": VALUE, "lab/x.txt": "1", "lab/own_other.py": ""}
    part(tmp_path, "return (HERE / '.'.join(['x', 'txt'])).read_text()", f"{HERE}import own_far", **files)
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "first"]):
        git(*words)
    folder, record = keep()
    assert record["repositories"] == [{"folder": "lab", "commit": git("rev-parse", "HEAD"), "dirty": False}]
    assert [*record["files"]] == ["lab/own_far.py", "lab/own_part.py", "lab/x.txt"]
    assert all((folder / "files" / name).read_text() == Path(name).read_text() for name in record["files"])
    assert f"numpy=={np.__version__}" in (folder / "requirements.txt").read_text().split()
    assert keep()[0] == keep()[0]
    put(tmp_path, {"lab/own_far.py": "GAIN = 22"})
    later, record = keep()
    assert (later != folder, record["repositories"][0]["dirty"]) == (True, True)


NOISE = """
import numpy as np
from ecgnoise import Noise
from pathlib import Path
{tops}

class Tone(Noise):
    def sample(self, draw, samples, fs, leads, span):
        speed = sum(gain() for gain in GAINS)
        with open(Path(__file__).with_name('used.txt'), 'a') as log:
            print(speed, file=log)
        return np.sin(np.arange(samples) * speed / 50)[None]
"""


@pytest.mark.slow
def test_a_study_follows_each_edit_and_otherwise_computes_nothing(train, tmp_path):
    ways = ["two imports away", "path inserted late", "file read late"]
    tops = ["GAINS = []"]
    for number, way in enumerate(ways):
        top, body, edited, others = WAYS[way]
        put(tmp_path, {f"lab/own_{number}.py": f"{top}\ndef gain(): {body}", edited: VALUE, **others})
        tops.append(f"import own_{number}; GAINS.append(own_{number}.gain)")
    put(tmp_path, {"lab/own_noise.py": NOISE.format(tops="\n".join(tops))})
    # The study and the cache lie among the code.
    lab, used = tmp_path / "lab", tmp_path / "lab" / "used.txt"
    job = "noise=breaks", "noise._target_=own_noise.Tone", "train_on=clean", "test_on=noise", "folds_to_run=0"
    job += ("trainer.max_epochs=1",)

    def study():
        used.unlink(missing_ok=True)
        trained = train(*job, folder=lab).trained
        return trained, {*used.read_text().split()} if used.exists() else set()

    assert [study(), study()] == [(1, {"3"}), (0, set())]
    for speed, way in enumerate(ways, 4):
        (before,) = probabilities(lab).values()
        edit(tmp_path / WAYS[way][2], "GAIN = 2")
        assert study() == (0, {str(speed)}), way
        assert not np.array_equal(before, *probabilities(lab).values())
    assert study() == (0, set())
    *_, (folder, record) = kept_code(lab / "study").items()
    assert {"lab/own_far.py", "plugins/toys.py", "plugins/model/pooled.yaml"} <= {*record["files"]}
    assert (folder / "files/lab/own_far.py").read_text() == "GAIN = 2"
