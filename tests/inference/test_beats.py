"""The shipped beat detector, on sums of Gaussian waves whose beats are known exactly."""

import tracemalloc

import numpy as np
import pytest

from ecgnoise import EcgNoiseError, LiveBeats, add_noise, detect_beats
from ecgnoise.analysis.beats import compare_beats
from ecgnoise.datasets.public.beats import read_tape
from ecgnoise.inference.beats.detector import detect_blocks, open_detector

NORMAL = [(-0.16, 0.12, 0.022), (-0.028, -0.1, 0.008), (0, 1, 0.011), (0.03, -0.25, 0.01), (0.27, 0.3, 0.05)]
VENTRICULAR = [(0, -1.6, 0.03), (0.07, 0.3, 0.025), (0.28, 0.6, 0.07)]
PACED = [(-0.06, 3, 0.002), (0, -1.2, 0.032), (0.3, 0.45, 0.07)]


def waves(times, seconds, fs=250, shape=NORMAL):
    since = np.arange(round(seconds * fs))[:, None] / fs - times
    return sum(mv * np.exp(-0.5 * ((since - at) / sd) ** 2).sum(axis=1) for at, mv, sd in shape)


def beat_times(seconds, rate=72):
    times = np.cumsum(60 / rate * np.exp(np.random.default_rng(0).normal(0, 0.03, 300))) - 30 / rate
    return times[times < seconds - 0.25]


def hiss(signal, size=0.01, seed=0):
    return signal + np.random.default_rng(seed).normal(0, size, np.shape(signal))


@pytest.mark.parametrize(("fs", "seconds"), [(100, 2), (129.94, 27.3), (360, 10), (1000, 10.1), (2048, 7)])
def test_it_finds_each_r_peak_at_any_rate_and_length(fs, seconds):
    times = beat_times(seconds)
    found = detect_beats(hiss(waves(times, seconds, fs)), fs)
    assert found.times == pytest.approx(times, abs=0.003)
    assert np.asarray(found).tolist() == np.round(found.times * fs).tolist()
    assert set(found.kind) == {"N"}
    assert found.confidence.min() > 0.9


def test_gain_offset_polarity_and_type_change_nothing():
    counts = np.round(200 * add_noise(waves(beat_times(20), 20), 250, "motion", 0)).astype(np.int16)
    found = detect_beats(counts, 250)
    for other in (counts * -1e-9, counts * 1e6 + 1e10):
        again = detect_beats(other, 250)
        assert again.times == pytest.approx(found.times, abs=1e-5)
        assert again.confidence == pytest.approx(found.confidence, abs=1e-4)


@pytest.mark.parametrize("rate", [20, 40, 200, 300])
def test_it_keeps_the_slowest_and_the_fastest_hearts(rate):
    times, qt = beat_times(31, rate), min(60 / rate, 1) ** 0.5
    shape = [(at * qt if abs(at) > 0.1 else at, mv, sd) for at, mv, sd in NORMAL]
    found = detect_beats(hiss(waves(times, 30, shape=shape)), 250).times
    assert found[found < 29.75] == pytest.approx(times[times < 29.75], abs=0.01)


def test_it_keeps_and_names_ectopic_beats_and_keeps_paced_ones():
    times = np.arange(0.5, 20, 0.9)
    times[[6, 15]] -= 0.35
    times[16:] -= 0.25
    signal = waves(np.delete(times, 6), 20) + waves(times[[6]], 20, shape=VENTRICULAR)
    assert "".join(detect_beats(hiss(signal), 250).kind) == "NNNNNNVNNNNNNNNSNNNNNN"
    times = np.arange(0.5, 20, 0.85)
    assert detect_beats(hiss(waves(times, 20, 500, PACED)), 500).times == pytest.approx(times, abs=0.07)


def test_a_pause_stays_empty_even_if_p_waves_go_on():
    every = beat_times(50)
    times = every[(every < 5) | ((every > 9) & (every < 16)) | (every > 41)]
    signal = waves(times, 50, shape=NORMAL[1:]) + waves(every[every < 16], 50, shape=NORMAL[:1])
    assert detect_beats(hiss(signal), 250).times == pytest.approx(times, abs=0.005)


