"""The shipped rhythm model: what must not change its answer, and whether it is right on real ECGs."""

import json
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import resample_poly

from ecgnoise import EcgNoiseError, Record, add_noise, load_model
from ecgnoise.datasets.public import cinc2017
from ecgnoise.datasets.splits import part_of
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.hashing import digest
from ecgnoise.inference.shipped import model_folder
from ecgnoise.io.write import write
from ecgnoise.models.export import OnnxModel

ECGS = np.stack([simulate(label, number).signal for label in ("Normal", "AF") for number in range(3)])


def at_rate(signals, fs):
    return resample_poly(signals, *Fraction(fs, 250).as_integer_ratio(), axis=-1, padtype="line")


@pytest.fixture(scope="module")
def rhythm():
    return load_model("rhythm")


def test_it_is_small_and_saw_no_test_record_or_test_noise(rhythm):
    assert sum(file.stat().st_size for file in model_folder("rhythm").iterdir()) < 5e6
    names, trained_on = [f"A{number:05}" for number in range(1, 8529)], set(rhythm.card.trained_on)
    seen = {name for name in names if digest(name) in trained_on}
    others = {name for name in names if part_of(name) != "test"}
    # A few records have no beats, and are left out of every study.
    assert seen <= others
    assert len(others - seen) < 5
    assert rhythm.card.unseen_noise == (0.8, 1)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1000, 5e4), (0.01, 0)])
def test_gain_polarity_and_offset_change_nothing(rhythm, gain, offset):
    assert rhythm(gain * ECGS + offset, 250) == pytest.approx(rhythm(ECGS, 250), abs=2e-3)


@pytest.mark.parametrize("fs", [128, 300, 1000])
def test_the_rate_changes_little(rhythm, fs):
    assert rhythm(at_rate(ECGS, fs), fs) == pytest.approx(rhythm(ECGS, 250), abs=0.02)


def test_a_flat_line_is_noisy(rhythm):
    assert rhythm(np.ones(9000)).tolist() == [0, 0, 0, 1]


def test_noise_alone_is_marked_as_a_guess_and_stays_out_of_the_burden(ecgnoise, tmp_path):
    hiss = np.random.default_rng(0).normal(size=(1, 10_000))
    write(Record(np.concatenate([ECGS[0], hiss], axis=1), 250, ("ECG",)), tmp_path / "off.hea")
    by_window = "--by", "window", "--window-s", 10, "--format", "json"
    (row,) = json.loads(ecgnoise("predict", "rhythm", tmp_path / "off.hea", *by_window).out)
    assert (row["usable_s"], row["af_burden"]) == (10, 0)
    for seed in range(20):
        hiss = np.random.default_rng(seed).normal(size=(1, 2500))
        write(Record(hiss, 250, ("ECG",)), tmp_path / "hiss" / f"{seed}.hea")
    rows = json.loads(ecgnoise("predict", "rhythm", tmp_path / "hiss", "--format", "json").out)
    guessed = [row for row in rows if row["prediction"] != "Noisy"]
    assert guessed
    assert all("a guess" in row["reason"] for row in guessed)


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (np.ones((2, 9000)), "records × 1 × samples"),
        (np.ones((2, 9000, 1)), "records × 1 × samples"),
        (np.ones((2, 1, 300)), "3 s or more"),
        (np.full(9000, np.nan), "missing samples"),
        ([np.ones((1, 3000)), np.ones((1, 9000))], "of one length"),
    ],
)
def test_wrong_input_is_refused_with_the_cure(rhythm, signals, message):
    with pytest.raises(EcgNoiseError, match=message):
        rhythm(signals)


def test_an_unknown_model_is_refused():
    with pytest.raises(EcgNoiseError, match="the shipped one, rhythm"):
        load_model("rythm")


def test_predict_takes_lead_ii_of_several_and_says_so(ecgnoise, rhythm, tmp_path):
    write(Record(ECGS[[0, 3, 1], 0], 250, ("I", "II", "V1")), tmp_path / "three.hea")
    write(Record(ECGS[:2, 0], 250, ("V1", "V2")), tmp_path / "chest.hea")
    outcome = ecgnoise(
        "predict", "rhythm", tmp_path / "three.hea", tmp_path / "chest.hea", "--format", "json"
    )
    three, chest = json.loads(outcome.out)
    assert three["lead"] == "II"
    assert list(three["probabilities"].values()) == pytest.approx(rhythm(ECGS[3, 0], 250), abs=0.01)
    assert "--leads" in chest["error"]
    assert "no diagnosis" in outcome.err


@pytest.mark.slow
def test_its_onnx_form_repeats_it_at_any_length(ecgnoise, rhythm, tmp_path):
    assert ecgnoise("export", "rhythm", tmp_path / "rhythm.onnx").code == 0
    graph = OnnxModel(tmp_path / "rhythm.onnx")
    for samples in (2400, 5000, 18_000):
        signals = np.tile(at_rate(ECGS, 300), 6)[..., :samples]
        assert graph(signals) == pytest.approx(rhythm(signals), abs=1e-3)


@pytest.fixture
def held_out(real_data):
    """Thirty records of 30 s of each of three classes."""
    entries = cinc2017.catalog(str(real_data), ("Normal", "AF", "Noisy"), fixed_test_set=True).entries
    found = {}
    for entry in (entry for entry in entries if entry.held_out):
        if len(own := found.setdefault(entry.labels[0], [])) < 30 and (record := entry.load()).seconds == 30:
            own.append(record.signal)
    return found


def test_the_burden_of_spliced_held_out_records(ecgnoise, held_out, tmp_path):
    parts = [*held_out["Normal"][:15], *held_out["AF"][:10], *held_out["Normal"][15:], np.zeros((1, 90_000))]
    write(Record(np.concatenate(parts, axis=1), 300, ("ECG",)), tmp_path / "day.hea")
    (row,) = json.loads(
        ecgnoise("predict", "rhythm", tmp_path / "day.hea", "--by", "window", "--format", "json").out
    )
    assert row["af_burden"] == pytest.approx(10 / 40, abs=0.08)
    assert all(450 <= one["start_s"] < 750 for one in row["windows"] if one.get("prediction") == "AF")
    assert not any(one["usable"] for one in row["windows"][40:])


def test_it_tells_real_af_from_normal_under_generated_noise(rhythm, held_out):
    for label, low, high in (("AF", 0.7, 1), ("Normal", 0, 0.07)):
        noisy = np.stack([add_noise(signal, 300, "varied", 3) for signal in held_out[label]])
        assert low <= np.mean(rhythm(noisy).argmax(1) == 1) <= high
