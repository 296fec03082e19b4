"""The one way to run an ONNX graph."""

import json
from pathlib import Path
from typing import Any

import numpy as np


class Session:
    """A graph, ready to run on the CPU. It can be sent to another process.

    One thread gives the same numbers on every machine of a kind, and is safe in a forked process. With
    `threads=0` it takes all cores. A graph with its weights in further files must be given by its path.
    """

    def __init__(self, graph: bytes | Path, threads: int = 1) -> None:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads, 4
        # Whatever prepares the next input needs the cores in between.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self.graph, self._threads = graph, threads
        source = graph if isinstance(graph, bytes) else str(graph)
        self._session = onnxruntime.InferenceSession(source, options, ["CPUExecutionProvider"])
        self.inputs, self.outputs = self._session.get_inputs(), self._session.get_outputs()

    def __call__(self, values: np.ndarray) -> list[np.ndarray]:
        """Return every output, for the graph's one input."""
        return self._session.run(None, {self.inputs[0].name: values})

    def metadata(self, key: str) -> Any:
        """Return the JSON that the graph keeps under a key, or None."""
        text = self._session.get_modelmeta().custom_metadata_map.get(key)
        return json.loads(text) if text else None

    def __reduce__(self) -> tuple[type["Session"], tuple[bytes | Path, int]]:
        return Session, (self.graph, self._threads)
