"""Reading a study folder, and naming its scores by the settings that tell them apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.analysis.predictions import Predictions
from ecgnoise.analysis.thresholds import choose_thresholds, with_thresholds
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import read_json
from ecgnoise.grid.store import CellFolder, Store, read_examples, read_predictions
from ecgnoise.grid.study import (
    DataSummary,
    Example,
    LeftOut,
    Panel,
    Score,
    Settings,
    Study,
    show,
)
from ecgnoise.hashing import digest
from ecgnoise.noise.kinds import FAULTS
from ecgnoise.versions import LATER_DEFAULTS

_ORDER = ("raw", "clean", "bw", "em", "ma", "all")
_FAULT_ORDER = [name for name in FAULTS if name != "surrogate"]
# These have columns of their own.
_ALWAYS_SHOWN = ("model.weights", "test_on.snr_db", "test_on.severity")
_NAMED_SECTIONS = ("module", "optimizer", "scheduler", "callbacks")
# Each axis is a name, and the settings that belong to it.
AXES = {
    "dataset": ("dataset.", "cleaning.", "folds", "split_seed", "test_share", "leaky_folds"),
    "transform": ("denoise", "transform."),
    "model": ("model.", "augment", "trainer.", *(f"{section}." for section in _NAMED_SECTIONS)),
    "train_on": ("noise.", "train_on."),
    "test_on": ("test_on.",),
}
# Compared between conditions of different names too: `bw` at 0 dB must not pass for the equal of `em` at 10.
_LEVELS = [f"{section}.{key}" for key in ("snr_db", "scaling", "split") for section in ("noise", "test_on")]
# What a name stands for; these get a column only if one name stands for several things.
_DEFINING = ("_target_", "architecture", "kinds", "part_of", "levels", "order", "packet_s")
_ABSENT = "–"


def load_study(folder: Path, keep: Callable[[Settings, int], bool] | None = None) -> Study:
    """Return a study, finished or not. `keep` chooses scores by their settings and fold."""
    store = Store(Path(folder))
    header = store.header()
    if header is None:
        raise EcgNoiseError(
            f"{folder} holds no study; give the folder that a run printed, such as outputs/synthetic."
        )
    with store.lock():
        plans, newest = store.plans(), store.newest_versions()
    entries = [
        {**entry, "settings": {**plan["settings"], **entry["settings"]}, "fold": plan["fold"]}
        for plan in plans
        for entry in plan["scores"].values()
    ]
    entries.sort(key=lambda entry: (_rank(entry["settings"]), entry["fold"]))
    cells = [entry["settings"] for entry in entries]
    labels = {axis: labels_on(axis, cells) for axis in AXES}
    extra = [key for key in differing_keys(cells) if key not in _ALWAYS_SHOWN]
    summary, has_test_sets = cache(store.data), any("test_set" in cell for cell in cells)
    scores, examples = [], dict[tuple[str, str, str], str]()
    trained_on: dict[Path, DataSummary] = {}
    for index, entry in enumerate(entries):
        if keep is None or keep(entry["settings"], entry["fold"]):
            own = {axis: labels[axis][index] for axis in AXES}
            score = _score(store, entry, own, extra, summary(entry["data"]), newest, has_test_sets)
            scores.append(score)
            trained_on[score.cell] = summary(entry.get("trained_data", entry["data"]))
            if not score.test_set:
                examples.setdefault((score.data.key, score.panel.transform, score.test), entry["example"])
    finished = _with_chosen_thresholds(
        [score for score in scores if score.predictions is not None], trained_on
    )
    left_out = {
        LeftOut(plan["settings"]["dataset"], *pair)
        for plan in plans
        for pair in plan.get("left_out", {}).items()
    }
    return Study(
        folder=store.folder,
        precision=header["precision"],
        scores=tuple(score for score in finished if not score.test_set),
        missing=tuple(score for score in scores if score.predictions is None),
        commands=tuple(header["commands"]),
        environment=header["environment"],
        examples=_examples(store, examples),
        metric=header.get("metric", "f1_macro"),
        reference=header.get("mce_reference", ""),
        elsewhere=tuple(score for score in finished if score.test_set),
        left_out=tuple(sorted(left_out)),
    )


def _score(
    store: Store,
    entry: Mapping[str, Any],
    labels: Mapping[str, str],
    extra: Sequence[str],
    data: DataSummary,
    newest: Mapping[str, Any],
    has_test_sets: bool,
) -> Score:
    settings, cell = entry["settings"], store.cell(entry["cell"])
    old = {
        name: version for name, version in entry["versions"].items() if newest.get(name, version) != version
    }
    outdated = ", ".join(sorted({name.partition(":")[0] for name in old}))
    # The digest keeps apart what is outdated in different ways.
    mark = f"{outdated} {digest(old)[:4]}" if old else ""
    level, whole = settings.get("test_on.snr_db"), {**LATER_DEFAULTS, **_with_test_seed(settings)}
    seen, denoiser_saw = (entry.get(key, False) for key in ("seen_test_records", "denoiser_saw_test_records"))
    score = Score(
        panel=Panel(
            f"{labels['dataset']} (outdated: {mark})" if old else labels["dataset"],
            labels["transform"] + (" (the denoiser saw test records)" if denoiser_saw else ""),
            labels["model"] + (" (its starting weights saw test records)" if seen else ""),
            settings["seed"],
        ),
        train=labels["train_on"],
        test=labels["test_on"],
        fold=entry["fold"],
        settings=settings,
        columns={
            **{axis: settings[axis] for axis in AXES},
            "snr_db": "" if level is None or isinstance(level, list) else level,
            "snr_range_db": show(level) if isinstance(level, list) else "",
            "severity": settings.get("test_on.severity", ""),
            "test_set": settings.get("test_set", settings["dataset"] if has_test_sets else ""),
            **{key: show(whole[key]) if key in whole else "" for key in extra},
            "source": "simulated" if entry["simulated"] else "real",
            "generated_noise": " ".join(entry.get("generated", ())),
            "weights": settings["model.weights"] or "trained from scratch",
            "seen_test_records": "yes" if seen or denoiser_saw else "",
            "partial": data.partial,
            "outdated": mark,
            "seed": settings["seed"],
        },
        data=data,
        simulated=entry["simulated"],
        random_weights=settings["model.weights"] == "random",
        overrides=tuple(entry["overrides"]),
        cell=cell.folder,
        predictions=None,
        generated=tuple(entry.get("generated", ())),
        severity=settings.get("test_on.severity"),
        strength=entry.get("strength", ""),
        trained_on=_was_trained_on(settings),
        test_set=settings.get("test_set", ""),
        test_key=entry["predictions"],
    )
    path = cell.predictions(entry["predictions"])
    if not path.exists():
        return replace(score, failure=cell.failure())
    return replace(score, predictions=read_predictions(path, data))


def _with_chosen_thresholds(scores: Sequence[Score], trained_on: Mapping[Path, DataSummary]) -> list[Score]:
    """With several labels to a record, each model's thresholds are chosen on its own validation records.

    Older cells kept no such answers. Until they do, all cells on those records stay at 0.5, to be alike.
    """
    cells = {score.cell: trained_on[score.cell] for score in scores if score.data.multilabel}
    lacking = {data.key for cell, data in cells.items() if not CellFolder(cell).validation.exists()}
    chosen = {
        cell: dict(
            zip(
                data.classes,
                choose_thresholds(read_predictions(CellFolder(cell).validation, data)),
                strict=True,
            )
        )
        for cell, data in cells.items()
        if data.key not in lacking
    }

    def decided(score: Score) -> Score:
        if score.predictions is None or score.cell not in chosen:
            return score
        thresholds = np.array([chosen[score.cell][name] for name in score.predictions.classes])
        return replace(score, predictions=with_thresholds(score.predictions, thresholds))

    return list(map(decided, scores))


def _was_trained_on(settings: Settings) -> bool:
    """A mixture or a chain counts by the kinds in it."""

    def kinds(name: str, prefix: str) -> set[str]:
        if f"{prefix}._target_" not in settings and f"{prefix}.kinds" not in settings:
            return set()
        return set(map(str, settings.get(f"{prefix}.kinds") or [name]))

    trained = kinds(settings["train_on"], "noise")
    for key in settings:
        if found := re.fullmatch(r"train_on\.([^.]+)\.(_target_|kinds)", key):
            trained |= kinds(found[1], f"train_on.{found[1]}")
    return bool(trained & kinds(settings["test_on"], "test_on"))


def _with_test_seed(settings: Settings) -> Settings:
    """A corrupted test that states no seed has that of its job."""
    is_corrupted = "test_on._target_" in settings or "test_on.kinds" in settings
    return {"test_on.seed": settings["seed"], **settings} if is_corrupted else settings


def validation_of(score: Score) -> Predictions | None:
    """Return a model's answers for its validation records, which a study with a separate test set keeps."""
    path = CellFolder(score.cell).validation
    return read_predictions(path, score.data) if path.exists() else None


