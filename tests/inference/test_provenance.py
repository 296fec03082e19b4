from dataclasses import replace

import pytest
from running import write_nstdb

from ecgnoise import load_model
from ecgnoise.hashing import digest
from ecgnoise.inference.denoiser import open_denoiser
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.inference.shipped import trained_on
from ecgnoise.noise.registry import named_noise, noise_source

GENERATED = ["varied", "motion", "gait", "coloured"]


@pytest.fixture(scope="module")
def noises(tmp_path_factory):
    source = noise_source(write_nstdb(tmp_path_factory.mktemp("data")))
    return {name: named_noise(name, source) for name in ["awgn", *GENERATED, "bw", "em", "all", "mains"]}


@pytest.mark.parametrize(
    ("open_model", "generated", "recorded"),
    [
        (open_screener, GENERATED, ["em", "all"]),
        (open_denoiser, ["awgn", *GENERATED], []),
        (lambda: load_model("rhythm"), GENERATED, ["bw", "em", "all"]),
    ],
)
def test_every_shipped_model_says_which_noise_it_saw(noises, open_model, generated, recorded):
    seen = open_model().about.trained_on
    assert seen.noise_kinds(noises) == [*generated, *recorded]
    assert seen.noise_samples(noises, (0.7, 0.9)) == recorded
    assert seen.noise_samples(noises, (0.8, 1)) == []


def test_a_studys_model_may_have_seen_any_recording_outside_its_unseen_span(noises):
    card = replace(load_model("rhythm").card, unseen_noise=(0.2, 0.4), trained_on=[digest("a")])
    seen = trained_on(card)
    assert [bool(seen.noise_samples(noises, span)) for span in [(0.2, 0.4), (0.1, 0.3), (0.9, 1)]] == [
        0,
        1,
        1,
    ]
    assert trained_on(replace(card, unseen_noise=None)).noise_samples(noises, (0.2, 0.4)) == [
        "bw",
        "em",
        "all",
    ]
    assert (seen.holds_id("a"), seen.holds_id("b"), seen.noise_kinds(noises)) == (True, False, [])
