"""What the small variables beside an array, a file's attributes or its companion say about its channels."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.channels import (
    Role,
    is_ecg_name,
    is_surely_a_lead,
    role_by_title,
    seconds_in,
    split_title,
)
from ecgnoise.io.contents import Contents, rate_from_step
from ecgnoise.io.limits import MAX_CHANNELS, MAX_FS, MIN_FS
from ecgnoise.io.units import per_millivolt

Variables = Mapping[str, np.ndarray]
"""Arrays of numbers or of text; a struct's fields are named as in 'ECG.data'."""

RATE = re.compile(
    r"(e[ck]g)?(fs|sr|srate|sfreq|rate|freq(uency)?|hz|sampl(e|ing)?(rate|freq(uency)?))(hz|e[ck]g)?"
)
UNITS = re.compile(
    r"(e[ck]g|sig(nal)?|phys(ical)?|ch(an(nel)?)?|lead|data|amplitude)?(units?|dim(ension)?s?)"
)
NAMES = re.compile(r"(lead|channel|chan|ch|sig|signal)s?(names?|labels?)?|labels?|names")
TITLES = re.compile(r".*(desc|title|lead|chan|column|signame|header).*|name|label")

_RATE_AMONG_WORDS = re.compile(
    r"(?<![a-z])(?:fs|sr|srate|sfreq)(?![a-z])|sampl(?:e|ing)? ?(?:rate|freq(?:uency)?)"
    r"|samples ?per ?sec(?:ond)?|abtast(?:rate|frequenz)"
)
PRESENT = re.compile(r"\b(?:curr?|current|new|resampled?|downsampled|final|effective|actual|stored)\b")
"""The words that tell the present rate from the one before a resampling."""
_FORMER = re.compile(r"\b(?:org|orig\w*|old|raw|source|src|native|prev\w*|initial)\b")
_INTENDED = re.compile(r"\b(?:target|desired|max\w*|min\w*|model|display|video|audio)\b")
_INTERVAL = re.compile(r"(?:dt|ts|delta ?t|time ?step|(?:sampl(?:e|ing) ?)?(?:interval|period))(?: (\w+))?")


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())


def owner(name: str) -> str:
    return name.rpartition(".")[0]


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.rpartition(".")[2])
    return " ".join(re.split(r"[\W_]+", spaced.lower())).strip()


