"""Image networks without their last layer, each with its own input size and normalisation."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn import functional

from ecgnoise.errors import EcgNoiseError, explain, unknown
from ecgnoise.models.weights import load_all, read_weights

_TIMEOUT_S = 60


class ImageBackbone(nn.Module, ABC):
    """Records × leads × height × width in 0…1 → features. Each lead is one image, grey or RGB."""

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        architecture: str,
        network: nn.Module,
        size: Sequence[int],
        mean: Sequence[float],
        std: Sequence[float],
    ) -> None:
        super().__init__()
        self.architecture = architecture
        self.network = network
        self.size = tuple(size)
        self.register_buffer("mean", torch.tensor(mean).view(-1, 1, 1), persistent=False)
        self.register_buffer("std", torch.tensor(std).view(-1, 1, 1), persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        leads = images.flatten(0, 1) if images.ndim == 5 else images.flatten(0, 1)[:, None]
        resized = functional.interpolate(leads, self.size, mode="bilinear", antialias=True)
        colour = ((resized - self.mean) / self.std).contiguous(memory_format=torch.channels_last)
        return self.network(colour).float().reshape(len(images), -1)

    def load_weights(self, weights: str) -> None:
        """Load 'pretrained' weights, or those in a file of the library's own layout."""
        state = self._fetch() if weights == "pretrained" else read_weights(Path(weights))
        load_all(self.network, state, weights, self.architecture, removed=("classifier", "head"))

    @abstractmethod
    def _download(self) -> Mapping[str, Tensor]: ...

    def _fetch(self) -> Mapping[str, Tensor]:
        before = socket.getdefaulttimeout()
        socket.setdefaulttimeout(_TIMEOUT_S)
        try:
            return self._download()
        except Exception as error:  # Each library and HTTP client has errors of its own.
            raise EcgNoiseError(
                f"The pretrained weights of {self.architecture} could not be fetched "
                f"({explain(error)[:120]}): "
                "download them elsewhere and pass model.weights=FILE, or ask for model.weights=random."
            ) from error
        finally:
            socket.setdefaulttimeout(before)


class TimmBackbone(ImageBackbone):
    """Any of timm's networks; a tag in the name, as in `resnet50.a1_in1k`, chooses its weights."""

    def __init__(self, architecture: str, input_size: PositiveInt | None = None) -> None:
        import timm

        self.check(architecture)
        network = timm.create_model(architecture, num_classes=0)
        config = timm.get_pretrained_cfg(architecture, allow_unregistered=True) or timm.models.PretrainedCfg()
        size = (input_size, input_size) if input_size else config.input_size[1:]
        if config.fixed_input_size and size != config.input_size[1:]:
            raise EcgNoiseError(f"{architecture} takes only its own input size; remove model.input_size.")
        super().__init__(architecture, network, size, config.mean, config.std)

    @staticmethod
    def check(architecture: str, **_: object) -> None:
        import timm

        base, _dot, tag = architecture.partition(".")
        if not timm.is_model(base):
            raise EcgNoiseError(f"timm has no network '{architecture}'; `timm.list_models()` names them all.")
        if tag and architecture not in (tagged := timm.list_pretrained(f"{base}.*")):
            raise unknown("timm model", architecture, tagged)

    def _download(self) -> Mapping[str, Tensor]:
        import timm

        return timm.create_model(self.architecture, pretrained=True, num_classes=0).state_dict()


class TorchvisionBackbone(ImageBackbone):
    def __init__(
        self, architecture: Literal["alexnet", "googlenet", "vgg16"], input_size: PositiveInt = 224
    ) -> None:
        from torchvision import models

        mean, std = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
        if architecture == "googlenet":
            network = models.googlenet(aux_logits=False, init_weights=True)
            network.fc = nn.Identity()
            # Its weights were ported from TensorFlow, and take inputs in −1…1.
            mean = std = (0.5, 0.5, 0.5)
        else:
            network = models.get_model(architecture)
            network.classifier[-1] = nn.Identity()
        super().__init__(architecture, network, (input_size, input_size), mean, std)

    def _download(self) -> Mapping[str, Tensor]:
        from torchvision import models

        weights = models.get_model_weights(self.architecture)["IMAGENET1K_V1"]
        return weights.get_state_dict(check_hash=True, weights_only=True)
