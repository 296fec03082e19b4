"""Taking the noise out of a user's own recordings, with none of their heart left in it.

What the denoiser removes is not yet safe to train on: it is fainter or louder at each QRS complex, and holds
any beat that the denoiser missed. A model could read the rhythm from either.
"""

import heapq
import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import ShortTimeFFT, welch
from scipy.signal.windows import hann

from ecgnoise.dsp.beats import find_beats
from ecgnoise.dsp.narrowband import check_extent
from ecgnoise.dsp.resampling import MAINS_HZ, alias_of, in_band, resample
from ecgnoise.dsp.signals import bridge_gaps, runs_of
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.files import write_bytes, write_json
from ecgnoise.hashing import array_digest, seed_from
from ecgnoise.inference.denoiser import Denoiser
from ecgnoise.inference.screener.faults import FAULTS
from ecgnoise.inference.screener.model import open_screener
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.streaming import Stream
from ecgnoise.io.write import write
from ecgnoise.outputs import Output
from ecgnoise.report.canvas import Plot, series
from ecgnoise.terminal import counted

FORMAT = 1
OUTPUTS = NOISE, SAMPLES, PICTURE, SUMMARY = "noise.hea", "noise.dat", "harvest.png", "harvest.json"

_PIECE_S, _SHORTEST_S, _WINDOW_S = 60, 4, 10
_FADE_S = 0.5
_QRS_S, _QRS_FADE_S, _QRS_FROM_HZ = 0.075, 0.03, 4.0
_DRIFT_HZ, _LOWEST_HUM_HZ = 0.5, 35
# Below this SNR the denoiser takes many ectopic beats for noise, even where the others keep time.
_BURIED = 10 ** (-4 / 10)
_CYCLE_S = (-0.3, 0.6)
_FOLDS, _TYPICAL_RECORD_S = 5, 60
_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, order=True)
class Piece:
    """A stretch of one lead's noise. Pieces sort in a hashed order, which mixes the recordings."""

    rank: int
    fs: float
    noise: Signal = field(compare=False)
    stretch: int = field(compare=False)
    """The rank of the stretch of the recording that it comes from."""

    @property
    def seconds(self) -> float:
        return len(self.noise) / self.fs


@dataclass
class Findings:
    """What some recordings gave. It is the same however they are shared out and merged."""

    max_minutes: float
    records: int = 0
    read_s: float = 0.0
    stretches: dict[int, tuple[list[float], float]] = field(default_factory=dict)
    """By rank, each stretch's SNRs and its seconds of noise."""
    pieces: list[Piece] = field(default_factory=list)
    kept_s: float = 0.0
    example: tuple[int, float, Signal, Signal, Signal] | None = None
    """The rank and rate of one stretch, and its recording, ECG and noise."""

    @property
    def snr_db(self) -> list[float]:
        return [one for snr_db, _ in self.stretches.values() for one in snr_db]

    @property
    def found_s(self) -> float:
        return sum(seconds for _, seconds in self.stretches.values())

    def keep(self, piece: Piece) -> None:
        heapq.heappush(self.pieces, piece)
        self.kept_s += piece.seconds
        while self.kept_s - self.pieces[0].seconds >= 60 * self.max_minutes:
            self.kept_s -= heapq.heappop(self.pieces).seconds

    def merge(self, other: "Findings") -> None:
        for piece in other.pieces:
            # A file that is given twice would repeat its noise.
            if piece.stretch not in self.stretches:
                self.keep(piece)
        self.stretches |= other.stretches
        self.records += other.records
        self.read_s += other.read_s
        if other.example and (self.example is None or other.example[0] < self.example[0]):
            self.example = other.example


def output_in(folder: Path, *, overwrite: bool) -> Output:
    return Output(folder, NOISE, OUTPUTS, overwrite=overwrite)


