"""Running a study from Python, as the command does."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid.hydra import Composed, Composer
from ecgnoise.grid.job import Job
from ecgnoise.grid.launch import Failure, Launch
from ecgnoise.grid.study import Study, result_rows
from ecgnoise.grid.sweep import Sweep
from ecgnoise.report import printout
from ecgnoise.terminal import console

_SWEEP_FLAGS = ("-m", "--multirun")


@dataclass(frozen=True, eq=False)
class StudyResult:
    """What `run_study` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        The study's `results.csv`: a row for each cell, test and metric, those of earlier runs included.
    folder : pathlib.Path
        The study's folder, which holds `report.html` and the trained models.

    Examples
    --------
    A dry run lists the cells and trains none, so its table is empty:

    >>> import ecgnoise
    >>> result = ecgnoise.run_study(["model=resnet1d", "dataset.per_class=10", "dry_run=true"])
    Dataset: synthetic (simulated), 30 records ...
    >>> result.folder.name, len(result.table)
    ('synthetic', 0)
    """

    table: pd.DataFrame
    folder: Path


class FailedCellsError(EcgNoiseError):
    """Some cells of a study failed. Each was printed with its cause."""


def run_study(
    overrides: Sequence[str] | str = (),
    *,
    config_dir: str | os.PathLike[str] | None = None,
    recompute: bool = False,
) -> StudyResult:
    """Train and score what a study lacks, and write its results and its report, as `ecgnoise train -m` does.

    If a cell fails, the others are finished and kept, and then `EcgNoiseError` is raised.

    Parameters
    ----------
    overrides : sequence of str
        The settings, each as on the command line: `"dataset=ptbxl"`, or `"seed=0,1,2"` for a sweep.
    config_dir : path, optional
        A folder of your own config groups and classes.
    recompute : bool
        Discard the stored models and scores of these jobs, and compute them again.

    Returns
    -------
    StudyResult
        With `table`, which is `results.csv`, and the study's `folder`.

    Examples
    --------
    >>> import tempfile
    >>> import ecgnoise
    >>> small = ["dataset.per_class=10", "folds_to_run=0", "trainer.max_epochs=1", "trainer.precision=32"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = ecgnoise.run_study(["model=resnet1d", "test_on=clip", *small, f"paths.out={folder}"])
    Dataset: synthetic (simulated), 30 records ...
    >>> result.table.query("metric == 'auroc'")[["test_on", "severity"]].values.tolist()
    [['clip', 3]]
    """
    words = shlex.split(overrides) if isinstance(overrides, str) else list(map(str, overrides))
    words = [word for word in words if word not in _SWEEP_FLAGS]
    folder = None if config_dir is None else Path(config_dir)
    composer = Composer(folder, multirun=True)
    first = composer.first(words)
    configs = [first] if first.is_search else composer.jobs(words, multirun=True)
    if len({one.values["paths"]["out"] for one in configs}) > 1:
        raise EcgNoiseError(
            "These jobs belong to several studies; give them one folder with paths.out=FOLDER."
        )
    flags = ["--config-dir", str(folder)] if folder else []
    studies = run_sweep(composer, words, ["-m", *flags], recompute=recompute)
    if not studies:
        return StudyResult(pd.DataFrame(), Path(first.values["paths"]["out"]).expanduser().resolve())
    header, rows = result_rows(studies[0])
    table = pd.DataFrame([[None if cell == "" else cell for cell in row] for row in rows], columns=header)
    return StudyResult(table.apply(_as_numbers_if_possible), studies[0].folder)


def run_sweep(
    composer: Composer,
    overrides: Sequence[str],
    flags: Sequence[str],
    *,
    dry_run: bool = False,
    recompute: bool = False,
) -> list[Study]:
    """Run the jobs, for Python and the command alike. With `flags`, the command would repeat the run."""
    command = shlex.join(["ecgnoise", "train", *flags, *overrides])
    sweep = Sweep(composer, _Terminal(), command, dry_run, recompute)
    studies = sweep.run(overrides)
    if sweep.failures:
        first = sweep.failures[0]
        raise FailedCellsError(f"{first.job.name} failed, and the other cells are kept: {first.cause}")
    return studies


def _as_numbers_if_possible(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column)
    except (ValueError, TypeError):
        return column


class _Terminal:
    def announce(self, composed: Composed, jobs: Sequence[Job], how: Launch) -> None:
        printout.print_banner(composed.values, jobs, how)

    def environment(self, job: Job, how: Launch) -> dict[str, str]:
        return printout.environment(job, how)

    def show_plan(self, jobs: Sequence[Job], how: Launch, *, dry_run: bool) -> None:
        if dry_run:
            printout.list_cells(jobs, how)
        else:
            print(printout.work_left(jobs), flush=True)

    def show_failures(self, failures: Sequence[Failure]) -> None:
        printout.print_failures(failures)

    def conclude(self, study: Study, jobs: Sequence[Job], *, changed: bool) -> None:
        printout.print_tables(study, jobs, study.metric)
        page, sources = (
            study.folder / "report.html",
            [study.folder / "results.csv", study.folder / "study.json"],
        )
        if (
            changed
            or not page.exists()
            or page.stat().st_mtime_ns < max(one.stat().st_mtime_ns for one in sources)
        ):
            # Matplotlib loads only for a report that has to be written.
            from ecgnoise.report import page as pages

            pages.write_report(study)
        console().print(f"\nresults.csv and report.html are in {study.folder}")
