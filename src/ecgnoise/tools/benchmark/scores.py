"""One model's scores on the benchmark, as a file that holds no record, and their ranking."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgnoise.analysis.bootstrap import RESAMPLES, bootstrap
from ecgnoise.analysis.estimate import Estimate, average
from ecgnoise.analysis.paired import corruption_error
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import read_json
from ecgnoise.hashing import seed_from
from ecgnoise.outputs import writing_file
from ecgnoise.terminal import aligned

FORMAT = 1
CLEAN, REFERENCE = "clean", "xresnet1d101"
LEADERBOARD = Path(__file__).parent / "leaderboard"
GROUPS = (
    "Trained on none of the suite's kinds",
    "Trained on some of the suite's kinds",
    "Training not stated",
)
# A resample is kept as its distance from the value, in these steps, which makes a file a third of the size.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class BenchmarkScores:
    """What `benchmark` returns. Each estimate has a `value` and a 95% `interval` over patients.

    Attributes
    ----------
    clean, mean : estimate
        The macro AUROC on clean records, and its mean over all 75 corrupted conditions.
    mce : estimate or None
        The mean corruption error against the reference; None without a reference on the same records.
    table : pandas.DataFrame
        The `auroc` for each `corruption`, `severity` and `seed`.

    Examples
    --------
    >>> import ecgnoise
    >>> table = ecgnoise.benchmark("xresnet1d101").table
    >>> table.query("corruption == 'limb_swap'").severity.tolist()
    [1, 2, 3, 4, 5]
    """

    name: str
    title: str
    fingerprint: str
    trained_on: tuple[str, ...] | None
    """The suite's kinds that its training had, or None if nobody said."""
    runs: Mapping[str, Mapping[str, Sequence[float]]]
    """By seed, and then by kind: the AUROC at each severity."""
    estimates: Mapping[str, Estimate]
    """By kind: the mean over its severities and over the seeds."""
    parameters: int | None = None
    command: str = ""
    reference: "BenchmarkScores | None" = None

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in self.estimates if kind != CLEAN]

    @property
    def clean(self) -> Estimate:
        return self.estimates[CLEAN]

    @property
    def mean(self) -> Estimate:
        return self.mean_over(self.kinds)

    @property
    def mce(self) -> Estimate | None:
        if (reference := self.reference) is None:
            return None
        return average([corruption_error([self.estimates[k]], [reference.estimates[k]]) for k in self.kinds])

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            (kind, None if kind == CLEAN else severity, seed, auroc)
            for seed, run in self.runs.items()
            for kind, values in run.items()
            for severity, auroc in enumerate(values, 1)
        ]
        return pd.DataFrame(rows, columns=["corruption", "severity", "seed", "auroc"]).astype(
            {"severity": "Int64"}
        )

    @property
    def group(self) -> str:
        return GROUPS[2 if self.trained_on is None else bool(self.trained_on)]

    def mean_over(self, kinds: Iterable[str]) -> Estimate:
        return average([self.estimates[kind] for kind in kinds])

    def against(self, reference: "BenchmarkScores | None") -> "BenchmarkScores":
        check_alike([self, reference or self])
        return replace(self, reference=reference)

    def text(self) -> str:
        """Return the stored form: JSON, with a line for each key and for each kind's resamples."""
        header = {
            "format": FORMAT,
            **{
                key: getattr(self, key)
                for key in ("name", "title", "fingerprint", "trained_on", "parameters")
            },
            "command": self.command,
            "patients": self.clean.patients,
            "runs": self.runs,
        }
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in header.items()]
        resamples = [
            f"{json.dumps(kind)}: {json.dumps(_steps(one), separators=(',', ':'))}"
            for kind, one in self.estimates.items()
        ]
        return "{\n" + ",\n".join([*lines, '"resamples": {\n' + ",\n".join(resamples) + "}"]) + "\n}\n"

    def save(self, path: str | Path) -> None:
        """Write a file that `benchmark` reads again, as an entry or as a reference.

        Parameters
        ----------
        path : path
            Its name, which ends in .json.

        Returns
        -------
        None
            The file holds no record and no label.

        Examples
        --------
        >>> import tempfile
        >>> import ecgnoise
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ecgnoise.benchmark("xresnet1d101", name="mine").save(f"{folder}/mine.json")
        ...     ecgnoise.benchmark(f"{folder}/mine.json").name
        'mine'
        """
        if Path(path).suffix != ".json":
            raise EcgNoiseError(f"Scores are kept as JSON; let the name {path} end in .json.")
        with writing_file(Path(path).expanduser()) as staged:
            staged.write_text(self.text())

    def __repr__(self) -> str:
        return ranking([self])


