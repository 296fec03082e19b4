"""A file of the same name that describes a bare array or table: PhysioNet's `.info`, or JSON as in BIDS.

It fills in what the file itself leaves open, and never overrules it.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import split_title
from ecgnoise.io.contents import Contents, decode
from ecgnoise.io.formats import settings
from ecgnoise.io.formats.gains import Gains, find_gains
from ecgnoise.io.formats.settings import Variables
from ecgnoise.io.units import per_millivolt

COMPANION_ENDINGS = (".info", ".json")
# Files of the other formats state everything themselves.
_DESCRIBED = (".mat", ".npy", ".npz", ".csv", ".tsv", ".txt", ".dat", ".h5", ".hdf5", ".parquet", ".xlsx")
_MOST_BYTES = 2**20
_LEAST_BARE_RATES = {"rate": 240, "freq": 60, "frequency": 60, "hz": 60}
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d{1,2})?"
_INFO_RATE = re.compile(rf"sampl\w+ (?:frequency|rate)[ \t:=]+({_NUMBER})", re.I)
_INFO_TITLES = re.compile(r"^Row\s+Signal\s+Gain\s+Base\s+Units", re.I | re.M)
_INFO_ROW = re.compile(rf"\d+[ \t]+(.*?)[ \t]*(?<=[ \t])({_NUMBER})[ \t]+({_NUMBER})(?:[ \t]+(\D.*))?", re.I)


@dataclass(frozen=True, eq=False)
class Companion:
    path: Path
    variables: Variables

    def _titles(self, path: Path, counts: Sequence[int]) -> list[tuple[str, str]]:
        """Return each channel's name and unit, for the first of `counts` that it describes; else nothing."""
        for count in counts:
            if names := settings.lead_names(self.variables, count, ""):
                units = (
                    self._units_by_name(names) or settings.units(self.variables, count, "") or [""] * count
                )
                titles = zip(map(split_title, names), units, strict=True)
                return [(name, own or unit) for (name, own), unit in titles]
        if self.path.suffix.lower() == ".info" and "names" in self.variables:
            raise EcgNoiseError(
                f"{self.path} describes {self.variables['names'].size} signals, but {path.name} holds "
                f"{counts[-1]}: put the file that belongs to it there, or move it away."
            )
        units = settings.units(self.variables, counts[-1], "")
        return [("", unit) for unit in units]

    def name(self, titles: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
        """Return a file's titles with the names that they lack, if it names every column."""
        names = settings.lead_names(self.variables, len(titles), "") or [""] * len(titles)
        return [(own or split_title(name)[0], unit) for (own, unit), name in zip(titles, names, strict=True)]

    def complete(
        self, path: Path, titles: Sequence[tuple[str, str]], channels: Sequence[int]
    ) -> tuple[list[tuple[str, str]], Gains | None]:
        """Return a file's titles with what they lack, and each column's gain.

        It may describe every column, or only the `channels`, which leave out times and sample numbers.
        """
        described = self._titles(path, [len(titles), len(channels)])
        places = range(len(titles)) if len(described) == len(titles) else channels
        completed = list(titles)
        for at, (name, unit) in zip(places, described, strict=False):
            completed[at] = (titles[at][0] or name, titles[at][1] or unit)
        gains = find_gains(self.variables, len(places), "") if places else None
        columns = [places.index(at) if at in places else 0 for at in range(len(titles))]
        # A file that states its unit has been converted.
        stated = any(per_millivolt(titles[at][1]) for at in channels)
        return completed, gains.of(columns) if gains and not stated else None

    def _units_by_name(self, names: Sequence[str]) -> list[str]:
        """BIDS describes each column under its own name."""
        found = [settings.texts(self.variables, settings.UNITS, 1, name, own=True) for name in names]
        return ["".join(unit) for unit in found] if any(found) else []

    def with_rate(self, contents: Contents) -> Contents:
        try:
            unrated = replace(contents, fs=settings.stated_rate(self.path, self.variables, ""))
        except EcgNoiseError:
            return replace(contents, doubtful_rates=f"several rates in {self.path.name}")
        described = settings.with_qualified_rate(unrated, self.variables, "")
        if contents.fs is None:
            return described if described.fs or described.doubtful_rates else contents
        if described.fs and abs(described.fs / contents.fs - 1) > max(0.005, contents.fs_tolerance):
            return contents.noting(
                f"The rate in {self.path.name}, {described.fs:g} Hz, was not used: the file has its own."
            )
        return contents


def find_companions(path: Path) -> tuple[Path, ...]:
    """Return the files beside `path` that decide how it is read."""
    return (companion.path,) if (companion := find_companion(path)) else ()


def find_companion(path: Path) -> Companion | None:
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if plain.suffix.lower() not in _DESCRIBED:
        return None
    for ending in (*COMPANION_ENDINGS, *map(str.upper, COMPANION_ENDINGS)):
        if (file := plain.with_suffix(ending)).is_file() and file.stat().st_size <= _MOST_BYTES:
            text = decode(file.read_bytes())
            variables = _info(text) if ending.lower() == ".info" else _json(text)
            if settings.says_anything(variables):
                return Companion(file, variables)
    return None


def _info(text: str) -> Variables:
    variables = {"fs": np.array(float(rate[1]))} if (rate := _INFO_RATE.search(text)) else {}
    lines = text[titles.end() :].splitlines() if (titles := _INFO_TITLES.search(text)) else []
    if rows := [row.groups("") for line in lines if (row := _INFO_ROW.fullmatch(line.strip()[:200]))]:
        names, gains, baselines, units = zip(*rows, strict=True)
        variables |= {"names": np.array(names), "units": np.array(units)}
        variables |= {"gain": np.array(gains, float), "baseline": np.array(baselines, float)}
    return variables


def _json(text: str) -> Variables:
    try:
        content = json.loads(text)
        variables = dict(settings.flatten("", content)) if isinstance(content, dict) else {}
    except (ValueError, OverflowError, RecursionError):  # It may be anyone's file, and about anything.
        return {}
    # In a file of findings, a bare 'rate' is the heart's.
    return {
        name: array
        for name, array in variables.items()
        if (settings.number(array) or np.inf) > _LEAST_BARE_RATES.get(settings.key(name), -np.inf)
    }
