"""The one way in: any ECG file, to a `Record`; and which files of a folder are records."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, explain
from ecgnoise.io import formats
from ecgnoise.io.channels import select_leads
from ecgnoise.io.contents import Contents, Origin, UnknownRateError, check_rate, named_leads, to_record
from ecgnoise.io.formats.companions import COMPANION_ENDINGS, find_companions
from ecgnoise.io.formats.wfdb import wfdb_files
from ecgnoise.io.record import Record
from ecgnoise.io.roles import NoLeadError, overrules
from ecgnoise.io.units import check_unit

_WFDB_PARTS = (".dat", ".mat")
_PAPERWORK = r"labels|read_?me.*|licen[cs]e.*|notes|sha\d+sums|md5sums|records|annotators|reference(-.*)?"
_PAPERWORK_TABLE = re.compile(rf"({_PAPERWORK})\.(txt|csv|tsv|xlsx)(\.gz)?", re.IGNORECASE)
_OTHER_PAPERWORK = re.compile(
    rf"({_PAPERWORK})(\.md|\.rst)?|ecgnoise-labels\..*|manifest\.json|harvest\.(json|png)"
    r"|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)


def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    *,
    unit: str | None = None,
    leads: Sequence[str] | None = None,
    partial: bool = False,
) -> Record:
    """Open an ECG file, whose format is recognised by its content.

    The manual's page on file formats lists those that it reads.

    Parameters
    ----------
    path : str or path
        The file. A WFDB record is named by any of its files, or without an ending.
    fs : float, optional
        The sampling rate in Hz, for a file that states none. It never resamples.
    unit : str, optional
        'V', 'mV', 'uV', or an ADC gain such as '200/mV', for a file that states none. It replaces a
        stated unit only if that gives an implausible height and this one a plausible one.
    leads : sequence of str, optional
        The leads to return, in this order. A column that would be left out as no ECG can be named too, by
        its title or by its number, as 'column3'.
    partial : bool, default False
        Open what there is of a file that was cut short, with a note on how much is missing. Without it, such
        a file is refused.

    Returns
    -------
    Record
        Leads × samples in mV. What was assumed or left out is in its `notes`, each of which is also raised
        as an `EcgNoiseWarning`.

    Raises
    ------
    EcgNoiseError
        If the file cannot be read, or `fs` or `unit` contradicts it.

    Examples
    --------
    A text file that names its lead and unit, but not its sampling rate:

    >>> import tempfile
    >>> import numpy as np
    >>> import ecgnoise
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/ecg.csv", ecgnoise.simulate().signal[0], header="II (mV)", comments="")
    ...     record = ecgnoise.read(f"{folder}/ecg.csv", fs=250)
    >>> record.signal.shape, record.fs, record.leads
    ((1, 2500), 250.0, ('II',))
    """
    wanted = None if leads is None else [leads] if isinstance(leads, str) else list(map(str, leads))
    record, _ = load(path, fs, unit, wanted or (), strict=True, partial=partial)
    record = select_leads(record, wanted or None)
    for note in record.notes:
        warnings.warn(f"{path}: {note}", EcgNoiseWarning, stacklevel=2)
    return record


def read_quietly(
    path: str | os.PathLike[str],
    fs: float | None = None,
    unit: str | None = None,
    wanted: Sequence[str] | None = None,
    *,
    partial: bool = False,
) -> Record:
    """Open one file of a collection: no warnings, and a file that states its rate or unit keeps it.

    `wanted` are the leads that the caller will select. They matter only if one would be left out.
    """
    return load(path, fs, unit, wanted or (), strict=False, partial=partial)[0]


def load(
    path: str | os.PathLike[str],
    fs: float | None,
    unit: str | None,
    wanted: Sequence[str],
    *,
    strict: bool,
    partial: bool = False,
) -> tuple[Record, Origin]:
    fs = check_given(fs, unit)
    with plain_errors(path):
        main = main_file(Path(path).expanduser())
        kind = formats.identify(main)
        contents = _contents(kind, main, wanted, partial)
        record, scaling = to_record(main, contents, fs, unit, strict=strict)
    return record, Origin(kind.name, scaling.unit, contents.left_out, contents.derived)


def _contents(kind: formats.Format, path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    try:
        contents = kind.read(path, (), partial)
    except NoLeadError:
        if not wanted:
            raise
        return kind.read(path, wanted, partial)
    return kind.read(path, wanted, partial) if lacks(contents, wanted) else contents


def lacks(contents: Contents, wanted: Sequence[str]) -> bool:
    """Say whether the file must be read again, with the user's choice of columns."""
    return overrules(wanted, named_leads(contents.names), [title for title, _ in contents.left_out])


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
        with np.errstate(over="raise", invalid="ignore"):  # A file may hold signalling NaNs.
            yield
    except OSError as error:
        raise EcgNoiseError(explain(error) if error.errno else f"Cannot read {path}: {error}.") from error
    except (FloatingPointError, OverflowError) as error:
        raise EcgNoiseError(f"{path} holds values far too large for an ECG: export it again.") from error
    except MemoryError as error:
        raise EcgNoiseError(f"{path} does not fit in memory: split it, or use a larger machine.") from error


