"""These forms pool on a CPU. A long signal is first summed in cells, which are stretches that no window cuts."""

import math
from functools import partial, reduce
from operator import add

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import one_pass
from eegjax.ops.shapes import output_length
from eegjax.ops.windows import window_sums


def sums_by_cells(x: Float[Array, "*rows time"], size: int, stride: int) -> Float[Array, "*rows pooled"]:
    """Sums windows of `size` samples, one every `stride` samples."""
    length = output_length(x.shape[-1], size, stride)
    cell = math.gcd(size, stride)
    if math.gcd(cell, x.shape[-1]) >= 4:  # cells that also divide the signal spare a copy of it
        cell = math.gcd(cell, x.shape[-1])
    if cell == 1 or x.shape[-1] <= 128:
        return window_sums(x, size, stride, length)
    x = x[..., : x.shape[-1] // cell * cell]
    cells = (_cells_by_strides if cell <= 16 else _cells_by_product)(cell, x)
    return cells if size == stride == cell else window_sums(cells, size // cell, stride // cell, length)


def _cells_by_product(cell: int, x: Float[Array, "*rows time"]) -> Float[Array, "*rows cells"]:
    n_cells = x.shape[-1] // cell
    divisors = [n for n in range(1, max(64 // cell, 1) + 1) if n_cells % n == 0]
    per_row = max(divisors, key=lambda n: (n % 8 == 0, n))  # whole vector registers
    return window_sums(x.reshape(-1, per_row * cell), cell, cell, per_row).reshape(*x.shape[:-1], n_cells)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _cells_by_strides(cell: int, x: Float[Array, "*rows time"]) -> Float[Array, "*rows cells"]:
    return one_pass(lambda x: reduce(add, jnp.unstack(x.reshape(-1, cell), axis=1)), x).reshape(*x.shape[:-1], -1)


def _spread(cell: int, _: None, grad: Float[Array, "*rows cells"]) -> tuple[Float[Array, "*rows time"]]:
    if cell.bit_count() == 1:  # only then does repeating fill vector registers
        return (one_pass(lambda grad: jnp.repeat(grad.ravel(), cell), grad).reshape(*grad.shape[:-1], -1),)
    signal = jax.ShapeDtypeStruct((*grad.shape[:-1], grad.shape[-1] * cell), grad.dtype)
    return jax.linear_transpose(partial(_cells_by_product, cell), signal)(grad)


_cells_by_strides.defvjp(lambda cell, x: (_cells_by_strides(cell, x), None), _spread)


@jax.custom_vjp
def squared_deviations(x: Float[Array, "*rows size"]) -> Float[Array, "*rows"]:
    """Sums the squared deviations from the mean over the last axis.

    The gradient leaves out its path through the mean, which costs two passes and sums to zero.
    """
    return _with_deviations(x)[0]


def _with_deviations(x: Float[Array, "*rows size"]) -> tuple[Float[Array, "*rows"], Float[Array, "*rows size"]]:
    deviations = one_pass(jnp.subtract, x, x.mean(-1, keepdims=True))
    return jnp.square(deviations).sum(-1), deviations


squared_deviations.defvjp(
    _with_deviations, lambda deviations, grad: (one_pass(jnp.multiply, deviations, 2 * grad[..., None]),)
)
