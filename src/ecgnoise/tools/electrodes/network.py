"""The two networks of the electrode check, and the whole check around them."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgnoise.dsp.wiring import LIMBS, wiring
from ecgnoise.inference.electrodes.layout import ELECTRODES, FLAT, UNDOABLE
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.models.layers import MeanAndMax, Residual, dense, normed_convolution
from ecgnoise.tools.electrodes.measures import (
    AFTER,
    BEFORE,
    NOISE_MEASURES,
    QRS,
    inverse,
    measure,
    middle,
    positive,
)

IN_ORDER, IS_HEART = 0, 1
"""The outputs of `OrderNetwork`."""
ORDERS = torch.tensor(
    [
        [*(ELECTRODES.index({a: b, b: a}.get(name, name)) for name in ELECTRODES), len(ELECTRODES)]
        for a, b in (("RA", "RA"), *UNDOABLE)
    ]
)
"""A beat's rows as recorded, and then with each swap undone."""

_TWELVE = torch.tensor(wiring(STANDARD_LEADS)[1], dtype=torch.float32)
_WAVES = (slice(0, QRS.start), QRS, slice(BEFORE + 12, None))
# An arm's cable on the right leg leaves II or III between the legs. These shares of the largest limb lead
# are about the least that a heart gives them.
_BETWEEN_THE_LEGS = torch.tensor([0.1, 0.07])
# So that a flat lead outweighs whatever the network makes of the record.
_FLAT_LEAD_MARGIN = 50


class OrderNetwork(nn.Module):
    """Beats → how likely their electrodes are to be in this order, and whether they are a heart's.

    It is asked about each order in turn, so it need only learn what ECGs look like, and not each swap.
    What is odd about a sick heart in every order cancels out.
    """

    def __init__(self, widths: tuple[int, ...] = (24, 32, 48), hidden: int = 96) -> None:
        super().__init__()
        self.shapes = nn.Sequential(
            *(
                nn.Sequential(normed_convolution(before, after, 4, 2), nn.ReLU(), Residual(after, 3))
                for before, after in zip((2 * len(_TWELVE) + 1, *widths), widths, strict=False)
            ),
            MeanAndMax(),
        )
        count = _relations(torch.zeros(1, len(ELECTRODES), BEFORE + AFTER)).shape[1]
        # A convolution, as Muon steps only those.
        self.relations = nn.Sequential(
            nn.BatchNorm1d(count), nn.Conv1d(count, hidden, 1), nn.ReLU(), nn.Flatten()
        )
        self.head = nn.Sequential(
            nn.Dropout(0.1), *dense([2 * widths[-1] + hidden, hidden]), nn.Linear(hidden, 2)
        )

    def forward(self, beats: Tensor, relations: Tensor | None = None) -> Tensor:
        potentials, doubt = beats[:, :-1], beats[:, -1:]
        relations = _relations(potentials) if relations is None else relations
        leads = _TWELVE @ potentials
        # The second form makes a P wave as plain as a QRS complex.
        maps = torch.cat(
            [leads / (1 + leads.abs() / 16), leads / (0.25 + leads.abs()), doubt / (0.2 + doubt)], 1
        )
        shapes = self.shapes(maps[:, :, None].contiguous(memory_format=torch.channels_last))
        return self.head(torch.cat([shapes, self.relations(relations[..., None])], 1))


def _relations(potentials: Tensor) -> Tensor:
    """Return how the leads go together in each wave, and how each electrode follows from the others."""
    found = []
    for wave in _WAVES:
        part = potentials[..., wave]
        leads = _TWELVE @ (part - part.mean(2, keepdim=True))
        found += _spreads_and_correlations(
            leads @ leads.transpose(1, 2) / part.shape[2] + 1e-3 * torch.eye(len(_TWELVE))
        )
    centred = potentials - potentials.mean(1, keepdim=True)
    covariance = centred @ centred.transpose(1, 2) / centred.shape[2]
    covariance = covariance / positive(centred.square().mean((1, 2), keepdim=True))
    precision = inverse(covariance + 3e-3 * torch.eye(len(ELECTRODES)))
    return torch.cat([*found, *_spreads_and_correlations(precision)], 1)


def _spreads_and_correlations(covariance: Tensor) -> list[Tensor]:
    size = covariance.shape[1]
    spreads = (covariance * torch.eye(size)).sum(2).sqrt()
    pairs = torch.tensor([row * size + column for row in range(size) for column in range(row)])
    return [spreads.log(), (covariance / spreads[:, None] / spreads[..., None]).flatten(1)[:, pairs]]


class LooseNetwork(nn.Module):
    """Windows × electrodes × measures of noise → each electrode's logit of being loose.

    It sees the other electrodes too, as noise in all of them is no loose electrode.
    """

    def __init__(self, width: int = 48) -> None:
        super().__init__()
        self.layers = nn.Sequential(*dense([2 * NOISE_MEASURES + 1, width, width]), nn.Linear(width, 1))

    def forward(self, noise: Tensor) -> Tensor:
        is_limb = torch.ones_like(noise[..., :1]) * (torch.arange(len(ELECTRODES)) < len(LIMBS))[:, None]
        return self.layers(torch.cat([noise + 1, noise - middle(noise), is_limb], 2))[..., 0]


class Judge(nn.Module):
    """One network of each kind."""

    def __init__(self) -> None:
        super().__init__()
        self.order, self.loose = OrderNetwork(), LooseNetwork()


def judged(judges: Sequence[Judge], beat: Tensor, noise: Tensor) -> Tensor:
    """Return the mean of their scores that come before `FLAT`, with no cutoff taken off."""
    beats = beat[:, ORDERS.flatten()].reshape(-1, *beat.shape[1:])
    relations = _relations(beats[:, :-1])
    found = torch.stack([one.order(beats, relations) for one in judges]).mean(0).reshape(-1, len(ORDERS), 2)
    heart, orders = found[..., IS_HEART].mean(1, keepdim=True), found[..., IN_ORDER]
    limbs = _TWELVE[:3] @ beat[:, :-1, QRS]
    sizes = (limbs - limbs.mean(2, keepdim=True)).square().mean(2).sqrt() + 1e-6
    shares = sizes[:, 1:] / sizes.amax(1, keepdim=True)
    grounded = _FLAT_LEAD_MARGIN * (_BETWEEN_THE_LEGS - shares) / (_BETWEEN_THE_LEGS + shares)
    loose = torch.stack([one.loose(noise) for one in judges]).mean(0)
    return torch.cat([heart, orders[:, 1:] - orders[:, :1], grounded, loose], 1)


class WholeCheck(nn.Module):
    """Windows × rows × samples, as `in_two_bands` gives them → the scores that `layout` lists."""

    cutoffs: Tensor

    def __init__(self, judges: Sequence[Judge]) -> None:
        super().__init__()
        self.judges = nn.ModuleList(judges)
        self.register_buffer("cutoffs", torch.zeros(FLAT.start))

    def forward(self, bands: Tensor) -> Tensor:
        beat, noise, flat = measure(bands)
        scores = judged(list(self.judges), beat, noise)  # type: ignore[arg-type]
        return torch.cat([scores - self.cutoffs, flat.clamp(min=-1)], 1)
