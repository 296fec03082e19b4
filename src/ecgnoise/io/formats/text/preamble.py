"""What the lines above the samples say about rate, unit, lead and columns."""

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ecgnoise.io.channels import STANDARD_LEADS, bare, canonical_lead, seconds_in, split_title
from ecgnoise.io.formats.settings import PRESENT
from ecgnoise.io.limits import MIN_FS
from ecgnoise.io.units import counts_unit, is_no_unit, per_millivolt

_NUMBER = r"(?P<number>\d+(?:[.,]\d+)?(?:e[-+]?\d{1,2})?)"
_HERTZ = r"(?P<kilo>k(?:ilo)?)?(?:hz|her[tc]z|hercios|гц|赫兹|ヘルツ|sps|samples?\s*(?:/|per )\s*s)"
_RATE_KEY = (
    r"(?:sampl\w*[\s_.-]*(?:rate|freq)\w*|sampled at|(?<![a-z])(?:fs|sr|srate|sfreq)(?![a-z])|^\W*rate\b"
    r"|messrate|abtast(?:rate|frequenz)|chantillonnage|muestreo|campionamento|amostragem|дискретизации|采样率)"
)
_STATED_RATE = re.compile(
    rf"{_RATE_KEY}(?P<between>(?:\W|_|in|of|k?hz|e[ck]g){{0,20}}?){_NUMBER}[\s\"',;]*(?:{_HERTZ})?"
)
_LONE_RATE = re.compile(rf"(?P<between>)(?<![\d.,]){_NUMBER}\s*{_HERTZ}")
_NOT_THE_RATE = re.compile(
    r"filt|notch|mains|line|pass|band|cut|netz|[hl]pf?\b|\d\s*(?:hz)?\s*(?:-|to|~)\s*\d"
)
_INTERVALS = (
    re.compile(rf"(?:^\W*|sampl\w*[\s_]*)(?:interval|period)\W*{_NUMBER}\s*(?P<unit>\w+)"),
    re.compile(rf"{_NUMBER}\s*(?P<unit>\w+)\s*/\s*sample"),
)
_SCALE = re.compile(
    rf"\W*(?:gain|scal\w*|resolution|lsb|multiplier|conversion)[^\d]{{0,25}}{_NUMBER}"
    r"(?![\d.,]*[ -]*(?:mm|bit))"
)
_COUNT = r"(?:adu|adc(?: units?)?|counts?|lsb|bits?|digits?|units?)"
_GAIN = re.compile(
    rf"\W*(?:\w+[ _])?(?P<key>gain|scal\w*|resolution|lsb|multiplier|conversion|sensitivity)"
    rf"[^\d]{{0,25}}{_NUMBER}[\s\",;]*(?P<per>{_COUNT}?\s*(?:/|per )\s*)?(?P<unit>[^\W\d]+)"
    rf"(?P<each>\s*(?:/|per )\s*{_COUNT})?[\s\",;|]*$"
)
_BLOCK_START = re.compile(r'"?ExcelDateTime=\W+([0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]{1,2})?)')
_DAY = 86400
_UNIT_KEY = re.compile(r"(?<![a-z])(?:unit|einheit|unidad|eenheid|enhet|единиц|单位|単位)", re.I)
_LEAD_KEY = re.compile(r"lead|ableitung|d[ée]riva|afleiding|channel|kanal", re.I)
_CHANNEL_COUNT = re.compile(r"\W*(?:number of channels|channels?[ _]?count|n_?channels)\W+(\d{1,4})\W*", re.I)
# A key, then a number with one word of any script after it, or before it as some scripts are written.
_KEY_NUMBER_WORD = re.compile(
    r"[^\d,;\t]+[,;\t:][\s\"]*(?P<before>[^\d,;\t\"]*?)(?P<number>\d{3,4}(?:[.,;\t]\d+)?)(?P<after>[^\d,;\t/\"]*)[\s\",;]*"
)
_NOT_HERTZ = re.compile(r"bpm|kg|g|lbs?|cm|mm(?:hg)?|k?ohms?|samples?|points?|bytes?|мс|毫秒")
# Faster than any heart, and below any year of birth.
_WATCH_RATES = (240, 1100)
_LIMB_LEAD = re.compile(r"(?<![A-Za-z])I{1,3}(?![A-Za-z])")
_FIELD_BREAK = re.compile(r"[,;:=\t|]")


