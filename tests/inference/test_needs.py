"""What must be readable decides what the screener rejects."""

import numpy as np
import pytest

from ecgnoise import EcgNoiseError, LiveScreen, add_noise, screen, simulate
from ecgnoise.inference.screener.model import SHIPPED

ECG = simulate("Normal", 0, 20).signal[0]


@pytest.mark.parametrize(
    ("snr_db", "passing"),
    [(30, ["beats", "rhythm", "waves"]), (3, ["beats", "rhythm"]), (-4, ["beats"]), (-30, [])],
)
def test_waves_are_lost_first_and_beats_last(snr_db, passing):
    noisy = add_noise(ECG, 250, "awgn", snr_db)
    assert [
        need for need in ("beats", "rhythm", "waves") if screen(noisy, 250, need=need).acceptable
    ] == passing


@pytest.mark.parametrize("need", ["beats", "waves"])
def test_a_sick_heart_passes_and_a_pulse_wave_does_not(need):
    time = np.arange(2500) / 250
    assert screen(simulate("AF", 0).signal, 250, need=need).acceptable
    assert screen(np.sin(2 * np.pi * 4.3 * time), 250, need=need).acceptable
    assert not screen(np.sin(2 * np.pi * 1.1 * time), 250, need=need).acceptable


def test_a_stream_has_the_same_need():
    noisy, live = add_noise(ECG, 250, "awgn", 6), LiveScreen(250, need="waves")
    judged = live.push(noisy) + live.finish()
    assert [one.noise for one in judged] == pytest.approx(screen(noisy, 250, need="waves").noise, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "says"), [({"need": "wave"}, "waves"), ({"need": "beats", "model": SHIPPED}, "own labels")]
)
def test_mistakes_get_a_sentence(arguments, says):
    with pytest.raises(EcgNoiseError, match=says):
        screen(ECG, 250, **arguments)
