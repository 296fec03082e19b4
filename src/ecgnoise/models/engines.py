"""The fastest way to run a frozen network for its features."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from ecgnoise.errors import explain
from ecgnoise.inference.runtime import Session
from ecgnoise.models.backbones import ImageBackbone
from ecgnoise.models.network import for_inference
from ecgnoise.processes import torch_threads

log = logging.getLogger(__name__)

_CALLERS = 2
_TOLERANCE = 1e-4
"""As a share of the largest feature. Rounding comes to a few millionths."""


class OnnxEngine(nn.Module):
    """Runs an image network in ONNX Runtime, whose convolutions are faster on a CPU than PyTorch's."""

    def __init__(self, network: nn.Module, size: tuple[int, ...], threads: int) -> None:
        super().__init__()
        graph = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Tracing takes a second or two, where the newer exporter takes about ten times as long.
            torch.onnx.export(
                network,
                (torch.zeros(2, 3, *size),),
                graph,  # type: ignore[arg-type]
                input_names=["images"],
                dynamic_axes={"images": {0: "records"}},
                dynamo=False,
            )
        # Each caller works too, beside the session's own threads.
        self.session = Session(graph.getvalue(), max(threads - _CALLERS, 0) + 1)

    def forward(self, images: Tensor) -> Tensor:
        return torch.from_numpy(self.session(np.ascontiguousarray(images.numpy()))[0])


def feature_extractor(body: nn.Module, device: torch.device, precision: str) -> nn.Module:
    """Return a frozen body on its device, in the engine that suits it.

    The choice rests on no timing, so that a run repeats exactly. A user's own class stays in PyTorch, since
    tracing would silently fix any branch that depends on the data. So does half precision, which ONNX
    Runtime lacks on a CPU.
    """
    if device.type == "cpu" and precision == "float32" and isinstance(body, ImageBackbone):
        try:
            body.network = _checked_engine(body.eval())
        except Exception as error:  # The exporter's errors and ONNX Runtime's share no base class.
            log.info("%s stays in PyTorch: %s", body.architecture, explain(error)[:200])
        else:
            return body
    body = for_inference(body).to(device)
    if device.type == "cpu" and precision == "bf16-mixed" and isinstance(body, ImageBackbone):
        # Autocast would round these weights in the same way, but again for every batch.
        for layer in body.modules():
            if type(layer) is nn.Conv2d:
                layer.bfloat16()
    return body


@contextmanager
def callers_of(body: nn.Module, device: torch.device) -> Iterator[int]:
    """Yield how many threads should give batches to a feature extractor, and share torch's among them.

    Two batches at once keep every core busy, where one leaves some waiting at the end of each layer. A user's
    own class may keep state, so it gets one batch at a time.
    """
    threads = torch.get_num_threads()
    callers = min(_CALLERS, threads) if device.type == "cpu" and isinstance(body, ImageBackbone) else 1
    with torch_threads(threads // callers):
        yield callers


def _checked_engine(body: ImageBackbone) -> OnnxEngine:
    engine = OnnxEngine(body.network, body.size, torch.get_num_threads())
    # Another batch size than was traced.
    images = torch.randn(3, 3, *body.size, generator=torch.Generator().manual_seed(0))
    with torch.no_grad():
        expected = body.network(images)
    error = float((engine(images) - expected).abs().max() / expected.abs().max())
    if not error <= _TOLERANCE:
        raise ValueError(f"its ONNX form is {error:.2g} off")
    return engine
