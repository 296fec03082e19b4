"""The leaderboard's entries, its conditions, and where their results are stored."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
COUNTS, PREDICTIONS, VERSIONS = HERE / "counts.csv", HERE / "predictions", HERE / "versions.json"
REAL_COUNTS = HERE / "cpsc2019.csv"
FORMAT = 1

RECORDS = ["105", "118", "119", "207", "208", "222"]
"""Those of MIT-BIH on which our own detector was neither trained nor validated."""
NOISES = ("em", "varied")
GENERATED = ("varied",)
DETECTOR_LEVELS_DB = (12, 6, 0)
"""As nst defines the SNR."""
CLASSIFIER_LEVELS_DB = (0, -6)
"""By mean power."""
FS = 100
"""That of the classifiers' records."""


@dataclass(frozen=True)
class Entry:
    package: str
    """The distribution whose version is recorded."""
    about: str
    run: str | Callable
    """A detector is whatever `ecgnoise.stress_test` takes. A classifier takes records × samples of lead II in
    mV at `FS`, and returns for each record a score that grows with AF, and whether it calls it AF."""
    training_noise: str
    overlap: str = ""
    """Why it may have been trained or tuned on the test records."""


def openecg_beats(signal, fs):
    import openecg

    return openecg.detect_qrs(signal, round(fs))


def rhythm(signals):
    import ecgnoise

    model = ecgnoise.load_model("rhythm")
    probabilities, af = model(signals[:, None], FS), model.classes.index("AF")
    return probabilities[:, af], probabilities.argmax(axis=1) == af


def at_500_hz(signals):
    from ecgnoise.dsp.resampling import resample

    return resample(signals, FS, 500)


@cache
def _codec():
    import onnxruntime
    from openecg.deploy import bundled_codec_onnx_path

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(str(bundled_codec_onnx_path("v6")), options)


def openecg_network(signals):
    """As `openecg.report`: ranks as input, and the commonest rhythm of the inner 6 s as the verdict.

    That function keeps the probabilities to itself, so the network is run here.
    """
    from openecg.dsp import rank_normalize
    from openecg.layered import RHYTHM_AFIB
    from scipy.special import softmax

    scores, calls = [], []
    for signal in at_500_hz(signals).astype(np.float32):
        ranks = np.asarray(rank_normalize(signal), np.float32)
        logits = _codec().run(["rhythm_logits"], {"signal": ranks[None]})[0][0, 1000:-1000]
        scores.append(softmax(logits.astype(float), axis=1)[:, RHYTHM_AFIB].mean())
        calls.append(np.bincount(logits.argmax(axis=1)).argmax() == RHYTHM_AFIB)
    return scores, calls


def openecg_rule(signals):
    import openecg

    calls = [openecg.is_afib(signal, 500) for signal in at_500_hz(signals)]
    return calls, calls


@cache
def _openvital_model():
    os.environ.setdefault("KERAS_BACKEND", "torch")
    import keras
    import openvital

    return keras.models.load_model(
        Path(openvital.__file__).parent / "filters" / "model_rhythm.h5", compile=False
    )


def openvital_network(signals):
    """As openvital's `ecg_classifier` filter: the minimum is subtracted, and a verdict needs three beats.

    The filter itself skips a record of exactly 10 s, and keeps the probabilities to itself.
    """
    import openvital

    inputs = signals.astype(np.float32) - signals.astype(np.float32).min(axis=1, keepdims=True)
    probabilities = _openvital_model().predict(inputs[..., None], verbose=0)
    beats = (np.asarray(openvital.detect_qrs(signal, FS)) for signal in signals)
    answered = np.array([((found >= FS) & (found < 9 * FS)).sum() >= 3 for found in beats])
    return probabilities[:, 1] * answered, (probabilities.argmax(axis=1) == 1) & answered


_RULES = "none: it is not trained"
_CLASSIC = "detectors are commonly tuned on MIT-BIH"


def _neurokit(method, about):
    return Entry("neurokit2", about, method, _RULES, _CLASSIC)


DETECTORS = {
    "ecgnoise": Entry(
        "ecgnoise",
        "Ours: [the shipped network](detector.md)",
        "ecgnoise",
        "other draws of generated `varied`, and further generated noise",
    ),
    "sleepecg": Entry("sleepecg", "SleepECG's form of Pan and Tompkins", "sleepecg", _RULES, _CLASSIC),
    "neurokit": _neurokit("neurokit", "NeuroKit2's own, on the signal's slope"),
    "pantompkins1985": _neurokit("pantompkins1985", "Pan and Tompkins, as NeuroKit2 has it"),
    "hamilton2002": _neurokit("hamilton2002", "Hamilton, as NeuroKit2 has it"),
    "kalidas2017": _neurokit("kalidas2017", "Kalidas and Tamil's wavelets, as NeuroKit2 has them"),
    "openecg-qrs": Entry("openecg", "NeuroKit2's own, for either polarity", openecg_beats, _RULES, _CLASSIC),
    "xqrs": Entry("wfdb", "The wfdb package's XQRS", "xqrs", _RULES, _CLASSIC),
}
CLASSIFIERS = {
    "rhythm": Entry(
        "ecgnoise",
        "Ours: the shipped network, trained on Challenge 2017",
        rhythm,
        "the first 80% of the recorded `bw`, `em` and `ma`, and other draws of generated `varied`",
    ),
    "openecg-network": Entry(
        "openecg",
        "The ONNX network `codec_v6`, for six rhythms",
        openecg_network,
        "not stated",
        "the cards of its earlier versions list PTB-XL among the training data",
    ),
    "openecg-rule": Entry("openecg", "`is_afib`, rules on the beat intervals", openecg_rule, _RULES),
    "openvital": Entry(
        "openvital",
        "The Keras network of its `ecg_classifier`",
        openvital_network,
        "not stated",
        "its training data is not stated",
    ),
}


def condition_name(noise, snr_db):
    return "clean" if snr_db is None else f"{noise} {snr_db:g}"


def conditions(levels):
    return [("clean", None), *((noise, level) for noise in NOISES for level in levels)]
