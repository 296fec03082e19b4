"""The diagnoses, sex and age that the WFDB headers of PhysioNet's Challenges 2020 and 2021 state."""

from collections.abc import Iterable
from pathlib import Path

from ecgnoise.io.formats.wfdb_header import read_header

# CPSC2018's classes in the order of its original table's numbers, 1 to 9, each with its SNOMED CT codes.
CPSC_CODES = {
    "Normal": ("426783006",),
    "AF": ("164889003",),
    "I-AVB": ("270492004",),
    "LBBB": ("164909002",),
    "RBBB": ("59118001",),
    "PAC": ("284470004",),
    "PVC": ("164884008", "427172004"),
    "STD": ("429622005",),
    "STE": ("164931005",),
}
_NAMES = {spelling: name for name, codes in CPSC_CODES.items() for spelling in (name.lower(), *codes)}


def diagnosis_name(spelling: str) -> str:
    """Return CPSC2018's name for any of its nine diagnoses, by name or code. Others stay as they are."""
    return _NAMES.get(spelling.lower(), spelling)


def distinct_diagnoses(spellings: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(diagnosis_name(each) for each in map(str.strip, spellings) if each))


def header_fields(header: Path) -> dict[str, str]:
    """Return `dx`, `sex` and `age`, as far as the header's comments give them."""
    fields: dict[str, list[str]] = {}
    for name, _, value in (line.partition(":") for line in read_header(header).comments):
        if (field := name.strip().lower()) in ("dx", "sex", "age"):
            fields.setdefault(field, []).append(value.strip())
    return {field: ",".join(values) for field, values in fields.items()}
