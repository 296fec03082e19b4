"""The benchmark's test set. It is planned from `experiment=ptbxl_c`, so a study meets the same signals."""

import json
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgnoise.analysis.metrics import Floats
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.datasets.corpus import Member
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import to_csv
from ecgnoise.grid.conditions import Condition
from ecgnoise.grid.hydra import Composer
from ecgnoise.grid.job import Job
from ecgnoise.grid.plan import Planner
from ecgnoise.hashing import array_digest, digest
from ecgnoise.io.channels import STANDARD_LEADS, row_of
from ecgnoise.io.public_sets import NSTDB
from ecgnoise.outputs import Output
from ecgnoise.terminal import hydra_text, progress

SUITE = "PTB-XL-C 1"
"""A change to any signal of the suite needs a new number, and a new leaderboard."""
FORMAT = 1
ABOUT = "suite.json"
Folder: TypeAlias = str | os.PathLike[str] | None
Signals: TypeAlias = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class SuiteRecords:
    """PTB-XL's test records, or its validation records, under each condition of the suite."""

    job: Job

    @property
    def conditions(self) -> dict[str, Condition]:
        """By the name of its file: `clean`, `bw_1`, and so on."""
        return {f"{one.name}_{one.severity}" if one.severity else one.name: one for one in self.job.tests}

    @property
    def classes(self) -> tuple[str, ...]:
        return self.job.data.corpus.catalog.classes

    @property
    def fs(self) -> float:
        return self.job.data.corpus.fs

    @cached_property
    def members(self) -> list[Member]:
        corpus = self.job.data.corpus
        return [corpus.members[index] for index in corpus.split(0).test]

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(member.entry.id for member in self.members)

    @cached_property
    def keys(self) -> dict[str, str]:
        """Under these names, any study keeps its answers for exactly these signals."""
        return {name: self.job.test_key(0, condition) for name, condition in self.conditions.items()}

    @cached_property
    def fingerprint(self) -> str:
        """Equal for scores that may be compared resample by resample."""
        resamples = np.random.default_rng(0).integers(len(self.members), size=len(self.members))
        return digest(self.keys, array_digest(resamples))

    @property
    def title(self) -> str:
        corpus = self.job.data.corpus
        part, copy = "validation" if corpus.scores_validation else "test", corpus.catalog.partial
        task = self.job.data.settings.get("dataset.task", "superclass")
        where = f"a part of PTB-XL ({copy})" if copy else "PTB-XL"
        return f"{SUITE}, task {task}: {len(self.members):,} {part} records of {where}"

    def signals(self) -> Iterator[tuple[str, Signals]]:
        """Yield records × leads × samples in mV, for one condition after another."""
        from ecgnoise.grid.scoring import waveforms

        with progress("PTB-XL-C", len(self.conditions)) as advance:
            for name, signals in zip(self.conditions, waveforms(self.job, 0), strict=True):
                yield name, signals
                advance(1)

    def predictions(self, scores: Floats) -> Predictions:
        corpus = self.job.data.corpus
        patients, truth = tuple(one.entry.unit for one in self.members), corpus.truth(corpus.split(0).test)
        return Predictions(self.classes, self.ids, patients, truth, scores, np.full(len(truth), np.nan), True)

    def write(self, folder: Path, *, overwrite: bool = False) -> None:
        """Write an .npy file for each condition, the labels, and what they all are."""
        files = [ABOUT, "labels.csv", *(f"{name}.npy" for name in self.conditions)]
        with Output(folder, ABOUT, files, overwrite=overwrite, ledger="write-benchmark").writing() as stage:
            for name, signals in self.signals():
                np.save(stage / f"{name}.npy", signals, allow_pickle=False)
            known = self.predictions(np.zeros((len(self.ids), len(self.classes))))
            rows = zip(known.ids, known.patients, known.truth.astype(int).tolist(), strict=True)
            table = to_csv(["record", "patient", *self.classes], [[*row[:2], *row[2]] for row in rows])
            (stage / "labels.csv").write_bytes(table.encode())
            (stage / ABOUT).write_text(json.dumps(self._about(), indent=1) + "\n")

    def _about(self) -> dict[str, object]:
        return {
            "format": FORMAT,
            "suite": SUITE,
            "title": self.title,
            "fingerprint": self.fingerprint,
            "axes": ["records", "leads", "samples"],
            "unit": "mV",
            "fs": self.fs,
            "leads": STANDARD_LEADS,
            "classes": self.classes,
            "conditions": {name: one.strength or "as published" for name, one in self.conditions.items()},
            "credit": [self.job.data.corpus.catalog.credit, NSTDB.credit],
        }


def open_suite(
    root: Folder = None, data: Folder = None, task: str = "superclass", *, validation: bool = False
) -> SuiteRecords:
    """`data` holds the recorded noise, and PTB-XL too unless `root` does."""
    folders = {"dataset.root": root, "paths.data": data}
    given = {key: str(Path(one).expanduser()) for key, one in folders.items() if one is not None}
    with tempfile.TemporaryDirectory() as unused:
        words = [f"{key}={hydra_text(value)}" for key, value in {**given, "dataset.task": task}.items()]
        words += ["experiment=ptbxl_c", "trainer=cpu", f"paths.out={hydra_text(unused)}"]
        words += ["dataset.split=validation"] if validation else []
        composer = Composer()
        (job,) = Planner(composer).plan_all(composer.jobs(words, multirun=False))
    records = SuiteRecords(job)
    for member in records.members:
        if [row_of(lead, member.leads) for lead in STANDARD_LEADS] != list(range(len(STANDARD_LEADS))):
            raise EcgNoiseError(
                f"Record {member.entry.id} has the leads {', '.join(member.leads)}, and not PTB-XL's twelve; "
                "run `ecgnoise download ptbxl`."
            )
    return records