@pytest.mark.parametrize("fs", [130, 250, 500])
def test_no_heart_gives_no_beat(fs):
    time = np.arange(25 * fs) / fs
    hums = [hiss(np.sin(2 * np.pi * hz * time + 1), size) for hz in (50, 60) for size in (0, 0.02)]
    for signal in (0 * time, 0 * time + 3.3, time * np.nan, hiss(0 * time), time > 12, *hums):
        assert len(detect_beats(signal.astype(float), fs)) == 0


def test_missing_samples_and_padding_hold_no_beat():
    times = beat_times(30)
    signal = hiss(waves(times, 30))
    start, stop = np.round((times[[10, 15]] + 0.5) * 250).astype(int)
    signal[start:stop] = np.nan
    found = detect_beats(np.pad(signal, (0, 3000)), 250)
    assert found.times == pytest.approx(np.delete(times, range(11, 16)), abs=0.005)


def test_several_leads_give_the_beats_that_any_one_shows():
    times = beat_times(40)
    leads = hiss(np.outer([1, -0.5, 0], waves(times, 40)))
    leads[0, :4000], leads[1, 6000:] = hiss(leads[0, :4000], 2), leads[1, 6000]
    assert detect_beats(leads, 250).times == pytest.approx(times, abs=0.008)


def test_intervals_are_finer_than_a_sample_under_noise():
    times = beat_times(60)
    found = detect_beats(add_noise(waves(times, 60, 130), 130, "awgn", 12), 130)
    # Rounding to samples alone gives 3.1 ms.
    assert np.std(np.diff(found.times - times)) < 0.002


@pytest.mark.parametrize(
    ("fs", "seconds", "leads"), [(250, 8.5, 1), (250, 42.1, 2), (129.94, 49.3, 1), (360, 40, 1)]
)
def test_a_stream_gives_the_beats_of_a_file_after_the_stated_delay(fs, seconds, leads):
    ecg = waves(beat_times(seconds), seconds, fs)
    signal = np.array([add_noise(ecg, fs, "varied", -3, seed=seed) for seed in range(leads)])
    whole, live, parts = detect_beats(signal, fs), LiveBeats(fs), []
    for first in range(0, signal.shape[1], 13):
        parts.append(live.push(signal[:, first : first + 13]))
        assert (np.abs((first + 13) / fs - parts[-1].times - 6.25) < 4.25).all()
    parts.append(live.finish())
    for name in ("samples", "times", "confidence"):
        assert np.concatenate([getattr(one, name) for one in parts]) == pytest.approx(
            getattr(whole, name), abs=1e-4
        )
    assert "".join(kind for one in parts for kind in one.kind) == "".join(whole.kind)


def test_a_long_record_has_no_seam_and_takes_no_more_memory():
    cycle, peaks = hiss(waves(np.array([-0.4, 0.4, 1.2]), 0.8)), []
    for minutes in (11, 22):
        tracemalloc.start()
        found = detect_blocks(
            open_detector(), lambda a, b: cycle[None, np.arange(a, b) % 200], (1, minutes * 60 * 250), 250
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.samples.tolist() == list(range(100, minutes * 60 * 250, 200))
    assert peaks[1] < 1.15 * peaks[0]


@pytest.mark.parametrize(
    ("signal", "fs", "message"),
    [(np.ones(400), 250, "too short"), (np.ones(400), 20, "too low"), (np.ones((900, 2)), 250, "transpose")],
)
def test_mistakes_get_a_sentence(signal, fs, message):
    with pytest.raises(EcgNoiseError, match=message):
        detect_beats(signal, fs)


def test_it_saw_no_tape_that_it_is_tested_on():
    seen = open_detector().trained_on
    assert seen.ids["mitdb"] == ["100", "101", "102", "103", "104", "108"]
    assert not any(name.startswith("sel8") for name in seen.ids["qtdb"])


def test_a_held_out_tape_of_bigeminy(real_data):
    tape = read_tape(real_data / "mitdb" / "1.0.0" / "119.hea")
    found = detect_beats(tape.record.signal[0], 360)
    assert compare_beats(np.round(tape.times * 360).astype(int), found.samples, 360).counts()["tp"] == len(
        found
    )
    assert np.mean(found.kind == tape.kinds) > 0.99