@dataclass
class Harvest:
    denoiser: Denoiser
    max_snr_db: float = 20.0
    max_minutes: float = 120.0

    def __post_init__(self) -> None:
        self.findings = Findings(self.max_minutes)

    def add(self, stream: Stream) -> None:
        self.findings.merge(self.search(stream))

    def search(self, stream: Stream) -> Findings:
        """Harvest every lead of a recording, a minute at a time."""
        check_extent(stream.samples, stream.fs, "harvest")
        found = Findings(self.max_minutes, 1, stream.seconds * len(stream.leads))
        edges = (
            np.linspace(0, stream.samples, max(round(stream.seconds / _PIECE_S), 1) + 1).round().astype(int)
        )
        for start, stop in pairwise(edges.tolist()):
            for lead in np.asarray(stream.read(start, stop), float):
                for stretch in _whole_stretches(lead, stream.fs):
                    found.merge(self._search_stretch(stretch, stream.fs))
        return found

    def _search_stretch(self, recorded: Signal, fs: float) -> Findings:
        rank, found = seed_from(array_digest(recorded)), Findings(math.inf)
        ecg = self.denoiser(recorded[None], fs, bold=True)[0][0]
        noise = without_heart(recorded - ecg, ecg, fs, np.random.default_rng(rank))
        windows = np.array_split(np.arange(len(ecg)), max(round(len(ecg) / fs / _WINDOW_S), 1))
        within = in_band(np.stack([ecg, noise]), fs)
        loud = [_db(ecg[window], noise[window]) < self.max_snr_db for window in windows]
        for first, last in runs_of(np.array(loud)).tolist():
            part = slice(windows[first][0], windows[last - 1][-1] + 1)
            found.keep(Piece(seed_from(rank, first), fs, noise[part].astype(np.float32), rank))
            found.example = found.example or (rank, fs, recorded[part], ecg[part], noise[part])
        found.stretches[rank] = [_db(*within[:, window]) for window in windows], found.kept_s
        return found

    def joined(self) -> Record:
        """Return all pieces as one recording, at the rate that most of them have."""
        if not (pieces := self.findings.pieces):
            raise EcgNoiseError(
                f"No stretch of {_SHORTEST_S} s or more has an SNR below {self.max_snr_db:g} dB and no gap "
                "or flat line; give noisier recordings, or raise --max-snr-db."
            )
        rates = Counter[float]()
        for piece in pieces:
            rates[piece.fs] += len(piece.noise)
        fs = max(rates, key=lambda rate: (rates[rate] / rate, rate))
        parts = [resample(piece.noise.astype(float), piece.fs, fs) for piece in sorted(pieces)]
        return Record(cross_faded(parts, round(_FADE_S * fs))[None], fs, ("noise",))

    def write(self, folder: Path, *, overwrite: bool = False) -> str:
        """Write the noise, its picture and its figures, and return a summary."""
        found, record = self.findings, self.joined()
        spread = np.percentile(found.snr_db, _PERCENTILES).round(1).tolist()
        figures = {"records": found.records, "seconds_read": found.read_s, "seconds_kept": record.seconds}
        percentiles = dict(zip(map(str, _PERCENTILES), spread, strict=True))
        with output_in(folder, overwrite=overwrite).writing() as stage:
            write(record, stage / NOISE)
            write_bytes(stage / PICTURE, self._plot(record).render("png"))
            write_json(stage / SUMMARY, {"format": FORMAT, **figures, "snr_db_percentiles": percentiles})
        if (share_s := record.seconds / _FOLDS) < _TYPICAL_RECORD_S:
            warnings.warn(
                f"A study of {_FOLDS} folds would repeat this noise within records of over {share_s:.0f} s; "
                "harvest more recordings.",
                EcgNoiseWarning,
                stacklevel=1,
            )
        loud, capped = np.mean(np.less(found.snr_db, self.max_snr_db)), ""
        if found.found_s > found.kept_s + 1:
            capped = f", chosen at random from the {found.found_s / 60:,.1f} found"
        return (
            f"Read {counted(found.records, 'record')}: {found.read_s / 60:,.1f} minutes, over all leads.\n"
            f"Their SNR within 0.7–40 Hz, for each {_WINDOW_S} s: median {spread[2]:g} dB; half lie from "
            f"{spread[1]:g} to {spread[3]:g} dB, and nine in ten from {spread[0]:g} to {spread[4]:g} dB.\n"
            f"{loud:.0%} are below {self.max_snr_db:g} dB in that band; slower drift is kept as noise too.\n"
            f"Wrote {record.seconds / 60:,.1f} minutes of noise{capped} to {folder / NOISE}; see {PICTURE}."
        )

    def _plot(self, record: Record) -> Plot:
        found = self.findings
        assert found.example
        _, fs, *traces = found.example

        def draw(figure: Figure) -> None:
            axes = figure.subplot_mosaic("aa;bb;cc;de", height_ratios=[1, 1, 1, 2])
            titles = ("One stretch, as recorded", "The ECG found in it", "The noise taken from it")
            for name, title, trace in zip("abc", titles, traces, strict=True):
                shown = trace[: round(_WINDOW_S * fs)]
                axes[name].plot(np.arange(len(shown)) / fs, shown - np.median(shown), "k", linewidth=0.6)
                axes[name].set_title(title, loc="left")
                axes[name].set(ylabel="mV", xlim=(0, len(shown) / fs))
                if name != "a":
                    axes[name].set_ylim(axes["a"].get_ylim())
            axes["c"].set_xlabel("Seconds")
            hz, power = welch(
                record.signal[0], record.fs, nperseg=min(round(4 * record.fs), record.signal.size)
            )
            axes["d"].semilogx(hz[1:-1], 10 * np.log10(power[1:-1] + 1e-20), color=series(0)["color"])
            axes["d"].xaxis.set_major_formatter("{x:g}")
            axes["d"].set(title="The spectrum of all the noise", xlabel="Hz", ylabel="dB of 1 mV² / Hz")
            axes["e"].hist(found.snr_db, range(-20, 42, 2), color=series(0)["color"])
            axes["e"].set(title="The SNRs of the recordings", xlabel="dB within 0.7–40 Hz")
            axes["e"].set_ylabel(f"Windows of {_WINDOW_S} s")

        title = (
            f"{record.seconds / 60:,.1f} minutes of noise, harvested from {counted(found.records, 'record')}"
        )
        return Plot("harvest", title, "", (), (9, 6.5), draw)


