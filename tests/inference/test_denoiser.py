import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt

from ecgnoise import EcgNoiseError, Record, add_noise, denoise, simulate
from ecgnoise.datasets.public.annotated import read_set
from ecgnoise.datasets.splits import TAPE_PARTS, part_of
from ecgnoise.dsp.resampling import in_band
from ecgnoise.inference.denoiser import SHIPPED, open_denoiser
from ecgnoise.io.write import write

FS = 250
ECG = simulate("Normal", 1, 30).signal[0]
NOISY = add_noise(ECG, FS, "coloured", 0)


def snr_db(clean, found, fs=FS):
    above = sosfiltfilt(butter(4, 0.7, "highpass", fs=fs, output="sos"), [clean, found - clean])
    return 10 * np.log10(np.var(above[0]) / np.var(above[1]))


@pytest.mark.parametrize("kind", ["awgn", "motion", "gait", "mains"])
def test_it_wins_six_decibels(kind):
    gains = []
    for number in range(5):
        ecg = simulate(("Normal", "AF")[number % 2], number).signal[0]
        noisy = add_noise(ecg, FS, kind, 0)
        gains.append(snr_db(ecg, denoise(noisy, FS)) - snr_db(ecg, noisy))
    assert np.median(gains) > 6


@pytest.mark.parametrize("fs", [96, 100, 128, 199.5, 360, 1000])
def test_a_clean_record_keeps_its_shape_at_any_rate(fs):
    ecg = resample_poly(ECG, round(2 * fs), 2 * FS)[:-3]
    found = denoise(ecg, fs)
    assert found.shape == ecg.shape
    assert snr_db(ecg, found, fs) > 25


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1000, 0), (1e-6, 0), (200, 1024)])
def test_it_answers_in_the_unit_and_polarity_given(gain, offset):
    assert denoise(NOISY * gain + offset, FS) / gain == pytest.approx(denoise(NOISY, FS), abs=1e-4)


def test_each_lead_is_alone_and_gaps_stay_gaps():
    leads = np.stack([NOISY, ECG, np.full(len(ECG), 3.0), np.full(len(ECG), np.nan)])
    leads[1, 1000:1300] = np.nan
    given = leads.copy()
    found = denoise(leads, FS)
    assert found[0] == pytest.approx(denoise(NOISY, FS), abs=1e-5)
    assert (np.isnan(found) == np.isnan(leads)).all()
    assert not found[2].any()
    assert np.array_equal(leads, given, equal_nan=True)


def test_it_invents_no_beats_in_hiss_or_in_a_pause():
    hiss, paused = np.random.default_rng(0).normal(0, 0.1, len(ECG)), ECG.copy()
    paused[10 * FS : 15 * FS] = np.median(ECG)
    assert np.abs(denoise(hiss, FS, model="denoiser-1")).max() < 0.1
    assert np.ptp(denoise(paused + hiss, FS)[11 * FS : 14 * FS]) < 0.2


def test_what_it_cannot_tell_from_noise_stays_as_it_is_and_is_not_trusted():
    signal = NOISY.copy()
    signal[12 * FS :] = np.random.default_rng(0).normal(0, 0.3, 18 * FS)
    signal[FS : FS + 5] = np.nan
    found, trust = denoise(signal, FS, return_trust=True)
    assert trust[:10].tolist() == [True, False, *[True] * 8]
    assert not trust[16:].any()
    assert snr_db(signal[18 * FS :], found[18 * FS :]) > 20
    assert denoise(np.stack([ECG, ECG])[:, :1300], FS, return_trust=True)[1].tolist() == [[True] * 6] * 2


def test_it_keeps_real_fibrillation(real_data):
    """Tape 426 is a test patient's."""
    tape = next(one for one in read_set("vfdb", real_data, "test") if one.id == "426")
    start, end = max(tape.rhythms["VF"], key=np.ptp)
    lead = tape.record.signal[0, round(start * FS) : round(end * FS)].astype(float)
    before, after = (
        in_band(one[: len(lead) // 2500 * 2500].reshape(-1, 2500), FS) for one in (lead, denoise(lead, FS))
    )
    assert (after.std(axis=1) > before.std(axis=1) / 2).all()


def test_the_command_writes_which_seconds_to_trust(ecgnoise, tmp_path):
    leads = np.stack([ECG, np.random.default_rng(0).normal(0, 0.3, len(ECG))])
    write(Record(leads, FS, ("II", "V1")), tmp_path / "a.hea")
    assert ecgnoise("denoise", tmp_path / "a.hea", "--out", tmp_path / "out").code == 0
    table = pd.read_csv(tmp_path / "out" / "a_denoised.trust")
    assert table.to_dict("list") == {"second": list(range(30)), "II": [1] * 30, "V1": [0] * 30}


def test_two_seconds_are_enough():
    assert snr_db(ECG[: 2 * FS], denoise(ECG[: 2 * FS], FS)) > 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signal": ECG[:300]}, "too short to denoise"),
        ({"signal": ECG.reshape(-1, 2)}, "transpose"),
        ({"fs": 25}, "too low"),
        ({"model": "absent.onnx"}, "no denoiser"),
        ({"model": __file__}, "not a denoiser"),
        ({"model": "denoiser-1", "return_trust": True}, "does not say which seconds"),
    ],
)
def test_mistakes_get_a_sentence(arguments, message):
    with pytest.raises(EcgNoiseError, match=message):
        denoise(**{"signal": ECG, "fs": FS} | arguments)


def test_studies_and_stress_tests_can_use_it_without_a_leak():
    listed = open_denoiser().trained_on.ids
    assert SHIPPED.stat().st_size < 1_000_000
    assert "cinc2017" not in listed
    assert not {"118_0", "118_1", "119_0", "119_1"} & set(listed["mitdb"])
    for name, ids in listed.items():
        patients = {one.split("-" if name == "ecgiddb" else "_")[0] for one in ids}
        trained = (
            set(TAPE_PARTS[name]["train"])
            if name in TAPE_PARTS
            else {p for p in patients if part_of(p) == "train"}
        )
        assert patients <= trained
