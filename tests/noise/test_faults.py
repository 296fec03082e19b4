from importlib.resources import files
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from plugins.toy_faults import LEADS, leads_from, twelve_leads
from running import PLUGINS

from ecgnoise import Corruption, EcgNoiseError, FreshNoise, NoisyDataModule, add_noise, clean, corrupt, read
from ecgnoise.errors import EcgNoiseWarning
from ecgnoise.noise.electrodes import LimbSwap
from ecgnoise.noise.faults import HighPass, LowPass, LowRate, PacketLoss
from ecgnoise.noise.kinds import FAULTS, TITLES
from ecgnoise.noise.registry import named_corruption, noise_source, suite

SIMULATED = noise_source(simulated=True)
ELEVEN = [name for name in suite() if name in FAULTS]
ECG = 2 * clean(twelve_leads("Normal", 0, 10).signal, 250)
seeds, severities = st.integers(0, 2**32), st.integers(1, 5)
few = settings(max_examples=10)


def random_leads(seed, samples=300):
    ra, la, ll, *chest = np.random.default_rng(seed).normal(size=(9, samples))
    return leads_from(ra, la, ll, np.array(chest))


def relations(signal):
    one, two, three, avr, avl, avf = signal[:6]
    return np.array(
        [one + three - two, avr + (one + two) / 2, avl - (one - three) / 2, avf - (two + three) / 2]
    )


def test_every_built_in_name_has_a_title():
    configs = {file.name.removesuffix(".yaml") for file in (files("ecgnoise") / "conf" / "noise").iterdir()}
    assert configs == {*TITLES, "folder"}
    assert len(ELEVEN) == 11


@given(seeds)
def test_limb_swaps_follow_the_textbook_table_even_where_einthoven_does_not_hold(seed):
    signal = np.random.default_rng(seed).normal(size=(12, 20))
    (one, two, three, avr, avl, avf), chest = signal[:6], signal[6:]
    table = {
        "RA-LA": [-one, three, two, avl, avr, avf, *chest],
        "LA-LL": [two, one, -three, avr, avf, avl, *chest],
        "RA-LL": [-three, -two, -one, avf, avl, avr, *chest],
        "RA-RL": [-three, 0 * two, three, three / 2, -three, three / 2, *(chest - two / 3)],
        "LA-RL": [two, two, 0 * two, -two, two / 2, two / 2, *(chest - three / 3)],
    }
    for pair, expected in table.items():
        np.testing.assert_allclose(corrupt(signal, 250, LimbSwap(pair), leads=LEADS), expected, atol=1e-12)
    assert set(named_corruption("limb_swap", SIMULATED).levels) == set(table)


@given(seeds, severities, st.permutations(range(12)), st.integers(8, 12))
def test_a_limb_swap_is_the_same_on_any_choice_and_order_of_leads(seed, severity, order, count):
    signal, rows = random_leads(seed), order[:count]
    whole = corrupt(signal, 250, "limb_swap", severity, leads=LEADS)
    some = corrupt(signal[rows], 250, "limb_swap", severity, leads=[LEADS[row].upper() for row in rows])
    np.testing.assert_allclose(some, whole[rows], atol=1e-9)


@pytest.mark.parametrize("kind", [name for name in (*ELEVEN, "em") if name not in ("clip", "quantize")])
@few
@given(seeds, severities)
def test_einthoven_and_goldberger_survive_every_linear_fault(kind, seed, severity):
    after = corrupt(random_leads(seed), 250, kind, severity, leads=LEADS, seed=seed, simulated=True)
    np.testing.assert_allclose(relations(after), 0, atol=1e-9)


@pytest.mark.parametrize("kind", ["limb_swap", "loose_electrode"])
@few
@given(seeds, severities)
def test_the_inverted_avr_of_the_cabrera_order_follows_too(kind, seed, severity):
    signs, same = np.where(np.array(LEADS) == "aVR", -1, 1)[:, None], {"seed": seed, "record_id": "a"}
    cabrera = [lead.replace("aVR", "-aVR") for lead in LEADS]
    expected = signs * corrupt(ECG, 250, kind, severity, leads=LEADS, **same)
    np.testing.assert_allclose(
        corrupt(signs * ECG, 250, kind, severity, leads=cabrera, **same), expected, atol=1e-9
    )


def test_clipping_warns_of_an_offset_unless_a_filter_removes_it_first():
    with pytest.warns(EcgNoiseWarning, match="offset of 5"):
        corrupt(ECG[1] - np.median(ECG[1]) + 5, 250, "clip")
    assert np.ptp(corrupt(ECG[1] + 5, 250, "highpass+clip")) > 0.7


