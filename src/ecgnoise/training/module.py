"""The LightningModule that trains every model."""

import math
from functools import partial

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.hashing import seed_from
from ecgnoise.models.network import Network
from ecgnoise.training.data import Batch
from ecgnoise.training.preconditioning import Preconditioner
from ecgnoise.training.recipe import Recipe

_WARM_UP = 0.15
_MOMENTUM = 0.9
_DECAY, _DECAYS, _DECAY_FLOOR = 0.8, 21, 0.01


class Classifier(pl.LightningModule):
    """`noise` is added to every training batch on the device.

    With a `preconditioner`, for a head on fixed features, the optimiser is gradient descent.
    """

    def __init__(
        self,
        network: Network,
        recipe: Recipe,
        *,
        multilabel: bool,
        seed: int,
        records: int,
        steps_per_epoch: int,
        noise: nn.Module | None = None,
        preconditioner: Preconditioner | None = None,
    ) -> None:
        super().__init__()
        self.network, self.noise, self.recipe = network, noise, recipe
        self.preconditioner = preconditioner
        self.multilabel, self.seed, self.records = multilabel, seed, records
        self.steps_per_epoch = steps_per_epoch
        self._losses: dict[str, list[tuple[Tensor, int]]] = {"train_loss": [], "val_loss": []}

    def on_train_epoch_start(self) -> None:
        # A run that goes on from a checkpoint then draws what an unbroken one would.
        torch.manual_seed(seed_from(self.seed, self.current_epoch, self.global_rank))

    def training_step(self, batch: Batch, _: int) -> Tensor:
        inputs, truth = batch
        logits = self.network(self.noise(inputs) if self.noise else inputs)
        loss = self._loss(logits, truth, self.recipe.label_smoothing)
        self._losses["train_loss"].append((loss.detach(), len(truth)))
        if not self.recipe.l2:
            return loss
        return loss + self.recipe.l2 / (2 * self.records) * self.network.head.linear.weight.square().sum()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.preconditioner:
            self.preconditioner.apply_to(self.network.head.linear)

    def validation_step(self, batch: Batch, _: int) -> None:
        inputs, truth = batch
        self._losses["val_loss"].append((self._loss(self.network(inputs), truth, 0.0), len(truth)))

    def take_losses(self) -> dict[str, float]:
        """Return the mean losses since the last call."""
        means = {
            name: float(sum(loss * size for loss, size in steps) / sum(size for _, size in steps))
            for name, steps in self._losses.items()
        }
        self._losses = {name: [] for name in means}
        return means

    def configure_optimizers(self) -> OptimizerLRScheduler:
        trained = [parameter for parameter in self.network.parameters() if parameter.requires_grad]
        lr, decay = self.recipe.lr, self.recipe.weight_decay
        optimizer: torch.optim.Optimizer
        if self.preconditioner:
            # The bound holds for the whole set, so the batches of an epoch share one step.
            optimizer = torch.optim.SGD(trained, lr / self.steps_per_epoch, weight_decay=decay)
        elif self.recipe.optimizer == "sgd":
            optimizer = torch.optim.SGD(trained, lr, momentum=_MOMENTUM, weight_decay=decay)
        else:
            # The fused step is much quicker for small networks; Lightning cannot unscale gradients for it.
            fused = self.trainer.precision != "16-mixed"
            optimizer = torch.optim.AdamW(trained, lr, weight_decay=decay, fused=fused)
        if self.recipe.schedule == "constant":
            return optimizer
        shape = _one_cycle if self.recipe.schedule == "one_cycle" else _decay
        scheduler = torch.optim.lr_scheduler.LambdaLR(
            optimizer, partial(shape, self.steps_per_epoch * self.recipe.max_epochs)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def _loss(self, logits: Tensor, truth: Tensor, smoothing: float) -> Tensor:
        if self.multilabel:
            soft = truth * (1 - smoothing) + smoothing / 2
            return functional.binary_cross_entropy_with_logits(logits, soft) * truth.shape[1]
        return functional.cross_entropy(logits, truth, label_smoothing=smoothing)


def _decay(total_steps: int, step: int) -> float:
    """Yoon's factor and floor. The paper does not say how often: ours reaches the floor as training ends."""
    return max(_DECAY ** (step * (_DECAYS + 1) // total_steps), _DECAY_FLOOR)


def _one_cycle(total_steps: int, step: int) -> float:
    done = (step + 0.5) / total_steps
    if done < _WARM_UP:
        return done / _WARM_UP
    return (1 + math.cos(math.pi * (done - _WARM_UP) / (1 - _WARM_UP))) / 2
