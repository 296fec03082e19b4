"""A study as its readers see it: stored predictions, the settings behind them, and results.csv."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ecgnoise.analysis.detection import Counts
from ecgnoise.analysis.metrics import area_scores, score
from ecgnoise.analysis.named import metric_titles, metric_value
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.files import to_csv, write_text

Settings: TypeAlias = Mapping[str, Any]
"""Flat, with dotted keys.

Names: `dataset`, `transform`, `model`, `train_on`, `test_on`. Details: `dataset.*`, `folds`, `split_seed`,
`cleaning.*`, `transform.*`, `model.*`, `trainer.*`, `precision`, `seed`; `noise.*` for a noisy training
condition (`train_on.*` for fresh noise) and `test_on.*` for a noisy test condition, each with `snr_db`
(a number or [low, high]), `scaling` ('shared' or 'own') and `split`.
"""

_NAME_COLUMNS = ("dataset", "transform", "model", "train_on", "test_on")


def show(value: Any) -> str:
    """Return a value as it would be typed in an override."""
    if isinstance(value, list):
        return f"[{','.join(map(show, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value)


@dataclass(frozen=True, order=True)
class Panel:
    """One train × test table. Each label is a name, followed by the settings that set it apart."""

    dataset: str
    transform: str
    model: str
    seed: int


@dataclass(frozen=True, eq=False)
class DataSummary:
    """The records behind a cell. Cells with the same `key` have the same records and folds."""

    key: str
    name: str
    classes: list[str]
    counts: dict[str, int]
    records: int
    patients: int | None
    fs: float
    leads: list[str]
    folds: int
    multilabel: bool
    simulated: bool
    partial: str
    credit: str
    notes: list[str]
    left_out: list[list[str]]
    """Pairs of id and reason."""
    groups: dict[str, list[str]] = field(default_factory=dict)
    """The ids in each subgroup that is scored apart."""
    test_set: int = 0
    """How many records form a separate test set, which every fold's model is scored on."""
    by_second: bool = False
    """Predictions have a row for each second."""
    subgroups: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """For each way to divide the records, such as 'sex' or 'age', the ids in each group, in order."""


@dataclass(frozen=True, eq=False)
class Score:
    """One cell under one test condition.

    (`panel`, `train`, `test`, `fold`) is unique in a study, and scores that differ in `fold` alone may be
    averaged or pooled.
    """

    panel: Panel
    train: str
    """The training condition's label, such as 'all' or 'all (snr_db=0)'."""
    test: str
    fold: int
    settings: Settings
    columns: Mapping[str, Any]
    """What identifies this score in results.csv."""
    data: DataSummary
    simulated: bool
    """The records or the noise are simulated."""
    random_weights: bool
    """A network meant to be pretrained ran without its weights."""
    overrides: tuple[str, ...]
    """The Hydra overrides of the one job that makes this score."""
    cell: Path
    predictions: Predictions | None
    """None until the score is finished."""
    failure: str = ""
    generated: tuple[str, ...] = ()
    """The names of the generated noises in its training or its test condition."""
    severity: int | None = None
    """From 1 to 5; None for a test condition that is clean, or that was given by its SNR."""
    strength: str = ""
    """What the severity stands for, such as '6 dB', '0.5 Hz' or 'RA with LL'."""
    trained_on: bool = False
    """The model's training had this kind of corruption, alone or in a mixture, at any strength."""
    test_set: str = ""
    """The name of a further test set, which `data` then describes; empty for the dataset's own records.

    Its predictions have only the classes that both sets have.
    """
    test_key: str = ""
    """A digest of the signals that it was scored on, which is the same for any model and any study."""

    @property
    def test_seed(self) -> int:
        """The seed of the test's corruption."""
        return self.settings.get("test_on.seed", self.settings["seed"])


@dataclass(frozen=True, order=True)
class LeftOut:
    """A corruption of a suite that some records cannot have."""

    dataset: str
    """The name of the dataset, or of a further test set."""
    kind: str
    reason: str
    """A clause that may follow the kind's name, such as 'needs the leads I and II'."""


