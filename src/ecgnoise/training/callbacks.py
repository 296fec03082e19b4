"""The callbacks that every study has, where Lightning's own would not keep its guarantees."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import Callback, Checkpoint
from torch import Tensor

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path, write_bytes
from ecgnoise.training.devices import use_full_float32

# An epoch of a frozen network's last layer takes hardly longer than writing a file.
_WRITE_EVERY_S = 1.0


class History(Callback):
    """Writes each epoch's logged metrics to a file, and with `keep_best` ends on the best weights.

    The best weights are part of this callback's state, and so of the checkpoint. `ModelCheckpoint` keeps them
    in a second file, which a kill can leave out of step with the first.
    """

    def __init__(self, path: Path, keep_best: bool, on_epoch: Callable[[], None] | None = None) -> None:
        self.path, self.keep_best, self.on_epoch = path, keep_best, on_epoch
        self.epochs: list[dict[str, float]] = []
        self.best: dict[str, Tensor] = {}
        self.lowest = math.inf
        self._validated = False
        self._written_at = -math.inf

    @property
    def state_key(self) -> str:
        return "BestWeights"  # As in released checkpoints.

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        # Released checkpoints hold no state for EarlyStopping.
        losses = [epoch["val_loss"] for epoch in self.epochs if "val_loss" in epoch]
        for stopping in trainer.early_stopping_callbacks if self.lowest in losses else ():
            if stopping.monitor == "val_loss" and stopping.best_score.isinf():
                stopping.best_score = stopping.best_score.new_tensor(self.lowest)
                stopping.wait_count = len(losses) - 1 - losses.index(self.lowest)

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if trainer.sanity_checking:
            return
        self._validated = True
        if (
            self.keep_best
            and (loss := float(trainer.callback_metrics.get("val_loss", math.inf))) < self.lowest
        ):
            state = pl_module.get_submodule("network").state_dict()
            self.lowest, self.best = (
                loss,
                {name: tensor.to("cpu", copy=True) for name, tensor in state.items()},
            )

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        metrics = {
            name: float(value)
            for name, value in trainer.callback_metrics.items()
            if self._validated or not name.startswith("val_")
        }
        if not all(math.isfinite(metrics.get(name, 0)) for name in ("train_loss", "val_loss")):
            raise EcgNoiseError(f"Training diverged in epoch {len(self.epochs) + 1}; lower trainer.lr.")
        self.epochs.append(metrics)
        self._validated = False
        if time.monotonic() - self._written_at >= _WRITE_EVERY_S:
            self._write(trainer, durable=False)
        if self.on_epoch:
            self.on_epoch()

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        if self.best:
            pl_module.get_submodule("network").load_state_dict(self.best)
        self._write(trainer, durable=True)

    def on_exception(
        self, trainer: pl.Trainer, pl_module: pl.LightningModule, exception: BaseException
    ) -> None:
        with suppress(OSError):
            if self.epochs:
                self._write(trainer, durable=False)

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.epochs, "best": self.best, "lowest": self.lowest}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epochs, self.best = state_dict["history"], state_dict["best"]
        self.lowest = state_dict.get("lowest") or min(epoch["val_loss"] for epoch in self.epochs)

    def _write(self, trainer: pl.Trainer, *, durable: bool) -> None:
        self._written_at = time.monotonic()
        if trainer.is_global_zero:
            write_bytes(self.path, json.dumps(self.epochs).encode() + b"\n", durable=durable)


class Resumable(Checkpoint):
    """Saves all that is needed to go on, at the end of an epoch and at most every `every_s` seconds.

    `ModelCheckpoint` saves by the clock only within an epoch, from where a training does not resume exactly.
    """

    def __init__(self, path: Path, every_s: float) -> None:
        self.path, self.every_s = path, every_s
        self.saved_at = time.time()

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        last = trainer.should_stop or trainer.current_epoch + 1 == trainer.max_epochs
        last = last or 0 <= trainer.max_steps <= trainer.global_step
        if last or not trainer.strategy.broadcast(time.time() - self.saved_at >= self.every_s):
            return
        if trainer.is_global_zero:
            with atomic_path(self.path) as partial:
                trainer.save_checkpoint(partial, weights_only=False)
        else:
            trainer.save_checkpoint(self.path, weights_only=False)  # Writes nothing, but all must call it.
        self.saved_at = time.time()


class FullFloat32(Callback):
    """A callback, because each of DDP's processes starts with PyTorch's defaults."""

    def setup(self, trainer: pl.Trainer, pl_module: pl.LightningModule, stage: str) -> None:
        use_full_float32()
