"""Choosing devices and precision, and trying each device before any work."""

import json
import re
import subprocess
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.models.network import has_precision
from ecgnoise.processes import cpu_cores

_PRECISIONS = {
    **dict.fromkeys(("32", "32-true", "float32", "fp32"), "float32"),
    **dict.fromkeys(("bf16-mixed", "bf16", "bfloat16"), "bf16-mixed"),
    **dict.fromkeys(("16-mixed", "16", "float16"), "16-mixed"),
}
_MOST_WORKERS = 4
_TRIAL_S = 300
# Runs in a process of its own, so that this one holds no memory on GPUs that its workers will use.
_TRIAL = """
import json, sys, torch
faults = {}
for device in sys.argv[1:]:
    try:
        ones = torch.ones(1, 1, 8, 8, device=device)
        (torch.nn.functional.conv2d(ones, ones) + (ones @ ones).sum()).item()
    except Exception as error:
        faults[device] = str(error)
print(json.dumps(faults))
"""
# torchvision and torchaudio load only beside the build of torch that they were made for.
_TORCH = "torch, torchvision and torchaudio"
_OTHER_BUILD = f"install builds of {_TORCH} for an older CUDA release (pytorch.org lists them)"
_passed: set[str] = set()
"""The GPUs that have passed their trial in this process."""


