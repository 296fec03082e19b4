"""How the screener's design fares on a whole set, or a kind of noise, that it never saw.

python benchmarks/screen_design.py [STEPS]

Each screener is trained without the things named, and scored on them. No test record is read.
"""

import sys

import numpy as np
from held_out import decibels, noise_for
from sklearn.metrics import roc_auc_score

from ecgnoise.datasets.public.annotated import SETS, read_set
from ecgnoise.dsp.narrowband import RATE
from ecgnoise.dsp.resampling import in_band
from ecgnoise.files import data_folder
from ecgnoise.inference.screener.network import forward, normalise
from ecgnoise.inference.screener.screen import conclude
from ecgnoise.noise.registry import named_noise, noise_source
from ecgnoise.tools.screen.fitting.examples import examples_of
from ecgnoise.tools.screen.fitting.training import ScreenerDesign, train_screener
from ecgnoise.training.mixtures import LOUDEST_HISS, SAMPLES, hiss_of

# A set and a kind of noise go out together, which halves the work.
LEFT_OUT = (("cinc2017", "gait"), ("mitdb", "em"))


def on_set(screener, examples):
    found = [example.screened(screener) for example in examples]
    if examples[0].unusable is None:
        truth = np.concatenate([example.noisy.ravel() > 0.5 for example in examples])
        scores = np.concatenate([one.noise.ravel() for one in found])
    else:
        truth, scores = np.array([one.unusable for one in examples]), np.array([one.score for one in found])
    bad, good = (np.mean(scores[side] >= 0.5) for side in (truth, ~truth))
    return (
        f"AUROC {roc_auc_score(truth, scores):.3f}; {bad:.1%} of the bad rejected, and {good:.1%} of the good"
    )


def on_noise(screener, rows, kind):
    scores, errors = {}, []
    for level in (-6, 0, 6, 12, 18):
        noise = np.array([noise_for(row, RATE, kind, level, number) for number, row in enumerate(rows)])
        outputs = forward(screener.layers, screener.weights, normalise(rows + noise)[0])
        found = conclude(screener, outputs, np.zeros(outputs.shape[:2], np.uint8), 10)
        truth = decibels(*(in_band(part, RATE).reshape(len(rows), 5, -1) for part in (rows, noise)))
        errors.append(np.abs(found.snr_db.reshape(len(rows), 5, 2).mean(axis=2) - truth))
        scores[level] = found.lead_scores
    auroc = roc_auc_score(np.repeat([1, 0], len(rows)), np.r_[scores[0], scores[12]])
    rejected = ", ".join(f"{np.mean(scores[level] >= 0.5):.0%} at {level} dB" for level in (-6, 0, 12))
    return f"AUROC of 0 against 12 dB {auroc:.3f}; rejected {rejected}; SNR error {np.median(errors):.1f} dB"


def compare(parts, steps):
    windows = (one.slow[:, : one.slow.shape[1] // SAMPLES * SAMPLES] for one in parts["qtdb", "validation"])
    rows = np.concatenate([window.reshape(-1, SAMPLES) for window in windows]).astype(float)
    rows = rows[hiss_of(rows) < LOUDEST_HISS][::4]
    for name, kind in LEFT_OUT:
        generated = tuple(one for one in ScreenerDesign.generated if one != kind)
        recorded = [named_noise(one, noise_source()) for one in ("em", "ma") if one != kind]
        sets = {one: parts[one, "train"] for one in SETS if one != name}
        screener = train_screener(sets, recorded, ScreenerDesign(steps=steps, generated=generated))
        print(f"{name} left out: {on_set(screener, parts[name, 'train'] + parts[name, 'validation'])}")
        print(f"{kind} left out: {on_noise(screener, rows, kind)}", flush=True)


if __name__ == "__main__":
    read = {
        (name, part): examples_of(read_set(name, data_folder(), part))
        for name in SETS
        for part in ("train", "validation")
    }
    compare(read, int(sys.argv[1]) if sys.argv[1:] else 600)
