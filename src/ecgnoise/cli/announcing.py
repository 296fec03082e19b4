"""What a run says before it starts."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import torch

from ecgnoise.grid.job import Job
from ecgnoise.grid.labels import AXES, labels_on
from ecgnoise.grid.launching import Launch
from ecgnoise.grid.store import Store
from ecgnoise.grid.study import DataSummary
from ecgnoise.terminal import aligned, console, counted
from ecgnoise.training.hardware import cpu_cores

_MOST_LEFT_OUT = 10


def announce(values: Mapping[str, Any], jobs: Sequence[Job], how: Launch) -> None:
    say, job = console().print, jobs[0]
    for data in {job.data.summary.key: job.data.summary for job in jobs}.values():
        say(f"Dataset: {_describe(data)}")
        for note in data.notes:
            say(f"  {note}")
        for id_, reason in data.left_out[:_MOST_LEFT_OUT]:
            say(f"  Left out {id_}: {reason}")
        if len(data.left_out) > _MOST_LEFT_OUT:
            say(f"  Left out {len(data.left_out) - _MOST_LEFT_OUT} more, which the report lists")
    if how.name == "slurm":
        say(f"Devices: a Slurm job array, {job.precision}")
    else:
        workers = f", {len(how.slots)} jobs side by side" if how.slots else ""
        ddp = f", DDP over {job.hardware.processes()} processes" if job.hardware.strategy == "ddp" else ""
        say(f"Devices: {devices_of(job)}, {job.precision}{workers}{ddp}")
    logger = values["logger"]["name"]
    say(f"Logger:  {logger}{' in the study folder' if logger == 'files' else ''}")
    if job.data.summary.simulated:
        dashboard = "; for Weights & Biases add logger=wandb" if logger == "files" else ""
        say(f"For real ECGs add dataset=cinc2017 or dataset=cpsc2018{dashboard}.")
    elif any(job.simulated for job in jobs):
        say("The noise is simulated.")


def devices_of(job: Job) -> str:
    names = {"cpu": f"CPU ({cpu_cores()} cores)", "mps": "Apple GPU"}
    return ", ".join(
        names.get(device) or torch.cuda.get_device_name(device) for device in job.hardware.available()
    )


def work_left(jobs: Sequence[Job]) -> str:
    cells = sum(len(job.folds) for job in jobs)
    left = sum(len(Store(job.out).pending(job)) for job in jobs)
    scores = sum(len(job.folds) * len(job.tests) for job in jobs)
    size = f"{cells} in {counted(len(jobs), 'job')} ({counted(scores, 'score')})"
    return f"Cells:   {size}; {cells - left} done, {left} to run"


def list_cells(jobs: Sequence[Job]) -> None:
    from ecgnoise.grid.estimating import estimate_seconds

    say, estimates = console().print, estimate_seconds(jobs)
    settings = [job.settings for job in jobs]
    columns = {axis: labels_on(axis, settings) for axis in AXES if axis != "test_on"}
    columns["seed"] = [str(job.seed) for job in jobs]
    columns["tests"] = [str(len(job.tests)) for job in jobs]
    pending = [Store(job.out).pending(job) for job in jobs]
    done = [[fold for fold in job.folds if fold not in left] for job, left in zip(jobs, pending, strict=True)]
    for title, folds in (("folds done", done), ("folds to run", pending)):
        columns[title] = [",".join(map(str, own)) or "–" for own in folds]
    columns["time"] = [str(timedelta(seconds=round(seconds))) for seconds in estimates]
    say("\n" + aligned([tuple(columns), *zip(*columns.values(), strict=True)]))
    say(f"\n{work_left(jobs)}")
    say(f"Estimated time: {timedelta(seconds=round(sum(estimates)))}, one job at a time on this machine")


def _describe(data: DataSummary) -> str:
    counts = ", ".join(f"{count} {label}" for label, count in data.counts.items())
    marks = " (simulated)" * data.simulated + f" (partial copy: {data.partial})" * bool(data.partial)
    patients = f" from {data.patients} patients" if data.patients else ""
    leads = f"lead{'s' * (len(data.leads) > 1)} {', '.join(data.leads)}"
    return f"{data.name}{marks}, {data.records} records{patients} ({counts}), {leads}, {data.fs:g} Hz"