def without_heart(removed: Signal, ecg: Signal, fs: float, rng: Generator) -> Signal:
    """Return what the denoiser removed from one lead, with every trace of the beats in `ecg` taken out."""
    beats = np.round(find_beats(ecg, fs) * fs).astype(int)
    noise = removed - removed.mean()
    # A patch would break the hum's phase at every beat, and so mark the beats.
    steady = in_band(noise, fs, (0, _DRIFT_HZ)) + _hum_in(noise, fs)
    noise -= steady
    noise -= _locked_to(beats, noise, fs)
    slow = in_band(noise, fs, (0, _QRS_FROM_HZ))
    noise = slow + _patched(noise - slow, beats, fs, rng)
    heart, loudness = (uniform_filter1d(in_band(part, fs) ** 2, round(4 * fs)) for part in (ecg, noise))
    unsure = _between_far_beats(beats, len(noise), fs) | (heart < _BURIED * loudness)
    if unsure.any():
        angle = np.pi / 2 * np.clip(uniform_filter1d(unsure.astype(float), round(0.2 * fs)), 0, 1)
        noise = np.cos(angle) * noise + np.sin(angle) * _scrambled(noise, fs, rng)
    return steady + noise


def _hum_in(noise: Signal, fs: float) -> Signal:
    """Return what lies at either mains frequency and its first harmonics, or at their aliases."""
    aliases = alias_of(np.outer(MAINS_HZ, range(1, 6)).ravel(), fs)
    hz = np.arange(len(noise)) * fs / 2 / len(noise)
    near = np.abs(hz[:, None] - aliases).min(axis=1) < _DRIFT_HZ
    # An alias among the ECG's own frequencies could hold some of the heart.
    return fft.idct(fft.dct(noise) * (near & (hz > _LOWEST_HUM_HZ)))


def _locked_to(beats: np.ndarray, noise: Signal, fs: float) -> Signal:
    """Return the part of the noise that comes again with every beat, by least squares."""
    if len(beats) < 5:
        return np.zeros_like(noise)
    lags = np.arange(round(_CYCLE_S[0] * fs), round(_CYCLE_S[1] * fs))
    places, taper = (
        beats[:, None] + lags,
        np.minimum(np.minimum(lags - lags[0], lags[-1] - lags) / (0.08 * fs), 1),
    )
    inside, locked = (places >= 0) & (places < len(noise)), np.zeros_like(noise)
    # At a fast rate the cycles overlap, so one mean would count their shared part twice.
    overlap = max(1.0, len(beats) * len(lags) / len(noise))
    for _ in range(4):
        shape = np.sum((noise - locked).take(places, mode="clip") * inside, axis=0) / len(beats) / overlap
        locked += np.bincount(
            places[inside], np.broadcast_to(shape * taper, places.shape)[inside], len(noise)
        )
    return locked


