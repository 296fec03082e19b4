"""Reading a study folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from ecgnoise.analysis.predictions import Predictions
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import read_json
from ecgnoise.grid.examples import read_examples
from ecgnoise.grid.labels import AXES, differing_keys, labels_on
from ecgnoise.grid.settings import UNSTATED, show
from ecgnoise.grid.store import Cell, Store, read_predictions
from ecgnoise.grid.study import DataSummary, Example, Panel, Score, Settings, Study
from ecgnoise.hashing import digest

_ORDER = ("raw", "clean", "bw", "em", "ma", "all")
# These have columns of their own.
_ALWAYS_SHOWN = ("model.weights", "test_on.snr_db")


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
    summary = cache(store.data)
    scores, examples = [], dict[tuple[str, str, str], str]()
    for index, entry in enumerate(entries):
        if keep is None or keep(entry["settings"], entry["fold"]):
            own = {axis: labels[axis][index] for axis in AXES}
            score = _score(store, entry, own, extra, summary(entry["data"]), newest)
            scores.append(score)
            examples.setdefault((score.data.key, score.panel.transform, score.test), entry["example"])
    return Study(
        folder=store.folder,
        precision=header["precision"],
        scores=tuple(score for score in scores if score.predictions is not None),
        missing=tuple(score for score in scores if score.predictions is None),
        commands=tuple(header["commands"]),
        environment=header["environment"],
        examples=_examples(store, examples),
    )


def _score(
    store: Store,
    entry: Mapping[str, Any],
    labels: Mapping[str, str],
    extra: Sequence[str],
    data: DataSummary,
    newest: Mapping[str, Any],
) -> Score:
    settings, cell = entry["settings"], store.cell(entry["cell"])
    old = {
        name: version for name, version in entry["versions"].items() if newest.get(name, version) != version
    }
    outdated = ", ".join(sorted({name.partition(":")[0] for name in old}))
    # The digest keeps apart what is outdated in different ways.
    mark = f"{outdated} {digest(old)[:4]}" if old else ""
    level, whole = settings.get("test_on.snr_db"), {**UNSTATED, **settings}
    score = Score(
        panel=Panel(
            f"{labels['dataset']} (outdated: {mark})" if old else labels["dataset"],
            labels["transform"],
            labels["model"],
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
            **{key: show(whole[key]) if key in whole else "" for key in extra},
            "source": "simulated" if entry["simulated"] else "real",
            "weights": settings["model.weights"] or "trained from scratch",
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
    )
    path = cell.predictions(entry["predictions"])
    if not path.exists():
        return replace(score, failure=cell.failure())
    return replace(score, predictions=read_predictions(path, data))


def validation_of(score: Score) -> Predictions | None:
    """Return a model's answers for its validation records, which a study with a separate test set keeps."""
    path = Cell(score.cell).validation
    return read_predictions(path, score.data) if path.exists() else None


def parameters_of(score: Score) -> int | None:
    """Return the size of a network that was trained throughout."""
    path = Cell(score.cell).config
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
            name,
            not ranged,
            0 if ranged else -level,
            settings.get(f"{section}.sigma") or settings.get(f"{section}.slope") or 0,
        )

    names = [settings[axis] for axis in ("dataset", "transform", "model", "seed")]
    return names, condition("train_on", "noise"), condition("test_on", "test_on"), digest(settings)
