import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgnoise import EcgNoiseError, LiveScreen, screen, simulate

FS = 250
LEAD = simulate("AF", 3, 45.5).signal[0]
LEAD[8 * FS : 14 * FS] += np.random.default_rng(0).normal(0, 0.5, 6 * FS)
LEAD[30 * FS : 32 * FS] = np.nan


def streamed(signal, cuts=(), fs=FS, **options):
    live = LiveScreen(fs, **options)
    return [one for part in np.split(signal, cuts, axis=-1) for one in live.push(part)] + live.finish()


@settings(max_examples=6)
@given(
    st.lists(st.integers(0, len(LEAD)), min_size=3), st.sampled_from([None, 1]), st.sampled_from([FS, 199.7])
)
def test_the_size_of_the_pushes_changes_nothing(cuts, delay_s, fs):
    parts, whole = (streamed(LEAD, some, fs, delay_s=delay_s) for some in (sorted(cuts), ()))
    assert repr(parts) == repr(whole)


def test_it_gives_the_seconds_that_screen_does():
    leads = np.stack([LEAD, LEAD[::-1]])
    found, judged = screen(leads, FS), streamed(leads, range(0, len(LEAD), 77))
    assert [(one.second, one.lead) for one in judged] == [(at, lead) for at in range(46) for lead in (0, 1)]
    assert [one.noise for one in judged] == pytest.approx(found.noise.T.ravel(), abs=1e-4)
    assert [one.snr_db for one in judged] == pytest.approx(found.snr_db.T.ravel(), abs=1e-3, nan_ok=True)
    assert [one.noisy for one in judged] == found.noisy.T.ravel().tolist()
    assert [one.second for one in judged if one.fault == "gap" and not one.lead] == [30, 31]


@pytest.mark.parametrize("delay_s", [None, 2])
def test_a_second_is_judged_at_the_very_sample_that_its_delay_names(delay_s):
    live = LiveScreen(FS, delay_s=delay_s)
    due = (1 + live.delay_s) * FS
    assert live.delay_s == (delay_s or 12)
    assert live.push(LEAD[: due - 1]) == []
    assert [one.second for one in live.push(LEAD[due - 1])] == [0]


def test_what_it_holds_does_not_grow():
    live, sizes = LiveScreen(FS), []
    for _ in range(4):
        live.push(LEAD[: 40 * FS])
        sizes.append(live._feed.held.nbytes + live._logits.nbytes)
    assert sizes[1] == sizes[3] < 8 * 40 * FS


def test_a_buffer_that_is_used_again_does_no_harm():
    live, buffer, judged = LiveScreen(FS), np.empty(FS), []
    for buffer[:] in LEAD[: 20 * FS].reshape(20, FS):
        judged += live.push(buffer)
    assert judged + live.finish() == streamed(LEAD[: 20 * FS])


def test_mistakes_get_a_sentence():
    for arguments, message in (({"fs": 20}, "too low"), ({"fs": FS, "delay_s": 0}, "delay_s as 1 to")):
        with pytest.raises(EcgNoiseError, match=message):
            LiveScreen(**arguments)
    live = LiveScreen(FS)
    live.push(np.zeros((2, 10)))
    with pytest.raises(EcgNoiseError, match="2 leads"):
        live.push(np.zeros((10, 2)))
    with pytest.raises(EcgNoiseError, match="too short"):
        live.finish()
