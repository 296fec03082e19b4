"""The optimiser's loop. It is a fixed number of steps on one CPU, so it needs none of Lightning."""

from collections.abc import Callable

import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from ecgnoise.screening.fitting.batches import Batch
from ecgnoise.screening.fitting.module import Network
from ecgnoise.terminal import progress


def descend(
    network: Network, next_batch: Callable[[], Batch], steps: int, rate: float, decay: float
) -> Network:
    """Train with AdamW on one cycle, and return a moving average of the last steps' weights."""
    groups = [
        {
            "params": [one for one in network.parameters() if (one.ndim > 1) == shrinks],
            "weight_decay": decay * shrinks,
        }
        for shrinks in (True, False)
    ]
    optimiser = torch.optim.AdamW(groups, rate, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps + 10, pct_start=0.15)
    average = AveragedModel(
        network, multi_avg_fn=get_ema_multi_avg_fn(max(0.0, 1 - 10 / steps)), use_buffers=True
    )
    network.train()
    with progress("Training", steps) as advance:
        for step in range(steps):
            optimiser.zero_grad()
            network.loss(next_batch()).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
            optimiser.step()
            schedule.step()
            if step >= 0.7 * steps - 1:
                average.update_parameters(network)
            advance(1)
    assert isinstance(average.module, Network)
    return average.module.eval()
