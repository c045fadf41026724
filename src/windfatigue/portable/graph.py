"""Writing an ONNX graph as one writes NumPy.

Matrices are [quantity, row], as ONNX Runtime is quick only along the last axis. Only operators
that ONNX Runtime has long had in float64 are used, which leaves out Cos and IsNaN.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

# Those of ONNX 1.12 and ONNX Runtime 1.12, from 2022.
_IR_VERSION = 8
_OPSETS = {"": 17, "ai.onnx.ml": 3}
_ROWS = "rows"


class Graph:
    def __init__(self) -> None:
        self.inputs: list[onnx.ValueInfoProto] = []
        self.constants: dict[str, np.ndarray] = {}
        self._nodes: list[onnx.NodeProto] = []
        self._names = map("/{}".format, count())

    def input(self, name: str, default: float | None = None) -> "Tensor":
        """With a default, which is of shape [1], the caller may leave it out."""
        self.inputs.append(_described(name, np.float64, [_ROWS]))
        if default is not None:
            self.constants[name] = np.array([default], np.float64)
        return Tensor(self, name)

    def tensor(self, value: Any) -> "Tensor":
        """A plain number becomes float64. Arrays and lists keep their type."""
        if isinstance(value, Tensor):
            return value
        name = next(self._names)
        self.constants[name] = np.asarray(value, np.float64 if type(value) is int else None)
        return Tensor(self, name)

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> "Tensor":
        names, output = [self.tensor(each).name for each in inputs], next(self._names)
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return Tensor(self, output)

    def in_chunks(
        self, compute: Callable[..., "Tensor"], tensors: Sequence["Tensor"], size: int
    ) -> "Tensor":
        """`compute(*tensors)`, so many rows at a time. With no rows, it is not called."""
        rows = tensors[0].op("Shape", start=-1)
        turns = ((rows + np.int64(size - 1)) / np.int64(size)).op("Squeeze")
        outer, self._nodes = self._nodes, []
        turn, going, parts = (Tensor(self, next(self._names)) for _ in range(3))
        start = turn * [size]
        end = start + np.int64(size)
        part = compute(*(each.op("Slice", start, end, [-1]) for each in tensors))
        ends = going.op("Identity"), parts.op("SequenceInsert", part)
        flags = [_described(each.name, np.bool_, []) for each in (going, ends[0])]
        lists = [
            helper.make_tensor_sequence_value_info(each.name, onnx.TensorProto.DOUBLE, None)
            for each in (parts, ends[1])
        ]
        taken = [_described(turn.name, np.int64, []), flags[0], lists[0]]
        body = helper.make_graph(self._nodes, "chunk", taken, [flags[1], lists[1]])
        self._nodes = outer
        empty = self.op("SequenceEmpty", dtype=onnx.TensorProto.DOUBLE)
        return self.op("Loop", turns, True, empty, body=body).op("ConcatFromSequence", axis=-1)

    def model(self, name: str, outputs: dict[str, tuple["Tensor", type]]) -> onnx.ModelProto:
        ends = [helper.make_node("Identity", [t.name], [n]) for n, (t, _) in outputs.items()]
        given = [_described(n, kind, [_ROWS]) for n, (_, kind) in outputs.items()]
        nodes, needed = _needed([*self._nodes, *ends], set(outputs))
        needed |= {each.name for each in self.inputs}
        constants = [
            numpy_helper.from_array(value, key)
            for key, value in self.constants.items()
            if key in needed
        ]
        graph = helper.make_graph(nodes, name, self.inputs, given, constants)
        opsets = [helper.make_opsetid(*each) for each in _OPSETS.items()]
        return helper.make_model(graph, ir_version=_IR_VERSION, opset_imports=opsets)


def _needed(nodes: Sequence[Any], names: set[str]) -> tuple[list[Any], set[str]]:
    """The nodes that lead to these names, and all that they read. ONNX Runtime runs every node."""
    kept = []
    for node in reversed(nodes):
        if node.output[0] in names:
            kept.append(node)
            names.update(node.input)
            for body in (each.g for each in node.attribute if each.name == "body"):
                names.update(each.name for each in body.output)
                inner = _needed(list(body.node), names)[0]
                del body.node[:]
                body.node.extend(inner)
    return kept[::-1], names


def _described(name: str, kind: type, shape: list[str]) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, _code(kind), shape)


def _code(kind: type) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(kind))


def _operator(kind: str, reflected: bool = False) -> Callable[..., "Tensor"]:
    def apply(self: "Tensor", *others: Any) -> "Tensor":
        return self.graph.op(kind, *((*others, self) if reflected else (self, *others)))

    return apply


@dataclass(frozen=True, eq=False)
class Tensor:
    graph: Graph
    name: str

    # So that an array on the left leaves the operation to the tensor.
    __array_ufunc__ = None

    __add__ = __radd__ = _operator("Add")
    __mul__ = __rmul__ = _operator("Mul")
    __sub__, __rsub__ = _operator("Sub"), _operator("Sub", reflected=True)
    __truediv__, __rmatmul__ = _operator("Div"), _operator("MatMul", reflected=True)
    __lt__, __le__ = _operator("Less"), _operator("LessOrEqual")
    __gt__, __ge__ = _operator("Greater"), _operator("GreaterOrEqual")
    __and__, __or__, __invert__ = _operator("And"), _operator("Or"), _operator("Not")
    __neg__, equals, abs = _operator("Neg"), _operator("Equal"), _operator("Abs")
    exp, log, sqrt = _operator("Exp"), _operator("Log"), _operator("Sqrt")
    sin = _operator("Sin")
    # What these three make of NaN depends on the runtime.
    minimum, maximum, clip = _operator("Min"), _operator("Max"), _operator("Clip")
    # mask.choose(a, b) is np.where(mask, a, b).
    choose = _operator("Where")

    def op(self, kind: str, *others: Any, **attributes: Any) -> "Tensor":
        return self.graph.op(kind, self, *others, **attributes)

    def __getitem__(self, places: Any) -> "Tensor":
        """Along the first axis, which even a single place keeps. A mask selects, as in NumPy."""
        if isinstance(places, slice):
            return self.op("Slice", [places.start or 0], [places.stop or 2**62], [0])
        places = np.atleast_1d(places)
        chosen = np.flatnonzero(places) if places.dtype == bool else places
        return self.op("Gather", chosen.astype(np.int64))

    def astype(self, kind: type) -> "Tensor":
        return self.op("Cast", to=_code(kind))

    def known(self) -> "Tensor":
        """Where it is not NaN."""
        return self.equals(self)

    def sum(self) -> "Tensor":
        """[1, row]."""
        return self.op("ReduceSum", [0])

    def any(self) -> "Tensor":
        return self.astype(np.float32).sum() > np.float32(0)

    def full(self, value: float) -> "Tensor":
        """[1, row] of this value."""
        return self.graph.op("Expand", [[float(value)]], self.op("Shape", start=-1))


def stack(parts: Sequence[Tensor]) -> Tensor:
    return parts[0].op("Concat", *parts[1:], axis=0) if len(parts) > 1 else parts[0]


def column(values: Any) -> np.ndarray:
    """A number for each quantity, to go with [quantity, row]."""
    return np.asarray(values, np.float64).reshape(-1, 1)


def in_cache(compute: Callable[..., Tensor], width: int, *tensors: Tensor) -> Tensor:
    """For a computation with matrices of [width, row], which stay in the processor's cache."""
    return tensors[0].graph.in_chunks(compute, tensors, max(2**15 // max(width, 1), 128))
