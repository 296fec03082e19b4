"""What happens between epochs."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import pytorch_lightning as pl
from pytorch_lightning.callbacks import Callback, Checkpoint
from torch import Tensor

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import atomic_path, write_json
from ecgnoise.training.module import Classifier

History: TypeAlias = list[dict[str, float]]


class BestWeights(Callback):
    """Stops when the validation loss stops falling, and ends on the weights that had the lowest.

    The history goes through a file, because under DDP this object lives in another process.
    """

    def __init__(self, patience: int, history_path: Path, on_epoch: Callable[[History], None] | None) -> None:
        self.patience, self.history_path, self.on_epoch = patience, history_path, on_epoch
        self.history: History = []
        self.best: dict[str, Tensor] = {}

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        assert isinstance(pl_module, Classifier)
        losses = trainer.strategy.broadcast(pl_module.take_losses())
        if not all(map(math.isfinite, losses.values())):
            raise EcgNoiseError(f"Training diverged in epoch {len(self.history) + 1}; lower trainer.lr.")
        self.history.append(losses)
        if self.on_epoch:
            self.on_epoch(self.history)
        if self.patience:
            validation = [epoch["val_loss"] for epoch in self.history]
            since_best = len(validation) - 1 - validation.index(min(validation))
            if since_best == 0:
                state = pl_module.network.state_dict()
                self.best = {name: tensor.to("cpu", copy=True) for name, tensor in state.items()}
            trainer.should_stop = since_best >= self.patience

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        assert isinstance(pl_module, Classifier)
        if self.best:
            pl_module.network.load_state_dict(self.best)
        if trainer.is_global_zero:
            write_json(self.history_path, self.history)

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history, self.best = state_dict["history"], state_dict["best"]


class Resumable(Checkpoint):
    """Saves all that is needed to go on, at the end of an epoch and at most every `every_s` seconds."""

    def __init__(self, path: Path, every_s: float) -> None:
        self.path, self.every_s = path, every_s
        self.saved_at = time.time()

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        last = trainer.should_stop or trainer.current_epoch + 1 == trainer.max_epochs
        if last or not trainer.strategy.broadcast(time.time() - self.saved_at >= self.every_s):
            return
        if trainer.is_global_zero:
            with atomic_path(self.path) as partial:
                trainer.save_checkpoint(partial, weights_only=False)
        else:
            trainer.save_checkpoint(self.path, weights_only=False)  # Writes nothing, but all must call it.
        self.saved_at = time.time()
