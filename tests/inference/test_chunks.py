"""A record, its pieces and a stream get the same answers, from every model and at any rate."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from ecgnoise import LiveScreen, add_noise, denoise, screen, simulate
from ecgnoise.dsp.narrowband import from_narrowband, seconds_in, to_narrowband
from ecgnoise.inference.chunks import Chunker, Feed, from_memory
from ecgnoise.inference.denoiser import open_denoiser
from ecgnoise.inference.predictor import Predictor
from ecgnoise.inference.screener.model import LONGEST_REACH_S, open_screener
from ecgnoise.models.loading import open_classifier

NOISY = add_noise(simulate("AF", 0, 140).signal[0], 250, "varied", 3)
# Whole; exact with seconds between samples; the network's own; and near a simple ratio.
RATES = st.sampled_from([250, 128.5, 96, 383.91, 129.94]) | st.floats(100, 600)
PUSHES = st.lists(st.floats(0, 1), max_size=8)


def recording(fs, seconds):
    time = np.arange(round(seconds * fs)) / fs
    return CubicSpline(np.arange(len(NOISY)) / 250, NOISY)(time % 139)[None]


def streamed(chunker, signal, pushes):
    feed, cuts = Feed(chunker), sorted(int(share * signal.shape[1]) for share in pushes)
    return [chunk for part in np.split(signal, cuts, axis=1) for chunk in feed.push(part)] + feed.finish()


def pieces_and_stream(model, chunker, signal, pushes):
    for chunks in (chunker.cut(from_memory(signal), signal.shape[1]), streamed(chunker, signal, pushes)):
        yield [model.run(chunk) for chunk in chunks]


def agreement_db(expected, found):
    return 10 * np.log10(np.var(expected) / (np.var(expected - found) + 1e-30))


@given(st.integers(1, 30_000), RATES, st.floats(1, 40), st.integers(0, 20), st.booleans(), PUSHES)
def test_chunks_cover_every_sample_once_however_they_arrive(samples, fs, step_s, margin_s, joined, pushes):
    signal = np.arange(samples, dtype=float)[None]
    chunker = Chunker(fs, step_s, margin_s, margin_s, step_s / 2 if joined else 0)
    chunks = list(chunker.cut(from_memory(signal), samples))
    assert np.array_equal(np.hstack([one.signal[:, one.own] for one in chunks]), signal)
    for one, other in zip(chunks, streamed(chunker, signal, pushes), strict=True):
        assert np.array_equal(one.signal, other.signal)
        assert (one.begin_s, one.start, one.stop) == (other.begin_s, other.start, other.stop)
        assert one.signal[0, 0] == pytest.approx(max(one.start - margin_s * fs, 0), abs=1)
        assert one.signal[0, -1] >= min(one.stop + margin_s * fs, samples) - 2
    seconds = np.array([one.stop - one.start for one in chunks]) / fs
    assert seconds[:-1] == pytest.approx(step_s, abs=1 / fs)
    least, most = (min(step_s / 2, samples / fs), 1.5 * step_s) if joined else (0, step_s)
    assert least - 1 / fs <= seconds[-1] <= most + 2 / fs


@settings(max_examples=15)
@given(RATES, st.integers(0, 86_400))
def test_the_narrow_band_keeps_the_recordings_clock(fs, first_s):
    def wave(time):
        return np.sin(2 * np.pi * 11.3 * time)[None]

    signal = wave(np.arange(round(first_s * fs), round((first_s + 60) * fs)) / fs)
    slow = to_narrowband(signal, fs, first_s)
    assert seconds_in(signal.shape[1], fs, first_s) == slow.shape[1] / 96 == 60
    expected = wave(first_s + np.arange(60 * 96) / 96)
    assert agreement_db(expected[:, 96:-96], slow[:, 96:-96]) > 55
    back = from_narrowband(expected, fs, signal.shape[1], first_s)
    assert agreement_db(signal[:, 600:-600], back[:, 600:-600]) > 55


@settings(max_examples=8)
@example(383.91, 83.3, 7, [])
@example(128.5, 35.0, 6, [])
@given(RATES, st.floats(2, 100), st.integers(5, 40), PUSHES)
def test_the_screener(fs, seconds, step_s, pushes):
    model, signal = open_screener(), recording(fs, seconds)
    signal[:, round(30 * fs) : round(47 * fs)] = 0.4
    outputs, faults = model.judge(signal, fs)
    for answers in pieces_and_stream(model, replace(model.chunker(1, fs), step_s=step_s), signal, pushes):
        assert np.hstack([one[1] for one in answers]).tolist() == faults.tolist()
        found = np.hstack([one[0] for one in answers])
        # On a flat line the scaling magnifies the filter's ripple, which the seconds beside it can see.
        beside = maximum_filter1d(faults, 2 * LONGEST_REACH_S + 1, axis=1) > 0
        assert found[~beside] == pytest.approx(outputs[~beside], abs=0.01)
        assert found[faults == 0] == pytest.approx(outputs[faults == 0], abs=0.5)


@settings(max_examples=6)
@example(383.91, 83.3, 1, [])
@given(RATES, st.floats(2, 100), st.integers(2, 8), PUSHES)
def test_the_denoiser(fs, seconds, hops, pushes):
    model, signal = open_denoiser(), recording(fs, seconds)
    for answers in pieces_and_stream(model, replace(model.chunker(1, fs), step_s=5 * hops), signal, pushes):
        (ecg, trust), (parts, trusts) = model(signal, fs), zip(*answers, strict=True)
        assert agreement_db(ecg, np.hstack(parts)) > 55
        assert np.array_equal(trust, np.hstack(trusts))


@settings(max_examples=5)
@example(383.91, 83.3, 20, [])
@given(RATES, st.floats(10, 100), st.integers(10, 40), PUSHES)
def test_the_rhythm_model(fs, seconds, window_s, pushes):
    model, signal = Predictor(open_classifier("rhythm")), recording(fs, seconds)
    starts = [round(at * fs) for at in range(window_s, 200, window_s)]
    records = np.split(signal, [at for at in starts if signal.shape[1] - at >= window_s * fs / 2], axis=1)
    alone = [model.record(from_memory(one), one.shape, fs) for one in records]
    assert list(pieces_and_stream(model, model.chunker(fs, window_s), signal, pushes)) == [alone, alone]


@pytest.mark.parametrize("fs", [383.91, 96])
def test_an_excerpt_agrees_with_its_long_record(fs):
    signal = recording(fs, 260)[0]
    excerpt, middle = signal[round(200 * fs) :], slice(round(20 * fs), None)
    assert screen(excerpt, fs).snr_db[20:] == pytest.approx(screen(signal, fs).snr_db[220:], abs=0.01)
    assert agreement_db(denoise(signal, fs)[round(200 * fs) :][middle], denoise(excerpt, fs)[middle]) > 70


@pytest.mark.parametrize("fs", [129.94, 128.5, 383.91])
def test_a_live_screen_agrees_with_screen(fs):
    signal, live = recording(fs, 45.5)[0], LiveScreen(fs)
    found, judged = screen(signal, fs), live.push(signal) + live.finish()
    assert [one.noise for one in judged] == pytest.approx(found.noise, abs=1e-3)
    assert [one.snr_db for one in judged] == pytest.approx(found.snr_db, abs=0.02)
