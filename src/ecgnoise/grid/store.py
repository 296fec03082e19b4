"""The study folder. docs/formats.md describes what is in it."""

import json
import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock

from ecgnoise.analysis.predictions import Predictions
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import from_csv, read_json, to_csv, write_json, write_text
from ecgnoise.grid.study import DataSummary, Example
from ecgnoise.hashing import digest
from ecgnoise.inference.card import CARD
from ecgnoise.versions import released_noise

if TYPE_CHECKING:
    from ecgnoise.grid.job import Job, Test

FORMAT = 1
# Overrides that a command which adds to the study must not repeat.
_OF_ONE_RUN = (
    "paths.out=",
    "hydra.run.dir=",
    "hydra.sweep.",
    "hydra.sweeper.",
    "hydra/sweeper",
    "hydra.mode=",
)


@dataclass(frozen=True)
class CellFolder:
    """The folder of one trained model."""

    folder: Path

    @property
    def model(self) -> Path:
        return self.folder / "model"

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    @property
    def config(self) -> Path:
        return self.folder / "config.json"

    @property
    def history(self) -> Path:
        return self.folder / "history.json"

    @property
    def validation(self) -> Path:
        return self.folder / "validation.csv"

    def predictions(self, test_key: str) -> Path:
        return self.folder / "predictions" / f"{test_key}.csv"

    def lock(self) -> FileLock:
        return FileLock(self.folder / ".lock")

    def clear(self) -> None:
        """Forget the scores and then the model, so that a kill leaves no score without its model."""
        with self.lock():
            for path in sorted(self.folder.iterdir(), key=lambda path: path == self.model):
                if path == self.model:
                    (path / CARD).unlink(missing_ok=True)
                if path.is_dir():
                    shutil.rmtree(path)
                elif path.name != ".lock":
                    path.unlink()

    def set_status(self, state: str, **details: Any) -> None:
        write_json(self.folder / "status.json", {"state": state, **details})

    def failure(self) -> str:
        path = self.folder / "status.json"
        return read_json(path).get("failure", "") if path.exists() else ""


@dataclass(frozen=True)
class Store:
    folder: Path

    def cell(self, key: str) -> CellFolder:
        return CellFolder(self.folder / "cells" / key)

    def example(self, key: str) -> Path:
        return self.folder / "examples" / f"{key}.npz"

    def backbone(self, key: str) -> Path:
        return self.folder / "backbones" / f"{key}.safetensors"

    def lock(self, name: str = "study") -> FileLock:
        return FileLock(self.folder / ".locks" / name)

    def header(self) -> dict[str, Any] | None:
        path = self.folder / "study.json"
        if not path.exists():
            return None
        header = read_json(path)
        if header.get("format") != FORMAT:
            raise EcgNoiseError(
                f"The study in {self.folder} has format {header.get('format')}, and this release reads "
                f"format {FORMAT}; upgrade ecgnoise."
            )
        return header

    def precision(self) -> str | None:
        return (self.header() or {}).get("precision")

    def released_noise(self) -> list[dict[str, str]]:
        """The first release did not write this, and its newest versions are what it would have written."""
        header = self.header() or {"released_noise": []}
        if "released_noise" in header:
            return header["released_noise"]
        return released_noise(self.newest_versions())

    def missing(self, job: "Job", fold: int) -> list["Test"]:
        """Return the tests that a fold has no predictions for yet."""
        cell = self.cell(job.cell_key(fold))
        return [
            test
            for test in job.every_test
            if not cell.predictions(job.test_key(fold, test.condition, test.test_set)).exists()
        ]

    def pending(self, job: "Job") -> list[int]:
        validates = job.data.summary.multilabel and job.writes_validation if job.tests else True
        return [
            fold
            for fold in job.folds
            if (validates and not self.cell(job.cell_key(fold)).validation.exists())
            or self.missing(job, fold)
        ]

    def register(
        self, jobs: Sequence["Job"], command: str, environment: Mapping[str, str], report: Mapping[str, str]
    ) -> None:
        """Record what these jobs will make. Their cells supersede older ones with the same settings.

        `report` holds the settings that the study's report follows from now on.
        """
        with self.lock():
            precision = jobs[0].precision
            header = self.header() or {
                "format": FORMAT,
                "precision": precision,
                "environment": dict(environment),
                "commands": [],
            }
            if header["precision"] != precision:
                raise EcgNoiseError(
                    f"Another run has just begun {self.folder} in another precision; run again."
                )
            commands = [*dict.fromkeys([*header["commands"], command])]
            header |= {"commands": commands, "released_noise": self.released_noise(), **report}
            _update(self.folder / "study.json", header)
            sets = [data.summary for job in jobs for data in (job.data, *job.test_sets.values())]
            for summary in {summary.key: summary for summary in sets}.values():
                _update(self.folder / "data" / f"{summary.key}.json", asdict(summary))
            newest = self.newest_versions()
            for job in (job for job in jobs if job.tests):
                newest |= self._register_job(job)
            _update(self.folder / "versions.json", newest)

    def newest_versions(self) -> dict[str, Any]:
        """Return the version of each piece of data and code that the study saw last."""
        path = self.folder / "versions.json"
        return read_json(path) if path.exists() else {}

    def plans(self) -> list[dict[str, Any]]:
        return [read_json(path) for path in sorted((self.folder / "plan").glob("*.json"))]

    def has_plan(self, settings: Mapping[str, Any]) -> bool:
        """Say whether a job with these settings was ever planned. None also stands for a missing key."""
        return any(
            all(plan["settings"].get(key) == one for key, one in settings.items()) for plan in self.plans()
        )

    def data(self, key: str) -> DataSummary:
        return DataSummary(**read_json(self.folder / "data" / f"{key}.json"))

    def _register_job(self, job: "Job") -> dict[str, Any]:
        shared = {f"records:{digest(job.data.settings)}": job.data.summary.key, **job.versions}
        versions = {test: shared | test.condition.versions for test in job.every_test}
        for test in (test for test in job.every_test if test.test_set):
            versions[test][f"test records:{digest(test.test_set, job.data.settings)}"] = test.data.summary.key
        for fold in job.folds:
            path = self.folder / "plan" / f"{digest(job.settings, fold)}.json"
            plan: dict[str, Any] = (
                read_json(path) if path.exists() else {"settings": job.settings, "fold": fold, "scores": {}}
            )
            cell = job.cell_key(fold)
            for test in job.every_test:
                condition, is_own = test.condition, not test.test_set
                marks = {
                    "seen_test_records": bool(job.seen_test_records),
                    "denoiser_saw_test_records": bool(job.denoised_test_records_seen),
                    "generated": job.generated(condition),
                    "strength": condition.strength,
                }
                plan["scores"][digest(test.settings)] = {
                    "settings": test.settings,
                    "cell": cell,
                    "predictions": job.test_key(fold, condition, test.test_set),
                    "example": job.example_key(condition) if is_own else "",
                    "data": test.data.summary.key,
                    "simulated": job.simulated or test.data.summary.simulated,
                    "versions": versions[test],
                    "overrides": [
                        one for one in job.overrides if not one.lstrip("+").startswith(_OF_ONE_RUN)
                    ],
                    **({} if is_own else {"trained_data": job.data.summary.key}),
                    **{name: mark for name, mark in marks.items() if mark},
                }
            if job.left_out:
                plan["left_out"] = {**plan.get("left_out", {}), **job.left_out}
            _update(path, plan)
        return {name: version for own in versions.values() for name, version in own.items()}


