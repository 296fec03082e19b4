"""Fitting the screener to another question: whether the beats can be read, or the P and T waves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit

from ecgnoise import __version__
from ecgnoise.analysis.beats import match
from ecgnoise.datasets import hearts
from ecgnoise.datasets.rhythms import annotated_heart
from ecgnoise.inference.beats.detector import open_detector
from ecgnoise.inference.beats.frames import find_peaks, frame_outputs
from ecgnoise.inference.screener.model import Screener
from ecgnoise.noise.base import Noise
from ecgnoise.noise.varied import log_uniform
from ecgnoise.tools.screen.fitting.batches import BatchRecipe, unusable
from ecgnoise.tools.screen.fitting.examples import TrainingExample
from ecgnoise.tools.screen.fitting.module import ScreenerModule, ScreenerNetwork
from ecgnoise.tools.screen.fitting.training import NOISE_SPAN, steady_pools
from ecgnoise.training.mixtures import SECONDS, Mixer, Mixture, Pool, any_of
from ecgnoise.training.recipe import Recipe
from ecgnoise.training.trainer import train_on_draws

STEPS = {"beats": 1200, "waves": 2500}
WAVES_DB = 10.0
"""Below this SNR, noise hides many a P wave. docs/screener.md has the measurement."""
_ROWS = 64
_RECIPE = Recipe(lr=1.5e-3, optimizer="muon")
_SAME_BEAT_MS = 75


def for_need(
    start: Screener,
    need: str,
    sets: Mapping[str, Sequence[TrainingExample]],
    recorded: Sequence[Noise],
    steps: int,
    seed: int,
) -> Screener:
    """Return a screener that has gone on learning, from the records that `start` has seen already."""
    pools = steady_pools(sets)
    bad = [(unusable(sets["cinc2015"]), 2)] if sets.get("cinc2015") else []
    if need == "waves":
        handheld = sets.get("cinc2017", ())
        pools |= steady_pools({"AF": [one for one in handheld if one.annotated.label == "AF"]})
        pools["simulated AF"] = _atrial(np.random.default_rng(seed), pools, steps)
        bad += [(unusable([one for one in handheld if one.unusable]), 2)] if handheld else []
    mixer = Mixer(pools, recorded, NOISE_SPAN, rows=steps * _ROWS, seed=seed)
    levels, judge = ((-6, 10, 30), _hides_waves) if need == "waves" else ((-22, -6, 20), _misleads_detector)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = ScreenerNetwork(start.layers, start.weights, start.allowance)
        batches = BatchRecipe(bad, mixer, _ROWS, levels_db=levels, judge=judge)
        train_on_draws(network, ScreenerModule, batches, steps, _RECIPE, seed)
    event = {"ecgnoise": __version__, "need": need, "steps": steps, "seed": seed}
    return replace(start, weights=network.weights(), history=(*start.history, event))


def _atrial(rng: Generator, pools: Mapping[str, Pool], count: int) -> Pool:
    """Return hearts in fibrillation or flutter, whose atrial waves are no noise, however large they are."""
    real = [pool for name, pool in pools.items() if pool and name != "ventricular"]
    cut = (hearts.beat_of(any_of(rng, any_of(rng, any_of(rng, real)))) for _ in range(count if real else 0))
    beats, made = [beat for beat in cut if beat is not None], []
    for number in range(count):
        signal = annotated_heart(rng, SECONDS + 2, beats, rhythm="af" if number % 8 else "flutter")[0]
        waves = hearts.recorded(rng, hearts.fibrillation(rng, (SECONDS + 2) * hearts.FINE), 0.05)
        size = log_uniform(rng, 0.05, 0.5) * signal.std() / waves.std() * bool(number % 8)
        made.append([(signal + size * waves).astype(np.float32)])
    return made


def _hides_waves(_: Mixture, snr_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    overall_db = -10 * np.log10(np.mean(10 ** (-snr_db / 10), axis=1, keepdims=True))
    return expit((WAVES_DB - snr_db) / 1.5), expit(WAVES_DB - overall_db)


def _misleads_detector(drawn: Mixture, snr_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A second is noisy near a beat that the noise makes the detector miss or invent."""
    count, rows = len(drawn.ecg), np.vstack([drawn.ecg, drawn.ecg + drawn.noise])
    found = [
        find_peaks(one[None]).times for one in frame_outputs(open_detector().session, rows, np.zeros(1, int))
    ]
    errors = np.zeros((count, SECONDS))
    for row, clean, noisy in zip(errors, found[:count], found[count:], strict=True):
        pairs = match((1000 * clean).astype(np.int64), (1000 * noisy).astype(np.int64), _SAME_BEAT_MS)
        wrong = np.r_[np.delete(clean, pairs[:, 0]), np.delete(noisy, pairs[:, 1])]
        row[wrong.astype(int).clip(0, SECONDS - 1)] = 1
    # Fibrillation has no beats to agree on, and is no noise for that.
    buried = expit(-uniform_filter1d(snr_db, 3) / 2)
    noisy = np.where(drawn.ventricular[:, None], buried, maximum_filter1d(errors, 5))
    return noisy, (noisy.mean(axis=1, keepdims=True) > 0.3).astype(float)
