"""Voltage units, however they are spelt, and which one a file's values are in."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.record import Signal

# 'æ' is what a DOS code page's µ looks like in Windows', and 'âμ' a UTF-8 one.
_VOLTS = re.compile(
    r"(?:(m|mill?i|м|милли|毫|ミリ|밀리)|(u|â?μ|æ|mi[ck]ro|mc|мк|микро|微|マイクロ|마이크로)|(n|nano))?[ -]?"
    r"(?:v(?:olt(?:s|ios?)?)?|(?<=.)(?:в|вольт|伏特?|ボルト|볼트))"
)
_COUNTS_PER_MV = re.compile(r"(\d+(?:\.\d+)?) ?/ ?mv")
_NO_UNIT = re.compile(r"|-|\?+v?|n/?a|none|unknown|nu|a\.?u\.?|ad[cu].*|counts?|raw|bits?|lsb|digital|units?")
_SAMPLES_TO_JUDGE = 1_000_000
# The heights, in mV, beyond which a stated unit is doubted, and within which the user's may replace it. The
# margin between them keeps a record that is merely noisy or faint from being scaled a thousandfold.
_POSSIBLE_MV = (0.01, 50.0)
_USUAL_MV = (0.1, 20.0)
_WINDOW_S, _WINDOWS, _HEAD_VALUES = 2.0, 32, 2**20


def per_millivolt(unit: str) -> float | None:
    """Return how many of `unit` make a millivolt, or None if it is no voltage. '200/mV' is an ADC gain."""
    text = unicodedata.normalize("NFKC", unit).strip().lower()
    if gain := _COUNTS_PER_MV.fullmatch(text):
        return float(gain[1]) or None
    if not (match := _VOLTS.fullmatch(text)):
        return None
    return 1.0 if match[1] else 1e3 if match[2] else 1e6 if match[3] else 1e-3


def is_no_unit(unit: str) -> bool:
    """Say whether `unit` only tells that the values are uncalibrated."""
    return bool(_NO_UNIT.fullmatch(unit.strip().lower()))


def counts_unit(counts_per_millivolt: float) -> str:
    """Return an ADC gain as a unit, such as '200/mV'."""
    return f"{np.format_float_positional(counts_per_millivolt, 12, fractional=False, trim='-')}/mV"


def usual_span(samples: np.ndarray) -> float:
    """Return how far a lead's values spread, in their own unit, leaving out the rarest."""
    some = samples[:: max(1, len(samples) // _SAMPLES_TO_JUDGE)]
    some = some[np.isfinite(some)]
    return float(np.ptp(np.percentile(some, [0.5, 99.5]))) if some.size else 0.0


def is_usual_span(millivolts: float) -> bool:
    return _USUAL_MV[0] / 2 <= millivolts <= 1.5 * _USUAL_MV[1]


def check_unit(unit: str) -> float:
    """Return `per_millivolt` of a unit that the user gave."""
    if (scale := per_millivolt(str(unit))) is None:
        raise EcgNoiseError(
            f"'{unit}' is not a unit of voltage: give V, mV, uV, or the counts in a millivolt as '200/mV'."
        )
    return scale


def likely_unit(signal: Signal) -> str:
    """Return the unit in which `signal` spans about a millivolt, as an ECG does."""
    step = max(1, signal.size // _SAMPLES_TO_JUDGE)
    leads = (lead[np.isfinite(lead)] for lead in signal[:, ::step])
    span = max((np.ptp(np.percentile(lead, [0.5, 99.5])) for lead in leads if lead.size), default=0.0)
    if 0 < span < 0.03:
        return "V"
    return "mV" if span < 30 else "uV" if span < 30_000 else "nV"


@dataclass(frozen=True)
class Scaling:
    """How a file's values become millivolts."""

    per_millivolt: Sequence[float]
    """For each lead."""
    unit: str
    """The unit and where it comes from, in words."""
    notes: tuple[str, ...]

    def apply(self, signal: Signal) -> Signal:
        """Scale `signal` in place. An infinite value is a missing one."""
        with np.errstate(over="raise"):
            for lead, scale in zip(signal, self.per_millivolt, strict=True):
                lead[np.isinf(lead)] = np.nan
                lead /= scale
        return signal


def find_scaling(
    path: Path,
    signal: Signal,
    fs: float,
    units: Sequence[str],
    default: str | None,
    given: str | None,
    *,
    strict: bool,
) -> Scaling:
    """Settle each lead's unit: the stated one, else the user's, else the format's default, else by size.

    The user's unit replaces a stated one only where that gives an implausible height and it gives a usual
    one. Any other contradiction is an error if `strict`; otherwise the file's own unit counts.
    """
    scales = [per_millivolt(unit) or 0.0 for unit in units]
    own = None if given is None else check_unit(given)
    notes, sources = [], []
    for scale in dict.fromkeys(filter(None, scales)):
        rows = [row for row, unit in enumerate(units) if per_millivolt(unit) == scale]
        stated, source = units[rows[0]], "stated in the file"
        wrong, height = _implausible(heights(signal, fs, rows) / scale)
        if wrong and own and _USUAL_MV[0] <= height * scale / own <= _USUAL_MV[1]:
            for at in wrong:
                scales[rows[at]] = own
            notes.append(f"Its unit, {stated}, gives an implausible height, so your unit, {given}, was used.")
            sources.append(f"{given} (given, in place of the file's {stated})")
            continue
        if strict and own and not math.isclose(own, scale, rel_tol=1e-3):
            why = f", and would not give it a plausible height ({height * scale / own:.3g} mV)" if own else ""
            raise EcgNoiseError(
                f"unit={given} contradicts {path}, which is in {stated}{why * bool(wrong)}: leave `unit` out "
                "or mend the file."
            )
        if wrong:
            source += ", but implausible"
            notes.append(
                f"In its stated unit, {stated}, the ECG has an implausible height of about "
                f"{float(f'{height:.1g}'):,g} mV; if the values are in another, set `unit` (--unit in a "
                "command, dataset.unit in a study)."
            )
        sources.append(f"{stated} ({source})")
    if unknown := [row for row, scale in enumerate(scales) if not scale]:
        unit = given or default or likely_unit(signal if len(unknown) == len(scales) else signal[unknown])
        scales = [scale or check_unit(unit) for scale in scales]
        sources.append(f"{unit} ({'given' if given else 'assumed'})")
        if not given:
            reason = "the format's default" if default else "judged by the size of its values"
            notes.append(
                f"No unit is stated, so {unit} was assumed ({reason}); set `unit` (--unit in a command, "
                "dataset.unit in a study) to V, mV, uV, or the counts in a millivolt as '200/mV'."
            )
    return Scaling(scales, "; ".join(sources), tuple(notes))


def heights(signal: Signal, fs: float, rows: Sequence[int]) -> np.ndarray:
    """Return each lead's usual range within two seconds, which drift and a few artefacts do not change.

    It is 0 for a flat lead. Only the start counts, so that a stream and a whole record are judged alike.
    """
    length = min(signal.shape[1], _HEAD_VALUES // len(signal))
    width = min(length, round(_WINDOW_S * fs))
    starts = np.linspace(0, length - width, min(_WINDOWS, length // width)).astype(int)
    windows = np.stack([signal[rows, start : start + width] for start in starts], axis=1).astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        ranges = np.fmax.reduce(windows, axis=2) - np.fmin.reduce(windows, axis=2)
    live = (np.sort(lead[np.isfinite(lead) & (lead > 0)]) for lead in ranges)
    return np.array([lead[(len(lead) - 1) // 2] if len(lead) else 0.0 for lead in live])


def _implausible(tall: np.ndarray) -> tuple[list[int], float]:
    """Return the leads whose unit seems wrong, and their usual height in mV."""
    live, high = tall[tall > 0], np.flatnonzero(tall > _POSSIBLE_MV[1])
    if len(live) and (2 * len(high) > len(live) or live.max() < _POSSIBLE_MV[0]):
        return list(range(len(tall))), float(np.median(live))
    return high.tolist(), float(np.median(tall[high])) if len(high) else 0.0
