"""Faults of the recorder: its amplifier, filters, converter and radio. docs/noise.md shows each."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator
from pydantic import Field, PositiveFloat
from scipy import fft
from scipy.signal import butter, sosfilt

from ecgnoise.dsp.resampling import resample
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal
from ecgnoise.noise.corruption import Corruption
from ecgnoise.noise.draws import SEVERITIES

if TYPE_CHECKING:
    from torch import Tensor

L = TypeVar("L")
Levels: TypeAlias = PositiveFloat | Sequence[PositiveFloat]
Share: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Order: TypeAlias = Annotated[int, Field(ge=1, le=8)]


class Graded(Corruption, Generic[L]):
    """A fault whose `levels` give a physical size for each severity, or one size for all five."""

    shown_as = "{:g}"

    def __init__(self, levels: L | Sequence[L]) -> None:
        several = isinstance(levels, Sequence) and not isinstance(levels, str)
        self.levels: tuple[L, ...] = tuple(levels) if several else (levels,) * len(SEVERITIES)  # type: ignore[arg-type,assignment]
        if len(self.levels) != len(SEVERITIES):
            raise EcgNoiseError(
                f"A fault cannot have the levels {list(self.levels)}; give one for each of the five "
                "severities, or a single value for all."
            )

    def describe_severity(self, severity: int) -> str:
        return self.shown_as.format(self.levels[severity - 1])


class Fault(Graded[L]):
    """What is random is drawn in NumPy, and then applied by lines that suit arrays and tensors alike."""

    @abstractmethod
    def draw(self, level: L, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        """Return the numbers that `act` needs for one record."""

    @abstractmethod
    def act(self, signals: Any, drawn: Any) -> Any:
        """Take one record and its draw, or a batch of each."""

    def apply(self, signal: Signal, fs: float, leads: Sequence[str], rng: Generator, severity: int) -> Signal:
        return self.act(signal, self.draw(self.levels[severity - 1], signal.shape[-1], fs, leads, rng))

    def apply_on_device(
        self, signals: "Tensor", fs: float, leads: Sequence[str], rng: Generator, severities: Sequence[int]
    ) -> "Tensor":
        import torch

        drawn = [self.draw(self.levels[one - 1], signals.shape[-1], fs, leads, rng) for one in severities]
        batch = torch.from_numpy(np.stack(drawn))
        return self.act(signals, batch.to(signals) if batch.is_floating_point() else batch.to(signals.device))


class _InMillivolts(Fault[float]):
    """Nothing is random: the draw is the level."""

    def __init__(self, levels: Levels) -> None:
        super().__init__(levels)

    def draw(self, level: float, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        return np.full((1, 1), level, float)


class Clip(_InMillivolts):
    """The amplifier saturates at `levels` mV above and below zero."""

    shown_as = "±{:g} mV"

    def act(self, signals: Any, drawn: Any) -> Any:
        return signals.clip(-drawn, drawn)


class Quantize(_InMillivolts):
    """The converter has steps of `levels` mV."""

    shown_as = "steps of {:g} mV"

    def act(self, signals: Any, drawn: Any) -> Any:
        return (signals / drawn).round() * drawn


class Gain(Fault[float]):
    """Every lead is too large or too small, at random, by the factor `levels`."""

    shown_as = "× or ÷ {:g}"

    def __init__(self, levels: Levels) -> None:
        super().__init__(levels)

    def draw(self, level: float, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        return np.full((1, 1), level if rng.random() < 0.5 else 1 / level, float)

    def act(self, signals: Any, drawn: Any) -> Any:
        return signals * drawn


class PacketLoss(Fault[float]):
    """The radio loses the share `levels` of its packets, and the last sample that came stands in for them.

    A packet holds `packet_s` of every lead. What is lost at one severity is lost at the next too.
    """

    shown_as = "{:.0%} lost"

    def __init__(self, levels: Share | Sequence[Share], packet_s: PositiveFloat = 0.2) -> None:
        super().__init__(levels)
        self.packet_s = packet_s

    def draw(self, level: float, samples: int, fs: float, leads: Sequence[str], rng: Generator) -> np.ndarray:
        size = max(round(self.packet_s * fs), 1)
        packets = -(-samples // size)
        # Rounded at random, so that short records lose the stated share on average.
        lost = rng.permutation(packets) < int(level * packets + rng.random())
        return np.maximum.accumulate(np.arange(samples) * ~lost.repeat(size)[:samples])[None]

    def act(self, signals: Any, drawn: Any) -> Any:
        if isinstance(signals, np.ndarray):
            return signals[:, drawn[0]]
        return signals.gather(-1, drawn.expand(signals.shape))


class _Filter(Graded[float]):
    """A causal Butterworth filter, as a device has. One that ran both ways would not move the ST level."""

    shown_as = "{:g} Hz"
    band: str

    def __init__(self, levels: Levels, order: Order) -> None:
        super().__init__(levels)
        self.order = order

    def unmet_need(self, fs: float, leads: Sequence[str]) -> str:
        return "" if 2 * max(self.levels) < fs else f"needs a rate above {2 * max(self.levels):g} Hz"

    def apply(self, signal: Signal, fs: float, leads: Sequence[str], rng: Generator, severity: int) -> Signal:
        before, passed = self._level_before(signal, fs)
        return (
            sosfilt(_sections(self.band, self.order, self.levels[severity - 1], fs), signal - before) + passed
        )

    def apply_on_device(
        self, signals: "Tensor", fs: float, leads: Sequence[str], rng: Generator, severities: Sequence[int]
    ) -> "Tensor":
        import torch

        samples = signals.shape[-1]
        size = fft.next_fast_len(2 * samples, real=True)
        spectra = [
            _spectrum(self.band, self.order, self.levels[one - 1], fs, samples, size) for one in severities
        ]
        before, passed = self._level_before(signals, fs)
        spectrum = torch.fft.rfft(signals - before, size)
        response = torch.from_numpy(np.stack(spectra)[:, None]).to(spectrum)
        return torch.fft.irfft(spectrum * response, size)[..., :samples] + passed

    def _level_before(self, signals: Any, fs: float) -> tuple[Any, Any]:
        """Return the level at which the filter had settled before the record began, and what passes of it."""
        if self.band == "lowpass":
            return signals[..., :1], signals[..., :1]
        return signals[..., : max(round(fs), 1)].mean(-1)[..., None], 0


class HighPass(_Filter):
    """A monitor's filter against drift, with its corner at `levels` Hz."""

    band = "highpass"

    def __init__(self, levels: Levels, order: Order = 1) -> None:
        super().__init__(levels, order)


