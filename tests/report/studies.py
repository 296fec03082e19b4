"""Studies built by hand, in which the chance of a right answer is known."""

from dataclasses import replace
from itertools import product

import numpy as np
from sklearn.metrics import f1_score

from ecgnoise.analysis.predictions import Predictions, on_classes
from ecgnoise.analysis.thresholds import with_thresholds
from ecgnoise.grid.study import DataSummary, Example, LeftOut, Panel, Score, Study
from ecgnoise.hashing import seed_from
from ecgnoise.tools.audit.result import AuditResult

PAPER = ("raw", "clean", "bw", "em", "ma", "all")
KINDS = ("bw", "em", "ma", "all", "awgn", "mains")
CURVE = ("clean", *((kind, snr_db) for kind in KINDS for snr_db in (24, 18, 12, 6, 0, -6)))
HARM = {"bw": 0.03, "em": 0.25, "ma": 0.12, "all": 0.3, "awgn": 0.05}
SHARED_SNR_DB = {"bw": 15, "em": 11, "ma": 12, "all": 7.5}


def summary(name="toy", records=600, folds=3, classes=("Normal", "AF", "Other"), **changes):
    data = DataSummary(
        key=f"{name}-{records}-{folds}",
        name=name,
        classes=list(classes),
        counts=dict.fromkeys(classes, records // len(classes)),
        records=records,
        patients=None,
        fs=100.0,
        leads=["II"],
        folds=folds,
        multilabel=False,
        simulated=False,
        partial="",
        credit="",
        notes=[],
        left_out=[],
    )
    return replace(data, **changes)


def usual_accuracy(train, kind, snr_db, **_):
    """Electrode motion hurts most. Training on all or fresh noise wins most back, and costs 0.06 on clean."""
    harm = HARM.get(kind, 0)
    if snr_db is not None:
        harm = (0.15 if kind == "all" else harm) * min(2.0, 10 ** ((6 - snr_db) / 20))
    return 0.84 - harm / 5 if train in ("all", "fresh") else 0.9 - harm


def answers(data, fold, accuracy, snr_db, luck):
    """A record is right if its difficulty, the same under every condition, is below `accuracy`."""
    width, rng = len(data.classes), np.random.default_rng(luck)
    index = np.arange(data.records)
    difficulty = np.random.default_rng(0).permutation(data.records) / data.records
    difficulty = np.where(rng.random(data.records) < 0.05, rng.random(data.records), difficulty)
    truth = index % width
    # Errors go to the last class, and from it to the first.
    given = np.where(difficulty < accuracy, truth, np.where(truth == width - 1, 0, width - 1))
    probabilities = 0.85 * np.eye(width)[given] + 0.15 * rng.dirichlet(np.ones(width), data.records)
    held = index[index // width % data.folds == fold]
    ids = tuple(f"r{record}" for record in held)
    return Predictions(
        tuple(data.classes),
        ids,
        ids,
        np.eye(width, dtype=bool)[truth[held]],
        probabilities[held],
        np.full(len(held), snr_db),
        data.multilabel,
    )


def scores(
    trains=("clean", "all"),
    tests=PAPER,
    *,
    data=None,
    model="resnet50",
    transform="scalogram",
    seed=0,
    folds=None,
    accuracy=usual_accuracy,
    **changes,
):
    """A test is a name, at the paper's levels, or a name and its own SNR."""
    data, found = data or summary(), []
    for train in trains:
        for test in tests:
            kind, snr_db = (test, None) if isinstance(test, str) else test
            settings = {"dataset": data.name, "transform": transform, "model": model, "seed": seed}
            settings |= {"train_on": train, "test_on": kind, "cleaning.highpass_hz": 0.05}
            if train in SHARED_SNR_DB:
                settings |= {"noise.snr_db": [5, 10], "noise.scaling": "shared"}
            if kind not in ("raw", "clean"):
                own = snr_db is not None
                settings["test_on.snr_db"] = snr_db if own else [5, 10]
                settings["test_on.scaling"] = "own" if own else "shared"
            achieved = SHARED_SNR_DB.get(kind, np.nan) if snr_db is None else snr_db
            for fold in range(data.folds) if folds is None else folds:
                chance = accuracy(train=train, kind=kind, snr_db=snr_db, fold=fold, seed=seed)
                luck = seed_from(model, transform, train, test, seed)
                score = Score(
                    panel=Panel(data.name, transform, model, seed),
                    train=train,
                    test=kind if snr_db is None else f"{kind} (scaling=own, snr_db={snr_db})",
                    fold=fold,
                    settings=settings,
                    columns={},
                    data=data,
                    simulated=data.simulated,
                    random_weights=False,
                    overrides=(f"noise={train}", f"model={model}"),
                    cell=None,
                    predictions=answers(data, fold, chance, float(achieved), luck),
                )
                found.append(replace(score, **changes))
    return found


def examples(finished):
    time = np.arange(1000) / 100
    beats = np.exp(-(((time % 0.8 - 0.3) / 0.02) ** 2))
    rng = np.random.default_rng(0)
    shown = dict.fromkeys((score.data, score.panel.transform, score.test) for score in finished)
    return tuple(
        Example(
            data.key,
            transform,
            test,
            f"r{index}",
            label,
            100.0,
            beats + 0.1 * rng.normal(size=1000) * (test != "clean"),
            None if transform == "none" else rng.random((20, 20)),
        )
        for data, transform, test in shown
        for index, label in enumerate(data.classes)
    )


def study(folder, finished, missing=(), with_examples=False):
    return Study(
        folder=folder,
        precision="float32",
        scores=tuple(finished),
        missing=tuple(replace(score, predictions=None) for score in missing),
        commands=("ecgnoise train -m noise=clean,all",),
        environment={"python": "3.11"},
        examples=examples(finished) if with_examples else (),
    )


COSTS = {"limb_swap": 0.45, "em": 0.25, "clip": 0.1, "gain": 0.0}
"""The share of a model's grip on the labels that each corruption takes at severity 5."""


def suite_scores(
    costs=COSTS, records=120, seeds=(0, 1), trains=("clean", "fresh"), model="resnet1d", **changes
):
    """Several labels and one split. Fresh noise wins back most of `em`, and loses under `clip`."""
    classes, ids = ("NORM", "MI", "STTC", "CD", "HYP"), tuple(f"r{index}" for index in range(records))
    groups = {"sex": {"female": [*ids[::2]], "male": [*ids[1::2]]}}
    data = summary("ptb", records, 1, classes, multilabel=True, subgroups=groups)
    rng = np.random.default_rng(records)
    truth, difficulty = (
        rng.random((records, 5)) < [0.45, 0.25, 0.25, 0.22, 0.15],
        rng.normal(size=(records, 5)),
    )
    tests = [("clean", None), *((kind, severity) for kind in costs for severity in range(1, 6))]
    found = []
    for seed, train, (kind, severity) in product(seeds, trains, tests):
        harm = costs.get(kind, 0) * (severity or 0) / 5
        harm *= {"em": 0.2, "ma": 0.2, "clip": 4}.get(kind, 1) if train == "fresh" else 1
        luck = np.random.default_rng(seed_from(model, train, seed)).normal(size=truth.shape)
        jitter = np.random.default_rng(seed_from(kind)).normal(size=truth.shape)
        logits = 1.9 * (1 - harm) * (truth - 0.5) + difficulty + 0.2 * luck + 0.5 * harm * jitter - 0.6
        chances = 1 / (1 + np.exp(-logits))
        settings = {
            "dataset": "ptb",
            "transform": "none",
            "model": model,
            "seed": seed,
            "cleaning.highpass_hz": 0.05,
        }
        settings |= {"train_on": train, "test_on": kind} | (
            {"test_on.severity": severity, "test_on.seed": 0} if severity else {}
        )
        answers = Predictions(classes, ids, ids, truth, chances, np.full(records, np.nan), True)
        score = Score(
            panel=Panel("ptb", "none", model, seed),
            train=train,
            test=f"{kind} (severity={severity})" if severity else kind,
            fold=0,
            settings=settings,
            columns={},
            data=data,
            simulated=False,
            random_weights=False,
            overrides=(f"train_on={train}", f"model={model}", "test_on=corruptions", f"seed={seed}"),
            cell=None,
            predictions=with_thresholds(answers, np.array([0.4, 0.45, 0.45, 0.5, 0.55])),
            severity=severity,
            strength=f"{0.3 * severity:.1f} mV" if severity else "",
            trained_on=train == "fresh" and kind in ("bw", "em", "ma"),
        )
        found.append(replace(score, **changes))
    return found


def suite_study(folder, costs=COSTS, **details):
    """With a further test set that has two of the classes, and a corruption that was left out."""
    data = summary(
        "clinic", 70, 1, ("NORM", "CD"), multilabel=True, notes=["Warning: 2 patients are on both sides."]
    )
    elsewhere = [
        replace(score, predictions=on_classes(score.predictions, data.classes))
        for score in suite_scores(costs, **{**details, "records": 70}, data=data, test_set="clinic")
    ]
    return replace(
        study(folder, suite_scores(costs, **details), with_examples=True),
        metric="auroc",
        elsewhere=tuple(elsewhere),
        left_out=(LeftOut("ptb", "mains", "needs a rate above 100 Hz"),),
    )


def full(folder):
    """A simulated study with every kind of exhibit."""
    data = summary(simulated=True, left_out=[["r9", "flat"]])
    tests = [*PAPER, *((kind, snr_db) for kind in ("bw", "em", "ma") for snr_db in (12, 0))]
    finished = scores(tests=tests, data=data)
    finished += scores(["clean"], data=data, model="vgg16", folds=[0, 1], random_weights=True)
    missing = scores(["clean"], data=data, model="vgg16", folds=[2], failure="Out of memory.")
    return study(folder, finished, missing, with_examples=True)


def audit(data=None):
    data = data or summary(folds=1)
    found = scores(["clean"], CURVE, data=data)
    levels = [("clean", None), *CURVE[1:]]
    predictions = {level: score.predictions for level, score in zip(levels, found, strict=True)}
    return AuditResult(predictions, data.name, 100.0, ("II",), 0, (0, 1), data.simulated, data)


HOSTILE = (
    "<script>console.error('x')</script><img src='missing.png'>",
    r"$\frac{ & 100% _^~ #",
    "=cmd|../../x\x07 心房 " + "W" * 150,
)


def hostile(folder):
    data = summary(
        HOSTILE[0],
        records=90,
        classes=HOSTILE,
        left_out=[list(HOSTILE[:2])],
        notes=list(HOSTILE),
        credit=HOSTILE[0],
        partial=HOSTILE[2],
        simulated=True,
    )
    tests = ["clean", HOSTILE[2], (HOSTILE[1], 6), (HOSTILE[1], 0)]
    details = {"data": data, "transform": HOSTILE[1]}
    finished = scores(["clean", "_" + HOSTILE[2]], tests, model=HOSTILE[2], **details)
    finished += scores(["clean"], ["clean", HOSTILE[2]], model="[other]", **details)
    failed = scores([HOSTILE[0]], tests, failure=HOSTILE[0], **details)
    return study(folder, finished, failed, with_examples=True)


def f1_of(parts):
    truth = np.concatenate([part.predictions.truth for part in parts]).argmax(axis=1)
    given = np.concatenate([part.predictions.probabilities for part in parts]).argmax(axis=1)
    return f1_score(truth, given, average="macro")