def parameters_of(score: Score) -> int | None:
    """Return the size of a network that was trained throughout."""
    path = CellFolder(score.cell).config
    return read_json(path).get("parameters") if path.exists() else None


def _examples(store: Store, keys: Mapping[tuple[str, str, str], str]) -> tuple[Example, ...]:
    paths = {labels: store.example(key) for labels, key in keys.items()}
    return tuple(
        example for labels, path in paths.items() if path.exists() for example in read_examples(path, *labels)
    )


def _rank(settings: Settings) -> tuple[Any, ...]:
    """The paper's order of conditions, mild noise first, and never the order in which jobs ran."""

    def condition(axis: str, section: str) -> tuple[Any, ...]:
        name, level = settings[axis], settings.get(f"{section}.snr_db", 0)
        ranged = isinstance(level, list)
        return (
            _ORDER.index(name) if name in _ORDER else len(_ORDER),
            _FAULT_ORDER.index(name) if name in _FAULT_ORDER else -1,
            name,
            settings.get(f"{section}.severity", 0),
            not ranged,
            0 if ranged else -level,
            settings.get(f"{section}.sigma") or settings.get(f"{section}.slope") or 0,
        )

    names = [settings[axis] for axis in ("dataset", "transform", "model", "seed")]
    return (
        names,
        condition("train_on", "noise"),
        settings.get("test_set", ""),
        condition("test_on", "test_on"),
        digest(settings),
    )


