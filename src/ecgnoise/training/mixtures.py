"""Rows of ten seconds in which the ECG and the noise are both known. The screener and denoiser learn on them.

No label is needed for these, so they can hold far more hearts and kinds of noise than any labelled set.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft

from ecgnoise.datasets import hearts
from ecgnoise.datasets.catalog import share_marked
from ecgnoise.datasets.public.annotated import VENTRICULAR, AnnotatedRecord
from ecgnoise.dsp.narrowband import RATE, to_narrowband
from ecgnoise.dsp.resampling import in_band
from ecgnoise.dsp.signals import runs_of
from ecgnoise.noise.base import Noise
from ecgnoise.noise.draws import WHOLE, Span, training_draw
from ecgnoise.noise.varied import VariedNoise, log_uniform, smooth_curve

T = TypeVar("T")
Traces: TypeAlias = NDArray[np.float32]
"""Rows × samples, at the narrow band's rate."""
Pool: TypeAlias = list[list[Traces]]
"""For each lead of each patient, its clean stretches."""

SECONDS = 10
SAMPLES = SECONDS * RATE
SHARES = {
    "qtdb": 4,
    "ludb": 2.5,
    "cinc2011": 2.5,
    "cinc2017": 5,
    "mitdb": 2,
    "vfdb": 1.5,
    "ecgiddb": 0.7,
    "ventricular": 1.7,
    "simulated": 5,
    "simulated ventricular": 2,
}
"""How often each pool gives a row."""
# Against the size of the ECG. Hardly any stretch of the two named pools is as quiet as the others ask.
LOUDEST_HISS, _LOUDEST_SWAY = 0.06, 0.6
_LOUDEST_HISS_OF = {"ventricular": 0.13, "ecgiddb": 0.1}
_SIGNS = np.array([-1, 1], np.float32)
_VENTRICULAR_HZ = (2.0, 9.0)
_DRAW_S = 16
_MOST_DRAWS = 6000


def any_of(rng: Generator, items: Sequence[T] | np.ndarray) -> T:
    return items[int(rng.integers(len(items)))]


def rms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(rows), axis=-1, keepdims=True))


def clean_pools(
    name: str, records: Iterable[tuple[AnnotatedRecord, np.ndarray]], loudest_sway: float = _LOUDEST_SWAY
) -> dict[str, Pool]:
    """Return the clean stretches of a set's records, each given with its narrow band.

    A stretch is clean if nobody marked it otherwise, and if it has little hiss and little sway. Ventricular
    rhythms get a pool of their own, or they would hardly ever be drawn.
    """
    pools: dict[str, Pool] = {name: [], "ventricular": []}
    for one, slow in records:
        count = slow.shape[1] // SAMPLES
        if one.unusable or not count:
            continue
        windows = slow[:, : count * SAMPLES].reshape(len(slow), count, SAMPLES).astype(np.float32)

        def share(*stretches: Sequence[tuple[float, float]], count: int = count) -> np.ndarray:
            joined = [stretch for some in stretches for stretch in some]
            return share_marked(joined, count * SECONDS).reshape(count, SECONDS).mean(axis=1)

        ventricular = share(*(one.rhythms.get(note, ()) for note in VENTRICULAR)) > 0.3
        marked = share(one.rhythms.get("NOISE", ()), one.rhythms.get("ASYS", ())) > 0
        for lead, rows in enumerate(windows):
            hiss = np.where(
                marked | (share(one.noisy[lead] if one.noisy else ()) > 0),
                np.inf,
                hiss_of(rows, loudest_sway),
            )
            for pool, members in ((name, ~ventricular), ("ventricular", ventricular)):
                chosen = members & (hiss < _LOUDEST_HISS_OF.get(pool, LOUDEST_HISS))
                edges = runs_of(chosen)
                if len(edges):
                    pools[pool].append([rows[start:stop].ravel() for start, stop in edges])
    return pools