@dataclass(frozen=True)
class Hardware:
    accelerator: Literal["auto", "cpu", "cuda", "gpu", "mps"] = "auto"
    strategy: Literal["single", "ddp"] = "single"
    devices: PositiveInt | Annotated[list[NonNegativeInt], Field(min_length=1)] | Literal["auto", -1] = "auto"
    """How many GPUs to use, or which. On a CPU they stand for processes."""
    precision: str = "auto"
    num_workers: NonNegativeInt | Literal["auto"] = "auto"
    checkpoint_every_s: NonNegativeFloat = 30.0
    feature_batch: PositiveInt | None = None
    """The most leads (images) that a frozen network takes at once. It never counts for a result."""

    def __post_init__(self) -> None:
        if self.precision != "auto" and self.precision not in _PRECISIONS:
            raise unknown("trainer.precision", self.precision, ("auto", "32", "bf16-mixed", "16-mixed"))
        if isinstance(self.devices, list) and len(set(self.devices)) < len(self.devices):
            raise EcgNoiseError(f"trainer.devices={self.devices} names a device twice; name each once.")

    @property
    def asked_precision(self) -> str | None:
        return _PRECISIONS.get(self.precision)

    @property
    def count(self) -> int | None:
        """How many devices were asked for; None for all that there are."""
        if isinstance(self.devices, list):
            return len(self.devices)
        return self.devices if isinstance(self.devices, int) and self.devices > 0 else None

    def available(self) -> list[str]:
        """Return the chosen devices of this machine: by default, all of the best kind that it has."""
        present, asked = self._present(), self.devices
        if self.count is None:
            return present
        if present == ["cpu"] and (self.accelerator == "cpu" or not isinstance(asked, list)):
            if self.strategy == "single" and self.count > 1 and not isinstance(asked, list):
                raise EcgNoiseError(
                    f"trainer.devices={asked} needs a way to use them; add trainer=ddp to train one model "
                    "on all, or use launcher=local to train cells side by side."
                )
            return present * (self.count if self.strategy == "single" else 1)
        gpus, wanted = (
            [one for one in present if one != "cpu"],
            asked if isinstance(asked, list) else range(self.count),
        )
        if max(wanted) >= len(gpus):
            raise EcgNoiseError(
                f"trainer.devices={asked} asks for GPU {max(wanted)}, and this machine has {len(gpus)}, "
                "counted from 0; name fewer, or add trainer.accelerator=cpu."
            )
        return [gpus[index] for index in wanted]

    def processes(self) -> int:
        """Return how many processes train one model: under DDP, one to a GPU or two on a CPU."""
        if self.strategy == "single":
            return 1
        return self.count or (2 if (devices := self.available()) == ["cpu"] else len(devices))

    def workers(self, cores: int, *, wanted: bool) -> int:
        """Return how many processes prepare inputs ahead. `wanted` says if they would pay for themselves."""
        if isinstance(self.num_workers, int):
            return self.num_workers
        return min(_MOST_WORKERS, max(1, cores // self.processes())) if wanted else 0

    def _present(self) -> list[str]:
        found = {
            "cuda": lambda: [f"cuda:{index}" for index in range(torch.cuda.device_count())],
            "mps": lambda: ["mps"] if torch.backends.mps.is_available() else [],
            "cpu": lambda: ["cpu"],
        }
        for kind in {"auto": list(found), "gpu": ["cuda", "mps"]}.get(self.accelerator, [self.accelerator]):
            if devices := found[kind]():
                return devices
        raise EcgNoiseError(f"This machine has no {self.accelerator} device; use trainer.accelerator=auto.")


@dataclass(frozen=True)
class Slot:
    """Where one cell at a time is computed."""

    device: str
    cores: int


def deal_slots(devices: Sequence[str], workers: int | None, cores: int) -> list[Slot]:
    """Return a slot for each worker: by default one to a GPU, or to two CPU cores (but two at least)."""
    count = workers or (max(2, cores // 2) if list(devices) == ["cpu"] else len(devices))
    return [Slot(devices[index % len(devices)], max(1, cores // count)) for index in range(count)]


def fastest_precision(devices: Sequence[str]) -> str:
    """Return the fastest precision that all devices have instructions for. Emulated ones are far slower."""
    best = {_best_precision(device) for device in devices}
    if len(best) == 1:
        return best.pop()
    on_gpus = all(device.startswith("cuda") for device in devices)
    return "16-mixed" if on_gpus and "float32" not in best else "float32"


def check_devices(devices: Sequence[str], precision: str) -> None:
    """Stop if a GPU that PyTorch counts cannot do the work."""
    gpus = [device for device in dict.fromkeys(devices) if device.startswith("cuda")]
    for gpu in gpus:
        _check_kernels(gpu)
        if precision == "bf16-mixed" and _capability(gpu) < (8, 0):
            raise EcgNoiseError(
                f"{gpu} ({device_name(gpu)}) has no bfloat16, in which this study computes; "
                "leave it out with "
                "trainer.devices=[…], or start a study in another paths.out with trainer.precision=16-mixed."
            )
    for gpu, fault in _trial_faults(gpus).items():
        raise _cannot_start(gpu, fault)


def device_name(device: str) -> str:
    if not device.startswith("cuda"):
        return {"cpu": f"CPU ({cpu_cores()} cores)", "mps": "Apple GPU"}[device]
    try:
        _capability(device)
        return torch.cuda.get_device_name(device)
    except (EcgNoiseError, RuntimeError, AssertionError):
        return device  # A study that is finished needs no GPU that works.


def use_full_float32() -> None:
    """cuDNN's default, TF32, keeps only 10 bits, and a GPU's "float32" would then not match a CPU's."""
    torch.backends.cudnn.allow_tf32 = False


def _best_precision(device: str) -> str:
    if device.startswith("cuda"):
        major, _ = _capability(device)
        return "bf16-mixed" if major >= 8 else "16-mixed" if major == 7 else "float32"
    return "bf16-mixed" if has_precision(torch.device(device), "bf16-mixed") else "float32"


def _capability(gpu: str) -> tuple[int, int]:
    """`device_count` only asks the driver, so this is the first call that starts CUDA."""
    try:
        with warnings.catch_warnings():
            # PyTorch warns at length of a card that it has no kernels for. `_check_kernels` says it briefly.
            warnings.simplefilter("ignore")
            major, minor = torch.cuda.get_device_capability(gpu)
    except Exception as error:  # A RuntimeError, an AssertionError, or a DeferredCudaCallError.
        raise _cannot_start(gpu, str(error)) from error
    return major, minor


def _check_kernels(gpu: str) -> None:
    """A kernel (sm) serves later cards of its own generation, and PTX code (compute) every later card."""
    card = _capability(gpu)
    builds = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    if builds and not any(
        (int(major), int(minor)) <= card and (kind == "compute" or int(major) == card[0])
        for kind, major, minor in builds
    ):
        too_old = card < min((int(major), int(minor)) for _, major, minor in builds)
        raise EcgNoiseError(
            f"{gpu} ({device_name(gpu)}) is sm_{card[0]}{card[1]}, and this build of torch has no "
            "kernels for "
            f"it; {_OTHER_BUILD if too_old else 'upgrade ' + _TORCH}, or {_without(gpu)}."
        )


def _trial_faults(gpus: Sequence[str]) -> dict[str, str]:
    """A GPU in exclusive mode refuses a second process, so one that this process may hold is not tried."""
    gpus = [gpu for gpu in gpus if gpu not in _passed and not _is_held(gpu)]
    if not gpus:
        return {}
    try:
        done = subprocess.run(
            [sys.executable, "-c", _TRIAL, *gpus],
            capture_output=True,
            text=True,
            timeout=_TRIAL_S,
            check=True,
        )
    except subprocess.SubprocessError as error:
        crashed = isinstance(error, subprocess.CalledProcessError)
        return {", ".join(gpus): f"a small trial {'crashed' if crashed else 'did not end'}"}
    faults = json.loads(done.stdout.splitlines()[-1])
    _passed.update(gpu for gpu in gpus if gpu not in faults)
    return faults


def _is_held(gpu: str) -> bool:
    """As it is in a notebook that has used the GPU before it runs a study."""
    return torch.cuda.is_initialized() and torch.cuda.memory_reserved(gpu) > 0


def _cannot_start(gpu: str, fault: str) -> EcgNoiseError:
    cause = re.split(r"\.\s|\n", fault.strip())[0].rstrip(".")
    cures = {
        "driver": f"update the NVIDIA driver, or {_OTHER_BUILD}",
        "kernel image": _OTHER_BUILD,
        "not compiled": f"install builds of {_TORCH} with CUDA",
        "busy or unavailable": "end the other process that holds it in exclusive mode",
    }
    cure = next((cure for sign, cure in cures.items() if sign in cause), "see what `nvidia-smi` says of it")
    return EcgNoiseError(f"{gpu} is counted but cannot start ({cause}); {cure}, or {_without(gpu)}.")


def _without(gpu: str) -> str:
    return f"do without {gpu} by trainer.devices=[…] or trainer=cpu"