@dataclass(frozen=True)
class Preamble:
    fs: float | None
    unit: str
    lead: str
    columns: tuple[str, ...]
    """Column titles given as JSON, as OpenSignals does."""
    notes: tuple[str, ...]
    channels: int | None = None
    """How many of the columns are the amplifier's, where others follow."""
    openbci: bool = False
    gain: str = ""
    """As a unit such as '200/mV', where a line gives one beyond doubt. It holds only for counts."""
    ranges: tuple[str, ...] = ()
    """The unit of each channel's range, which is that of its values unless they were converted."""
    start: float | None = None
    """When the block began, in seconds."""


def read_preamble(lines: Sequence[str]) -> Preamble:
    lines = [*lines, *_settings_table(lines)]
    fs, notes = _rate([line.lower() for line in lines])
    if fs is None and not any(_STATED_RATE.search(line.lower()) for line in lines):
        fs, notes = _watch_rate(lines)
    units = {unit for line in lines if (unit := _unit(line))}
    if any(_is_scale(line.lower()) for line in lines):
        units = set()  # The unit may be that of the values only once they are scaled.
    leads = {lead for line in lines if (lead := _lead(line))}
    openbci = any("openbci raw" in line.lower() for line in lines)
    if openbci:
        units = {"uV"}
    counts = [int(match[1]) for line in lines if (match := _CHANNEL_COUNT.fullmatch(line[:300]))]
    return Preamble(
        fs,
        min(units) if len({per_millivolt(unit) for unit in units}) == 1 else "",
        leads.pop() if len(leads) == 1 else "" if leads else _watch_lead(lines),
        next((columns for line in lines if (columns := _json_columns(line))), ()),
        notes,
        counts[0] if counts else None,
        openbci,
        "".join(gains) if len(gains := {*map(_gain, lines)} - {""}) == 1 else "",
        next(filter(None, map(_ranges, lines)), ()),
        next(
            (
                float(match[1].replace(",", ".")) * _DAY
                for line in lines
                if (match := _BLOCK_START.match(line))
            ),
            None,
        ),
    )


def _gain(line: str) -> str:
    """Return the gain in a line such as 'Gain: 200 adu/mV' or 'Resolution: 4.88 uV'."""
    match = _GAIN.match(line[:300].lower())
    if not (
        match
        and (scale := per_millivolt(match["unit"]))
        and (value := float(match["number"].replace(",", ".")))
    ):
        return ""
    if match["per"]:
        return counts_unit(value * scale)
    return counts_unit(scale / value) if match["each"] or match["key"] in ("resolution", "lsb") else ""


def _ranges(line: str) -> tuple[str, ...]:
    if not line.lstrip('"').startswith("Range="):
        return ()
    return tuple(re.findall(r"\d ([^\s\d\",;|]+)", line[:20_000]))


def is_setting(line: str) -> bool:
    """Say whether a line is a key and its value, and so not the titles of columns."""
    fields = _fields(line)
    values = [each for each in fields if not _UNIT_KEY.match(each)]
    if len(values) < len(fields) and (
        not values or any(per_millivolt(each) or is_no_unit(each) for each in values)
    ):
        return True
    keyed_lead = len(fields) == 2 and _LEAD_KEY.fullmatch(fields[0]) and _lead(line)
    return bool(keyed_lead or _STATED_RATE.search(line.lower()))


def _settings_table(lines: Sequence[str]) -> Iterator[str]:
    """Yield 'key: value' for settings written as a row of keys above a row of values."""
    for keys, values in pairwise(map(_fields, lines)):
        text = " ".join(keys).lower()
        if len(keys) == len(values) > 1 and re.search(_RATE_KEY, text) and not re.search(r"\d", text):
            yield from (f"{key}: {value}" for key, value in zip(keys, values, strict=True))


def _is_scale(line: str) -> bool:
    """Say whether a line gives a factor for the values, and not a chart's scale or a converter's width."""
    match = _SCALE.match(line[:300])
    return bool(match and float(match["number"].replace(",", ".")) != 1)


def _fields(line: str) -> list[str]:
    return [bare(field) for field in _FIELD_BREAK.split(line.lstrip("#%/ ")) if bare(field)]


def _hertz(match: re.Match[str]) -> float:
    value = float(match["number"].replace(",", "."))
    thousands = value < MIN_FS and re.fullmatch(r"\d+[.,]\d{3}", match["number"])
    return value * 1000 if match["kilo"] or "khz" in match["between"] or thousands else value


