"""What is measured in a window, with nothing learnt: each electrode's own noise, and the typical beat.

All of it treats the electrodes alike, so a swap of two cables only swaps two rows of each result.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from ecgnoise.dsp.narrowband import RATE
from ecgnoise.dsp.wiring import wiring
from ecgnoise.inference.electrodes.layout import FLAT_SHARE, LEADS

WIRING = torch.tensor(wiring(LEADS)[1], dtype=torch.float32)
"""Leads × electrodes."""
POTENTIALS = torch.block_diag(torch.tensor([[-1, -1], [2, -1], [-1, 2]]) / 3, torch.eye(6))
"""Electrodes × leads: each electrode against Wilson's terminal, the mean of the limbs."""
BEFORE, AFTER = 32, 48
"""A beat's samples on either side of the middle of its QRS complex."""
QRS = slice(BEFORE - 7, BEFORE + 8)
NOISE_MEASURES = 18

_MOST_BEATS = 16
_REFRACTORY = 22
_COMPARED = slice(BEFORE - 12, BEFORE + 20)
# Without it, a lead's slightly wrong gain would let an electrode's noise cancel itself.
_LOADING = 3e-4
# Of the heart's size. Below these, recorders differ more than electrodes do.
_FAINT, _FAINT_HUM = 0.02, 0.15
_BELL = torch.hann_window(17, periodic=False)
_TRENDS = torch.linalg.qr(torch.linspace(-1, 1, BEFORE + AFTER)[:, None] ** torch.arange(10))[0]
# They take from a beat what is slower than about 0.5, 2 and 5 Hz.
_WITHOUT_TRENDS = [
    torch.eye(len(_TRENDS)) - _TRENDS[:, :count] @ _TRENDS[:, :count].T for count in (1, 4, 10)
]


class Measures(NamedTuple):
    beat: Tensor
    """Windows × (electrodes, then the beat's standard error) × samples, in units of the heart's size."""
    noise: Tensor
    """Windows × electrodes × `NOISE_MEASURES`: the logarithms of sizes, in the same units."""
    flat: Tensor
    """Windows × leads: above 0 for a flat one."""


def measure(bands: Tensor) -> Measures:
    """Take windows × rows × samples, as `in_two_bands` gives them."""
    bands = bands / bands.abs().amax((1, 2), keepdim=True).clamp(min=1e-30)
    slow, fast = bands[:, : len(LEADS)], bands[:, len(LEADS) :]
    spreads = slow.square().mean(2).sqrt()
    flat = 1 - spreads / positive(FLAT_SHARE * middle(spreads))
    # A flat limb lead is the sign of a swap with the ground, and still says something of its electrodes.
    off = ((flat > 0) & (torch.arange(len(LEADS)) >= 2)).float()
    on = torch.cat([torch.ones_like(off[:, :1]), 1 - off], 1)[..., None]

    own = _unshared(slow, off) @ slow * on
    level = own.square().mean(2)
    trust = _shares(on / (1 + (level / positive(4 * middle(level))).square())[..., None])
    potentials = _against(POTENTIALS @ slow, trust)
    beats, weights, inside = _beats(potentials, trust)
    beat = _typical(beats, weights, inside)
    changes = (beats - beat[:, :, None]) * inside
    doubt = (trust * _mean(changes.square(), weights)[:, :, 0]).sum(1, keepdim=True) / (weights.sum(2) + 0.01)

    by_beat = [_own_changes(changes @ keep, weights, off) for keep in _WITHOUT_TRENDS]
    # A large wave under one electrode lowered the trust in it, though it is a part of the heart's size.
    usual = middle(beat.square().mean(2, keepdim=True))
    trust = _shares(on / (1 + by_beat[0][..., :1].square() / positive(8 * usual)))
    size = (trust * _against(beat, trust).square()).sum(1, keepdim=True).mean(2, keepdim=True).sqrt() + 1e-6

    beat = on * (beat - beat[:, :3].mean(1, keepdim=True))
    hum = _over_time(_unshared(fast, off) @ fast)[..., -1:] + _FAINT_HUM * size
    unrest = [_unrest(rows / size, lag) * size for rows in (potentials, own) for lag in (1, 6)]
    noise = torch.cat(
        [*by_beat, *unrest, _over_time(own), hum, beat.square().mean(2, keepdim=True).sqrt()], 2
    )
    return Measures(torch.cat([beat, doubt.sqrt()], 1) / size, (on * noise / size + _FAINT).log(), flat)


def middle(values: Tensor) -> Tensor:
    """Return the fifth largest along the second axis: the median of nine electrodes."""
    return values.topk(5, dim=1).values[:, -1:]


def positive(values: Tensor) -> Tensor:
    """Keep a divisor above zero. The ONNX exporter would drop so small a term from a sum."""
    return values.clamp(min=1e-14)


def inverse(matrices: Tensor) -> Tensor:
    """Gauss-Jordan elimination for positive definite matrices, as ONNX has no inverse."""
    size = matrices.shape[-1]
    unit = torch.eye(size)
    both = torch.cat([matrices, unit.expand_as(matrices)], -1)
    for row in range(size):
        pivot = both[..., row : row + 1, :] / both[..., row : row + 1, row : row + 1]
        both = both - (both[..., row : row + 1] - unit[:, row : row + 1]) * pivot
    return both[..., size:]


