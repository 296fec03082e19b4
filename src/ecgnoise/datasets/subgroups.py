"""The groups of records that a report scores apart: by sex, by age, and by whatever else a dataset states."""

import re
import unicodedata
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable

from ecgnoise.datasets.catalog import Entry

AGE_BANDS = ("under 18", "18–39", "40–59", "60–79", "80 and over")
_BAND_STARTS = (18, 40, 60, 80)
_OLDEST = 125
# PTB-XL hides every age over 89 behind this number, and tables made from it inherit that.
_OVER_89 = 300
_AGE = re.compile(
    r"(?:>=?|≥)? ?(?=(?:89|90)\b)(\d+)|(-?\d+(?:[.,]\d*)?(?:e[+-]?\d+)?) ?(?:\+|y|yo|yrs?|years?(?: old)?)?",
    re.IGNORECASE,
)
# 0 and 1 stay as they are, since sets differ in which is which.
_SEXES = dict.fromkeys(("f", "female", "w", "woman"), "female") | dict.fromkeys(("m", "male", "man"), "male")
_MISSING = ("", "nan", "none", "null", "n/a", "?", "-")
_UNKNOWN = ("na", "u", "unknown")


def divide(entries: Iterable[Entry]) -> dict[str, dict[str, list[str]]]:
    """Return the ids in each group, for each way to divide them. A record with no value is in no group."""
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        for trait, value in {"group": entry.group, **entry.subgroups}.items():
            if group := _group(trait, str(value).strip()):
                found[trait][group].append(entry.id)
    # Among ages in years, other text is a mistake and no band.
    in_years = {band: ids for band, ids in found.get("age", {}).items() if band in AGE_BANDS}
    if 2 * sum(map(len, in_years.values())) > sum(map(len, found.get("age", {}).values())):
        found["age"] = in_years
    traits = sorted(found, key=lambda trait: (trait != "sex", trait != "age"))
    return {trait: dict(sorted(found[trait].items(), key=lambda item: _rank(item[0]))) for trait in traits}


def age_band(text: str) -> str:
    """Return the band of an age in years, or '' for an impossible one. Other text names a band of its own.

    >>> [age_band(age) for age in ("3,95E+01", "040Y", ">89", "300", "-1", "40-49")]
    ['18–39', '40–59', '80 and over', '80 and over', '', '40-49']
    """
    if not (match := _AGE.fullmatch(unicodedata.normalize("NFKC", text))):
        return text
    years = float((match[1] or match[2]).replace(",", "."))
    return AGE_BANDS[bisect_right(_BAND_STARTS, years)] if 0 <= years <= _OLDEST or years == _OVER_89 else ""


def _group(trait: str, value: str) -> str:
    spelling = value.casefold()
    if spelling in _MISSING or (trait in ("sex", "age") and spelling in _UNKNOWN):
        return ""
    if trait == "sex":
        return _SEXES.get(spelling, spelling)
    return age_band(value) if trait == "age" else value


def _rank(group: str) -> tuple[int, list[str]]:
    """Bands go by age, and 'site 2' comes before 'site 10'."""
    band = AGE_BANDS.index(group) if group in AGE_BANDS else len(AGE_BANDS)
    return band, [part.zfill(12) if part.isdecimal() else part for part in re.split(r"(\d+)", group)]
