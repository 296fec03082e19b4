import numpy as np
import pytest

from ecgnoise import attractor
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.transforms.attractor import coordinates


@pytest.mark.parametrize("fs", [100, 300, 500])
@pytest.mark.parametrize("hz", [0.7, 1, 1.2, 2, 3])
def test_a_sine_is_a_circle(fs, hz):
    rows, columns = np.nonzero(attractor(np.sin(2 * np.pi * hz * np.arange(10 * fs) / fs), fs))
    v, w = ((pixels + 0.5) / 150 * 2 * 0.817 - 0.817 for pixels in (columns, rows))
    # A sine from 0 to 1 has amplitude ½, and the projection scales it by √(3/2).
    assert np.hypot(v, w) == pytest.approx(np.sqrt(1.5) / 2, abs=0.015)
    assert np.histogram(np.arctan2(w, v), 12, (-np.pi, np.pi))[0].all()


def test_three_points_give_the_published_coordinates():
    signal = np.random.default_rng(0).random(100)
    x, y, z = signal[14:], signal[7:-7], signal[:-14]
    v, w = coordinates(signal, 7)
    assert v == pytest.approx((x + y - 2 * z) / np.sqrt(6))
    assert w == pytest.approx((x - y) / np.sqrt(2))


def test_gain_offset_and_length_do_not_matter():
    signal = simulate("Normal", 2).signal[0]
    assert attractor(signal * 4 + 8, 250) == pytest.approx(attractor(signal, 250), abs=0.2)
    beat = np.exp(-0.5 * ((np.arange(240) - 120) / 5) ** 2)
    assert attractor(np.tile(beat, 200), 250) == pytest.approx(attractor(np.tile(beat, 40), 250), abs=0.01)


def test_a_flat_line_is_one_point():
    assert np.count_nonzero(attractor(np.zeros(2000), 250, grey="linear")) == 1
