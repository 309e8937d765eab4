"""Pooling along time. Samples that fill no window are left out."""

import math
from functools import partial, reduce
from operator import add

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.layers.forms import by_platform, one_pass
from eegjax.layers.sliding import output_length


def average_pool(x: Float[Array, "*rows time"], size: int, stride: int | None = None) -> Float[Array, "*rows pooled"]:
    stride = stride or size
    length = output_length(x.shape[-1], size, stride)
    cell = math.gcd(size, stride)
    if math.gcd(cell, x.shape[-1]) >= 4:  # cells that also divide the signal spare a copy of it
        cell = math.gcd(cell, x.shape[-1])
    if cell == 1 or x.shape[-1] <= 128:
        return _window_sums(x, size, stride, length) / size
    # A long signal is first summed in cells that no window cuts.
    x = x[..., : x.shape[-1] // cell * cell]
    by_product = partial(_cells_by_product, cell)
    cells = by_platform(x, cpu=partial(_cells_by_strides, cell), default=by_product) if cell <= 16 else by_product(x)
    return (cells if size == stride == cell else _window_sums(cells, size // cell, stride // cell, length)) / size


def _cells_by_product(cell: int, x: Float[Array, "*rows time"]) -> Float[Array, "*rows cells"]:
    n_cells = x.shape[-1] // cell
    divisors = [n for n in range(1, max(64 // cell, 1) + 1) if n_cells % n == 0]
    per_row = max(divisors, key=lambda n: (n % 8 == 0, n))  # whole vector registers
    return _window_sums(x.reshape(-1, per_row * cell), cell, cell, per_row).reshape(*x.shape[:-1], n_cells)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _cells_by_strides(cell: int, x: Float[Array, "*rows time"]) -> Float[Array, "*rows cells"]:
    return one_pass(lambda x: reduce(add, jnp.unstack(x.reshape(-1, cell), axis=1)), x).reshape(*x.shape[:-1], -1)


def _spread(cell: int, _: None, grad: Float[Array, "*rows cells"]) -> tuple[Float[Array, "*rows time"]]:
    if cell.bit_count() == 1:  # only then does repeating fill vector registers
        return (one_pass(lambda grad: jnp.repeat(grad.ravel(), cell), grad).reshape(*grad.shape[:-1], -1),)
    signal = jax.ShapeDtypeStruct((*grad.shape[:-1], grad.shape[-1] * cell), grad.dtype)
    return jax.linear_transpose(partial(_cells_by_product, cell), signal)(grad)


_cells_by_strides.defvjp(lambda cell, x: (_cells_by_strides(cell, x), None), _spread)


def _window_sums(x: Float[Array, "*rows time"], size: int, stride: int, length: int) -> Float[Array, "*rows length"]:
    offset = np.arange(x.shape[-1])[:, None] - stride * np.arange(length)
    return x @ jnp.asarray((offset >= 0) & (offset < size), x.dtype)


def patches(x: Float[Array, "*rows time"], size: int) -> Float[Array, "*rows patch size"]:
    """Consecutive windows, to be reduced over the last axis."""
    length = output_length(x.shape[-1], size, size)
    return x[..., : length * size].reshape(*x.shape[:-1], length, size)


def max_pool(x: Float[Array, "*rows time"], size: int) -> Float[Array, "*rows pooled"]:
    if size > 4:
        return largest(patches(x, size))
    return reduce(lambda best, next: jnp.where(next > best, next, best), jnp.unstack(patches(x, size), axis=-1))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(x: Array, axis: int = -1) -> Array:
    """`x.max(axis)`, with a gradient that stays finite.

    That of `max` divides by the number of entries equal to the result, and XLA may recompute them with other rounding.
    """
    return x.max(axis)


@largest.defjvp
def _largest_jvp(axis: int, inputs: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (tangent,) = inputs, tangents
    chosen = jax.nn.one_hot(x.argmax(axis), x.shape[axis], axis=axis, dtype=x.dtype)
    return x.max(axis), (tangent * chosen).sum(axis)
