"""Weights & Biases: one run for each job, and a summary run with the whole grid.

Everything is logged from the study folder, by the process that launches the run. Workers therefore never
meet W&B, and a finished study is logged in the same way as one that is still training.
"""

import os
import shlex
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PositiveFloat

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.files import read_json, write_json
from ecgnoise.grid.job import Job, StudyLogger
from ecgnoise.grid.loading import load_study
from ecgnoise.grid.store import CellFolder, Store
from ecgnoise.grid.study import Score, Settings, Study, show
from ecgnoise.hashing import digest, file_digest
from ecgnoise.report.job_scores import job_summary
from ecgnoise.report.wandb_media import log_report, log_results, log_severities
from ecgnoise.terminal import console, counted

if TYPE_CHECKING:
    from wandb import Run


_LONGEST_TAG = 64
_LOOK_EVERY_S = 3.0
# With these set, `wandb.init` ignores the id that it is given, and every job would land in the agent's run.
_OF_AN_AGENT = ("WANDB_SWEEP_ID", "WANDB_RUN_ID", "WANDB_SWEEP_PARAM_PATH")


@dataclass(eq=False)
class _OpenRun:
    """One run that is being written."""

    name: str
    job_type: str
    config: dict[str, Any]
    agent: Mapping[str, str] = field(default_factory=dict)
    run: "Run | None" = None
    epochs: dict[int, int] = field(default_factory=dict)
    """How many of each fold's epochs it has."""
    given_up: bool = False
    """Its curves could not be written as they came, and wait for the job's end."""


