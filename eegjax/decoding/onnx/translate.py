"""Translates a JAX function of one trial into ONNX nodes for any number of trials, primitive by primitive."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import Literal

from eegjax.decoding.onnx.graph import Graph, Value, element_type, untranslated
from eegjax.decoding.onnx.logarithm import log_by_products
from eegjax.decoding.onnx.rewrites import REWRITES, convolution_by_products, in_real_numbers
from eegjax.layers.covariance import matrix_log

_ELEMENTWISE = {
    **{name: name.title() for name in ("add", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "floor")},
    **{name: name.title() for name in ("ceil", "sqrt", "pow", "exp", "log", "sin", "cos", "tanh", "erf")},
    **{"and": "And", "or": "Or", "not": "Not", "logistic": "Sigmoid"},
    **{"eq": "Equal", "lt": "Less", "le": "LessOrEqual", "gt": "Greater", "ge": "GreaterOrEqual"},
}
_REDUCTIONS = {"reduce_sum": "ReduceSum", "reduce_max": "ReduceMax", "reduce_min": "ReduceMin"}


def translate(graph: Graph, function: Callable[..., Any], *arguments: Any) -> Any:
    """Adds `function(*arguments)` to the graph, and returns its result. Both may be trees of values and arrays."""
    leaves, tree = jax.tree.flatten(arguments)
    shapes = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves])
    with jax.disable_jit():  # which unrolls scans, and leaves out the branches that the weights rule out
        traced, result = jax.make_jaxpr(function, return_shape=True)(*shapes)
    return jax.tree.unflatten(jax.tree.structure(result), _walk(graph, traced, leaves))


def _walk(graph: Graph, traced: Any, arguments: list[Any]) -> list[Any]:
    jaxpr = getattr(traced, "jaxpr", traced)
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(traced, "consts", ()), *arguments], strict=True))

    def read(variable: Any) -> Any:
        x = variable.val if isinstance(variable, Literal) else known[variable]
        return x if _varies(x) else np.asarray(x, variable.aval.dtype)

    for equation in jaxpr.eqns:
        results = _equation(graph, equation, list(map(read, equation.invars)))
        known.update(zip(equation.outvars, results if equation.primitive.multiple_results else [results], strict=True))
    return list(map(read, jaxpr.outvars))


def _varies(x: Any) -> bool:
    return any(isinstance(leaf, Value) for leaf in jax.tree.leaves(x))


def _equation(graph: Graph, equation: Any, xs: list[Any]) -> Any:
    """Translates one equation. What does not depend on the input is computed now."""
    name, out = equation.primitive.name, equation.outvars[0].aval
    bound = partial(equation.primitive.bind, **equation.params)
    options = {key: value for key, value in equation.params.items() if key not in ("accuracy", "out_sharding")}
    if name in ("jit", "custom_jvp_call", "custom_vjp_call", "remat2"):
        inner = options["call_jaxpr" if "call_jaxpr" in options else "jaxpr"]
        if getattr(inner, "jaxpr", inner).debug_info.func_name != matrix_log.fun.__name__:
            return _walk(graph, inner, xs)
        with jax.enable_x64(True):
            return [translate(graph, log_by_products, *xs)]
    if not _varies(xs):
        return bound(*xs)
    if any(np.issubdtype(variable.aval.dtype, np.complexfloating) for variable in equation.invars + equation.outvars):
        return translate(graph, partial(in_real_numbers, name, bound, out), *xs)
    if name in REWRITES:
        return translate(graph, partial(REWRITES[name], **options), *xs)
    if name in _ELEMENTWISE:
        return graph.node(_ELEMENTWISE[name], _of_one_rank(graph, xs, out), out)
    if name in _REDUCTIONS:
        axes = [axis + 1 for axis in options["axes"]]
        return graph.node(_REDUCTIONS[name], [*xs, axes], out, keepdims=0) if axes else xs[0]
    if rule := _RULES.get(name):
        return rule(graph, out, bound, *xs, **options)
    raise untranslated(name)


def _of_one_rank(graph: Graph, xs: Any, out: Any) -> list[Any]:
    """Gives scalars the rank of the result, so that their trials meet those of the other operands."""
    return [graph.reshape(x, (1,) * out.ndim) if isinstance(x, Value) and not x.shape else x for x in xs]


def _reshape(graph: Graph, out: Any, _: Any, x: Value, dimensions: Any = None, **options: Any) -> Value:
    return graph.reshape(x if dimensions is None else graph.transpose(x, dimensions), out.shape)


def _broadcast(graph: Graph, out: Any, _: Any, x: Value, broadcast_dimensions: Any, **options: Any) -> Value:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    x = graph.reshape(x, [sizes.get(axis, 1) for axis in range(out.ndim)])
    return x if x.shape == out.shape else graph.node("Expand", [x, [1, *out.shape]], out)


def _convert(graph: Graph, out: Any, _: Any, x: Value, **options: Any) -> Value:
    like = Value("", x.shape, out.dtype)
    return x if x.dtype == out.dtype else graph.node("Cast", [x], like, to=element_type(out))


def _select(graph: Graph, out: Any, _: Any, *xs: Any) -> Value:
    which, *cases = _of_one_rank(graph, xs, out)
    if which.dtype != bool:
        raise untranslated("select_n")
    if not isinstance(which, Value) and which.all() == which.any() and _varies(cases[int(which.all())]):
        return cases[int(which.all())]
    return graph.node("Where", [which, *cases[::-1]], out)


def _slice(graph: Graph, out: Any, _: Any, x: Value, start_indices: Any, limit_indices: Any, strides: Any) -> Value:
    bounds = start_indices, limit_indices, range(1, out.ndim + 1), strides or [1] * out.ndim
    return x if x.shape == out.shape else graph.node("Slice", [x, *map(list, bounds)], out)


def _reverse(graph: Graph, out: Any, _: Any, x: Value, dimensions: Any) -> Value:
    back = [-1] * len(dimensions)
    return graph.node("Slice", [x, back, [-(2**31)] * len(back), [axis + 1 for axis in dimensions], back], out)


def _pad(graph: Graph, out: Any, _: Any, x: Value, fill: Any, padding_config: Any) -> Value:
    before, after, between = zip(*padding_config, strict=True)
    if any(between) or _varies(fill):
        raise untranslated("pad")
    return graph.node("Pad", [x, [0, *before, 0, *after], fill], out) if any(before + after) else x


def _concatenate(graph: Graph, out: Any, _: Any, *xs: Any, dimension: int) -> Value:
    def for_each_trial(constant: np.ndarray) -> Value:
        n_trials = graph.node("Shape", [next(filter(_varies, xs))], out, end=1)
        shape = graph.node("Concat", [n_trials, list(constant.shape)], out, axis=0)
        return graph.node("Expand", [constant, shape], constant)

    parts = [x if _varies(x) else for_each_trial(x) for x in xs if math.prod(x.shape)]
    return graph.node("Concat", parts, out, axis=dimension + 1)


def _gather(graph: Graph, out: Any, bound: Any, x: Any, indices: Any, **options: Any) -> Value:
    """Takes elements from the flattened array. It finds their places by gathering from the elements' numbers."""
    numbers, flat = np.arange(size := math.prod(x.shape), dtype=np.int32).reshape(x.shape), graph.reshape(x, [size])
    gather, dimensions = partial(bound, numbers, fill_value=0), options["dimension_numbers"]
    if not _varies(indices):
        return graph.node("Gather", [flat, np.asarray(gather(indices))], out, axis=1)

    def places(indices: Any) -> Any:
        axes = list(dimensions.start_index_map)
        last, strides = np.subtract(x.shape, options["slice_sizes"]), np.array(numbers.strides) // numbers.itemsize
        shifts = (indices.clip(0, last[axes]) * strides[axes]).sum(-1).astype(np.int32)
        return (
            gather(np.zeros(indices.shape, indices.dtype)) + lax.expand_dims(shifts, dimensions.offset_dims)
        ).ravel()

    found = translate(graph, places, indices)
    op, axis = ("GatherElements", 1) if _varies(x) else ("Gather", 0)
    return graph.reshape(graph.node(op, [flat, found], Value("", found.shape, out.dtype), axis=axis), out.shape)


