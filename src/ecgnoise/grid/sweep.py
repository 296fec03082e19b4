"""One run of a study: from overrides to planned jobs, trained cells, results.csv and a report."""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ecgnoise.analysis.named import metric_titles
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, MissingDataError, unknown
from ecgnoise.grid.hydra import Composed, Composer
from ecgnoise.grid.job import Job, StudyLogger
from ecgnoise.grid.launch import Failure, Launch, choose_launch, launch
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.plan import Planner, check_runnable, study_loggers
from ecgnoise.grid.schema import FRESH_KEYS, top_level
from ecgnoise.grid.search import OptunaSweeper, check_searchable
from ecgnoise.grid.store import Store
from ecgnoise.grid.study import Study, write_results
from ecgnoise.noise.corruption import Chain
from ecgnoise.processes import stopping_on_sigterm
from ecgnoise.terminal import console
from ecgnoise.training.devices import check_devices
from ecgnoise.user_code.copies import keep_code
from ecgnoise.user_code.watch import start_computing, watching


class Presenter(Protocol):
    """Shows a run to its user. It is passed in, because the report is built on the grid."""

    def announce(self, composed: Composed, jobs: Sequence[Job], how: Launch) -> None: ...

    def environment(self, job: Job, how: Launch) -> dict[str, str]: ...

    def show_plan(self, jobs: Sequence[Job], how: Launch, *, dry_run: bool) -> None: ...

    def show_failures(self, failures: Sequence[Failure]) -> None: ...

    def conclude(self, study: Study, jobs: Sequence[Job], *, changed: bool) -> None: ...


@dataclass
class Sweep:
    composer: Composer
    presenter: Presenter
    command: str
    """The shell command that does the same, which the study notes."""
    dry_run: bool = False
    recompute: bool = False
    failures: list[Failure] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self._announced = False
        self._discarded: set[str] = set()
        self._loggers: dict[str, StudyLogger] = {}
        self._planner = Planner(self.composer, afresh=self.recompute, fetching=self._plan_with_downloads)

    def run(self, overrides: Sequence[str]) -> list[Study]:
        """Return each study that the jobs belong to. A cell that fails joins `failures`, and stops no other.

        overrides → configs → jobs → trained cells → per-record predictions → metrics → report
        """
        first = self.composer.first(overrides)
        self.dry_run = self.dry_run or bool(first.values.get("dry_run"))
        with watching(), self.composer.running(first), stopping_on_sigterm(), ExitStack() as ending:
            configs = self._compose(overrides, first)
            jobs = self._planner.plan_all(configs)
            _warn_of_idle_keys(configs, jobs)
            loggers = study_loggers(configs, jobs, self._loggers)
            pending, how = self._prepare(configs, jobs)
            self.presenter.show_plan(jobs, how, dry_run=self.dry_run)
            if self.dry_run:
                return []
            ending.callback(self.presenter.show_failures, self.failures)
            failed = [ending.enter_context(logger.following(own)) for logger, own in loggers]
            self.failures += self._train_and_score(pending, how)
            for causes in failed:
                causes.update({failure.job: failure.cause for failure in self.failures})
            return [self._conclude(own, pending) for own in _by_study(jobs)]

    def _compose(self, overrides: Sequence[str], first: Composed) -> list[Composed]:
        """A search runs its trials here, and leaves the config of the best."""
        composer = self.composer
        if not first.is_search:
            return composer.jobs(overrides, multirun=composer.multirun)
        if not composer.multirun:
            raise EcgNoiseError("hydra/sweeper=optuna runs several trials; add -m.")
        if not self.dry_run:
            return [OptunaSweeper(composer, self._planner, self._run_trials).winner(overrides)]
        check_searchable(self._planner.plan_all([first])[0])
        console().print(
            f"A search of {first.hydra['sweeper']['n_trials']} trials, each of them about as follows."
        )
        return [first]

    def _run_trials(self, configs: Sequence[Composed], jobs: Sequence[Job]) -> None:
        for logger, _ in study_loggers(configs, jobs, self._loggers):
            logger.connect()
        self.presenter.show_failures(self._train_and_score(*self._prepare(configs, jobs)))

    def _prepare(self, configs: Sequence[Composed], jobs: Sequence[Job]) -> tuple[list[Job], Launch]:
        """Check all that can be checked, and only then write to the study. Return the jobs with work left."""
        if len({repr(one.values["launcher"]) for one in configs}) > 1:
            raise EcgNoiseError("One run has one launcher; give launcher a single value.")
        anew = [job for job in jobs if self.recompute or job.training.arguments.get("fast_dev_run")]
        pending = [job for job in jobs if job in anew or Store(job.out).pending(job)]
        how, top = choose_launch(configs[0], pending or jobs), top_level(configs[0].values)
        _check_metric(configs[0], jobs)
        reference = _reference(configs[0], jobs)
        if not self._announced:
            self.presenter.announce(configs[0], jobs, how)
        if pending:
            check_runnable(pending)
        for devices, precision in {(tuple(how.devices(job)), job.precision) for job in pending}:
            check_devices(devices, precision)
        self._announced = True
        if self.dry_run:
            return pending, how
        self._discard(anew)
        report = {"metric": top.metric, "mce_reference": reference}
        for own in _by_study(jobs):
            Store(own[0].out).register(own, self.command, self.presenter.environment(own[0], how), report)
        start_computing(own[0].out for own in _by_study(jobs))
        pending = [job for job in pending if Store(job.out).pending(job)]
        for own in _by_study(pending):
            keep_code(own[0].out, self.composer.own_configs())
        return pending, how

    def _discard(self, jobs: Sequence[Job]) -> None:
        """A cell is discarded once in a run, though a search meets its winner twice."""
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

    def _train_and_score(self, pending: Sequence[Job], how: Launch) -> list[Failure]:
        if not pending:
            return []
        # A finished study is run again without the seconds that Lightning takes to load.
        from ecgnoise.grid.run import run_cells, share_features

        return launch(self.composer, pending, how, run_cells, share_features)

    def _conclude(self, jobs: Sequence[Job], pending: Sequence[Job]) -> Study:
        # Of two runs that end together, the later must write last.
        with Store(jobs[0].out).lock("results"):
            study = load_study(jobs[0].out)
            write_results(study)
            self.presenter.conclude(study, jobs, changed=any(job in pending for job in jobs))
        return study

    def _plan_with_downloads(self, plan: Callable[[], Job], composed: Composed) -> Job:
        """Offer each missing public set once, before any job starts."""
        fetched = set()
        while True:
            try:
                return plan()
            except MissingDataError as missing:
                import typer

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


