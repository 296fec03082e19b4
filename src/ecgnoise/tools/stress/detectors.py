"""What a stress test is given: a beat detector, or a folder of its answers, and denoisers to put first."""

import importlib.metadata
import importlib.util
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ecgnoise.analysis.beats import Samples
from ecgnoise.errors import EcgNoiseError, explain, unknown
from ecgnoise.inference.beats.detector import DETECTOR, detect_beats
from ecgnoise.inference.denoiser import DENOISERS, Denoise
from ecgnoise.inference.provenance import TrainingData
from ecgnoise.io.record import Signal
from ecgnoise.tools.audit.checks import FUNCTION_NAME, import_function, name_of
from ecgnoise.tools.stress.measurements import GATE, PLAIN

Detect: TypeAlias = Callable[[Signal, float], Any]

OURS = "ecgnoise"
_MOST_BEATS_A_SECOND = 20
# Each of NeuroKit2's methods, and whether the package has a cleaning step for it.
_NEUROKIT_METHODS = {
    "neurokit": True,
    "pantompkins1985": True,
    "hamilton2002": True,
    "elgendi2010": True,
    "engzeemod2012": True,
    "gamboa2008": True,
    "emrich2023": True,
    "zong2003": False,
    "christov2004": False,
    "martinez2004": False,
    "manikandan2012": False,
    "khamis2016": False,
    "kalidas2017": False,
    "nabian2018": False,
    "rodrigues2021": False,
}


def _sleepecg(signal: Signal, fs: float) -> Any:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(signal, fs)


def _xqrs(signal: Signal, fs: float) -> Any:
    from wfdb.processing import xqrs_detect

    return xqrs_detect(signal, fs, verbose=False)


def _gqrs(signal: Signal, fs: float) -> Any:
    from wfdb.processing import gqrs_detect

    return gqrs_detect(signal, fs)


def _neurokit(method: str, signal: Signal, fs: float) -> Any:
    import neurokit2

    rate = int(fs) if float(fs).is_integer() else fs
    cleaned = neurokit2.ecg_clean(signal, rate, method=method) if _NEUROKIT_METHODS[method] else signal
    return neurokit2.ecg_findpeaks(cleaned, rate, method=method)["ECG_R_Peaks"]


DETECTORS: dict[str, tuple[str, Detect]] = {
    "sleepecg": ("sleepecg", _sleepecg),
    "xqrs": ("wfdb", _xqrs),
    "gqrs": ("wfdb", _gqrs),
    **{method: ("neurokit2", partial(_neurokit, method)) for method in _NEUROKIT_METHODS},
}
"""The well-known ones, each with the package that holds it."""


@dataclass(frozen=True)
class Detector:
    name: str
    function: Detect
    package: str = ""
    """That of a well-known detector."""
    trained_on: TrainingData | None = None
    """Known for our own."""

    @property
    def versions(self) -> dict[str, str]:
        return {self.package: importlib.metadata.version(self.package)} if self.package else {}

    def beats(self, lead: Signal, fs: float) -> Samples:
        """Return its answer as sample numbers in order, or say why it is none."""
        try:
            answer = self.function(lead.copy(), fs)
        except (Exception, SystemExit) as error:
            raise EcgNoiseError(f"The detector crashed ({explain(error)}).") from error
        found = _numbers(answer)
        if found is None or found.ndim == 0 or np.squeeze(found).ndim > 1 or not np.isfinite(found).all():
            raise EcgNoiseError(
                f"The detector returned {_described(answer, found)}; return one sample number for each beat."
            )
        found, seconds = found.ravel(), len(lead) / fs
        if self.package:
            # Some report a last beat after the end, by their filter's delay.
            found = found[(found >= 0) & (found <= len(lead))]
        if len(found) > _MOST_BEATS_A_SECOND * max(seconds, 1):
            raise EcgNoiseError(
                f"The detector returned {len(found):,} values for {seconds:,.0f} s, which looks like a mask "
                "or a signal; return one sample number for each beat."
            )
        if len(found) and not 0 <= found.min() <= found.max() <= len(lead):
            raise EcgNoiseError(
                f"The detector returned values from {found.min():,.0f} to {found.max():,.0f} for "
                f"{len(lead):,} samples; return sample numbers at the rate that it is given."
            )
        if (len(found) > 1 or (found % 1).any()) and found.max() <= seconds:
            raise EcgNoiseError(
                f"The detector's values end at {found.max():g}, which looks like seconds; multiply by fs."
            )
        return np.sort(np.round(found).astype(np.int64))


def _numbers(answer: Any) -> np.ndarray | None:
    try:
        array = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    except (TypeError, ValueError):
        return None
    return array.astype(np.float64) if array.dtype.kind in "iuf" or not array.size else None


def _described(answer: Any, array: np.ndarray | None) -> str:
    if array is None:
        return "None" if answer is None else f"a {type(answer).__name__} that is no array of numbers"
    return f"shape {array.shape}" if np.isfinite(array).all() else "NaN or infinity"


def open_detector(detect: Detect | str | os.PathLike[str]) -> Detector | Path:
    """Return a detector for a function, a well-known name or `module:function`; else the folder named."""
    if detect is detect_beats or detect == OURS:
        return Detector(OURS, detect_beats, trained_on=DETECTOR.open().trained_on)
    if callable(detect):
        return Detector(name_of(detect), detect)
    if not isinstance(detect, str | os.PathLike):
        raise EcgNoiseError(f"A {type(detect).__name__} is no detector; give a function, a name or a folder.")
    if isinstance(detect, str):
        name = re.sub(r"\A(neurokit2?[:.]|wfdb[:.])", "", detect.lower()).replace("neurokit2", "neurokit")
        name = next((known for known in DETECTORS if name in (known, known.rstrip("0123456789"))), name)
        if name in DETECTORS:
            package, function = DETECTORS[name]
            if importlib.util.find_spec(package) is None:
                raise EcgNoiseError(f"The detector {name} is part of {package}; run `pip install {package}`.")
            return Detector(name, function, package)
    if (folder := Path(detect).expanduser()).is_dir():
        return folder
    if folder.suffix.lower() == DETECTOR.shipped.suffix:
        own = partial(detect_beats, model=folder)
        return Detector(folder.name, own, trained_on=DETECTOR.open(folder).trained_on)
    if FUNCTION_NAME.fullmatch(str(detect)):
        return Detector(str(detect), import_function(str(detect)))
    raise unknown(
        "detector or folder", detect, [OURS, *DETECTORS, "module:function", "or a folder of annotations"]
    )


def open_denoisers(denoise: Sequence[str | Denoise] | str | Denoise) -> dict[str, Denoise]:
    opened: dict[str, Denoise] = {}
    for one in [denoise] if isinstance(denoise, str) or callable(denoise) else denoise:
        if callable(one):
            name = name_of(one)
            opened[f"{name} {len(opened) + 1}" if name in (*opened, PLAIN, GATE) else name] = one
        elif one in DENOISERS or FUNCTION_NAME.fullmatch(one):
            opened[one] = DENOISERS.get(one) or import_function(one)
        elif one != "none":
            raise unknown("denoiser", one, ["none", *DENOISERS, "or module:function"])
    return opened
