"""What the title of a column or a variable says: 'ecg [uV]', 'time_ms'."""

import re

from ecgnoise.io.units import per_millivolt

_SECONDS_EACH = {
    r"s|se[ck]s?|se[ckg][ou]nd\w*": 1.0,
    r"ms|mse[ck]s?|millis\w*": 1e-3,
    r"[uµμ]s|[uµμ]secs?|mi[ck]ros\w*": 1e-6,
    r"ns|nsecs?|nanos\w*": 1e-9,
    r"min|minutes?": 60.0,
    r"h|hours?": 3600.0,
}
_TIME = re.compile(
    r"time|zeit|temps|tiempo|tempo\b|tijd|elapsed|stamp|clock|epoch|^(t|ts|tm|utc)$|время|时间"
)
_NOT_A_VOLTAGE = re.compile(r"mm ?hg|m?g|%|bpm|°?[cf]|m/s.*|deg.*|[uµμ]s|k?ohms?|k?pa|l/\w+|m?s")
_BRACKETED = re.compile(r"(.*?)\s*[\[(<{]([^\[(<{]*)[\])>}]")
_SUFFIXED = re.compile(r"(.*?)(?:\s+in\s+|\s*[_/,.\s-]\s*)([^\s_/,.-]+)")
_CAMEL_CASED = re.compile(r"(.*[a-z])(Ms|Us|Ns|Sec|Seconds|Millis|Mv|MV|Uv|UV|M[a-z]+[Vv]olts?)")


def seconds_in(unit: str) -> float | None:
    text = unit.strip().lower()
    return next((each for pattern, each in _SECONDS_EACH.items() if re.fullmatch(pattern, text)), None)


def is_time_title(name: str, unit: str) -> bool:
    return bool(_TIME.search(name.lower()) or (not name and seconds_in(unit)))


def bare(cell: str) -> str:
    """Return a cell without the spaces and quotes around it."""
    return cell.strip().strip("'\"").strip()


def split_title(title: str) -> tuple[str, str]:
    """Return the name and the unit in a title; either may be ''."""
    title = " ".join(bare(title).split())[:200]
    # A lone V is a chest lead.
    if title.upper() != "V" and (per_millivolt(title) or seconds_in(title)):
        return "", title
    if match := _BRACKETED.fullmatch(title):
        unit = match[2].strip()
        if per_millivolt(unit) or seconds_in(unit) or _NOT_A_VOLTAGE.fullmatch(unit.lower()):
            return match[1].rstrip("_"), unit
    if match := _SUFFIXED.fullmatch(title) or _CAMEL_CASED.fullmatch(title):
        name, unit = match[1], match[2]
        chest_lead = unit.upper() == "V" and (title.lower() == "ecg v" or "lead" in name.lower()[-4:])
        if (per_millivolt(unit) and not chest_lead) or (seconds_in(unit) and is_time_title(name, "")):
            return name, unit
    return title, ""
