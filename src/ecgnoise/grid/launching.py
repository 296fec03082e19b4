"""Handing jobs to one of Hydra's launchers."""

import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.grid.composing import CONF, Composed, Composer, quoted
from ecgnoise.grid.job import Job
from ecgnoise.grid.schema import LocalKeys
from ecgnoise.grid.store import Store
from ecgnoise.specs import checked
from ecgnoise.terminal import share_terminal
from ecgnoise.training.hardware import Slot, cpu_cores, deal_slots, free_slot


@dataclass(frozen=True)
class Launch:
    name: str
    slots: tuple[Slot, ...] = ()
    """For `local` only."""


@dataclass(frozen=True)
class Failure:
    job: Job
    folds: list[int]
    cause: str


def choose_launch(composed: Composed, jobs: Sequence[Job]) -> Launch:
    section, hardware = composed.values["launcher"], jobs[0].hardware
    name, ddp = section["name"], any(job.hardware.strategy == "ddp" for job in jobs)
    if name == "auto":
        plain = composed.config.hydra.runtime.choices["hydra/launcher"] == "basic"
        name = "local" if plain and len(jobs) > 1 and len(hardware.available()) > 1 and not ddp else "serial"
    if name == "slurm" and any(
        job.hardware.strategy == "ddp" and job.hardware.devices == "auto" for job in jobs
    ):
        raise EcgNoiseError(
            "A node's devices cannot be counted from here; set trainer.devices and launcher.gpus."
        )
    if name != "local":
        return Launch(name)
    if ddp:
        raise EcgNoiseError(
            "launcher=local and trainer=ddp would both take every device; choose one of them."
        )
    keys, present = checked(LocalKeys, section, "launcher"), hardware.available()
    if absent := [device for device in keys.devices or () if device not in (*present, "cpu")]:
        raise EcgNoiseError(f"This machine has no {absent[0]}; choose launcher.devices from {present}.")
    return Launch(name, tuple(deal_slots(keys.devices or present, keys.workers, cpu_cores())))


def launch(composer: Composer, jobs: Sequence[Job], how: Launch) -> list[Failure]:
    """Run the jobs, and return what failed."""
    extra = [f"hydra.sweep.dir={quoted(str(jobs[0].out / 'launches'))}"]
    if how.slots:
        extra += ["launcher=local", f"hydra.launcher.n_jobs={len(how.slots)}", "hydra.launcher.batch_size=1"]
    # Processes that start afresh must find what this one imports, installed or not.
    added = [
        path for path in map(os.path.abspath, sys.path) if not path.startswith((sys.prefix, sys.base_prefix))
    ]
    os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys([str(CONF.parents[1]), *added]))
    config = composer.load([*jobs[0].overrides, *extra])
    context = HydraContext(composer.loader, Callbacks(config))
    with tempfile.TemporaryDirectory(prefix="ecgnoise-slots-") as claims:
        task = _Task(tuple(jobs), how.slots, Path(claims))
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=context, task_function=task, config=config
        )
        try:
            # Hydra carries its own overrides from `config` to every job.
            own = [[o for o in job.overrides if not o.lstrip("+~").startswith("hydra")] for job in jobs]
            own = [[*overrides, *(o for o in extra if not o.startswith("hydra"))] for overrides in own]
            outcomes = [result.return_value for result in launcher.launch(own, initial_job_idx=0)]
        except Exception as error:
            # A worker was killed, or the cluster refused the jobs. The study tells what was finished.
            cause = f"The {how.name} launcher failed ({explain(error)[:300]}); mend that and run again."
            if isinstance(error, OSError):
                cause = explain(error)
            outcomes = [dict.fromkeys(Store(job.out).pending(job), cause) for job in jobs]
    return [
        Failure(job, [fold for fold in outcome if outcome[fold] == cause], cause)
        for job, outcome in zip(jobs, outcomes, strict=True)
        for cause in dict.fromkeys(outcome.values())
    ]


@dataclass(frozen=True)
class _Task:
    """Hydra's task function. It carries the plan, so that every worker runs exactly what was checked."""

    jobs: tuple[Job, ...]
    slots: tuple[Slot, ...]
    claims: Path

    def __call__(self, _: DictConfig) -> dict[int, str]:
        from ecgnoise.grid.running import run_job

        job = self.jobs[HydraConfig.get().job.num]
        try:
            if not self.slots:
                return run_job(job, job.hardware.available()[0])
            share_terminal()
            with free_slot(self.slots, self.claims) as slot:
                torch.set_num_threads(slot.threads)
                return run_job(job, slot.device)
        except Exception as error:
            return dict.fromkeys(job.folds, explain(error))