class WandbStudyLogger(StudyLogger):
    """A failure of W&B costs a warning, and from then on the runs are written offline."""

    def __init__(
        self,
        folder: Path,
        project: str = "ecgnoise",
        entity: str | None = None,
        offline: bool = False,
        group: str | None = None,
        tags: Sequence[str] = (),
        timeout_s: PositiveFloat = 60,
    ) -> None:
        if any(not 0 < len(tag) <= _LONGEST_TAG for tag in tags):
            raise EcgNoiseError(
                f"W&B refuses logger.tags={list(tags)}; give each 1 to {_LONGEST_TAG} letters."
            )
        self.folder = Path(folder).expanduser().resolve()
        self.project, self.entity, self.offline = project, entity, offline
        self.group, self.tags = group or self.folder.name, tuple(tags)
        self.timeout_s = timeout_s
        self.offline |= os.environ.get("WANDB_MODE") in ("offline", "dryrun")
        self._logged_in = False

    def connect(self) -> None:
        if os.environ.get("WANDB_MODE") != "disabled":
            with _environment(self.folder / "wandb", offline=self.offline):
                self._check_login()

    @contextmanager
    def following(self, jobs: Sequence[Job]) -> Iterator[dict[Job, str]]:
        failures: dict[Job, str] = {}
        if os.environ.get("WANDB_MODE") == "disabled":
            yield failures
            return
        agent = {name: os.environ[name] for name in _OF_AN_AGENT if name in os.environ}
        agent = agent if "WANDB_SWEEP_ID" in agent else {}
        logged = self._logged()
        waiting = {
            job: _OpenRun(job.name, "train", _flat(job.settings))
            for job in jobs
            if Store(job.out).pending(job) or self._job_key(job) not in logged
        }
        with _environment(self.folder / "wandb", offline=self.offline):
            if waiting or agent:
                self._check_login()
            stop = threading.Event()
            watcher = threading.Thread(target=self._watch, args=(waiting, stop), daemon=True)
            watcher.start()
            try:
                yield failures
            except BaseException:
                stop.set()
                watcher.join(self.timeout_s)
                for run in filter(None, (report.run for report in list(waiting.values()))):
                    with suppress(Exception):
                        run.summary["failure"] = "The job was interrupted."
                        run.finish(exit_code=1)
                raise
            stop.set()
            watcher.join()
            for job, report in waiting.items():
                self._end_job(job, report, failures.get(job, ""))
            self._summarise(jobs, agent, failed=bool(failures))

    def _watch(self, waiting: dict[Job, _OpenRun], stop: threading.Event) -> None:
        """Send the curves while jobs train, and end each job's run when its last cell is done."""
        while not stop.wait(_LOOK_EVERY_S):
            for job, report in list(waiting.items()):
                if stop.is_set():
                    return
                if not Store(job.out).pending(job):
                    self._end_job(job, waiting.pop(job), "")
                elif not report.given_up and any(
                    Store(job.out).cell(job.cell_key(fold)).history.exists() for fold in job.folds
                ):
                    report.given_up = not self._write(report, partial(_log_curves, job=job, report=report))

    def _end_job(self, job: Job, report: _OpenRun, failure: str) -> None:
        def fill(run: "Run") -> None:
            own = load_study(job.out, job.owns)
            _log_curves(run, job, report)
            run.config.update({**_flat(_test_level([*own.scores, *own.missing])), "metric": own.metric})
            run.summary.update(job_summary(own) | ({"failure": failure} if failure else {}))
            log_severities(run, own)
            log_results(run, own)

        if self._write(report, fill, exit_code=int(bool(failure))) and not failure:
            self._note(self._job_key(job))

    def _summarise(self, jobs: Sequence[Job], agent: Mapping[str, str], *, failed: bool) -> None:
        study = load_study(jobs[0].out)
        scores = [(one.settings, one.fold, _written(one.cell)) for one in (*study.scores, *study.elsewhere)]
        key = self._key(scores, len(study.missing), *_beyond_the_default(study))

        def fill(run: "Run") -> None:
            run.summary.update({"scores_finished": len(study.scores), "scores_missing": len(study.missing)})
            if agent:
                run.summary.update(_agent_summary(jobs))
            log_results(run, study)
            log_report(run, study)

        config = {"precision": study.precision, **_swept(agent)}
        report = _OpenRun(f"{self.group}: summary", "summary", config, agent)
        if key in self._logged() and not agent:
            console().print(f"W&B: every job is logged already, in the project {self.project}.")
        # A sweep must not take a trial that crashed for one that was scored.
        elif self._write(report, fill, exit_code=int(failed and bool(agent))):
            self._note(key)
        folder = self.folder / "wandb"
        if unsent := [
            path for path in folder.glob("offline-run-*/*.wandb") if not Path(f"{path}.synced").exists()
        ]:
            console().print(
                f"W&B: {counted(len(unsent), 'run')} on disk; "
                f"send with `wandb sync {shlex.quote(str(folder))}/offline-run-*`"
            )

    def _write(self, report: _OpenRun, fill: Callable[["Run"], None], exit_code: int | None = None) -> bool:
        """Add to a run, and with an exit code end it. If that fails, write it again offline."""
        import wandb

        cause = ""
        for restart in (False, False, True):
            try:
                if restart:
                    # W&B's helper process may have died, and every run then fails until it is started anew.
                    with suppress(Exception):
                        wandb.teardown(exit_code=1)
                report.run = run = report.run or self._open(report)
                fill(run)
                if exit_code is not None:
                    # Without an exit code, a crashed run would look finished.
                    run.finish(exit_code=exit_code)
            except Exception as error:  # Nothing that W&B does may cost a training.
                cut_off, report.run, report.epochs, cause = report.run, None, {}, explain(error)
                if cut_off and not isinstance(error, TimeoutError):
                    with suppress(Exception):
                        cut_off.finish(exit_code=1)
                self._go_offline(cause)
            else:
                return True
        if exit_code is not None:
            _warn(f"W&B could not write a run ({cause[:200]}); run the command again to log it.")
        return False

    def _open(self, report: _OpenRun) -> "Run":
        import wandb

        self.folder.mkdir(parents=True, exist_ok=True)
        run = wandb.init(
            id=report.agent.get("WANDB_RUN_ID") or uuid.uuid4().hex[:12],
            name=report.name,
            job_type=report.job_type,
            config=report.config,
            dir=self.folder,
            # An agent's run belongs to the project of its sweep.
            project=os.environ.get("WANDB_PROJECT", self.project) if report.agent else self.project,
            entity=os.environ.get("WANDB_ENTITY", self.entity) if report.agent else self.entity,
            group=self.group,
            tags=self.tags,
            mode="offline" if self.offline else "online",
            reinit="create_new",
            save_code=False,
            settings=wandb.Settings(
                console="off",
                quiet=True,
                disable_git=True,
                sweep_id=report.agent.get("WANDB_SWEEP_ID"),
                init_timeout=90 if self.offline else self.timeout_s,
                finish_timeout=0 if self.offline else self.timeout_s,
                finish_timeout_raises=True,
            ),
        )
        run.define_metric("epoch", hidden=True)
        # W&B's own step only grows, but each fold counts its epochs from the start.
        run.define_metric("fold*", step_metric="epoch")
        return run

    def _check_login(self) -> None:
        """Only a person at a terminal is asked for a key, and only here, before any work."""
        if self.offline or self._logged_in:
            return
        import wandb

        answer: Future[bool] = Future()

        def verify() -> None:
            try:
                answer.set_result(wandb.login(prompt=False, verify=True))
            except Exception as error:
                answer.set_exception(error)

        try:
            if sys.stdin.isatty() and sys.stdout.isatty():
                wandb.login(verify=False, timeout=round(self.timeout_s))
            # W&B keeps trying a server that does not answer.
            threading.Thread(target=verify, daemon=True).start()
            self._logged_in = answer.result(self.timeout_s)
            if not self._logged_in:
                self._go_offline("no login was found; run `wandb login`")
        except Exception as error:
            self._go_offline(explain(error))

    def _go_offline(self, cause: str) -> None:
        if not self.offline:
            self.offline = True
            cause = "no answer in time" if cause.startswith("TimeoutError") else cause[:200].rstrip(". ")
            _warn(
                f"W&B is out of reach ({cause}), so its runs are kept offline; "
                "send them later with `wandb sync`."
            )

    def _job_key(self, job: Job) -> str:
        cells = [_written(Store(job.out).cell(job.cell_key(fold)).folder) for fold in job.folds]
        tests = [job.test_key(fold, test) for fold in job.folds for test in job.tests]
        return self._key(job.settings, cells, tests, *_beyond_the_default(load_study(job.out, job.owns)))

    def _key(self, *content: Any) -> str:
        return digest(self.entity, self.project, self.group, *content)

    def _logged(self) -> list[str]:
        path = self.folder / "wandb" / "logged.json"
        return read_json(path)["runs"] if path.exists() else []

    def _note(self, key: str) -> None:
        with suppress(OSError), Store(self.folder).lock("wandb"):
            write_json(self.folder / "wandb" / "logged.json", {"format": 1, "runs": [*self._logged(), key]})


