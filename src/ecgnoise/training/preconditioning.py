"""Gradient steps for a linear head that need no tuning to the backbone."""

import torch
from torch import Tensor, nn

_DIRECTIONS = 128


class Preconditioner(nn.Module):
    """Divides a head's gradient by a bound on the loss's curvature (Böhning 1992).

    Image features are strongly correlated, so plain steps either oscillate, which fools early stopping,
    or crawl. The bound is half the features' covariance, taken along its main directions. Steps of size 1
    then lower the loss steadily to its minimum, whatever the features' number and scale.
    """

    directions: Tensor
    curvature: Tensor

    def __init__(self, standardised: Tensor, l2: float) -> None:
        super().__init__()
        records = len(standardised)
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

    def apply_to(self, linear: nn.Linear) -> None:
        gradient, bias_gradient = linear.weight.grad, linear.bias.grad
        assert gradient is not None
        assert bias_gradient is not None
        along = gradient @ self.directions
        # No other direction curves more than the last of these.
        rest = 1 / self.curvature[-1]
        gradient.copy_(gradient * rest + (along * (1 / self.curvature - rest)) @ self.directions.T)
        bias_gradient.mul_(2)
