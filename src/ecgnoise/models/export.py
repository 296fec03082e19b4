"""Waveform models as ONNX files, and any ONNX file as a function."""

import json
import logging
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.files import write_bytes
from ecgnoise.inference.card import card_from

if TYPE_CHECKING:
    import torch

    from ecgnoise.models.trained import TrainedModel

_CARD_KEY = "ecgnoise"
_TOLERANCE = 1e-4


def export_onnx(model: "TrainedModel", path: Path) -> None:
    """Write a graph from records × leads × samples, in mV at the model's rate, to probabilities.

    The file holds the model's card, and is written only if ONNX Runtime repeats the model's answers.
    """
    import torch

    card = model.card
    if model.transform.makes != "waveform":
        raise EcgNoiseError(
            "Only waveform models, such as resnet1d, export to ONNX; use this one by its folder."
        )
    if card.denoise:
        raise EcgNoiseError("An ONNX file cannot hold this model's denoiser; use the model by its folder.")
    last = torch.nn.Sigmoid() if card.multilabel else torch.nn.Softmax(dim=-1)
    graph = torch.nn.Sequential(model.network, last).eval()
    rng = np.random.default_rng(0)
    example, other = (
        rng.normal(size=(records, len(card.leads), round(seconds * card.fs) + 1)).astype(np.float32)
        for records, seconds in ((2, 30), (3, 11))
    )
    content = onnx_file(
        graph, example, ("signals", "probabilities"), {0: "records", 2: "samples"}, {_CARD_KEY: card.stored()}
    )
    error = np.abs(OnnxModel(path, content)(other) - model.probabilities(other)).max()
    if not error <= _TOLERANCE:
        raise EcgNoiseError(
            f"The ONNX form is {error:.2g} off the model, so was not written; use the folder."
        )
    write_bytes(path, content)


def onnx_file(
    network: "torch.nn.Module",
    example: np.ndarray,
    names: tuple[str, str],
    free_axes: Mapping[int, str],
    cards: Mapping[str, Any],
) -> bytes:
    """Return a network of one input and one output, with these `names`, as ONNX. Each card becomes JSON."""
    import torch

    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            network,
            (torch.from_numpy(example),),
            input_names=names[:1],
            output_names=names[1:],
            dynamic_shapes=(dict(free_axes),),
            verbose=False,
        )
    assert program is not None
    proto = program.model_proto
    # The exporter notes the source file of every node, which would name the author's folders.
    for node in proto.graph.node:
        del node.metadata_props[:]
    for key, card in cards.items():
        proto.metadata_props.add(key=key, value=json.dumps(card))
    return proto.SerializeToString()


class OnnxModel:
    """A graph with one input, records × leads × samples. `card` is set if ecgnoise exported it."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        import onnxruntime

        if content is None and not path.is_file():
            raise EcgNoiseError(f"There is no file {path}; check the path.")
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 4
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            self.session = onnxruntime.InferenceSession(
                content or str(path), options, ["CPUExecutionProvider"]
            )
        except Exception as error:  # ONNX Runtime's errors share no base class.
            raise EcgNoiseError(
                f"{path} is no model that ONNX Runtime opens ({explain(error)}); export it again."
            ) from error
        inputs = self.session.get_inputs()
        if len(inputs) != 1 or len(inputs[0].shape) != 3:
            raise EcgNoiseError(
                f"{path} takes {[one.shape for one in inputs]}, not one array of records × leads × samples; "
                "wrap it in a function, and audit that as module:function."
            )
        self.input = inputs[0]
        self.records, self.leads, self.samples = (n if isinstance(n, int) else None for n in self.input.shape)
        stored = self.session.get_modelmeta().custom_metadata_map.get(_CARD_KEY)
        self.card = card_from(json.loads(stored), path) if stored else None

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        types = {"tensor(double)": np.float64, "tensor(float16)": np.float16}
        size, outputs = self.records or len(signals), []
        for start in range(0, len(signals), size):
            part = signals[start : start + size]
            # A graph with a fixed batch size gets its last batch filled up.
            full = np.resize(part, (size, *part.shape[1:])).astype(types.get(self.input.type, np.float32))
            outputs.append(self.session.run(None, {self.input.name: full})[0][: len(part)])
        return np.concatenate(outputs)
