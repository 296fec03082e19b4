"""Any model as an ONNX file, with test vectors: inputs, and what ecgnoise itself gives for them."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise import __version__
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.datasets.twelve_leads import simulate_twelve
from ecgnoise.dsp.cleaning import isoline
from ecgnoise.dsp.narrowband import check_extent
from ecgnoise.dsp.resampling import resample
from ecgnoise.dsp.signals import check_rate
from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.beats.detector import DETECTOR, BeatDetector
from ecgnoise.inference.card import CARD
from ecgnoise.inference.chunks import from_memory
from ecgnoise.inference.classifier import Classifier, OnnxClassifier, predict_signals
from ecgnoise.inference.denoiser import DENOISER, Denoiser
from ecgnoise.inference.electrodes import layout
from ecgnoise.inference.electrodes.model import ELECTRODE_CHECK, ELECTRODES_NAME, ElectrodeCheck
from ecgnoise.inference.runtime import Session
from ecgnoise.inference.screener.model import SCREENER, Screener
from ecgnoise.inference.screener.screen import screen_blocks
from ecgnoise.inference.screener.verdicts import CUTOFF
from ecgnoise.inference.shipped import SHIPPED
from ecgnoise.inference.store import Card
from ecgnoise.io.record import Signal
from ecgnoise.models.loading import open_classifier
from ecgnoise.outputs import Output

FORMAT = 1
"""Of the test vectors, and of the card of an exported screener, denoiser or detector."""
DEVICE_FS = 250.0
"""The rate of their input, unless another is asked for."""
_KEY, _VECTORS = "ecgnoise.export", "ecgnoise test vectors"
_TOLERANCES = {"probabilities": 1e-4, "noise": 5e-3, "snr_db": 0.1, "faults": 0, "ecg": 5e-3, "trust": 0}
_TOLERANCES |= {"times": 1e-3, "confidence": 5e-3, "kind": 0}
_TOLERANCES |= dict.fromkeys(("score", "lead_scores"), _TOLERANCES["noise"])
_TOLERANCES |= dict.fromkeys(layout.OUTPUTS, 0.02)


@dataclass(frozen=True, eq=False)
class Export:
    graph: bytes
    fs: float
    summary: str
    inputs: Sequence[Signal]
    expected: Callable[[Signal], dict[str, Any]]
    """Gives each of the graph's outputs, by ecgnoise's own code."""
    marks: tuple[str, ...] = ()

    def write(self, path: Path, sources: Sequence[Path] = ()) -> Path:
        """Write the graph and its vectors, if ONNX Runtime repeats them, and return the vectors' file."""
        text, vectors = json.dumps(self._vectors()) + "\n", path.with_suffix(".vectors.json")

        def replaceable(_: Path) -> list[str]:
            return [path.name, vectors.name] if _holds_vectors(vectors) else [path.name]

        names, cure = [path.name, vectors.name], "move it, or give the model another name"
        with Output(
            path.parent, path.name, names, sources, earlier=replaceable, cure=cure
        ).writing() as stage:
            (stage / path.name).write_bytes(self.graph)
            (stage / vectors.name).write_text(text)
        return vectors

    def _vectors(self) -> dict[str, Any]:
        session, cases = Session(self.graph), []
        names = [one.name for one in session.outputs]
        for signals in (one.round(4) for one in self.inputs):
            given = signals.astype(np.float32)
            expected = self.expected(given.astype(np.float64))
            for name, found in zip(names, session(given), strict=True):
                if found.size != np.size(expected[name]):
                    raise EcgNoiseError(
                        f"The ONNX form gives {found.size} values of '{name}' for the model's "
                        f"{np.size(expected[name])}, so was not written; use the model as it is."
                    )
                if not np.allclose(found, expected[name], rtol=0, atol=_TOLERANCES[name], equal_nan=True):
                    raise EcgNoiseError(
                        f"The ONNX form is {np.nanmax(np.abs(found - expected[name])):.2g} off the model in "
                        f"'{name}', so was not written; use the model as it is."
                    )
            outputs = {name: _plain(expected[name]) for name in names}
            cases.append({"inputs": {"signals": signals.tolist()}, "outputs": outputs})
        tolerances = {name: _TOLERANCES[name] for name in names}
        about = {"kind": _VECTORS, "format": FORMAT, "ecgnoise": __version__, "fs": self.fs}
        return {**about, "tolerances": tolerances, "cases": cases}


