"""Measure what noise costs an ECG classifier, and win it back.

Signals are NumPy arrays in mV with time last. The names in `__all__` are the public interface.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# For editors, type checkers and the API reference, none of which follow `__getattr__`.
if TYPE_CHECKING:
    from ecgnoise.datasets.catalog import Catalog as Catalog
    from ecgnoise.datasets.catalog import Entry as Entry
    from ecgnoise.datasets.synthetic import simulate as simulate
    from ecgnoise.dsp.cleaning import clean as clean
    from ecgnoise.errors import EcgNoiseError as EcgNoiseError
    from ecgnoise.inference.beats.detector import detect_beats as detect_beats
    from ecgnoise.inference.beats.live import LiveBeats as LiveBeats
    from ecgnoise.inference.denoiser import denoise as denoise
    from ecgnoise.inference.electrodes.check import check_electrodes as check_electrodes
    from ecgnoise.inference.screener.live import LiveScreen as LiveScreen
    from ecgnoise.inference.screener.screen import screen as screen
    from ecgnoise.io.read import read as read
    from ecgnoise.io.record import Record as Record
    from ecgnoise.models.loading import load_model as load_model
    from ecgnoise.noise.base import Noise as Noise
    from ecgnoise.noise.corruption import Corruption as Corruption
    from ecgnoise.noise.fresh import FreshNoise as FreshNoise
    from ecgnoise.noise.mix import add_noise as add_noise
    from ecgnoise.noise.mix import corrupt as corrupt
    from ecgnoise.tools.analyze.analysis import analyze as analyze
    from ecgnoise.tools.audit.audit import audit as audit
    from ecgnoise.tools.benchmark.benchmark import benchmark as benchmark
    from ecgnoise.tools.stress.stress import stress_test as stress_test
    from ecgnoise.tools.study import run_study as run_study
    from ecgnoise.training.datamodule import NoisyDataModule as NoisyDataModule
    from ecgnoise.training.module import Classifier as Classifier
    from ecgnoise.transforms.attractor import attractor as attractor
    from ecgnoise.transforms.base import Transform as Transform
    from ecgnoise.transforms.scalogram import scalogram as scalogram

__version__ = "0.1.0"

# Loaded on first use, so that `import ecgnoise` and `--help` need neither SciPy nor torch.
_HOMES = {
    "EcgNoiseError": "errors",
    "Record": "io.record",
    "read": "io.read",
    "load_model": "models.loading",
    "clean": "dsp.cleaning",
    "add_noise": "noise.mix",
    "corrupt": "noise.mix",
    "scalogram": "transforms.scalogram",
    "attractor": "transforms.attractor",
    "run_study": "tools.study",
    "benchmark": "tools.benchmark.benchmark",
    "audit": "tools.audit.audit",
    "stress_test": "tools.stress.stress",
    "screen": "inference.screener.screen",
    "LiveScreen": "inference.screener.live",
    "denoise": "inference.denoiser",
    "check_electrodes": "inference.electrodes.check",
    "analyze": "tools.analyze.analysis",
    "detect_beats": "inference.beats.detector",
    "LiveBeats": "inference.beats.live",
    "simulate": "datasets.synthetic",
    "FreshNoise": "noise.fresh",
    "Classifier": "training.module",
    "NoisyDataModule": "training.datamodule",
    "Catalog": "datasets.catalog",
    "Entry": "datasets.catalog",
    "Corruption": "noise.corruption",
    "Noise": "noise.base",
    "Transform": "transforms.base",
}
__all__ = list(_HOMES)

# A study's worker imports this package before any code of the user's, which it must watch as the study does.
if "ECGNOISE_WATCHED_CODE" in os.environ:
    import_module("ecgnoise.user_code.watch").join_run()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ecgnoise' has no attribute {name!r}")
    from ecgnoise.errors import naming_missing_packages

    with naming_missing_packages():
        return getattr(import_module(f"ecgnoise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
