"""Stamps are made from a known rate and known losses, which must come back."""

from pathlib import Path

import numpy as np
import pytest

from ecgnoise import EcgNoiseError
from ecgnoise.io.contents import Contents
from ecgnoise.io.timing import Stamps, on_time_grid


def place(times, kept, seconds_each=1.0):
    """Each sample's value is its true position."""
    contents = Contents(kept[None].astype(float), [""], [""], None)
    return on_time_grid(contents, Stamps(Path("x.csv"), times, seconds_each))


def misplacement(contents):
    signal = contents.signal[0]
    return np.nanmax(np.abs(signal - np.arange(len(signal))))


@pytest.mark.parametrize("fs", [100, 128, 130, 250, 256, 300, 360, 500, 512, 700, 800, 1000, 1024, 2000])
@pytest.mark.parametrize("decimals", [2, 3, 6])
def test_rounded_stamps_give_the_rate_and_no_gaps(fs, decimals):
    kept = np.arange(15 * fs)
    contents = place(np.round(kept / fs, decimals), kept)
    assert (contents.fs, misplacement(contents)) == (fs, 0)


@pytest.mark.parametrize(("fs", "digits", "start"), [(300, 5, 0), (500, 4, 0), (360, 4, 0), (300, 6, 9990)])
def test_stamps_that_lose_decimals_as_they_grow(fs, digits, start):
    kept = np.arange((30 if start else 130) * fs)
    contents = place(np.array([float(f"{start + n / fs:.{digits}g}") for n in kept]), kept)
    assert (contents.fs, misplacement(contents)) == (fs, 0)


def test_a_fractional_rate_is_kept():
    kept = np.arange(15000)
    assert place(np.round(kept / 513.625, 6), kept).fs == 513.625


@pytest.mark.parametrize(("fs", "decimals"), [(130, 3), (300, 3), (360, 5), (500, 3), (1000, 3)])
@pytest.mark.parametrize("share", [0.001, 0.05])
def test_single_lost_samples_are_found(fs, decimals, share):
    kept = np.flatnonzero(np.append(True, np.random.default_rng(0).random(9000) > share))
    contents = place(np.round(kept / fs, decimals), kept)
    assert (contents.fs, misplacement(contents)) == (fs, 0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("jitter", [0.05, 0.2, 0.5])
def test_jitter_is_no_gap_and_hides_none(jitter, seed):
    kept = np.delete(np.arange(20000), np.r_[3000:3040, 9000:14000])
    times = np.sort(kept + np.random.default_rng(seed).normal(0, jitter, len(kept))) / 500
    contents = place(1.7e9 + times, kept)
    assert contents.fs == 500
    assert misplacement(contents) <= (jitter > 0.2)


def test_a_late_delivery_is_no_gap():
    kept = np.arange(5000)
    times = kept / 500
    times[2000:2060] = times[2060] - np.arange(60, 0, -1) * 1e-5
    contents = place(times, kept)
    assert (round(contents.fs), misplacement(contents)) == (500, 0)


@pytest.mark.parametrize("within", [0, 1e-5])
@pytest.mark.parametrize("packet", [4, 40, 95])
def test_a_lost_packet_is_a_gap(within, packet):
    kept = np.delete(np.arange(73 * 100), np.s_[73 * packet : 73 * (packet + 2)])
    contents = place(kept // 73 * 73 / 130 + kept % 73 * within, kept)
    assert (contents.fs, misplacement(contents)) == (130, 0)


@pytest.mark.parametrize(("step", "unit"), [(2, "milli"), (2000, "micro"), (2e6, "nano")])
def test_a_time_unit_that_is_not_stated_is_announced(step, unit):
    contents = place(np.arange(900.0) * step, np.arange(900), None)
    assert contents.fs == 500
    assert f"{unit}seconds were assumed" in contents.notes[0]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.r_[0:3000, 0:3000] / 500, "sample 3001: time runs backwards"),
        (np.r_[np.arange(3000) / 250, 12 + np.arange(3000) / 360], "rate changes|uneven"),
        (np.r_[0:3000, 10**9 : 10**9 + 3000] / 500, "past the limit"),
        (np.floor(np.r_[185:1000, 2000:2700] / 500), "too coarse"),
        (np.zeros(100), "does not advance"),
    ],
)
def test_stamps_of_no_single_recording_are_refused(times, message):
    with pytest.raises(EcgNoiseError, match=message):
        place(times, np.arange(len(times)))


@pytest.mark.parametrize(("fs", "size"), [(130, 73), (125, 16), (256, 32), (500, 20), (512, 64), (1000, 100)])
@pytest.mark.parametrize(("jitter", "decimals"), [(0.02, 6), (0.02, 3), (0.003, 6)])
@pytest.mark.parametrize("lost", [0, 3])
def test_packets_stamped_from_their_arrival(fs, size, jitter, decimals, lost):
    kept = np.delete(np.arange(14 * fs), np.s_[9 * size : (9 + lost) * size])
    delays = np.random.default_rng(fs).uniform(-jitter, jitter, 14 * fs)
    contents = place(np.round(5 + kept / fs + delays[kept // size], decimals), kept)
    assert (contents.fs, misplacement(contents)) == (fs, 0)


def test_packets_show_the_devices_true_rate():
    kept = np.arange(73 * 2000)
    delays = np.random.default_rng(0).uniform(0, 0.04, 2000)[kept // 73]
    contents = place(kept // 73 * 73 / 129.94 + kept % 73 / 130 + delays, kept)
    assert (contents.fs, misplacement(contents)) == (129.94, 0)


@pytest.mark.parametrize("packets", [[5, 7, 6, 8], [5, 6, 6, 7, 8, 8, 9, 9]])
def test_packets_out_of_order_or_written_twice_are_no_jitter(packets):
    kept = np.arange(4000).reshape(-1, 20)[[*range(5), *packets, *range(packets[-1] + 1, 200)]].ravel()
    with pytest.raises(EcgNoiseError, match="time runs backwards"):
        place(kept / 500, kept)
