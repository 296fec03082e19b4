"""The LightningModule that trains a study's classifiers."""

from collections.abc import Callable
from typing import Any, Literal

from torch import Tensor, nn
from torch.nn import functional
from torch.optim import Optimizer

from ecgnoise.models.network import to_probabilities
from ecgnoise.training.datamodule import Batch
from ecgnoise.training.optimising import HeadStep, NetworkModule


class Classifier(NetworkModule):
    """Trains a network to classify, in a study or in your own `Trainer`.

    It is a `LightningModule` that logs `train_loss`, `val_loss` and `val_accuracy` once an epoch. For a loss
    of your own, override `loss`; for anything else, override `training_step` or another of Lightning's hooks.

    Parameters
    ----------
    network : torch.nn.Module
        From a batch of inputs to records × classes logits.
    lr, weight_decay : float
        The optimiser's learning rate and weight decay.
    label_smoothing : float
        The share of each training label that is spread over all classes.
    multilabel : bool
        Whether a record can have several classes.
    optimizer : {"adamw", "sgd", "muon"} or callable
        A callable, such as `torch.optim.RAdam`, takes the parameters.
    scheduler : {"constant", "one_cycle", "decay"} or callable
        A callable takes the optimiser. It is given the length of the training as `total_steps` or `T_max`,
        if it has such an argument.
    interval : {"epoch", "step"}
        How often a callable's scheduler steps.
    monitor : str
        The metric that `ReduceLROnPlateau` follows.
    seed : int, optional
        Seeds torch anew in each epoch, so that a training that resumes ends as an unbroken one.
    head : HeadStep, optional
        Set by a study, for the last layer that it adds to a model.

    Examples
    --------
    >>> import torch
    >>> from torch import nn
    >>> import ecgnoise
    >>> network = nn.Sequential(nn.Conv1d(1, 2, 15), nn.AdaptiveAvgPool1d(1), nn.Flatten())
    >>> ecgnoise.Classifier(network, lr=0.01)(torch.zeros(8, 1, 2500)).shape
    torch.Size([8, 2])
    """

    def __init__(
        self,
        network: nn.Module,
        *,
        lr: float = 1e-3,
        weight_decay: float = 0.0,
        label_smoothing: float = 0.0,
        multilabel: bool = False,
        optimizer: str | Callable[..., Optimizer] = "adamw",
        scheduler: str | Callable[..., Any] = "constant",
        interval: Literal["epoch", "step"] = "epoch",
        monitor: str = "val_loss",
        seed: int | None = None,
        head: HeadStep | None = None,
    ) -> None:
        super().__init__(
            network,
            lr=lr,
            weight_decay=weight_decay,
            optimizer=optimizer,
            scheduler=scheduler,
            interval=interval,
            monitor=monitor,
            seed=seed,
            head=head,
        )
        self.multilabel, self.label_smoothing = multilabel, label_smoothing

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Return a batch's mean loss: cross-entropy, or its binary form if `multilabel`.

        Parameters
        ----------
        logits : torch.Tensor, shape (records, classes)
            The network's output.
        labels : torch.Tensor, shape (records, classes)
            1 where a record has the class, and 0 elsewhere.

        Returns
        -------
        torch.Tensor
            One number.

        Examples
        --------
        >>> import torch
        >>> import ecgnoise
        >>> round(ecgnoise.Classifier(torch.nn.Identity()).loss(torch.zeros(2, 2), torch.eye(2)).item(), 3)
        0.693
        """
        smoothing = self.label_smoothing if self.training else 0.0
        if self.multilabel:
            soft = labels * (1 - smoothing) + smoothing / 2
            return functional.binary_cross_entropy_with_logits(logits, soft) * labels.shape[1]
        return functional.cross_entropy(logits, labels, label_smoothing=smoothing)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._evaluate("val", *batch)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self._evaluate("test", *batch)

    def predict_step(self, batch: Batch | Tensor, batch_idx: int) -> Tensor:
        return to_probabilities(self(batch if isinstance(batch, Tensor) else batch[0]), self.multilabel)

    def _evaluate(self, stage: str, inputs: Tensor, labels: Tensor) -> None:
        logits = self(inputs)
        if self.multilabel:
            right = (logits > 0) == (labels > 0.5)
        else:
            right = logits.argmax(1) == (labels if labels.ndim == 1 else labels.argmax(1))
        metrics = {f"{stage}_loss": self.loss(logits, labels), f"{stage}_accuracy": right.float().mean()}
        self.log_dict(metrics, batch_size=len(labels), sync_dist=True, prog_bar=True)
