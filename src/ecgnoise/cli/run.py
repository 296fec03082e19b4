"""One run, from the command line to the report."""

import platform
import shlex
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import typer
from omegaconf import OmegaConf

from ecgnoise import __version__
from ecgnoise.cli import announcing
from ecgnoise.cli.tables import print_tables
from ecgnoise.errors import EcgNoiseError, MissingDataError
from ecgnoise.grid.composing import Composed, Composer
from ecgnoise.grid.job import Job, told_apart
from ecgnoise.grid.launching import Failure, choose_launch, launch
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.planning import Planner, check_runnable, top_level
from ecgnoise.grid.results import write_results
from ecgnoise.grid.store import Store
from ecgnoise.terminal import console
from ecgnoise.training.hardware import cpu_cores


def run(
    overrides: Sequence[str], *, multirun: bool, dry_run: bool, config_dir: Path | None, show_config: bool
) -> None:
    composer = Composer(config_dir)
    composed = composer.jobs(overrides, multirun=multirun)
    if show_config:
        console().print("---\n".join(OmegaConf.to_yaml(job.values) for job in composed), end="")
        return
    if len({OmegaConf.to_yaml(job.values["launcher"]) for job in composed}) > 1:
        raise EcgNoiseError("One run has one launcher; give launcher a single value.")
    top = top_level(composed[0].values)
    dry_run = dry_run or top.dry_run
    planner = Planner(composer)
    jobs = told_apart([_plan(planner, job, may_download=not dry_run) for job in composed])
    pending = [job for job in jobs if Store(job.out).pending(job)]
    how = choose_launch(composed[0], pending or jobs)
    announcing.announce(composed[0].values, jobs, how)
    for job in pending:
        check_runnable(job)
    if dry_run:
        announcing.list_cells(jobs)
        return

    options = [*(["-m"] if multirun else []), *(["--config-dir", str(config_dir)] if config_dir else [])]
    command = shlex.join(["ecgnoise", "train", *options, *overrides])
    studies = {job.out: [other for other in jobs if other.out == job.out] for job in jobs}
    for folder, own in studies.items():
        Store(folder).register(own, command, _environment(own[0], how.name))
    console().print(announcing.work_left(jobs))
    failures = launch(composer, pending, how) if pending else []
    try:
        for folder, own in studies.items():
            _conclude(folder, own, top.metric, changed=any(job in pending for job in own))
    finally:
        _name_failures(failures)
    if failures:
        raise typer.Exit(1)


def _plan(planner: Planner, composed: Composed, *, may_download: bool) -> Job:
    """Offer each missing public set once, before any job starts."""
    fetched = set()
    while True:
        try:
            return planner.plan(composed)
        except MissingDataError as missing:
            from ecgnoise.io.download import describe, download

            wanted = top_level(composed.values).download
            ask = wanted is None and sys.stdin.isatty() and sys.stdout.isatty()
            if missing.name in fetched or not may_download or not (wanted or ask):
                raise
            console().print(f"{missing.folder} is missing. {describe(missing.name)}")
            if ask and not typer.confirm("Download it now?"):
                raise
            download(missing.name, Path(composed.values["paths"]["data"]).expanduser())
            fetched.add(missing.name)


def _conclude(folder: Path, jobs: Sequence[Job], metric: str, *, changed: bool) -> None:
    # Of two runs that end together, the later must write last.
    with Store(folder).lock("results"):
        study = load_study(folder)
        results, page = write_results(study), folder / "report.html"
        print_tables(study, jobs, metric)
        if changed or not page.exists() or page.stat().st_mtime_ns < results.stat().st_mtime_ns:
            from ecgnoise.report.page import write_report

            write_report(study)
    if changed:
        jobs[0].observer.study_ended(study)
    console().print(f"\nresults.csv and report.html are in {folder}")


def _name_failures(failures: Sequence[Failure]) -> None:
    errors = console(stderr=True)
    for failure in failures:
        job, folds = failure.job, ", ".join(map(str, failure.folds))
        errors.print(f"Failed: {job.name}, fold {folds}. {failure.cause}")
        log = Store(job.out).cell(job.cell_key(failure.folds[0])).log
        if log.exists():
            errors.print(f"  Log: {log}")


def _environment(job: Job, launcher: str) -> dict[str, str]:
    libraries = {name: version(name) for name in ("torch", "pytorch-lightning", "timm", "numpy", "scipy")}
    return {
        "ecgnoise": __version__,
        "python": platform.python_version(),
        **libraries,
        "system": f"{platform.system()} {platform.machine()}, {cpu_cores()} cores",
        "devices": "a Slurm cluster" if launcher == "slurm" else announcing.devices_of(job),
    }
