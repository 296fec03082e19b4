"""The one way in: any ECG file, to a `Record`."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, explain
from ecgnoise.io.contents import Contents, check_rate, to_record
from ecgnoise.io.record import Record
from ecgnoise.io.units import check_unit
from ecgnoise.io.wfdb_format import wfdb_files

_TEXT = "text.reader.read_text"
# Named, not imported: most of these need pandas, SciPy or HDF5, which take seconds to load.
_READERS = {
    ".hea": "wfdb_format.read_wfdb",
    ".edf": "edf_format.read_edf",
    ".bdf": "edf_format.read_edf",
    ".rec": "edf_format.read_edf",
    ".mat": "matlab_format.read_matlab",
    ".npy": "numpy_format.read_numpy",
    ".npz": "numpy_format.read_numpy",
    ".xlsx": "text.reader.read_workbook",
    ".csv": _TEXT,
    ".tsv": _TEXT,
    ".txt": _TEXT,
    ".dat": _TEXT,
}
_WFDB_PARTS = (".dat", ".mat")
_PAPERWORK = re.compile(
    r"(labels|read_?me.*|licen[cs]e.*|notes|sha\d+sums|md5sums|records|annotators|reference(-.*)?)"
    r"\.(txt|csv|tsv|xlsx)",
    re.IGNORECASE,
)


def read(path: str | os.PathLike[str], fs: float | None = None, *, unit: str | None = None) -> Record:
    """Open an ECG: WFDB (any of its files, or the bare name), EDF, BDF, MATLAB, `.npy` or delimited text.

    `fs` (Hz) and `unit` ('V', 'mV', 'uV', or an ADC gain such as '200/mV') are for files that state none;
    one that contradicts the file is an error. What had to be assumed is in the record's `notes`, and is
    raised as an `EcgNoiseWarning`.
    """
    record = _read(path, fs, unit, strict=True)
    for note in record.notes:
        warnings.warn(f"{path}: {note}", EcgNoiseWarning, stacklevel=2)
    return record


def read_quietly(path: str | os.PathLike[str], fs: float | None = None, unit: str | None = None) -> Record:
    """Open one file of a collection: no warnings, and a file that states its rate or unit keeps it."""
    return _read(path, fs, unit, strict=False)


def record_files(path: str | os.PathLike[str]) -> tuple[Path, ...]:
    """Return all the files whose bytes make the record at `path`."""
    main = main_file(Path(path).expanduser())
    return wfdb_files(main) if main.suffix.lower() == ".hea" else (main,)


def find_records(folder: str | os.PathLike[str]) -> list[Path]:
    """Return one path for each record in or below `folder`, sorted; a WFDB record is its header.

    Hidden files, label tables, and a dataset's read-me, licence and lists are not records.
    """
    files = [file for file in _visible_files(Path(folder).expanduser()) if file.suffix.lower() in _READERS]
    parts: set[Path] = set()
    for header in (file for file in files if file.suffix.lower() == ".hea"):
        parts.update(header.with_suffix(ending) for ending in _WFDB_PARTS)
        with suppress(EcgNoiseError):  # Reading the record will report it.
            parts.update(wfdb_files(header)[1:])
    return sorted(file for file in files if file not in parts and not _PAPERWORK.fullmatch(file.name))


def _visible_files(folder: Path) -> Iterator[Path]:
    if not folder.is_dir():
        raise EcgNoiseError(f"There is no folder {folder}: check the path.")
    for entry in folder.iterdir():
        if entry.name.startswith((".", "~$", "__MACOSX")):
            continue
        if not entry.is_dir():
            yield entry
        elif not (entry.is_symlink() and any(map(entry.samefile, (folder, *folder.parents)))):
            yield from _visible_files(entry)


def _read(path: str | os.PathLike[str], fs: float | None, unit: str | None, *, strict: bool) -> Record:
    fs = check_given(fs, unit)
    with plain_errors(path):
        main = main_file(Path(path).expanduser())
        return to_record(main, _contents(main), fs, unit, strict=strict)


def check_given(fs: float | None, unit: str | None) -> float | None:
    """Check the rate and unit that a user gave, and return the rate."""
    fs = None if fs is None else check_rate(fs)
    if unit is not None:
        check_unit(unit)
    return fs


@contextmanager
def plain_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever stops a file from being read into a sentence."""
    try:
        with np.errstate(over="raise"):
            yield
    except OSError as error:
        raise EcgNoiseError(explain(error) if error.errno else f"Cannot read {path}: {error}.") from error
    except (FloatingPointError, OverflowError) as error:
        raise EcgNoiseError(f"{path} holds values far too large for an ECG: export it again.") from error
    except MemoryError as error:
        raise EcgNoiseError(f"{path} does not fit in memory: split it, or use a larger machine.") from error


def _contents(path: Path) -> Contents:
    if path.stat().st_size == 0:
        raise EcgNoiseError(f"{path} is empty: export or copy the recording again.")
    module, function = _READERS.get(path.suffix.lower(), _TEXT).rsplit(".", 1)
    return getattr(import_module(f"ecgnoise.io.{module}"), function)(path)


def main_file(path: Path) -> Path:
    """Return the file to open: the header for any part of a WFDB record, else the file itself."""
    ending = path.suffix.lower()
    if path.is_file():
        if ending in _READERS and ending not in _WFDB_PARTS:
            return path
        headers = [path.with_suffix(".hea"), path.with_suffix(".HEA")]
    else:
        headers = [Path(f"{path}.hea"), Path(f"{path}.HEA")]
    if header := next((header for header in headers if header.is_file()), None):
        return header
    if path.is_dir():
        raise EcgNoiseError(f"{path} is a folder: name one of the records in it.")
    if not path.is_file():
        raise EcgNoiseError(f"There is no file {path}: check the path.")
    return path
