"""Lead names, and which channels of a file are ECG."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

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
_VOLTAGE = re.compile(r"volt|amplitude|exg|spannung")
_NOT_ECG = re.compile(
    r"e[emo]g|resp|pleth|ppg|s[pa]o2|co2|temp|accel|gyro|magnet|press|flow|snor|thora|abdo|pulse|heart.?rate"
    r"|marker|event|status|annot|trigger|batter|quality|label|class|peak|beat|imped|posit|activ|counter"
    r"|(?<![a-z])(acc[xyz]?|[ani]*bp|art|cvp|pap|icp|hr|hrv|bpm|rri?|ibi|eda|gsr|bvp|pcg|scg|lo[ds]|off|n?seq"
    r"|fs|age|sex|other|patient|subject|index|idx|id|flags?|valid|sqi|chin|[lr]oc)(?![a-z])|^(fp|af|fc|cp|po|[fcpot])[\dz]\b"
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
    return [_row_of(str(lead), present) for lead in ([leads] if isinstance(leads, str) else leads)]


def _row_of(lead: str, present: Sequence[str]) -> int:
    for spelling in (str.casefold, lambda name: canonical_lead(name).casefold()):
        names = [spelling(name) for name in present]
        if spelling(lead.strip()) in names:
            return names.index(spelling(lead.strip()))
    raise EcgNoiseError(f"There is no lead {lead} in this record: choose from {', '.join(present)}.")


def are_unnamed(leads: Sequence[str]) -> bool:
    """Say whether no name tells which lead it is, as 'ECG' and 'value' do not."""
    return not any(
        canonical_lead(lead) in STANDARD_LEADS or _OTHER_LEAD.fullmatch(lead.lower()) for lead in leads
    )


def is_ecg_name(name: str) -> bool:
    text = name.strip().lower()
    return canonical_lead(name) in STANDARD_LEADS or bool(_ECG.search(text) and not _NOT_ECG.search(text))


def could_be_ecg(name: str, unit: str) -> bool:
    """Say whether neither the name nor the unit of a channel shows it to be something else."""
    electrical = per_millivolt(unit) or is_no_unit(unit)
    return bool(electrical and not _NOT_ECG.search(name.lower())) or is_ecg_name(name)


def ecg_channels(path: Path, names: Sequence[str], units: Sequence[str]) -> list[int]:
    """Return the channels named as ECG; else those that are voltages; else those not known to be other."""
    possible = [channel for channel, name in enumerate(names) if could_be_ecg(name, units[channel])]
    named = [channel for channel in possible if is_ecg_name(names[channel])]
    voltages = [
        each for each in possible if per_millivolt(units[each]) or _VOLTAGE.search(names[each].lower())
    ]
    chosen = named or voltages or possible
    if not chosen:
        raise EcgNoiseError(
            f"{path} has no ECG channel (it has: {', '.join(names) or 'none'}): if one of them is an ECG, "
            "put 'ECG' or its lead in its name."
        )
    return chosen
