"""`ecgnoise train` and `ecgnoise sweep`: from the command line to a study's report.

The heavy parts are imported where they are used, so that `--help` and a shell's completion stay quick.
"""

import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise.errors import EcgNoiseError, MissingDataError, unknown

if TYPE_CHECKING:
    from ecgnoise.grid.hydra import Composed, Composer
    from ecgnoise.grid.job import Job
    from ecgnoise.grid.launch import Failure, Launch

_GROUPS = (
    "dataset, noise, train_on, test_on, transform, model, augment, trainer, module, optimizer, scheduler, "
    "callbacks, logger, launcher, experiment"
)
EPILOG = f"Config groups: {_GROUPS}. `--cfg job` shows every key; a wrong value lists the valid ones."
_INFO_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


def train(
    context: typer.Context,
    overrides: Annotated[
        list[str] | None,
        typer.Argument(
            help="Settings as KEY=VALUE (Hydra overrides), such as dataset=cinc2017 noise=em.",
            metavar="[KEY=VALUE]...",
        ),
    ] = None,
    multirun: Annotated[
        bool,
        typer.Option(
            "--multirun", "-m", help="Run every combination of comma-separated values, such as noise=bw,em."
        ),
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            "-n",
            help="List the models to train (one cell for each job and fold) and estimate the time; run "
            "nothing.",
        ),
    ] = False,
    recompute: Annotated[
        bool,
        typer.Option(
            "--recompute", help="Discard this command's stored models and scores, and compute them again."
        ),
    ] = False,
    config_dir: Annotated[
        Path | None,
        typer.Option("--config-dir", "-cd", help="A folder of your own config groups and classes."),
    ] = None,
    config_path: Annotated[
        Path | None, typer.Option("--config-path", "-cp", help="A folder that holds your own main config.")
    ] = None,
    config_name: Annotated[
        str,
        typer.Option("--config-name", "-cn", metavar="NAME", help="The main config's file, without .yaml."),
    ] = "config",
    cfg: Annotated[
        str | None,
        typer.Option("--cfg", "-c", metavar="job|hydra|all", help="Print each job's config; run nothing."),
    ] = None,
    resolve: Annotated[
        bool, typer.Option("--resolve", help="With --cfg, replace each ${...} reference with its value.")
    ] = False,
    package: Annotated[
        str | None,
        typer.Option("--package", "-p", metavar="KEY", help="With --cfg, print only this section."),
    ] = None,
    info: Annotated[
        bool,
        typer.Option(
            "--info", "-i", help=f"Print how Hydra builds the config; add one of {', '.join(_INFO_TOPICS)}."
        ),
    ] = False,
    shell_completion: Annotated[
        bool,
        typer.Option(
            "--shell-completion", "-sc", help="With install=bash, print the code for Tab completion."
        ),
    ] = False,
    hydra_help: Annotated[bool, typer.Option("--hydra-help", help="Print Hydra's own help.")] = False,
    run: Annotated[bool, typer.Option("--run", "-r", hidden=True)] = False,
) -> None:
    """Train a classifier under one kind of noise and test it under several, with cross-validation."""
    from ecgnoise.grid.hydra import Composer

    words, multirun = list(overrides or []), multirun or context.info_name == "sweep"
    composer = Composer(config_dir, config_path, config_name=config_name, multirun=multirun)
    if (resolve or package) and not cfg:
        raise EcgNoiseError("--resolve and --package change what --cfg prints; add --cfg job.")
    if shell_completion:
        composer.complete(words)
    elif hydra_help:
        composer.show_hydra_help()
    elif info:
        topic = next((word for word in words if word in _INFO_TOPICS), "all")
        composer.show_info(topic, composer.first([word for word in words if word != topic]))
    if shell_completion or hydra_help or info:
        return
    first = composer.first(words)
    if (run or first.hydra["mode"] == "RUN") and multirun:
        raise EcgNoiseError("-m asks for a sweep, and --run or hydra.mode=RUN for one job; give one of them.")
    composer.multirun = multirun or first.hydra["mode"] == "MULTIRUN"
    searching = first.hydra["sweeper"]["_target_"].endswith("OptunaSweeper")
    if cfg:
        if cfg not in ("job", "hydra", "all"):
            raise unknown("part of the config", cfg, ("job", "hydra", "all"))
        shown = [first] if searching else composer.jobs(words, multirun=composer.multirun)
        print("---\n".join(composer.shown(one, cfg, package, resolve=resolve) for one in shown), end="")
        return
    flags = {"--config-dir": config_dir, "--config-path": config_path, "--config-name": config_name}
    given = [
        str(word) for flag, value in flags.items() if value not in (None, "config") for word in (flag, value)
    ]
    command = shlex.join(["ecgnoise", "train", *["-m"] * multirun, *given, *words])
    from ecgnoise.processes import stopping_on_sigterm

    with composer.running(first), stopping_on_sigterm():
        _Run(composer, command, dry_run or bool(first.values.get("dry_run")), recompute).start(
            words, searching
        )


