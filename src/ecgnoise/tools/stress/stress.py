"""The noise stress test: a beat detector's counts on annotated records, as noise of known strength grows."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.analysis.beats import BeatComparison, Samples, Stretches, compare_beats, overlap, rate_errors
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, explain
from ecgnoise.files import data_folder
from ecgnoise.inference.denoiser import (
    DENOISERS,
    Denoise,
    checked_denoise,
    open_denoiser,
)
from ecgnoise.inference.provenance import TrainingData
from ecgnoise.inference.screener.gate import Gate, open_gate
from ecgnoise.io.beats import read_beats
from ecgnoise.io.read import read_quietly
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.write import ENDINGS, ending_of, write
from ecgnoise.noise.base import Noise
from ecgnoise.noise.corruption import Corruption
from ecgnoise.noise.draws import WHOLE, draw_for
from ecgnoise.noise.registry import NoiseLike
from ecgnoise.terminal import progress
from ecgnoise.tools.audit.conditions import Conditions, as_list, noise_folders, open_conditions
from ecgnoise.tools.audit.gating import known_noises
from ecgnoise.tools.audit.levels import LEVELS_DB, Level, Severity, level_columns
from ecgnoise.tools.audit.saving import check_outside, folders_among
from ecgnoise.tools.stress.detectors import Detect, Detector, open_denoisers, open_detector
from ecgnoise.tools.stress.firmware import AnnotationFolder, StaleDetectionsError, noisy_name, writing_records
from ecgnoise.tools.stress.measurements import (
    GATE,
    PLAIN,
    RATE_TOLERANCE,
    RATE_TOLERANCE_BPM,
    STRIP_S,
    FailedRun,
    RecordSummary,
    Strip,
)
from ecgnoise.tools.stress.protocol import StressNoise, gain_for, power_snr, switched
from ecgnoise.tools.stress.records import RecordPaths, ReferenceRecord, locate, open_record
from ecgnoise.tools.stress.result import StressResult

FAILED_RUN = "Not scored: "


def stress_test(
    detect: Detect | str | os.PathLike[str],
    records: RecordPaths | None = None,
    noises: Sequence[NoiseLike] | NoiseLike = ("em",),
    snr_db: Sequence[float] | float = LEVELS_DB,
    *,
    severity: Sequence[int] | int | None = None,
    lead: str | None = None,
    reference: str = "atr",
    annotator: str | None = None,
    gate: bool = False,
    cutoff: float | None = None,
    screener: str | Path | None = None,
    denoise: Sequence[str | Denoise] | str | Denoise = (),
    write_records: str | Path | None = None,
    record_format: str = "wfdb",
    fs: float | None = None,
    unit: str | None = None,
    seed: int = 0,
    data: str | Path | None = None,
    simulated: bool = False,
    partial: bool = False,
    overwrite: bool = False,
) -> StressResult:
    """Score a beat detector on records as they are, and under noise and faults of growing strength.

    Noise is added as WFDB's `nst` adds it, and beats are counted as its `bxb` counts them. A record under
    seven minutes is noisy and scored throughout, and marked as not standard. Where the detector crashes or
    returns nonsense, a warning and the result's `failures` name the record, and the others go on.

    Parameters
    ----------
    detect : function, name or folder
        `detect(signal, fs)` gets one lead in mV and returns the sample numbers of its beats. A name is
        `ecgnoise` (our own), `sleepecg`, `xqrs`, `gqrs`, a method of NeuroKit2, or a file that `ecgnoise
        train-detector` wrote. A folder holds a detector's annotation files for the records that
        `write_records` writes. They are refused once the seed, the noise or the record differs from what
        was written for them.
    records : paths, optional
        Records or folders of them, each record with its reference beats beside it. A bare number such as
        `100` is a MIT-BIH record in the data folder. By default, 118 and 119.
    noises : sequence of str, path or Corruption
        Any noise that takes an SNR, and any fault or chain that `corrupt` takes, your own included. The
        default, recorded electrode motion, needs `ecgnoise download nstdb`. `"corruptions"` is the suite of
        noises and faults that a study tests, less those that these records cannot have.
    snr_db : sequence of float
        The levels to test, in dB, as `nst` defines them: from the QRS height and the noise's RMS within a
        second. That is higher than the SNR by mean power that the rest of ecgnoise uses, which the table
        gives as `power_snr_db`.
    severity : int or sequence of int, optional
        The severities of faults and chains, from 1 (mild) to 5; by default all five. They act on the whole
        record, and not in `nst`'s noisy minutes alone.
    lead : str, optional
        The lead that the detector reads; by default each record's first.
    reference, annotator : str
        The endings of the files with the reference beats and, in a folder, with the detector's. Those that
        end in `txt`, `csv` or `tsv` list sample numbers, and all others are WFDB annotations.
    gate : bool
        Also score just the stretches that the screener lets through.
    cutoff : float, optional
        The probability of noise from which the gate holds a second back; by default 0.5.
    screener : path, optional
        A file that `ecgnoise tune-screener` wrote, for the gate; by default the shipped screener.
    denoise : names or functions
        Also score the detector behind each: `bandpass`, `learned`, or a function of `(signal, fs)`.
    write_records : path, optional
        A folder that gets the noisy records with all their leads.
    record_format : {"wfdb", "edf", "csv"}
        The format of those records.
    fs : float, optional
        The sampling rate in Hz, for files that state none.
    unit : str, optional
        The unit, as `read` takes it, for files that state none.
    seed : int
        Decides any noise that is not recorded. Recorded noise runs in the record's own time.
    data : path, optional
        The folder that holds the recorded noise and MIT-BIH; by default the data folder.
    simulated : bool
        Use simulated stand-ins for the recorded noise.
    partial : bool
        Test on what there is of a record that was cut short.
    overwrite : bool
        Let the noisy records replace files in `write_records` that no stress test wrote.

    Returns
    -------
    StressResult
        `table` has a row for each record and condition, `summary` one for each condition, and `remedies`
        what the gate and the denoisers change. `write_report(folder)` writes the page.

    Examples
    --------
    A simple detector, scored against the beats that it finds with no noise:

    >>> import tempfile
    >>> import numpy as np
    >>> from scipy.signal import find_peaks
    >>> import ecgnoise
    >>> def detect(signal, fs):
    ...     return find_peaks(signal, prominence=0.5, wlen=0.1 * fs, distance=0.25 * fs)[0]
    >>> ecg = ecgnoise.simulate(seconds=30).signal[0]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/a.csv", ecg)
    ...     np.savetxt(f"{folder}/a.txt", detect(ecg, 250), fmt="%d")
    ...     result = ecgnoise.stress_test(detect, folder, "awgn", [24, 0], reference="txt", fs=250)
    >>> [ppv > 0.9 for ppv in result.summary.gross_ppv]  # With no noise, at 24 dB and at 0 dB
    [True, True, False]
    """
    if not gate and (cutoff is not None or screener is not None):
        raise EcgNoiseError(
            "A cutoff or a screener does nothing without the gate; drop it, or turn the gate on."
        )
    reference = reference.removeprefix(".")
    detector, denoisers = open_detector(detect), open_denoisers(denoise)
    files = locate(records, reference, Path(data or data_folder()))
    conditions = open_conditions(noises, snr_db, severity, data, simulated=simulated, noise_by_snr=True)
    conditions = _suited(conditions, files, lambda file: read_quietly(file, fs, unit, partial=partial))
    levels, kinds = conditions.levels, conditions.noises
    tracks = {
        name: StressNoise(name, kind, seed) if isinstance(kind, Noise) else kind
        for name, kind in conditions.kinds.items()
    }
    source: Detector | AnnotationFolder
    if isinstance(detector, Path):
        runs = [(name, level) for name in files for level in levels]
        source = AnnotationFolder(detector, runs, annotator, reference)
        _check_folder(source, denoisers, write_records)
    elif annotator:
        raise EcgNoiseError("An annotator names the files in a folder; give the folder as the detector.")
    else:
        source = detector
    target = Path(write_records).expanduser() if write_records else None
    scanned = (*folders_among(as_list(records)), *noise_folders(noises))
    if target:
        _check_target(target, record_format, files, levels, source)
        check_outside(target, scanned, "write the noisy records elsewhere")
    folder = source if isinstance(source, AnnotationFolder) else None
    opened = open_gate("skip" if gate else None, cutoff, screener)
    test = _Test(source, tracks, levels, opened, denoisers, target, seed)
    with (
        writing_records(target, folder, overwrite) if target else nullcontext() as stage,
        progress("Stress test", len(files) * len(levels)) as advance,
    ):
        for name, file in files.items():
            with test.noting_failure(name, None, PLAIN):
                record = open_record(name, file, reference, lead, fs, unit, partial)
                test.run(record, stage, ENDINGS.get(record_format, ""), advance)
    awaited = folder is not None and folder.is_empty
    if not test.rows and (test.failures or not awaited):
        raise EcgNoiseError(f"Nothing could be scored. {test.failures[0]}")
    if test.failures:
        more = f" The result's `failures` has {len(test.failures) - 1:,} more." if test.failures[1:] else ""
        warnings.warn(f"{FAILED_RUN}{test.failures[0]}{more}", EcgNoiseWarning, stacklevel=2)
    known_noise = {"screener": known_noises(test.gate, kinds, WHOLE)} if test.gate else {}
    for model, seen in test.learned().items():
        known_noise.setdefault(model, [f"other draws of {name}" for name in seen.noise_kinds(kinds)])
    return StressResult(
        detector=source.name,
        versions=source.versions,
        rows=test.rows,
        levels=levels,
        records=test.records,
        failures=tuple(test.failures),
        strips=test.strips,
        generated=conditions.generated,
        simulated=conditions.simulated,
        can_denoise=isinstance(source, Detector),
        gate_cutoff=test.gate.cutoff if test.gate else None,
        known_noise=known_noise,
        seed=seed,
        scanned=scanned,
        sizes=conditions.sizes,
        left_out=conditions.left_out,
    )


def _suited(conditions: Conditions, files: Mapping[str, Path], read: Callable[[Path], Record]) -> Conditions:
    """Keep the faults that every record can have, so that all conditions pool the same records."""
    if all(isinstance(kind, Noise) for kind in conditions.kinds.values()):
        return conditions
    for name, file in files.items():
        try:
            record = read(file)
        except EcgNoiseError:
            continue  # The test itself names it, and goes on.
        try:
            conditions = conditions.suited_to(record.fs, record.leads)
        except EcgNoiseError as error:
            raise EcgNoiseError(f"Record {name}: {error}") from error
    return conditions


def _check_folder(source: AnnotationFolder, denoisers: Mapping[str, Denoise], target: object) -> None:
    if denoisers:
        raise EcgNoiseError("A folder's detections cannot be made again after denoising; leave that out.")
    if source.is_empty and not target:
        raise EcgNoiseError(
            f"{source.folder} holds no detections for these records; get the noisy records with "
            "write_records=FOLDER, and save the beats of each under its name, as in 118e06.qrs."
        )


def _check_target(
    target: Path,
    record_format: str,
    files: Mapping[str, Path],
    levels: Sequence[Level],
    source: Detector | AnnotationFolder,
) -> None:
    ending_of(record_format)
    taken = {folder for file in files.values() for folder in (file.resolve().parent, file.parent.resolve())}
    if isinstance(source, AnnotationFolder) and record_format == "csv":
        taken.add(source.folder.resolve())
    if target.resolve() in taken:
        raise EcgNoiseError(f"The noisy records could replace files in {target}; write them elsewhere.")
    names = [noisy_name(name, *level).casefold() for name in files for level in levels]
    if len(set(names)) < len(names):
        raise EcgNoiseError("Two noisy records would get one name; rename the records or the noises.")


@dataclass
class _Test:
    """Runs one record after another, and keeps the counts."""

    source: Detector | AnnotationFolder
    kinds: Mapping[str, StressNoise | Corruption]
    levels: Sequence[Level]
    gate: Gate | None
    denoisers: Mapping[str, Denoise]
    handed_out: Path | None
    """Where the noisy records of earlier runs lie."""
    seed: int
    rows: list[dict[str, Any]] = field(default_factory=list)
    records: list[RecordSummary] = field(default_factory=list)
    failures: list[FailedRun] = field(default_factory=list)
    strips: dict[Level, Strip] = field(default_factory=dict)

    @contextmanager
    def noting_failure(self, record: str, level: Level | None, remedy: str) -> Iterator[None]:
        try:
            yield
        except StaleDetectionsError:
            raise
        except EcgNoiseError as error:
            self.failures.append(FailedRun(record, level, remedy, explain(error)))

    def run(
        self, one: ReferenceRecord, stage: Path | None, ending: str, advance: Callable[[int], None]
    ) -> None:
        record, row = one.record, one.row
        trained = tuple(name for name, seen in self.learned().items() if seen.holds(one.name, record.signal))
        self.records.append(
            RecordSummary(
                one.name, record.leads[row], record.fs, record.seconds, one.departures, record.notes, trained
            )
        )
        # Levels of one noise follow each other, and only their gains differ.
        switched_noise = lru_cache(maxsize=1)(lambda kind: _switched(one, kind))
        for level in self.levels:
            with self.noting_failure(one.name, level, PLAIN):
                noisy = replace(record, signal=self._corrupted(one, level, switched_noise))
                if isinstance(self.source, AnnotationFolder):
                    self.source.check_fresh(one.name, level, noisy, self.handed_out)
                if stage:
                    write(noisy, stage / (noisy_name(one.name, *level) + ending))
                if not (isinstance(self.source, AnnotationFolder) and self.source.is_empty):
                    self._score(one, level, noisy.signal[row])
            advance(1)

    def learned(self) -> dict[str, TrainingData]:
        """Return what trained each of our own models in this test."""
        learned = {"screener": self.gate.screener.trained_on} if self.gate else {}
        if DENOISERS["learned"] in self.denoisers.values():
            learned["denoiser"] = open_denoiser().trained_on
        if isinstance(self.source, Detector) and self.source.trained_on:
            learned["detector"] = self.source.trained_on
        return learned

    def _corrupted(
        self, one: ReferenceRecord, level: Level, switched_noise: Callable[[StressNoise], Signal]
    ) -> Signal:
        record, (name, strength) = one.record, level
        if strength is None:
            return record.signal
        if isinstance(kind := self.kinds[name], StressNoise):
            gains = np.array([gain_for(size, 1, strength) for size in one.sizes])
            return record.signal + gains[:, None] * switched_noise(kind)
        # A file's offset is arbitrary, and would decide what is clipped and count towards an SNR.
        offsets, draw = np.median(record.signal, axis=1, keepdims=True), draw_for(self.seed, one.name, 0)
        return offsets + kind.apply_drawn(
            record.signal - offsets, record.fs, record.leads, draw, int(strength)
        )

    def _score(self, one: ReferenceRecord, level: Level, lead: Signal) -> None:
        fs, clean = one.record.fs, one.record.signal[one.row]
        if is_fault := isinstance(level[1], Severity):
            one = replace(one, schedule=replace(one.schedule, noisy=one.schedule.scored))
        if isinstance(self.source, Detector):
            detected = self.source.beats(lead, fs)
        else:
            detected = read_beats(self.source.file(one.name, level), fs, len(lead)).samples
        shared = {
            "record": one.name,
            **level_columns(level),
            "power_snr_db": np.nan if is_fault else power_snr(clean, lead - clean, one.schedule.noisy),
            "standard": not one.departures,
        }
        comparison = compare_beats(one.beats.samples, detected, fs)
        self.rows.append({**shared, "remedy": PLAIN, **_tally(one, comparison, detected, one.scored)})
        self._keep_if_worst(one, level, lead, comparison.within(one.scored))
        if self.gate:
            with self.noting_failure(one.name, level, GATE):
                stretches = self.gate.admit(lead[None], fs).stretches
                passed = np.array([(part.start, part.stop) for part in stretches], np.int64).reshape(-1, 2)
                passed[passed == len(lead)] += 1
                tally = _tally(one, comparison, detected, overlap(one.scored, passed))
                self.rows.append({**shared, "remedy": GATE, **tally})
        for name, denoise in self.denoisers.items():
            with self.noting_failure(one.name, level, name):
                assert isinstance(self.source, Detector)
                after = self.source.beats(checked_denoise(denoise, lead, fs), fs)
                tally = _tally(one, compare_beats(one.beats.samples, after, fs), after, one.scored)
                self.rows.append({**shared, "remedy": name, **tally})

    def _keep_if_worst(self, one: ReferenceRecord, level: Level, lead: Signal, found: BeatComparison) -> None:
        errors, width = np.sort(np.r_[found.missed, found.false]), round(STRIP_S * one.record.fs)
        if not len(errors):
            return
        counts = np.searchsorted(errors, errors + width) - np.arange(len(errors))
        first = counts.argmax()
        if level in self.strips and counts[first] <= self.strips[level].errors:
            return
        middle = (errors[first] + errors[first + counts[first] - 1] + 1) // 2
        start = int(np.clip(middle - width // 2, 0, max(len(lead) - width, 0)))
        shown = slice(start, start + width)
        self.strips[level] = Strip(
            one.name,
            one.record.fs,
            start,
            lead[shown].copy(),
            one.record.signal[one.row, shown].copy(),
            found.within(np.array([[start, start + width]])),
        )


def _switched(one: ReferenceRecord, noise: StressNoise) -> Signal:
    record, schedule = one.record, one.schedule
    channels = noise.channels(one.name, record.leads, one.numbers, record.fs, schedule)
    return np.array([switched(channel, schedule.noisy, record.signal.shape[1]) for channel in channels])


def _tally(
    one: ReferenceRecord, comparison: BeatComparison, detected: Samples, scored: Stretches
) -> dict[str, float]:
    """Return sums, from which figures over any set of records follow."""
    fs = one.record.fs
    true, errors = rate_errors(one.beats.samples, detected, one.scored, fs, kept=scored)
    noisy = overlap(scored, one.schedule.noisy)
    in_noise = comparison.within(noisy).counts()
    return {
        **comparison.within(scored).counts(),
        **{f"noisy_{name}": count for name, count in in_noise.items()},
        "seconds": float(np.diff(scored).sum() / fs),
        "noisy_seconds": float(np.diff(noisy).sum() / fs),
        "windows": len(errors),
        "rate_errors": float(np.abs(errors).sum()),
        "rates_right": int((np.abs(errors) <= np.maximum(RATE_TOLERANCE_BPM, RATE_TOLERANCE * true)).sum()),
    }
