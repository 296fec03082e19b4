"""What a run prints: a banner before it starts, and the train × test tables at its end."""

import platform
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import timedelta
from importlib.metadata import version
from typing import Any

from ecgnoise import __version__
from ecgnoise.grid.job import Job
from ecgnoise.grid.launch import Failure, Launch
from ecgnoise.grid.loading import AXES, labels_on
from ecgnoise.grid.store import Store
from ecgnoise.grid.study import DataSummary, Study
from ecgnoise.processes import cpu_cores
from ecgnoise.report.plain_tables import printed_tables
from ecgnoise.report.wording import WARNING
from ecgnoise.terminal import aligned, console, counted
from ecgnoise.training.devices import Slot, device_name

_MOST_LEFT_OUT = 10


def print_banner(values: Mapping[str, Any], jobs: Sequence[Job], how: Launch) -> None:
    say, job = console().print, jobs[0]
    for data in {job.data.summary.key: job.data.summary for job in jobs}.values():
        say(f"Dataset: {_describe(data)}")
        _print_notes(data)
    further = {(name, data.summary.key): data.summary for one in jobs for name, data in one.test_sets.items()}
    for (name, _), data in further.items():
        say(f"Test set {name}: {_describe(data)}")
        _print_notes(data)
    for kind, reason in dict.fromkeys(pair for one in jobs for pair in one.left_out.items()):
        say(f"Left out of the tests: {kind}, which {reason}.")
    workers = f", {counted(len(how.slots), 'worker')} side by side" if how.slots else ""
    hardware = job.training.hardware
    ddp = f", DDP over {hardware.processes()} processes" if hardware.strategy == "ddp" else ""
    say(f"Devices: {_devices(job, how)}, {job.precision}{workers}{ddp}")
    section = values.get("logger") or {}
    logger = _logger_name(section) if "_target_" in section else ", ".join(section) or "files"
    say(f"Logger:  {logger}{' in the study folder' if logger == 'files' else ''}")
    if job.data.summary.simulated:
        dashboard = "; for Weights & Biases add logger=wandb" if logger == "files" else ""
        say(f"For real ECGs add dataset=cinc2017 or dataset=cpsc2018{dashboard}.")
    elif any(job.simulated for job in jobs):
        say("The noise is simulated.")
    for weights, seen in {one.architecture.weights: one.seen_test_records for one in jobs}.items():
        if seen:
            console(stderr=True).print(
                f"Warning: '{weights}' was trained on {counted(seen, 'test record')} of this study, "
                "so its scores "
                "will be too high; test on other records, or leave model.weights out."
            )
    if seen := max(one.denoised_test_records_seen for one in jobs):
        console(stderr=True).print(
            f"Warning: the denoiser was trained on {counted(seen, 'test record')} of this study, so the "
            "scores behind it may be too high; test on other records."
        )
    if generated := {name: None for job in jobs for test in job.tests for name in job.generated(test)}:
        say(f"Generated noise, not recorded: {', '.join(generated)}.")


def _print_notes(data: DataSummary) -> None:
    say = console().print
    for note in data.notes:
        if note.startswith(WARNING):
            console(stderr=True).print(note)
        else:
            say(f"  {note}")
    for id_, reason in data.left_out[:_MOST_LEFT_OUT]:
        say(f"  Left out {id_}: {reason}")
    if len(data.left_out) > _MOST_LEFT_OUT:
        say(f"  Left out {len(data.left_out) - _MOST_LEFT_OUT} more, which the report lists")


def environment(job: Job, how: Launch) -> dict[str, str]:
    """Return what a new study notes of the software and the machine."""
    libraries = {name: version(name) for name in ("torch", "pytorch-lightning", "timm", "numpy", "scipy")}
    return {
        "ecgnoise": __version__,
        "python": platform.python_version(),
        **libraries,
        "system": f"{platform.system()} {platform.machine()}, {cpu_cores()} cores",
        "devices": _devices(job, how),
    }


def work_left(jobs: Sequence[Job]) -> str:
    cells = sum(len(job.folds) for job in jobs)
    left = sum(len(Store(job.out).pending(job)) for job in jobs)
    scores = sum(len(job.folds) * len(job.every_test) for job in jobs)
    size = f"{cells} in {counted(len(jobs), 'job')} ({counted(scores, 'score')})"
    return f"Cells:   {size}; {cells - left} done, {left} to run"


def list_cells(jobs: Sequence[Job], how: Launch) -> None:
    from ecgnoise.grid.estimate import estimate_seconds

    # A cluster's devices are out of reach here.
    slot = Slot([*how.devices(jobs[0]), "cpu"][0], cpu_cores())
    say, estimates = console().print, estimate_seconds(jobs, slot)
    settings = [job.settings for job in jobs]
    columns = {axis: labels_on(axis, settings) for axis in AXES if axis != "test_on"}
    columns["seed"] = [str(job.seed) for job in jobs]
    columns["tests"] = [str(len(job.every_test)) for job in jobs]
    pending = [Store(job.out).pending(job) for job in jobs]
    done = [[fold for fold in job.folds if fold not in left] for job, left in zip(jobs, pending, strict=True)]
    for title, folds in (("folds done", done), ("folds to run", pending)):
        columns[title] = [",".join(map(str, own)) or "–" for own in folds]
    columns["time"] = [str(timedelta(seconds=round(seconds))) for seconds in estimates]
    say("\n" + aligned([tuple(columns), *zip(*columns.values(), strict=True)]))
    say(f"\n{work_left(jobs)}")
    say(
        f"Estimated time: {timedelta(seconds=round(sum(estimates)))}, one job at a time on this "
        f"machine's {device_name(slot.device)}"
    )


def print_tables(study: Study, jobs: Sequence[Job], wanted: str) -> None:
    """Print the scores that these jobs asked for; the report has the whole study."""
    by_name = defaultdict(list)
    for job in jobs:
        by_name[job.settings["model"], job.settings["train_on"]].append(job)
    asked = [
        one
        for one in study.scores
        if any(
            job.owns(one.settings, one.fold)
            for job in by_name[one.settings["model"], one.settings["train_on"]]
        )
    ]
    for table in printed_tables(study, asked, wanted):
        console().print(f"\n{table}")


def print_failures(failures: Sequence[Failure]) -> None:
    errors = console(stderr=True)
    for failure in failures:
        job, folds = failure.job, ", ".join(map(str, failure.folds))
        errors.print(f"Failed: {job.name}, fold {folds}. {failure.cause}")
        log = Store(job.out).cell(job.cell_key(failure.folds[0])).log
        if log.exists():
            errors.print(f"  Log: {log}")


def _devices(job: Job, how: Launch) -> str:
    if how.launcher.is_remote:
        return (
            "a Slurm job array" if how.launcher.name == "slurm" else f"those of Hydra's {how.launcher.name}"
        )
    return ", ".join(map(device_name, how.devices(job)))


def _logger_name(spec: Mapping[str, Any]) -> str:
    target = spec["_target_"]
    return str(spec.get("name")) if target.startswith("ecgnoise.") else target.rpartition(".")[2]


def _describe(data: DataSummary) -> str:
    counts = ", ".join(f"{count} {label}" for label, count in data.counts.items())
    marks = " (simulated)" if data.simulated else ""
    if data.partial:
        marks += f" (partial copy: {data.partial})"
    patients = f" from {data.patients} patients" if data.patients else ""
    leads = f"{'leads' if len(data.leads) > 1 else 'lead'} {', '.join(data.leads)}"
    return f"{data.name}{marks}, {data.records} records{patients} ({counts}), {leads}, {data.fs:g} Hz"
