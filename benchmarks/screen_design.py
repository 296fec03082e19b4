"""Compare designs of the screener by leaving one whole set out. No test record is read.

python benchmarks/screen_design.py [STEPS]

Each design is trained on two sets, and scored on the training and validation records of the third.
"""

import sys
from dataclasses import replace

import numpy as np
from sklearn.metrics import roc_auc_score

from ecgnoise.files import data_folder
from ecgnoise.screening.fitting.judging import judge
from ecgnoise.screening.fitting.sets import SETS, load_set
from ecgnoise.screening.fitting.training import Design, recorded_noise, train

DEFAULT = Design()
DESIGNS = {
    "labelled records alone": replace(DEFAULT, simulated=False, devices=False),
    "+ simulated signals": replace(DEFAULT, devices=False),
    "+ other speeds and filters": DEFAULT,
    "the same, 1.5 times as wide": replace(
        DEFAULT, layers=tuple(replace(one, channels=one.channels * 3 // 2) for one in DEFAULT.layers)
    ),
}


def scored(screener, examples):
    found = [judge(screener, example) for example in examples]
    if examples[0].unusable is None:
        truth = np.concatenate([example.noisy[0] > 0.5 for example in examples])
        scores = np.concatenate([one.noise[0] for one in found])
    else:
        truth, scores = np.array([one.unusable for one in examples]), np.array([one.score for one in found])
    return (
        f"AUROC {roc_auc_score(truth, scores):.3f}, {np.mean(scores[~truth] >= 0.5):.1%} of the good rejected"
    )


def compare(parts, designs, steps):
    recorded = recorded_noise(data_folder())
    for title, design in designs.items():
        for unseen in SETS:
            sets = {name: parts[name, "train"] for name in SETS if name != unseen}
            screener = train(sets, recorded, replace(design, steps=steps))
            examples = parts[unseen, "train"] + parts[unseen, "validation"]
            print(f"{title}; {unseen} left out: {scored(screener, examples)}", flush=True)


if __name__ == "__main__":
    parts = {
        (name, part): load_set(name, data_folder(), part) for name in SETS for part in ("train", "validation")
    }
    compare(parts, DESIGNS, int(sys.argv[1]) if sys.argv[1:] else 400)