def test_a_loose_electrode_spoils_just_the_leads_that_use_it():
    patterns = {tuple(np.abs(column).round(6)) for column in leads_from(*np.eye(9)[:3], np.eye(9)[3:]).T}
    added = [corrupt(ECG, 250, "loose_electrode", 4, leads=LEADS, seed=seed) - ECG for seed in range(60)]
    assert {tuple((np.sqrt(np.mean(one**2, axis=1)) / 0.8).round(6)) for one in added} == patterns


@pytest.mark.parametrize("kind", [name for name in suite() if not name.endswith("swap")])
@few
@given(seeds)
def test_each_severity_changes_a_record_more_than_the_last(kind, seed):
    changes = [
        np.mean((corrupt(ECG, 250, kind, severity, leads=LEADS, seed=seed, simulated=True) - ECG) ** 2)
        for severity in range(1, 6)
    ]
    assert changes[0] > 0
    assert all(milder < worse for milder, worse in pairwise(changes))


@pytest.fixture(scope="module")
def real_records(real_data):
    if not (headers := sorted(real_data.glob("ptb-xl/*/records100/00000/*.hea"))[:100]):
        pytest.skip("needs PTB-XL")
    signals = np.array([read(header).signal for header in headers])
    return signals - signals.mean(axis=-1, keepdims=True)


def swapped(records, kind):
    return [
        np.array([corrupt(one, 100, kind, severity, leads=LEADS) for one in records])
        for severity in range(1, 6)
    ]


def test_each_chest_swap_leaves_real_leads_less_like_themselves_than_the_last(real_records):
    before = real_records / np.linalg.norm(real_records, axis=-1, keepdims=True)
    correlations = [np.sum(after * before) for after in swapped(before, "chest_swap")]
    assert correlations == sorted(correlations, reverse=True)


def test_worse_limb_swaps_change_the_measured_leads_of_real_records_more(real_records):
    changes = [
        np.std((after - real_records)[:, :2], axis=(1, 2)).mean()
        for after in swapped(real_records, "limb_swap")
    ]
    # The last two invert I and II, which are about equally tall; only a model tells them apart.
    assert changes[0] < changes[1] < changes[2] < min(changes[3:])


@pytest.mark.parametrize("kind", [*ELEVEN, "highpass+clip+packet_loss"])
@few
@given(seeds, severities, st.sampled_from([100, 129.94, 500]), st.integers(2, 700))
def test_numpy_and_torch_agree(kind, seed, severity, fs, samples):
    fault, batch = (
        named_corruption(kind, SIMULATED),
        np.stack([random_leads(seed + n, samples) for n in range(3)]),
    )
    steps = [step.corruption for step in fault.steps] if "+" in kind else [fault]
    expected, rng, levels = batch, np.random.default_rng(seed), [severity, 1, 5]
    for step in steps:
        expected = [
            step.apply(one.copy(), fs, LEADS, rng, level) for one, level in zip(expected, levels, strict=True)
        ]
    found = fault.apply_on_device(torch.from_numpy(batch), fs, LEADS, np.random.default_rng(seed), levels)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("kind", [*ELEVEN, "low_rate", "strap", "em+clip"])
@few
@given(seeds, severities, st.sampled_from([100, 250, 383.91]), st.integers(2, 700))
@pytest.mark.filterwarnings("ignore:The signal has an offset")
def test_a_fault_keeps_the_shape_and_the_input_and_gives_no_nan(kind, seed, severity, fs, samples):
    signal = random_leads(seed, samples)
    first, again = (corrupt(signal, fs, kind, severity, leads=LEADS, simulated=True) for _ in range(2))
    assert first.shape == signal.shape
    assert np.isfinite(first).all()
    assert np.array_equal(first, again)
    assert np.array_equal(signal, random_leads(seed, samples))


def test_samples_that_were_missing_stay_missing_and_do_not_spread():
    signal = ECG[1].copy()
    signal[100:110] = np.nan
    assert np.array_equal(np.isnan(corrupt(signal, 250, "highpass")), np.isnan(signal))


def test_the_high_pass_is_causal_and_lets_a_step_decay_as_an_rc_filter_does():
    time = np.arange(5000) / 1000 - 2
    after = corrupt(3 + (time >= 0), 1000, HighPass(0.5))
    np.testing.assert_allclose(after, (time >= 0) * np.exp(-np.pi * time.clip(0)), atol=2e-3)


@pytest.mark.parametrize(
    ("fault", "hz", "gain"), [(LowPass(20), 20, 0.5**0.5), (LowRate(60), 20, 1), (LowRate(60), 40, 0)]
)
def test_a_tone_passes_as_its_frequency_says(fault, hz, gain):
    tone = np.sin(2 * np.pi * hz * np.arange(5000) / 500)
    assert np.std(corrupt(tone, 500, fault)[500:-500]) / np.std(tone) == pytest.approx(gain, abs=0.01)


