"""Choosing devices and precision."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import torch
from filelock import FileLock, Timeout
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from ecgnoise.errors import EcgNoiseError, unknown

_PRECISIONS = {
    **dict.fromkeys(("32", "32-true", "float32", "fp32"), "float32"),
    **dict.fromkeys(("bf16-mixed", "bf16", "bfloat16"), "bf16-mixed"),
    **dict.fromkeys(("16-mixed", "16", "float16"), "16-mixed"),
}


@dataclass(frozen=True)
class Hardware:
    accelerator: Literal["auto", "cpu", "cuda", "gpu", "mps"] = "auto"
    strategy: Literal["single", "ddp"] = "single"
    devices: PositiveInt | Literal["auto"] = "auto"
    """How many devices train one model under DDP: by default every GPU, or two CPU processes."""
    precision: str = "auto"
    num_workers: NonNegativeInt = 0
    checkpoint_every_s: NonNegativeFloat = 30.0

    def __post_init__(self) -> None:
        if self.precision != "auto" and self.precision not in _PRECISIONS:
            raise unknown("trainer.precision", self.precision, ("auto", "32", "bf16-mixed", "16-mixed"))
        if self.strategy == "single" and self.devices not in ("auto", 1):
            raise EcgNoiseError(
                f"trainer.devices={self.devices} needs a way to use them; add trainer=ddp to train one model "
                "on all, or use launcher=local to run jobs side by side."
            )

    @property
    def asked_precision(self) -> str | None:
        return _PRECISIONS.get(self.precision)

    def available(self) -> list[str]:
        """Return this machine's devices of the chosen kind, or of the best kind that it has."""
        found = {
            "cuda": [f"cuda:{index}" for index in range(torch.cuda.device_count())],
            "mps": ["mps"] if torch.backends.mps.is_available() else [],
            "cpu": ["cpu"],
        }
        kinds = {"auto": list(found), "gpu": ["cuda", "mps"]}.get(self.accelerator, [self.accelerator])
        for kind in kinds:
            if found[kind]:
                return found[kind]
        raise EcgNoiseError(f"This machine has no {self.accelerator} device; use trainer.accelerator=auto.")

    def processes(self) -> int:
        """Return how many processes train one model."""
        if self.strategy == "single":
            return 1
        if self.devices != "auto":
            return self.devices
        devices = self.available()
        return 2 if devices == ["cpu"] else len(devices)


def fastest_precision(device: str) -> str:
    """Mixed precision pays only where the processor has instructions for it; elsewhere it is far slower."""
    if device.startswith("cuda"):
        major, _ = torch.cuda.get_device_capability(device)
        return "bf16-mixed" if major >= 8 else "16-mixed" if major == 7 else "float32"
    if device == "cpu" and (torch.cpu._is_avx512_bf16_supported() or torch.cpu._is_amx_tile_supported()):
        return "bf16-mixed"
    return "float32"


def cpu_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Slot:
    """Where one job runs."""

    device: str
    threads: int


def deal_slots(devices: Sequence[str], workers: int | None, cores: int) -> list[Slot]:
    """Return a slot for each worker: by default one to a GPU, or to two CPU cores (but two at least)."""
    on_cpu = set(devices) == {"cpu"} and len(devices) == 1
    count = workers or (max(2, cores // 2) if on_cpu else len(devices))
    return [Slot(devices[index % len(devices)], max(1, cores // count)) for index in range(count)]


@contextmanager
def free_slot(slots: Sequence[Slot], folder: Path) -> Iterator[Slot]:
    """Hold a slot that no other worker holds. Job numbers would not do: jobs differ in length."""
    while True:
        for index, slot in enumerate(slots):
            try:
                claim = FileLock(folder / f"{index}.lock").acquire(timeout=0.05)
            except Timeout:
                continue
            with claim:
                yield slot
            return