def hiss_of(rows: Traces, loudest_sway: float = _LOUDEST_SWAY) -> np.ndarray:
    """Return the fast noise of each row's worst two seconds; infinite for a row that sways or jumps."""
    size = rms(in_band(rows, RATE))[:, 0] + 1e-12
    # Between beats, third differences hold next to nothing of the ECG.
    rough = np.abs(np.diff(rows, 3, append=rows[:, -3:])).reshape(len(rows), SECONDS // 2, -1)
    hiss = 0.5 * np.quantile(rough, 0.4, axis=2).max(axis=1)
    sway = rms(in_band(rows, RATE, (0.3, 0.7)))[:, 0]
    steady = rms(np.diff(rows, append=rows[:, -1:]).reshape(len(rows), SECONDS // 2, -1))[..., 0]
    return np.where((sway < loudest_sway * size) & (steady.max(1) < 4 * steady.min(1)), hiss / size, np.inf)


@dataclass(frozen=True, eq=False)
class Mixture:
    ecg: Traces
    noise: Traces
    """Each row of `ecg` has a power of about 1 within the band."""
    ventricular: NDArray[np.bool_]
    """Which rows hold ventricular tachycardia, flutter or fibrillation."""


class Mixer:
    """Draws clean rows and noise.

    Parameters
    ----------
    pools : mapping
        From `clean_pools`. Simulated hearts are added to them.
    recorded : sequence of Noise
        They give about a third of the noise, from the part `span` of their recordings. The rest is generated.
    rows : int
        About how many rows will be drawn, which decides how many hearts and noises are made for them.
    kinds : sequence of str
        The members of `varied` that the generated noise may hold.
    """

    def __init__(
        self,
        pools: Mapping[str, Pool],
        recorded: Sequence[Noise] = (),
        span: Span = WHOLE,
        *,
        rows: int,
        seed: int,
        kinds: Sequence[str] = VariedNoise().kinds,
    ) -> None:
        rng, count = np.random.default_rng(seed), int(np.clip(rows // 16, 16, _MOST_DRAWS))
        self.pools = {name: pool for name, pool in pools.items() if pool}
        real = [pool for name, pool in self.pools.items() if name != "ventricular"]
        cut = (_stretch(rng, any_of(rng, real)) for _ in range(count // 2) if real)
        beats = [beat for stretch in cut if (beat := hearts.beat_of(stretch)) is not None]
        for name, made in (
            ("simulated", (hearts.heart(rng, SECONDS + 2, beats) for _ in range(count))),
            ("simulated ventricular", (hearts.ventricular_rhythm(rng, SECONDS) for _ in range(count // 4))),
        ):
            self.pools[name] = [[one.astype(np.float32)] for one in made]
        self._names = list(self.pools)
        shares = np.array([SHARES.get(name, max(SHARES.values())) for name in self._names])
        self._shares = shares / shares.sum()
        # Made at twice the rate, so that they pass through the same filter as a device's noise.
        fine, varied = 2 * RATE, VariedNoise(kinds)
        draws = [
            muscle(rng, _DRAW_S * fine, fine)
            if index % 8 == 0
            else varied.sample(training_draw(seed, index), _DRAW_S * fine, fine, [""], WHOLE)[0]
            for index in range(count)
        ]
        self._generated = list(to_narrowband(np.array(draws), fine).astype(np.float32))
        pieces = (piece for noise in recorded for piece in noise.stretches(fine, ["I", "II", "III"], span))
        self._recorded = [row for piece in pieces for row in to_narrowband(piece, fine).astype(np.float32)]

    def draw(self, rng: Generator, snr_db: np.ndarray) -> Mixture:
        """Return a row for each SNR within the band. A burst has that SNR while it lasts."""
        names = rng.choice(self._names, len(snr_db), p=self._shares)
        ecg = through_devices(rng, self._clean(rng, names))
        ecg /= rms(in_band(ecg, RATE)) + 1e-9
        for index in np.flatnonzero(rng.random(len(ecg)) < 0.04):
            # A pause is no noise, and no beat may be invented in it.
            level = np.median(ecg[index])
            ecg[index] = level + (ecg[index] - level) * (1 - burst(rng, 1.5, 6))
        noise = self.noise(rng, len(ecg)) * 10 ** (-snr_db[:, None] / 20)
        for index in np.flatnonzero(rng.random(len(ecg)) < 0.25):
            noise[index] *= burst(rng, 0.7, 9) + rng.choice([0, log_uniform(rng, 0.03, 0.3)])
        return Mixture(ecg, noise.astype(np.float32), np.char.endswith(names, "ventricular"))

    def noise_alone(self, rng: Generator) -> Traces:
        """Return one row that no one could take for a ventricular rhythm. In doubt, a model must keep it."""
        while True:
            row = self.noise(rng, 1)[0]
            if rms(in_band(row, RATE, _VENTRICULAR_HZ)) ** 2 <= 0.55 * rms(in_band(row, RATE)) ** 2:
                return row

    def _clean(self, rng: Generator, names: Iterable[str]) -> Traces:
        rows = []
        for name in names:
            stretch = _stretch(rng, self.pools[name])
            fastest = 1.0 if name.startswith("simulated") else 1.3 if name == "ventricular" else 1.7
            speed = 1.0 if rng.random() < 0.35 else log_uniform(rng, 0.8, fastest)
            rows.append(_played(rng, stretch, speed))
        return np.array(rows, np.float32) * rng.choice(_SIGNS, (len(rows), 1))

    def noise(self, rng: Generator, count: int) -> Traces:
        """Return rows with a power of 1 within the band, or less where nearly all of it lies below."""
        if not count:
            return np.empty((0, SAMPLES), np.float32)

        def one_kind() -> Traces:
            sources = [
                any_of(rng, self._recorded if self._recorded and rng.random() < 0.35 else self._generated)
                for _ in range(count)
            ]
            rows = np.array([_played(rng, one, log_uniform(rng, 0.75, 1.2)) for one in sources], np.float32)
            rows -= rows.mean(axis=1, keepdims=True)
            rows *= rng.choice(_SIGNS, (count, 1))
            return rows / np.maximum(rms(in_band(rows, RATE)), 0.04 * rms(rows) + 1e-12)

        second = rng.uniform(0.2, 1, (count, 1)) * (rng.random((count, 1)) < 0.3)
        rows = (one_kind() + second * one_kind()) / np.sqrt(1 + second**2)
        for index in np.flatnonzero(rng.random(count) < 0.3):
            rows[index] += log_uniform(rng, 0.3, 4) * wander(rng)
        return rows.astype(np.float32)


def wander(rng: Generator) -> np.ndarray:
    """Return a row of breathing and drift, with a power of about 1."""
    cycles = rng.uniform(0.03, 0.45, (3, 1)) * np.arange(SAMPLES) / RATE + rng.random((3, 1))
    return np.sin(2 * np.pi * cycles).sum(axis=0) / 1.2


def through_devices(rng: Generator, rows: np.ndarray) -> Traces:
    """Return the rows as devices with other filters would have recorded them."""
    count, turn = len(rows), 1j * fft.rfftfreq(2 * SAMPLES, 1 / RATE)

    def corners(low: float, high: float, share: float, idle: float) -> np.ndarray:
        return np.where(rng.random((count, 1)) < share, low * (high / low) ** rng.random((count, 1)), idle)

    high_pass, low_pass = corners(0.3, 3, 0.3, 1e-9), corners(20, 45, 0.3, 1e9)
    some = ((high_pass > 1e-9) | (low_pass < 1e9))[:, 0]
    response = turn / (turn + high_pass[some]) / (1 + (turn.imag / low_pass[some]) ** 6)
    filtered = rows.astype(np.float32)
    mirrored = np.concatenate([filtered[some], filtered[some, ::-1]], axis=1)
    filtered[some] = fft.irfft(fft.rfft(mirrored) * response.astype(np.complex64))[:, :SAMPLES]
    return filtered


def at_places(slow: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate with Catmull and Rom's cubic: a straight line would dull the muscle noise."""
    whole = places.astype(int)
    part = (places - whole).astype(np.float32)
    if not part.any():
        return slow[..., whole]
    a, b, c, d = (slow.take(whole + shift, axis=-1, mode="clip") for shift in (-1, 0, 1, 2))
    return b + 0.5 * part * (c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)))


def _stretch(rng: Generator, pool: Pool) -> Traces:
    """Every lead is as likely as another, however much of it is clean."""
    stretches = any_of(rng, pool)
    ends = np.cumsum([len(stretch) for stretch in stretches])
    return stretches[int(np.searchsorted(ends, rng.integers(ends[-1]), side="right"))]


def _played(rng: Generator, stretch: Traces, speed: float) -> np.ndarray:
    """Return a row from anywhere. A stretch that is too short fades into its own start."""
    needed = int(SAMPLES * speed) + (speed != 1)
    if len(stretch) < needed:
        fade = np.linspace(0, 1, RATE // 8, dtype=np.float32)
        again = stretch - np.median(stretch[:RATE]) + np.median(stretch[-RATE:])
        start, end = again[: len(fade)], stretch[-len(fade) :]
        stretch = np.concatenate([stretch[: -len(fade)], end + fade * (start - end), again[len(fade) :]])
    first = int(rng.integers(len(stretch) - needed + 1))
    return at_places(stretch, first + np.arange(SAMPLES) * speed)


def muscle(rng: Generator, samples: int, fs: float) -> np.ndarray:
    """Nearly white noise, steady or in bursts, which `varied` draws too seldom."""
    hz = np.maximum(fft.rfftfreq(samples, 1 / fs), 0.5)
    hiss = fft.irfft(fft.rfft(rng.standard_normal(samples)) * hz ** rng.uniform(-0.7, 0.5), samples)
    effort = rng.choice([0, 1, 1]) * rng.random() * smooth_curve(rng, samples, fs, log_uniform(rng, 0.2, 4))
    return hiss * np.exp(effort)


def burst(rng: Generator, shortest_s: float, longest_s: float) -> np.ndarray:
    length, time = log_uniform(rng, shortest_s, longest_s), np.arange(SAMPLES) / RATE
    start = rng.uniform(-0.3 * length, SECONDS - 0.7 * length)
    return np.clip(np.minimum(time - start, start + length - time) * 10 + 0.5, 0, 1)
