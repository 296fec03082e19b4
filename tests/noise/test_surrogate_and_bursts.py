import numpy as np
import pytest

from ecgnoise.dsp.cleaning import isoline
from ecgnoise.noise.base import measure_snr, mix
from ecgnoise.noise.draws import WHOLE, NoiseDraw, draw_for
from ecgnoise.noise.recorded import Bursts, RecordedNoise
from ecgnoise.noise.sources import Simulated
from ecgnoise.noise.surrogate import Changes, Surrogate

FS = 300
TIME = np.arange(30 * FS) / FS
BEATS = np.exp(-(((TIME % 1 - 0.5) / 0.015) ** 2))[None]


def changed(signal, seconds=20, **changes):
    return Surrogate().change(signal, FS, seconds * FS, Changes(**changes))[0]


def beat_interval(lead):
    """From the envelope's fundamental: the vocoder weakens single beats, which a peak finder would miss."""
    return 1 / pitch(np.convolve(np.abs(np.diff(lead)), np.hanning(150), "same"))


def pitch(lead):
    return np.abs(np.fft.rfft((lead - lead.mean()) * np.hanning(len(lead)), 2**17)).argmax() * FS / 2**17


@pytest.mark.parametrize("speed", [0.75, 0.9, 1.2, 1.5])
def test_a_stretch_changes_the_beat_rate_by_its_factor_and_keeps_the_pitch(speed):
    assert 1 / beat_interval(changed(BEATS, speed=speed)) == pytest.approx(speed, rel=0.01)
    assert pitch(changed(np.sin(2 * np.pi * 22 * TIME)[None], speed=speed)) == pytest.approx(22, rel=0.005)


@pytest.mark.parametrize("semitones", [-2, -0.7, 1, 2])
def test_a_pitch_shift_moves_a_tone_by_its_semitones_and_keeps_the_beat_rate(semitones):
    shifted = changed(np.sin(2 * np.pi * 22 * TIME)[None], semitones=semitones)
    assert 12 * np.log2(pitch(shifted) / 22) == pytest.approx(semitones, abs=0.07)
    assert beat_interval(changed(BEATS, semitones=semitones)) == pytest.approx(1, rel=0.01)


def test_noise_and_gain_are_in_decibels():
    original = isoline(BEATS[:, : 20 * FS])[0]
    assert np.array_equal(changed(BEATS), original)
    assert measure_snr(original, changed(BEATS, white_db=2)) == pytest.approx(2)
    assert changed(BEATS, gain_db=-20) == pytest.approx(original / 10)


def test_a_record_too_short_for_its_stretch_has_no_blank_tail():
    noise = np.random.default_rng(0).normal(size=(1, 5 * FS))
    first, *_, last = changed(noise, seconds=5, speed=1.5).reshape(5, -1).std(axis=1)
    assert last == pytest.approx(first, rel=0.25)


def test_each_change_happens_half_the_time_by_itself_and_within_its_range():
    draws = [Surrogate().draw(np.random.default_rng(seed)) for seed in range(2000)]
    happened = np.array(
        [(d.speed != 1, d.semitones != 0, d.white_db is not None, d.gain_db != 0) for d in draws]
    )
    assert happened.mean(axis=0) == pytest.approx(0.5, abs=0.04)
    assert np.corrcoef(happened.T) == pytest.approx(np.eye(4), abs=0.08)
    assert np.percentile([draw.speed for draw in draws], (0, 100)) == pytest.approx((0.75, 1.5), abs=0.01)


def test_bursts_are_the_continuous_noise_at_the_stated_times_and_nothing_between():
    bursts, draw = Bursts(Simulated(), ["em"]), NoiseDraw(0.3, 3.0, 7)
    added, throughout = (
        (mix(BEATS, FS, ["II"], noise, draw, WHOLE, "own") - BEATS)[0]
        for noise in (bursts, RecordedNoise(Simulated(), ["em"]))
    )
    inside, well_inside = (
        np.any([(start + edge <= TIME) & (end - edge > TIME) for start, end in bursts.when(draw, 30)], axis=0)
        for edge in (0, 0.1)
    )
    assert well_inside.any()
    assert not added[~inside].any()
    assert added[well_inside] == pytest.approx(throughout[well_inside])


def test_bursts_cover_their_share_of_every_moment():
    bursts = Bursts(Simulated(), ["em"], share=0.3)
    every = [bursts.when(draw_for(0, str(record), 0), 10) for record in range(2000)]
    for moment in (0, 5, 9.9):
        assert np.mean([any(a <= moment < b for a, b in own) for own in every]) == pytest.approx(
            0.3, abs=0.035
        )