def flatten(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays in nested structs and lists. A list of structs also gives a list for each field."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from flatten(f"{name}.{field}" if name else str(field), inner)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        cells = value if isinstance(value, list) else list(value.ravel())
        if all(isinstance(cell, str) for cell in cells):
            yield name, np.array(cells, str)
        elif all(isinstance(cell, int | float) for cell in cells):
            yield name, np.array(cells, float)
        else:
            for index, cell in enumerate(cells, 1):
                yield from flatten(f"{name}{{{index}}}", cell)
            if len(cells) <= MAX_CHANNELS and all(isinstance(cell, dict) for cell in cells):
                for field in cells[0]:
                    if all(isinstance(cell.get(field), str | int | float) for cell in cells):
                        yield f"{name}{{:}}.{field}", np.array([cell[field] for cell in cells])
    else:
        yield name, np.asarray(value)


def find(
    variables: Variables, pattern: re.Pattern[str], signal_name: str, *, own: bool = False
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the variables whose names fit, the signal's own attributes first, and none of another array's."""
    fitting = [name for name in variables if pattern.fullmatch(key(name))]
    attributes = [name for name in fitting if owner(name) == signal_name]
    general = [] if own else [name for name in fitting if owner(name) not in variables]
    general.sort(key=lambda name: (owner(name) != owner(signal_name), "{:}" not in name))
    return ((name, variables[name]) for name in attributes + general)


def texts(
    variables: Variables, pattern: re.Pattern[str], count: int, signal_name: str, *, own: bool = False
) -> list[str]:
    """Return the first list of `count` words under a name that fits."""
    lists = (_listed(array, count) for _, array in find(variables, pattern, signal_name, own=own))
    return next(filter(None, lists), [])


def _listed(array: np.ndarray, count: int) -> list[str]:
    if array.dtype.kind != "U" or array.size not in (1, count):
        return []
    words = [str(text).strip() for text in array.ravel()]
    if len(words) < count:  # Such as 'I, II, V1', as an attribute must be written.
        separator = r"[,;|\t]" if re.search(r"[,;|\t]", words[0]) else r"\s+"
        words = [word.strip(" '\"") for word in re.split(separator, words[0].strip("[]() "))]
        if separator == r"\s+" and {"ecg", "lead"} & {word.lower() for word in words}:
            return []  # One title, such as 'ECG lead II'.
    return words if len(words) == count else []


def lead_names(variables: Variables, count: int, signal_name: str) -> list[str]:
    """Return the channels' titles. Words that name a lead are such under any variable's name."""
    plain = texts(variables, NAMES, count, signal_name)
    if any(is_ecg_name(split_title(title)[0]) for title in plain):
        return plain
    # A lone 'II' may be a class or a version, and a sentence about the ECG may name the patient.
    for _, array in find(variables, TITLES if count == 1 else re.compile(".*"), signal_name):
        titles = _listed(array, count)
        names = [split_title(title)[0] for title in titles]
        sure = sum(is_surely_a_lead(name, "") for name in names)
        if any(map(is_ecg_name, names)) if array.size > 1 else sure > count / 2:
            return titles
    return plain


def units(variables: Variables, count: int, signal_name: str) -> list[str]:
    each = texts(variables, UNITS, count, signal_name)
    return each or texts(variables, UNITS, 1, signal_name) * count


def number(array: np.ndarray) -> float | None:
    """Return the one value that an array holds, even as text."""
    if array.dtype.kind == "U" and array.size == 1:
        with suppress(ValueError):
            return float(str(array.flat[0]).lower().removesuffix("hz"))
    constant = array.dtype.kind in "fiu" and array.size and np.all(array == array.flat[0])
    return float(array.flat[0]) if constant else None


def stated_rate(path: Path, variables: Variables, signal_name: str) -> float | None:
    """Return the rate under one of its plain names."""
    rates = {
        name: rate
        for name, array in variables.items()
        if RATE.fullmatch(key(name)) and (rate := number(array)) is not None
    }
    own = {name: rate for name, rate in rates.items() if signal_name and name.startswith(f"{signal_name}.")}
    # An attribute of another array is that array's rate.
    rates = own or {name: rate for name, rate in rates.items() if owner(name) not in variables}
    # BIOPAC's export gives the interval between samples.
    interval_unit = texts(variables, re.compile("isiunits"), 1, signal_name)
    if "isi" in variables and interval_unit:
        seconds = (number(variables["isi"]) or 0) * (seconds_in(interval_unit[0]) or 0)
        rates |= {"isi": round(1 / seconds, 6)} if seconds else {}
    beside = {name: rate for name, rate in rates.items() if owner(name) == owner(signal_name)}
    rates = {name: rate for name, rate in rates.items() if is_ecg_name(key(name))} or beside or rates
    if len(set(rates.values())) > 1:
        raise EcgNoiseError(f"{path} gives several rates ({_listing(rates)}): keep only the ECG's, as 'fs'.")
    return next(iter(rates.values()), None)


def _listing(rates: Mapping[str, float]) -> str:
    return ", ".join(f"{name.rpartition('.')[2]} = {rate:g}" for name, rate in list(rates.items())[:8])


@dataclass(frozen=True)
class _Rate:
    name: str
    hertz: float
    qualifier: str
    """The other words of its name, as 'curr' in 'curr_sample_rate'."""


def with_qualified_rate(contents: Contents, variables: Variables, signal_name: str) -> Contents:
    """Give `contents` without a rate one that has a longer name, or that is stated as a step in time.

    The rate before or after a resampling may stand beside the present one, so what is unclear is not used.
    """
    if contents.fs is not None:
        return contents
    rates = list(_qualified_rates(variables, signal_name))
    signal = _words(signal_name)
    own = [each for each in rates if is_ecg_name(each.qualifier) or (signal and signal in each.qualifier)]
    rates = own or [each for each in rates if role_by_title(each.qualifier, "") is not Role.OTHER]
    usable = [each for each in rates if PRESENT.search(each.qualifier)] or [
        each for each in rates if not (_FORMER.search(each.qualifier) or _INTENDED.search(each.qualifier))
    ]
    agree = len(rates) > 1 and len({each.hertz for each in rates}) == 1
    if len({each.hertz for each in usable}) == 1 or agree:
        return replace(contents, fs=(usable or rates)[0].hertz)
    length = contents.signal.shape[1]
    for each in rates:  # Such as 'org_sample_rate' beside an 'org_sample_size' that still holds.
        sizes = re.compile(rf"{re.escape(key(each.qualifier))}(samples?|sig)?(size|len(gth)?|n?samples)")
        if not usable and any(number(size) == length for _, size in find(variables, sizes, signal_name)):
            return replace(contents, fs=each.hertz)
    return replace(contents, doubtful_rates=_listing({each.name: each.hertz for each in rates}))


def _qualified_rates(variables: Variables, signal_name: str) -> Iterator[_Rate]:
    for name, array in dict(find(variables, re.compile(".*"), signal_name)).items():
        words = _words(name)
        interval, rate = _INTERVAL.fullmatch(words), _RATE_AMONG_WORDS.search(words)
        if not (interval or rate) or not 0 < (value := number(array) or 0) < np.inf:
            continue
        if interval and (seconds := value * (seconds_in(interval[1] or "s") or 0)) > 1 / MAX_FS:
            if 1 / seconds > MIN_FS:
                yield _Rate(name, rate_from_step(seconds), "")
        elif rate:
            others = (words[: rate.start()] + words[rate.end() :]).split()
            qualifier = " ".join(word for word in others if word not in ("hz", "khz", "in"))
            yield _Rate(name, value * 1000 if "khz" in others else value, qualifier)


def says_anything(variables: Variables) -> bool:
    """Say whether any of the variables could give a rate, a lead's name or a unit."""
    for name, array in variables.items():
        if array.dtype.kind == "U" and array.size <= MAX_CHANNELS:
            titled = NAMES.fullmatch(key(name)) or TITLES.fullmatch(key(name))
            words = re.split(r"[,;|]", ",".join(array.ravel().tolist()))
            voltage = UNITS.fullmatch(key(name)) and any(map(per_millivolt, words))
            if voltage or (titled and any(is_surely_a_lead(word, "") for word in words)):
                return True
        if RATE.fullmatch(key(name)) and number(array):
            return True
    return any(_qualified_rates(variables, ""))