@dataclass(frozen=True, eq=False)
class Example:
    """One record under one test condition, as the model saw it."""

    data_key: str
    transform: str
    """As in `Panel.transform`."""
    test: str
    """As in `Score.test`."""
    record: str
    label: str
    fs: float
    signal: np.ndarray
    """The first lead, in mV."""
    image: np.ndarray | None
    """Height × width in 0…1, with a last axis for any colours; None for a transform that makes no image."""
    change: str = ""
    """For an illustration of one part of a distortion, that part."""


@dataclass(frozen=True, eq=False)
class Study:
    folder: Path
    precision: str
    scores: tuple[Score, ...]
    """The finished ones, conditions in the paper's order."""
    missing: tuple[Score, ...]
    """Planned, but not run yet or failed."""
    commands: tuple[str, ...]
    """The shell commands that built the study."""
    environment: Mapping[str, str]
    """Versions and hardware when the study began."""
    examples: tuple[Example, ...]
    metric: str = "f1_macro"
    """What the report follows: the `metric` of the study's latest run, as typed."""
    reference: str = ""
    """The model against which mCE is taken, trained clean; if empty, each model's own clean-trained twin."""
    elsewhere: tuple[Score, ...] = ()
    """The finished scores on further test sets. Each has the panel and `train` of a cell in `scores`."""
    left_out: tuple[LeftOut, ...] = ()


def metrics_of(predictions: Predictions) -> dict[str, float]:
    """Labels of quality also get the rates of finding the unacceptable."""
    if predictions.classes != QUALITY_CLASSES:
        return score(predictions)
    return score(predictions) | Counts.of(predictions).rates()


def result_rows(study: Study) -> tuple[list[str], list[list[Any]]]:
    """Return the header, and a row for each cell, test condition and metric. Empty columns are left out."""
    scores = (*study.scores, *study.elsewhere)
    used = {name for one in scores for name, value in one.columns.items() if value != ""}
    details = [
        name for one in scores[:1] for name in one.columns if name in used and name not in _NAME_COLUMNS
    ]
    # A study that uses nothing newer than macro F1 on noise keeps its rows as they were first written.
    with_areas = study.metric.startswith(("auroc", "auprc")) or any(
        one.severity or one.test_set or "dataset.split" in one.settings for one in scores
    )
    rows = []
    for one in scores:
        assert one.predictions is not None
        levels = one.predictions.snr_db[np.isfinite(one.predictions.snr_db)]
        achieved = round(float(np.median(levels)), 2) + 0.0 if len(levels) else ""
        names, rest = ([one.columns[name] for name in part] for part in (_NAME_COLUMNS, details))
        areas = area_scores(one.predictions) if with_areas else {}
        values = metrics_of(one.predictions) | areas
        if study.metric not in values and study.metric in metric_titles(one.predictions.classes):
            values[study.metric] = metric_value(one.predictions, study.metric)
        for metric, value in values.items():
            rows.append(
                [*names, one.fold, metric, "" if np.isnan(value) else round(value, 6), *rest, achieved]
            )
    return [*_NAME_COLUMNS, "fold", "metric", "value", *details, "achieved_snr_db"], rows


def write_results(study: Study) -> Path:
    """Write results.csv, and models.csv, which says where each trained model is."""
    models = {
        (*astuple(one.panel), one.train, one.fold, one.columns["source"]): one.cell.relative_to(study.folder)
        for one in study.scores
    }
    header = ["dataset", "transform", "model", "seed", "train_on", "fold", "source", "folder"]
    rows = [[*names, (cell / "model").as_posix()] for names, cell in models.items()]
    write_text(study.folder / "models.csv", to_csv(header, rows))
    path = study.folder / "results.csv"
    text = to_csv(*result_rows(study))
    # Its time then tells whether the report is older.
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text)
    return path