class LowPass(_Filter):
    """A monitor's filter against muscle noise, with its corner at `levels` Hz."""

    band = "lowpass"

    def __init__(self, levels: Levels, order: Order = 2) -> None:
        super().__init__(levels, order)


class LowRate(Graded[float]):
    """The device samples at `levels` Hz, and the record is brought back to its own rate afterwards."""

    shown_as = "{:g} Hz"

    def __init__(self, levels: Levels) -> None:
        super().__init__(levels)

    def apply(self, signal: Signal, fs: float, leads: Sequence[str], rng: Generator, severity: int) -> Signal:
        rate, samples = self.levels[severity - 1], signal.shape[-1]
        if rate >= fs:
            return signal
        # Rounding may otherwise leave the way back a few samples short.
        longer = np.pad(signal, ((0, 0), (0, 2 * int(fs / rate) + 2)), mode="edge")
        return resample(resample(longer, fs, rate), rate, fs)[:, :samples]


@lru_cache(maxsize=256)
def _sections(band: str, order: int, corner_hz: float, fs: float) -> Signal:
    return butter(order, corner_hz, band, fs=fs, output="sos")


@lru_cache(maxsize=64)
def _spectrum(band: str, order: int, corner_hz: float, fs: float, samples: int, size: int) -> np.ndarray:
    """Of the response to an impulse, as far as a record of this length feels it."""
    return fft.rfft(sosfilt(_sections(band, order, corner_hz, fs), np.eye(1, samples)[0]), size)
