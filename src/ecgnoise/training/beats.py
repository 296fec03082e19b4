"""Training with a second task: to find the clean signal's beats under the noise."""

from typing import Any

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.errors import EcgNoiseError
from ecgnoise.models.layers import convolution
from ecgnoise.models.resnet1d import ResNet1d
from ecgnoise.training.datamodule import Batch
from ecgnoise.training.module import Classifier

# Beats are read off the third block, in steps of this many of the network's samples.
_BLOCKS, _STEP = 3, 4
_TALLEST_MARK = 4


class BeatClassifier(Classifier):
    """Trains a `ResNet1d` to classify, and its early blocks to say where the beats are.

    A label is one answer for a whole record, and the beats are one for every few samples, so the network
    learns sooner to tell beats from artefacts. The layer that reads them off is not saved with the model.

    Parameters
    ----------
    network : torch.nn.Module
        It must hold a `ResNet1d`.
    beat_weight : float
        The weight of the beats' loss beside that of the classes.
    short_record_odds : list of float, optional
        For each class, the factor by which the trained model favours it on the shortest records. Ten seconds
        hold less evidence than thirty, so a rare class is otherwise missed more often there. The network
        needs its `length_range_s`.
    noise_alone_class : int, optional
        The place of the class for records that are too noisy. With it, some records of each batch are
        replaced by their fresh noise alone, under that class. Otherwise the model would guess a rhythm where
        there is no ECG.
    noise_alone_records : int
        How many records of each batch are so replaced. It is never more than half of them, rounded up.
    **settings
        As for `Classifier`.
    """

    odds: Tensor | None

    def __init__(
        self,
        network: nn.Module,
        *,
        beat_weight: NonNegativeFloat = 1.0,
        short_record_odds: list[PositiveFloat] | None = None,
        noise_alone_class: NonNegativeInt | None = None,
        noise_alone_records: PositiveInt = 1,
        **settings: Any,
    ) -> None:
        super().__init__(network, **settings)
        self.beat_weight, self.noise_alone_class = beat_weight, noise_alone_class
        self.noise_alone_records = noise_alone_records
        body = self._body()
        self.finder = BeatFinder(body) if body else None
        odds = torch.tensor(short_record_odds) if short_record_odds else None
        self.register_buffer("odds", odds, persistent=False)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        inputs, labels = batch
        if (body := self._body()) is None or self.finder is None:
            raise EcgNoiseError("module=beats trains only model=resnet1d, unfrozen; use module=classifier.")
        clean = getattr(getattr(self.trainer, "datamodule", None), "clean_inputs", None)
        alone = 0
        if self.noise_alone_class is not None:
            alone = min(self.noise_alone_records, (len(inputs) + 1) // 2)
            inputs, labels, clean = _first_without_ecg(inputs, labels, clean, self.noise_alone_class, alone)
        seen: dict[str, Tensor] = {}
        with (
            body.register_forward_pre_hook(lambda _, given: seen.update(signals=given[0])),
            body.layers[self.finder.layer].register_forward_hook(lambda _, __, maps: seen.update(maps=maps)),
        ):
            logits = self(inputs)
        if self.odds is not None:
            if not body.length_range_s or len(self.odds) != logits.shape[1]:
                raise EcgNoiseError(
                    f"module.short_record_odds needs model.length_range_s, and a factor for each of the "
                    f"{logits.shape[1]} classes; give them, or set it to null."
                )
            # The network learns to make up for this handicap, and is later used without it.
            handicap = body.shortness(seen["signals"]) * self.odds.log()
            # Noise alone is learned as it will be met, or the raised odds would find a rhythm in it.
            handicap[:alone] = 0
            logits = logits - handicap
        loss = self.loss(logits, labels)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=len(labels), sync_dist=True)
        error = self.finder(seen["maps"], inputs if clean is None else clean, seen["signals"].shape[-1])
        return loss + self.beat_weight * error

    def _body(self) -> ResNet1d | None:
        return next((part for part in self.network.modules() if isinstance(part, ResNet1d)), None)


def _first_without_ecg(
    inputs: Tensor, labels: Tensor, clean: Tensor | None, noisy_class: int, count: int
) -> tuple[Tensor, Tensor, Tensor]:
    if clean is None or noisy_class >= labels.shape[1]:
        raise EcgNoiseError(
            f"module.noise_alone_class needs train_on=fresh, and a number below {labels.shape[1]}; give "
            "them, or set it to null."
        )
    inputs, labels, clean = inputs.clone(), labels.clone(), clean.clone()
    inputs[:count] -= clean[:count]
    clean[:count] = labels[:count] = 0
    labels[:count, noisy_class] = 1
    return inputs, labels, clean


class BeatFinder(nn.Module):
    """Reads beats off a `ResNet1d`'s early maps, and returns its error against the clean signal's."""

    def __init__(self, body: ResNet1d) -> None:
        super().__init__()
        blocks = min(_BLOCKS, len(body.widths))
        self.layer = 1 + 3 * blocks
        self.read = convolution(body.widths[blocks - 1], 2 ** (blocks + 1) // _STEP, 3)
        for weights in self.read.parameters():
            nn.init.zeros_(weights)

    def forward(self, maps: Tensor, clean: Tensor, samples: int) -> Tensor:
        """`clean` may have any rate; `samples` is its length at the network's."""
        # A QRS complex is the steepest part of an ECG, so its slopes mark it without any detector.
        lag = max(round(2 * clean.shape[-1] / samples), 1)
        slopes = functional.pad((clean[..., lag:] - clean[..., :-lag]).abs().mean(1, keepdim=True), (0, lag))
        steepest = functional.adaptive_max_pool1d(slopes, samples // _STEP)[:, 0]
        marks = steepest / (steepest.square().mean(-1, keepdim=True).sqrt() + 1e-6)
        found = self.read(maps).permute(0, 2, 3, 1).flatten(1)[:, : marks.shape[-1]]
        return functional.mse_loss(found.float(), marks.clamp_max(_TALLEST_MARK))