def export_model(name: str, fs: float | None = None, trusted: Sequence[str] = ()) -> Export:
    """Export a shipped model by its name, a classifier's folder, or the file of another kind of model."""
    if fs is not None:
        check_rate(fs)
    path = Path(name).expanduser()
    if name not in SHIPPED and not any((folder / CARD).is_file() for folder in (path, path / "model")):
        if name == SCREENER.name or path.suffix.lower() == SCREENER.shipped.suffix:
            return _screener(SCREENER.open(None if name == SCREENER.name else path), fs or DEVICE_FS)
        if name == ELECTRODES_NAME or ELECTRODE_CHECK.is_kind_of(path):
            return _electrodes(
                ELECTRODE_CHECK.open(None if name == ELECTRODES_NAME else path), fs or DEVICE_FS
            )
        if name == DETECTOR.name or DETECTOR.is_kind_of(path):
            return _detector(DETECTOR.open(None if name == DETECTOR.name else path), fs or DEVICE_FS)
        if DENOISER.file(name).suffix.lower() == DENOISER.shipped.suffix:
            return _denoiser(DENOISER.open(name), fs or DEVICE_FS)
        if not path.exists():
            raise EcgNoiseError(
                f"There is no model '{name}'; name a shipped one ({', '.join(SHIPPED)}, {SCREENER.name}, "
                f"{DENOISER.name}, {DETECTOR.name} or {ELECTRODES_NAME}), or give a model's folder or file."
            )
    return _classifier(open_classifier(name, trusted=trusted), fs)


def _classifier(model: Classifier, fs: float | None) -> Export:
    card = model.card
    if isinstance(model, OnnxClassifier):
        assert isinstance(graph := model.session.graph, bytes)
    else:
        from ecgnoise.models.export import classifier_graph

        graph = classifier_graph(model)  # type: ignore[arg-type]
    if (rate := fs or card.fs) != card.fs:
        from ecgnoise.inference.export.classifier import behind_resampling

        graph = behind_resampling(graph, card, rate)

    def expected(signals: Signal) -> dict[str, Any]:
        return {"probabilities": predict_signals(model, resample(signals, rate, card.fs))}

    leads = len(card.leads)
    inputs = [
        _ecgs(records * leads, s, rate).reshape(records, leads, -1) for records, s in ((1, 30), (3, 11))
    ]
    summary = f"records × {leads} × samples in mV at {rate:g} Hz → {', '.join(card.classes)}"
    return Export(graph, rate, summary, inputs, expected, card.marks)


def _screener(screener: Screener, fs: float) -> Export:
    from ecgnoise.inference.export.screener import screener_graph

    def expected(signals: Signal) -> dict[str, Any]:
        return vars(screen_blocks(screener, from_memory(signals), signals.shape, fs, CUTOFF))

    check_extent(np.inf, fs, "screen")
    graph = screener_graph(screener, fs, _metadata(screener.about, fs))
    outputs = ", ".join([*screener.about.outputs, "faults", "lead_scores", "score"])
    inputs = [_ecgs(1, 10, fs), _ecgs(3, 23.4, fs), _with_faults(_ecgs(1, 40, fs), fs)]
    return Export(graph, fs, f"leads × samples at {fs:g} Hz → {outputs}", inputs, expected)


