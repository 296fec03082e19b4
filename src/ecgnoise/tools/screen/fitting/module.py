"""The network in torch, its loss, and the way from and to the weights that NumPy runs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.inference.screener.network import NOISY, SNR, SNR_UNIT_DB, UNUSABLE, Layer, Weights, polarity
from ecgnoise.models.layers import convolution
from ecgnoise.tools.screen.fitting.batches import TARGETS
from ecgnoise.training.optimising import NetworkModule

# Positives are rare among seconds, and each row has ten of them but one verdict.
_SECONDS_WEIGHT, _SNR_WEIGHT = 1.5, 2.0
# A "clean" ECG has noise of its own from about here up, so its true SNR is not known.
_SURE_BELOW_DB = 23


class ScreenerModule(NetworkModule):
    """Learns the verdicts on seconds and on records, and the SNR."""

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        given = dict(zip(TARGETS, labels.unbind(1), strict=True))
        weights = given["noisy_weight"]
        by_second = cross_entropy(logits[..., NOISY], given["noisy"], weights, reduction="sum")
        loss = self._of_records(logits, given) + _SECONDS_WEIGHT * by_second / weights.sum().clamp(min=1)
        if logits.shape[-1] <= SNR:
            return loss
        snr, truth = logits[..., SNR], given["snr_db"] / SNR_UNIT_DB
        sure = (
            torch.where(torch.minimum(snr, truth) * SNR_UNIT_DB > _SURE_BELOW_DB, 0.2, 1)
            * given["snr_weight"]
        )
        errors = functional.smooth_l1_loss(snr, truth, reduction="none", beta=0.1)
        return loss + _SNR_WEIGHT * (sure * errors).sum() / given["snr_weight"].count_nonzero().clamp(min=1)

    def _of_records(self, logits: Tensor, given: dict[str, Tensor]) -> Tensor:
        verdict, lead = (given[name][:, 0].long() for name in ("verdict", "lead"))
        verdicts, most = int(verdict.max()) + 1, int(lead.max()) + 1
        places, by_row = verdict * most + lead, logits[..., UNUSABLE].mean(dim=1)
        pieces = places.bincount(minlength=verdicts * most).view(verdicts, most)
        sums = by_row.new_zeros(verdicts * most).index_add(0, places, by_row).view(verdicts, most)
        worst = (sums / pieces.clamp(min=1)).masked_fill(pieces == 0, -torch.inf).amax(dim=1)
        crowd = (pieces > 0).sum(dim=1).log()
        truth, weight = (
            by_row.new_zeros(verdicts).scatter(0, verdict, given[name][:, 0])
            for name in ("unusable", "unusable_weight")
        )
        allowance = self.network.get_parameter("allowance")
        # Annotators disagree on the borderline, and no label should be learnt by heart.
        whole = cross_entropy(worst - allowance * crowd, 0.003 + 0.98 * truth, weight, reduction="sum")
        return whole / weight.sum().clamp(min=1)


class ScreenerNetwork(nn.Module):
    """`network.forward`, with batch norms while it is trained from scratch; they are folded in afterwards."""

    def __init__(self, layers: Sequence[Layer], start: Weights | None = None, allowance: float = 0.5) -> None:
        super().__init__()
        self.layers = tuple(layers)
        widths = [1, *(layer.channels for layer in layers)]
        self.convolutions = nn.ModuleList(
            convolution(inputs, one.channels, one.kernel, one.stride, bias=False, padding=one.padding)
            for inputs, one in zip(widths, layers, strict=False)
        )
        self.norms = nn.ModuleList(_Bias(width) if start else nn.BatchNorm2d(width) for width in widths[1:])
        self.head = nn.Linear(widths[-1], len(start["head.bias"]) if start else SNR + 1)
        self.dropout = nn.Dropout(0.1)
        self.allowance = nn.Parameter(torch.tensor(allowance))
        if start:
            self._load(start)
        else:
            # A gain that turned negative could not be folded through the absolute value.
            self.norms[0].weight.requires_grad_(False)

    def forward(self, inputs: Tensor) -> Tensor:
        features = inputs[:, None, None].contiguous(memory_format=torch.channels_last)
        for index, (convolve, norm) in self._numbered():
            result = convolve(features).contiguous(memory_format=torch.channels_last)
            result = norm(self._without_polarity(result, inputs) if index == 0 else result).relu()
            features = result + features if self.layers[index].stride == 1 else result
        features = features[:, :, 0].transpose(1, 2)
        # Dropout would only blur the SNR.
        return torch.cat([self.head(self.dropout(features))[..., :SNR], self.head(features)[..., SNR:]], -1)

    def _without_polarity(self, result: Tensor, inputs: Tensor) -> Tensor:
        first, signs = self.layers[0], result.detach().sign()
        upright = torch.from_numpy(polarity(inputs.numpy())).repeat_interleave(RATE // first.stride, dim=1)
        signs[:, : first.signed] = upright[:, None, None]
        return result * signs

    @torch.no_grad()
    def weights(self) -> dict[str, np.ndarray]:
        found = {"head.weight": self.head.weight.T, "head.bias": self.head.bias}
        for index, (convolve, norm) in self._numbered():
            kernel, bias = convolve.weight[:, :, 0].permute(2, 1, 0), norm.bias
            if isinstance(norm, nn.BatchNorm2d):
                assert norm.running_var is not None
                assert norm.running_mean is not None
                gain = norm.weight / (norm.running_var + norm.eps).sqrt()
                kernel, bias = kernel * gain, bias - gain * norm.running_mean
            found |= {f"{index}.weight": kernel, f"{index}.bias": bias}
        return {name: tensor.detach().contiguous().numpy().copy() for name, tensor in found.items()}

    @torch.no_grad()
    def _load(self, start: Weights) -> None:
        for index, (convolve, norm) in self._numbered():
            convolve.weight.copy_(torch.tensor(start[f"{index}.weight"]).permute(2, 1, 0)[:, :, None])
            norm.bias.copy_(torch.tensor(start[f"{index}.bias"]))
        self.head.weight.copy_(torch.tensor(start["head.weight"]).T)
        self.head.bias.copy_(torch.tensor(start["head.bias"]))

    def _numbered(self) -> Iterator[tuple[int, tuple[Any, Any]]]:
        return enumerate(zip(self.convolutions, self.norms, strict=True))


class _Bias(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.bias = nn.Parameter(torch.zeros(channels))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return features + self.bias[:, None, None]
