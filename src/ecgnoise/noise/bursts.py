"""Recorded noise that comes and goes at known times."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from ecgnoise.errors import EcgNoiseError
from ecgnoise.noise.draws import NoiseDraw
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.sources import NoiseSource


class Bursts(RecordedNoise):
    """Bursts of `burst_s` that cover `share` of the time on average. The SNR holds while one lasts."""

    def __init__(
        self,
        source: NoiseSource,
        kinds: Sequence[str],
        burst_s: tuple[PositiveFloat, PositiveFloat] = (1.0, 6.0),
        share: Annotated[float, Field(gt=0, lt=1)] = 0.2,
    ) -> None:
        if burst_s[0] > burst_s[1]:
            raise EcgNoiseError(f"noise.burst_s={list(burst_s)} is no range; put the shorter length first.")
        super().__init__(source, kinds)
        self.burst_s, self.share = burst_s, share

    def when(self, draw: NoiseDraw, seconds: float) -> tuple[tuple[float, float], ...]:
        rng = np.random.default_rng(draw.seed)
        pause_s = np.mean(self.burst_s) * (1 / self.share - 1)
        # Starting well before the record makes its first seconds as likely to be noisy as any.
        end, bursts = -10 * (pause_s + self.burst_s[1]), []
        while (start := end + rng.exponential(pause_s)) < seconds:
            end = start + rng.uniform(*self.burst_s)
            if end > 0:
                bursts.append((float(start), float(end)))
        return tuple(bursts)