def _rate(lines: Sequence[str]) -> tuple[float | None, tuple[str, ...]]:
    """Return the rate, if the lines give just one for the ECG."""
    stated = [(_hertz(match), line) for line in lines for match in _STATED_RATE.finditer(line)]
    for line in lines:
        for match in filter(None, (pattern.search(line[:300]) for pattern in _INTERVALS)):
            if seconds := float(match["number"].replace(",", ".")) * (seconds_in(match["unit"]) or 0):
                stated.append((round(1 / seconds, 6), line))
    for_ecg = [(rate, line) for rate, line in stated if re.search("e[ck]g", line)]
    present = [(rate, line) for rate, line in for_ecg or stated if PRESENT.search(line.replace("_", " "))]
    if rates := [rate for rate, _ in present or for_ecg or stated]:
        return (rates[0] if max(rates) <= 1.005 * min(rates) else None), ()
    lone = {
        _hertz(found): line
        for line in lines
        if not _NOT_THE_RATE.search(line) and (found := _lone_rate(line)) and _hertz(found) > 60
    }
    if len(lone) != 1:
        return None, ()
    (rate,) = lone
    return rate, (f"No line names the sampling rate, so the {rate:g} Hz above the samples was taken for it.",)


def _watch_rate(lines: Sequence[str]) -> tuple[float | None, tuple[str, ...]]:
    """Return a watch's rate by its place, in any language: rate, lead and unit end a list of settings."""
    if len(lines) < 3 or not (any(map(_unit, lines[-3:])) or _watch_lead(lines)):
        return None, ()
    rates = set()
    for line in lines[-4:]:
        if (match := _KEY_NUMBER_WORD.fullmatch(line[:300])) and not _NOT_THE_RATE.search(line.lower()):
            words = [word for part in ("before", "after") if (word := match[part].strip().lower())]
            rate = float(re.sub(r"\D", ".", match["number"]))
            in_place = bool(match["after"].strip()) or line == lines[-3]
            if len(words) == 1 and in_place and _WATCH_RATES[0] <= rate <= _WATCH_RATES[1]:
                other = _NOT_HERTZ.fullmatch(words[0]) or per_millivolt(words[0]) or seconds_in(words[0])
                rates |= set() if other else {rate}
    if len(rates) != 1:
        return None, ()
    return (rate := rates.pop()), (f"The rate of {rate:g} Hz was taken from where a watch's export has it.",)


def _watch_lead(lines: Sequence[str]) -> str:
    """Return the lead in a line such as 'リード,リードI', which is above the unit or repeats its key."""
    for line, below in pairwise(lines[-3:]):
        fields = _fields(unicodedata.normalize("NFKC", line))
        if len(fields) == 2 and len(found := _LIMB_LEAD.findall(fields[1])) == 1:
            rest = _LIMB_LEAD.sub("", fields[1]).strip(" .-").casefold()
            if (rest and rest in fields[0].casefold()) or (len(lines) > 2 and _unit(below)):
                return found[0]
    return ""


def _lone_rate(line: str) -> re.Match[str] | None:
    # A comma after a word separates; only one between digits can be a decimal mark.
    return _LONE_RATE.search(re.sub(r"(?<!\d)[,.]", " ", line[:300]))


def _unit(line: str) -> str:
    if keyed := re.search(rf"{_UNIT_KEY.pattern}\w*[\s\"':=,;|\[(]+(?:in )?([^\s\"',;|\])}}]+)", line, re.I):
        return keyed[1] if per_millivolt(keyed[1]) else ""
    fields = _fields(line)
    if len(fields) == 1 and re.search(r"\b(?:in|e[ck]g)\b", line, re.I) and not re.search(r"\d", line):
        unit = split_title(fields[0])[1]
    else:
        unit = fields[1] if len(fields) == 2 and fields[1].upper() != "V" else ""
    return unit if per_millivolt(unit) and "/" not in unit else ""


def _lead(line: str) -> str:
    fields = _fields(line)
    if len(fields) == 2 and _LEAD_KEY.match(fields[0]) and canonical_lead(fields[1]) in STANDARD_LEADS:
        return canonical_lead(fields[1])
    return ""


def _json_columns(line: str) -> tuple[str, ...]:
    """Return the titles in a JSON header, each analogue channel named after its sensor."""
    if '"column"' not in line:
        return ()
    titles: list[str] = []
    try:
        header = json.loads(line[line.index("{") : line.rindex("}") + 1])
        devices = [header] if "column" in header else list(header.values())
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            columns, sensors = list(map(str, device["column"])), list(map(str, device.get("sensor", [])))
            analogue = len(columns) - len(sensors)
            titles += [
                f"{column} status" if sensors and row else column for row, column in enumerate(columns)
            ]
            for row, sensor in enumerate(sensors, analogue):
                name = sensor if sensors.count(sensor) == 1 else f"{sensor} {columns[row]}"
                converted = device.get("convertedValues") and "ECG" in sensor
                titles[row - len(columns)] = f"{name} [mV]" if converted else name
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError):
        return ()
    return tuple(titles)
