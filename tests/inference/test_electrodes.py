"""The electrode check. Swaps are made from the textbook's table of leads, and not by our own faults."""

import json
from itertools import pairwise

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from scipy.signal import resample_poly

from ecgnoise import EcgNoiseError, Record, check_electrodes, read, simulate
from ecgnoise.datasets.public import ptbxl
from ecgnoise.datasets.twelve_leads import simulate_twelve
from ecgnoise.inference.denoiser import SHIPPED as DENOISER
from ecgnoise.inference.electrodes.model import SHIPPED, open_electrode_check
from ecgnoise.io.channels import STANDARD_LEADS as LEADS
from ecgnoise.io.write import write

FS, HEART = 250, simulate_twelve().signal
CHEST = LEADS[6:]
LIMB_PAIRS = [("RA", "LA"), ("RA", "LL"), ("LA", "LL"), ("RA", "RL"), ("LA", "RL")]


def recorded(signal, swap=(), **noises):
    """Return the twelve leads after a swap of two cables, with noise on some electrodes."""
    one, two = signal[:2]
    at = {"RA": 0 * one, "LA": one, "LL": two, "RL": two}
    at |= {name: lead + (one + two) / 3 for name, lead in zip(CHEST, signal[6:], strict=True)}
    at |= {cable: at[place] for cable, place in zip(swap, swap[::-1], strict=True)}
    ra, la, ll, _, *chest = (potential + noises.get(name, 0) for name, potential in at.items())
    limbs = [la - ra, ll - ra, ll - la, ra - (la + ll) / 2, la - (ra + ll) / 2, ll - (ra + la) / 2]
    return np.array([*limbs, *(one - (ra + la + ll) / 3 for one in chest)])


def rumble(seed=0, samples=HEART.shape[1]):
    """Noise of about 0.5 mV below 15 Hz."""
    return np.convolve(np.random.default_rng(seed).normal(0, 1.7, samples), np.ones(12) / 12, "same")


def test_a_sound_record_passes_and_is_left_as_it_was():
    signal = HEART.copy()
    found = check_electrodes(signal, FS)
    assert (found.swapped, found.noisy, found.ok) == (None, (), True)
    assert np.array_equal(signal, HEART)


@pytest.mark.parametrize("pair", [*LIMB_PAIRS, *pairwise(CHEST), ("V1", "V6")])
def test_a_swap_is_named(pair):
    found = check_electrodes(recorded(HEART, pair), FS, LEADS)
    assert (found.swapped, found.noisy, found.flat) == (pair, (), ())
    assert all(word in found.advice for word in (*pair, "record again"))


@pytest.mark.parametrize("electrode", ["RA", "LA", "LL", *CHEST])
def test_a_loose_electrode_is_named_and_is_no_swap(electrode):
    found = check_electrodes(recorded(HEART, **{electrode: rumble()}), FS, LEADS)
    assert (found.swapped, found.noisy) == (None, (electrode,))


def test_hum_on_one_electrode_two_loose_ones_and_a_swap_beside_one():
    hum = 0.5 * np.sin(2 * np.pi * 60 * np.arange(HEART.shape[1]) / FS)
    assert check_electrodes(recorded(HEART, LL=hum), FS).noisy == ("LL",)
    assert check_electrodes(recorded(HEART, LA=rumble(), V4=rumble(1)), FS).noisy == ("LA", "V4")
    found = check_electrodes(recorded(HEART, ("RA", "LA"), V2=rumble()), FS)
    assert (found.swapped, found.noisy) == (("RA", "LA"), ("V2",))


def test_noise_on_every_electrode_is_no_loose_one():
    noises = {name: rumble(seed) / 4 for seed, name in enumerate(("RA", "LA", "LL", *CHEST))}
    found = check_electrodes(recorded(HEART, **noises), FS)
    assert (found.swapped, found.noisy) == (None, ())


def test_gain_offset_order_spelling_and_derived_leads_change_no_margin():
    signal = recorded(HEART, ("V1", "V2"))
    expected = dict(check_electrodes(signal, FS).margins)
    cabrera = np.vstack([signal[[4, 0]], -signal[[3]], signal[[1, 5, 2]], signal[:5:-1], rumble()])
    for rows, names in (
        (signal * 1e-6, LEADS),
        (signal * 2000 + 30_000, [name.upper() for name in LEADS]),
        (cabrera, ["avl", "Lead I", "-aVR", "MLII", "aVF", "iii", *CHEST[::-1], "V4R"]),
        (signal[[0, 1, *range(6, 12)]], ["I", "II", *CHEST]),
        (signal[[2, 3, *range(6, 12)]], ["III", "aVR", *CHEST]),
    ):
        assert dict(check_electrodes(rows, FS, names).margins) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("fs", "seconds"), [(100, 10), (128, 3), (1000, 5), (250, 400)])
