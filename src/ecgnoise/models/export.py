"""Networks in torch as ONNX graphs."""

import json
import logging
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.inference.card import CARD_KEY
from ecgnoise.transforms.waveform import Waveform

if TYPE_CHECKING:
    import torch

    from ecgnoise.models.trained import TrainedModel


def classifier_graph(model: "TrainedModel") -> bytes:
    """Return a graph from records × leads × samples, in mV at the model's rate, to probabilities."""
    import torch

    card = model.card
    if model.transform.makes != "waveform":
        raise EcgNoiseError(
            "Only waveform models, such as resnet1d, export to ONNX; use this one by its folder."
        )
    if card.denoise:
        raise EcgNoiseError("An ONNX file cannot hold this model's denoiser; use the model by its folder.")
    if type(model.transform).__call__ is not Waveform.__call__:
        raise EcgNoiseError(
            "An ONNX file cannot hold this model's own transform; use the model by its folder."
        )
    last = torch.nn.Sigmoid() if card.multilabel else torch.nn.Softmax(dim=-1)
    graph = torch.nn.Sequential(model.network, last).eval()
    shape = (2, len(card.leads), round(30 * card.fs) + 1)
    example = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    return onnx_file(
        graph, example, ("signals", "probabilities"), {0: "records", 2: "samples"}, {CARD_KEY: card.stored()}
    )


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