def test_lost_packets_hold_the_last_sample_in_every_lead():
    ramp = np.arange(7300.0) * np.ones((2, 1))
    after = corrupt(ramp, 130, PacketLoss(0.2, packet_s=73 / 130))
    packets = after[0].reshape(100, 73)
    lost = np.ptp(packets, axis=1) == 0
    assert lost.sum() == 20
    assert np.array_equal(packets[~lost], ramp[0].reshape(100, 73)[~lost])
    assert all(packets[row, 0] == packets[row - 1, -1] for row in np.flatnonzero(lost) if row)
    assert np.array_equal(*after)


@given(severities)
def test_the_severity_of_a_noise_is_an_snr(severity):
    same = {"leads": LEADS, "seed": 3, "simulated": True}
    expected = add_noise(ECG, 250, "em", 24 - 6 * severity, **same)
    assert np.array_equal(corrupt(ECG, 250, "em", severity, **same), expected)


def test_a_chain_acts_in_order_and_its_file_may_fix_a_step(tmp_path):
    by_hand = corrupt(corrupt(ECG, 250, "highpass", 4), 250, "clip", 4)
    assert np.array_equal(corrupt(ECG, 250, ["highpass", "clip"], 4), by_hand)
    assert np.array_equal(corrupt(ECG, 250, "highpass+clip", 4), by_hand)
    (file := tmp_path / "watch.yaml").write_text(
        "steps: [{name: highpass, severity: 4}, {name: clip, levels: 0.5}]"
    )
    assert np.array_equal(corrupt(ECG, 250, file, 1), by_hand)


class Returns(Corruption):
    def __init__(self, change):
        self.change = change

    def apply(self, signal, fs, leads, rng, severity):
        return self.change(signal)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("limb_swap", {}, "'limb_swap' needs two limb leads.*1 unnamed lead"),
        ("chest_swap", {"leads": ["II"]}, "'chest_swap' needs the leads V1"),
        ("clip+lead_off", {"leads": ["II"]}, "has the step 'lead_off'"),
        ("lowpass", {"fs": 60}, "needs a rate above 70 Hz"),
        ("clip", {"severity": 6}, "no severity 6"),
        ("clip", {"severity": 2.5}, "no severity 2.5"),
        ("clipp", {}, "did you mean 'clip'"),
        (Returns(lambda signal: signal[:, 1:]), {}, "gave the shape"),
        (Returns(lambda signal: signal * np.nan), {}, "gave NaN"),
    ],
)
def test_what_cannot_work_is_refused_by_name(kind, options, message):
    with pytest.raises(EcgNoiseError, match=message):
        corrupt(ECG[1], kind=kind, **{"fs": 250, **options})


def test_a_chain_that_holds_itself_is_refused(tmp_path):
    (tmp_path / "loop.yaml").write_text("steps: [clip, loop]")
    with pytest.raises(EcgNoiseError, match="has itself as a step"):
        corrupt(ECG, 250, tmp_path / "loop.yaml")


def test_fresh_training_gives_each_record_one_kind_at_one_of_the_severities():
    fresh = FreshNoise(
        250, ["clip", "awgn", str(PLUGINS / "noise" / "fades.yaml")], 0, severities=[2, 5], probability=0.75
    )
    torch.manual_seed(0)
    after = fresh(2 * torch.ones(800, 1, 50))[:, 0].numpy()
    noisy = np.abs(np.diff(after)).max(axis=1) > 0.1
    ends, counts = np.unique(after[~noisy, -1].round(4), return_counts=True)
    assert ends.tolist() == pytest.approx([0.3, 1, 1.6, 2])
    # Both clipping at severity 2 and fading at 5 end at 1 mV.
    assert [*counts, noisy.sum()] == pytest.approx([100, 200, 100, 200, 200], abs=40)


def test_fresh_faults_need_no_data_of_the_device():
    fresh = FreshNoise(250, [*ELEVEN, "em"], leads=LEADS, simulated=True)
    assert fresh(torch.empty(200, 12, 100, device="meta")).shape == (200, 12, 100)


def test_fresh_faults_keep_their_precision_under_autocast():
    fresh, batch = FreshNoise(250, "chest_swap", leads=LEADS), torch.randn(4, 12, 50)
    with torch.autocast("cpu"):
        assert torch.equal(fresh(batch)[:, :6], batch[:, :6])


def test_fresh_noise_that_a_fit_left_on_another_device_serves_the_next_data_module():
    fresh, records = FreshNoise(250, "awgn", 0), (np.ones((2, 1, 50)), ["a", "b"])
    fresh.to("meta")(torch.empty(2, 1, 50, device="meta"))
    signals, _ = next(iter(NoisyDataModule(records, records, noise=fresh).val_dataloader()))
    assert torch.mean((signals - 1) ** 2).item() == pytest.approx(1, abs=1e-4)