def _denoiser(denoiser: Denoiser, fs: float) -> Export:
    from ecgnoise.inference.export.denoiser import denoiser_graph

    check_extent(np.inf, fs, "denoise")
    outputs = denoiser.about.outputs
    graph, inputs = (
        denoiser_graph(denoiser, fs, _metadata(denoiser.about, fs)),
        [_ecgs(1, 4, fs), _ecgs(3, 23.4, fs)],
    )
    summary = f"leads × samples at {fs:g} Hz → {', '.join(outputs)}"
    return Export(
        graph, fs, summary, inputs, lambda signals: dict(zip(outputs, denoiser(signals, fs), strict=False))
    )


def _electrodes(check: ElectrodeCheck, fs: float) -> Export:
    from ecgnoise.inference.export.electrodes import electrodes_graph

    def expected(signals: Signal) -> dict[str, Any]:
        starts, length = layout.window_starts(signals.shape[1], fs)
        scores = layout.pooled(np.stack([check(signals[:, start : start + length], fs) for start in starts]))
        return {name: scores[place] for name, place in layout.OUTPUTS.items()}

    check_extent(np.inf, fs, "check the electrodes")
    graph = electrodes_graph(check, fs, _metadata(check.about, fs))
    sound, faulty = (resample(simulate_twelve(s, layout.LEADS).signal, 250, fs) for s in (6, 12.4))
    # The last chest cables are swapped, and V2 is loose.
    faulty = faulty[[0, 1, 2, 3, 4, 5, 7, 6]]
    faulty[3] += np.random.default_rng(0).normal(0, 0.5, faulty.shape[1])
    summary = f"{', '.join(layout.LEADS)} × samples at {fs:g} Hz → {', '.join(layout.OUTPUTS)}"
    return Export(graph, fs, summary, [sound, faulty], expected)


def _detector(detector: BeatDetector, fs: float) -> Export:
    from ecgnoise.inference.export.detector import detector_graph

    def expected(signals: Signal) -> dict[str, Any]:
        peaks = detector.peaks(signals, fs)
        return {"times": peaks.times, "confidence": peaks.confidence, "kind": peaks.kinds}

    check_extent(np.inf, fs, "find beats in")
    graph, lead = detector_graph(detector, fs, _metadata(detector.about, fs)), _ecgs(1, 23.4, fs)
    noisy = lead + np.random.default_rng(1).normal(size=(2, lead.shape[1])) * [[0.1], [0.3]]
    summary = f"leads × samples at {fs:g} Hz → {', '.join(detector.about.outputs)}"
    return Export(graph, fs, summary, [_ecgs(1, 4, fs), lead, noisy], expected)


def _metadata(about: Card, fs: float) -> dict[str, str]:
    card = {"format": FORMAT, "ecgnoise": __version__, "kind": about.kind, "fs": fs}
    return {_KEY: json.dumps({**card, "min_seconds": about.min_seconds, "trained_on": about.trained_on.ids})}


def _ecgs(count: int, seconds: float, fs: float) -> Signal:
    """Return simulated leads, of which the first is clean and the next two are ever noisier."""
    records = [simulate(("Normal", "AF")[number % 2], number, seconds) for number in range(count)]
    leads = np.vstack([resample(one.signal[:1], one.fs, fs) for one in records])
    hiss = np.random.default_rng(0).normal(size=leads.shape)
    return isoline(leads + hiss * np.resize([0.005, 0.1, 0.3], count)[:, None])


def _with_faults(lead: Signal, fs: float) -> Signal:
    time = np.arange(lead.shape[1]) / fs
    faulty = np.where((time > 3.5) & (time < 8.5), 0.3, lead)
    faulty = np.where((time > 15) & (time < 20), np.clip(lead + 4 * np.sin(2 * np.pi * time), -2, 2), faulty)
    return np.where((time > 28) & (time < 33), lead + 2 * np.sin(2 * np.pi * 60 * time), faulty)


def _plain(values: Any) -> Any:
    """Return nested lists, with null for NaN, which JSON lacks."""
    array = 1 * np.asarray(values)  # A flag becomes 0 or 1.
    return np.where(np.isnan(array), np.array(None), array.round(6)).tolist()


def _holds_vectors(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _VECTORS.encode() in file.read(64)
