from dataclasses import dataclass

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from ecgnoise import EcgNoiseError, add_noise
from ecgnoise.datasets.own_noise import folder_noise
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.io.record import Record
from ecgnoise.noise.draws import NoiseDraw, draw_for, share_of
from ecgnoise.noise.formulas import LinearDrift, WhiteNoise
from ecgnoise.noise.fresh import FreshNoise
from ecgnoise.noise.recorded import RecordedNoise, project
from ecgnoise.noise.registry import NAMES, PARTS
from ecgnoise.noise.sources import NoiseSource

ECG = simulate("Normal", 0).signal[0]


def snr(signal, noisy):
    return 10 * np.log10(np.mean(signal**2) / np.mean((noisy - signal) ** 2))


@given(st.sampled_from(NAMES), st.floats(-10, 30), st.text(max_size=5))
def test_own_scaling_gives_the_stated_snr(noise, snr_db, record_id):
    noisy = add_noise(ECG, 250, noise, snr_db, record_id=record_id, simulated=True)
    assert snr(ECG, noisy) == pytest.approx(snr_db, abs=1e-6)
    assert noisy.mean() == pytest.approx(ECG.mean())


@pytest.mark.parametrize("recorded", [False, True])
def test_all_has_the_drawn_snr_and_its_parts_sum_to_it(request, recorded):
    source = {"data": request.getfixturevalue("real_data")} if recorded else {"simulated": True}
    signal = np.stack([ECG, -ECG / 2, ECG / 3])
    for record_id in "abcde":
        options = {"record_id": record_id, "leads": ["I", "II", "V2"], "scaling": "shared", **source}
        added = {noise: add_noise(signal, 250, noise, **options) - signal for noise in (*PARTS, "all")}
        assert snr(signal, signal + added["all"]) == pytest.approx(
            draw_for(0, record_id, (5, 10)).snr_db, abs=1e-6
        )
        assert sum(added[part] for part in PARTS) == pytest.approx(added["all"], abs=1e-9)


def test_draws_are_uniform_and_depend_on_seed_and_id_alone():
    draws = [draw_for(0, str(number), (5, 10)) for number in range(2000)]
    assert draws[7] == draw_for(0, "7", (5, 10)) != draw_for(1, "7", (5, 10))
    levels, positions = np.array([(draw.snr_db, draw.position) for draw in draws]).T
    assert np.quantile(levels, [0, 0.5, 1]) == pytest.approx([5, 7.5, 10], abs=0.15)
    assert abs(np.corrcoef(levels, positions)[0, 1]) < 0.06


def test_limb_leads_obey_einthoven_and_an_unnamed_lead_is_ii():
    channels = np.random.default_rng(0).normal(size=(2, 50))
    one, two, three, avr, avl, avf = project(channels, ["i", "MLII", "III", "AVR", "aVL", "aVF"])
    assert two == pytest.approx(0.235 * channels[0] + 1.066 * channels[1] - 0.132 * np.hypot(*channels))
    assert one + three == pytest.approx(two)
    assert avr + avl + avf == pytest.approx(np.zeros(50))
    assert np.array_equal(project(channels, ["ECG"])[0], two)


@dataclass(frozen=True)
class Poisoned(NoiseSource):
    """Noise with NaN in one of five shares, so that any sample taken from there shows."""

    share: int

    def recordings(self, kind):
        signal = np.random.default_rng(0).normal(size=(2, 5, 7200))
        signal[:, self.share] = np.nan
        return [Record(signal.reshape(2, -1), 360, ("X", "Y"))]

    def fingerprint(self, kind):
        return str(self.share)


@given(st.integers(0, 4), st.integers(0, 4), st.floats(0, 1), st.sampled_from([10, 4999, 5000, 12000]))
def test_a_record_draws_from_its_own_share_alone(poisoned, fold, position, samples):
    noise = RecordedNoise(Poisoned(poisoned), ["em"])
    drawn = noise.sample(NoiseDraw(position, 0, 0), samples, 250, ["II"], share_of(fold, 5))
    assert np.isnan(drawn).any() == (fold == poisoned)


