"""What every LightningModule here shares: the optimiser, its schedule and the seeding of each epoch."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim import Optimizer

from ecgnoise.errors import unknown
from ecgnoise.hashing import seed_from
from ecgnoise.training.datamodule import Batch, NoisyDataModule
from ecgnoise.training.muon import Muon

_WARM_UP = 0.15
_MOMENTUM = 0.9
_DECAY, _DECAYS, _DECAY_FLOOR = 0.8, 21, 0.01
_DIRECTIONS = 128


class NetworkModule(pl.LightningModule):
    """Trains a network by the `loss` that a subclass gives. `Classifier` describes the arguments."""

    def __init__(
        self,
        network: nn.Module,
        *,
        lr: float = 1e-3,
        weight_decay: float = 0.0,
        optimizer: str | Callable[..., Optimizer] = "adamw",
        scheduler: str | Callable[..., Any] = "constant",
        interval: Literal["epoch", "step"] = "epoch",
        monitor: str = "val_loss",
        seed: int | None = None,
        head: "HeadStep | None" = None,
    ) -> None:
        super().__init__()
        for what, name, valid in (
            ("optimizer", optimizer, ("adamw", "sgd", "muon")),
            ("scheduler", scheduler, _SHAPES),
        ):
            if isinstance(name, str) and name not in valid:
                raise unknown(what, name, valid)
        self.network, self.lr, self.weight_decay = network, lr, weight_decay
        self._optimizer, self._scheduler = optimizer, scheduler
        self._interval, self._monitor = interval, monitor
        self._seed, self._head = seed, head

    def forward(self, inputs: Tensor) -> Tensor:
        return self.network(inputs)

    def loss(self, outputs: Tensor, targets: Tensor, /) -> Tensor:
        raise NotImplementedError

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        inputs, targets = batch
        loss = self.loss(self(inputs), targets)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(targets), sync_dist=True)
        return loss

    def on_train_epoch_start(self) -> None:
        if self._seed is not None:
            # Seeding absent GPUs too would take a tenth of a last layer's epoch.
            seeded = torch.default_generator if self.device.type == "cpu" else torch
            seeded.manual_seed(seed_from(self._seed, self.current_epoch, self.global_rank))

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        if self._head:
            self._head.adjust_gradient(self.network.get_submodule("head.linear"))

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimizer = self._new_optimizer([one for one in self.parameters() if one.requires_grad])
        if callable(self._scheduler):
            steps, per_epoch = self._steps()
            length = steps if self._interval == "step" else math.ceil(steps / per_epoch)
            scheduler = _call_offering(self._scheduler, optimizer, total_steps=length, T_max=length)
            return {
                "optimizer": optimizer,
                "lr_scheduler": {
                    "scheduler": scheduler,
                    "interval": self._interval,
                    "monitor": self._monitor,
                },
            }
        if (shape := _SHAPES[self._scheduler]) is None:
            return optimizer
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, partial(shape, self._steps()[0]))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def _new_optimizer(self, trained: list[nn.Parameter]) -> Optimizer:
        lr, decay = self.lr, self.weight_decay
        if callable(self._optimizer):
            optimizer = _call_offering(self._optimizer, trained, lr=lr, weight_decay=decay)
            if _may_flatten(optimizer):
                for weights in trained:
                    weights.data = weights.data.contiguous()
            return optimizer
        if self._head and self._head.preconditioned:
            # The bound holds for the whole set, so the batches of an epoch share one step.
            return torch.optim.SGD(trained, lr / self._steps()[1], weight_decay=decay)
        if self._optimizer == "muon":
            return Muon(trained, lr, weight_decay=decay)
        if self._optimizer == "sgd":
            return torch.optim.SGD(trained, lr, momentum=_MOMENTUM, weight_decay=decay)
        # The fused step is much quicker for small networks, but in mixed precision Lightning can neither
        # unscale nor clip its gradients.
        precision, clips = self.trainer.precision, bool(self.trainer.gradient_clip_val)
        fused = precision != "16-mixed" and not (clips and precision == "bf16-mixed")
        return torch.optim.AdamW(trained, lr, weight_decay=decay, fused=fused)

    def _steps(self) -> tuple[int, int]:
        """Return the optimiser's steps in the whole training, and in one epoch."""
        trainer, data = self.trainer, getattr(self.trainer, "datamodule", None)
        epochs, limit = trainer.max_epochs or -1, trainer.limit_train_batches
        if not isinstance(data, NoisyDataModule) or epochs < 0:
            total = int(trainer.estimated_stepping_batches)
            return total, math.ceil(
                min(total, trainer.num_training_batches / trainer.accumulate_grad_batches)
            )
        # Lightning's estimate would start the loader before a checkpoint has said which epoch comes next.
        batches = data.batches_per_epoch()
        batches = min(batches, limit) if isinstance(limit, int) else int(batches * limit)
        per_epoch = max(1, math.ceil(batches / trainer.accumulate_grad_batches))
        total = per_epoch * epochs
        return total if trainer.max_steps < 0 else min(total, trainer.max_steps), per_epoch