def _by_study(jobs: Sequence[Job]) -> list[list[Job]]:
    return [[job for job in jobs if job.out == folder] for folder in dict.fromkeys(job.out for job in jobs)]


def _check_metric(config: Composed, jobs: Sequence[Job]) -> None:
    """An experiment's own metric may name a class that another dataset lacks; the report then says so."""
    metric = top_level(config.values).metric
    known = {name: None for job in jobs for name in metric_titles(job.data.summary.classes)}
    if config.has_typed("metric") and metric not in known:
        raise unknown("metric", metric, known)


def _reference(config: Composed, jobs: Sequence[Job]) -> str:
    """An experiment's own reference counts once the study has it. The report always says which it took."""
    name = top_level(config.values).mce_reference or ""
    for own in _by_study(jobs) if name else ():
        cells = [*(job.settings for job in own), *(plan["settings"] for plan in Store(own[0].out).plans())]
        if not any(cell["model"] == name and cell["train_on"] == "clean" for cell in cells):
            if not config.has_typed("mce_reference"):
                return ""
            raise EcgNoiseError(
                f"mce_reference={name} is no model that this study trains on clean signals; add it with "
                f"model={name} train_on=clean, or name another."
            )
    return name


def _warn_of_idle_keys(configs: Sequence[Composed], jobs: Sequence[Job]) -> None:
    """A setting that was typed, and that no job of the sweep uses, is most likely a slip."""
    fresh = [job.fresh for job in jobs if job.fresh]
    conditions = [one for job in jobs for one in (job.train, *job.tests)]
    cures: dict[str, str] = {}
    if not fresh:
        cures |= {f"train_on.{key}": "no job trains on fresh noise; add train_on=fresh" for key in FRESH_KEYS}
    elif not any("severities" in one.settings for one in fresh):
        cures["train_on.severities"] = "train_on.noises has no fault, and a noise takes train_on.snr_db"
    elif not any(one.has_noise for one in fresh):
        for key in ("snr_db", "bursts"):
            cures[f"train_on.{key}"] = "train_on.noises has only faults, which take train_on.severities"
    if not any(one.severity for one in conditions):
        cures["noise.severity"] = "no job has a noise or a fault that takes it; name one, as in noise=clip"
    if not any(one.noise and not one.severity for job in jobs for one in job.tests):
        cures["test_on.levels_db"] = "test_on.noises has only faults, which take +test_on.severities"
    if not any(one.noise and not one.severity for one in conditions) and any(
        one.severity for one in conditions
    ):
        for section in ("noise", "test_on"):
            cures[f"{section}.snr_db"] = f"every corruption here has a severity; set {section}.severity"
    elif any(isinstance(job.train.corruption, Chain) for job in jobs) and not any(
        job.train.noise for job in jobs
    ):
        cures["noise.snr_db"] = (
            "a chain trains at a severity; set noise.severity, and test_on.snr_db for the tests"
        )
    for key, cure in cures.items():
        if any(one.has_typed(key) for one in configs):
            warnings.warn(f"{key} has no effect, as {cure}.", EcgNoiseWarning, stacklevel=2)
