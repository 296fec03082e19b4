"""The surrogate records of Huerta et al. (2021): stretched, pitch-shifted, noisier, louder or softer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field, PositiveFloat

from ecgnoise.dsp.cleaning import isoline
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import gain_for_snr
from ecgnoise.noise.corruption import USUAL_SEVERITY, Corruption

Range: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Changes:
    """One record's draw. The defaults change nothing."""

    speed: float = 1.0
    semitones: float = 0.0
    white_db: float | None = None
    gain_db: float = 0.0
    seed: int = 0


@dataclass(frozen=True)
class Surrogate(Corruption):
    """Each of the four changes happens with `probability`, by an amount drawn from its range.

    `speed` is a speed-up that keeps the pitch, and `white_db` an SNR. `window_s` is the phase vocoder's:
    torchaudio's default of 512 samples would smear two beats into each other at 300 Hz. The ranges hold
    at the middle severity; each step up adds a third to the changes, and takes 6 dB from the SNR.
    """

    speed: tuple[PositiveFloat, PositiveFloat] = (0.75, 1.5)
    semitones: Range = (-2.0, 2.0)
    white_db: Range = (0.0, 3.0)
    gain_db: Range = (-5.0, 5.0)
    probability: Annotated[float, Field(ge=0, le=1)] = 0.5
    window_s: Annotated[float, Field(gt=0, le=1)] = 0.2

    def __post_init__(self) -> None:
        for name, (low, high) in self._ranges().items():
            if low > high:
                raise EcgNoiseError(f"noise.{name}=[{low:g},{high:g}] is no range; put the lower end first.")

    def reach(self, severity: int) -> float:
        """Return how many times the record's length it would like to read."""
        return max(*self.speed, 1.0) ** (severity / USUAL_SEVERITY)

    def draw(self, rng: np.random.Generator, severity: int = USUAL_SEVERITY) -> Changes:
        amounts = {name: rng.uniform(*ends) for name, ends in self._ranges().items()}
        scale = severity / USUAL_SEVERITY
        amounts["speed"] **= scale
        amounts["semitones"] *= scale
        amounts["gain_db"] *= scale
        amounts["white_db"] -= 6 * (severity - USUAL_SEVERITY)
        chosen = {name: amount for name, amount in amounts.items() if rng.random() < self.probability}
        return Changes(**chosen, seed=int(rng.integers(2**62)))

    def apply(
        self, signal: Signal, fs: float, leads: Sequence[str], rng: np.random.Generator, severity: int
    ) -> Signal:
        return self.change(signal, fs, signal.shape[-1], self.draw(rng, severity))

    def illustrations(self, signal: Signal, fs: float, samples: int) -> dict[str, Signal]:
        """Return the signal after each kind of change alone, by name."""
        each = {
            "original": Changes(),
            f"speed × {self.speed[1]:g}": Changes(speed=self.speed[1]),
            f"pitch {self.semitones[1]:+g} semitones": Changes(semitones=self.semitones[1]),
            f"white noise at {self.white_db[0]:g} dB": Changes(white_db=self.white_db[0]),
            f"gain {self.gain_db[1]:+g} dB": Changes(gain_db=self.gain_db[1]),
        }
        return {name: self.change(signal, fs, samples, changes) for name, changes in each.items()}

    def change(self, signal: Signal, fs: float, samples: int, changes: Changes) -> Signal:
        """A signal too short for its speed-up goes on mirrored: a blank tail would give the label away."""
        if changes.speed != 1 or changes.semitones:
            window = 4 * max(round(self.window_s * fs / 4), 2)
            lacking = max(math.ceil(samples * changes.speed) + window - signal.shape[-1], 0)
            signal = _vocode(np.pad(signal, ((0, 0), (0, lacking)), mode="reflect"), fs, changes, window)
        signal = isoline(signal[:, :samples])
        if changes.white_db is not None:
            white = np.random.default_rng(changes.seed).standard_normal(signal.shape)
            signal = signal + gain_for_snr(signal, white, changes.white_db) * white
        return signal * 10 ** (changes.gain_db / 20)

    def _ranges(self) -> dict[str, Range]:
        return {name: getattr(self, name) for name in ("speed", "semitones", "white_db", "gain_db")}


def _vocode(signal: Signal, fs: float, changes: Changes, size: int) -> Signal:
    import torch
    from torchaudio import functional

    wave, hop = torch.from_numpy(np.ascontiguousarray(signal, np.float64)), size // 4
    window = torch.hann_window(size, dtype=wave.dtype)
    if changes.speed != 1:
        spectra = torch.stft(wave, size, hop, window=window, return_complex=True)
        advance = torch.linspace(0, math.pi * hop, size // 2 + 1, dtype=wave.dtype)[:, None]
        faster = functional.phase_vocoder(spectra, changes.speed, advance)
        wave = torch.istft(faster, size, hop, window=window, length=int(wave.shape[-1] / changes.speed))
    if changes.semitones:
        wave = functional.pitch_shift(wave, round(fs), changes.semitones, n_fft=size, window=window)
    return wave.numpy()
