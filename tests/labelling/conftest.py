import shutil

import pytest
from labelling.labs import write_lab
from playwright.sync_api import sync_playwright


@pytest.fixture
def folder(tmp_path):
    return write_lab(tmp_path / "ward")


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)