def _update(path: Path, value: Mapping[str, Any]) -> None:
    if not path.exists() or read_json(path) != json.loads(json.dumps(value)):
        write_json(path, value)


def write_predictions(path: Path, predictions: Predictions) -> None:
    header = ["record", "patient", "snr_db"]
    header += [f"{kind}_{name}" for kind in ("is", "p") for name in predictions.classes]
    rows = (
        [id_, patient, "" if math.isnan(snr) else round(snr, 4), *truth, *chances]
        for id_, patient, snr, truth, chances in zip(
            predictions.ids,
            predictions.patients,
            predictions.snr_db.tolist(),
            predictions.truth.astype(int).tolist(),
            predictions.probabilities.round(9).tolist(),
            strict=True,
        )
    )
    write_text(path, to_csv(header, rows))


def read_predictions(path: Path, data: DataSummary) -> Predictions:
    classes = len(data.classes)
    try:
        ids, patients, snr_db, *columns = zip(*from_csv(path.read_bytes().decode())[1:], strict=True)
        numbers = np.array(columns, dtype=np.float64).reshape(2 * classes, len(ids)).T
        snr = np.array([value or "nan" for value in snr_db], dtype=np.float64)
    except ValueError as error:
        raise EcgNoiseError(f"{path} is damaged; delete it and run its command again.") from error
    truth, probabilities = numbers[:, :classes] > 0, numbers[:, classes:]
    return Predictions(tuple(data.classes), ids, patients, truth, probabilities, snr, data.multilabel)


def read_examples(path: Path, data_key: str, transform: str, test: str) -> list[Example]:
    try:
        with np.load(path) as file:
            arrays = dict(file)
    except (BadZipFile, ValueError, EOFError) as error:
        raise EcgNoiseError(
            f"{path} is damaged; delete it, as it holds only the report's examples."
        ) from error
    return [
        Example(
            data_key,
            transform,
            test,
            str(record),
            str(label),
            float(arrays["fs"]),
            arrays[f"signal{number}"],
            arrays[f"image{number}"].astype(np.float32) if f"image{number}" in arrays else None,
            str(arrays["changes"][number]) if "changes" in arrays else "",
        )
        for number, (record, label) in enumerate(zip(arrays["records"], arrays["labels"], strict=True))
    ]