class HeadStep(nn.Module):
    """Changes the gradient of a study's last layer, and so holds under any loss or training step.

    It adds a penalty of `l2` on the weights, against the loss summed over the training `records`.

    Given a frozen network's `standardised` features, it also divides the gradient by a bound on the loss's
    curvature (Böhning 1992). Image features are strongly correlated, so plain steps either oscillate, which
    fools early stopping, or crawl. The bound is half the features' covariance, taken along its main
    directions. Steps of size 1 then lower the loss steadily to its minimum, whatever the features' number
    and scale.
    """

    directions: Tensor
    curvature: Tensor

    def __init__(self, l2: float, records: int, standardised: Tensor | None = None) -> None:
        super().__init__()
        self.penalty, self.preconditioned = l2 / records, standardised is not None
        if standardised is None:
            return
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            _, sizes, directions = torch.svd_lowrank(
                standardised.double(), min(_DIRECTIONS, *standardised.shape), 4
            )
        curvature = (sizes**2 / 2 + l2) / records
        self.register_buffer("directions", directions.float(), persistent=False)
        # The floor serves features that are constant, or fewer records than directions, with no penalty.
        self.register_buffer(
            "curvature", curvature.clamp_min(1e-4 * curvature[0] + 1e-6).float(), persistent=False
        )

    @torch.no_grad()
    def adjust_gradient(self, linear: Any) -> None:
        gradient = linear.weight.grad
        if gradient is None:
            return
        if self.penalty:
            gradient.add_(linear.weight, alpha=self.penalty)
        if self.preconditioned:
            along = gradient @ self.directions
            # No other direction curves more than the last of these.
            rest = 1 / self.curvature[-1]
            gradient.copy_(gradient * rest + (along * (1 / self.curvature - rest)) @ self.directions.T)
            linear.bias.grad.mul_(2)


def _call_offering(factory: Callable[..., Any], first: Any, **offered: Any) -> Any:
    """Call `factory` with those of `offered` that it takes and has not been given already."""
    wanted = inspect.signature(factory).parameters.keys() - getattr(factory, "keywords", {}).keys()
    return factory(first, **{name: value for name, value in offered.items() if name in wanted})


def _may_flatten(optimizer: Optimizer) -> bool:
    """LBFGS, and many optimisers from outside PyTorch, cannot take weights that lie with channels last."""
    return isinstance(optimizer, torch.optim.LBFGS) or not type(optimizer).__module__.startswith("torch.")


def _decay(total_steps: int, step: int) -> float:
    """Yoon's factor and floor. The paper does not say how often: ours reaches the floor as training ends."""
    return max(_DECAY ** (step * (_DECAYS + 1) // total_steps), _DECAY_FLOOR)


def _one_cycle(total_steps: int, step: int) -> float:
    done = (step + 0.5) / total_steps
    if done < _WARM_UP:
        return done / _WARM_UP
    return (1 + math.cos(math.pi * (done - _WARM_UP) / (1 - _WARM_UP))) / 2


_SHAPES = {"constant": None, "one_cycle": _one_cycle, "decay": _decay}
