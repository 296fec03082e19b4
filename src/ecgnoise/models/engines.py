"""The fastest way to run a frozen network for its features."""

import io
import logging
import warnings

import numpy as np
import torch
from torch import Tensor, nn

from ecgnoise.errors import explain
from ecgnoise.inference.runtime import Session
from ecgnoise.models.backbones import ImageBackbone
from ecgnoise.models.network import for_inference

log = logging.getLogger(__name__)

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
        # Two batches at once keep every core busy, where one leaves some waiting at the end of each layer.
        self.callers = min(2, threads)
        self.session = Session(graph.getvalue(), threads - self.callers + 1)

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
    return for_inference(body).to(device)


def callers_of(body: nn.Module) -> int:
    """Return how many threads should give batches to a feature extractor."""
    return max((one.callers for one in body.modules() if isinstance(one, OnnxEngine)), default=1)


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