def _unshared(leads: Tensor, off: Tensor) -> Tensor:
    """Return the filters that leave of each electrode what the others cannot explain (Capon 1969).

    A heart is far from the skin and reaches several electrodes. A poor contact reaches one.
    """
    covariance = leads @ leads.transpose(1, 2)
    covariance = covariance / positive(leads.square().sum((1, 2), keepdim=True) / len(LEADS))
    ignored = 1e4 * off[..., None] * torch.eye(len(LEADS))
    weights = inverse(covariance + _LOADING * WIRING @ WIRING.T + ignored) @ WIRING
    return (weights / (weights * WIRING).sum(1, keepdim=True)).transpose(1, 2)


def _beats(potentials: Tensor, trust: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return windows × electrodes × beats × samples, a weight for each, and which lie within the window.

    The beats of the commonest shape weigh most.
    """
    slopes = functional.pad(potentials[..., 2:] - potentials[..., :-2], (1, 1))
    energy = (trust * slopes.square()).sum(1, keepdim=True)
    energy = functional.conv1d(energy, _BELL[None, None], padding=len(_BELL) // 2)
    is_peak = energy >= functional.max_pool1d(energy, 2 * _REFRACTORY + 1, 1, _REFRACTORY)
    heights, places = (energy * is_peak)[:, 0].topk(_MOST_BEATS)
    # A last row of ones says which samples of a beat lie within the window.
    padded = functional.pad(torch.cat([potentials, torch.ones_like(energy)], 1), (BEFORE, AFTER))
    samples = (places[..., None] + torch.arange(BEFORE + AFTER)).flatten(1)
    cut = padded.gather(2, samples[:, None].expand(-1, padded.shape[1], -1)).unflatten(2, (_MOST_BEATS, -1))
    beats, inside = cut[:, :-1], cut[:, -1:]

    shapes = beats[..., _COMPARED] - beats[..., _COMPARED].mean(3, keepdim=True)
    shapes = (shapes * trust.sqrt()[..., None]).transpose(1, 2).flatten(2)
    sizes = shapes.square().sum(2)
    distances = 1 - 2 * shapes @ shapes.transpose(1, 2) / positive(sizes[:, None] + sizes[..., None])
    whole = (heights > 0) * inside[:, 0, :, QRS].amin(2)
    alike = torch.exp(-5 * distances) * whole[:, None] * (1 - torch.eye(_MOST_BEATS))
    # P and T waves repeat as often as QRS complexes do, but are less steep. An artefact does not repeat.
    chosen = ((alike.sum(2) + 0.01) * whole * heights.sqrt()).argmax(1)
    is_chosen = (torch.arange(_MOST_BEATS) == chosen[:, None]).float()
    weights = (is_chosen[:, None] @ alike)[:, 0]
    weights = weights / positive(weights.amax(1, keepdim=True)) + is_chosen
    return beats, weights[:, None, :, None] * inside, inside


def _typical(beats: Tensor, weights: Tensor, inside: Tensor) -> Tensor:
    """Return a mean in which an electrode's pop spoils little, as its share of that beat counts for less."""
    beat = _mean(beats, weights)
    for _ in range(3):
        strays = positive(((beats - beat).square() * inside).mean(3, keepdim=True))
        usual = _mean(strays.log(), weights.mean(3, keepdim=True)).exp()
        beat = _mean(beats, weights / (1 + strays / usual))
    return beat[:, :, 0]


def _own_changes(changes: Tensor, weights: Tensor, off: Tensor) -> Tensor:
    """Return the sizes of what changes from beat to beat under one electrode alone."""
    leads, weights = (
        (WIRING @ changes.flatten(2)).unflatten(2, (_MOST_BEATS, -1)),
        weights.mean(3, keepdim=True),
    )
    power = positive(leads.square().mean((1, 3), keepdim=True))
    # Or one pop would set the filters for all beats.
    evened = leads * (weights / (1 + power / _mean(power.log(), weights).exp())).sqrt()
    own = (_unshared(evened.flatten(2), off) @ leads.flatten(2)).unflatten(2, (_MOST_BEATS, -1))
    return _sizes(own.square().mean(3, keepdim=True), weights)


def _over_time(rows: Tensor) -> Tensor:
    power = functional.avg_pool1d(rows.square(), RATE // 2, RATE // 4)[..., None]
    return _sizes(power, torch.ones_like(power))


def _unrest(rows: Tensor, lag: int) -> Tensor:
    """Return how much they usually move. An ECG, even one that is out of step, rests between its waves."""
    return 3 * ((rows[..., lag:] - rows[..., :-lag]).abs() + _FAINT).log().mean(2, keepdim=True).exp()


def _sizes(power: Tensor, weights: Tensor) -> Tensor:
    """Return three means of the RMS: the first follows the loudest stretches, and the last the quietest."""
    power = positive(power)
    means = (
        _mean(power.sqrt(), weights),
        (_mean(power.log(), weights) / 2).exp(),
        positive(_mean(1 / power, weights)).rsqrt(),
    )
    return torch.cat(means, 2)[..., 0]


def _against(potentials: Tensor, trust: Tensor) -> Tensor:
    return potentials - (trust * potentials).sum(1, keepdim=True)


def _shares(values: Tensor) -> Tensor:
    return values / values.sum(1, keepdim=True)


def _mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(2, keepdim=True) / (weights.sum(2, keepdim=True) + 1e-6)
