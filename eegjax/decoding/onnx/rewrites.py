"""Rewrites in JAX what ONNX lacks, in terms of the primitives that `translate.py` knows."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from eegjax.decoding.onnx.graph import require_size, untranslated

#: These treat the real and the imaginary part alike.
_BY_PARTS = {"add", "sub", "neg", "reduce_sum", "concatenate", "pad", "stack"}
_MOVING = {"broadcast_in_dim", "gather", "reshape", "rev", "slice", "squeeze", "transpose"}


def in_real_numbers(name: str, bound: partial[Array], out: Any, *xs: Any) -> Any:
    """Computes a primitive of complex numbers, each of which is a pair of a real and an imaginary part."""
    pairs = [x if isinstance(x, tuple) else (jnp.real(x), jnp.imag(x)) for x in xs]
    (a, b), (c, d) = pairs[0], pairs[-1]
    if name in _BY_PARTS:
        return tuple(bound(*parts) for parts in zip(*pairs, strict=True))
    if name in _MOVING:
        return bound(a, *xs[1:]), bound(b, *xs[1:])
    match name:
        case "convert_element_type" if out.dtype == np.complex64:
            return a.astype(np.float32), b.astype(np.float32)
        case "real" | "imag" | "complex" | "conj":
            return {"real": a, "imag": b, "complex": (a, c), "conj": (a, -b)}[name]
        case "abs":
            return jnp.sqrt(a * a + b * b)
        case "mul":
            return a * c - b * d, a * d + b * c
        case "fft" if len(bound.keywords["fft_lengths"]) == 1:
            return _fourier(a, b if isinstance(xs[0], tuple) else None, **bound.keywords)
    raise untranslated(name)


def _fourier(real: Array, imaginary: Array | None, fft_type: Any, fft_lengths: tuple[int]) -> Any:
    """Computes a Fourier transform as a product with the transforms of impulses."""
    require_size(8 * fft_lengths[0] ** 2)
    transform, impulses = getattr(np.fft, fft_type.name.lower()), np.eye(real.shape[-1])
    terms = [(real, impulses)] if imaginary is None else [(real, impulses), (imaginary, 1j * impulses)]
    terms = [(x, transform(ones, *fft_lengths)) for x, ones in terms]
    parts = tuple(sum(x @ part(matrix).astype(x.dtype) for x, matrix in terms) for part in (np.real, np.imag))
    return parts if np.iscomplexobj(terms[0][1]) else parts[0]


def convolution_by_products(x: Array, kernel: Array, feature_group_count: int, **options: Any) -> Array:
    """Convolves with a kernel that differs from trial to trial, which ONNX's Conv cannot."""
    strides, padding, dilation = options["window_strides"], options["padding"], options["rhs_dilation"]
    windows = lax.conv_general_dilated_patches(x, kernel.shape[2:], strides, padding, None, dilation)
    kernel = kernel.reshape(feature_group_count, -1, math.prod(kernel.shape[1:]))
    y = jnp.einsum("gok,bgkt->bgot", kernel, windows.reshape(len(x), len(kernel), kernel.shape[-1], -1))
    return y.reshape(len(x), -1, *windows.shape[2:])


def _pool(x: Array, reduce: Any, fill: float, window_dimensions: Any, window_strides: Any, **options: Any) -> Array:
    if max(*options["base_dilation"], *options["window_dilation"]) > 1:
        raise untranslated("reduce_window")
    x = jnp.pad(x, options["padding"], constant_values=fill)
    for axis, (size, stride) in enumerate(zip(window_dimensions, window_strides, strict=True)):
        if size * stride > 1:
            places = np.arange(0, x.shape[axis] - size + 1, stride)[:, None] + np.arange(size)
            x = reduce(x.take(places, axis, mode="clip"), axis + 1)
    return x


def _split(x: Array, sizes: Any, axis: int) -> list[Array]:
    ends = np.cumsum(sizes).tolist()
    return [lax.slice_in_dim(x, end - size, end, axis=axis) for size, end in zip(sizes, ends, strict=True)]


REWRITES: dict[str, Callable[..., Any]] = {
    "copy": lambda x: x,
    "erfc": lambda x: 1 - lax.erf(x),
    "expm1": lambda x: jnp.exp(x) - 1,
    "integer_pow": lambda x, y: x * x if y == 2 else x ** float(y),
    "is_finite": lambda x: abs(x) < np.inf,
    "log1p": lambda x: jnp.log(1 + x),
    "ne": lambda a, b: ~(a == b),
    "reduce_and": lambda x, axes: x.astype(np.float32).min(axes) > 0,
    "reduce_or": lambda x, axes: x.astype(np.float32).max(axes) > 0,
    "reduce_window_max": lambda x, **options: _pool(x, jnp.max, -np.inf, **options),
    "reduce_window_sum": lambda x, **options: _pool(x, jnp.sum, 0, **options),
    "rsqrt": lambda x: 1 / jnp.sqrt(x),
    "split": _split,
    "square": lambda x: x * x,
    "stack": lambda *xs, axis: lax.concatenate([jnp.expand_dims(x, axis) for x in xs], axis),
    "stop_gradient": lambda x: x,
    "tile": lambda x, reps: x[np.ix_(*(np.tile(np.arange(size), n) for size, n in zip(x.shape, reps, strict=True)))],
    "unstack": lambda x, axis: [lax.index_in_dim(x, i, axis, keepdims=False) for i in range(x.shape[axis])],
}
