"""Temperature scaling (Guo et al. 2017)."""

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Callback
from scipy.optimize import minimize_scalar

from ecgnoise.training.module import Classifier

_FACTORS = (0.2, 5.0)


class Calibrate(Callback):
    """At the end of a training, scales all logits by the factor with the lowest validation loss.

    The likeliest class of every record stays the same. The factor goes into the last layer's weights.
    """

    def on_fit_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        assert isinstance(pl_module, Classifier)
        loader = trainer.datamodule.val_dataloader()  # type: ignore[attr-defined]
        with torch.no_grad():
            batches = [(pl_module.eval()(inputs), labels) for inputs, labels in loader]
            logits, labels = (torch.cat(column) for column in zip(*batches, strict=True))
            best = minimize_scalar(lambda by: float(pl_module.loss(by * logits, labels)), bounds=_FACTORS)
            for weights in pl_module.network.get_submodule("head.linear").parameters():
                weights.mul_(best.x)
