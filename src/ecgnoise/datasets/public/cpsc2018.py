"""CPSC2018: 12-lead ECGs at 500 Hz, as PhysioNet serves them or in the original MATLAB form."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecgnoise.datasets.catalog import Catalog, Entry
from ecgnoise.datasets.diagnoses import CPSC_CODES, distinct_diagnoses, header_fields
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.io.channels import STANDARD_LEADS
from ecgnoise.io.contents import decode
from ecgnoise.io.public_sets import CPSC2018, share_present
from ecgnoise.io.read import read_quietly, record_files
from ecgnoise.io.record import Record

_BY_NUMBER = {str(number): name for number, name in enumerate(CPSC_CODES, 1)}
_RECORDS = 6877


def catalog(
    root: str,
    path: str | None = None,
    classes: Sequence[str] = ("Normal", "AF", "STD"),
    multilabel: bool = False,
) -> Catalog:
    """Return the records that have exactly one label in all, and that label among `classes`.

    With `multilabel`, every record is returned, with those of `classes` that it has. `path` is a copy outside
    `root`: WFDB records, or MATLAB files with their `REFERENCE.csv`.
    """
    for name in classes:
        if name not in CPSC_CODES:
            raise unknown("CPSC2018 class", name, CPSC_CODES)
    folder = Path(str(path)).expanduser() if path else CPSC2018.folder(root) / "training" / "cpsc_2018"
    samples = _by_name(folder.rglob("[!.]*.mat"))
    headers = _by_name(folder.rglob("[!.]*.hea"))
    records, left_out = _from_headers(headers, samples) if headers else _from_table(folder, samples)
    if not records and not left_out:
        if path:
            raise EcgNoiseError(
                f"{folder} holds no CPSC2018 records: point dataset.path at the folder with the .hea and "
                ".mat files, or with the .mat files and REFERENCE.csv."
            )
        raise CPSC2018.missing(root)
    if multilabel:
        entries = [
            replace(one, labels=tuple(name for name in classes if name in one.labels)) for one in records
        ]
    else:
        entries = [entry for entry in records if len(entry.labels) == 1 and entry.labels[0] in classes]
    return Catalog(
        tuple(classes),
        tuple(entries if headers else map(_with_sex_and_age, entries)),
        multilabel=multilabel,
        partial=share_present(len(records) + len(left_out), _RECORDS),
        credit=CPSC2018.credit,
        left_out=tuple(left_out),
    )


def _by_name(files: Iterable[Path]) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for file in sorted(files):
        if found.setdefault(file.stem, file) != file:
            raise EcgNoiseError(f"{found[file.stem]} and {file} are the same record: keep only one of them.")
    return found


def _labels(spellings: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct labels; one that is none of the nine still counts as a label."""
    return distinct_diagnoses(_BY_NUMBER.get(each.strip(), each) for each in spellings)


def _from_headers(
    headers: dict[str, Path], samples: dict[str, Path]
) -> tuple[list[Entry], list[tuple[str, str]]]:
    records, left_out = [], []
    for name, header in headers.items():
        if name not in samples:
            continue
        try:
            fields = header_fields(header)
        except EcgNoiseError as error:
            left_out.append((name, str(error)))
            continue
        if labels := _labels(fields.pop("dx", "").split(",")):
            load, files = partial(read_quietly, header), (header, samples[name])
            records.append(Entry(name, labels, load, files, subgroups=fields))
        else:
            left_out.append((name, "its header gives no diagnosis"))
    return records, left_out


def _from_table(folder: Path, samples: dict[str, Path]) -> tuple[list[Entry], list[tuple[str, str]]]:
    labels: dict[str, tuple[str, ...]] = {}
    for table in sorted(folder.rglob("REFERENCE.csv")):
        rows = csv.reader(decode(table.read_bytes()).splitlines())
        labels |= {row[0].strip(): _labels(row[1:]) for row in rows if row}
    if not labels:
        return [], []
    records = [
        Entry(name, labels[name], partial(_read_original, file), record_files(file), recipe="500 Hz, mV")
        for name, file in samples.items()
        if labels.get(name)
    ]
    return records, [(name, "REFERENCE.csv gives it no label") for name in samples if not labels.get(name)]


def _with_sex_and_age(entry: Entry) -> Entry:
    from scipy.io import loadmat

    try:
        fields = loadmat(entry.files[0], simplify_cells=True)["ECG"]
        return replace(entry, subgroups={name: str(fields[name]) for name in ("sex", "age")})
    except Exception:  # Reading the record reports a damaged file, and an intact one need not state these.
        return entry


def _read_original(file: Path) -> Record:
    """The original files state no rate, unit or lead names; the Challenge's description does."""
    record = read_quietly(file, 500, "mV")
    if len(record.leads) != len(STANDARD_LEADS):
        raise EcgNoiseError(f"{file} has {len(record.leads)} leads, not CPSC2018's 12: download it again.")
    return replace(record, leads=STANDARD_LEADS)
