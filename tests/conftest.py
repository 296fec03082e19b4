import gc
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# Hypothesis also draws constants from the modules loaded so far, so its cases would follow the tests' order.
with suppress(ImportError, AttributeError):
    from hypothesis.internal.conjecture import providers

    providers._get_local_constants = lambda none=providers._local_constants: none
# Tests run side by side, and threads that outnumber the cores spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"


@pytest.fixture(scope="session")
def real_data():
    """The folder of public sets in PhysioNet's layout."""
    if not os.environ.get("ECGNOISE_DATA"):
        pytest.skip("needs real ECGs: set ECGNOISE_DATA to a folder in PhysioNet's layout")
    return Path(os.environ["ECGNOISE_DATA"])


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGNOISE_CACHE", str(tmp_path / "default cache"))


@pytest.fixture
def ecgnoise(capsys, monkeypatch):
    """Run a command in this process. A study's report is left out, as it has tests of its own."""
    from running import Outcome

    from ecgnoise.cli.main import main

    def run(*arguments, report=False):
        capsys.readouterr()
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ending:  # noqa: PT012
            if arguments[0] in ("train", "sweep") and not report:
                patch.setattr("ecgnoise.report.page.write_report", lambda study: None)
            main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        code = ending.value.code
        return Outcome(1, out, err + code) if isinstance(code, str) else Outcome(code or 0, out, err)

    return run


@pytest.fixture
def train(ecgnoise, tmp_path):
    """Run a small study under `folder`, which must end well unless `fails`."""
    from running import SMALL, places

    def run(*arguments, folder=tmp_path, base=SMALL, fails=False, report=False):
        outcome = ecgnoise("train", *base, *places(folder), *arguments, report=report)
        assert bool(outcome.code) == fails, outcome.err
        return outcome

    return run


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """Hydra and Matplotlib make many small objects, and each full collection would walk all of torch too."""
    gc.set_threshold(50_000, 10, 10)
    gc.collect()
    gc.freeze()
