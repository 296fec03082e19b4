"""Each script in examples/ runs with no data, keeps to the public interface, and shows what it says."""

import ast
import runpy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
import wfdb
from matplotlib.text import Text
from running import ROOT
from scipy.signal import find_peaks

import ecgnoise
from ecgnoise.io.write import write

SCRIPTS = {script.stem: script for script in sorted((ROOT / "examples").glob("*.py"))}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script as a user does, check that it ends in a figure, and return its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGNOISE_DATA", str(tmp_path / "no data"))
    plt.switch_backend("agg")
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))

    def run(name, *files):
        monkeypatch.setattr(sys, "argv", [str(SCRIPTS[name]), *files])
        with torch.random.fork_rng(devices=[]):
            variables = runpy.run_path(sys.argv[0], run_name="__main__")
        (figure,) = shown
        words = " ".join(text.get_text() for text in figure.findobj(Text)).lower()
        assert ("simulated" in words) == (not files)
        assert plt.imread(f"{name}.png").std() > 0
        return variables

    yield run
    plt.close("all")


@pytest.fixture
def own_record(tmp_path):
    record = ecgnoise.simulate("Normal", 5, seconds=40)
    write(record, tmp_path / "mine.hea")
    beats, _ = find_peaks(record.signal[0], prominence=0.45, wlen=25)
    wfdb.wrann("mine", "atr", beats, ["N"] * len(beats), write_dir=str(tmp_path))
    return "mine.hea"


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_has_a_test_and_uses_only_public_names(name):
    assert f"test_{name}" in globals()
    used = set()
    for node in ast.walk(ast.parse(SCRIPTS[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ecgnoise":
            used.add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("ecgnoise")
    assert used
    assert used <= set(ecgnoise.__all__)


def test_screen_and_denoise(run):
    made = run("screen_and_denoise")
    found, truth = made["found"], ecgnoise.clean(made["record"].signal[0], made["fs"])
    assert found.noisy[0, 18:26].mean() > 0.5
    assert not found.noisy[0, :3].any()
    assert found.snr_db[19:25].mean() < found.snr_db[5:11].mean() < found.snr_db[13:17].mean()
    assert np.std(made["denoised"] - truth) < np.std(made["ecg"] - truth) / 2


def test_screen_and_denoise_takes_a_file(run, own_record):
    made = run("screen_and_denoise", own_record)
    assert made["found"].acceptable
    assert made["denoised"].shape == (30 * 250,)


def test_classify_a_record(run):
    made = run("classify_a_record")
    normal, af = (
        dict(zip(made["model"].classes, row, strict=True)) for row in made["probabilities"].values()
    )
    assert af["AF"] > normal["AF"]
    assert normal["Normal"] > af["Normal"]


def test_classify_a_record_takes_a_file(run, own_record):
    assert run("classify_a_record", own_record)["probabilities"][own_record].sum() == pytest.approx(1)


def test_audit_a_model(run):
    f1 = run("audit_a_model")["result"].table.query("metric == 'f1_macro'")
    assert f1.query("noise == 'clean'").value.item() > 0.9
    assert f1.query("snr_db == -6").value.max() < 0.8


def test_stress_a_detector(run):
    for result in run("stress_a_detector")["results"].values():
        clean, *_, worst = result.summary.itertuples()
        assert (result.failures, clean.records) == ((), 4)
        assert min(clean.gross_sensitivity, clean.gross_ppv) > 0.98
        assert worst.gross_ppv < 0.9


def test_stress_a_detector_takes_a_file(run, own_record):
    table = run("stress_a_detector", own_record)["results"]["SleepECG"].table
    assert set(table.record) == {"mine"}
    assert table.query("noise == 'clean'").sensitivity.item() > 0.95


@pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
def test_train_with_lightning(run):
    plain, fresh = (
        result.table.query("metric == 'f1_macro'").value.tolist()
        for result in run("train_with_lightning")["results"].values()
    )
    assert min(plain[0], fresh[0]) > 0.75
    assert fresh[-1] > plain[-1] + 0.1


@pytest.mark.slow
def test_probe_a_pretrained_network(run):
    auroc = run("probe_a_pretrained_network")["auroc"]
    assert auroc[12] > 0.8 > auroc[-12]