def check_alike(entries: Sequence[BenchmarkScores]) -> None:
    first = entries[0]
    if other := next((one for one in entries if one.fingerprint != first.fingerprint), None):
        raise EcgNoiseError(
            f"{other.name} was scored on other signals ({other.title}) than {first.name} ({first.title}); "
            "score both on the same part and copy of PTB-XL."
        )


def scored(runs: Mapping[str, Mapping[str, Predictions]], fingerprint: str, **about: Any) -> BenchmarkScores:
    """Take each seed's answers by condition, named as in `clean` or `limb_swap_3`."""
    found: dict[str, dict[str, list[Estimate]]] = {}
    for seed, answers in runs.items():
        for name, predictions in answers.items():
            kind = name.rpartition("_")[0] or name
            found.setdefault(seed, {}).setdefault(kind, []).append(bootstrap(predictions)["auroc"])
    kinds = next(iter(found.values()))
    estimates = {kind: average([one for run in found.values() for one in run[kind]]) for kind in kinds}
    if np.isnan(estimates[CLEAN].value):
        raise EcgNoiseError("No class has test records both with and without it; use more of PTB-XL.")
    values = {
        seed: {kind: [round(one.value, 6) for one in own] for kind, own in run.items()}
        for seed, run in found.items()
    }
    whole = BenchmarkScores(fingerprint=fingerprint, runs=values, estimates=estimates, **about)
    # By way of the stored form, so that a file gives the same figures as the run that wrote it.
    return _from_stored(json.loads(whole.text()))


def read_scores(path: Path) -> BenchmarkScores:
    stored = read_json(path)
    if isinstance(stored, dict) and "resamples" in stored and stored.get("format") != FORMAT:
        raise EcgNoiseError(f"{path} has format {stored.get('format')}, and not {FORMAT}; upgrade ecgnoise.")
    try:
        return _from_stored(stored)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise EcgNoiseError(
            f"{path} holds no scores of the benchmark; give a file that `ecgnoise benchmark` wrote."
        ) from error


def leaderboard() -> list[BenchmarkScores]:
    return [read_scores(path) for path in sorted(LEADERBOARD.glob("*.json"))]


def reference_among(entries: Iterable[BenchmarkScores], fingerprint: str) -> BenchmarkScores | None:
    return next((one for one in entries if (one.name, one.fingerprint) == (REFERENCE, fingerprint)), None)


def ranked(entries: Sequence[BenchmarkScores]) -> dict[str, list[BenchmarkScores]]:
    """Return each group's entries, the lowest mCE first, or without a reference the highest mean AUROC."""
    order = sorted(entries, key=lambda one: mce.value if (mce := one.mce) else -one.mean.value)
    return {group: own for group in GROUPS if (own := [one for one in order if one.group == group])}


def ranking(entries: Sequence[BenchmarkScores]) -> str:
    parts = [entries[0].title]
    reference = entries[0].reference
    header = ["Seeds", "Clean AUROC", "Mean AUROC", f"mCE against {reference.name}" if reference else "mCE"]
    for group, own in ranked(entries).items():
        rows = [
            [one.name, str(len(one.runs)), *map(with_interval, (one.clean, one.mean, one.mce))] for one in own
        ]
        parts.append(aligned([[group, *header], *rows]))
    return "\n\n".join(parts)


def with_interval(estimate: Estimate | None, spec: str = ".3f") -> str:
    if estimate is None or np.isnan(estimate.value):
        return "–"
    low, high = estimate.interval
    return f"{estimate.value:{spec}} ({low:{spec}} to {high:{spec}})"


def _steps(estimate: Estimate) -> list[int | None]:
    distances = ((estimate.replicates - estimate.value) / _STEP).round()
    return [None if np.isnan(one) else int(one) for one in distances]


def _from_stored(stored: Mapping[str, Any]) -> BenchmarkScores:
    runs, fingerprint, estimates = stored["runs"], str(stored["fingerprint"]), {}
    for kind, steps in stored["resamples"].items():
        value = np.array([run[kind] for run in runs.values()], np.float64).mean(axis=1).mean()
        replicates = value + _STEP * np.array(steps, np.float64).reshape(RESAMPLES)
        estimates[kind] = Estimate(float(value), replicates, int(stored["patients"]), seed_from(fingerprint))
    if CLEAN not in estimates or any(run.keys() != estimates.keys() for run in runs.values()):
        raise ValueError("a kind lacks its resamples")
    trained_on = None if stored["trained_on"] is None else tuple(map(str, stored["trained_on"]))
    name, title, command = (str(stored[key]) for key in ("name", "title", "command"))
    return BenchmarkScores(
        name, title, fingerprint, trained_on, runs, estimates, stored["parameters"], command
    )