def _patched(fast: Signal, beats: np.ndarray, fs: float, rng: Generator) -> Signal:
    """Replace the fast noise at each QRS complex by some from between the beats nearby."""
    half, fade = round((_QRS_S + _QRS_FADE_S / 2) * fs), round(_QRS_FADE_S * fs)
    lags = np.arange(-half, half + 1)
    angle = np.pi / 2 * np.minimum((half - np.abs(lags)) / fade, 1)
    taken = np.zeros(len(fast), bool)
    taken[np.clip(beats[:, None] + lags[fade:-fade], 0, len(fast) - 1)] = True
    free = np.flatnonzero(np.convolve(taken, np.ones(len(lags) - fade), "same") == 0)
    free, patched = free[(free >= half) & (free < len(fast) - half)], fast.copy()
    for beat in beats:
        near = free[np.abs(free - beat) < 1.5 * fs]
        # Backwards and upside down, so that the patch repeats nothing.
        patch = -fast[rng.choice(near) - lags] if len(near) else _like(fast[~taken], len(lags), rng)
        inside = (beat + lags >= 0) & (beat + lags < len(fast))
        at = beat + lags[inside]
        patched[at] = np.cos(angle[inside]) * patched[at] + np.sin(angle[inside]) * patch[inside]
    return patched


def _like(noise: Signal, samples: int, rng: Generator) -> Signal:
    """Return new noise of the same spectrum, for beats with too little room between them."""
    if len(noise) < samples:
        return np.zeros(samples)
    spectrum = np.abs(fft.rfft(noise))
    return fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(noise))[:samples]


def _between_far_beats(beats: np.ndarray, samples: int, fs: float) -> np.ndarray:
    """Mark where a beat may have been missed, and so still be in the noise: between beats far apart."""
    if len(beats) < 3:
        return np.ones(samples, bool)
    usual, unsure = min(float(np.median(np.diff(beats))), 1.3 * fs), np.zeros(samples, bool)
    edges = np.r_[-usual / 2, beats, samples + usual / 2]
    for start, stop in pairwise(edges):
        unsure[max(int(start), 0) : int(stop)] = stop - start > 1.5 * usual
    return unsure


def _scrambled(noise: Signal, fs: float, rng: Generator) -> Signal:
    """Return noise with the same spectrum and loudness in each two seconds, and no waves of its own."""
    width = 2 * round(fs)
    transform = ShortTimeFFT(np.sqrt(hann(width, sym=False)), width // 2, fs)
    spectra = transform.stft(noise)
    scrambled = transform.istft(spectra * np.exp(2j * np.pi * rng.random(spectra.shape)), k1=len(noise))
    return scrambled * np.std(noise) / (np.std(scrambled) + 1e-300)


def cross_faded(parts: list[Signal], fade: int) -> Signal:
    """Join noises at constant power. Each first loses the line between its ends, which would make a step."""
    joined, start = np.zeros(sum(map(len, parts)) - fade * (len(parts) - 1)), 0
    rising = np.sin(np.pi / 2 * (np.arange(fade) + 0.5) / fade)
    for number, part in enumerate(parts):
        level = part - np.linspace(part[:fade].mean(), part[-fade:].mean(), len(part))
        level[:fade] *= rising if number else 1
        level[-fade:] *= rising[::-1] if number < len(parts) - 1 else 1
        joined[start : start + len(part)] += level
        start += len(part) - fade
    return joined


def _whole_stretches(lead: Signal, fs: float) -> Iterator[Signal]:
    """Yield the stretches with no gap and no flat line, which are faults that cannot be added to a signal."""
    faults = open_screener().judge(lead[None], fs)[1][0]
    whole = ~np.isin(faults, [FAULTS.index(name) + 1 for name in ("gap", "flat")])
    for first, last in runs_of(whole).tolist():
        stretch = lead[round(first * fs) : round(last * fs)]
        if len(stretch) >= _SHORTEST_S * fs:
            yield bridge_gaps(stretch)


def _db(ecg: Signal, noise: Signal) -> float:
    return float(np.clip(10 * np.log10((np.var(ecg) + 1e-300) / (np.var(noise) + 1e-300)), -20, 40))
