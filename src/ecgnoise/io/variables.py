"""Finding the ECG, its rate, unit and lead names among a file's named arrays."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, left_out_note
from ecgnoise.io.leads import STANDARD_LEADS, canonical_lead, could_be_ecg, ecg_channels, is_ecg_name
from ecgnoise.io.limits import check_shape, float_type
from ecgnoise.io.stamps import Stamps, is_counter, looks_like_time
from ecgnoise.io.timing import on_time_grid
from ecgnoise.io.titles import is_time_title, seconds_in, split_title

Variables = Mapping[str, np.ndarray]
"""Arrays of numbers or of text; a struct's fields are named as in 'ECG.data'."""

_RATE = re.compile(
    r"(e[ck]g)?(fs|sr|srate|sfreq|rate|freq(uency)?|hz|sampl(e|ing)?(rate|freq(uency)?))(hz|e[ck]g)?"
)
_UNITS = re.compile(r"(e[ck]g|sig(nal)?|phys(ical)?)?units?")
_NAMES = re.compile(r"(lead|channel|chan|ch|sig|signal)s?(names?|labels?)?|labels?|names")
_SIGNAL = re.compile(r"val(ues?)?|data|p?sig(nals?)?|samples|waveforms?|voltage|leads|x|y")
_MOST_LEADS = 256


def from_variables(path: Path, variables: Variables) -> Contents:
    numeric = {name: np.squeeze(array) for name, array in variables.items() if array.dtype.kind in "fiu"}
    series = {name: array for name, array in numeric.items() if array.size > 1}
    clocks = [name for name in series if series[name].ndim == 1 and is_time_title(*_title(name))]
    chosen = _signal_variables(path, {name: series[name] for name in series if name not in clocks})
    rows = _leads_by_samples(path, chosen[0], series[chosen[0]])
    if len(chosen) > 1:
        rows = np.stack([series[name] for name in chosen])
    names = _texts(variables, _NAMES, len(rows))
    titles = [split_title(name) for name in names] if names else [_title(name) for name in chosen]
    if len(titles) != len(rows) or not (names or is_ecg_name(titles[0][0])):
        titles = [("", titles[0][1])] * len(rows)
    units = _texts(variables, _UNITS, len(rows)) or _texts(variables, _UNITS, 1) * len(rows)
    titles = [(name, unit or (units[row] if units else "")) for row, (name, unit) in enumerate(titles)]
    clock = next(
        ((series[name], _title(name)[1]) for name in clocks if len(series[name]) == rows.shape[1]), None
    )
    if len(rows) > 1 and (is_time_title(*titles[0]) or (not titles[0][0] and _is_ramp(rows[0]))):
        clock, rows, titles = clock or (rows[0], titles[0][1]), rows[1:], titles[1:]
    names, units = [name for name, _ in titles], [unit for _, unit in titles]
    ecg = ecg_channels(path, names, units)
    signal = np.empty((len(ecg), rows.shape[1]), float_type(len(ecg) * rows.shape[1]))
    with np.errstate(invalid="ignore", over="raise"):
        for row, channel in enumerate(ecg):
            signal[row] = rows[channel]
    contents = Contents(
        signal,
        [names[channel] for channel in ecg],
        [units[channel] for channel in ecg],
        _rate(path, numeric, variables, chosen[0]),
        notes=left_out_note(names, ecg),
    )
    if clock is None:
        return contents
    if not np.isfinite(clock[0]).all():
        raise EcgNoiseError(
            f"Some of the times in {path} are missing: mend them, or remove them and give `fs`."
        )
    return on_time_grid(contents, Stamps(path, np.array(clock[0], np.float64), seconds_in(clock[1])))


def _title(name: str) -> tuple[str, str]:
    return split_title(name.rpartition(".")[2])


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())


def _is_ramp(values: np.ndarray) -> bool:
    start = np.array(values[:5000], np.float64)
    return (
        len(start) > 20 and bool(np.isfinite(start).all()) and (is_counter(start) or looks_like_time(start))
    )


def _signal_variables(path: Path, series: Variables) -> list[str]:
    """Return the one array that is the ECG, or several that each are a lead."""
    longest = max((max(array.shape) for array in series.values()), default=0)
    long = [name for name, array in series.items() if max(array.shape) > min(32, longest - 1)]
    possible = [name for name in long if could_be_ecg(*_title(name))]
    leads = [name for name in possible if canonical_lead(_title(name)[0]) in STANDARD_LEADS]
    if leads and {series[name].shape for name in leads} == {(series[leads[0]].size,)}:
        return sorted(leads, key=lambda name: STANDARD_LEADS.index(canonical_lead(_title(name)[0])))
    named = [name for name in possible if is_ecg_name(_title(name)[0])]
    usual = [name for name in possible if _SIGNAL.fullmatch(_key(_title(name)[0]))]
    within_ecg = [name for name in usual if is_ecg_name(name)]
    candidates = named or within_ecg or usual or possible
    if len(candidates) != 1:
        found = ", ".join(candidates or series) or "no array of numbers"
        raise EcgNoiseError(
            f"It is not clear which variable of {path} is the ECG (it holds {found}): save the ECG alone, "
            "or as the only one with 'ecg' in its name."
        )
    return candidates


def _leads_by_samples(path: Path, name: str, array: np.ndarray) -> np.ndarray:
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > _MOST_LEADS):
        raise EcgNoiseError(
            f"In {path}, {name} has the shape {array.shape}, which is not one record: save each record "
            f"as leads × samples (at most {_MOST_LEADS} leads) in a file of its own."
        )
    rows = np.atleast_2d(array)
    rows = rows.T if rows.shape[0] > rows.shape[1] else rows
    check_shape(path, *rows.shape)
    return rows


def _texts(variables: Variables, key: re.Pattern[str], count: int) -> list[str]:
    for name, array in variables.items():
        if array.dtype.kind == "U" and array.size == count and key.fullmatch(_key(name)):
            return [str(text).strip() for text in array.ravel()]
    return []


def _rate(path: Path, numeric: Variables, variables: Variables, signal_name: str) -> float | None:
    rates = {
        name: float(array.flat[0])
        for name, array in numeric.items()
        if _RATE.fullmatch(_key(name)) and array.size and np.all(array == array.flat[0])
    }
    # BIOPAC's export gives the interval between samples.
    interval_unit = _texts(variables, re.compile("isiunits"), 1)
    if "isi" in numeric and numeric["isi"].size == 1 and interval_unit:
        seconds = float(numeric["isi"]) * (seconds_in(interval_unit[0]) or 0)
        rates |= {"isi": round(1 / seconds, 6)} if seconds else {}
    beside = {
        name: rate
        for name, rate in rates.items()
        if name.rpartition(".")[0] == signal_name.rpartition(".")[0]
    }
    rates = {name: rate for name, rate in rates.items() if is_ecg_name(_key(name))} or beside or rates
    if len(set(rates.values())) > 1:
        listed = ", ".join(f"{name} = {rate:g}" for name, rate in rates.items())
        raise EcgNoiseError(f"{path} gives several rates ({listed}): keep only the ECG's, as 'fs'.")
    return next(iter(rates.values()), None)