def main_file(path: Path) -> Path:
    """Return the file to open: the header for any part of a WFDB record, else the file itself."""
    ending = path.suffix.lower()
    if path.is_file():
        if ending in formats.RECORD_ENDINGS and ending not in _WFDB_PARTS:
            return path
        headers = [path.with_suffix(".hea"), path.with_suffix(".HEA")]
    else:
        headers = [Path(f"{path}.hea"), Path(f"{path}.HEA")]
    if header := next((header for header in headers if header.is_file()), None):
        apart = path.is_file() and ending not in _WFDB_PARTS and path not in _files_of(header)
        return path if apart and formats.recognise(path) else header
    if path.is_dir():
        raise EcgNoiseError(f"{path} is a folder: name one of the records in it.")
    if not path.is_file():
        raise EcgNoiseError(f"There is no file {path}: check the path.")
    return path


def record_files(path: str | os.PathLike[str]) -> tuple[Path, ...]:
    """Return all the files whose bytes make the record at `path`, the one that is opened first."""
    main = main_file(Path(path).expanduser())
    return wfdb_files(main) if main.suffix.lower() == ".hea" else (main, *find_companions(main))


def record_stem(path: Path) -> str:
    """Return a file's name without its ending, which may be a double one such as '.csv.gz'."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def _files_of(header: Path) -> set[Path]:
    files = {header.with_suffix(ending) for ending in _WFDB_PARTS}
    with suppress(EcgNoiseError):  # Reading the record will report it.
        files.update(wfdb_files(header)[1:])
    return files


@dataclass(frozen=True)
class Inventory:
    """The files in and below a folder, sorted. A WFDB record is its header."""

    folder: Path
    by_ending: list[Path]
    """Records by their ending alone: WFDB, EDF, MATLAB, NumPy, text and workbooks."""
    by_content: list[Path]
    """Files of any other ending that begin like an ECG in a known format."""
    skipped: list[Path]

    @property
    def records(self) -> list[Path]:
        return sorted([*self.by_ending, *self.by_content])

    def originals(self, *, anywhere: bool = False) -> set[Path]:
        """Return the files known by content that lie beside a record of their name known by its ending.

        One is most likely an export of the other. With `anywhere`, they may lie in different subfolders.
        """

        def key(file: Path) -> tuple[Path, str]:
            return self.folder if anywhere else file.parent, record_stem(file).casefold()

        taken = {*map(key, self.by_ending)}
        return {file for file in self.by_content if key(file) in taken}

    def names(self, files: Sequence[Path]) -> str:
        shown = ", ".join(file.relative_to(self.folder).as_posix() for file in files[:8])
        return shown + (f" and {len(files) - 8:,} more" if len(files) > 8 else "")

    def skipped_note(self, used: Sequence[Path] = ()) -> list[str]:
        """Return a line that counts and names the skipped files, but for those that were `used` after all."""
        if not (files := sorted({*self.skipped} - {*used})):
            return []
        count = "1 file that is no ECG" if len(files) == 1 else f"{len(files):,} files that are no ECG"
        return [f"Skipped {count} in a known format: {self.names(files)}; `ecgnoise info FILE` tries one."]


def take_inventory(folder: str | os.PathLike[str]) -> Inventory:
    """Sort a folder's files. Hidden ones, label tables, read-mes and records' side files are in no list."""
    top = Path(folder).expanduser()
    files = sorted(file for file in _visible_files(top) if not _PAPERWORK_TABLE.fullmatch(file.name))
    headers = {file for file in files if file.suffix.lower() == ".hea"}
    parts = {part for header in headers for part in _files_of(header)}
    described = {(file.parent, file.stem) for file in files if file.suffix.lower() in COMPANION_ENDINGS}
    parts |= {
        part
        for file in files
        if (file.parent, record_stem(file)) in described
        for part in find_companions(file)
    }
    by_ending, kinds, skipped = [], {}, []
    for file in (file for file in files if file not in parts):
        if file.suffix.lower() in formats.RECORD_ENDINGS:
            by_ending.append(file)
        elif kind := formats.recognise(file):
            kinds[file] = kind
        elif not _OTHER_PAPERWORK.fullmatch(file.name):
            annotates = file.with_suffix(".hea") in headers and not formats.is_named(file)
            skipped += [] if annotates else [file]
    # A few containers among many records may be a model's weights or a table of patients.
    containers = [file for file, kind in kinds.items() if kind.container]
    others = {file for file in containers if len(containers) <= len(by_ending) and not _opens(file)}
    return Inventory(top, by_ending, sorted(kinds.keys() - others), sorted([*skipped, *others]))


def find_records(folder: str | os.PathLike[str]) -> list[Path]:
    """Return one path for each record in or below `folder`, sorted; a WFDB record is its header."""
    return take_inventory(folder).records


def _opens(file: Path) -> bool:
    try:
        read_quietly(file)
    except EcgNoiseError as error:
        return isinstance(error, UnknownRateError) and _is_long(file)
    return True


def _is_long(file: Path) -> bool:
    """Tell an ECG that states no rate from a short table of numbers."""
    with suppress(EcgNoiseError):
        return read_quietly(file, 100).seconds >= 5
    return False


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
