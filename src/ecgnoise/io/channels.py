"""Lead names, and what the title of a column or a variable says: 'ecg [uV]', 'time_ms'."""

import re
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import lru_cache

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Record
from ecgnoise.io.units import is_no_unit, per_millivolt

STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")

_BY_SPELLING = {lead.lower(): lead for lead in STANDARD_LEADS}
_PREFIXED_LEAD = re.compile(
    r"(?:(?:mdc|ecg|ekg|lead|ableitung|d[ée]rivation|derivaci[óo]n|derivazione|afleiding)[\W_]*)*"
    r"(?:(?:ml|d)[\W_]*(?=i))?(i{1,3}|av[rlf]|v[1-6])(?:[\W_]+(?:ecg|ekg|lead|ref))*[)\]]?"
)
_OTHER_LEAD = re.compile(r"(?:mod\.?)?(?:v\d?r?|v[xyz]|mcl\d?|c[mcs]\d|ml\d|mv\d|d[1-4]|[ae]-s|a-i|-avr)")
_ECG = re.compile(rf"e[ck]g|ele[ck]tro[ck]ardio|экг|心电|心電|^lead|^{_OTHER_LEAD.pattern}$")
_BARE_ECG = re.compile(
    rf"(?:(?:e[ck]g|lead|ch(?:annel)?|raw|clean|filt(?:ered)?|signal|data|value|\d)[\W_]*)+|{_OTHER_LEAD.pattern}"
)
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
_SAMPLING_RATE = re.compile(r"(?:e[ck]g)?(?:fs|srate|sfreq|sampl(?:e|ing)?(?:rate|freq(?:uency)?))(?:hz)?")
_HEART_RATE = re.compile(
    r"heart.?(?:rate|beat)|herz(?:freq|schlag)|fr[eé][cq]uenc.{1,3}card|心率|心拍|심박|чсс"
    r"|(?<![a-z])(?:hr|bpm|beats?)(?![a-z])"
)
_NOT_A_VOLTAGE = re.compile(r"mm ?hg|m?g|%|bpm|°?[cf]|m/s.*|deg.*|[uµμ]s|k?ohms?|k?pa|l/\w+|m?s")
_DERIVED_UNIT = re.compile(r"bpm|(?:beats|1)?/min|%|m?s(?:ec(?:onds)?)?")
_BRACKETED = re.compile(r"(.*?)\s*[\[(<{]([^\[(<{]*)[\])>}]")
_SUFFIXED = re.compile(r"(.*?)(?:\s+in\s+|\s*[_/,.\s-]\s*)([^\s_/,.-]+)")
_CAMEL_CASED = re.compile(r"(.*[a-z])(Ms|Us|Ns|Sec|Seconds|Millis|Mv|MV|Uv|UV|M[a-z]+[Vv]olts?)")


class Role(StrEnum):
    """What a column of a file is."""

    LEAD = "lead"
    CLOCK = "clock"
    COUNTER = "counter"
    MARKER = "marker"
    DERIVED = "derived"
    OTHER = "other sensor"
    TEXT = "text"


def _words(anywhere: str, whole: str) -> re.Pattern[str]:
    return re.compile(rf"{anywhere}|(?<![a-z])(?:{whole})(?![a-z])")


# Words that rule out a lead, even beside 'ECG': some anywhere in a title, some only as words of their own.
_ROLE_WORDS = {
    Role.DERIVED: _words(
        r"heart.?rate|quality|herzfreq|fr[eé][cq]uenc.{1,3}card|心率|心拍|심박|чсс",
        r"hr|hrv|bpm|rri?|r-r|ibi|sqi|edr|snr|(?<!sample.)(?<!sampling.)rate(?!\W*\d)|intervals?|e[ck]g(?:hr|rate)"
        r"|(?<!zero.)(?<!linear.)phase",
    ),
    Role.MARKER: _words(
        r"marker|event|status|annot|trigger|label|class|peak|beat|leads?off",
        r"lo[ds]|off|flags?|valid|onsets?|offsets|[pqrst].offset|mask",
    ),
    Role.COUNTER: _words(r"counter", r"n?seq|index|idx|sample.(?:number|no|nr|count)"),
    Role.OTHER: _words(
        r"e[emo]g|resp|pleth|ppg|s[pa]o2|co2|temp|accel|gyro|magnet|press|flow|snor|thora|abdo|pulse|batter"
        r"|imped|posit|activ|^(?:fp|af|fc|cp|po|[fcpot])[\dz]\b",
        r"acc[xyz]?|[ani]*bp|art|cvp|pap|icp|eda|gsr|bvp|pcg|scg|fs|age|sex|other|patient|subject|id|chin|[lr]oc",
    ),
}
# In a file's name, these tell whose record it is, or its class.
_ABOUT_THE_RECORD = re.compile(
    r"patient|subject|class|label|other|event|beat|(?<![a-z])(?:id|age|sex|fs)|^\w\w?\d"
)


