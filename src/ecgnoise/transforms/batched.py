"""The image transforms on tensors, many records at once, for a GPU. NumPy's forms are faster on a CPU."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ecgnoise.io.record import Signal
from ecgnoise.transforms.base import ModelInput, Transform
from ecgnoise.transforms.wavelets import Wavelet, plan_for


def transform_all(
    transform: Transform, signals: Sequence[Signal], fs: float, device: torch.device
) -> list[ModelInput]:
    """Return what `transform` makes of each signal. Those of equal length go to the device together."""
    made: dict[int, ModelInput] = {}
    for shape in {signal.shape for signal in signals}:
        alike = [index for index, signal in enumerate(signals) if signal.shape == shape]
        batch = np.stack([transform.filtered(signals[index], fs) for index in alike])
        result = transform.on_device(torch.tensor(batch, dtype=torch.float64, device=device), fs)
        if result is None:
            return [transform(signal, fs) for signal in signals]
        made.update(zip(alike, result.float().cpu().numpy(), strict=True))
    return [made[index] for index in range(len(signals))]


def magnitudes(
    signals: Tensor, fs: float, size: int, limits_hz: tuple[float, float] | None, wavelet: Wavelet
) -> Tensor:
    """`wavelets.magnitudes`. torch has no DCT, so this takes FFTs of twice the length."""
    samples, device = signals.shape[-1], signals.device
    plan = plan_for(samples, fs, size, limits_hz, wavelet)
    centred = signals - signals[..., :1]
    centred = centred - centred.mean(-1, keepdim=True)
    mirrored = torch.fft.rfft(torch.cat([centred, centred.flip(-1)], -1))[..., :samples]
    cosines = (mirrored * _ramp(samples, -0.5 / samples, device)).real.float()
    spectrum = torch.nn.functional.pad(cosines, (0, samples + 2))
    rows = []
    for group in plan.groups:
        width, points = group.filters.shape[1], size * group.per_column
        bands = spectrum.unfold(-1, width, 1)[..., torch.tensor(group.first_bins, device=device), :]
        filters = torch.tensor(group.filters, device=device) * _ramp(width, 0.5 / points, device).to(
            torch.complex64
        )
        envelope = torch.fft.ifft(bands * filters, 2 * points, norm="forward")[..., :points].abs()
        rows.append(envelope.unflatten(-1, (size, -1)).sum(-1))
    return torch.tensor(plan.row_weights.toarray(), device=device) @ torch.cat(rows, -2)


def densities(
    signals: Tensor, delays: Tensor, weights: Sequence[tuple[float, float]], size: int, reach: float
) -> Tensor:
    """Return leads × `size` × `size` shares of an attractor's points, for leads × samples in 0…1."""
    leads, samples = signals.shape
    time = torch.arange(samples, device=signals.device)
    plane = signals.new_zeros(2, leads, samples)
    for step, (to_v, to_w) in enumerate(weights):
        at = (time - step * delays[:, None]).clamp_min(0)
        before = at.long()
        after = (before + 1).clamp_max(samples - 1)
        delayed = torch.lerp(signals.gather(1, before), signals.gather(1, after), at - before)
        plane += torch.stack([-to_w * delayed, to_v * delayed])
    row, column = ((plane / reach + 1) * size / 2).long().clamp(0, size - 1)
    counted = (time >= ((len(weights) - 1) * delays[:, None]).ceil()).to(signals.dtype)
    counts = signals.new_zeros(leads, size**2).scatter_add_(1, row * size + column, counted)
    return (counts / counted.sum(1, keepdim=True)).unflatten(1, (size, size))


def unit_range(values: Tensor, axes: int | tuple[int, ...]) -> Tensor:
    raised = values - values.amin(axes, keepdim=True)
    return raised / raised.amax(axes, keepdim=True).clamp_min(torch.finfo(values.dtype).tiny)


def _ramp(length: int, half_turns: float, device: torch.device) -> Tensor:
    return torch.exp(1j * math.pi * half_turns * torch.arange(length, dtype=torch.float64, device=device))
