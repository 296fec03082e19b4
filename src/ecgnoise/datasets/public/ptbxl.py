"""PTB-XL: 12-lead ECGs of 10 s, with six sets of labels and the publisher's patient-wise folds."""

import csv
import io
import re
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias

from ecgnoise.datasets.catalog import Catalog, Entry
from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import decode
from ecgnoise.io.public_sets import PTBXL, share_present
from ecgnoise.io.read import read_quietly

Task: TypeAlias = Literal["superclass", "subclass", "diagnostic", "form", "rhythm", "all"]

_SUPERCLASSES = ("NORM", "MI", "STTC", "CD", "HYP")
_RECORDS = 21799
_LOW_RATE = 100
_PARTS = {"9": "validation", "10": "test"}
_SEXES = {"0": "male", "1": "female"}


def catalog(root: str, fs: float | None = _LOW_RATE, task: Task = "superclass") -> Catalog:
    """Return the records with a statement of the task, of any likelihood, as the publisher's example does.

    Up to `fs` = 100 they come from the 100 Hz files, and above it from the 500 Hz ones.
    """
    folder = PTBXL.folder(root)
    database, statements = folder / "ptbxl_database.csv", folder / "scp_statements.csv"
    if not database.is_file() or not statements.is_file():
        raise PTBXL.missing(root)
    class_by_code = _class_by_code(statements, task)
    classes = _SUPERCLASSES if task == "superclass" else tuple(sorted({*class_by_code.values()}))
    kind = {"form": "form ", "rhythm": "rhythm ", "all": ""}.get(task, "diagnostic ")
    low = fs is None or fs <= _LOW_RATE
    files = {file.name: file for file in folder.glob(f"records{100 if low else 500}/*/*")}
    entries, left_out = [], []
    wanted = ("ecg_id", "patient_id", "scp_codes", "strat_fold", "filename_lr" if low else "filename_hr")
    for name, patient, codes, fold, file, sex, age in _columns(database, *wanted, optional=("sex", "age")):
        header, samples = (files.get(file.rpartition("/")[2] + ending) for ending in (".hea", ".dat"))
        if not header or not samples:
            continue
        if not re.fullmatch("[1-9]|10", fold):
            raise _damaged(database, f"record {name} has the fold {fold!r}")
        found = {class_by_code.get(code) for code in re.findall(r"'([^']+)'", codes)}
        if labels := tuple(label for label in classes if label in found):
            entry = Entry(
                name,
                labels,
                partial(read_quietly, header),
                (header, samples),
                patient=patient.removesuffix(".0"),
                fold=int(fold) - 1,
                split=_PARTS.get(fold, "train"),
                subgroups={"sex": _SEXES.get(sex.removesuffix(".0"), ""), "age": age},
            )
            entries.append(entry)
        else:
            left_out.append((name, f"it has no {kind}statement"))
    if not entries:
        if left_out:
            raise EcgNoiseError(f"No record in {folder} has a {kind}statement: choose another task.")
        if any(folder.glob("records*/*/*.dat")):
            raise EcgNoiseError(
                f"{folder} has no {100 if low else 500} Hz records: set dataset.fs={500 if low else 100}, or "
                "run `ecgnoise download ptbxl`."
            )
        raise PTBXL.missing(root)
    return Catalog(
        classes,
        tuple(entries),
        multilabel=True,
        partial=share_present(len(entries) + len(left_out), _RECORDS),
        credit=PTBXL.credit,
        left_out=tuple(left_out),
    )


def _class_by_code(statements: Path, task: Task) -> dict[str, str]:
    if task in ("superclass", "subclass"):
        column = "diagnostic_class" if task == "superclass" else "diagnostic_subclass"
        return {code: name for code, name in _columns(statements, "", column) if name}
    if task == "all":
        return {code: code for (code,) in _columns(statements, "")}
    return {code: code for code, marked in _columns(statements, "", task) if marked.strip("0.")}


def _damaged(path: Path, fault: str) -> EcgNoiseError:
    return EcgNoiseError(f"{path} is damaged ({fault}): run `ecgnoise download ptbxl` to repair it.")


def _columns(path: Path, *names: str, optional: tuple[str, ...] = ()) -> list[list[str]]:
    header, *rows = list(csv.reader(io.StringIO(decode(path.read_bytes()), newline=""))) or [[]]
    if absent := [name for name in names if name not in header]:
        raise _damaged(path, f"it has no column {absent[0]!r}")
    for number, row in enumerate(rows, 2):
        if row and len(row) != len(header):
            raise _damaged(path, f"row {number} has {len(row)} of {len(header)} columns")
    columns = [header.index(name) if name in header else None for name in (*names, *optional)]
    return [["" if column is None else row[column] for column in columns] for row in rows if row]
