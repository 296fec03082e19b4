"""Noise by name, for arrays."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ecgnoise.dsp.signals import as_signal
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, unknown
from ecgnoise.files import data_folder
from ecgnoise.io.record import Signal
from ecgnoise.noise.base import Noise, mix
from ecgnoise.noise.draws import WHOLE, Level, check_span, draw_for
from ecgnoise.noise.generated import LinearDrift, MainsHum, WhiteNoise
from ecgnoise.noise.recorded import RecordedNoise
from ecgnoise.noise.simulated import Simulated
from ecgnoise.noise.sources import NoiseSource, Nstdb

PARTS = ("bw", "em", "ma")
_GENERATED: dict[str, Callable[[], Noise]] = {"awgn": WhiteNoise, "linear": LinearDrift, "mains": MainsHum}
NAMES = (*PARTS, "all", *_GENERATED)


def noise_source(data: str | Path | None = None, *, simulated: bool = False) -> NoiseSource:
    return Simulated() if simulated else Nstdb(str(data or data_folder()))


def named_noise(noise: str | Noise, source: NoiseSource) -> Noise:
    if isinstance(noise, Noise):
        return noise
    if noise in _GENERATED:
        return _GENERATED[noise]()
    if noise not in NAMES:
        raise unknown("noise", noise, NAMES)
    return RecordedNoise(source, PARTS) if noise == "all" else RecordedNoise(source, [noise], part_of=PARTS)


def lead_names(leads: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Return a name for each of `count` leads; unnamed ones get the empty name."""
    names = ("",) * count if leads is None else (leads,) if isinstance(leads, str) else tuple(leads)
    if len(names) != count:
        raise EcgNoiseError(f"The signal has {count} leads but {len(names)} are named; name each one.")
    return names


def check_has_power(signal: Signal, name: str) -> None:
    if not np.nan_to_num(signal).any():
        raise EcgNoiseError(f"{name} is all zero or missing, so it has no SNR; leave it out.")


def warn_of_offset(signal: Signal, name: str, cure: str) -> bool:
    """Return whether an offset holds most of the power that an SNR is measured against, and say so."""
    offset = np.mean(np.square(np.nanmean(signal, axis=-1)))
    if offset <= np.mean(np.nanvar(signal, axis=-1)):
        return False
    message = (
        f"Most of the power in {name} is a constant offset, so the noise is stronger than its SNR suggests"
    )
    warnings.warn(f"{message}; {cure}.", EcgNoiseWarning, stacklevel=3)
    return True


def add_noise(
    signal: ArrayLike,
    fs: float,
    noise: str | Noise = "all",
    snr_db: Level = (5.0, 10.0),
    *,
    seed: int = 0,
    record_id: str = "",
    leads: Sequence[str] | None = None,
    scaling: str = "own",
    span: Sequence[float] = WHOLE,
    data: str | Path | None = None,
    simulated: bool = False,
) -> Signal:
    """Return one record (samples, or leads × samples) with noise added.

    `noise` is `bw`, `em`, `ma`, `all`, `awgn`, `linear` or `mains`. The first four are cut from the
    recordings in `data` (default: the data folder), or are simulated if you say so. The SNR is the
    signal's mean power over the noise's, so remove any offset first. `seed` and `record_id` decide the
    draw, and `span` the part of the recordings that it comes from. With `scaling="shared"`, `bw`, `em`
    and `ma` take the gain that brings their sum to the SNR, as in Venton et al. (2021).

    >>> wave = np.sin(np.arange(3000) / 20)
    >>> added = add_noise(wave, 300, "awgn", 6) - wave
    >>> round(float(10 * np.log10(np.mean(wave**2) / np.mean(added**2))), 3)
    6.0
    """
    array = as_signal(signal, fs, allow_gaps=True)
    if array.ndim > 2:
        raise EcgNoiseError(f"The signal has shape {array.shape}; give one record, as leads × samples.")
    rows = np.atleast_2d(array)
    kind = named_noise(noise, noise_source(data, simulated=simulated))
    if not kind.in_millivolts:
        check_has_power(rows, "The signal")
    draw = draw_for(seed, record_id, snr_db)
    noisy = mix(rows, fs, lead_names(leads, len(rows)), kind, draw, check_span(span), scaling)
    return noisy.reshape(array.shape)