@pytest.mark.parametrize("samples", [500, 6000])
def test_fresh_noise_stays_in_its_spans(samples):
    noise, batch = RecordedNoise(Poisoned(2), ["em"]), torch.ones(300, 1, samples)
    others = [share_of(fold, 5) for fold in (0, 1, 3, 4)]
    assert FreshNoise(250, [noise], spans=others)(batch).isfinite().all()
    assert not FreshNoise(250, [noise], spans=[*others, share_of(2, 5)])(batch).isfinite().all()


def test_fresh_noise_is_new_each_time_at_the_asked_levels_and_off_in_eval():
    torch.manual_seed(0)
    add = FreshNoise(250, snr_db=(0, 12), probability=0.75, simulated=True)
    batch = torch.tensor(ECG, dtype=torch.float32).expand(400, 1, -1)
    noisy = add(batch)
    levels = [snr(ECG, row) for row in noisy[(noisy != batch).any(-1)].numpy()]
    assert len(levels) / 400 == pytest.approx(0.75, abs=0.07)
    assert np.quantile(levels, [0, 0.5, 1]) == pytest.approx([0, 6, 12], abs=0.8)
    assert not torch.equal(noisy, add(batch))
    assert add.eval()(batch) is batch


def test_a_burst_leaves_part_of_the_record_clean():
    batch = torch.ones(50, 1, 2000)
    touched = (FreshNoise(250, ["awgn"], 0, bursts=1)(batch) != batch).float().mean(-1)
    assert 0.04 < touched.min() <= touched.max() < 0.61


@pytest.mark.parametrize(("noise", "low", "high"), [("bw", 0, 1), ("em", 1, 15), ("ma", 15, 125)])
def test_each_simulated_noise_has_its_band(noise, low, high):
    hz, power = welch(add_noise(np.ones(100_000), 250, noise, 0, simulated=True), 250, nperseg=8192)
    assert power[(hz >= low) & (hz < high)].sum() > 0.5 * power.sum()


def test_fixed_strengths_are_in_adc_counts():
    assert add_noise(np.zeros(50_000), 300, WhiteNoise(sigma=40)).std() == pytest.approx(0.04, rel=0.02)
    assert add_noise(np.zeros(1001), 300, LinearDrift(slope=0.2))[[0, -1]] == pytest.approx([0, 0.2])


def test_own_recordings_are_a_noise(tmp_path):
    time = np.arange(6000) / 200
    for kind, hz in (("walking", 2), ("brushing", 9)):
        (tmp_path / kind).mkdir()
        table = np.column_stack([time, 5 + np.sin(2 * np.pi * hz * time)])
        np.savetxt(tmp_path / kind / "a.csv", table, delimiter=",", header="time,ecg_mv", comments="")
    added = add_noise(ECG, 250, folder_noise(str(tmp_path), "brushing"), 3) - ECG
    assert np.abs(np.fft.rfft(added)).argmax() / 10 == 9
    with pytest.raises(EcgNoiseError, match="brushing, walking"):
        folder_noise(str(tmp_path), "running")


def test_nothing_falls_back_silently(tmp_path):
    with pytest.raises(EcgNoiseError, match="ecgnoise download nstdb"):
        add_noise(ECG, 250, "em", data=tmp_path)
    with pytest.raises(EcgNoiseError, match="rate above 100"):
        add_noise(ECG, 100, "mains")
    with pytest.raises(EcgNoiseError, match="no SNR"):
        add_noise(ECG * 0, 250, "awgn")
    with pytest.raises(EcgNoiseError, match="range"):
        add_noise(ECG, 250, "awgn", (10, 5))


@pytest.mark.parametrize("noise", ["em", "awgn"])
def test_records_without_an_id_each_get_their_own_noise(noise):
    records = [simulate("Normal", number).signal[0] for number in range(4)]
    added = [add_noise(record, 250, noise, 6, simulated=True) - record for record in records]
    assert np.abs(np.corrcoef(added)[np.triu_indices(4, 1)]).max() < 0.5
    assert np.array_equal(add_noise(records[0], 250, noise, 6, simulated=True) - records[0], added[0])
    same_id = [add_noise(one, 250, noise, 6, record_id="a", simulated=True) - one for one in records[:2]]
    assert np.corrcoef(same_id)[0, 1] == pytest.approx(1)
