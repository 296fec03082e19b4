"""Makes sure that the network which is saved and scored is the one that was trained.

A study saves only the weights of the network that it handed to the module, and builds the layers again from
the config. A user's module or callback can break either link, and Lightning would not notice.
"""

from typing import Any

import pytorch_lightning as pl
import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.modules.dropout import _DropoutNd

from ecgnoise.errors import EcgNoiseError
from ecgnoise.models.network import Network

_IN_THE_MODEL = "train the network that it is given, and make any other in a class named by model._target_"


class SavedIsTrained(pl.Callback):
    """Made before the module, so that it knows `network` as the config built it."""

    def __init__(self, network: nn.Module) -> None:
        self.network, self._layers, self._start = network, _layers(network), _sums(network)
        self._had_loss = self._body_had_gradient = False

    def check_layers(self, module: pl.LightningModule) -> None:
        name, held = type(module).__name__, getattr(module, "network", None)
        # torch.compile wraps a network, and leaves what it computes as it is.
        if getattr(held, "_orig_mod", held) is not self.network:
            raise EcgNoiseError(
                f"{name} replaces self.network, so an untrained one would be scored; {_IN_THE_MODEL}."
            )
        if changed := sorted(_layers(self.network) ^ self._layers):
            raise EcgNoiseError(
                f"{name} or a callback changes the layer network.{changed[0][0]}, which the saved model "
                f"would not have; {_IN_THE_MODEL}."
            )

    def check_weights(self, module: pl.LightningModule) -> None:
        """Call this after `fit`, which runs no hook if it has no step to take."""
        self.check_layers(module)
        moved, network = self._moved(), self.network if isinstance(self.network, Network) else None
        if moved.isdisjoint(["head.linear.weight"] if network else dict(self.network.named_parameters())):
            raise EcgNoiseError(
                f"The training left {'the last layer' if network else 'the network'} as it began, so there "
                "is nothing to score; check that the loss comes from self.network, that the optimiser has "
                "its weights and a learning rate, and that the trainer's limits allow a step."
            )
        if network and network.frozen and any(name.startswith("body.") for name in moved):
            raise EcgNoiseError(
                "The training changed a frozen network, of which only the last layer is saved; "
                "set model.frozen=false."
            )

    def on_train_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.check_layers(pl_module)

    def on_before_optimizer_step(self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any) -> None:
        self._body_had_gradient = self._body_had_gradient or any(
            weights.grad is not None for weights in self._trained_body()
        )

    def on_before_backward(self, trainer: pl.Trainer, pl_module: pl.LightningModule, *_: Any) -> None:
        self._had_loss = True

    def on_train_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        # A step may skip its batch, but a first epoch without any loss is a forgotten `return`.
        if pl_module.automatic_optimization and not self._had_loss and trainer.current_epoch == 0:
            raise EcgNoiseError(
                f"{type(pl_module).__name__}.training_step returned no loss, so nothing was trained; "
                "end it with `return loss`."
            )

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self.check_layers(pl_module)
        if self._body_had_gradient or not self._had_loss or not self._trained_body():
            return
        if not any(name.startswith("body.") for name in self._moved()):
            raise EcgNoiseError(
                f"The loss of {type(pl_module).__name__} never reached the layers of self.network before "
                "the last; compute it from self(inputs), or set model.frozen=true."
            )

    def _moved(self) -> set[str]:
        return {name for name, sums in _sums(self.network).items() if sums != self._start.get(name)}

    def _trained_body(self) -> list[nn.Parameter]:
        body = self.network.body.parameters() if isinstance(self.network, Network) else ()
        return [weights for weights in body if weights.requires_grad]


def _layers(network: nn.Module) -> set[tuple[str, str]]:
    """Dropout does nothing in a test, and DDP may swap one kind of batch norm for another."""
    return {
        (name, "batch norm" if isinstance(layer, _BatchNorm) else type(layer).__name__)
        for name, layer in network.named_modules()
        if not isinstance(layer, _DropoutNd | nn.Identity)
    }


def _sums(network: nn.Module) -> dict[str, int]:
    """Return a checksum of each tensor. Sums of whole numbers are exact, on any device and in any order."""
    return {
        name: int(tensor.real.float().cpu().view(torch.int32).sum())
        for name, tensor in network.state_dict().items()
        if isinstance(tensor, torch.Tensor)
    }
