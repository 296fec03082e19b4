"""Adding noise as the standard noise stress test does: when it is on, and what its SNR means.

The SNR is 10·log10(S / N). S is the square of the QRS height over 8, and N that of the noise's typical RMS
within a second. Slow drift thus counts for little, and the figure is far above an SNR by mean power.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import trim_mean

from ecgnoise.analysis.beats import Samples, Stretches
from ecgnoise.dsp.resampling import resample
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.beats import Beats
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import WHOLE, draw_for
from ecgnoise.noise.recorded import RecordedNoise

LEARNING_S, PERIOD_S = 300, 120
SHORTEST_STANDARD_S = LEARNING_S + PERIOD_S
_MEASURED = 300
"""How many beats give the signal's size, and how many seconds the noise's."""
_TRIMMED = 0.05
_QRS_REACH_S = 0.05
_MOST_DRAWS = 20


@dataclass(frozen=True, eq=False)
class Schedule:
    noisy: Stretches
    scored: Stretches
    standard: bool

    @classmethod
    def of(cls, samples: int, fs: float) -> "Schedule":
        """Five minutes are clean, and then two noisy and two clean minutes alternate."""
        if samples < round(SHORTEST_STANDARD_S * fs):
            return cls(np.array([[0, samples]]), np.array([[0, samples + 1]]), standard=False)
        starts = np.arange(LEARNING_S, samples / fs, 2 * PERIOD_S)
        noisy = np.minimum(np.round(np.c_[starts, starts + PERIOD_S] * fs).astype(np.int64), samples)
        return cls(noisy[noisy[:, 0] < samples], np.array([[noisy[0, 0], samples + 1]]), standard=True)


def measured_beats(beats: Beats) -> Samples:
    """Return those whose height nst measures: the normal ones, and paced (/, f) and unclassified (Q) ones."""
    return beats.samples[beats.normal | np.isin(beats.symbols, list("/fQ"))]


def signal_size(lead: Signal, beats: Samples, fs: float) -> float:
    """Return the square root of S: the RMS of a sine as high as the QRS complexes at `beats`."""
    reach = round(_QRS_REACH_S * fs)
    around = np.clip(beats[:_MEASURED, None] + np.arange(-reach, reach + 1), 0, len(lead) - 1)
    return float(trim_mean(np.ptp(lead[around], axis=1), _TRIMMED) / np.sqrt(8))


def noise_size(channel: Signal, fs: float) -> float:
    """Return the square root of N."""
    second = min(round(fs), len(channel))
    seconds = min(len(channel) // second, _MEASURED)
    return float(trim_mean(channel[: seconds * second].reshape(seconds, second).std(axis=1), _TRIMMED))


def gain_for(size_of_signal: float, size_of_noise: float, snr_db: float) -> float:
    return size_of_signal / size_of_noise / 10 ** (snr_db / 20)


def switched(channel: Signal, noisy: Stretches, samples: int) -> Signal:
    """Return the noise while it is on. It runs in the record's own time, and wraps.

    An offset cancels the step at each change, and stays through the clean minutes that follow.
    """
    added, offset, done = np.empty(samples), 0.0, 0
    for start, stop in noisy:
        added[done:start] = offset
        before = channel[(start - 1) % len(channel)] if start else channel[:stop].mean()
        added[start:stop] = offset - before + channel.take(np.arange(start, stop), mode="wrap")
        offset, done = added[stop - 1], stop
    added[done:] = offset
    return added


def power_snr(lead: Signal, added: Signal, noisy: Stretches) -> float:
    """Return the SNR by mean power while the noise is on, without each stretch's offsets."""
    signal, noise = (sum((b - a) * part[a:b].var() for a, b in noisy) for part in (lead, added))
    return float(10 * np.log10(signal / noise)) if signal and noise else np.nan


class StressNoise:
    """One of our noises as the stress test needs it: a channel for each signal, with a size of 1."""

    def __init__(self, name: str, noise: Noise, seed: int) -> None:
        if noise.in_millivolts or noise.when(draw_for(seed, "", 0), PERIOD_S) is not None:
            raise EcgNoiseError(
                f"The noise '{name}' sets its own strength or timing, which a stress test must set; choose "
                "one such as em."
            )
        self.name, self.noise, self.seed = name, noise, seed
        self._recorded: dict[float, Signal] = {}

    def channels(
        self, record: str, leads: Sequence[str], numbers: Sequence[int], fs: float, schedule: Schedule
    ) -> list[Signal]:
        """Return a channel for each of a record's `leads`, whose signal numbers are `numbers`."""
        if not isinstance(self.noise, RecordedNoise):
            return list(self._drawn(record, leads, fs, schedule.noisy))
        if fs not in self._recorded:
            self._recorded = {fs: self._unit_size(recorded_channels(self.noise, fs), fs)}
        channels = self._recorded[fs]
        return [channels[number % len(channels)] for number in numbers]

    def _drawn(self, record: str, leads: Sequence[str], fs: float, noisy: Stretches) -> Signal:
        """Draw anew for each noisy stretch: one draw of a broad family would show just one of its members."""
        channels = np.zeros((len(leads), noisy[-1, 1]))
        for stretch, (start, stop) in enumerate(noisy):
            first = max(start - 1, 0)
            for attempt in range(_MOST_DRAWS):
                draw = draw_for(self.seed, f"{record} {stretch} {attempt}", 0)
                piece = self.noise.sample(draw, int(stop - first), fs, leads, WHOLE)
                if all(noise_size(channel, fs) > 0 for channel in piece):
                    break
            channels[:, first:stop] = self._unit_size(piece, fs)
        return channels

    def _unit_size(self, channels: Signal, fs: float) -> Signal:
        sizes = np.array([noise_size(channel, fs) for channel in channels])
        if not (np.isfinite(channels).all() and (sizes > 0).all()):
            raise EcgNoiseError(
                f"The noise '{self.name}' has gaps, or is silent in most seconds, so it has no SNR here; "
                "choose another."
            )
        return channels / sizes[:, None]


def recorded_channels(noise: RecordedNoise, fs: float) -> Signal:
    """Return up to two channels as recorded, where a study would project them onto leads."""
    kinds = []
    for kind in noise.kinds:
        pieces = [resample(one.signal[:2], one.fs, fs) for one in noise.source.recordings(kind)]
        width = max(map(len, pieces))
        pieces = [np.broadcast_to(piece, (width, piece.shape[1])) for piece in pieces]
        for index in range(1, len(pieces)):
            pieces[index] = pieces[index] - pieces[index][:, :1] + pieces[index - 1][:, -1:]
        kinds.append(np.concatenate(pieces, axis=1))
    length = min(kind.shape[1] for kind in kinds)
    return np.sum(np.broadcast_arrays(*(kind[:, :length] for kind in kinds)), axis=0)
