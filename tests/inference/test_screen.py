import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt, square

from ecgnoise import EcgNoiseError, add_noise, read, screen
from ecgnoise.datasets.synthetic import CLASSES
from ecgnoise.errors import EcgNoiseWarning

FS = 250
TIME = np.arange(20 * FS) / FS
WHITE = np.random.default_rng(0).normal(size=len(TIME))


def beats(per_minute, width_s=0.012, spike=0.0):
    """Noiseless beats on an exactly flat line, made apart from anything that the screener was trained on."""
    phase = (TIME % (60 / per_minute)) - 0.1
    qrs = np.clip(1 - np.abs(phase) / (3 * width_s), 0, None)
    late = 0.28 * np.sqrt(min(60 / per_minute, 1)) - 0.02
    t_wave = 0.25 * np.cos(np.clip((phase - late) / 0.07, -1, 1) * np.pi / 2) ** 2
    return qrs + t_wave + spike * (np.abs(phase + 3 * width_s) < 0.002)


@pytest.mark.parametrize("label", CLASSES)
def test_clean_records_are_accepted(ecg, label):
    for number in range(5):
        found = screen(ecg(number=number, label=label), FS)
        assert found.acceptable
        assert found.usable > 0.9


@pytest.mark.parametrize(
    "shape", [(35,), (75,), (190,), (70, 0.02), (70, 0.03), (40, 0.03), (100, 0.03), (70, 0.03, 3.0)], ids=str
)
def test_slow_fast_wide_and_paced_beats_are_not_noise(shape):
    found = screen(beats(*shape), FS)
    assert found.acceptable
    assert not found.faults.any()


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(np.zeros(len(TIME)), id="zero"),
        pytest.param(np.full(len(TIME), 2047), id="rail"),
        pytest.param(np.full(len(TIME), np.nan), id="missing"),
        pytest.param(WHITE, id="white"),
        pytest.param(np.cumsum(WHITE), id="brown"),
        pytest.param(np.sin(2 * np.pi * 50 * TIME), id="50 Hz"),
        pytest.param(beats(70) + 2 * np.sin(2 * np.pi * 60 * TIME), id="under 60 Hz"),
        pytest.param(np.sin(2 * np.pi * 1.2 * TIME), id="sine"),
        pytest.param(square(2 * np.pi * TIME, 0.2) + 0.01 * WHITE, id="calibration"),
    ],
)
def test_what_holds_no_usable_ecg_is_rejected(signal):
    found = screen(signal, FS)
    assert not found.acceptable
    assert found.usable < 0.2


@pytest.mark.parametrize("per_minute", [170, 230, 290])
def test_a_ventricular_rhythm_is_not_noise(per_minute):
    phase = 2 * np.pi * per_minute / 60 * TIME + 0.3 * np.sin(0.9 * TIME)
    found = screen((np.sin(phase) + 0.3 * np.sin(2 * phase + 1)) * (1 + 0.1 * np.sin(TIME)) + WHITE / 200, FS)
    assert found.acceptable
    assert found.usable > 0.9


def test_bigeminy_is_not_noise():
    found = screen(0.4 * beats(40) - np.roll(beats(40, 0.025), FS // 2) + WHITE / 100, FS)
    assert found.acceptable
    assert found.usable > 0.9


def test_a_pulse_wave_is_no_ecg():
    phase = TIME % 0.9
    assert not screen(
        phase**2 * np.exp(-phase / 0.08) + 0.001 * np.exp(-(((phase - 0.45) / 0.08) ** 2)), FS
    ).acceptable


@pytest.mark.parametrize("kind", ["awgn", "gait", "coloured"])
def test_the_snr_is_that_within_the_band(ecg, kind):
    band, errors = butter(4, (0.7, 40), "bandpass", fs=FS, output="sos"), []
    for number, level in enumerate([-6, 0, 6, 12] * 3):
        lead = ecg(20, number=number)
        noise = add_noise(lead, FS, kind) - lead
        signal_power, noise_power = (
            np.var(sosfiltfilt(band, x).reshape(10, -1), axis=1) for x in (lead, noise)
        )
        gain = signal_power.mean() / noise_power.mean() / 10 ** (level / 10)
        found = screen(lead + np.sqrt(gain) * noise, FS).snr_db.reshape(10, 2).mean(axis=1)
        errors.append(found - 10 * np.log10(signal_power / noise_power / gain))
    assert np.median(np.abs(errors)) < 2.5


def test_a_second_with_no_signal_has_no_snr(ecg):
    lead = ecg()
    lead[5 * FS : 8 * FS], lead[15 * FS : 20 * FS] = np.nan, 0
    found = screen(np.stack([lead, ecg()]), FS)
    assert np.flatnonzero(np.isnan(found.snr_db[0])).tolist() == [5, 6, 7, 15, 16, 17, 18, 19]
    assert (found.snr_db[1] > 15).all()


def test_slight_hum_and_a_few_lost_samples_do_no_harm(ecg):
    lead = ecg(20) + 0.05 * np.sin(2 * np.pi * 50 * TIME)
    lead[::100] = np.nan
    assert screen(lead, FS).usable > 0.9


@pytest.mark.parametrize("cause", ["noise", "gap", "flat", "clipped", "hum"])
def test_a_burst_is_found_where_it_is_and_named(ecg, cause):
    lead, part = ecg(), slice(10 * FS, 16 * FS)
    lead[part] = {
        "noise": lead[part] + WHITE[: 6 * FS],
        "gap": np.nan,
        "flat": 0.3,
        "clipped": np.clip(lead[part] + 4 * np.sin(2 * np.pi * TIME[: 6 * FS]), -2, 2),
        "hum": lead[part] + 2 * np.sin(2 * np.pi * 50 * TIME[: 6 * FS]),
    }[cause]
    found = screen(lead, FS)
    assert found.noise.shape == (30,)
    assert found.noisy[0, 10:16].all()
    assert not found.noisy[0, :8].any()
    assert not found.noisy[0, 18:].any()
    assert [one.cause for one in found.intervals if one.start_s <= 11 and one.end_s >= 15] == [cause]
    assert sum(one.end_s - one.start_s for one in found.intervals) == pytest.approx(30 * (1 - found.usable))


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1000, 0), (1e-6, 0), (200, 1024)])
def test_unit_polarity_and_offset_change_nothing(ecg, gain, offset):
    lead = ecg(burst=(5, 12))
    found, changed = screen(lead, FS), screen(lead * gain + offset, FS)
    assert changed.noise == pytest.approx(found.noise, abs=1e-4)
    assert changed.score == pytest.approx(found.score, abs=1e-4)


