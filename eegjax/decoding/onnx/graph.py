"""A `Graph` collects ONNX nodes. Each of its tensors has a first axis for the trials, which JAX never sees."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from eegjax.errors import UserError

#: These are the versions of ONNX 1.13, which older runtimes read too.
_OPSET, _IR_VERSION = 18, 8
#: Protocol buffers end at 2 GB.
_MOST_BYTES = 2e9


@dataclass(frozen=True)
class Value:
    """Names a tensor that depends on the input. `shape` is that of one trial. Any other operand is a NumPy array."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype


class Graph:
    """Holds each distinct node and constant once, so that the members of an ensemble share what they have in common."""

    def __init__(self) -> None:
        self._names: dict[Any, str] = {}
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[str, np.ndarray] = {}
        self._inputs: list[Value] = []

    def input(self, name: str, shape: tuple[int, ...], dtype: Any) -> Value:
        self._inputs.append(x := Value(name, shape, np.dtype(dtype)))
        return self.node("Reshape", [x, [-1, *shape]], x)

    def node(self, op: str, inputs: Sequence[Any], like: Any, **attributes: Any) -> Value:
        """Adds a node whose result has the shape and the type of `like`. A list among the inputs holds integers."""
        names = [self._name(operand) for operand in inputs]
        if (key := repr((op, names, attributes))) not in self._names:
            self._names[key] = f"{op}_{len(self._nodes)}"
            self._nodes.append(helper.make_node(op, names, [self._names[key]], **attributes))
        return Value(self._names[key], tuple(like.shape), np.dtype(like.dtype))

    def reshape(self, x: Any, shape: Sequence[int]) -> Any:
        if not isinstance(x, Value):
            return x.reshape(shape)
        like = Value("", tuple(shape), x.dtype)
        return x if x.shape == like.shape else self.node("Reshape", [x, [-1, *shape]], like)

    def transpose(self, x: Any, order: Sequence[int]) -> Any:
        if not isinstance(x, Value):
            return x.transpose(order)
        like, moved = Value("", tuple(x.shape[i] for i in order), x.dtype), [i for i in order if x.shape[i] > 1]
        if moved == sorted(moved):
            return self.reshape(x, like.shape)
        return self.node("Transpose", [x], like, perm=[0, *(int(i) + 1 for i in order)])

    def model(self, outputs: dict[str, Value], trials: bool) -> onnx.ModelProto:
        """Returns the model of all that the outputs need. Without `trials`, its inputs and outputs lack that axis."""

        def declared(name: str, x: Value) -> onnx.ValueInfoProto:
            return helper.make_tensor_value_info(name, element_type(x), ["trial", *x.shape] if trials else x.shape)

        ends = [
            helper.make_node("Reshape", [x.name, self._name([-1] * trials + [*x.shape])], [name])
            for name, x in outputs.items()
        ]
        needed, nodes = set(outputs), []
        for node in reversed([*self._nodes, *ends]):
            if node.output[0] in needed:
                needed.update(node.input)
                nodes.append(node)
        constants = {name: array for name, array in self._constants.items() if name in needed}
        require_size(sum(array.nbytes for array in constants.values()))
        graph = helper.make_graph(
            nodes[::-1],
            "decoder",
            [declared(x.name, x) for x in self._inputs],
            [declared(*output) for output in outputs.items()],
            [numpy_helper.from_array(array, name) for name, array in constants.items()],
        )
        opsets = [helper.make_opsetid("", _OPSET)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="eegjax")

    def _name(self, operand: Any) -> str:
        if isinstance(operand, Value):
            return operand.name
        array = np.asarray(operand, np.int64 if isinstance(operand, list) else None, order="C")
        key = array.dtype, array.shape, hashlib.sha256(array.data).digest()
        name = self._names.setdefault(key, f"constant_{len(self._constants)}")
        self._constants.setdefault(name, array)
        return name


def element_type(x: Any) -> int:
    """Returns ONNX's number for the type of this array."""
    return helper.np_dtype_to_tensor_dtype(np.dtype(x.dtype))


def untranslated(name: str) -> UserError:
    """Returns the error for a JAX primitive that has no translation."""
    return UserError(f"This decoder uses JAX's {name} in a way that eegjax cannot write as ONNX. Use .jaxexport.")


def require_size(n_bytes: float) -> None:
    """Refuses matrices that no ONNX file can hold."""
    if n_bytes > _MOST_BYTES:
        raise UserError(
            f"The matrices of this decoder would take {n_bytes / 1e9:.1f} GB, and an ONNX file holds 2 GB. "
            "Train on shorter windows or at a lower rate, or export it as .jaxexport."
        )