def labels_on(axis: str, cells: Sequence[Settings]) -> list[str]:
    """Return each cell's label on an axis: its name, and enough settings to tell it from its namesakes."""
    cells = completed(cells)
    level_keys = [key for key in _LEVELS if key.startswith(AXES[axis])]
    graded = [key for key in ("noise.severity", "test_on.severity") if key.startswith(AXES[axis])]

    def group(cell: Settings) -> tuple[str, bool]:
        return cell[axis], any(key in cell for key in graded)

    with_snr = [cell for cell in cells if level_keys and level_keys[0] in cell and not group(cell)[1]]
    levels, groups = _splitting(with_snr, level_keys), defaultdict(list)
    for cell in cells:
        groups[group(cell)].append(cell)
    shown = {
        key: _splitting(alike, _keys(axis, alike), keep=graded if key[1] else levels)
        for key, alike in groups.items()
    }
    labels = []
    for cell in cells:
        # A denoiser is always named: a table that did not name it would pass for one without.
        keys = ["denoise"] if axis == "transform" and cell["denoise"] != "none" else []
        details = [
            f"{_short(key)}={show(cell[key])}"
            for key in dict.fromkeys(keys + shown[group(cell)])
            if key in cell
        ]
        labels.append(f"{cell[axis]} ({', '.join(details)})" if details else cell[axis])
    return labels


def differing_keys(cells: Sequence[Settings]) -> list[str]:
    """Return the settings that need a column in results.csv."""
    keys = ["test_on.seed"] if any("test_on.seed" in cell for cell in cells) else []
    cells = completed(cells)
    for axis in AXES:
        namesakes = _by_name(axis, cells).values()
        for key in _keys(axis, cells):
            if key.endswith(_DEFINING) or ".steps." in key:
                differs = any(_varies(group, key) for group in namesakes) or (
                    key.startswith(_NAMED_SECTIONS) and not all(key in cell for cell in cells)
                )
            else:
                differs = (
                    _varies(cells, key)
                    or (key == "denoise" and cells[0][key] != "none")
                    or any(len({key in cell for cell in group}) > 1 for group in namesakes)
                )
            if differs and key not in keys:
                keys.append(key)
    return keys


def completed(cells: Sequence[Settings]) -> list[Settings]:
    """Return each cell with the settings that it leaves unstated.

    A fixed seed of the test stays only where it tells apart two tests of one model under one condition.
    """
    whole = [
        {**cell, **{key: value for key, value in LATER_DEFAULTS.items() if key not in cell}} for cell in cells
    ]
    tests = [
        digest(
            {key: value for key, value in cell.items() if key.startswith("test_on") and key != "test_on.seed"}
        )
        for cell in cells
    ]
    drawn = {
        (test, cell.get("seed"), cell.get("test_on.seed")) for test, cell in zip(tests, cells, strict=True)
    }
    repeated = {test for (test, _), count in Counter(one[:2] for one in drawn).items() if count > 1}
    for test, cell in zip(tests, whole, strict=True):
        if test not in repeated:
            cell.pop("test_on.seed", None)
    return [*whole]


def _varies(cells: Sequence[Settings], key: str) -> bool:
    return len({show(cell[key]) for cell in cells if key in cell}) > 1


def _by_name(axis: str, cells: Sequence[Settings]) -> dict[str, list[Settings]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[cell[axis]].append(cell)
    return groups


def _keys(axis: str, cells: Sequence[Settings]) -> list[str]:
    """An augmenter's name comes before the recipe, which may only follow from it."""
    keys = dict.fromkeys(key for cell in cells for key in cell if key.startswith(AXES[axis]))
    return sorted(keys, key=lambda key: key.startswith("trainer."))


def _short(key: str) -> str:
    """A section is left out where the axis makes it plain."""
    section, _, rest = key.partition(".")
    return key.removesuffix("._target_") if section in (*_NAMED_SECTIONS, "denoise") else rest or section


def _value(cell: Settings, key: str) -> str:
    return show(cell[key]) if key in cell else _ABSENT


def _splitting(cells: Sequence[Settings], keys: Sequence[str], keep: Sequence[str] = ()) -> list[str]:
    """Return `keep`, and those further keys that each tell more cells apart than the ones before them."""
    chosen = list(keep)

    def kinds(some: Sequence[str]) -> int:
        return len({tuple(_value(cell, key) for key in some) for cell in cells})

    for key in keys:
        if kinds([*chosen, key]) > kinds(chosen):
            chosen.append(key)
    return chosen