def test_any_rate_and_length(fs, seconds):
    signal = resample_poly(np.tile(HEART, -(-seconds // 10))[:, : seconds * FS], fs, FS, axis=1)
    assert check_electrodes(signal, fs).ok
    assert check_electrodes(recorded(signal, ("RA", "LL")), fs).swapped == ("RA", "LL")


@pytest.mark.parametrize("value", [0.0, 3.0, np.nan])
@pytest.mark.parametrize("lead", ["I", "II", "III", "V1", "V4"])
def test_a_dead_lead_is_named_and_is_no_swap(lead, value):
    for pair in ((), ("RA", "LA")):
        signal = recorded(HEART, pair)
        signal[LEADS.index(lead)] = value
        found = check_electrodes(signal, FS)
        assert (found.swapped, found.noisy, found.flat) == (pair or None, (), (lead,))


def test_gaps_and_a_missing_chest_lead_are_no_fault():
    signal = HEART.copy()
    signal[:, 600:900] = signal[1, 1500:1700] = np.nan
    assert check_electrodes(signal, FS).ok
    assert check_electrodes(HEART[:-1], FS, LEADS[:-1]).ok


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (np.random.default_rng(0).normal(size=HEART.shape), "no heartbeat"),
        (
            recorded(0 * HEART, **{name: rumble(n) for n, name in enumerate(("RA", "LA", "LL", *CHEST))}),
            "no heartbeat",
        ),
        (0 * HEART, "too few limb leads"),
        (np.nan * HEART, "too few limb leads"),
        (
            HEART * np.isin(LEADS, ("II", "III", "aVR", "aVL", "aVF"), invert=True)[:, None],
            "too few limb leads",
        ),
        (HEART * (np.arange(12) < 9)[:, None], "too few chest leads"),
        (HEART / np.ptp(HEART, axis=1, keepdims=True), "do not add up"),
        (np.tile(simulate().signal, (12, 1)), "do not add up"),
    ],
)
def test_what_cannot_be_judged_says_why_and_names_nothing(signal, reason):
    found = check_electrodes(signal, FS)
    assert (found.swapped, found.noisy, found.ok) == (None, (), False)
    assert reason in found.unchecked
    assert found.unchecked in found.advice


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((HEART.T, FS, LEADS), "transpose"),
        ((HEART[:8], FS), "a name for each row"),
        ((HEART[:6], FS, LEADS[:6]), "V1 to V6"),
        ((HEART, FS, ("II", *LEADS[1:])), "both lead II"),
        ((HEART[:, :FS], FS), "too short"),
        ((HEART, 20), "too low"),
    ],
)
def test_mistakes_get_a_sentence(arguments, message):
    with pytest.raises(EcgNoiseError, match=message):
        check_electrodes(*arguments)


def test_another_kind_of_model_is_refused():
    with pytest.raises(EcgNoiseError, match="train-electrodes"):
        check_electrodes(HEART, FS, model=DENOISER)


def test_screen_shows_it_in_every_format(ecgnoise, tmp_path):
    signals = {"a": HEART, "b": recorded(HEART, ("RA", "LA")), "c": recorded(HEART, V3=rumble())}
    for name, signal in signals.items():
        write(Record(signal, FS, LEADS), tmp_path / "in" / f"{name}.hea")
    write(simulate(), tmp_path / "in" / "d.hea")
    outcome = ecgnoise("screen", tmp_path / "in", "--out", tmp_path / "rows.csv")
    rows = pd.read_csv(tmp_path / "rows.csv", keep_default_na=False)
    assert list(rows)[:7] == ["file", "verdict", "score", "usable", "seconds", "worst_lead", "snr_db"]
    assert (list(rows.swapped), list(rows.loose)) == (["", "RA-LA", "", ""], ["", "", "V3", ""])
    assert [bool(text) for text in rows.electrodes] == [True, True, True, False]
    assert (outcome.code, "1 with swapped cables, 1 with a loose" in outcome.err) == (0, True)
    swapped, words = tmp_path / "in" / "b.hea", "RA (right arm) and LA (left arm) cables look swapped"
    assert words in ecgnoise("screen", swapped).out
    assert words in ecgnoise("screen", swapped, "--by", "lead").err
    assert words not in ecgnoise("screen", swapped, "--leads", "I,II").out
    full = json.loads(ecgnoise("screen", swapped, tmp_path / "in" / "d.hea", "--format", "json").out)
    assert (full[0]["electrodes"]["swapped"], full[1]["electrodes"]) == (["RA", "LA"], None)


@pytest.mark.parametrize(("model", "fs"), [("electrodes", 500), (SHIPPED, 129.94)])
def test_the_exported_graph_gives_the_margins_that_python_does(ecgnoise, tmp_path, model, fs):
    assert ecgnoise("export", model, tmp_path / "m.onnx", "--fs", fs).code == 0
    twelve = recorded(np.tile(HEART, 3)[:, :6000], ("V2", "V3"), LL=rumble(samples=6000))
    signals = 2 + resample_poly(twelve[[0, 1, *range(6, 12)]], round(fs), FS, axis=1)
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    found = np.concatenate(session.run(["swapped", "loose"], {"signals": signals.astype(np.float32)}))
    margins = check_electrodes(signals, fs, ("I", "II", *CHEST)).margins
    assert found == pytest.approx(list(margins.values()), abs=0.02)


def test_real_records_that_it_never_saw(real_data):
    entries = ptbxl.catalog(str(real_data), task="all").entries
    seen = open_electrode_check().trained_on
    records = [read(one.files[0]) for one in entries if one.split == "test"][:30]
    assert not any(seen.holds_id(one.id) for one in entries if one.split == "test")
    assert seen.holds("renamed", next(one for one in entries if one.split == "train").load().signal)
    for pair, least in (((), 28), (("RA", "LA"), 29), (("V2", "V3"), 24)):
        found = [check_electrodes(recorded(one.signal, pair), one.fs).swapped for one in records]
        assert found.count(pair or None) >= least