def _product(graph: Graph, out: Any, _: Any, a: Any, b: Any, dimension_numbers: Any, **options: Any) -> Value:
    def matrices(x: Any, summed: Any, shared: Any, is_left: bool) -> Any:
        free = [axis for axis in range(len(x.shape)) if axis not in (*summed, *shared)]
        rows, columns = (free, summed) if is_left else (summed, free)
        shape = [math.prod(x.shape[axis] for axis in axes) for axes in (*zip(shared), rows, columns)]
        x = _convert(graph, out, None, x) if _varies(x) else x.astype(out.dtype)
        return graph.reshape(graph.transpose(x, [*shared, *rows, *columns]), shape)

    a, b = map(matrices, (a, b), *dimension_numbers, (True, False))
    return graph.reshape(graph.node("MatMul", [a, b], Value("", (*a.shape[:-1], b.shape[-1]), out.dtype)), out.shape)


def _convolution(graph: Graph, out: Any, _: Any, x: Any, kernel: Any, **options: Any) -> Value:
    if max(*options["lhs_dilation"], options["batch_group_count"]) > 1:
        raise untranslated("conv_general_dilated")
    of_x, of_kernel, of_out = options["dimension_numbers"]
    x, kernel = graph.transpose(x, of_x), graph.transpose(kernel, of_kernel)
    if _varies(kernel):
        y = translate(graph, partial(convolution_by_products, **options), x, kernel)
    else:
        shape = tuple(out.shape[axis] for axis in of_out)
        y = graph.node(
            "Conv",
            [graph.reshape(x, x.shape[1:]), kernel],
            Value("", shape[1:], out.dtype),
            group=options["feature_group_count"],
            strides=options["window_strides"],
            dilations=options["rhs_dilation"],
            pads=np.transpose(options["padding"]).ravel().tolist(),
        )
        y = graph.reshape(y, shape)
    return graph.transpose(y, np.argsort(of_out).tolist())


_RULES: dict[str, Callable[..., Value]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": _concatenate,
    "conv_general_dilated": _convolution,
    "convert_element_type": _convert,
    "dot_general": _product,
    "gather": _gather,
    "pad": _pad,
    "reshape": _reshape,
    "rev": _reverse,
    "select_n": _select,
    "slice": _slice,
    "squeeze": lambda graph, out, _, x, dimensions: graph.reshape(x, out.shape),
    "transpose": lambda graph, out, _, x, permutation: graph.transpose(x, permutation),
}