def _warn(message: str) -> None:
    """Not by `warnings`, whose filters the training changes in another thread."""
    console(stderr=True).print(f"Warning: {message}")


def _written(cell: Path) -> list[str]:
    """Tells a cell from the same one computed again."""
    history = CellFolder(cell).history
    return [cell.name, file_digest(history) if history.exists() else ""]


def _beyond_the_default(study: Study) -> list[str]:
    """Return what makes a run differ besides its scores; nothing for one that an earlier release logged."""
    metric = [] if study.metric == "f1_macro" else [study.metric]
    return [*metric, *sorted({one.data.key for one in study.elsewhere})]


def _log_curves(run: "Run", job: Job, report: _OpenRun) -> None:
    for fold in job.folds:
        path = Store(job.out).cell(job.cell_key(fold)).history
        epochs = read_json(path) if path.exists() else []
        for epoch in range(report.epochs.get(fold, 0), len(epochs)):
            run.log(
                {"epoch": epoch, **{f"fold{fold}/{name}": value for name, value in epochs[epoch].items()}}
            )
            report.epochs[fold] = epoch + 1


def _swept(agent: Mapping[str, str]) -> dict[str, Any]:
    """Return the parameters that an agent chose, under the sweep's own names. W&B's search reads them."""
    from wandb.sdk.lib.config_util import dict_from_config_file

    if not (path := agent.get("WANDB_SWEEP_PARAM_PATH")):
        return {}
    try:
        return dict_from_config_file(path, must_exist=True) or {}
    except Exception as error:  # W&B's own error, or YAML's.
        _warn(f"The sweep's parameters could not be read ({explain(error)[:200]}), so its run lacks them.")
        return {}


def _agent_summary(jobs: Sequence[Job]) -> dict[str, float]:
    """Return what a sweep may optimise. Test scores are not offered for that."""
    paths = [Store(job.out).cell(job.cell_key(fold)).history for job in jobs for fold in job.folds]
    losses = [
        [epoch["val_loss"] for epoch in read_json(path) if "val_loss" in epoch]
        for path in paths
        if path.exists()
    ]
    return {"val_loss": float(np.mean([min(one) for one in losses]))} if losses and all(losses) else {}


@contextmanager
def _environment(folder: Path, *, offline: bool) -> Iterator[None]:
    """Set what W&B reads from the environment alone, which it does once, when it starts."""
    # A table stays beside its run until it is synced, and not in a home folder that a container loses.
    defaults = {"WANDB_DATA_DIR": str(folder)}
    # Offline must mean that not even a crash report leaves.
    defaults |= {"WANDB_ERROR_REPORTING": "false"} if offline else {}
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    hidden = {name: os.environ.pop(name) for name in _OF_AN_AGENT if name in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
        os.environ.update(hidden)


def _flat(settings: Settings) -> dict[str, Any]:
    """W&B reads a dot in a key as nesting, and cannot filter on a list."""
    return {
        key.replace(".", "_"): show(value) if isinstance(value, list) else value
        for key, value in settings.items()
    }


def _test_level(scores: Sequence[Score]) -> dict[str, Any]:
    """Return the level of the test noise, where a job has just one."""
    level = {}
    for key in ("test_on.snr_db", "test_on.scaling"):
        values = {show(one.settings[key]): one.settings[key] for one in scores if key in one.settings}
        if len(values) == 1:
            level[key] = next(iter(values.values()))
    return level
