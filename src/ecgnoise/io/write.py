"""Saving a `Record` as WFDB, EDF or CSV."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.files import atomic_path, to_csv
from ecgnoise.hashing import digest
from ecgnoise.io.contents import check_rate
from ecgnoise.io.formats.edf import NOT_RECORDED
from ecgnoise.io.record import Record, Signal
from ecgnoise.io.streaming import Stream, stream_of

ENDINGS = {"wfdb": ".hea", "edf": ".edf", "csv": ".csv"}
_BLOCK = 2**16
# Counts in a millivolt: with steps of 0.2 µV, rounding lies some 70 dB below an ECG.
_LEAST_GAIN = 5000


def write(record: Record, path: str | os.PathLike[str]) -> None:
    """Save `record` in the format that the ending names: `.hea` (WFDB), `.edf` or `.csv`."""
    target = Path(path).expanduser()
    if record.signal.ndim != 2 or len(record.signal) != len(record.leads) or not record.signal.size:
        raise EcgNoiseError(
            f"Cannot write a signal of shape {record.signal.shape} with {len(record.leads)} lead names: give "
            "leads × samples, and a name for each lead."
        )
    if np.isinf(record.signal).any():
        raise EcgNoiseError(f"Cannot write infinite values to {target}: mark missing samples with NaN.")
    write_stream(stream_of(record), target)


def write_stream(record: Stream, path: Path) -> None:
    """As `write`, a block at a time; only EDF holds the whole record in memory. It may be read twice."""
    writers = {".hea": _write_wfdb, ".edf": _write_edf, ".csv": _write_csv}
    if path.suffix.lower() not in writers:
        raise EcgNoiseError(f"Cannot tell which format {path} should be: end it in {', '.join(writers)}.")
    check_rate(record.fs)
    writers[path.suffix.lower()](record, path)


def written_files(path: Path) -> list[Path]:
    """Return the files that writing a record to `path` makes."""
    return [path, path.with_name(f"{_wfdb_name(path)}.dat")] if path.suffix.lower() == ".hea" else [path]


def _wfdb_name(path: Path) -> str:
    """A header allows only these characters in the names within it."""
    name = re.sub(r"[^-\w]", "_", path.stem, flags=re.ASCII)
    return name if name == path.stem else f"{name}_{digest(path.stem)[:8]}"


def ending_of(file_format: str) -> str:
    if file_format not in ENDINGS:
        raise unknown("format", file_format, ENDINGS)
    return ENDINGS[file_format]


def _blocks(record: Stream) -> Iterator[tuple[int, Signal]]:
    for start in range(0, record.samples, _BLOCK):
        yield start, record.read(start, min(start + _BLOCK, record.samples))


def _one_line(name: str) -> str:
    return " ".join(name.split())


def _write_csv(record: Stream, path: Path) -> None:
    titles = ["time [s]", *(f"{_one_line(lead)} [mV]" for lead in record.leads)]
    row_format = ",".join(["%.9f", *["%.9g"] * len(record.leads)]) + "\n"
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(to_csv(titles, []).rstrip() + "\n")
        for start, block in _blocks(record):
            times = np.arange(start, start + block.shape[1]) / record.fs
            file.write(row_format * len(times) % tuple(np.vstack([times, block]).T.ravel().tolist()))


def _round_gain(peak: float, bits: int) -> float:
    """Return the largest gain of the form 1, 2 or 5 × 10ⁿ at which `peak` fits."""
    most = (2 ** (bits - 1) - 1) / max(peak, 1e-3)
    power = 10.0 ** math.floor(math.log10(most))
    return next(digit * power for digit in (5, 2, 1, 0.5) if digit * power <= most)


def _write_wfdb(record: Stream, path: Path) -> None:
    peaks = np.max([np.fmax.reduce(np.abs(block), 1, initial=0) for _, block in _blocks(record)], 0).tolist()
    bits = 16 if _round_gain(max(peaks), 16) >= _LEAST_GAIN else 32
    gains = np.array([_round_gain(peak, bits) for peak in peaks])
    name = _wfdb_name(path)
    first, sums = np.zeros((2, len(gains)), np.int64)
    # The samples are put in place first, so that a header never names a file that is not there.
    with atomic_path(path) as header, atomic_path(path.with_name(f"{name}.dat")) as samples:
        with samples.open("wb") as file:
            for start, block in _blocks(record):
                scaled = np.rint(block.T * gains)
                counts = np.nan_to_num(scaled, nan=-(2 ** (bits - 1))).astype(f"<i{bits // 8}")
                file.write(counts.tobytes())
                first = first if start else counts[0]
                sums += counts.sum(axis=0, dtype=np.int64)
        lines = [f"{name} {len(gains)} {record.fs:.12g} {record.samples}"] + [
            f"{name}.dat {bits} {np.format_float_positional(gain, trim='-')}(0)/mV {bits} 0 {initial} "
            f"{checksum} 0 {_one_line(lead)}"
            for gain, initial, checksum, lead in zip(
                gains, first, sums.astype(np.int16), record.leads, strict=True
            )
        ]
        header.write_text("\n".join(lines) + "\n", encoding="utf-8")
        path.unlink(missing_ok=True)  # An old header would give the new samples a wrong gain.


def _edf_data_record(fs: float, samples: int) -> tuple[int, float]:
    """Return the samples and seconds of a data record; the seconds must fit in eight characters."""
    sizes = sorted(range(1, round(10 * fs)), key=lambda size: abs(math.log(size / fs)))
    exact = [size for size in sizes if math.isclose(round(size / fs, 6), size / fs, rel_tol=1e-12)]
    size = next((size for size in exact if samples % size == 0), (exact or sizes)[0])
    return size, round(size / fs, 6)


def _write_edf(record: Stream, path: Path) -> None:
    import edfio

    signal, samples = record.read(0, record.samples), record.samples
    if np.isnan(signal).any():
        raise EcgNoiseError(
            f"EDF cannot mark the missing samples of {path.name}: write .hea or .csv instead."
        )
    for lead in record.leads:
        if len(lead) > 16 or not (lead.isascii() and lead.isprintable()):
            raise EcgNoiseError(
                f"EDF takes lead names of up to 16 ASCII letters, not {lead!r}: write .hea or .csv instead."
            )
    size, seconds = _edf_data_record(record.fs, samples)
    fs, filler = size / seconds, -samples % size
    signals = []
    for name, lead in zip(record.leads, signal, strict=True):
        limits = (math.floor(lead.min() * 1000 - 1) / 1000, math.ceil(lead.max() * 1000 + 1) / 1000)
        if limits[1] - limits[0] > 2**16 / 1000:
            raise EcgNoiseError(
                f"Lead {name} spans {limits[1] - limits[0]:.0f} mV, too much for EDF to keep steps of "
                f"1 µV in {path.name}: check its unit, or write .hea or .csv instead."
            )
        values = np.pad(lead.astype(np.float64), (0, filler), "edge")
        signals.append(
            edfio.EdfSignal(values, fs, label=name, physical_dimension="mV", physical_range=limits)
        )
    marks = [edfio.EdfAnnotation(samples / fs, filler / fs, NOT_RECORDED)] if filler else None
    with atomic_path(path) as partial:
        edfio.Edf(signals, data_record_duration=seconds, annotations=marks).write(partial)