@pytest.mark.parametrize("fs", [100, 130, 199.5, 1000])
def test_the_rate_changes_little(ecg, fs):
    lead = ecg(burst=(5, 12))
    found = screen(resample_poly(lead, round(2 * fs), 2 * FS), fs)
    assert found.noise == pytest.approx(screen(lead, FS).noise, abs=0.15)


@pytest.mark.parametrize("value", [3.3, -0.7, 1e-7, 2047.3, np.float32(0.1), np.int16(-32768)])
@pytest.mark.parametrize("fs", [500, 129.94])
def test_a_lead_stuck_at_any_value_is_flat_and_has_no_snr(ecg, value, fs):
    partly = resample_poly(ecg(60), round(fs), FS)
    partly[round(10 * fs) : round(50 * fs)] = value
    throughout, rounded = (
        np.full(round(10 * fs), value),
        value * (1 + 1e-15 * WHITE[: round(10 * fs)].astype(float)),
    )
    for signal, seconds in ((throughout, slice(None)), (rounded, slice(None)), (partly, slice(10, 50))):
        found = screen(signal, fs)
        assert set(found.faults[0, seconds]) == {2}
        assert np.isnan(found.snr_db[seconds]).all()
        assert not found.acceptable


def test_the_noiseless_rest_of_a_heart_at_30_a_minute_is_no_flat_line():
    assert 2 not in screen(beats(30), FS).faults


def test_the_challenges_stuck_leads_are_flat(real_data):
    signal = np.loadtxt(real_data / "challenge-2011/1.0.0/set-a/1006637.txt", delimiter=",")[:, 1:].T / 200
    stuck = np.ptp(signal, axis=1) == 0
    assert signal[stuck].any()
    assert set(screen(signal, 500).faults[stuck].ravel()) == {2}


def test_each_lead_is_judged_alone_and_the_worst_decides(ecg):
    leads = np.stack([ecg(10, number=number) for number in range(12)])
    assert screen(leads, FS).acceptable
    leads[7] = 0
    found = screen(leads, FS)
    assert not found.acceptable
    assert found.lead_scores.argmax() == 7
    assert found.noise[3] == pytest.approx(screen(leads[3], FS).noise, abs=1e-5)


def test_the_cutoff_moves_the_verdict_and_not_the_score(ecg):
    lead = ecg(burst=(5, 12))
    score = screen(lead, FS).score
    strict, lenient = screen(lead, FS, cutoff=score), screen(lead, FS, cutoff=(1 + score) / 2)
    assert (strict.acceptable, lenient.acceptable) == (False, True)
    assert strict.score == lenient.score == score


def test_masked_samples_are_gaps_and_the_signal_is_not_changed(ecg):
    lead = np.ma.masked_array(ecg(10), np.arange(10 * FS) >= 5 * FS)
    assert screen(lead, FS).intervals[-1].cause == "gap"
    assert (lead.data == ecg(10)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signal": WHITE[:300]}, "too short"),
        ({"signal": WHITE.reshape(-1, 2)}, "transpose"),
        ({"signal": WHITE.reshape(2, 2, -1)}, "one record"),
        ({"signal": "a.csv"}, "numbers"),
        ({"signal": [WHITE, WHITE[:9]]}, "differ in length"),
        ({"fs": 0}, "positive"),
        ({"fs": 25}, "too low"),
        ({"cutoff": 50}, "probability"),
        ({"model": "absent.safetensors"}, "no screener"),
    ],
)
def test_mistakes_get_a_sentence(arguments, message):
    with pytest.raises(EcgNoiseError, match=message):
        screen(**{"signal": WHITE, "fs": FS} | arguments)


def test_a_rate_below_its_range_is_warned_of():
    with pytest.warns(EcgNoiseWarning, match="100 Hz and more"):
        screen(WHITE, 64)


def test_it_finds_the_stress_tests_noisy_minutes(real_data):
    record = read(real_data / "nstdb" / "1.0.0" / "118e06")
    noisy = screen(record.signal, record.fs).noisy
    # The database adds noise from 5:00 on, two minutes in every four.
    assert noisy[:, 1500:1620].mean() > 0.9
    assert noisy[:, :295].mean() < 0.1
