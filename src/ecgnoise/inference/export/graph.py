"""Writing an ONNX graph as one would write NumPy, for signals of any length."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

FLOAT, INT, BOOL = TensorProto.FLOAT, TensorProto.INT64, TensorProto.BOOL
# Those of the graphs that torch exports, so that one can be put inside another.
_OPSET, _IR_VERSION = 20, 10


class Value:
    """A tensor in a graph. Whole numbers divide as `//` does, for the positive ones that occur."""

    def __init__(self, graph: "Graph", name: str, kind: int) -> None:
        self.graph, self.name, self.kind = graph, name, kind

    def op(self, name: str, *others: Any, kind: int | None = None, **attributes: Any) -> "Value":
        """Apply an ONNX operator to this and further inputs, which may be plain numbers or arrays."""
        return self.graph.op(name, self, *others, kind=kind or self.kind, **attributes)

    def like(self, other: Any) -> Any:
        return other if isinstance(other, Value) else np.asarray(other, float if self.kind == FLOAT else int)

    def __add__(self, other: Any) -> "Value":
        return self.op("Add", self.like(other))

    def __sub__(self, other: Any) -> "Value":
        return self.op("Sub", self.like(other))

    def __mul__(self, other: Any) -> "Value":
        return self.op("Mul", self.like(other))

    def __truediv__(self, other: Any) -> "Value":
        return self.op("Div", self.like(other))

    def __mod__(self, other: Any) -> "Value":
        return self.op("Mod", self.like(other))

    def __neg__(self) -> "Value":
        return self.op("Neg")

    def __abs__(self) -> "Value":
        return self.op("Abs")

    def __gt__(self, other: Any) -> "Value":
        return self.op("Greater", self.like(other), kind=BOOL)

    def __ge__(self, other: Any) -> "Value":
        return self.op("GreaterOrEqual", self.like(other), kind=BOOL)

    def __le__(self, other: Any) -> "Value":
        return self.op("LessOrEqual", self.like(other), kind=BOOL)

    def at_least(self, other: Any) -> "Value":
        return self.op("Max", self.like(other))

    def at_most(self, other: Any) -> "Value":
        return self.op("Min", self.like(other))

    def replaced(self, where: "Value", other: Any) -> "Value":
        return self.graph.op("Where", where, self.like(other), self, kind=self.kind)

    def to(self, kind: int) -> "Value":
        return self.op("Cast", kind=kind, to=kind)

    def size(self, axis: int = -1) -> "Value":
        return self.op("Shape", kind=INT).take(axis)

    def count(self) -> "Value":
        """Return 0, 1, … up to this number."""
        return self.graph.op("Range", 0, self, 1, kind=INT)

    def take(self, indices: Any, axis: int = -1) -> "Value":
        return self.op("Gather", indices, axis=axis)

    def expand(self, axis: int = -1) -> "Value":
        return self.op("Unsqueeze", [axis])

    def reshape(self, *shape: int) -> "Value":
        """A 0 keeps that axis as it is."""
        return self.op("Reshape", list(shape))

    def reduce(self, how: str, axis: int = -1) -> "Value":
        """`how` is Max, Min, Sum or Mean."""
        return self.op(f"Reduce{how}", [axis], keepdims=0)

    def median(self, size: int) -> "Value":
        """Along the last axis, which has this size."""
        largest = self.op("TopK", [size // 2 + 1], unused=1)
        return largest.take([(size - 1) // 2, size // 2]).reduce("Mean")


class Graph:
    def __init__(self, axes: Sequence[str | int]) -> None:
        """Begin a graph whose one input, `signals`, has these axes."""
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._axes, self.signals = axes, Value(self, "signals", FLOAT)

    def constant(self, value: Any) -> Value:
        array = np.asarray(value)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self._constants.append(tensor := numpy_helper.from_array(array, f"c{len(self._constants)}"))
        return Value(self, tensor.name, tensor.data_type)

    def op(self, name: str, *inputs: Any, kind: int, unused: int = 0, **attributes: Any) -> Value:
        """Return an operator's first output, of which it has `unused` more."""
        names = [(one if isinstance(one, Value) else self.constant(one)).name for one in inputs]
        outputs = [f"v{len(self._nodes)}_{index}" for index in range(1 + unused)]
        self._nodes.append(helper.make_node(name, names, outputs, **attributes))
        return Value(self, outputs[0], kind)

    def call(self, content: bytes, values: Value) -> Value:
        """Return the first output of a whole other graph, which becomes a part of this one."""
        inner = onnx.compose.add_prefix_graph(onnx.load_from_string(content).graph, "network/")
        self._nodes += [helper.make_node("Identity", [values.name], [inner.input[0].name]), *inner.node]
        self._constants += inner.initializer
        return Value(self, inner.output[0].name, FLOAT)

    def finish(
        self, outputs: Mapping[str, tuple[Value, Sequence[str | int]]], metadata: Mapping[str, str]
    ) -> bytes:
        """Return the file, given each output's name, value and axes."""
        naming = [helper.make_node("Identity", [value.name], [name]) for name, (value, _) in outputs.items()]
        graph = helper.make_graph(
            [*self._nodes, *naming],
            "ecgnoise",
            [helper.make_tensor_value_info(self.signals.name, FLOAT, self._axes)],
            [
                helper.make_tensor_value_info(name, value.kind, axes)
                for name, (value, axes) in outputs.items()
            ],
            self._constants,
        )
        model = helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION
        )
        helper.set_model_props(model, dict(metadata))
        return model.SerializeToString()