@dataclass
class _Run:
    composer: "Composer"
    command: str
    dry_run: bool
    recompute: bool

    def __post_init__(self) -> None:
        self._announced = False
        self._discarded: set[str] = set()

    def start(self, words: Sequence[str], searching: bool) -> None:
        from ecgnoise.cli import printout
        from ecgnoise.grid.plan import Planner, study_loggers
        from ecgnoise.grid.search import OptunaSweeper, check_searchable

        composer = self.composer
        planner = Planner(composer, afresh=self.recompute, fetching=self._plan_with_downloads)
        if not searching:
            composed = composer.jobs(words, multirun=composer.multirun)
        elif not composer.multirun:
            raise EcgNoiseError("hydra/sweeper=optuna runs several trials; add -m.")
        elif self.dry_run:
            composed = [composer.first(words)]
            check_searchable(planner.plan_all(composed)[0])
            print(
                f"A search of {composed[0].hydra['sweeper']['n_trials']} trials, each of them about "
                "as follows."
            )
        else:
            composed = [OptunaSweeper(composer, planner, self._run_trials).winner(words)]
        jobs = planner.plan_all(composed)
        loggers = study_loggers(composed, jobs)
        pending, how = self._prepare(composed, jobs)
        if self.dry_run:
            printout.list_cells(jobs, how)
            return
        print(printout.work_left(jobs), flush=True)
        failures: list[Failure] = []
        try:
            with ExitStack() as logging:
                failed = [logging.enter_context(logger.following(own)) for logger, own in loggers]
                failures = self._launch(pending, how)
                for causes in failed:
                    causes.update({failure.job: failure.cause for failure in failures})
                for folder in dict.fromkeys(job.out for job in jobs):
                    own = [job for job in jobs if job.out == folder]
                    _conclude(
                        own,
                        composed[0].values.get("metric", "f1_macro"),
                        changed=any(job in pending for job in own),
                    )
        finally:
            printout.print_failures(failures)
        if failures:
            raise typer.Exit(1)

    def _run_trials(self, composed: Sequence["Composed"], jobs: Sequence["Job"]) -> None:
        from ecgnoise.cli import printout

        printout.print_failures(self._launch(*self._prepare(composed, jobs)))

    def _prepare(self, composed: Sequence["Composed"], jobs: Sequence["Job"]) -> tuple[list["Job"], "Launch"]:
        """Check all that can be checked, and only then write to the study. Return the jobs with work left."""
        from ecgnoise.cli import printout
        from ecgnoise.grid.launch import choose_launch
        from ecgnoise.grid.plan import check_runnable
        from ecgnoise.grid.store import Store
        from ecgnoise.training.devices import check_devices

        if len({repr(one.values["launcher"]) for one in composed}) > 1:
            raise EcgNoiseError("One run has one launcher; give launcher a single value.")
        anew = [job for job in jobs if self.recompute or job.training.arguments.get("fast_dev_run")]
        pending = [job for job in jobs if job in anew or Store(job.out).pending(job)]
        how = choose_launch(composed[0], pending or jobs)
        if not self._announced:
            printout.print_banner(composed[0].values, jobs, how)
        if pending:
            check_runnable(pending)
        for devices, precision in {(tuple(how.devices(job)), job.precision) for job in pending}:
            check_devices(devices, precision)
        self._announced = True
        if self.dry_run:
            return pending, how
        self._discard(anew)
        for folder in dict.fromkeys(job.out for job in jobs):
            own = [job for job in jobs if job.out == folder]
            Store(folder).register(own, self.command, printout.environment(own[0], how))
        return [job for job in pending if Store(job.out).pending(job)], how

    def _discard(self, jobs: Sequence["Job"]) -> None:
        """A cell is discarded once in a run, though a search meets its winner twice."""
        from ecgnoise.grid.store import Store

        for job in jobs:
            if self.recompute and (inputs := job.transform_key + job.backbone_key) not in self._discarded:
                from ecgnoise.grid.features import forget_inputs

                forget_inputs(job)
                self._discarded.add(inputs)
            for test in job.tests:
                Store(job.out).example(job.example_key(test)).unlink(missing_ok=True)
            for cell in (Store(job.out).cell(job.cell_key(fold)) for fold in job.folds):
                if str(cell.folder) not in self._discarded:
                    cell.clear()
                    self._discarded.add(str(cell.folder))

    def _launch(self, pending: Sequence["Job"], how: "Launch") -> list["Failure"]:
        if not pending:
            return []
        from ecgnoise.grid.launch import launch
        from ecgnoise.grid.run import run_cells, share_features

        return launch(self.composer, pending, how, run_cells, share_features)

    def _plan_with_downloads(self, plan: Callable[[], "Job"], composed: "Composed") -> "Job":
        """Offer each missing public set once, before any job starts."""
        fetched = set()
        while True:
            try:
                return plan()
            except MissingDataError as missing:
                from ecgnoise.io.download import describe, download

                wanted = composed.values["download"]
                ask = wanted is None and sys.stdin.isatty() and sys.stdout.isatty()
                if missing.name in fetched or self.dry_run or not (wanted or ask):
                    raise
                print(f"{missing.folder} is missing. {describe(missing.name)}")
                if ask and not typer.confirm("Download it now?"):
                    raise
                download(missing.name, Path(composed.values["paths"]["data"]).expanduser())
                fetched.add(missing.name)


def _conclude(jobs: Sequence["Job"], metric: str, *, changed: bool) -> None:
    from ecgnoise.cli.printout import print_tables
    from ecgnoise.grid.loading import load_study
    from ecgnoise.grid.store import Store
    from ecgnoise.grid.study import write_results

    folder = jobs[0].out
    # Of two runs that end together, the later must write last.
    with Store(folder).lock("results"):
        study = load_study(folder)
        results, page = write_results(study), folder / "report.html"
        print_tables(study, jobs, metric)
        if changed or not page.exists() or page.stat().st_mtime_ns < results.stat().st_mtime_ns:
            from ecgnoise.report.page import write_report

            write_report(study)
    print(f"\nresults.csv and report.html are in {folder}")
