"""Running Lightning's Trainer on one fold."""

import json
import logging
import signal
import sys
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import SIGTERMException

from ecgnoise.errors import EcgNoiseError
from ecgnoise.training.callbacks import BestWeights, History, Resumable
from ecgnoise.training.data import FoldData
from ecgnoise.training.hardware import Hardware
from ecgnoise.training.module import Classifier

log = logging.getLogger(__name__)


def _silence_lightning() -> None:
    """Its advice is on choices that are made on purpose here."""
    for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")


class _QuietDDP(DDPStrategy):
    def __setstate__(self, state: dict[str, Any]) -> None:
        # A spawned process inherits no filters, and unpickles this before it says anything.
        _silence_lightning()
        super().__setstate__(state)


def fit(
    module: Classifier,
    data: FoldData,
    hardware: Hardware,
    device: torch.device,
    precision: str,
    folder: Path,
    on_epoch: Callable[[int, dict[str, float]], None],
) -> History:
    """Train, going on from any checkpoint in `folder`, and leave the best weights in `module`."""
    checkpoint, history_path = folder / "checkpoint.ckpt", folder / "history.json"
    processes = hardware.processes()
    reported = 0

    def report(history: History) -> None:
        nonlocal reported
        for epoch in range(reported, len(history)):
            on_epoch(epoch, history[epoch])
        reported = len(history)

    placement: dict[str, Any] = {"devices": [device.index] if device.type == "cuda" else 1}
    if processes > 1:
        if device.type != "cpu" and processes > len(hardware.available()):
            raise EcgNoiseError(f"There are fewer than {processes} GPUs here; lower trainer.devices.")
        # Spawned processes get the model as an object. Lightning's default would replay the command
        # line instead, and with it the whole sweep.
        placement = {"devices": processes, "strategy": _QuietDDP(start_method="spawn")}
    resume = checkpoint if _is_whole(checkpoint) else None
    with warnings.catch_warnings():
        _silence_lightning()
        trainer = pl.Trainer(
            accelerator=device.type,
            precision="32-true" if precision == "float32" else precision,  # type: ignore[arg-type]
            max_epochs=module.recipe.max_epochs,
            callbacks=[
                BestWeights(module.recipe.patience, history_path, report if processes == 1 else None),
                Resumable(checkpoint, hardware.checkpoint_every_s),
            ],
            # Under Slurm, the launcher does the requeueing; Lightning must not take the job for its own.
            plugins=[LightningEnvironment()],
            default_root_dir=folder,
            logger=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            reload_dataloaders_every_n_epochs=1,
            **placement,
        )
        if resume:
            log.info("Going on from %s", checkpoint.name)
        try:
            trainer.fit(module, data, ckpt_path=resume, weights_only=True)
        except SIGTERMException:
            # Lightning would end the process with the exit code of a success.
            sys.exit(128 + signal.SIGTERM)
        except torch.multiprocessing.ProcessRaisedException as error:
            raise EcgNoiseError(f"A DDP process failed: {str(error).strip().splitlines()[-1]}") from error
    history = json.loads(history_path.read_text())
    report(history)
    return history


def _is_whole(checkpoint: Path) -> bool:
    if not checkpoint.exists():
        return False
    try:
        with zipfile.ZipFile(checkpoint) as archive:
            if archive.testzip() is None:
                return True
    except zipfile.BadZipFile:
        pass
    log.warning("%s is damaged; training starts again", checkpoint.name)
    return False