@lru_cache(maxsize=1024)
def canonical_lead(name: str) -> str:
    """Return a standard lead's usual spelling: 'AVR' gives 'aVR', 'ECG Lead II' and 'MLII' give 'II'."""
    match = _PREFIXED_LEAD.fullmatch(name.strip().lower())
    return _BY_SPELLING[match[1]] if match else name


def select_leads(record: Record, leads: Sequence[str] | None) -> Record:
    """Return `record` with just `leads`, in that order; None keeps all."""
    if leads is None:
        return record
    rows = rows_of(leads, record.leads)
    return replace(record, signal=record.signal[rows], leads=tuple(record.leads[row] for row in rows))


def rows_of(leads: Sequence[str], present: Sequence[str]) -> list[int]:
    rows = []
    for lead in [leads] if isinstance(leads, str) else map(str, leads):
        if (row := row_of(lead, present)) is None:
            raise EcgNoiseError(f"There is no lead {lead} in this record: choose from {', '.join(present)}.")
        rows.append(row)
    return rows


def row_of(lead: str, present: Sequence[str]) -> int | None:
    for spelling in (str.casefold, lambda name: canonical_lead(name).casefold()):
        names = [spelling(name) for name in present]
        if spelling(lead.strip()) in names:
            return names.index(spelling(lead.strip()))
    return None


def are_unnamed(leads: Sequence[str]) -> bool:
    """Say whether no name tells which lead it is, as 'ECG' and 'value' do not."""
    return not any(
        canonical_lead(lead) in STANDARD_LEADS or _OTHER_LEAD.fullmatch(lead.lower()) for lead in leads
    )


@lru_cache(maxsize=1024)
def _role_in_words(name: str) -> Role | None:
    # 'ecgHR' and 'ECGRate' are two words each.
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name.strip()).lower()
    return next((role for role, words in _ROLE_WORDS.items() if words.search(text)), None)


def is_ecg_name(name: str) -> bool:
    if canonical_lead(name) in STANDARD_LEADS:
        return True
    return bool(_ECG.search(name.strip().lower()) and not _role_in_words(name))


def names_another_signal(stem: str) -> bool:
    """Say whether a file's name, such as 'respiration_thoracic', shows it to hold something else."""
    return bool(_role_in_words(_ABOUT_THE_RECORD.sub(" ", stem.lower())))


def role_by_title(name: str, unit: str) -> Role:
    """Return what a title and a unit show a column to be; `Role.LEAD` if nothing speaks against it."""
    if canonical_lead(name) in STANDARD_LEADS:
        return Role.LEAD
    if is_time_title(name, unit) and not per_millivolt(unit):
        return Role.CLOCK
    if role := _role_in_words(name):
        return role
    if is_ecg_name(name):
        return Role.DERIVED if _DERIVED_UNIT.fullmatch(unit.strip().lower()) else Role.LEAD
    return Role.LEAD if per_millivolt(unit) or is_no_unit(unit) else Role.OTHER


def is_surely_a_lead(name: str, unit: str) -> bool:
    """Say whether a title leaves no doubt, as 'V1', 'ECG_raw' and 'ECG_x [mV]' do, but not 'ECG_x'."""
    return is_ecg_name(name) and bool(
        canonical_lead(name) in STANDARD_LEADS
        or per_millivolt(unit)
        or _BARE_ECG.fullmatch(name.strip().lower())
    )


def seconds_in(unit: str) -> float | None:
    text = unit.strip().lower()
    return next((each for pattern, each in _SECONDS_EACH.items() if re.fullmatch(pattern, text)), None)


def is_time_title(name: str, unit: str) -> bool:
    return bool(_TIME.search(name.lower()) or (not name and seconds_in(unit)))


def is_rate_title(name: str) -> bool:
    """Say whether a title is that of the sampling rate, as 'fs' and 'sample_rate' are, but not 'rate'."""
    return bool(_SAMPLING_RATE.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def is_heart_rate_title(name: str, unit: str) -> bool:
    """Say whether a title speaks of the heart's rate or beat, as hobbyists' loggers call the ECG itself."""
    return bool(_HEART_RATE.search(name.lower()) and (per_millivolt(unit) or is_no_unit(unit)))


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
