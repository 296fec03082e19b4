"""The leaderboard's page says what its stored counts and predictions say."""

import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from running import ROOT
from sklearn.metrics import f1_score

from ecgnoise import stress_test

BOARD, PAGE = ROOT / "benchmarks" / "leaderboard", ROOT / "docs" / "leaderboard.md"


def test_the_page_is_what_the_command_builds(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(BOARD)
    pages = PAGE, PAGE.with_name("benchmark.md")
    copies = [Path(shutil.copy(page, tmp_path)) for page in pages]
    runpy.run_path(str(BOARD / "build.py"))["main"](tmp_path)
    assert list(map(Path.read_bytes, copies)) == list(map(Path.read_bytes, pages))


@pytest.mark.parametrize("path", sorted(BOARD.glob("predictions/*.csv")), ids=lambda path: path.stem)
def test_a_classifiers_place_rests_on_its_mean_f1_under_noise(path):
    table = pd.read_csv(path)
    calls = table.filter(like=" call").drop(columns="clean call")
    mean = sum(f1_score(table.label == "AF", calls[column]) for column in calls) / calls.shape[1]
    assert re.search(rf"\| \d \| {path.stem}( †)? \| {mean:.3f} ", PAGE.read_text(encoding="utf-8"))


def test_the_stored_counts_are_what_a_stress_test_gives_today(real_data):
    stored = pd.read_csv(BOARD / "counts.csv").query("entry == 'sleepecg' and record == 119 and snr_db == 6")
    table = stress_test("sleepecg", ["119"], stored.noise, [6]).table[1:]
    assert table[["tp", "fp", "fn"]].to_numpy() == pytest.approx(stored[["tp", "fp", "fn"]].to_numpy(), abs=5)
